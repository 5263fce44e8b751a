"""`clmfort fit` on a large CSV file against pandas and statsmodels, and digits through Dask.

Each program runs in a process of its own, and its time and peak memory include its imports.
Both run as installed packages do: from bytecode, and with nothing to rebuild. An editable install
saves no bytecode and runs ninja on import, so clmfort runs from a copy.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import NamedTuple

import dask.array as da
import numpy as np
import pandas as pd

import clmfort
from benchmarks.timing import report
from clmfort import _kernels
from tests.reference import exact
from tests.reference.problems import polynomial

_NAMES = [f"x{j}" for j in range(1, 8)]
_OURS = f"""
from clmfort.cli import main
sys.argv[1:] = "fit", sys.argv[1], "y ~ {" + ".join(_NAMES)}", "--json"
main()
"""
_PEER = f"""
import json, pandas, statsmodels.api as sm
data = pandas.read_csv(sys.argv[1])
result = sm.OLS(data["y"], sm.add_constant(data[{_NAMES}])).fit()
print(json.dumps({{"params": list(result.params), "bse": list(result.bse)}}))
"""
# VmHWM, unlike ru_maxrss, does not start from the size of the parent process.
_PEAK = """
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0], file=sys.stderr)
"""


class Run(NamedTuple):
    seconds: float
    peak: int
    figures: list[float]


def _install(folder: Path) -> None:
    shutil.copytree(Path(clmfort.__file__).parent, folder / "clmfort")
    shutil.copy(_kernels.__file__, folder / "clmfort")


def _run(program: str, path: Path) -> Run:
    """In the folder of the file and the copy. -S leaves out the editable install's hook."""
    command = [sys.executable, "-S", "-c", f"import sys{program}{_PEAK}", path]
    settings = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(path.parent), *sys.path]),
        "PYTHONPYCACHEPREFIX": str(path.parent / "bytecode"),
        "PYTHONDONTWRITEBYTECODE": "",
    }
    start = perf_counter()
    done = subprocess.run(
        command, capture_output=True, check=True, text=True, env=settings, cwd=path.parent
    )
    seconds, result = perf_counter() - start, json.loads(done.stdout)
    return Run(seconds, int(done.stderr.split()[-1]), result["params"] + result["bse"])


def _files() -> None:
    X = np.random.default_rng(0).normal(size=(100_000, 8))
    frame = pd.DataFrame(X[:, 1:], columns=_NAMES).assign(y=1 + X.sum(1))
    header, rows = frame.to_csv(index=False).split("\n", 1)
    with TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        for path, copies in (small, 10), (large, 100):
            with path.open("w") as file:
                file.writelines([header, "\n", *[rows] * copies])
        _install(Path(folder))
        work = (_OURS, small), (_OURS, large), (_PEER, large)
        for program in _OURS, _PEER:
            _run(program, small)  # writes the bytecode
        rounds = [[_run(*each) for each in work] for _ in range(2)]
    few, many, peer = map(min, *rounds)
    np.testing.assert_allclose(many.figures, peer.figures, rtol=1e-9)
    name = "clmfort fit, 10 million rows × 8: speed over read_csv + statsmodels"
    report(name, peer.seconds / many.seconds, 4)
    report("  their peak memory over ours", peer.peak / many.peak, 10)
    report("  time against 1 million rows", many.seconds / few.seconds, 11, at_most=True)
    report("  peak memory against 1 million rows", many.peak / few.peak, 1.25, at_most=True)


def _digits(seed: int) -> float:
    X, y, R, r = polynomial(np.random.default_rng(seed))
    got = clmfort.fit(da.from_array(X, (7, -1)), da.from_array(y, 7), (R, r))
    want = exact.solve(X, y, R, r)
    return min(exact.digits(got.params, want.b), exact.digits(got.bse, want.se))


def main() -> None:
    _files()
    name = "polynomials in chunks of 7 rows through Dask: digits, worst of 40"
    report(name, min(map(_digits, range(40))), 10)


if __name__ == "__main__":
    main()
