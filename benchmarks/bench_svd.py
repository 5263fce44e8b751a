"""The SVD against LAPACK's, both called from Python."""

from functools import partial

import numpy as np
from scipy.linalg import lapack

from benchmarks.timing import best_times, report
from clmfort import _kernels, linalg

RNG = np.random.default_rng(1972)


def speedup(ours, shape: tuple[int, int], *, vectors: bool, rounds: int = 40) -> float:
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
    time, *peer_times = best_times(partial(ours, a), *peers, rounds=rounds, least=0.002)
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
    for vectors, order in zip([False, True], _kernels.SVD_CROSSOVERS, strict=True):
        own = partial(_kernels.svd, want_u=vectors, want_vt=vectors, hand_over=False)
        ratios = (
            f"{speedup(own, (n, n), vectors=vectors, rounds=5):.2f} at {n}"
            for n in (order * 3 // 4, order, order * 3 // 2)
        )
        work = "with U and V" if vectors else "for values alone"
        print(f"LAPACK takes over {work} beyond order {order}; if it did not: {', '.join(ratios)}")


if __name__ == "__main__":
    main()
