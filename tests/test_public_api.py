"""The public names, signatures and flags. A release may add to them, but never take away.

To record additions: python -m tests.test_public_api > tests/public_api.txt
"""

import argparse
import dataclasses
import inspect
import re
from importlib import import_module
from pathlib import Path

from clmfort import cli
from clmfort.fitting.system_results import EquationFit
from clmfort.inference.means import Comparisons
from clmfort.report.text import Summary

MODULES = "clmfort", "clmfort.linalg", "clmfort.legacy", "clmfort.methods", "clmfort.proc"
MODULES += ("clmfort.sklearn",)
# The names of these classes are private, but what a user can do with their instances is not.
RETURNED = {
    "clmfort.Fit.summary()": Summary,
    "clmfort.MarginalMeans.pairwise()": Comparisons,
    "clmfort.SystemFit.equations[name]": EquationFit,
}
CONSTRUCTED = "ConstrainedRegression", "Prior", "ReadOptions"
# A constructor of a private class, and the methods that scikit-learn generates.
NOT_PROMISED = re.compile(r"_.*|of|set_\w+_request")
ROOT = Path(__file__).parents[1]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([each.replace(annotation=each.empty) for each in parameters])


def members(kind):
    names = {name for base in kind.__mro__ if "clmfort" in base.__module__ for name in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    return sorted(name for name in names if not NOT_PROMISED.fullmatch(name))


def describe(name, thing):
    if inspect.isfunction(thing):
        yield f"{name}{signature(thing)}"
    elif not inspect.isclass(thing):
        yield name
    else:
        if issubclass(thing, BaseException):
            yield f"{name} < {thing.__base__.__name__}"
        elif hasattr(thing, "_fields"):
            yield f"{name} = ({', '.join(thing._fields)})"
            return
        else:
            yield f"{name}{signature(thing) if thing.__name__ in CONSTRUCTED else ''}"
        for member in members(thing):
            value = getattr(thing, member, None)
            is_method = inspect.isfunction(value) or inspect.ismethod(value)
            yield f"{name}.{member}{signature(value) if is_method else ''}"


def flags():
    for command in cli.COMMANDS:
        parser = argparse.ArgumentParser(add_help=False)
        import_module(f"clmfort.cli.{command}").add_arguments(parser)
        for action in parser._actions:
            choices = f" {{{','.join(action.choices)}}}" if action.choices else ""
            yield f"$ clmfort {command} {' '.join(action.option_strings) or action.dest}{choices}"


def surface():
    for module in map(import_module, MODULES):
        for name in sorted(module.__all__):
            yield from describe(f"{module.__name__}.{name}", getattr(module, name))
    for name, kind in RETURNED.items():
        yield from describe(name, kind)
    yield from flags()


def test_the_public_surface_is_the_one_on_record():
    assert list(surface()) == (ROOT / "tests" / "public_api.txt").read_text().splitlines()


def test_the_reference_names_all_of_it():
    words = set(re.findall(r"\w+", (ROOT / "docs" / "api.md").read_text("utf-8")))
    assert [
        name for module in MODULES for name in import_module(module).__all__ if name not in words
    ] == []


if __name__ == "__main__":
    print(*surface(), sep="\n")
