"""Constraints against a design, and the canonical partition, by exact ranks and projectors."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from clmfort import (
    AccuracyWarning,
    CLMError,
    CrossProducts,
    InconsistentConstraintsError,
    NotEstimableError,
    Prior,
    fit,
    fit_crossproducts,
    fit_formula,
)
from clmfort.methods import analyze_constraints, canonical_test
from tests.methods.judges import (
    assert_agrees,
    every_family,
    eye,
    one_way,
    problems,
    rank,
    stacked,
)
from tests.reference import exact
from tests.reference.exact import pinv, rational, rounded

X = one_way([2, 3, 5])
NAMES = ["mean", "a", "b", "c"]
Y = np.array([3.0, 5, 4, 8, 9, 7, 12, 15, 11, 10])


def mixed(seed, spread=0):
    """A design short of rank, and rows of every role, in units up to 2**spread from 1."""
    rng = np.random.default_rng(seed)
    X = rng.integers(-3, 4, (20, 5)) @ (rng.integers(-2, 3, (5, 9)) * (rng.random((5, 9)) < 0.6))
    R = rng.integers(-2, 3, (3, 9)) * (rng.random((3, 9)) < 0.5)
    R = rng.permutation(np.vstack([R, X[0], R[0] + X[1], R[1] - 3 * R[2], 0 * X[0]]))
    unit = 2.0 ** rng.integers(-spread, spread + 1, 9)
    loud = 2.0 ** rng.integers(-spread, spread + 1, len(R))
    b = rng.integers(-4, 5, 9)
    return X * unit, X @ b + rng.normal(size=20), R * unit * loud[:, None], R @ b * loud


def check_analysis(X, y, R, r):
    found, result, p = analyze_constraints(X, (R, r)), fit(X, y, (R, r)), X.shape[1]
    roles = found.roles
    assert tuple(np.flatnonzero(roles == "redundant")) == result.redundant_constraints
    assert np.sum(roles != "redundant") == rank(R) == rank(R[roles != "redundant"])
    for i in np.flatnonzero(roles != "redundant"):
        before = R[:i][roles[:i] == "identifies"]
        assert (rank(X, before, R[i]) > rank(X, before)) == (roles[i] == "identifies")
    assert found.pre_estimable.tolist() == [rank(X, row) == rank(X) for row in R]
    assert found.df == result.test_constraints().df_num == rank(X) + rank(R) - rank(X, R)
    assert found.unique == (rank(X, R) == p)
    assert len(found.null_basis) == p - rank(X, R)
    unknown = [f"x{j + 1}" for j in range(p) if rank(X, R, np.eye(p)[j]) > rank(X, R)]
    assert list(found.non_estimable) == unknown

    # The irreducible form has the same solutions, and its testable part the same test.
    left, right = found.irreducible_form
    count = len(found.identifying)
    reduced = fit(X, y, (left, right))
    assert_agrees(reduced.fittedvalues, result.fittedvalues, 1e-9, np.abs(y).max())
    assert reduced.status.tolist() == result.status.tolist()
    if found.df:
        test = fit(X, y).test((left[count:], right[count:]))
        assert test.df_num == found.df
        assert_allclose(test.fvalue, result.test_constraints().fvalue, rtol=1e-8)


@every_family
@pytest.mark.filterwarnings("ignore:.*no residual degrees")
def test_analysis_of_hard_problems(family):
    for _, *problem in problems(family):
        check_analysis(*problem)


@pytest.mark.parametrize("spread", [0, 30])
def test_analysis_of_every_role_in_any_units(spread):
    for seed in range(25):
        check_analysis(*mixed(seed, spread))


def test_side_conditions_of_a_one_way_layout():
    means = np.array([Y[:2].mean(), Y[2:5].mean(), Y[5:].mean()])
    for text, centre in ("a + b + c = 0", means.mean()), ("2*a + 3*b + 5*c = 0", Y.mean()):
        found = analyze_constraints(X, text, names=NAMES)
        assert (found.unique, found.only_identifies, found.testable) == (True, True, ())
        assert_allclose(found.ginv() @ X.T @ Y, np.r_[centre, means - centre])
        assert fit(X, Y, text, names=NAMES).test_constraints().identifying_only


def test_what_a_coefficient_means_under_side_conditions():
    delta = np.array([[0.0, 1, 1, 1]])
    meaning = np.linalg.solve(X.T @ X + delta.T @ delta, X.T @ X)
    assert_allclose(fit(X, Y, (delta, 0)).projectors.constraint_free, meaning, atol=1e-14)


def test_reducible_rows_in_words():
    found = analyze_constraints(X, "a + b + c = 3, a = 2, b = c", names=NAMES)
    assert found.roles.tolist() == ["identifies", "restricts", "restricts"]
    assert found.pre_estimable.tolist() == [False, False, True]
    assert found.testable[1] == "b = c"
    assert_allclose(np.c_[found.irreducible_form][1], [0, 2 / 3, -1 / 3, -1 / 3, 1])
    test = fit(X, Y, names=NAMES).test(found.testable)
    assert_allclose(
        test.fvalue, fit(X, Y, found.constraints, names=NAMES).test_constraints().fvalue
    )


def test_what_stays_unknown_in_words():
    found = analyze_constraints(pd.DataFrame(np.c_[X, np.arange(10)], columns=[*NAMES, "t"]), "a=b")
    text = str(found)
    assert "not unique: mean, a, b and c cannot be estimated" in text
    assert "w[mean] - w[a] - w[b] - w[c] = 0" in text
    assert found.status("a - c, a - b, a").tolist() == ["estimable", "specified", "non-estimable"]
    assert "&lt;b&gt;" in analyze_constraints([[1, 1]], names=["<b>", "c"])._repr_html_()


def test_a_fit_or_cross_products_as_the_design():
    result = fit(X, Y, "a = 0, b = 0", names=NAMES)
    assert analyze_constraints(result).testable == ("-a + b = 0",)
    assert analyze_constraints(result, "c = 1").only_identifies
    sums = CrossProducts.from_moments(Y @ Y, X.T @ Y, X.T @ X, 10, NAMES)
    assert analyze_constraints(sums, "a = 0, b = 0").testable == ("-a + b = 0",)


def test_side_conditions_and_terms_of_a_formula():
    data = {"y": Y, "g": list("pppqqqrrrr"), "h": list("uvuvuvuvuv")}
    result = fit_formula("y ~ g + h", data, "h[u] = h[v]", side_conditions="weighted")
    assert sorted(analyze_constraints(result).roles) == ["identifies", "identifies", "restricts"]
    assert analyze_constraints(result, "sum(g) = 0").non_estimable == ("Intercept", "h[u]", "h[v]")
    # Group means of 4, 8 and 12 leave a sum of squares of 18, and explain 110.4.
    assert_allclose(canonical_test(result, "g").fvalue, (110.4 / 2) / (18 / 7))


def test_rows_without_variance_count_as_known():
    result = fit(X, Y, "mean + a = 3, mean = 1, a = b", names=NAMES, sigma=np.r_[0, np.ones(9)])
    found = analyze_constraints(result)
    assert found.roles.tolist() == ["redundant", "identifies", "restricts"]
    assert found.df == result.test_constraints().df_num


def test_a_close_decision_warns():
    with pytest.warns(AccuracyWarning, match="is close"):
        analyze_constraints([[1, 1], [1, 1 + 1e-12]], "x1 = 0")


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: analyze_constraints(X, "x1 = 0, x1 = 1"), InconsistentConstraintsError, "1 and 2"),
        (lambda: analyze_constraints(X, np.eye(4)), CLMError, "pair"),
        (lambda: analyze_constraints([[1, np.nan]]), CLMError, "missing"),
        (lambda: analyze_constraints("X"), CLMError, "real numbers"),
        (lambda: analyze_constraints(fit(X, Y), names=NAMES), CLMError, "has its own"),
        (lambda: analyze_constraints(X, "x2 = x3").ginv(), CLMError, "1: x2 = x3"),
        (lambda: canonical_test(X, "x1 = 0"), CLMError, "result of clmfort.fit"),
        (lambda: canonical_test(fit(X, Y), "x1 = 0"), NotEstimableError, "row 1"),
        (lambda: canonical_test(fit(X, Y, "x2 = x3"), "x2 = x3 + 1"), CLMError, "contradicts"),
        (lambda: canonical_test(fit(X, Y, cov_type="HC1"), "x2 = x3"), CLMError, "classical"),
        (
            lambda: canonical_test(fit(X, Y, prior=Prior("x1 = 0", 1)), "x2 = x3"),
            CLMError,
            "absolute prior",
        ),
        (
            lambda: canonical_test(
                fit_crossproducts(CrossProducts.from_data(X, Y)), "x2 = x3"
            ).projectors(),
            CLMError,
            "need the rows",
        ),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


@every_family
def test_canonical_f_is_that_of_two_exact_fits(family):
    for rng, X, y, R, r in problems(family):
        G = np.vstack([X[rng.choice(len(X), 2, replace=False)], R[:1]])
        result, wider = fit(X, y, (R, r)), exact.solve(X, y, R, r)
        g = np.r_[G[:2] @ wider.b + (result.estimate(G[:2]).status == "estimable"), r[0]]
        if rank(R, G) != rank(R) + 2 and result.rank:
            G, g = G[1:], g[1:]
        test, wald = canonical_test(result, (G, g)), result.test((G, g))
        assert (test.df_num, test.df_denom) == (rank(R, G) - rank(R), wider.df)
        assert_allclose([test.fvalue, test.pvalue], [wald.fvalue, wald.pvalue], rtol=1e-8)
        assert_allclose(test.ss_resid, wider.sse, rtol=1e-10)
        if test.df_num:
            narrower = exact.solve(X, y, np.r_[R, G], np.r_[r, g])
            assert_allclose(test.ss_hypothesis, narrower.sse - wider.sse, rtol=1e-9)


@pytest.mark.parametrize("spread", [0, 30])
@pytest.mark.parametrize("seed", range(4))
def test_projectors_are_the_papers(seed, spread):
    X, y, R, _ = mixed(seed, spread)
    result, D = fit(X, y, (R, 0)), X[2:4]
    test, roles = canonical_test(result, D), analyze_constraints(result).roles
    x, c0, c1 = (rational(a) for a in (X, R[roles == "identifies"], R[roles == "restricts"]))
    gram = x.transpose() * x
    h0 = pinv(stacked(gram, c0)) * rational(np.eye(9 + c0.nrows(), 9))

    def onto(columns):
        return columns * pinv(columns)

    constraints = onto(x * h0.transpose() * c1.transpose())  # (8)
    residual = eye(20) - onto(x) + constraints  # (10)
    hypothesis = onto((eye(20) - constraints) * x * h0.transpose() * rational(D.T))  # (14)
    want = [rounded(each) for each in (hypothesis, constraints, residual)]
    assert_allclose(test.projectors(), want, atol=1e-12)
    f = (y @ want[0] @ y / hypothesis.rank()) / (y @ want[2] @ y / residual.rank())
    assert_allclose([test.fvalue, result.test(D).fvalue], f, rtol=1e-10)
    assert_allclose(test.ss_constraints, y @ want[1] @ y, rtol=1e-10)


def test_canonical_test_with_weights_and_exact_rows():
    weights = np.r_[0, np.arange(1.0, 10)]
    test = canonical_test(fit(X, Y, "x2 = x3", weights=weights), "x3 = x4")
    white = (Y * np.sqrt(weights))[1:]
    assert_allclose(white @ test.projectors().hypothesis @ white, test.ss_hypothesis)
    assert json.loads(json.dumps(test.to_dict()))["df_constraints"] == 1
    result = fit(X, Y, "x2 = x3", sigma=weights)
    assert_allclose(canonical_test(result, "x3 = x4").fvalue, result.test("x3 = x4").fvalue)
