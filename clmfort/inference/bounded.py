"""A model under inequalities: its values are the minimiser's, its inference the relaxed model's.

Treating the binding set as known would give a standard error of 0 at a bound, and intervals that
cover too seldom. The bootstrap is inconsistent there too (Andrews 2000).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clmfort import _verdicts
from clmfort._arrays import Array, frozen
from clmfort.equations.reading import Equations
from clmfort.errors import CLMError
from clmfort.inference.covariance import CLASSICAL, Covariance
from clmfort.inference.model import InPieces, Model
from clmfort.inference.order_tests import Cone, FBarTest
from clmfort.inference.restriction import Restriction
from clmfort.inference.table import EstimateTable
from clmfort.report.columns import Column
from clmfort.solve.checks import HELD
from clmfort.solve.inequalities import Bounded, solve_bounded
from clmfort.solve.problem import Problem
from clmfort.solve.solved import Solved
from clmfort.solve.variance import Variance


@dataclass(frozen=True, eq=False)
class BoundedTable(EstimateTable):
    """Values under inequalities, with the tests and intervals of the `centres` without them."""

    centres: Array
    ranges: Callable[[Array], Array]  # as `Bounded.ranges`, given the limits that are to be cut
    binds: NDArray[np.bool_] | None = None  # each coefficient is in a binding inequality

    @property
    def _relaxed(self) -> EstimateTable:
        return EstimateTable(self.centres, self.errors, self.kinds, self.df)

    @cached_property
    def _allowed(self) -> dict[bytes, Array]:
        """The `ranges` found so far, by their limits."""
        return {}

    @cached_property
    def tvalues(self) -> Array:
        return self._relaxed.tvalues

    def limits(self, alpha: float) -> Array:
        """Cut to what the constraints allow, and stretched to hold the value."""
        limits = self._relaxed.limits(alpha)
        if (key := limits.tobytes()) not in self._allowed:
            self._allowed[key] = self.ranges(limits)
        allowed = self._allowed[key]
        return self._stretched(np.clip(limits, allowed[..., :1], allowed[..., 1:]))

    def limits_with(self, errors: Array, alpha: float) -> Array:
        return self._stretched(self._relaxed.limits_with(errors, alpha))

    def _stretched(self, limits: Array) -> Array:
        lower, upper = np.moveaxis(limits, -1, 0)
        return np.stack([np.minimum(lower, self.values), np.maximum(upper, self.values)], -1)

    def columns(self, alpha: float = 0.05) -> list[Column]:
        columns = super().columns(alpha)
        if self.binds is None:
            return columns
        return [*columns, Column("binds", "binds", "binds", self.binds, _yes)]


def _yes(flag: bool) -> str:
    return "yes" if flag else ""


@dataclass(frozen=True, eq=False)
class BoundedModel(Model):
    """Its `problem`, `solved` and `variance` are those without the inequalities."""

    given: Equations  # the equations and inequalities, in the user's order
    bounded: Bounded
    at_minimum: Variance  # for its sum of squares and its cautions

    @classmethod
    def posed(cls, posed: Problem, covariance: Covariance) -> Model:
        """The model of a problem that has inequalities among its constraints."""
        given = posed.constraints
        problem = posed.under(given.select(given.places(unequal=False)))
        bounded = solve_bounded(problem, given)
        variance = covariance.estimate(bounded.relaxed)
        # A known σ² has cautions of its own. No other kind is worth a second pass over the rows.
        plain = covariance if variance.scale_is_known else CLASSICAL
        at_minimum = plain.estimate(bounded.fitted) if bounded.binding else variance
        return cls(problem, bounded.relaxed, covariance, variance, given, bounded, at_minimum)

    @cached_property
    def inequalities(self) -> Equations:
        return self.given.select(self.given.places(unequal=True))

    @cached_property
    def relaxed(self) -> Model:
        return Model(self.problem, self.solved, self.covariance, self.variance)

    @cached_property
    def given_binding(self) -> Model:
        rows = self.inequalities.select(self.bounded.binding).as_equations()
        return self.under(self.problem.constraints + rows)

    @property
    def fitted(self) -> Solved:
        return self.bounded.fitted

    @property
    def agreed(self) -> Solved:
        return self.bounded.agreed

    @property
    def misfit(self) -> Variance:
        return self.at_minimum

    @property
    def warnings(self) -> tuple[str, ...]:
        own = _verdicts.rank_caution(self.fitted.solution), *self.at_minimum.cautions
        return tuple(dict.fromkeys(filter(None, (*super().warnings, *own))))

    def kinds(self, functions: Array) -> NDArray[Any]:
        return self.bounded.kinds(functions)

    @cached_property
    def table(self) -> BoundedTable:
        relaxed, kinds, solution = self.relaxed.table, self.bounded.kinds(), self.fitted.solution
        rows = self.bounded.rows[list(self.bounded.binding), :-1]
        values = solution.estimates
        if self.at_minimum.is_zero:
            values = self.fitted.without_noise(values, solution.spread)
        return BoundedTable(
            frozen(values),
            frozen(np.where(kinds == HELD, np.nan, relaxed.errors)),
            kinds,
            relaxed.df,
            relaxed.values,
            partial(_coefficient_ranges, self.bounded),
            frozen(np.asarray(rows.any(0))),
        )

    def table_of(self, table: EstimateTable, in_pieces: InPieces) -> EstimateTable:
        centres = in_pieces(self.relaxed.values)
        ranges = partial(_function_ranges, self.bounded, in_pieces)
        return BoundedTable(table.values, table.errors, table.kinds, table.df, centres, ranges)

    @cached_property
    def multipliers(self) -> Array:
        """λ >= 0, with X'(Xb - y) - A'λ in the row space of the equations."""
        pressing, solved = list(self.bounded.pressing), self.solved
        found = np.zeros(len(self.bounded.rows))
        if pressing:
            pressed = solved.under(np.vstack([self.bounded.rows[pressing], solved.equations]))
            test = Restriction(pressed, solved, len(pressing)).test(Variance.classical(1, 1, 1))
            found[pressing] = np.maximum(-test.multipliers, 0)
        return frozen(found + 0.0)

    @cached_property
    def restriction(self) -> Restriction:
        """With all the inequalities as equations: it serves to tell what they cannot affect."""
        everything = self.solved.under(np.vstack([self.solved.equations, self.bounded.rows]))
        return replace(self.relaxed.restriction, constrained=everything)

    @cached_property
    def unconstrained(self) -> Model:
        return self.relaxed.unconstrained

    @cached_property
    def order_against_any(self) -> FBarTest:
        self.repeat_cautions(free := self.free_for_test())
        return Cone(free.solved, free.variance, self.given).order_against_any()


def _coefficient_ranges(bounded: Bounded, limits: Array) -> Array:
    return bounded.ranges(np.eye(len(limits), len(limits) + 1), limits)


def _function_ranges(bounded: Bounded, in_pieces: InPieces, limits: Array) -> Array:
    ends = np.cumsum(in_pieces(lambda rows: [len(rows)]))
    pieces = iter(np.split(limits, ends))
    return np.asarray(in_pieces(lambda rows: bounded.ranges(rows, next(pieces))))


def refuse_inequalities(model: Model, taker: str) -> Model:
    """The model, for something whose theory knows only equations."""
    if isinstance(model, BoundedModel):
        raise CLMError(
            f"{taker} is not defined for a fit with inequalities: use fit.relaxed, or"
            " fit.given_binding to take the binding ones as known"
        )
    return model
