"""The rounding that a DATA step's variables inherit from data in a short type, such as float32."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from clmfort.data.rounding import BASE, POWER, PRODUCT
from clmfort.proc.arithmetic import COMPARISONS
from clmfort.proc.expressions import Call, Constant, Expression, Variable
from clmfort.proc.program import Assignment
from clmfort.proc.scanner import Token


class Inherited(NamedTuple):
    """The rounding of one variable."""

    kind: Any  # the short type
    error: float  # relative
    origins: frozenset[str]  # the rounded variables that it is made from
    is_linear: bool = True  # in those

    @property
    def form(self) -> int:
        return BASE if self.is_linear else POWER if len(self.origins) == 1 else PRODUCT


def inherit(
    assignments: list[Assignment], given: dict[str, Inherited], name: Callable[[Token], str]
) -> dict[str, Inherited]:
    """`given`, and each variable that some order of the assignments can make from those."""
    known, before = dict(given), None

    def of(expression: Expression) -> Inherited | None:
        if isinstance(expression, Constant):
            return None
        if isinstance(expression, Variable):
            return known.get(name(expression.token))
        if isinstance(expression, Call):
            operations = [expression.operation]
        else:
            operations = [operator.operation for operator in expression.operators]
        if operations[0] in ("AND", "OR", "NOT", *COMPARISONS):
            return None
        parts = list(map(of, expression.operands))
        if operations[0] in ("*", "/"):
            rounded = [sign for sign, part in zip(["*", *operations], parts, strict=True) if part]
            return _joined(parts, rounded == ["*"])
        return _joined(parts, operations[0] in ("+", "-", "PLUS", "MINUS"))

    while known != before:
        before = dict(known)
        for each in assignments:
            if found := _joined([known.get(name(each.variable)), of(each.value)], True):
                known[name(each.variable)] = found
    return known


def _joined(parts: Iterable[Inherited | None], is_linear: bool) -> Inherited | None:
    if not (rounded := list(filter(None, parts))):
        return None
    return max(rounded, key=lambda part: part.error)._replace(
        origins=frozenset().union(*(part.origins for part in rounded)),
        is_linear=is_linear and all(part.is_linear for part in rounded),
    )
