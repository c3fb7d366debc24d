/* The paper's modes on a box-shaped cell, where each is one or two of u's own coefficients. */

#if DIM == 2
static const int PAIR[3][2] = {{0, 0}, {1, 1}, {0, 1}};
#else
static const int PAIR[6][2] = {{0, 0}, {1, 1}, {2, 2}, {1, 2}, {0, 2}, {0, 1}};
#endif
/* A stress component varies only along the axes that it does not name. */
#define IS_STRESS_MODE(r, m) (!((m) & (BIT(PAIR[r][0]) | BIT(PAIR[r][1]))))
#define EACH_STRESS_MODE(r, m) FOR(r, N_VOIGT) FOR(m, N) if (IS_STRESS_MODE(r, m))

/* e = B u: the symmetric gradient, less the monomials that the stress lacks.
 * `slope` is 2 / (N h) along each axis. */
INLINE void compatible_strain(const Layout *box, const real slope[DIM], const real *u, long i,
                              vec e[N_VOIGT][N])
{
    vec v[DIM][N];
    FOR(a, DIM) {
        gather(box, u + a * box->stride, i, v[a]);
        to_monomials(v[a]);
    }
    FOR(r, N_VOIGT) FOR(m, N) e[r][m] = ZERO;
    EACH_STRESS_MODE(r, m) {
        const int a = PAIR[r][0], b = PAIR[r][1];
        e[r][m] = v[a][m | BIT(b)] * slope[b];
        if (a != b) e[r][m] += v[b][m | BIT(a)] * slope[a];
    }
}

/* force += B^T s. */
INLINE void add_force(const Layout *box, const real slope[DIM], vec s[N_VOIGT][N], long i, real *force)
{
    vec v[DIM][N];
    FOR(a, DIM) FOR(m, N) v[a][m] = ZERO;
    EACH_STRESS_MODE(r, m) {
        const int a = PAIR[r][0], b = PAIR[r][1];
        v[a][m | BIT(b)] += s[r][m] * slope[b];
        if (a != b) v[b][m | BIT(a)] += s[r][m] * slope[a];
    }
    FOR(a, DIM) {
        to_values(v[a]);
        scatter(box, v[a], i, force + a * box->stride);
    }
}
