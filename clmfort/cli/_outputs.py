"""The files that the commands write: rows with their results, and a picture."""

from __future__ import annotations

import os
import warnings
from collections.abc import Collection
from itertools import count
from typing import TYPE_CHECKING

from clmfort._extras import require
from clmfort._files import replacing
from clmfort._verdicts import listed
from clmfort.errors import CLMError
from clmfort.files import check_output, write_table
from clmfort.files.paths import Paths
from clmfort.fitting.results import Fit, model_of
from clmfort.fitting.summary import draw
from clmfort.fitting.system_results import SystemFit
from clmfort.inference.influence import MEASURES

if TYPE_CHECKING:
    from clmfort.fitting.group_results import GroupFits
    from clmfort.tables.sources import Files

_PICTURES = (".png", ".svg", ".pdf")
_COLUMNS = ("fittedvalues", "resid")


def check_writable(path: str, inputs: Paths) -> None:
    if path == "-":
        raise CLMError("give the name of a file to write: standard output is for the report")
    check_output(path, inputs)
    if not os.access(folder := os.path.dirname(os.path.realpath(path)), os.W_OK):
        raise CLMError(f"cannot write {path}: the folder {folder} is not writable")


def check_rows(path: str, inputs: Paths) -> None:
    require("pandas", "tables")
    require("pyarrow", "tables")
    from clmfort.files.writing import writer_for

    check_writable(path, inputs)
    writer_for(path)


def save_rows(path: str, result: Fit | GroupFits, files: Files, influence: bool = False) -> None:
    from clmfort.tables.saved import rows_with_results

    wanted = _COLUMNS + MEASURES * influence
    if isinstance(result, SystemFit):
        wanted = tuple(f"{name}.{column}" for column in _COLUMNS for name in result.equations)
    names = _free_names(wanted, files.columns)
    frames = (
        frame.assign(**dict(zip(names, values, strict=True)))
        for frame, *values in rows_with_results(result, files, influence)
    )
    write_table(path, frames, inputs=files.paths)
    if names != wanted:
        message = f"{path} keeps the data's own columns, so the new ones are {listed(names)}"
        warnings.warn(message, stacklevel=1)


def _free_names(wanted: tuple[str, ...], columns: Collection[str]) -> tuple[str, ...]:
    taken = {name.casefold() for name in columns}
    sets = (tuple(f"{name}_{k}" if k > 1 else name for name in wanted) for k in count(1))
    return next(names for names in sets if taken.isdisjoint(names))


def check_picture(path: str, inputs: Paths) -> None:
    check_writable(path, inputs)
    if not path.lower().endswith(_PICTURES):
        raise CLMError(f"cannot draw {path}: its name must end in one of {', '.join(_PICTURES)}")
    os.environ.pop("MPLBACKEND", None)  # matplotlib would not load with one that it lacks
    require("matplotlib", "plot")


def save_picture(path: str, result: Fit, alpha: float) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    kind = path[-3:].lower()
    with warnings.catch_warnings(record=True) as caught, rc_context({"svg.fonttype": "none"}):
        figure = draw(model_of(result), alpha, Figure)
        with replacing(path) as scratch:
            figure.savefig(scratch, format=kind, dpi=130)
    messages = dict.fromkeys(str(each.message) for each in caught)
    for message in messages:
        if not message.startswith("Glyph "):
            warnings.warn(message, stacklevel=1)
    if kind != "svg" and any(message.startswith("Glyph ") for message in messages):
        warnings.warn(f"the font lacks some letters in {path}: a .svg keeps them", stacklevel=1)
