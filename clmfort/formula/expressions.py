"""One variable of a formula, such as `log(x)` or `C(g, Sum)`, as a tree of known operations.

Nothing goes to `eval`. Knowing each operation tells which variables can be computed a batch at a
time, and which rows are missing as opposed to undefined.
"""

import ast
import keyword
import operator
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

from clmfort._verdicts import listed, nearest, no_such_column
from clmfort.errors import ParseError
from clmfort.formula import functions
from clmfort.formula.functions import Reach

_PIECE = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`([^`]*)`|(?<![\w.%])(\w+)""")
_MOST_DEPTH = 100
_LABEL_TYPES = (str, "str", "string", "category")

OPERATORS: dict[str, Callable[..., Any]] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "FloorDiv": operator.floordiv,
    "Mod": operator.mod,
    "Pow": operator.pow,
    "USub": operator.neg,
    "UAdd": operator.pos,
    "BitAnd": operator.and_,
    "BitOr": operator.or_,
    "Invert": operator.invert,
    "Eq": operator.eq,
    "NotEq": operator.ne,
    "Lt": operator.lt,
    "LtE": operator.le,
    "Gt": operator.gt,
    "GtE": operator.ge,
}
_INSTEAD = {
    "BitXor": "write a power as x**2",
    "BoolOp": "write (a > 0) & (b > 0), or | for 'or'",
    "Not": "write ~(a > 0)",
    "In": "write g.isin(['a', 'b'])",
    "IfExp": "write np.where(condition, a, b)",
}


@dataclass(frozen=True, eq=False)
class Node:
    """`kind` is column, constant, list, dict, operator, function, method, date or by."""

    kind: str
    name: Any
    arguments: tuple["Node", ...] = ()
    keywords: dict[str, "Node"] = field(default_factory=dict)

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in (*self.arguments, *self.keywords.values()):
            yield from child.walk()

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(node.name for node in self.walk() if node.kind == "column"))

    @property
    def makes_labels(self) -> bool:
        """Whether it is astype(str), or the like, of a plain column."""
        if (self.kind, self.name) != ("method", "astype"):
            return False
        owner, *kinds = *self.arguments, *self.keywords.values()
        return owner.kind == "column" and any(kind.name in _LABEL_TYPES for kind in kinds)

    @property
    def own_reach(self) -> Reach:
        if self.kind not in ("function", "method") or not self.columns or self._needs_no_summary():
            return Reach.ROW
        later = (*self.arguments[1:], *self.keywords.values())
        if self.name.removeprefix("np.") in functions.LOOK_UPS and any(n.columns for n in later):
            return Reach.COLUMN
        return (functions.FUNCTIONS if self.kind == "function" else functions.METHODS)[self.name]

    def _needs_no_summary(self) -> bool:
        given = {key: node.name for key, node in self.keywords.items() if node.name is not None}
        if self.name == "poly":
            return given.get("raw") is True
        bounded = {"lower_bound", "upper_bound"} <= given.keys()
        return self.name == "bs" and bounded and "df" not in given and len(self.arguments) == 1


@dataclass(frozen=True, eq=False)
class Expression:
    text: str
    root: Node
    categorical: bool = False  # marked by C()
    contrasts: Node | None = None
    levels: Node | None = None

    @property
    def reach(self) -> Reach:
        return max(node.own_reach for node in self.root.walk())


def column(name: str) -> Expression:
    return Expression(name, Node("column", name))


def in_backticks(name: str) -> str:
    """The name of a column as a formula must spell it."""
    return name if name.isidentifier() else f"`{name}`"


def replace_awkward(text: str, columns: Collection[str], replacement: Callable[[str], str]) -> str:
    """Replace the names that Python would misread: in back-ticks, or columns like `yield` and µ."""

    def replaced(found: re.Match[str]) -> str:
        name = found[1] if found[1] is not None else found[2]
        if name is None or (found[2] and name not in columns):
            return found[0]
        plain = name.isidentifier() and unicodedata.is_normalized("NFKC", name)
        return found[0] if plain and not keyword.iskeyword(name) else replacement(name)

    return _PIECE.sub(replaced, text)


def replace_brackets(text: str, replacement: Callable[[str], str]) -> str:
    """Replace the brackets and back-ticks within strings, as in the level '(0, 5]'."""

    def replaced(found: re.Match[str]) -> str:
        if found[0][0] not in "'\"":
            return found[0]
        return re.sub(r"[][(){}`]", lambda mark: replacement(mark[0]), found[0])

    return _PIECE.sub(replaced, text)


def parse_expression(text: str, columns: Collection[str]) -> Expression:
    """Read Python syntax, in which back-ticks or Q("...") quote the name of a column."""
    quoted = " Q({!r}) ".format
    source = replace_awkward(text, columns, quoted)
    # What remains in back-ticks is a plain name, which did not need them.
    source = _PIECE.sub(lambda found: quoted(found[1]) if found[1] else found[0], source).strip()
    try:
        tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ParseError(f"{text[:200]} is not a valid expression") from None
    reader = _Reader(text, columns)
    if not (isinstance(tree, ast.Call) and _dotted(tree.func) == "C"):
        expression = Expression(text, reader.read(tree))
    else:
        parts = dict(zip(("data", "contrasts"), tree.args, strict=False))
        parts |= {str(keyword.arg): keyword.value for keyword in tree.keywords}
        nodes = {name: reader.read(part) for name, part in parts.items()}
        root, contrasts, levels = (nodes.pop(key, None) for key in ("data", "contrasts", "levels"))
        varying = any(node and node.columns for node in (contrasts, levels))
        if root is None or nodes or varying or len(parts) < len(tree.args) + len(tree.keywords):
            raise reader.error("C takes a column, then perhaps contrasts and levels=[...]")
        expression = Expression(text, root, True, contrasts, levels)
    if not expression.root.columns:
        raise reader.error("this uses no column")
    return expression


def _dotted(tree: ast.expr) -> str:
    """The name, such as np.log, if it is one."""
    if isinstance(tree, ast.Attribute) and isinstance(tree.value, ast.Name):
        return f"{'np' if tree.value.id == 'numpy' else tree.value.id}.{tree.attr}"
    return tree.id if isinstance(tree, ast.Name) else ""


@dataclass(frozen=True)
class _Reader:
    text: str
    columns: Collection[str]

    def error(self, message: str) -> ParseError:
        return ParseError(f"in {self.text[:200]}, {message}")

    def read(self, tree: ast.expr, depth: int = 0) -> Node:
        if depth > _MOST_DEPTH:
            raise self.error(f"operations are nested more than {_MOST_DEPTH} deep")

        def each(*trees: Any) -> tuple[Node, ...]:
            return tuple(self.read(child, depth + 1) for child in trees)

        name = _dotted(tree)
        if name and name in self.columns:
            return Node("column", name)
        if name in functions.CONSTANTS:
            return Node("constant", functions.CONSTANTS[name])
        if name in functions.CODINGS:
            return Node("function", name)
        match tree:
            case ast.Name():
                return self._column(name)
            case ast.Constant(value):
                return Node("constant", value)
            case ast.List(items) | ast.Tuple(items):
                return self._literal("list", each(*items))
            case ast.Dict(keys, values) if all(keys):
                return self._literal("dict", each(*keys, *values))
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                return Node("operator", self._operator(op), each(left, right))
            case ast.Compare():
                raise self._unsupported("BoolOp")
            case ast.UnaryOp(sign, operand):
                return Node("operator", self._operator(sign), each(operand))
            case ast.Attribute(ast.Attribute(owner, "dt"), part) if part in functions.DATE_PARTS:
                return Node("date", part, each(owner))
            case ast.Call(ast.Name("Q"), [ast.Constant(str(quoted))], []):
                return self._column(quoted)
            case ast.Call(called, arguments, keywords) if all(k.arg for k in keywords):
                kind, name, owners = self._callee(called)
                named = {
                    str(k.arg): (self._by if k.arg == "by" else self.read)(k.value, depth + 1)
                    for k in keywords
                }
                if "by" in named and name not in functions.TAKE_BY:
                    raise self.error(f"{name} cannot take by: only {listed(functions.TAKE_BY)} do")
                if refused := named.keys() & {"out", "where", "inplace", "method", "limit"}:
                    raise self.error(f"{name} cannot take {min(refused)} in a formula")
                return Node(kind, name, each(*owners, *arguments), named)
        raise self._unsupported(type(tree).__name__)

    def _by(self, tree: ast.expr, depth: int) -> Node:
        """A column or a list of them, whose names may be in quotes; or None."""
        if isinstance(tree, ast.Constant) and tree.value is None:
            return Node("by", "by")
        trees = tree.elts if isinstance(tree, ast.List | ast.Tuple) else [tree]
        keys = [self.read(each, depth + 1) for each in trees]
        keys = [
            self._column(k.name) if k.kind == "constant" and type(k.name) is str else k
            for k in keys
        ]
        if not keys or not all(key.columns for key in keys):
            raise self.error("by takes a column, a list of columns, or None")
        return Node("by", "by", tuple(keys))

    def _literal(self, kind: str, items: tuple[Node, ...]) -> Node:
        if any(item.kind == "column" for item in items):
            raise self.error(f"a {kind} cannot hold a column")
        return Node(kind, kind, items)

    def _column(self, name: str) -> Node:
        if name not in self.columns:
            raise self.error(no_such_column(name, self.columns))
        return Node("column", name)

    def _operator(self, op: ast.AST) -> str:
        if type(op).__name__ not in OPERATORS:
            raise self._unsupported(type(op).__name__)
        return type(op).__name__

    def _unsupported(self, what: str) -> ParseError:
        hint = _INSTEAD.get(what, "compute it beforehand, as a column of the data")
        return self.error(f"there is an operation that formulas lack: {hint}")

    def _callee(self, tree: ast.expr) -> tuple[str, str, list[ast.expr]]:
        name, known = _dotted(tree), functions.FUNCTIONS
        if name in known:
            return "function", name, []
        if name == "C":
            raise self.error("C() must be outermost")
        if isinstance(tree, ast.Attribute) and not name.startswith(("np.", "contr.")):
            name, owner, known = tree.attr, tree.value, functions.METHODS
            if isinstance(owner, ast.Attribute) and owner.attr in ("str", "dt"):
                name, owner = f"{owner.attr}.{name}", owner.value
            if name in known:
                return "method", name, [owner]
        near = f"np.{name}" if f"np.{name}" in known else nearest(name, [*known, "C"])
        hint = f"did you mean {near}? Otherwise, " if near else ""
        raise self.error(
            f"formulas have no function {name!r}: {hint}compute it beforehand, as a column"
        )
