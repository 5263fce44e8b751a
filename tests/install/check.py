"""Install the last commit as a user would, in new environments outside the checkout.

check.py               the sdist, its wheel and the git URL, each bare and with [all]
check.py wheel sdist+all ...       only those
check.py FILE.whl      a wheel that is already built, bare
check.py lowest        the whole test suite, on the lowest versions that pyproject.toml allows
"""

import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

from requirements import ROOT, SETTINGS, requirements

ROUTES = [route + extra for route in ("sdist", "wheel", "git") for extra in ("", "+all")]
BARE = """
import importlib.metadata, clmfort
names = {each.name.lower() for each in importlib.metadata.distributions()}
assert names - {"pip", "setuptools"} == {"clmfort", "numpy", "scipy"}, names
assert clmfort.fit([[1, 0], [0, 1], [1, 1]], [1, 2, 4], "x1 = x2").summary()
try:
    clmfort.fit_formula("y ~ x", {"y": [1, 2, 4], "x": [1, 2, 3]})
except ImportError as error:
    assert "clmfort[tables]" in str(error)
else:
    raise AssertionError("formulas ran without their extra")
"""
FULL = """
import clmfort, dask.array
fit = clmfort.fit_formula("y ~ x", {"y": [1, 2, 6], "x": [1, 2, 3]}, "x = 2")
assert fit.params.tolist() == [-1, 2]
fit.plot().savefig("fit.png")
assert clmfort.fit(dask.array.ones((9, 1), chunks=3), dask.array.arange(9)).params[0] == 4
"""


def run(folder, *command):
    # Tools of the checkout's own environment must not stand in for what an install lacks.
    path = [entry for entry in os.get_exec_path() if not Path(entry).is_relative_to(ROOT)]
    environment = os.environ | {"PATH": os.pathsep.join(path)}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout}\n{done.stderr}")
    return done.stdout.strip()


def new_environment(folder, *wanted):
    venv.create(folder, with_pip=True)
    run(folder, folder / "bin" / "python", "-m", "pip", "install", "--no-compile", *wanted)
    return folder / "bin"


def check(route, scratch):
    kind, _, extra = route.partition("+")
    if route.endswith(".whl"):
        route, extra, source = "wheel", "", Path(route).resolve().as_uri()
    elif kind == "git":
        # Beside a name, older pips take a URL only if it has a host.
        source = f"git+file://{'localhost' if extra else ''}{ROOT}"
    else:
        if not (scratch / "dist").exists():
            run(scratch, "git", "clone", "--quiet", ROOT, "clone")
            builder = new_environment(scratch / "builder", "build")
            run(scratch, builder / "python", "-m", "build", "--outdir", "dist", "clone")
        source = next((scratch / "dist").glob("*.whl" if kind == "wheel" else "*.gz")).as_uri()
    tools = new_environment(scratch / route, f"clmfort[all] @ {source}" if extra else source)
    verdict = run(scratch, tools / "clmfort", "verify").splitlines()[-1]
    run(scratch, tools / "python", "-c", FULL if extra else BARE)
    print(f"{route}: {run(scratch, tools / 'clmfort', '--version')}: {verdict}", flush=True)


def check_lowest(scratch):
    wanted = SETTINGS["build-system"]["requires"] + requirements("test")
    tools = new_environment(scratch / "lowest", "ninja", *(w.replace(">=", "==") for w in wanted))
    run(scratch, "git", "clone", "--quiet", ROOT, "clone")
    os.environ["PATH"] = f"{tools}{os.pathsep}{os.environ['PATH']}"
    python, clone = tools / "python", scratch / "clone"
    run(clone, python, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "-e", ".")
    print("lowest:", run(clone, python, "-m", "pytest", "-q", "-n", "auto").splitlines()[-1])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        for chosen in sys.argv[1:] or ROUTES:
            check_lowest(Path(name)) if chosen == "lowest" else check(chosen, Path(name))
