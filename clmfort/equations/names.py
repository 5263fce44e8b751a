"""Finding the names of a design's columns in text, whatever their spacing."""

import re
from collections.abc import Iterable
from typing import Any

_PIECE = re.compile(r"[^\S\n]*(\w+|\S)")
_CONTINUES = re.compile(r"[\w:\[(]|\.(?!\.)")
_NUMBER = re.compile(r"[\d.]+([eE]\d+)?")
_OPERATORS = frozenset("+-−*/=,;")
_END = ""


def _pieces(name: str) -> list[str]:
    return [piece.replace('"', "'") for piece in _PIECE.findall(name)]


def _needs_quotes(name: str) -> bool:
    """Whether the bare name would read as a number, or has an operator outside brackets."""
    depth = 0
    for piece in _pieces(name):
        depth += (piece in "([{") - (piece in ")]}")
        if depth <= 0 and piece in _OPERATORS:
            return True
    return not name.strip() or "\n" in name or bool(_NUMBER.fullmatch(name.strip()))


def quoted(name: str) -> str:
    """The name as it can be written in an equation."""
    return f"`{name}`" if not name.isidentifier() and _needs_quotes(name) else name


class NameFinder:
    """A tree of the names, piece by piece."""

    def __init__(self, names: Iterable[str]) -> None:
        self._root: dict[str, Any] = {}
        for name in names:
            if name.isidentifier() or not _needs_quotes(name):
                node = self._root
                for piece in _pieces(name):
                    node = node.setdefault(piece, {})
                node.setdefault(_END, []).append(name)

    def longest(self, text: str, start: int) -> tuple[list[str], int]:
        """The names that the longest match at `start` could be, and where it ends."""
        node, at = self._root, start
        best: tuple[list[str], int] = [], start
        while piece := _PIECE.match(text, at):
            if (key := piece[1].replace('"', "'")) not in node:
                break
            node, at = node[key], piece.end()
            if _END in node and not _CONTINUES.match(text, at):
                best = node[_END], at
        written = text[start : best[1]]
        return ([written], best[1]) if written in best[0] else best
