"""The figures in a listing of MAIN, whatever printed it."""

import re
from collections.abc import Iterator

from clmfort._text import TYPESET
from clmfort.errors import ParseError
from clmfort.legacy.archive import Archive, Entry, Figure, Position
from clmfort.legacy.deck import Deck
from clmfort.legacy.listing import COUNTS, HEADINGS, INDICATORS, SCALARS

Lines = list[tuple[int, str]]  # each with its number in the file

_NAMES = {heading.split(" - ")[0]: name for name, heading in HEADINGS.items()}
_HEADING = re.compile(r"\f?[01]?\s*(?:([A-Z][A-Z0-9,]*) +- +[A-Z(]|(G\*P[1-4])\s*$)")
_COLUMN = re.compile(r"COL *([0-9]{1,6})")
_ROW = re.compile(r"0?\s*ROW *([0-9]{1,6})(?![0-9.])(.*)")
# Fields may touch, and the IBM 370 printed a blank for the plus sign of an exponent.
_NUMBER = re.compile(r"[+-]?[0-9]*\.[0-9]*(?:[DE][ +-][0-9]{2}|[+-][0-9]{3}(?![0-9.]))(?![^\s+-])")
_WORD = re.compile(rf"{_NUMBER.pattern}|[+-]?[0-9]*\.[0-9]*(?=-)|\S+")


def read_listing(text: str) -> Archive:
    """The sections of a listing, with or without carriage control. Other lines are passed over."""
    figures = [
        Figure(name, entries, where=f"line {number}")
        for heading, number, lines in _sections(text)
        for name, entries in _figures(heading, number, lines)
    ]
    if not figures:
        raise ParseError(
            "the file to compare is neither an archive nor a listing: it has no [[figure]],"
            f" and no heading such as {HEADINGS['b']!r}"
        )
    return Archive("the listing", tuple(figures))


def missing_sections(listing: Archive, deck: Deck) -> list[str]:
    """What MAIN prints for `deck` that `listing` lacks, as it does if it was cut short."""
    names = list(HEADINGS)
    accounted_for = {figure.name for figure in listing.figures}
    if not len(deck.rr):
        accounted_for |= {"rr", "r"}
    if not len(deck.g):
        accounted_for |= {"g", "gb0", *names[names.index("gb") :]}
    return [label for label, name in _NAMES.items() if name not in accounted_for]


def _sections(text: str) -> list[tuple[str, int, Lines]]:
    sections: list[tuple[str, int, Lines]] = []
    for number, line in enumerate(text.upper().translate(TYPESET).split("\n"), start=1):
        heading = _HEADING.match(line)
        if heading and (name := _NAMES.get(heading[1] or heading[2])):
            sections.append((name, number, []))
        elif sections and line.strip():
            sections[-1][2].append((number, line))
    return sections


def _figures(name: str, number: int, lines: Lines) -> Iterator[tuple[str, dict[Position, Entry]]]:
    words = [_words(line) for _, line in lines]
    if name == "f":
        tests = [test for line in words if len(test := _test_line(line)) == 4]
        for part, text in zip(("f", "ir", "idf", "sf"), tests[0] if tests else (), strict=False):
            yield part, {(0, 0): Entry(text)}
        found = bool(tests)
    else:
        if name in COUNTS + SCALARS + INDICATORS:
            texts = [line[0] for line in words if len(line) == 1 and _looks_numeric(line[0])]
            texts = texts if name in INDICATORS else texts[:1]
            entries = {(i, 0): _entry(text) for i, text in enumerate(texts)}
        else:
            entries = _matrix(lines)
        if found := bool(entries):
            yield name, entries
    if not found:
        raise ParseError(f"line {number} of the listing, {HEADINGS[name]!r}, has no figures below")


def _words(line: str) -> list[str]:
    return [word.replace(" ", "+") for word in _WORD.findall(line)]


def _looks_numeric(word: str) -> bool:
    return word[0] in "+-.*0123456789" or word in ("NAN", "INFINITY")


def _test_line(words: list[str]) -> list[str]:
    """F, DF1, DF2 and P, from the line that F15.5,2I5,F15.5 wrote."""
    words = words[1:] if words[0] == "0" else words
    if len(words) == 3 and len(words[1]) > 5:
        words = [words[0], words[1][:-5], words[1][-5:], words[2]]
    return words if all(map(_looks_numeric, words)) else []


def _matrix(lines: Lines) -> dict[Position, Entry]:
    entries: dict[Position, Entry] = {}
    columns: list[int] = []
    for number, line in lines:
        if row := _ROW.match(line):
            texts = _words(row[2])
            if len(texts) != len(columns) or 0 in (int(row[1]), *columns):
                raise ParseError(
                    f"line {number} of the listing has {len(texts)} figures in row {row[1]},"
                    f" under the columns {columns}"
                )
            for column, text in zip(columns, texts, strict=True):
                if (position := (int(row[1]) - 1, column - 1)) in entries:
                    raise ParseError(
                        f"line {number} of the listing repeats row {row[1]}: is a heading damaged?"
                    )
                entries[position] = _entry(text)
        elif labels := _COLUMN.findall(line):
            columns = [int(label) for label in labels]
    return entries


def _entry(text: str) -> Entry:
    """0.0 is how DGMPNT writes what is below 1e-38, and how the IBM 370 wrote any zero."""
    return Entry("0" if text.lstrip("-") in ("0.0", ".0") else text)
