"""The F-bar tests and the intervals: published cases, and their error rates by simulation."""

import json
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import Bounds, LinearConstraint

import clmfort
from clmfort import CLMError, InconsistentConstraintsError, NotEstimableError
from tests.reference import datasets, exact, exact_inequalities

CASES = [
    "bodyfat_icinfer", "grades_icinfer_mixed", "grades_icinfer_monotone", "lawson_hanson_lsi",
    "lsqlin_pracma", "zelazo_restriktor",
]  # fmt: skip
CELLS = np.eye(4).repeat([3, 5, 4, 6], 0)
y = CELLS @ [0, 1, 0.2, 1.5] + np.random.default_rng(0).normal(size=18)


@pytest.mark.parametrize("name", CASES)
def test_published_cases(reference_data, name):
    folder = reference_data / "further" / name
    case = json.loads((folder / "case.json").read_text(encoding="utf-8"))
    data = pd.read_csv(folder / "data.csv")
    constraints = [(case["R"], case["r"]), LinearConstraint(case["A"], case["a"])][not case["r"] :]
    constraints += [Bounds(case["lower"], case["upper"])] if "lower" in case else []
    sigma = data[case["variance"]] if "variance" in case else None
    arguments = data[case["regressors"]], data[case["response"]]
    fit, free = (
        clmfort.fit(*arguments, c, sigma=sigma, missing="drop") for c in (constraints, None)
    )
    found = {"coef": fit.params, "se": fit.bse, "sse": fit.ssr, "sqrt_sse": fit.ssr**0.5}
    found |= {"residuals": fit.resid, "r2": fit.rsquared, "df": fit.df_resid}
    published, limits = case["published"], dict(case.get("atol", {}))
    if "p_A" in published:
        tests = free.test_order(constraints)
        assert fit.test_constraints().to_dict() == tests.order_against_any.to_dict()
        for kind, test in zip("AB", vars(tests).values(), strict=True):
            found |= dict.fromkeys([f"Fbar_{kind}", f"chibar_{kind}"], test.fbar)
            found[f"Ebar_{kind}"], p = test.fbar / (test.fbar + test.df_denom), test.pvalue
            if f"chibar_{kind}" in published:
                p = test.weights[1:] @ stats.chi2.sf(test.fbar, np.arange(1, len(test.weights)))
            found[f"p_{kind}"] = p
            if name.startswith("grades"):  # the source's weights are simulated
                limits[f"p_{kind}"] = 0.002
    assert list(fit.binding) == published.get("active", list(fit.binding))
    for key in published.keys() - {"active", "t_C", "p_C"}:
        for value, figure in zip(np.ravel(found[key]), np.ravel(published[key]), strict=True):
            if figure.startswith("<"):
                assert value < float(figure[1:])
            elif key in limits:
                assert abs(value - float(figure)) <= limits[key]
            else:
                assert datasets.agrees(value, figure, case.get("rtol")), (key, value)


def test_the_statistics_are_rises_in_the_sum_of_squares():
    A = np.diff(np.eye(4)).T
    free, equal = exact.solve(CELLS, y, [], []), exact.solve(CELLS, y, A, np.zeros(3))
    ordered, scale = exact_inequalities.solve(CELLS, y, [], [], A, np.zeros(3)), free.sse / 14
    fit = clmfort.fit(CELLS, y, "increasing(x1..x4)")
    for tests in fit.test_order("x1 < x2 < x3 < x4"), fit.relaxed.test_order(fit.inequalities):
        assert tests.equal_against_order.fbar == pytest.approx((equal.sse - ordered.sse) / scale)
        assert tests.order_against_any.fbar == pytest.approx((ordered.sse - free.sse) / scale)
        assert tests.order_against_any.pvalue == fit.test_constraints().pvalue < 1


@pytest.mark.parametrize("cov_type", ["classical", "HC1"])
def test_one_inequality_is_a_one_sided_t_test(cov_type):
    fit = clmfort.fit(CELLS, y, "x1 = x3", cov_type=cov_type)
    half = fit.estimate("x4 - x1 - 0.5").pvalue[0] / 2
    for text, want in ("x4 >= x1 + 0.5", [half, 1]), ("x4 <= x1 + 0.5", [1, half]):
        assert [test.pvalue for test in vars(fit.test_order(text)).values()] == pytest.approx(want)


def test_opposed_rows_are_tested_as_an_equation():
    want = clmfort.fit(CELLS, y, "x2 = 0").test_constraints()
    got = clmfort.fit(CELLS, y, "x2 <= 0, x2 >= 0").test_constraints()
    assert (got.fbar, got.pvalue, got.pvalue_se) == pytest.approx((want.fvalue, want.pvalue, 0))
    box = clmfort.fit(CELLS, y).test_order("-1 <= x2 <= 0")
    assert box.order_against_any.pvalue == pytest.approx(want.pvalue)
    assert np.isnan(box.equal_against_order.pvalue)
    assert "cannot all hold as equalities" in str(box)


@pytest.mark.parametrize(
    "constraints",
    ["increasing(x2..x5)", "increasing(x2..x5), sum(x2..x5) = 0", "x2 = 0 <= x3 <= x4 <= x5"],
)
def test_an_intercept_that_adds_nothing_changes_no_test(constraints):
    want = clmfort.fit(CELLS, y, "increasing(x1..x4)").test_constraints()
    got = clmfort.fit(np.c_[np.ones(18), CELLS], y, constraints).test_constraints()
    assert np.r_[got.fbar, got.pvalue, got.weights] == pytest.approx(
        np.r_[want.fbar, want.pvalue, want.weights]
    )


def test_an_order_through_a_level_without_data():
    want = clmfort.fit(CELLS, y, "increasing(x1..x4)").test_constraints()
    got = clmfort.fit(np.insert(CELLS, 2, 0, 1), y, "increasing(x1..x5)").test_constraints()
    assert got.fbar == pytest.approx(want.fbar)
    assert abs(got.pvalue - want.pvalue) < 4 * got.pvalue_se
    signs = clmfort.fit(np.c_[np.ones(18), CELLS], y, "each(x2..x5) >= 0").test_constraints()
    assert (signs.fbar, signs.pvalue) == (0, 1)


@pytest.mark.parametrize("coding", [{}, {"all_levels": True}, {"side_conditions": "sum"}], ids=str)
@pytest.mark.parametrize("levels", ["0abcd", "ab0cd", "abcd0", "0a1bc23d"])
def test_the_order_of_a_factor_with_empty_levels(levels, coding):
    want = clmfort.fit(CELLS, y).test_order("increasing(x1..x4)")
    term = f"C(g, levels={list(levels)})"
    data = {"y": y, "g": np.array(list("abcd"))[CELLS.argmax(1)]}
    fit = clmfort.fit_formula(f"y ~ {term}", data, **coding)
    at_an_end = "0" in (levels[0], levels[-1])
    with pytest.warns(UserWarning, match="leaves out") if at_an_end else nullcontext():
        got = fit.test_order(f"increasing({term})")
    for ours, theirs in zip(vars(got).values(), vars(want).values(), strict=True):
        assert ours.fbar == pytest.approx(theirs.fbar)
        assert abs(ours.pvalue - theirs.pvalue) <= 4 * ours.pvalue_se + 1e-12


def test_what_cannot_be_tested():
    fit = clmfort.fit(np.c_[np.ones(18), CELLS], y, "x2 = x3")
    for text, error, message in [
        ("x4 <= x5, x2 = 0", NotEstimableError, "row 2 of the hypothesis"),
        ("x4 = x5, x2 >= 0", NotEstimableError, "row 2 of the hypothesis"),
        ("0 <= x2 <= 1", NotEstimableError, "rows 1 and 2 of the hypothesis"),
        ("x4 = x5", CLMError, "needs an inequality"),
        ("x4 <= x5, x2 >= x3 + 1", InconsistentConstraintsError, "contradicts the constraints"),
        ("x4 <= x5, x4 = x5 + 1", InconsistentConstraintsError, "rows 1 and 2 contradict"),
    ]:
        with pytest.raises(error, match=message):
            fit.test_order(text)
    with pytest.raises(NotEstimableError, match="from 2 clusters has rank 1"):
        clmfort.fit(CELLS, y, cluster=np.arange(18) % 2).test_order("increasing(x1..x4)")


def within_error(rate, count):
    return 3 * np.sqrt(rate * (1 - rate) / count)


@pytest.mark.parametrize("truth", [[0, 0, 0, 0], [0, 0.3, 0.3, 0.6], [2, 5, 8, 11]])
def test_intervals_cover_on_near_and_far_from_the_boundary(truth):
    count, names = 4000, list("abcd")
    data = pd.DataFrame(np.tile(CELLS, (count, 1)), columns=names)
    data["y"] = data @ truth + np.random.default_rng(1).normal(size=len(data))
    data["draw"] = np.arange(count).repeat(18)
    fits = clmfort.fit_groups("y ~ 0 + a + b + c + d", data, "draw", "0 <= increasing(a..d)")
    lower, upper = fits.to_frame()[["lower", "upper"]].to_numpy().T.reshape(2, count, 4)
    assert ((lower <= truth) & (truth <= upper)).mean(0).min() >= 0.95 - within_error(0.95, count)


@pytest.mark.parametrize("truth", [[0, 0, 0, 0], [0, 0.3, 0.3, 0.6], [2, 5, 8, 11]])
def test_the_tests_hold_their_size(truth):
    count, rng = 200, np.random.default_rng(2)
    draws = CELLS @ truth + rng.normal(size=(count, 18))
    tests = [clmfort.fit(CELLS, each).test_order("increasing(x1..x4)") for each in draws]
    pvalues = np.array([[test.pvalue for test in vars(each).values()] for each in tests])
    for level in 0.05, 0.25:
        rates = (pvalues <= level).mean(0)
        assert rates[1] <= level + within_error(level, count)
        if not any(truth):
            assert np.abs(rates - level).max() <= within_error(level, count)
