"""Directions without variance as constraints (Goldman and Zelen 1964, sections 5.1 to 5.3)."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clmfort import _verdicts
from clmfort._arrays import Array, lengths
from clmfort._kernels import dd_product
from clmfort.equations.reading import Equations
from clmfort.errors import InconsistentConstraintsError
from clmfort.solve.solved import Solved
from clmfort.solve.whitening import Whitened

# So small a part of a column may be what rounding left of nothing.
_TRACE = 1e-5


@dataclass(frozen=True, eq=False)
class Implied:
    """Rows of [X y] without variance, each column known to `doubt` times its size."""

    source: str
    rows: Array
    sizes: Array
    doubt: float
    lengths: Array  # of the columns that the rows were combined from

    def within(self, errors: Array | float) -> "Implied":
        """For columns that were known only to these relative errors."""
        return replace(self, sizes=np.maximum(self.sizes, self.lengths * errors / self.doubt))

    def caution(self, given: Array) -> str | None:
        """Say so if an equation rests on what is only a trace of the columns of X."""
        coarse = self.within(_TRACE)
        if any(self.count(known) == coarse.count(known) for known in (given[:0], given)):
            return None
        return (
            f"{self.source} gives no variance to a combination of the observations in which X is"
            f" below {_TRACE:.0e} of its size, and that is imposed as an exact equation. If it is"
            f" only rounding error, as centring leaves, fit with rank_tol={_TRACE:.0e}"
        )

    def count(self, given: Array) -> int:
        """How many equations the rows add to those `given`."""
        return int(np.sum(np.linalg.svd(self._beyond(given)[1], compute_uv=False) > self.doubt))

    def _beyond(self, given: Array) -> tuple[Array, Array, Array]:
        """The scaled rows, their left sides less all that `given` spans, and a solution of that."""
        p = len(self.sizes) - 1
        rows, known = self.rows / self.sizes, given / self.sizes
        known = known / lengths(known[:, :p], 1)[:, None]
        basis, triangle = np.linalg.qr(known[:, :p].T)
        start = basis @ np.linalg.solve(triangle.T, known[:, p])
        return rows, rows[:, :p] - rows[:, :p] @ basis @ basis.T, start

    def equations(self, given: Array) -> Array:
        """Readable equations for what the rows add to the independent equations `given`.

        What is only rounding error is left out: it would pass for a constraint.
        """
        p = len(self.sizes) - 1
        rows, rest, start = self._beyond(given)
        misfit = rows[:, p] - rows[:, :p] @ start
        left, values, right = np.linalg.svd(rest, full_matrices=False)
        count = int(np.sum(values > self.doubt))
        along = left[:, :count].T @ misfit
        point = start + right[:count].T @ (along / values[:count])
        excess = np.linalg.norm(misfit - left[:, :count] @ along)
        if excess > 100 * self.doubt * (1 + np.abs(point).sum()):
            share = excess * self.sizes[p] / (self.lengths[p] or 1)
            raise InconsistentConstraintsError(
                f"the data contradict {self.source}: it gives some combinations of the observations"
                f" no variance, yet no coefficients{' within the constraints' * bool(len(given))}"
                f" fit them exactly (the misfit is {share:.1e} of the size of y)"
                + ". If that is rounding error, set rank_tol above it"
                * bool(share < _TRACE)
            )
        if not count:
            return rows[:0]
        equations = _solved_for_pivots(dd_product(left[:, :count].T, rows), self.doubt) * self.sizes
        pivots = np.abs(equations[:, :p] / self.sizes[:p] - 1).argmin(1)
        return _as_short_decimals(equations / self.sizes[pivots, None], min(self.doubt, 1e-10))


def count_implied(implied: Iterable[Implied], given: Array) -> int:
    """How many equations they add together to those `given`, whatever their right sides."""
    left_sides = np.r_[np.ones(given.shape[1] - 1), 0]
    known = given * left_sides
    for each in implied:
        known = np.vstack([known, replace(each, rows=each.rows * left_sides).equations(known)])
    return len(known) - len(given)


def _as_short_decimals(values: Array, doubt: float) -> Array:
    """With 1 for 0.999999999999999: six digits stand for all that is within `doubt` of them."""
    short = values.copy()
    short[values != 0] = [float(f"{value:.6g}") for value in values[values != 0]]
    return np.where(np.abs(short - values) <= doubt * np.abs(values), short, values)


def _solved_for_pivots(rows: Array, doubt: float) -> Array:
    """Independent equations in double-double, recombined so that each gives one coefficient."""
    from scipy.linalg import qr

    pivots = np.sort(qr(rows[0, :, :-1], mode="r", pivoting=True)[1][: rows.shape[1]])
    inverse = np.linalg.inv(rows[0][:, pivots])
    solved: Array = dd_product(inverse, rows)[0]
    solved[np.abs(solved) < doubt / 100 * np.abs(inverse).sum(1, keepdims=True)] = 0
    return solved


class Exact(NamedTuple):
    """What has no variance: single rows of [X y], each with its name, and combinations of rows."""

    rows: tuple[tuple[str, Array], ...] = ()
    implied: tuple[Implied, ...] = ()

    def with_rows(self, noun: str, rows: Array, places: Iterable[int]) -> "Exact":
        named = ((f"{noun} {i + 1}", row) for i, row in zip(places, rows, strict=True))
        return Exact((*self.rows, *named), self.implied)

    def with_whitened(
        self, source: str, noun: str, white: Whitened, width: int, places: NDArray[Any]
    ) -> "Exact":
        """With the first `width` columns of what whitening by `source` found exact."""
        rows, implied = self.with_rows(noun, white.exact[:, :width], places[white.exact_numbers])
        if len(white.implied):
            sizes, before = white.sizes[:width], white.lengths[:width]
            implied += (Implied(source, white.implied[:, :width], sizes, white.doubt, before),)
        return Exact(rows, implied)

    def impose(self, solved: Solved, constraints: Equations) -> Solved:
        """From the solution under `constraints`, the one under these equations as well."""
        if not self.rows and not self.implied:
            return solved
        exact = self._independent_rows(solved) if self.rows else constraints.select([])
        everything = constraints + exact
        solved = _consistent(solved, everything, len(constraints))
        doubts = []
        for given in self.implied:
            implied = given.within(solved.rank_tol or 0)
            doubts.append(None if solved.rank_tol else implied.caution(solved.known))
            exact += Equations(implied.equations(exact.matrix), exact.names)
            everything += Equations(implied.equations(solved.known), exact.names)
            solved = _consistent(solved, everything, len(constraints))
        return replace(solved, exact=exact, doubts=tuple(filter(None, doubts)))

    def _independent_rows(self, solved: Solved) -> Equations:
        """The single rows without the repeats. Those that contradict each other are named."""
        labels, rows = zip(*self.rows, strict=True)
        equations = Equations(np.array(rows), solved.sums.names)
        judge = solved
        if rounding := solved.sums.rounding:  # these rows are data, and as coarse as the others
            judge = replace(solved, rank_tol=max(solved.rank_tol or 0, 4 * rounding.limits.max()))
        independent, conflict = judge.examine(equations.matrix)
        if conflict:
            raise InconsistentConstraintsError(
                "rows without variance must hold exactly, but no coefficients satisfy these"
                + _verdicts.shown((labels[i], equations.text(i)) for i in conflict),
                conflict,
            )
        return equations.select(independent)


def _consistent(solved: Solved, equations: Equations, given: int) -> Solved:
    solved = solved.under(equations.matrix)
    if conflict := solved.solution.conflict:
        lines = [
            (f"constraint {i + 1}" if i < given else "exact", equations.text(i)) for i in conflict
        ]
        raise InconsistentConstraintsError(
            "the constraints contradict what is known without variance" + _verdicts.shown(lines),
            [i for i in conflict if i < given],
        )
    return solved
