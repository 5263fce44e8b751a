"""Systems whose responses add up, exactly or to within their rounding."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from clmfort import AccuracyWarning, CLMError, InconsistentConstraintsError, fit_system
from tests.fitting.markets import market


def shares(decimals=None, total=1):
    rng = np.random.default_rng(1)
    prices = rng.normal(size=(60, 3)) / 2
    slopes = np.array([[0.05, -0.02, -0.03], [-0.02, 0.06, -0.04], [-0.03, -0.04, 0.07]])
    errors = rng.normal(size=(60, 3)) * [0.01, 0.02, 0.03]
    parts = total * ([0.2, 0.3, 0.5] + prices @ slopes + errors - errors.mean(1, keepdims=True))
    parts = parts if decimals is None else parts.round(decimals)
    return pd.DataFrame(np.c_[parts, prices], columns=["k", "l", "m", "pk", "pl", "pm"])


def translog(data, names, constrained=None, **options):
    """With symmetry and homogeneity."""
    bound = constrained or names
    constraints = [f"{a}.pk + {a}.pl + {a}.pm = 0" for a in bound]
    constraints += [f"{a}.p{b} = {b}.p{a}" for a in bound for b in bound if a < b]
    return fit_system({a: f"{a} ~ pk + pl + pm" for a in names}, data, constraints, **options)


def assert_same_equations(got, want, tolerance):
    for name, own in want.equations.items():
        assert_allclose(got.equations[name].params, own.params, atol=tolerance * own.bse.min())
        assert_allclose(got.equations[name].bse, own.bse, tolerance)


@pytest.mark.parametrize("dropped", "klm")
@pytest.mark.parametrize("corrected", [False, True])
def test_shares_give_the_iterated_fit_with_any_one_dropped(dropped, corrected):
    data, kept, options = shares(), "klm".replace(dropped, ""), {"df_correction": corrected}
    want = translog(data, kept, iterate=True, **options)
    for constrained in "klm", kept:
        got = translog(data, "klm", constrained, iterate=True, **options)
        assert_same_equations(got, want, 1e-9)
        assert got.df_resid == want.df_resid
        assert got.test_constraints().fvalue == pytest.approx(want.test_constraints().fvalue)
        assert got.estimate("k.Intercept + l.Intercept + m.Intercept").status == ["specified"]
        assert_allclose(got.fittedvalues.sum(1), 1)
        assert got.llf == pytest.approx(want.llf)


@pytest.mark.parametrize(("decimals", "total"), [(5, 1), (3, 1), (2, 1), (1, 100)])
def test_rounded_shares_are_made_to_add_up(decimals, total):
    data = shares(decimals, total)
    with pytest.warns(AccuracyWarning, match=f"k, l and m add up to {total} only to within"):
        got = translog(data, "klm", iterate=True)
    data[["k", "l", "m"]] -= ((data.k + data.l + data.m - total) / 3).to_numpy()[:, None]
    assert_same_equations(got, translog(data, "kl", iterate=True), 1e-8)


def test_shares_in_single_precision():
    data = shares().astype("f4")
    with pytest.warns(AccuracyWarning, match="add up to 1 only to within"):
        got = translog(data, "klm", iterate=True)
    assert_same_equations(got, translog(shares(), "kl", iterate=True), 1e-4)


def test_shares_beside_an_equation_that_is_no_share():
    data = shares().assign(c=lambda rows: 2 + rows.pk + np.sin(range(60)) + 10 * rows.k)
    formulas = {a: f"{a} ~ pk + pl" for a in "klm"} | {"c": "c ~ pk + pm"}
    got = fit_system(formulas, data, "c.pk = 10*k.pk + 1", iterate=True)
    del formulas["l"]
    assert_same_equations(got, fit_system(formulas, data, "c.pk = 10*k.pk + 1", iterate=True), 1e-9)


def test_an_identity_with_a_regressor_is_exact_or_made_so():
    data = market().assign(rest=lambda rows: rows.income - rows.q)
    formulas = {"q": "q ~ price + income", "rest": "rest ~ price + income", "s": "s ~ cost"}
    want = fit_system({name: formulas[name] for name in ("q", "s")}, data, iterate=True)
    assert_same_equations(fit_system(formulas, data, iterate=True), want, 1e-9)
    for decimals in 4, 2:
        rows = data.round(decimals)
        with pytest.warns(AccuracyWarning, match="q and rest add up to income only to within"):
            got = fit_system(formulas, rows, iterate=True)
        rows["q"] -= (rows.q + rows.rest - rows.income) / 2
        want = fit_system({name: formulas[name] for name in ("q", "s")}, rows, iterate=True)
        assert_same_equations(got, want, 1e-8)


def test_another_rounded_identity_is_refused_or_warned_of():
    data = market().assign(rest=lambda rows: rows.income - 1.01 * rows.q + rows.price)
    formulas = {"q": "q ~ price + income", "rest": "rest ~ price + income"}
    with pytest.raises(CLMError, match="the residuals of q and rest cancel"):
        fit_system(formulas, data.round(4))
    with pytest.warns(AccuracyWarning, match="rest on rounding error"):
        fit_system(formulas, data.round(2))


@pytest.mark.parametrize(("decimals", "total"), [(5, 1), (3, 1), (2, 1), (1, 100), (0, 1000)])
def test_truncated_shares_are_made_to_add_up(decimals, total):
    data, names = shares(), ["k", "l", "m"]
    data[names] = np.floor(data[names] * total * 10**decimals) / 10**decimals
    with pytest.warns(AccuracyWarning, match=f"k, l and m add up to {total} only to within"):
        got = translog(data, "klm", iterate=True)
    data[names] -= ((data.k + data.l + data.m - total) / 3).to_numpy()[:, None]
    assert_same_equations(got, translog(data, "kl", iterate=True), 1e-8)


def test_quotients_of_rounded_figures_are_shares():
    data, costs = shares(), np.linspace(500, 900, 60)
    for name in "klm":
        data[name] = (data[name] * costs).round() / costs.round()
    with pytest.warns(AccuracyWarning, match="add up to 1 only to within"):
        assert translog(data, "klm").exact_constraints


def assert_left_as_they_are(data, names):
    """With the same regressors and no constraints, GLS is least squares on each equation."""
    got = fit_system({name: f"{name} ~ pk" for name in names}, data)
    want = np.linalg.lstsq(np.c_[np.ones(len(data)), data.pk], data[list(names)], rcond=None)[0]
    assert_allclose(got.params, want.T.ravel(), rtol=1e-9)
    return got


def test_responses_that_only_come_close_to_a_total_are_left_alone():
    rng, data = np.random.default_rng(1), shares()
    left_out = data.assign(m=data.m - 0.004 * rng.exponential(size=60) ** 2)
    assert not assert_left_as_they_are(left_out, "klm").warnings
    u, v = 0.5 + np.outer([0.2, -0.2], data.pk) + rng.normal(0, 0.002, (2, 60))
    assert not assert_left_as_they_are(data.assign(u=u, v=v), "uv").warnings


def test_a_mistyped_share_is_not_taken_for_rounding():
    data = shares(4)
    data.loc[3, "m"] += 0.03
    with pytest.warns(AccuracyWarning, match="add up to 1 in all but 1 of the 60 rows"):
        assert_left_as_they_are(data, "klm")


def test_each_set_of_shares_is_found():
    data = shares(3).assign(u=0.4 + np.sin(range(60)) / 9, v=lambda rows: 1 - rows.u)
    with pytest.warns(AccuracyWarning, match="k, l and m add up to 1 only to within"):
        got = fit_system({name: f"{name} ~ pk" for name in "klmuv"}, data)
    assert got.df_resid == 3 * (60 - 2)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_tiny_response_beside_shares_is_not_one_of_them(sign):
    data = shares(3).assign(u=sign * 1e-7 * (2 + np.sin(range(60))))
    with pytest.warns(AccuracyWarning, match="of k, l and m add up to 1 only to within"):
        got = fit_system({name: f"{name} ~ pk" for name in "klmu"}, data)
    assert_allclose(got.equations["u"].params, np.polyfit(data.pk, data.u, 1)[::-1], rtol=1e-8)


def test_all_the_shares_need_no_more_rows_than_all_but_one():
    data, formulas = shares()[:4], {name: f"{name} ~ pk" for name in "klm"}
    got = fit_system(formulas, data)
    del formulas["m"]
    assert_same_equations(got, fit_system(formulas, data), 1e-9)


def simple(data, names, terms="pk + pl", **options):
    return fit_system({name: f"{name} ~ {terms}" for name in names}, data, **options)


@pytest.mark.parametrize("decimals", [None, 1])
@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ("k.Intercept + l.Intercept + m.Intercept = 1", "k, l and m add up to 100, but the constr"),
        ("k.pk = l.pk = m.pk = 1", "k, l and m add up to 100, but the constr"),
        ("k.pk >= 1, l.pk >= 1, m.pk >= 1", "k, l and m add up to 100, but the constr"),
        ("k.pk = 1, k.pk = 2", "k.pk = 2"),
    ],
)
def test_constraints_that_contradict_the_total_are_told_of_it(decimals, constraints, message):
    with pytest.raises(InconsistentConstraintsError, match=message):
        simple(shares(decimals, 100), "klm", constraints=constraints)


def test_least_squares_leaves_rounded_shares_as_they_are_and_says_so():
    data = shares(1, 100)
    with pytest.warns(AccuracyWarning, match="k, l and m add up to 100 but for rounding"):
        got = simple(data, "klm", method="ols")
    want = np.linalg.lstsq(np.c_[np.ones(60), data[["pk", "pl"]]], data[list("klm")], rcond=None)[0]
    assert_allclose(got.params, want.T.ravel())


@pytest.mark.filterwarnings("ignore:.*but for rounding")
@pytest.mark.parametrize("decimals", [None, 3])
def test_least_squares_does_not_count_the_equation_that_the_others_imply(decimals):
    data = shares(decimals)
    got, want = simple(data, "klm", method="ols"), simple(data, "lm", method="ols")
    assert got.df_resid == 2 * (60 - 3)
    assert_allclose(got.pvalues[3:], want.pvalues)
    assert_allclose([got.llf, got.aic, got.bic], [want.llf, want.aic, want.bic])
    for constrained in "klm", "kl":
        assert translog(data, "klm", constrained, method="ols").df_resid == 2 * 60 - 5


def test_nor_does_it_count_another_identity():
    data = shares().assign(u=lambda rows: 3 * rows.k - 7 * rows.l + rows.pk)
    assert simple(data, "klu", method="ols").df_resid == 2 * (60 - 3)


def test_shares_without_an_intercept_are_ordinary_equations():
    data = shares()
    want = np.linalg.lstsq(data[["pk", "pl"]], data[list("klm")], rcond=None)[0]
    assert_allclose(simple(data, "klm", "0 + pk + pl").params, want.T.ravel())


@pytest.mark.parametrize("decimals", [2, 4])
def test_shares_in_mixed_units(decimals):
    data = shares(decimals)
    with pytest.warns(AccuracyWarning, match="k, l and m, in like units, add up to 100 only"):
        got = simple(data.assign(l=100 * data.l), "klm")
    data[list("klm")] -= ((data.k + data.l + data.m - 1) / 3).to_numpy()[:, None]
    assert_same_equations(got, simple(data.assign(l=100 * data.l), "kl"), 1e-8)
    assert got.df_resid == 2 * (60 - 3)


def test_two_sets_of_shares_that_are_listed_in_turn():
    data = shares().assign(u=0.4 + np.sin(range(60)) / 9, v=0.35 + np.cos(range(60)) / 9)
    with pytest.warns(AccuracyWarning, match="(k, l and m|u, v and w) add up to 1 only"):
        assert simple(data.assign(w=1 - data.u - data.v).round(2), "kulvmw").df_resid == 4 * 57


@pytest.mark.parametrize("total", [1, 100])
def test_the_adding_up_reads_as_it_would_be_written(total):
    assert set(simple(shares(total=total), "klm", iterate=True).exact_constraints) == {
        f"k.{term} + l.{term} + m.{term} = {side}"
        for term, side in [("Intercept", total), ("pk", 0), ("pl", 0)]
    }
