"""Correct digits: the worst coefficient over 20 seeds of each hard family, and the NIST sets."""

import os
import warnings
from pathlib import Path

import numpy as np
from scipy.linalg import lapack

import clmfort
from tests.reference import datasets, exact
from tests.reference.problems import FAMILIES


def family_digits(X, y, R, r):
    want, fit = exact.solve(X, y, R, r), clmfort.fit(X, y, (R, r))
    old = clmfort.regr2(y @ y, X.T @ y, X.T @ X, R, r, len(y))
    # LAPACK asks for full rank of R, and of X and R together.
    full = np.linalg.matrix_rank(want.p1) == len(R) and not want.p3.any()
    peer = exact.digits(lapack.dgglse(X, R, y, r)[3], want.b) if full else np.nan
    pairs = (fit.params, want.b), (fit.bse, want.se), (old.b, want.b)
    return [*(exact.digits(*pair) for pair in pairs), peer]


def show(name, cells):
    print(f"{name:<22}" + "".join(f"{cell:>12}" for cell in cells))


warnings.simplefilter("ignore", clmfort.AccuracyWarning)
show("", ["fit: params", "fit: bse", "regr2: b", "dgglse"])
for name, family in FAMILIES.items():
    found = [family_digits(*family(np.random.default_rng(seed))) for seed in range(20)]
    show(name, [f"{digits:.1f}" for digits in np.fmin.reduce(found)])

if folder := os.environ.get("CLMFORT_REFERENCE_DATA"):
    show("NIST", ["fit", "exact", "lstsq"])
    for name in datasets.REGRESSIONS:
        X, y, certified = datasets.nist_regression(Path(folder), name)
        answers = clmfort.fit(X, y).params, exact.solve(X, y, [], []).b, np.linalg.lstsq(X, y)[0]
        show(name, [f"{min(exact.digits(b, certified[:, 0]), 15):.1f}" for b in answers])
