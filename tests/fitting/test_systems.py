"""Systems of equations, against published fits and against the stacked rows."""

import json
import pickle
import tracemalloc
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, null_space
from scipy.optimize import lsq_linear

from clmfort import AccuracyWarning, CLMError, fit, fit_formula, fit_system
from clmfort.fitting import system
from clmfort.tables import sources
from tests.fitting.markets import market
from tests.reference.datasets import agrees

MARKET = {"demand": "q ~ price + income", "supply": "s ~ price + cost + g"}
TIED = "demand.income = supply.cost"


def stacked(data):
    one = np.ones(len(data))
    first = np.c_[one, data.price, data.income]
    second = np.c_[one, data.price, data.cost, data.g == "v", data.g == "w"]
    return block_diag(first, second), np.r_[data.q, data.s]


def by_hand(data, weights, divisor, steps):
    """GLS on the stacked rows with an explicit sigma, and the covariance that it took."""
    (X, y), tied = stacked(data), ([[0, 0, 1, 0, 0, -1, 0, 0]], [0])
    found = fit(X, y, tied, weights=np.tile(weights, 2))
    for _ in range(steps):
        E = found.resid.reshape(2, -1)
        covariance = (E * weights) @ E.T / divisor
        found = fit(X, y, tied, sigma=np.kron(covariance, np.diag(1 / weights)))
    return found, covariance


@pytest.mark.parametrize("iterate", [False, True])
@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("weights", [None, "w"])
def test_against_the_stacked_rows(iterate, corrected, weights):
    data = market()
    got = fit_system(MARKET, data, TIED, iterate=iterate, df_correction=corrected, weights=weights)
    w, divisor = data.w.to_numpy() ** bool(weights), np.sqrt(np.outer([37, 35], [37, 35]))
    want, covariance = by_hand(data, w, divisor if corrected else 40, 25 if iterate else 1)
    assert_allclose(got.residual_cov, covariance, 1e-10)
    assert_allclose(got.params, want.params, 1e-10)
    assert_allclose(got.cov_params(), want.cov_params() / want.scale, 1e-9, 1e-14)
    assert_allclose(got.resid.T.ravel(), want.resid, 1e-8)
    assert (got.nobs, got.df_resid, got.steps > 1) == (80, 73, iterate)
    f = want.test("x7 = x8 = 0").fvalue * want.scale
    assert got.test("supply.g").fvalue == pytest.approx(f)
    assert got.test("supply.g[T.v] = supply.g[T.w] = 0").fvalue == pytest.approx(f)


def test_least_squares_has_the_sandwich_for_correlated_equations():
    data = market()
    got, (X, y) = fit_system(MARKET, data, TIED, method="ols"), stacked(data)
    free = null_space([[0, 0, 1, 0, 0, -1, 0, 0]])
    inverse = free @ np.linalg.pinv(X @ free)
    E = (y - X @ inverse @ y).reshape(2, -1)
    assert_allclose(got.params, inverse @ y)
    want = inverse @ np.kron(E @ E.T / 40, np.eye(40)) @ inverse.T
    assert_allclose(got.cov_params(), want, atol=1e-14)
    assert got.steps == 0


@pytest.mark.parametrize("unit", [1, 1e-30])
def test_each_equation_of_an_unconstrained_least_squares_fit_is_its_own(unit):
    data = market().assign(s=lambda rows: rows.s * unit)
    got = fit_system(MARKET, data, method="ols", df_correction=True, weights="w")
    for name, formula in MARKET.items():
        own, want = got.equations[name], fit_formula(formula, data, weights="w")
        assert (own.names, own.response, own.nobs) == (want.names, want.response, want.nobs)
        for figure in "params", "bse", "ssr", "rsquared", "fittedvalues", "resid":
            assert_allclose(getattr(own, figure), getattr(want, figure), 1e-9)
        for figure in "value", "se", "se_obs":
            pair = (getattr(each.get_prediction(data[:3]), figure) for each in (own, want))
            assert_allclose(*pair, 1e-9)
    assert_allclose(got.predict(data), got.fittedvalues)


@pytest.mark.parametrize(
    "name",
    [
        "kmenta_sur",
        "kmenta_isur",
        "grunfeld_sur",
        "berndt_wood_translog_greene",
        "berndt_wood_translog_iterated",
    ],
)
def test_published_systems(reference_data, name):
    base = json.loads((reference_data / "further" / name / "case.json").read_text("utf-8"))
    data = pd.read_csv(reference_data / "further" / name / "data.csv")
    for case in base, *(base | variant for variant in base.get("variants", ())):
        got = fit_system(
            {
                each["name"]: f"{each['response']} ~ 0 + {' + '.join(each['regressors'])}"
                for each in case["equations"]
            },
            data,
            (case["R"], case["r"]) if case["R"] else None,
            iterate=case["iterated"],
            df_correction=case["sigma_divisor"] == "geomean",
        )
        figures = {"coef": got.params, "se": got.bse, "sigma": got.residual_cov, "df": got.df_resid}
        figures |= {"equation_sse": [each.ssr for each in got.equations.values()]}
        figures["loglik"] = got.llf
        if "L" in case:
            functions = got.estimate(case["L"])
            figures |= {"estimate": functions.value + case["l0"], "estimate_se": functions.se}
        for key, printed in case["published"].items():
            for value, figure in zip(np.ravel(figures[key]), np.ravel(printed), strict=True):
                near = figure is None or agrees(value, figure)
                assert near or agrees(value, figure, case.get("rtol")), (key, value, figure)


def test_an_equation_that_fits_perfectly_is_known_exactly():
    data = market().assign(exact=lambda rows: 2 + 3 * rows.cost)
    got = fit_system({"demand": MARKET["demand"], "rule": "exact ~ cost"}, data)
    assert_allclose(got.params, [*fit_formula(MARKET["demand"], data).params, 2, 3])
    assert got.status.tolist() == ["estimable"] * 3 + ["specified"] * 2


def test_deficient_rank_changes_no_estimable_figure():
    data = market().assign(w=lambda rows: rows.w.mask(rows.index == 7, 0))
    data.loc[7, "g"], options = "u", {"df_correction": True, "weights": "w", "iterate": True}
    got = fit_system(MARKET, data, TIED, all_levels=True, **options)
    want = fit_system(MARKET, data, TIED, **options)
    assert_allclose(got.fittedvalues, want.fittedvalues)
    assert_allclose(got.estimate("supply.g[v] - supply.g[u]").se, want.bse[6])
    assert got.test("supply.g").fvalue == pytest.approx(want.test("supply.g").fvalue)
    identified = fit_system(MARKET, data, [TIED, "sum(supply.g) = 0"], all_levels=True, **options)
    assert "non-estimable" in got.status
    assert "non-estimable" not in identified.status


@pytest.mark.parametrize("iterate", [False, True])
def test_inequalities_hold_in_every_step(iterate):
    data = market()
    got = fit_system(MARKET, data, "demand.price >= 0, supply.cost <= 5", iterate=iterate)
    (X, y), T = stacked(data), np.eye(80)
    bounds = [-np.inf, 0, *[-np.inf] * 6], [*[np.inf] * 5, 5, np.inf, np.inf]
    for _ in range(100 if iterate else 2):
        want = lsq_linear(T @ X, T @ y, bounds, "bvls").x
        E = (y - X @ want).reshape(2, -1)
        T = np.kron(np.linalg.inv(np.linalg.cholesky(E @ E.T / 40)), np.eye(40))
    assert_allclose(got.params, want, 1e-8, 1e-12)
    assert_allclose(got.resid.T, E, 1e-7)
    assert (got.params[1], got.binding) == (0, (0,))
    assert len(fit_system(MARKET, data, "increasing(supply.g)").inequalities) == 2


def test_a_row_that_lacks_a_value_leaves_every_equation_by_every_route(tmp_path, monkeypatch):
    data = market()
    data.loc[3, "cost"] = data.loc[8, "q"] = np.nan
    data.loc[8, "g"] = "seen only here"
    want = fit_system(MARKET, data.dropna(), TIED, iterate=True, weights="w")
    data.to_csv(tmp_path / "market.csv", index=False)
    monkeypatch.setattr(sources, "SMALL_BYTES", 0)
    for source in data, dd.from_pandas(data, npartitions=3), tmp_path / "market.csv":
        got = pickle.loads(
            pickle.dumps(fit_system(MARKET, source, TIED, iterate=True, weights="w"))
        )
        assert_allclose([got.params, got.bse], [want.params, want.bse], 1e-10)
        assert np.isnan(got.resid[[3, 8]]).all()
        assert_allclose(np.delete(got.resid, [3, 8], 0), want.resid, 1e-9)
        assert got.nobs_dropped == 4
    with pytest.raises(CLMError, match="cost is missing"):
        fit_system(MARKET, data, missing="raise")


def test_the_rows_are_read_once_and_never_stacked(tmp_path, monkeypatch):
    formulas = {"demand": MARKET["demand"], "supply": "s ~ price + cost"}
    market().to_csv(tmp_path / "market.csv", index=False)
    passes, reduce = [], sources.Files.reduce
    monkeypatch.setattr(sources, "SMALL_BYTES", 0)
    monkeypatch.setattr(sources.Files, "reduce", lambda *given: passes.append(1) or reduce(*given))
    got = fit_system(formulas, tmp_path / "market.csv", TIED, iterate=True)
    assert (got.steps > 3, "iterated" in got.summary(), len(passes)) == (True, True, 1)

    data = pd.DataFrame(np.random.default_rng(0).normal(size=(5000, 30))).add_prefix("v")
    formulas = {f"e{i}": f"v{i} ~ " + " + ".join(data.columns[20:]) for i in range(20)}
    tracemalloc.start()
    fit_system(formulas, data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5000 * 20 * 220 * 8 / 10


def test_transforms_are_shared_and_a_dot_leaves_out_every_response():
    data = market()[["q", "s", "price", "cost"]]
    got = fit_system({"a": "q ~ center(price)", "b": "s ~ . + center(price) - price"}, data)
    assert got.equations["b"].names == ("Intercept", "cost", "center(price)")
    assert_allclose(got.predict(data[:2]), got.fittedvalues[:2])


def test_an_iteration_that_does_not_settle_warns(monkeypatch):
    monkeypatch.setattr(system, "MOST_STEPS", 2)
    with pytest.warns(AccuracyWarning, match="not settled in 2 steps"):
        assert fit_system(MARKET, market(), TIED, iterate=True).steps == 2


@pytest.mark.parametrize(
    ("formulas", "options", "message"),
    [
        (["q ~ price"], {}, "a dict from a name to a formula"),
        ({"a": "q ~ prize"}, {}, "in the equation a, .*did you mean 'price'"),
        ({"a": "q ~ price", "b": "g ~ price"}, {}, "the response g must be one column of numbers"),
        ({"a": "q ~ price | g", "b": "s ~ price"}, {}, r"\|"),
        (MARKET, {"method": "3sls"}, "method must be 'ols' or 'sur'"),
        (MARKET, {"method": "ols", "iterate": True}, "nothing to iterate"),
        (MARKET, {"constraints": "income = cost"}, "did you mean demand.income"),
        ({"a": "q ~ price + income", "b": "q ~ price + cost"}, {"iterate": True}, "no maximum"),
    ],
)
def test_refusals(formulas, options, message):
    with pytest.raises(CLMError, match=message), warnings.catch_warnings(action="ignore"):
        fit_system(formulas, market(), **options)


def test_too_few_rows_for_the_covariance():
    formulas = {name: f"{name} ~ price" for name in ("q", "s", "cost", "income")}
    with pytest.raises(CLMError, match="5 rows are too few"):
        fit_system(formulas, market(5))
    assert fit_system(formulas, market(5), method="ols").df_resid == 12


@pytest.mark.parametrize(
    "use",
    [
        lambda got: got.get_prediction(market()),
        lambda got: got.as_prior(),
        lambda got: got.anova(),
        lambda got: got.influence(),
        lambda got: got.marginal_means("supply.g"),
    ],
)
def test_what_a_system_refuses_by_name(use):
    with pytest.raises(CLMError, match="system"):
        use(fit_system(MARKET, market()))


def test_a_column_that_is_named_like_another_equations_expression():
    data = {"u": [1, 2, 4, 3], "v": [2, 1, 5, 7], "x": [1, 2, 3, 5], "log(x)": [4, 1, 3, 2]}
    with pytest.raises(CLMError, match="both a column and an expression"):
        fit_system({"a": "u ~ `log(x)`", "b": "v ~ log(x)"}, data)
