"""The grammar of delimited text: where records end, and which cells they hold."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from clmfort.errors import CLMError
from clmfort.files.layout import HEAD_ROWS, Row, are_names
from clmfort.files.numbers import is_quantity

LONGEST_RECORD = 1 << 24
_LINE = re.compile(r"([^\r\n]*)(?:\r\n?|\n|\Z)")


class Chunk(NamedTuple):
    """Whole records in UTF-8."""

    data: bytes
    done: float  # the share of the file read so far
    strict: bool  # whether every quote is where RFC 4180 puts it, so that Arrow may parse it


class Grammar:
    """Records with one delimiter; a space stands for any run of blanks."""

    def __init__(self, delimiter: str) -> None:
        self.delimiter = delimiter
        sign = r" \t" if delimiter == " " else re.escape(delimiter)
        pad = "" if delimiter == " " else " *+" if delimiter == "\t" else r"[ \t]*+"
        between = r"[ \t]++" if delimiter == " " else sign
        # A quoted cell; or a bare one, in which a quote is just a character. The start of a quoted
        # cell whose end is in the next piece must not pass for a bare one.
        bare = rf'(?:"[^"{sign}\r\n]*+"(?!")|(?!"))[^{sign}\r\n]*+'
        # R's write.table has \" for a quote, but "C:\" is a whole cell, and \"" may be a doubled
        # quote. So R's reading goes first only if its closing quote can be nothing else.
        escaped = r'"((?:[^"\r\n]*+(?<=\\)")+[^"\r\n]*+)'
        quoted = rf'{escaped}(?<![{sign}" ])"|"((?:[^"]++|"")*+)"|{escaped}"'
        cell = rf"{pad}(?:(?:{quoted}){pad}|({bare}))"
        # The patterns are slow to compile, and only text with quotes needs them.
        self._cell = rf"{cell}(?:({between})|\r\n?|\n|\Z)"
        record = rf"(?>{cell}(?=[{sign}\r\n]))(?:{between}(?>{cell}(?=[{sign}\r\n])))*+"
        # Python 3.11 may fail on a group that captures inside a possessive repeat.
        record = re.sub(r"(?<!\\)\((?!\?)", "(?:", record)
        self._record = rf"{record}(?:\r?\n|\r(?=[^\n]))".encode()
        self._borders = np.zeros(256, bool)
        self._borders[list(f'{delimiter}"\r\n'.encode())] = True

    def rows(self, text: str, where: Callable[[int], str]) -> Iterator[Row]:
        """The rows that are not empty, with their lines counted from the start of `text`."""
        position, line = 0, 1
        while position < len(text):
            match = _LINE.match(text, position)
            assert match
            if '"' not in match[1]:
                cells = match[1].split(None if self.delimiter == " " else self.delimiter)
                end, lines = match.end(), 1
            else:
                cells, end = self._quoted_cells(text, position)
                if not cells:
                    raise CLMError(
                        f"{where(line)}: the row has no end: is a quotation mark left open?"
                    )
                lines = count_lines(text[position:end].encode())
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield Row(line, cells, max(lines, 1))
            position, line = end, line + lines

    def head(self, text: str, count: int = HEAD_ROWS) -> list[Row]:
        """The first rows, as far as they can be read."""
        rows: list[Row] = []
        with suppress(CLMError):
            rows.extend(islice(self.rows(text, str), count))
        return rows

    def chunks(self, pieces: Iterable[tuple[bytes, float]]) -> Iterator[Chunk]:
        """Cut a file at ends of records. The last chunk has `done` 1, even if it is empty."""
        rest = b""
        for piece, done in pieces:
            data = rest + piece
            if done == 1:
                data = data.rstrip(b"\x1a")  # the end-of-file mark of DOS
                yield Chunk(data, 1.0, b'"' not in data)
                return
            if len(rest) > LONGEST_RECORD:
                yield Chunk(b'"', 1.0, False)  # refused, with its line, when it is parsed
                return
            end, strict = self._last_end(data)
            rest = data[end:]
            if end:
                yield Chunk(data[:end], done, strict)

    def _last_end(self, data: bytes) -> tuple[int, bool]:
        end = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1
        if data.find(b'"', 0, end) < 0:
            return end, True
        codes = np.frombuffer(data, np.uint8, end)
        quotes = np.flatnonzero(codes == ord('"'))
        # Before a quote at 0 comes the last byte, which is a line end too.
        outside = np.concatenate([codes[quotes[::2] - 1], codes[quotes[1::2] + 1]])
        if self._borders[outside].all():
            if len(quotes) % 2:
                ends = np.flatnonzero(codes == codes[-1])
                end = int(ends[np.searchsorted(quotes, ends) % 2 == 0].max(initial=-1)) + 1
            if end:
                return end, True
        end, record = 0, re.compile(self._record)
        while match := record.match(data, end):
            end = match.end()
        return end, False

    def _quoted_cells(self, text: str, position: int) -> tuple[list[str], int]:
        cells, cell = [], re.compile(self._cell)
        while match := cell.match(text, position):
            escaped, quoted, else_escaped, bare, more = match.groups()
            if escaped := escaped or else_escaped:
                cells.append(escaped.replace('\\"', '"'))
            elif quoted is not None:
                cells.append(quoted.replace('""', '"'))
            elif bare or self.delimiter != " ":
                cells.append(bare)
            position = match.end()
            if not more:
                return cells, position
        return [], position


def count_lines(data: bytes) -> int:
    """How many line ends of any convention `data` holds."""
    return data.count(b"\n") + data.count(b"\r") - data.count(b"\r\n")


def find_delimiter(text: str) -> str:
    """The sign that gives the most rows one width. A comma loses ties: it may be decimal."""

    def agreement(sign: str) -> int:
        rows = Grammar(sign).head(text, 100)
        widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
        if not widths:
            return 0
        width, count = widths.most_common(1)[0]
        first = next(row for row in rows if len(row.cells) == width)
        if sign == " ":
            last = next((row for row in reversed(rows) if row.cells[0] != "#"), rows[-1])
            numeric = any(map(is_quantity, last.cells))
            row_names = len(rows[0].cells) == width - 1 and are_names(rows[0].cells)
            named = first is rows[0] or are_names(first.cells) or (row_names and width > 2)
            return count if numeric and named and 2 * count > len(rows) else 0
        # A sign that splits the names too is worth more than one that splits only numbers.
        return count + are_names(first.cells)

    scores = {sign: agreement(sign) for sign in "\t;|,"}
    lines = [row.cells[0] for row in Grammar(";").head(text, 100) if len(row.cells) == 1]
    one_name = len(lines) > 1 and "," not in lines[0] and not is_quantity(lines[0])
    if scores[","] and not scores[";"] and one_name and all(map(is_quantity, lines[1:])):
        return ";"  # one column, with decimal commas
    best = max(scores, key=scores.__getitem__)
    if 2 * scores[best] <= agreement(" ") > 0:
        return " "
    return best if scores[best] else ","
