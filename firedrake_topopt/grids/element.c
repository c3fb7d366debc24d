/* The paper's element, exactly, on equal box-shaped cells. elements/cell.c has the equations.
 *
 * `law` holds f at each Gauss point, and `slope` and `bend` its first two derivatives, all 0 where
 * there is no cell. Strain coefficients carry their monomial's size at a Gauss point, so that
 * to_values gives the strain there.
 */

typedef struct {
    real slope[3];
    real weight; /* of a Gauss point, times the unit of C */
    real C[N_VOIGT][N_VOIGT];
} Element;

#define IS_STRAIN_MODE(r, m) (IS_STRESS_MODE(r, m) || ((r) < DIM && (m) == BIT(r)))

INLINE void at_points(const Layout *box, const real *field, long i, vec v[N])
{
    FOR(q, N) v[q] = AT(field, i + q * box->stride);
}

/* Solves A x = b, for a symmetric A. Without a cell both are 0, and so is x. */
INLINE void solve(vec A[DIM][DIM], const vec b[DIM], vec x[DIM])
{
    vec adjugate[DIM][DIM], det = ZERO;
#if DIM == 2
    FOR(i, 2) FOR(j, 2) adjugate[i][j] = i == j ? A[1 - i][1 - j] : -A[i][j];
#else
    FOR(i, 3) FOR(j, 3) if (j >= i)
        adjugate[i][j] = adjugate[j][i] = A[(i + 1) % 3][(j + 1) % 3] * A[(i + 2) % 3][(j + 2) % 3]
                                        - A[(i + 1) % 3][(j + 2) % 3] * A[(i + 2) % 3][(j + 1) % 3];
#endif
    FOR(j, DIM) det += A[0][j] * adjugate[0][j];
    const vec inverse = 1 / (det + WHERE(det == 0, ZERO + 1));
    FOR(i, DIM) {
        x[i] = ZERO;
        FOR(j, DIM) x[i] += adjugate[i][j] * b[j];
        x[i] *= inverse;
    }
}

/* The strain's coefficients, with the enhanced ones at which f C e + source does no work on them.
 * `source` is that work already. */
INLINE void relaxed_strain(const Layout *box, const Element *el, const real *u, long i,
                           const vec f[N], const vec source[DIM], vec e[N_VOIGT][N])
{
    vec moment[N], A[DIM][DIM], work[DIM], enhanced[DIM];
    compatible_strain(box, el->slope, u, i, e);
    EACH_STRESS_MODE(r, m) e[r][m] *= size_at_points(m);
    /* At the Gauss points, the product of monomials m and n has the signs of monomial m ^ n. */
    FOR(q, N) moment[q] = f[q];
    to_monomials(moment);
    FOR(a, DIM) {
        work[a] = source[a];
        FOR(m, N - 1) {
            vec stress = ZERO;
            FOR(r, N_VOIGT) if (IS_STRESS_MODE(r, m)) stress += el->C[a][r] * e[r][m];
            work[a] += moment[m ^ BIT(a)] * stress;
        }
        FOR(b, DIM) A[a][b] = el->C[a][b] * moment[BIT(a) ^ BIT(b)];
    }
    solve(A, work, enhanced);
    FOR(a, DIM) e[a][BIT(a)] = -enhanced[a];
}

/* C e at the Gauss points: the stress of solid material. */
INLINE void solid_stress(const Element *el, vec e[N_VOIGT][N], vec s[N_VOIGT][N])
{
    FOR(r, N_VOIGT) {
        FOR(m, N) {
            s[r][m] = ZERO;
            FOR(c, N_VOIGT) if (IS_STRAIN_MODE(c, m)) s[r][m] += el->C[r][c] * e[c][m];
        }
        to_values(s[r]);
    }
}

/* The work of a stress on a strain at each Gauss point. The strain comes as coefficients. */
INLINE void work_of(vec s[N_VOIGT][N], vec e[N_VOIGT][N], vec work[N])
{
    FOR(q, N) work[q] = ZERO;
    FOR(r, N_VOIGT) {
        vec strain[N];
        FOR(m, N) strain[m] = e[r][m];
        to_values(strain);
        FOR(q, N) work[q] += s[r][q] * strain[q];
    }
}

/* Adds the nodal forces that balance a stress, given at the Gauss points. Overwrites it. */
INLINE void add_inner_force(const Layout *box, const Element *el, vec s[N_VOIGT][N], long i, real *force)
{
    FOR(r, N_VOIGT) to_monomials(s[r]);
    EACH_STRESS_MODE(r, m) s[r][m] *= el->weight * size_at_points(m);
    add_force(box, el->slope, s, i, force);
}

/* force += K u. With `slope`, also rate += the stored energy's derivative by the phase. */
INLINE void deform(const Layout box, const Element el, const real *law, const real *slope,
                   const real *u, real *force, real *rate)
{
    EACH_CELL(i) {
        vec f[N], e[N_VOIGT][N], s[N_VOIGT][N], work[N], none[DIM] = {0};
        if (is_empty(AT(law, i))) continue;
        at_points(&box, law, i, f);
        relaxed_strain(&box, &el, u, i, f, none, e);
        solid_stress(&el, e, s);
        if (slope) {
            work_of(s, e, work);
            FOR(q, N) work[q] *= el.weight / 2 * AT(slope, i + q * box.stride);
            interpolate(work);
            scatter(&box, work, i, rate);
        }
        FOR(r, N_VOIGT) FOR(q, N) s[r][q] *= f[q];
        add_inner_force(&box, &el, s, i, force);
    }
}

#if KERNELS == 0

void product(const Layout *box, const Element *el, const real *law, const real *u, real *force)
{
    deform(*box, *el, law, 0, u, force, 0);
}

void residual(const Layout *box, const Element *el, const real *law, const real *slope,
              const real *u, real *force, real *rate)
{
    if (slope) deform(*box, *el, law, slope, u, force, rate);
}

/* At each Gauss point: von Mises stress squared, and stress : strain. For each node, the sums over
 * those points, by its shape function, of stress, strain and von Mises stress.
 * In 2D the stress normal to the plane is `normal` times the sum of the other two; in 3D
 * `normal` is 0. */
void sample(const Layout *layout, const Element *el, const real *law, const real *weights,
            long weight_stride, const real *u, real normal, real *squares, real *works, real *sums)
{
    const Layout box = *layout;
    EACH_CELL(i) {
        vec f[N], e[N_VOIGT][N], s[N_VOIGT][N], work[N], mises[N], none[DIM] = {0};
        at_points(&box, law, i, f);
        relaxed_strain(&box, el, u, i, f, none, e);
        solid_stress(el, e, s);
        FOR(r, N_VOIGT) { /* the element's stress is the part of f C e in its own modes */
            FOR(q, N) s[r][q] *= f[q] / N;
            to_monomials(s[r]);
            FOR(m, N) if (!IS_STRESS_MODE(r, m)) s[r][m] = ZERO;
            to_values(s[r]);
        }
        work_of(s, e, work);
        FOR(q, N) {
            const vec x = s[0][q], y = s[1][q], z = s[2][q] * (real)(DIM - 2) + normal * (x + y);
            vec square = ((x - y) * (x - y) + (y - z) * (y - z) + (z - x) * (z - x)) / 2;
            FOR(r, N_VOIGT) if (r >= DIM) square += 3 * s[r][q] * s[r][q];
            AT(squares, i + q * box.stride) = square;
            AT(works, i + q * box.stride) = work[q];
            for (int lane = 0; lane < LANES; lane++) mises[q][lane] = sqrt(square[lane]);
        }
        if (!sums) continue;
        for (int r = 0; r <= 2 * N_VOIGT; r++) {
            vec *values = r < N_VOIGT ? s[r] : r < 2 * N_VOIGT ? e[r - N_VOIGT] : mises;
            if (r >= N_VOIGT && r < 2 * N_VOIGT) {
                to_values(values);
                FOR(q, N) values[q] *= AT(weights, i + q * weight_stride);
            }
            interpolate(values);
            scatter(&box, values, i, sums + r * box.stride);
        }
    }
}

#else

/* The change of `residual`'s two results along (dphi, du). */
void linearised(const Layout *layout, const Element *element, const real *law, const real *slope,
                const real *bend, const real *u, const real *dphi, const real *du, real *force,
                real *rate)
{
    const Layout box = *layout;
    const Element el = *element;
    EACH_CELL(i) {
        vec f[N], df[N], change[N], e[N_VOIGT][N], s[N_VOIGT][N], ds[N_VOIGT][N];
        vec work[N], dwork[N], source[DIM] = {0};
        at_points(&box, law, i, f);
        gather(&box, dphi, i, change);
        interpolate(change);
        FOR(q, N) df[q] = AT(slope, i + q * box.stride) * change[q];
        relaxed_strain(&box, &el, u, i, f, source, e);
        solid_stress(&el, e, s);
        work_of(s, e, work);

        FOR(a, DIM) FOR(q, N) source[a] += (q & BIT(a) ? df[q] : -df[q]) * s[a][q];
        relaxed_strain(&box, &el, du, i, f, source, e);
        work_of(s, e, dwork);
        FOR(q, N) {
            const long at = i + q * box.stride;
            work[q] = el.weight * (AT(bend, at) * change[q] * work[q] / 2 + AT(slope, at) * dwork[q]);
        }
        interpolate(work);
        scatter(&box, work, i, rate);
        solid_stress(&el, e, ds);
        FOR(r, N_VOIGT) FOR(q, N) ds[r][q] = f[q] * ds[r][q] + df[q] * s[r][q];
        add_inner_force(&box, &el, ds, i, force);
    }
}

#endif
