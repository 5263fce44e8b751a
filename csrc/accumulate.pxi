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
        void (*accumulate_square)(
            const Matrix*, const Rows*, Py_ssize_t, Py_ssize_t, Py_ssize_t, double*
        ) noexcept nogil

    const SumLoops* sum_loops(int)
    Py_ssize_t scratch_size(Py_ssize_t)
    enum: EXTRA_COLUMNS

cdef enum:
    # The sums are made in squares of at most this side, whose packed rows stay in the cache.
    SQUARE_SIDE = 256
    SQUARE_ROWS = 4096

cdef struct Summation:
    Matrix sums
    Rows rows
    Py_ssize_t side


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


cdef int sum_square(Arena* arena, void* job, Py_ssize_t index) except -1 nogil:
    """Add to one square of the lower triangle, and to its mirror image."""
    cdef Summation* s = <Summation*>job
    cdef Py_ssize_t top = s.side, left = index * s.side, first = 0
    cdef double* scratch = <double*>take(arena, 2 * scratch_size(s.side), sizeof(double), False)
    cdef Rows part
    # The squares on the diagonal are half the work, and come last so that the threads end together.
    while left >= top and top < s.sums.rows:
        left -= top
        top += s.side
    if top >= s.sums.rows:
        top = left
    cdef Py_ssize_t height = min(s.side, s.sums.rows - top), width = min(s.side, s.sums.cols - left)
    cdef Py_ssize_t step = SQUARE_ROWS * max(SQUARE_SIDE // s.side, 1)
    while first < s.rows.rows:
        part = some_rows(s.rows, first, step)
        sum_loops(variant).accumulate_square(&s.sums, &part, top, left, s.side, scratch)
        poll(arena, <double>part.rows * height * width / (2 if top == left else 1))
        first += part.rows
    if top == left:
        mirror_lower(block(s.sums, top, top, height, height))
    else:
        assign(
            block(s.sums, left, top, width, height),
            transposed(block(s.sums, top, left, height, width)),
        )
    return OK


cdef Rows some_rows(Rows rows, Py_ssize_t first, Py_ssize_t most) noexcept nogil:
    rows.rows = min(most, rows.rows - first)
    rows.first_row += first
    rows.x += first * rows.x_down
    rows.y += first * rows.y_down
    if rows.weights:
        rows.weights += first * rows.weights_down
    return rows


cdef int add_rows(Arena* arena, Matrix sums, Rows rows) except -1 nogil:
    # A square on the diagonal packs one set of columns and not two, so alone it may be larger.
    cdef bint is_one = sums.rows <= 2 * SQUARE_SIDE and not arena.threaded
    cdef Summation job = Summation(sums, rows, even_piece(sums.rows, (1 + is_one) * SQUARE_SIDE))
    cdef Py_ssize_t count = pieces(sums.rows, job.side)
    cdef double work = <double>rows.rows * sums.rows * sums.rows / 2
    begin(arena, "summing", work)
    return share(arena, sum_square, &job, count * (count + 1) // 2, work)


def accumulate(
    cnp.ndarray sums, X, y, weights, scales, Py_ssize_t first_row, bint threaded=False
):
    """Add the weighted cross-products of [X y 1 key] to the double-double array `sums`.

    The key is an irregular function of the row's number, counted from `first_row`. `scales`, if
    not None, holds a power of two to multiply each column of [X y 1] by.
    """
    cdef Rows rows
    cdef list _alive = see_rows(&rows, X, y, weights)
    cdef Py_ssize_t width = rows.cols + EXTRA_COLUMNS
    cdef Arena arena = new_arena(0, threaded)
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
            add_rows(&arena, total, rows)
    finally:
        release(&arena)
