"""Any text around the bar that sets absorbed effects apart."""

import re
import warnings

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from clmfort import CLMError, fit_formula
from clmfort.formula.parsing import parse_formula

BAR_PIECES = [*"|||++^:agh ()[]`'~-*1.", "C(", "I(", "a > 2", "poly(a, 2)", "lag(g)", "`g`", "y"]


@settings(max_examples=settings().max_examples * 2)
@given(
    st.sampled_from(["y ~ a | ", "y ~ a | g", "y ~ a", "y ~ ", "y"]),
    st.lists(st.sampled_from(BAR_PIECES), max_size=6).map("".join),
)
def test_any_text_about_a_bar_gives_the_fit_with_dummies_or_a_clmerror(start, rest):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.integers(0, 9, (40, 2)), columns=["y", "a"])
    rows["g"], rows["h"] = rng.choice(list("pqr"), 40), rng.choice(list("st"), 40)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            got = fit_formula(start + rest, rows)
        except CLMError:
            return
        before, bar, after = str(parse_formula(start + rest, list(rows))).rpartition(" | ")
        if bar and "absorbed" in got.to_dict():
            terms = (term.split("^") for term in after.split(" + "))
            dummies = (
                ":".join(re.sub(r"^(?!C\()(.*)", r"C(\1)", x) for x in term) for term in terms
            )
            want = fit_formula(f"{before} + {' + '.join(dummies)}", rows)
            assert got.df_resid == want.df_resid
            assert_allclose(got.resid, want.resid, atol=1e-11)
