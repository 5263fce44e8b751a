"""F tests of linear hypotheses."""

import math
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from clmfort import _verdicts
from clmfort._arrays import Array, flipped
from clmfort._json import plain
from clmfort._kernels import dd_orthonormalize
from clmfort._limits import check_equations
from clmfort.equations.reading import Equations
from clmfort.errors import CLMError, InconsistentConstraintsError, NotEstimableError
from clmfort.solve import typed_digits
from clmfort.solve.checks import NON_ESTIMABLE, SPECIFIED
from clmfort.solve.solved import Solved
from clmfort.solve.variance import Variance


@dataclass(frozen=True, eq=False)
class FTest:
    """An F test. Where there is nothing to test, `df_num` and `fvalue` are 0 and `pvalue` is 1.

    If σ² is known, `df_denom` is infinite, and `fvalue` times `df_num` is χ².
    """

    fvalue: float
    pvalue: float
    df_num: int
    df_denom: int

    def to_dict(self) -> dict[str, Any]:
        """The attributes, ready for JSON."""
        return dict(plain(vars(self)))

    def __str__(self) -> str:
        if self.df_denom == math.inf:
            figures = f"chi-squared = {self.fvalue * self.df_num:.6g} on {self.df_num}"
        else:
            figures = f"F = {self.fvalue:.6g} on {self.df_num} and {self.df_denom}"
        return f"{figures} degrees of freedom, p = {self.pvalue:.4g}"


def f_test(directions: Array, distances: Array, variance: Variance) -> FTest:
    """Test that the whitened coefficients are as claimed along the orthonormal `directions`."""
    count = len(distances)
    if not count:
        return FTest(0.0, 1.0, 0, variance.df)
    if variance.root is None or not variance.deviation:
        spreads = np.full(count, variance.deviation)
    else:
        spreads, axes = variance.axes(directions)
        if (rank := np.count_nonzero(spreads)) < count:
            among = f" from {_verdicts.listed(variance.clusters)} clusters"
            raise NotEstimableError(
                f"the hypothesis has {count} independent equations, but their {variance.cov_type}"
                f" covariance{among * bool(variance.clusters)} has rank {rank}: test fewer at once"
            )
        if np.isnan(spreads).any():
            _verdicts.warn(
                "the two-way cluster variance is negative for a function that is tested, so F is"
                " NaN: cluster one way, or test fewer equations at once"
            )
        distances = axes @ distances
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        f = float(np.sum((distances / spreads) ** 2)) / count
    return FTest(f, _verdicts.f_tail(f, count, variance.df), count, variance.df)


def scale_test(variance: Variance) -> FTest:
    """The test that the errors are no larger than a known σ² says. F is the variance factor."""
    if not variance.scale_is_known:
        raise CLMError("σ² was estimated, so there is none to test: give the fit a scale")
    return variance_factor_test(variance.norm / variance.deviation, variance.df_resid)


def variance_factor_test(ratio: float, df: int) -> FTest:
    """`ratio` is the length of the residuals over the known σ."""
    infinite = cast(int, np.inf)  # as in `Variance.df`
    if not df:
        return FTest(0.0, 1.0, 0, infinite)
    factor = ratio * ratio / df
    return FTest(factor, _verdicts.f_tail(factor, df, infinite), df, infinite)


def wald_test(
    solved: Solved, variance: Variance, hypothesis: Equations, constraints: Equations
) -> FTest:
    """The Wald test of Theorem 5 of Gerig and Gallant (1972), on the rows that add something."""
    if not len(hypothesis):
        raise CLMError("the hypothesis is empty")
    check_equations(len(hypothesis), len(hypothesis.names))
    kinds = solved.kinds(hypothesis.matrix[:, :-1])
    given = solved.solution.independent
    stacked = np.vstack([solved.known, hypothesis.matrix])
    independent, conflict = solved.examine(stacked, len(given))
    check_testable(
        kinds,
        hypothesis,
        [i - len(given) for i in conflict if i >= len(given)],
        [given[i] for i in conflict if i < len(given)],
        constraints,
    )
    new = [i - len(given) for i in independent if i >= len(given)]
    tested = [i for i in new if kinds[i] != SPECIFIED]
    rows, rank = hypothesis.matrix[tested], solved.solution.rank
    if len(rows) > rank:
        raise NotEstimableError(
            f"the hypothesis has {len(rows)} independent equations, but the data estimate {rank}"
        )
    if len(rows):
        _warn_of_typed_digits(solved, rows, tested)
    table = np.concatenate([solved.whitened(rows[:, :-1]), solved.discrepancies(rows)], 1)
    table = dd_orthonormalize(flipped(table), rank)[0]
    distances = solved.without_noise(table[:, -1], 1) if variance.is_zero else table[:, -1]
    return f_test(table[:, :-1], distances, variance)


def check_testable(
    kinds: Any, hypothesis: Equations, rows: list[int], others: list[int], constraints: Equations
) -> None:
    """Refuse a hypothesis that is not estimable, or whose `rows` and the `others` cannot hold."""
    if rows or others:
        raise _contradiction(rows, hypothesis, others, constraints)
    if unknown := np.flatnonzero(kinds == NON_ESTIMABLE).tolist():
        raise not_estimable(unknown, hypothesis)


def not_estimable(rows: list[int], hypothesis: Equations) -> NotEstimableError:
    return NotEstimableError(
        f"row{'s' * (len(rows) > 1)} {_verdicts.listed(i + 1 for i in rows)} of the"
        " hypothesis cannot be tested: neither the data nor the constraints determine it"
        + _verdicts.shown((i + 1, hypothesis.text(i)) for i in rows[:20])
    )


def _warn_of_typed_digits(solved: Solved, rows: Array, numbers: list[int]) -> None:
    caution = typed_digits.caution(rows[:, :-1], numbers, "hypothesis rows")
    known = solved.known[:, :-1]
    if not caution and len(known) and not solved.rank_cautions:
        names = [f"constraint {i + 1}" for i in solved.solution.independent]
        names += [f"hypothesis row {i + 1}" for i in numbers]
        caution = typed_digits.caution(np.vstack([known, rows[:, :-1]]), names)
    _verdicts.warn_of(caution)


def _contradiction(
    rows: list[int], hypothesis: Equations, others: list[int], constraints: Equations
) -> InconsistentConstraintsError:
    if not others:
        return _verdicts.contradiction(rows, map(hypothesis.text, rows), "hypothesis row")
    lines = [(f"hypothesis {i + 1}", hypothesis.text(i)) for i in rows]
    lines += [(f"constraint {i + 1}", constraints.text(i)) for i in others]
    message = "the hypothesis contradicts the constraints" + _verdicts.shown(lines)
    return InconsistentConstraintsError(message, rows)
