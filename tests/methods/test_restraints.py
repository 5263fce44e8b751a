"""Goldman and Zelen (1964), section 5.6, by the paper's own model with its explicit V."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clmfort import AccuracyWarning, CLMError, Prior, fit
from clmfort.methods import impose_restraints
from tests.methods.judges import assert_agrees, assert_mean, eye, one_way, stacked
from tests.reference.exact import pinv, rational, rounded

X = one_way([3, 3, 4])
NAMES = ["mean", "a", "b", "c"]
Y = np.array([3.0, 5, 4, 8, 9, 7, 12, 15, 11, 10])


def the_papers_estimator(X, K1, K2, L, V):
    """The matrix that takes (y, m1, m2) to the estimate, from (5.32) and (5.33)."""
    n, k1, k2 = len(X), len(K1), len(K2)
    pick = np.eye(n + k1 + k2)
    parts = rational(X) * pinv(rational(np.r_[K2, L]))
    p2, p = (parts * rational(each) for each in np.split(np.eye(k2 + len(L)), [k2], axis=1))
    weight = (eye(n) + p2 * rational(V[k1:, k1:]) * p2.transpose()).inv()
    y_bar = rational(pick[:n]) - p2 * rational(pick[n + k1 :])
    undisturbed = (p.transpose() * weight * p).inv() * p.transpose() * weight * y_bar
    return pinv(rational(np.r_[K1, K2, L])) * stacked(rational(pick[n:]), undisturbed)


@pytest.mark.parametrize("spread", [0, 25])
@pytest.mark.parametrize("seed", range(8))
def test_estimates_and_covariance_are_the_papers(seed, spread):
    rng = np.random.default_rng(seed)
    unit = 2.0 ** rng.integers(-spread, spread + 1, 7)
    X = rng.integers(-9, 10, (12, 5)) @ rng.integers(-9, 10, (5, 7)) * unit
    K1, K2, L = rng.integers(-9, 10, (2, 7)) * unit, X[:2] + X[2:4], X[5:8] - X[8:11]
    factor = rng.integers(-4, 5, (4, 4 - seed % 2))
    V, y, m = factor @ factor.T / 4, rng.normal(size=12), rng.normal(size=4)
    found = impose_restraints(fit(X, y), Prior((np.r_[K1, K2], m), V, relative=True), L)

    estimator, joint = the_papers_estimator(X, K1, K2, L, V), np.eye(16)
    joint[12:, 12:] = V
    assert_agrees(found.params, rounded(estimator * rational(np.r_[y, m]))[:, 0])
    cov = rounded(estimator * rational(joint) * estimator.transpose())
    sizes = np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))
    assert_agrees(found.normalized_cov_params, cov, 1e-9, sizes)
    assert_agrees(found.cov_params(), cov * found.scale, 1e-9, sizes * found.scale)
    held = found.estimate(np.r_[K1, K2])
    assert_allclose(held.value, m)
    assert_allclose(held.cov, V * found.scale, atol=1e-9)


@pytest.mark.parametrize("tau", [0.5, 1, 3])
def test_the_closing_example(tau):
    with pytest.warns(AccuracyWarning, match="no residual degrees"):
        result = fit(np.eye(2), [4, 7])
    found = impose_restraints(result, Prior("x1 = 5", tau**2, relative=True), "x2")
    assert_allclose(found.params, [5, 7])
    assert_allclose(found.estimate("x1 + x2").value, 12)
    assert_allclose(found.normalized_cov_params.sum(), tau**2 + 1)


def test_without_a_choice_it_is_least_squares_with_an_honest_covariance():
    weights, K, V = np.arange(1.0, 11), np.array([[0.0, 1, -1, 0]]), 0.3
    result = fit(X, Y, "x2 + x3 + x4 = 0", weights=weights)
    found = impose_restraints(result, Prior((K, -2), V))
    held, moved = (
        fit(X, Y, [result.constraints[0], f"x2 - x3 = {m}"], weights=weights) for m in (-2, -1)
    )
    slope = moved.params - held.params
    assert_allclose(found.params, held.params)
    want = held.cov_params() / held.scale * result.scale + V * np.outer(slope, slope)
    assert_allclose(found.cov_params(), want, atol=1e-13)


def test_undisturbed_functions_keep_their_best_estimate():
    prior = Prior("a - b = -2, mean + c = 11", [0, 0.5])
    options = {"names": NAMES, "sigma": np.arange(10.0)[::-1].clip(1)}
    found = impose_restraints(fit(X, Y, **options), prior, "mean + a, 2*mean + 2*a")
    best = fit(X, Y, prior=prior, **options).estimate("mean + a")
    kept = found.estimate("mean + a, a - b, a")
    assert_allclose([kept.value[:2], kept.se[:2]], [[*best.value, -2], [*best.se, 0]])
    assert kept.status.tolist() == ["estimable", "specified", "non-estimable"]
    assert np.isnan(found.params).all()
    assert "Undisturbed:\n  mean + a" in str(found)


def test_simulated_variance_and_coverage():
    rng, truth, runs = np.random.default_rng(0), np.array([5.0, 1, 2, -3]), []
    for _ in range(400):
        result = fit(X, X @ truth + 2 * rng.normal(size=10), "x2 + x3 + x4 = 0")
        prior = Prior(([1, 1, 0, 0], 6 + 2 * 1.5 * rng.normal()), 1.5**2, relative=True)
        runs.append(impose_restraints(result, prior, "x3 - x2"))
    errors = np.array([run.params for run in runs]) - truth
    assert_mean(errors, 0)
    assert_mean(errors**2, 4 * runs[0].normalized_cov_params.diagonal())
    assert_mean([np.prod(run.conf_int(0.2) - truth[:, None], 1) < 0 for run in runs], 0.8)


@pytest.mark.parametrize(
    ("restraints", "undisturbed", "message"),
    [
        ("a = b", None, "must be a clmfort.Prior"),
        (Prior([], 1), None, "no restraints"),
        (Prior("a = b", -1), None, "negative"),
        (Prior("a = b", np.nan), None, "finite"),
        (Prior("a = b", [1, 2]), None, "1 variances"),
        (Prior("a = b, a = c", [[1, 2], [2, 1]]), None, "not positive semi-definite"),
        (Prior("a = b, a = b + 1", 1), None, "independent.*\n  2: a = b \\+ 1"),
        (Prior("a = b", 1), "a - c, b - c", "cannot be left undisturbed\n  2: b - c"),
        (Prior("a = b", 1), "c", "not estimable"),
    ],
)
def test_bad_input(restraints, undisturbed, message):
    with pytest.raises(CLMError, match=message):
        impose_restraints(fit(X, Y, names=NAMES), restraints, undisturbed)


def test_fits_that_cannot_be_used():
    with pytest.raises(CLMError, match="classical covariance"):
        impose_restraints(fit(X, Y, cov_type="HC0"), Prior("x2 = x3", 1))
    with pytest.raises(CLMError, match="relative=True"):
        impose_restraints(fit([1, 1], [2, 2]), Prior("x1 = 3", 1))
