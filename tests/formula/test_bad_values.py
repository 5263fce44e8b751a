"""Values that are missing, undefined or unusable, and tables that cannot be read."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import clmfort
from clmfort import CLMError, fit_formula
from tests.tables.samples import SMALL


@pytest.mark.parametrize(
    ("term", "want"),
    [
        ("I(x > 1)", [0, np.nan, 1, 1]),
        ("center(x)", [-2, np.nan, -1, 3]),
        ("I(x - np.median(x))", [-1, np.nan, 0, 4]),
        ("I(center(x) * center(x))", [4, np.nan, 1, 9]),
        ("lag(x)", [np.nan, 1, np.nan, 2]),
        ("I(lag(x, -1) > 2)", [np.nan, 0, 1, np.nan]),
        ("x.shift(fill_value=7)", [7, 1, np.nan, 2]),
        ("x.shift(fill_value=0, periods=-1)", [np.nan, 2, 6, 0]),
        ("x.diff()", [np.nan, np.nan, np.nan, 4]),
        ("x.fillna(0)", [1, 0, 2, 6]),
        ("np.where(np.isnan(x), 9, x)", [1, 9, 2, 6]),
        ("np.where(x > 1, log(x - 1), 0)", [0, np.nan, 0, np.log(5)]),
        ("x.astype(int)", [1, np.nan, 2, 6]),
    ],
)
@pytest.mark.filterwarnings("ignore::clmfort.AccuracyWarning")
def test_a_missing_value_stays_missing_through_a_transform(term, want):
    got = fit_formula(f"y ~ 0 + {term}", {"y": [1, 2, 3, 4], "x": [1, None, 2, 6]}, ([[1]], [1]))
    assert_allclose(got.fittedvalues, want)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ log(a - 1)", r"row 1: log\(a - 1\) is infinite for a = 1\."),
        ("y ~ sqrt(5 - a)", "row 7: .* undefined for a = 6, and in 1 more"),
        ("log(y - 4) ~ a", "row 1: .* undefined for y = 3"),
        ("y ~ sqrt(lag(a) - 2)", "row 2: .* undefined"),
        ("y ~ center(log(a - 1))", "row 1: .* undefined"),
        ("y ~ I(log(a - 2) > 0)", "row 1: .* undefined"),
        ("y ~ I(a - np.mean(sqrt(a - 2)))", "undefined"),
        ("y ~ C(sqrt(a - 2))", "row 1: .* undefined"),
        ("y ~ log(g)", "'g' holds text"),
        ("g ~ a", "row 1: the response g must be a number, but is 'p'"),
        ("y ~ C(g, levels=['p', 'q'])", "row 7: .* has the level 'r'"),
        ("y ~ C(g, Treatment('s'))", "contrasts of .* do not fit"),
        ("y ~ a.mean()", "a value for each row"),
    ],
)
def test_values_that_cannot_be_used_are_never_dropped(formula, message):
    with pytest.raises(CLMError, match=message):
        fit_formula(formula, SMALL)


def test_an_undefined_value_does_no_harm_in_a_row_that_is_no_observation():
    data = SMALL | {"w": [0] + [1] * 7}
    want = fit_formula("y ~ log(a - 1)", pd.DataFrame(SMALL)[1:]).params
    assert_allclose(fit_formula("y ~ log(a - 1)", data, weights="w").params, want)
    assert_allclose(
        fit_formula("y ~ log(a - 1)", data | {"y": [None, *SMALL["y"][1:]]}).params, want
    )


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"a": [1, 2, None, 4] * 2}, {"missing": "raise"}, "row 3: a is missing"),
        (
            {"a": [None] * 8},
            {},
            "no observations: 8 rows have a missing value, and no row has a value for a$",
        ),
        (
            {"a": [None, 1] * 4, "y": [1, None] * 4},
            {},
            "8 rows have a missing value, and any others have weight zero$",
        ),
        ({"a": [1, np.inf] * 4}, {}, "row 2: a is infinite"),
        ({"a": [1, 2, 3, "n.d.", 5, 6, 7, 8]}, {}, "row 4: .*'n.d.'"),
        (
            {"a": ["1.5", "2.5", "x", "4", "5", "6", "7", "8"]},
            {},
            "row 3: 'x' in a is not a number",
        ),
        ({"a": pd.date_range("2020", periods=8)}, {}, r"write C\(a\)"),
        ({"a": [1j] * 8}, {}, "complex"),
        ({"a": [1, 2]}, {}, "differ in length"),
        ({"a": np.ones((8, 2))}, {}, "one value for each row"),
        ({}, {"weights": "bb"}, "no column 'bb': did you mean 'b'"),
        ({}, {"weights": [1, 2]}, "weights has 2 values"),
        ({}, {"weights": [1, -1] * 4}, "row 2: the weights"),
        ({}, {"weights": "a", "sigma": "b"}, "not both"),
        ({}, {"side_conditions": True}, "side_conditions must be"),
        ({}, {"read_options": clmfort.ReadOptions()}, "are for files"),
    ],
)
def test_bad_data(data, options, message):
    with pytest.raises(CLMError, match=message):
        fit_formula("y ~ a", SMALL | data, **options)


def test_bad_tables():
    frame = pd.DataFrame(SMALL)
    with pytest.raises(CLMError, match="the data must be"):
        fit_formula("y ~ a", np.ones((3, 2)))
    with pytest.raises(CLMError, match="more than one column 'a'"):
        fit_formula("y ~ a", frame.set_axis(list("yaag"), axis=1))
    with pytest.raises(CLMError, match="row labels"):
        fit_formula("y ~ a", frame, weights=frame.b[::-1])
    with pytest.raises(CLMError, match="no observations"):
        fit_formula("y ~ a + g", frame[:0])
    with pytest.raises(CLMError, match="over 10,000 levels"):
        fit_formula("y ~ C(y)", {"y": range(20_000)})
    with pytest.raises(CLMError, match=r"most of all in C\(y\):C\(-y\)"):
        fit_formula("y ~ C(y):C(-y)", {"y": range(5_000)})
