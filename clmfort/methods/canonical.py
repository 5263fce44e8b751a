"""The F test from the projectors of a canonical partition (Van der Genugten 1997)."""

import math
import operator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from clmfort._arrays import Array, cross, flipped, lengths
from clmfort._kernels import dd_orthonormalize
from clmfort._limits import MAX_SIGMA_ORDER
from clmfort.data.rows import Batch
from clmfort.equations.reading import EquationsLike
from clmfort.errors import CLMError
from clmfort.fitting.results import Fit
from clmfort.inference.ftests import FTest, f_test
from clmfort.methods._reductions import classical_model
from clmfort.methods.constraints import partition
from clmfort.solve.solved import Solved
from clmfort.solve.variance import Variance


class CanonicalProjectors(NamedTuple):
    """Orthogonal projectors of order n. `residual` includes `constraints`."""

    hypothesis: Array
    constraints: Array
    residual: Array


@dataclass(frozen=True, eq=False)
class CanonicalTest(FTest):
    """An F test with its sums of squares: F = (ss_hypothesis / df_num) / (ss_resid / df_denom).

    Attributes
    ----------
    fvalue, pvalue, df_num, df_denom
    ss_hypothesis, ss_resid : float
    ss_constraints, df_constraints
        The share of `ss_resid` and of `df_denom` that is due to the constraints.
    """

    ss_hypothesis: float
    ss_resid: float
    ss_constraints: float
    df_constraints: int
    _identified: Solved = field(repr=False)
    _directions: Array = field(repr=False)  # of the constraints, then of the hypothesis

    def to_dict(self) -> dict[str, Any]:
        """The attributes, ready for JSON."""
        return {name: value for name, value in super().to_dict().items() if name[0] != "_"}

    def projectors(self) -> CanonicalProjectors:
        """The n x n matrices whose quadratic forms in y are the sums of squares.

        With right sides, y stands for y - X·b at any b that satisfies all the equations. With
        weights or `sigma`, the rows are the whitened ones.
        """
        n = self._identified.sums.nobs
        if self._identified.rows is None:
            raise CLMError("projectors need the rows, and this fit has only their cross-products")
        if n > MAX_SIGMA_ORDER:
            raise CLMError(f"the projectors have order {n:,}, and the limit is {MAX_SIGMA_ORDER:,}")
        basis = np.hstack(self._identified.rows.reduce(self._orthonormal_columns, operator.add))
        spans = np.split(self._directions @ basis, [self.df_constraints])
        constraints, hypothesis = map(cross, spans)
        return CanonicalProjectors(hypothesis, constraints, np.eye(n) - cross(basis) + constraints)

    def _orthonormal_columns(self, batch: Batch) -> list[Array]:
        roots = np.ones(len(batch.y)) if batch.weights is None else np.sqrt(batch.weights)
        return [
            self._identified.whitened(batch.dense().X[roots > 0].astype(float))[0]
            * roots[roots > 0]
        ]


def canonical_test(fit: Fit, hypothesis: "EquationsLike | ArrayLike") -> CanonicalTest:
    """Test a hypothesis within a constrained model, by splitting the column space of X.

    The F is that of `Fit.test`, but comes from the fit under the identifying constraints alone.
    For constraints C, of which C₀ identify, and a hypothesis D, the degrees of freedom are
    r(C; D) - r(C) and n - r(X) + r(C) - r(C₀), where r is the rank (Van der Genugten 1997).

    Parameters
    ----------
    fit : Fit
        With the classical covariance, and no absolute prior.
    hypothesis : str, list of str, matrix or (G, g)

    Examples
    --------
    >>> from clmfort import fit
    >>> result = fit([[1, 0], [1, 0], [0, 1], [0, 1]], [1, 3, 4, 8], "x1 + x2 = 7")
    >>> test = canonical_test(result, "x1 = x2")
    >>> round(test.ss_hypothesis, 9), round(test.ss_constraints, 9), round(test.ss_resid, 9)
    (16.0, 1.0, 11.0)
    """
    model = classical_model(fit, "canonical_test")
    if model.solved.scale_is_fixed:
        raise CLMError("with an absolute prior, F is no ratio of sums of squares: use Fit.test")
    equations, given = model.read(hypothesis, "hypothesis"), model.problem.constraints
    model.test(equations)  # for its refusal of what cannot be tested
    constrained = model.solved
    sorted_rows = partition(constrained.sums, given, model.exact, constrained.rank_tol)
    identified = replace(sorted_rows.identified(), rows=constrained.rows)
    count = len(sorted_rows.restricting)

    rows = equations.matrix[constrained.new_rows(constrained.known, equations.matrix)]
    rows = np.vstack([given.matrix[sorted_rows.restricting], rows])
    # In whitened coordinates, Gram-Schmidt on these rows gives the paper's (7) and then (12).
    table = np.concatenate([identified.whitened(rows[:, :-1]), identified.discrepancies(rows)], 1)
    table = dd_orthonormalize(flipped(table), identified.solution.rank)[0]
    directions, distances = table[:, :-1], table[:, -1]

    free = identified.error_variance()
    if free.is_zero:
        distances = identified.without_noise(distances, 1)
    restricted, tested = (float(lengths(part, 0)) for part in np.split(distances, [count]))
    norm = math.hypot(free.norm, restricted)
    variance = Variance.classical(norm * norm, norm, free.df + count)
    return CanonicalTest(
        **vars(f_test(directions[count:], distances[count:], variance)),
        ss_hypothesis=tested * tested,
        ss_resid=variance.sse,
        ss_constraints=restricted * restricted,
        df_constraints=count,
        _identified=identified,
        _directions=directions,
    )
