"""A model with its error covariance and prior information, reduced to the one solver's form."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from clmfort import _verdicts
from clmfort._arrays import Array
from clmfort.errors import CLMError, InconsistentConstraintsError
from clmfort.model import whitening
from clmfort.model.crossproducts import CrossProducts, drop_incomplete, gather
from clmfort.model.equations import Equations
from clmfort.model.estimator import Estimator
from clmfort.model.exact import Implied, independent_rows
from clmfort.model.residuals import residual_norm
from clmfort.model.rows import Batch, MemoryRows, Rows
from clmfort.model.summation import Sums

# Weights further apart than this can hide the light rows in the rounding error of the heavy ones.
STIFF = 1e16


@dataclass(eq=False)
class StandardForm:
    """Cross-products of uncorrelated rows, and what is known exactly."""

    sums: CrossProducts
    nobs: int
    observed: Rows | None = None
    whitened: Rows | None = None
    exact: list[tuple[str, Array]] = field(default_factory=list)  # rows of [X y], and their source
    exact_numbers: list[int] = field(default_factory=list)
    implied: list[Implied] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    def copy(self) -> "StandardForm":
        lists = ("exact", "exact_numbers", "implied", "cautions")
        return replace(self, **{name: getattr(self, name).copy() for name in lists})

    def is_stiff(self) -> bool:
        """Whether the rows are in memory, with weights so far apart that some might be hidden."""
        rows = self.whitened
        if not isinstance(rows, MemoryRows) or (weights := rows.batch.weights) is None:
            return False
        lightest = weights.min(initial=np.inf) or weights[weights > 0].min(initial=np.inf)
        return bool(weights.max(initial=0) / STIFF >= lightest)

    def add_exact(self, source: str, rows: Array, numbers: Any) -> None:
        if len(rows):
            self.exact.append((source, rows))
            self.exact_numbers += np.add(numbers, 1).tolist()

    def add_implied(self, source: str, whitened: whitening.Whitened, width: int) -> None:
        if len(whitened.implied):
            rows, sizes = whitened.implied[:, :width], whitened.sizes[:width]
            self.implied.append(Implied(source, rows, sizes, whitened.doubt))

    def solve(self, constraints: Equations, rank_tol: float | None) -> tuple[Estimator, Equations]:
        """The estimator, and the constraints that come from directions without variance."""
        estimator = Estimator.solve(self.sums, constraints.matrix, rank_tol)
        if conflict := estimator.solution.conflict:
            raise _verdicts.contradiction(conflict, map(constraints.text, conflict))
        exact = Equations(constraints.matrix[:0], constraints.names)
        if not self.exact and not self.implied:
            return estimator, exact
        if self.exact:
            sources = [source for source, rows in self.exact for _ in rows]
            exact = Equations(np.vstack([rows for _, rows in self.exact]), exact.names)
            exact = independent_rows(
                estimator, exact, lambda i: f"{sources[i]} {self.exact_numbers[i]}"
            )
        everything = constraints + exact
        estimator = _consistent(estimator.under(everything.matrix), everything, len(constraints))
        for implied in self.implied:
            exact += Equations(implied.equations(exact.matrix), exact.names)
            given = everything.matrix[list(estimator.solution.independent)]
            everything += Equations(implied.equations(given), exact.names)
            estimator = _consistent(
                estimator.under(everything.matrix), everything, len(constraints)
            )
        return estimator, exact


def _consistent(estimator: Estimator, equations: Equations, given: int) -> Estimator:
    if conflict := estimator.solution.conflict:
        lines = [
            (f"constraint {i + 1}" if i < given else "exact", equations.text(i)) for i in conflict
        ]
        raise InconsistentConstraintsError(
            "the constraints contradict what is known without variance" + _verdicts.shown(lines),
            [i for i in conflict if i < given],
        )
    return estimator


def from_rows(
    batch: Batch, names: tuple[str, ...], sigma: Any, *, drop: bool, robust: bool
) -> tuple[StandardForm, list[tuple[MemoryRows, Sums]]]:
    """The standard form of rows in memory, and the caller's arrays with what identifies them."""
    covariance = None
    if sigma is not None:
        if batch.weights is not None:
            raise CLMError("give weights or sigma, not both: a variance is 1/weight")
        given = len(batch.y if batch.kept is None else batch.kept)
        covariance = whitening.read_covariance("sigma", sigma, given)
        if covariance.ndim == 2:
            if robust:
                raise CLMError(
                    "robust covariance is for rows that are uncorrelated or in clusters:"
                    " with a matrix sigma, use the classical one"
                )
            return _correlated(drop_incomplete(batch, names, drop=drop), names, covariance), []
        batch = drop_incomplete(batch, names, drop=drop, sigma=covariance[_numbers(batch)])
        covariance = covariance[_numbers(batch)]
        batch = replace(batch, weights=whitening.as_weights("sigma", covariance))

    sums, batch, identity = gather(batch, names, drop=drop)
    rows = MemoryRows(batch)
    form = StandardForm(sums, sums.nobs, rows, rows)
    if covariance is not None and not covariance.all():
        fixed = np.flatnonzero(covariance == 0)
        form.add_exact("row", np.c_[batch.X[fixed], batch.y[fixed]], _numbers(batch)[fixed])
        form.sums, form.nobs = replace(sums, _has_totals=False), len(batch.y)
    return form, [(rows, identity)]


def _numbers(batch: Batch) -> Any:
    return np.arange(len(batch.y)) if batch.kept is None else np.flatnonzero(batch.kept)


def _correlated(batch: Batch, names: tuple[str, ...], covariance: Array) -> StandardForm:
    if len(covariance) > len(batch.y):
        covariance = covariance[np.ix_(_numbers(batch), _numbers(batch))]
        covariance = whitening.read_covariance("sigma", covariance, len(covariance))
    p = len(names)
    columns = np.c_[batch.X, batch.y, np.ones(len(batch.y))].astype(float)
    white = whitening.whiten("sigma", covariance, columns)
    # The whitened constant takes the place of y, so that [X y 1] leads the sums.
    wide = gather(
        Batch(white.rows[:, :-1], white.rows[:, -1], white.weights), (*names, ""), drop=False
    )[0]
    sums = CrossProducts(
        names,
        wide.nobs,
        wide._sums[:, :-1, :-1],
        wide._exponents[:-1],
        nobs_dropped=0 if batch.kept is None else len(batch.kept) - len(batch.y),
        _has_totals=wide.nobs == len(columns),
    )
    observed = MemoryRows(Batch(columns[:, :p], columns[:, p], kept=batch.kept))
    whitened = MemoryRows(Batch(white.rows[:, :p], white.rows[:, p], white.weights))
    form = StandardForm(sums, len(columns), observed, whitened)
    form.add_exact("row", white.exact[:, :-1], _numbers(batch)[white.exact_numbers])
    form.add_implied("sigma", white, p + 1)
    return form


def may_hide_rank(estimator: Estimator) -> bool:
    return bool(len(estimator.solution.null) or _verdicts.rank_caution(estimator.solution))


def hides(estimator: Estimator, even: CrossProducts, *, perfect: bool) -> bool:
    """Whether the `even` sums, of the same rows weighted alike, have more rank or a lost misfit."""
    other = Estimator.solve(even, estimator.equations, estimator.rank_tol)
    return other.solution.rank > estimator.solution.rank or (perfect and other.has_residuals)


def settle_stiff_weights(form: StandardForm, estimator: Estimator) -> bool:
    """Make exact the rows whose weight hides the others. Return whether there were any."""
    solution, rows = estimator.solution, form.whitened
    if not form.is_stiff() or not isinstance(rows, MemoryRows) or rows.batch.weights is None:
        return False
    perfect = not estimator.has_residuals and not residual_norm(estimator, rows)
    if not perfect and not may_hide_rank(estimator):
        return False
    batch, weights, names = rows.unchanged(), rows.batch.weights, form.sums.names
    levels = np.unique(weights[weights > 0])
    even = gather(replace(batch, weights=np.sign(weights)), names, drop=False)[0]
    if not hides(estimator, even, perfect=perfect):
        return False
    gaps = np.flatnonzero(levels[1:] / STIFF >= levels[:-1])
    heavy = np.flatnonzero(weights > levels[gaps[-1]]) if len(gaps) else np.empty(0, int)
    exact = np.c_[batch.X[heavy], batch.y[heavy]]
    known = estimator.equations[list(solution.independent)]
    if (
        not 0
        < len(heavy)
        == len(estimator.examine(np.r_[known, exact], len(known))[0]) - len(known)
    ):
        raise CLMError(
            f"the weights or variances span from {levels[0]:.0e} to {levels[-1]:.0e}, and the light"
            " rows are lost in the rounding error of the heavy ones: state the heavy rows as"
            " constraints"
        )
    light = replace(batch, weights=np.where(weights > levels[gaps[-1]], 0, weights))
    sums = gather(light, names, drop=False)[0]
    form.sums = replace(
        form.sums, nobs=sums.nobs, _sums=sums._sums, _exponents=sums._exponents, _has_totals=False
    )
    form.whitened = MemoryRows(replace(light, X=light.X.copy(), y=light.y.copy()))
    form.add_exact("row", exact, _numbers(batch)[heavy])
    form.cautions.append(
        f"{len(heavy)} of the rows weigh over {STIFF:.0e} times as much as any other, and are"
        " fitted exactly: the estimates stand, but what those rows determine gets a standard error"
        " of 0 in place of a tiny one"
    )
    return True
