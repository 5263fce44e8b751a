"""A formula as text, read by formulaic's parser into a response, variables and terms."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

from clmfort._extras import require
from clmfort._limits import MAX_PARAMETERS
from clmfort._verdicts import no_such_column
from clmfort.equations.parser import error_at
from clmfort.errors import CLMError, ParseError
from clmfort.formula.bar import AbsorbedTerms, split_at_bar
from clmfort.formula.expressions import (
    Expression,
    Node,
    column,
    in_backticks,
    parse_expression,
    replace_awkward,
    replace_brackets,
)
from clmfort.formula.functions import Reach
from clmfort.formula.slips import Slip, find_slips, symbol_of

_MOST_CHARACTERS = 200_000
_MOST_PRODUCTS = 200_000
_MARK = re.compile(r"_clmfort_x([2567][0-9a-f])_")
_ALIAS = re.compile(r"_clmfort_\d+_")


@dataclass(frozen=True, eq=False)
class Formula:
    response: Expression
    variables: tuple[Expression, ...]
    terms: tuple[tuple[int, ...], ...]  # of variables, lowest degree first; () is the intercept
    slips: tuple[Slip, ...] = field(default=(), kw_only=True)
    absorbed: AbsorbedTerms = field(default=(), kw_only=True)

    @property
    def expressions(self) -> tuple[Expression, ...]:
        return self.response, *self.variables

    @property
    def absorbed_columns(self) -> list[str]:
        return [name for term in self.absorbed for each in term for name in each.root.columns]

    @property
    def columns(self) -> list[str]:
        """The columns of the data that it uses."""
        names = (name for each in self.expressions for name in each.root.columns)
        return list(dict.fromkeys([*names, *self.absorbed_columns]))

    @property
    def is_row_by_row(self) -> bool:
        """Whether no variable takes anything from other rows."""
        return all(each.reach == Reach.ROW for each in self.expressions)

    def calls(self, *reaches: Reach) -> list[tuple[str, Node]]:
        """Each call that has one of these reaches, with the text of the variable that it is in."""
        nodes = ((each.text, node) for each in self.expressions for node in each.root.walk())
        return [(text, node) for text, node in nodes if node.own_reach in reaches]

    @property
    def label_columns(self) -> list[str]:
        """The columns whose own values are labels, even if they are numbers."""
        absorbed = [each for term in self.absorbed for each in term]
        nodes = [each.root for each in self.variables if each.categorical]
        nodes += [each.root for each in absorbed]
        for node in (node for each in (*self.expressions, *absorbed) for node in each.root.walk()):
            if node.kind == "by":
                nodes += node.arguments
            elif node.makes_labels:
                nodes.append(node.arguments[0])
        return [node.name for node in nodes if node.kind == "column"]

    def __str__(self) -> str:
        """The same text however the formula was spaced or abbreviated."""

        def written(variable: Expression) -> str:
            bare = variable.root.kind == "column" and variable.root.name == variable.text
            return in_backticks(variable.text) if bare else variable.text

        terms = [":".join(written(self.variables[i]) for i in term) for term in self.terms if term]
        start = ["0"] if () not in self.terms else [] if terms else ["1"]
        absorbed = " + ".join("^".join(map(written, term)) for term in self.absorbed)
        text = f"{written(self.response)} ~ {' + '.join(start + terms)}"
        return f"{text} | {absorbed}" if absorbed else text


def parse_formula(text: str, columns: Sequence[str], reserved: Collection[str] = ()) -> Formula:
    """Read `text` for a table with these columns. A dot stands for those not `reserved`."""
    if not isinstance(text, str):
        raise CLMError(f"the formula must be text such as 'y ~ x', not a {type(text).__name__}")
    if len(text) > _MOST_CHARACTERS:
        raise ParseError(f"a formula can have {_MOST_CHARACTERS:,} characters at most")
    text, absorbed = split_at_bar(text, dict.fromkeys(columns))
    taken = (name for term in absorbed for each in term for name in each.root.columns)
    found = _before_bar(text, columns, {*reserved, *taken})
    if not absorbed:
        return found
    if not any(found.terms):
        raise ParseError("there is nothing to estimate: the absorbed effects include the intercept")
    # The intercept gets no column, but stays a term, so that factors are coded as if it had one.
    return replace(found, terms=((), *filter(None, found.terms)), absorbed=absorbed)


def _before_bar(text: str, columns: Sequence[str], reserved: Collection[str]) -> Formula:
    if plain := _plain_sum(text, set(columns)):
        return plain
    require("formulaic", "tables")
    reader = _Reader(text, dict.fromkeys(columns), reserved)
    try:
        return reader.formula()
    except CLMError:
        raise
    except RecursionError:
        raise ParseError("the formula is nested too deeply, or has too many terms") from None
    except Exception as error:  # formulaic lets SyntaxError, KeyError and others through
        cause, _, context = str(getattr(error, "msg", error)).partition("\n")
        message = f"the formula cannot be read: {reader.restored(cause).rstrip('.')}"
        message += ". Write a chain of calls inside I(...)" * (")." in text)
        before, mark, rest = context.lstrip("\n").partition("⧛")
        if mark:
            width = len(rest.partition("⧚")[0].replace("\x1b[1;31m", "").replace("\x1b[0m", ""))
            raise reader.error_at(len(before), len(before) + width, message) from None
        raise ParseError(message) from None


def _plain_sum(text: str, columns: set[str]) -> Formula | None:
    """`y ~ a + b`, for which importing formulaic would take longer than most fits."""
    left, _, right = text.partition("~")
    response, *names = (name.strip() for name in (left, *right.split("+")))
    if not all(name.isidentifier() and name in columns for name in (response, *names)):
        return None
    variables = tuple(map(column, dict.fromkeys(names)))
    return Formula(column(response), variables, ((), *((i,) for i in range(len(variables)))))


class _Reader:
    """Formulaic sees an alias for each awkward name, since it garbles some within calls, and for
    each bracket in a string, which it would try to pair.
    """

    def __init__(self, text: str, columns: Collection[str], reserved: Collection[str]) -> None:
        self.columns, self.reserved = columns, reserved
        self._aliases: dict[str, str] = {}
        text = replace_awkward(text, columns, self._alias)
        self.text = replace_brackets(text, lambda mark: f"_clmfort_x{ord(mark):x}_")
        self._names = {alias: name for name, alias in self._aliases.items()}

    def _alias(self, name: str) -> str:
        return self._aliases.setdefault(name, f"_clmfort_{len(self._aliases)}_")

    def restored(self, text: str) -> str:
        text = _MARK.sub(lambda found: chr(int(found[1], 16)), text)
        return _ALIAS.sub(lambda found: in_backticks(self._names.get(found[0], found[0])), text)

    def error_at(self, start: int, end: int, message: str) -> ParseError:
        start, end = (len(self.restored(self.text[:place])) for place in (start, end))
        return error_at(self.restored(self.text), start, end, message)

    def formula(self) -> Formula:
        from formulaic.parser import DefaultFormulaParser

        parser = DefaultFormulaParser()
        tree: Any = parser.get_ast(self.text, context={})
        if symbol_of(tree) != "~" or len(tree.args) != 2:
            shown = self.restored(self.text)[:200]
            raise ParseError(f"a formula needs a response and '~', as in y ~ x: {shown!r}")
        left, right = tree.args
        if symbol_of(left) or left.kind.value == "value":
            raise ParseError("the response must be one variable: write arithmetic as I(y - x) ~ z")
        response = self._variable(left)
        if self._size(right) > _MOST_PRODUCTS:
            raise ParseError("the formula expands to too many terms")
        taken = {*response.root.columns, *self.reserved}
        context = {
            "__formulaic_variables_available__": [
                self._aliases.get(name, name) for name in self.columns if name not in taken
            ],
            "__formulaic_variables_used_lhs__": [],
        }
        places: dict[str, int] = {}
        variables: list[Expression] = []
        terms = []
        for term in sorted(right.to_terms(context=context), key=lambda term: term.degree):
            factors = [f for f in term.factors if (f.expr, f.eval_method.value) != ("1", "literal")]
            for factor in (factor for factor in factors if factor.expr not in places):
                places[factor.expr] = len(variables)
                variables.append(self._expression(factor.expr, factor.eval_method.value))
            terms.append(tuple(places[factor.expr] for factor in factors))
        if not terms:
            raise ParseError("the formula has no terms, not even an intercept")
        slips = tuple(find_slips(right, context, self.restored, taken))
        distinct = tuple({frozenset(term): term for term in terms}.values())
        return Formula(response, tuple(variables), distinct, slips=slips)

    def _error(self, token: Any, message: str) -> ParseError:
        start = token.source_start or 0
        return self.error_at(start, (token.source_end or start) + 1, message)

    def _expression(self, text: str, kind: str) -> Expression:
        if kind == "python":
            return parse_expression(self.restored(text), self.columns)
        return column(self._names.get(text, text))

    def _variable(self, token: Any) -> Expression:
        variable = self._expression(token.token, token.kind.value)
        if token.kind.value != "python" and variable.text not in self.columns:
            if ".dt." in variable.text:
                raise self._error(token, f"write I({variable.text}), or C(...) for a factor")
            raise self._error(token, no_such_column(variable.text, self.columns))
        return variable

    def _size(self, tree: Any) -> int:
        """A bound on the terms, which could otherwise take for ever to expand. Checks each name."""
        return sum(map(self._size_of_product, _summands(tree)))

    def _size_of_product(self, tree: Any) -> int:
        symbol = symbol_of(tree)
        if not symbol:
            if tree.kind.value != "value":
                self._variable(tree)
            elif tree.token != "1":
                raise self._error(tree, "a constant cannot be a term: write arithmetic as I(2*x)")
            return 1
        if symbol == ".":
            return len(self.columns)
        if symbol == "|":
            raise ParseError("the bar cannot be in brackets: for absorbed effects, write y ~ x | g")
        if symbol == "~":
            raise ParseError("a formula has only the two parts of y ~ x, with no further '~'")
        if symbol in ("**", "^"):
            return self._size_of_power(*tree.args)
        sizes = [self._size(argument) for argument in tree.args]
        return prod(sizes) if symbol == ":" else prod(size + 1 for size in sizes) - 1

    def _size_of_power(self, base: Any, power: Any) -> int:
        if not symbol_of(base):
            hint = f"for a power, write I({self.restored(base.token)}**2)"
            raise self._error(base, f"this crosses a variable with itself: {hint}")
        if symbol_of(power) or not power.token.isdecimal() or not 0 < int(power.token) < 20:
            raise ParseError("the order of interactions after ** must be a whole number below 20")
        return int(min(self._size(base), MAX_PARAMETERS) ** int(power.token))


def _summands(tree: Any) -> Iterator[Any]:
    pending = [tree]
    while pending:
        if symbol_of(tree := pending.pop()) in ("+", "-"):
            pending += reversed(tree.args)
        else:
            yield tree
