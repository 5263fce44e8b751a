"""The bytes of a text file as UTF-8, however it is compressed and encoded."""

import bz2
import codecs
import gzip
import lzma
import re
import warnings
import zipfile
from collections.abc import Generator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa

from clmfort._extras import require
from clmfort._text import unicode_encoding
from clmfort.errors import CLMError
from clmfort.files.options import option
from clmfort.files.source import reading

HEAD_BYTES = 1 << 18
_CODE_PAGES = [f"cp{n}" for n in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030"]


def utf8_pieces(
    path: Path, encoding: str | None, size: int
) -> Generator[tuple[bytes, float], None, None]:
    """Pieces of about `size` bytes, each with the share of the file read so far.

    The first is short, for the sake of callers who want only the first rows.
    """
    with reading(path, "text"), ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        length = max(path.stat().st_size, 1)
        stream = _decompressed(file, path, stack)
        data = stream.read(min(max(size, 64), HEAD_BYTES))
        encoding = unicode_encoding(data) or encoding
        if encoding is None and b"\0" in data[:4096] and re.search(rb"[\1-\7]", data[:4096]):
            raise CLMError(
                f"{path} is not text, a workbook, or Parquet, Feather, SAS, SPSS or Stata data"
            )
        decoder = _Decoder(path, encoding)
        data = data.removeprefix("\ufeff".encode(encoding or "utf-8", "ignore"))
        while data:
            if not decoder.passes(data):
                more = stream.read(1 << 16) if decoder.encoding is None else b""  # to guess from
                data = decoder.recode(data + more)
            yield data, min(file.tell() / length, 0.999)
            data = stream.read(_to_line_end(file, size) if stream is file else size)
        yield decoder.recode(b""), 1.0


def guess_encoding(data: bytes, path: Path) -> str:
    """The likeliest Windows code page of text that is not UTF-8, with a warning that says so."""
    lines = [line for line in data.splitlines() if not line.isascii()][:1000]
    sample = b"\n".join(lines)
    encoding = "cp1252"
    # Western text has its accents one or two at a time; other scripts fill whole words.
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        detect = require("charset_normalizer", "tables").from_bytes
        best = detect(sample, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else encoding
    example = re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", sample.decode(encoding, "replace"))
    warnings.warn(
        f"{path} is not UTF-8 and was read as {encoding}. If {example[0] if example else ''!r} is"
        f" misspelled, give its encoding, as in {option('encoding', 'cp1250')}",
        UnicodeWarning,
        stacklevel=2,
    )
    return encoding


class _Decoder:
    """Recodes piece by piece. The first bytes beyond ASCII settle an unknown encoding."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        self.encoding = encoding
        self.guessed = False
        self.decoder = codecs.getincrementaldecoder(encoding or "utf-8")()

    def passes(self, data: bytes) -> bool:
        plain = self.encoding in (None, "utf-8") and not self.decoder.getstate()[0]
        # Faster than bytes.isascii, and other threads run meanwhile.
        return plain and bool(np.frombuffer(data, np.uint8).max(initial=0) < 128)

    def recode(self, data: bytes) -> bytes:
        if self.encoding is None:
            self.guessed = not _is_utf8(data)
            self._refuse_mixture(data)
            self.encoding = guess_encoding(data, self.path) if self.guessed else "utf-8"
            self.decoder = codecs.getincrementaldecoder(self.encoding)()
        else:
            self._refuse_mixture(data)
        try:
            return self.decoder.decode(data, final=not data).encode()
        except UnicodeDecodeError as error:
            near = error.object[max(error.start - 20, 0) : error.end + 20]
            raise CLMError(
                f"{self.path} is not {self.encoding} throughout: see"
                f" {near.decode(self.encoding, 'replace')!r}. Give its encoding, as in"
                f" {option('encoding', 'cp1252')}"
            ) from None

    def _refuse_mixture(self, data: bytes) -> None:
        # One label in two encodings would become two levels of a factor.
        if self.guessed and not data.isascii():
            lines = [line for line in data.splitlines()[1:-1] if not line.isascii()][:1000]
            if 5 * sum(map(_is_utf8, lines)) > len(lines):
                raise CLMError(
                    f"{self.path} mixes UTF-8 with another encoding. Save it in one, or give the"
                    f" one to use, as in {option('encoding', 'cp1252')}"
                )


def _to_line_end(file: IO[bytes], size: int) -> int:
    """A little more than `size`. A piece that ends with a line need not be copied to be cut."""
    start = file.tell()
    file.seek(start + size)
    size += len(file.readline(1 << 14))
    file.seek(start)
    return size


def _is_utf8(data: bytes) -> bool:
    with suppress(UnicodeDecodeError):
        codecs.utf_8_decode(data, "strict", False)  # a character may be cut off at the end
        return True
    return False


def _decompressed(file: IO[bytes], path: Path, stack: ExitStack) -> Any:
    start = file.read(10)
    file.seek(0)
    if start.startswith(b"\x1f\x8b"):
        return stack.enter_context(gzip.open(file))
    if re.match(rb"BZh[1-9]1AY&SY", start):
        return stack.enter_context(bz2.open(file))
    if start.startswith(b"\xfd7zXZ"):
        return stack.enter_context(lzma.open(file))
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        return stack.enter_context(pa.CompressedInputStream(file, "zstd"))
    if start.startswith(b"PK\x03\x04"):
        archive = stack.enter_context(zipfile.ZipFile(file))
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if len(names) != 1:
            raise CLMError(f"{path} holds {len(names)} files: unpack it and name those to read")
        return stack.enter_context(archive.open(names[0]))
    return file
