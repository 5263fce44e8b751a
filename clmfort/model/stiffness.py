"""Weights so uneven that they hide rows, where the rows are not in memory to be set apart."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from clmfort._arrays import Array
from clmfort.errors import CLMError
from clmfort.model.crossproducts import CrossProducts, gather
from clmfort.model.estimator import Estimator
from clmfort.model.rows import Batch, Rows
from clmfort.model.standard_form import STIFF, may_hide_rank


class _Even(NamedTuple):
    sums: CrossProducts  # with every positive weight set to 1
    lightest: float
    heaviest: float


def refuse_hidden_rows(estimator: Estimator, rows: Rows) -> None:
    """Raise if weighted rows would have a higher rank with even weights. It may take a pass."""
    if not len(estimator.solution.null):
        return
    even = rows.reduce(partial(_evened, estimator.sums.names), _merged)
    if even.heaviest / STIFF < even.lightest:
        return
    solution = Estimator.solve(even.sums, estimator.equations, estimator.rank_tol).solution
    if solution.rank > estimator.solution.rank:
        raise CLMError(
            f"the weights span from {even.lightest:.0e} to {even.heaviest:.0e}, and the light rows"
            " are lost in the rounding error of the heavy ones: state the heavy rows as constraints"
        )


def refuse_hidden_prior(estimator: Estimator, alone: Estimator, functions: Array) -> None:
    """Raise if the rank would be higher with a prior that weighed as much as the data `alone`."""
    if not may_hide_rank(estimator):
        return
    rows = np.ldexp(functions, -alone.row_sizes(functions)[:, None])
    even = alone.sums + gather(Batch(rows, np.zeros(len(rows))), alone.sums.names, drop=False)[0]
    solution = Estimator.solve(even, estimator.equations, estimator.rank_tol).solution
    if solution.rank > estimator.solution.rank:
        raise CLMError(
            "the prior and the data differ so much in precision that one is lost in the rounding"
            " error of the other: give what is certain a variance of 0, and leave out what is"
            " unknown"
        )


def _evened(names: tuple[str, ...], batch: Batch) -> _Even:
    weights = np.ones(len(batch.y)) if batch.weights is None else batch.weights
    sums = gather(replace(batch, weights=np.sign(weights)), names, drop=False)[0]
    return _Even(sums, weights[weights > 0].min(initial=math.inf), weights.max(initial=0))


def _merged(first: _Even, second: _Even) -> _Even:
    lightest, heaviest = min(first.lightest, second.lightest), max(first.heaviest, second.heaviest)
    return _Even(first.sums + second.sums, lightest, heaviest)
