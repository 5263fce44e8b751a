# Householder's reduction to bidiagonal form, and the way back.

from libc.math cimport copysign, sqrt

cdef enum:
    # Doubles that stay in the first-level cache while reflectors stream past them.
    CACHED_DOUBLES = 2048


cdef inline double make_reflector(Side* side, Py_ssize_t k, Py_ssize_t head) noexcept nogil:
    """Turn column k into the reflector that clears it below `head`. Return what stays there."""
    cdef double* v = side.reflectors + k * side.stride
    cdef double leading = v[head]
    if head == side.length - 1:
        return leading
    cdef double tail = side.loops.isolate_tail(v, head, side.length)
    if tail <= TOL:
        return leading
    cdef double norm = copysign(sqrt(leading * leading + tail), leading)
    v[head] = leading + norm
    side.weights[k] = 1 / (norm * v[head])
    return -norm


cdef void bidiagonalize(Side* left, Side* right, double* d, double* e) noexcept nogil:
    """Reduce the matrix in left.reflectors to diagonal d and superdiagonal e, with a last e of 0.

    The rows above k are finished with, so step k may overwrite them.
    """
    cdef Py_ssize_t j, k, m = left.length, n = left.order, stride = left.stride
    cdef double* column
    cdef double* row
    for k in range(n - 1):
        column = left.reflectors + k * stride
        d[k] = make_reflector(left, k, k)
        if left.weights[k] != 0:
            left.loops.reflect_columns(
                column + stride, stride, n - k - 1, k, m, column, left.weights[k]
            )
        row = right.reflectors + k * right.stride
        for j in range(k + 1, n):
            row[j] = left.reflectors[j * stride + k]
        e[k] = make_reflector(right, k, k + 1)
        if right.weights[k] != 0:
            left.loops.reflect_rows(
                column + stride, stride, n - k - 1, k + 1, m, row + k + 1, right.weights[k]
            )
    d[n - 1] = make_reflector(left, n - 1, n - 1)
    e[n - 1] = 0


cdef void undo_reflections(Side* side, Py_ssize_t first_head) noexcept nogil:
    """Take the singular vectors of the bidiagonal matrix to those of the original."""
    cdef Py_ssize_t k, count, start = 0, stride = side.stride
    cdef Py_ssize_t block = 4 * max(2, CACHED_DOUBLES // (4 * stride))
    cdef double* columns
    # The second reflector of a pair is read from where the first begins.
    for k in range(1, side.order, 2):
        memset(side.reflectors + k * stride, 0, (first_head + k) * sizeof(double))
    while start < side.order:
        columns, count = side.vectors + start * stride, min(block, side.order - start)
        k = side.order - 1
        if side.order % 2 and side.weights[k] != 0:
            side.loops.reflect_columns(
                columns, stride, count, first_head + k, side.length,
                side.reflectors + k * stride, side.weights[k],
            )
        for k in range(side.order // 2 * 2 - 2, -1, -2):
            if side.weights[k] != 0 or side.weights[k + 1] != 0:
                side.loops.reflect_columns_twice(
                    columns, stride, count, first_head + k, side.length,
                    side.reflectors + k * stride, side.weights + k,
                )
        start += block
