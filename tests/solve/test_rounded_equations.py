"""Constraints, hypotheses and status, where the input was rounded."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import clmfort
from clmfort import AccuracyWarning, CrossProducts, fit, fit_crossproducts, fit_groups
from clmfort.methods import analyze_constraints

MEANS, VALUES = np.eye(3).repeat(2, axis=0), [3, 4, 5, 5, 6, 7]
EQUAL = np.eye(3) - 1 / 3
Y = [51, 50, 53, 52, 55, 54]
LAST_DIGITS = "only by their last digits"


@pytest.mark.parametrize(
    "R", [*map(EQUAL.round, [6, 10, 12]), np.float32(np.eye(3) - [0.2, 0.3, 0.5])]
)
def test_equations_that_are_independent_by_their_last_digits_draw_a_warning(R):
    with pytest.warns(AccuracyWarning, match=f"constraints 1, 2 and 3 .*{LAST_DIGITS}") as caught:
        fit(MEANS, VALUES, (R, np.zeros(3)))
    advised = float(str(caught[0].message).rpartition("=")[2])
    assert analyze_constraints(MEANS, (R, 0), rank_tol=advised).df == 2
    with pytest.warns(AccuracyWarning, match=f"hypothesis rows 1, 2 and 3 .*{LAST_DIGITS}"):
        fit(MEANS, VALUES).test(R)
    with pytest.warns(AccuracyWarning, match=f"constraint 2 and hypothesis row 1 .*{LAST_DIGITS}"):
        fit(MEANS, VALUES, (R[:2], 0)).test(R[2:])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "points", [(36.6, 36.7), (1, 1.01), (1.001, 1.002), (1990.5, 1990.6), (0.33, 0.43)]
)
def test_short_decimals_one_unit_apart_are_different_numbers(points):
    R = np.c_[[1, 1], points, [0, 0]]
    assert_allclose(fit(MEANS, VALUES, (R, [1, 2])).params[1], 1 / (points[1] - points[0]))


@pytest.mark.parametrize("points", [(0.666, 0.667), (3.1415, 3.1416)])
def test_a_number_that_was_cut_in_one_row_and_rounded_in_another_is_not(points):
    with pytest.warns(AccuracyWarning, match=LAST_DIGITS):
        fit(MEANS, VALUES, (np.c_[[1, 1], points, [0, 0]], [1, 1]))


@pytest.mark.parametrize("count", [3, 6, 7])
def test_so_do_plain_fractions_to_two_decimals(count):
    R = (np.eye(count) - 1 / count).round(2)
    with pytest.warns(AccuracyWarning, match=LAST_DIGITS):
        fit(np.eye(count).repeat(2, axis=0), np.arange(2 * count), (R, 0))


def test_so_they_do_in_groups():
    data = pd.DataFrame(MEANS, columns=list("abc")).assign(y=VALUES, key=0)
    with pytest.warns(UserWarning, match=LAST_DIGITS):
        fit_groups("y ~ 0 + a + b + c", data, "key", (EQUAL.round(3), 0))
    fits = fit_groups("y ~ 0 + a + b + c", data, "key", (EQUAL.round(6), 0), rank_tol=1e-5)
    assert_allclose(fits.to_frame().params, 5, 1e-4)


def test_rank_tol_applies_to_constraints_and_hypotheses():
    R, shifts = EQUAL.round(6), np.array([1, 2, 7]) / 7
    got = fit(MEANS, VALUES, (R, (EQUAL @ shifts).round(6)), rank_tol=1e-5)
    assert_allclose(got.params, 5 + shifts - shifts.mean(), 1e-4)
    assert got.estimate("x1 - x2, x1").status.tolist() == ["specified", "estimable"]
    sums = CrossProducts.from_moments(np.dot(VALUES, VALUES), MEANS.T @ VALUES, 2 * np.eye(3), 6)
    assert_allclose(fit_crossproducts(sums, (R, 0), rank_tol=1e-5).params, 5, 1e-4)
    test = fit(MEANS, VALUES, rank_tol=1e-5).test(R)
    assert (test.df_num, test.fvalue) == (2, pytest.approx(13.5, 1e-4))
    with pytest.raises(clmfort.InconsistentConstraintsError):
        fit(MEANS, VALUES, (R, [0, 0, 0.01]), rank_tol=1e-5)


@pytest.mark.parametrize(("scale", "copies"), [(1, 1), (0.3, 1), (1, 2)])
def test_high_differences_are_independent_constraints(scale, copies):
    R, day = np.tile(scale * np.diff(np.eye(365), 8, axis=0), (copies, 1)), np.arange(365.0)
    got = fit(np.eye(365), np.sin(day / 30), (R, 0))
    assert got.df_resid == 357
    if scale == 1:  # otherwise R is rounded, and its solutions are not quite polynomials
        assert_allclose(
            got.params, np.polynomial.Legendre.fit(day, np.sin(day / 30), 7)(day), 0, 1e-9
        )


def test_decimal_constraints_that_fix_a_coefficient_specify_it():
    X, y = np.r_[np.eye(3), np.eye(3)], [1, 2, 3, 2, 1, 2]
    got = fit(X, y, "0.82*x1 - 0.12*x2 + 0.42*x3 = 1.12, 0.94*x1 - 0.14*x2 + 0.49*x3 = 1.29")
    assert list(got.status) == ["specified", "estimable", "estimable"]
    assert (got.params[0], got.bse[0]) == (pytest.approx(1), 0)


def test_so_they_do_a_function():
    R = [[0.7, 0.3, 0.9], [0.700007, 0.299993, 0.9]]
    got = fit(MEANS, VALUES, (R, [1, 1]))
    assert got.estimate("x1 - x2, x1 - 1.001*x2").status.tolist() == ["specified", "estimable"]


def test_a_total_of_unlike_parts_leaves_their_sums_estimable():
    sales = np.array([51234567.89, 23456789.01, 78901234.56, 34567890.12, 67890123.45, 45678901.23])
    fees = np.array([12.34, 56.78, 90.12, 34.56, 78.91, 23.45])
    got = fit(np.c_[np.ones(6), sales, fees, sales + fees], Y)
    assert list(got.estimate("x1, x2 + x4, x3 + x4").status) == ["estimable"] * 3
    assert list(got.estimate("x3, x3 + 1.0001*x4").status) == ["non-estimable"] * 2


def test_an_exact_dependency_excuses_no_miss():
    X = np.c_[np.ones(6), MEANS]
    assert fit(X, Y, rank_tol=1e-5).estimate("x2 - 1.0005*x3").status[0] == "non-estimable"
    sums = CrossProducts.from_moments(np.dot(Y, Y), X.T @ Y, X.T @ X, 6)
    found = fit_crossproducts(sums).estimate("x2 - 1.000000005*x3, x2 - x3").status
    assert found.tolist() == ["non-estimable", "estimable"]


def test_r_squared_follows_rank_tol_and_the_summary_says_what_it_is_about():
    X = np.array([[0.333333, 0.333333, 0.333333], [0.5, 0.25, 0.25], [0.142857, 0.285714, 0.571429],
                  [0.2, 0.6, 0.2], [0.666667, 0.166667, 0.166667], [0.1, 0.1, 0.8]])  # fmt: skip
    got, ssr = fit(X, Y, rank_tol=1e-5), np.linalg.lstsq(X, Y, rcond=None)[1][0]
    assert got.rsquared == pytest.approx(1 - ssr / np.var(Y) / 6)
    assert "about zero" not in str(got.summary())
    assert fit(X, Y).rsquared == pytest.approx(1 - ssr / np.dot(Y, Y))
    assert "about zero" in " ".join(str(fit(X, Y).summary()).split())


def test_a_row_that_identifies_only_by_its_last_digits_draws_a_warning():
    X, row = np.c_[np.ones(6), MEANS], "x1 + 0.333333*(x2 + x3 + x4) = 6"
    with pytest.warns(AccuracyWarning, match="last digits, constraint 1 would be estimable"):
        fit(X, VALUES, row)
    with pytest.warns(AccuracyWarning, match="last digits, prior equation 1 would be estimable"):
        fit(X, VALUES, prior=clmfort.Prior(row, 1.0))
    assert_allclose(fit(X, VALUES, row, rank_tol=2e-5).predict(X[::2]), [4.5, 6, 7.5], 1e-5)


@pytest.mark.parametrize("seed", [0, 1, 4, 10])
@pytest.mark.parametrize("limits", ["x2 >= 0.1, x2 <= x3", "x3 >= 0, x2 <= x3"])
def test_inequalities_where_a_dependency_is_rounded(seed, limits):
    a, b, y = np.random.default_rng(seed).normal(size=(3, 30))
    X = np.c_[np.ones(30), a, b, a + b]
    # The bound only picks among minimisers, so the fit is that under the order alone.
    merged = np.c_[np.ones(30), a + b]
    free = np.linalg.lstsq(X[:, :3], y, rcond=None)[0]
    want = X[:, :3] @ free if free[1] <= free[2] else merged @ np.linalg.pinv(merged) @ y
    for got in fit(np.float32(X), y, limits), fit(X.round(7), y, limits, rank_tol=1e-6):
        assert_allclose(got.fittedvalues, want, atol=1e-5)
        assert_allclose(got.params, fit(X, y, limits).params, atol=1e-5)
