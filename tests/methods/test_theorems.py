"""Theorems 3 to 5 of Gerig and Gallant (1972), by simulation: variance, E(SSE) and the F test."""

import numpy as np
import pytest
from scipy import stats

from clmfort import Prior, fit
from tests.methods.judges import assert_mean, one_way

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
    estimates, variances, sse, p_values = [], [], [], []
    for _ in range(300):
        y = X @ TRUTH + SIGMA * factor @ rng.normal(size=factor.shape[1])
        guess = K @ TRUTH + SIGMA * PRIOR_FACTOR @ rng.normal(size=2)
        result = fit(
            X,
            y,
            CONSTRAINTS,
            sigma=factor @ factor.T if singular else None,
            prior=Prior((K, guess), PRIOR_FACTOR @ PRIOR_FACTOR.T, relative=True)
            if with_prior
            else None,
        )
        estimate, test = result.estimate(G), result.test((G, G @ TRUTH))
        estimates.append(estimate.value)
        variances.append(estimate.se**2)
        sse.append(result.ssr)
        p_values.append(test.pvalue)

    # X has rank 5 and one constraint counts. An exact row costs an observation and a dimension.
    df = 10 - 4 + 2 * with_prior
    assert (test.df_num, test.df_denom) == (2, df)
    assert_mean(sse, df * SIGMA**2)
    assert stats.kstest(np.array(sse) / SIGMA**2, stats.chi2(df).cdf).pvalue > 0.001
    assert_mean(estimates, G @ TRUTH)
    assert_mean((estimates - G @ TRUTH) ** 2 - variances, 0)
    assert_mean(np.array(p_values) < 0.05, 0.05)
    assert stats.kstest(p_values, "uniform").pvalue > 0.001
