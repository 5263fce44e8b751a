# Cross-products of rows, as Python calls for them.

cdef extern from "dd.h" nogil:
    ctypedef struct Rows:
        const double* x
        const double* y
        const double* weights
        const double* scales
        Py_ssize_t rows, cols, x_down, x_across, y_down, weights_down, first_row

    ctypedef struct SumLoops:
        void (*accumulate)(const Matrix*, const Rows*, double*) noexcept nogil

    const SumLoops* sum_loops(int)
    Py_ssize_t scratch_size(Py_ssize_t)
    enum: EXTRA_COLUMNS


cdef cnp.ndarray strided(values, int ndim):
    """Aligned doubles with any strides, copied only if they are not that already."""
    return cnp.PyArray_FROMANY(
        values, cnp.NPY_DOUBLE, ndim, ndim, cnp.NPY_ARRAY_ALIGNED | cnp.NPY_ARRAY_FORCECAST
    )


cdef inline Py_ssize_t stride(cnp.ndarray a, int axis) noexcept:
    return cnp.PyArray_STRIDE(a, axis) // <Py_ssize_t>sizeof(double)


cdef list see_rows(Rows* rows, X, y, weights):
    """Point `rows` at the data, which live as long as the list that is returned."""
    cdef cnp.ndarray design = strided(X, 2), response = strided(y, 1), w = None
    rows.rows, rows.cols = cnp.PyArray_DIM(design, 0), cnp.PyArray_DIM(design, 1)
    rows.x, rows.x_down, rows.x_across = data(design), stride(design, 0), stride(design, 1)
    rows.y, rows.y_down = data(response), stride(response, 0)
    rows.weights, rows.weights_down, rows.scales, rows.first_row = NULL, 0, NULL, 0
    require(len(response) == rows.rows)
    if weights is not None:
        w = strided(weights, 1)
        require(len(w) == rows.rows)
        rows.weights, rows.weights_down = data(w), stride(w, 0)
    return [design, response, w]


# Sums of squares in this range keep both their parts clear of overflow and underflow.
cdef inline bint is_safe(double square) noexcept nogil:
    return 2.0 ** -500 < square < 2.0 ** 500


def unsafe_columns(sums):
    """The columns of [X y 1] whose sum of squares is zero, NaN, or too small or large to trust."""
    cdef cnp.ndarray table = contiguous(sums)
    require(cnp.PyArray_NDIM(table) == 3 and len(table) == 2)
    cdef Py_ssize_t j, width = cnp.PyArray_DIM(table, 2)
    require(cnp.PyArray_DIM(table, 1) == width)
    return [j for j in range(width - 1) if not is_safe(data(table)[j * (width + 1)])]


def accumulate(cnp.ndarray sums, X, y, weights, scales, Py_ssize_t first_row):
    """Add the weighted cross-products of [X y 1 key] to the double-double array `sums`.

    The key is an irregular function of the row's number, counted from `first_row`. `scales`, if
    not None, holds a power of two to multiply each column of [X y 1] by.
    """
    cdef Rows rows
    cdef list _alive = see_rows(&rows, X, y, weights)
    cdef Py_ssize_t width = rows.cols + EXTRA_COLUMNS
    cdef Arena arena = new_arena()
    cdef cnp.ndarray factors
    require(contiguous(sums) is sums and cnp.PyArray_SIZE(sums) == 2 * width * width)
    cdef Matrix total = matrix_at(data(sums), width, width)
    rows.first_row = first_row
    if scales is not None:
        factors = contiguous(scales)
        require(cnp.PyArray_SIZE(factors) == rows.cols + 2)
        rows.scales = data(factors)
    try:
        with nogil:
            sum_loops(variant).accumulate(&total, &rows, doubles(&arena, scratch_size(rows.cols)))
            mirror_lower(total)
    finally:
        release(&arena)
