/* The Hu-Washizu cell with its stress and strain condensed.
 *
 * kernels.py puts the sizes and tables in front of this file. In a stress basis dual to the
 * first NS strain modes, the cell's Lagrangian is  -1/2 e.A(phi).e + s.(e - B u),  so those
 * strain coefficients are B u, and only the NE - NS enhanced ones need a solve.
 *
 * DIM axes, NN nodes, NQ Gauss points, NV Voigt components, NM monomials, NS stress modes,
 * NE strain modes. `law` holds f, f' and f'' of the stiffness law at each Gauss point.
 */
#define ND (NN * DIM)
#define NA (NE - NS)
#define FOR(i, n) for (int i = 0; i < (n); i++)

typedef struct {
    double volume[NQ];       /* quadrature weight times |J| */
    double basis[NM][NQ];    /* strain monomials, with their factor J0/J */
    double mean[NM], norm[NM]; /* the dual stress monomials are (m - mean) / norm */
    double C[NV][NV];        /* the solid's elasticity in the parent frame */
    double B[NS][ND];
    double A[NE][NE];
    double enhanced_inverse[DIM][DIM];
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

static inline void jacobian(const double *x, const double gradient[DIM][NN], double J[DIM][DIM])
{
    FOR(i, DIM) FOR(j, DIM) {
        J[i][j] = 0;
        FOR(a, NN) J[i][j] += (x[a * DIM + i] - x[i]) * gradient[j][a];
    }
}

static inline void parent_elasticity(double inverse[DIM][DIM], const double *elasticity, Cell *cell)
{
    double map[NV][NV], half[NV][NV] = {{0}};
    FOR(r, NV) FOR(c, NV) {
        const int i = PAIR[r][0], j = PAIR[r][1], k = PAIR[c][0], l = PAIR[c][1];
        map[r][c] = (inverse[k][i] * inverse[l][j] + inverse[l][i] * inverse[k][j]) * (i == j ? 0.5 : 1);
        cell->C[r][c] = 0;
    }
    FOR(r, NV) FOR(k, NV) FOR(c, NV) half[r][c] += elasticity[r * NV + k] * map[k][c];
    FOR(r, NV) FOR(k, NV) FOR(c, NV) cell->C[r][c] += map[k][r] * half[k][c];
}

static void prepare(const double *x, const double *law, const double *elasticity, Cell *cell)
{
    double T[DIM][DIM], J[DIM][DIM], inverse[DIM][DIM];
    jacobian(x, CENTRE_GRADIENT, T);
    const double J0 = fabs(invert(T, inverse));
    const double size = DIM == 2 ? sqrt(J0) : cbrt(J0);
    FOR(i, DIM) FOR(j, DIM) {
        /* Constant modes need no frame, and a sliver's would cost every digit. */
        T[i][j] = NM == 1 ? i == j : T[i][j] / size;
        inverse[i][j] = NM == 1 ? i == j : inverse[i][j] * size;
    }
    parent_elasticity(inverse, elasticity, cell);

    double gradient[NQ][DIM][NN] = {{{0}}}, total = 0;
    FOR(q, NQ) {
        jacobian(x, GRADIENT[q], J);
        const double det = fabs(invert(J, inverse));
        total += cell->volume[q] = WEIGHT[q] * det;
        FOR(m, NM) cell->basis[m][q] = PATCH_EXACT && m == 0 ? 1 : MONOMIAL[m][q] * J0 / det;
        FOR(k, DIM) FOR(j, DIM) {
            double turn = 0;
            FOR(i, DIM) turn += inverse[k][i] * T[i][j];
            FOR(a, NN) gradient[q][j][a] += turn * GRADIENT[q][k][a];
        }
    }

    double moment[NM][DIM][NN] = {{{0}}}, product[NM][NM] = {{0}};
    FOR(m, NM) {
        cell->mean[m] = cell->norm[m] = 0;
        FOR(q, NQ) {
            cell->norm[m] += cell->volume[q] * MONOMIAL[m][q] * cell->basis[m][q];
            if (PATCH_EXACT && m > 0) cell->mean[m] += cell->volume[q] * MONOMIAL[m][q] / total;
        }
        FOR(q, NQ) {
            const double dual = cell->volume[q] * (MONOMIAL[m][q] - cell->mean[m]) / cell->norm[m];
            FOR(j, DIM) FOR(a, NN) moment[m][j][a] += dual * gradient[q][j][a];
        }
        FOR(n, NM) FOR(q, NQ)
            product[m][n] += cell->volume[q] * law[3 * q] * cell->basis[m][q] * cell->basis[n][q];
    }
    FOR(k, NS) {
        const int i = PAIR[COMPONENT[k]][0], j = PAIR[COMPONENT[k]][1], m = POLYNOMIAL[k];
        FOR(a, NN) FOR(c, DIM)
            cell->B[k][a * DIM + c] = T[c][i] * moment[m][j][a] + (i != j) * T[c][j] * moment[m][i][a];
    }
    FOR(k, NE) FOR(l, NE)
        cell->A[k][l] = cell->C[COMPONENT[k]][COMPONENT[l]] * product[POLYNOMIAL[k]][POLYNOMIAL[l]];
#if NA
    FOR(i, NA) FOR(j, NA) J[i][j] = cell->A[NS + i][NS + j];
    invert(J, cell->enhanced_inverse);
#endif
}

/* Completes the strain, whose first NS coefficients are given, and finds the stress. */
static inline void relax(const Cell *cell, const double source[NE], double e[NE], double s[NS])
{
    double imbalance[DIM] = {0};
    FOR(i, NA) {
        imbalance[i] = source[NS + i];
        FOR(k, NS) imbalance[i] -= cell->A[NS + i][k] * e[k];
    }
    FOR(i, NA) {
        e[NS + i] = 0;
        FOR(j, NA) e[NS + i] += cell->enhanced_inverse[i][j] * imbalance[j];
    }
    FOR(k, NS) {
        s[k] = -source[k];
        FOR(l, NE) s[k] += cell->A[k][l] * e[l];
    }
}

static inline void project(const Cell *cell, const double *u, double e[NE])
{
    FOR(k, NS) {
        e[k] = 0;
        FOR(d, ND) e[k] += cell->B[k][d] * (u[d] - u[d % DIM]);
    }
}

/* Stress and strain at rest, and at each Gauss point the solid's stress and energy. */
static void deform(const Cell *cell, const double *u, double s[NS], double stress[NQ][NV], double energy[NQ])
{
    const double none[NE] = {0};
    double e[NE];
    project(cell, u, e);
    relax(cell, none, e, s);
    FOR(q, NQ) {
        double strain[NV] = {0};
        FOR(k, NE) strain[COMPONENT[k]] += e[k] * cell->basis[POLYNOMIAL[k]][q];
        energy[q] = 0;
        FOR(r, NV) {
            stress[q][r] = 0;
            FOR(c, NV) stress[q][r] += cell->volume[q] * cell->C[r][c] * strain[c];
            energy[q] += stress[q][r] * strain[r] / 2;
        }
    }
}

static inline void hold(Cell *cell, const double *free)
{
    FOR(k, NS) FOR(d, ND) cell->B[k][d] *= free[d];
}

static void cell_stiffness(double *restrict K, const double *x, const double *law,
                           const double *elasticity, const double *free)
{
    Cell cell;
    prepare(x, law, elasticity, &cell);
    hold(&cell, free);
    FOR(i, NA) {
        double relaxed[NS] = {0};
        FOR(j, NA) FOR(l, NS) relaxed[l] += cell.enhanced_inverse[i][j] * cell.A[NS + j][l];
        FOR(k, NS) FOR(l, NS) cell.A[k][l] -= cell.A[k][NS + i] * relaxed[l];
    }
    double AB[NS][ND];
    FOR(k, NS) {
        double row[ND] = {0};
        FOR(l, NS) FOR(d, ND) row[d] += cell.A[k][l] * cell.B[l][d];
        FOR(d, ND) AB[k][d] = row[d];
    }
    FOR(r, ND) {
        double row[ND] = {0};
        FOR(k, NS) FOR(d, ND) row[d] += cell.B[k][r] * AB[k][d];
        FOR(d, ND) K[r * ND + d] += row[d];
    }
}

static void cell_residual(double *value, double *by_phase, double *by_displacement, const double *x,
                          const double *law, const double *elasticity, const double *u)
{
    Cell cell;
    double s[NS], stress[NQ][NV], energy[NQ];
    prepare(x, law, elasticity, &cell);
    deform(&cell, u, s, stress, energy);
    FOR(q, NQ) {
        value[0] -= law[3 * q] * energy[q];
        FOR(a, NN) by_phase[a] -= law[3 * q + 1] * energy[q] * SHAPE[q][a];
    }
    FOR(k, NS) FOR(d, ND) by_displacement[d] -= cell.B[k][d] * s[k];
}

static void cell_tangent(double *restrict phase_phase, double *restrict displacement_phase,
                         const double *x, const double *law, const double *elasticity,
                         const double *u, const double *free)
{
    Cell cell;
    double s[NS], stress[NQ][NV], energy[NQ], rate[NN][NE] = {{0}};
    prepare(x, law, elasticity, &cell);
    deform(&cell, u, s, stress, energy);
    hold(&cell, free);
    FOR(q, NQ) FOR(a, NN) {
        FOR(k, NE)
            rate[a][k] -= law[3 * q + 1] * SHAPE[q][a] * cell.basis[POLYNOMIAL[k]][q] * stress[q][COMPONENT[k]];
        FOR(b, NN) phase_phase[a * NN + b] -= law[3 * q + 2] * energy[q] * SHAPE[q][a] * SHAPE[q][b];
    }
    FOR(b, NN) {
        double e[NE] = {0};
        relax(&cell, rate[b], e, s);
        FOR(a, NN) FOR(i, NA) phase_phase[a * NN + b] += rate[a][NS + i] * e[NS + i];
        FOR(k, NS) FOR(d, ND) displacement_phase[d * NN + b] -= cell.B[k][d] * s[k];
    }
}

/* The modes that make the Lagrangian plus source.modes stationary, and their nodal force.
 * The first NV stress modes are the constant ones. */
static void cell_modes(double *modes, double *force, const double *x, const double *law,
                       const double *elasticity, const double *u, const double *source)
{
    Cell cell;
    double s[NS], e[NE];
    prepare(x, law, elasticity, &cell);
    project(&cell, u, e);
    FOR(k, NS) {
        const int m = POLYNOMIAL[k];
        e[k] -= (source[k] - cell.mean[m] * source[COMPONENT[k]]) / cell.norm[m];
    }
    relax(&cell, source + NS, e, s);
    FOR(k, NS) FOR(d, ND) force[d] -= cell.B[k][d] * s[k];
    FOR(k, NS) modes[k] = s[k] / cell.norm[POLYNOMIAL[k]];
    FOR(k, NS) modes[COMPONENT[k]] -= cell.mean[POLYNOMIAL[k]] * modes[k];
    FOR(k, NE) modes[NS + k] = e[k];
}
