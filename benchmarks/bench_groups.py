"""10,000 groups of 50 rows in shuffled order, against a loop over statsmodels."""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm

import clmfort
from benchmarks.timing import best_times, report

NAMES = list("abcdefgh")
rng = np.random.default_rng(0)
data = pd.DataFrame(rng.normal(size=(500_000, 9)), columns=[*NAMES, "y"])
data["group"] = rng.permutation(500_000) // 50
results = {}


def ours():
    fits = clmfort.fit_groups("y ~ 0 + " + " + ".join(NAMES), data, "group", "a + b = 1")
    results["ours"] = fits.to_frame()[["params", "bse"]].to_numpy()


def theirs():
    """On arrays, which statsmodels takes faster than frames."""
    X, y, constraint = data[NAMES].to_numpy(), data["y"].to_numpy(), ([[1, 1] + [0] * 6], [1])
    groups = data.groupby("group").indices.values()
    fits = (sm.GLM(y[rows], X[rows]).fit_constrained(constraint) for rows in groups)
    results["theirs"] = np.vstack([np.c_[fit.params, fit.bse] for fit in fits])


mine, peer = best_times(ours, theirs, rounds=2, least=1)
np.testing.assert_allclose(results["ours"], results["theirs"], atol=1e-12)
report("fit_groups and to_frame, 10,000 x 50 x 8, against fit_constrained", peer / mine, 50)

data["firm"] = rng.integers(0, 10, len(data))


def ours_robust(**options):
    fits = clmfort.fit_groups("y ~ 0 + " + " + ".join(NAMES), data, "group", "a + b = 1", **options)
    results["ours"] = fits.to_frame()["bse"].to_numpy().reshape(-1, len(NAMES))[:, 1:]


def theirs_robust(cov_type):
    """With the constraint substituted, since OLS is the fastest way to a robust covariance."""
    X = data[NAMES[1:]].assign(b=data.b - data.a).to_numpy()
    y, firm = (data.y - data.a).to_numpy(), data.firm.to_numpy()
    lags = {"maxlags": 4} if cov_type == "HAC" else None
    results["theirs"] = [
        sm.OLS(y[rows], X[rows])
        .fit(cov_type=cov_type, cov_kwds={"groups": firm[rows]} if cov_type == "cluster" else lags)
        .bse
        for rows in data.groupby("group").indices.values()
    ]


KINDS = {"HC3": {}, "HAC": {"maxlags": 4}, "cluster": {"cluster": "firm"}}
for kind, options in KINDS.items():
    both = partial(ours_robust, cov_type=kind, **options), partial(theirs_robust, kind)
    mine, peer = best_times(*both, rounds=2, least=1)
    np.testing.assert_allclose(results["ours"], results["theirs"], rtol=1e-9)
    report(f"The same with {kind} covariance, against OLS", peer / mine, 5)
