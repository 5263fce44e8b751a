"""What each constraint does to a design.

Goldman and Zelen (1964, section 4) reduce constraints to a part that only identifies and a part
that the data could estimate. Van der Genugten's (1997) canonical partition sorts the rows alike.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clmfort import _verdicts
from clmfort._arrays import Array, flipped
from clmfort._kernels import dd_product, dd_sum
from clmfort._verdicts import listed
from clmfort.data import inputs
from clmfort.data.crossproducts import CrossProducts, sums_of
from clmfort.data.sums import Sums
from clmfort.equations.reading import Design, Equations, EquationsLike, read_equations
from clmfort.errors import CLMError
from clmfort.fitting.options import Options
from clmfort.fitting.results import Fit
from clmfort.methods import _reports
from clmfort.methods._reductions import linear_model, unit_moves, without_rounding
from clmfort.report.text import Parts, Printable, Table
from clmfort.solve import coarse
from clmfort.solve.checks import NON_ESTIMABLE, STATUS
from clmfort.solve.problem import Sample
from clmfort.solve.solved import Solved
from clmfort.solve.solver import solve_sample
from clmfort.solve.stiffness import caution_without_rows


class Partition(NamedTuple):
    """The independent constraints, as places among those that were given."""

    given: Equations
    identifying: list[int]
    restricting: list[int]
    free: Solved  # under nothing but what is known without variance
    constrained: Solved

    def identified(self) -> Solved:
        return self.free.under(
            np.vstack([self.given.matrix[self.identifying], self.free.equations])
        )


@dataclass(frozen=True, eq=False, repr=False)
class ConstraintAnalysis(Printable):
    """Constraints sorted by what they do to a design.

    Attributes
    ----------
    names, constraints : tuples of str
    roles : array of "identifies", "restricts" or "redundant"
        Given the rows before it: of two that restrict only together, the first identifies.
    pre_estimable : array of bool
        Whether the data alone estimate the left side of each row.
    identifying, testable : tuples of str
        The irreducible form: the rows that identify, and each row that restricts, less as much of
        those as makes it estimable.
    irreducible_form : (R, r)
        The same as matrices, the identifying rows first. It has the solutions of the constraints.
    df : int
        The number of rows that restrict, which is `df_num` of `Fit.test_constraints()`.
    only_identifies : bool
        No row restricts, so the fit and the estimates of estimable functions are unchanged.
    unique : bool
        Whether the constraints and the data determine every coefficient.
    non_estimable : tuple of str
        The coefficients that they do not.
    null_basis : matrix
        Changes in β that neither notices, as rows. A function is estimable if orthogonal to all.
    """

    _rows: Partition
    _design: Design | None

    @property
    def names(self) -> tuple[str, ...]:
        return self._rows.given.names

    @property
    def constraints(self) -> tuple[str, ...]:
        return self._rows.given.texts()

    @property
    def roles(self) -> NDArray[np.str_]:
        roles = np.full(len(self._rows.given), "redundant", "U10")
        roles[self._rows.identifying], roles[self._rows.restricting] = "identifies", "restricts"
        return roles

    @property
    def pre_estimable(self) -> NDArray[np.bool_]:
        return np.asarray(self._rows.free.kinds(self._rows.given.matrix[:, :-1]) != NON_ESTIMABLE)

    @property
    def df(self) -> int:
        return len(self._rows.restricting)

    @property
    def only_identifies(self) -> bool:
        return not self._rows.restricting

    @property
    def unique(self) -> bool:
        return not len(self._rows.constrained.solution.null)

    @property
    def non_estimable(self) -> tuple[str, ...]:
        unknown = np.flatnonzero(self._rows.constrained.solution.kinds == NON_ESTIMABLE)
        return tuple(self.names[j] for j in unknown)

    @property
    def null_basis(self) -> Array:
        return self._rows.constrained.solution.null.copy()

    @property
    def identifying(self) -> tuple[str, ...]:
        return self._rows.given.select(self._rows.identifying).texts()

    @property
    def testable(self) -> tuple[str, ...]:
        return self._testable.texts()

    @property
    def irreducible_form(self) -> tuple[Array, Array]:
        matrix = (self._rows.given.select(self._rows.identifying) + self._testable).matrix
        return matrix[:, :-1], matrix[:, -1]

    @cached_property
    def _testable(self) -> Equations:
        rows = self._rows.given.select(self._rows.restricting)
        reducible = ~self.pre_estimable[self._rows.restricting]
        if not reducible.any():
            return rows
        matrix = rows.matrix.copy()
        matrix[reducible] = _estimable_part(
            self._rows.identified(), len(self._rows.identifying), matrix[reducible]
        )
        written = (None if changed else rows.text(i) for i, changed in enumerate(reducible))
        return Equations(matrix, self.names, tuple(written))

    def status(self, functions: ArrayLike) -> NDArray[np.str_]:
        """Whether each function is estimable, specified or non-estimable under the constraints."""
        rows = read_equations(functions, self.names, self._design, "function").matrix
        return np.asarray(STATUS[self._rows.constrained.kinds(rows[:, :-1])])

    def ginv(self) -> Array:
        """The g-inverse C of X'X with R·C = 0, by Theorem 6 of Gerig and Gallant (1973)."""
        if self._rows.restricting or len(self._rows.free.equations):
            raise CLMError(
                "only constraints that do no more than identify give a g-inverse of X'X, but these"
                " restrict the fit"
                + _verdicts.shown((i + 1, self._rows.given.text(i)) for i in self._rows.restricting)
            )
        root = self._rows.constrained.solution.root
        return np.array(dd_product(flipped(root), root)[0] + 0.0)

    def _parts(self) -> Parts:
        parts: Parts = []
        if self.constraints:
            rows = zip(self.constraints, self.roles.tolist(), strict=True)
            lines = [[str(i), *row] for i, row in enumerate(rows, 1)]
            parts.append(Table([["", "constraint", "role"], *lines], "><<"))
        if self.df:
            parts.append(_reports.lines("The data can test:", self.testable))
        elif self.constraints:
            parts.append(
                "The fitted values and the estimable functions are as without constraints."
            )
        if self.unique:
            return [*parts, "The solution is unique."]
        weights = [f"w[{name}]" for name in self.names]
        conditions = [f"{_reports.function(row, weights)} = 0" for row in self.null_basis]
        return [
            *parts,
            f"The solution is not unique: {listed(self.non_estimable)} cannot be estimated.",
            _reports.lines("A function is estimable only if its weights w satisfy:", conditions),
        ]


def analyze_constraints(
    design: ArrayLike | CrossProducts | Fit,
    constraints: "EquationsLike | None" = None,
    *,
    names: Iterable[str] | None = None,
    rank_tol: float | None = None,
) -> ConstraintAnalysis:
    """Say which constraints only identify, which restrict the fit, and what stays unknown.

    The rows that identify are Van der Genugten's C₀, and those that restrict are his C₁. The
    result's `identifying` and `testable` are Goldman and Zelen's K₁ and K₂.

    Parameters
    ----------
    design : (n, p) array or frame, CrossProducts or Fit
        No response is needed.
    constraints : str, list of str, or (R, r)
        By default those of the fit, or none.
    names : list of str
        For the columns of an array.
    rank_tol : float
        As in `fit`.

    Examples
    --------
    >>> X = [[1, 1, 0], [1, 1, 0], [1, 0, 1]]
    >>> found = analyze_constraints(X, "a = 0, b = 2, a + b = 2", names=["mean", "a", "b"])
    >>> found.roles.tolist()
    ['identifies', 'restricts', 'redundant']
    >>> found.testable, found.unique
    (('-a + b = 2',), True)
    """
    rank_tol = Options(rank_tol=rank_tol).rank_tol
    if names is not None and isinstance(design, Fit | CrossProducts):
        raise CLMError(f"names are for an array: a {type(design).__name__} has its own")
    if isinstance(design, Fit):
        model = linear_model(design, "analyze_constraints")
        given = model.problem.constraints
        given = given if constraints is None else model.read(constraints, "constraint")
        rows = partition(model.solved.sums, given, model.exact, rank_tol or model.solved.rank_tol)
        return ConstraintAnalysis(rows, model.problem.design)
    sums = sums_of(design if isinstance(design, CrossProducts) else _design_sums(design, names))
    given = read_equations(constraints, sums.names, taker="analyze_constraints")
    return ConstraintAnalysis(partition(sums, given, given.select([]), rank_tol), None)


def partition(sums: Sums, given: Equations, exact: Equations, rank_tol: float | None) -> Partition:
    sums, doubts = coarse.settle(sums, None)
    constrained = solve_sample(Sample.of(sums), given + exact, rank_tol)
    free = constrained.under(exact.matrix)
    close = *doubts, *free.rank_cautions, *constrained.rank_cautions
    _verdicts.warn_of(*close, caution_without_rows(free))
    rows = constrained.new_rows(exact.matrix, given.matrix)
    restricts = _restricting(free, given.matrix[rows], constrained.solution.rank)
    identifying, restricting = (np.array(rows, int)[which] for which in (~restricts, restricts))
    return Partition(given, identifying.tolist(), restricting.tolist(), free, constrained)


def _design_sums(X: Any, names: Iterable[str] | None) -> CrossProducts:
    matrix, labels = inputs.design_matrix(X, names)
    return CrossProducts.from_data(X, np.zeros(matrix.shape[0]), names=labels)


def _restricting(free: Solved, rows: Array, final_rank: int) -> NDArray[np.bool_]:
    """Which of the independent rows lower the rank. Runs of one kind are found by bisection."""
    lowers = np.zeros(len(rows), bool)
    runs = [(0, len(rows), free.solution.rank, final_rank)]
    while runs:
        start, end, before, after = runs.pop()
        if before - after >= end - start:
            lowers[start:end] = True
        elif before > after:
            middle = (start + end) // 2
            rank = free.under(np.vstack([rows[:middle], free.equations])).solution.rank
            runs += [(start, middle, before, rank), (middle, end, rank, after)]
    return lowers


def _estimable_part(identified: Solved, count: int, rows: Array) -> Array:
    """Rows of [R r], less the multiples of the first `count` equations that they contain."""
    equations = identified.equations
    moves = unit_moves(identified, equations[:, :-1], range(count))
    shares = dd_product(rows[:, :-1], flipped(moves))
    # A move has rounding error in every column, in proportion to its length in scaled units.
    units = np.array(identified.solution.units[:-1])
    sizes = np.abs(identified.scaled_rows(rows[:, :-1])).sum(1, keepdims=True)
    noise = 1e-12 * sizes * np.abs(np.ldexp(moves[0], units)).max(1)
    terms = np.maximum(noise, np.abs(rows[:, :-1]) @ np.abs(moves[0]).T)
    shares *= without_rounding(shares[0], terms) != 0
    left = dd_sum(np.stack([rows, 0 * rows]), -dd_product(shares, equations[:count]))[0]
    return without_rounding(left, np.abs(rows) + np.abs(shares[0]) @ np.abs(equations[:count]))
