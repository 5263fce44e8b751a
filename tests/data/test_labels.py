"""Wherever an input has labels or a mask, they are honoured or it is refused."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from clmfort import CLMError, CrossProducts, Prior, fit, fit_crossproducts, fit_formula

pytestmark = pytest.mark.filterwarnings("error")

TABLE = {
    "y": [3.0, 5, 4, 8, 9, 7, 12, 15],
    "a": [1.0, 2, 2, 4, 5, 3, 6, 8],
    "b": [2.0, 1, 3, 2, 4, 5, 3, 4],
    "g": list("pppqqqrr"),
}
DATA = pd.DataFrame(TABLE)
X, Y = DATA[["a", "b"]], DATA.y
PARAMS = np.linalg.lstsq(X, Y, rcond=None)[0]
FITTED = X.to_numpy() @ PARAMS


@pytest.mark.parametrize(
    "call",
    [
        lambda: fit({"a": DATA.a[::-1], "b": DATA.b}, Y),
        lambda: fit({"a": DATA.a, "b": DATA.b[::-1]}, Y.to_numpy()),
        lambda: fit({"a": DATA.a, "b": DATA.b}, Y[::-1]),
        lambda: CrossProducts.from_data({"a": DATA.a}, Y, DATA.b[::-1]),
        lambda: fit_formula("y ~ a", dict(DATA), weights=DATA.b[::-1]),
        lambda: fit_formula("y ~ a", DATA, weights=dict(DATA.b[::-1])),
        lambda: fit_formula("y ~ a", {"y": dict(Y), "a": dict(DATA.a[::-1])}),
        lambda: fit(X, Y).get_prediction(dict(X), weights=DATA.a[::-1]),
        lambda: fit(X, Y).predict({"a": DATA.a, "b": DATA.b[::-1]}),
    ],
)
def test_series_in_a_dict_must_line_up(call):
    with pytest.raises(CLMError, match="row labels"):
        call()


def test_rows_that_are_series_or_dicts():
    rows = [row[:: (-1) ** i] for i, row in X.iterrows()]
    assert_allclose(fit(rows, Y).params, PARAMS)
    assert_allclose(fit(X, Y).predict(rows[1:]), FITTED[1:])
    assert_allclose(fit(X, Y).predict([dict(row) for row in rows[1:]]), FITTED[1:])
    with pytest.raises(CLMError, match="same labels"):
        fit([*rows[:7], rows[7].rename({"a": "c"})], Y)


def test_a_new_row_with_a_label_out_of_place():
    with pytest.raises(CLMError, match="no column 'a'"):
        fit(X, Y).predict(pd.Series({"b": 1, "A": 2}))
    with pytest.raises(CLMError, match="no column 'x1'"):
        fit(X.to_numpy(), Y).predict({"x2": [1], "z": [2]})


def test_columns_numbered_from_zero():
    table = X.set_axis([0, 1], axis=1)
    for got in fit(table, Y), fit(dd.from_pandas(table, 2), dd.from_pandas(Y, 2)):
        assert got.names == ("x1", "x2")
        assert_allclose(got.predict(table[[1, 0]]), FITTED)
        assert_allclose(got.predict(table[[1, 0]].iloc[0]), FITTED[:1])
        assert_allclose(got.estimate(pd.Series({1: 1.0, 0: 0.0})).value, PARAMS[1:])
    turned = fit(table[[1, 0]], Y)
    assert_allclose(turned.estimate(pd.Series([1.0, 0.0])).value, PARAMS[:1])
    with pytest.warns(UserWarning, match="in the order 1 and 0"):
        assert_allclose(fit(table[[1, 0]].to_numpy(), Y).predict(table[[1, 0]]), FITTED)


def test_names_that_shuffle_the_labels():
    with pytest.warns(UserWarning, match="the column 'a' is called 'b'"):
        assert_allclose(fit(X, Y, names=["b", "a"]).params, PARAMS)
    with pytest.raises(CLMError, match="names must be a list"):
        fit(X.to_numpy(), Y, names={"a", "b"})


def test_a_square_frame_whose_columns_are_in_another_order():
    sigma = pd.DataFrame(0.5 ** np.abs(np.subtract.outer(range(8), range(8))))
    inverse = np.linalg.inv(sigma)
    want = np.linalg.solve(X.T @ inverse @ X.to_numpy(), X.T @ inverse @ Y.to_numpy())
    assert_allclose(fit(X, Y, sigma=sigma.iloc[:, ::-1]).params, want)
    assert_allclose(fit_formula("y ~ 0 + a + b", DATA, sigma=sigma.iloc[:, ::-1]).params, want)
    sums = CrossProducts.from_moments(Y @ Y, X.T @ Y, (X.T @ X)[["b", "a"]], 8)
    assert sums.names == ("a", "b")
    with pytest.raises(CLMError, match="labels of xpx and xpy differ"):
        CrossProducts.from_moments(Y @ Y, (Y.to_frame().T @ X)[["b", "a"]], X.T @ X, 8)
    assert_allclose(fit_crossproducts(sums).params, PARAMS)


def test_sums_of_different_responses_do_not_add():
    for other in Y.rename("cost"), Y.to_frame("cost"), pl.Series("cost", Y):
        with pytest.raises(CLMError, match="the responses are 'y' and 'cost'"):
            CrossProducts.from_data(X, Y) + CrossProducts.from_data(X, other)
    assert (CrossProducts.from_data(X, Y) + CrossProducts.from_data(X, list(Y))).response == "y"


def clustered_errors(labels, rows=slice(None)):
    import statsmodels.api as sm

    return sm.OLS(Y[rows], X[rows]).fit(cov_type="cluster", cov_kwds={"groups": labels}).bse


def by_each_route(**roles):
    yield fit(X, Y, missing="drop", **roles)
    yield fit_formula("y ~ 0 + a + b", DATA, **roles)
    yield fit(da.from_array(X.to_numpy(), (4, 2)), Y.to_numpy(), missing="drop", **roles)


LONG = [2**60 + i for i in (0, 0, 1, 1, 2, 2, 3)]


@pytest.mark.parametrize(
    "cluster",
    [
        [1, "1", 2, 2.0, 3, 3, 4, None],
        [*LONG, None],
        np.ma.array([*LONG, 0], mask=[0] * 7 + [1]),
        np.ma.array(list("ppqqrrss"), mask=[0] * 7 + [1]),
        pa.array([*LONG, None]),
        pl.Series([*LONG, None], dtype=pl.Int128),
    ],
    ids=["mixed", "long", "masked", "masked text", "arrow", "polars"],
)
def test_clusters_are_the_same_by_every_route(cluster):
    for got in by_each_route(cluster=cluster):
        assert_allclose(got.bse, clustered_errors(np.array([0, 0, 1, 1, 2, 2, 3]), slice(7)))


def test_masks_are_missing_values():
    last = np.arange(8) == 7
    want = np.linalg.lstsq(X[:7], Y[:7], rcond=None)[0]
    for got in by_each_route(weights=np.ma.array(np.ones(8), mask=last)):
        assert_allclose(got.params, want)
    rows = list(np.ma.array(X, mask=np.c_[last, last]))
    assert_allclose(fit(rows, Y, missing="drop").params, want)


def test_dates_among_objects_are_no_numbers():
    with pytest.raises(CLMError, match="not a number"):
        fit(np.array([np.timedelta64(a, "ns") for a in range(8)], object), Y)


@pytest.mark.parametrize(
    "rows",
    [[pd.Series({"b": 1.0, "a": 0.0})], [{"b": 1}], (pd.Series({"b": 1.0}),), pa.table({"b": [1]})],
)
def test_constraints_as_labelled_rows(rows):
    assert fit(X, Y, (rows, [0.5])).params[1] == 0.5
    assert_allclose(fit(X, Y).estimate(rows).value, PARAMS[1:])


def test_two_labelled_rows_are_no_pair():
    got = fit(X, Y)
    rows = [pd.Series({"b": 1.0}), pd.Series({"a": 1.0})]
    assert_allclose(got.test(rows).fvalue, FITTED @ FITTED / 2 / (np.sum((Y - FITTED) ** 2) / 6))


def test_a_right_side_that_names_the_coefficients():
    assert list(fit(X, Y, (np.eye(2), pd.Series({"b": 5, "a": 7}))).params) == [7, 5]


def test_a_number_that_names_a_column():
    got = fit(X.set_axis([101, 102], axis=1), Y)
    with pytest.warns(UserWarning, match="is read as a number"):
        assert got.estimate("102 - 101").value == 1
    assert_allclose(got.estimate("`102` - `101`").value, np.diff(PARAMS))


def test_a_dict_as_a_hypothesis_is_a_row():
    got = fit(X, Y)
    with pytest.warns(UserWarning, match="this tests a = 0. In statsmodels"):
        assert got.test({"a": 1}).fvalue == got.test("a = 0").fvalue
    assert got.test(({"a": 1}, 0)).fvalue == got.test("a = 0").fvalue


def diagonal(**variances):
    return pd.DataFrame(np.diag([*variances.values()]), [*variances], [*variances])


K = pd.DataFrame(np.eye(2), ["first", "second"], ["a", "b"])


@pytest.mark.parametrize(
    ("equations", "cov"),
    [
        ("a = 1, b = 1", diagonal(b=100, a=0.01)),
        ("a = 1, b = 1", diagonal(b=100, a=0.01)[["a", "b"]]),
        ("a = 1, b = 1", diagonal(c=3, b=100, a=0.01)),
        ("a = 1, b = 1", diagonal(survey=0.01, guess=100)),
        ("a = 1, b = 1", pd.Series({"b=1": 100, "a=1": 0.01})),
        ("a = 1, b = 1", {"b": 100, "a": 0.01}),
        ("a = 1, b = 1", pd.Series([0.01, 100])),
        ((K, [1, 1]), diagonal(second=100, first=0.01)),
        ((np.eye(2), pd.Series({"b": 1, "a": 1})), diagonal(b=100, a=0.01)),
    ],
)
def test_the_labelled_covariance_of_a_prior(equations, cov):
    precision = np.array([100, 0.01])
    want = np.linalg.solve(X.T @ X + np.diag(precision), X.T @ Y + precision)
    assert_allclose(fit(X, Y, prior=Prior(equations, cov, relative=True)).params, want)


def test_a_covariance_whose_labels_name_only_some_equations():
    with pytest.raises(CLMError, match="do not name each of the equations"):
        fit(X, Y, prior=Prior("a = 1, b = 1", diagonal(b=1, c=2)))


class Stream:
    """A table that speaks only the Arrow C stream interface, and can be read only once."""

    def __init__(self, table):
        self.sources = [table]

    def __arrow_c_stream__(self, requested_schema=None):
        return self.sources.pop().__arrow_c_stream__(requested_schema)


KINDS = {
    "stream": lambda columns: Stream(pa.table(columns)),
    "reader": lambda columns: pa.table(columns).to_reader(3),
    "lazy": pl.LazyFrame,
    "int128": lambda columns: pl.DataFrame(columns).with_columns(pl.col("a").cast(pl.Int128)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_tables_of_other_libraries(kind):
    table, turned = KINDS[kind], {"b": TABLE["b"], "a": TABLE["a"]}
    got = fit(table(turned), Stream(pa.chunked_array([TABLE["y"]])))
    assert got.names == ("b", "a")
    assert_allclose(got.params, PARAMS[::-1])
    assert_allclose(got.predict(table(TABLE)), FITTED)
    got = fit_formula("y ~ 0 + a + g", table(TABLE))
    design = np.c_[DATA.a, pd.get_dummies(DATA.g)]
    assert_allclose(got.predict(table(TABLE)), design @ np.linalg.lstsq(design, Y, rcond=None)[0])


@pytest.mark.parametrize(
    "table",
    [
        pl.LazyFrame(TABLE).with_columns(pl.col("g").cast(pl.Float64).alias("a")),
        pl.LazyFrame(TABLE).select("absent"),
        pl.DataFrame({"y": [1.0], "a": pl.Series([object()], dtype=pl.Object)}),
        pa.table({"y": [1.0, 2], "a": [[1], [2, 3]]}),
        pa.table([[1.0], [2.0], [3.0]], names=["y", "a", "a"]),
        Stream(None),
    ],
)
def test_no_library_shows_its_own_error(table):
    with pytest.raises(CLMError):
        fit_formula("y ~ a", table)
    with pytest.raises(CLMError):
        fit(table, Y)
    with pytest.raises(CLMError):
        fit(X[["a"]], Y).predict(table)


@pytest.mark.parametrize("cell", [np.complex64(1 + 2j), np.ones(1)], ids=str)
def test_a_cell_that_float_would_take_is_still_no_number(cell):
    design = np.ones((3, 1), object)
    design[1, 0] = cell
    with pytest.raises(CLMError, match="which is not a number"):
        fit(design, [1, 2, 4])
