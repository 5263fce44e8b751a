"""Goldman and Zelen (1964), section 5.4, against generalised least squares with the explicit V."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from flint import fmpq
from numpy.testing import assert_allclose

from clmfort import AccuracyWarning, CLMError, InconsistentConstraintsError, NotEstimableError, fit
from clmfort.methods import fit_equicorrelated, fit_unknown_rho
from tests.methods.judges import (
    assert_agrees,
    assert_mean,
    every_family,
    eye,
    gls,
    natural_sizes,
    one_way,
    problems,
    stacked,
)
from tests.reference import exact
from tests.reference.exact import rational


def correlation(n, rho):
    return (1 - rho) * np.eye(n) + rho


def exact_gls(X, y, R, r, rho):
    """`rho` is rational. At either end, the null space of V gives constraints."""
    n = len(y)
    mean = rational(np.ones((n, n))) / n
    spaces = [(mean, 1 + (n - 1) * rho), (eye(n) - mean, 1 - rho)]
    assert (
        sum((value * space for space, value in spaces), 0 * mean)
        == (1 - rho) * eye(n) + rho * n * mean
    )
    weight, left, right = 0 * mean, rational(R), rational(r)
    for space, value in spaces:
        if value:
            weight += space / value
        else:
            left, right = stacked(left, space * rational(X)), stacked(right, space * rational(y))
    return gls(X, y, weight, left, right)


def check(result, want, X, y, df, slack=0.0):
    assert (result.rank, result.df_resid, result.nobs) == (want.rank, df, len(y))
    assert (result.status != "non-estimable").tolist() == want.estimable.tolist()
    allowed = 1e-9 * np.maximum(np.abs(want.b), 1e-4 * natural_sizes(X)) + slack
    assert (np.abs(result.params - want.b) <= allowed).all()
    assert_allclose(result.bse, np.sqrt(want.unscaled.diagonal() * want.sse / df), rtol=1e-9)
    assert_agrees(result.fittedvalues, X @ want.b, 1e-9, np.abs(X) @ np.abs(want.b))


@every_family
@pytest.mark.parametrize("rho", [0.0, 0.375, -1 / 128, 1 - 2.0**-20])
def test_known_rho(family, rho):
    for _, X, y, R, r in problems(family, 1):
        want = exact_gls(X, y, R, r, fmpq(*rho.as_integer_ratio()))
        check(fit_equicorrelated(X, y, (R, r), rho=rho), want, X, y, len(y) - want.rank)


@every_family
def test_errors_that_sum_to_zero(family):
    for _, X, y, R, r in problems(family, 1):
        n = len(y)
        if not fit(X, y, (R, r)).rank:
            with pytest.raises(InconsistentConstraintsError, match="the data contradict rho"):
                fit_equicorrelated(X, y, (R, r), rho=-1 / (n - 1))
            continue
        want = exact_gls(X, y, R, r, fmpq(-1, n - 1))
        result = fit_equicorrelated(X, y, (R, r), rho=-1 / (n - 1))
        # The exact constraint is held in doubles, and moves the estimates by its rounding error.
        rounding = np.finfo(float).eps * (np.abs(X) @ np.abs(want.b)).sum() / np.sqrt(n)
        slack = rounding * np.sqrt(exact.solve(X, y, R, r).unscaled.diagonal())
        check(result, want, X, y, n - 1 - want.rank, slack)
        assert len(result.exact_constraints) == 1


def test_centred_columns_make_no_constraint_of_rounding_error():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(30, 2)), rng.normal(size=30)
    X, y = X - X.mean(0), y - y.mean()
    result = fit_equicorrelated(X, y, rho=-1 / 29)
    assert (result.exact_constraints, result.df_resid) == ((), 27)
    assert_allclose(result.params, np.linalg.lstsq(X, y)[0])
    with pytest.raises(InconsistentConstraintsError, match="contradict rho"):
        fit_equicorrelated(X, y + 1, rho=-1 / 29)


def test_errors_that_are_all_equal():
    X = np.random.default_rng(0).normal(size=(12, 3)) * [1e-8, 1, 1e8]
    truth = np.array([2e8, -1, 3e-8])
    result = fit_equicorrelated(X, X @ truth + 0.5, rho=1)
    assert_allclose(result.params, truth)
    assert_allclose(result.scale, 0.25)
    assert (set(result.status), result.df_resid) == ({"specified"}, 1)
    with pytest.warns(AccuracyWarning, match="no residual degrees"):
        result = fit_equicorrelated(one_way([2, 2]), [1, 1, 4, 4], "x2 = 0", rho=1)
    assert_allclose(result.params, [1, 0, 3])
    assert result.status.tolist() == ["estimable", "specified", "specified"]
    with pytest.raises(InconsistentConstraintsError, match="contradict rho"):
        fit_equicorrelated(one_way([2, 2]), [1, 2, 4, 4], rho=1)


@pytest.mark.parametrize("rho", [-1 / 14, -0.05, 0.6])
def test_everything_is_as_with_the_matrix(rho):
    rng = np.random.default_rng(1)
    X, y = rng.normal(1, size=(16, 4)), pd.Series(rng.normal(size=16), name="yield")
    X[3, 1] = np.nan
    ours = fit_equicorrelated(X, y, "x1 + x2 = 1", rho=rho, missing="drop")
    dense = fit(X, y, "x1 + x2 = 1", sigma=correlation(16, rho), missing="drop")
    for value in (
        lambda f: f.resid,
        lambda f: f.rsquared,
        lambda f: f.test("x3 = x4").fvalue,
        lambda f: f.test_constraints().fvalue,
        lambda f: f.get_prediction(np.ones(4)).conf_int(),
    ):
        assert_allclose(value(ours), value(dense), rtol=1e-9)
    assert (ours.response, ours.nobs_dropped) == ("yield", 1)


@pytest.mark.parametrize("constraints", [None, "x2 = x3 + 1", "x4 = 0"])
@pytest.mark.parametrize("seed", range(5))
def test_a_rounded_dependency_far_from_zero_stays_one(constraints, seed):
    rng = np.random.default_rng(seed)
    start, length = 1.7e9 + rng.uniform(0, 1e4, 200), rng.uniform(0, 1e3, 200)
    X = np.c_[np.ones(200), rng.normal(size=(200, 2)), start, length, start + length]
    y = rng.normal(size=200)
    plain, result = fit(X, y, constraints), fit_equicorrelated(X, y, constraints, rho=0.9)
    assert result.status.tolist() == plain.status.tolist()
    assert_allclose(result.params[1:3], plain.params[1:3], rtol=1e-7)


@pytest.mark.filterwarnings("ignore:the decision that the rank")
@pytest.mark.parametrize("rho", [0.9, -1 / 499])
@pytest.mark.parametrize("seed", [25, 48, 55])
def test_rho_does_not_change_what_is_estimable(rho, seed):
    rng = np.random.default_rng(seed)
    Z = rng.integers(-3, 4, (500, 5)) + 1e6 * rng.integers(0, 3, 5)
    mixing = rng.integers(-3, 4, (5, 8)) * (rng.random((5, 8)) < 0.6)
    y, R = rng.normal(size=500), np.array([mixing[0] + mixing[1], rng.integers(-1, 2, 8)])
    want = exact.solve(Z @ mixing, y, R, np.zeros(2))
    unit = 10 ** np.random.default_rng(seed).uniform(-8, 8, 8)
    result = fit_equicorrelated(Z @ mixing * unit, y, (R * unit, 0), rho=rho)
    assert result.df_resid == want.df
    assert (result.status == "non-estimable").tolist() == (want.p3.diagonal() > 0).tolist()


def test_many_rows_take_no_memory_and_keep_their_rank():
    rng, n = np.random.default_rng(0), 200_000
    X = np.c_[one_way([n // 4, n // 4, n // 2]), 2000 + rng.integers(0, 9, n)]
    y = rng.normal(size=n)
    plain = fit(X, y)
    tracemalloc.start()
    result, unknown = fit_equicorrelated(X, y, rho=0.999), fit_unknown_rho(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 10
    # With an intercept, Theorem 5 says that rho changes no estimate.
    assert_allclose(result.params, plain.params, rtol=1e-10)
    assert_allclose([result.bse[-1], unknown.bse[-1]], plain.bse[-1], rtol=1e-10)
    assert result.status.tolist() == unknown.status.tolist() == plain.status.tolist()


@pytest.mark.parametrize("size", [1e-200, 1e200])
@pytest.mark.parametrize("rho", [0.5, -0.5, None])
def test_extreme_units(size, rho):
    X, y = np.array([[1.0], [2], [3]]), np.array([2.0, 3, 7])
    want = 2.2 if rho == 0.5 else 2
    for left, right in (size, 1), (1, size), (size, size):
        data = X * left, y * right
        result = fit_unknown_rho(*data) if rho is None else fit_equicorrelated(*data, rho=rho)
        assert_allclose(result.params, want * (right / left))


@every_family
def test_unknown_rho_is_least_squares_with_residuals_that_sum_to_zero(family):
    for _, X, y, R, r in problems(family, 1):
        n, result = len(y), fit_unknown_rho(X, y, (R, r))
        plain = exact_gls(X, y, R, r, fmpq(0))
        want = exact_gls(X, y, R, r, fmpq(-1, n - 1)) if plain.rank else plain
        known = plain.estimable
        assert (~np.isnan(result.params)).tolist() == known.tolist()
        assert_agrees(result.params[known], want.b[known], 1e-9, 1e-4 * natural_sizes(X)[known])
        moved = exact_gls(X, y, R, r, fmpq(1, 2)).b != plain.b
        assert result.depends_on_rho().tolist() == (moved & known).tolist()
        centred = exact.solve(np.c_[X, np.ones(n)], y, np.c_[R, np.zeros(len(R))], r)
        assert result.df_resid == centred.df
        assert_allclose(result.scale, centred.sse / centred.df, rtol=1e-10)


def test_formula_5_24_and_condition_5_22():
    rng, n = np.random.default_rng(0), 9
    X, y = rng.normal(1, size=(n, 3)), rng.normal(size=n)
    C, J, one = np.linalg.inv(X.T @ X), np.ones((n, n)), np.ones(n)
    hat, centre = X @ C @ X.T, np.eye(n) - J / n
    want = C @ X.T @ (centre + J @ (np.eye(n) - hat @ centre) / (one @ hat @ one)) @ y
    result = fit_unknown_rho(X, y)
    assert_allclose(result.params, want)
    free = np.cross(C @ X.T @ one, [1, 2, 3])
    assert result.depends_on_rho([free, [1, 2, 3]]).tolist() == [False, True]
    for rho in -0.1, 0.8:
        weight = np.linalg.inv(correlation(n, rho))
        best = np.linalg.solve(X.T @ weight @ X, X.T @ weight @ y)
        assert_allclose(result.estimate(free).value, free @ best)


def test_centred_columns_need_no_rho():
    X, y = np.array([[-0.1], [-0.2], [0.3]]), [2, 3, 7]
    result = fit_unknown_rho(X, y)
    assert_allclose(result.params, [1.3 / 0.14])
    assert (result.depends_on_rho().tolist(), result.df_resid) == ([False], 1)


def test_simulated_mean_variance_and_size():
    rng, n, rho, truth = np.random.default_rng(0), 8, 0.7, np.array([2.0, 0])
    X = np.c_[np.arange(1.0, 9), [1, -1, -1, 1, 1, -1, -1, 1]]
    errors = rng.multivariate_normal(np.zeros(n), correlation(n, rho), 400)
    unknown = [fit_unknown_rho(X, X @ truth + e) for e in errors]
    assert_mean([each.params for each in unknown], truth)
    assert_mean([each.scale for each in unknown], 1 - rho)
    assert_mean([each.params[1] ** 2 - each.bse[1] ** 2 for each in unknown], 0)
    assert_mean([each.test("x2").pvalue < 0.2 for each in unknown], 0.2)
    known = [fit_equicorrelated(X, X @ truth + e, rho=rho) for e in errors]
    assert_mean([each.scale for each in known], 1)
    assert_mean([(each.params - truth) ** 2 - each.bse**2 for each in known], 0)


def test_what_needs_rho_is_refused_or_marked():
    result = fit_unknown_rho(one_way([3, 3]), [1, 2, 4, 5, 7, 9], "x2 + x3 = 0")
    assert np.isnan(result.bse).tolist() == [True, False, False]
    assert np.isnan(result.conf_int()[0]).all()
    assert "The standard error depends on rho for x1." in str(result)
    assert "best estimate depends on rho for x1" in str(fit_unknown_rho([1, 2, 3], [2, 3, 7]))
    assert result.estimate("x2 + x3").se == 0
    with pytest.raises(NotEstimableError, match=r"without rho.*\n  1: x1 = 4"):
        result.test("x1 = 4")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rho": 1.01}, "between -1/3 and 1"),
        ({"rho": -0.34}, "between -1/3 and 1"),
        ({"rho": np.nan}, "rho must be finite"),
        ({"rho": None}, "rho must hold real numbers"),
        ({"rho": [0.1, 0.2]}, "one number"),
        ({"X": [1], "y": [1]}, "at least two observations"),
        ({"y": [1, 2, np.nan, 4]}, "missing"),
        ({"y": [1, 2]}, "4 rows"),
        ({"constraints": "x1 = 1, x1 = 2"}, "contradict"),
        ({"rank_tol": 2}, "rank_tol"),
    ],
)
def test_bad_input(options, message):
    given = {"X": [1, 2, 3, 5], "y": [1, 2, 4, 4]} | options
    with pytest.raises(CLMError, match=message):
        fit_equicorrelated(**{"rho": 0.5} | given)
    if "rho" not in options:
        with pytest.raises(CLMError, match=message):
            fit_unknown_rho(**given)
