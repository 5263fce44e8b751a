"""Writing frames to one file."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from datetime import date, time
from functools import partial
from itertools import chain
from math import isfinite
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv, parquet

from clmfort._extras import require
from clmfort._files import replacing
from clmfort.errors import CLMError
from clmfort.files.numbers import matches, quantities

SHEET_ROWS, _SHEET_COLUMNS, _CELL_LENGTH = 1 << 20, 1 << 14, (1 << 15) - 1


def writer_for(path: str | os.PathLike[str]) -> Callable[[Path, Any, Iterable[Any]], None]:
    name = os.fspath(path).lower()
    write = next((write for ending, write in _WRITERS.items() if name.endswith(ending)), None)
    if write is None:
        raise CLMError(f"cannot write {path}: its name must end in one of {', '.join(_WRITERS)}")
    return write


def write_frames(path: str | os.PathLike[str], frames: Iterable[pd.DataFrame]) -> None:
    """Write `frames` without their index, in the format that the ending of `path` names."""
    write = writer_for(path)
    tables = _tables(frames)
    with replacing(path) as scratch:
        try:
            first = next(tables, None)
            if first is None:
                raise CLMError(f"there is nothing to write to {path}")
            write(scratch, first.schema, chain([first], tables))
        except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError) as error:
            raise CLMError(f"cannot write {path}: {error}") from error


def _tables(frames: Iterable[pd.DataFrame]) -> Iterator[Any]:
    first = None
    for frame in frames:
        names = [str(name) for name in frame.columns]
        first = first or names
        if names != first:
            raise CLMError(f"the columns to write change from {first} to {names}")
        if len(set(names)) < len(names):
            raise CLMError(f"two columns to write are named {max(names, key=names.count)!r}")
        arrays = [pa.array(column, from_pandas=True) for _, column in frame.items()]
        plain = [a.cast(a.type.value_type) if pa.types.is_dictionary(a.type) else a for a in arrays]
        yield pa.table(plain, names=names)


def _write_text(
    path: Path, schema: Any, tables: Iterable[Any], delimiter: str, compression: str | None = None
) -> None:
    names = _defused(pa.array(schema.names, pa.string())).to_pylist()
    with path.open("wb") as file, pa.output_stream(file, compression=compression) as stream:
        for number, table in enumerate(tables):
            safe = pa.table([_defused(column) for column in table.columns], names=names)
            options = csv.WriteOptions(include_header=number == 0, delimiter=delimiter)
            csv.write_csv(safe, stream, options)


def _defused(column: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if pa.types.is_float32(column.type):
        return column.cast(pa.float64())
    if column.type not in (pa.string(), pa.large_string(), pa.binary(), pa.string_view()):
        return column
    cells = column.cast(pa.string())
    active = matches(cells, r"^\s*[-+=@]") & ~quantities(cells) & ~matches(cells, "^[-+]+$")
    return pc.if_else(active, pc.binary_join_element_wise("'", cells, ""), cells)


def _write_parquet(path: Path, schema: Any, tables: Iterable[Any]) -> None:
    with ExitStack() as stack:
        writer = stack.enter_context(parquet.ParquetWriter(path, schema))
        for table in tables:
            wider = pa.unify_schemas([schema, table.schema], promote_options="permissive")
            if wider != schema:
                # Integers turned to decimals, or an empty column filled: rewrite what came before.
                writer.close()
                folder = stack.enter_context(TemporaryDirectory(dir=path.parent))
                earlier, schema = path.rename(Path(folder, "earlier")), wider
                writer = stack.enter_context(parquet.ParquetWriter(path, schema))
                with parquet.ParquetFile(earlier) as reader:
                    for batch in reader.iter_batches():
                        writer.write(batch.cast(schema, safe=False))
            writer.write(table.cast(schema, safe=False))


class _AllDigits(float):
    """XlsxWriter formats a number to 16 digits, and a double may need 17."""

    def __format__(self, specification: str) -> str:
        return float.__repr__(self).upper()


def _write_workbook(path: Path, schema: Any, tables: Iterable[Any]) -> None:
    xlsxwriter = require("xlsxwriter", "tables")
    with TemporaryDirectory() as folder, path.open("wb") as file:
        book = xlsxwriter.Workbook(file, {"constant_memory": True, "tmpdir": folder})
        sheet = book.add_worksheet()
        rows = (zip(*(c.to_pylist() for c in table.columns), strict=True) for table in tables)
        try:
            for number, row in enumerate(chain([schema.names], chain.from_iterable(rows))):
                if number == SHEET_ROWS or len(row) > _SHEET_COLUMNS:
                    raise CLMError("the table is too large for a sheet: save it as CSV or Parquet")
                for position, value in enumerate(row):
                    _write_cell(sheet, number, position, value)
        finally:
            try:
                book.close()
            except xlsxwriter.exceptions.FileCreateError as error:
                raise error.args[0] from None


def _write_cell(sheet: Any, row: int, column: int, value: Any) -> None:
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif isinstance(value, float) and isfinite(value):
        sheet.write_number(row, column, _AllDigits(value))
    elif isinstance(value, int) and abs(value) < 1e15:  # Excel shows 15 digits
        sheet.write_number(row, column, value)
    elif value is not None and value == value:
        text = value.isoformat() if isinstance(value, date | time) else str(value)
        if len(text) > _CELL_LENGTH:
            raise CLMError(f"row {row} has text too long for a sheet: save it as CSV or Parquet")
        sheet.write_string(row, column, text)


_WRITERS: dict[str, Callable[[Path, Any, Iterable[Any]], None]] = {
    ".csv": partial(_write_text, delimiter=","),
    ".tsv": partial(_write_text, delimiter="\t"),
    ".csv.gz": partial(_write_text, delimiter=",", compression="gzip"),
    ".tsv.gz": partial(_write_text, delimiter="\t", compression="gzip"),
    ".parquet": _write_parquet,
    ".xlsx": _write_workbook,
}
