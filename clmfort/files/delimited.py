"""CSV and its kin, in chunks. Each goes to the fastest of three readers that can take it.

The compiled reader takes plain decimal numbers. Arrow takes rows of equal length whose quotes
follow RFC 4180. Python reads the rest row by row. All give the same, correctly rounded numbers.
"""

import re
import warnings
from collections import Counter, deque
from collections.abc import Callable, Collection, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from clmfort._kernels import read_decimals
from clmfort.errors import CLMError
from clmfort.files.decoding import HEAD_BYTES, utf8_pieces
from clmfort.files.dialects import (
    count_comments,
    delimiter_of,
    has_row_names,
    is_eurostat,
    plain_eurostat,
    quotes_row_names,
    with_commented_names,
)
from clmfort.files.layout import (
    HEAD_ROWS,
    TOTAL,
    Row,
    are_names,
    find_top,
    refuse_total,
    used_columns,
)
from clmfort.files.numbers import EXACT, MISSING_NUMBER, Notation, is_quantity
from clmfort.files.options import ReadOptions, option
from clmfort.files.records import Chunk, Grammar, count_lines
from clmfort.files.source import Block, Source

CHUNK_BYTES = 1 << 22  # threads that are woken for less spend much of their time waiting
_MOST_THREADS = 4
_NO_MARK = "\x01"  # as Arrow's decimal point, it lets only whole numbers through


class Delimited(Source):
    """A text file with one row a line."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        text = self._head()
        declared = re.match(r'"?sep=([^\w"\r\n])"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE)
        text = text[declared.end() :] if declared else text
        delimiter = options.delimiter or (declared[1] if declared else delimiter_of(text))
        self._grammar = Grammar(ReadOptions(delimiter=delimiter).delimiter or delimiter)
        self._eurostat = self._grammar.delimiter == "\t" and is_eurostat(text)
        text = plain_eurostat(text.encode()).decode() if self._eurostat else text
        rows = self._grammar.head(text, HEAD_ROWS + (options.skip or 0))
        if not rows:
            next(self._grammar.rows(text, self._line), None)  # raises if a quote is to blame
            raise CLMError(f"{path} is empty")
        if options.header != 0:
            rows = self._with_plain_names(rows, text)
        elif not options.skip and rows[0].cells[0][:2] in ("#", "# "):
            rows = rows[count_comments(rows) :]
        top = find_top(rows, options, self._line)
        self.top, body = top._replace(body=[]), top.body
        header = top.header.cells if top.header else [""] * len((body or rows)[0].cells)
        self._skip = body[0].line - 1 if body else rows[-1].line + rows[-1].lines - 1
        used = used_columns(header, body)
        self.name_columns([header[i] for i in used])
        self._positions = dict(zip(self.names, used, strict=True))

        # Every row, or the header alone, may end in spare delimiters. One row alone may not:
        # its cells may have been pushed along by an unquoted comma.
        usual = Counter(len(row.cells) for row in body or [Row(0, header)]).most_common(1)[0][0]
        self._width = usual if usual > used[-1] else len(header)
        self._widths = {self._width, len(header)}
        self._spare = sorted(set(range(max(self._widths))) - set(used))
        whole_rows = [row.cells for row in body if len(row.cells) in self._widths]
        samples = {name: [row[i] for row in whole_rows] for name, i in self._positions.items()}
        self.learn_numbers(samples, Notation.given(options, delimiter in ", " or self._eurostat))

    def _with_plain_names(self, rows: list[Row], text: str) -> list[Row]:
        """The rows, with a header that has a cell for each column and no comment sign."""
        commented = with_commented_names(rows, text, self._grammar)
        if self.options.header in (None, commented[0].line):
            rows = commented
        if not has_row_names(rows) or self.options.header not in (None, rows[0].line):
            return rows
        if not quotes_row_names(text):
            labels = [row.cells[0] for row in rows[1:]]
            counted = labels == [str(number) for number in range(1, len(rows))]
            # Unquoted commas may be decimal, and blanks may be inside labels.
            sign = self._grammar.delimiter
            if sign == "," or not (counted or (sign != " " and are_names(labels))):
                return rows
            warnings.warn(
                f"{self.path} has one name too few, so its first column is taken for R's row"
                " names. If it is another name that is missing, add it",
                stacklevel=2,
            )
        return [rows[0]._replace(cells=["", *rows[0].cells]), *rows[1:]]

    def blocks(
        self, names: Sequence[str], numeric: Collection[str] = ()
    ) -> Generator[Block, None, None]:
        marks = Counter(self.notation(name).plain_mark for name in numeric)
        mark = marks.most_common(1)[0][0] if marks else None
        plain = {name for name in numeric if self.notation(name).plain_mark == mark}
        threads = min(pa.cpu_count(), _MOST_THREADS)
        pending: deque[Future[Block]] = deque()
        with ThreadPoolExecutor(threads) as pool, closing(_ahead(self._chunks())) as chunks:
            for number, chunk in enumerate(chunks):
                pending.append(pool.submit(self._parse, number, chunk, names, plain, mark))
                # Read ahead only for a caller who comes back for more.
                if len(pending) > min(number, 2 * threads):
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()

    def _head(self) -> str:
        data = b""
        with closing(utf8_pieces(self.path, self.options.encoding, HEAD_BYTES)) as pieces:
            for piece, done in islice(pieces, 64):
                data += piece
                enough = count_lines(data.strip()) > 50 + (self.options.header or 0) + (
                    self.options.skip or 0
                )
                if enough and len(data) >= HEAD_BYTES and done < 1:
                    return data[: max(data.rfind(b"\n"), data.rfind(b"\r")) + 1].decode()
        return data.rstrip(b"\x1a").decode(errors="ignore")

    def _below_header(self) -> Iterator[tuple[bytes, float]]:
        skip, rest = self._skip, b""
        for piece, done in utf8_pieces(self.path, self.options.encoding, CHUNK_BYTES):
            if skip:
                piece, start = rest + piece, 0
                for line_end in islice(re.finditer(rb"\r?\n|\r(?=[^\n])", piece), skip):
                    skip, start = skip - 1, line_end.end()
                rest, piece = piece[-1:] if piece.endswith(b"\r") else b"", piece[start:]
            yield b"" if skip else piece, done

    def _chunks(self) -> Generator[Chunk, None, None]:
        """Chunks below the header. The last one holds the footer, and some rows before it."""
        held: deque[Chunk] = deque()
        footer = self.options.footer or 0
        for chunk in self._grammar.chunks(self._below_header()):
            if self._eurostat:
                chunk = chunk._replace(data=plain_eurostat(chunk.data))
            held.append(chunk)
            while chunk.done < 1 and len(held) > 1 and self._fills(held, footer):
                yield held.popleft()
        yield Chunk(b"".join(c.data for c in held), 1.0, all(c.strict for c in held))

    def _fills(self, held: deque[Chunk], footer: int) -> bool:
        """Whether the chunks after the first have more than `footer` rows."""
        if not footer and held[-1].data[:200].strip(b' \t\r\n",;|'):
            return True
        text = b"".join(chunk.data for chunk in islice(held, 1, None)).decode()
        with suppress(CLMError):
            return any(islice(self._grammar.rows(text, str), footer, None))
        return True

    def _parse(
        self, number: int, chunk: Chunk, names: Sequence[str], plain: set[str], mark: str | None
    ) -> Block:
        where = partial(self._line_of_chunk, number)

        def where_row(row: int) -> str:
            return where(next(islice(self._rows(chunk, where), row, None)).line)

        last = chunk.done == 1
        if last and self.options.footer is None:
            self._check_last_rows(number, chunk, where)
        if (
            chunk.strict
            and self._grammar.delimiter not in (" ", mark)
            and not (last and self.options.footer)
        ):
            if plain.issuperset(names) and not self._spare:
                signs = ord(self._grammar.delimiter), ord(mark or _NO_MARK)
                data = chunk.data if chunk.data.endswith(b"\n") else chunk.data + b"\n"
                if (read := read_decimals(data, *signs, self._width)) is not None:
                    columns = {name: read[self._positions[name]] for name in names}
                    return Block(read.shape[1], columns, where_row, chunk.done)
            for floats in (plain, set()) if plain else (plain,):
                with suppress(pa.ArrowInvalid):
                    if parsed := self._by_arrow(chunk.data, names, floats, mark):
                        return Block(*parsed, where_row, chunk.done)
        rows = list(self._rows(chunk, where))
        if last and self.options.footer:
            del rows[-self.options.footer :]
        for index, row in enumerate(rows):
            if len(row.cells) not in self._widths or any(
                any(row.cells[i : i + 1]) for i in self._spare
            ):
                raise self._ragged(row, where, len(rows) - index if last else None)
        columns = {
            name: pa.array([row.cells[self._positions[name]] for row in rows], pa.string())
            for name in names
        }
        return Block(len(rows), columns, where_row, chunk.done)

    def _by_arrow(
        self, data: bytes, names: Sequence[str], floats: set[str], mark: str | None
    ) -> tuple[int, dict[str, Any]] | None:
        """The count of rows and the columns; None if floats would lose digits."""
        types = {
            str(self._positions[n]): pa.float64() if n in floats else pa.string() for n in names
        }
        types |= {str(i): pa.string() for i in self._spare if i < self._width}
        table = self._arrow_table(data, types or {"0": pa.string()}, mark)
        if any(not _blank(table[str(i)]).all() for i in self._spare if i < self._width):
            return None
        if all(_blank(column).any() for column in table.columns):
            every = self._arrow_table(data, {str(i): pa.string() for i in range(self._width)}, mark)
            table = table.filter(~np.all([_blank(column) for column in every.columns], axis=0))
        columns = {}
        for name in names:
            column = table[str(self._positions[name])]
            if name in floats:
                columns[name] = values = column.to_numpy()
                if (np.abs(values) >= EXACT).any():
                    return None
            else:
                columns[name] = column.combine_chunks()
        return table.num_rows, columns

    def _arrow_table(self, data: bytes, types: dict[str, Any], mark: str | None) -> Any:
        return csv.read_csv(
            pa.py_buffer(data),
            csv.ReadOptions(
                column_names=[str(i) for i in range(self._width)],
                use_threads=False,
                block_size=len(data) + 1,
            ),
            csv.ParseOptions(delimiter=self._grammar.delimiter, newlines_in_values=True),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=[*MISSING_NUMBER, *(m for m in self.options.na if not is_quantity(m))],
                decimal_point=mark or _NO_MARK,
                check_utf8=False,
            ),
        )

    def _check_last_rows(self, number: int, chunk: Chunk, where: Callable[[int], str]) -> None:
        small = number == 0 and len(chunk.data) < HEAD_BYTES
        tail = chunk.data.rstrip(b' \t\r\n",;|')[-4096:].decode(errors="ignore")
        if small or TOTAL.search(tail):
            refuse_total(list(self._rows(chunk, where)), where)

    def _rows(self, chunk: Chunk, where: Callable[[int], str]) -> Iterator[Row]:
        return self._grammar.rows(chunk.data.decode(), where)

    def _ragged(self, row: Row, where: Callable[[int], str], to_end: int | None) -> CLMError:
        start = f"{where(row.line)} has {len(row.cells)} cell{'s' * (len(row.cells) != 1)}"
        if len(row.cells) in self._widths:
            start = f"{where(row.line)} has a value under no name"
        hint = (
            f"If the file is misread, give its delimiter or the line of its names, as in"
            f" {option('delimiter', ';')} or {option('header', 3)}"
        )
        if to_end is not None and to_end <= 10 and 2 * row.filled <= len(self.names):
            hint = f"If the notes below the table start here, give {option('footer', to_end)}"
        hint = self.skip_hint(max(row.cells, key=len)) or hint
        return CLMError(
            f"{start}, but the table has {len(self.names)} columns divided by"
            f" {self._grammar.delimiter!r}. {hint}"
        )

    def _line(self, line: int) -> str:
        return f"{self.path}, line {line}"

    def _line_of_chunk(self, number: int, line: int) -> str:
        # Counting lines only for a message keeps that work out of every good read.
        with closing(self._chunks()) as chunks:
            before = sum(count_lines(chunk.data) for chunk in islice(chunks, number))
        return self._line(self._skip + before + line)


def _ahead(chunks: Generator[Chunk, None, None]) -> Generator[Chunk, None, None]:
    """The same chunks. From the third on, another thread reads each before it is asked for."""
    with closing(chunks), ThreadPoolExecutor(1) as reader:
        yield from islice(chunks, 2)
        coming = reader.submit(next, chunks, None)
        while chunk := coming.result():
            coming = reader.submit(next, chunks, None)
            yield chunk


def _blank(column: Any) -> Any:
    if pa.types.is_string(column.type):
        return pc.equal(pc.utf8_trim_whitespace(column), "").to_numpy()
    return column.is_null().to_numpy() if column.null_count else np.zeros(1, bool)
