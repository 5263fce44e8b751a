"""Users' text files, however an editor or a shell saved them."""

import codecs
import os
import sys
from pathlib import Path
from typing import IO

from clmfort.errors import CLMError

Source = str | os.PathLike[str] | IO[str] | IO[bytes]

# The mark of UTF-32-LE begins with that of UTF-16-LE, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# Without a mark, mostly ASCII text gives its encoding away by where its zero bytes fall.
_ZERO_BYTES = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}

# Text copied from a page has these in place of a blank and a minus sign, one column each.
TYPESET = str.maketrans("\xa0\u2212\u2013", " --")


def read_text(source: Source) -> str:
    """The text of a path, of an open file, or of standard input for "-". See `decode`."""
    if isinstance(source, str) and source == "-":
        if sys.stdin is None:
            raise CLMError("standard input is closed")
        return decode(getattr(sys.stdin, "buffer", sys.stdin).read(), "standard input")
    if isinstance(source, str | os.PathLike):
        return decode(Path(source).read_bytes(), os.fspath(source))
    if not hasattr(source, "read"):
        raise CLMError(f"expected a path or an open file, got {type(source).__name__}")
    try:
        return decode(source.read())
    except UnicodeError as error:
        raise CLMError(f"{error}: give the file's path, or open it in binary mode") from None


def decode(data: bytes | str, name: str = "the file") -> str:
    r"""Text with "\n" for every line end, and no byte-order or end-of-file mark.

    Bytes are UTF-8, UTF-16 or UTF-32, with a mark or without, or failing that Windows-1252.

    >>> decode("a\r\nb\r\x1a".encode("utf-16"))
    'a\nb\n'
    """
    text = data if isinstance(data, str) else _characters(data, name)
    text = text.replace("\ufeff", "").rstrip("\0")
    body, mark, rest = text.partition("\x1a")
    if mark and not rest.strip("\x1a \r\n"):
        text = body
    if "\0" in text:
        raise CLMError(f"{name} is not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _characters(data: bytes, name: str) -> str:
    encoding = unicode_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is None:
            return data.decode("cp1252", errors="replace")
        if data[error.start :] == b"\x1a":  # DOS tools append one byte, whatever the encoding
            return data[:-1].decode(encoding)
        raise CLMError(
            f"{name} begins as {encoding.upper()} text but is damaged at byte {error.start + 1}"
        ) from None


def unicode_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    lanes = [data[i:4096:4] for i in range(4)]
    first, second, third, fourth = (2 * lane.count(0) > len(lane) for lane in lanes)
    return _ZERO_BYTES.get((first, second, third, fourth))
