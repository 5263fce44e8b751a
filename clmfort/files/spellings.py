"""Finding labels that are spelled differently, as 01 and 1 are, but were read as one number."""

import re
from collections.abc import Iterable, Mapping

import pandas as pd

from clmfort.files.columns import Column, as_cells, join
from clmfort.files.numbers import EXACT
from clmfort.files.options import option
from clmfort.files.source import Block, Source

# For each column, a frame with every distinct cell and the value that it was read as.
Spellings = Mapping[str, pd.DataFrame]

_PADDING = re.compile(r"[^0-9.,]*(0*)[0-9]|").match
_SIGNED_EXPONENT = re.compile("[eEdD][-+−]").search


def spelled(column: Column, block: Block, source: Source) -> pd.DataFrame:
    """The spellings of a numeric column in one block."""
    values = join([column.convert(block, source, column.whole)])
    cells = join([as_cells(block.columns[column.name])])
    frame = pd.DataFrame({"cell": cells, "value": values}, copy=False)
    return frame.drop_duplicates("cell").dropna()


def pooled(parts: Iterable[Spellings]) -> Spellings:
    """The spellings of several blocks or files together."""
    held: dict[str, list[pd.DataFrame]] = {}
    for part in parts:
        for name, frame in part.items():
            frames = held.setdefault(name, [])
            frames.append(frame)
            # Later frames wait until they double the total, or each would go over all before it.
            if sum(map(len, frames)) >= 2 * len(frames[0]):
                frames[:] = [_distinct(frames)]
    return {name: _distinct(frames) for name, frames in held.items()}


def _distinct(frames: list[pd.DataFrame]) -> pd.DataFrame:
    return frames[0] if len(frames) == 1 else pd.concat(frames).drop_duplicates()


def merged_labels(name: str, frame: pd.DataFrame) -> str | None:
    """A warning, if two cells with one value differ as identifiers do."""
    shared = frame[frame.duplicated("value", keep=False)]
    first: dict[float, str] = {}
    for cell, value in zip(shared["cell"].tolist(), shared["value"].tolist(), strict=True):
        if _SIGNED_EXPONENT(cell):  # a program's way to write a quantity
            continue
        other = first.setdefault(value, cell)
        if other != cell and _identity(other, value) != _identity(cell, value):
            return (
                f"{other[:80]!r} and {cell[:80]!r} in column {name!r} are read as the same number,"
                f" and so as one label. If they are different labels, give {option('text', name)};"
                " if not, spell them alike"
            )
    return None


def _identity(cell: str, value: float) -> tuple[str, str]:
    """The leading zeros and the telling digits. Signs, marks and the .0 of 7.0 tell nothing."""
    padding = _PADDING(cell)
    assert padding
    if value % 1 == 0 and "e" not in cell.lower():
        cell = "" if abs(value) < EXACT else re.sub("[.,]0{1,2}$", "", cell)
    return padding[1] or "", re.sub("[^0-9eE]", "", cell).lstrip("0")
