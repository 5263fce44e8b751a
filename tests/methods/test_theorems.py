"""Theorems 3 to 5 of Gerig and Gallant (1972): variance, E(SSE) and the F test.

The estimates are linear in the errors, so a fit to each error alone gives their distribution.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import null_space, orth

from clmfort import Prior, fit
from tests.methods.judges import one_way

X = np.c_[one_way([3, 3, 4]), [1, 2, 2, 4, 5, 3, 6, 8, 7, 9], [2, 1, 3, 2, 4, 5, 3, 4, 1, 1]]
TRUTH, SIGMA, CONSTRAINTS = np.array([5, 1, 2, -3, 0.75, 0.25]), 2.0, "x5 + x6 = 1, 2*x5 = 2 - 2*x6"
# Three functions that are estimable, but of rank 2 beside the constraint.
G = np.array([[0, 1, -1, 0, 0, 0], [0, 0, 0, 0, 1, 0], [0, 0, 0, 0, 0, 1]])
K, PRIOR_FACTOR = (
    np.array([[0, 1, 0, -1, 0, 0], [0, 0, 0, 0, 1, 0]]),
    np.array([[1, 0], [0.1, 0.2]]),
)


@pytest.mark.parametrize("with_prior", [False, True])
@pytest.mark.parametrize("singular", [False, True])
def test_variance_sse_and_size(singular, with_prior):
    rng = np.random.default_rng(0)
    factor = rng.integers(-2, 3, (10, 9)) if singular else np.eye(10)
    count = factor.shape[1] + 2 * with_prior

    def fit_with(errors):
        y = X @ TRUTH + SIGMA * factor @ errors[: factor.shape[1]]
        guess = K @ TRUTH + SIGMA * PRIOR_FACTOR @ errors[-2:]
        prior = Prior((K, guess), PRIOR_FACTOR @ PRIOR_FACTOR.T, relative=True)
        sigma = factor @ factor.T if singular else None
        return fit(X, y, CONSTRAINTS, sigma=sigma, prior=prior if with_prior else None)

    # The estimates are off by these multiples of the independent errors of variance 1.
    effects = np.transpose([fit_with(unit).params - TRUTH for unit in np.eye(count)])
    left, tested = null_space(X @ effects, 1e-10), orth((G @ effects).T, 1e-10)
    # X has rank 5 and one constraint counts. An exact row costs an observation and a dimension.
    df = 10 - 4 + 2 * with_prior
    assert (left.shape[1], tested.shape[1]) == (df, 2)
    assert_allclose(tested.T @ left, 0, atol=1e-12)

    for errors in rng.normal(size=(10, count)):
        result = fit_with(errors)
        estimate, test = result.estimate(G), result.test((G, G @ TRUTH))
        assert_allclose(estimate.value, G @ (TRUTH + effects @ errors))
        assert_allclose(estimate.se**2 * SIGMA**2 / result.scale, np.sum((G @ effects) ** 2, 1))
        # Two independent chi-squares, with df and 2 degrees of freedom.
        below, above = np.sum((errors @ left) ** 2), np.sum((errors @ tested) ** 2)
        assert_allclose([result.ssr, result.scale * df], SIGMA**2 * below)
        assert (test.df_num, test.df_denom) == (2, df)
        assert_allclose(test.pvalue, stats.f.sf(above / 2 / (below / df), 2, df))
