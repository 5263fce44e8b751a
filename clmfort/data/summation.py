"""Summing the cross-products of rows in memory, in slices and on several threads."""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clmfort import _kernels
from clmfort._arrays import Array
from clmfort._threads import get_num_threads
from clmfort.data.sparse import Compressed, column_sizes, dense, is_sparse, stays_sparse

# A slice is what the kernel takes in one call. It bounds the wait for Ctrl-C, and the copy that is
# made of data that are not doubles. A thread is started only for several slices' worth of work.
_BLOCK_ROWS = 128
_SLICE_CELLS = 2**19
_THREAD_PRODUCTS = 2**23
_THREAD_BYTES = 2**30
# The kernel cuts a table wider than this into squares, which threads can share. Each call costs a
# pass over that table, so it takes long slices, and longer ones of rows that need no copy.
_SQUARE_SIDE = 256
_WIDE_SLICE_ROWS = 1024
_WIDE_SLICE_BLOCKS = 2**24  # for a table of one cell


class RawSums(NamedTuple):
    """Cross-products of [X y 1 key], and how to get the very same again."""

    table: Array
    exponents: tuple[int, ...]  # each column of [X y 1] was divided by 2 to this power
    parts: int

    def are_finite(self) -> bool:
        """NaN or infinity in a column reaches its sum of squares, and makes that unsafe."""
        unsafe = _kernels.unsafe_columns(self.table)
        return not unsafe or _kernels.all_finite(self.table[0, unsafe, unsafe])


def _ranges_of_rows(rows: int, width: int) -> int:
    """How many threads should each sum its own rows, into its own table."""
    parts = rows * width * width // _THREAD_PRODUCTS
    if parts < 2:
        return 1
    parts = max(min(parts, _THREAD_BYTES // (16 * width**2), get_num_threads(), rows // width), 1)
    squares = (width / _SQUARE_SIDE) ** 2 / 2
    return parts if squares < 2 * parts else 1


def sum_rows(X: NDArray[Any], y: Array, weights: Array | None) -> RawSums:
    """The sums, which hold NaN if the data hold NaN or infinity."""
    width = X.shape[1] + 3
    parts = _ranges_of_rows(len(y), width)
    sums = sum_again(X, y, weights, (0,) * (width - 1), parts)
    unsafe = _kernels.unsafe_columns(sums.table)
    if not unsafe or not len(y):
        return sums
    exponents = [0] * (width - 1)
    with np.errstate(all="ignore"):
        roots = np.ones(len(y)) if weights is None else np.sqrt(weights)
        sizes = column_sizes(X, [j for j in unsafe if j < width - 3], roots)
        sizes += [np.abs(y * roots).max()] * (width - 3 in unsafe) + [roots.max()]
        for j, size in zip(unsafe, sizes, strict=False):
            exponents[j] = int(np.clip(np.frexp(size)[1], -1020, 1020))
    return sum_again(X, y, weights, tuple(exponents), parts) if any(exponents) else sums


def sum_again(
    X: NDArray[Any], y: Array, weights: Array | None, exponents: tuple[int, ...], parts: int
) -> RawSums:
    """The sums for given scales, in `parts` ranges of rows."""
    width = X.shape[1] + 3
    scales = np.ldexp(1.0, np.negative(exponents)) if any(exponents) else None
    if (sparse := is_sparse(X)) and stays_sparse(X):
        return RawSums(_kernels.sparse_sums(Compressed.of(X), y, weights, scales), exponents, 1)
    step = _SLICE_CELLS // width // _BLOCK_ROWS * _BLOCK_ROWS
    if width > _SQUARE_SIDE:
        if not sparse and X.dtype == float and X.flags.aligned:
            step = len(y) if parts == 1 else _WIDE_SLICE_BLOCKS // width**2 * _BLOCK_ROWS
        step = max(step, _WIDE_SLICE_ROWS)
    if parts == 1 and len(y) <= step:
        table = np.zeros((2, width, width))
        _kernels.accumulate(table, dense(X) if sparse else X, y, weights, scales, 0, True)
        return RawSums(table, exponents, 1)
    stop = threading.Event()

    def sum_range(start: int, end: int) -> Array:
        table = np.zeros((2, width, width))
        for first in range(start, end, step):
            if stop.is_set():
                break
            rows = slice(first, min(first + step, end))
            w = None if weights is None else weights[rows]
            _kernels.accumulate(table, dense(X[rows]), y[rows], w, scales, first, parts == 1)
        return table

    first, *others = pairwise(len(y) * part // parts for part in range(parts + 1))
    with ThreadPoolExecutor(parts) as pool:
        try:
            futures = [pool.submit(sum_range, *bounds) for bounds in others]
            tables = [sum_range(*first), *(future.result() for future in futures)]
        finally:
            stop.set()
    return RawSums(reduce(_kernels.dd_sum, tables), exponents, parts)
