"""Doubles that sum to 1 only to their printed digits, under `rank_tol`."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from clmfort import AccuracyWarning, fit_formula, fit_groups, fit_system

RNG = np.random.default_rng(0)
SHARES = RNG.dirichlet([3, 3, 3], 60)
SIGNAL = SHARES @ [5, 10, 0] + RNG.normal(size=60)


def table(digits, level):
    data = pd.DataFrame(SHARES.round(digits), columns=list("abc"))
    return data.assign(y=level + SIGNAL, g=np.arange(60) % 3, key=0, u=np.sin(range(60)))


def without_c(data, constant):
    """The residuals, and the coefficient of a, when one share is left out."""
    X = np.c_[data.a, data.b, constant]
    params = np.linalg.lstsq(X, SIGNAL, rcond=None)[0]
    return SIGNAL - X @ params, params[0]


@pytest.mark.parametrize(("digits", "level"), [(4, 1e4), (4, 1e8), (6, 1e8)])
@pytest.mark.parametrize("terms", ["a + b + c", "0 + a + b + c + C(g)"])
def test_a_huge_intercept_does_not_multiply_their_rounding(digits, level, terms):
    data, rank_tol = table(digits, level), 10.0 ** (1 - digits)
    resid, slope = without_c(data, np.eye(3)[data.g] if "g" in terms else np.ones(60))
    got = fit_formula(f"y ~ {terms}", data, rank_tol=rank_tol)
    assert_allclose(got.resid, resid, atol=2 * rank_tol)  # the rounding times the slopes
    assert_allclose([got.ssr, got.estimate("a - c").value[0]], [resid @ resid, slope], rank_tol)
    assert got.status[got.names.index("a")] == "non-estimable"
    assert "one solution is shown" in got.summary()
    groups = fit_groups(f"y ~ {terms}", data, "key", rank_tol=rank_tol)
    assert_allclose(groups.to_frame().params, got.params)


def test_nor_does_it_under_inequalities_or_in_a_system():
    data = table(6, 1e8)
    slope = without_c(data, np.ones(60))[1]
    bounded = fit_formula("y ~ a + b + c", data, "a >= c", rank_tol=1e-5)
    assert_allclose(bounded.estimate("a - c").value, slope, 1e-4)
    system = fit_system({"y": "y ~ a + b + c", "u": "u ~ g"}, data, method="ols", rank_tol=1e-5)
    assert_allclose(system.estimate("y.a - y.c").value, slope, 1e-4)


def test_a_warning_says_so_if_the_sums_hide_which_columns_are_exact():
    sigma = 0.5 ** abs(np.subtract.outer(range(60), range(60)))
    terms, options = "y ~ 0 + a + b + c + C(g)", {"sigma": sigma, "rank_tol": 1e-4}
    with pytest.warns(AccuracyWarning, match="may have moved the fit"):
        fit_formula(terms, table(6, 1e8), **options)
    centred = fit_formula(terms, table(6, 0), **options)
    X = np.c_[table(6, 0)[["a", "b"]], np.eye(3)[np.arange(60) % 3]]
    assert_allclose(centred.ssr, sm.GLS(SIGNAL, X, sigma).fit().ssr, 1e-5)


@pytest.mark.parametrize("rank_tol", [1e-4, 1e-2])
def test_a_close_decision_still_draws_its_warning(rank_tol):
    with pytest.warns(AccuracyWarning, match="the rank is 3 is close"):
        fit_formula("y ~ a + b + c", table(4, 1e4), rank_tol=rank_tol)
