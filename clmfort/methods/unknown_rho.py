"""Equicorrelated errors of unknown correlation (Goldman and Zelen 1964, Theorems 5 and 6).

A least-squares estimate is a weighted sum of y. If the weights sum to zero, which is condition
(5.22), it is best for every ρ and its variance is a known multiple of (1 - ρ)σ².

That factor is estimated from the centred data, as in Corollary 5.1. The sum of squares of Corollary
6.1 is avoided because it includes the error in the total of y, and the closed forms of Theorem 5
because they use the same C for X and for centred X.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clmfort import _verdicts
from clmfort._arrays import Array, flipped, lengths
from clmfort._kernels import dd_product
from clmfort._verdicts import listed
from clmfort.equations.reading import EquationsLike
from clmfort.errors import NotEstimableError
from clmfort.fitting.options import Options
from clmfort.fitting.path import fit_problem
from clmfort.fitting.results import model_of
from clmfort.inference.covariance import Borrowed
from clmfort.inference.ftests import FTest
from clmfort.methods._estimates import AdjustedFit
from clmfort.methods._reductions import read_functions, uncorrelated_problem, with_constant
from clmfort.report.text import Parts
from clmfort.solve.checks import ESTIMABLE
from clmfort.solve.solved import Solved

# The cosine below which the weights of an estimate are at right angles to the vector of ones.
_ORTHOGONAL = 1e-10


@dataclass(frozen=True, eq=False, repr=False)
class UnknownRhoFit(AdjustedFit):
    """Unbiased estimates under equicorrelated errors, with those standard errors that are known.

    Attributes
    ----------
    names, status
        As in `Fit`.
    params : array
        The least-squares estimates with residuals that sum to zero; NaN if not estimable.
    bse : array
        NaN where it depends on ρ, of which one sample says nothing.
    scale, df_resid
        The estimate of (1 - ρ)σ² from the deviations about the mean, as in Corollary 5.1.
    """

    _ones: Array  # the unit vector of ones, projected on the whitened coordinates
    _step: float  # the multiple of it that makes the residuals sum to zero
    _spans_constant: bool

    def _weighs_the_mean(self, rows: Array) -> NDArray[np.bool_]:
        solved = self._model.solved
        whitened = solved.whitened(rows[:, :-1])[0]
        leans = np.abs(self._ones @ whitened) > _ORTHOGONAL * lengths(whitened, 0)
        return np.asarray(leans & (solved.kinds(rows[:, :-1]) == ESTIMABLE))

    def _adjusted(self, rows: Array) -> tuple[Array, Array]:
        solved, leans = self._model.solved, self._weighs_the_mean(rows)
        whitened = solved.whitened(rows[:, :-1])[0]
        values = solved.discrepancies(rows)[0, 0] + leans * self._step * (self._ones @ whitened)
        return values, np.where(leans, np.nan, whitened)

    def depends_on_rho(self, functions: ArrayLike | None = None) -> NDArray[np.bool_]:
        """Whether the best estimate of each function, or each coefficient, would depend on ρ."""
        rows = read_functions(self._model, functions).matrix
        return self._weighs_the_mean(rows) & (not self._spans_constant)

    def test(self, hypothesis: "EquationsLike | ArrayLike") -> FTest:
        """An F test that is exact for every ρ, of functions whose standard errors are known."""
        equations = self._model.read(hypothesis, "hypothesis")
        if rows := np.flatnonzero(self._weighs_the_mean(equations.matrix)).tolist():
            raise NotEstimableError(
                "the hypothesis cannot be tested without rho, on which these rows' variance depends"
                + _verdicts.shown((i + 1, equations.text(i)) for i in rows)
            )
        return self._model.test(equations)

    def _parts(self) -> Parts:
        parts: Parts = [
            "Equicorrelated errors, rho unknown",
            self._table(),
            self._scale("(1 - rho) sigma^2"),
        ]
        names, depends = np.array(self.names), self.depends_on_rho()
        if depends.any():
            parts.append(
                f"The best estimate depends on rho for {listed(names[depends])}. The one shown is"
                " unbiased, and makes the residuals sum to zero."
            )
        if (unknown := np.isnan(self.bse) & (self.status == "estimable")).any() and self.df_resid:
            parts.append(f"The standard error depends on rho for {listed(names[unknown])}.")
        return parts


def fit_unknown_rho(
    X: ArrayLike,
    y: ArrayLike,
    constraints: "EquationsLike | None" = None,
    *,
    names: Iterable[str] | None = None,
    missing: Literal["raise", "drop"] = "raise",
    rank_tol: float | None = None,
) -> UnknownRhoFit:
    """Fit with errors that all have one correlation, which is not known.

    The arguments are those of `fit`. One sample cannot estimate the correlation, so a function has
    a standard error and a test only if its estimate's weights on y sum to zero (Goldman and Zelen
    1964, condition 5.22). A slope qualifies, but an intercept does not.

    Least squares is best at every correlation for those functions, and for all functions if the
    model has a free intercept (Theorem 5). Otherwise the result is the unbiased estimate whose
    residuals sum to zero (Theorem 6).

    Examples
    --------
    >>> line = fit_unknown_rho([[1, 0], [1, 1], [1, 2], [1, 3]], [1, 2, 2, 5])
    >>> line.params, line.bse.round(4)
    (array([0.7, 1.2]), array([   nan, 0.4243]))
    >>> fit_unknown_rho([1, 2, 3], [2, 3, 7]).depends_on_rho()
    array([ True])
    """
    options = Options(constraints, missing=missing, rank_tol=rank_tol)
    problem = uncorrelated_problem(X, y, names, options)
    sums, equations = problem.sample.sums, problem.constraints.matrix
    # A free constant takes up what the errors have in common.
    centred = Solved.of(with_constant(sums), np.insert(equations, -1, 0, 1), options.rank_tol)
    covariance = Borrowed("classical", centred.error_variance())
    model = model_of(fit_problem(problem, covariance, quiet=True))
    solved = model.solved
    _verdicts.warn_of(*model.warnings, _verdicts.rank_caution(centred.solution))

    units = (*solved.solution.units, sums.exponents[-1])
    totals = flipped(sums.in_units(units)[:, -1:, :-1])
    root_n = math.sqrt(sums.table[0, -1, -1])
    ones = dd_product(solved.scaled_root, totals[:, :-1])[0, :, 0] / root_n
    spans, step = centred.solution.rank == solved.solution.rank, 0.0
    if not spans and (square := float(ones @ ones)) > _ORTHOGONAL**2:
        residual_sum = dd_product(solved.scaled_vector, totals)[0, 0, 0]
        step = math.ldexp(residual_sum / root_n / square, units[-2])
    return UnknownRhoFit(model, ones, step, spans)
