"""Random text around the bar that sets absorbed effects apart."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from clmfort import CLMError, fit_formula
from clmfort.formula.parsing import parse_formula
from tests.reference.damage import damaged

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

_RANDOM = np.random.default_rng(0)
ROWS = pd.DataFrame(_RANDOM.integers(0, 9, (40, 2)), columns=["y", "a"])
ROWS["g"], ROWS["h"] = _RANDOM.choice(list("pqr"), 40), _RANDOM.choice(["s|", "t+"], 40)
ROWS["k|^"] = _RANDOM.integers(0, 2, 40)

REGRESSORS = {
    "a": [ROWS.a],
    "0 + a + I(a**2)": [ROWS.a, ROWS.a**2],
    "I(a * ((a > 6) | (a < 2))) - 1": [ROWS.a * ((ROWS.a > 6) | (ROWS.a < 2))],
    "a:`k|^`": [ROWS.a * ROWS["k|^"]],
}
FACTORS = {
    **dict.fromkeys(["g", "`g`", "C(g)", "C( g )"], ROWS.g),
    **dict.fromkeys(["h", "I(h == 's|')", 'I(h != "t+")'], ROWS.h),
    **dict.fromkeys(["`k|^`", "C(`k|^`)"], ROWS["k|^"]),
    "I(a > 2)": ROWS.a > 2,
    "I((a < 2) | (g == 'p'))": (ROWS.a < 2) | (ROWS.g == "p"),
}
ODD = [*"||++^:agh ()[]`'~-*1.y", "C(", "I(", "a > 2", "poly(a, 2)", "lag(g)", "`g`"]


def random_formula(random):
    """Its text, its regressors, and the factors of each absorbed term."""

    def joined(marks, parts):
        return random.choice(["{}", " {} ", "{}  "]).format(random.choice(marks)).join(parts)

    before = random.choice(list(REGRESSORS))
    terms = [random.choices(list(FACTORS), k=random.randint(1, 2)) for _ in range(3)]
    terms = terms[: random.randint(1, 3)]
    after = joined("+", [joined("^:", term) for term in terms])
    return joined("|", [f"y ~ {before}", after]), REGRESSORS[before], terms


@settings(max_examples=settings().max_examples // 2)
@given(st.randoms(use_true_random=True))
def test_any_factors_after_a_bar_give_the_fit_with_dummies(random):
    text, columns, terms = random_formula(random)
    cells = (np.array(list(map(str, zip(*map(FACTORS.get, term), strict=True)))) for term in terms)
    X = np.column_stack([*columns, *(each[:, None] == np.unique(each) for each in cells)])
    params, _, rank, _ = np.linalg.lstsq(X, ROWS.y, 1e-10)
    got = fit_formula(text, ROWS)
    assert got.df_resid == 40 - rank, text
    assert_allclose(got.resid, ROWS.y - X @ params, atol=1e-11, err_msg=text)


def as_factor(text):
    return text if text.startswith("C(") else f"C(`{text}`)" if text in ROWS else f"C({text})"


@settings(max_examples=settings().max_examples // 2)
@given(st.randoms(use_true_random=True))
def test_a_damaged_formula_gives_the_fit_with_dummies_or_a_clmerror(random):
    start = random.choice(["y ~ a | ", "y ~ a | g", "y ~ a", "y ~ ", "y"])
    noise = start + "".join(random.choices(ODD, k=random.randint(0, 6)))
    for text in damaged(random_formula(random)[0], random, ODD), noise:
        try:
            got = fit_formula(text, ROWS)
        except CLMError:
            continue
        read = parse_formula(text, list(ROWS))
        if read.absorbed:
            dummies = (":".join(as_factor(each.text) for each in term) for term in read.absorbed)
            before = str(replace(read, absorbed=()))
            want = fit_formula(f"{before} + {' + '.join(dummies)}", ROWS)
            assert got.df_resid == want.df_resid, text
            assert_allclose(got.resid, want.resid, atol=1e-11, err_msg=text)
