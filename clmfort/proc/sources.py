"""Users' frames, dicts and files as columns of numbers or text.

Unlike the sources in `tables`, these need pandas only for a file.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from clmfort.data.arrow import materialized
from clmfort.data.inputs import check_aligned, checked_names, column_labels
from clmfort.data.rounding import type_of
from clmfort.errors import CLMError
from clmfort.files import ReadOptions, open_table
from clmfort.files.paths import is_paths
from clmfort.proc.steps import Columns

LARGEST_EXACT = 2**53


class ColumnSource(Protocol):
    names: tuple[str, ...]

    def read(self, names: Sequence[str]) -> Columns:
        """Columns to compute with."""

    def copy(self) -> Columns:
        """Every column, to print or to save, with nothing refused."""

    def warn_of_merged(self, labels: Sequence[str]) -> None:
        """Warn if reading one of these columns as numbers has made different labels one."""


def open_columns(data: Any, options: ReadOptions | None) -> ColumnSource:
    return _File(data, options) if is_paths(data) else Frame(data)


class Frame:
    """A pandas or Polars frame, an Arrow table, a record array or a dict of columns."""

    def __init__(self, table: Any) -> None:
        table = materialized("data", table)
        if isinstance(table, dict):
            check_aligned(**{f"column {label!r}": values for label, values in table.items()})
        labels = column_labels(table)
        if not labels:
            raise CLMError(
                "data must be a path, a frame or a dict with named columns, not this"
                f" {type(table).__name__}"
            )
        self.names = checked_names(labels, len(labels))
        self._columns = {
            name: _column(name, table[label])
            for name, label in zip(self.names, labels, strict=True)
        }
        lengths = {len(column): name for name, column in self._columns.items()}
        if len(lengths) > 1:
            (m, first), (n, second), *_ = lengths.items()
            raise CLMError(f"column {first!r} has {m:,} values, but {second!r} has {n:,}")

    def read(self, names: Sequence[str]) -> Columns:
        return {name: self._columns[name] for name in names}

    def copy(self) -> Columns:
        return self.read(self.names)

    def warn_of_merged(self, labels: Sequence[str]) -> None:
        pass


class _File:
    """Only the columns that the job uses are read, so a stray word elsewhere does no harm."""

    def __init__(self, paths: Any, options: ReadOptions | None) -> None:
        self._table = open_table(paths, options)
        self.names = tuple(self._table.columns)
        self._read: Columns = {}
        self._copy: Columns = {}

    def read(self, names: Sequence[str]) -> Columns:
        if new := [name for name in names if name not in self._read]:
            self._read |= Frame(self._table.read(new)).copy()
        return {name: self._read[name] for name in names}

    def copy(self) -> Columns:
        if not self._copy:
            import pandas

            self._copy = Frame(pandas.concat(self._table.batches_to_save())).copy()
        return dict(self._copy)

    def warn_of_merged(self, labels: Sequence[str]) -> None:
        self._table.warn_of_merged(self._table.spellings(labels))


def _column(name: str, values: Any) -> NDArray[Any]:
    """A copy as floats, as integers if they are all there, or else as text."""
    if isinstance(values, np.ma.MaskedArray):
        values = values.tolist()
    try:
        array = np.array(values, object if isinstance(values, list | tuple) else None)
    except (TypeError, ValueError):
        array = np.empty(())
    if array.ndim != 1:
        raise CLMError(f"column {name!r} must be a sequence with one value for each observation")
    if array.dtype.kind in "iu":
        return array
    if array.dtype.kind in "fb":
        array = array.astype(type_of(array) or float)
        # Frames hand over integers as doubles if one is missing, which merges long identifiers.
        lister = getattr(values, "to_pylist", None) or getattr(values, "to_list", None)
        if lister is None or not (np.abs(array) >= np.float64(LARGEST_EXACT)).any():
            return array
        return _from_objects(lister())
    if array.dtype.kind in "mM":
        words = np.datetime_as_string(array, "auto") if array.dtype.kind == "M" else array
        array = np.where(np.isnat(array), "", words.astype(str))
    return _from_objects(array.tolist())


def _from_objects(values: list[Any]) -> NDArray[Any]:
    values = [None if _is_missing(value) else value for value in values]
    present = [value for value in values if value is not None]
    if all(isinstance(value, Real | Decimal | np.bool_) for value in present):
        whole = all(isinstance(value, Integral) for value in present)
        largest = max(map(abs, present), default=0)
        if whole and len(present) == len(values) and largest < 2**63:
            return np.array(values, np.int64)
        if largest < LARGEST_EXACT or not whole:
            with suppress(OverflowError):
                return np.array([math.nan if value is None else float(value) for value in values])
    return np.array([None if value is None else _text(value) for value in values], object)


def _is_missing(value: Any) -> bool:
    if isinstance(value, str | bytes):
        return not value.strip()
    if isinstance(value, float | np.floating | Decimal):
        return bool(value != value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def _text(value: Any) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).rstrip()
