"""A whole `fit`, with standard errors and p/5 constraints, against LAPACK and statsmodels."""

import tracemalloc
from functools import partial

import numpy as np
import statsmodels.api as sm
from scipy.linalg import lapack

import clmfort
from benchmarks.timing import best_times, report


def problem(n, p):
    rng = np.random.default_rng(0)
    X, R = rng.normal(size=(n, p)), rng.normal(size=(p // 5, p))
    b = rng.normal(size=p)
    return X, X @ b + rng.normal(size=n), R, R @ b


def ours(X, y, R, r):
    fit = clmfort.fit(X, y, (R, r))
    return fit.params, fit.bse


def dgglse(X, y, R, r):
    """Estimates only, with the optimal workspace."""
    size = int(lapack.dgglse_lwork(*X.shape, len(R))[0])
    return lapack.dgglse(X, R, y, r, lwork=size)[3]


def glm(X, y, R, r):
    fit = sm.GLM(y, X).fit_constrained((R, r))
    return fit.params, fit.bse


def speed(n, p, over_lapack, over_glm):
    data = X, *rest = problem(n, p)
    np.testing.assert_allclose(ours(*data)[0], dgglse(*data), atol=1e-10)
    if over_lapack:
        # Each gets the memory order that suits it.
        work = partial(ours, *data), partial(dgglse, np.asfortranarray(X), *rest)
        mine, theirs = best_times(*work, rounds=5, least=0.4)
        report(f"fit, {n:,} x {p}, against dgglse", theirs / mine, over_lapack)
    # One call of GLM is long enough to average the noise, so ours is averaged over some too.
    rounds, least = (1, 3) if over_lapack else (15, 0.4)
    mine, theirs = best_times(partial(ours, *data), partial(glm, *data), rounds=rounds, least=least)
    report(f"fit, {n:,} x {p}, against GLM.fit_constrained", theirs / mine, over_glm)


def memory():
    data = problem(1_000_000, 20)
    tracemalloc.start()
    ours(*data)
    report(
        "fit, 1,000,000 x 20: MB beyond the input",
        tracemalloc.get_traced_memory()[1] / 1e6,
        50,
        at_most=True,
    )
    tracemalloc.stop()


def dense_sigma(n=2000):
    X, y, _, _ = problem(n, 10)
    sigma = 0.9 ** np.abs(np.subtract.outer(np.arange(n), np.arange(n))) + 0.1
    work = (lambda: clmfort.fit(X, y, sigma=sigma).bse), (lambda: sm.GLS(y, X, sigma).fit().bse)
    np.testing.assert_allclose(work[0](), work[1]())
    mine, theirs = best_times(*work)
    report(f"fit with a dense sigma of order {n:,}, against statsmodels' GLS", theirs / mine, 1)


speed(1_000_000, 20, 5, 100)
speed(200_000, 100, 5, 100)
speed(20_000, 500, 1, 20)
speed(12, 6, None, 20)
memory()
dense_sigma()
