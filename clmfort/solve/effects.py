"""Absorbed effects, eliminated exactly (Frisch and Waugh 1933; Lovell 1963).

The dummies of the first factor are orthogonal, so its part of the cross-products is that of its
levels' means. The dummies Z of the others are then solved for as any columns are, at their true
rank. Nothing iterates, and all is in double-double.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clmfort import _kernels
from clmfort._arrays import Array, flipped
from clmfort._kernels import Solution, dd_product, dd_sum
from clmfort.data.absorbed import Absorbed, Factor, Within
from clmfort.data.level_sums import LevelSums, Means, dummies, dummy_columns
from clmfort.data.rows import Batch
from clmfort.data.sparse import Compressed, dense
from clmfort.data.sums import Sums
from clmfort.errors import CLMError
from clmfort.solve.checks import is_stiff

# Effects are determined if their sum moves by less than this along null vectors of size near 1.
_UNMOVED = 1e-9


@dataclass(frozen=True, eq=False)
class Effects:
    """The fit of each column of [X y] to the effects alone. `codes` has a column a factor."""

    sizes: tuple[int, ...]
    negated: Array  # minus the effect of each level of each factor, a row each, in double-double
    means: Means
    root: Array  # of the inverse of Z'Z within the first factor, with zeros for X and y
    drift: Array  # two changes to the effects that leave every fitted value as it is
    typical: Array

    def within(self, batch: Batch, codes: NDArray[Any]) -> Batch:
        """The rows with X and y replaced by what the effects leave of them."""
        X = dense(batch.X)
        columns = np.zeros((2, len(X), X.shape[1] + 1))
        for j, column in enumerate([*X.T, batch.y]):  # NumPy is slow to copy many short rows
            columns[0, :, j] = column
        _kernels.add_sparse_product(columns, dummies(codes.T, self.sizes), self.negated)
        within = Within(self, codes, columns, X, batch.y)
        return batch._replace(X=columns[0, :, :-1], y=columns[0, :, -1], keys=None, within=within)

    def determine(self, codes: NDArray[Any]) -> NDArray[np.bool_]:
        moved = self.drift[dummy_columns(codes.T, self.sizes)].sum(1)
        return np.asarray((codes >= 0).all(1) & (np.abs(moved) < _UNMOVED).all(1))

    def leverage(self, codes: NDArray[Any]) -> Array:
        first = np.maximum(codes[:, 0], 0)
        own: Array = 1 / self.means.weights[0, first]
        if not self.root.size:
            return own
        # (z - m)'V(z - m), where m is the mean of z in the row's level of the first factor.
        inverse, of_means = self._forms
        columns = dummy_columns(codes.T[1:], self.sizes[1:], len(self.typical))
        z = Compressed.of_slots(columns, np.ones(columns.shape), len(inverse[0]))
        square = _kernels.sparse_forms(z, inverse, z, np.arange(len(codes)))
        mixed = _kernels.sparse_forms(z, inverse, self.means.rows, first)
        return np.asarray(own + dd_sum(dd_sum(square, -2 * mixed), of_means[:, first])[0])

    def hat(self, codes: NDArray[Any]) -> Array:
        """The covariance of the rows' effects for a unit variance, whose diagonal is `leverage`."""
        first, root = np.maximum(codes[:, 0], 0), self.root[0].T
        columns = dummy_columns(codes.T[1:], self.sizes[1:], len(self.typical))
        whitened = root[columns].sum(1) - self.means.rows.rounded()[first] @ root
        own = (first[:, None] == first) / self.means.weights[0, first]
        return np.asarray(own + whitened @ whitened.T)

    @cached_property
    def _forms(self) -> tuple[Array, Array]:
        inverse, rows = dd_product(flipped(self.root), self.root), self.means.rows
        return inverse, _kernels.sparse_forms(rows, inverse, rows, self.means.levels)


def eliminate(
    found: LevelSums, names: tuple[str, ...], factors: Sequence[str]
) -> tuple[Sums, Effects]:
    """The cross-products of [X y] within the effects, and the effects themselves."""
    raw, sizes, p = found.sums, found.sizes, len(names)
    if is_stiff(raw.weights):
        raise CLMError(
            "the weights span from {:.0e} to {:.0e}, too far for absorbed effects: write the"
            " factors as C(g) before the bar".format(*raw.weights)
        )
    means, tallies = found.pooled()
    width, exponents = means.rows.width, np.array(raw.exponents)
    own, others = [*range(p), width - 1], list(range(p, width - 1))
    between = _kernels.sparse_sums(means.rows, None, means.weights, np.ldexp(1.0, -exponents[:-1]))
    table = dd_sum(raw.table[:, :-1, :-1], -between)
    solution = _solve_dummies(raw, table, others)

    root = np.ldexp(solution.root, exponents[others])
    explained = dd_product(root, table[:, others][:, :, own])
    left = dd_sum(table[:, own][:, :, own], -dd_product(flipped(explained), explained))
    slopes = np.ldexp(
        dd_product(flipped(root), explained), exponents[own] - exponents[others, None]
    )

    nested = [bool(tally.clusters) for tally in tallies]
    singletons = [int(np.sum(tally.counts == 1)) for tally in tallies]
    columns = [*own, width]
    squares, rest = raw.table[0].diagonal()[columns], np.r_[np.abs(left[0].diagonal()), 0]
    lengths = np.ldexp(np.sqrt([squares, rest, np.abs(squares - rest)]), exponents[columns])
    total = raw.solve([width, width - 1])
    absorbed = Absorbed(
        tuple(map(Factor, factors, sizes, singletons, nested)),
        sizes[0] + solution.rank,
        _nested_rank(raw, table, sizes, nested, solution.rank),
        lengths[2],
        total.residual_norm * (0 <= total.sse_doubt < 1),
        lengths[1, p] * (rest[p] > 64 * _kernels.PRECISION * squares[p]),
    )
    sums = replace(
        raw,
        names=names,
        table=np.pad(left, ((0, 0), (0, 1), (0, 1))),
        exponents=tuple(exponents[columns].tolist()),
        has_totals=False,
        log_weights=raw.log_determinant,
        rounding=raw.rounding and raw.rounding.part(columns),
        absorbed=absorbed,
    )
    typical = lengths[0, :p] / lengths[0, -1]
    return sums, _effects(sizes, means, slopes, solution, typical)


def _solve_dummies(raw: Sums, table: Array, columns: list[int]) -> Solution:
    """Solve for these columns of `table`, which is that of `raw` or is within the first factor."""
    places = [*columns, len(raw.names)]
    gram = table[:, places][:, :, places]
    removed = np.sqrt(np.abs(raw.table[0].diagonal()[places] - gram[0].diagonal()))
    exponents, nothing = [raw.exponents[j] for j in places], np.empty((0, len(places)))
    return _kernels.solve(gram, exponents, nothing, False, removed=removed)


def _nested_rank(
    raw: Sums, table: Array, sizes: tuple[int, ...], nested: list[bool], rank: int
) -> int:
    """`table` is within the first factor, and `rank` is that of all the others there."""
    if not any(nested):
        return 0
    if not all(nested):
        start = len(raw.names) - sum(sizes[1:])
        columns = (start + np.flatnonzero(np.repeat(nested[1:], sizes[1:]))).tolist()
        rank = _solve_dummies(raw, table if nested[0] else raw.table, columns).rank
    return sizes[0] * nested[0] + rank - 1


def _effects(
    sizes: tuple[int, ...], means: Means, slopes: Array, solution: Solution, typical: Array
) -> Effects:
    """`slopes` are the effects of the other factors. Those of the first make up its means."""
    p, null = len(typical), solution.null
    # Irregular combinations of the null vectors move whatever any one of them does.
    mixture = np.random.default_rng(0).uniform(1, 2, (len(null), 2))
    drift = (null / np.abs(null).max(1, initial=1e-300, keepdims=True)).T @ mixture
    others = np.concatenate([-slopes, np.stack([drift, np.zeros_like(drift)])], axis=2)
    recipe = np.zeros((2, means.rows.width, p + 3))
    recipe[:, p:-1] = -others
    recipe[0, [*range(p), -1], range(p + 1)] = -1
    both = np.concatenate([means.rows.times(recipe), others], axis=1)
    root = np.pad(solution.root, ((0, 0), (0, 0), (p, 1)))
    return Effects(sizes, both[:, :, :-2].copy(), means, root, both[0, :, -2:].copy(), typical)
