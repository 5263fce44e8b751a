"""The INPUT statement: where on the cards each variable is."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from clmfort._limits import MAX_PARAMETERS
from clmfort.proc.scanner import Scanner
from clmfort.proc.variables import read_item

_INFORMAT = re.compile(r"(?:F|CHAR)?([1-9][0-9]{0,3})\.([0-9]{0,2})(?![\w.])", re.IGNORECASE)
_DECIMALS = re.compile(r"\.?([0-9]{1,2})(?![\w.])")


class Field(NamedTuple):
    """A variable. Without a width, it is the next word; without a column, it follows the last."""

    name: str
    is_text: bool
    card: int  # of the observation, from 0
    column: int | None  # from 0
    width: int | None = None
    decimals: int = 0  # implied, where the number has no point


@dataclass
class CardLayout:
    fields: list[Field] = field(default_factory=list)
    cards: int = 1  # of each observation
    holds_card: bool = False  # @@: a card may have several observations

    @property
    def is_list(self) -> bool:
        return self.cards == 1 and all(f.column is f.width is None for f in self.fields)

    @property
    def last_column(self) -> int:
        """The furthest that the columns and widths reach."""
        end = furthest = 0
        for each in self.fields:
            end = (end if each.column is None else each.column) + (each.width or 0)
            furthest = max(furthest, end)
        return furthest


def read_input(scanner: Scanner) -> CardLayout:
    """The rest of an INPUT statement."""
    layout, names = CardLayout(), set()
    card, column = 0, None
    while not (layout.fields and scanner.accept(";")):
        if scanner.accept("@"):
            column = scanner.count("a column") - 1
        elif pointer := scanner.accept("#", "/"):
            card = scanner.count("a card") - 1 if pointer.text == "#" else card + 1
            layout.cards, column = max(layout.cards, card + 1), 0
        elif layout.fields and (hold := scanner.accept("@@")):
            if not layout.is_list:
                raise hold.error("@@ goes only with list input, which gives no columns")
            scanner.expect(";", "after @@")
            layout.holds_card = True
            break
        else:
            token = scanner.peek()
            for each in _fields(scanner, card, column):
                if each.name.upper() in names:
                    raise token.error(f"{each.name} is named twice")
                names.add(each.name.upper())
                layout.fields.append(each)
            if len(names) > MAX_PARAMETERS:
                raise token.error(f"INPUT may name at most {MAX_PARAMETERS:,} variables")
            column = None
    return layout


def _fields(scanner: Scanner, card: int, column: int | None) -> list[Field]:
    if (token := scanner.peek()).kind != "name":
        raise token.error(
            f"INPUT takes names, $, columns such as 5-10, formats such as 6.2, and @ # /,"
            f" but here comes {token!r}"
        )
    item = read_item(scanner)
    if item.by_position:
        raise token.error("a range in INPUT has one dash, as in X1-X5")
    is_text = scanner.accept("$") is not None
    place = scanner.peek()
    width, decimals = None, 0
    if informat := scanner.match(_INFORMAT):
        width, decimals = int(informat[1]), int(informat[2] or 0)
    elif place.kind == "number":
        column = scanner.count("a column") - 1
        width = scanner.count("a column") - column if scanner.accept("-") else 1
        if width < 1:
            raise place.error("the last column of a field cannot come before its first")
        decimals = int(implied[1]) if (implied := scanner.match(_DECIMALS)) else 0
    if item.last and width:
        raise place.error("give each variable of this range its own columns")
    return [
        Field(name, is_text, card, None if k else column, width, decimals)
        for k, name in enumerate(item.spelled_out())
    ]
