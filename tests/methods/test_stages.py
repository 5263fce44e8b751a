"""Goldman and Zelen (1964), section 5.5, by its formulas in exact arithmetic."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clmfort import CLMError, NotEstimableError, Prior, fit, fit_formula
from clmfort.methods import bias_terms, two_stage
from tests.methods.judges import (
    assert_agrees,
    assert_mean,
    every_family,
    eye,
    natural_sizes,
    one_way,
    problems,
)
from tests.reference.exact import pinv, rational, rounded

X = np.c_[one_way([3, 3, 4]), [1, 2, 2, 4, 5, 3, 6, 8, 7, 9]]
NAMES = ["mean", "a", "b", "c", "age"]
Y = np.array([3.0, 5, 4, 8, 9, 7, 12, 15, 11, 10])


def check(X, y, count):
    """Return whether condition (5.30) holds."""
    x1, x2, yy = rational(X[:, :count]), rational(X[:, count:]), rational(y)
    v = eye(len(y)) - x1 * pinv(x1)
    reduced = x2.transpose() * v * x2
    whole = fit(X, y)
    if reduced * pinv(reduced) * x2.transpose() != x2.transpose():
        with pytest.raises(NotEstimableError, match=r"condition \(5.30\)"):
            two_stage(whole, whole.names[:count])
        return False
    first, second = pinv(x1) * yy, pinv(reduced) * x2.transpose() * v * yy  # (5.26), (5.28)
    alias, sizes = pinv(x1) * x2, natural_sizes(X)
    found, floor = two_stage(whole, whole.names[:count]), 1e-4 * sizes
    assert_agrees(found.first_stage.params[:count], rounded(first)[:, 0], 1e-10, floor[:count])
    assert_agrees(found.alias, rounded(alias), 1e-10, floor[:count, None] / sizes[count:])
    assert_agrees(found.bias.value, rounded(alias * second)[:, 0], 1e-9, floor[:count])
    corrected = np.r_[rounded(first - alias * second), rounded(second)][:, 0]  # (5.31)
    assert_agrees(found.corrected.params, corrected, 1e-10, floor)
    return True


@every_family
@pytest.mark.filterwarnings("ignore:there are no residual degrees")
def test_hard_problems(family):
    for _, X, y, _, _ in problems(family, 1):
        for count in 1, X.shape[1] // 2, X.shape[1] - 1:
            check(X, y, count)


@pytest.mark.parametrize("seed", range(5))
def test_each_stage_short_of_rank_in_any_units(seed):
    rng = np.random.default_rng(seed)
    blocks = [rng.integers(-4, 5, (15, 2)) @ [[1, 2, 3], [1, -1, 2]] for _ in range(2)]
    X, y = np.hstack(blocks) * 2.0 ** rng.integers(-30, 31, 6), rng.normal(size=15)
    assert check(X, y, 3)
    assert not check(X, y, 2)


def test_orthogonal_stages_have_no_bias():
    X = np.c_[np.full(6, 0.3), [1, -1] * 3, [3, -3] * 3]
    found = two_stage(fit(X, Y[:6]), "x1")
    assert not found.alias.any()
    assert found.bias.value == 0


def test_simulated_bias_and_its_correction():
    rng, truth = np.random.default_rng(0), np.array([5.0, 1, 2, -3, 0.8])
    fits = [fit(X, X @ truth + rng.normal(size=10), "x2 + x3 + x4 = 0") for _ in range(300)]
    runs = [two_stage(each, each.names[:4]) for each in fits]
    bias = runs[0].alias @ truth[4:]
    assert_allclose(bias_terms(runs[0].first_stage, truth).total[:4], bias)
    assert_mean([run.first_stage.params[:4] for run in runs], truth[:4] + bias)
    assert_mean([run.first_stage.params[:4] - run.bias.value for run in runs], truth[:4])
    assert_mean([(run.bias.value - bias) ** 2 - run.bias.se**2 for run in runs], 0)


def test_weights_and_constraints_of_each_stage():
    weights = np.arange(1.0, 11)
    found = two_stage(fit(X, Y, "a = 1, age = 2", names=NAMES, weights=weights), NAMES[3::-1])
    alone = fit(X[:, :4], Y, "x2 = 1", weights=weights)
    assert_allclose(found.first_stage.resid, alone.resid)
    assert_allclose(found.first_stage.bse[:4], alone.bse)
    assert_allclose(alone.params - found.bias.value, found.corrected.params[:4])
    assert (found.first, found.second) == (("mean", "a", "b", "c"), ("age",))


def test_terms_of_a_formula():
    data = {"y": Y, "g": list("pppqqqrrrr"), "age": X[:, 4]}
    found = two_stage(fit_formula("y ~ g + age", data, side_conditions="sum"), ["Intercept", "g"])
    means = np.array([4, 8, 12])
    assert_allclose(found.first_stage.params, [8, *(means - 8), 0], atol=1e-14)


def test_printing():
    text = str(two_stage(fit(X, Y, names=NAMES), "age"))
    assert text.splitlines()[2].split()[:3] == ["alone", "bias", "corrected"]
    assert "shortest solution: mean, a, b and c" in text


@pytest.mark.parametrize(
    ("options", "first", "message"),
    [
        ({}, "aeg", "did you mean 'age'"),
        ({}, [0], "must name columns"),
        ({}, None, "must name columns"),
        ({}, [], "has none"),
        ({}, NAMES, "has all"),
        ({}, "mean", "1 direction in common.*a, b and c"),
        ({"constraints": "a = age"}, "age", "involve both\n  1: a = age"),
        ({"sigma": np.arange(10)}, "age", "hold exactly"),
    ],
)
def test_bad_input(options, first, message):
    with pytest.raises(CLMError, match=message):
        two_stage(fit(X, Y, names=NAMES, **options), first)


def test_a_first_stage_with_a_prior_tests_its_constraints_by_the_free_variance():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(20, 3)), rng.normal(size=20)
    whole = fit(X, y, "x2 = x3", prior=Prior("x2 = 1", 0.01))
    stage = two_stage(whole, "x1").first_stage
    test = stage.test_constraints()
    misses = np.r_[y - X @ stage.params, (1 - stage.params[1]) * np.sqrt(whole.scale / 0.01)]
    assert (stage.ssr, stage.scale) == pytest.approx((misses @ misses, whole.scale))

    scale = np.linalg.lstsq(X, y, rcond=None)[1][0] / 17
    cov = np.linalg.inv(X.T @ X / scale + np.diag([0, 100, 0]))
    rest = (cov @ (X.T @ y / scale + [0, 100, 0]))[1:]
    assert (test.df_num, test.df_denom) == (2, 17)
    assert test.fvalue == pytest.approx(rest @ np.linalg.solve(cov[1:, 1:], rest) / 2)
