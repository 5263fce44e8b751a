"""Reading a clean numeric CSV file in batches, against pandas, each in a process of its own."""

import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.timing import report

_BATCHES = "for frame in open_table(sys.argv[1]).batches(): pass"
_PANDAS = "pandas.read_csv(sys.argv[1])"
# VmHWM, unlike ru_maxrss, does not start from the size of the parent process.
_PROGRAM = """
import json, re, sys, time, pandas
from clmfort.tables.files import open_table
start = time.perf_counter()
{}
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(json.dumps([time.perf_counter() - start, int(peak)]))
"""


def _measure(work: str, path: Path) -> tuple[float, float]:
    command = [sys.executable, "-c", _PROGRAM.format(work), path]
    runs = [json.loads(subprocess.check_output(command)) for _ in range(2)]
    return min(seconds for seconds, _ in runs), max(peak for _, peak in runs)


def main() -> None:
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(100_000, 8)), columns=[*"abcdefgh"])
    header, rows = frame.to_csv(index=False).split("\n", 1)
    with TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        for path, copies in (small, 10), (large, 100):
            with path.open("w") as file:
                file.writelines([header, "\n", *[rows] * copies])
        few, many = _measure(_BATCHES, small), _measure(_BATCHES, large)
        peer = _measure(_PANDAS, large)
    report("batches of a CSV, 10 million rows × 8: speed over read_csv", peer[0] / many[0], 1)
    report("  peak memory of read_csv over that of batches", peer[1] / many[1], 1)
    report("  time against 1 million rows", many[0] / few[0], 11, at_most=True)
    report("  peak memory against 1 million rows", many[1] / few[1], 1.25, at_most=True)


if __name__ == "__main__":
    main()
