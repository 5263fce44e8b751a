"""Robust standard errors from the compiled pass over groups."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.sandwich_covariance import cov_cluster_2groups

from clmfort import fit_formula, fit_groups
from clmfort.fitting.groups import Groups

KINDS = [*({"cov_type": f"HC{k}"} for k in range(4)), {"cluster": "firm"}]


def panel():
    """Three shuffled groups, of which two are longer than the kernel's block of rows."""
    rng = np.random.default_rng(15)
    data = pd.DataFrame(rng.normal(size=(300, 4)), columns=list("abcy"))
    data["key"] = rng.choice(3, 300, p=[0.1, 0.3, 0.6])
    data["firm"] = rng.integers(-4, 5, 300) * 2**40
    return data.assign(w=rng.integers(0, 5, 300) / 3, f=rng.integers(0, 4, 300))


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("options", [*KINDS, {"scale": 2}], ids=str)
def test_as_in_statsmodels_without_a_single_fit(options, counted, monkeypatch):
    monkeypatch.delattr(Groups, "fit")
    data, more = panel(), {"weights": "w", "freq_weights": "f" if counted else None}
    far = data.assign(c=(data.c + 1e6) - 1e6, d=data.c + 1e6)  # d and the intercept span c
    frame = fit_groups("y ~ a + b + d", far, "key", "a + b = 1", **options, **more).to_frame()
    for key, rows in (
        far.loc[far.index.repeat(far.f if counted else 1)].query("w > 0").groupby("key")
    ):
        model = sm.WLS(rows.y - rows.b, np.c_[rows.a - rows.b, rows.c, rows.c**0], rows.w)
        if "scale" in options:
            want = model.fit(cov_type="fixed scale", cov_kwds=options)
        elif "cluster" in options:
            labels = {"groups": pd.factorize(rows.firm)[0]}
            want = model.fit(cov_type="cluster", cov_kwds=labels, use_t=True)
        else:
            want = model.fit(**options, use_t=True)
        got = frame.loc[key].loc[["a", "d"]]
        assert_allclose(got.bse, want.bse[:2], 1e-10)
        assert_allclose(got.pvalues, want.pvalues[:2], 1e-8)


@pytest.mark.parametrize("lags", [0, 1, 7])
def test_newey_west_as_in_statsmodels_without_a_single_fit(lags, monkeypatch):
    monkeypatch.delattr(Groups, "fit")
    data = panel()
    fits = fit_groups("y ~ a + b", data, "key", "a = b", weights="w", cov_type="HAC", maxlags=lags)
    for key, rows in data.query("w > 0").groupby("key"):
        model = sm.WLS(rows.y, np.c_[rows.a**0, rows.a + rows.b], rows.w)
        want = model.fit(cov_type="HAC", cov_kwds={"maxlags": lags}, use_t=True)
        assert_allclose(fits.to_frame().bse[key][:2], want.bse, 1e-12)
        assert_allclose(fits.to_frame().pvalues[key][:2], want.pvalues, 1e-10)


@pytest.mark.parametrize("nested", [False, True])
def test_two_way_clusters_as_in_statsmodels_without_a_single_fit(nested, monkeypatch):
    monkeypatch.delattr(Groups, "fit")
    data = panel().assign(key=np.arange(300) % 2, firm=lambda d: pd.factorize(d.firm)[0])
    data["other"] = data.firm // 2 if nested else np.arange(300) % 7
    frame = fit_groups("y ~ a + b", data, "key", cluster=["firm", "other"]).to_frame()
    for key, rows in data.groupby("key"):
        theirs = sm.OLS(rows.y, np.c_[rows.a**0, rows.a, rows.b]).fit()
        errors = np.diag(cov_cluster_2groups(theirs, rows.firm, rows.other)[0]) ** 0.5
        assert_allclose(frame.bse[key], errors, 1e-11)
        pvalues = 2 * stats.t.sf(abs(theirs.params / errors), rows.other.nunique() - 1)
        assert_allclose(frame.pvalues[key], pvalues, 1e-10)


@pytest.mark.parametrize("constraints", [None, "a >= 0.1"])
@pytest.mark.parametrize(
    "options", [*KINDS[2:], {"cov_type": "HAC", "maxlags": 3}, {"cluster": ["firm", "f"]}], ids=str
)
def test_a_group_draws_the_cautions_of_its_single_fit(options, constraints):
    rows = panel()[:40]
    parts = [
        rows,
        rows.assign(b=rows.a),
        rows.assign(b=rows.index == 5),  # leverage 1
        rows.assign(b=rows.firm > 0, a=0, y=rows.y.where(rows.firm > 0, 0.1)),  # no variance
        rows.assign(firm=1),
        rows.assign(y=rows.a + 1e-3),
        rows[:3],
    ]
    data = pd.concat(part.astype(float).assign(key=k) for k, part in enumerate(parts))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        fits = fit_groups("y ~ a + b", data, "key", constraints, **options)
        assert list(fits.errors) == [4] * ("cluster" in options)
        frame = fits.to_frame()
        for key in fits:
            want = fit_formula("y ~ a + b", data[data.key == key], constraints, **options)
            assert fits.warnings.get(key, ()) == want.warnings
            assert_allclose(frame.bse[key], want.bse, 1e-10, 1e-15)
    assert "only rounding error" in fits.warnings[3][-1]
