"""A known error covariance and prior information, against exact generalised least squares."""

import pickle
import tracemalloc

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import clmfort
from clmfort import AccuracyWarning, CLMError, InconsistentConstraintsError, Prior
from tests.reference import exact
from tests.reference.problems import FAMILIES

rng = np.random.default_rng(0)
X = np.c_[np.ones(30), rng.normal(size=(30, 3))]
Y = X @ [1, 2, 3, 4] + rng.normal(size=30)
AR = 0.8 ** np.abs(np.subtract.outer(range(30), range(30)))


def gls(X, y, sigma, R=(), r=()):
    """Rao's (1971) unified theory, exactly: b, se and df for any semi-definite covariance."""
    p = X.shape[1]
    R, r = (np.asarray(R, float), np.asarray(r, float)) if len(r) else (np.zeros((1, p)), [0.0])
    x, y, sigma, R, r = map(exact.rational, (X, y, sigma, R, r))
    start = exact.pinv(R) * r
    w, y = x * (exact.rational(np.eye(p)) - exact.pinv(R) * R), y - x * start
    total = sigma + w * w.transpose()
    weight = exact.pinv(total)
    gain = exact.pinv(w.transpose() * weight * w) * w.transpose() * weight
    e, df = y - w * gain * y, total.rank() - w.rank()
    cov = exact.rounded(gain * sigma * gain.transpose() * (e.transpose() * weight * e)[0, 0]) / df
    return exact.rounded(start + gain * y)[:, 0], np.sqrt(np.diag(cov)), df


def assert_gls(fit, want, rtol=1e-9):
    assert fit.df_resid == want[2]
    assert_allclose(fit.params, want[0], rtol=rtol, atol=1e-12 * np.abs(want[0]).max())
    assert_allclose(fit.bse, want[1], rtol=rtol)


def test_a_positive_definite_matrix_against_statsmodels():
    got, want = clmfort.fit(X, Y, sigma=AR), sm.GLS(Y, X, AR).fit()
    for name in "params", "bse", "resid", "rsquared", "ssr", "pvalues":
        assert_allclose(getattr(got, name), getattr(want, name))
    assert_allclose(got.get_prediction(X[:2]).se, want.get_prediction(X[:2]).se_mean)
    test = clmfort.fit(X, Y, "x2 + x3 = 5", sigma=AR).test_constraints()
    assert test.fvalue == pytest.approx(want.f_test("x1 + x2 = 5").fvalue)


@pytest.mark.parametrize("family", ["plain", "deficient", "wide", "data_adds_nothing"])
@pytest.mark.parametrize("lacking", [0, 1, 3])
def test_singular_covariance_at_any_rank(family, lacking):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        design, _, R, _ = FAMILIES[family](rng)
        design = np.round(design[:16] * 8)
        root = rng.integers(-3, 4, (len(design), len(design) - lacking)).astype(float)
        b = rng.integers(-4, 5, design.shape[1])
        y, sigma = design @ b + root @ rng.integers(-3, 4, root.shape[1]), root @ root.T
        fit = clmfort.fit(design, y, (R, R @ b), sigma=sigma)
        assert_gls(fit, gls(design, y, sigma, R, R @ b))


def test_rounding_error_does_not_become_a_constraint():
    centring = np.eye(30) - 1 / 30
    fit = clmfort.fit(centring @ X[:, 1:], centring @ Y, sigma=centring)
    want = exact.solve(X, Y, [], [])
    assert fit.exact_constraints == ()
    assert_gls(fit, (want.b[1:], want.se[1:], 26))


def test_an_implied_constraint_is_named_and_not_counted_twice():
    # Errors that sum to zero, and centred regressors: the intercept is the mean of y.
    design, sigma = np.c_[X[:, 0], X[:, 1:] - X[:, 1:].mean(0)], np.eye(30) - 1 / 30
    y = Y - Y.mean() + 2.5
    alone, twice = (
        clmfort.fit(design, y, sigma=sigma),
        clmfort.fit(design, y, "x1 = 2.5", sigma=sigma),
    )
    for fit in alone, twice:
        assert fit.exact_constraints == ("x1 = 2.5",)
        assert (fit.status[0], fit.df_resid) == ("specified", 26)
        assert_allclose(fit.params, exact.solve(design, y, [], []).b)
    assert twice.test_constraints().df_num == 0
    with pytest.raises(InconsistentConstraintsError, match="within the constraints"):
        clmfort.fit(design, y, "x1 = 3", sigma=sigma)


def test_an_implied_constraint_leaves_estimable_what_was_so():
    rng = np.random.default_rng(122)
    base = rng.integers(-3, 4, (500, 5)) + 1e3 * rng.integers(0, 3, 5)
    mix = rng.integers(-3, 4, (5, 8)) * (rng.random((5, 8)) < 0.6)
    y, R = rng.normal(size=500), np.array([mix[0] + mix[1], rng.integers(-1, 2, 8)])
    fit = clmfort.fit(base @ mix, y, (R, 0), sigma=np.eye(500) - 1 / 500)
    want = exact.solve(base @ mix, y, R, np.zeros(2)).p3.any(1)
    assert (fit.status == "non-estimable").tolist() == want.tolist()


def test_data_that_contradict_the_covariance():
    with pytest.raises(InconsistentConstraintsError, match="the data contradict sigma"):
        clmfort.fit(X[:, 1:] - X[:, 1:].mean(0), Y, sigma=np.eye(30) - 1 / 30)
    with pytest.raises(InconsistentConstraintsError, match=r"row 1: x1 = 1\n  row 3: x1 = 2"):
        clmfort.fit([1, 1, 1], [1, 5, 2], sigma=[0, 1, 0])
    with pytest.raises(
        InconsistentConstraintsError, match=r"constraint 1: x1 = 2\n  exact: x1 = 1"
    ):
        clmfort.fit([1, 1, 1], [1, 5, 2], "x1 = 2", sigma=[0, 1, 1])


def test_only_the_users_constraints_are_tested():
    sigma = np.r_[0, np.ones(29)]
    under, free = (
        exact.solve(X[1:], Y[1:], np.r_[X[:1], np.eye(4)[1:k]], np.r_[Y[0], np.zeros(k - 1)])
        for k in (2, 1)
    )
    test = clmfort.fit(X, Y, "x2 = 0", sigma=sigma).test_constraints()
    assert (test.df_num, len(test.multipliers)) == (1, 1)
    assert test.fvalue == pytest.approx((under.sse - free.sse) / (free.sse / 26))


@pytest.mark.parametrize("correlation", [np.eye(12), AR[:12, :12]])
@pytest.mark.parametrize("powers", [[-30, 0, 0, 0] * 3, [0, 0, -33] + [0] * 9, [-200, 200] * 6])
def test_variances_of_very_different_sizes(correlation, powers):
    deviations = 2.0 ** np.array(powers)
    sigma = correlation * np.outer(deviations, deviations)
    fit = clmfort.fit(X[:12], Y[:12], sigma=sigma)
    assert fit.exact_constraints == ()
    assert_gls(fit, gls(X[:12], Y[:12], sigma))


def test_variances_too_far_apart_are_never_silent():
    sigma = np.r_[1e-40, np.ones(11)]
    with pytest.warns(AccuracyWarning, match="fitted exactly"):
        fit = clmfort.fit(X[:12], Y[:12], sigma=sigma)
    assert_gls(fit, gls(X[:12], Y[:12], np.diag(sigma)))
    with pytest.raises(CLMError, match="span from 1e"):
        clmfort.fit(X[[0, *range(12)]], Y[:13], sigma=np.r_[1e-40, sigma])


def test_an_ill_conditioned_covariance_makes_no_rank():
    at = np.linspace(0, 1, 200)
    sigma = np.exp(-(np.subtract.outer(at, at) ** 2)) + 1e-8 * np.eye(200)
    x, z = np.round(at * 2**20), np.round(at**2 * 2**20)
    assert clmfort.fit(np.c_[np.ones(200), x, z, x + 3 * z], np.sin(at), sigma=sigma).rank == 3


def test_a_missing_row_leaves_the_matrix():
    y, keep = np.where(np.arange(30) == 4, np.nan, Y), np.arange(30) != 4
    fit = clmfort.fit(X, y, sigma=AR, missing="drop")
    assert_allclose(fit.bse, sm.GLS(Y[keep], X[keep], AR[keep][:, keep]).fit().bse)
    assert (fit.nobs_dropped, np.flatnonzero(np.isnan(fit.resid)).tolist()) == (1, [4])


def test_a_vector_never_becomes_a_matrix():
    tracemalloc.start()
    fit = clmfort.fit(np.ones(100_000), np.arange(100_000.0), sigma=np.arange(100_000.0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (peak < 2e7, fit.exact_constraints) == (True, ("x1 = 0",))


def with_entry(i, j, value, both=True):
    matrix = AR.copy()
    matrix[i, j] = value
    matrix[j, i] = value if both else matrix[j, i]
    return matrix


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": with_entry(2, 5, 0.3, both=False)}, r"not symmetric: element \(3, 6\)"),
        ({"sigma": with_entry(2, 5, -0.9)}, "not positive semi-definite"),
        ({"sigma": with_entry(2, 5, 1e300)}, "not positive semi-definite"),
        ({"sigma": with_entry(2, 2, 0)}, "row 3 has no variance, yet"),
        ({"sigma": with_entry(2, 2, -1)}, "cannot be negative"),
        ({"sigma": with_entry(2, 5, np.nan)}, "must be finite"),
        ({"sigma": np.ones(29)}, "30 variances or a 30 x 30 matrix"),
        ({"sigma": np.full(30, np.inf)}, "sigma is infinite"),
        ({"sigma": AR, "weights": np.ones(30)}, "not both"),
        ({"sigma": AR, "cov_type": "HC1"}, "use the classical"),
        ({"prior": ("x1 = 0", 1)}, "must be a clmfort.Prior"),
        ({"prior": Prior("x1 = 0, x2 = 0", [[1, 2], [2, 1]])}, "prior's cov is not positive"),
        ({"prior": Prior("x1 = 0, x2 = 0", [1, 2, 3])}, "2 variances"),
        ({"prior": Prior("x1 = 0, x1 = 1", 0)}, "prior equation 2: x1 = 1"),
    ],
)
def test_bad_covariances(options, message):
    with pytest.raises(CLMError, match=message):
        clmfort.fit(X, Y, **options)


@pytest.mark.parametrize("cov", [[[2, 1], [1, 3]], [[4, 2], [2, 1]], [[0, 0], [0, 1]]])
def test_a_relative_prior_is_more_observations(cov):
    K, k, R = np.array([[0.0, 1, 1, 0], [0, 0, 0, 1]]), [5, 4], [[1, 1, 0, 0]]
    sigma = np.eye(14)
    sigma[12:, 12:] = cov
    fit = clmfort.fit(X[:12], Y[:12], (R, 3), prior=Prior((K, k), cov, relative=True))
    assert_gls(fit, gls(np.r_[X[:12], K], np.r_[Y[:12], k], sigma, R, [3]))
    assert (fit.nobs, len(fit.resid)) == (12, 12)
    assert fit.rsquared == pytest.approx(1 - np.sum(fit.resid**2) / np.var(Y[:12]) / 12)


def test_an_earlier_fit_as_the_prior_of_the_next():
    earlier = clmfort.fit(X[:18], Y[:18], names=["w", "x", "y", "z"])
    fit = clmfort.fit(X[18:, ::-1], Y[18:], names=["z", "y", "x", "w"], prior=earlier.as_prior())
    assert_allclose(fit.params[::-1], exact.solve(X, Y, [], []).b)
    assert fit.df_resid == 12


@pytest.mark.parametrize("relative", [True, False])
def test_false_constraints_do_not_pass_into_the_prior(relative):
    b = np.array([1.0, 2, 3, 4])
    # These errors are orthogonal to X, so whatever is unbiased is exactly right.
    y = np.concatenate(
        [
            x @ b + e - x @ np.linalg.lstsq(x, e)[0]
            for x, e in zip(np.split(X, 2), np.split(Y, 2), strict=True)
        ]
    )
    earlier = clmfort.fit(X[:15], y[:15], "x2 = x3 = 50")
    fit = clmfort.fit(X[15:], y[15:], prior=earlier.as_prior(relative=relative))
    assert_allclose(fit.params, b)
    assert (fit.bse < clmfort.fit(X[15:], y[15:]).bse).all()


@pytest.mark.parametrize("variance", [1e-28, 1e-40, 1e-300])
@pytest.mark.parametrize("relative", [True, False])
def test_a_prior_that_would_hide_the_data(variance, relative):
    with pytest.raises(CLMError, match="variance of 0"):
        clmfort.fit(X, Y, prior=Prior("x2 + x3 = 5", variance, relative=relative))


def test_a_prior_that_the_data_would_hide():
    with pytest.raises(CLMError, match="leave out what is unknown"):
        clmfort.fit(np.c_[X, X[:, 0]], Y, prior=Prior("x5 = 5", 1e40))


def test_an_absolute_prior_does_not_blunt_the_test_of_false_constraints():
    variance = sm.OLS(Y, X).fit().scale
    rows, weights = np.r_[X, [[0, 0, 0, 1]]], np.r_[np.full(30, 1 / variance), 1 / 0.04]
    mixed = sm.WLS(np.r_[Y, 4.2], rows, weights).fit()
    cov = np.array([0.04])
    result = clmfort.fit(X, Y, "x2 = 100", prior=Prior("x4 = 4.2", cov))
    cov[:] = 7
    test = pickle.loads(pickle.dumps(result)).test_constraints()
    assert (test.df_num, test.df_denom) == (1, 26)
    assert_allclose(test.fvalue, (mixed.params[1] - 100) ** 2 / mixed.normalized_cov_params[1, 1])
    assert_allclose((test.multipliers / test.multiplier_se) ** 2, test.fvalue)


def test_constraints_that_alone_give_the_variance_to_weigh_a_prior():
    result = clmfort.fit(X[:4], Y[:4], "x2 = 2", prior=Prior("x4 = 4", 1))
    assert "No test of the constraints: without the constraints" in result.summary()
    assert result.estimate("x2").unbiased_if_constraints_false.tolist() == [False]


@pytest.mark.parametrize(
    "options",
    [{"weights": np.r_[1e40, np.ones(29)]}, {"prior": Prior("x1 + x2 = 3", 1e-40, relative=True)}],
)
def test_rank_that_is_hidden_only_without_the_constraints(options):
    result = clmfort.fit(X[:, :2], Y, "x1 = x2", **options)
    with pytest.raises(clmfort.NotEstimableError, match="without the constraints"):
        result.test_constraints()


def test_r_squared_under_an_absolute_prior_without_variance():
    misfit = sm.OLS(Y - 30 * X[:, 3], X[:, :3]).fit().ssr
    result = clmfort.fit(X, Y, prior=Prior("x4 = 30", 0))
    assert_allclose(result.rsquared, 1 - misfit / np.sum((Y - Y.mean()) ** 2))


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_an_absolute_prior_in_any_units(unit):
    weights = np.r_[np.full(30, 1 / sm.OLS(Y, X).fit().scale), 100]
    mixed = sm.WLS(np.r_[Y, 5], np.r_[X, [[0, 0, 0, 1]]], weights).fit()
    result = clmfort.fit(X * unit, Y * unit, prior=Prior("x4 = 5", 0.01))
    assert_allclose(result.params, mixed.params)


def test_a_weight_or_a_prior_that_would_hide_the_misfit():
    with pytest.warns(AccuracyWarning, match="fitted exactly"):
        result = clmfort.fit(X[:, 1], Y, weights=np.r_[1e80, np.ones(29)])
    assert_allclose(result.ssr, np.sum((Y - X[:, 1] * Y[0] / X[0, 1]) ** 2))
    with pytest.raises(CLMError, match="variance of 0"):
        clmfort.fit(X, Y, prior=Prior("x1 = 1.1", 1e-80))


@pytest.mark.parametrize("relative", [True, False])
def test_exact_observations_pass_into_the_prior(relative):
    variances = np.r_[0, np.ones(29)]
    prior = clmfort.fit(X[:20], Y[:20], sigma=variances[:20]).as_prior(relative=relative)
    result = clmfort.fit(X[20:], Y[20:], prior=prior)
    assert result.estimate(X[0]).status.tolist() == ["specified"]
    assert_allclose(result.predict(X[0]), Y[0])
    if relative:
        assert_allclose(result.params, gls(X, Y, np.diag(variances))[0])


def test_too_few_clusters_do_not_make_an_exact_prior():
    with pytest.raises(CLMError, match="cluster covariance of this fit is singular"):
        clmfort.fit(X, Y, cluster=np.arange(30) % 3).as_prior(relative=False)


@pytest.mark.parametrize("constraints", [None, "x1 = x2"])
def test_saved_sums_remember_weights_that_could_hide_rank(tmp_path, constraints):
    heavy = clmfort.CrossProducts.from_data(X[:1, :2], Y[:1], [1e40])
    (heavy + clmfort.CrossProducts.from_data(X[1:, :2], Y[1:])).save(tmp_path / "sums")
    sums = clmfort.CrossProducts.load(tmp_path / "sums")
    with pytest.warns(AccuracyWarning) as caught:
        clmfort.fit_crossproducts(sums, constraints).test_constraints()
    assert any("span from 1e+00 to 1e+40" in str(each.message) for each in caught)
    with pytest.warns(AccuracyWarning, match="may only be lost"):
        clmfort.methods.analyze_constraints(sums, constraints)


@pytest.mark.parametrize("repeated", [None, 1, 29])
def test_a_sigma_too_large_for_one_call_of_lapack(monkeypatch, repeated):
    monkeypatch.setattr("clmfort.model.whitening.SAFE_BLAS_ORDER", 8)
    monkeypatch.setattr("clmfort._arrays.SAFE_BLAS_ORDER", 8)
    sigma = 0.99 ** np.abs(np.subtract.outer(range(30), range(30)))
    distinct = np.arange(30) != repeated
    rows = np.where(distinct, np.arange(30), 0)
    result = clmfort.fit(X[rows], Y[rows], sigma=sigma[np.ix_(rows, rows)])
    want = sm.GLS(Y[distinct], X[distinct], sigma[np.ix_(distinct, distinct)]).fit()
    assert_allclose(result.params, want.params)
    assert_allclose(result.estimate(X).cov, X @ want.cov_params() @ X.T)
