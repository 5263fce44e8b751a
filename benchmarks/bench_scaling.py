"""Time and memory at ten times the usual size, beside the growth that the mathematics needs."""

import subprocess
import sys
from time import perf_counter

import numpy as np

import clmfort
from benchmarks.timing import report


def model(n=20_000, p=20, q=4, terms=0, **options):
    rng = np.random.default_rng(0)
    X, y, R = rng.normal(size=(n, p)), rng.normal(size=n), rng.normal(size=(q, p))
    text = " + ".join(f"0.{k % 97}*x{k % p + 1}" for k in range(terms)) + " = 1"
    constraints = text if terms else (R, R.sum(1))
    return lambda: clmfort.fit(X, y, constraints, **options).summary()


# What grows, from which size, and the growth of time and of memory that it needs.
CASES = {
    "rows": (lambda k: model(n=500_000 * k), 10, 1),
    "rows, with HC3": (lambda k: model(n=100_000 * k, cov_type="HC3"), 10, 1),
    "parameters": (lambda k: model(n=4000, p=100 * k, q=20), 1000, 100),
    "constraints": (lambda k: model(n=1000, p=500, q=40 * k), 100, 10),
    "redundant constraints": (lambda k: model(n=100, q=5000 * k), 10, 10),
    "terms of an equation": (lambda k: model(n=100, terms=10_000 * k), 10, 10),
}


def kilobytes(field):
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(field))


def measure(case, factor):
    """The best time, and the peak memory beyond the input, counted as at least 10 MB."""
    model(n=30)()
    work, times = CASES[case][0](factor), []
    with open("/proc/self/clear_refs", "w") as peak:
        peak.write("5")
    before = kilobytes("VmRSS")
    while len(times) < 2 or (sum(times) < 2 and len(times) < 20):
        start = perf_counter()
        work()
        times.append(perf_counter() - start)
    print(min(times), max(kilobytes("VmHWM") - before, 10_000))


if sys.argv[1:]:
    measure(sys.argv[1], int(sys.argv[2]))
else:
    for case, (_, *needs) in CASES.items():
        command = [sys.executable, "-m", "benchmarks.bench_scaling", case]
        small, large = (subprocess.check_output([*command, k]).split() for k in ("1", "10"))
        for what, one, ten, need in zip(("time", "memory"), small, large, needs, strict=True):
            # A half more is allowed for caches and noise.
            report(f"{what} at 10 x the {case}", float(ten) / float(one), 1.5 * need, at_most=True)
