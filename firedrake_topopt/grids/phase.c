/* The phase on a grid: its values at the Gauss points, and its own terms of the Lagrangian. */

void to_points(const Layout *layout, const real *phi, real *points)
{
    const Layout box = *layout;
    EACH_CELL(i) {
        vec v[N];
        gather(&box, phi, i, v);
        interpolate(v);
        FOR(q, N) AT(points, i + q * box.stride) = v[q];
    }
}

/* Returns the integral of  well (phi (phi - 1))^2 + square phi^2 / 2  and of the gradient term,
 * and adds its derivative to `residual`. `gradient` is that term's curvature in each monomial;
 * the other two factors include a Gauss point's weight. */
double smooth_terms(const Layout *layout, const real *present, const real *gradient, real well,
                    real square, const real *phi, real *residual)
{
    const Layout box = *layout;
    vec value = ZERO;
    EACH_CELL(i) {
        vec at[N], modes[N], sum = ZERO;
        const vec cell = AT(present, i);
        gather(&box, phi, i, at);
        FOR(c, N) modes[c] = at[c];
        interpolate(at);
        to_monomials(modes);
        FOR(q, N) {
            const vec p = at[q], grey = p * (p - 1);
            sum += well * grey * grey + square / 2 * p * p + gradient[q] / 2 * modes[q] * modes[q];
            at[q] = 2 * well * grey * (2 * p - 1) + square * p;
            modes[q] *= gradient[q];
        }
        interpolate(at);
        to_values(modes);
        FOR(c, N) at[c] = cell * (at[c] + modes[c]);
        scatter(&box, at, i, residual);
        value += cell * sum;
    }
    return sum_of(value);
}
