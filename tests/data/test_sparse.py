"""A sparse X, and a formula's factors, give what dense columns give, and are never made dense."""

import tracemalloc
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from clmfort import CLMError, CrossProducts, Prior, _kernels, fit, fit_formula, fit_groups, methods
from clmfort.data import sparse
from clmfort.data.sparse import Compressed, stays_sparse
from clmfort.formula.column_layout import Layout
from clmfort.solve import pieces
from tests.reference import exact


def network(n=150, p=30, seed=0):
    """Differences of height between points, which leave the datum free."""
    rng = np.random.default_rng(seed)
    start = np.resize(np.arange(p), n)
    end = (start + rng.integers(1, 4, n)) % p
    entries = np.tile([1.0, -1], n), (np.arange(n).repeat(2), np.c_[start, end].ravel())
    X = sp.csr_array(entries, (n, p))
    assert stays_sparse(X) or p < 30
    return X, X @ rng.normal(size=p) + rng.normal(size=n) / 100, rng


def assert_same(got, want):
    assert_array_equal(got.status, want.status)
    for name in "params", "bse", "resid", "fittedvalues", "ssr", "rsquared", "df_resid", "nobs":
        assert_allclose(getattr(got, name), getattr(want, name), 1e-10, 1e-13, err_msg=name)


@pytest.mark.parametrize("power", [0, -400, 400])
def test_the_digits_are_those_of_exact_arithmetic(power, monkeypatch):
    X, y, rng = network(40, 6)
    X.data *= rng.lognormal(size=X.nnz)
    X = sp.hstack([X, 1e8 + rng.normal(size=(40, 1)), np.ones((40, 1)), np.zeros((40, 1))], "csr")
    R, r = sp.eye_array(1, 9) - sp.eye_array(1, 9, k=8), np.ones(1)
    monkeypatch.setattr(sparse, "SPARSE_COST", 0)
    got = fit(X * 2.0**power, y * 2.0**power, (R, r), weights=np.full(40, 3.0))
    want = exact.solve(X.toarray(), y, R.toarray(), r)
    assert min(exact.digits(got.params, want.b), exact.digits(got.bse, want.se)) > 13


def test_the_error_of_a_sum_does_not_grow_with_its_terms():
    count, value, weight = 500_000, 0.1, 0.7
    rows = Compressed.of_slots(np.zeros((count, 1), int), np.full((count, 1), value), 1)
    weights = np.full(count, weight)
    total = _kernels.sparse_sums(rows, None, weights, None)[:, 0, 0]
    want = count * Fraction(weight) * Fraction(value) ** 2
    assert abs(sum(map(Fraction, total)) / want - 1) < 2**-102
    means, _, (high, low) = _kernels.level_means(rows, None, weights, np.zeros(count, int), 1)
    assert abs((Fraction(means[2][0]) + Fraction(means[3][0])) / Fraction(value) - 1) < 2**-102
    assert Fraction(high[0]) + Fraction(low[0]) == count * Fraction(weight)


def _options(rng, n=150):
    weights, lags = rng.integers(0, 5, n) / 2, np.abs(np.subtract.outer(*[np.arange(n)] * 2))
    counts = rng.integers(1, 4, n)
    return {
        "plain": {},
        "weights": {"weights": weights},
        **{f"HC{k}": {"weights": weights + 1, "cov_type": f"HC{k}"} for k in range(4)},
        "clusters": {"weights": weights, "cluster": rng.integers(0, 40, n)},
        "two ways": {
            "cluster": np.c_[np.arange(n) // 2, np.arange(n) // 5],
            "freq_weights": counts,
        },
        "counts": {"weights": weights + 1, "freq_weights": counts, "cov_type": "HC3"},
        "HAC": {"cov_type": "HAC", "maxlags": 4},
        "variances": {"sigma": np.r_[0, 0, weights[2:] + 1]},
        "correlated": {"sigma": 0.5**lags},
        "prior": {"prior": Prior("x2 = 1", 0.1)},
    }


@pytest.mark.parametrize(("constraints", "many"), [(None, 1000), ("x1 = 0, x5 = x9", 1)])
@pytest.mark.parametrize("name", _options(np.random.default_rng(0)))
def test_every_option_agrees_with_the_dense_fit(name, constraints, many, monkeypatch):
    monkeypatch.setattr(pieces, "_MANY_ROWS", many)
    X, y, rng = network()
    options = _options(rng)[name]
    got, want = (fit(each, y, constraints, **options) for each in (X, X.toarray()))
    assert_same(got, want)
    assert_allclose(got.cov_params(), want.cov_params(), 1e-9, 1e-16)
    assert_allclose(*(each.test("x12 = x13 = x14").fvalue for each in (got, want)), 1e-9)


@pytest.mark.parametrize("scale", [1e-150, 1, 1e150])
def test_robust_variances_far_apart_keep_their_digits(scale):
    rng, groups = np.random.default_rng(0), np.arange(1200) % 30
    X = sp.csr_array((np.full(1200, scale), groups, np.arange(1201)))
    y = rng.normal(size=1200) * 2.0**-groups
    want = pd.Series(y).groupby(groups).sem() / scale
    assert_allclose(fit(X, y, cov_type="HC2").bse, want, 1e-13)


def test_influence_and_the_methods_for_correlated_rows(monkeypatch):
    monkeypatch.setattr(pieces, "_MANY_ROWS", 1)
    X, y, _ = network()
    y[5] = 1e3
    pair = (fit(each, y).influence().to_frame() for each in (X, X.toarray()))
    assert_allclose(*pair, 1e-9)
    assert_same(*(methods.fit_equicorrelated(each, y, rho=0.2) for each in (X, X.toarray())))


def test_a_heavy_row_is_set_apart():
    X, y, _ = network()
    weights = np.r_[1e80, np.ones(149)]
    with pytest.warns(match="fitted exactly"):
        assert_same(*(fit(each, y, "x1 = 0", weights=weights) for each in (X, X.toarray())))


@pytest.mark.parametrize(
    "convert", [sp.csc_matrix, sp.coo_array, sp.lil_array, sp.dok_array, lambda X: X.astype("i1")]
)
def test_any_format_serves(convert):
    X, y, _ = network()
    sums = CrossProducts.from_data(convert(X), y)
    assert_array_equal(sums.xpx, (X.T @ X).toarray())
    assert_allclose(sums.xpy, X.T @ y, atol=1e-13)


def test_repeated_and_unsorted_entries_add_up_and_are_left_as_given():
    X = sp.csr_array(([1.0, 2, 3, 4], [29, 0, 29, 5], [0, 3, 4]), (2, 30))
    assert_array_equal(CrossProducts.from_data(X, [1, 2]).xpx, X.toarray().T @ X.toarray())
    assert X.indices.tolist() == [29, 0, 29, 5]


def test_bad_entries_are_named_and_missing_ones_dropped():
    X, y, _ = network()
    X.data[[7, 21]] = np.nan
    with pytest.raises(CLMError, match=rf"'x{X.indices[7] + 1}' of X is missing \(NaN\) in row 4"):
        fit(X, y)
    assert_same(*(fit(each, y, missing="drop") for each in (X, X.toarray())))
    X.data[20] = np.inf
    with pytest.raises(CLMError, match="of X is infinite in row 11"):
        fit(X, y, missing="drop")
    with pytest.raises(CLMError, match="real numbers"):
        fit(X.astype(complex), y)
    X.indices[0] = 99
    with pytest.raises(CLMError, match="damaged"):
        fit(X, y)


def test_too_many_sparse_equations_are_refused_before_they_are_made_dense():
    X, y, _ = network()
    with pytest.raises(CLMError, match="there are 1,000,000,000 equations"):
        fit(X, y, (sp.coo_array((10**9, 30)), 0))


def test_a_change_after_the_fit_is_noticed():
    X, y, _ = network()
    result = fit(X, y)
    y[[0, 30]] = y[[30, 0]]
    with pytest.raises(CLMError, match="have changed since the fit"):
        _ = result.resid


def test_predictions_at_sparse_rows():
    X, y, _ = network()
    new = sp.vstack([X[:5], sp.eye_array(2, 30), sp.csr_array((1, 30)), X[:1] * np.nan], "csr")
    result = fit(X, y, "x1 - x2 = 1", cov_type="HC1")
    got, want = result.get_prediction(new), result.get_prediction(new.toarray())
    assert set(got.status) == {"estimable", "specified", "non-estimable"}
    assert_array_equal(got.status, want.status)
    assert got.names[:-1] == want.names[:-1]
    for name in "value", "se", "se_obs", "cov":
        assert_allclose(getattr(got, name), getattr(want, name), 1e-12, 1e-20, err_msg=name)
    with pytest.raises(CLMError, match="must be finite, but is inf in row 1"):
        result.predict(X * np.inf)
    with pytest.raises(CLMError, match="must have 30 columns"):
        result.predict(X[:, 1:])


def test_a_network_is_never_made_dense():
    X, y, _ = network(30_000, 200)
    tracemalloc.start()
    result = fit(X, y, "x1 = 0", cov_type="HC3")
    assert_allclose(result.predict(X), result.fittedvalues)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 30_000 * 200 / 4


@pytest.mark.parametrize("formula", ["y ~ x + g", "y ~ x:g + g:h", "y ~ poly(x, 2):g + C(h, Sum)"])
def test_the_factors_of_a_formula_are_sparse(formula, monkeypatch):
    rng = np.random.default_rng(1)
    rows = pd.DataFrame(rng.normal(size=(600, 2)), columns=["x", "y"]).assign(key=0)
    rows["g"], rows["h"] = [f"g{k % 40}" for k in range(600)], rng.choice(list("pq"), 600)
    rows.loc[3, "g"] = None
    got = fit_formula(formula, rows, cov_type="HC1")
    predicted, grouped = got.predict(rows), fit_groups(formula, rows, "key", cov_type="HC1")[0]
    monkeypatch.setattr(Layout, "is_sparse", False)
    want = fit_formula(formula, rows, cov_type="HC1")
    assert_same(got, want)
    assert_same(grouped, want)
    assert_allclose(predicted, want.fittedvalues, 1e-10, 1e-13)
