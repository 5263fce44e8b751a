"""INPUT, which turns a card deck into the arguments of REGR2 and REGR3."""

from typing import NamedTuple

import numpy as np

from clmfort._arrays import Array
from clmfort._limits import MAX_PARAMETERS
from clmfort._text import Source, read_text
from clmfort.errors import DeckError
from clmfort.legacy.cards import ColumnReader, FreeReader, Reader
from clmfort.legacy.fields import Blanks
from clmfort.legacy.formats import Format

FORMAT_OF_1972 = "7F5.1"
_MAX_VALUES = MAX_PARAMETERS**2
# The square of a value outside this range is lost in X'X, or overflows it.
_SMALLEST, _LARGEST = 1e-145, 1e145


class Problem(NamedTuple):
    """What INPUT returned, in the order of its arguments."""

    n: int
    ip: int
    iq: int
    ig: int
    ypy: float
    xpy: Array
    xpx: Array
    rr: Array
    r: Array
    g: Array
    gb0: Array


class Deck(NamedTuple):
    """The values on the cards."""

    y: Array
    x: Array
    rr: Array
    r: Array
    g: Array
    gb0: Array

    def problem(self) -> Problem:
        """The same with cross-products in place of observations."""
        y, x, rr, r, g, gb0 = self
        n, ip = x.shape
        return Problem(n, ip, len(rr), len(g), float(y @ y), x.T @ y, x.T @ x, rr, r, g, gb0)


def INPUT(deck: Source, *, format: str = FORMAT_OF_1972, blanks: Blanks | None = None) -> Problem:
    r"""Read a card deck, or the deck within a whole job.

    Parameters
    ----------
    deck : path or open file
        "-" is standard input.
    format : str
        The Fortran format of every card after the first, or "free" for values split by blanks,
        tabs or commas.
    blanks : {"zero", "skip"}, optional
        What a blank means inside or after a number. By default a field is refused if it matters.

    Returns
    -------
    named tuple
        `n, ip, iq, ig, ypy, xpy, xpx, rr, r, g, gb0`, with matrices as 2-D arrays.

    Examples
    --------
    >>> from io import StringIO
    >>> INPUT(StringIO("    2    1    0    0\n  1.5   1.\n   25   2.\n")).xpy
    array([6.5])
    """
    return read_deck(read_text(deck), format, blanks).problem()


def read_deck(text: str, format: str = FORMAT_OF_1972, blanks: Blanks | None = None) -> Deck:
    """Read the cards in `text` in the order in which INPUT read them."""
    cards = _reader(text, format, blanks)
    n, ip, iq, ig = cards.header()
    claim = f"N = {n}, IP = {ip}, IQ = {iq} and IG = {ig}"
    _check_sizes(n, ip, iq, ig, claim)
    cards.expect([(n + iq, ip + 1), (ig, ip), (min(ig, 1), ig)], claim)
    data = _records(cards, n, ip + 1, "observation {}")
    constraints = _records(cards, iq, ip + 1, "constraint {}")
    g = _records(cards, ig, ip, "row {} of G")
    gb0 = _records(cards, min(ig, 1), ig, "GB0").ravel()
    cards.finish(
        claim, "" if iq else "\nWith IQ = 0 there is no constraint card, not even a dummy."
    )
    _check_range(data)
    return Deck(data[:, 0], data[:, 1:], constraints[:, 1:], constraints[:, 0], g, gb0)


def _reader(text: str, format: str, blanks: Blanks | None) -> Reader:
    if blanks not in (None, "zero", "skip"):
        raise DeckError(f'blanks must be "zero", "skip" or None, got {blanks!r}')
    if not isinstance(format, str):
        raise DeckError(f'format must be text such as "8F10.3" or "free", got {format!r}')
    if format.strip().lower() in ("free", "*"):
        return FreeReader(text, blanks)
    return ColumnReader(text, blanks, Format(format))


def _check_sizes(n: int, ip: int, iq: int, ig: int, claim: str) -> None:
    if min(n, ip) < 1 or min(iq, ig) < 0:
        reason = "N and IP must be at least 1, and IQ and IG at least 0"
    elif max(ip, ig) > MAX_PARAMETERS:
        reason = f"IP and IG may be at most {MAX_PARAMETERS}"
    elif max(n, iq) * ip > _MAX_VALUES:
        reason = f"X and RR may each hold at most {_MAX_VALUES} values"
    else:
        return
    raise DeckError(f"the first card (format 4I5) gives {claim}, but {reason}")


def _records(cards: Reader, number: int, length: int, what: str) -> Array:
    values = np.empty((number, length))
    for i in range(number):
        values[i] = cards.record(length, what.format(i + 1))
    return values


def _check_range(data: Array) -> None:
    sizes = np.maximum(data.max(axis=0), -data.min(axis=0))
    for j in np.flatnonzero((sizes > _LARGEST) | ((sizes > 0) & (sizes < _SMALLEST))):
        raise DeckError(
            f"{f'column {j} of X' if j else 'y'} is of size {sizes[j]:.3g}, whose square a double"
            " cannot hold: change its units"
        )
