"""A problem, its solution and its covariance: all that a `Fit` knows."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from clmfort import _verdicts
from clmfort._arrays import Array, frozen, lengths
from clmfort._records import cached_property, quick_init
from clmfort.data.rows import Batch
from clmfort.data.sums import Sums, sum_batch
from clmfort.equations.reading import Equations, Kind, read_constraints, read_equations
from clmfort.errors import CLMError, NotEstimableError
from clmfort.inference.covariance import Covariance
from clmfort.inference.ftests import FTest, wald_test
from clmfort.inference.restriction import ConstraintTest, Restriction
from clmfort.inference.rsquared import rsquared
from clmfort.inference.table import EstimateTable
from clmfort.solve.checks import ESTIMABLE, NON_ESTIMABLE, SPECIFIED, is_stiff
from clmfort.solve.problem import Problem
from clmfort.solve.solved import Solved
from clmfort.solve.solver import solve
from clmfort.solve.variance import Variance

InPieces = Callable[[Callable[[Array], Any]], Any]


@quick_init
@dataclass(frozen=True, eq=False)
class Model:
    """The inside of a `Fit`, for the rest of the package.

    Inference reads `solved` and `variance`. Values and residuals come from `fitted`, `agreed` and
    `misfit`, which differ from those only under inequalities.
    """

    problem: Problem
    solved: Solved
    covariance: Covariance
    variance: Variance

    @classmethod
    def of(cls, problem: Problem, covariance: Covariance, solved: Solved | None = None) -> "Model":
        solved = solved or solve(problem)
        return cls(problem, solved, covariance, covariance.estimate(solved))

    def under(self, constraints: Equations) -> "Model":
        """The model under other equations, in which an absolute prior keeps its weight.

        That weight is this model's σ², which the result therefore keeps as well.
        """
        problem = self.problem.under(constraints)
        if problem.prior is None or problem.prior.relative:
            return Model.of(problem, self.covariance)
        solved = solve(problem._replace(prior=problem.prior.in_units_of(self.variance.scale)))
        solved = replace(solved, without_prior=self.solved.without_prior, scale_is_fixed=True)
        return Model.of(problem, self.covariance, solved)

    @property
    def names(self) -> tuple[str, ...]:
        return self.solved.sums.names

    @property
    def fitted(self) -> Solved:
        return self.solved

    @property
    def agreed(self) -> Solved:
        """A solution that determines just what is the same at every minimiser."""
        return self.solved

    @property
    def misfit(self) -> Variance:
        """For the sum of squares at the minimiser."""
        return self.variance

    def kinds(self, functions: Array) -> Any:
        return self.solved.kinds(functions)

    def values(self, rows: Array) -> Array:
        """g'b - c for each row [g c] at the shortest minimiser, estimable or not."""
        fitted = self.fitted
        values: Array = fitted.discrepancies(rows)[0, 0]
        if not self.misfit.is_zero:
            return values
        return fitted.without_noise(values, lengths(fitted.whitened(rows[:, :-1])[0], 0))

    def table_of(self, table: EstimateTable, in_pieces: InPieces) -> EstimateTable:
        """What inequalities make of a table of functions. `in_pieces` maps over their rows."""
        return table

    @property
    def exact(self) -> Equations:
        return self.solved.exact or self.problem.constraints.select([])

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.solved.rank_cautions + self.variance.cautions

    @property
    def redundant(self) -> tuple[int, ...]:
        independent = set(self.solved.solution.independent)
        return tuple(i for i in range(len(self.problem.constraints)) if i not in independent)

    @cached_property
    def table(self) -> EstimateTable:
        """Of the coefficients. Unlike other functions, they have a value even if not estimable."""
        solution, variance = self.solved.solution, self.variance
        values = solution.estimates
        if variance.is_zero:
            values = self.solved.without_noise(values, solution.spread)
        if variance.root is None:
            errors = solution.spread * variance.deviation
        else:
            errors = variance.errors(solution.root[0])
        if not variance.df_resid:
            errors[solution.kinds == SPECIFIED] = 0
        return EstimateTable(frozen(values), frozen(errors), solution.kinds, variance.df)

    @cached_property
    def rsquared(self) -> float:
        return rsquared(self.fitted, self.misfit.norm)

    @property
    def rsquared_within(self) -> float:
        return rsquared(self.fitted, self.misfit.norm, within=True)

    @cached_property
    def row_results(self) -> Array:
        """Fitted values and residuals as two rows, in line with the rows that were given."""
        if (rows := self.problem.sample.observed) is None:
            raise CLMError(
                "a fit from cross-products has no rows, so no fitted values or residuals:"
                " use predict(X)"
            )
        work = partial(_row_results, replace(self.agreed, rows=None, without_prior=None))
        return frozen(np.concatenate(rows.reduce(work, operator.add), axis=1))

    def filled_cells(self) -> Sums:
        """Sums that show which cells are empty. Rows without variance fill cells too."""
        sums, exact = self.solved.data, self.exact.matrix
        if len(exact):
            sums += sum_batch(self.names, Batch(exact[:, :-1], exact[:, -1]))
        return sums

    def read(self, given: Any, kind: Kind, *, inequalities: bool = False) -> Equations:
        design = self.problem.design
        sums = self.filled_cells() if kind == "hypothesis" and design else None
        read = read_constraints if inequalities else read_equations
        equations = read(given, self.names, design, kind, sums)
        if kind != "constraint":
            self._warn_of_gap(equations, function=kind == "function")
        return equations

    def _warn_of_gap(self, equations: Equations, *, function: bool) -> None:
        """Side conditions give a value even to a mean over a cell that has no rows."""
        if not (gap := self.problem.gap):
            return
        rows = equations.matrix[:, :-1]
        assumed = rows[:, gap.columns].any(1) & (self.solved.kinds(rows) == ESTIMABLE)
        if assumed.any():
            assumed &= self.restriction.free.kinds(rows) == NON_ESTIMABLE
        if assumed.any():
            text = equations.text(int(assumed.argmax()), function=function)
            _verdicts.warn(
                f"the data do not determine {text:.200}: it rests on the side conditions, which"
                f" fill the empty cell {gap.cell} by assumption",
                UserWarning,
            )

    @property
    def imposed(self) -> Equations:
        """The equations of the solution, in the user's words where there are any."""
        rows, given = Equations(self.solved.equations, self.names), self.problem.constraints
        return given + rows.select(range(len(given), len(rows)))

    def test(self, hypothesis: Equations) -> FTest:
        return wald_test(self.solved, self.variance, hypothesis, self.imposed)

    @cached_property
    def restriction(self) -> Restriction:
        """The solution beside that of the same sums without the constraints."""
        count = len(self.problem.constraints)
        free = self.solved.under(self.exact.matrix) if count else self.solved
        return Restriction(self.solved, free, count)

    @property
    def _sums_depend_on_constraints(self) -> bool:
        """Through the σ² that weighs a prior, or through which heavy rows are set apart."""
        return self.problem.prior is not None or is_stiff(self.problem.sample.sums.weights)

    @cached_property
    def unconstrained(self) -> "Model":
        """The same model without the constraints."""
        if not len(self.problem.constraints):
            return self
        problem = self.problem.under(self.problem.constraints.select([]))
        if not self._sums_depend_on_constraints:
            return Model.of(problem, self.covariance, self.restriction.free)
        try:
            return Model.of(problem, self.covariance)
        except CLMError as error:
            raise NotEstimableError(f"without the constraints, {error}") from None

    def free_for_test(self) -> "Model":
        """The unconstrained model, if it can be compared with this one."""
        free = self.unconstrained
        if len(free.exact) > len(self.exact):
            raise NotEstimableError(
                "without the constraints, the light rows are lost in the rounding error of the"
                " heavy ones"
            )
        return free

    def repeat_cautions(self, free: "Model") -> None:
        for caution in free.warnings:
            if caution not in self.warnings:
                _verdicts.warn(f"without the constraints, {caution}")

    def test_constraints(self) -> ConstraintTest:
        free = self.free_for_test()
        if free is self or not self._sums_depend_on_constraints:
            restriction = self.restriction
        else:
            constrained = free.solved.under(self.solved.equations)
            restriction = Restriction(constrained, free.solved, len(self.problem.constraints))
        if len(restriction.lost) or is_stiff(free.solved.sums.weights):
            self.repeat_cautions(free)
        return restriction.test(free.variance)


def _row_results(solved: Solved, batch: Batch) -> list[Array]:
    """It may be sent to another machine, so `solved` should not carry its rows along."""
    return [solved.row_results(batch)]
