"""The variables of a DATA step: found in its data, checked for type, and held as doubles."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clmfort._arrays import Array
from clmfort.data.rounding import as_typed, error_of, type_of
from clmfort.proc.arithmetic import COMPARISONS
from clmfort.proc.datasets import DataSet
from clmfort.proc.expressions import Chain, Constant, Expression, Variable, leaves
from clmfort.proc.precision import Inherited, inherit
from clmfort.proc.program import Assignment, Instruction
from clmfort.proc.scanner import Token, normalized
from clmfort.proc.sources import LARGEST_EXACT
from clmfort.proc.steps import Columns
from clmfort.proc.variables import Names

_ROW_NUMBER = "_N_"


class Workspace:
    """A column for each variable that `program` names. Other variables are not read.

    A program makes no new text, so each text is held as its rank among all that occur. It is then
    copied and compared just as a number is, with NaN for a blank.
    """

    def __init__(self, program: list[Instruction], data: DataSet) -> None:
        mentions = [leaf for instruction in program for leaf in _mentions(instruction)]
        tokens = [leaf.token for leaf in mentions if isinstance(leaf, Variable)]
        targets = [each.variable for each in program if isinstance(each, Assignment)]
        self._names = _find_names(tokens, targets, data)
        named = {self._name(token): token for token in reversed(tokens)}
        old = [name for name in named if name in data.variables]
        given = data.read(old) if old else data.copy()  # only to count the rows
        self.count = len(next(iter(given.values())))

        self._is_text = {name: given[name].dtype == object for name in old}
        for instruction in program:
            self._check(instruction)

        constants = [leaf.value for leaf in mentions if isinstance(leaf, Constant)]
        self._ranks, self._texts = _rank_texts(
            [given[name] for name in old if self._is_text[name]],
            {value for value in constants if isinstance(value, str)},
        )
        self._columns = {name: self._doubles(given.get(name), named[name]) for name in named}
        assigned = set(map(self._name, targets))
        self._assigned = [n for n in dict.fromkeys(map(self._name, tokens)) if n in assigned]
        rounded = {
            name: Inherited(kind, error, frozenset([name]))
            for name in old
            if (error := error_of(given[name], kind := type_of(given[name])))
        }
        assignments = [each for each in program if isinstance(each, Assignment)]
        self._rounded = inherit(assignments, rounded | data.inherited, self._name)

    def inherited(self) -> dict[str, Inherited]:
        """The rounding of those variables that the program sets and that have any."""
        return {name: self._rounded[name] for name in self._assigned if name in self._rounded}

    def as_typed(self, variable: Token, values: Array) -> Array:
        """Values of a variable to compare, for which a float32 is the decimal that was typed."""
        if not (rounded := self._rounded.get(self._name(variable))):
            return values
        with np.errstate(over="ignore"):
            as_read = values.astype(rounded.kind) == values  # the others were computed
        values = values.copy()
        values[as_read] = as_typed(values[as_read], rounded.kind)
        return values

    def column(self, variable: Token) -> Array:
        return self._columns[self._name(variable)]

    def number(self, constant: Constant) -> float:
        return self._ranks[constant.value] if isinstance(constant.value, str) else constant.value

    def state(self, row: int) -> bytes:
        """All that the program can have changed in one observation."""
        return b"".join([self._columns[name][row : row + 1].tobytes() for name in self._assigned])

    def assigned(self) -> Columns:
        """The variables that the program sets, in the order in which it first names them."""
        columns: Columns = {name: self._columns[name] for name in self._assigned}
        for name in filter(self._is_text.__getitem__, self._assigned):
            columns[name] = self._texts[np.nan_to_num(columns[name], nan=-1).astype(np.intp)]
        return columns

    def _name(self, variable: Token) -> str:
        return self._names[variable.name]

    def _doubles(self, column: NDArray[Any] | None, token: Token) -> Array:
        if column is None:
            counts = self._name(token) == _ROW_NUMBER
            return np.arange(1.0, self.count + 1) if counts else np.full(self.count, np.nan)
        if column.dtype == object:
            return np.fromiter(map(self._ranks.__getitem__, column), float, self.count)
        if column.dtype.kind in "iu":
            for row in np.flatnonzero(np.abs(column.astype(float)) >= LARGEST_EXACT):
                if float(value := int(column[row])) != value:
                    raise token.error(
                        f"a DATA step computes in doubles, which cannot hold the {value} of"
                        f" observation {row + 1}. Give this variable as text"
                    )
        return column.astype(float)

    def _check(self, instruction: Instruction) -> None:
        """As in SAS, a new variable has its type from the first statement that names it."""
        if isinstance(instruction, Assignment):
            is_text = self._gives_text(instruction.value)
            name = self._name(instruction.variable)
            if self._is_text.setdefault(name, is_text) != is_text:
                held, given = ("numbers", "text") if is_text else ("text", "a number")
                raise instruction.variable.error(f"{name} holds {held}, and is given {given}")
        elif instruction.unless is not None:
            self._check_number(instruction.unless)

    def _check_number(self, expression: Expression) -> None:
        if self._gives_text(expression):
            raise expression.token.error("this is text, which can only be compared or assigned")

    def _gives_text(self, expression: Expression) -> bool:
        if isinstance(expression, Constant):
            return isinstance(expression.value, str)
        if isinstance(expression, Variable):
            return self._is_text.setdefault(self._name(expression.token), False)
        if isinstance(expression, Chain) and expression.operators[0].operation in COMPARISONS:
            first, *others = map(self._gives_text, expression.operands)
            for operator, other in zip(expression.operators, others, strict=True):
                if other != first:
                    raise operator.token.error(
                        "this compares text with a number. Text is in quotes, and is ' ' if missing"
                    )
        else:
            for operand in expression.operands:
                self._check_number(operand)
        return False


def _mentions(instruction: Instruction) -> Iterator[Constant | Variable]:
    if isinstance(instruction, Assignment):
        yield Variable(instruction.variable)
        yield from leaves(instruction.value)
    elif instruction.unless is not None:
        yield from leaves(instruction.unless)


def _find_names(tokens: list[Token], targets: list[Token], data: DataSet) -> dict[str, str]:
    """The variable that each spelling means. One that is neither read nor set is a mistake."""
    new: dict[str, str] = {}
    for target in targets:
        if target.name not in data.variables:
            if target.name.upper() == _ROW_NUMBER:
                raise target.error(f"{_ROW_NUMBER} counts the observations, and cannot be set")
            new.setdefault(target.name.upper(), target.name)
    counter = [] if _ROW_NUMBER in data.variables else [_ROW_NUMBER]
    known = Names([*data.names, *new.values(), *counter], "this DATA step")
    return {token.name: known.find(token) for token in tokens}


def _rank_texts(
    columns: list[NDArray[Any]], constants: set[str]
) -> tuple[dict[str | None, float], NDArray[np.object_]]:
    """The rank of each text; and the text of each rank, with None at the end."""
    held = set().union(*columns) - {None}
    # The job's dashes and accents were normalized on reading, and those of a file were not.
    originals = {normalized(text): text for text in sorted(held) if not text.isascii()}
    meant = {text: originals.get(text, text) for text in constants - held - {""}}
    texts = sorted(held.union(meant.values()))
    ranks: dict[str | None, float] = {text: rank for rank, text in enumerate(texts)}
    ranks |= {text: ranks[original] for text, original in meant.items()}
    return ranks | {None: np.nan, "": np.nan}, np.array([*texts, None], object)
