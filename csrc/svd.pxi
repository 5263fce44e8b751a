# The singular value decomposition.


cdef int singular_value_decomposition(
    const double* a, Py_ssize_t m, Py_ssize_t n, double* s, double* u, double* vt
) except -1 nogil:
    """a = u diag(s) vt with k = min(m, n) >= 1, all row-major and contiguous.

    a is m x n, finite and left alone; s (k) descends; u (m x k) and vt (k x n) may each be NULL.
    """
    cdef Py_ssize_t k = min(m, n)
    with gil:
        copy = np.empty((m, n))
        memcpy(data(copy), a, m * n * sizeof(double))
        if u == NULL and vt == NULL:
            values = np.linalg.svd(copy, compute_uv=False)
        else:
            left, values, right = np.linalg.svd(copy, full_matrices=False)
            if u != NULL:
                memcpy(u, data(left), m * k * sizeof(double))
            if vt != NULL:
                memcpy(vt, data(right), k * n * sizeof(double))
        memcpy(s, data(values), k * sizeof(double))
    return OK
