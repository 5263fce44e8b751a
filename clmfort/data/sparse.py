"""Sparse rows: SciPy's matrices as users give them, and as the kernels take them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clmfort import _kernels
from clmfort._arrays import Array, flipped
from clmfort.errors import CLMError

# A product of two entries costs about the square of this times one that vector loops make.
SPARSE_COST = 5


class Compressed(NamedTuple):
    """Row i has the entries from starts[i] to starts[i + 1], in rising columns."""

    starts: NDArray[Any]
    columns: NDArray[Any]
    high: Array
    low: Array | None  # for double-double
    width: int

    @classmethod
    def of(cls, X: Any) -> "Compressed":
        """Of a matrix from `read_sparse`."""
        return cls(X.indptr, X.indices, X.data, None, X.shape[1])

    @classmethod
    def of_slots(cls, columns: NDArray[Any], values: Array, width: int) -> "Compressed":
        """Of rows that all have as many entries: a row of `columns` and of `values` each."""
        starts = np.arange(len(columns) + 1) * columns.shape[1]
        return cls(starts, columns.reshape(-1), values.reshape(-1), None, width)

    @classmethod
    def stacked(cls, parts: Sequence["Compressed"]) -> "Compressed":
        """One above the other. They have low parts."""
        starts = np.cumsum(np.concatenate([[0], *(np.diff(part.starts) for part in parts)]))
        entries: Any = zip(*(part[1:4] for part in parts), strict=True)
        columns, high, low = map(np.concatenate, entries)
        return cls(starts, columns, high, low, parts[0].width)

    def times(self, matrix: Array) -> Array:
        """The product with a plain or a double-double matrix, in double-double."""
        product = np.zeros((2, len(self.starts) - 1, matrix.shape[-1]))
        _kernels.add_sparse_product(product, self, matrix)
        return product

    def rounded(self) -> Any:
        """As a matrix of SciPy's."""
        from scipy.sparse import csr_array

        return csr_array((self.high, self.columns, self.starts), (len(self.starts) - 1, self.width))


def is_sparse(X: object) -> bool:
    return type(X) is not np.ndarray and hasattr(type(X), "tocsr")


def read_sparse(name: str, given: Any) -> Any:
    """Compressed rows of doubles, in order and without repeats. Such a matrix is not copied."""
    from scipy.sparse import csr_array

    if given.dtype.kind not in "fiub":
        raise CLMError(f"{name} must hold real numbers, not complex numbers")
    try:
        X = csr_array(given).astype(float, copy=False)
        X.check_format()
    except ValueError as error:
        raise CLMError(f"{name} is a damaged sparse matrix: {error}") from None
    if not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    return X


def dense(X: Any) -> NDArray[Any]:
    return X.toarray() if is_sparse(X) else X  # type: ignore[no-any-return]


def repays_sparse(entries: float, width: int) -> bool:
    """Whether rows with so many entries are summed faster by those than by all their columns."""
    return SPARSE_COST * (entries + 2) < width


def stays_sparse(X: Any) -> bool:
    """Whether X is summed by its entries. One that is sparse only in type goes in dense slices."""
    if not is_sparse(X):
        return False
    entries = np.diff(X.indptr).astype(float)
    typical = float(np.sum(entries**2) / max(len(entries), 1)) ** 0.5
    return repays_sparse(typical, 2 * X.shape[1])  # to make the slices would double their cost


def column_sizes(X: Any, columns: Sequence[int], factors: Array) -> list[float]:
    """The largest size of an entry times its row's factor, in each of these columns."""
    if not is_sparse(X):
        return [np.abs(X[:, j] * factors).max() for j in columns]
    sizes = np.zeros(X.shape[1])
    np.maximum.at(sizes, X.indices, np.abs(X.data * factors.repeat(np.diff(X.indptr))))
    return list(sizes[list(columns)])


def spread_rows(X: Any, kept: NDArray[np.bool_] | None) -> Any:
    """Sparse rows at the places that are `kept`, and between them rows that hold a NaN."""
    from scipy.sparse import csr_array, vstack

    if kept is None:
        return X
    gap = csr_array(([np.nan], ([0], [0])), (1, X.shape[1]))
    return vstack([X, gap], "csr")[np.where(kept, kept.cumsum() - 1, X.shape[0])]


def row_products(X: Any, vectors: Array) -> Array:
    """X @ vectors' in double-double, for dense or sparse X and double-double `vectors`."""
    if is_sparse(X):
        return Compressed.of(X).times(flipped(vectors))
    return flipped(_kernels.dd_product(vectors, X.T))


def rows_holding(X: Any, marks: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which rows of a sparse matrix hold any of the marked entries."""
    rows = np.zeros(X.shape[0], bool)
    rows[np.searchsorted(X.indptr, np.flatnonzero(marks), "right") - 1] = True
    return rows
