"""The digits of a fit with absorbed effects, and the rank of what they leave."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from clmfort import fit_formula
from tests.reference import exact
from tests.tables.panels import assert_same, both, panel


@pytest.mark.parametrize("regressors", ["a + share + rest", "a + drifting", "a + I(drifting * 2)"])
def test_the_rounding_of_float32_is_no_information(regressors):
    rows = panel().assign(share=lambda rows: rows.b / 7, drifting=lambda r: r["size"] + r.year / 7)
    rows["rest"] = rows["size"] - rows.share
    rows = rows.astype(dict.fromkeys(["share", "rest", "drifting"], np.float32))
    got, want, _ = both(rows, regressors)
    assert got.status.tolist() == ["estimable"] + ["non-estimable"] * (len(got.names) - 1)
    assert got.df_resid == want.df_resid
    assert_allclose(got.params[0], want.coef["a"], 1e-5)
    assert_allclose(got.predict(rows), want.fittedvalues, atol=1e-4)


@pytest.mark.parametrize("power", [0, -450, 450])
@pytest.mark.parametrize("misfit", [1, 2**-30])
def test_the_digits_are_those_of_exact_arithmetic(misfit, power):
    rows = panel(60)
    rows["a"] += 2.0**20 * (rows.firm + rows.year)
    rows["b"] = rows.a + rows.b * 2.0**-6
    rows["y"] = (rows.a - rows.b + rows.firm) + rows.y * misfit
    X = np.c_[rows[["a", "b"]], pd.get_dummies(rows.firm), pd.get_dummies(rows.year)]
    want = exact.solve(X.astype(float), rows.y.to_numpy(), np.empty((0, X.shape[1])), [])
    rows[["a", "b", "y"]] *= 2.0**power
    got = fit_formula("y ~ a + b | firm + year", rows)
    assert got.df_resid == want.df
    assert min(exact.digits(got.params, want.b[:2]), exact.digits(got.bse, want.se[:2])) > 10


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    ("regressors", "unknown"),
    [
        ("a + size", ["size"]),
        ("a + I(year - 1e6*size)", ["I(year - 1e6*size)"]),
        ("a + b + I(b + 1e6*size)", ["b", "I(b + 1e6*size)"]),
        ("size", ["size"]),
    ],
)
def test_what_the_effects_account_for_is_not_estimable(regressors, unknown, weights):
    rows = panel()
    got, want, places = both(rows, regressors, weights=weights)
    assert [s == "non-estimable" for s in got.status] == [
        name.replace(" ", "").replace("1000000.0", "1e6") in [u.replace(" ", "") for u in unknown]
        for name in got.names
    ]
    assert np.abs(got.params).max() < 10
    assert got.df_resid == want.df_resid
    known = got.status == "estimable"
    assert_allclose(got.params[known], want.params[places][known], 1e-8)
    assert_allclose(got.predict(rows), got.fittedvalues, 1e-9)
    assert np.isnan(got.predict(rows.assign(size=rows["size"] + 1))).all()


def test_a_constraint_identifies_a_regressor_that_is_constant_within_firms():
    assert_same(*both(panel(), "a + size", "firm + year", "size = a"))


def test_a_response_that_the_effects_fit_exactly():
    rows = panel().assign(y=lambda rows: rows["size"] + rows.year * 0.0)
    got = fit_formula("y ~ a | firm + year", rows, weights="w")
    assert (got.params[0], got.ssr, got.rsquared) == (0, 0, 1)
    assert np.isnan(got.rsquared_within)


@pytest.mark.parametrize("short", ["a", "size"])
@pytest.mark.parametrize("seed", range(3))
def test_a_regressor_of_which_the_effects_leave_only_rounding_error(short, seed):
    """Its sum of squares within them may come out below zero."""
    rows = panel(seed=seed).astype({short: "float32"})
    rows["size"] += (rows.year / 7).astype(rows["size"].dtype)
    dummies = pd.get_dummies(rows[["firm", "year"]].astype(str)).to_numpy(float)
    left, whole = (
        X @ np.linalg.lstsq(X, rows.y)[0] - rows.y for X in (dummies, np.c_[dummies, rows.a])
    )
    got = fit_formula("y ~ a + size | firm + year", rows, "size = 2")
    assert_allclose(got.fvalue, (left @ left / (whole @ whole) - 1) * (160 - 23), 1e-3)
    assert "no constant" not in str(got.summary())
