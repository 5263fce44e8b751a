"""The cards of a deck or a job, and the two ways of reading records from them."""

import re
import warnings
from abc import ABC, abstractmethod
from functools import cache

from clmfort._text import TYPESET
from clmfort.errors import DeckError
from clmfort.legacy.fields import Blanks, read_field
from clmfort.legacy.formats import Field, Format

_HEADER = Format("4I5").layout(4)[0]
_START_OF_DATA = re.compile(r"//GO?\.SYSIN +DD +\*", re.IGNORECASE)
_END_OF_DATA = ("/*", "//")
_FREE_WORD = re.compile(r"[^\s,]+")
_FREE_GAP = re.compile(r"(?:^|,)\s*,")
_FREE_REPEAT = re.compile(r"([1-9][0-9]{0,5})\*(.+)")


class Reader(ABC):
    """Records from the cards of `text`, in order. A card's number is its line in `text`."""

    def __init__(self, text: str, blanks: Blanks | None) -> None:
        self._blanks = blanks
        self._cards = text.translate(TYPESET).removesuffix("\n").split("\n")
        start, end = _data_cards(self._cards)
        self._delimited = end < len(self._cards)
        del self._cards[end:]
        punched = [i for i in range(start, end) if self._cards[i].strip()]
        if not punched:
            raise DeckError("the deck is empty: its first card must give N, IP, IQ and IG")
        self._first = self._next = punched[0]
        self._end = punched[-1] + 1

    @abstractmethod
    def header(self) -> list[int]:
        """N, IP, IQ and IG."""

    @abstractmethod
    def expect(self, records: list[tuple[int, int]], claim: str) -> None:
        """Refuse a deck too short for the (number, length) of each kind of record to come."""

    @abstractmethod
    def record(self, length: int, what: str) -> list[float]:
        """The next record, which `what` names."""

    def finish(self, claim: str, advice: str) -> None:
        """Refuse cards that no record has read."""
        extra = [i for i in range(self._next, self._end) if self._cards[i].strip()]
        if extra:
            raise DeckError(
                f"{_count(len(extra), 'card')} left over: with {claim} the deck ends at card"
                f" {self._next}, but card {extra[0] + 1} holds"
                f" {_quoted(self._cards[extra[0]].rstrip())}{self._why_cards_are_left()}{advice}"
            )

    def _why_cards_are_left(self) -> str:
        return ""

    def _fixed_header(self) -> list[int]:
        values = [int(self._field(field, "N, IP, IQ, IG")) for field in _HEADER]
        self._next += 1
        return values

    def _field(self, field: Field, what: str) -> float:
        at = self._next + field.card
        end = field.start + field.width
        text = self._cards[at][field.start : end].ljust(field.width)
        try:
            return read_field(text, field.decimals, field.scale, self._blanks)
        except DeckError as error:
            raise DeckError(
                f"card {at + 1}, columns {field.start + 1}-{end} ({what}): {text!r} {error}"
                f"{_picture(self._cards[at], field)}{self._hint(self._cards[at], text)}"
            ) from None

    def _hint(self, card: str, field: str) -> str:
        return ""


class ColumnReader(Reader):
    """Values found by column, under a Fortran format."""

    def __init__(self, text: str, blanks: Blanks | None, format: Format) -> None:
        super().__init__(text, blanks)
        self._format = format
        self._layout = cache(format.layout)

    def header(self) -> list[int]:
        return self._fixed_header()

    def expect(self, records: list[tuple[int, int]], claim: str) -> None:
        sizes = [(number, self._layout(length)[1]) for number, length in records if number]
        end = self._next + sum(number * cards for number, cards in sizes)
        # A blank card is a card of zeros, but blank lines at the end of a file are seldom meant
        # as cards. They may stand for the last record alone, and not silently.
        last_record = end - sizes[-1][1]
        if end > len(self._cards) or (last_record > self._end and not self._delimited):
            found = (len(self._cards) if self._delimited else self._end) - self._first
            raise DeckError(
                f"the deck is short: with {claim} it needs {end - self._first} cards in the"
                f" format {self._format.text}, but it has {found}"
                + self._hint("\n".join(self._cards[self._next : self._next + 1]), "")
            )
        if end > self._end and not self._delimited:
            warnings.warn(
                f"card {self._end + 1} is blank, and was read as zeros at the end of the deck."
                " If it is only an empty line, the deck is short and the results are wrong",
                stacklevel=4,
            )

    def record(self, length: int, what: str) -> list[float]:
        fields, cards = self._layout(length)
        values = [self._field(field, what) for field in fields]
        self._next += cards
        return values

    def _why_cards_are_left(self) -> str:
        for at in range(self._first, self._next):
            if not self._cards[at].strip():
                return f"\nCard {at + 1} is blank, which counts as a card of zeros."
        return ""

    def _hint(self, card: str, field: str) -> str:
        words = _FREE_WORD.findall(card)
        if len(words) < 2 or not all(map(_is_number, words)):
            return ""
        if field and _is_number(field.strip(" ")) and len(card.split("  ")) >= len(words):
            return ""  # in columns, but not against the right edge of the field
        return "\nIf its values are split by blanks, tabs or commas, use --format free."


class FreeReader(Reader):
    """Values split by blanks, tabs or commas. A record may go on over several cards."""

    def header(self) -> list[int]:
        words = _FREE_WORD.findall(self._cards[self._next])
        if len(words) != 4:
            return self._fixed_header()
        values = [int(self._number(word, "N, IP, IQ, IG", None)) for word in words]
        self._next += 1
        return values

    def expect(self, records: list[tuple[int, int]], claim: str) -> None:
        needed = sum(number * length for number, length in records)
        words = _FREE_WORD.findall(" ".join(self._cards[self._next :]))
        found = sum(_repeated(word)[0] for word in words)
        # If only a few values are missing, reading on will find the card that lacks them.
        if 2 * found < needed:
            raise DeckError(
                f"the deck is short: with {claim} it needs {needed} values, but it has {found}"
            )

    def record(self, length: int, what: str) -> list[float]:
        values: list[float] = []
        first = self._next
        while len(values) < length:
            if self._next >= self._end:
                raise DeckError(
                    f"the deck is short: it ends at card {self._end} with {len(values)} of the"
                    f" {_count(length, 'value')} of {what}"
                )
            if _FREE_GAP.search(self._cards[self._next].rstrip(", \t")):
                raise DeckError(f"card {self._next + 1} ({what}) has no value before a comma")
            words = [_repeated(word) for word in _FREE_WORD.findall(self._cards[self._next])]
            first = first if values else self._next
            found = len(values) + sum(repeat for repeat, _ in words)
            if found > length:
                cards = f"cards {first + 1}-" if values else "card "
                raise DeckError(
                    f"{cards}{self._next + 1} ({what}): expected {_count(length, 'value')}, found"
                    f" {found}. Each record starts a new card and gives all its values"
                )
            for repeat, word in words:
                values += [self._number(word, what, 0)] * repeat
            self._next += 1
        return values

    def _number(self, word: str, what: str, decimals: int | None) -> float:
        try:
            return read_field(word, decimals)
        except DeckError as error:
            start = self._cards[self._next].find(word)
            raise DeckError(
                f"card {self._next + 1}, columns {start + 1}-{start + len(word)} ({what}):"
                f" {_quoted(word)} {error}"
            ) from None


def _data_cards(cards: list[str]) -> tuple[int, int]:
    """The range of the deck within `cards`, which may be a whole job."""
    start = next((i + 1 for i, card in enumerate(cards) if _START_OF_DATA.match(card)), 0)
    end = next((i for i in range(start, len(cards)) if cards[i][:2] in _END_OF_DATA), len(cards))
    if start == 0 and end < len(cards) and not "".join(cards[:end]).strip():
        raise DeckError("this is a job without a //G.SYSIN DD * card, which the data must follow")
    if start == 0 and any(card.strip() and card[:2] not in _END_OF_DATA for card in cards[end:]):
        end = len(cards)  # not the end of a job, so nothing after it may be dropped
    return start, end


def _repeated(word: str) -> tuple[int, str]:
    match = _FREE_REPEAT.fullmatch(word)
    return (int(match[1]), match[2]) if match else (1, word)


def _is_number(word: str) -> bool:
    try:
        read_field(word, 0)
    except DeckError:
        return False
    return bool(word) and " " not in word


def _picture(card: str, field: Field) -> str:
    """The card with the field marked, if the two lines will line up on a terminal."""
    if field.start + field.width > 100 or not card.isprintable():
        return ""
    return f"\n  {card[:100].rstrip()}\n  {' ' * field.start}{'^' * field.width}"


def _quoted(text: str) -> str:
    return repr(text if len(text) <= 80 else text[:77] + "...")


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
