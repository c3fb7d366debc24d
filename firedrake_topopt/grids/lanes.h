/* What the kernels for a grid of equal cells share. compiler.py defines DIM and `real`.
 *
 * A rank's nodes lie in a box, flattened in C order, with one such array for each component.
 * A cell has the index of its lowest corner. Indices that are no cell of this rank have weight 0,
 * so one loop runs over all of them, a vector register at a time.
 *
 * Corners, Gauss points and monomials are all numbered by bits: bit a is set for the far side of
 * axis a, or for a factor of the parent coordinate along it.
 */
#include <math.h>

#if defined(__AVX512F__)
#define BYTES 64
#elif defined(__AVX__)
#define BYTES 32
#else
#define BYTES 16
#endif
typedef real vec __attribute__((vector_size(BYTES), aligned(sizeof(real)), may_alias));
#define LANES ((long)(BYTES / sizeof(real)))
#define AT(array, index) (*(vec *)((array) + (index)))
#define ZERO ((vec){0})
#define WHERE(test, v) ((vec)((test) & (__typeof__(test))(v))) /* and 0 in the other lanes */

#define N (1 << DIM)
#define N_VOIGT (DIM * (DIM + 1) / 2)
#define BIT(axis) (1 << (axis))
#define GAUSS 0.57735026918962576451
#define INLINE static inline __attribute__((always_inline))
/* Unrolled, every index below is a constant, and the small arrays live in registers. */
#define FOR(i, n) _Pragma("GCC unroll 8") for (int i = 0; i < (n); i++)
#define EACH_CELL(i) for (long i = 0; i < box.cells; i += LANES)

typedef struct {
    long cells;     /* one past the last cell's index */
    long stride;    /* from one component to the next; it leaves room for a last, partial vector */
    long corner[8]; /* from a cell's index to those of its corners */
} Layout;

INLINE void gather(const Layout *box, const real *field, long i, vec v[N])
{
    FOR(c, N) v[c] = AT(field, i + box->corner[c]);
}

INLINE void scatter(const Layout *box, const vec v[N], long i, real *field)
{
    FOR(c, N) AT(field, i + box->corner[c]) += v[c];
}

/* Sums and differences along each axis: from values to N times the monomials' coefficients. */
INLINE void to_monomials(vec v[N])
{
    FOR(a, DIM) FOR(c, N) if (!(c & BIT(a))) {
        const vec near = v[c], far = v[c | BIT(a)];
        v[c] = far + near;
        v[c | BIT(a)] = far - near;
    }
}

/* Its transpose: from coefficients to the values where each coordinate is -1 or 1. */
INLINE void to_values(vec v[N])
{
    FOR(a, DIM) FOR(c, N) if (!(c & BIT(a))) {
        const vec even = v[c], odd = v[c | BIT(a)];
        v[c] = even - odd;
        v[c | BIT(a)] = even + odd;
    }
}

/* Of monomial m, without its sign. */
INLINE real size_at_points(int m)
{
    return (m & 1 ? GAUSS : 1) * (m & 2 ? GAUSS : 1) * (m & 4 ? GAUSS : 1);
}

/* From the corners to the Gauss points. It is symmetric, so it also sums N_a(q) v_q for each a. */
INLINE void interpolate(vec v[N])
{
    FOR(a, DIM) FOR(c, N) if (!(c & BIT(a))) {
        const vec shift = (v[c | BIT(a)] - v[c]) * (real)((1 - GAUSS) / 2);
        v[c] += shift;
        v[c | BIT(a)] -= shift;
    }
}

/* Of the weights of some cells: whether there are none, as in much of the box around a solid. */
INLINE int is_empty(vec weights)
{
    __typeof__(weights == 0) present = weights != 0;
    __typeof__(present[0]) any = 0;
    for (int lane = 0; lane < LANES; lane++) any |= present[lane];
    return !any;
}

INLINE double sum_of(vec v)
{
    double sum = 0;
    for (int lane = 0; lane < LANES; lane++) sum += v[lane];
    return sum;
}
