/* The pieces of a V-cycle. With the law replaced by its mean over each cell, the element's
 * monomials decouple, and a product takes a sixth of the time. */

typedef struct {
    real slope[3];
    real C[N][N_VOIGT][N_VOIGT]; /* for each monomial, with the enhanced mode eliminated */
} MeanElement;

/* residual -= K x. */
void subtract_product(const Layout *layout, const MeanElement *element, const real *mean,
                      const real *x, real *residual)
{
    const Layout box = *layout;
    const MeanElement el = *element;
    EACH_CELL(i) {
        vec e[N_VOIGT][N], s[N_VOIGT][N];
        const vec f = -AT(mean, i);
        if (is_empty(f)) continue;
        compatible_strain(&box, el.slope, x, i, e);
        EACH_STRESS_MODE(r, m) {
            s[r][m] = ZERO;
            FOR(c, N_VOIGT) if (IS_STRESS_MODE(c, m)) s[r][m] += el.C[m][r][c] * e[c][m];
            s[r][m] *= f;
        }
        add_force(&box, el.slope, s, i, residual);
    }
}

/* One step of Chebyshev's recurrence. It leaves in `residual` all but the cells' part of the next.
 * `springs` may be null. */
void relax(long size, real keep, real gain, const real *restrict inverse, const real *restrict springs,
           const real *restrict right, real *restrict residual, real *restrict step, real *restrict x)
{
    for (long i = 0; i < size; i++) {
        step[i] = keep * step[i] + gain * inverse[i] * residual[i];
        x[i] += step[i];
        residual[i] = springs ? right[i] - springs[i] * x[i] : right[i];
    }
}

/* How a box of nodes lies in the next coarser one. In 2D the first axis has one node. */
typedef struct {
    long fine[3], coarse[3];
    long halved[3], odd[3]; /* whether the axis is coarsened, and starts between two coarse nodes */
    long fine_stride, coarse_stride;
} Transfer;

/* The four coarse rows around a fine one; some may be the same. */
static inline void rows_around(const Transfer *t, long i, long j, long start[4])
{
    FOR(c, 4) {
        const long I = t->halved[0] ? (i + t->odd[0] + (c & 1)) / 2 : i;
        const long J = t->halved[1] ? (j + t->odd[1] + c / 2) / 2 : j;
        start[c] = (I * t->coarse[1] + J) * t->coarse[2];
    }
}

#define EACH_ROW(t)                                                                                \
    for (long a = 0; a < DIM; a++)                                                                 \
        for (long i = 0; i < t->fine[0]; i++)                                                      \
            for (long j = 0; j < t->fine[1]; j++)

/* x += P coarse, where `inverse` is not 0; then the residual's start, as `relax` leaves it. */
void prolong(const Transfer *t, const real *restrict coarse, const real *restrict inverse,
             const real *restrict springs, const real *restrict right, real *restrict residual,
             real *restrict x)
{
    const long few = t->coarse[2], many = t->fine[2];
    real row[few], wide[2 * few];
    EACH_ROW(t) {
        long start[4];
        rows_around(t, i, j, start);
        const real *from = coarse + a * t->coarse_stride;
        for (long k = 0; k < few; k++)
            row[k] = (from[start[0] + k] + from[start[1] + k] + from[start[2] + k] + from[start[3] + k]) / 4;
        for (long k = 0; k < few - 1; k++) {
            wide[2 * k] = row[k];
            wide[2 * k + 1] = (row[k] + row[k + 1]) / 2;
        }
        wide[2 * few - 2] = row[few - 1];
        const real *values = t->halved[2] ? wide + t->odd[2] : row;
        const long at = a * t->fine_stride + (i * t->fine[1] + j) * many;
        for (long k = 0; k < many; k++) {
            x[at + k] += values[k] * (inverse[at + k] != 0);
            residual[at + k] = right[at + k] - springs[at + k] * x[at + k];
        }
    }
}

/* coarse += P^T fine, of the entries where `mask` is not 0. */
void restrict_to(const Transfer *t, const real *restrict fine, const real *restrict mask, real *coarse)
{
    const long few = t->coarse[2], many = t->fine[2];
    real row[few], wide[2 * few + 1];
    for (long k = 0; k <= 2 * few; k++) wide[k] = 0;
    EACH_ROW(t) {
        long start[4];
        rows_around(t, i, j, start);
        const long at = a * t->fine_stride + (i * t->fine[1] + j) * many;
        real *values = t->halved[2] ? wide + 1 + t->odd[2] : row;
        for (long k = 0; k < many; k++) values[k] = fine[at + k] * (mask[at + k] != 0);
        if (t->halved[2])
            for (long k = 0; k < few; k++) row[k] = wide[2 * k + 1] + (wide[2 * k] + wide[2 * k + 2]) / 2;
        FOR(c, 4) {
            real *to = coarse + a * t->coarse_stride + start[c];
            for (long k = 0; k < few; k++) to[k] += row[k] / 4;
        }
    }
}
