"""A panel, and its fits with absorbed effects and with dummies."""

import warnings

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

from clmfort import fit_formula

DUMMIES = {"firm": "C(firm)", "year": "C(year)", "plant": "C(plant)", "region^year": "C(cell)"}


def panel(n=160, seed=0):
    """It is unbalanced and in two parts, which share no year. Two firms have one row each."""
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(rng.integers(-64, 64, (n, 3)) / 8, columns=["a", "b", "y"])
    rows["firm"] = np.r_[np.resize(np.arange(14), n - 2), 14, 15]
    rows["year"] = rng.integers(2000, 2004, n) + 4 * (rows.firm % 2)
    rows["plant"], rows["g"] = rng.choice(list("klm"), n), rng.choice(list("pqr"), n)
    rows["region"] = rows.firm % 4
    rows["cell"] = rows.region * 10_000 + rows.year
    rows["w"] = rng.integers(1, 9, n) / 3
    rows["other"] = np.arange(n) % 23
    rows["size"] = np.sqrt(rows.firm * 0.1)
    rows["count"], rows["half"] = rng.integers(1, 4, n), rng.integers(0, 12, n)
    rows["y"] += rows.a + rows.firm
    return rows


def both(rows, regressors="a + b", absorbed="firm + year", *arguments, **options):
    """The fit, that with dummies, and the places of the former's coefficients in the latter."""
    dummies = " + ".join(DUMMIES[name] for name in absorbed.split(" + "))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(leverage 1|cluster by cluster|rounding error)")
        want = fit_formula(f"y ~ {regressors} + {dummies}", rows, *arguments, **options)
    got = fit_formula(f"y ~ {regressors} | {absorbed}", rows, *arguments, **options)
    return got, want, [want.names.index(name) for name in got.names]


def assert_same(got, want, places):
    assert_array_equal(got.status, want.status[places])
    known = got.status != "non-estimable"
    for name in "params", "bse", "pvalues":
        pair = getattr(got, name)[known], getattr(want, name)[places][known]
        assert_allclose(*pair, 1e-10, 1e-14, err_msg=name)
    for name in (
        "nobs",
        "df_resid",
        "ssr",
        "rsquared",
        "rsquared_adj",
        "bic",
        "resid",
        "fittedvalues",
    ):
        assert_allclose(getattr(got, name), getattr(want, name), 1e-11, 1e-12, err_msg=name)
