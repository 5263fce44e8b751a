"""Results as text for a terminal, as HTML for a notebook, and as Markdown or LaTeX."""

import html
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

_WIDTH = 96

# What starts markup anywhere in a line, and what does so only at its beginning.
_MARKDOWN = re.compile(r"[\\`*_\[\]<>|~^$&@]|^[#+-](?=[\s#])|(?<=^\d)[.)](?=\s)")
_LATEX = str.maketrans(
    {letter: "\\" + letter for letter in "#$%&_{}"}
    | {letter: f"{{{letter}}}" for letter in "[]*`"}  # after \\ or ?, these would be syntax
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "σ": r"$\sigma$",
        "χ": r"$\chi$",
        "²": r"$^2$",
    }
)


class Table(NamedTuple):
    rows: list[list[str]]
    alignment: str  # "<" or ">" for each column
    has_header: bool = True


class Lines(tuple[str, ...]):
    """Sentences that each keep a line of their own, however long."""


Part: TypeAlias = str | Lines | Table
Parts: TypeAlias = list[Part]


class Summary(str):
    """Text that prints as itself, and shows as HTML in a notebook."""

    _parts: Sequence[Part]

    @classmethod
    def of(cls, parts: Sequence[Part]) -> "Summary":
        summary = cls("\n\n".join(map(_as_text, parts)))
        summary._parts = parts
        return summary

    def as_markdown(self) -> str:
        """Paragraphs and pipe tables, in which every name shows as it is written."""
        return "\n\n".join(map(_as_markdown, self._parts))

    def as_latex(self) -> str:
        """Paragraphs and `tabular` environments that need no package, with names escaped."""
        return "\n\n".join(map(_as_latex, self._parts))

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return "<div>\n" + "\n".join(map(_as_html, self._parts)) + "\n</div>"


def joined(summaries: Iterable[Summary]) -> Summary:
    return Summary.of([part for summary in summaries for part in summary._parts])


class Printable:
    """Shows as text in a terminal and as tables in a notebook."""

    def _parts(self) -> Parts:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(Summary.of(self._parts()))

    def _repr_html_(self) -> str:
        return Summary.of(self._parts())._repr_html_()


def visible(text: str) -> str:
    """Users' text with its control characters spelt out, so that it cannot drive a terminal."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _as_text(part: Part) -> str:
    if isinstance(part, Lines):
        return "\n".join(map(visible, part))
    if isinstance(part, str):
        return textwrap.fill(visible(part), _WIDTH, break_on_hyphens=False)
    rows = [[visible(cell) for cell in row] for row in part.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    specs = [f"{side}{width}" for side, width in zip(part.alignment, widths, strict=True)]
    return "\n".join("  ".join(map(format, row, specs)).rstrip() for row in rows)


def _as_html(part: Part) -> str:
    if isinstance(part, Lines):
        return "\n".join(map(_as_html, part))
    if isinstance(part, str):
        return f"<p>{html.escape(part)}</p>"
    lines = []
    for i, row in enumerate(part.rows):
        tag = "th" if part.has_header and not i else "td"
        cells = (
            f'<{tag} style="text-align: {"left" if side == "<" else "right"}">'
            f"{html.escape(cell)}</{tag}>"
            for cell, side in zip(row, part.alignment, strict=True)
        )
        lines.append(f"<tr>{''.join(cells)}</tr>")
    # The classes keep MathJax from reading two dollar signs in a name as a formula.
    return '<table class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(lines) + "\n</table>"


def _markdown(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", visible(text))


def _as_markdown(part: Part) -> str:
    if isinstance(part, Lines):
        return "\n\n".join(map(_markdown, part))
    if isinstance(part, str):
        return _markdown(part)
    rows = [[_markdown(cell) for cell in row] for row in part.rows]
    if not part.has_header:  # a pipe table must have one
        rows.insert(0, [""] * len(part.alignment))
    rows.insert(1, [":--" if side == "<" else "--:" for side in part.alignment])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _latex(text: str) -> str:
    escaped = visible(text).translate(_LATEX)
    return re.sub(r"^-(?=\d)", "$-$", re.sub("-(?=-)", "-{}", escaped))


def _as_latex(part: Part) -> str:
    if isinstance(part, Lines):
        return "\n\n".join(map(_latex, part))
    if isinstance(part, str):
        return _latex(part)
    lines = [" & ".join(map(_latex, row)) + r" \\" for row in part.rows]
    if part.has_header:
        lines.insert(1, r"\hline")
    sides = part.alignment.translate(str.maketrans("<>", "lr"))
    return "\n".join(
        [rf"\begin{{tabular}}{{{sides}}}", r"\hline", *lines, "\\hline\n\\end{tabular}"]
    )
