"""What was typed in a formula is what is fitted, or a warning says otherwise."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from clmfort import CLMError, fit_formula

pytestmark = pytest.mark.filterwarnings("error")

DATA = pd.DataFrame(
    {
        "y": [3.0, 5, 4, 8, 9, 7, 12, 15],
        "a": [1.0, 2, 2, 4, 5, 3, 6, 8],
        "b": [2.0, 1, 3, 2, 4, 5, 3, 4],
        "g": list("pppqqqrr"),
    }
)


def least_squares(y, *columns):
    return np.linalg.lstsq(np.column_stack([np.ones(len(y)), *columns]), y, rcond=None)[0]


@pytest.mark.parametrize(
    ("right", "names", "message"),
    [
        ("a - b", ["a"], "b is not there to remove"),
        ("-b + a", ["a"], "b is not there"),
        ("(a - b):a", ["a"], "b is not there"),
        ("a - log(b)", ["a"], r"log\(b\) is not there"),
        ("a + b - a:b", ["a", "b"], "a:b is not there"),
        ("a*a", ["a"], r"for a square, write I\(a\*\*2\)"),
        ("a + a:a", ["a"], "for a square"),
        ("(a + b)/b", ["a", "b", "a:b"], "for a ratio"),
        ("a + 1*b", ["a", "b"], "does not fix its coefficient"),
        ("a + y", ["a", "y"], "the response y is also on the right"),
        ("a/b", ["a", "a:b"], r"for a ratio, write I\(a/b\)"),
    ],
)
def test_arithmetic_that_the_grammar_reads_otherwise(right, names, message):
    with pytest.warns(UserWarning, match=message):
        assert fit_formula(f"y ~ {right}", DATA).names == ("Intercept", *names)


@pytest.mark.parametrize(
    "right", ["a - 1", "0 + a - 1", "-1 + a", "a*b - a:b", ". - g", ". - y - b", "g/a", "I(a - b)"]
)
def test_the_grammar_used_as_meant_draws_no_warning(right):
    assert fit_formula(f"y ~ {right}", DATA, weights="b").nobs == 8


@pytest.mark.parametrize(
    ("right", "options", "count"),
    [
        ("0 + C(g, {'linear': [-1, 0, 1]})", {}, 3),
        ("0 + C(g, Sum)", {}, 3),
        ("a:C(g, {'linear': [-1, 0, 1]})", {}, 4),
        ("C(g, {'linear': [-1, 0, 1]})", {"all_levels": True}, 4),
    ],
)
def test_contrasts_that_are_not_used(right, options, count):
    with pytest.warns(UserWarning, match="the contrasts of C.* are not used"):
        assert len(fit_formula(f"y ~ {right}", DATA, **options).params) == count


def test_the_scores_that_the_warning_offers():
    scores = DATA.g.map({"p": -1, "q": 0, "r": 1})
    got = fit_formula("y ~ 0 + g.map({'p': -1, 'q': 0, 'r': 1})", DATA)
    assert_allclose(got.params, [scores @ DATA.y / (scores @ scores)])


def test_side_conditions_over_an_empty_cell():
    data = {"y": [1, 2, 4, 5, 9, 11], "a": list("ppppqq"), "b": list("uuvvuu")}
    with pytest.warns(UserWarning, match=r"the cell a\[q\]:b\[v\] is empty"):
        got = fit_formula("y ~ a*b", data, side_conditions="sum")
    with pytest.warns(UserWarning, match=r"do not determine a\[q\] - a\[p\]"):
        assert_allclose(got.estimate("a[q] - a[p]").value, [10 - 1.5])  # at b = u alone
    with pytest.warns(UserWarning, match="do not determine"):
        got.test("a[q] = a[p]")
    assert_allclose(got.estimate("a[q] + a[q]:b[u] - a[p] - a[p]:b[u]").value, [10 - 1.5])
    for formula, kind in ("y ~ a/b", "sum"), ("y ~ a + b", "sum"), ("y ~ a*b", "weighted"):
        assert fit_formula(formula, data, side_conditions=kind).rank == 3


DAYS = pd.to_datetime(DATA.a + 19000, unit="D")
STORED = {
    **{unit: DAYS.dt.as_unit(unit) for unit in ("s", "ms", "ns")},
    "zone": DAYS.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
    "arrow": DAYS.astype("timestamp[us][pyarrow]"),
    "objects": DAYS.dt.date,
    "arrow dates": DAYS.dt.date.astype("date32[pyarrow]"),
    "text": DAYS.dt.strftime("%Y-%m-%d"),
    "spans": pd.to_timedelta(DATA.a, unit="D").dt.as_unit("ms"),
    "span objects": pd.Series([datetime.timedelta(a) for a in DATA.a], dtype=object),
}


@pytest.mark.parametrize("stored", STORED)
def test_dates_count_in_days_however_they_are_stored(stored):
    want = least_squares(DATA.y, DATA.a)[1]
    for term in "center(t)", "poly(t, 1, raw=True)", "t.astype('i8')", "t.astype(float)":
        assert_allclose(fit_formula(f"y ~ {term}", DATA.assign(t=STORED[stored])).params[1], want)


def test_new_dates_in_another_unit():
    got = fit_formula("y ~ bs(t, df=4) + I((t - t.min()).dt.days > 2)", DATA.assign(t=STORED["s"]))
    assert_allclose(got.predict({"t": STORED["ns"]}), got.fittedvalues)


@pytest.mark.parametrize("term", ["center(a)", "scale(a)", "bs(a, df=4)", "poly(a, 2)"])
def test_a_transform_with_nothing_to_learn_from(term):
    with pytest.raises(CLMError, match="no observations"):
        fit_formula(f"y ~ {term}", DATA.assign(a=np.nan))


PANEL = pd.DataFrame(
    {
        "firm": [2**60 + i for i in (0, 1, 0, 1, 0, 1, 0, 1, 1)],
        "year": [1, 1, 2, 2, 3, 3, 4, 4, 5],
        "x": [1, 10, 2, None, 4, 30, 8, 50, 90],
        "y": [1.0, 2, 4, 5, 7, 11, 13, 20, 21],
    }
)
_ = np.nan


@pytest.mark.parametrize(
    ("term", "want"),
    [
        ("lag(x, by=firm)", [_, _, 1, 10, 2, _, 4, 30, 50]),
        ("lag(x, 2, by='firm')", [_, _, _, _, 1, 10, 2, _, 30]),
        ("lag(x, k=-1, by=[firm])", [2, _, 4, 30, 8, 50, _, 90, _]),
        ("lag(x, by=[firm, year > 2])", [_, _, 1, 10, _, _, 4, 30, 50]),
        ("I(lag(x > 2, by=firm).fillna(5))", [5, 5, 0, 1, 0, 5, 1, 1, 1]),
        ("x.shift(1, fill_value=3, by=firm)", [3, 3, 1, 10, 2, _, 4, 30, 50]),
        ("x.diff(by=firm)", [_, _, 1, _, 2, _, 4, 20, 40]),
        ("I(~lag(x > 2, by=firm))", [_, _, 1, 0, 1, _, 0, 0, 0]),
        ("I((x > 9).diff(by=None))", [_, 1, -1, _, _, 1, -1, 1, 0]),
        ("x.cumsum(by=firm)", [1, 10, 3, _, 7, 40, 15, 90, 180]),
        ("lag(x, by=None)", [_, 1, 10, 2, _, 4, 30, 8, 50]),
    ],
)
def test_within_each_unit(term, want):
    want = np.array(want)
    kept = ~np.isnan(want)
    got = fit_formula(f"y ~ {term}", PANEL)
    assert np.array_equal(~np.isnan(got.resid), kept)
    assert_allclose(got.params, least_squares(PANEL.y[kept], want[kept]))


def test_a_row_without_a_unit_is_missing_and_new_rows_have_units():
    data = {"u": [1, "1", None, 1.0, "b", "b", None], "x": [1, 2, 3, 4, 5, 6, 7]}
    got = fit_formula("y ~ 0 + lag(x, by=u)", data | {"y": [0, 2, 0, 4, 0, 10, 0]})
    assert_allclose(got.predict(data), [_, 2, _, 4, _, 10, _])


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("lag(x, by=frm)", "did you mean 'firm'"),
        ("lag(x, by=3)", "by takes a column"),
        ("lag(x, firm)", "a whole number of rows"),
        ("lag(x, 1.5, by=firm)", "a whole number of rows"),
        ("center(x, by=firm)", "center cannot take by"),
    ],
)
def test_misuse_of_by(term, message):
    with pytest.raises(CLMError, match=message):
        fit_formula(f"y ~ {term}", PANEL)


def test_a_plain_lag_in_a_visible_panel(tmp_path):
    PANEL.to_csv(path := tmp_path / "panel.csv", index=False)
    for data, options in [
        (PANEL, {}),
        (path, {}),
        (PANEL, {"cluster": "year"}),
        (PANEL.assign(pay_per_hour=range(len(PANEL))), {}),
        (PANEL.drop(columns="year"), {"cluster": "firm"}),
        (PANEL.set_index(["firm", "year"]), {}),
    ]:
        with pytest.warns(UserWarning, match=r"lag\(x\) runs from one firm into the next"):
            assert fit_formula("y ~ lag(x)", data, **options).nobs == 7


@pytest.mark.parametrize("season", ["quarter", "per", "MON", "fiscal_mth"])
def test_a_plain_lag_in_one_series(season):
    series = DATA.assign(year=[1, 1, 1, 1, 2, 2, 2, 2], id=range(8), **{season: [1, 2, 3, 4] * 2})
    assert fit_formula(f"y ~ lag(a) + C({season})", series).nobs == 7
    assert fit_formula("y ~ lag(a)", series, cluster="year").nobs == 7


def test_a_plain_lag_beside_absorbed_units_warns():
    data = {"g": list("aaaabbbb"), "x": [1, 2, 4, 3, 10, 20, 30, 7], "y": [1, 2, 4, 5, 7, 11, 3, 2]}
    with pytest.warns(UserWarning, match="runs from one g into the next"):
        fit_formula("y ~ lag(x) | g", data)


@pytest.mark.parametrize("time", ["year", "quote"])
def test_a_lag_over_rows_that_are_not_successive_periods(time):
    periods = np.arange(2000, 2006) if time == "year" else pd.date_range("2020", periods=6)
    x, y = np.random.default_rng(0).normal(size=(2, 18))
    data = pd.DataFrame({"firm": np.repeat([*"abc"], 6), time: np.tile(periods, 3), "x": x, "y": y})
    formula = f"y ~ lag(x, by=firm) + center({time})"
    with pytest.warns(UserWarning, match=f"within firm they are not in order of {time}"):
        fit_formula(formula, data[::-1])
    with pytest.warns(UserWarning, match=f"within firm 1 of them follow a gap in {time}"):
        fit_formula(formula, data.drop(8))
    assert fit_formula(formula, data.sort_values(time)).nobs == 15
    assert fit_formula(formula, data.drop([0, 11])).nobs == 13
    assert fit_formula(formula, data.assign(month=[11, 12, 1, 2, 3, 4] * 3)).nobs == 15


@pytest.mark.parametrize(
    "term", ["I(id % 2)", "C(id - 1)", "I(id == 2**60)", f"id.isin([{2**60 + 1}])"]
)
def test_an_expression_that_needs_every_digit_of_a_long_integer(term):
    data = DATA.assign(id=2**60 + np.arange(8))
    with pytest.warns(UserWarning, match="lose the last digits of the long integers in id"):
        fit_formula(f"y ~ {term}", data)
    assert fit_formula("y ~ log(id)", data).nobs == 8
    assert fit_formula("y ~ I(lag(a, by=id) > 2)", data.assign(id=2**60 + data.id % 2)).nobs == 6
    assert len(fit_formula("y ~ C(id)", data.assign(id=2**60 + np.arange(8) // 2)).names) == 4


@pytest.mark.parametrize(
    "term",
    [
        "a.replace(np.nan, 0)",
        "a.replace(to_replace=[2, np.nan], value=0)",
        "a.map({np.nan: 0, 2: 1})",
        "g.isin(['p', None])",
        "g.isin(values=[None])",
    ],
)
def test_a_missing_value_cannot_be_looked_up(term):
    """Its row would be dropped all the same."""
    with pytest.raises(CLMError, match="use fillna or isna"):
        fit_formula(f"y ~ {term}", DATA.mask(DATA.y == 4))
    assert fit_formula(f"y ~ I({term}.fillna(0))", DATA).nobs == 8


def test_a_missing_value_can_be_the_result_of_a_look_up():
    with pytest.raises(CLMError, match="chain of calls inside I"):
        fit_formula("y ~ a.replace(2, value=np.nan).fillna(0)", DATA)
    result = fit_formula("y ~ I(a.replace(2, value=np.nan).fillna(0))", DATA)
    assert_allclose(result.params, least_squares(DATA.y, [1, 0, 0, 4, 5, 3, 6, 8]))


@pytest.mark.parametrize("term", ["I(b == '2')", "I(1 != g)", "b.isin(['1', '2'])", "I(g == b)"])
def test_text_compared_with_a_number(term):
    for data in DATA, DATA.astype({"g": "category"}):
        with pytest.warns(UserWarning, match="compares text with a number"):
            fit_formula(f"y ~ {term}", data)


def test_new_rows_that_hold_text_where_the_fit_had_numbers():
    result = fit_formula("y ~ I(b == 2) + I(g == 'p')", DATA)
    with pytest.warns(UserWarning, match="compares text with a number, in b"):
        result.predict({"b": ["2"], "g": ["p"]})
    assert np.isnan(result.predict({"b": [2], "g": [np.nan]})).all()
