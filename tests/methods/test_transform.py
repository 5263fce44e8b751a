"""The matrix T of Gerig and Gallant (1972), section 5."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clmfort import CLMError, fit
from clmfort.methods import whitening_transform
from tests.reference.exact import rational, rounded


@pytest.mark.parametrize("rank", [6, 4, 1])
def test_rows_are_scaled_eigenvectors(rank):
    factor = np.random.default_rng(rank).integers(-4, 5, (6, rank)).astype(float)
    sigma = factor @ factor.T
    values, vectors = np.linalg.eigh(sigma)
    want = (vectors[:, -rank:] / np.sqrt(values[-rank:])).T[::-1]
    found = whitening_transform(sigma)
    signs = np.sign((found.whitening * want).sum(1, keepdims=True))
    assert_allclose(found.whitening, signs * want, atol=1e-12)
    assert_allclose(found.exact @ found.exact.T, np.eye(6 - rank), atol=1e-14)
    assert_allclose(found.exact @ sigma, 0, atol=1e-12)


@pytest.mark.parametrize("rank", [6, 4])
@pytest.mark.parametrize("seed", range(10))
def test_variances_of_very_different_sizes(rank, seed):
    rng = np.random.default_rng(seed)
    factor = rng.integers(-40, 41, (6, rank)) * 2.0 ** rng.integers(-30, 31, (6, 1))
    found = whitening_transform(factor @ factor.T)
    assert (len(found.whitening), len(found.exact)) == (rank, 6 - rank)
    white = rounded(rational(found.whitening) * rational(factor))
    assert_allclose(white @ white.T, np.eye(rank), atol=1e-9)
    deviations = np.abs(found.exact) @ np.linalg.norm(factor, axis=1)
    assert (np.linalg.norm(found.exact @ factor, axis=1) < 1e-9 * deviations).all()


def test_the_standard_form_gives_the_fit_with_sigma():
    rng = np.random.default_rng(0)
    factor, X = rng.integers(-4, 5, (8, 7)), rng.normal(size=(8, 3))
    y, (whitening, exact) = rng.normal(size=8), whitening_transform(factor @ factor.T)
    reduced = fit(whitening @ X, whitening @ y, (exact @ X, exact @ y))
    direct = fit(X, y, sigma=factor @ factor.T)
    assert_allclose([reduced.params, reduced.bse], [direct.params, direct.bse])


def test_diagonal_and_zero():
    found = whitening_transform(np.diag([4, 0, 16]))
    assert found.whitening.tolist() == [[0, 0, 0.25], [0.5, 0, 0]]
    assert found.exact.tolist() == [[0, 1, 0]]
    assert whitening_transform(np.zeros((2, 2))).whitening.shape == (0, 2)


@pytest.mark.parametrize(
    ("sigma", "message"),
    [
        ([1, 2], "square"),
        (np.ones((2, 3)), "square"),
        (np.ones((0, 0)), "square"),
        ([[1, 2], [0, 1]], "not symmetric"),
        ([[1, 2], [2, 1]], "not positive semi-definite"),
        ([[1, 0], [0, np.nan]], "finite"),
        ("text", "real numbers"),
    ],
)
def test_bad_input(sigma, message):
    with pytest.raises(CLMError, match=message):
        whitening_transform(sigma)
