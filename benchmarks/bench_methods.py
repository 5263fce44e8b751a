"""Equicorrelated errors against a plain fit, whose one pass over X is all that they should need."""

from functools import partial

import numpy as np

from benchmarks.timing import best_times, report
from clmfort import fit
from clmfort.methods import fit_equicorrelated, fit_unknown_rho

ROWS = 1_000_000

rng = np.random.default_rng(0)
for p in 3, 20:
    X = rng.normal(1, size=(ROWS, p))
    y = X.sum(1) + rng.normal(size=ROWS)
    problem = X, y, "x1 = x2"
    cases = {
        "rho = 0.3": partial(fit_equicorrelated, *problem, rho=0.3),
        "rho = -1/(n - 1)": partial(fit_equicorrelated, *problem, rho=-1 / (ROWS - 1)),
        "rho unknown": partial(fit_unknown_rho, *problem),
    }
    plain, *times = best_times(partial(fit, *problem), *cases.values())
    for case, time in zip(cases, times, strict=True):
        work = f"equicorrelated, {ROWS:,} x {p}, {case}, in plain fits"
        report(work, time / plain, 3, at_most=True)
