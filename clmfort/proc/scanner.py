"""A job as cards and tokens, without its job control, sequence numbers and comments."""

import re
import unicodedata
from typing import NamedTuple

from clmfort._text import TYPESET
from clmfort._verdicts import warn
from clmfort.equations.parser import error_at
from clmfort.errors import ParseError

LAST_COLUMN = 72  # of a card that has a sequence number

_SEQUENCE_NUMBER = re.compile(r"[A-Za-z ]*[0-9]+")
_BLANKS = re.compile(r"\s*")
_AFTER_DATA = re.compile(r"//|\s*+(?:/\*|PROC(?!\S))", re.IGNORECASE)
_COMMENT_END = re.compile(r"\*/|/\*|\n//")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[EeDd][+-]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*|`[^`\n]+`)|(?P<sign>--|@@|.)|(?P<end>\Z)"
)
_STATEMENT_CARD = re.compile(
    r"\n[^\S\n]*((?:PROC|BY|VARIABLES|DROP|PARMCARDS)\b[^\n]*;\Z"
    r"|(?:MODEL|CONSTRAINTS?|RESTRICTIONS?|ESTIMATE|TEST|OUTPUT)\b[^#;]{0,2000}#)",
    re.IGNORECASE,
)
_PROGRAM_CARD = re.compile(
    r"\n[^\S\n]*+((?:\w++[^\S\n]*+=|IF\b|ELSE\b|GO ?TO\b|(?:RETURN|DELETE) *+(?=;))[^\n]*;\Z)",
    re.IGNORECASE,
)


class Token(NamedTuple):
    kind: str  # "name", "number", "sign" or "end"
    text: str
    start: int
    job: str

    def __repr__(self) -> str:
        return repr(self.text[:60]) if self.text else "the end of the job"

    @property
    def end(self) -> int:
        return self.start + len(self.text)

    @property
    def word(self) -> str:
        return self.text.upper()

    @property
    def name(self) -> str:
        return self.text.strip("`")

    @property
    def line(self) -> int:
        return self.job.count("\n", 0, self.start) + 1

    def error(self, message: str) -> ParseError:
        return error_at(self.job, self.start, self.end, f"line {self.line}: {message}")


def normalized(text: str) -> str:
    """With one character for each accented letter, and plain blanks and minus signs."""
    return unicodedata.normalize("NFC", text).translate(TYPESET)


def _end_of_sequence_number(card: str) -> int | None:
    """The last column of what may be a sequence number, if the card has such a thing."""
    end = len(card.rstrip())
    return end if end <= 80 and _SEQUENCE_NUMBER.fullmatch(card, LAST_COLUMN, end) else None


class Scanner:
    """The tokens of a job, one at a time. Data cards are taken whole, by `data_cards`."""

    def __init__(self, text: str) -> None:
        self._cards = normalized(text).split("\n")
        # A number after the end of a statement can be nothing else, and shows where others end.
        closed = (card for card in self._cards if card[:LAST_COLUMN].rstrip().endswith((";", "#")))
        self._number_ends = set(map(_end_of_sequence_number, closed)) - {None}
        cards = map(self.unnumbered, self._cards)
        self._text = "\n".join("//" if card.startswith("//") else card for card in cards)
        self._at = 0
        self._peeked = Token("end", "", -1, self._text)

    def unnumbered(self, card: str) -> str:
        """The card without its sequence number."""
        is_numbered = self._number_ends and _end_of_sequence_number(card) in self._number_ends
        return card[:LAST_COLUMN] if is_numbered else card

    def peek(self) -> Token:
        if self._peeked.start == self._at:
            return self._peeked
        while self._skip_one():
            pass
        found = _TOKEN.match(self._text, self._at)
        assert found is not None
        self._peeked = Token(str(found.lastgroup), found[0], self._at, self._text)
        return self._peeked

    def peek_sign(self, signs: re.Pattern[str]) -> Token:
        """The next token, where `signs` decides how far one that is a sign reaches."""
        token = self.peek()
        found = signs.match(self._text, token.start) if token.kind == "sign" else None
        return token._replace(text=found[0]) if found else token

    def second_is(self, pattern: re.Pattern[str]) -> bool:
        """Whether `pattern` comes after the next token."""
        first = self.take()
        found = self.match(pattern)
        self._at = first.start
        return found is not None

    def move_past(self, token: Token) -> Token:
        self._at = token.end
        return token

    def take(self) -> Token:
        return self.move_past(self.peek())

    def accept(self, *words: str) -> Token | None:
        return self.take() if self.peek().word in words else None

    def expect(self, sign: str, place: str) -> Token:
        if (token := self.take()).text != sign:
            raise token.error(f"expected {sign!r} {place}, but found {token!r}")
        return token

    def name(self, what: str) -> Token:
        if (token := self.take()).kind != "name":
            raise token.error(f"expected {what}, but found {token!r}")
        return token

    def count(self, what: str) -> int:
        """A whole number from 1."""
        token = self.take()
        if not re.fullmatch(r"0{0,5}[1-9][0-9]{0,5}", token.text):
            raise token.error(f"expected {what} from 1 to 999999, but found {token!r}")
        return int(token.text)

    def match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """Move past `pattern`, if it comes next."""
        if found := pattern.match(self._text, self.peek().start):
            self._at = found.end()
        return found

    def free_text(self, opening: Token, in_program: bool = False) -> str:
        """All up to the next semicolon, as in a comment or a title without quotes."""
        start, end = self._at, self._text.find(";", self._at)
        if end < 0:
            raise opening.error("this statement has no closing ';'")
        lost = _STATEMENT_CARD.search(self._text, start, end + 1)
        if in_program and not lost:
            lost = _PROGRAM_CARD.search(self._text, start, end + 1)
        if lost:
            inside = Token("name", "", lost.start(1), self._text)
            message = f"line {opening.line} has no ';', so line {inside.line} is part of its text"
            if lost[1].endswith("#"):
                raise opening.error(f"{message}. To leave out cards, put them between /* and */")
            warn(message, UserWarning)
        self._at = end + 1
        return self._text[start:end]

    def data_cards(self, opening: Token) -> list[tuple[int, str]]:
        """The cards after this one with their lines, up to one that has a ';' or is job control."""
        end = self._end_of_card(self._at)
        if (token := self.peek()).start < end:
            raise token.error(f"the data must begin on the card after {opening.word}")
        cards = []
        for line in range(self._text.count("\n", 0, end) + 1, len(self._cards)):
            card = self._cards[line]
            if ";" in card or _AFTER_DATA.match(card):
                break
            cards.append((line + 1, card))
            end = self._end_of_card(end + 1)
        self._at = end
        return cards

    def _end_of_card(self, start: int) -> int:
        end = self._text.find("\n", start)
        return len(self._text) if end < 0 else end

    def _skip_one(self) -> bool:
        """Move past blanks, and then past one comment or card of job control if there is one."""
        blanks = _BLANKS.match(self._text, self._at)
        at = self._at = blanks.end() if blanks else self._at
        if not self._text.startswith(("/*", "//"), at):
            return False
        in_column_1 = at == 0 or self._text[at - 1] == "\n"
        if self._text[at + 1] == "/":
            self._at += 2 * in_column_1
            return in_column_1
        # In column 1, /* also ends the input of a job step: it must not pair with a later comment.
        following = _COMMENT_END.search(self._text, at + 2)
        if in_column_1 and not (following and following[0] == "*/"):
            self._at = self._end_of_card(at)
        elif (end := self._text.find("*/", at + 2)) >= 0:
            self._at = end + 2
        else:
            raise Token("sign", "/*", at, self._text).error("this comment is never closed")
        return True
