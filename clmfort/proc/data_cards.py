"""Data cards, read into columns. A card that would shift the values of others is refused."""

import math
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from clmfort._verdicts import warn
from clmfort.equations.parser import error_at
from clmfort.errors import ParseError
from clmfort.proc.input_statement import CardLayout, Field
from clmfort.proc.scanner import LAST_COLUMN
from clmfort.proc.steps import Columns

_WORD = re.compile(r"\S+")
_NUMBER = re.compile(r"([+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:[EeDd]([+-]?[0-9]{1,4}))?")
_DIGITS = re.compile(r"[-.\d][.\d]")
_PLAIN = re.compile(r"[-+.0-9]*")
_MISSING = re.compile(r"(\.[A-Za-z_]?)?")

Cards: TypeAlias = list[tuple[int, str]]  # each with its line in the job


class _Cell(NamedTuple):
    line: int
    card: str
    start: int
    end: int

    def error(self, message: str) -> ParseError:
        start = min(self.start, len(self.card))
        return error_at(self.card, start, self.end, f"line {self.line}: {message}")


def read_cards(layout: CardLayout, cards: Cards, unnumbered: Callable[[str], str]) -> Columns:
    """`unnumbered` takes the sequence number off a card, unless INPUT may reach its columns."""
    fields = layout.fields
    if layout.last_column <= LAST_COLUMN:
        cards = [(line, unnumbered(card)) for line, card in cards]
    if layout.cards == 1:
        cards = [(line, card) for line, card in cards if card.strip()]
    if columns := _read_tidy(layout, [card for _, card in cards]):
        return columns
    if layout.holds_card:
        observations = _running_on(len(fields), cards)
    else:
        observations = _listed(len(fields), cards) if layout.is_list else _placed(layout, cards)
    values = [value for cells in observations for value in map(_value, fields, cells)]
    return {
        field.name: np.array(values[j :: len(fields)], object if field.is_text else float)
        for j, field in enumerate(fields)
    }


def _read_tidy(layout: CardLayout, cards: list[str]) -> Columns | None:
    """A column at a time, for speed; or None if a card may need an error or a warning."""
    if layout.cards > 1 or (texts := _tidy_texts(layout, cards)) is None:
        return None
    columns: Columns = {}
    for field, cells in zip(layout.fields, texts, strict=True):
        values = [None if cell in ("", ".") else cell for cell in cells]
        if field.is_text:
            columns[field.name] = np.array(values, object)
            continue
        if not _PLAIN.fullmatch("".join(cells)):
            return None
        if field.decimals:
            values = [v if v is None or "." in v else f"{v}e-{field.decimals}" for v in values]
        try:
            columns[field.name] = np.array([float(value or "nan") for value in values])
        except ValueError:
            return None
        if np.isinf(columns[field.name]).any():
            return None
    return columns


def _tidy_texts(layout: CardLayout, cards: list[str]) -> list[list[str]] | None:
    """The cells of each variable, if every card has just its words, or each has its columns."""
    count = len(layout.fields)
    if layout.is_list:
        if any(len(card.split()) != count for card in cards):
            return None
        words = " ".join(cards).split()
        return [words[j::count] for j in range(count)]
    spans = [
        (f.column, f.column + f.width) for f in layout.fields if f.column is not None and f.width
    ]
    if len(spans) < count or any("\t" in card for card in cards):
        return None
    for start, end in spans:
        for left, outside in (start - 1, start - 1), (end - 1, end):
            unread = outside >= 0 and not any(a <= outside < b for a, b in spans)
            if unread and any(_DIGITS.match(card, left) for card in cards):
                return None
    return [[card[start:end].strip() for card in cards] for start, end in spans]


def _value(field: Field, cell: _Cell) -> float | str | None:
    text = cell.card[cell.start : cell.end].strip()
    if field.is_text:
        return None if text in ("", ".") else text
    if number := _NUMBER.fullmatch(text):
        exponent = int(number[2] or 0) - (0 if "." in text else field.decimals)
        if math.isinf(value := float(f"{number[1]}e{exponent}")):
            raise cell.error(f"this value of {field.name} is beyond the range of doubles")
        return value
    if _MISSING.fullmatch(text):
        return math.nan
    raise cell.error(
        f"{field.name} is {text[:60]!r}, which is no number. A missing value is '.', and a"
        " variable of text has a $ after its name in INPUT"
    )


def _words(line: int, card: str) -> list[_Cell]:
    return [_Cell(line, card, *word.span()) for word in _WORD.finditer(card)]


def _running_on(count: int, cards: Cards) -> Iterator[list[_Cell]]:
    cells = [cell for card in cards for cell in _words(*card)]
    if extra := len(cells) % count:
        raise cells[-extra].error(f"the last observation has {extra} of its {count} values")
    return (cells[k : k + count] for k in range(0, len(cells), count))


def _listed(count: int, cards: Cards) -> Iterator[list[_Cell]]:
    """List input. An observation may take several cards, if each is laid out like the first."""
    pattern: list[int] = []
    cells: list[_Cell] = []
    place, settled = 0, False
    for line, card in cards:
        words = _words(line, card)
        if not settled:
            pattern.append(len(words))
        if len(words) != pattern[place] or (place and len(cells) + len(words) > count):
            short = words if len(words) < pattern[place] or not place else cells
            raise _uneven(short, count, f"line {cards[place][0]} has {pattern[place]}" * settled)
        cells, place = cells + words, place + 1
        if len(cells) >= count:
            if not settled and len(cells) > count and cells[count].start < LAST_COLUMN:
                message = f"line {line} has {len(cells)} values, and INPUT reads only {count}"
                warn(message, UserWarning)
            yield cells[:count]
            cells, place, settled = [], 0, True
    if cells:
        raise _uneven(cells, count, "")


def _uneven(cells: list[_Cell], count: int, comparison: str) -> ParseError:
    values = f"{len(cells)} value{'s' * (len(cells) != 1)}"
    return cells[-1].error(
        f"this card has {values}, but {comparison or f'INPUT names {count}'}. Put blanks between"
        " the values, and '.' for one that is missing"
    )


def _placed(layout: CardLayout, cards: Cards) -> Iterator[list[_Cell]]:
    """Input by column or by format, which may be mixed with list input."""
    size = layout.cards
    while len(cards) % size and not cards[-1][1].strip():
        cards.pop()
    if extra := len(cards) % size:
        cell = _Cell(*cards[-extra], 0, 1)
        raise cell.error(f"the last observation has {extra} of its {size} cards")
    warned = False
    for first in range(0, len(cards), size):
        group = cards[first : first + size]
        if any(card.strip() for _, card in group):
            cells = list(_cells(layout.fields, group))
            warned = warned or _warn_of_a_cut(layout.fields, cells)
            yield cells


def _cells(fields: list[Field], cards: Cards) -> Iterator[_Cell]:
    at = 0
    for field in fields:
        line, card = cards[field.card]
        at = at if field.column is None else field.column
        if field.width:
            cell = _Cell(line, card, at, at + field.width)
            if (tab := card.find("\t", 0, cell.end)) >= 0:
                raise _Cell(line, card, tab, tab + 1).error("a tab has no column: use blanks")
            at = cell.end
        elif word := _WORD.search(card, at):
            cell, at = _Cell(line, card, *word.span()), word.end() + 1
        else:
            raise _Cell(line, card, at, at).error(f"no value of {field.name}: write '.' if missing")
        yield cell


def _warn_of_a_cut(fields: list[Field], cells: list[_Cell]) -> bool:
    """Warn if a number goes on past its columns into some that nothing reads."""
    for field, (line, card, start, end) in zip(fields, cells, strict=True):
        for left, outside in (start - 1, start - 1), (end - 1, end):
            if not (0 <= outside < LAST_COLUMN and _DIGITS.match(card, left)) or field.is_text:
                continue
            if not any(c.line == line and c.start <= outside < c.end for c in cells):
                warn(
                    f"line {line}: {field.name} is read from columns {start + 1}-{end}, but the"
                    f" digits go on in column {outside + 1}, which nothing reads",
                    UserWarning,
                )
                return True
    return False
