"""HAC, two-way clusters, a known scale, and weights that count rows or weigh side conditions."""

import json
import warnings

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.sandwich_covariance import cov_cluster_2groups

from clmfort import (
    AccuracyWarning,
    CLMError,
    CrossProducts,
    NotEstimableError,
    Prior,
    cli,
    fit,
    fit_crossproducts,
    fit_formula,
    fit_groups,
)
from clmfort.data import rows as rows_module

N = 90
rng = np.random.default_rng(16)
DATA = pd.DataFrame(rng.normal(size=(N, 3)), columns=list("abc"))
DATA["firm"], DATA["year"] = rng.integers(0, 12, N), rng.choice(list("rstuvwxyz"), N)
DATA["y"] = DATA.a + np.convolve(rng.normal(size=N + 2), [1, 1, 1], "valid") + np.sin(DATA.firm)
DATA["w"], DATA["f"] = rng.uniform(0.5, 2, N), rng.choice([0, 1, 1, 2, 3, 11], N)
DATA["g"], DATA["cap"] = np.resize(list("pqr"), N), rng.uniform(1, 9, N)
X = DATA[list("abc")]
FORMULA, CONSTRAINT = "y ~ 0 + a + b + c", "a + b = 1"
FREE = np.array([[1, 0], [-1, 0], [0, 1]])  # (a, b, c) = (0, 1, 0) + FREE (a, c)
KINDS = [
    {},
    {"scale": 2.5},
    *({"cov_type": f"HC{k}"} for k in range(4)),
    *({"cov_type": "HAC", "maxlags": lags} for lags in (0, 1, 4, 30)),
    {"cluster": "firm"},
    {"cluster": ["firm", "year"]},
]


def substituted(rows=DATA):
    return sm.WLS(rows.y - rows.b, rows[list("abc")].to_numpy() @ FREE, rows.w)


def case(reference_data, name):
    folder = reference_data / "further" / name
    return pd.read_csv(folder / "data.csv"), json.loads((folder / "case.json").read_text())


def assert_as_printed(values, printed):
    for value, text in zip(values, printed, strict=True):
        assert f"{value:.{len(text.partition('.')[2])}f}" == text


def test_newey_west_as_in_zeileis_2004(reference_data):
    data, found = case(reference_data, "investment_newey_west")
    got = fit_formula("RealInv ~ RealGNP + RealInt", data, cov_type="HAC", maxlags=4)
    for key, values in {"coef": got.params, "se": got.bse, "t": got.tvalues}.items():
        assert_as_printed(values, found["published"][key])


def test_clusters_as_in_petersen_2009(reference_data):
    data, found = case(reference_data, "petersen_two_way")
    for each in found, *found["variants"]:
        got = fit_formula("y ~ x", data, cluster=each["cov"]["by"])
        assert_as_printed(got.bse, each["published"]["se"])


@pytest.mark.parametrize("lags", [0, 1, 5, 40, 70])
def test_hac_closes_the_gaps_whatever_the_pieces(lags, monkeypatch):
    """A run of missing rows and one of zero weights each empty whole pieces and blocks."""
    rows = DATA.assign(y=DATA.y.mask(DATA.index.isin([0, *range(20, 27)])))
    rows.loc[48:56, "w"] = 0
    theirs = substituted(rows.dropna().query("w > 0")).fit(
        cov_type="HAC", cov_kwds={"maxlags": lags}, use_t=True
    )
    options = {"weights": rows.w.to_numpy(), "cov_type": "HAC", "maxlags": lags, "missing": "drop"}
    monkeypatch.setattr(rows_module, "_PIECE_CELLS", 1)
    blocks = da.from_array(X.to_numpy(), chunks=((1, 2, 17, 7, 3, 18, 9, 33), 3))
    for design in X, blocks:
        got = fit(design, rows.y.to_numpy(), CONSTRAINT, names=list("abc"), **options)
        assert_allclose(got.cov_params(), FREE @ theirs.cov_params().to_numpy() @ FREE.T, 1e-11)
        assert_allclose(got.pvalues[[0, 2]], theirs.pvalues, 1e-9)
        assert_allclose(got.test("a, c").fvalue, theirs.f_test(np.eye(2)).fvalue, 1e-10)


@pytest.mark.parametrize("lags", [N, 1000, 10**9])
def test_more_lags_than_rows_draw_a_warning(lags):
    with pytest.warns(AccuracyWarning, match="only 90 observations"):
        got = fit(X, DATA.y, cov_type="HAC", maxlags=lags)
    scores = np.linalg.pinv(X) * sm.OLS(DATA.y, X).fit().resid.to_numpy()
    # The scores sum to zero, so the 1 in Bartlett's weights drops out.
    kernel = -np.abs(np.subtract.outer(range(N), range(N))) / (lags + 1)
    assert_allclose(got.cov_params(), scores @ kernel @ scores.T, 1e-9)


@pytest.mark.parametrize(
    "cluster",
    [
        DATA[["firm", "year"]],
        DATA[["firm", "year"]].to_numpy(),
        DATA[["firm", "year"]].to_numpy().tolist(),
        [DATA.firm, DATA.year],
        {"one": DATA.firm, "other": DATA.year},
        [pa.array(DATA.firm), pl.Series(DATA.year)],
        pl.from_pandas(DATA[["firm", "year"]]).lazy(),
        (DATA.year.to_numpy(), DATA.firm.tolist()),
        pl.from_pandas(DATA[["firm", "year"]]),
        pa.table(DATA[["firm", "year"]]),
    ],
    ids=lambda cluster: type(cluster).__name__,
)
def test_two_way_clusters_as_in_statsmodels(cluster):
    want = cov_cluster_2groups(substituted().fit(), DATA.firm, pd.factorize(DATA.year)[0])[0]
    for got in (
        fit(X, DATA.y, CONSTRAINT, weights=DATA.w, cluster=cluster),
        fit_formula(FORMULA, DATA, CONSTRAINT, weights="w", cluster=cluster),
    ):
        assert_allclose(got.cov_params(), FREE @ want @ FREE.T, 1e-10)
        values, test = got.params[[0, 2]], got.test("a, c")
        assert_allclose(test.fvalue, values @ np.linalg.solve(want, values) / 2, 1e-10)
        assert (test.df_denom, sorted(got.nclusters)) == (8, [9, 12])
        assert_allclose(got.pvalues, 2 * stats.t.sf(np.abs(got.tvalues), 8))


def test_one_way_within_the_other_is_the_coarser_alone():
    rows = DATA.assign(industry=DATA.firm // 3)
    want = substituted().fit(cov_type="cluster", cov_kwds={"groups": rows.industry})
    got = fit_formula(FORMULA, rows, CONSTRAINT, weights="w", cluster=["firm", "industry"])
    assert_allclose(got.bse[[0, 2]], want.bse, 1e-11)


def test_labels_that_are_also_the_names_of_columns_stay_labels():
    labels = np.resize(list("abc"), N)
    want = sm.OLS(DATA.y, X).fit(cov_type="cluster", cov_kwds={"groups": pd.factorize(labels)[0]})
    assert_allclose(fit_formula(FORMULA, DATA, cluster=labels.tolist()).bse, want.bse)


def test_two_way_clusters_in_a_dask_frame():
    want = cov_cluster_2groups(sm.OLS(DATA.y, X).fit(), DATA.firm, pd.factorize(DATA.year)[0])[0]
    lazy = dd.from_pandas(DATA, npartitions=2)
    assert_allclose(fit_formula(FORMULA, lazy, cluster=[lazy.firm, lazy.year]).cov_params(), want)
    got = fit(lazy[list("abc")], lazy.y, cluster=lazy[["firm", "year"]])
    assert_allclose(got.cov_params(), want)


def test_a_nested_list_of_one_label_a_row_is_one_way():
    assert fit([1, 1, 1], [1, 2, 6], cluster=[[1], [2], [2]]).nclusters == (2,)
    assert fit([1, 1], [1, 2], cluster=[np.array([1]), np.array([2])]).nclusters == (2,)


def test_labels_and_counts_that_change_later_do_not_reach_the_fit():
    labels, counts = DATA.firm.to_numpy(copy=True), DATA.f.to_numpy(float)
    first, second = (
        fit(X, DATA.y, CONSTRAINT, weights=DATA.w, freq_weights=counts, cluster=labels)
        for _ in "12"
    )
    want = first.test_constraints().fvalue
    labels %= 3
    counts[:] = 1
    assert second.test_constraints().fvalue == want


@pytest.mark.parametrize("options", KINDS[1::2], ids=str)
def test_constraints_that_leave_nothing_to_estimate(options):
    got = fit_formula(FORMULA, DATA, "a = b = c = 1", **options)
    assert not got.cov_params().any()
    assert not np.size(got.as_prior(relative=False).cov)


def indefinite():
    """Few clusters, with a negative variance for the first coefficient alone."""
    firm, year = np.divmod(np.arange(12), 4)
    for seed in range(100):
        y, *columns = np.random.default_rng(seed).normal(size=(3, 12))
        design = np.transpose(columns)
        cov = cov_cluster_2groups(sm.OLS(y, design).fit(), firm, year)[0]
        if cov[0, 0] < 0 < cov[1, 1]:
            return design, y, [firm, year], cov
    raise AssertionError


def test_a_negative_variance_is_nan_and_a_warning():
    design, y, ways, cov = indefinite()
    with pytest.warns(AccuracyWarning, match="negative for 1 of the coefficients"):
        got = fit(design, y, cluster=ways)
    assert_allclose(got.bse, [np.nan, cov[1, 1] ** 0.5])
    assert_allclose(got.cov_params(), [[np.nan, np.nan], [np.nan, cov[1, 1]]])
    assert np.isnan([got.pvalues[0], *got.conf_int()[0]]).all()
    assert_allclose(got.test("x2").fvalue, got.params[1] ** 2 / cov[1, 1])
    with pytest.warns(AccuracyWarning, match="negative for 1 of the functions"):
        assert_allclose(got.estimate("2*x1, 2*x2").se, 2 * got.bse)
    with pytest.warns(AccuracyWarning, match="negative for 1 of the functions"):
        assert np.isnan(got.get_prediction([[1, 0]]).conf_int(obs=True)).all()
    with pytest.warns(AccuracyWarning, match="F is NaN"):
        assert np.isnan(got.test("x1, x2").pvalue)
    with pytest.raises(CLMError, match="negative variance"):
        got.as_prior(relative=False)


def test_a_two_way_fit_as_a_prior():
    first = fit(X, DATA.y, cluster=DATA[["firm", "year"]])
    cov = cov_cluster_2groups(sm.OLS(DATA.y, X).fit(), DATA.firm, pd.factorize(DATA.year)[0])[0]
    second = fit(X, DATA.cap, prior=first.as_prior(relative=False), scale=3)
    information = X.T @ X / 3 + np.linalg.inv(cov)
    assert_allclose(second.cov_params(), np.linalg.inv(information), 1e-9)
    want = np.linalg.solve(information, X.T @ DATA.cap / 3 + np.linalg.solve(cov, first.params))
    assert_allclose(second.params, want, 1e-9)


def test_a_contrast_that_the_clusters_give_no_variance():
    rows = DATA.assign(b=DATA.b - DATA.groupby("g").b.transform("mean"))
    got = fit_formula("y ~ 0 + g + I(b + 1)", rows, cluster="g")
    with pytest.warns(AccuracyWarning, match="some functions are fitted cluster by cluster"):
        assert got.estimate("g[q] - g[p]").se < 1e-13


@pytest.mark.parametrize("options", KINDS[2:], ids=str)
def test_a_standard_error_that_is_rounding_error_is_flagged(options):
    """The response does not vary at level p, although none of its rows has leverage 1."""
    rows = DATA.assign(y=DATA.y.mask(DATA.g == "p", 0.1))
    with warnings.catch_warnings(record=True, action="always"):
        got = fit_formula("y ~ g", rows, **options)
        mixed = fit_formula("y ~ g", rows, side_conditions="sum", **options)
    assert "only rounding error" in got.warnings[-1]
    assert not any("rounding" in each for each in mixed.warnings)
    with pytest.warns(AccuracyWarning, match="functions .* only rounding error"):
        assert mixed.estimate("Intercept + g[p]").se < 1e-13
    with pytest.raises(NotEstimableError, match="rank 0"):
        mixed.test("Intercept + g[p] = 1")


def test_a_known_scale_as_in_statsmodels():
    theirs = substituted().fit(cov_type="fixed scale", cov_kwds={"scale": 2.5})
    sums = CrossProducts.from_data(X, DATA.y, DATA.w)
    for got in (
        fit(X, DATA.y, CONSTRAINT, weights=DATA.w, scale=2.5),
        fit(X, DATA.y, CONSTRAINT, sigma=np.diag(1 / DATA.w), scale=2.5),
        fit_crossproducts(sums, CONSTRAINT, scale=2.5),
    ):
        assert (got.scale, got.df_resid, got.cov_type) == (2.5, N - 2, "fixed scale")
        assert_allclose(got.bse[[0, 2]], theirs.bse)
        assert_allclose(got.pvalues[[0, 2]], theirs.pvalues)
        assert_allclose(got.conf_int(0.1)[[0, 2]], theirs.conf_int(0.1))
        want = theirs.wald_test(np.eye(2), scalar=True)
        assert_allclose(got.test("a, c").pvalue, want.pvalue)
        assert f"chi-squared = {want.statistic:.6g} on 2 degrees" in str(got.test("a, c"))
        rise = theirs.ssr - sm.WLS(DATA.y, X, DATA.w).fit().ssr
        assert_allclose(got.test_constraints().pvalue, stats.chi2.sf(rise / 2.5, 1))
        assert_allclose(got.test_scale().pvalue, stats.chi2.sf(theirs.ssr / 2.5, N - 2))
        assert_allclose(got.to_dict()["test_scale"]["fvalue"], theirs.ssr / (N - 2) / 2.5)
        assert f"chi-squared = {theirs.ssr / 2.5:.6g} on 88" in got.summary()
        assert_allclose(got.get_prediction([[0, 0, 1]]).se_obs, np.sqrt(2.5 + got.bse[2] ** 2))


def test_a_known_scale_needs_no_residuals():
    exact = fit([[1, 0], [1, 2]], [1, 5], scale=4)
    assert_allclose(exact.cov_params(), [[4, -2], [-2, 2]])
    assert (exact.warnings, exact.test_scale().df_num) == ((), 0)
    assert "variance factor" not in exact.summary()
    perfect = fit([1, 1, 1, 1], [3, 3, 3, 3], scale=4)
    assert (perfect.bse, perfect.test_scale().pvalue) == (1, 1)


@pytest.mark.parametrize("weights", [{}, {"weights": "w"}, {"sigma": "w"}], ids=str)
@pytest.mark.parametrize("options", KINDS, ids=str)
def test_freq_weights_repeat_the_rows(options, weights, monkeypatch):
    monkeypatch.setattr(rows_module, "_PIECE_CELLS", 1)
    options = options | weights | {"constraints": CONSTRAINT, "side_conditions": "weighted"}
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        got = fit_formula("y ~ a + b + g", DATA, freq_weights="f", **options)
        want = fit_formula("y ~ a + b + g", DATA.loc[DATA.index.repeat(DATA.f)], **options)
    assert (got.nobs, got.df_resid, got.warnings) == (DATA.f.sum(), want.df_resid, want.warnings)
    for name in "params", "bse", "pvalues", "ssr", "rsquared":
        assert_allclose(getattr(got, name), getattr(want, name), 1e-9, err_msg=name)
    assert_allclose(got.resid.repeat(DATA.f), want.resid, atol=1e-12)


def test_huge_counts_are_never_written_out():
    """Nearly every window lies within a run, so HAC is HC0 times their length."""
    counts = np.full(N, 10**12)
    got = fit(X, DATA.y, freq_weights=counts, cov_type="HAC", maxlags=3)
    assert got.nobs == N * 10**12
    assert_allclose(got.bse, 2e-6 * sm.OLS(DATA.y, X).fit().HC0_se, 1e-10)


def test_freq_weights_in_sums_and_on_rows_without_variance():
    sums = CrossProducts.from_data(X, DATA.y, freq_weights=DATA.f)
    theirs = sm.GLM(DATA.y, X, freq_weights=DATA.f).fit()
    assert_allclose(fit_crossproducts(sums).bse, theirs.bse)
    design, y = np.c_[np.ones(5), range(5)], np.array([9.0, 1, 3, 2, 6])
    got = fit(design, y, sigma=[0, 0, 1, 1, 1], freq_weights=[0, 2, 1, 1, 3])
    slope = (2 + 2 * 1 + 3 * 3 * 5) / (1 + 4 + 3 * 9)  # of a line through (1, 1)
    assert_allclose(got.params, [1 - slope, slope])
    assert (got.nobs, got.df_resid) == (7, 4)


@pytest.mark.parametrize("more", [{"weights": "w"}, {"weights": "w", "freq_weights": "f"}], ids=str)
def test_side_weights_weigh_only_the_conditions(more):
    rows = DATA.assign(w=DATA.w.mask(DATA.index == 3, 0), cap=DATA.cap.mask(DATA.index == 7))
    used = rows.dropna().query("w > 0")
    counts = used.f if "freq_weights" in more else 1
    caps = (used.cap * counts).groupby(used.g).sum().to_numpy()
    coding = np.r_[np.eye(2), [-caps[:2] / caps[2]]]
    design = np.c_[np.ones(len(used)), pd.get_dummies(used.g, dtype=float) @ coding]
    theirs = sm.WLS(used.y, design, used.w * counts).fit().params.to_numpy()
    options = more | {"side_conditions": "weighted", "side_weights": "cap"}
    groups = fit_groups("y ~ g", pd.concat([rows.assign(k=1), DATA.assign(k=2)]), "k", **options)
    for params in fit_formula("y ~ g", rows, **options).params, groups.to_frame().params[1]:
        assert_allclose(params, [theirs[0], *coding @ theirs[1:]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov_type": "HAC"}, "needs maxlags"),
        ({"maxlags": 2}, "maxlags needs cov_type 'HAC'"),
        ({"cov_type": "HAC", "maxlags": -1}, "maxlags must be at least 0"),
        ({"cov_type": "HAC", "maxlags": 1.5}, "maxlags must be a whole number"),
        ({"cov_type": "HAC", "maxlags": 1, "cluster": "firm"}, "takes no cluster"),
        ({"cov_type": "HAC", "maxlags": 1, "prior": Prior("a = 1", 1)}, "prior information"),
        ({"cluster": ["firm", "yeer"]}, "did you mean 'year'"),
        ({"cluster": ["firm", "year", "g"]}, "one column or two"),
        ({"cluster": DATA[["firm", "year", "g"]]}, "one way or two"),
        ({"cluster": [DATA.firm, DATA.year[::-1]]}, "row labels"),
        ({"cluster": [DATA.firm, DATA.a * 0]}, "two clusters, but there is one in the second"),
        ({"cluster": [DATA.a * 0, DATA.firm]}, "two clusters, but there is one in the first"),
        ({"scale": 0}, "must be positive"),
        ({"scale": np.nan}, "scale"),
        ({"scale": 1, "cov_type": "HC1"}, "no use for a known scale"),
        ({"freq_weights": "w"}, "row 1: the freq_weights must be a whole number"),
        ({"freq_weights": "f", "sigma": np.eye(N) + 1}, "repeat the rows"),
        ({"side_weights": "cap"}, "needs side_conditions='weighted'"),
        ({"side_weights": "a", "side_conditions": "weighted"}, "not negative"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_done_is_refused_by_name(options, message):
    with pytest.raises(CLMError, match=message):
        fit_formula(FORMULA, DATA, **options)


def test_other_refusals():
    for bad in -1, 0.5, np.inf:
        with pytest.raises(CLMError, match=r"freq_weights must be a whole number .* in row 2"):
            fit([1, 2, 3], [1, 2, 4], freq_weights=[1, bad, 1])
    with pytest.raises(CLMError, match=r"freq_weights is missing \(NaN\) in row 2"):
        fit([1, 2, 3], [1, 2, 4], freq_weights=[1, np.nan, 1])
    with pytest.raises(CLMError, match="does not count freq_weights"):
        fit_formula("y ~ center(a)", DATA, freq_weights="f")
    with pytest.raises(CLMError, match="give the fit a scale"):
        fit(X, DATA.y).test_scale()


@pytest.mark.parametrize(
    ("flags", "line", "fields"),
    [
        ("--cluster firm --cluster year", "cluster (12 and 9 clusters)", {"nclusters": [12, 9]}),
        ("--cluster firm --cluster firm", "cluster (12 clusters)", {"nclusters": [12]}),
        ("--cov-type hac --maxlags 3", "HAC (3 lags)", {"cov_type": "HAC", "maxlags": 3}),
        ("--scale 2", "fixed scale (σ² = 2)", {"scale": 2}),
        ("--freq-weights f", f" {DATA.f.sum()} ", {"nobs": DATA.f.sum()}),
    ],
)
def test_a_flag_shows_in_the_report_and_the_json(flags, line, fields, tmp_path, capsys):
    DATA.to_csv(tmp_path / "d.csv", index=False)
    command = ["fit", str(tmp_path / "d.csv"), FORMULA, *flags.split()]
    assert cli.main(command) == 0
    assert line in capsys.readouterr().out
    assert cli.main([*command, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert {key: found[key] for key in fields} == fields
