"""Weights so uneven that they hide rows that cannot be set apart: a prior's, or a file's."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from clmfort._arrays import Array
from clmfort.errors import CLMError
from clmfort.model.crossproducts import CrossProducts, gather
from clmfort.model.estimator import Estimator
from clmfort.model.residuals import residual_norm
from clmfort.model.rows import Batch, Rows
from clmfort.model.standard_form import STIFF, hides, may_hide_rank


class _Even(NamedTuple):
    sums: CrossProducts  # with every positive weight set to 1
    lightest: float
    heaviest: float


def refuse_hidden_rows(estimator: Estimator, rows: Rows) -> None:
    """Raise if even weights would show more rank, or a lost misfit. It may take a pass or two."""
    perfect = not estimator.has_residuals and not residual_norm(estimator, rows)
    if not perfect and not len(estimator.solution.null):
        return
    even = rows.reduce(partial(_evened, estimator.sums.names), _merged)
    if even.heaviest / STIFF < even.lightest:
        return
    if hides(estimator, even.sums, perfect=perfect):
        raise CLMError(
            f"the weights span from {even.lightest:.0e} to {even.heaviest:.0e}, and the light rows"
            " are lost in the rounding error of the heavy ones: state the heavy rows as constraints"
        )


def refuse_hidden_prior(estimator: Estimator, alone: Estimator, functions: Array) -> None:
    """Raise if the prior hides the rank or misfit of the data `alone`, or they hide its rank."""
    # A fit from plain doubles warns of a lost sum of squares in its own way.
    exact_sums = not alone.sums._plain and alone.has_residuals
    hidden = exact_sums and alone.solution.residual_norm < estimator.noise
    if not hidden and may_hide_rank(estimator):
        rows = np.ldexp(functions, -alone.row_sizes(functions)[:, None])
        even = gather(Batch(rows, np.zeros(len(rows))), alone.sums.names, drop=False)[0]
        hidden = hides(estimator, alone.sums + even, perfect=False)
    if hidden:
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
