# Lines of plain decimal numbers: the fast path of the CSV reader.

from libc.stdint cimport uint64_t

from functools import cache

import numpy as np


cdef extern from "decimals.h" nogil:
    int CLM_MOST_POWER
    Py_ssize_t clm_read_decimals(const char *p, const char *end, char delimiter, char mark,
                                 int width, const uint64_t *powers, double *out,
                                 Py_ssize_t capacity)


@cache
def _powers_of_ten():
    ten, leading = int("10"), []  # a Python integer, so that its powers are exact
    for power in range(-CLM_MOST_POWER, CLM_MOST_POWER + 1):
        scaled = (ten ** (power + CLM_MOST_POWER) << 1100) // ten ** CLM_MOST_POWER
        leading.append(scaled >> (scaled.bit_length() - 64))
    return np.array(leading, np.uint64)


def read_decimals(bytes data, char delimiter, char mark, int width):
    """The columns of lines that hold only plain numbers, or None. Empty cells and NA are NaN."""
    cdef const uint64_t[::1] powers = _powers_of_ten()
    cdef const char *start = data
    cdef Py_ssize_t size = len(data), rows
    cdef Py_ssize_t capacity = np.count_nonzero(np.frombuffer(data, np.uint8) == 10)
    if not 0 < capacity * width <= size:
        return None
    columns = np.empty((width, capacity))
    cdef double[:, ::1] out = columns
    with nogil:
        rows = clm_read_decimals(
            start, start + size, delimiter, mark, width, &powers[0], &out[0, 0], capacity
        )
    return columns if rows == capacity else None
