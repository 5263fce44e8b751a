# One model for each run of rows, without a return to Python in between.

from libc cimport math

include "sandwich.pxi"

cdef enum:
    RANK, SSE, SSE_DOUBT, KEPT, DROPPED, SOLVED, FIGURES

# The results, with a row for each group, and the inequalities that the last three are under.
cdef struct Tables:
    double* params
    double* spread
    signed char* kinds
    double* figures
    double* bounded_params
    double* bounded_figures
    signed char* binding
    Matrix inequalities
    Sandwich sandwich


cdef bint needs_no_scaling(Matrix gram, const Rows* rows) noexcept nogil:
    cdef Py_ssize_t i, j
    for j in range(gram.cols):
        if high(gram, j, j) == 0:
            for i in range(rows.rows):
                if rows.weights and rows.weights[i * rows.weights_down] == 0:
                    continue
                if j == rows.cols:
                    if rows.y[i * rows.y_down] != 0:
                        return False
                elif rows.x[i * rows.x_down + j * rows.x_across] != 0:
                    return False
        elif not is_safe(high(gram, j, j)):
            return False
    return True


cdef void record(
    const Answer* a, const Problem* problem, double* params, double* figures
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(a.params.cols):
        params[j] = high(a.params, 0, j) + 0.0
    figures[RANK], figures[KEPT], figures[DROPPED] = a.root.rows, a.kept, a.dropped
    figures[SSE] = math.ldexp(max(a.sse, 0), 2 * a.sse_unit)
    figures[SSE_DOUBT], figures[SOLVED] = relative_doubt(a, problem), 1


cdef int solve_group(
    Arena* arena,
    Problem* problem,
    const Rows* rows,
    Py_ssize_t first,
    double* scratch,
    Tables* out,
    Py_ssize_t g,
) except -1 nogil:
    cdef Py_ssize_t i, p = rows.cols, m = out.inequalities.rows
    cdef Matrix sums
    cdef Answer a
    cdef Bounded b
    zeros(arena, &sums, p + EXTRA_COLUMNS, p + EXTRA_COLUMNS)
    sum_loops(variant).accumulate(&sums, rows, scratch)
    poll(arena, <double>rows.rows * p * p)
    problem.gram = block(sums, 0, 0, p + 1, p + 1)
    mirror_lower(problem.gram)
    if not needs_no_scaling(problem.gram, rows) or solve_problem(arena, &a, problem) != OK:
        return OK
    record(&a, problem, out.params + g * p, out.figures + g * FIGURES)
    describe_coefficients(&a, out.spread + g * p, out.kinds + g * p)
    for i in range(out.sandwich.terms if out.sandwich.results and a.sse > 0 else 0):
        robust_errors(arena, &a, rows, first, out.spread + g * p, &out.sandwich, g, i)
    if m and solve_bounded(arena, &b, problem, &a, out.inequalities) == OK:
        record(&b.answer, problem, out.bounded_params + g * p, out.bounded_figures + g * FIGURES)
        for i in range(m):
            out.binding[g * m + i] = b.chosen[i]
    return OK


def solve_groups(X, y, weights, bounds, equations, cutoff=None, inequalities=None, sandwich=None):
    """Solve for the rows between each pair of neighbouring `bounds`, under its own [R r].

    Returns params, spread and kinds, as in a Solution with a row for each group, and the columns
    rank, sse, sse_doubt, kept, dropped and solved. The last is 0 for a group whose constraints
    contradict each other or whose columns need scaling. With the rows [A a] of `inequalities`
    there follow the params and the same columns under A b >= a, and flags on the rows that bind.
    `sandwich` asks for robust standard errors too, as `see_sandwich` describes.
    """
    cdef Rows rows, part
    cdef list _alive = see_rows(&rows, X, y, weights)
    cdef cnp.ndarray edges = np.ascontiguousarray(bounds, np.intp), stack = contiguous(equations)
    cdef Py_ssize_t g, count = len(edges) - 1, p = rows.cols, q = np.shape(stack)[1]
    if inequalities is None:
        inequalities = np.empty((0, p + 1))
    cdef cnp.ndarray given = contiguous(inequalities)
    cdef Py_ssize_t m = len(given)
    require(np.shape(stack) == (count, q, p + 1) and (np.diff(edges) >= 0).all())
    require(edges[0] >= 0 and edges[count] <= rows.rows and np.shape(given) == (m, p + 1))
    cdef tuple arrays = (
        new_array(2, count, p),
        new_array(2, count, p),
        new_array(2, count, p, 0, cnp.NPY_INT8),
        new_array(2, count, FIGURES),
        new_array(2, count if m else 0, p),
        new_array(2, count if m else 0, FIGURES),
        new_array(2, count, m, 0, cnp.NPY_BOOL),
    )
    cdef Tables out
    out.params, out.spread, out.figures = data(arrays[0]), data(arrays[1]), data(arrays[3])
    out.bounded_params, out.bounded_figures = data(arrays[4]), data(arrays[5])
    out.kinds, out.binding = <signed char*>data(arrays[2]), <signed char*>data(arrays[6])
    cdef list _also_alive = see_sandwich(&out.sandwich, sandwich, &rows, count)
    cdef const Py_ssize_t* edge = <Py_ssize_t*>data(edges)
    cdef double* first_equations = data(stack)
    cdef double* scratch
    cdef void** mark
    cdef Arena arena = new_arena(400.0 * (p + 40) * (p + q + m + 40))
    cdef Problem problem
    set_precision(&problem, False, cutoff)
    try:
        view(&arena, &out.inequalities, given)
        with nogil:
            scratch = doubles(&arena, scratch_size(p))
            problem.exponents = integers(&arena, p + 1)
            zeros(&arena, &problem.equations, q, p + 1)
            mark = arena.top
            for g in range(count):
                problem.equations.hi = first_equations + g * q * (p + 1)
                part = some_rows(rows, edge[g], edge[g + 1] - edge[g])
                solve_group(&arena, &problem, &part, edge[g], scratch, &out, g)
                rewind(&arena, mark)
        return arrays if m else arrays[:4]
    finally:
        release(&arena)
