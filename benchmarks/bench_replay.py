"""`clmfort replay` from start to end, against importing the libraries that it needs."""

import subprocess
import sys
from functools import partial

from benchmarks.timing import best_times, report


def python(*words: str) -> None:
    subprocess.run([sys.executable, *words], stdout=subprocess.DEVNULL, check=True)


def main() -> None:
    replay, imports = best_times(
        partial(python, "-m", "clmfort", "replay", "--sample"),
        partial(python, "-c", "import numpy, scipy.linalg, scipy.special"),
    )
    work = "time of replay --sample over that of importing NumPy and SciPy"
    report(work, replay / imports, 1.2, at_most=True)


if __name__ == "__main__":
    main()
