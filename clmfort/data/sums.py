"""The sums of squares and products that a fit needs, whatever the number of rows."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clmfort import _kernels, _moments
from clmfort._arrays import Array
from clmfort._records import quick_init
from clmfort._verdicts import PLAINLY_DROPPED, listed
from clmfort.data import inputs
from clmfort.data.absorbed import Absorbed
from clmfort.data.rounding import Rounding, pooled
from clmfort.data.rows import Batch, MemoryRows
from clmfort.data.summation import sum_rows
from clmfort.errors import CLMError


@quick_init
@dataclass(frozen=True, eq=False)
class Sums:
    """The inside of `CrossProducts`. Those of separate rows add with `+`."""

    names: tuple[str, ...]
    nobs: int
    # [X y 1]'[X y 1] in double-double, with column j divided by 2**exponents[j].
    table: Array
    exponents: tuple[int, ...]
    response: str | None = None
    nobs_dropped: int = 0
    weights: tuple[float, ...] = ()  # the least positive one and the greatest, if they are known
    plain: bool = False  # some came as doubles, and are no more accurate than that
    has_totals: bool = True  # the column of ones was really summed
    origin: Mapping[str, Any] = field(default_factory=dict)  # JSON: how the columns were built
    log_weights: float | None = None  # the sum of their logs, if it was taken
    rounding: Rounding | None = None  # of columns that came in a type shorter than a double
    sum_error: float = 0.0  # the relative error of sums that themselves came in such a type
    absorbed: Absorbed | None = None  # the table is within these

    @property
    def log_determinant(self) -> float:
        """Of the matrix of weights, for the likelihood. Saved sums know it only for equal ones."""
        if self.log_weights is not None:
            return self.log_weights
        if not self.weights:
            return 0.0 if self.plain or not self.nobs else math.nan
        least, greatest = self.weights
        if least < greatest:
            return math.nan
        # With frequencies the rows are fewer than nobs, and the total of their weights shows it.
        total = self.table[0, -1, -1] / math.ldexp(least, -2 * self.exponents[-1])
        return self.nobs * math.log(least) if abs(total - self.nobs) < 0.5 else math.nan

    @property
    def freedom(self) -> int:
        """The observations, less the absorbed effects that they determine."""
        return self.nobs - (self.absorbed.rank if self.absorbed else 0)

    def removed(self) -> Array:
        """The length that absorbed effects took from each column, in the units of the table."""
        lengths = self.absorbed.removed if self.absorbed else 0.0
        return np.asarray(np.ldexp(lengths, np.negative(self.exponents)))

    def squares(self) -> Array:
        """Each column's sum of squares in those units, before any effects were absorbed."""
        return np.asarray(np.abs(self.table[0].diagonal()) + self.removed() ** 2)

    def solve(
        self,
        columns: Sequence[int] | None = None,
        equations: Array | None = None,
        rank_tol: float | None = None,
        *,
        matrices: bool = False,
    ) -> _kernels.Solution:
        """Regress the last of these columns of [X y 1] on the others; by default, y on X."""
        places = list(columns) if columns else slice(-1)
        errors = self.rounding and self.rounding.limits[places]
        gram, exponents = (
            self.part(columns) if columns else (self.table[:, :-1, :-1], self.exponents[:-1])
        )
        equations = np.empty((0, len(exponents))) if equations is None else equations
        removed = self.removed()[places] if self.absorbed else None

        def run(cutoff: float | None, errors: Any, matrices: bool) -> _kernels.Solution:
            cutoff = cutoff or _moments.cutoff_for(self.sum_error)
            given = gram, exponents, equations, self.plain, cutoff, matrices, self.sum_error
            return _kernels.solve(*given, removed, errors, rank_tol)

        found = run(rank_tol, errors, matrices)
        if not rank_tol or not _carries_rounding(found):
            return found
        # Rounded shares sum to a constant only nearly, so a huge intercept must not be spread over
        # them. The kernel sees to that if it is told which columns are rounded, as for float32.
        dependent = np.r_[(run(rank_tol, errors, False) if matrices else found).null.any(0), False]
        exact = self._indicators()[places]
        if not (dependent & exact).any():
            return found
        rounded = dependent & ~exact
        limits = rank_tol * np.sqrt(rounded.sum()) * rounded
        again = run(None, limits if errors is None else np.maximum(limits, errors), matrices)
        return again if again.rank == found.rank and not again.near_rounding else found

    def _indicators(self) -> NDArray[np.bool_]:
        """Which columns of [X y 1] are constant or are dummies, and so cannot have been rounded."""
        squares, totals = self.table[0].diagonal(), self.table[0, -1]
        found = np.abs(totals) > (1 - 1e-14) * np.sqrt(squares) * np.sqrt(squares[-1])
        found |= np.isclose(squares, totals, rtol=1e-14, atol=0)
        found[:-2] |= [name.endswith("Intercept") for name in self.names]  # a system has no totals
        return np.asarray(found)

    def in_units(self, exponents: Iterable[int]) -> Array:
        """The table with its columns divided by these powers of two instead."""
        shift = np.subtract(self.exponents, tuple(exponents))
        with np.errstate(over="ignore"):
            return np.ldexp(self.table, shift[:, None] + shift) if shift.any() else self.table

    def part(self, columns: Sequence[int]) -> tuple[Array, tuple[int, ...]]:
        """The table and exponents of these columns of [X y 1]."""
        table = self.table.take(columns, 1).take(columns, 2)
        return table, tuple(self.exponents[j] for j in columns)

    def rounded(self) -> Array:
        """[X y 1]'[X y 1] in doubles, and in the user's units."""
        return np.array(self.in_units([0] * len(self.exponents))[0])

    def __add__(self, other: "Sums") -> "Sums":
        self._check_same_columns(other)
        exponents = self.exponents
        if exponents != other.exponents:
            # Each column takes the larger unit, among the sums in which it is not zero.
            both = [np.where(c.squares(), c.exponents, -1020) for c in (self, other)]
            exponents = tuple(np.maximum(*both).tolist())
        table = _kernels.dd_sum(self.in_units(exponents), other.in_units(exponents))
        if not _kernels.all_finite(table):
            raise CLMError("the cross-products overflow when they are added")
        weights = self.weights + other.weights
        squares = [
            np.ldexp(c.squares(), 2 * np.subtract(c.exponents, exponents)) for c in (self, other)
        ]
        return Sums(
            self.names,
            self.nobs + other.nobs,
            table,
            exponents,
            self.response or other.response,
            self.nobs_dropped + other.nobs_dropped,
            (min(weights), max(weights)) if weights else (),
            self.plain or other.plain,
            self.has_totals and other.has_totals,
            self.origin or other.origin,
            log_weights=self.log_determinant + other.log_determinant,
            rounding=pooled(list(zip((self.rounding, other.rounding), squares, strict=True))),
            sum_error=max(self.sum_error, other.sum_error),
            absorbed=self.absorbed,  # the other is a prior's
        )

    def _check_same_columns(self, other: "Sums") -> None:
        if self.names != other.names:
            odd = [repr(name) for name in sorted(set(self.names) ^ set(other.names))]
            cause = f"only one has {listed(odd)}" if odd else "their order differs"
        elif self.response and other.response and self.response != other.response:
            cause = f"the responses are {self.response!r} and {other.response!r}"
        elif self.origin and other.origin and self.origin != other.origin:
            keys = sorted(self.origin.keys() | other.origin.keys())
            odd = [key for key in keys if self.origin.get(key) != other.origin.get(key)]
            cause = f"they differ in their {listed(odd)}"
        else:
            return
        raise CLMError(f"cross-products over different columns cannot be added: {cause}")


def _carries_rounding(found: _kernels.Solution) -> bool:
    """Whether a dependency is plain, but holds so roughly that its error can show in the fit."""
    shows = found.dropped * found.term_size > 1e-4 * found.residual_norm
    return bool(found.null_error and shows and found.dropped <= found.cutoff / PLAINLY_DROPPED)


def sum_batch(names: tuple[str, ...], batch: Batch) -> Sums:
    """The sums of rows that are known to be complete."""
    return sum_in_memory(names, batch, drop=False)[0]


def sum_in_memory(
    names: tuple[str, ...], batch: Batch, *, drop: bool, response: str | None = None
) -> tuple[Sums, MemoryRows]:
    """Sum rows that may have missing values, and return the complete ones too, uncopied.

    A missing value shows in the sums, so clean data are read only once.
    """
    if batch.weights is not None:
        inputs.check_not_negative("weights", batch.weights)
    found = sum_rows(batch.X, batch.y, batch.weights)
    if not found.are_finite() or batch.lacks_labels:
        batch = inputs.drop_incomplete(batch, names, drop=drop)
        found = sum_rows(batch.X, batch.y, batch.weights)
        if not found.are_finite():
            raise CLMError("the data times the roots of the weights overflow: scale them down")
    nobs = batch.nobs
    table, span = found.table[:, :-1, :-1], weight_span(batch.weights) if nobs else ()
    sums = Sums(
        names,
        nobs,
        table,
        found.exponents,
        response,
        batch.dropped,
        span,
        log_weights=None if batch.weights is None else _log_weights(batch, nobs, span),
        rounding=batch.rounding,
    )
    return sums, MemoryRows(batch, found)


def _log_weights(batch: Batch, nobs: int, span: tuple[float, ...]) -> float | None:
    """Their sum over the observations, unless the span of the weights tells it."""
    weights, counts = batch.own_weights, batch.counts
    if weights is None or not span or (span[0] == span[1] and counts is None):
        return None
    if counts is not None:
        return float(np.log(weights[weights > 0]) @ counts[weights > 0])
    return float(np.add.reduce(np.log(weights if nobs == len(weights) else weights[weights > 0])))


def weight_span(weights: Array | None) -> tuple[float, ...]:
    """The least positive weight and the greatest, or nothing if none is positive."""
    if weights is None:
        return 1.0, 1.0
    greatest = float(weights.max(initial=0))
    return (float(weights.min() or weights[weights > 0].min()), greatest) if greatest else ()
