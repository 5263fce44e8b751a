# What the steps of the SVD share. They see a tall matrix stored by columns: a, or its transpose.

from libc.stddef cimport ptrdiff_t
from libc.string cimport memset

cdef extern from "svd_loops.h" nogil:
    enum:
        CLM_AVX2
        CLM_PAD

    ctypedef struct Rotation "clm_rotation":
        double c
        double s

    ctypedef struct Sweep "clm_sweep":
        ptrdiff_t first
        ptrdiff_t last
        Rotation* rotations

    ctypedef struct SvdLoops "clm_svd_loop_table":
        double largest(const double*, ptrdiff_t) nogil
        void scale(double*, ptrdiff_t, double) nogil
        double isolate_tail(double*, ptrdiff_t, ptrdiff_t) nogil
        void reflect_columns(
            double*, ptrdiff_t, ptrdiff_t, ptrdiff_t, ptrdiff_t, const double*, double
        ) nogil
        void reflect_columns_twice(
            double*, ptrdiff_t, ptrdiff_t, ptrdiff_t, ptrdiff_t, const double*, const double*
        ) nogil
        void reflect_rows(
            double*, ptrdiff_t, ptrdiff_t, ptrdiff_t, ptrdiff_t, const double*, double
        ) nogil
        void rotate(double*, ptrdiff_t, ptrdiff_t, const Sweep*, ptrdiff_t) nogil

    const SvdLoops* clm_svd_loops(int)

cdef enum:
    # QR sweeps whose rotations are applied to the singular vectors in one pass.
    SWEEPS_PER_BATCH = 16
    # On columns no longer than this, AVX-512 costs more in clock speed than it saves.
    SHORT_COLUMN = 32

# The left or the right orthogonal factor: `order` columns of `length` elements, `stride` apart.
cdef struct Side:
    const SvdLoops* loops
    Py_ssize_t order
    Py_ssize_t length
    Py_ssize_t stride
    # Reflection k is I - weights[k] v v', where v is column k of `reflectors`.
    double* reflectors
    double* weights
    # NULL when the singular vectors are not wanted.
    double* vectors
    # Sweeps that have not yet been applied to `vectors`.
    Py_ssize_t pending
    Sweep sweeps[SWEEPS_PER_BATCH]


cdef inline Py_ssize_t padded_length(Py_ssize_t length) noexcept nogil:
    """Whole cache lines, and an odd number, so that columns do not compete for cache sets."""
    return ((length + CLM_PAD - 1) // CLM_PAD | 1) * CLM_PAD


cdef inline Py_ssize_t side_size(Py_ssize_t order, Py_ssize_t length, bint wanted) noexcept nogil:
    """The doubles that `lay_out_side` uses."""
    cdef Py_ssize_t columns = order * padded_length(length)
    cdef Py_ssize_t line = padded_length(order)
    return columns + line + (columns + 2 * SWEEPS_PER_BATCH * line if wanted else 0)


cdef void lay_out_side(
    Side* side, double* memory, Py_ssize_t order, Py_ssize_t length, bint wanted
) noexcept nogil:
    """Start with no reflections, and with the leading columns of the identity as vectors."""
    cdef Py_ssize_t k, stride = padded_length(length), line = padded_length(order)
    cdef Rotation* rotations
    side.order, side.length, side.stride, side.pending = order, length, stride, 0
    side.loops = clm_svd_loops(variant if length > SHORT_COLUMN else min(variant, <int>CLM_AVX2))
    side.reflectors = memory
    side.weights = side.reflectors + order * stride
    side.vectors = side.weights + line if wanted else NULL
    memset(memory, 0, (line + (2 if wanted else 1) * order * stride) * sizeof(double))
    if wanted:
        for k in range(order):
            side.vectors[k * stride + k] = 1
        rotations = <Rotation*>(side.vectors + order * stride)
        for k in range(SWEEPS_PER_BATCH):
            side.sweeps[k].rotations = rotations + k * line
