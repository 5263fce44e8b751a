"""Several equations on the same rows, reduced to one regression without reading the rows again.

The cross-products of the stacked, whitened equations are blocks of those of their distinct columns,
times elements of the inverse of the residual covariance. A direction in which that covariance is
zero becomes constraints (Gerig and Gallant 1972, section 2).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clmfort._arrays import Array, flipped, lengths
from clmfort._kernels import Solution, all_finite, dd_product, dd_sum
from clmfort.data.sums import Sums
from clmfort.errors import CLMError
from clmfort.linalg import RANK_CUTOFF
from clmfort.solve.exact import Exact, Implied
from clmfort.solve.problem import Sample
from clmfort.solve.solved import Solved

# Residuals this small beside the terms that they are left of are the rounding error of doubles.
_PERFECT = 1e-14


class Weighting(NamedTuple):
    """A residual covariance, as the combinations of equations that it whitens or holds exact."""

    whitening: Array  # rows T, with T Σ T' = I
    exact: Array  # rows U, with U Σ = 0
    least: float = 1.0  # the least eigenvalue of the correlations that is not taken for zero...
    weakest: Array | None = None  # ...and its eigenvector

    @classmethod
    def of(cls, covariance: Array) -> "Weighting":
        deviations = np.sqrt(covariance.diagonal())
        scales = np.where(deviations > 0, deviations, 1)
        values, vectors = np.linalg.eigh(covariance / scales / scales[:, None])
        varies, rows = values > RANK_CUTOFF * values[-1], vectors.T / scales
        exact = np.where(np.abs(vectors.T) > RANK_CUTOFF, rows, 0)[~varies]
        if not varies.any():
            return cls(rows[:0], exact)
        whitening = rows[varies] / np.sqrt(values[varies, None])
        return cls(whitening, exact, values[varies][0], vectors.T[varies][0])


@dataclass(frozen=True, eq=False)
class System:
    """The sums of the distinct columns, the responses among them, and each equation's places."""

    sums: Sums
    regressors: tuple[NDArray[np.intp], ...]
    responses: NDArray[np.intp]
    names: tuple[str, ...]  # of the coefficients, equation after equation
    rank_tol: float | None

    def __post_init__(self) -> None:
        if any(self.sums.exponents):
            raise CLMError("a system needs columns between 1e-75 and 1e75 in size: scale them")

    @cached_property
    def spans(self) -> list[slice]:
        """Each equation's coefficients."""
        return [slice(*ends) for ends in pairwise([0, *accumulate(map(len, self.regressors))])]

    def part(self, i: int) -> Sums:
        """The sums of one equation alone."""
        sums, columns = self.sums, [*self.regressors[i], self.responses[i], -1]
        table, exponents = sums.part(columns)
        names = tuple(sums.names[j] for j in self.regressors[i])
        rounding = sums.rounding and sums.rounding.part(columns)
        return replace(sums, names=names, table=table, exponents=exponents, rounding=rounding)

    @cached_property
    def _alone(self) -> list[Solution]:
        """Each equation fitted by itself."""
        pairs = zip(self.regressors, self.responses, strict=True)
        return [self.sums.solve([*own, y], None, self.rank_tol) for own, y in pairs]

    @property
    def ranks(self) -> NDArray[np.intp]:
        return np.array([each.rank for each in self._alone])

    @cached_property
    def squares_alone(self) -> Array:
        """The error sum of squares of each equation, were it fitted by itself."""
        return self.residual_products(np.hstack([e.estimates for e in self._alone])).diagonal()

    def fitted_vectors(self, params: Array) -> Array:
        """For each equation, the combination of the columns that is its fitted value."""
        vectors = np.zeros((len(self.responses), len(self.sums.names)))
        for row, own, span in zip(vectors, self.regressors, self.spans, strict=True):
            row[own] = params[span]
        return vectors

    def residual_vectors(self, params: Array) -> Array:
        """The same for its residual, in double-double."""
        fitted = self.fitted_vectors(params)
        observed = np.eye(fitted.shape[1])[self.responses]
        return dd_sum(np.stack([observed, 0 * observed]), np.stack([-fitted, 0 * fitted]))

    def residual_products(self, params: Array) -> Array:
        """E'E, with zeros for an equation that fits perfectly."""
        vectors, table = self.residual_vectors(params), self.sums.table[:, :-2, :-2]
        products = dd_product(dd_product(vectors, table), flipped(vectors))[0]
        terms = np.abs(vectors[0]) @ np.sqrt(table[0].diagonal())
        varies = products.diagonal() > (_PERFECT * terms) ** 2
        return np.asarray((products + products.T) / 2 * np.outer(varies, varies))

    def sample(self, weighting: Weighting) -> Sample:
        """The stacked equations, whitened. An observation is one equation in one row."""
        count, p, rows = len(self.responses), len(self.names), weighting.whitening
        inverse = dd_product(rows.T, rows) if len(rows) else np.zeros((2, count, count))
        table = np.zeros((2, p + 2, p + 2))
        own = [np.r_[x, y] for x, y in zip(self.regressors, self.responses, strict=True)]
        places = [np.r_[span, p] for span in self.spans]
        for i, j in product(range(count), repeat=2):
            block = self.sums.table[:, own[i][:, None], own[j]]
            block = dd_product(inverse[:, i : i + 1, j : j + 1], block.reshape(2, 1, -1))
            cells = slice(None), places[i][:, None], places[j]
            table[cells] = dd_sum(table[cells], block.reshape(2, len(own[i]), -1))
        if not all_finite(table):
            raise CLMError("the cross-products of the system overflow: scale its columns")
        n, dropped = self.sums.nobs, self.sums.nobs_dropped * count
        columns = [*np.concatenate(self.regressors), -2, -1]
        sums = Sums(
            self.names,
            n * len(rows),
            table,
            (0,) * (p + 2),
            nobs_dropped=dropped,
            weights=self.sums.weights,
            has_totals=False,
            rounding=self.sums.rounding and self.sums.rounding.part(columns),
            log_weights=math.nan,
        )
        return Sample(sums, n * count, exact=Exact(implied=self.implied(weighting)))

    def implied(self, weighting: Weighting) -> tuple[Implied, ...]:
        """What follows for the coefficients from each combination that has no error."""
        # An eigenvector of zero leans towards another by the matrix's error over their gap.
        doubt = max(8 * RANK_CUTOFF, 1e-14 / weighting.least)
        return tuple(self._held(combination, doubt) for combination in weighting.exact)

    @cached_property
    def _root(self) -> Array:
        """A few rows with the cross-products of all the rows, in double-double."""
        sums = replace(self.sums, rounding=None)  # nothing may be dropped from them
        solved = Solved.of(sums, np.empty((0, len(sums.names) + 1)), None)
        return np.asarray(np.ldexp(solved.data_rows, solved.solution.units[:-1]))

    def _held(self, combination: Array, doubt: float) -> Implied:
        """What follows if this combination of the equations has no error in any row."""
        root, columns = self._root[0], np.concatenate(self.regressors)
        weights, sizes = combination.repeat([*map(len, self.regressors)]), lengths(root, 0)
        rows = np.c_[root[:, columns] * weights, root[:, self.responses] @ combination]
        sizes = np.r_[sizes[columns] * np.abs(weights), sizes[self.responses] @ np.abs(combination)]
        sizes = np.where(sizes, sizes, 1)
        implied = Implied("the residual covariance", rows, sizes, doubt, sizes)
        if not (rounding := self.sums.rounding):
            return implied
        return implied.within(rounding.limits[[*columns, -2]])

    def score_root(self, root: Array, covariance: Array) -> Array:
        """A root of root·X'(Σ ⊗ I)X·root': the whitened covariance of an unweighted fit."""
        pairs = zip(self.regressors, self.spans, strict=True)
        parts = [dd_product(self._root[:, :, x], flipped(root[:, :, at]))[0] for x, at in pairs]
        whitening = Weighting.of(covariance).whitening
        scores = np.tensordot(whitening @ covariance, parts, 1).reshape(-1, root.shape[1])
        padding = np.zeros((root.shape[1],) * 2)
        return np.asarray(np.linalg.qr(np.r_[scores, padding], mode="r"))
