# What one call of a kernel carries with it: its scratch memory, and how far it has got.

from cpython.exc cimport PyErr_CheckSignals, PyErr_SetInterrupt
from libc.stdlib cimport calloc
from libc.string cimport memset

from clmfort._progress import report as report_progress

cdef extern from "dd.h" nogil:
    enum: CHECKED

cdef extern from * nogil:
    """
    static char *spare_pool;
    static char *swap_spare_pool(char *pool) {
        return __atomic_exchange_n(&spare_pool, pool, __ATOMIC_ACQ_REL);
    }
    """
    char* swap_spare_pool(char* pool)

# Multiplications between two looks for Ctrl-C: some hundredths of a second.
cdef double POLL_WORK = 5e7

# A call that needs more than a small pool takes a full one, and leaves it for the next call.
# Otherwise the system would take back its pages, and clear them again, every time.
cdef enum:
    SMALL_POOL_BYTES = 1 << 16
    FULL_POOL_BYTES = 1 << 24
    LARGE_BYTES = 1 << 22

cdef struct Arena:
    # A stack of pieces. Each starts with the address of the piece before it, and then that of its
    # memory if this is large and so lies apart.
    void** top
    char* pool
    size_t used, capacity
    bint threaded  # whether large work may be shared among threads
    Arena* leader  # in a thread that shares work, the arena of the call
    bint stopped  # another thread has failed, or seen Ctrl-C
    # Multiplications: since the last look, and done and expected in this stage.
    double work, done, expected
    const char* stage
    bint reported


class Stopped(Exception):
    """Ends a thread's share of work that has failed elsewhere. It never leaves the kernel."""


cdef inline Arena new_arena(double size=0, bint threaded=False) noexcept nogil:
    """An arena whose first `size` bytes, or so, come from one allocation."""
    cdef bint is_full = size > SMALL_POOL_BYTES and not CHECKED
    cdef size_t capacity = FULL_POOL_BYTES if is_full else 0 if CHECKED else <size_t>size + 8192
    cdef char* pool = swap_spare_pool(NULL) if is_full else NULL
    if pool == NULL:
        pool = <char*>malloc(capacity)
    return Arena(
        NULL, pool, 0, capacity if pool else 0, threaded, NULL, False, 0, 0, 0, NULL, False
    )


cdef inline void* take(Arena* arena, Py_ssize_t count, size_t size, bint clear) except NULL nogil:
    """Memory that lasts until the arena is rewound."""
    cdef size_t length = (count * size + 31) & ~<size_t>15
    if length > arena.capacity - arena.used or length >= LARGE_BYTES:
        return take_from_system(arena, count * size, clear)
    cdef void** piece = <void**>memset(arena.pool + arena.used, 0, length if clear else 0)
    arena.used += length
    piece[0], piece[1] = arena.top, NULL
    arena.top = piece
    return <char*>piece + 16


cdef void* take_from_system(Arena* arena, size_t size, bint clear) except NULL nogil:
    cdef bint large = size >= LARGE_BYTES
    cdef size_t length = 16 if large else size + 16
    cdef void** piece = <void**>(calloc(length, 1) if clear else malloc(length))
    if piece != NULL:
        piece[0], piece[1] = arena.top, calloc(size, 1) if large else NULL
        arena.top = piece
    if piece == NULL or large and piece[1] == NULL:
        with gil:
            raise MemoryError(f"no memory for {size:,} bytes of working space")
    return piece[1] if large else <void*>(<char*>piece + 16)


cdef void** large_piece(Arena* arena, void* memory) noexcept nogil:
    """The piece that owns this memory, if it is large, or NULL."""
    cdef void** piece = arena.top
    while piece != NULL and piece[1] != memory:
        piece = <void**>piece[0]
    return piece


cdef void discard(Arena* arena, void* memory) noexcept nogil:
    """Give back large memory at once, though what was taken after it is still in use."""
    cdef void** piece = large_piece(arena, memory)
    if piece != NULL:
        free(piece[1])
        piece[1] = NULL


cdef void rewind(Arena* arena, void** mark) noexcept nogil:
    """Give back all that was taken since `arena.top` was `mark`."""
    cdef void** piece
    while arena.top != mark:
        piece = arena.top
        arena.top = <void**>piece[0]
        if <size_t>piece - <size_t>arena.pool < arena.capacity:
            arena.used = <size_t>piece - <size_t>arena.pool
        else:
            free(piece[1])
            free(piece)


cdef void release(Arena* arena) noexcept nogil:
    rewind(arena, NULL)
    free(swap_spare_pool(arena.pool) if arena.capacity == FULL_POOL_BYTES else arena.pool)
    if arena.reported:
        report_end()


cdef void report_end() noexcept with gil:
    try:
        report_progress(None, 1.0)
    except KeyboardInterrupt:
        PyErr_SetInterrupt()  # Nothing can be raised from here, so it is left for the caller.


cdef inline double* doubles(Arena* arena, Py_ssize_t count) except NULL nogil:
    return <double*>take(arena, count, sizeof(double), True)


cdef inline int* integers(Arena* arena, Py_ssize_t count) except NULL nogil:
    return <int*>take(arena, count, sizeof(int), True)


cdef inline void begin(Arena* arena, const char* stage, double expected) noexcept nogil:
    """Name the stage that the next `expected` multiplications belong to."""
    arena.stage, arena.expected, arena.done = stage, expected, -arena.work


cdef inline int poll(Arena* arena, double work) except -1 nogil:
    """Count multiplications. Now and then, look for Ctrl-C and report the progress."""
    arena.work += work
    return look_up(arena) if arena.work > POLL_WORK else OK


cdef int look_up(Arena* arena) except -1 with gil:
    cdef Arena* call = arena.leader if arena.leader else arena
    call.done += arena.work
    arena.work = 0
    if call.stopped:
        raise Stopped
    PyErr_CheckSignals()
    if call.threaded and call.stage and call.done <= call.expected:
        call.reported = True
        report_progress(call.stage.decode("ascii"), call.done / call.expected)
    return OK
