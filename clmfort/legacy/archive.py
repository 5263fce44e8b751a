"""Figures as they were once printed, and the TOML files that hold those of the papers."""

import re
import tomllib
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from clmfort.errors import ParseError
from clmfort.legacy.fields import REAL

Position = tuple[int, int]  # row and column, from 0
_T = TypeVar("_T")

_FRACTION = re.compile(r"([+-]?\d{1,15})/([1-9]\d{0,14})", re.ASCII)


@dataclass(frozen=True)
class Entry:
    """One number as printed. A misprint also has the `right` text, and says `why`."""

    printed: str
    right: str | None = None
    why: str = ""


@dataclass(frozen=True)
class Figure:
    """A scalar, a vector (one column) or a matrix, under the name of what it should equal."""

    name: str
    entries: dict[Position, Entry]
    where: str = ""
    within: float = 0.0  # for exact fractions that were printed beside rounded data
    any_row_signs: bool = False  # for a matrix of singular vectors

    @property
    def shape(self) -> Position:
        rows, columns = zip(*self.entries, strict=True)
        return max(rows) + 1, max(columns) + 1


@dataclass(frozen=True)
class Archive:
    """The printed results of one deck, whose cards are in `format`."""

    title: str
    figures: tuple[Figure, ...]
    format: str | None = None
    notes: tuple[str, ...] = ()


def read_printed(text: str) -> tuple[float, float] | None:
    """The value of a printed number and half a unit of its last digit, or None if it is none.

    Integers and fractions are exact.

    >>> read_printed(".25"), read_printed("0.15D+03"), read_printed("-1/4"), read_printed("***")
    ((0.25, 0.005), (150.0, 5.0), (-0.25, 0.0), None)
    """
    if fraction := _FRACTION.fullmatch(text):
        return int(fraction[1]) / int(fraction[2]), 0.0
    if text.lower().lstrip("+-") in ("nan", "inf", "infinity") and text[1] not in "+-":
        return float(text), 0.0
    number = REAL.fullmatch(text)
    if number is None:
        return None
    exponent = int(number["exponent"] or 0)
    _, point, decimals = number["digits"].partition(".")
    value = float(f"{number['digits']}e{exponent}")
    is_exact = value == 0 if number["exponent"] else not point
    return value, 0.0 if is_exact else float(f"5e{exponent - len(decimals) - 1}")


def read_archive(text: str) -> Archive:
    """The archive in a TOML file, in the form that legacy_fixtures/README.md describes."""
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise ParseError(f"the archive is not valid TOML: {error}") from None
    _only(table, "the archive", "title", "format", "notes", "figure")
    figures = tuple(_figure(item) for item in _list(table, "figure", dict))
    if not figures:
        raise ParseError("the archive has no [[figure]]")
    return Archive(
        title=_get(table, "title", str, ""),
        figures=figures,
        format=_get(table, "format", str, "") or None,
        notes=tuple(_list(table, "notes", str)),
    )


def _figure(table: dict[str, Any]) -> Figure:
    name = _get(table, "name", str, "")
    what = f"the archive's figure {name!r}"
    _only(table, what, "name", "where", "printed", "misprints", "within", "any_row_signs")
    rows = [line.split() for line in _get(table, "printed", str, "").split("\n") if line.strip()]
    if not name or len({len(row) for row in rows}) != 1:
        raise ParseError(f"{what} needs a name, and `printed` with rows of one length")
    if len(rows) == 1:
        rows = [[text] for text in rows[0]]
    entries = {(i, j): Entry(text) for i, row in enumerate(rows) for j, text in enumerate(row)}
    for misprint in _list(table, "misprints", dict):
        _record_misprint(misprint, entries, what)
    for entry in entries.values():
        if read_printed(entry.right or entry.printed) is None:
            raise ParseError(f"{what} holds {entry.right or entry.printed!r}, which is no number")
    return Figure(
        name,
        entries,
        where=_get(table, "where", str, ""),
        within=_get(table, "within", float, 0.0),
        any_row_signs=_get(table, "any_row_signs", bool, False),
    )


def _record_misprint(table: dict[str, Any], entries: dict[Position, Entry], what: str) -> None:
    _only(table, f"a misprint of {what}", "at", "right", "wrong_sign", "why")
    right, why = _get(table, "right", str, ""), _get(table, "why", str, "")
    negated = _list(table, "wrong_sign", int)
    if not why or bool(right) == bool(negated):
        raise ParseError(f"a misprint of {what} needs `why`, and either `right` or `wrong_sign`")
    for at in [[row] for row in negated] or [_list(table, "at", int)]:
        row, column, *_ = [*at, 1, 1]
        entry = entries.get((row - 1, column - 1))
        if entry is None or len(at) > 2:
            raise ParseError(f"a misprint of {what} is at {at}, where there is no entry")
        opposite = entry.printed[1:] if entry.printed[0] == "-" else f"-{entry.printed}"
        entries[row - 1, column - 1] = replace(entry, right=right or opposite, why=why)


def _only(table: dict[str, Any], what: str, *keys: str) -> None:
    for key in table:
        if key not in keys:
            raise ParseError(f"{what} has the key {key!r}, but may have only {', '.join(keys)}")


def _get(table: dict[str, Any], key: str, kind: type[_T], default: _T) -> _T:
    value = table.get(key, default)
    if not isinstance(value, kind):
        raise ParseError(f"in the archive, `{key}` must be of type {kind.__name__}, got {value!r}")
    return value


def _list(table: dict[str, Any], key: str, kind: type[_T]) -> list[_T]:
    values = table.get(key, [])
    if not isinstance(values, list) or not all(isinstance(value, kind) for value in values):
        raise ParseError(f"in the archive, `{key}` must be a list of {kind.__name__}")
    return values
