"""`fit_formula` in memory: the design, roles and new rows."""

import pickle

import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from clmfort import CLMError, fit_formula
from clmfort.data.sparse import dense
from tests.reference import exact
from tests.tables.samples import SMALL, assert_same_fit, survey

DATA = survey().assign(**{"m n": np.linspace(1, 2, 240)})


def design(result, new):
    return dense(result._model.problem.design.rows_at(new))


@pytest.mark.parametrize("all_levels", [False, True])
@pytest.mark.parametrize(
    "terms",
    [
        "1",
        ".",
        "a*b*c",
        "a:b",
        "0 + a + b",
        "a/b + x:c",
        "(a + b + x)**2 - a:x - 1",
        "log(x)*a + C(k) + np.sqrt(w)",
        "poly(x, 2):a + bs(z, df=5) + cr(w, df=3)",
        "center(`m n`) + `m n`:z + scale(x) + {z**2} + Q('m n')",
        "C(a, Treatment('q'))*C(k, contr.treatment(9)) + C(b, contr.SAS)",
        "I(x - x.mean()) + np.where(z > 0, x, -1) + x.clip(1.5, 2) + C(a, levels=['r', 'q', 'p'])",
    ],
)
def test_the_design_is_that_of_formulaic(terms, all_levels):
    want = formulaic.model_matrix(f"y ~ {terms}", DATA, ensure_full_rank=not all_levels).rhs
    got = fit_formula(f"y ~ {terms}", DATA, all_levels=all_levels)
    assert got.names == tuple(want.columns)
    assert_allclose(design(got, DATA), want, atol=1e-14)
    assert_allclose(got.fittedvalues, want @ np.linalg.lstsq(want, DATA.y, 1e-11)[0], atol=1e-9)


@pytest.mark.parametrize(
    "coding",
    ["Sum", "Helmert", "Diff", "Poly", "contr.sum()", "{'u': [1, 0, -1], 'v': [1, -2, 1]}"],
)
def test_contrasts(coding):
    formula = f"y ~ C(a, {coding})*b"
    want, got = formulaic.model_matrix(formula, DATA).rhs, fit_formula(formula, DATA)
    assert got.names == tuple(want.columns)
    assert_allclose(design(got, DATA), want, atol=1e-15)


def test_a_cost_function_under_homogeneity():
    data = pd.DataFrame(SMALL)
    got = fit_formula("log(y) ~ log(a) + log(b)", data, "log(a) + log(b) = 1")
    X = np.c_[np.ones(8), np.log(data[["a", "b"]])]
    want = exact.solve(X, np.log(data.y), [[0, 1, 1]], [1])
    assert got.response == "log(y)"
    assert exact.digits(got.params, want.b) >= 15
    assert exact.digits(got.bse, want.se) >= 14


def test_small_integers_and_booleans_do_arithmetic_as_numbers():
    data = {"y": SMALL["y"], "a": np.int8(SMALL["a"]) * 15, "t": [True, False] * 4, "u": [True] * 8}
    got = fit_formula("y ~ 0 + I(a*a) + I(t + u) + I(~t) + exp10(t) + a:log(a)", data)
    assert_allclose(design(got, data)[-1], [14400, 1, 1, 1, 120 * np.log(120)], rtol=1e-15)


def test_weights_and_clusters_by_name_or_by_value():
    data = DATA.assign(w=DATA.w.mask(DATA.index == 3), b=DATA.b.mask(DATA.index == 8))
    complete = data.dropna()
    groups = {"groups": pd.factorize(complete.b)[0]}
    want = smf.wls("y ~ x + z", complete, weights=complete.w).fit(
        cov_type="cluster", cov_kwds=groups
    )
    for weights, cluster in ("w", "b"), (data.w, data.b), (list(data.w), data.b.to_numpy()):
        got = fit_formula("y ~ x + z", data, weights=weights, cluster=cluster)
        assert_allclose([got.params, got.bse], [want.params, want.bse])
        assert got.nobs_dropped == 2
    assert fit_formula("y ~ .", data[["y", "x", "w", "b"]], weights="w", cluster="b").names[1:] == (
        "x",
    )


def test_sigma_covers_the_dropped_rows():
    data = DATA[:30].assign(x=DATA.x[:30].mask(lambda x: x.index == 4))
    sigma, kept = 0.5 ** np.abs(np.subtract.outer(range(30), range(30))), data.x.notna().to_numpy()
    want = smf.gls("y ~ x", data[kept], sigma=sigma[kept][:, kept]).fit()
    assert_allclose(fit_formula("y ~ x", data, sigma=sigma).bse, want.bse)
    want = smf.wls("y ~ x", data, weights=1 / data.w).fit()
    assert_allclose(fit_formula("y ~ x", data, sigma="w").bse, want.bse)


def test_predictions_use_what_was_learned_from_the_data():
    got = fit_formula("y ~ scale(x) + I(z - z.mean())*a + poly(w, 2)", DATA)
    new = DATA.drop(columns="y")[5:9]
    for result in got, pickle.loads(pickle.dumps(got)):
        assert_allclose(result.predict(new), got.fittedvalues[5:9])
        assert_allclose(result.predict(new.iloc[0]), got.fittedvalues[5:6])
        assert_allclose(result.predict(pl.from_pandas(new)), got.fittedvalues[5:9])
        assert_same_fit(result, got)
    assert np.isnan(got.predict(new.assign(a=["p", None, "q", "r"]))).tolist() == [0, 1, 0, 0]
    assert got.predict(new[:0]).shape == (0,)
    assert_allclose(fit_formula("y ~ 1", SMALL).predict({"a": [1, 2]}), [7.875] * 2)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"a": [1, 2], "g": ["p", "s"]}, "row 2: g has the level 's'.*'p', 'q' and 'r'"),
        ({"a": 1, "g": 3}, "g has the level '3'"),
        ({"a": "one", "g": "p"}, "a must be a number, but is 'one'"),
        ({"A": 1, "g": "p"}, "no column 'a': did you mean 'A'"),
    ],
)
def test_bad_new_rows(new, message):
    with pytest.raises(CLMError, match=message):
        fit_formula("y ~ a + g", SMALL).predict(new)


def test_a_rank_has_no_value_at_new_rows():
    with pytest.raises(CLMError, match=r"a\.rank\(\) depends on all the rows"):
        fit_formula("y ~ a.rank()", SMALL).predict({"a": 1})


def test_the_fit_does_not_follow_later_changes_to_the_frame():
    frame = DATA.copy()
    got = fit_formula("y ~ x", frame, weights="w")
    frame.loc[0, ["y", "x", "w"]] = 99.0
    assert_same_fit(got, fit_formula("y ~ x", DATA, weights="w"))
