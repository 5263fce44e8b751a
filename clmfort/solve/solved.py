"""One solved problem: the inner interface on which all inference is built."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from clmfort import _arrays, _kernels, _verdicts
from clmfort._arrays import Array
from clmfort._kernels import Solution, dd_product
from clmfort._records import cached_property, quick_init
from clmfort.data.rows import Batch, Rows
from clmfort.data.sparse import dense, is_sparse
from clmfort.data.sums import Sums
from clmfort.equations.reading import Equations
from clmfort.solve import checks, residuals, typed_digits
from clmfort.solve.checks import NON_ESTIMABLE
from clmfort.solve.pieces import Piece, reduce_pieces, residuals_along_design
from clmfort.solve.status import DUST, Spaces
from clmfort.solve.variance import Variance

T = TypeVar("T")

_PIECE_CELLS = 2**18
# A constraint that identifies only by its last digits leaves a singular value below this.
_WEAK = 0.01


class Projectors(NamedTuple):
    """P1 to P4 of Gerig and Gallant (1972). The first three sum to the identity."""

    specified: Array
    estimated: Array
    non_estimable: Array
    constraint_free: Array


@quick_init
@dataclass(frozen=True, eq=False)
class Solved:
    """The kernel's solution, with what it says of any linear function and of the rows.

    In *whitened* coordinates the free directions of the design are orthonormal: `solution.root`
    takes a function, or a row of X, there. In *scaled* units each column of [X y] has a length
    near 1, so that nothing overflows.
    """

    sums: Sums  # of the uncorrelated rows, a prior's among them
    equations: Array  # [R r]: the constraints, and then `exact`
    rank_tol: float | None
    solution: Solution
    rows: Rows | None = None  # behind the sums
    exact: Equations | None = None  # what directions without variance imply
    cautions: tuple[str, ...] = ()  # on what was done to the problem
    doubts: tuple[str, ...] = ()  # on whether rounding has passed for information
    without_prior: "Solved | None" = None  # the data alone, if there is a prior
    scale_is_fixed: bool = False  # by the data alone, to weigh an absolute prior

    @classmethod
    def of(
        cls, sums: Sums, equations: Array, rank_tol: float | None, rows: Rows | None = None
    ) -> "Solved":
        """One call of the kernel. It refuses nothing: see `solution.conflict`."""
        return cls(sums, equations, rank_tol, sums.solve(None, equations, rank_tol), rows)

    def under(self, equations: Array) -> "Solved":
        """The same sums and rows under other equations."""
        solution = self.sums.solve(None, equations, self.rank_tol)
        return replace(self, equations=equations, solution=solution)

    @property
    def data(self) -> Sums:
        """The sums without a prior's rows."""
        return (self.without_prior or self).sums

    @cached_property
    def rank_cautions(self) -> tuple[str, ...]:
        """On the decisions of what the rank is, of the data and of the equations."""
        solution = self.solution
        found = [_verdicts.rank_caution(solution), *self.doubts]
        if self.rank_tol and not found[0]:
            found.append(_verdicts.carried_rounding_caution(solution))
        if self.sums.sum_error and len(solution.null):
            found.append(_verdicts.coarse_sums_caution(solution))
        if solution.magnification > typed_digits.PLAINLY_INDEPENDENT:
            given = len(self.equations) - len(self.exact or ())
            noun = "constraints" if max(solution.independent) < given else "exact equations"
            rows, margin = self.known[:, :-1], 1 / solution.magnification
            found.append(typed_digits.caution(rows, solution.independent, noun, margin))
        if solution.kept < _WEAK and (kept := solution.independent):
            caution = typed_digits.identifying_caution
            rows, margin = self.known[:, :-1], solution.kept / max(solution.magnification, 1)
            found.append(caution(rows, self.null_of_data, kept, "constraint", margin))
        return tuple(filter(None, found))

    def null_of_data(self) -> Array:
        """The null space without the equations."""
        return self.sums.solve(None, None, self.rank_tol).null

    def error_variance(self) -> Variance:
        """The classical estimate, with the cautions on it.

        Where cancellation has cost the error sum of squares digits, it is summed from the rows.
        """
        solution, nobs = self.solution, self.sums.freedom
        df = _verdicts.residual_freedom(solution, nobs)
        sse, norm, cautions = solution.sse, solution.residual_norm, self.cautions
        if not checks.is_routine(solution, nobs):
            if not df:
                sse, norm, cautions = 0.0, 0.0, (*cautions, _verdicts.NO_FREEDOM)
            elif self.rows is None:
                cautions += tuple(filter(None, [_verdicts.sse_caution(solution)]))
            elif not checks.sse_is_accurate(solution):
                norm = self._at_minimum(self.residual_norm(self.rows))
                sse = norm * norm
        variance = Variance.classical(sse, norm, df, cautions)
        if self.without_prior and self.scale_is_fixed:
            return self.without_prior.error_variance()._replace(sse=sse, norm=norm)
        return variance

    def residual_norm(self, rows: Rows) -> float:
        """The root of SSE from the rows, or 0 if it is only rounding error."""
        norm = rows.reduce(partial(residuals.norm, self.solution.params), math.hypot)
        return norm if norm > self.noise else 0.0

    def _at_minimum(self, norm: float) -> float:
        """The root of SSE without the part that the solution's own rounding error adds.

        That part lies along the design, and so at right angles to the true residuals.
        """
        if not 0 < norm < 1e8 * self.noise:
            return norm
        along = float(_arrays.lengths(self.reduce_rows(residuals_along_design, np.add), 0)) / norm
        return norm * math.sqrt(max(1 - along * along, 0))

    def reduce_rows(
        self, work: Callable[[Piece], T], merge: Callable[[T, T], T], *, sparse: bool = False
    ) -> T:
        """One pass: `work` on each piece of the observations, and `merge` on neighbours."""
        assert self.rows is not None
        found = self.solution.params, self.solution.root, self.solution.kept
        return self.rows.reduce(partial(reduce_pieces, *found, work, merge, sparse=sparse), merge)

    def row_results(self, batch: Batch) -> Array:
        """Fitted values and residuals as two rows, in line with the rows that were given."""
        values = residuals.fitted_and_residuals(self.solution.params, batch)
        if batch.weights is not None and (len(self.solution.null) or batch.within):
            unused = np.flatnonzero(batch.weights == 0)
            values[:, unused[self.undetermined_rows(batch.select(unused))]] = np.nan
        return batch.aligned(values)

    def without_noise(self, values: Array, spreads: Array | float) -> Array:
        """Zero for what is rounding error, which a perfect fit would find infinitely significant.

        `spreads` are the standard errors of the values for a unit variance.
        """
        return np.where(np.abs(values) / 16 <= self.noise * spreads, 0.0, values)

    @property
    def known(self) -> Array:
        """The equations without those that follow from others."""
        return self.equations[list(self.solution.independent)]

    @cached_property
    def projectors(self) -> Projectors:
        return Projectors(
            *self.sums.solve(None, self.equations, self.rank_tol, matrices=True).projectors
        )

    @cached_property
    def residual_vector(self) -> Array:
        """(-b, 1) as one row in double-double."""
        return np.concatenate([-self.solution.params, [[[1.0]], [[0.0]]]], axis=2)

    @property
    def noise(self) -> float:
        """How far rounding error may have moved the vector of fitted values."""
        return self.solution.precision * self.solution.term_size / self.solution.kept

    @property
    def has_residuals(self) -> bool:
        """Whether the cross-products show plainly that the fit is not perfect."""
        return 0 < self.solution.sse_doubt <= _verdicts.LOST

    def discrepancies(self, rows: Array) -> Array:
        """g'b - c for each row [g c], as one row in double-double."""
        return -dd_product(self.residual_vector, rows.T)

    def whitened(self, functions: Array) -> Array:
        """A column u for each function, in double-double, with u'u its variance over σ²."""
        return dd_product(self.solution.root, functions.T)

    def kinds(self, functions: Array) -> NDArray[Any]:
        """ESTIMABLE, SPECIFIED or NON_ESTIMABLE for each row."""
        return self._spaces.kinds(functions)

    @cached_property
    def _spaces(self) -> Spaces:
        return Spaces(self.solution, self.sums, self.equations, self.rank_tol)

    def undetermined_rows(self, batch: Batch) -> NDArray[np.bool_]:
        if batch.within:
            return batch.within.undetermined(self.solution.null, self._spaces.row_errors)
        return self.undetermined(batch.X)

    def undetermined(self, X: Any) -> NDArray[np.bool_]:
        """Which rows of X are NON_ESTIMABLE. Most of those of a sparse X are soon cleared."""
        null, found = self.solution.null, np.zeros(X.shape[0], bool)
        step = max(_PIECE_CELLS // (len(null) + 1 if is_sparse(X) else X.shape[1]), 1)
        for first in range(0, len(found) if len(null) else 0, step):
            rows = X[first : first + step]
            doubtful = np.arange(rows.shape[0])
            if is_sparse(X):
                doubtful = doubtful[(abs(rows @ null.T) > DUST * (abs(rows) @ abs(null).T)).any(1)]
            for some in np.array_split(doubtful, len(doubtful) * X.shape[1] // _PIECE_CELLS + 1):
                found[first + some] = self.kinds(dense(rows[some]).astype(float)) == NON_ESTIMABLE
        return found

    def examine(
        self, equations: Array, leading: int = 0
    ) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The independent rows of [R r], the `leading` ones first, and a contradictory set."""
        solution = self.solution
        return _kernels.examine_equations(
            equations, solution.units, solution.params, leading, self.rank_tol
        )

    def new_rows(self, known: Array, rows: Array) -> list[int]:
        """The rows that add something to those before them and to the independent rows `known`."""
        independent = self.examine(np.vstack([known, rows]), len(known))[0]
        return [i - len(known) for i in independent if i >= len(known)]

    @cached_property
    def scaled_gram(self) -> Array:
        units = (*self.solution.units, self.sums.exponents[-1])
        return self.sums.in_units(units)[:, :-1, :-1]

    @cached_property
    def scaled_root(self) -> Array:
        return np.ldexp(self.solution.root, self.solution.units[:-1])

    @cached_property
    def scaled_vector(self) -> Array:
        units = np.array(self.solution.units)
        return np.asarray(np.ldexp(self.residual_vector, units - units[-1]))

    def row_sizes(self, rows: Array) -> NDArray[np.int_]:
        """The largest entry of each function in scaled units, as a power of two."""
        powers = np.frexp(rows)[1] - np.array(self.solution.units[:-1])
        return np.asarray(np.where(rows, powers, -9999).max(1))

    def scaled_rows(self, rows: Array, shifts: Sequence[int] | NDArray[Any] = (0,)) -> Array:
        """Functions in scaled units, each divided by 2 to the power of its shift."""
        return np.ldexp(rows, -np.add.outer(shifts, self.solution.units[:-1]))

    @cached_property
    def data_rows(self) -> Array:
        """Rows K in scaled units with K'K = X'X (W'W)+ X'X: all that the fit took from the data."""
        return dd_product(self.scaled_root, self.scaled_gram[:, :-1, :-1])
