"""What `fit` and `accumulate` read: data files and a formula, or saved cross-products."""

from __future__ import annotations

import argparse
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from clmfort._extras import require
from clmfort.cli._parser import not_blank
from clmfort.cli.file_options import read_options
from clmfort.data.storage import is_saved
from clmfort.errors import CLMError
from clmfort.files import ReadOptions, expand
from clmfort.fitting.options import Options

if TYPE_CHECKING:
    from clmfort.data.sums import Sums
    from clmfort.tables.sources import Files

_FIXED = "was settled when they were made: give it to clmfort accumulate with the data files"
_NOT_FOR_SUMS = {
    **dict.fromkeys(["weights", "freq_weights", "all_levels", "missing"], _FIXED),
    **dict.fromkeys(["scheduler", *(each.name for each in fields(ReadOptions))], "is for rows"),
}


class Inputs(NamedTuple):
    paths: list[Path]
    formulas: list[str]  # several for a system, and perhaps none if saved
    saved: bool

    @property
    def formula(self) -> str:
        if len(self.formulas) > 1:
            raise CLMError("a system of equations is fitted from the data files, not from sums")
        return "".join(self.formulas)


def add_inputs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "words",
        nargs="+",
        metavar="FILE",
        help="text, Parquet, Feather, workbook, SAS, SPSS or Stata files, globs, or - for standard"
        " input, and then the FORMULA in quotes; or saved cross-products, which need no formula",
    )


def add_row_options(group: argparse._ArgumentGroup) -> None:
    """The flags that decide what is summed, and where."""
    add = group.add_argument
    add("--all-levels", action="store_true", help="keep a coefficient for every level of a factor")
    add("--weights", metavar="COLUMN", help="inverse variances, up to a factor")
    add("--freq-weights", metavar="COLUMN", help="how many times each row counts")
    add("--missing", choices=["drop", "raise"], help="rows with a missing value (default: drop)")
    add(
        "--scheduler",
        metavar="ADDRESS",
        type=not_blank,
        help="let the workers of this running Dask cluster read the files, one task a file",
    )


def fit_options(arguments: argparse.Namespace) -> Options:
    """From the flags that were given, each of which is named for its option."""
    given = {each.name: getattr(arguments, each.name, None) for each in fields(Options)}
    return Options(**{name: value for name, value in given.items() if value is not None})


def find_inputs(words: list[str]) -> Inputs:
    """A formula is a word with a tilde in it that names no file."""
    formulas = [word for word in words if _is_formula(word)]
    names = [word for word in words if word not in formulas]
    if not formulas and not is_saved(expand(names[:1])[0]):
        raise CLMError('give a formula after the files, in quotes and with a ~, such as "y ~ x"')
    paths = expand(names)
    kinds = {is_saved(path): path for path in reversed(paths)}
    if len(kinds) > 1:
        raise CLMError(
            f"{kinds[True]} holds cross-products, but {kinds[False]} does not: run clmfort"
            " accumulate on the data files first"
        )
    if not sys.modules.get("pandas"):
        _load_pandas()
    return Inputs(paths, formulas, True in kinds)


def _load_pandas() -> None:
    """Its objects last, so the garbage collector need not go through them again and again."""
    gc.disable()
    try:
        require("pandas", "tables")
        gc.freeze()
    finally:
        gc.enable()


def _is_formula(word: str) -> bool:
    if "~" not in word or word.startswith(("~/", "~\\")):
        return False
    try:
        return not expand(word)
    except CLMError:
        return True


def refuse(arguments: argparse.Namespace, reasons: dict[str, str], setting: str) -> None:
    """Refuse by name a flag that was given, but cannot apply."""
    for name, reason in reasons.items():
        value = getattr(arguments, name)
        if value is not None and value is not False:
            raise CLMError(f"{setting}, --{name.replace('_', '-')} {reason}")


def read_sums(arguments: argparse.Namespace, inputs: Inputs) -> Sums:
    """The sum of saved cross-products. A formula, if one was given, must be theirs."""
    from clmfort.tables.saved import merge_saved

    refuse(arguments, _NOT_FOR_SUMS, "with saved cross-products")
    sums = merge_saved(inputs.paths)
    recorded = sums.origin.get("formula", "")
    if inputs.formula and "".join(inputs.formula.split()) != "".join(recorded.split()):
        own = f"are those of {recorded!r}" if recorded else "record no formula"
        raise CLMError(
            f"these cross-products {own}: leave the formula out. To drop a term, constrain its"
            " coefficients to 0"
        )
    return sums


@contextmanager
def data_files(arguments: argparse.Namespace, inputs: Inputs) -> Iterator[Files]:
    """The files, which are read here or, while the block lasts, by the cluster."""
    if arguments.scheduler is None:
        from clmfort.tables.sources import Files

        yield Files(inputs.paths, read_options(arguments))
        return
    require("distributed", "dask")
    from clmfort.tables.dask_sources import ClusterFiles, on_cluster

    files = ClusterFiles(inputs.paths, read_options(arguments))
    with on_cluster(arguments.scheduler):
        yield files
