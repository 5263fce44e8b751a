# The least and the greatest value that the constraints allow a function, by the simplex method.
#
# All directions are flat. After the inequalities, the tableau has a column for each coefficient,
# whose slack is its value, and one for the function in hand. Each search starts where the last
# one ended.

from libc cimport math


cdef int feasible_tableau(Arena* arena, Tableau* t, Matrix equations, Matrix rows) except -1 nogil:
    """A tableau at some point where the constraints hold, as they are known to somewhere."""
    cdef Py_ssize_t j, m = rows.rows, p = rows.cols - 1
    cdef int* units = integers(arena, p + 1)
    cdef Matrix basis, columns, point
    cdef Echelon e
    reduce_equations(arena, &e, equations, units, 0)
    solution_basis(arena, &basis, &e)
    scale_rows(arena, &point, rows, p, NULL)
    zeros(arena, &columns, m + p + 1, p + 1)
    assign(block(columns, 0, 0, m, p + 1), point)
    for j in range(p):
        put(columns, m + j, j, dd_of(1))
    fill_tableau(
        arena, t, columns, units,
        block(basis, 0, 0, basis.rows - 1, p), block(basis, 0, 0, 0, p), False,
    )
    for j in range(m + p):
        put(t.slack, 0, j, dd_neg(dot(row_of(columns, j), row_of(basis, basis.rows - 1))))
        t.tolerance[j] = 0 if j < m else math.INFINITY
    cdef int status = search(arena, t)
    while status == STUCK:
        excuse(t)
        status = search(arena, t)
    return check_search(status)


cdef void apply_function(
    Tableau* t, Matrix m, Matrix g, Py_ssize_t first, double noise
) noexcept nogil:
    """Put in the last column of m the combination g of those from `first` on, or 0 for noise."""
    cdef Py_ssize_t i, j, count = 0
    cdef double terms
    cdef dd value, part
    for j in range(g.cols):
        if high(g, 0, j):
            t.weighted[count] = j
            count += 1
    for i in range(m.rows):
        value, terms = dd_of(0), 0
        for j in t.weighted[:count]:
            part = multiplied(t, get(m, i, first + j), get(g, 0, j))
            value, terms = dd_add(value, part), terms + math.fabs(part.hi)
        put(m, i, m.cols - 1, value if math.fabs(value.hi) > noise * terms else dd_of(0))


cdef Py_ssize_t first_in_the_way(
    const Tableau* t, Py_ssize_t m, double sense, dd* distance
) noexcept nogil:
    """Which of m inequalities stops a move along the first free direction, in this sense, or -1."""
    cdef Py_ssize_t j, first = -1, row = t.rows[t.count]
    cdef dd room
    for j in range(m):
        if sense * high(t.table, row, j) < 0:
            room = get(t.slack, 0, j) if high(t.slack, 0, j) > 0 else dd_of(0)
            room = dd_neg(divided(t, room, get(t.table, row, j)))
            if first < 0 or sense * dd_add(room, dd_neg(distance[0])).hi < 0:
                first, distance[0] = j, room
    return first


cdef Py_ssize_t worth_leaving(const Tableau* t, double sense, bint stalled) noexcept nogil:
    """The place of an active inequality that holds the function back, or -1.

    Once stalled it is the one that comes first, which prevents cycling (Bland 1977).
    """
    cdef Py_ssize_t k, best = -1
    cdef double gain, most = 0
    for k in range(t.count):
        gain = sense * high(t.weights, 0, t.active[k])
        if gain > 0 and (best < 0 or (t.active[k] < t.active[best] if stalled else gain > most)):
            best, most = k, gain
    return best


cdef int extreme(
    Arena* arena, Tableau* t, Matrix function, double sense, double enough, double* value
) except -1 nogil:
    """The greatest g'b - c for the row [g c] if `sense` is 1, and the least if it is -1.

    It is given as infinite as soon as it is known to pass `enough`, or if that is NaN.
    """
    cdef Py_ssize_t i, p = function.cols - 1, last = t.table.cols - 1, m = last - p, idle = 0
    cdef dd pivot, distance = dd_of(0)
    apply_function(t, t.table, block(function, 0, 0, 1, p), m, FLAT_NOISE)
    while idle < t.steps_left:
        poll(arena, <double>t.table.rows * t.table.cols)
        put(t.slack, 0, last, dd_of(-1))
        apply_function(t, t.slack, function, m, DD_NOISE)
        value[0] = high(t.slack, 0, last)
        if not sense * value[0] <= sense * enough:
            value[0] = sense * math.INFINITY
            return OK
        pivot = isolate(t, last)
        if pivot.hi == 0:
            express(t, last)
            i = worth_leaving(t, sense, idle > t.count)
            if i < 0:
                return OK
            deactivate(t, i)
            idle += 1
            continue
        i = first_in_the_way(t, m, math.copysign(1, sense * pivot.hi), &distance)
        if i < 0:
            value[0] = sense * math.INFINITY
            return OK
        idle = 0 if distance.hi else idle
        advance(t, distance)
        isolate(t, i)
        activate(t, i)
    return check_search(NO_CONVERGENCE)


def function_ranges(equations, inequalities, functions, limits=None):
    """Two rows: the least and the greatest g'b - c, for each [g c], under R b = r and A b >= a.

    `limits` has a lower and an upper one for each function. An extreme that lies beyond its limit
    comes back as infinite, which saves most of the search.
    """
    if limits is None:
        limits = [[-math.INFINITY, math.INFINITY]] * len(functions)
    cdef cnp.ndarray known = contiguous(equations), given = contiguous(inequalities)
    cdef cnp.ndarray wanted = contiguous(functions), ranges = new_array(2, 2, len(wanted))
    cdef cnp.ndarray stops = contiguous(limits)
    cdef Arena arena = new_arena()
    cdef Matrix fixed, rows, g, enough
    cdef Tableau t
    cdef Py_ssize_t i, side
    cdef double* out = data(ranges)
    try:
        view(&arena, &fixed, known)
        view(&arena, &rows, given)
        view(&arena, &g, wanted)
        view(&arena, &enough, stops)
        require(0 < fixed.cols == rows.cols == g.cols)
        require(enough.rows == g.rows and enough.cols == 2)
        with nogil:
            feasible_tableau(&arena, &t, fixed, rows)
            for side in range(2):
                for i in range(g.rows):
                    extreme(
                        &arena, &t, row_of(g, i), 2 * side - 1, high(enough, i, side),
                        out + side * g.rows + i,
                    )
        return ranges + 0.0
    finally:
        release(&arena)
