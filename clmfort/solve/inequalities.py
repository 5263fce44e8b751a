"""A solution under inequalities, beside the relaxed one that it starts from.

The dual method of Goldfarb and Idnani (1983) finds the inequalities that bind, in doubles. The
solver takes those as equations, and the slacks and multipliers of its answer are checked in
double-double. If the check fails, or if the inequalities involve what is not estimable, the search
runs in double-double. A second search then finds the shortest minimiser.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clmfort import _kernels, _verdicts
from clmfort._arrays import Array
from clmfort.equations.reading import Equations
from clmfort.errors import InconsistentConstraintsError
from clmfort.solve.checks import HELD, NON_ESTIMABLE
from clmfort.solve.problem import Problem
from clmfort.solve.solved import Solved
from clmfort.solve.solver import solve

# A function misses a direction if its terms cancel to this, as in the test of estimability.
_CANCELLED = 1e-11


@dataclass(frozen=True, eq=False)
class Bounded:
    """The shortest minimiser under A b >= a. Places count the rows of A."""

    relaxed: Solved  # without the inequalities
    rows: Array  # [A a]
    fitted: Solved  # with the binding ones as equations
    binding: tuple[int, ...]  # those that have no slack
    pressing: tuple[int, ...]  # an independent set of them, whose multipliers are positive
    conflict: tuple[int, ...]  # a minimal set that cannot hold, with the equations counted first

    @classmethod
    def of(cls, relaxed: Solved, rows: Array) -> "Bounded":
        """One call of the kernel. It refuses nothing: see `conflict`."""
        sums = relaxed.sums
        solution, binding, pressing, conflict = _kernels.solve_inequalities(
            sums.table[:, :-1, :-1], sums.exponents[:-1], relaxed.equations, rows, relaxed.solution
        )
        equations = np.vstack([relaxed.equations, rows[list(binding)]])
        fitted = replace(relaxed, equations=equations, solution=solution)
        return cls(relaxed, rows, fitted, binding, pressing, conflict)

    @cached_property
    def agreed(self) -> Solved:
        """Under the rows that bind at every minimiser: its null space is where those differ."""
        if not len(self.relaxed.solution.null):
            return self.fitted
        rows = self.rows[list(self.binding)]
        found = self.relaxed.solution
        always = _kernels.opposed_columns(effects(self.relaxed, found.null, rows), found.null_error)
        if len(always) == len(rows):
            return self.fitted
        return self.relaxed.under(np.vstack([self.relaxed.equations, rows[list(always)]]))

    def kinds(self, functions: Array | None = None) -> NDArray[Any]:
        """Those of the relaxed solution, or HELD. By default they are the coefficients'."""

        def within(solved: Solved) -> NDArray[Any]:
            return solved.solution.kinds if functions is None else solved.kinds(functions)

        kinds = within(self.relaxed)
        if (unknown := kinds == NON_ESTIMABLE).any():
            return np.where(unknown & (within(self.agreed) != NON_ESTIMABLE), HELD, kinds)
        return kinds

    def ranges(self, functions: Array, limits: Array) -> Array:
        """The least and the greatest g'b - c that the constraints allow, a row for each [g c].

        One that lies beyond the function's row of `limits` is given as infinite.
        """
        return _kernels.function_ranges(self.relaxed.known, self.rows, functions, limits).T


def effects(solved: Solved, directions: Array, rows: Array) -> Array:
    """What each direction of b does to each row [g c], in scaled units and with exact zeros."""
    units = np.array(solved.solution.units[:-1])
    powers = np.where(directions, np.frexp(directions)[1] + units, -9999).max(1, keepdims=True)
    scaled = np.ldexp(directions, units - powers)
    functions = solved.scaled_rows(rows[:, :-1], solved.row_sizes(rows[:, :-1])).T
    found: Array = scaled @ functions
    error = solved.solution.null_error if directions is solved.solution.null else 0
    found[np.abs(found) <= max(_CANCELLED, error) * (np.abs(scaled) @ np.abs(functions))] = 0
    return found


def solve_bounded(problem: Problem, given: Equations) -> Bounded:
    """Solve a problem whose constraints are the equations among `given`, under all of those."""
    equal, unequal = given.places(unequal=False), given.places(unequal=True)
    try:
        relaxed = solve(problem)
    except InconsistentConstraintsError:
        # Raise it again with 0 = 0 for each inequality, so that it has the user's numbering.
        blanked = given.matrix.copy()
        blanked[unequal] = 0
        try:
            solve(problem.under(Equations(blanked, given.names, given.written)))
        except InconsistentConstraintsError as renumbered:
            raise renumbered from None
        raise
    bounded = Bounded.of(relaxed, given.matrix[unequal])
    if bounded.conflict:
        places = [*equal, *[-1] * (len(relaxed.equations) - len(equal)), *unequal]
        rows = sorted(places[i] for i in bounded.conflict if places[i] >= 0)
        if len(rows) == len(bounded.conflict):
            raise _verdicts.contradiction(rows, map(given.text, rows))
        exact = Equations(relaxed.equations, given.names)
        lines = [(f"constraint {i + 1}", given.text(i)) for i in rows]
        lines += [("exact", exact.text(i)) for i in bounded.conflict if places[i] < 0]
        message = "the constraints contradict what is known without variance"
        raise InconsistentConstraintsError(message + _verdicts.shown(lines), rows)
    _verdicts.check_range(bounded.fitted.solution)
    return bounded
