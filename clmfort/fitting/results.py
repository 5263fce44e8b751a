"""The result of a fit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from clmfort import _arrays
from clmfort._arrays import Array
from clmfort._extras import require
from clmfort._json import plain
from clmfort.data import inputs
from clmfort.equations.reading import ConstraintsLike, EquationsLike
from clmfort.errors import CLMError
from clmfort.fitting.analyses import Analyses
from clmfort.fitting.summary import draw, summarize
from clmfort.inference.bounded import BoundedModel, refuse_inequalities
from clmfort.inference.estimates import Estimate, Functions, Prediction
from clmfort.inference.ftests import FTest, scale_test
from clmfort.inference.model import Model
from clmfort.inference.order_tests import FBarTest, OrderTest, order_test
from clmfort.inference.predictions import functions_at
from clmfort.inference.restriction import ConstraintTest
from clmfort.report.columns import by_key, for_json
from clmfort.report.text import Summary
from clmfort.solve.checks import HELD, SPECIFIED
from clmfort.solve.prior import Prior, prior_from

T = TypeVar("T")

_IN_JSON = [
    "response",
    "nobs",
    "nobs_dropped",
    "df_resid",
    "rank",
    "rank_constraints",
    "ssr",
    "scale",
    "rsquared",
    "rsquared_adj",
    "llf",
    "aic",
    "bic",
    "fvalue",
    "f_pvalue",
    "cov_type",
    "nclusters",
    "constraints",
    "redundant_constraints",
    "exact_constraints",
    "inequalities",
    "binding",
    "multipliers",
    "warnings",
]


class _View(property, Generic[T]):
    """A read-only attribute of a fit, taken from its model."""

    def __init__(self, read: Callable[[Model], T]) -> None:
        super().__init__(lambda fit: read(fit._model))

    if TYPE_CHECKING:

        def __get__(self, fit: Any, owner: type | None = None, /) -> T: ...  # type: ignore[override]


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Analyses):
    """A fitted model. Arrays have one element a coefficient unless it is said otherwise.

    Attributes
    ----------
    names : tuple of str
    params, bse : arrays
        The shortest minimiser and its standard errors, which are exactly 0 where specified.
    tvalues, pvalues : arrays
        NaN unless the coefficient is estimable.
    status : array of "estimable", "specified", "non-estimable" or "held"
        A held coefficient is fixed only by inequalities, and has no standard error.
    nobs, nobs_dropped, df_resid : int
    rank, rank_constraints : int
        The dimensions that the data estimate and that the constraints specify.
    ssr, scale, rsquared : float
        The error sum of squares; σ², estimated or given; R², which constraints can make negative.
    rsquared_adj, llf, aic, bic, fvalue, f_pvalue : float
        As in statsmodels, with the number of free parameters.
    coef : mapping
        `params` by name.
    rsquared_within : float
        R² of what absorbed effects leave of y; NaN without them.
    fittedvalues, resid : arrays, one element a row
        NaN where the row was dropped.
    constraints, exact_constraints : tuples of str
        The equations that were given, and those that follow from directions without variance.
    redundant_constraints : tuple of int
        The constraints, counted from 0, that follow from others.
    inequalities : tuple of str
    binding : tuple of int
        The inequalities, counted from 0, that have no slack.
    multipliers : array, one element an inequality
        λ >= 0, and 0 unless it binds. With the inequalities written as A b >= a, X'(Xb - y) is A'λ
        plus a combination of the equations. For theirs, see `test_constraints`.
    relaxed, given_binding : Fit
        Without the inequalities, and with the binding ones as equations. Standard errors, tests,
        `scale`, the ranks and `df_resid` are those of `relaxed`.
    projectors : Projectors
    nclusters : tuple of int
        How many clusters there are, for each way of clustering.
    response, cov_type, warnings
    """

    _model: Model

    names = _View(lambda model: model.names)
    response = _View(lambda model: model.problem.sample.sums.response)
    params = _View(lambda model: model.table.values)
    bse = _View(lambda model: model.table.errors)
    status = _View(lambda model: model.table.status)
    tvalues = _View(lambda model: model.table.tvalues)
    pvalues = _View(lambda model: model.table.pvalues)
    nobs = _View(lambda model: model.problem.sample.nobs)
    nobs_dropped = _View(lambda model: model.problem.sample.sums.nobs_dropped)
    df_resid = _View(lambda model: model.variance.df_resid)
    rank = _View(lambda model: model.solved.solution.rank)
    rank_constraints = _View(lambda model: len(model.solved.solution.independent))
    ssr = _View(lambda model: model.misfit.sse)
    scale = _View(lambda model: model.variance.scale)
    cov_type = _View(lambda model: model.variance.cov_type)
    nclusters = _View(lambda model: model.variance.clusters)
    rsquared = _View(lambda model: model.rsquared)
    rsquared_within = _View(lambda model: model.rsquared_within)
    redundant_constraints = _View(lambda model: model.redundant)
    warnings = _View(lambda model: model.warnings)
    projectors = _View(lambda model: model.solved.projectors)
    fittedvalues = _View(lambda model: model.row_results[0, :])
    resid = _View(lambda model: model.row_results[1, :])

    @cached_property
    def constraints(self) -> tuple[str, ...]:
        return self._model.problem.constraints.texts()

    @cached_property
    def exact_constraints(self) -> tuple[str, ...]:
        return self._model.exact.texts()

    @cached_property
    def inequalities(self) -> tuple[str, ...]:
        model = self._model
        return model.inequalities.texts() if isinstance(model, BoundedModel) else ()

    @property
    def binding(self) -> tuple[int, ...]:
        return self._model.bounded.binding if isinstance(self._model, BoundedModel) else ()

    @property
    def multipliers(self) -> Array:
        return self._model.multipliers if isinstance(self._model, BoundedModel) else np.empty(0)

    @property
    def relaxed(self) -> "Fit":
        return Fit(self._model.relaxed) if isinstance(self._model, BoundedModel) else self

    @property
    def given_binding(self) -> "Fit":
        return Fit(self._model.given_binding) if isinstance(self._model, BoundedModel) else self

    def cov_params(self) -> Array:
        """The estimated covariance matrix of `params`."""
        solution = self._model.solved.solution
        cov = self._model.variance.covariance(solution.root[0])
        cov[solution.kinds == SPECIFIED] = cov[:, solution.kinds == SPECIFIED] = 0
        held = self._model.table.kinds == HELD
        cov[held] = cov[:, held] = np.nan
        return cov

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Lower and upper limits, one row a coefficient; NaN where it is not estimable."""
        return self._model.table.limits(alpha)

    def estimate(self, functions: ArrayLike) -> Estimate:
        """Estimate linear functions, given as text or as the rows of a matrix.

        Examples
        --------
        >>> from clmfort import fit
        >>> result = fit([[1, 0], [1, 0], [0, 1], [0, 1]], [1, 3, 4, 8], "x1 + x2 = 7")
        >>> both = result.estimate("x2 - x1, x1 + x2")
        >>> both.value, both.status.tolist()
        (array([4., 7.]), ['estimable', 'specified'])
        """
        return Estimate(Functions(self._model, self._model.read(functions, "function")))

    def test(self, hypothesis: "EquationsLike | ArrayLike") -> FTest:
        """Test equations within the constrained model.

        They are text or a pair (G, g). Without a right side, it is zero. After a formula, the name
        of a term tests the whole term.

        Examples
        --------
        >>> from clmfort import fit
        >>> print(fit([[1, 0], [1, 0], [0, 1], [0, 1]], [1, 3, 4, 8]).test("x1 = x2"))
        F = 3.2 on 1 and 2 degrees of freedom, p = 0.2155
        """
        return self._model.test(self._model.read(hypothesis, "hypothesis"))

    def test_order(self, hypothesis: "ConstraintsLike") -> OrderTest:
        """Test inequalities, with any equations among them, within the model's equations.

        An order may pass through what is not estimable, such as a level without rows.

        Examples
        --------
        >>> from clmfort import fit
        >>> test = fit([[1, 0], [1, 0], [0, 1], [0, 1]], [1, 3, 4, 8]).test_order("x1 <= x2")
        >>> print(test.equal_against_order)
        F-bar = 3.2, p = 0.1078
        """
        rows = self._model.read(hypothesis, "hypothesis", inequalities=True)
        return order_test(self._model, rows)

    def test_constraints(self) -> ConstraintTest | FBarTest:
        """Test the part of the constraints that the data can test.

        With inequalities, it is the F-bar test of type B, of all the constraints against none.

        Examples
        --------
        >>> from clmfort import fit
        >>> test = fit([[1, 0], [1, 0], [0, 1], [0, 1]], [1, 3, 4, 8], "x1 = x2").test_constraints()
        >>> round(test.fvalue, 6), test.multipliers
        (3.2, array([-4.]))
        """
        if isinstance(self._model, BoundedModel):
            return self._model.order_against_any
        return self._model.test_constraints()

    def test_scale(self) -> FTest:
        """The χ² test that the errors are no larger than the given `scale` says.

        `fvalue` is the variance factor: the estimate of σ² over `scale`.

        Examples
        --------
        >>> from clmfort import fit
        >>> print(fit([1, 1, 1], [1, 2, 6], scale=4).test_scale())
        chi-squared = 3.5 on 2 degrees of freedom, p = 0.1738
        """
        return scale_test(self._model.variance)

    def get_prediction(self, new: Any, weights: ArrayLike | None = None) -> Prediction:
        """Predictions with their status, standard errors and intervals.

        `weights` are those of the new observations, 1 by default: each has variance σ²/weight.
        """
        inputs.check_aligned(new=new if getattr(new, "ndim", 2) == 2 else None, weights=weights)
        count = len(functions := functions_at(self._model, new))
        given = _arrays.vector("weights", 1.0 if weights is None else weights)
        if len(given) not in (1, count) or (given <= 0).any():
            raise CLMError(f"weights must be one positive number, or one for each of {count} rows")
        return Prediction(functions, given.copy())

    def predict(self, new: Any) -> Array:
        """The mean at new rows, or NaN where it is not estimable or a value is missing.

        Examples
        --------
        >>> from clmfort import fit
        >>> fit([[1, 1], [1, 1], [2, 2]], [2, 4, 6]).predict([[3, 3], [1, 0]])
        array([ 9., nan])
        """
        return self.get_prediction(new).value

    def as_prior(self, *, relative: bool = True) -> Prior:
        """This fit as prior information for another, as in Gerig and Gallant (1972), section 6.

        It holds only what is unbiased whether or not the constraints were true, `exact_constraints`
        included. With `relative`, both studies share one σ²; otherwise this fit's estimated
        covariance is used. A formula that is fitted with it keeps this fit's centring, knots and
        reference levels.
        """
        refuse_inequalities(self._model, "as_prior()")
        return prior_from(
            self._model.solved,
            self._model.variance,
            self._model.exact,
            relative,
            self._model.problem.design,
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """A report: text that shows as tables in a notebook."""
        return summarize(self._model, alpha)

    def plot(self, alpha: float = 0.05) -> Any:
        """A matplotlib figure of the coefficients, and of residuals against fitted values.

        Each coefficient has its interval, beside that of the fit without the constraints. A fit
        from cross-products has no residuals to draw. The figure belongs to pyplot, so
        ``matplotlib.pyplot.show()`` shows it; ``figure.savefig(path)`` needs no display.
        """
        alpha = _arrays.scalar("alpha", alpha)
        return draw(self._model, alpha, require("matplotlib.pyplot", "plot").figure)

    def to_frame(self, alpha: float = 0.05) -> Any:
        """A pandas frame with one row a coefficient."""
        columns = by_key(self._model.table.columns(alpha))
        return require("pandas", "tables").DataFrame(columns, index=list(self.names))

    def to_dict(self) -> dict[str, Any]:
        """The attributes that are not matrices or per row, and the 95% `conf_int`, for JSON."""
        values: dict[str, Any] = {"names": self.names} | for_json(self._model.table.columns())
        if absorbed := self._model.solved.data.absorbed:
            values["absorbed"] = [factor._asdict() for factor in absorbed.factors]
            values["rsquared_within"] = self.rsquared_within
        values |= self._model.problem.weighing._asdict()
        values |= {name: getattr(self, name) for name in _IN_JSON}
        variance = self._model.variance
        values["maxlags"] = variance.maxlags
        values["test_scale"] = self.test_scale().to_dict() if variance.scale_is_known else None
        return dict(plain(values))

    def __repr__(self) -> str:
        count = len(self._model.problem.constraints) + len(self.inequalities)
        return (
            f"<Fit of {len(self.names):,} parameters to {self.nobs:,} observations,"
            f" under {count:,} constraints; see summary()>"
        )


def model_of(given: object) -> Model:
    """The inside of a fit, for the rest of the package."""
    if not isinstance(given, Fit):
        raise CLMError(f"this needs the result of clmfort.fit, not a {type(given).__name__}")
    return given._model
