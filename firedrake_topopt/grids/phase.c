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

/* For a cut cell: from the phase's coefficients to the gradient term's derivative by them.
 * `slopes` holds, for each axis, what the square of its own monomial's coefficient counts. */
INLINE void weigh_gradient(const vec weight[N], const real *slopes, vec modes[N])
{
    vec sums[N] = {0};
    FOR(a, DIM) {
        vec along[N] = {0};
        FOR(m, N) if (!(m & BIT(a))) along[m] = modes[m | BIT(a)] * size_at_points(m);
        to_values(along);
        FOR(q, N) along[q] *= weight[q] * (slopes[BIT(a)] / N);
        to_monomials(along);
        FOR(m, N) if (!(m & BIT(a))) sums[m | BIT(a)] += along[m] * size_at_points(m);
    }
    FOR(m, N) modes[m] = sums[m];
}

/* Returns the integral of  well (phi (phi - 1))^2 + square phi^2 / 2  and of the gradient term,
 * and adds its derivative to `residual`. `gradient` is that term's curvature in each monomial;
 * the other two factors include a Gauss point's weight. */
double smooth_terms(const Layout *layout, const real *weights, long weight_stride,
                    const real *gradient, real well, real square, const real *phi, real *residual)
{
    const Layout box = *layout;
    vec value = ZERO;
    EACH_CELL(i) {
        vec at[N], modes[N], pull[N], weight[N];
        gather(&box, phi, i, at);
        FOR(c, N) modes[c] = at[c];
        interpolate(at);
        to_monomials(modes);
        FOR(q, N) {
            const vec p = at[q], grey = p * (p - 1);
            weight[q] = AT(weights, i + q * weight_stride);
            value += weight[q] * (well * grey * grey + square / 2 * p * p);
            at[q] = weight[q] * (2 * well * grey * (2 * p - 1) + square * p);
            pull[q] = modes[q];
        }
        if (weight_stride) weigh_gradient(weight, gradient, pull);
        else FOR(m, N) pull[m] *= weight[m] * gradient[m];
        FOR(m, N) value += pull[m] * modes[m] / 2;
        interpolate(at);
        to_values(pull);
        FOR(c, N) at[c] += pull[c];
        scatter(&box, at, i, residual);
    }
    return sum_of(value);
}
