"""Run every bench_*.py, or those named: python -m benchmarks svd fit."""

import subprocess
import sys
from pathlib import Path

found = sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)
for name in sys.argv[1:] or found:
    print(f"\n{name}", flush=True)
    # A process each, so that one's threads and memory do not touch the next.
    subprocess.run([sys.executable, "-m", f"benchmarks.bench_{name}"], check=True)
