"""The rows of a fit in whitened coordinates, a piece at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from clmfort import _kernels
from clmfort._arrays import Array, flipped
from clmfort._kernels import dd_product
from clmfort._records import cached_property
from clmfort.data.rows import Batch
from clmfort.data.sparse import Compressed, row_products, stays_sparse
from clmfort.solve.residuals import weighted_residuals

T = TypeVar("T")

# Above this relative singular value, plain products keep 12 digits of the whitened rows.
_WELL_CONDITIONED = 1e-4
# With this many sparse rows a column, a few products of square matrices cost less than the rows do.
_MANY_ROWS = 30


@dataclass(frozen=True, eq=False)
class Piece:
    """Consecutive rows of positive weight, each multiplied by the root of its weight.

    With `batch.counts`, these are the figures of one observation among the row's equal ones.
    """

    batch: Batch
    residuals: Array
    root: Array  # the solution's
    is_well_conditioned: bool

    @cached_property
    def whitened(self) -> Array:
        """A row each, in coordinates in which the design is orthonormal."""
        X, root = self.batch.X.astype(float, copy=False), self.root
        if self.is_well_conditioned:
            whitened = X @ root[0].T
        elif self.batch.within:
            whitened = dd_product(root, flipped(self.batch.within.columns[:, :, :-1]))[0].T
        else:
            whitened = row_products(X, root)[0]
        if (weights := self.batch.own_weights) is not None:
            whitened *= np.sqrt(weights)[:, None]
        return np.asarray(whitened)

    @property
    def own_leverage(self) -> Array:
        return np.asarray(np.einsum("ij,ij->i", self.whitened, self.whitened))

    @property
    def leverage(self) -> Array:
        """With that of absorbed effects."""
        if not (within := self.batch.within):
            return self.own_leverage
        weights = 1 if (given := self.batch.own_weights) is None else given
        return np.asarray(self.own_leverage + weights * within.effects.leverage(within.codes))

    def scores(self, factors: Array) -> Array:
        """Some rows with the cross-products of the whitened ones times their factors."""
        return self.whitened * factors[:, None]


class SparsePiece(Piece):
    """Many sparse rows, which are not whitened one by one: the work grows with their entries."""

    @cached_property
    def _scaled(self) -> tuple[Compressed, Array]:
        """X and the root, in units in which the root's columns are near 1."""
        powers = np.frexp(np.abs(self.root[0]).max(0, initial=0))[1]
        X = Compressed.of(self.batch.X)
        used = self.root[0].any(0)[X.columns]
        scaled = X._replace(high=np.ldexp(X.high * used, powers[X.columns]))
        return scaled, np.ldexp(self.root, -powers)

    @property
    def _weights(self) -> Array | float:
        return 1.0 if (weights := self.batch.own_weights) is None else weights

    @property
    def own_leverage(self) -> Array:
        X, root = self._scaled
        rows = np.arange(len(self.residuals))
        return np.asarray(
            _kernels.sparse_forms(X, dd_product(flipped(root), root), X, rows)[0] * self._weights
        )

    def scores(self, factors: Array) -> Array:
        (X, root), size = self._scaled, np.abs(factors).max(initial=1e-300)
        meat = _kernels.sparse_sums(X, None, (factors / size) ** 2 * self._weights, None)
        meat = dd_product(dd_product(root, meat), flipped(root))
        # With U'U the inverse of the meat, U times the meat is a root of it.
        bordered, nothing = np.pad(meat, ((0, 0), (0, 1), (0, 1))), np.empty((0, len(root[0]) + 1))
        return np.asarray(
            dd_product(_kernels.solve(bordered, None, nothing, False).root, meat)[0] * size
        )

    def totals(self, factors: Array, order: NDArray[Any], starts: NDArray[Any]) -> Array:
        """The whitened rows times their factors, taken in `order` and summed from each start."""
        X = self.batch.X
        entries = (factors * np.sqrt(self._weights))[order], order, np.r_[starts, len(order)]
        return np.asarray(type(X)(entries, (len(starts), len(order))) @ X @ self.root[0].T)


def residuals_along_design(piece: Piece) -> Array:
    counts = 1 if piece.batch.counts is None else piece.batch.counts
    return np.asarray((piece.residuals * counts) @ piece.whitened)


def reduce_pieces(
    params: Array,
    root: Array,
    kept: float,
    work: Callable[[Piece], T],
    merge: Callable[[T, T], T],
    batch: Batch,
    *,
    sparse: bool = False,
) -> T:
    """The share of one batch in `Solved.reduce_rows`. The first three are the solution's.

    `sparse` says that `work` can take a `SparsePiece` without asking for all its whitened rows.
    """
    well = kept > _WELL_CONDITIONED

    def piece(kind: type[Piece], rows: Batch) -> Piece:
        if rows.weights is not None and not rows.weights.all():
            rows = rows.select(rows.weights > 0)
        residuals = weighted_residuals(params, rows._replace(weights=rows.own_weights))
        return kind(rows, residuals, root, well)

    many = len(batch.y) > _MANY_ROWS * batch.X.shape[1]
    if sparse and well and many and root.size and stays_sparse(batch.X):
        return work(piece(SparsePiece, batch))
    return reduce(merge, (work(piece(Piece, rows)) for rows in batch.pieces()))
