"""The F-bar tests of inequalities (Silvapulle and Sen 2005, chapter 3).

Each is a squared distance from the estimate, in the metric of its covariance. With the classical
one, that is the rise in the sum of squares over the mean square.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from clmfort import _kernels, _verdicts
from clmfort._arrays import Array
from clmfort._json import plain
from clmfort._kernels import dd_product
from clmfort.equations.reading import Equations
from clmfort.errors import CLMError, NotEstimableError
from clmfort.inference.ftests import check_testable, f_test, not_estimable
from clmfort.inference.mixtures import Mixture, cone_mixture
from clmfort.inference.model import Model
from clmfort.inference.restriction import Restriction
from clmfort.solve.checks import ESTIMABLE, NON_ESTIMABLE, SPECIFIED
from clmfort.solve.inequalities import Bounded, effects
from clmfort.solve.solved import Solved
from clmfort.solve.variance import Variance


@dataclass(frozen=True, eq=False)
class FBarTest:
    """An F-bar test, whose null distribution is a mixture of F distributions.

    Attributes
    ----------
    fbar, pvalue : float
        The statistic is not divided by a number of rows. The p-value is that of the least
        favourable point of the null hypothesis. Both are NaN where there is no such test.
    pvalue_se : float
        The standard error that simulated weights give the p-value, or 0 if they are exact.
    weights : array
        Element j is the weight of j times an F on j and `df_denom` degrees of freedom.
    df_denom : int
        Infinite if σ² is known, which makes it the chi-bar-square test.
    """

    fbar: float
    pvalue: float
    pvalue_se: float
    weights: Array
    df_denom: int

    def to_dict(self) -> dict[str, Any]:
        """The attributes, ready for JSON."""
        return dict(plain(vars(self)))

    def __str__(self) -> str:
        if not len(self.weights):
            return "none, as the rows cannot all hold as equalities"
        error = f" (simulation error {self.pvalue_se:.1g})" if self.pvalue_se > 0 else ""
        return f"F-bar = {self.fbar:.6g}, p = {self.pvalue:.4g}{error}"


@dataclass(frozen=True, eq=False)
class OrderTest:
    """The two tests of inequalities.

    Attributes
    ----------
    equal_against_order : FBarTest
        Type A. A small p-value rejects that all hold as equalities, in favour of the order.
    order_against_any : FBarTest
        Type B. A small p-value rejects the order.
    """

    equal_against_order: FBarTest
    order_against_any: FBarTest

    def to_dict(self) -> dict[str, Any]:
        """Both tests, ready for JSON."""
        return {name: test.to_dict() for name, test in vars(self).items()}

    def __str__(self) -> str:
        return (
            f"equality against the order: {self.equal_against_order};"
            f" the order against any: {self.order_against_any}"
        )


def order_test(model: Model, hypothesis: Equations) -> OrderTest:
    """Test inequalities, and any equations among them, within the model's equations."""
    if not hypothesis.has_inequalities:
        raise CLMError("test_order() needs an inequality, such as 'a <= b': see test() otherwise")
    free, count = model.solved, len(model.solved.equations)
    unequal = np.array(hypothesis.senses, bool)
    sides = np.r_[np.arange(len(unequal)), np.flatnonzero(~unequal)]
    both_ways = np.vstack([hypothesis.matrix, -hypothesis.matrix[~unequal]])
    conflict = Bounded.of(free, both_ways).conflict
    kinds = free.kinds(hypothesis.matrix[:, :-1])
    check_testable(
        np.where(unequal, ESTIMABLE, kinds),
        hypothesis,
        sorted({int(sides[i - count]) for i in conflict if i >= count}),
        [i for i in conflict if i < count],
        model.imposed,
    )
    unknown = np.flatnonzero(kinds == NON_ESTIMABLE).tolist()
    idle = _idle_rows(free, hypothesis.matrix, unknown)
    tested = hypothesis.select(sorted({*range(len(hypothesis))} - {*idle}))
    cone = Cone(free, model.variance, tested)
    if unknown and not (tested.has_inequalities and len(cone.lost)):
        raise not_estimable(unknown, hypothesis)
    if idle:
        _verdicts.warn(
            "the test leaves out these rows of the hypothesis, which no data of this design could"
            " contradict" + _verdicts.shown((i + 1, hypothesis.text(i)) for i in idle),
            UserWarning,
        )
    return OrderTest(cone.equal_against_order(), cone.order_against_any())


def _idle_rows(free: Solved, matrix: Array, unknown: list[int]) -> list[int]:
    """Those of the non-estimable inequalities that can be met without changing the fit.

    The others add up to estimable ones: a <= b <= c says that a <= c, even if b has no data.
    """
    if not unknown:
        return []
    null, error = free.solution.null, free.solution.null_error
    linked = _kernels.opposed_columns(effects(free, null, matrix[unknown]), error)
    return [row for place, row in enumerate(unknown) if place not in linked]


@dataclass(frozen=True, eq=False)
class Cone:
    """Constraints that can hold, as the `free` solution without them sees them.

    The null distributions are those of the cone that is left when all right sides are zero. For
    a set that is no cone, such as a box, that is the limit as σ grows, which is least favourable.
    """

    free: Solved
    variance: Variance
    constraints: Equations

    def order_against_any(self) -> FBarTest:
        return self._test(self._nearest(self._is_equation)[0], self._mixture)

    def equal_against_order(self) -> FBarTest:
        if self._all_equal.solution.conflict:
            return FBarTest(math.nan, math.nan, math.nan, np.empty(0), self.variance.df)
        ordered, lost = self._nearest(self._is_equation)
        equal = self._nearest(np.ones_like(self._is_equation))[0]
        same = lost == len(self.lost) or equal <= ordered * (1 + 1e-14)
        return self._test(0.0 if same else equal - ordered, self._mixture.reversed())

    def _test(self, square: float, mixture: Mixture) -> FBarTest:
        distance = np.ldexp(math.sqrt(square), self.free.solution.units[-1])
        distance = self.free.without_noise(distance, 1)
        with np.errstate(divide="ignore", over="ignore"):
            fbar = float((distance / self.variance.deviation) ** 2) if distance else 0.0
        return FBarTest(
            fbar, *mixture.tail(fbar, self.variance.df), mixture.weights, self.variance.df
        )

    @cached_property
    def _is_equation(self) -> Any:
        return np.array(self.constraints.senses) == 0

    def _under(self, chosen: Any) -> Solved:
        return self.free.under(np.vstack([self.free.equations, self.constraints.matrix[chosen]]))

    @cached_property
    def _all_equal(self) -> Solved:
        return self._under(slice(None))

    @cached_property
    def lost(self) -> Array:
        """The whitened directions that the constraints bear on, each of a variance σ²."""
        lost, variance = Restriction(self._all_equal, self.free, 0).lost, self.variance
        if not len(lost) or not variance.deviation > 0:
            return lost
        spreads, axes = variance.axes(lost)
        if np.isnan(spreads).any():
            raise NotEstimableError(
                "the two-way cluster variance is negative for a function that is tested: cluster"
                " one way"
            )
        f_test(lost, np.zeros(len(lost)), variance)  # refuses a covariance that is singular
        return np.asarray(spreads[:, None] / variance.deviation * axes @ lost)

    @cached_property
    def _tableau(self) -> tuple[Array, Array, Array]:
        """The effects of the flat and the curved directions on the rows, and their slacks.

        All are in scaled units, and the last two in double-double.
        """
        free, rows = self.free, self.constraints.matrix
        shifts, kinds = free.row_sizes(rows[:, :-1]), free.kinds(rows[:, :-1])
        flat = effects(free, free.solution.null, rows) * (kinds == NON_ESTIMABLE)
        whitened = dd_product(free.scaled_root, free.scaled_rows(rows[:, :-1], shifts).T)
        varies = kinds != SPECIFIED
        slacks = np.ldexp(free.discrepancies(rows) * varies, -shifts - free.solution.units[-1])
        return flat, dd_product(self.lost, whitened) * varies, slacks

    def _nearest(self, equal: Any) -> tuple[float, int]:
        """The squared distance to the constraints with these as equations, and its dimensions."""
        flat, curved, slacks = (np.concatenate([m, -m[..., equal]], -1) for m in self._tableau)
        table = np.concatenate([np.stack([flat, 0 * flat]), curved], 1)
        squares, lost = _kernels.least_distances(table, len(flat), slacks, True)
        return float(squares[0]), int(lost[0])

    @cached_property
    def _mixture(self) -> Mixture:
        """That of type B. Rows that oppose each other, as in 0 <= a <= 1, count as equations."""
        free, rows, equal = self.free, self.constraints.matrix, self._is_equation.copy()
        within = self._under(equal) if equal.any() else free
        opposed = _kernels.opposed_columns(effects(within, within.solution.free, rows[~equal]))
        if opposed:
            equal[np.flatnonzero(~equal)[list(opposed)]] = True
            within = self._under(equal)
        identified = len(free.solution.null) - len(within.solution.null)
        tested = free.solution.rank - within.solution.rank

        # Keep the directions that leave the equations as they are.
        flat, curved = self._tableau[0], self._tableau[1][0]
        if identified:
            left, values, right = np.linalg.svd(flat[:, equal])
            moves = curved[:, equal] @ right[:identified].T / values[:identified]
            curved = curved - moves @ left[:, :identified].T @ flat
            flat = left[:, identified:].T @ flat
        if tested:
            curved = np.linalg.svd(curved[:, equal])[0][:, tested:].T @ curved
        kinds = within.kinds(rows[:, :-1])
        flat = (
            flat
            * (kinds == NON_ESTIMABLE)
            * (np.abs(flat) > 1e-11 * np.abs(flat).max(0, initial=0))
        )
        used = ~equal & (kinds != SPECIFIED)
        return cone_mixture(curved[:, used], flat[:, used]).shifted(tested)
