# Double-double matrices: their memory, views of them, and products.

from cpython.exc cimport PyErr_CheckSignals
from libc cimport math
from libc.stdlib cimport calloc
from libc.string cimport memset

from clmfort.errors import CLMError

cdef extern from "dd.h" nogil:
    ctypedef struct dd:
        double hi, lo

    ctypedef struct Matrix:
        double* hi
        double* lo
        Py_ssize_t rows, cols, down, across

    ctypedef struct DdLoops:
        void (*add_product)(const Matrix*, double, const Matrix*, const Matrix*) noexcept nogil
        void (*rescale)(const Matrix*, dd) noexcept nogil
        void (*subtract_squares)(const Matrix*, const Matrix*) noexcept nogil
        void (*snap)(const Matrix*, double*, double, const double*, double) noexcept nogil
        double (*largest)(const double*, Py_ssize_t) noexcept nogil
        void (*subtract_multiple)(double*, double, const double*, Py_ssize_t) noexcept nogil
        dd (*dot)(const Matrix*, const Matrix*) noexcept nogil

    enum: CHECKED
    const DdLoops* dd_loops(int)
    Py_ssize_t element(Matrix, Py_ssize_t, Py_ssize_t)
    Matrix block(Matrix, Py_ssize_t, Py_ssize_t, Py_ssize_t, Py_ssize_t)
    dd dd_of(double)
    dd dd_neg(dd)
    dd dd_add(dd, dd)
    dd dd_inverse(dd)
    dd dd_sqrt(dd)

# Multiplications between two looks for Ctrl-C: some hundredths of a second.
cdef double POLL_WORK = 5e7

# The largest pool. Without one, the system takes back and clears again the pages of each call.
cdef double POOL_BYTES = 2 ** 24

# The scratch memory of one call, as a stack of pieces, and the work since the last look.
cdef struct Arena:
    void** top
    char* pool
    size_t used, capacity
    double work


cdef inline Arena new_arena(double size=0) noexcept nogil:
    """An arena whose first `size` bytes, or so, come from one allocation."""
    cdef size_t capacity = 0 if CHECKED else <size_t>min(size + 8192, POOL_BYTES)
    cdef char* pool = <char*>malloc(capacity)
    return Arena(NULL, pool, 0, capacity if pool else 0, 0)


cdef inline void* take(Arena* arena, Py_ssize_t count, size_t size, bint clear) except NULL nogil:
    """Memory that lasts until the arena is rewound."""
    cdef size_t length = (count * size + 31) & ~<size_t>15
    cdef void** piece
    if length <= arena.capacity - arena.used:
        piece = <void**>memset(arena.pool + arena.used, 0, length if clear else 0)
        arena.used += length
    else:
        piece = <void**>calloc(count * size + 16, 1)
    if piece == NULL:
        with gil:
            raise MemoryError(f"no memory for {count * size:,} bytes of working space")
    piece[0] = arena.top
    arena.top = piece
    return <char*>piece + 16


cdef void rewind(Arena* arena, void** mark) noexcept nogil:
    """Give back all that was taken since `arena.top` was `mark`."""
    cdef void** piece
    while arena.top != mark:
        piece = arena.top
        arena.top = <void**>piece[0]
        if <size_t>piece - <size_t>arena.pool < arena.capacity:
            arena.used = <size_t>piece - <size_t>arena.pool
        else:
            free(piece)


cdef void release(Arena* arena) noexcept nogil:
    rewind(arena, NULL)
    free(arena.pool)


cdef inline int poll(Arena* arena, double work) except -1 nogil:
    arena.work += work
    if arena.work > POLL_WORK:
        arena.work = 0
        with gil:
            PyErr_CheckSignals()
    return OK


cdef inline double* doubles(Arena* arena, Py_ssize_t count) except NULL nogil:
    return <double*>take(arena, count, sizeof(double), True)


cdef inline int* integers(Arena* arena, Py_ssize_t count) except NULL nogil:
    return <int*>take(arena, count, sizeof(int), True)


cdef inline Matrix matrix_at(double* memory, Py_ssize_t rows, Py_ssize_t cols) noexcept nogil:
    return Matrix(memory, memory + rows * cols, rows, cols, cols, 1)


cdef inline int zeros(Arena* arena, Matrix* m, Py_ssize_t rows, Py_ssize_t cols) except -1 nogil:
    m[0] = matrix_at(doubles(arena, 2 * rows * cols), rows, cols)
    return OK


cdef inline Matrix row_of(Matrix m, Py_ssize_t i) noexcept nogil:
    return block(m, i, 0, 1, m.cols)


cdef inline Matrix transposed(Matrix m) noexcept nogil:
    return Matrix(m.hi, m.lo, m.cols, m.rows, m.across, m.down)


cdef inline double high(Matrix m, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return m.hi[element(m, i, j)]


cdef inline double size_at(Matrix m, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return math.fabs(high(m, i, j))


cdef inline dd get(Matrix m, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return dd(high(m, i, j), m.lo[element(m, i, j)])


cdef inline void put(Matrix m, Py_ssize_t i, Py_ssize_t j, dd x) noexcept nogil:
    m.hi[element(m, i, j)] = x.hi
    m.lo[element(m, i, j)] = x.lo


cdef inline dd times(dd x, double power_of_two) noexcept nogil:
    return dd(x.hi * power_of_two, x.lo * power_of_two)


cdef inline double two_to(int exponent) noexcept nogil:
    """2**exponent, held within the normal doubles."""
    cdef unsigned long long bits = 1023 + max(-1022, min(exponent, 1023))
    cdef double x
    bits <<= 52
    memcpy(&x, &bits, sizeof(double))
    return x


cdef inline dd shifted(dd x, int exponent) noexcept nogil:
    if -1022 <= exponent <= 1023:
        return times(x, two_to(exponent))
    return dd(math.ldexp(x.hi, exponent), math.ldexp(x.lo, exponent))


cdef inline int exponent_of(double x) noexcept nogil:
    """The e with 2**(e - 1) <= |x| < 2**e, or 0 for 0."""
    cdef unsigned long long bits
    memcpy(&bits, &x, sizeof(double))
    cdef int e = (bits >> 52) & 2047
    if e:
        return e - 1022
    math.frexp(x, &e)
    return e


cdef void assign(Matrix out, Matrix m) noexcept nogil:
    """Copy the top left of m."""
    cdef Py_ssize_t i, j
    for i in range(out.rows if out.cols else 0):
        if out.across == 1 and m.across == 1:
            memcpy(out.hi + element(out, i, 0), m.hi + element(m, i, 0), out.cols * sizeof(double))
            memcpy(out.lo + element(out, i, 0), m.lo + element(m, i, 0), out.cols * sizeof(double))
        else:
            for j in range(out.cols):
                put(out, i, j, get(m, i, j))


cdef int duplicate(Arena* arena, Matrix* out, Matrix m) except -1 nogil:
    cdef void* memory = take(arena, 2 * m.rows * m.cols, sizeof(double), False)
    out[0] = matrix_at(<double*>memory, m.rows, m.cols)
    assign(out[0], m)
    return OK


cdef void mirror_lower(Matrix m) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(m.rows):
        for j in range(i):
            put(m, j, i, get(m, i, j))


cdef double largest(Matrix m) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double size = 0
    for i in range(m.rows):
        if m.across == 1 and m.cols > 16:
            size = max(size, dd_loops(variant).largest(m.hi + element(m, i, 0), m.cols))
        else:
            for j in range(m.cols):
                size = max(size, size_at(m, i, j))
    return size


cdef double length(Matrix m) noexcept nogil:
    """The Frobenius norm, free of overflow and underflow."""
    cdef Py_ssize_t i, j
    cdef double total = 0, x, scale = two_to(-exponent_of(largest(m)))
    for i in range(m.rows):
        for j in range(m.cols):
            x = high(m, i, j) * scale
            total += x * x
    return math.sqrt(total) / scale


cdef inline void rescale(Matrix row, dd factor) noexcept nogil:
    dd_loops(variant).rescale(&row, factor)


cdef inline dd dot(Matrix x, Matrix y) noexcept nogil:
    return dd_loops(variant).dot(&x, &y)


cdef int add_product(Arena* arena, Matrix out, double sign, Matrix a, Matrix b) except -1 nogil:
    """out += sign * a * b, for sign = +-1. Only `a` may be a transposed view."""
    cdef Py_ssize_t first = 0, rows
    cdef Matrix out_part, a_part
    while first < out.rows and a.cols:
        rows = min(64, out.rows - first)
        out_part = block(out, first, 0, rows, out.cols)
        a_part = block(a, first, 0, rows, a.cols)
        dd_loops(variant).add_product(&out_part, sign, &a_part, &b)
        poll(arena, <double>rows * a.cols * out.cols)
        first += rows
    return OK


cdef int product(Arena* arena, Matrix* out, Matrix a, Matrix b) except -1 nogil:
    zeros(arena, out, a.rows, b.cols)
    return add_product(arena, out[0], 1, a, b)


cdef int symmetric_product(Arena* arena, Matrix out, Matrix a, Matrix b) except -1 nogil:
    """Fill the zeroed `out` with a * b, which is known to be symmetric."""
    cdef Py_ssize_t first = 0, rows
    while first < out.rows:
        rows = min(8, out.rows - first)
        add_product(
            arena,
            block(out, first, 0, rows, first + rows),
            1,
            block(a, first, 0, rows, a.cols),
            block(b, 0, 0, b.rows, first + rows),
        )
        first += rows
    mirror_lower(out)
    return OK


cdef int orthonormalize(Arena* arena, Matrix m, Py_ssize_t width) except -1 nogil:
    """Modified Gram-Schmidt on the first `width` columns of the rows; the others follow along."""
    cdef Py_ssize_t i, k
    cdef Matrix head, coefficient
    cdef dd square
    zeros(arena, &coefficient, 1, 1)
    for i in range(m.rows):
        head = block(m, i, 0, 1, width)
        rescale(row_of(m, i), dd_of(two_to(-exponent_of(largest(head)))))
        for k in range(i):
            put(coefficient, 0, 0, dot(head, block(m, k, 0, 1, width)))
            if coefficient.hi[0] != 0:
                add_product(arena, row_of(m, i), -1, coefficient, row_of(m, k))
        square = dot(head, head)
        if square.hi > 0:
            rescale(row_of(m, i), dd_inverse(dd_sqrt(square)))
    return OK


cdef int singular_values(Arena* arena, Matrix m, double* values, double* vt) except -1 nogil:
    """The SVD of the rounded m, which is not empty; vt may be NULL."""
    cdef void** mark = arena.top
    cdef double* rounded = doubles(arena, m.rows * m.cols)
    cdef Py_ssize_t i, j
    for i in range(m.rows):
        for j in range(m.cols):
            rounded[i * m.cols + j] = high(m, i, j)
    if singular_value_decomposition(rounded, m.rows, m.cols, values, NULL, vt) != OK:
        with gil:
            raise CLMError("the singular value decomposition did not converge")
    rewind(arena, mark)
    return OK


cdef inline Py_ssize_t count_above(
    const double* values, Py_ssize_t count, double cutoff
) noexcept nogil:
    """How many of the descending values exceed the cutoff."""
    while count and not values[count - 1] > cutoff:
        count -= 1
    return count
