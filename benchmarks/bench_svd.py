"""The SVD against LAPACK's, both called from Python."""

from functools import partial

import numpy as np
from scipy.linalg import lapack

from benchmarks.timing import best_times, report
from clmfort import _kernels, linalg

RNG = np.random.default_rng(1972)


def speedup(ours, shape: tuple[int, int], *, vectors: bool) -> float:
    """Against the faster of dgesvd and dgesdd, each with its best workspace and memory order."""
    a = RNG.normal(size=shape)
    options = {"compute_uv": vectors, "full_matrices": False}
    peers = [
        partial(driver, np.asfortranarray(a), lwork=int(query(*shape, **options)[0]), **options)
        for driver, query in [
            (lapack.dgesvd, lapack.dgesvd_lwork),
            (lapack.dgesdd, lapack.dgesdd_lwork),
        ]
    ]
    time, *peer_times = best_times(partial(ours, a), *peers, rounds=40, least=0.002)
    return min(peer_times) / time


def main() -> None:
    print(f"speed-up over the faster of dgesvd and dgesdd, with {_kernels.VARIANT} loops")
    for order, target in [(6, 2), (20, 2), (50, 1.5), (100, 1.2)]:
        ratio = speedup(linalg.svd, (order, order), vectors=True)
        report(f"svd with U and V, order {order}", ratio, target)
    for m, n in [(20, 100), (1000, 50)]:
        report(f"svd with U and V, {m} x {n}", speedup(linalg.svd, (m, n), vectors=True), 1)
    values = partial(_kernels.svd, want_u=False, want_vt=False)
    for m, n in [(7, 7), (16, 16), (20, 100), (80, 80)]:
        report(f"singular values alone, {m} x {n}", speedup(values, (m, n), vectors=False), 1)
    order = _kernels.SVD_CROSSOVER
    ratio = speedup(linalg.svd, (order, order), vectors=True)
    report(f"svd with U and V, order {order}, the last before LAPACK takes over", ratio, 1)


if __name__ == "__main__":
    main()
