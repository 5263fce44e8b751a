"""Computing an expression on rows, while keeping track of those that are missing."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clmfort._limits import MAX_PARAMETERS
from clmfort._verdicts import warn
from clmfort.data.labels import NO_LABEL, label_keys
from clmfort.errors import CLMError
from clmfort.formula import functions
from clmfort.formula.dates import in_days
from clmfort.formula.expressions import Expression, Node
from clmfort.formula.functions import Reach
from clmfort.formula.operations import apply
from clmfort.formula.series import as_float, decimals, doubles, kind_of

Mask: TypeAlias = NDArray[np.bool_]
Memory: TypeAlias = dict[Node, Any]  # what was learned from whole columns, such as a mean or knots

# Step functions. They tell 0.2 from the nearest float32, so they must see the decimal as typed.
_STEPS = {"Eq", "NotEq", "Lt", "LtE", "Gt", "GtE", "FloorDiv", "equal", "not_equal", "less"}
_STEPS |= {"less_equal", "greater", "greater_equal", "floor_divide", "isclose", "between", "isin"}
_STEPS |= {"map", "digitize", "floor", "ceil", "trunc", "rint", "round", "around", "sign", "rank"}
_STEPS |= {"heaviside"}


class Column(NamedTuple):
    values: Any  # a Series, or a frame for a basis
    absent: Mask  # for lack of data
    undefined: Mask | bool = False  # as log(-1) is, and all that is then made of it


def _is_step(node: Node) -> bool:
    if node.kind == "method" and node.name == "astype":
        return not any(each.name in (float, "float", "float64") for each in node.arguments[1:])
    is_call = node.kind in ("operator", "function", "method")
    return is_call and node.name.removeprefix("np.") in _STEPS


def smooth_columns(node: Node) -> set[str]:
    """The columns whose rounding errors reach the result."""
    if node.kind == "column":
        return {node.name}
    parts = () if _is_step(node) else (*node.arguments, *node.keywords.values())
    return set().union(*map(smooth_columns, parts))


def evaluate(expression: Expression, frame: pd.DataFrame, memory: Memory) -> Column:
    """The values on `frame`, whose index counts from 0. What `memory` lacks is added to it."""
    if expression.root.kind == "column":
        values = frame[expression.root.name]
        if expression.categorical or values.dtype == "category":
            values = decimals(values)
        return Column(values, _absent(values))
    result = compute(expression.text, expression.root, frame, memory, typed=expression.categorical)
    if not isinstance(result, Column):
        raise CLMError(f"{expression.text} must give a value for each row, but gives only one")
    if result.values.ndim == 1 and np.any(result.undefined):
        return result._replace(values=as_float(result.values).mask(result.undefined))
    return result


def compute(
    text: str,
    node: Node,
    frame: pd.DataFrame,
    memory: Memory,
    moves: Mapping[str, Any] | None = None,
    *,
    typed: bool = False,
) -> Any:
    """`moves` has relative changes for some columns. With `typed`, a float32 is its decimal."""
    try:
        with np.errstate(all="ignore"):
            return _Evaluator(frame, memory, moves or {}, typed).value(node)
    except Exception as error:  # whatever NumPy, pandas or formulaic raise at the user's arguments
        text_columns = [name for name in node.columns if kind_of(frame[name]) == "string"]
        hint = f"; column {text_columns[0]!r} holds text" if text_columns else ""
        raise CLMError(f"{text} cannot be computed: {error}{hint}") from error


def _absent(values: pd.Series) -> Mask:
    if values.dtype.kind == "f":
        return np.asarray(np.isnan(doubles(values)))  # Arrow's NaN is not null
    return np.asarray(values.isna())


def _has_nan(values: Any) -> Mask:
    return np.asarray(values.isna() if values.ndim == 1 else values.isna().any(axis=1))


def _plain(value: Any) -> Any:
    return value.values if isinstance(value, Column) else value


@dataclass(frozen=True)
class _Evaluator:
    frame: pd.DataFrame
    memory: Memory
    moves: Mapping[str, Any]
    typed: bool

    def value(self, node: Node) -> Any:
        if node.kind == "constant":
            return node.name
        if node.kind == "column":
            values = self.frame[node.name]
            if self.typed:
                values = decimals(values)
            elif node.name in self.moves:
                values = pd.Series(doubles(values) * (1 + self.moves[node.name]))
            return self._column(values)
        if not self.typed and (_is_step(node) or node.name == "replace"):
            return replace(self, typed=True).value(node)
        if node.kind == "by":
            return self._groups(node) if node.arguments else None
        given = [self.value(argument) for argument in node.arguments]
        if node.makes_labels and (own := self.frame[node.arguments[0].name]).dtype.kind in "iu":
            given[0] = given[0]._replace(values=own)  # doubles would round long identifiers
        elif self.typed or node.name in ("Mod", "np.mod", "np.remainder", "np.fmod"):
            self._warn_of_long_integers(node)
        named = {key: self.value(argument) for key, argument in node.keywords.items()}
        if node.kind == "list":
            return given
        if node.kind == "dict":
            return dict(zip(given[: len(given) // 2], given[len(given) // 2 :], strict=True))
        groups = named.pop("by", None)
        if node.own_reach > Reach.SUMMARY and node.name in functions.TAKE_BY:
            return self._along_rows(node, given, named, groups)
        if node.name in functions.STATEFUL:
            return self._stateful(node, given, named)
        columns = [each for each in (*given, *named.values()) if isinstance(each, Column)]
        if not columns:
            return _apply(node, given, named)
        if node.own_reach == Reach.SUMMARY:
            if node not in self.memory:
                present = ~self._inherited("absent", node, given, named)
                if (present & self._inherited("undefined", node, given, named)).any():
                    raise ValueError(f"{node.name} is taken of values that are undefined")
                self.memory[node] = _apply(node, given, named, present)
            return self.memory[node]
        sees_missing = node.name.removeprefix("np.") in functions.SEES_MISSING
        result = self._table((_apply_to_gaps if sees_missing else _apply)(node, given, named))
        absent = self._inherited("absent", node, given, named)
        undefined = self._inherited("undefined", node, given, named) | _has_nan(result)
        if result.ndim == 1 and result.dtype.kind == "b":
            result = result.fillna(False).astype(bool)  # NumPy cannot test pandas' NA
        return Column(result, absent, undefined & ~absent)

    def _warn_of_long_integers(self, node: Node) -> None:
        """Doubles merge identifiers of 17 digits, which matters to a step or a remainder."""
        for name in (each.name for each in node.arguments if each.kind == "column"):
            values = self.frame[name]
            if values.dtype.kind in "iu" and (np.abs(doubles(values)) > 2**53).any():
                warn(
                    "a formula computes in doubles, which lose the last digits of the long integers"
                    f" in {name}: compute what you need of them beforehand, as a column",
                    UserWarning,
                )

    def _groups(self, node: Node) -> Column:
        """A number for each row's group. Labels skip `_column`, which would round long ones."""
        count, keys = len(self.frame), []
        absent = np.zeros(count, bool)
        for key in node.arguments:
            plain = key.kind == "column"
            column = Column(self.frame[key.name], absent) if plain else self.value(key)
            keys.append(label_keys("by", _plain(column), count))
            absent = absent | column.absent | column.undefined | (keys[-1] == NO_LABEL)
        return Column(self.frame.groupby(keys, sort=False).ngroup(), absent)

    def _along_rows(
        self, node: Node, given: list[Any], named: dict[str, Any], groups: Column | None
    ) -> Column:
        """A lag, a difference, a rank or a running total, which starts afresh in each group."""
        if not given or not isinstance(given[0], Column):
            raise ValueError(f"{node.name} takes a column first")
        # Of booleans, pandas shifts to objects, and its difference has no sign.
        values = as_float(given[0].values)
        grouped = values if groups is None else values.groupby(groups.values, sort=False)
        result = self._table(_apply(node, [grouped, *given[1:]], named))
        absent = self._inherited("absent", node, given, named, groups)
        absent = absent if groups is None else absent | groups.absent
        undefined = self._inherited("undefined", node, given, named, groups) | _has_nan(result)
        was_boolean = values.ndim == 1 and given[0].values.dtype == bool
        keeps_values = node.name in ("lag", "shift", "cummin", "cummax")
        if was_boolean and keeps_values and result.dropna().isin([0, 1]).all():
            result = result == 1
        return Column(result, absent, undefined & ~absent)

    def _column(self, values: pd.Series) -> Column:
        absent = _absent(values)
        if pd.api.types.infer_dtype(values) == "boolean":
            values = pd.Series(doubles(values) == 1)
        elif kind_of(values) == "number":
            values = pd.Series(doubles(values), copy=False)  # integers would overflow in silence
        return Column(values, absent)

    def _table(self, result: Any) -> Any:
        if len(result) != len(self.frame):
            raise ValueError("it does not give a value for each row")
        if isinstance(result, np.ndarray):
            return pd.Series(result) if result.ndim == 1 else pd.DataFrame(result)
        return result

    def _inherited(
        self,
        mark: str,
        node: Node,
        given: list[Any],
        named: dict[str, Any],
        groups: Column | None = None,
    ) -> Mask:
        """The rows of the result that inherit being "absent" or "undefined" from an argument."""
        name, none = node.name.removeprefix("np."), np.zeros(len(self.frame), bool)
        masks = [
            none | getattr(each, mark) if isinstance(each, Column) else none
            for each in (*given, *named.values())
        ]
        if name == "fillna":
            return np.asarray(masks[0] & masks[1])
        if name in functions.SEES_MISSING:
            return none
        if name == "where":
            return np.asarray(masks[0] | np.where(_plain(given[0]), masks[1], masks[2]))
        if name in functions.SHIFTS:
            steps = (*given[1:], named.get("periods", named.get("offset", named.get("k", 1))))[0]
            lacks_ends = mark == "absent" and pd.isna(named.get("fill_value"))
            marks = pd.Series(masks[0])
            marks = marks if groups is None else marks.groupby(groups.values, sort=False)
            shifted = marks.shift(steps, fill_value=lacks_ends)
            return np.asarray(shifted | (masks[0] if name in ("diff", "pct_change") else none))
        return np.asarray(np.any(masks, axis=0))

    def _stateful(self, node: Node, given: list[Any], named: dict[str, Any]) -> Column:
        """One of formulaic's transforms, on the rows that have a value."""
        if not given or not isinstance(given[0], Column):
            raise ValueError(f"{node.name} takes a column first")
        (values, absent, undefined), *others = given
        sizes = [named.get("df"), named.get("degree"), *others[:3]]
        if node.name in ("poly", "bs", "cr", "cs", "cc") and any(
            isinstance(size, int | float) and size > MAX_PARAMETERS // 10 for size in sizes
        ):
            raise ValueError(f"a basis can have {MAX_PARAMETERS // 10:,} columns at most")
        data = doubles(in_days(values))
        good = ~(absent | undefined) & np.isfinite(data).all(axis=tuple(range(1, data.ndim)))
        state = {} if node.own_reach == Reach.ROW else self.memory.setdefault(node, {})
        if node.own_reach != Reach.ROW and not state and not good.any():
            # No row has a value to learn from.
            return Column(pd.Series(np.full(len(data), np.nan)), absent, ~absent)
        result = functions.function(node.name)(data[good], *others, _state=state, **named)
        labels = getattr(getattr(result, "__formulaic_metadata__", None), "column_names", None)
        result = getattr(result, "__wrapped__", result)
        if isinstance(result, dict):
            labels, result = list(result), np.column_stack(list(result.values()))
        whole = np.full((len(data), *result.shape[1:]), np.nan)
        whole[good] = result
        table = pd.Series(whole) if whole.ndim == 1 else pd.DataFrame(whole, columns=labels)
        return Column(table, absent, _has_nan(table) & ~absent)


def _apply_to_gaps(node: Node, given: list[Any], named: dict[str, Any]) -> Any:
    """Put back the NaN that a comparison or a column of booleans has only in its masks."""
    first, *others = given
    if not isinstance(first, Column) or first.values.ndim > 1:
        return _apply(node, given, named)
    values = as_float(first.values).mask(first.absent | first.undefined)
    if node.name != "fillna":
        return _apply(node, [values, *others], named)
    fills = [_plain(each) for each in (*others, *named.values())]
    filled = _apply(node, [values, *map(as_float, fills)], {})
    stays_boolean = first.values.dtype == bool and np.isscalar(fills[0]) and fills[0] in (0, 1)
    return filled == 1 if stays_boolean else filled


def _apply(node: Node, given: list[Any], named: dict[str, Any], rows: Mask | None = None) -> Any:
    def unpack(value: Any) -> Any:
        return value.values[rows] if rows is not None and isinstance(value, Column) else value

    given = [_plain(unpack(value)) for value in given]
    return apply(node, given, {key: _plain(unpack(value)) for key, value in named.items()})
