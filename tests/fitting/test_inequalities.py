"""A fit with inequalities: its values, its inference and what it shows."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.linalg import null_space
from scipy.optimize import Bounds, LinearConstraint, isotonic_regression, linprog, nnls
from scipy.sparse import csr_array

import clmfort
from clmfort import CLMError, InconsistentConstraintsError, Prior, methods
from clmfort.proc import run_job
from tests.reference import exact, exact_inequalities
from tests.reference.inequality_problems import degenerate, with_inequalities
from tests.reference.problems import FAMILIES

NAMES = list("abcd")
SHARES = "each(a..d) >= 0, sum(a..d) = 1"
JOB = "PROC CLM; PARMCARDS; MODEL y = a #\nCONSTRAINTS\na >= 0 #"
_rng = np.random.default_rng(0)
X = _rng.normal(size=(40, 4))
y = X @ [0.9, 0.6, -0.4, 0.05] + 0.5 * _rng.normal(size=40)


def shares(constraints=SHARES, **more):
    return clmfort.fit(X, y, constraints, names=NAMES, **more)


def exact_shares(X, y):
    return exact_inequalities.solve(X, y, np.ones(4), [1], np.eye(4), np.zeros(4))


def fit_matrices(X, y, R, r, A, a):
    return clmfort.fit(X, y, [(R, r), LinearConstraint(A, a)])


@pytest.mark.parametrize("family", FAMILIES)
def test_families(family):
    for seed in 7, 8:
        problem = with_inequalities(family, seed, 3)
        if (want := exact_inequalities.solve(*problem)) is None:
            with pytest.raises(InconsistentConstraintsError) as caught:
                fit_matrices(*problem)
            assert exact_inequalities.is_minimal_conflict(*problem[2:], caught.value.rows)
        else:
            got = fit_matrices(*problem)
            assert got.binding == want.binding
            assert exact.digits(got.params, want.b) >= (10 if family == "polynomial" else 14)
            assert exact.digits(got.ssr, want.sse) >= 13


@pytest.mark.filterwarnings("ignore:there are no residual")
def test_status_and_multipliers_where_rows_are_degenerate():
    held = 0
    for seed in range(45):
        X, y, R, r, A, a = problem = degenerate(seed)
        if (want := exact_inequalities.solve(*problem)) is None:
            continue
        fit = fit_matrices(*problem)
        gradient = X.T @ (X @ want.b - y) - A.T @ fit.multipliers
        assert_allclose(gradient - np.linalg.pinv(R) @ R @ gradient, 0, atol=1e-12)
        assert fit.multipliers.min() >= 0
        assert set(np.flatnonzero(fit.multipliers)) <= set(want.binding)
        for j in np.flatnonzero(fit.relaxed.status == "non-estimable"):
            fixed = np.r_[R, X], np.r_[r, X @ want.b]
            ends = [
                linprog(s * np.eye(len(want.b))[j], -A, -a, *fixed, (None, None)) for s in (1, -1)
            ]
            agreed = all(end.success for end in ends) and abs(ends[0].fun + ends[1].fun) < 1e-6
            assert fit.status[j] == ("held" if agreed else "non-estimable")
            held += agreed
    assert held > 1


def test_each_figure_comes_from_the_minimiser_or_from_the_relaxed_fit():
    fit, want, relaxed = shares(), exact_shares(X, y), shares("sum(a..d) = 1")
    assert fit.inequalities == ("a >= 0", "b >= 0", "c >= 0", "d >= 0")
    assert (fit.constraints, fit.binding) == (("sum(a..d) = 1",), want.binding)
    assert_array_equal(fit.params, want.b)
    assert_allclose([fit.ssr, fit.rsquared], [want.sse, 1 - want.sse / (y @ y)])
    assert_allclose(np.c_[fit.fittedvalues, fit.resid], np.c_[X @ want.b, y - X @ want.b])
    assert_allclose(fit.predict(X), X @ want.b)
    for name in "bse", "scale", "df_resid", "tvalues", "pvalues", "status", "rank":
        assert_array_equal(getattr(fit, name), getattr(relaxed, name))
    assert_array_equal(fit.cov_params(), relaxed.cov_params())
    assert fit.test("a = b").to_dict() == relaxed.test("a = b").to_dict()
    assert fit.relaxed.to_dict() == relaxed.to_dict()

    got, free = fit.estimate("a - c + 1"), relaxed.estimate("a - c + 1")
    assert_allclose(got.value, want.b[0] - want.b[2] + 1)
    assert_array_equal([got.se, got.tvalue, got.pvalue], [free.se, free.tvalue, free.pvalue])
    conditional = shares(["sum(a..d) = 1", *(f"{NAMES[i]} = 0" for i in want.binding)])
    assert fit.given_binding.to_dict() == conditional.to_dict()
    assert_array_equal(pickle.loads(pickle.dumps(fit)).conf_int(), fit.conf_int())


def test_a_fit_without_inequalities_is_its_own_relaxed_fit():
    fit = shares("a = b")
    assert (fit.inequalities, fit.binding, len(fit.multipliers)) == ((), (), 0)
    assert fit.relaxed is fit.given_binding is fit


def test_intervals_are_cut_to_what_is_allowed_and_hold_the_estimate():
    fit = shares()
    for alpha in 0.05, 1e-30:
        cut = np.clip(fit.relaxed.conf_int(alpha), 0, 1)
        want = np.c_[np.minimum(cut[:, 0], fit.params), np.maximum(cut[:, 1], fit.params)]
        assert_array_equal(fit.conf_int(alpha), want)
    assert fit.conf_int()[2].tolist() == [0, 0]
    assert fit.estimate("a - 2*d + 1").conf_int(1e-90).tolist() == [[-1, 2]]
    new = [[1, 1, 1, 0]]
    assert fit.get_prediction(new).conf_int()[0, 1] == 1
    observation = fit.get_prediction(new).conf_int(obs=True)
    assert_array_equal(observation, fit.relaxed.get_prediction(new).conf_int(obs=True))


def test_a_held_function_has_a_value_and_no_standard_error():
    twice = np.c_[X[:, 2], X[:, 2], X[:, 0], X[:, 0]]
    fit = clmfort.fit(twice, y, Bounds(0), names=NAMES)
    assert fit.status.tolist() == ["held", "held", "non-estimable", "non-estimable"]
    assert_allclose(fit.params, np.array([0, 0, 0.5, 0.5]) * nnls(X[:, [2, 0]], y)[0][1])
    assert np.isnan([*fit.bse[:2], *fit.conf_int()[0], *fit.cov_params()[0], fit.tvalues[0]]).all()
    got = fit.estimate("a - b + 3, a + b, c - d")
    assert got.status.tolist() == ["held", "estimable", "non-estimable"]
    assert_array_equal(got.value, [3, 0, np.nan])
    assert np.isnan([got.se, got.cov[1]]).tolist() == [[True, False, True]] * 2
    assert "A held coefficient" in fit.summary()


def test_only_what_no_inequality_can_move_is_unbiased():
    fit = clmfort.fit(np.eye(3).repeat(2, 0), [1, 2, 0, 1, 5, 7], "x1 <= x2")
    got = fit.estimate("x1, x1 + x2, x3").unbiased_if_constraints_false
    assert got.tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("constraints", "rows"),
    [
        ("a >= 0, b = 1, c >= 0, a + b <= 0.5", (0, 1, 3)),
        ("a >= 0, b = 1, c <= 9, 2*b = 1", (1, 3)),
        ("d <= 3, a <= b <= c, c + 1 <= a", (1, 2, 3)),
        ("a >= 0, a - a >= 1", (1,)),
        (Bounds([0, 2, 0, 0], 1), (2, 3)),
    ],
)
def test_a_conflict_names_a_minimal_set_in_the_order_given(constraints, rows):
    with pytest.raises(InconsistentConstraintsError, match=f"\n  {rows[-1] + 1}: ") as caught:
        shares(constraints)
    assert caught.value.rows == rows


def test_weights_and_sigma():
    roots = np.random.default_rng(1).integers(1, 5, 40) / 2
    want = exact_shares(X * roots[:, None], y * roots).b
    assert_allclose(shares(weights=roots**2).params, want, rtol=1e-13)
    assert_allclose(shares(sigma=roots**-2.0).params, want, rtol=1e-13)
    sigma = 0.5 ** np.abs(np.subtract.outer(range(40), range(40)))
    white = np.linalg.solve(np.linalg.cholesky(sigma), np.c_[X, y])
    assert_allclose(shares(sigma=sigma).params, exact_shares(white[:, :4], white[:, 4]).b)


def test_a_row_without_variance_is_an_equation():
    sigma = np.r_[0, np.ones(39)]
    want = exact_inequalities.solve(X[1:], y[1:], X[:1], y[:1], np.eye(4), np.zeros(4))
    assert_allclose(shares(Bounds(0), sigma=sigma).params, want.b)
    with pytest.raises(InconsistentConstraintsError, match="known without variance"):
        shares(Bounds(0, 1e-3), sigma=sigma)


@pytest.mark.parametrize("relative", [True, False])
def test_a_prior(relative):
    weight = 10 * (1 if relative else shares("sum(a..d) = 1").scale ** 0.5)
    want = exact_shares(np.r_[X, [[0, 0, 0, weight]]], np.r_[y, 0.5 * weight])
    fit = shares(prior=Prior("d = 0.5", [[0.01]], relative=relative))
    assert_allclose(fit.params, want.b)
    assert_allclose(fit.given_binding.params, want.b, atol=1e-15)
    assert fit.rsquared == pytest.approx(1 - np.sum((y - X @ want.b) ** 2) / (y @ y))
    if not relative:
        free = null_space(np.r_[np.ones((1, 4)), np.eye(4)[list(fit.binding)]])
        precision = X.T @ X / fit.scale + np.diag([0, 0, 0, 100])
        cov = free @ np.linalg.solve(free.T @ precision @ free, free.T)
        assert_allclose(fit.given_binding.cov_params(), cov, atol=1e-15)
    else:
        free = exact.solve(np.r_[X, [[0, 0, 0, 10]]], np.r_[y, 5], [], [])
        assert fit.test_constraints().fbar == pytest.approx((want.sse / free.sse - 1) * free.df)


@pytest.mark.parametrize("kind", ["HC3", "cluster"])
def test_robust_covariance(kind):
    cluster = np.arange(40) // 4 if kind == "cluster" else None
    fit = shares(Bounds(0), cov_type=kind, cluster=cluster)
    peer = sm.OLS(y, X).fit(cov_type=kind, cov_kwds={"groups": cluster} if kind != "HC3" else None)
    assert_allclose(fit.params, nnls(X, y)[0])
    assert_allclose(fit.bse, peer.bse)
    metric = np.linalg.inv(np.linalg.cholesky(peer.cov_params()))
    distance = nnls(metric, metric @ peer.params)[1]
    assert fit.test_constraints().fbar == pytest.approx(distance**2)


@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "HAC", "maxlags": 2},
        {"cluster": np.c_[np.arange(40) // 2, np.arange(40) % 20]},
        {"scale": 0.3},
    ],
)
def test_every_covariance_is_that_of_the_relaxed_fit_and_the_metric_of_the_test(options):
    fit, free = shares(Bounds(0), **options), shares(None, **options)
    assert_allclose(fit.params, nnls(X, y)[0])
    assert_array_equal([fit.bse, fit.pvalues], [free.bse, free.pvalues])
    metric = np.linalg.inv(np.linalg.cholesky(free.cov_params()))
    assert fit.test_constraints().fbar == pytest.approx(nnls(metric, metric @ free.params)[1] ** 2)
    half = free.test_order("c >= 0").order_against_any.pvalue
    assert half == pytest.approx(free.pvalues[2] / 2, rel=1e-12, abs=0)
    json.dumps([fit.to_dict(), fit.test_constraints().to_dict()], allow_nan=False)


def test_a_known_scale_needs_no_residual_freedom():
    fit = clmfort.fit(np.eye(2), [0, -1], "x1 >= 0, x2 >= -3", scale=4)
    assert (fit.binding, fit.warnings) == ((0,), ())
    test = clmfort.fit(np.eye(2), [-2, -4], Bounds(0), scale=4).test_constraints()
    assert test.pvalue == pytest.approx(stats.chi2.sf(5, [1, 2]) @ [0.5, 0.25])


@pytest.mark.filterwarnings("ignore:the two-way cluster variance is negative")
def test_a_negative_two_way_variance_gives_no_test():
    cluster = [[0, 0], [0, 1], [1, 0], [1, 1]]
    fit = clmfort.fit(np.ones(4), [1, -1, -1, 1], "x1 >= 1", cluster=np.array(cluster))
    assert fit.params.tolist() == [1]
    assert "No test of the constraints: the two-way" in fit.summary()


def test_frequency_weights_and_sparse_rows():
    counts = np.arange(40) % 3
    got, want = shares(freq_weights=counts), exact_shares(X.repeat(counts, 0), y.repeat(counts))
    assert_allclose([*got.params, got.ssr], [*want.b, want.sse])
    rows = np.eye(40).repeat(2, 0)
    fit = clmfort.fit(csr_array(rows), y.repeat(2) + np.tile([1, -1], 40), "increasing(x1..x40)")
    assert_allclose(fit.params, isotonic_regression(y).x)
    assert_allclose(fit.predict(csr_array(rows)), fit.params.repeat(2))


@pytest.mark.parametrize("size", [2.0**-600, 2.0**600])
def test_sizes_whose_squares_leave_the_doubles(size):
    want = shares(Bounds(0))
    for got, unit in (
        (clmfort.fit(X * size, y, Bounds(0)), 1 / size),
        (
            clmfort.fit(X, y * size, Bounds(0)),
            size,
        ),
    ):
        assert_allclose(got.conf_int() / unit, want.conf_int())
        assert_array_equal(got.params / unit, want.params)
        assert got.test_constraints().pvalue == pytest.approx(want.test_constraints().pvalue)


@pytest.mark.parametrize("seed", range(8))
def test_columns_that_are_dependent_only_to_their_own_precision(seed):
    rng = np.random.default_rng(seed)
    whole = rng.integers(-99, 99, (30, 4))
    whole, y = np.c_[whole, whole[:, :3].sum(1)], rng.normal(size=30)
    steps = [[1, -1, 0, 0, 0], [0, 1, -1, 0, 0], [1, 0, 0, 0, 1], [-1, 0, 0, 0, 0]]
    limits = LinearConstraint(rng.permutation(np.r_[np.eye(5), steps])[:4], 0)
    want = exact_inequalities.solve(whole, y, [], [], limits.A, np.zeros(4))
    for fit in (
        clmfort.fit((whole / 77).astype(np.float32), y, limits),
        clmfort.fit((whole / 77).round(7), y, limits, rank_tol=1e-5),
    ):
        assert_allclose(fit.params, 77 * want.b, atol=1e-5)
        assert_array_equal(fit.status, clmfort.fit(whole, y, limits).status)


def test_a_perfect_fit_on_the_boundary():
    whole = np.round(10 * X)
    fit = clmfort.fit(whole, whole @ [1, 0, 2, 0], Bounds(0))
    assert (fit.params.tolist(), fit.binding, fit.ssr) == ([1, 0, 2, 0], (1, 3), 0)
    assert (fit.test_constraints().pvalue, fit.multipliers.max()) == (1, 0)


def test_the_summary_draws_no_weights_for_very_many_inequalities():
    rows = np.random.default_rng(1).normal(size=(61, 4))
    summary = shares(LinearConstraint(rows, -0.1)).summary()
    assert "and 1 more" in summary
    assert "left to test_constraints()" in summary


def test_the_summary_frame_json_and_plot_show_what_binds():
    import matplotlib.pyplot as plt

    fit = shares()
    binds = [j in fit.binding for j in range(4)]
    summary = " ".join(fit.summary().split())
    assert f"3 c >= 0 binds {fit.multipliers[2]:.6g}" in summary
    assert "fit without the inequalities" in summary
    assert str(fit.test_constraints()) in summary
    assert fit.to_frame()["binds"].tolist() == binds
    values = json.loads(json.dumps(fit.to_dict()))
    assert (values["binding"], values["binds"]) == (list(fit.binding), binds)
    assert values["inequalities"] == list(fit.inequalities)
    figure = fit.plot()
    (marks,) = (line for line in figure.axes[0].lines if "binding" in line.get_label())
    assert np.round(marks.get_ydata()).tolist() == list(fit.binding)
    plt.close(figure)


@pytest.mark.parametrize("conditions", [None, "weighted"])
@pytest.mark.filterwarnings("ignore:.* of the groups")
def test_groups_agree_with_their_own_fits(conditions):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.normal(size=90), "x": rng.normal(size=90)})
    data["dose"], data["site"] = rng.choice(list("lmn"), 90), np.arange(90) // 22
    asked = {"constraints": "increasing(dose), 0 <= x <= 0.1", "side_conditions": conditions}
    fits = clmfort.fit_groups("y ~ dose + x", data, "site", **asked)
    frame = fits.to_frame()
    for site in range(4):
        alone = clmfort.fit_formula("y ~ dose + x", data[data.site == site], **asked)
        want = alone.to_frame()
        pd.testing.assert_frame_equal(frame.loc[site][want.columns], want, check_names=False)
        assert frame.loc[site, "ssr"].iloc[0] == pytest.approx(alone.ssr)
        assert fits[site].binding == alone.binding
    assert_array_equal(frame.loc[4, "status"], fits[4].status)
    assert frame["binds"].sum() > 8


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: shares().test("a <= b"),
            r"test\(\) takes only equalities, not the inequality a <=",
        ),
        (lambda: shares().estimate("a <= b"), "a function to estimate has no '<='"),
        (lambda: shares(None, prior=Prior("a >= 0", [[1]])), "a prior takes only equalities"),
        (lambda: shares().as_prior(), r"as_prior\(\) is not defined for a fit with inequalities"),
        (lambda: run_job(JOB, pd.DataFrame({"y": y, "a": y})), "PROC CLM takes only equalities"),
        (lambda: methods.decompose(shares()), "not defined for a fit with inequalities"),
        (lambda: methods.analyze_constraints(shares()), "not defined for a fit with inequalities"),
        (lambda: methods.analyze_constraints(X, "x1 >= 0"), "takes only equalities"),
        (lambda: methods.fit_equicorrelated(X, y, Bounds(0), rho=0.1), "takes only equalities"),
    ],
)
def test_what_knows_only_equations_refuses(call, message):
    with pytest.raises(CLMError, match=message):
        call()
