"""Tables that the tests of formulas share."""

import numpy as np
import pandas as pd

SMALL = {
    "y": [3, 5, 4, 8, 9, 7, 12, 15],
    "a": [1, 2, 2, 4, 5, 3, 6, 8],
    "b": [2, 1, 3, 2, 4, 5, 3, 4],
    "g": list("pppqqqrr"),
}
CODINGS = [{}, {"all_levels": True}, {"side_conditions": "sum"}, {"side_conditions": "weighted"}]


def survey(rows=240, seed=0):
    """Unbalanced factors a, b and c, whole numbers k, and quantities x, z, w and y."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "x": rng.uniform(1, 3, rows),
            "z": rng.normal(size=rows),
            "w": rng.integers(1, 9, rows) / 4,
            "a": rng.choice(list("pqr"), rows, p=[0.5, 0.3, 0.2]),
            "b": rng.choice(list("stuv"), rows),
            "c": rng.choice(list("mn"), rows),
            "k": rng.choice([2, 9, 10], rows),
        }
    )
    return frame.assign(y=frame.x + (frame.a == "q") / 2 + rng.normal(size=rows))


def assert_same_fit(got, want):
    assert (got.names, got.response, got.constraints) == (
        want.names,
        want.response,
        want.constraints,
    )
    assert (got.nobs, got.nobs_dropped, got.df_resid) == (
        want.nobs,
        want.nobs_dropped,
        want.df_resid,
    )
    for name in "params", "bse", "rsquared", "resid", "fittedvalues":
        np.testing.assert_allclose(getattr(got, name), getattr(want, name), 1e-12, 1e-14)
