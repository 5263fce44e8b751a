"""What the summary and the picture of a fit show."""

import textwrap
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from clmfort.data.absorbed import Absorbed
from clmfort.errors import NotEstimableError
from clmfort.inference import goodness, scatter
from clmfort.inference.bounded import BoundedModel
from clmfort.inference.ftests import scale_test
from clmfort.inference.model import Model
from clmfort.inference.rsquared import spans_constant
from clmfort.report import plots
from clmfort.report.columns import as_table, estimate_number, number
from clmfort.report.text import Parts, Summary, Table

T = TypeVar("T")

_MOST_CONSTRAINTS = 60


def summarize(model: Model, alpha: float, head: Parts | None = None) -> Summary:
    """`head` takes the place of the title and the facts."""
    constraints, exact = model.problem.constraints, model.exact
    title = "Constrained least squares" if _is_constrained(model) else "Least squares"
    response = model.problem.sample.sums.response
    parts: Parts = [
        *(head or [title + (f" for {response}" if response else ""), _facts(model)]),
        as_table(model.names, model.table.columns(alpha)),
    ]
    if model.variance.scale_is_known and model.variance.df_resid:
        test = scale_test(model.variance)
        parts.append(f"Test of the variance factor, {number(test.fvalue)}: {test}.")
    if isinstance(model, BoundedModel):
        parts += _inequality_parts(model)
    elif len(constraints):
        parts += _constraint_parts(model)
    if len(exact):
        shown = range(min(len(exact), _MOST_CONSTRAINTS))
        rows = [["Known exactly, for want of variance"], *([exact.text(i)] for i in shown)]
        parts.append(Table(rows, "<"))
    if absorbed := model.solved.data.absorbed:
        parts.append(_absorbed_table(absorbed))
    parts += model.problem.weighing.sentences()
    if prior_rows := model.solved.sums.nobs - model.solved.data.nobs:
        parts.append(f"Prior information on {prior_rows} functions is included.")
    if not np.isnan(model.rsquared) and not spans_constant(
        model.solved.data, model.solved.rank_tol
    ):
        parts.append(
            "The model has no constant, so R-squared measures variation about zero, and not about"
            " the mean."
        )
    if "non-estimable" in model.table.status:
        # Among columns that are dependent only to their rounding, it need not be the shortest.
        which = "one" if model.solved.solution.null_error else "the shortest"
        parts.append(
            f"A non-estimable coefficient is one of many that fit equally well; {which}"
            " solution is shown. Add constraints, or estimate contrasts."
        )
    parts += [f"Warning: {caution}." for caution in model.warnings]
    return Summary.of(parts)


def _is_constrained(model: Model) -> bool:
    return isinstance(model, BoundedModel) or len(model.problem.constraints) > 0


def _facts(model: Model) -> Table:
    variance, sample, solution = model.variance, model.problem.sample, model.solved.solution
    missing, imposed = sample.sums.nobs_dropped, len(solution.independent)
    dropped = f" ({missing:,} dropped as missing)" if missing else ""
    deviation = variance.deviation
    if variance.scale_is_known:  # the covariance shows the known σ², and this line the estimate
        deviation = variance.norm / variance.df_resid**0.5 if variance.df_resid else np.nan
    test = goodness.overall_test(model)
    overall = f"{number(test.fvalue)} (p = {test.pvalue:.3g})" if test.df_num else "-"
    rows = [
        ["Observations", f"{sample.nobs:,}{dropped}", "Parameters", f"{len(model.names):,}"],
        ["Residual d.f.", f"{variance.df_resid:,}", "Rank from data", f"{solution.rank:,}"],
        ["Residual s.d.", number(deviation), "Rank of constraints", f"{imposed:,}"],
        ["R-squared", number(model.rsquared), "Covariance", variance.description],
        ["Adjusted R-sq", number(goodness.rsquared_adj(model)), "Overall F", overall],
        ["AIC", number(goodness.aic(model)), "BIC", number(goodness.bic(model))],
    ]
    if absorbed := sample.sums.absorbed:
        within = number(model.rsquared_within)
        rows.append(["R-squared within", within, "Rank of absorbed effects", f"{absorbed.rank:,}"])
    return Table([[*row[:2], "", *row[2:]] for row in rows], "<<<<<", has_header=False)


def _absorbed_table(absorbed: Absorbed) -> Table:
    rows = [
        [name, f"{levels:,}", f"{singletons:,}", "nested in the clusters" * nested]
        for name, levels, singletons, nested in absorbed.factors
    ]
    return Table([["absorbed", "levels", "singletons", ""], *rows], "<>><")


def _constraint_parts(model: Model) -> Parts:
    test, verdict = _tried(model.test_constraints)
    constraints, redundant = model.problem.constraints, set(model.redundant)
    rows = [["", "constraint", "multiplier", "std. error", ""]]
    for i in range(min(len(constraints), _MOST_CONSTRAINTS)):
        figures = ["", "", "redundant" if i in redundant else ""]
        if test and i not in redundant:
            value, error_size = test.multipliers[i], test.multiplier_se[i]
            if value or error_size:
                figures = [estimate_number(value, error_size), number(error_size), ""]
            elif not test.df_num or model.variance.scale:
                figures[2] = "only identifies"
        rows.append([str(i + 1), _shortened(constraints.text(i), 60), *figures])
    if len(constraints) > _MOST_CONSTRAINTS:
        rows.append(["", f"and {len(constraints) - _MOST_CONSTRAINTS:,} more", "", "", ""])
    if not any(row[2] for row in rows[1:]):
        return [Table([[*row[:2], row[4]] for row in rows], "><<"), verdict]
    return [Table(rows, "><>><"), verdict]


def _inequality_parts(model: BoundedModel) -> Parts:
    given = model.given
    equal, unequal = given.places(unequal=False), given.places(unequal=True)
    binds = {unequal[i]: ["binds", number(model.multipliers[i])] for i in model.bounded.binding}
    notes = {equal[i]: ["redundant", ""] for i in model.redundant} | binds
    binding_first = sorted(range(len(given)), key=lambda i: i not in binds)
    shown = sorted(binding_first[:_MOST_CONSTRAINTS])
    width = max(60, 2 * max(map(len, given.names)) + 10)  # room to compare two coefficients
    rows = [["", "constraint", "", "multiplier"]]
    rows += [[str(i + 1), _shortened(given.text(i), width), *notes.get(i, ["", ""])] for i in shown]
    if len(given) > len(shown):
        rows.append(["", f"and {len(given) - len(shown):,} more", "", ""])
    verdict = "The test of so many inequalities is left to test_constraints()."
    if len(unequal) <= _MOST_CONSTRAINTS:  # the weights of more can take many seconds to draw
        verdict = _tried(lambda: model.order_against_any)[1]
    parts: Parts = [
        Table(rows, "><<>") if binds else Table([row[:3] for row in rows], "><<"),
        verdict,
        f"Binding inequalities: {len(binds):,} of {len(unequal):,}. The residual s.d., standard"
        " errors, t and p are those of the fit without the inequalities. So are the intervals, cut"
        " to what the inequalities allow and stretched to hold the estimate.",
    ]
    if "held" in model.table.status:
        parts.append(
            "A held coefficient is fixed only by the inequalities that bind, so it has no standard"
            " error."
        )
    return parts


def _tried(make_test: Callable[[], T]) -> tuple[T | None, str]:
    """The test of the constraints, if there is one, and the sentence that reports it."""
    try:
        test = make_test()
    except NotEstimableError as error:
        return None, f"No test of the constraints: {error}."
    return test, f"Test of the constraints: {test}."


def _shortened(text: str, width: int) -> str:
    # Splitting the whole of a dense row into words would take most of a summary's time.
    return textwrap.shorten(" ".join(text.split())[: 2 * width], width, placeholder=" ...")


def draw(model: Model, alpha: float, new_figure: Callable[..., Any]) -> Any:
    """`new_figure` is pyplot's `figure`, or the class `Figure`, which needs no display."""

    def series(label: str, each: Model) -> plots.Series:
        points = np.vstack([each.table.known_values, each.table.limits(alpha).T])
        return plots.Series(label, points, each.table.status, getattr(each.table, "binds", None))

    shown = [series("constrained" if _is_constrained(model) else "estimate", model)]
    with suppress(NotEstimableError):
        free = model.unconstrained
        if free is not model and not np.isnan(free.table.known_values).all():
            shown.append(series("unconstrained", free))
    sample = model.problem.sample
    cloud = None if sample.observed is None else scatter.gather(model.agreed, sample.observed)
    return plots.draw(model.names, shown, cloud, sample.sums.response, alpha, new_figure)
