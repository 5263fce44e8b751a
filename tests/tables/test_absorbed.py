"""Absorbed effects give what their dummies give."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from clmfort import CLMError, Prior, fit_formula, methods
from tests.tables.panels import assert_same, both, panel


@pytest.mark.parametrize(
    ("absorbed", "cov_type"),
    [
        ("firm", "classical"),
        ("firm", "HC2"),
        ("year + firm", "HC0"),
        ("year + firm", "HC3"),
        ("firm + plant + region^year", "HC1"),
        ("firm + plant + region^year", "HC2"),
    ],
)
def test_the_fit_is_that_with_dummies(absorbed, cov_type):
    rows = panel()
    rows.loc[[3, 20], "w"], rows.loc[5, "a"] = 0, np.nan
    assert_same(*both(rows, "a + b + g", absorbed, "a + b = 1", weights="w", cov_type=cov_type))


@pytest.mark.parametrize(
    "options",
    [
        {"constraints": "a = 1, b = 2*g[T.q]"},
        {"constraints": "a <= 0.5, b >= -3"},
        {"prior": Prior("a = 2", 0.01)},
        {"prior": Prior("a = 2", 0.01, relative=True), "constraints": "b = 0"},
        {"cluster": "plant"},
        {"rank_tol": 1e-9},
        {"cluster": ["half", "other"]},
        {"cov_type": "HAC", "maxlags": 3},
        {"scale": 2.5},
        {"freq_weights": "count", "weights": "w", "cov_type": "HC3"},
        {"freq_weights": "count", "cluster": "half"},
    ],
    ids=str,
)
def test_options(options):
    got, want, places = both(panel(), "a + b + g", **options)
    assert_same(got, want, places)
    assert_allclose(got.conf_int(), want.conf_int()[places], 1e-10)
    assert_allclose(got.predict(panel(seed=1)), want.predict(panel(seed=1)), 1e-11)
    assert_allclose(got.test("g[T.r] = 1").fvalue, want.test("g[T.r] = 1").fvalue, 1e-10)
    if "constraints" in options:
        assert_allclose(got.test_constraints().pvalue, want.test_constraints().pvalue, 1e-9)


@pytest.mark.parametrize("kind", [None, "sum", "weighted"])
def test_side_conditions_and_tests_of_terms(kind):
    got, want, places = both(panel(), "a + g*plant", side_conditions=kind, weights="w")
    assert_same(got, want, places)
    for term in "g", "g:plant", "a":
        assert_allclose(got.test(term).fvalue, want.test(term).fvalue, 1e-9)
    with pytest.raises(CLMError, match="Intercept"):
        got.test("Intercept")


@pytest.mark.parametrize("side_conditions", [None, "sum"])
@pytest.mark.parametrize("kind", [1, 2, 3])
def test_anova_comes_after_the_effects(kind, side_conditions):
    got = fit_formula("y ~ a + g*plant | firm + year", panel(), side_conditions=side_conditions)
    want = fit_formula("y ~ C(firm) + C(year) + a + g*plant", panel()).anova(kind)
    table = got.anova(kind)
    assert table.names == want.names[-5:]
    assert_allclose([table.ss, table.df], [want.ss[-5:], want.df[-5:]], 1e-10)
    with pytest.raises(CLMError, match="marginal means would average over the absorbed"):
        got.marginal_means("g")


@pytest.mark.parametrize("constraints", [None, "a = 2*b", "a = 1"])
def test_the_overall_test_is_against_the_effects_alone(constraints):
    got, want, _ = both(panel(), "a + b", "firm + year", constraints, cov_type="HC1")
    assert_allclose(got.fvalue, np.nan if constraints == "a = 1" else want.test("a, b").fvalue)


def test_influence():
    rows = panel()
    rows.loc[7, "y"], rows.loc[8, "w"], rows.loc[9, "a"] = 1e4, 0, np.nan
    got, want, _ = both(rows, "a + g", "firm + year + plant", "a = 1", weights="w")
    assert_allclose(got.influence().to_frame(), want.influence().to_frame(), 1e-8, 1e-13)


def test_the_further_methods():
    got, want, places = both(panel(), "a + b + g", "firm + year", "a + b = 1")
    restraint = Prior("g[T.q] = 3", 0.1)
    held = (methods.impose_restraints(each, restraint, undisturbed="a") for each in (got, want))
    assert_allclose(next(held).params, next(held).params[places], 1e-10)
    truths = (dict.fromkeys(each.names, 1) for each in (got, want))
    biases = map(methods.bias_terms, (got, want), truths, ["a, g[T.q]"] * 2)
    assert_allclose(next(biases).total, next(biases).total, 1e-10)
    assert_allclose(methods.decompose(got, "a").estimated_value + 0.5, want.coef["a"])
    assert methods.analyze_constraints(got).testable == methods.analyze_constraints(want).testable
    first = methods.two_stage(got, ["a", "b"]).first_stage
    assert_allclose(first.bse[:2], both(panel(), "a + b", "firm + year", "a + b = 1")[1].bse[1:3])
    pooled = pd.concat([panel(), panel(seed=1).eval("firm = firm + 50\nyear = year + 50")])
    free = fit_formula("y ~ a + b + g | firm + year", panel())
    again = fit_formula("y ~ a + b + g | firm + year", panel(seed=1), prior=free.as_prior())
    assert_allclose(again.params, both(pooled, "a + b + g")[1].params[places], 1e-10)


def test_many_levels_before_the_bar():
    rows = panel(600).assign(h=[f"h{k % 41}" for k in range(600)])
    assert_same(*both(rows, "a + h", cov_type="HC2"))


def test_predictions():
    rows = panel()
    rows.loc[0, ["firm", "w"]] = 99, 0
    got, want, _ = both(rows, weights="w")
    new = rows[1:7].assign(year=rows.year[[1, 3, 3, 4, 5, 6]].to_numpy(), a=[1, 2, 3, np.nan, 5, 6])
    mine, theirs = got.get_prediction(new, 2), want.get_prediction(new, 2)
    assert np.isnan(mine.value).tolist() == [False, True, False, True, False, False]
    assert_array_equal(mine.status, theirs.status)
    for name in "value", "se", "se_obs", "cov":
        assert_allclose(getattr(mine, name), getattr(theirs, name), 1e-10, 1e-14, err_msg=name)
    assert np.isnan([got.fittedvalues[0], *got.predict(new.assign(firm="new"))]).all()
    assert got.predict(new[:0]).shape == (0,)
    robust = fit_formula("y ~ a + b | firm + year", rows, weights="w", cov_type="HC1")
    assert_allclose(robust.predict(new), mine.value)
    with pytest.raises(CLMError, match="standard errors only if the covariance is classical"):
        robust.get_prediction(new).conf_int()


@pytest.mark.parametrize(
    ("absorbed", "cluster", "nested"),
    [
        ("firm + year", "firm", "firm"),
        ("firm + year", "year", "year"),
        ("firm + plant + region^year", "region", "firm cell"),
        ("firm + plant + year", "pair", "plant year"),
        ("firm", "region", "firm"),
    ],
)
def test_effects_within_the_clusters_are_not_counted(absorbed, cluster, nested):
    rows = panel()
    if cluster == "pair":
        rows["plant"], rows["pair"] = rows.year // 2 * 10 + rows.index % 2, rows.year // 2
    got, want, places = both(rows, "a + b", absorbed, cluster=cluster, weights="w")
    rank = np.linalg.matrix_rank(1.0 * pd.get_dummies(rows[nested.split()].astype(str)))
    factor = want.df_resid / (want.df_resid + rank - 1)
    assert_allclose(got.bse, want.bse[places] * factor**0.5, 1e-11)


def test_grunfeld_as_fixest_prints_it(reference_data):
    folder = reference_data / "further" / "grunfeld_fixest_two_way"
    case, rows = json.loads((folder / "case.json").read_text()), pd.read_csv(folder / "data.csv")
    classical, _, _, _, two_way = (each["published"] for each in case["variants"])
    asked = (None, classical), ("firm", case["published"]), (["firm", "year"], two_way)
    for cluster, published in asked:
        got = fit_formula("inv ~ capital | firm + year", rows, cluster=cluster)
        assert f"{got.bse[0]:.8f}" == published["se"][0]
        assert published.get("coef_p", [f"{got.pvalues[0]:.6e}"]) == [f"{got.pvalues[0]:.6e}"]


def test_the_summary_counts_levels_and_singletons():
    rows = panel()
    got, _, _ = both(rows, cluster="region")
    alone = fit_formula("y ~ C(firm) + C(year)", rows)
    assert_allclose(got.rsquared_within, 1 - got.ssr / alone.ssr)
    assert np.isnan(alone.rsquared_within)
    lines = [" ".join(line.split()) for line in str(got.summary()).splitlines()]
    assert {"firm 16 2 nested in the clusters", "year 8 0"} <= set(lines)
    assert f"R-squared within {got.rsquared_within:.6g} Rank of absorbed effects 22" in lines
    assert got.to_dict()["absorbed"][0] == {
        "name": "firm",
        "levels": 16,
        "singletons": 2,
        "nested": True,
    }


def test_the_plot_has_the_whole_fitted_values():
    got, want, _ = both(panel())
    points = got.plot().axes[-1].collections[0].get_offsets()
    assert_allclose(np.transpose(points), [want.fittedvalues, want.resid], 1e-11, 1e-12)
