"""Responses of a system that add up to a total, exactly or but for rounding.

The sums show which responses come close to a total. They cannot tell rounding from a small share
that was left out, or from a wrong figure: the digits of the rows can.

The miss is spread over the shares if rounding or truncation explains it, or if it goes both ways
and is much less than the residuals, as with quotients of rounded figures. A larger miss in under
half of the rows, as from a mistyped figure, draws a warning that counts them. With a larger miss in
most rows, the responses are ordinary equations.
"""

import math
import operator
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clmfort._arrays import Array, flipped
from clmfort._kernels import dd_product
from clmfort.data.rows import Batch, Rows
from clmfort.solve.system import System

_TOTALS = 1.0, 100.0, 1000.0
_COARSEST = 0.01  # the last digit of a share is at most this part of the total
_SINGLE = 2e-7  # a figure may have passed through single precision
_EXACT = 1e-14
_MOST_COMBINED = 10  # among more equations than this, not every subset is tried
_CONSTANT = -1  # the place of the column of ones in the sums


class Shares(NamedTuple):
    """Responses that come close to `multiple` times a column."""

    factors: Array  # for each equation: 0, 1, or the power of ten that makes the units alike
    column: int
    multiple: float
    miss: float  # the root mean square by which they miss the total...
    bias: float  # ...the mean...
    size: float  # ...and the root mean square of the total
    stray: int = 0  # the rows that miss it by more than rounding explains

    @property
    def members(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.factors)

    @property
    def is_exact(self) -> bool:
        return self.miss <= _EXACT * self.size


def find_shares(system: System, rows: Rows) -> list[Shares]:
    """Sets with no member in common. One with `stray` rows adds up in most of the others."""
    found: list[Shares] = []
    ruled_out: list[set[int]] = []  # their subsets miss by even more, so the rows need not be read
    for shares in sorted(_candidates(system), key=_distance):
        if any(np.isin(shares.members, other.members).any() for other in found):
            continue
        if shares.is_exact:
            found.append(shares)
            continue
        if any(set(shares.members) < other for other in ruled_out):
            continue
        constant, cancel = shares.column == _CONSTANT, _residuals_cancel(system, shares)
        are_neighbours = np.ptp(shares.members) < len(shares.members)
        if not (cancel or (constant and are_neighbours)):
            continue
        work = partial(_beyond_digits, system.responses[shares.members], shares)
        over, under = rows.reduce(work, operator.add)
        # Quotients of rounded figures have all their digits, and miss in both directions.
        quotients = constant and cancel and over and under and abs(shares.bias) < 0.8 * shares.miss
        stray = 0 if quotients else int(over + under)
        if 2 * stray < system.sums.nobs:
            found.append(shares._replace(stray=stray))
        else:
            ruled_out.append(set(shares.members))
    return found


def adding_up(system: System, shares: Shares) -> System:
    """With the miss of each row spread evenly over the shares, so that they add up exactly."""
    own, factors = system.responses[shares.members], shares.factors[shares.members]
    parts = np.full(len(own), round(2**30 / len(own)) / 2**30)  # short, so as to add exactly
    parts[-1] += 1 - parts.sum()
    change = np.eye(len(system.sums.names) + 2)
    change[np.ix_(own, own)] -= parts[:, None] * (factors / factors[:, None])
    change[own, shares.column] = parts * shares.multiple / factors
    table = dd_product(change, flipped(dd_product(change, system.sums.table)))
    return replace(system, sums=replace(system.sums, table=table))


def _distance(shares: Shares) -> float:
    """A further member must lessen the miss by a fifth, or any tiny response would pass for one."""
    return math.log(max(shares.miss / shares.size, _EXACT)) - len(shares.members) * math.log(0.8)


def _sets(system: System) -> Array:
    """The `factors` that are worth trying, a row each.

    They are all subsets or, among many equations, the runs of neighbours; and what the regression
    of 1 on the responses picks, in whatever units each of them is.
    """
    sums, count = system.sums, len(system.responses)
    if count <= _MOST_COMBINED:
        sets = list(np.array([*product((0.0, 1.0), repeat=count)]))
    else:
        places = np.arange(count)
        sets = [(i <= places) & (places <= j) for i, j in combinations(range(count), 2)]
    slopes = sums.solve([*system.responses, _CONSTANT]).estimates
    means = sums.table[0, -1, system.responses] / sums.table[0, -1, -1]
    for total in _TOTALS:
        sets.append(np.abs(slopes * total - 1) < 0.5)
        factors = 10 ** np.rint(np.log10(np.clip(slopes * total, 1, 1000)))
        sets.append(
            factors * (np.abs(slopes * total / factors - 1) < 0.3) * (slopes * means > 0.01)
        )
    return np.unique(np.array(sets, float), axis=0)[::-1]


def _candidates(system: System) -> Iterator[Shares]:
    """The sets that come close to a constant total or to a regressor."""
    sums, responses, sets = system.sums, system.responses, _sets(system)
    moments = sums.table[0] / (weight := sums.table[0, -1, -1])
    means, sizes = moments[-1], np.sqrt(moments.diagonal())
    regressors = np.setdiff1d(np.concatenate(system.regressors), responses)
    regressors = regressors[sizes[regressors] > (1 + _EXACT) * np.abs(means[regressors])]
    columns = np.r_[[_CONSTANT] * len(_TOTALS), regressors]
    multiples = np.r_[_TOTALS, np.ones(len(regressors))]
    totals = multiples * sizes[columns]
    own_squares = np.sum(sets @ moments[np.ix_(responses, responses)] * sets, 1, keepdims=True)
    squares = own_squares - 2 * multiples * (sets @ moments[np.ix_(responses, columns)]) + totals**2
    counts = np.count_nonzero(sets, axis=1, keepdims=True)
    for i, k in np.argwhere((squares < (_COARSEST * counts * totals) ** 2) & (counts > 1)):
        factors = sets[i]
        own = responses[factors > 0]
        if len(set(own)) < len(own) or factors[factors > 0].min() > 1:
            continue
        vector = np.zeros((1, len(moments)))
        vector[0, own], vector[0, columns[k]] = factors[factors > 0], -multiples[k]
        moved = dd_product(vector, sums.table)
        miss = math.sqrt(max(dd_product(moved, vector.T)[0, 0, 0], 0) / weight)
        bias = moved[0, 0, -1] / weight
        if 4 * (miss**2 - bias**2) < (sizes**2 - means**2)[responses] @ factors**2:
            yield Shares(factors, int(columns[k]), multiples[k], miss, bias, totals[k])


def _residuals_cancel(system: System, shares: Shares) -> bool:
    """Whether the miss varies much less than it would if the errors were independent."""
    squares = system.squares_alone @ shares.factors**2
    return bool(4 * (shares.miss**2 - shares.bias**2) * system.sums.table[0, -1, -1] < squares)


def _beyond_digits(own: NDArray[np.intp], shares: Shares, batch: Batch) -> NDArray[np.intp]:
    """How many rows are over, and under, the total by more than a last digit of each figure."""
    counts = np.zeros(2, np.intp)
    for piece in batch.pieces():
        X = piece.dense().X[slice(None) if piece.weights is None else piece.weights > 0]
        constant = shares.column == _CONSTANT
        total = np.full(len(X), shares.multiple) if constant else X[:, shares.column]
        parts = X[:, own] * shares.factors[shares.members]
        figures = parts if constant else np.c_[parts, total]
        allowed = _last_digits(figures, np.maximum(np.abs(total), shares.size)).sum(1)
        miss = parts.sum(1) - total
        counts += np.count_nonzero([miss > allowed, miss < -allowed], axis=1)
    return counts


def _last_digits(figures: Array, totals: Array) -> Array:
    """The unit of each figure's last decimal digit, from 1e-2 down to 1e-7 of its row's total."""
    coarsest = 10 ** np.round(np.log10(_COARSEST * totals[:, None]))
    units = np.broadcast_to(1e-5 * coarsest, figures.shape)
    for unit in (coarsest / 10**k for k in range(4, -1, -1)):
        off = np.abs(figures - unit * np.round(figures / unit))
        units = np.where(off <= _SINGLE * np.abs(figures), unit, units)
    return units
