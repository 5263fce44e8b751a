"""The number in one field of a card, as Fortran reads it."""

import math
import re
from functools import lru_cache
from typing import Literal

from clmfort.errors import DeckError

Blanks = Literal["zero", "skip"]

_INTEGER = re.compile(r"[+-]?\d+", re.ASCII)
REAL = re.compile(
    r"(?P<digits>[+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:(?:[EDQ]|(?=[+-]))(?P<exponent>[+-]?\d{1,300}))?",
    re.ASCII | re.IGNORECASE,
)


@lru_cache(maxsize=4096)
def read_field(
    text: str, decimals: int | None, scale: int = 0, blanks: Blanks | None = None
) -> float:
    """The value of a field under Fw.`decimals`, or under Iw if `decimals` is None.

    Fortran IV took a blank for a zero, and today's compilers skip it. Unless `blanks` chooses,
    the field must mean the same to both. A DeckError's message continues a sentence about `text`.

    >>> read_field("  591", 1), read_field("1.5+1", 1), read_field("591  ", 1, blanks="zero")
    (59.1, 15.0, 5910.0)
    """
    text = text.lstrip(" ")
    if not text:
        return 0.0
    as_zeros = _number(text.replace(" ", "0"), decimals, scale)
    skipped = _number(text.replace(" ", ""), decimals, scale)
    if blanks is None and None not in (as_zeros, skipped) and as_zeros != skipped:
        raise DeckError(
            f"is {_shown(as_zeros, decimals)} if blanks are zeros, as in 1972, but"
            f" {_shown(skipped, decimals)} if they are skipped: choose with --blanks zero"
            " or --blanks skip"
        )
    value = skipped if blanks == "skip" else as_zeros
    # A lone sign or point is zero to Fortran, but whoever typed it meant a missing value.
    if value is None or not any(map(str.isdigit, text)) or (blanks is None and skipped is None):
        raise DeckError("is not an integer" if decimals is None else "is not a number")
    if math.isinf(value):
        raise DeckError("is too large")
    return value


def _number(text: str, decimals: int | None, scale: int) -> float | None:
    if decimals is None:
        return float(text) if _INTEGER.fullmatch(text) else None
    match = REAL.fullmatch(text)
    if match is None:
        return None
    exponent = int(match["exponent"]) if match["exponent"] else -scale
    if "." not in match["digits"]:
        exponent -= decimals
    return float(f"{match['digits']}e{exponent}") + 0.0  # no negative zero


def _shown(value: float | None, decimals: int | None) -> str:
    return f"{value:.0f}" if decimals is None else repr(value)
