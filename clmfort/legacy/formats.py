"""Fortran input formats: which columns of which card hold each value of a record."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from clmfort.errors import DeckError

_MAX_WIDTH = 255
_MAX_DEPTH = 10
_MAX_ITEMS = 100_000  # once the repeat counts are written out

_ITEM = re.compile(
    r"""(?P<scale>[+-]?\d{1,3})P
    | T(?P<column>\d{1,6})
    | (?P<repeat>\d{1,6})? (?:
        (?P<symbol>[(/X])
        | [FEDG](?P<width>\d{1,6})\.(?P<decimals>\d{1,3})
        | I(?P<digits>\d{1,6})
      )""",
    re.VERBOSE | re.ASCII,
)


class Field(NamedTuple):
    """Where a value is: `card` within its record and `start` within the card, both from 0."""

    card: int
    start: int
    width: int
    decimals: int | None  # None for an integer
    scale: int


class _Item(NamedTuple):
    code: str  # F for any field that holds a value, or X, T, P or /
    number: int = 0
    decimals: int | None = None


class Format:
    """A format of F, E, D, G, I, X, T and P descriptors, slashes and groups.

    >>> fields, cards = Format("2X,2F5.1").layout(3)
    >>> [(field.card, field.start) for field in fields], cards
    ([(0, 2), (0, 7), (1, 2)], 2)
    """

    def __init__(self, text: str) -> None:
        self.text = text
        self._items, self._restart = _parse(text)
        if not any(item.code == "F" for item in self._items[self._restart :]):
            raise _refusal(text, "it needs a field such as F10.3 in or after its last group")

    def layout(self, count: int) -> tuple[list[Field], int]:
        """The fields of a record of `count` values, and the number of cards that it takes."""
        first, scale = _one_pass(self._items, scale=0)
        again, _ = _one_pass(self._items[self._restart :], scale)
        fields: list[Field] = []
        card = 0
        for slots, cards in itertools.chain([first], itertools.repeat(again)):
            # A READ goes on past its last value as far as the next field or the format's end.
            for slot in slots:
                if len(fields) == count:
                    return fields, card + slot.card + 1
                fields.append(slot._replace(card=card + slot.card))
            card += cards
            if len(fields) == count:
                break
        return fields, card


def _one_pass(items: list[_Item], scale: int) -> tuple[tuple[list[Field], int], int]:
    """The fields and the cards of one pass through `items`, and the scale factor it leaves."""
    fields = []
    card = column = 0
    for code, number, decimals in items:
        if code == "F":
            fields.append(Field(card, column, number, decimals, scale))
        if code in "FX":
            column += number
        elif code == "T":
            column = number - 1
        elif code == "P":
            scale = number
        else:
            card, column = card + 1, 0
    return (fields, card + 1), scale


def _parse(text: str) -> tuple[list[_Item], int]:
    """The items with groups written out, and where a record that outruns them starts again."""
    source = "".join(text.upper().split())
    if _is_enclosed(source):
        source = source[1:-1]
    items: list[_Item] = []
    groups: list[tuple[int, int]] = []  # of each open group, its first item and its repeat count
    restart = 0
    for token in _tokens(source, text):
        if token is None:
            if not groups:
                raise _refusal(text, "its parentheses do not match")
            restart, repeat = groups.pop()
            items, body = items[:restart], items[restart:]
        else:
            repeat = int(token["repeat"] or 1)
            if token["symbol"] == "(":
                groups.append((len(items), repeat))
            body = [] if token["symbol"] == "(" else [_item(token, text)]
        if repeat == 0:
            raise _refusal(text, "a repeat count must be at least 1")
        if len(items) + repeat * len(body) > _MAX_ITEMS or len(groups) > _MAX_DEPTH:
            raise _refusal(text, "it repeats or nests too much")
        items += body * repeat
    if groups:
        raise _refusal(text, "its parentheses do not match")
    return items, restart


def _is_enclosed(source: str) -> bool:
    depths = itertools.accumulate((c == "(") - (c == ")") for c in source[:-1])
    return source.startswith("(") and source.endswith(")") and all(depths)


def _tokens(source: str, text: str) -> Iterator[re.Match[str] | None]:
    """Each descriptor or opening of a group, and None for each closing."""
    at = 0
    while at < len(source):
        if source[at] in ",)":
            if source[at] == ")":
                yield None
            at += 1
        elif token := _ITEM.match(source, at):
            at = token.end()
            is_field = token["width"] or token["digits"]
            if is_field and source[at : at + 1] not in ",/)":
                raise _refusal(text, f"a comma must follow {token[0]}")
            yield token
        else:
            raise _refusal(text, f"{source[at : at + 12]!r} is no F, E, D, G, I, X, T or P item")


def _item(token: re.Match[str], text: str) -> _Item:
    if token["scale"]:
        return _Item("P", int(token["scale"]))
    if token["symbol"]:
        return _Item(token["symbol"], 1)
    if token["column"]:
        if int(token["column"]) == 0:
            raise _refusal(text, "columns count from 1")
        return _Item("T", int(token["column"]))
    width = int(token["width"] or token["digits"])
    if not 0 < width <= _MAX_WIDTH:
        raise _refusal(text, f"a field must be 1 to {_MAX_WIDTH} columns wide")
    return _Item("F", width, int(token["decimals"]) if token["decimals"] else None)


def _refusal(text: str, reason: str) -> DeckError:
    return DeckError(
        f"cannot use the format {text!r}: {reason}. Give a format such as 8F10.3, or free"
    )
