#include "svd_loops.h"

#include "simd.h"

/* Each INLINE block below takes its size as a constant, so that its arrays become registers. */
#define BLOCK 4
#define EACH(k, size) _Pragma("GCC unroll 8") for (int k = 0; k < (size); k++)

/* a b + c, fused only where that is fast. */
INLINE vec muladd(vec a, vec b, vec c) {
    if (LANES > 2) return vfma(a, b, c);
    return a * b + c;
}

INLINE ptrdiff_t vector_start(ptrdiff_t i) { return i & -LANES; }

typedef double pair __attribute__((vector_size(16)));

/* fold(x) has the same sum as x. */
#if LANES == 8
INLINE pair fold(vec x) {
    __m256d half = _mm512_castpd512_pd256(x) + _mm512_extractf64x4_pd(x, 1);
    return _mm256_castpd256_pd128(half) + _mm256_extractf128_pd(half, 1);
}
INLINE vec larger(vec a, vec b) { return _mm512_max_pd(a, b); }
#elif LANES == 4
INLINE pair fold(vec x) { return _mm256_castpd256_pd128(x) + _mm256_extractf128_pd(x, 1); }
INLINE vec larger(vec a, vec b) { return _mm256_max_pd(a, b); }
#else
INLINE pair fold(vec x) { return x; }
INLINE vec larger(vec a, vec b) {
    return (vec){a[0] > b[0] ? a[0] : b[0], a[1] > b[1] ? a[1] : b[1]};
}
#endif

INLINE double total(vec x) { return fold(x)[0] + fold(x)[1]; }

INLINE pair totals(vec x, vec y) {
    return (pair){fold(x)[0], fold(y)[0]} + (pair){fold(x)[1], fold(y)[1]};
}

static double largest(const double *x, ptrdiff_t end) {
    vec most = vset(0);
    for (ptrdiff_t i = 0; i < end; i += LANES)
        most = larger(most, larger(vload(x + i), -vload(x + i)));
    double result = 0;
    EACH(k, LANES) result = result > most[k] ? result : most[k];
    return result;
}

static void scale(double *x, ptrdiff_t end, double factor) {
    for (ptrdiff_t i = 0; i < end; i += LANES) vstore(x + i, vload(x + i) * vset(factor));
}

static double isolate_tail(double *x, ptrdiff_t head, ptrdiff_t end) {
    static const double step[2 * CLM_PAD] = {[CLM_PAD] = 1, 1, 1, 1, 1, 1, 1, 1};
    ptrdiff_t i = vector_start(head);
    vec kept = vload(x + i) * vload(step + CLM_PAD - 1 - (head - i)), sum = kept * kept;
    vstore(x + i, kept);
    for (i += LANES; i < end; i += LANES) sum = muladd(vload(x + i), vload(x + i), sum);
    return total(sum);
}

INLINE void reflect_column_block(int size, double *a, ptrdiff_t stride, ptrdiff_t first,
                                 ptrdiff_t end, const double *v, double weight) {
    vec along[BLOCK];
    EACH(k, size) along[k] = vset(0);
    for (ptrdiff_t i = first; i < end; i += LANES) {
        vec part = vload(v + i);
        EACH(k, size) along[k] = muladd(part, vload(a + k * stride + i), along[k]);
    }
    EACH(k, size) along[k] = vset(-weight * total(along[k]));
    for (ptrdiff_t i = first; i < end; i += LANES) {
        vec part = vload(v + i);
        EACH(k, size) vstore(a + k * stride + i, muladd(part, along[k], vload(a + k * stride + i)));
    }
}

static void reflect_columns(double *a, ptrdiff_t stride, ptrdiff_t count, ptrdiff_t first,
                            ptrdiff_t end, const double *v, double weight) {
    first = vector_start(first);
    for (; count >= BLOCK; count -= BLOCK, a += BLOCK * stride)
        reflect_column_block(BLOCK, a, stride, first, end, v, weight);
    if (count == 3) reflect_column_block(3, a, stride, first, end, v, weight);
    if (count == 2) reflect_column_block(2, a, stride, first, end, v, weight);
    if (count == 1) reflect_column_block(1, a, stride, first, end, v, weight);
}

/* Two reflections for the loads and stores of one. `overlap` is the product of their vectors. */
INLINE void reflect_column_block_twice(int size, double *a, ptrdiff_t stride, ptrdiff_t first,
                                       ptrdiff_t end, const double *v, const double *weights,
                                       double overlap) {
    vec along_v[BLOCK], along_w[BLOCK];
    double weight_v = -weights[0], weight_w = -weights[1];
    EACH(k, size) along_v[k] = along_w[k] = vset(0);
    for (ptrdiff_t i = first; i < end; i += LANES) {
        vec part_v = vload(v + i), part_w = vload(v + stride + i);
        EACH(k, size) {
            vec x = vload(a + k * stride + i);
            along_v[k] = muladd(part_v, x, along_v[k]);
            along_w[k] = muladd(part_w, x, along_w[k]);
        }
    }
    EACH(k, size) {
        pair sums = totals(along_v[k], along_w[k]);
        double step = weight_w * sums[1];
        along_w[k] = vset(step);
        along_v[k] = vset(weight_v * (sums[0] + step * overlap));
    }
    for (ptrdiff_t i = first; i < end; i += LANES) {
        vec part_v = vload(v + i), part_w = vload(v + stride + i);
        EACH(k, size) {
            vec x = muladd(part_w, along_w[k], vload(a + k * stride + i));
            vstore(a + k * stride + i, muladd(part_v, along_v[k], x));
        }
    }
}

static void reflect_columns_twice(double *a, ptrdiff_t stride, ptrdiff_t count, ptrdiff_t first,
                                  ptrdiff_t end, const double *v, const double *weights) {
    first = vector_start(first);
    vec sum = vset(0);
    for (ptrdiff_t i = first; i < end; i += LANES)
        sum = muladd(vload(v + i), vload(v + stride + i), sum);
    double overlap = total(sum);
    for (; count >= BLOCK; count -= BLOCK, a += BLOCK * stride)
        reflect_column_block_twice(BLOCK, a, stride, first, end, v, weights, overlap);
    for (; count > 0; count--, a += stride)
        reflect_column_block_twice(1, a, stride, first, end, v, weights, overlap);
}

INLINE void reflect_row_block(int size, double *a, ptrdiff_t stride, ptrdiff_t count,
                              const double *v, double weight) {
    vec along[BLOCK];
    EACH(k, size) along[k] = vset(0);
    for (ptrdiff_t j = 0; j < count; j++)
        EACH(k, size) along[k] = muladd(vset(v[j]), vload(a + j * stride + k * LANES), along[k]);
    EACH(k, size) along[k] *= vset(-weight);
    for (ptrdiff_t j = 0; j < count; j++, a += stride) {
        vec part = vset(v[j]);
        EACH(k, size) vstore(a + k * LANES, muladd(part, along[k], vload(a + k * LANES)));
    }
}

static void reflect_rows(double *a, ptrdiff_t stride, ptrdiff_t count, ptrdiff_t first,
                         ptrdiff_t end, const double *v, double weight) {
    ptrdiff_t left = (end - vector_start(first) + LANES - 1) / LANES;
    for (a += vector_start(first); left >= BLOCK; left -= BLOCK, a += BLOCK * LANES)
        reflect_row_block(BLOCK, a, stride, count, v, weight);
    if (left == 3) reflect_row_block(3, a, stride, count, v, weight);
    if (left == 2) reflect_row_block(2, a, stride, count, v, weight);
    if (left == 1) reflect_row_block(1, a, stride, count, v, weight);
}

/* The rows of one block stay in the first-level cache through all the sweeps, and the column that
 * one rotation hands to the next stays in registers. */
INLINE void rotate_block(int size, double *a, ptrdiff_t stride, const clm_sweep *sweeps,
                         ptrdiff_t count) {
    for (ptrdiff_t j = 0; j < count; j++) {
        clm_sweep sweep = sweeps[j];
        double *column = a + sweep.first * stride;
        vec x[BLOCK];
        EACH(k, size) x[k] = vload(column + k * LANES);
        for (ptrdiff_t i = sweep.first; i < sweep.last; i++, column += stride) {
            vec c = vset(sweep.rotations[i].c), s = vset(sweep.rotations[i].s);
            EACH(k, size) {
                vec y = vload(column + stride + k * LANES);
                vstore(column + k * LANES, muladd(c, x[k], s * y));
                x[k] = muladd(s, -x[k], c * y);
            }
        }
        EACH(k, size) vstore(column + k * LANES, x[k]);
    }
}

static void rotate(double *a, ptrdiff_t stride, ptrdiff_t end, const clm_sweep *sweeps,
                   ptrdiff_t count) {
    ptrdiff_t left = (end + LANES - 1) / LANES;
    /* A block of one vector waits on its own results, so five are split as three and two. */
    for (; left == BLOCK || left > BLOCK + 1; left -= BLOCK, a += BLOCK * LANES)
        rotate_block(BLOCK, a, stride, sweeps, count);
    for (; left >= 3; left -= 3, a += 3 * LANES) rotate_block(3, a, stride, sweeps, count);
    if (left == 2) rotate_block(2, a, stride, sweeps, count);
    if (left == 1) rotate_block(1, a, stride, sweeps, count);
}

const clm_svd_loop_table VARIANT(clm_svd_loops) = {
    largest, scale, isolate_tail, reflect_columns, reflect_columns_twice, reflect_rows, rotate,
};
