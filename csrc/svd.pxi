# The singular value decomposition of Golub and Kahan (1965) and Businger and Golub (1969).

from libc.float cimport DBL_MIN
from libc.math cimport fabs
from libc.stdint cimport uint64_t, uintptr_t

include "svd_workspace.pxi"
include "svd_reflections.pxi"
include "svd_rotations.pxi"

cdef enum:
    # Every problem of the size allowed in 1972 is solved here.
    ALWAYS_OWN_ORDER = 100
    # Otherwise LAPACK catches up at about as many elements as a square of this order has.
    CROSSOVER_WITH_VECTORS = 200
    CROSSOVER_FOR_VALUES = 400

TOLERANCES = (ETA, TOL, RANK_CUTOFF)
SVD_CROSSOVERS = (CROSSOVER_FOR_VALUES, CROSSOVER_WITH_VECTORS)


cdef int singular_value_decomposition(
    const double* a, Py_ssize_t m, Py_ssize_t n, double* s, double* u, double* vt
) except -1 nogil:
    """a = u diag(s) vt with k = min(m, n) >= 1, all row-major and contiguous.

    a is m x n, finite and left alone; s (k) descends; u (m x k) and vt (k x n) may each be NULL.
    """
    cdef Py_ssize_t order = CROSSOVER_WITH_VECTORS if u or vt else CROSSOVER_FOR_VALUES
    if min(m, n) <= ALWAYS_OWN_ORDER or m * n <= order * order:
        return golub_kahan_svd(a, m, n, s, u, vt)
    return lapack_svd(a, m, n, s, u, vt)


cdef int golub_kahan_svd(
    const double* a, Py_ssize_t m, Py_ssize_t n, double* s, double* u, double* vt
) except -1 nogil:
    cdef Py_ssize_t k = min(m, n), line = padded_length(k)
    cdef Py_ssize_t u_size = side_size(k, m, u != NULL), v_size = side_size(k, n, vt != NULL)
    cdef void* memory = malloc((CLM_PAD + u_size + v_size + 3 * line) * sizeof(double))
    if memory == NULL:
        with gil:
            raise MemoryError(f"no memory for the SVD of a {m} x {n} matrix")
    cdef double* d = <double*>((<uintptr_t>memory | (CLM_PAD * sizeof(double) - 1)) + 1)
    cdef double* e = d + line
    cdef Py_ssize_t* ranking = <Py_ssize_t*>(e + line)
    cdef Side u_side, v_side
    lay_out_side(&u_side, d + 3 * line, k, m, u != NULL)
    lay_out_side(&v_side, d + 3 * line + u_size, k, n, vt != NULL)
    cdef Side* left = &u_side if m > n else &v_side
    cdef Side* right = &v_side if m > n else &u_side

    load_columns(left, a, m, n)
    cdef double unit = scale_to_unity(left)
    bidiagonalize(left, right, d, e)
    cdef Status status = diagonalize(left, right, d, e)
    sort_singular_values(d, k, unit, s, ranking)
    if u != NULL:
        undo_reflections(&u_side, right == &u_side)
        store_u(&u_side, ranking, d, u)
    if vt != NULL:
        undo_reflections(&v_side, right == &v_side)
        store_vt(&v_side, ranking, vt)
    free(memory)
    return status


cdef inline void load_columns(
    Side* left, const double* a, Py_ssize_t m, Py_ssize_t n
) noexcept nogil:
    """Copy the columns of a, or of its transpose if that is as tall."""
    cdef Py_ssize_t i, j
    if m > n:
        for i in range(m):
            for j in range(n):
                left.reflectors[j * left.stride + i] = a[i * n + j]
    else:
        for i in range(m):
            memcpy(left.reflectors + i * left.stride, a + i * n, n * sizeof(double))


cdef double scale_to_unity(Side* left) noexcept nogil:
    """Divide by the power of two that puts the largest magnitude in [1, 2), and return it."""
    cdef Py_ssize_t size = left.order * left.stride
    cdef double largest = left.loops.largest(left.reflectors, size), unit = max(largest, DBL_MIN)
    cdef uint64_t bits
    memcpy(&bits, &unit, sizeof(double))
    bits = bits >> 52 << 52
    memcpy(&unit, &bits, sizeof(double))
    left.loops.scale(left.reflectors, size, 1 / unit)
    # The reciprocal of a subnormal number overflows, so that takes two steps.
    return unit * scale_to_unity(left) if 0 < largest < DBL_MIN else unit


cdef inline void sort_singular_values(
    const double* d, Py_ssize_t k, double unit, double* s, Py_ssize_t* ranking
) noexcept nogil:
    """s[j] = unit |d[ranking[j]]| descends. By insertion, as QR leaves d nearly in order."""
    cdef Py_ssize_t i, j
    cdef double value
    for i in range(k):
        j, value = i, unit * fabs(d[i])
        while j > 0 and s[j - 1] < value:
            s[j], ranking[j] = s[j - 1], ranking[j - 1]
            j -= 1
        s[j], ranking[j] = value, i


cdef void store_u(Side* side, const Py_ssize_t* ranking, const double* d, double* u) noexcept nogil:
    """The columns of u also take over the signs of d."""
    cdef Py_ssize_t i, j, k = side.order
    for j in range(k):
        if d[j] < 0:
            side.loops.scale(side.vectors + j * side.stride, side.length, -1)
    for i in range(side.length):
        for j in range(k):
            u[i * k + j] = side.vectors[ranking[j] * side.stride + i]


cdef void store_vt(Side* side, const Py_ssize_t* ranking, double* vt) noexcept nogil:
    cdef Py_ssize_t j, n = side.length
    for j in range(side.order):
        memcpy(vt + j * n, side.vectors + ranking[j] * side.stride, n * sizeof(double))


cdef int lapack_svd(
    const double* a, Py_ssize_t m, Py_ssize_t n, double* s, double* u, double* vt
) except -1 with gil:
    """dgesdd, by way of NumPy, which ties this module to no LAPACK's binary interface."""
    cdef Py_ssize_t k = min(m, n)
    matrix = cnp.PyArray_SimpleNewFromData(2, [m, n], cnp.NPY_DOUBLE, <void*>a)
    try:
        if u == NULL and vt == NULL:
            values = np.linalg.svd(matrix, compute_uv=False)
        else:
            left, values, right = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        return NO_CONVERGENCE
    memcpy(s, data(values), k * sizeof(double))
    if u != NULL:
        memcpy(u, data(np.ascontiguousarray(left)), m * k * sizeof(double))
    if vt != NULL:
        memcpy(vt, data(np.ascontiguousarray(right)), k * n * sizeof(double))
    return OK


cdef inline bint all_elements_finite(const double* x, Py_ssize_t size) noexcept nogil:
    """Adding 1 to an exponent of all ones carries into the sign. In this form it vectorises."""
    cdef uint64_t bits, carries = 0
    cdef Py_ssize_t i
    for i in range(size):
        memcpy(&bits, x + i, sizeof(double))
        carries |= (bits << 1 >> 1) + (<uint64_t>1 << 52)
    return carries >> 63 == 0


def svd(a, bint want_u=True, bint want_vt=True, bint hand_over=True):
    """The thin SVD (u, s, vt) of a matrix of doubles, with None for a factor that is not wanted.

    Raises FloatingPointError for an element that is not finite, and ArithmeticError if the
    iteration fails. Without `hand_over`, LAPACK is not called at any size.
    """
    cdef cnp.ndarray matrix = cnp.PyArray_FROMANY(a, cnp.NPY_DOUBLE, 2, 2, cnp.NPY_ARRAY_IN_ARRAY)
    cdef cnp.npy_intp m = matrix.shape[0], n = matrix.shape[1], k = min(m, n)
    cdef const double* elements = data(matrix)
    if not all_elements_finite(elements, m * n):
        raise FloatingPointError("the matrix is not finite")
    u = cnp.PyArray_EMPTY(2, [m, k], cnp.NPY_DOUBLE, 0) if want_u else None
    s = cnp.PyArray_EMPTY(1, &k, cnp.NPY_DOUBLE, 0)
    vt = cnp.PyArray_EMPTY(2, [k, n], cnp.NPY_DOUBLE, 0) if want_vt else None
    cdef double* u_data = data(u) if want_u else NULL
    cdef double* s_data = data(s)
    cdef double* vt_data = data(vt) if want_vt else NULL
    cdef int status = OK
    with nogil:
        if k > 0 and hand_over:
            status = singular_value_decomposition(elements, m, n, s_data, u_data, vt_data)
        elif k > 0:
            status = golub_kahan_svd(elements, m, n, s_data, u_data, vt_data)
    if status != OK:
        raise ArithmeticError("the singular value decomposition did not converge")
    return u, s, vt
