/* Between a row for each owned node, as Firedrake has them, and the box's arrays.
 * The nodes come in runs that follow one another in both; `runs` holds each one's index in the
 * box, and its length. */

#define EACH_RUN for (const long *run = runs; run < runs + 2 * count; rows += width * run[1], run += 2)

INLINE void spread_rows(long count, const long *runs, long width, long stride, double factor,
                        const double *restrict rows, real *restrict box)
{
    EACH_RUN _Pragma("GCC ivdep") for (long i = 0; i < run[1]; i++)
        for (long a = 0; a < width; a++) box[a * stride + run[0] + i] = factor * rows[i * width + a];
}

INLINE void collect_rows(long count, const long *runs, long width, long stride, double factor,
                         const real *restrict box, double *restrict rows)
{
    EACH_RUN _Pragma("GCC ivdep") for (long i = 0; i < run[1]; i++)
        for (long a = 0; a < width; a++) rows[i * width + a] = factor * box[a * stride + run[0] + i];
}

/* With the usual widths as constants, the loops take vector instructions. */
void spread(long count, const long *runs, long width, long stride, const double *factor,
            const double *restrict rows, real *restrict box)
{
    if (width == 1) spread_rows(count, runs, 1, stride, *factor, rows, box);
    else if (width == DIM) spread_rows(count, runs, DIM, stride, *factor, rows, box);
    else spread_rows(count, runs, width, stride, *factor, rows, box);
}

void collect(long count, const long *runs, long width, long stride, const double *factor,
             const real *restrict box, double *restrict rows)
{
    if (width == 1) collect_rows(count, runs, 1, stride, *factor, box, rows);
    else if (width == DIM) collect_rows(count, runs, DIM, stride, *factor, box, rows);
    else collect_rows(count, runs, width, stride, *factor, box, rows);
}
