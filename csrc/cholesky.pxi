# Pivoted Cholesky factors of cross-products, cut at the rank that the SVD finds in them.

from libc cimport math

cdef enum:
    GROUP = 32

cdef struct Factor:
    # Column k of the triangle stands for column order[k] of the cross-products. The first `rank`
    # are independent, and the last, the response, is never moved.
    Matrix triangle
    Matrix left_over  # one row: the sum of squares that each column has left
    int* order
    Py_ssize_t rank


cdef void swap_columns(Matrix m, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    cdef Py_ssize_t i
    cdef dd x
    for i in range(m.rows):
        x = get(m, i, a)
        put(m, i, a, get(m, i, b))
        put(m, i, b, x)


cdef bint cholesky_step(Arena* arena, Factor* f, Matrix gram, Py_ssize_t pivot) except -1 nogil:
    """Append the row for a pivot, unless what is left of the matrix is only rounding error."""
    cdef Py_ssize_t j, k = f.rank, width = gram.cols - f.rank
    cdef Matrix row = block(f.triangle, k, k, 1, width)
    cdef Matrix left_over = block(f.left_over, 0, k, 1, width)
    swap_columns(block(f.triangle, 0, 0, k, gram.cols), k, pivot)
    swap_columns(f.left_over, k, pivot)
    f.order[k], f.order[pivot] = f.order[pivot], f.order[k]
    for j in range(width):
        put(row, 0, j, get(gram, f.order[k], f.order[k + j]))
    add_product(
        arena, row, -1, transposed(block(f.triangle, 0, k, k, 1)), block(f.triangle, 0, k, k, width)
    )
    if not row.hi[0] > 0:
        return False
    for j in range(1, width - 1):
        # No semi-definite matrix has an entry so far above its two diagonal entries.
        if math.fabs(row.hi[j]) > 4 * max(row.hi[0], left_over.hi[j]):
            return False
    rescale(row, dd_inverse(dd_sqrt(get(row, 0, 0))))
    dd_loops(variant).subtract_squares(&left_over, &row)
    f.rank += 1
    return True


cdef int cholesky(
    Arena* arena, Factor* f, Matrix gram, double floor, const int* barred
) except -1 nogil:
    """Pivot on the largest diagonal entry above `floor`, but on no column that is `barred`."""
    cdef Py_ssize_t j, pivot, count = gram.cols - 1
    cdef double best
    zeros(arena, &f.triangle, count, gram.cols)
    zeros(arena, &f.left_over, 1, gram.cols)
    f.order, f.rank = integers(arena, gram.cols), 0
    for j in range(gram.cols):
        f.order[j] = j
        put(f.left_over, 0, j, get(gram, j, j))
    while True:
        pivot, best = -1, floor
        for j in range(f.rank, count):
            if high(f.left_over, 0, j) > best and not (barred and barred[f.order[j]]):
                pivot, best = j, high(f.left_over, 0, j)
        if pivot < 0 or not cholesky_step(arena, f, gram, pivot):
            return OK


cdef int* dependent_columns(Arena* arena, const Factor* f, Py_ssize_t rank) except NULL nogil:
    """Flag all but the `rank` columns that best span the leading right singular vectors."""
    cdef Py_ssize_t j, count = f.triangle.rows
    cdef int* barred = integers(arena, count)
    cdef Matrix vectors
    cdef Echelon e
    zeros(arena, &vectors, f.rank, count)
    singular_values(
        arena, block(f.triangle, 0, 0, f.rank, count), doubles(arena, f.rank), vectors.hi
    )
    eliminate(arena, &e, block(vectors, 0, 0, rank, count), count, rank, 0)
    for j in range(count):
        barred[f.order[j]] = e.pivot_row[j] < 0
    return barred


cdef double factor_at_rank(
    Arena* arena, Factor* f, Matrix gram, double cutoff, double* scale
) except -1 nogil:
    """Factor `gram` without the singular values below cutoff * scale; return the least one kept.

    The columns are scaled so that their terms were near 1 before any cancellation. `scale` is the
    largest singular value but at least that 1, or rank would be found in pure rounding error.
    """
    cdef Py_ssize_t rank
    scale[0] = 1
    cholesky(arena, f, gram, cutoff * cutoff / 256, NULL)
    if f.rank == 0:
        return 1
    cdef double* values = doubles(arena, f.rank)
    singular_values(arena, block(f.triangle, 0, 0, f.rank, f.triangle.rows), values, NULL)
    scale[0] = max(values[0], 1)
    rank = count_above(values, f.rank, cutoff * scale[0])
    if rank < f.rank:
        cholesky(arena, f, gram, 0, dependent_columns(arena, f, rank))
    return values[rank - 1] if rank else 1


cdef int residual_combinations(Arena* arena, Matrix* out, const Factor* f) except -1 nogil:
    """For each column past the rank, a row: that column less its regression on the others."""
    cdef Py_ssize_t i, k, width = f.triangle.cols, count = width - f.rank
    cdef Matrix slopes
    duplicate(arena, &slopes, block(f.triangle, 0, f.rank, f.rank, count))
    for k in reversed(range(f.rank)):
        add_product(
            arena,
            row_of(slopes, k),
            -1,
            block(f.triangle, k, k + 1, 1, f.rank - k - 1),
            block(slopes, k + 1, 0, f.rank - k - 1, count),
        )
        rescale(row_of(slopes, k), dd_inverse(get(f.triangle, k, k)))
    zeros(arena, out, count, width)
    for i in range(count):
        put(out[0], i, f.order[f.rank + i], dd_of(1))
        for k in range(f.rank):
            put(out[0], i, f.order[k], dd_neg(get(slopes, k, i)))
    return OK


cdef int* columns_by_first_use(
    Arena* arena, Matrix basis, const Factor* f, int* used
) except NULL nogil:
    """The columns as the rows in pivot order bring them in. Rows 0 to k use the first used[k]."""
    cdef int* columns = integers(arena, basis.cols)
    cdef int* seen = integers(arena, basis.cols)
    cdef Py_ssize_t j, k
    cdef int count = 0
    for k in range(f.rank):
        for j in range(basis.cols):
            if high(basis, f.order[k], j) != 0 and not seen[j]:
                seen[j], columns[count] = True, j
                count += 1
        used[k] = count
    return columns


cdef int forward_substitute(Arena* arena, Matrix m, Matrix lower, const int* used) except -1 nogil:
    """Overwrite m with inverse(lower) * m, where rows 0 to k of m end before column used[k]."""
    cdef Py_ssize_t k, first = 0, count, before, width
    # Rows go in groups, so that those before a group are read from memory once for all of it.
    while first < m.rows:
        count, before = min(GROUP, m.rows - first), 0
        while before < first:
            width = used[before + GROUP - 1]
            add_product(
                arena,
                block(m, first, 0, count, width),
                -1,
                block(lower, first, before, count, GROUP),
                block(m, before, 0, GROUP, width),
            )
            before += GROUP
        for k in range(first, first + count):
            add_product(
                arena,
                block(m, k, 0, 1, used[k]),
                -1,
                block(lower, k, first, 1, k - first),
                block(m, first, 0, k - first, used[k]),
            )
            rescale(block(m, k, 0, 1, used[k]), dd_inverse(get(lower, k, k)))
        first += count
    return OK


cdef int whiten_basis(Arena* arena, Matrix* out, const Factor* f, Matrix basis) except -1 nogil:
    """Combine the rows of `basis` to be orthonormal in the cross-products that were factored.

    With its columns in order of first use, a sparse basis is a staircase, and stays one.
    """
    zeros(arena, out, f.rank, basis.cols)
    cdef void** mark = arena.top
    cdef int* used = integers(arena, f.rank)
    cdef int* columns = columns_by_first_use(arena, basis, f, used)
    cdef Py_ssize_t j, k
    cdef Matrix stairs
    zeros(arena, &stairs, f.rank, basis.cols)
    for k in range(f.rank):
        for j in range(used[k]):
            put(stairs, k, j, get(basis, f.order[k], columns[j]))
    forward_substitute(arena, stairs, transposed(f.triangle), used)
    for k in range(f.rank):
        for j in range(used[k]):
            put(out[0], k, columns[j], get(stairs, k, j))
    rewind(arena, mark)
    return OK
