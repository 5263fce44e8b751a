# What every kernel shares: the 1972 constants, status codes and the choice of vector loops.

from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

import os

import numpy as np

cdef extern from "dispatch.h" nogil:
    int clm_widest_variant()

# Gerig and Gallant (1972), section 5.
cdef double ETA = 1e-14
cdef double TOL = 1e-60
cdef double RANK_CUTOFF = 1e-13

# A kernel returns one of these, or -1 with a Python exception set (MemoryError, Ctrl-C).
cdef enum Status:
    OK
    NO_CONVERGENCE
    INCONSISTENT

VARIANTS = ("portable", "avx2", "avx512")[:clm_widest_variant() + 1]
VARIANT = os.environ.get("CLMFORT_SIMD") or VARIANTS[len(VARIANTS) - 1]
if VARIANT not in VARIANTS:
    raise ImportError(
        f"CLMFORT_SIMD is {VARIANT!r}, but this processor runs only {', '.join(VARIANTS)}"
    )

# Set once, on import.
cdef int variant = VARIANTS.index(VARIANT)


cdef inline double* data(cnp.ndarray a) noexcept:
    return <double*>cnp.PyArray_DATA(a)
