"""`CrossProducts`, the public face of `Sums`."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from clmfort import _arrays, _kernels, _moments
from clmfort._arrays import Array
from clmfort._limits import check_parameters
from clmfort._verdicts import listed
from clmfort.data import inputs, storage
from clmfort.data.alignment import check_aligned, square_by_label
from clmfort.data.sums import Sums, sum_batch
from clmfort.errors import CLMError

_INTERCEPT_NAMES = ("intercept", "(intercept)", "const", "constant", "_cons")


@dataclass(frozen=True, eq=False, repr=False)
class CrossProducts:
    """X'X, X'y and y'y to about 30 digits. Those of separate rows add with `+`.

    Make them with `from_data`, `from_moments` or `load`, and fit with `fit_crossproducts`.

    Attributes
    ----------
    names : tuple of str
    response : str or None
        The name of y, if it has one.
    nobs, nobs_dropped : int
        The rows of positive weight, and those left out for a missing value.
    xpx, xpy, ypy
        The sums, rounded to doubles.

    Examples
    --------
    >>> early = CrossProducts.from_data([[1, 0], [1, 1]], [1, 2])
    >>> both = early + CrossProducts.from_data([[1, 2]], [4])
    >>> both.nobs, both.xpy
    (3, array([ 7., 10.]))
    """

    _sums: Sums

    @classmethod
    def from_data(
        cls,
        X: ArrayLike,
        y: ArrayLike,
        weights: ArrayLike | None = None,
        names: Iterable[str] | None = None,
        *,
        freq_weights: ArrayLike | None = None,
    ) -> "CrossProducts":
        """Sum the rows, of which there may be none. Both kinds of weight are as for `fit`."""
        batch, labels = inputs.read_arrays(X, y, names, weights=weights, freq_weights=freq_weights)
        return cls(replace(sum_batch(labels, batch), response=inputs.response_name(y)))

    @classmethod
    def from_moments(
        cls,
        ypy: float,
        xpy: ArrayLike,
        xpx: ArrayLike,
        n: int,
        names: Iterable[str] | None = None,
    ) -> "CrossProducts":
        """Take sums that were made elsewhere, and so are good only to the precision of their type.

        R² needs the sum of y, so it is NaN unless a column is named `Intercept` or `const`.
        """
        xpx = square_by_label(xpx)
        row: Any = xpy
        check_aligned(xpx=xpx, xpy=row.T if hasattr(row, "iloc") and len(row) == 1 else xpy)
        side = _arrays.vector("xpy", xpy)
        p, total = len(side), _arrays.scalar("ypy", ypy)
        check_parameters(p)
        square = _arrays.rows("xpx", xpx, p)
        if len(square) != p or not p:
            raise CLMError(f"xpx must be square and not empty, but has shape {square.shape}")
        if total < 0:
            raise CLMError(f"ypy is a sum of squares and cannot be negative, but is {total}")
        given = {"ypy": ypy, "xpy": xpy, "xpx": xpx}
        error = _moments.rounding_of(*(_arrays.numbers(*each) for each in given.items()))
        square = _moments.semidefinite("xpx", square, error)
        labels = inputs.checked_names(inputs.column_labels(xpx) if names is None else names, p)
        ones = [j for j, name in enumerate(labels) if name.lower() in _INTERCEPT_NAMES]
        order = [*range(p + 1), *ones[:1]]
        sums = np.zeros((2, p + 2, p + 2))
        gram = _kernels.bordered(square, side, total)
        sums[0, : len(order), : len(order)] = gram[np.ix_(order, order)]
        nobs = _arrays.count("n", n)
        units, has_totals = (0,) * (p + 2), bool(ones)
        return cls(
            Sums(labels, nobs, sums, units, plain=True, has_totals=has_totals, sum_error=error)
        )

    @property
    def names(self) -> tuple[str, ...]:
        return self._sums.names

    @property
    def response(self) -> str | None:
        return self._sums.response

    @property
    def nobs(self) -> int:
        return self._sums.nobs

    @property
    def nobs_dropped(self) -> int:
        return self._sums.nobs_dropped

    @property
    def xpx(self) -> Array:
        return self._sums.rounded()[:-2, :-2]

    @property
    def xpy(self) -> Array:
        return self._sums.rounded()[:-2, -2]

    @property
    def ypy(self) -> float:
        return float(self._sums.rounded()[-2, -2])

    def __add__(self, other: "CrossProducts") -> "CrossProducts":
        if not isinstance(other, CrossProducts):
            return NotImplemented
        return CrossProducts(self._sums + other._sums)

    def __radd__(self, other: int) -> "CrossProducts":
        """Lets the built-in `sum` start from 0."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a versioned file, whole or not at all."""
        storage.write(path, self._sums)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "CrossProducts":
        """Read what `save` wrote, in this release or an earlier one. Nothing is unpickled."""
        return cls(storage.read(path))

    def __repr__(self) -> str:
        return f"<CrossProducts of {self.nobs:,} rows in {listed(self.names)}>"


def sums_of(given: object) -> Sums:
    """The inside of cross-products, for the rest of the package."""
    if not isinstance(given, CrossProducts):
        raise CLMError(f"this needs CrossProducts, not a {type(given).__name__}")
    return given._sums
