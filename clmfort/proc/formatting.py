"""Numbers, headings and tables as the listing shows them."""

import math
from collections.abc import Iterator, Sequence

_WIDTH = 120
DIGITS = 7
MISSING = "."

_GAP = "   "

Column = tuple[str, Sequence[str]]  # a heading and its cells


def figure(value: float, digits: int = DIGITS) -> str:
    """Significant digits, with Fortran's D for the exponent.

    >>> figure(0.05500032), figure(-1.5e-7), figure(0), figure(1234567.0), figure(math.nan)
    ('0.05500032', '-1.500000D-07', '0.0', '1234567.', '.')
    """
    if not math.isfinite(value):
        return MISSING if math.isnan(value) else f"{value}".upper()
    return f"{value:#.{digits}g}".replace("e", "D") if value else "0.0"


def element(value: float) -> str:
    """An element of RR, R or G: four decimals as in 1973, or more where those would hide some.

    >>> element(144), element(0), element(1 / 3)
    ('144.0000', '0.0', '0.3333333')
    """
    text = f"{value:.4f}"
    return text if 0 < abs(value) < 1e10 and float(text) == value else figure(value)


def printable(text: str) -> str:
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def box(*headings: str) -> list[str]:
    width = max(map(len, headings))
    inside = [line for heading in headings for line in ("", heading)]
    edge = "*" * (width + 6)
    return ["", "", edge, *(f"*  {line:^{width}}  *" for line in [*inside, ""]), edge, ""]


def table(stub: Sequence[Column], columns: Sequence[Column], *, left: bool = False) -> list[str]:
    """Columns in blocks that fit the page, each after the `stub`, which is set `left` or right."""
    margin = [_padded(column, left) for column in stub]
    room = _WIDTH - sum(len(column[0]) + len(_GAP) for column in margin)
    lines: list[str] = []
    for block in _blocks([_padded(column, False) for column in columns], room):
        heading, *rows = (_GAP.join(row) for row in zip(*margin, *block, strict=True))
        lines += [""] * bool(lines) + [heading, ""] * bool(heading.strip()) + rows
    return lines


def _padded(column: Column, left: bool) -> list[str]:
    cells = [column[0], *column[1]]
    if not "".join(cells).isprintable():
        cells = list(map(printable, cells))
    width = min(max(map(len, cells)), _WIDTH)
    return [cell.ljust(width) if left else cell.rjust(width) for cell in cells]


def _blocks(columns: list[list[str]], room: int) -> Iterator[list[list[str]]]:
    block: list[list[str]] = []
    used = 0
    for column in columns:
        if block and used + len(column[0]) > room:
            yield block
            block, used = [], 0
        block.append(column)
        used += len(column[0]) + len(_GAP)
    yield block
