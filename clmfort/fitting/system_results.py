"""The result of fitting a system of equations."""

import math
import operator
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from clmfort._arrays import Array, frozen
from clmfort._json import plain
from clmfort.data.rows import Batch, Rows
from clmfort.errors import CLMError
from clmfort.fitting.results import Fit, model_of
from clmfort.fitting.summary import summarize
from clmfort.fitting.system import Outcome, SystemDesign
from clmfort.inference.estimates import Prediction
from clmfort.inference.rsquared import rsquared
from clmfort.report.columns import number
from clmfort.report.text import Parts, Summary, Table
from clmfort.solve.checks import NON_ESTIMABLE
from clmfort.solve.prior import Prior
from clmfort.solve.residuals import fitted_and_residuals
from clmfort.solve.solved import Solved
from clmfort.solve.system import Weighting


@dataclass(frozen=True, eq=False)
class FittedSystem:
    """The inside of a `SystemFit`."""

    outcome: Outcome
    design: SystemDesign
    rows: Rows  # of the system's distinct columns

    @cached_property
    def products(self) -> Array:
        return self.design.system.residual_products(self.outcome.model.table.values)

    def results_of(self, batch: Batch) -> Array:
        """A row for each equation's fitted values, and then one for each one's residuals."""
        model = self.outcome.model
        (values,) = _results(self.design, model.agreed, model.table.values, batch)
        return np.concatenate(values.transpose(0, 2, 1))

    @cached_property
    def row_results(self) -> Array:
        model = self.outcome.model
        work = partial(_results, self.design, model.agreed, model.table.values)
        return frozen(np.concatenate(self.rows.reduce(work, operator.add), axis=1))


def _results(design: SystemDesign, solved: Solved, params: Array, batch: Batch) -> list[Array]:
    system = design.system
    fitted, residuals = system.fitted_vectors(params), system.residual_vectors(params)
    values = np.empty((2, len(fitted), len(batch.y)))
    for i, own in enumerate(system.regressors):
        for k, vector in enumerate([np.stack([fitted[i], 0 * fitted[i]]), residuals[:, i]]):
            values[k, i] = fitted_and_residuals(vector[:, None], batch)[0]
        if batch.weights is not None and len(solved.solution.null):
            unused = np.flatnonzero(batch.weights == 0)
            kinds = solved.kinds(design.widened(i, batch.select(unused).dense().X[:, own]))
            values[:, i, unused[kinds == NON_ESTIMABLE]] = np.nan
    return [batch.aligned(values).transpose(0, 2, 1)]


@dataclass(frozen=True, eq=False, repr=False)
class EquationFit:
    """One equation of a fitted system.

    Attributes
    ----------
    response : str
    names, params, bse
        Its share of the system's, with names that lack the equation's.
    nobs : int
    ssr, rsquared : float
        Of its own residuals, not weighted by the residual covariance.
    fittedvalues, resid : arrays, one element a row
    """

    _system: FittedSystem
    _place: int

    @property
    def response(self) -> str:
        system = self._system.design.system
        return system.sums.names[int(system.responses[self._place])]

    @property
    def names(self) -> tuple[str, ...]:
        return self._system.design.system.part(self._place).names

    @property
    def params(self) -> Array:
        span = self._system.design.system.spans[self._place]
        return self._system.outcome.model.table.values[span]

    @property
    def bse(self) -> Array:
        span = self._system.design.system.spans[self._place]
        return self._system.outcome.model.table.errors[span]

    @property
    def nobs(self) -> int:
        return self._system.design.system.sums.nobs

    @property
    def ssr(self) -> float:
        return float(self._system.products[self._place, self._place])

    @cached_property
    def rsquared(self) -> float:
        system = self._system.design.system
        sums = system.part(self._place)
        alone = Solved.of(sums, np.empty((0, len(sums.names) + 1)), system.rank_tol)
        return rsquared(alone, math.sqrt(self.ssr))

    @property
    def fittedvalues(self) -> Array:
        return self._system.row_results[0, :, self._place]

    @property
    def resid(self) -> Array:
        return self._system.row_results[1, :, self._place]

    def get_prediction(self, new: Any, weights: ArrayLike | None = None) -> Prediction:
        """As `Fit.get_prediction`. The new rows need only this equation's variables."""
        model, i = self._system.outcome.model, self._place
        problem = model.problem._replace(design=replace(self._system.design, predicts=i))
        # The variance of the estimates stays, while a new observation has this equation's.
        root = model.variance.apply(np.eye(model.solved.solution.rank))
        deviation = math.sqrt(self._system.outcome.residual_cov[i, i])
        variance = model.variance._replace(root=root, deviation=deviation)
        return Fit(replace(model, problem=problem, variance=variance)).get_prediction(new, weights)

    def predict(self, new: Any) -> Array:
        """The mean of this equation's response at new rows."""
        return self.get_prediction(new).value

    def __repr__(self) -> str:
        return f"<EquationFit of {self.response}, with R-squared {number(self.rsquared)}>"


@dataclass(frozen=True, eq=False, repr=False)
class SystemFit(Fit):
    """A `Fit` of the stacked equations, whose coefficients are named like ``demand.price``.

    `nobs` and `nobs_dropped` count each row once for each equation. `rsquared` is NaN.

    Attributes
    ----------
    equations : mapping from name to the figures of one equation
        Each has `response`, `names`, `params`, `bse`, `nobs`, `ssr`, `rsquared`, `fittedvalues`,
        `resid`, `predict` and `get_prediction`.
    residual_cov : matrix
        The covariance of the errors across the equations, as the standard errors take it.
    steps : int
        The number of weighted fits: 0 for least squares, 1 for two-step GLS.
    fittedvalues, resid : matrices, with a column for each equation
    """

    _system: FittedSystem

    @cached_property
    def equations(self) -> Mapping[str, EquationFit]:
        names = self._system.design.equations
        return {name: EquationFit(self._system, i) for i, name in enumerate(names)}

    @property
    def residual_cov(self) -> Array:
        return frozen(self._system.outcome.residual_cov)

    @property
    def steps(self) -> int:
        return self._system.outcome.steps

    @property
    def fittedvalues(self) -> Array:  # type: ignore[override]
        return self._system.row_results[0, :]

    @property
    def resid(self) -> Array:  # type: ignore[override]
        return self._system.row_results[1, :]

    def predict(self, new: Any) -> Array:
        """The means at new rows, with a column for each equation."""
        return np.column_stack([each.predict(new) for each in self.equations.values()])

    @property
    def relaxed(self) -> "SystemFit":
        return self._with(super().relaxed)

    @property
    def given_binding(self) -> "SystemFit":
        return self._with(super().given_binding)

    def _with(self, other: Fit) -> "SystemFit":
        """Another model of the same whitened equations, whose Σ is therefore this one's."""
        if other is self:
            return self
        outcome = self._system.outcome._replace(model=model_of(other))
        return SystemFit(outcome.model, replace(self._system, outcome=outcome))

    @cached_property
    def llf(self) -> float:
        """The normal log-likelihood, of those equations that do not follow from the others."""
        sums, products = self._system.design.system.sums, self._system.products
        kept: list[int] = []
        for i in sorted(set(range(len(products))) - set(self._system.outcome.redundant)):
            more = [*kept, i]
            kept = kept if len(Weighting.of(products[np.ix_(more, more)]).exact) else more
        spread = np.linalg.slogdet(2 * math.pi * math.e / sums.nobs * products[np.ix_(kept, kept)])
        return float(len(kept) * sums.log_determinant - sums.nobs * spread[1]) / 2

    def _counts(self) -> tuple[int, int]:
        """The observations and the free coefficients of the equations that `llf` is of."""
        nobs = self._model.solved.sums.nobs
        if not (redundant := self._system.outcome.redundant):
            return nobs, self.rank
        nobs -= len(redundant) * self._system.design.system.sums.nobs
        return nobs, nobs - self.df_resid

    @property
    def aic(self) -> float:
        return 2 * self._counts()[1] - 2 * self.llf

    @property
    def bic(self) -> float:
        nobs, free = self._counts()
        return math.log(nobs) * free - 2 * self.llf

    def _for_one_equation(self, *given: Any, **named: Any) -> NoReturn:
        raise CLMError(
            "anova, marginal_means and influence are for one equation, not for a system: use test"
            " and estimate, which take terms such as demand.region"
        )

    anova = marginal_means = influence = _for_one_equation

    def as_prior(self, *, relative: bool = True) -> Prior:
        """As for any fit, but only with ``relative=False``."""
        if relative:
            raise CLMError("a system has no one σ² to share: use as_prior(relative=False)")
        return super().as_prior(relative=False)

    def summary(self, alpha: float = 0.05) -> Summary:
        """A report: text that shows as tables in a notebook."""
        method, sums = self._system.outcome.method, self._system.design.system.sums
        how = "least squares" if method.name == "ols" else "two-step feasible GLS"
        if method.iterate:
            how = f"iterated feasible GLS ({self.steps:,} step{'s' * (self.steps > 1)})"
        dropped = f" ({sums.nobs_dropped:,} dropped as missing)" if sums.nobs_dropped else ""
        deviations = np.sqrt(self.residual_cov.diagonal())
        with np.errstate(invalid="ignore"):
            correlations = self.residual_cov / np.outer(deviations, deviations)
        rows = [["equation", "response", "R-squared", "residual s.d.", "correlations"]]
        for i, (name, each) in enumerate(self.equations.items()):
            before = " ".join(f"{number(r, '.3f'):>6}" for r in correlations[i, : i + 1])
            rows.append([name, each.response, number(each.rsquared), number(deviations[i]), before])
        head: Parts = [
            f"A system of {len(rows) - 1:,} equations by {how}, on {sums.nobs:,} rows{dropped},"
            f" with {self.df_resid:,} residual degrees of freedom",
            Table(rows, "<<>><"),
        ]
        return summarize(self._model, alpha, head)

    def to_dict(self) -> dict[str, Any]:
        """Those of any fit, and `equations`, `residual_cov` and `steps`."""
        figures = "response", "nobs", "ssr", "rsquared"
        equations = {
            name: {key: getattr(each, key) for key in figures}
            for name, each in self.equations.items()
        }
        own = {"equations": equations, "residual_cov": self.residual_cov, "steps": self.steps}
        return super().to_dict() | dict(plain(own))


def system_of(fit: SystemFit) -> FittedSystem:
    """The inside of the result, for the rest of the package."""
    return fit._system
