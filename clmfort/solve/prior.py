"""Uncertain information on linear functions of the coefficients."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from clmfort._arrays import Array, doubles, finite
from clmfort._kernels import dd_product
from clmfort._verdicts import listed
from clmfort.data.alignment import is_series, square_by_label
from clmfort.data.rounding import Rounding
from clmfort.data.rows import Batch
from clmfort.equations.reading import Design, Equations, EquationsLike, read_equations
from clmfort.equations.row_labels import places_of
from clmfort.errors import CLMError
from clmfort.solve.exact import Exact
from clmfort.solve.solved import Solved
from clmfort.solve.variance import Variance
from clmfort.solve.whitening import read_covariance, whiten

_COV = "the prior's cov"


@dataclass(frozen=True, eq=False)
class Prior:
    """Equations K·β = k that hold only up to an error, independent of the data.

    Parameters
    ----------
    equations : str, list of str, or (K, k)
    cov : float, vector or matrix
        The variance of each error, or their covariance. A direction without variance is exact.
        The labels of a Series, a frame or a dict may name the equations in any order: by their
        text, their left sides, or the row labels of K.
    relative : bool
        True: `cov` is in units of σ², and the equations are as good as more observations (Gerig
        and Gallant 1972, section 6). False: `cov` is absolute, and σ² is first estimated from the
        data alone, which is Theil's mixed estimation. `test_constraints` and its multipliers then
        weigh the prior by the σ² of the data without the constraints.

    Notes
    -----
    A prior is refused if it is so precise or so vague that rounding would hide the data or the
    prior. Give an equation that is certain a variance of 0.

    Examples
    --------
    >>> from clmfort import fit
    >>> fit([1, 1, 1], [1, 2, 3], prior=Prior("x1 = 6", 1.0, relative=True)).params
    array([3.])
    """

    equations: EquationsLike
    cov: ArrayLike
    relative: bool = field(default=False, kw_only=True)


@dataclass(frozen=True, eq=False)
class FittedEquations(Equations):
    """Equations from a fit, with the design that gives its coefficients their meaning."""

    design: Design | None = field(default=None, kw_only=True, repr=False)
    # Of the fit's columns, if only that rounding kept some of them from being dependent.
    rounding: Rounding | None = field(default=None, kw_only=True, repr=False)


def design_behind(prior: Any) -> Design | None:
    """That of the fit which the prior was made from, if it had a formula."""
    equations = prior.equations if isinstance(prior, Prior) else None
    return equations.design if isinstance(equations, FittedEquations) else None


class PriorRows(NamedTuple):
    """A `Prior` in the columns of one model."""

    equations: Equations
    cov: Array  # variances, or a matrix
    relative: bool

    def in_units_of(self, scale: float) -> "PriorRows":
        """The same information, with its covariance relative to this σ²."""
        return self if self.relative else PriorRows(self.equations, self.cov / scale, True)

    def as_observations(self, deviation: float, exact: Exact) -> tuple[Batch, Exact]:
        """Rows whose variance is cov / deviation², and `exact` with those that have none."""
        if not deviation > 0:
            raise CLMError(
                "a prior with an absolute covariance needs an estimate of σ² from the data alone,"
                " but they fit exactly: give its covariance in units of σ², with relative=True"
            )
        matrix = self.equations.matrix
        white = whiten(_COV, self.cov, matrix)
        # The power of two goes into the rows, since the deviation's square may be out of range.
        fraction, power = math.frexp(deviation)
        rows, places = np.ldexp(white.rows, power), np.arange(len(matrix))
        batch = Batch(rows[:, :-1], rows[:, -1], white.weights * fraction * fraction)
        if isinstance(self.equations, FittedEquations):
            batch = batch._replace(rounding=self.equations.rounding)
        return batch, exact.with_whitened(_COV, "prior equation", white, matrix.shape[1], places)


def read_prior(
    prior: Any, names: tuple[str, ...], design: Design | None, name: str = _COV
) -> PriorRows:
    """`name` is what a message calls the covariance, which is copied."""
    if not isinstance(prior, Prior):
        raise CLMError(f"prior must be a clmfort.Prior, not a {type(prior).__name__}")
    equations = _in_columns(read_equations(prior.equations, names, design, taker="a prior"), names)
    if design and (earlier := design_behind(prior)):
        design.check_prior_from(earlier)
    cov = _by_label(name, prior, equations)
    cov = finite(name, read_covariance(name, cov, len(equations))).copy()
    return PriorRows(equations, cov, prior.relative)


def _by_label(name: str, prior: Prior, equations: Equations) -> Any:
    """The covariance in the order of the equations."""
    cov: Any = square_by_label(prior.cov)
    if isinstance(cov, Mapping):
        labels, cov = list(cov), doubles(name, list(cov.values()))
    elif hasattr(cov, "iloc"):
        numbered_rows = cov.ndim == 2 and list(cov.index) == list(range(len(cov)))
        labels, cov = list(cov.columns if numbered_rows else cov.index), doubles(name, cov)
    else:
        return cov
    if cov.shape not in ((len(labels),), (len(labels),) * 2):
        return cov
    pair: Any = prior.equations if isinstance(prior.equations, list | tuple) else ()
    own = None
    if len(pair) == 2 and hasattr(pair[0], "iloc") and pair[0].ndim == 2:
        own = list(pair[0].index)
    elif len(pair) == 2 and is_series(pair[1]) and not set(pair[1].index) <= set(equations.names):
        own = list(pair[1].index)
    order = places_of(name, labels, equations, own)
    return cov if order is None else cov[np.ix_(*[order] * cov.ndim)]


def _in_columns(given: Equations, names: tuple[str, ...]) -> Equations:
    if given.names == names:
        return given
    places = {name: j for j, name in enumerate(names)}
    if absent := [repr(name) for name in given.names if name not in places]:
        raise CLMError(f"the prior is about {listed(absent)}, which this model does not have")
    matrix = np.zeros((len(given), len(names) + 1))
    matrix[:, [*(places[name] for name in given.names), -1]] = given.matrix
    if isinstance(given, FittedEquations) and given.rounding:
        earlier = {name: j for j, name in enumerate(given.names)}  # the last, of ones, is exact
        rounding = given.rounding.part([*(earlier.get(name, -1) for name in names), -2, -1])
        return FittedEquations(matrix, names, rounding=rounding)
    return Equations(matrix, names)


def prior_from(
    solved: Solved,
    variance: Variance,
    exact: Equations,
    relative: bool,
    design: Design | None = None,
) -> Prior:
    """The rows of P4, combined so that their estimates are uncorrelated with variance σ²."""
    solution = solved.solution
    rows = solved.data_rows[0]
    rows = np.ldexp(np.where(np.abs(rows) < 1e-24, 0, rows), solution.units[:-1])
    values = dd_product(solution.params, rows.T)[0, 0]
    matrix = np.vstack([np.c_[rows, values], exact.matrix])
    rounding = solved.sums.rounding if len(solution.null) else None
    equations = FittedEquations(matrix, solved.sums.names, design=design, rounding=rounding)
    if relative:
        return Prior(equations, np.pad(np.ones(len(rows)), (0, len(exact))), relative=True)
    if not variance.deviation > 0:
        raise CLMError("this fit has no estimate of σ², so it can only be a relative prior")
    spreads = variance.axes(np.eye(len(rows)))[0]
    if np.isnan(spreads).any():
        raise CLMError(
            "the two-way cluster covariance of this fit gives some functions a negative variance,"
            " so it cannot be a prior's: cluster one way"
        )
    if not spreads.all():
        raise CLMError(
            f"the {variance.cov_type} covariance of this fit is singular, so as a prior it would"
            " claim to know some functions exactly: use the classical one"
        )
    return Prior(equations, np.pad(variance.covariance(np.eye(len(rows))), (0, len(exact))))
