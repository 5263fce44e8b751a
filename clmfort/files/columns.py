"""Deciding whether a column holds numbers or text, and holding every block to that."""

import re
import reprlib
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from clmfort._arrays import Array
from clmfort.errors import CLMError
from clmfort.files.marks import with_unit
from clmfort.files.numbers import (
    EXACT,
    MISSING,
    MISSING_NUMBER,
    Mask,
    among,
    is_quantity,
    matches,
    quantities,
)
from clmfort.files.options import ReadOptions, option
from clmfort.files.sheets import UNCALCULATED
from clmfort.files.source import Block, Source, tidy

_SAMPLE = 1000  # the first values of a column, which decide its kind
_MANY = 20  # more distinct numbers than a factor stored as text is likely to have
_WITH_UNIT = re.compile(r"[-+]?[0-9][0-9.,]*+ ?([^0-9.,]{1,8})").fullmatch
_SHEET_ERROR = r"^#(?:DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|SPILL!|CALC!|UNCALCULATED!)$"


@dataclass
class Sample:
    """The first values of a column that are not missing."""

    name: str
    options: ReadOptions
    cells: list[str] = field(default_factory=list)
    numeric: bool | None = None  # set as soon as it is certain
    typed: bool = False
    first: tuple[Block, Source] | None = None  # where the first value is

    def add(self, block: Block, source: Source) -> None:
        """Take values from the next block."""
        values = block.columns[self.name]
        if self.name in self.options.text:
            self.numeric = False
        elif holds_numbers(values.type):
            if values.null_count < len(values):
                self.numeric, self.first = True, (block, source)
        else:
            self.typed = self.name in source.types
            cells = as_cells(values)
            present = cells.filter(~among(cells, (*MISSING_NUMBER, *self.options.na)))
            if len(present) and not self.cells:
                self.first = block, source
            self.cells += present[: _SAMPLE - len(self.cells)].to_pylist()
            if len(self.cells) == _SAMPLE:
                self.numeric = self._mostly_numbers()

    def column(self) -> "Column":
        """The verdict."""
        numeric = self._mostly_numbers() if self.numeric is None else self.numeric
        words = set(self.cells)
        doubtful = not numeric and not self.typed and 0 < len(words) <= 3
        column = Column(self.name, self.options, numeric, self.cells[0] if doubtful else None)
        if numeric and self.first:
            with suppress(CLMError):  # raised again when the block is read
                if isinstance(column.convert(*self.first, whole=True), np.ndarray):
                    return replace(column, whole=False)
        return column

    def doubt(self) -> str | None:
        """A warning for a column that is taken as text, but holds numbers with units."""
        if self.first is None or (example := with_unit(self.cells)) is None:
            return None
        return (
            f"{self.first[1].path}: column {self.name!r} is taken as labels, because its numbers"
            f" have units, as in {_shown(example)}. If they are quantities, save them without;"
            f" if they are labels, give {option('text', self.name)}"
        )

    def _mostly_numbers(self) -> bool:
        numbers = [cell for cell in self.cells if is_quantity(cell)]
        if self.typed:
            # The file calls it text. Only measurements overrule that, not codes such as "007".
            return len({cell for cell in numbers if re.search("[.,]", cell)}) > _MANY
        units = Counter(match[1] for cell in set(self.cells) if (match := _WITH_UNIT(cell)))
        if max(units.values(), default=0) > max(_MANY, len(set(self.cells)) / 2):
            return True
        return 2 * len(numbers) >= len(self.cells) or 2 * len(set(numbers)) > len(set(self.cells))


@dataclass(frozen=True)
class Column:
    """A column whose kind is settled."""

    name: str
    options: ReadOptions
    numeric: bool
    placeholder: str | None = None  # an opening word that may yet prove to stand for "missing"
    whole: bool = True  # false if its first values already have fractions

    def convert(self, block: Block, source: Source, whole: bool) -> Any:
        """Arrow text; Arrow integers if `whole` and the values are; or else NumPy floats."""
        values = block.columns[self.name]
        if not self.numeric:
            return self._text(as_cells(values), block, source)
        if isinstance(values, np.ndarray):
            floats, exact = values, None
        elif holds_numbers(values.type):
            floats, exact = _stored_numbers(values)
        else:
            floats, exact = self._parse(as_cells(values), block, source)
        if self.options.na:
            marks = (
                source.notation(self.name)
                .parse(pa.array(self.options.na, pa.string()))[0]
                .drop_null()
            )
            with np.errstate(over="ignore"):
                typed = _floats(marks).astype(floats.dtype)  # rounded as the file rounded it
            floats = np.where(np.isin(floats, typed), np.nan, floats)
        return self._integers(floats, exact, block) if whole else floats

    def _text(self, cells: Any, block: Block, source: Source) -> Any:
        asked = self.name in self.options.text
        marks = ("", *self.options.na, *(() if asked or source.types else MISSING))
        distinct = pc.unique(cells).drop_null()
        if matches(distinct, r"[^\x01-\x7f]").any():
            tidied = pa.array([tidy(cell) for cell in distinct.to_pylist()], pa.string())
            cells = tidied.take(pc.index_in(cells, distinct))
        cells = pc.if_else(among(cells, marks), None, cells)
        if asked:
            return cells
        distinct = distinct.filter(~among(distinct, marks))
        if matches(distinct, _SHEET_ERROR).any():
            raise self._stray(cells, matches(cells, _SHEET_ERROR), block, source)
        if self.placeholder and quantities(distinct).sum() > max(_MANY, len(distinct) / 2):
            raise CLMError(
                f"{block.where(int(quantities(cells).argmax()))}: column {self.name!r} has numbers"
                f" here, but began with {_shown(self.placeholder)}."
                f" {self._remedy(self.placeholder)}"
            )
        return cells

    def _parse(self, cells: Any, block: Block, source: Source) -> tuple[Array, Any]:
        notation = source.notation(self.name)
        cells = pc.if_else(among(cells, (*MISSING_NUMBER, *self.options.na)), None, cells)
        stored = block.stored.get(self.name)
        if stored is not None:
            cells = pc.if_else(np.isnan(stored), cells, None)
        elif notation.plain_mark == ".":
            with suppress(pa.ArrowInvalid):
                return _floats(cells), cells
        plain, ambiguous = notation.parse(cells)
        unread = np.asarray(plain.is_null()) & np.asarray(cells.is_valid())
        if unread.any():
            row = int(unread.argmax())
            if not ambiguous[row]:
                raise self._stray(cells, unread, block, source)
            cell = cells[row].as_py()
            mark = "," if "," in cell else "."
            raise CLMError(
                f"{block.where(row)}: {cell!r} in column {self.name!r} is ambiguous. Give"
                f" {option('decimal', mark)} or {option('thousands', mark)}"
            )
        try:
            floats = _floats(plain)
        except pa.ArrowInvalid:  # some releases of Arrow refuse a number beyond the doubles
            floats = np.array([float(cell or "nan") for cell in plain.to_pylist()])
        return floats if stored is None else np.where(np.isnan(stored), floats, stored), plain

    def _integers(self, floats: Array, exact: Any, block: Block) -> Any:
        absent = np.isnan(floats)
        values = np.where(absent, 0.0, floats)
        if (values != np.rint(values)).any():
            return floats
        # From here on, a whole number of a short type may be a rounded one.
        long = np.abs(values) >= min(2.0 ** (np.finfo(values.dtype).nmant + 1), EXACT)
        integers = np.where(long, 0.0, values).astype(np.int64)
        if long.any():
            if exact is None:
                return floats
            digits = exact.filter(long).cast(pa.string())
            if not matches(digits, "^[-+]?[0-9]{1,400}$").all():
                return floats
            try:
                integers[long] = pc.utf8_ltrim(digits, "+").cast(pa.int64()).to_numpy()
            except pa.ArrowInvalid:
                row = int(np.abs(values).argmax())
                raise CLMError(
                    f"{block.where(row)}: {_shown(str(exact[row]))} in column {self.name!r} has too"
                    f" many digits to keep. If it is an identifier, give"
                    f" {option('text', self.name)}; if it is a quantity, write it with an exponent"
                ) from None
        return pa.array(integers, mask=absent if absent.any() else None)

    def _stray(self, cells: Any, bad: Mask, block: Block, source: Source) -> CLMError:
        row = int(bad.argmax())
        cell = cells[row].as_py()
        start = f"{block.where(row)}: {_shown(cell)} in column {self.name!r}"
        if cell == UNCALCULATED:
            return CLMError(
                f"{block.where(row)}: the formula in column {self.name!r} has no stored value."
                " Open the workbook in a spreadsheet program and save it"
            )
        if re.match(_SHEET_ERROR, cell):
            return CLMError(f"{start} is a spreadsheet error. {self._remedy(cell)}")
        if hint := source.skip_hint(cell):
            return CLMError(f"{start} is not a number. {hint}. {self._remedy(cell)}")
        if re.fullmatch(r"[-+]?[0-9]*+[.,][0-9.,]*[0-9]", cell):
            return CLMError(
                f"{start} does not fit the decimal mark of the other numbers. Correct it, or give"
                f" {option('decimal', ',' if cell.rfind(',') > cell.rfind('.') else '.')}"
            )
        if is_quantity(cell) or (_WITH_UNIT(cell) and " " in cell):
            return CLMError(
                f"{start} is not a plain number. Save the column without units, per cent signs"
                f" or brackets; or, if it holds labels, give {option('text', self.name)}"
            )
        last = row == block.rows - 1 and block.done == 1
        footer = f"; if the row is a note, {option('footer', 1)}" if last else ""
        return CLMError(f"{start} is not a number. {self._remedy(cell)}{footer}")

    def _remedy(self, cell: str) -> str:
        return (
            f"If it means missing, give {option('na', cell if len(cell) < 40 else 'MARK')}; if the"
            f" column holds labels, {option('text', self.name)}"
        )


def join(parts: Sequence[Any]) -> Any:
    """One pandas column from the results of `Column.convert`."""
    if not parts:
        return np.empty(0)
    if any(isinstance(part, np.ndarray) for part in parts):
        if len(parts) == 1:
            return parts[0] if parts[0].flags.writeable else parts[0].copy()
        return np.concatenate([p if isinstance(p, np.ndarray) else _floats(p) for p in parts])
    if len({part.type for part in parts}) > 1:  # Stata's integers are floats where one is missing
        parts = [part.cast(pa.float64()) for part in parts]
    joined = pa.chunked_array(parts)
    if pa.types.is_string(joined.type):
        return joined.to_pandas().array
    if pa.types.is_int64(joined.type):
        if joined.null_count:
            return pd.Int64Dtype().__from_arrow__(joined)
        return np.concatenate([part.to_numpy() for part in parts])
    return pd.arrays.ArrowExtensionArray(joined)


def holds_numbers(kind: Any) -> bool:
    """Whether an Arrow type is one of numbers."""
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
    return any(test(kind) for test in tests)


def _stored_numbers(values: Any) -> tuple[Any, Any]:
    if values.type in (pa.float16(), pa.float32()):
        kind = np.float16 if values.type == pa.float16() else np.float32
        return np.asarray(values.cast(pa.float32()), dtype=kind), None
    if pa.types.is_decimal(values.type):
        values = values.cast(pa.string())  # Arrow's direct cast is not correctly rounded
    return _floats(values), None if pa.types.is_floating(values.type) else values


def _floats(values: Any) -> Array:
    return np.asarray(values.cast(pa.float64(), safe=False), dtype=np.float64)


def as_cells(values: Any) -> Any:
    """Arrow values of any type as trimmed text."""
    if pa.types.is_floating(values.type):
        values = pc.if_else(pc.is_nan(values), None, values)
        with suppress(pa.ArrowInvalid):
            values = values.cast(pa.int64())  # a long code must not gain an exponent
    cells = values.cast(pa.string())
    if pa.types.is_timestamp(values.type):
        cells = pc.replace_substring_regex(cells, r"(?: 00:00:00)?(?:\.0+)?$", "")
    return pc.utf8_trim_whitespace(cells)


def _shown(cell: str) -> str:
    return repr(cell) if len(cell) < 40 else reprlib.repr(cell)
