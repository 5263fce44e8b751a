"""The papers' formulas in exact rational arithmetic, and the problems that they judge."""

from typing import NamedTuple

import numpy as np
import pytest
from flint import fmpq_mat

from tests.reference.exact import pinv, rational, rounded
from tests.reference.problems import FAMILIES

every_family = pytest.mark.parametrize("family", FAMILIES)


def problems(family, count=2):
    for seed in range(count):
        rng = np.random.default_rng(seed)
        yield rng, *FAMILIES[family](rng)


def eye(n):
    return rational(np.eye(n))


def stacked(*blocks):
    rows = [row for block in blocks for row in block.tolist()]
    return fmpq_mat(len(rows), blocks[0].ncols(), [entry for row in rows for entry in row])


def rank(*blocks):
    return rational(np.vstack(blocks)).rank()


class Fitted(NamedTuple):
    b: np.ndarray
    unscaled: np.ndarray
    sse: float
    rank: int
    estimable: np.ndarray


def gls(X, y, weight, R, r):
    """Minimise (y - Xb)' weight (y - Xb) subject to Rb = r. All but X and y are rational."""
    x, yy = rational(X), rational(y)
    gram, inverse = x.transpose() * weight * x, pinv(R)
    free = eye(x.ncols()) - inverse * R
    reduced = free * gram * free
    c, start = pinv(reduced), inverse * r
    b = start + c * x.transpose() * (weight * (yy - x * start))
    e = yy - x * b
    sse = rounded(e.transpose() * weight * e)[0, 0]
    estimable = rounded(free - c * reduced).diagonal() == 0
    return Fitted(rounded(b)[:, 0], rounded(c), sse, reduced.rank(), estimable)


def assert_agrees(got, want, tolerance=1e-9, size=0.0):
    """Each element to a relative error, beside `size` where the element is smaller than that."""
    got, want = np.asarray(got), np.asarray(want)
    assert got.shape == want.shape
    assert (np.abs(got - want) <= tolerance * np.maximum(np.abs(want), size)).all(), (got, want)


def natural_sizes(X):
    """The coefficient with which each column would have length 1."""
    lengths = np.linalg.norm(X, axis=0)
    return 1 / np.where(lengths, lengths, 1)


def assert_mean(samples, want):
    """Within four standard errors of the simulation."""
    samples = np.asarray(samples, float)
    error = samples.std(0) / np.sqrt(len(samples))
    assert (np.abs(samples.mean(0) - want) <= 4 * error + 1e-12).all(), (samples.mean(0), want)


def one_way(counts):
    """An intercept and a column for every group."""
    return np.c_[np.ones(sum(counts)), np.repeat(np.eye(len(counts)), counts, axis=0)]
