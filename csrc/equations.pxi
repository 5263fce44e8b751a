# Linear equations [R r]: their rank, an echelon form, a basis of solutions, and contradictions.
#
# Elimination in double-double keeps exact zeros exact and treats all units alike, which an
# orthogonal basis in doubles cannot. The SVD decides how many steps it takes.

from libc cimport math

# A result this small beside the terms that made it is their rounding error.
cdef double CANCELLED = 2.0 ** -48

# Rows are taken in their order, unless one is this much smaller than the best that is left.
cdef double PIVOT_THRESHOLD = 2.0 ** -6

cdef struct Echelon:
    # A pivot row says: unknown[column_of[i]] + sum of table[i, j] * unknown[j] = 0, over the
    # columns j without a pivot. In the pivot column of row k, any other row holds the multiple
    # of row k that was added to it.
    Matrix table
    int* column_of  # for each row, its pivot column or -1
    int* pivot_row  # for each column, its pivot row or -1
    Py_ssize_t rank


cdef int scale_rows(
    Arena* arena, Matrix* out, Matrix m, Py_ssize_t width, const int* exponents
) except -1 nogil:
    """Divide column j by 2**exponents[j], if given, then bring each row's first `width` near 1."""
    cdef Py_ssize_t i, j
    cdef int top, e
    cdef bint found
    zeros(arena, out, m.rows, m.cols)
    for i in range(m.rows):
        top, found = 0, False
        for j in range(width):
            if high(m, i, j) != 0:
                e = exponent_of(high(m, i, j)) - (exponents[j] if exponents else 0)
                top, found = max(top, e) if found else e, True
        for j in range(m.cols):
            if high(m, i, j) != 0:
                e = (exponents[j] if exponents else 0) + top if found else 0
                put(out[0], i, j, shifted(get(m, i, j), -e))
    return OK


cdef int lend_units(Arena* arena, Matrix left, int* units, int* known) except -1 nogil:
    """Give each column without a known unit one that makes it just lead its first equation."""
    cdef int* done = integers(arena, left.rows)
    cdef Py_ssize_t i, j, _round
    cdef int top, e
    cdef bint anchored, progress = True, seed
    for _round in range(2 * left.rows):
        seed, progress = not progress, False
        for i in range(left.rows):
            if done[i]:
                continue
            top, anchored = 0, False
            for j in range(left.cols):
                if known[j] and high(left, i, j) != 0:
                    e = exponent_of(high(left, i, j)) - units[j]
                    top, anchored = max(top, e) if anchored else e, True
            if anchored or seed:
                done[i], progress, seed = True, True, False
                for j in range(left.cols):
                    if not known[j] and high(left, i, j) != 0:
                        units[j], known[j] = exponent_of(high(left, i, j)) - top - 2, True
        if seed:
            break
    return OK


cdef Py_ssize_t rank_of(Arena* arena, Matrix m) except -1 nogil:
    cdef Py_ssize_t count = min(m.rows, m.cols)
    if count <= 1:
        return largest(m) > 0
    cdef double* values = doubles(arena, count)
    singular_values(arena, m, values, NULL)
    return count_above(values, count, RANK_CUTOFF * values[0])


cdef Py_ssize_t next_pivot_row(Echelon* e, Py_ssize_t width, double* sizes) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double best = 0
    for i in range(e.table.rows):
        sizes[i] = 0
        if e.column_of[i] < 0:
            for j in range(width):
                if e.pivot_row[j] < 0:
                    sizes[i] = max(sizes[i], size_at(e.table, i, j))
            # Rows start at a size of 1, so the first that is left is usually good enough.
            if best == 0 and sizes[i] > PIVOT_THRESHOLD:
                return i
        best = max(best, sizes[i])
    for i in range(e.table.rows):
        if sizes[i] > PIVOT_THRESHOLD * best:
            return i
    return -1


cdef int exchange(
    Arena* arena, Echelon* e, Py_ssize_t k, Py_ssize_t width, double* terms, Matrix multiple
) except -1 nogil:
    """One Gauss-Jordan step on the largest entry of row k. `terms` tracks what was summed."""
    cdef Matrix table = e.table, row
    cdef Py_ssize_t i, j, column = -1, cols = table.cols
    cdef double size = -1
    for j in range(width):
        if e.pivot_row[j] < 0 and size_at(table, k, j) > size:
            column, size = j, size_at(table, k, j)
    cdef dd inverse = dd_inverse(get(table, k, column))
    put(table, k, column, dd_of(1))
    rescale(row_of(table, k), inverse)
    for j in range(cols):
        terms[k * cols + j] /= size
    for i in range(table.rows):
        size = size_at(table, i, column)
        if i == k or size == 0:
            continue
        put(multiple, 0, 0, get(table, i, column))
        put(table, i, column, dd_of(0))
        row = row_of(table, i)
        add_product(arena, row, -1, multiple, row_of(table, k))
        terms[i * cols + column] = 0
        dd_loops(variant).snap(&row, terms + i * cols, size, table.hi + k * cols, CANCELLED)
    e.column_of[k], e.pivot_row[column] = column, k
    e.rank += 1
    return OK


cdef int eliminate(
    Arena* arena, Echelon* e, Matrix m, Py_ssize_t width, Py_ssize_t rank, Py_ssize_t leading
) except -1 nogil:
    """Take up to `rank` pivots from the first `width` columns, first in the `leading` rows."""
    duplicate(arena, &e.table, m)
    e.column_of, e.pivot_row, e.rank = integers(arena, m.rows), integers(arena, m.cols), 0
    cdef void** mark = arena.top
    cdef double* terms = doubles(arena, m.rows * m.cols)
    cdef double* sizes = doubles(arena, m.rows)
    cdef Matrix multiple
    cdef Py_ssize_t i
    zeros(arena, &multiple, 1, 1)
    for i in range(m.rows * m.cols):
        terms[i] = math.fabs(e.table.hi[i])
    for i in range(m.rows):
        e.column_of[i] = -1
    for i in range(m.cols):
        e.pivot_row[i] = -1
    while e.rank < rank:
        e.table.rows = leading if e.rank < leading else m.rows
        i = next_pivot_row(e, width, sizes)
        e.table.rows = m.rows
        if i < 0:
            break
        exchange(arena, e, i, width, terms, multiple)
    rewind(arena, mark)
    return OK


cdef int reduce_equations(
    Arena* arena, Echelon* e, Matrix equations, const int* exponents, Py_ssize_t leading
) except -1 nogil:
    """The echelon form of [R r] in the units of the scaled columns of [X y].

    Rows are dependent only if they look so both in those units and in the user's own.
    """
    cdef Py_ssize_t q = equations.rows, p = equations.cols - 1
    cdef Matrix scaled, own
    scale_rows(arena, &scaled, equations, p, exponents)
    cdef Py_ssize_t rank = rank_of(arena, block(scaled, 0, 0, q, p))
    if rank < min(q, p):
        scale_rows(arena, &own, equations, p, NULL)
        rank = max(rank, rank_of(arena, block(own, 0, 0, q, p)))
    return eliminate(arena, e, scaled, p, max(rank, leading), leading)


cdef int solution_basis(Arena* arena, Matrix* basis, const Echelon* e) except -1 nogil:
    """One row for each column without a pivot: together they span the solutions of table v = 0."""
    cdef Py_ssize_t i = 0, j, k
    zeros(arena, basis, e.table.cols - e.rank, e.table.cols)
    for j in range(e.table.cols):
        if e.pivot_row[j] < 0:
            put(basis[0], i, j, dd_of(1))
            for k in range(e.table.rows):
                if e.column_of[k] >= 0:
                    put(basis[0], i, e.column_of[k], dd_neg(get(e.table, k, j)))
            i += 1
    return OK


cdef int row_basis(Arena* arena, Matrix* basis, Matrix m) except -1 nogil:
    """Independent rows recombined so that each has a 1 where the others have 0, and is short."""
    cdef Echelon e
    cdef Py_ssize_t i, j
    scale_rows(arena, basis, m, m.cols, NULL)
    eliminate(arena, &e, basis[0], m.cols, m.rows, 0)
    for i in range(m.rows):
        for j in range(m.cols):
            if e.pivot_row[j] >= 0:
                put(e.table, i, j, dd_of(e.pivot_row[j] == i))
    basis[0] = e.table
    return OK


cdef double slack(
    Matrix equations, Py_ssize_t i, const int* exponents, Matrix params
) noexcept nogil:
    """By how much rounding may have moved the right side of row i, in the units of the table."""
    cdef Py_ssize_t j, p = equations.cols - 1
    cdef double terms = 0, size = 0
    cdef int top = -9999
    for j in range(p):
        if high(equations, i, j) != 0:
            size = max(size, size_at(equations, i, j))
            terms += size_at(equations, i, j) * size_at(params, 0, j)
            top = max(top, exponent_of(high(equations, i, j)) - exponents[j])
    # A right side computed as R b carries the rounding of its terms. The cap keeps very large
    # coefficients from excusing a plain contradiction.
    terms = RANK_CUTOFF * size_at(equations, i, p) + min(ETA * terms, 1e-8 * size)
    return math.ldexp(terms, -top - exponents[p]) if size else 0


cdef bint find_conflict(
    const Echelon* e, Matrix equations, const int* exponents, Matrix params, int* involved
) noexcept nogil:
    """Mark the first set of rows whose right sides differ by more than rounding, if any."""
    cdef Py_ssize_t i, j, k, p = equations.cols - 1
    cdef double allowed
    for i in range(equations.rows):
        if e.column_of[i] >= 0 or high(e.table, i, p) == 0:
            continue
        allowed = slack(equations, i, exponents, params)
        for j in range(p):
            k = e.pivot_row[j]
            if k >= 0 and high(e.table, i, j) != 0:
                allowed += size_at(e.table, i, j) * slack(equations, k, exponents, params)
        if not size_at(e.table, i, p) <= allowed:
            for k in range(equations.rows):
                involved[k] = k == i or (
                    e.column_of[k] >= 0 and size_at(e.table, i, e.column_of[k]) > RANK_CUTOFF
                )
            return True
    return False


cdef tuple marked(const int* flags, Py_ssize_t count, int least):
    return tuple([i for i in range(count) if flags[i] >= least])


def examine_equations(equations, units, params, Py_ssize_t leading=0):
    """The independent rows of [R r], and a contradictory set of rows or ().

    `units` and `params` are a solution's. The `leading` rows are known to be independent.
    """
    cdef cnp.ndarray given = contiguous(equations), b = contiguous(params)
    cdef Arena arena = new_arena()
    cdef Matrix m, point
    cdef Echelon e
    cdef int* involved
    cdef int* exponents
    try:
        view(&arena, &m, given)
        view(&arena, &point, b)
        require(len(units) == m.cols == point.cols + 1 and 0 <= leading <= m.rows)
        involved, exponents = integers(&arena, m.rows), integers(&arena, m.cols)
        for j in range(m.cols):
            exponents[j] = units[j]
        with nogil:
            reduce_equations(&arena, &e, m, exponents, leading)
            find_conflict(&e, m, exponents, point, involved)
        return marked(e.column_of, m.rows, 0), marked(involved, m.rows, 1)
    finally:
        release(&arena)
