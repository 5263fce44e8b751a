"""Finding labels that are spelled differently, as 01 and 1 are, but were read as one number."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from clmfort.errors import CLMError
from clmfort.files.columns import Column, as_cells, join
from clmfort.files.delimited import Delimited
from clmfort.files.numbers import EXACT
from clmfort.files.options import option
from clmfort.files.source import Block, Source

# For each column, a frame with every distinct cell and the value that it was read as.
Spellings = Mapping[str, pd.DataFrame]

_PADDING = re.compile(r"[^0-9.,]*(0*)[0-9]|").match
_SIGNED_EXPONENT = re.compile("[eEdD][-+−]").search


def spellings_in(source: Source, columns: Sequence[Column]) -> Iterator[Spellings]:
    """Those of some numeric columns of one file, in parts that are still to be `pooled`."""
    blocks = source.blocks([column.name for column in columns])
    if not isinstance(source, Delimited):
        yield from ({c.name: _spelled(c, block, source) for c in columns} for block in blocks)
        return
    # Here a value depends on its cell alone, so each distinct cell is converted just once.
    cells = _gathered((block.columns for block in blocks), _distinct_cells)
    for column in columns:
        with suppress(CLMError):  # raised again, with its line, when the rows are read
            block = Block(len(cells[column.name]), cells, str, 1.0)
            yield {column.name: _spelled(column, block, source)}


def pooled(parts: Iterable[Spellings]) -> Spellings:
    """The spellings of several blocks or files together."""
    return _gathered(parts, lambda frames: pd.concat(frames).drop_duplicates())


def _spelled(column: Column, block: Block, source: Source) -> pd.DataFrame:
    values = join([column.convert(block, source, column.whole)])
    cells = join([as_cells(block.columns[column.name])])
    return pd.DataFrame({"cell": cells, "value": values}, copy=False).dropna()


def _gathered(
    parts: Iterable[Mapping[str, Any]], distinct: Callable[[list[Any]], Any]
) -> dict[str, Any]:
    """For each name, the `distinct` elements of all the parts."""
    held: dict[str, list[Any]] = {}
    for part in parts:
        for name, piece in part.items():
            pieces = held.setdefault(name, [])
            pieces.append(piece)
            # Later pieces wait until they outweigh the first, or each would go over all before it.
            if sum(map(len, pieces)) > 4 * len(pieces[0]):
                pieces[:] = [distinct(pieces)]
    return {name: distinct(pieces) for name, pieces in held.items()}


def _distinct_cells(pieces: list[Any]) -> Any:
    return pc.unique(pa.chunked_array(pieces))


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
