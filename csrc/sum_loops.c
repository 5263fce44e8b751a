/* Cross-products of rows in double-double, at four vector operations a product.
 *
 * Each accumulator starts at an offset of 4 |x_i| |x_j|, with norms over the block of rows. It
 * then stays within a factor of two of where it began, so the difference of two of its values is
 * exact, and one more fused multiply-add recovers what each step rounded away.
 */
#include <stdint.h>

#include "dd_vector.h"

enum { TILE = 4, FOLD_ROWS = 16, PANEL_SIZE = BLOCK_ROWS * PANEL };

/* The error grows with the offset, and averages out over blocks. So few rows get short blocks. */
enum { FEW_PRODUCTS = 1 << 18, SHORT_BLOCK_ROWS = 16 };

/* A block is stored as panels of PANEL columns, each row-major. */
INLINE ptrdiff_t column_start(ptrdiff_t j) { return j / PANEL * PANEL_SIZE + j % PANEL; }

/* An irregular function of the row number: sums against it change when rows are moved or edited. */
INLINE double row_key(uint64_t row) {
    uint64_t mixed = (row + 1) * 0x9E3779B97F4A7C15u;
    return (double)(int32_t)((mixed ^ mixed >> 29) * 0xBF58476D1CE4E5B9u >> 32) * 0x1p-31;
}

static void pack(double *packed, const Rows *rows, ptrdiff_t first, int n) {
    ptrdiff_t p = rows->cols, width = padded_width(p), whole = p / PANEL * PANEL;
    const double *x = rows->x + first * rows->x_down;
    if (rows->x_across == 1) {
        for (int i = 0; i < n; i++, x += rows->x_down) {
            double *row = packed + i * PANEL;
            for (ptrdiff_t j = 0; j < whole; j += LANES) vstore(row + column_start(j), vload(x + j));
            for (ptrdiff_t j = whole; j < p; j += LANES)
                vstore(row + column_start(j), vload_first(x + j, lanes_left(p - j)));
        }
    } else {
        for (ptrdiff_t j = 0; j < p; j++)
            for (int i = 0; i < n; i++)
                packed[column_start(j) + i * PANEL] = x[i * rows->x_down + j * rows->x_across];
    }
    double *y = packed + column_start(p), *one = packed + column_start(p + 1);
    double *key = packed + column_start(p + 2);
    for (int i = 0; i < n; i++) {
        y[i * PANEL] = rows->y[(first + i) * rows->y_down];
        one[i * PANEL] = 1;
        key[i * PANEL] = row_key(rows->first_row + first + i);
    }
    for (ptrdiff_t j = p + EXTRA_COLUMNS; j < width; j++)
        for (int i = 0; i < n; i++) packed[column_start(j) + i * PANEL] = 0;
    if (rows->scales)
        for (ptrdiff_t j = 0; j < p + 2; j++)
            for (int i = 0; i < n; i++) packed[column_start(j) + i * PANEL] *= rows->scales[j];
}

/* high + low = weight * packed, exactly. The key stays unweighted, so that it sees every row. */
static void weigh(double *high, double *low, const double *packed, const Rows *rows, ptrdiff_t first,
                  int n) {
    const double *weights = rows->weights + first * rows->weights_down;
    for (ptrdiff_t j = 0; j < padded_width(rows->cols); j += LANES)
        for (ptrdiff_t i = 0, at = column_start(j); i < n; i++, at += PANEL) {
            vec w = vset(weights[i * rows->weights_down]), x = vload(packed + at), product = w * x;
            vstore(high + at, product);
            vstore(low + at, vfma(w, x, -product));
        }
    for (ptrdiff_t i = 0, at = column_start(rows->cols + 2); i < n; i++, at += PANEL)
        high[at] = packed[at], low[at] = 0;
}

static void measure(double *norms, const double *left, const double *right, ptrdiff_t width, int n) {
    for (ptrdiff_t j = 0; j < width; j += LANES) {
        const double *a = left + column_start(j), *b = right + column_start(j);
        vec even = vset(0), odd = vset(0);
        int i = 0;
        for (; i + 1 < n; i += 2, a += 2 * PANEL, b += 2 * PANEL) {
            even = vfma(vload(a), vload(b), even);
            odd = vfma(vload(a + PANEL), vload(b + PANEL), odd);
        }
        vstore(norms + j, even + (i < n ? vfma(vload(a), vload(b), odd) : odd));
    }
    /* A sum of squares can underflow where the products with a larger column do not. */
    for (ptrdiff_t j = 0; j < width; j++) norms[j] = 2 * sqrt(norms[j] + 0x1p-1000);
}

/* TILE rows of sums from row i, and one vector of its columns from column j. */
INLINE void add_tile(const Matrix *sums, ptrdiff_t i, ptrdiff_t j, const double *high,
                     const double *low, const double *packed, const double *norms, int n) {
    const double *b = packed + column_start(j);
    ptrdiff_t at = column_start(i);
    vec total[TILE], error[TILE];
    for (int t = 0; t < TILE; t++) {
        total[t] = vset(norms[i + t]) * vload(norms + j);
        error[t] = vset(0);
    }
    for (int left = n; left > 0; left -= FOLD_ROWS) {
        const double *end = b + (left < FOLD_ROWS ? left : FOLD_ROWS) * PANEL;
#pragma GCC unroll 2
        for (; b < end; at += PANEL, b += PANEL) {
            vec x = vload(b);
            for (int t = 0; t < TILE; t++) {
                vec a = vset(high[at + t]), next = vfma(a, x, total[t]);
                vec lost = vfma(a, x, total[t] - next);
                error[t] += low ? vfma(vset(low[at + t]), x, lost) : lost;
                total[t] = next;
            }
        }
        /* Equal rows lose equal amounts, whose sum would grow until its own rounding mattered. */
        for (int t = 0; t < TILE; t++) {
            vec next = total[t] + error[t];
            error[t] += total[t] - next;
            total[t] = next;
        }
    }
    int lanes = lanes_left(sums->cols - j);
    for (int t = 0; t < TILE; t++) {
        if (i + t >= sums->rows) break;
        pair part = {total[t] - vset(norms[i + t]) * vload(norms + j), error[t]};
        ptrdiff_t place = (i + t) * sums->down + j;
        pair_store(sums, place, lanes, pair_add(pair_load(sums, place, lanes), part));
    }
}

static void accumulate(const Matrix *sums, const Rows *rows, double *scratch) {
    ptrdiff_t width = padded_width(rows->cols);
    double *packed = scratch + (-(uintptr_t)scratch % 64) / sizeof(double);
    double *norms = packed + BLOCK_ROWS * width, *high = norms + width;
    double *low = high + BLOCK_ROWS * width;
    int step = rows->rows * width * width <= FEW_PRODUCTS ? SHORT_BLOCK_ROWS : BLOCK_ROWS;
    for (ptrdiff_t first = 0; first < rows->rows; first += step) {
        int n = rows->rows - first < step ? (int)(rows->rows - first) : step;
        pack(packed, rows, first, n);
        if (rows->weights) weigh(high, low, packed, rows, first, n);
        measure(norms, rows->weights ? high : packed, packed, width, n);
        for (ptrdiff_t i = 0; i < sums->rows; i += TILE)
            for (ptrdiff_t j = 0; j < i + TILE && j < sums->cols; j += LANES) {
                if (rows->weights)
                    add_tile(sums, i, j, high, low, packed, norms, n);
                else
                    add_tile(sums, i, j, packed, NULL, packed, norms, n);
            }
    }
}

const SumLoops VARIANT(sum_loops) = {accumulate};
