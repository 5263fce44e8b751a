"""The compiled kernels under every instruction set, threads, Ctrl-C and a lack of memory."""

import ctypes
import gc
import os
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import clmfort
from clmfort import _kernels
from tests.reference import exact
from tests.reference.problems import FAMILIES, deficient

ROOT = Path(__file__).parents[1]
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's process controls")
measures_memory = pytest.mark.skipif(
    "asan" in os.environ.get("LD_PRELOAD", ""), reason="AddressSanitizer manages memory its own way"
)


def python(*arguments, **environment):
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=ROOT,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=600,
    )


def run(script, **environment):
    done = python("-c", "import numpy as np, clmfort\n" + textwrap.dedent(script), **environment)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@pytest.mark.parametrize("variant", sorted(set(_kernels.VARIANTS) - {_kernels.VARIANT}))
def test_every_other_variant_that_this_machine_runs(variant):
    assert run("print(clmfort._kernels.VARIANT)", CLMFORT_SIMD=variant) == [variant]
    files = "test_linalg.py", "legacy/test_values.py", "solve/test_accuracy.py"
    files += "data/test_crossproducts.py", "data/test_sparse.py", "test_many_parameters.py"
    tests = (f"tests/{name}" for name in files)
    quick = "(not many_parameters or every_digit_of_a_product or 255-F or shape1 or orthonormal)"
    # These two spend their time outside the kernels, and the above reach the same loops.
    quick += " and not nist_analyses and not more_columns_than_the_solver"
    options = "-q", "-k", quick, "-m", "not hypothesis"
    done = python("-m", "pytest", *options, *tests, CLMFORT_SIMD=variant)
    assert done.returncode == 0, done.stdout


def test_an_unknown_variant_is_refused():
    assert "runs only portable" in python("-c", "import clmfort", CLMFORT_SIMD="mmx").stderr


def everything(problem):
    X, y, R, r = problem
    fit = clmfort.fit(X, y, (R, r), cov_type="HC0")
    return np.r_[fit.params, fit.bse, fit.projectors[3].ravel(), clmfort.linalg.pinv(X).ravel()]


@pytest.mark.filterwarnings("ignore::clmfort.AccuracyWarning")
def test_concurrent_calls_give_the_serial_answers():
    problems = [f(np.random.default_rng(seed)) for f in FAMILIES.values() for seed in range(25)]
    with ThreadPoolExecutor(8) as pool:
        for got, problem in zip(list(pool.map(everything, problems)), problems, strict=True):
            assert_array_equal(got, everything(problem))


@pytest.mark.parametrize("threads", [1, 2])
def test_many_rows_on_any_number_of_threads(threads):
    X, y, R, r = FAMILIES["polynomial"](np.random.default_rng(0))
    clmfort.set_num_threads(threads)
    try:
        fit = clmfort.fit(np.tile(X, (2001, 1)), np.tile(y, 2001), (R, r))
    finally:
        clmfort.set_num_threads(None)
    assert exact.digits(fit.params, exact.solve(X, y, R, r).b) >= 10
    assert np.sum(fit.resid**2) == pytest.approx(fit.ssr)


@linux
def test_threads_respect_the_affinity_and_the_environment():
    script = """
        import os
        print(clmfort.get_num_threads())
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        clmfort.set_num_threads(8)
        print(clmfort.get_num_threads())
    """
    assert run(script, CLMFORT_NUM_THREADS="1") == ["1", "1"]


@pytest.mark.parametrize(
    ("own", "openmp", "threads"),
    [
        ("", "3", 3),
        ("", " 4,2", 4),
        ("5", "1", 5),
        ("", "99", 8),
        *(("", junk, 8) for junk in ("", "0", "-2", "many", "1.5", ",2", "²")),
    ],
)
def test_the_openmp_setting_ranks_below_our_own(monkeypatch, own, openmp, threads):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setenv("CLMFORT_NUM_THREADS", own)
    monkeypatch.setenv("OMP_NUM_THREADS", openmp)
    assert clmfort.get_num_threads() == threads
    monkeypatch.setattr("clmfort._threads._chosen", 2)
    assert clmfort.get_num_threads() == 2


LONG_CALLS = {
    # Left alone, these would take an hour of summing and many seconds of solving.
    "sum_range": "clmfort.fit(np.broadcast_to(1.0, (10**11, 20)), np.broadcast_to(1.0, 10**11))",
    "work": "clmfort._kernels.solve(gram, None, gram[:0], False)",
}


@linux
@pytest.mark.parametrize("inside", LONG_CALLS)
def test_ctrl_c_stops_a_long_call_which_holds_no_gil(inside):
    script = f"""
        import os, signal, sys, threading, time, traceback
        gram, main = np.eye(4000) + 0.5, threading.get_ident()
        def work():
            {LONG_CALLS[inside]}
        def interrupt():
            while sys._current_frames()[main].f_code.co_name != {inside!r}:
                time.sleep(0.01)
            time.sleep(0.1)
            os.kill(os.getpid(), signal.SIGINT)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Thread(target=interrupt, daemon=True).start()
        try:
            work()
        except KeyboardInterrupt:
            print(traceback.format_exc())
    """
    trace = " ".join(run(script))
    assert "in sum_range" in trace or "_kernels.solve_problem" in trace


class MallocFigures(ctypes.Structure):
    _fields_ = [("figures", ctypes.c_size_t * 10)]


@linux
@measures_memory
def test_thousands_of_calls_leak_nothing():
    if not (mallinfo2 := getattr(ctypes.CDLL(None), "mallinfo2", None)):
        pytest.skip("needs glibc's count of the bytes in use")
    mallinfo2.restype = MallocFigures
    X, y, R, r = deficient(np.random.default_rng(0))
    moments = y @ y, X.T @ y, X.T @ X

    def calls(rounds):
        for _ in range(rounds):
            parts = clmfort.regr3(X[:2], clmfort.regr2(*moments, R, r, 40))
            clmfort.regr4(parts.gb, parts.gcg, 5)
            clmfort.fit(X, y, (R, r))
            clmfort.linalg.svd(R)
            _kernels.dd_orthonormalize(_kernels.dd_product(R, R.T), 2)
            with pytest.raises(ValueError, match="do not fit"):
                _kernels.dd_product(R, R)
        gc.collect()
        _, _, _, _, mapped, _, _, on_heap, _, _ = mallinfo2().figures
        return mapped + on_heap, sys.getallocatedblocks(), sys.getrefcount(X), sys.getrefcount(R)

    # A leak adds at least a block in each round of every spell, and a cache soon stops growing.
    growth = np.diff([calls(200) for _ in range(5)], axis=0)
    assert (growth.min(0) < [16 * 200, 100, 1, 1]).all(), growth


@pytest.mark.parametrize("rows", [1, 5, 70])
@pytest.mark.parametrize("share", [0, 0.01, 0.2, 1])
def test_a_large_product_skips_only_zeros(rows, share):
    rng = np.random.default_rng(0)
    a, b = rng.integers(-9, 10, (rows, 301)), rng.integers(-9, 10, (301, 203))
    a *= (rng.random(301) < share) & (rng.random(a.shape) < 0.3)
    assert_array_equal(_kernels.dd_product(a * 1.0, b * 1.0).sum(0), a @ b)


CAPPED = """
    import resource, psutil, scipy.special, scipy.linalg
    def attempt(work):
        try:
            work()
        except (MemoryError, clmfort.CLMError) as error:
            print(type(error).__name__, str(error).splitlines()[0])
    def cap(megabytes):
        size = psutil.Process().memory_info().vms + megabytes * 2**20
        resource.setrlimit(resource.RLIMIT_AS, (size, size))
        used = int(resource.getrusage(resource.RUSAGE_SELF).ru_utime)
        resource.setrlimit(resource.RLIMIT_CPU, (used + 20, used + 20))
"""


@linux
@measures_memory
def test_a_failed_allocation_is_a_memory_error():
    script = """
    square, tall, ones = np.eye(2000), np.ones((400_000, 20)), np.ones(2000)
    cap(110)
    attempt(lambda: clmfort.regr2(1e9, ones, square, None, None, 5000))
    attempt(lambda: clmfort.fit(square, ones))
    attempt(lambda: clmfort.linalg.svd(tall))
    print(clmfort.fit([1, 1], [1, 3]).params)
    """
    *failures, last = run(CAPPED + script)
    assert ["MemoryError" in line.split()[0] for line in failures] == [True] * 3
    assert last == "[2.]"


@linux
@measures_memory
def test_input_past_a_limit_is_refused_before_anything_large_is_allocated():
    script = """
    big = lambda *shape: np.broadcast_to(1.0, shape)
    cap(100)
    attempt(lambda: clmfort.fit(big(10**6, 10_001), big(10**6)))
    attempt(lambda: clmfort.regr2(1.0, big(10**5), big(10**5, 10**5), None, None, 5))
    attempt(lambda: clmfort.regr2(1.0, [1, 1], np.eye(2), big(10**9, 2), big(10**9), 5))
    attempt(lambda: clmfort.CrossProducts.from_moments(1, big(10**5), big(10**5, 10**5), 5))
    attempt(lambda: clmfort.fit(big(20_001, 2), big(20_001), sigma=big(20_001, 20_001)))
    attempt(lambda: clmfort.fit(big(5, 1000), big(5), (big(10**6, 1000), big(10**6))))
    attempt(lambda: clmfort.fit(big(5, 10_000), big(5), "x1 = 0," * 30_000))
    attempt(lambda: clmfort.fit(big(5, 1), big(5), "(" * 10**6))
    attempt(lambda: clmfort.fit(big(5, 1), big(5), "x1+" * 10**7))
    """
    lines = run(CAPPED + script)
    assert len(lines) == 9
    assert all("limit" in line or "more than 100 deep" in line for line in lines), lines
