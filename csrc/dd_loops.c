/* Products of double-double matrices. */
#include "dd_vector.h"

/* A strip of this many vectors of `out` stays in registers, and of `b` in cache. */
enum { STRIP = LANES == 8 ? 4 : 2 };

/* The strip at column j: `count` vectors, of which the last has `last` lanes. */
INLINE void add_strip(const Matrix *out, double sign, const Matrix *a, const Matrix *b, ptrdiff_t j,
                      int count, int last) {
    for (ptrdiff_t i = 0; i < out->rows; i++) {
        pair sum[STRIP];
        for (int v = 0; v < count; v++)
            sum[v] = pair_load(out, i * out->down + j + v * LANES, v + 1 < count ? LANES : last);
        for (ptrdiff_t k = 0; k < a->cols; k++) {
            ptrdiff_t at = i * a->down + k * a->across;
            if (a->hi[at] == 0) continue;
            pair c = {vset(sign * a->hi[at]), vset(sign * a->lo[at])};
            for (int v = 0; v < count; v++) {
                pair x = pair_load(b, k * b->down + j + v * LANES, v + 1 < count ? LANES : last);
                sum[v] = pair_add(sum[v], pair_mul(c, x));
            }
        }
        for (int v = 0; v < count; v++)
            pair_store(out, i * out->down + j + v * LANES, v + 1 < count ? LANES : last, sum[v]);
    }
}

static void add_product(const Matrix *out, double sign, const Matrix *a, const Matrix *b) {
    assert(out->rows == a->rows && a->cols == b->rows && b->cols == out->cols);
    assert(out->across == 1 && b->across == 1);
    ptrdiff_t j = 0, n = out->cols;
    for (; n - j >= STRIP * LANES; j += STRIP * LANES) add_strip(out, sign, a, b, j, STRIP, LANES);
    for (; n - j > LANES; j += 2 * LANES)
        add_strip(out, sign, a, b, j, 2, lanes_left(n - j - LANES));
    if (j < n) add_strip(out, sign, a, b, j, 1, (int)(n - j));
}

static void rescale(const Matrix *x, dd factor) {
    pair c = {vset(factor.hi), vset(factor.lo)};
    for (ptrdiff_t j = 0; j < x->cols; j += LANES) {
        int n = lanes_left(x->cols - j);
        pair_store(x, j, n, pair_mul(c, pair_load(x, j, n)));
    }
}

static dd dot(const Matrix *x, const Matrix *y) {
    pair sum = {vset(0), vset(0)};
    for (ptrdiff_t j = 0; j < x->cols; j += LANES) {
        int n = lanes_left(x->cols - j);
        sum = pair_add(sum, pair_mul(pair_load(x, j, n), pair_load(y, j, n)));
    }
    dd total = {0, 0};
    for (int lane = 0; lane < lanes_left(x->cols); lane++)
        total = dd_add(total, (dd){sum.hi[lane], sum.lo[lane]});
    return total;
}

const DdLoops VARIANT(dd_loops) = {add_product, rescale, dot};
