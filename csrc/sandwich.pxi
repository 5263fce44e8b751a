# The robust standard errors of one group, from a second pass over its rows.

from libc cimport math
from libc.stdint cimport int64_t, uint64_t

cdef enum:
    SCORE_ROWS = 64

# These follow the p standard errors in a group's row of results.
cdef enum:
    TOP_LEVERAGE, CLUSTERS, SANDWICH_FIGURES

# The labels and counts are those of the rows of all the groups, and may be NULL.
cdef struct Sandwich:
    double power  # of 1 - leverage, which divides each residual
    Py_ssize_t lags  # of Newey and West
    Py_ssize_t terms, rows  # each term has its own labels, and is a sandwich of its own
    const int64_t* labels
    const double* counts
    double* results

# The sum of the scores for each label, which is found by hashing.
cdef struct Clusters:
    Py_ssize_t count, slots
    int* numbers  # of the cluster in each slot, from 1
    int64_t* labels
    double* totals


cdef list see_sandwich(Sandwich* kind, given, const Rows* rows, Py_ssize_t groups):
    """Point `kind` at None or at (power, lags, labels, counts, results), which the list keeps.

    `results` is zero, and gets a row for each group and term: the standard errors without a
    small-sample factor, the greatest leverage, and the number of clusters.
    """
    kind.labels, kind.counts, kind.results = NULL, NULL, NULL
    if given is None:
        return []
    kind.power, kind.lags, labels, counts, results = given
    kind.terms, kind.rows = 1 if labels is None else len(labels), rows.rows
    require(contiguous(results) is results and (not kind.lags or labels is None is counts))
    require(np.shape(results) == (groups, kind.terms, rows.cols + SANDWICH_FIGURES))
    kind.results = data(results)
    if labels is not None:
        labels = np.ascontiguousarray(labels, np.int64)
        require(np.shape(labels) == (kind.terms, rows.rows))
        kind.labels = <int64_t*>data(labels)
    if counts is not None:
        counts = contiguous(counts)
        require(np.shape(counts) == (rows.rows,))
        kind.counts = data(counts)
    return [labels, counts]


cdef int new_clusters(Arena* arena, Clusters* c, Py_ssize_t rows, Py_ssize_t rank) except -1 nogil:
    c.count, c.slots = 0, 2 * rows + 1
    c.numbers = integers(arena, c.slots)
    c.labels = <int64_t*>take(arena, rows, sizeof(int64_t), False)
    c.totals = doubles(arena, rows * rank)
    return OK


cdef Py_ssize_t cluster_of(Clusters* c, int64_t label) noexcept nogil:
    cdef Py_ssize_t slot = (<uint64_t>label * 0x9E3779B97F4A7C15ULL >> 16) % <uint64_t>c.slots
    while c.numbers[slot] and c.labels[c.numbers[slot] - 1] != label:
        slot = (slot + 1) % c.slots
    if not c.numbers[slot]:
        c.labels[c.count] = label
        c.count += 1
        c.numbers[slot] = <int>c.count
    return c.numbers[slot] - 1


cdef int whiten_rows(
    Arena* arena, const Answer* a, const Rows* rows, Matrix* whitened, double* residuals
) except -1 nogil:
    """A whitened column and a residual for each row, both without its weight."""
    cdef Py_ssize_t i, j
    cdef Matrix columns, fitted
    zeros(arena, &columns, rows.cols, rows.rows)
    for i in range(rows.rows):
        for j in range(rows.cols):
            put(columns, j, i, dd_of(rows.x[i * rows.x_down + j * rows.x_across]))
    product(arena, whitened, a.root, columns)
    product(arena, &fitted, a.params, columns)
    for i in range(rows.rows):
        residuals[i] = dd_add(dd_of(rows.y[i * rows.y_down]), dd_neg(get(fitted, 0, i))).hi
    return OK


cdef void add_squares(
    double* squares, Matrix root, const double* spread, const double* score, double* work
) noexcept nogil:
    """Add the square of what a score moves each coefficient by, in units of its `spread`."""
    cdef Py_ssize_t j, k
    for j in range(root.cols):
        work[j] = 0
    for k in range(root.rows):
        for j in range(root.cols):
            work[j] += high(root, k, j) * score[k]
    for j in range(root.cols):
        if spread[j]:
            work[j] /= spread[j]
            squares[j] += work[j] * work[j]


cdef void add_windows(
    double* squares, Matrix root, const double* spread, Matrix totals, Py_ssize_t lags, double* work
) noexcept nogil:
    """Add the moving sums of lags + 1 scores (see inference/lags.py), from their running totals."""
    cdef Py_ssize_t i, k, count = totals.rows - 1
    cdef double scale = 1 / math.sqrt(lags + 1.0)
    for i in range(count + lags if lags < count else 0):
        for k in range(root.rows):
            work[k] = high(totals, min(i + 1, count), k) - high(totals, max(i - lags, 0), k)
            work[k] *= scale
        add_squares(squares, root, spread, work, work + root.rows)


cdef int robust_errors(
    Arena* arena,
    const Answer* a,
    const Rows* rows,
    Py_ssize_t first,
    const double* spread,
    const Sandwich* kind,
    Py_ssize_t g,
    Py_ssize_t term,
) except -1 nogil:
    """Fill the results of one term for group g, whose rows start at row `first` of them all."""
    cdef Py_ssize_t i, k, at, p = rows.cols, rank = a.root.rows
    cdef double weight, count, leverage, size, norm = math.ldexp(math.sqrt(a.sse), a.sse_unit)
    cdef double[SCORE_ROWS] residuals
    cdef double* score = doubles(arena, rank + p)
    cdef double* out = kind.results + (g * kind.terms + term) * (p + SANDWICH_FIGURES)
    cdef double* total
    cdef Clusters clusters
    cdef Matrix whitened, running
    cdef Rows part
    new_clusters(arena, &clusters, rows.rows if kind.labels else 0, rank)
    zeros(arena, &running, rows.rows + 1 if kind.lags else 1, rank)
    running.rows = 1
    cdef void** mark = arena.top
    for at in range(rows.rows):
        i = at % SCORE_ROWS
        if i == 0:
            rewind(arena, mark)
            part = some_rows(rows[0], at, SCORE_ROWS)
            whiten_rows(arena, a, &part, &whitened, residuals)
        weight = rows.weights[at * rows.weights_down] if rows.weights else 1
        if weight == 0:
            continue
        count = kind.counts[first + at] if kind.counts else 1
        weight, leverage = math.sqrt(weight / count), 0
        for k in range(rank):
            score[k] = high(whitened, k, i) * weight
            leverage += score[k] * score[k]
        out[p + TOP_LEVERAGE] = max(out[p + TOP_LEVERAGE], leverage)
        size = residuals[i] * weight / norm
        if kind.labels:
            k = cluster_of(&clusters, kind.labels[term * kind.rows + first + at])
            total = clusters.totals + rank * k
            for k in range(rank):
                total[k] += score[k] * size * count
        elif kind.lags:
            total, running.rows = running.hi + running.rows * rank, running.rows + 1
            for k in range(rank):
                total[k] = total[k - rank] + score[k] * size
        else:
            size *= math.sqrt(count) / math.pow(1 - leverage, kind.power)
            for k in range(rank):
                score[k] *= size
            add_squares(out, a.root, spread, score, score + rank)
    for i in range(clusters.count):
        add_squares(out, a.root, spread, clusters.totals + rank * i, score + rank)
    add_windows(out, a.root, spread, running, kind.lags, score)
    for k in range(p):
        out[k] = math.sqrt(out[k]) * spread[k] * norm
    out[p + CLUSTERS] = clusters.count
    return OK
