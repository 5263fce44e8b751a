"""The parts of a function and its bias (Gerig and Gallant 1972, section 4)."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from clmfort import CLMError, ParseError, Prior, fit
from clmfort.methods import bias_terms, decompose
from tests.methods.judges import (
    assert_agrees,
    assert_mean,
    every_family,
    eye,
    natural_sizes,
    one_way,
    problems,
)
from tests.reference import exact
from tests.reference.exact import pinv, rational, rounded

X = one_way([2, 3, 2, 3])
NAMES = ["mean", "a", "b", "c", "d"]
Y = np.array([3.0, 5, 4, 8, 9, 7, 12, 15, 11, 10])


@every_family
def test_parts_are_those_of_the_exact_projectors(family):
    for rng, X, y, R, r in problems(family):
        G = np.vstack([rng.integers(-3, 4, (3, X.shape[1])), X[:2], R[:1]])
        want, parts = exact.solve(X, y, R, r), decompose(fit(X, y, (R, r)), G)
        size = np.abs(G).max(1, keepdims=True)
        assert_agrees(parts.specified, G @ want.p1, 1e-12, size)
        assert_agrees(parts.estimated, G @ want.p2, 1e-12, size)
        assert_agrees(parts.non_estimable, G @ want.p3, 1e-12, size)
        known = rational(G) * pinv(rational(R)) * rational(r)
        terms = np.abs(G) @ np.abs(want.b)
        assert_agrees(parts.specified_value, rounded(known)[:, 0], 1e-12, 1e-6 * terms)
        assert_agrees(parts.specified_value + parts.estimated_value, G @ want.b, 1e-11, terms)
        assert not parts.non_estimable[3:].any()
        assert not parts.estimated[5].any()
        assert parts.estimated_value[5] == 0


@every_family
def test_bias_terms_are_the_papers_formulas(family):
    for rng, X, y, R, r in problems(family):
        p = X.shape[1]
        truth = rng.integers(-9, 10, p) * 2.0 ** np.round(np.log2(natural_sizes(X)))
        x, rr = rational(X), rational(R)
        p1, offset = pinv(rr) * rr, rational(truth) - pinv(rr) * rational(r)
        w_plus = pinv(x * (eye(p) - p1))
        first = rounded(-(eye(p) - w_plus * x) * p1 * offset)[:, 0]
        second = rounded(-(eye(p) - p1 - w_plus * x * (eye(p) - p1)) * offset)[:, 0]
        found = bias_terms(fit(X, y, (R, r)), truth)
        assert_agrees(found.false_constraints, first, 1e-10, 1e-3 * natural_sizes(X))
        assert_agrees(found.deficient_rank, second, 1e-10, 1e-3 * natural_sizes(X))


def test_bias_is_what_a_simulation_finds():
    rng, truth = np.random.default_rng(0), np.array([5.0, 1, 2, 4, -1])
    G = np.vstack([np.eye(5), [0, 0, 0, 1, -1], [0, 1, -1, 0, 0]])
    fits = [fit(X, X @ truth + rng.normal(size=10), "x2 = x3") for _ in range(400)]
    found = bias_terms(fits[0], truth, G)
    assert_mean([G @ (each.params - truth) for each in fits], found.total)
    assert (found.total != 0).tolist() == [True] * 5 + [False, True]
    unbiased = decompose(fits[0], G).unbiased_if_constraints_false
    assert unbiased.tolist() == [False] * 5 + [True, False]


def test_bias_with_exact_rows_and_a_prior():
    truth, variances = np.array([5.0, 1, 2, 4, -1]), np.r_[0, np.arange(1.0, 10)]
    options = {"sigma": variances, "prior": Prior("x4 - x5 = 5", 0.5, relative=True)}
    # The estimator is linear, so its mean is its value at the mean of y.
    mean = fit(X, X @ truth, "x2 = x4", **options).params
    assert_allclose(bias_terms(fit(X, Y, "x2 = x4", **options), truth).total, mean - truth)


def test_true_params_by_name():
    result, truth = fit(X, Y, "a = b", names=NAMES), {"d": 1, "c": 2, "b": 3, "a": 7, "mean": 0}
    for given in truth, pd.Series(truth), pd.Series([0, 7, 3, 2, 1]):
        assert_allclose(bias_terms(result, given, "a - b, mean + a").total, [-4, -2.4])


def test_a_constant_counts_as_specified():
    parts = decompose(fit(np.eye(2).repeat(2, 0), [1, 3, 4, 8], "x1 + x2 = 7"), "2*x1 + 10")
    assert_allclose([parts.specified_value, parts.estimated_value], [[17], [-4]])


def test_printing():
    result = fit(X, Y, "a = b", names=NAMES)
    parts = decompose(result, "c - d, a - b, a, mean + a")
    text = str(parts)
    assert "c - d: estimable, unbiased even if the constraints are false" in text
    assert "mean + a: estimable, unbiased only if the constraints hold" in text
    assert "a: non-estimable, biased even" in text
    assert "from the constraints  0.5*a - 0.5*b" in text
    assert "<table" in parts._repr_html_()
    assert str(bias_terms(result, [0, 7, 3, 2, 1], "a - b")).split()[-3:] == ["-4", "0", "-4"]
    with pytest.raises(dataclasses.FrozenInstanceError):
        parts.names = ()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda f: decompose(X, "a"), CLMError, "result of clmfort.fit"),
        (lambda f: decompose(f, "e"), ParseError, "e"),
        (lambda f: decompose(f, [1, 2]), CLMError, "5 columns"),
        (lambda f: bias_terms(f, [1, 2]), CLMError, "true_params must have 5 elements"),
        (lambda f: bias_terms(f, [1, 2, 3, 4, np.nan]), CLMError, "finite"),
        (lambda f: bias_terms(f, [0, 1e308, -1e308, 0, 0]), CLMError, "overflow"),
        (lambda f: bias_terms(f, {"a": 1}), CLMError, "differ in their names: 'b'"),
        (lambda f: bias_terms(f, "a = 1"), CLMError, "real numbers"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call(fit(X, Y, "a = b", names=NAMES))
