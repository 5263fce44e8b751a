"""Imports run one way, and `import clmfort` stays light."""

import ast
import re
import subprocess
import sys
import tomllib
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import clmfort

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "clmfort"
# What each part may import besides itself and the modules at the top of the package.
LAYERS = {"legacy": set(), "files": set(), "report": set(), "data": set()}
for layer, below in {
    "equations": ["data"],
    "solve": ["equations"],
    "formula": ["solve"],
    "inference": ["solve", "report"],
    "fitting": ["inference", "formula"],
    "methods": ["fitting"],
    "tables": ["fitting", "files"],
    "proc": ["tables"],
    "cli": ["legacy", "methods", "proc"],
}.items():
    LAYERS[layer] = set(below).union(*(LAYERS[each] for each in below))
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
OPTIONAL = "pandas", "pyarrow", "formulaic", "matplotlib", "dask", "tqdm", "python_calamine"


@cache
def imported(path):
    names = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names += (f"{node.module}.{alias.name}" for alias in node.names)
    return names


def test_imports_run_one_way():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0]
        if layer in ("__init__.py", "__main__.py"):
            continue
        layer = "methods" if layer == "sklearn.py" else layer
        parts = {name.split(".")[1] for name in imported(path) if name.startswith("clmfort.")}
        assert parts & set(LAYERS) <= LAYERS.get(layer, set()) | {layer}, path
        if layer != "cli":
            assert not parts & set(clmfort.__all__) - {"linalg", *LAYERS}, path


def test_there_is_no_import_circle_even_for_types():
    def module_of(name):
        return name if name in MODULES else name.rpartition(".")[0]

    needs = {
        module: {*map(module_of, imported(path))} & MODULES.keys() - {"clmfort"}
        for module, path in MODULES.items()
    }
    assert len(list(TopologicalSorter(needs).static_order())) == len(MODULES)


@pytest.mark.parametrize("folder", sorted(LAYERS))
def test_no_module_reads_the_private_names_of_another(folder):
    """A module may use an attribute or a function with an underscore only if it defines one."""
    of_named_tuples = {"_replace", "_asdict", "_fields", "_make"}
    for path in (PACKAGE / folder).rglob("*.py"):
        own, used = set(of_named_tuples), set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.FunctionDef):
                own.add(node.name)
            elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
                own.add(node.target.id)
            elif isinstance(node, ast.Attribute):
                if ast.unparse(node.value) not in ("self", "cls", "argparse"):
                    used.add(node.attr)
                elif isinstance(node.ctx, ast.Store):
                    own.add(node.attr)
        used |= {
            name.rpartition(".")[2]
            for name in imported(path)
            if name not in MODULES and name != "clmfort._kernels"
        }
        assert {name for name in used - own if name[0] == "_" != name[1:2]} == set(), path


def test_only_the_command_line_changes_the_warning_filters():
    """They belong to the whole process, so a change in one thread reaches all the others."""
    for path in PACKAGE.rglob("*.py"):
        changes = re.search("catch_warnings|simplefilter|filterwarnings", path.read_text("utf-8"))
        assert path.parent.name == "cli" or not changes, path


def python(script, *options):
    return subprocess.run(
        [sys.executable, *options, "-c", script], cwd=ROOT, capture_output=True, text=True
    )


def test_import_loads_no_extra_and_no_scipy_stats():
    script = "import sys, clmfort; clmfort.fit([1, 2], [1, 3]).summary(); print(*sys.modules)"
    loaded = set(python(script).stdout.split())
    assert "clmfort" in loaded
    assert not loaded & {*OPTIONAL, "scipy.stats"}


@pytest.mark.parametrize(
    ("hidden", "call", "extra"),
    [
        ("pandas", "fit_formula('y ~ 1', {'y': [1, 2]})", "tables"),
        ("formulaic", "fit_groups('y ~ 1', {'y': [1, 2]}, 'y')", "tables"),
        ("pandas", "fit([1, 2], [1, 3]).to_frame()", "tables"),
        ("matplotlib", "fit([1, 2], [1, 3]).plot()", "plot"),
    ],
)
def test_a_missing_extra_says_what_to_install(hidden, call, extra):
    done = python(f"import sys; sys.modules[{hidden!r}] = None; import clmfort; clmfort.{call}")
    assert f"install clmfort[{extra}]" in done.stderr.splitlines()[-1]


def test_a_source_folder_without_its_kernel_explains_itself():
    assert "has no compiled kernel" in python("import clmfort", "-S").stderr


def test_a_build_from_a_used_checkout_leaves_out_bytecode():
    excluded = (ROOT / "meson.build").read_text()
    for path in PACKAGE.rglob("*/__init__.py"):
        assert f"'{path.parent.relative_to(PACKAGE).as_posix()}'" in excluded


def test_one_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert clmfort.__version__ == project["version"]
