/* One Hu-Washizu cell, with its stress and strain eliminated.
 *
 * The paper writes strain and stress as sums of modes, each a component times a monomial of the
 * parent coordinates, and maps them by the Jacobian T at the cell's centre:
 *
 *     strain = (J0/J) T^-T (sum_k e_k mode_k) T^-1        k < N_STRAIN
 *     stress =        T    (sum_k s_k mode_k) T^T         k < N_STRESS
 *
 * The first N_STRESS modes are the same for both; the strain's other modes are the enhanced
 * ones. Here the stress monomials are shifted and scaled to be dual to those of the strain, so
 * that the integral of stress : strain is s.e. The cell's part of the Lagrangian is then
 *
 *     -1/2 e.A(phi).e + s.(e - B u),
 *
 * where A integrates f(phi) mode : C : mode, and B integrates dual mode : sym grad u. It is
 * stationary where
 *
 *     e = B u        for the first N_STRESS coefficients    (compatibility, from varying s)
 *     A e = 0        for the enhanced ones                  (a solve of size DIM)
 *     s = A e        for the first N_STRESS                 (the material law, from varying e)
 *
 * kernels.py puts the sizes and these tables in front of this file:
 *
 *     WEIGHT[q], SHAPE[q][a], GRADIENT[q][j][a]    at Gauss point q, for node a and parent axis j
 *     CENTRE_GRADIENT[j][a]                        at the cell's centre
 *     MONOMIAL[m][q]                               monomial 0 is the constant
 *     COMPONENT[k], POLYNOMIAL[k]                  mode k's Voigt component and monomial
 *     PAIR[r]                                      the tensor indices of Voigt component r
 *
 * Every kernel gets the nodes' coordinates x, the law at the Gauss points, and the solid's Voigt
 * matrix. `free` is 0 for a supported displacement and 1 for the others.
 */
#define N_DOFS (N_NODES * DIM)
#define N_ENHANCED (N_STRAIN - N_STRESS)
#define FOR(i, n) for (int i = 0; i < (n); i++)
#define LAW(q, derivative) law[3 * (q) + (derivative)] /* f, f' or f'' */

typedef struct {
    double volume[N_POINTS];             /* quadrature weight times J */
    double basis[N_MONOMIALS][N_POINTS]; /* the strain's monomials, with their factor J0/J */
    double mean[N_MONOMIALS];            /* the stress's are (monomial - mean) / norm */
    double norm[N_MONOMIALS];
    double C[N_VOIGT][N_VOIGT];          /* the solid's elasticity in the parent frame */
    double B[N_STRESS][N_DOFS];
    double A[N_STRAIN][N_STRAIN];
    double enhanced_inverse[DIM][DIM];   /* of A's block for the enhanced modes */
} Cell;

/* Writes the inverse, returns the determinant. */
static inline double invert(double m[DIM][DIM], double inverse[DIM][DIM])
{
#if DIM == 2
    const double det = m[0][0] * m[1][1] - m[0][1] * m[1][0];
    FOR(i, 2) FOR(j, 2) inverse[i][j] = (i == j ? m[1 - i][1 - j] : -m[i][j]) / det;
#else
    double det = 0;
    FOR(i, 3) FOR(j, 3)
        inverse[j][i] = m[(i + 1) % 3][(j + 1) % 3] * m[(i + 2) % 3][(j + 2) % 3]
                      - m[(i + 1) % 3][(j + 2) % 3] * m[(i + 2) % 3][(j + 1) % 3];
    FOR(j, 3) det += m[0][j] * inverse[j][0];
    FOR(i, 3) FOR(j, 3) inverse[i][j] /= det;
#endif
    return det;
}

/* From positions relative to the first node, so that a far origin costs no digits. */
static inline void jacobian(const double *x, const double gradient[DIM][N_NODES], double J[DIM][DIM])
{
    FOR(i, DIM) FOR(j, DIM) {
        J[i][j] = 0;
        FOR(a, N_NODES) J[i][j] += (x[a * DIM + i] - x[i]) * gradient[j][a];
    }
}

/* Writes T, scaled to unit volume, and its inverse. Returns J0. */
static inline double centre_frame(const double *x, double T[DIM][DIM], double inverse[DIM][DIM])
{
    jacobian(x, CENTRE_GRADIENT, T);
    const double J0 = fabs(invert(T, inverse));
    const double size = DIM == 2 ? sqrt(J0) : cbrt(J0);
    FOR(i, DIM) FOR(j, DIM) {
        /* Constant modes need no frame, and a sliver's would cost every digit. */
        T[i][j] = N_MONOMIALS == 1 ? i == j : T[i][j] / size;
        inverse[i][j] = N_MONOMIALS == 1 ? i == j : inverse[i][j] * size;
    }
    return J0;
}

/* C = map^T elasticity map, where map takes a parent strain to the true one in Voigt's notation. */
static inline void parent_elasticity(double inverse[DIM][DIM], const double *elasticity, Cell *cell)
{
    double map[N_VOIGT][N_VOIGT], half[N_VOIGT][N_VOIGT] = {{0}};
    FOR(r, N_VOIGT) FOR(c, N_VOIGT) {
        const int i = PAIR[r][0], j = PAIR[r][1], k = PAIR[c][0], l = PAIR[c][1];
        map[r][c] = (inverse[k][i] * inverse[l][j] + inverse[l][i] * inverse[k][j]) * (i == j ? 0.5 : 1);
        cell->C[r][c] = 0;
    }
    FOR(r, N_VOIGT) FOR(k, N_VOIGT) FOR(c, N_VOIGT) half[r][c] += elasticity[r * N_VOIGT + k] * map[k][c];
    FOR(r, N_VOIGT) FOR(k, N_VOIGT) FOR(c, N_VOIGT) cell->C[r][c] += map[k][r] * half[k][c];
}

/* At each Gauss point: its volume, the strain's monomials, and each shape function's gradient
 * along the columns of T. */
static inline void sample(const double *x, double T[DIM][DIM], double J0, Cell *cell,
                          double gradient[N_POINTS][DIM][N_NODES])
{
    double J[DIM][DIM], inverse[DIM][DIM];
    FOR(q, N_POINTS) {
        jacobian(x, GRADIENT[q], J);
        const double det = fabs(invert(J, inverse));
        cell->volume[q] = WEIGHT[q] * det;
        FOR(m, N_MONOMIALS) cell->basis[m][q] = PATCH_EXACT && m == 0 ? 1 : MONOMIAL[m][q] * J0 / det;
        FOR(k, DIM) FOR(j, DIM) {
            double turn = 0;
            FOR(i, DIM) turn += inverse[k][i] * T[i][j];
            FOR(a, N_NODES) gradient[q][j][a] += turn * GRADIENT[q][k][a];
        }
    }
}

/* The factor J0/J makes unlike monomials orthogonal, so a norm is all that duality takes. The
 * patch-exact constant lacks that factor, and the others lose their mean instead. */
static inline void dual_monomials(Cell *cell)
{
    double whole = 0;
    FOR(q, N_POINTS) whole += cell->volume[q];
    FOR(m, N_MONOMIALS) {
        cell->mean[m] = cell->norm[m] = 0;
        FOR(q, N_POINTS) {
            cell->norm[m] += cell->volume[q] * MONOMIAL[m][q] * cell->basis[m][q];
            if (PATCH_EXACT && m > 0) cell->mean[m] += cell->volume[q] * MONOMIAL[m][q] / whole;
        }
    }
}

/* B: the work of each dual stress mode on each nodal displacement. */
static inline void compatibility(double T[DIM][DIM], double gradient[N_POINTS][DIM][N_NODES], Cell *cell)
{
    double moment[N_MONOMIALS][DIM][N_NODES] = {{{0}}};
    FOR(m, N_MONOMIALS) FOR(q, N_POINTS) {
        const double dual = cell->volume[q] * (MONOMIAL[m][q] - cell->mean[m]) / cell->norm[m];
        FOR(j, DIM) FOR(a, N_NODES) moment[m][j][a] += dual * gradient[q][j][a];
    }
    FOR(k, N_STRESS) {
        const int i = PAIR[COMPONENT[k]][0], j = PAIR[COMPONENT[k]][1], m = POLYNOMIAL[k];
        FOR(a, N_NODES) FOR(c, DIM)
            cell->B[k][a * DIM + c] = T[c][i] * moment[m][j][a] + (i != j) * T[c][j] * moment[m][i][a];
    }
}

/* A: C is the same all over the cell, so only products of monomials need integrating. */
static inline void strain_stiffness(const double *law, Cell *cell)
{
    double product[N_MONOMIALS][N_MONOMIALS] = {{0}};
    FOR(m, N_MONOMIALS) FOR(n, N_MONOMIALS) FOR(q, N_POINTS)
        product[m][n] += cell->volume[q] * LAW(q, 0) * cell->basis[m][q] * cell->basis[n][q];
    FOR(k, N_STRAIN) FOR(l, N_STRAIN)
        cell->A[k][l] = cell->C[COMPONENT[k]][COMPONENT[l]] * product[POLYNOMIAL[k]][POLYNOMIAL[l]];
#if N_ENHANCED
    double block[DIM][DIM];
    FOR(i, N_ENHANCED) FOR(j, N_ENHANCED) block[i][j] = cell->A[N_STRESS + i][N_STRESS + j];
    invert(block, cell->enhanced_inverse);
#endif
}

static void prepare(const double *x, const double *law, const double *elasticity, Cell *cell)
{
    double T[DIM][DIM], inverse[DIM][DIM], gradient[N_POINTS][DIM][N_NODES] = {{{0}}};
    const double J0 = centre_frame(x, T, inverse);
    parent_elasticity(inverse, elasticity, cell);
    sample(x, T, J0, cell, gradient);
    dual_monomials(cell);
    compatibility(T, gradient, cell);
    strain_stiffness(law, cell);
}

/* e = B u, without the first node's translation, which would only add round-off. */
static inline void compatible_strain(const Cell *cell, const double *u, double e[N_STRAIN])
{
    FOR(k, N_STRESS) {
        e[k] = 0;
        FOR(d, N_DOFS) e[k] += cell->B[k][d] * (u[d] - u[d % DIM]);
    }
}

/* Given e's first N_STRESS coefficients, finds its enhanced ones and s, so that the Lagrangian
 * plus source.e is stationary in e. */
static inline void relax(const Cell *cell, const double source[N_STRAIN], double e[N_STRAIN],
                         double s[N_STRESS])
{
    double imbalance[DIM] = {0};
    FOR(i, N_ENHANCED) {
        imbalance[i] = source[N_STRESS + i];
        FOR(k, N_STRESS) imbalance[i] -= cell->A[N_STRESS + i][k] * e[k];
    }
    FOR(i, N_ENHANCED) {
        e[N_STRESS + i] = 0;
        FOR(j, N_ENHANCED) e[N_STRESS + i] += cell->enhanced_inverse[i][j] * imbalance[j];
    }
    FOR(k, N_STRESS) {
        s[k] = -source[k];
        FOR(l, N_STRAIN) s[k] += cell->A[k][l] * e[l];
    }
}

/* The stationary s for this u. Also, at each Gauss point and times its volume, the stress and
 * the energy that solid material would have at the stationary strain. */
static void deform(const Cell *cell, const double *u, double s[N_STRESS],
                   double stress[N_POINTS][N_VOIGT], double energy[N_POINTS])
{
    const double no_source[N_STRAIN] = {0};
    double e[N_STRAIN];
    compatible_strain(cell, u, e);
    relax(cell, no_source, e, s);
    FOR(q, N_POINTS) {
        double strain[N_VOIGT] = {0};
        FOR(k, N_STRAIN) strain[COMPONENT[k]] += e[k] * cell->basis[POLYNOMIAL[k]][q];
        energy[q] = 0;
        FOR(r, N_VOIGT) {
            stress[q][r] = 0;
            FOR(c, N_VOIGT) stress[q][r] += cell->volume[q] * cell->C[r][c] * strain[c];
            energy[q] += stress[q][r] * strain[r] / 2;
        }
    }
}

static inline void drop_supported(Cell *cell, const double *free)
{
    FOR(k, N_STRESS) FOR(d, N_DOFS) cell->B[k][d] *= free[d];
}

/* K = B^T A* B, where A* is A with the enhanced modes eliminated. */
static void cell_stiffness(double *restrict K, const double *x, const double *law,
                           const double *elasticity, const double *free)
{
    Cell cell;
    prepare(x, law, elasticity, &cell);
    drop_supported(&cell, free);
    FOR(i, N_ENHANCED) {
        double relaxed[N_STRESS] = {0};
        FOR(j, N_ENHANCED) FOR(l, N_STRESS) relaxed[l] += cell.enhanced_inverse[i][j] * cell.A[N_STRESS + j][l];
        FOR(k, N_STRESS) FOR(l, N_STRESS) cell.A[k][l] -= cell.A[k][N_STRESS + i] * relaxed[l];
    }
    /* Summing into a local row lets the compiler keep it in vector registers. */
    double AB[N_STRESS][N_DOFS];
    FOR(k, N_STRESS) {
        double row[N_DOFS] = {0};
        FOR(l, N_STRESS) FOR(d, N_DOFS) row[d] += cell.A[k][l] * cell.B[l][d];
        FOR(d, N_DOFS) AB[k][d] = row[d];
    }
    FOR(r, N_DOFS) {
        double row[N_DOFS] = {0};
        FOR(k, N_STRESS) FOR(d, N_DOFS) row[d] += cell.B[k][r] * AB[k][d];
        FOR(d, N_DOFS) K[r * N_DOFS + d] += row[d];
    }
}

/* The stationary value, which is minus the stored energy, and its derivatives by the nodes' phase
 * (the paper's elastic energy rate) and displacement (minus the inner forces). */
static void cell_residual(double *value, double *by_phase, double *by_displacement, const double *x,
                          const double *law, const double *elasticity, const double *u)
{
    Cell cell;
    double s[N_STRESS], stress[N_POINTS][N_VOIGT], energy[N_POINTS];
    prepare(x, law, elasticity, &cell);
    deform(&cell, u, s, stress, energy);
    FOR(q, N_POINTS) {
        value[0] -= LAW(q, 0) * energy[q];
        FOR(a, N_NODES) by_phase[a] -= LAW(q, 1) * energy[q] * SHAPE[q][a];
    }
    FOR(k, N_STRESS) FOR(d, N_DOFS) by_displacement[d] -= cell.B[k][d] * s[k];
}

/* That value's second derivatives with the phase. A change in node b's phase acts on the strain
 * as the source -dA/dphi_b e, to which the enhanced modes and the stress respond. */
static void cell_tangent(double *restrict phase_phase, double *restrict displacement_phase,
                         const double *x, const double *law, const double *elasticity,
                         const double *u, const double *free)
{
    Cell cell;
    double s[N_STRESS], stress[N_POINTS][N_VOIGT], energy[N_POINTS], source[N_NODES][N_STRAIN] = {{0}};
    prepare(x, law, elasticity, &cell);
    deform(&cell, u, s, stress, energy);
    drop_supported(&cell, free);
    FOR(q, N_POINTS) FOR(a, N_NODES) {
        FOR(k, N_STRAIN)
            source[a][k] -= LAW(q, 1) * SHAPE[q][a] * cell.basis[POLYNOMIAL[k]][q] * stress[q][COMPONENT[k]];
        FOR(b, N_NODES) phase_phase[a * N_NODES + b] -= LAW(q, 2) * energy[q] * SHAPE[q][a] * SHAPE[q][b];
    }
    FOR(b, N_NODES) {
        double e[N_STRAIN] = {0};
        relax(&cell, source[b], e, s);
        FOR(a, N_NODES) FOR(i, N_ENHANCED) phase_phase[a * N_NODES + b] += source[a][N_STRESS + i] * e[N_STRESS + i];
        FOR(k, N_STRESS) FOR(d, N_DOFS) displacement_phase[d * N_NODES + b] -= cell.B[k][d] * s[k];
    }
}

/* The modes that make the Lagrangian plus source.modes stationary, and their nodal force.
 * `modes` and `source` hold the stress's part, then the strain's. They are in the paper's basis,
 * not the dual one; its constant stress mode for a component has that component's number. */
static void cell_modes(double *modes, double *force, const double *x, const double *law,
                       const double *elasticity, const double *u, const double *source)
{
    Cell cell;
    double s[N_STRESS], e[N_STRAIN];
    prepare(x, law, elasticity, &cell);
    compatible_strain(&cell, u, e);
    FOR(k, N_STRESS) {
        const int m = POLYNOMIAL[k];
        e[k] -= (source[k] - cell.mean[m] * source[COMPONENT[k]]) / cell.norm[m];
    }
    relax(&cell, source + N_STRESS, e, s);
    FOR(k, N_STRESS) FOR(d, N_DOFS) force[d] -= cell.B[k][d] * s[k];
    FOR(k, N_STRESS) modes[k] = s[k] / cell.norm[POLYNOMIAL[k]];
    FOR(k, N_STRESS) modes[COMPONENT[k]] -= cell.mean[POLYNOMIAL[k]] * modes[k];
    FOR(k, N_STRAIN) modes[N_STRESS + k] = e[k];
}
