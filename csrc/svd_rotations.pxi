# Golub and Kahan's implicitly shifted QR iteration on a bidiagonal matrix of norm near 1.

from libc.math cimport copysign, fabs, sqrt

cdef enum:
    # About two are needed.
    MOST_SWEEPS_PER_VALUE = 30


cdef inline void apply_sweeps(Side* side) noexcept nogil:
    if side.pending:
        side.loops.rotate(side.vectors, side.stride, side.order, side.sweeps, side.pending)
        side.pending = 0


cdef inline Rotation* record_sweep(Side* side, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    """Where to write the rotations of the next sweep; NULL if nobody needs them."""
    if side.vectors == NULL:
        return NULL
    if side.pending == SWEEPS_PER_BATCH:
        apply_sweeps(side)
    cdef Sweep* sweep = &side.sweeps[side.pending]
    side.pending += 1
    sweep.first, sweep.last = first, last
    return sweep.rotations


cdef inline double wilkinson_shift(
    const double* d, const double* e, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    """The eigenvalue of the trailing 2 x 2 block of B'B that is nearer to its last element."""
    cdef double above = e[last - 2] if last - 1 > first else 0
    cdef double upper = d[last - 1] * d[last - 1] + above * above
    cdef double lower = d[last] * d[last] + e[last - 1] * e[last - 1]
    cdef double coupling = (d[last - 1] * e[last - 1]) * (d[last - 1] * e[last - 1])
    cdef double gap = 0.5 * (upper - lower)
    return lower - coupling / (gap + copysign(sqrt(gap * gap + coupling), gap))


cdef inline void qr_sweep(
    double* d, double* e, Py_ssize_t first, Py_ssize_t last, Rotation* left, Rotation* right
) noexcept nogil:
    """Chase the bulge down the block first..last.

    In step i a rotation from the right along (f, g) acts on the rows (x, y) and (0, d[i + 1]),
    giving (p, p2) and (q, q2); one from the left along (p, q) follows. Time goes in waiting for
    roots and quotients, so those four are left multiplied by |(f, g)|: then neither rotation
    waits for the other.
    """
    cdef double x = d[first], y = e[first]
    cdef double f = x * x - wilkinson_shift(d, e, first, last), g = x * y
    cdef double p, q, p2, q2, fg_square, pq_square, fg_norm, pq_norm, over_fg, over_pq
    cdef Py_ssize_t i
    for i in range(first, last):
        # A vanishing pair has no direction. Giving it one changes the matrix by sqrt(TOL).
        fg_square = f * f + g * g
        if fg_square < TOL:
            f, g, fg_square = sqrt(TOL), 0, TOL
        p, p2, q, q2 = f * x + g * y, f * y - g * x, g * d[i + 1], f * d[i + 1]
        pq_square = p * p + q * q
        if pq_square < TOL * TOL:
            p, q, pq_square = TOL, 0, TOL * TOL
        fg_norm, pq_norm = sqrt(fg_square), sqrt(pq_square)
        over_fg, over_pq = fg_norm * (1 / fg_square), pq_norm * (1 / pq_square)
        if right != NULL:
            right[i] = Rotation(f * over_fg, g * over_fg)
        if left != NULL:
            left[i] = Rotation(p * over_pq, q * over_pq)
        if i > first:
            e[i - 1] = fg_norm
        d[i] = pq_norm * over_fg
        f, g = (p * p2 + q * q2) * over_fg * over_pq, q * e[i + 1] * over_pq
        x, y = (p * q2 - q * p2) * over_fg * over_pq, p * e[i + 1] * over_pq
    e[last - 1], d[last] = f, x


cdef void clear_row(
    double* d, double* e, Py_ssize_t row, Py_ssize_t last, double negligible, Side* left
) noexcept nogil:
    """Split the matrix at a negligible d[row], by rotating e[row] into the rows below."""
    cdef double norm, stray = e[row]
    cdef Rotation rotation
    cdef Sweep single = Sweep(0, 1, &rotation)
    cdef Py_ssize_t i
    d[row] = e[row] = 0
    apply_sweeps(left)
    for i in range(row + 1, last + 1):
        if fabs(stray) <= negligible:
            break
        norm = sqrt(d[i] * d[i] + stray * stray)
        rotation = Rotation(d[i] / norm, -stray / norm)
        d[i], e[i], stray = norm, rotation.c * e[i], rotation.s * e[i]
        if left.vectors != NULL:
            left.loops.rotate(
                left.vectors + row * left.stride, (i - row) * left.stride, left.order, &single, 1
            )


cdef Status diagonalize(Side* left, Side* right, double* d, double* e) noexcept nogil:
    """Drive e to zero, which leaves the singular values in d, with signs and in no order."""
    cdef Py_ssize_t first, k, last = left.order - 1
    cdef Py_ssize_t sweeps_left = MOST_SWEEPS_PER_VALUE * left.order
    cdef double negligible = fabs(d[0])
    for k in range(last):
        negligible = max(negligible, fabs(d[k + 1]) + fabs(e[k]))
    negligible *= ETA
    while last > 0:
        first = last
        while first > 0 and fabs(e[first - 1]) > negligible and fabs(d[first - 1]) > negligible:
            first -= 1
        if first > 0:
            if fabs(e[first - 1]) > negligible:
                clear_row(d, e, first - 1, last, negligible, left)
            e[first - 1] = 0
        if first == last:
            last -= 1
        elif sweeps_left == 0:
            return NO_CONVERGENCE
        else:
            sweeps_left -= 1
            qr_sweep(
                d, e, first, last, record_sweep(left, first, last), record_sweep(right, first, last)
            )
    apply_sweeps(left)
    apply_sweeps(right)
    return OK
