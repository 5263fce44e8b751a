"""Columns of every type, and in every kind of table, mean the same in a formula."""

import warnings
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import clmfort
from clmfort import CLMError, fit_formula
from tests.tables.samples import SMALL


@pytest.mark.parametrize(
    "convert",
    [
        dict,
        pl.DataFrame,
        pl.LazyFrame,
        pa.table,
        pa.record_batch,
        lambda d: pl.DataFrame(d).with_columns(pl.col("g").cast(pl.Categorical)),
        lambda d: pa.table(d | {"g": pa.array(d["g"]).dictionary_encode()}),
        lambda d: pa.table(d).to_pandas(types_mapper=pd.ArrowDtype),
        lambda d: pd.DataFrame(d).convert_dtypes(),
        lambda d: pd.DataFrame(d, dtype=object, index=[7] * 8),
        lambda d: pd.DataFrame(d).to_records(),
        lambda d: d | {"y": [Decimal(v) for v in d["y"]], "g": pl.Series(d["g"])},
    ],
)
def test_every_kind_of_table(convert):
    data = SMALL | {
        "a": [1, None, 2, 4, 5, 3, 6, 8],
        "g": ["q", "q", "p", "p", None, "p", "r", "r"],
    }
    got, want = (
        fit_formula("y ~ log(a) + g", convert(data)),
        smf.ols("y ~ np.log(a) + g", pd.DataFrame(data)).fit(),
    )
    assert got.names == ("Intercept", "log(a)", "g[T.q]", "g[T.r]")
    assert_allclose(got.params, want.params.iloc[[0, 3, 1, 2]])
    assert (got.nobs, got.nobs_dropped) == (6, 2)
    assert_allclose(got.resid, want.resid.reindex(range(8)), atol=1e-14)


def test_levels_keep_a_declared_order_and_lose_those_without_observations():
    g = pd.Categorical(list("lhhlmmxo"), categories=list("uxolmh"))
    data = SMALL | {"g": g, "w": [1] * 7 + [0], "y": [3, 5, 4, 8, 9, 7, None, 15]}
    got = fit_formula("y ~ g", data, weights="w")
    assert got.names == ("Intercept", "g[T.m]", "g[T.h]")
    assert_allclose(got.params, [5.5, 2.5, -1])
    assert np.isnan(got.resid[6:]).all()


def test_codes_are_exact_and_named_alike_as_integers_or_doubles():
    big = 2**60
    assert (
        fit_formula("y ~ C(g)", SMALL | {"g": [big, big + 1] * 4}).names[1] == f"C(g)[T.{big + 1}]"
    )
    got = fit_formula("y ~ 0 + C(g)", SMALL | {"g": np.float32([10, 2, 0.1, np.nan] * 2)})
    assert got.names == ("C(g)[0.1]", "C(g)[2]", "C(g)[10]")
    assert_allclose(got.predict({"g": [2, 10]}), [6, 6])


def test_columns_named_like_functions_and_odd_text():
    data = {"y": SMALL["y"], "C": SMALL["a"], "log": SMALL["b"], 5: ["__import__('os')", "{x}"] * 4}
    got = fit_formula("y ~ log(C) + log + `5`", data, all_levels=True)
    assert got.names[1:] == ("log(C)", "log", "5[__import__('os')]", "5[{x}]")
    assert fit_formula("y ~ .", {"y": SMALL["y"], "exit(1)": SMALL["a"]}).names[1] == "exit(1)"


def test_a_name_that_needs_no_back_ticks_may_have_them_within_a_call():
    got = fit_formula("log(`y`) ~ I(`a`*`b`) | C(`g`)", SMALL)
    want = smf.ols("np.log(y) ~ I(a*b) + g", pd.DataFrame(SMALL)).fit()
    assert_allclose(got.params, want.params.iloc[-1:])
    assert fit_formula("y ~ C(`g`)", SMALL).names[1] == "C(`g`)[T.q]"  # as in formulaic


@pytest.mark.parametrize("level", ["(0, 5]", "[0, 5)", "a) (b", "}", "`", "(all)"])
def test_a_level_in_a_formula_may_have_brackets_that_do_not_pair(level):
    data = {"y": [1, 3, 7, 9], "g": ["other", "other", level, level]}
    got = fit_formula(f"y ~ C(g, Treatment({level!r}))", data)
    assert got.names[1] == f"C(g, Treatment({level!r}))[T.other]"
    assert_allclose(got.params, [8, -6])
    assert_allclose(fit_formula(f'y ~ {{g == "{level}"}}', data).params, [2, 6])


GAPS = pd.DataFrame(
    {
        "y": [3.0, 5, 4, 8, 9, 7],
        "x": [1, -2, None, 4, -5, 6],
        "flag": [True, False, None, True, False, False],
        "g": ["p", "q", None, "r", "p", "q"],
        "year": [2001, 2002, 2001, 2002, 2002, 2001],
        "day": ["2024-01-31", "2024-02-01", None, "2024-07-04", "2023-12-25", "2024-03-01"],
    }
)


@pytest.mark.parametrize(
    "data",
    [
        GAPS,
        GAPS.convert_dtypes(),
        GAPS.convert_dtypes(dtype_backend="pyarrow"),
        GAPS.astype({"g": "category"}),
        GAPS.astype({"g": pd.ArrowDtype(pa.dictionary(pa.int32(), pa.string()))}),
        pl.from_pandas(GAPS).with_columns(pl.col("day").str.to_date()),
    ],
    ids=["plain", "nullable", "arrow", "category", "dictionary", "polars"],
)
@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("flag.isna()", [0, 0, 1, 0, 0, 0]),
        ("flag.fillna(True)", [1, 0, 1, 1, 0, 0]),
        ("flag.fillna(0.5)", [1, 0, 0.5, 1, 0, 0]),
        ("I(~flag.fillna(0))", [0, 1, 1, 0, 1, 1]),
        ("I((x > 0).fillna(True))", [1, 0, 1, 1, 0, 1]),
        ("I(np.where(x > 0, 'a', 'b').fillna('c') == 'c')", [0, 0, 1, 0, 0, 0]),
        ("I(g.fillna('p') == 'p')", [1, 0, 1, 0, 1, 0]),
        ("x.fillna(y)", [1, -2, 4, 4, -5, 6]),
        ("np.where(g == 'p', 2, 1)", [2, 1, np.nan, 1, 2, 1]),
        ("g.map({'p': 1, 'q': 2, 'r': 5})", [1, 2, np.nan, 5, 1, 2]),
        ("I(year.astype(str) == '2001')", [1, 0, 1, 0, 0, 1]),
        ("I(day.dt.month)", [1, 2, np.nan, 7, 12, 3]),
    ],
)
def test_a_term_does_not_depend_on_how_its_column_is_stored(data, term, values):
    result = fit_formula(f"y ~ 0 + {term}", data)
    assert_allclose(result.fittedvalues / result.params.item(), values)


def test_a_date_that_could_be_read_in_two_ways_is_refused():
    with pytest.raises(CLMError, match="'01/02/2024' is not a date such as"):
        fit_formula("y ~ I(day.dt.month)", GAPS.assign(day="01/02/2024"))


@pytest.mark.parametrize("slip", ["North", "north "])
@pytest.mark.parametrize("fit", [fit_formula, partial(clmfort.fit_groups, by="day")])
def test_levels_that_look_alike_draw_one_warning(fit, slip):
    data = {"y": [1, 2, 4, 3, 7, 5, 9, 8], "g": ["north", slip] * 4, "day": [1] * 4 + [2] * 4}
    with pytest.warns(UserWarning, match="different levels of g") as caught:
        fit("y ~ g", data)
    assert [each.filename for each in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        fit(f"y ~ C(g, levels=['north', {slip!r}])", data)


@pytest.mark.parametrize("small_bytes", [0, 10**6], ids=["in batches", "whole"])
@pytest.mark.parametrize("name", ["doses.parquet", "doses.dta"])
def test_levels_keep_the_order_that_a_file_gives(tmp_path, monkeypatch, name, small_bytes):
    monkeypatch.setattr("clmfort.tables.sources.SMALL_BYTES", small_bytes)
    order = ["none", "low", "medium", "high"]
    dose = pd.Categorical(["high", "low", None, "medium"] * 2, order, ordered=True)
    frame, path = pd.DataFrame({"y": [9.0, 1, 0, 4, 7, 3, 0, 6], "dose": dose}), tmp_path / name
    frame.to_stata(path) if name.endswith("dta") else frame.to_parquet(path, row_group_size=3)
    result = fit_formula("y ~ dose", path)
    assert result.names == ("Intercept", "dose[T.medium]", "dose[T.high]")
    assert_allclose(result.params, [2, 3, 6])
    assert_allclose(fit_formula("y ~ C(dose, Poly)", path).params, [5, 18**0.5, 0], atol=1e-14)


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_dates_across_summer_time_are_local_in_a_file_too(tmp_path, ending):
    months = pd.date_range("2020-01-01", periods=12, freq="MS", tz="Europe/Berlin")
    data = pd.DataFrame({"t": months, "y": 2 * months.month + 3 * months.day_of_week})
    path = tmp_path / f"data.{ending}"
    getattr(data, f"to_{ending}")(path, index=False)
    result = fit_formula("y ~ 0 + I(t.dt.month) + I(t.dt.dayofweek)", path)
    assert result.params == pytest.approx([2, 3])
    with pytest.raises(CLMError, match=r"write I\(t.dt.month\)"):
        fit_formula("y ~ t.dt.month", path)
