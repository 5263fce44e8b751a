"""The standard errors of all the groups at once, from the figures of the compiled pass."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clmfort._arrays import Array
from clmfort.data.rows import Batch
from clmfort.inference.covariance import (
    CLASSICAL,
    FULL_LEVERAGE,
    Clustered,
    Covariance,
    Heteroskedastic,
    KnownScale,
    NeweyWest,
)
from clmfort.solve.variance import is_rounding_error

# A two-way variance that is less than this part of its positive terms is left to the single fit.
_CANCELLING = 1e-3


class SecondPass(NamedTuple):
    """What the kernel needs for a sandwich, and the place for its results."""

    power: float
    lags: int
    labels: NDArray[np.int64] | None  # a row for each term of the covariance
    counts: Array | None
    results: Array  # by group and term: standard errors, the greatest leverage, how many clusters

    @classmethod
    def of(cls, covariance: Covariance, batch: Batch, groups: int) -> "SecondPass | None":
        """None unless the covariance is a sandwich that the kernel knows."""
        power, lags, labels = 0.0, 0, None
        if isinstance(covariance, Heteroskedastic):
            power = covariance.power
        elif isinstance(covariance, NeweyWest) and batch.counts is None:
            lags = covariance.maxlags
        elif batch.cluster is not None:
            labels = _labels_of_terms(batch.cluster)
        else:
            return None
        counts = None if batch.counts is None else np.ascontiguousarray(batch.counts)
        shape = groups, 1 if labels is None else len(labels), batch.X.shape[1] + 2
        return cls(power, lags, labels, counts, np.zeros(shape))

    def between(self, first: int, end: int) -> "SecondPass":
        return self._replace(results=self.results[first:end])


def _labels_of_terms(cluster: NDArray[np.int64]) -> NDArray[np.int64]:
    """Those of the one way, or of two ways and their intersection."""
    if cluster.ndim == 1:
        return np.ascontiguousarray(cluster[None])
    first, second = (np.unique(way, return_inverse=True)[1] for way in cluster.T)
    return np.array([first, second, first * len(cluster) + second], np.int64)


def _two_way(terms: Array) -> Array:
    """Standard errors from those of the three terms, or NaN where these nearly cancel."""
    with np.errstate(all="ignore"):
        plus = np.hypot(terms[:, 0], terms[:, 1])
        left = 1 - np.square(terms[:, 2] / plus)
        return np.where(plus == 0, 0, plus * np.sqrt(np.where(left > _CANCELLING, left, np.nan)))


def group_errors(
    covariance: Covariance,
    second: SecondPass | None,
    spread: Array,
    sse: Array,
    nobs: NDArray[Any],
    df_resid: NDArray[Any],
) -> tuple[Array, Array, Any]:
    """The standard errors, the degrees of freedom of t, and whether each group's are final.

    They are not if the single fit would draw a caution or be refused, or has to estimate them.
    """
    if isinstance(covariance, KnownScale):
        return spread * math.sqrt(covariance.scale), np.full(len(sse), math.inf), True
    df = np.maximum(df_resid, 1)
    classical = spread * np.sqrt(sse / df)[:, None]
    if second is None:
        return classical, df_resid.astype(float), covariance is CLASSICAL
    terms, leverage = second.results[:, :, :-2], second.results[:, 0, -2]
    if isinstance(covariance, Clustered):
        clusters = second.results[:, :, -1]
        factors = covariance.factor(nobs[:, None], df[:, None], np.maximum(clusters, 2))
        terms = terms * np.sqrt(np.maximum(factors, 0))[:, :, None]
        errors = terms[:, 0] if terms.shape[1] == 1 else _two_way(terms)
        df = clusters.min(1) - 1
        is_final = df > 0
    elif isinstance(covariance, NeweyWest):
        errors, is_final = terms[:, 0].copy(), covariance.maxlags < nobs
    else:
        assert isinstance(covariance, Heteroskedastic)
        errors = terms[:, 0] * np.sqrt(covariance.factor(nobs, df)).reshape(-1, 1)
        is_final = leverage <= FULL_LEVERAGE
    is_final &= (np.isfinite(errors) & ~is_rounding_error(errors, classical)).all(1)
    return errors, df.astype(float), is_final
