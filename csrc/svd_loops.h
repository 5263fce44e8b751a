/* The vector loops of the singular value decomposition.
 *
 * They work on columns that lie `stride` doubles apart and are padded with zeros to a multiple of
 * CLM_PAD. A range [first, end) of elements is widened to whole vectors: no loop has a remainder.
 */
#ifndef CLM_SVD_LOOPS_H
#define CLM_SVD_LOOPS_H

#include <stddef.h>

#include "dispatch.h"

enum { CLM_PAD = 8 };

typedef struct {
    double c, s;
} clm_rotation;

/* For i = first, ..., last - 1, rotations[i] takes columns x = i and y = i + 1 to c x + s y and
 * c y - s x. */
typedef struct {
    ptrdiff_t first, last;
    clm_rotation *rotations;
} clm_sweep;

typedef struct {
    /* The largest magnitude in x[0, end). */
    double (*largest)(const double *x, ptrdiff_t end);

    /* x[0, end) *= factor. */
    void (*scale)(double *x, ptrdiff_t end, double factor);

    /* The sum of squares of x(head, end). Clears x[head] and the lanes before it in its vector. */
    double (*isolate_tail)(double *x, ptrdiff_t head, ptrdiff_t end);

    /* a = (I - weight v v') a, for `count` columns. v is zero in the lanes around [first, end). */
    void (*reflect_columns)(double *a, ptrdiff_t stride, ptrdiff_t count, ptrdiff_t first,
                            ptrdiff_t end, const double *v, double weight);

    /* The same by the reflector at v + stride with weights[1], and then by v with weights[0]. */
    void (*reflect_columns_twice)(double *a, ptrdiff_t stride, ptrdiff_t count, ptrdiff_t first,
                                  ptrdiff_t end, const double *v, const double *weights);

    /* a = a (I - weight v v'), for rows [first, end) of `count` columns. */
    void (*reflect_rows)(double *a, ptrdiff_t stride, ptrdiff_t count, ptrdiff_t first,
                         ptrdiff_t end, const double *v, double weight);

    /* Apply `count` sweeps, in order, to rows [0, end). */
    void (*rotate)(double *a, ptrdiff_t stride, ptrdiff_t end, const clm_sweep *sweeps,
                   ptrdiff_t count);
} clm_svd_loop_table;

DECLARE_VARIANTS(clm_svd_loop_table, clm_svd_loops)

#endif
