"""Computing an expression on rows, while keeping track of those that are missing."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clmfort._limits import MAX_PARAMETERS
from clmfort._verdicts import warn
from clmfort.data.labels import NO_LABEL, label_keys
from clmfort.data.rounding import as_typed, type_of
from clmfort.errors import CLMError
from clmfort.formula import functions
from clmfort.formula.dates import as_dates, in_days
from clmfort.formula.expressions import OPERATORS, Expression, Node
from clmfort.formula.functions import Reach

Mask: TypeAlias = NDArray[np.bool_]
Memory: TypeAlias = dict[Node, Any]  # what was learned from whole columns, such as a mean or knots

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")
# Step functions. They tell 0.2 from the nearest float32, so they must see the decimal as typed.
_STEPS = {"Eq", "NotEq", "Lt", "LtE", "Gt", "GtE", "FloorDiv", "equal", "not_equal", "less"}
_STEPS |= {"less_equal", "greater", "greater_equal", "floor_divide", "isclose", "between", "isin"}
_STEPS |= {"map", "digitize", "floor", "ceil", "trunc", "rint", "round", "around", "sign", "rank"}
_STEPS |= {"heaviside"}
_NEED_EVERY_DIGIT = ("Mod", "np.mod", "np.remainder", "np.fmod", "replace")
_ARITHMETIC = ("Add", "Sub", "Mult", "Div", "FloorDiv", "Mod", "Pow", "USub", "UAdd")


class Column(NamedTuple):
    values: Any  # a Series, or a frame for a basis
    absent: Mask  # for lack of data
    undefined: Mask | bool = False  # as log(-1) is, and all that is then made of it


def kind_of(values: pd.Series) -> str:
    """What pandas infers of the values, with "number" for every kind of real number."""
    if values.dtype == object:
        kind = pd.api.types.infer_dtype(values.dropna())
    else:
        kind = "floating" if values.dtype.kind in "fiub" else pd.api.types.infer_dtype(values)
    return "number" if kind in _NUMBERS else str(kind)


def doubles(values: Any) -> Any:
    if values.ndim == 1 and values.dtype == object:
        values = values.where(values.notna(), np.nan)
    if values.ndim == 1 and isinstance(values.dtype, np.dtype):
        return np.asarray(values.to_numpy(), dtype=float)
    return values.to_numpy(dtype=float, na_value=np.nan)


def decimals(values: pd.Series) -> pd.Series:
    """A column of a type such as float32 as the decimals that were typed; any other as it is."""
    if values.dtype == "category" and type_of(levels := values.cat.categories):
        return values.cat.rename_categories(decimals(pd.Series(levels)).to_numpy())
    kind = type_of(values)
    return pd.Series(as_typed(doubles(values), kind), values.index) if kind else values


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
    _warn_of_long_integers(expression, frame)
    if not isinstance(result, Column):
        raise CLMError(f"{expression.text} must give a value for each row, but gives only one")
    if result.values.ndim == 1 and np.any(result.undefined):
        return result._replace(values=_number(result.values).mask(result.undefined))
    return result


def _warn_of_long_integers(expression: Expression, frame: pd.DataFrame) -> None:
    """Expressions are computed in doubles, which would merge identifiers of 17 digits or more."""
    exact = [n for n in expression.root.walk() if _is_step(n) or n.name in _NEED_EVERY_DIGIT]
    for node in [expression.root] if expression.categorical else exact:
        for name in node.columns:
            if frame[name].dtype.kind in "iu" and (np.abs(doubles(frame[name])) >= 2**53).any():
                return warn(
                    f"{expression.text} is computed in doubles, which lose the last digits of the"
                    f" long integers in {name}: compute it beforehand, as a column",
                    UserWarning,
                )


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


def _number(value: Any) -> Any:
    """True + True is 2, and 9**9**9 overflows at once."""
    if isinstance(value, pd.Series):
        return value.astype(float) if value.dtype.kind in "biu" else value
    return np.float64(value) if isinstance(value, int | float) else value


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
        values = _number(given[0].values)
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
    values = _number(first.values).mask(first.absent | first.undefined)
    if node.name != "fillna":
        return _apply(node, [values, *others], named)
    fills = [_plain(each) for each in (*others, *named.values())]
    filled = _apply(node, [values, *map(_number, fills)], {})
    stays_boolean = first.values.dtype == bool and np.isscalar(fills[0]) and fills[0] in (0, 1)
    return filled == 1 if stays_boolean else filled


def _is_numeric_type(kind: Any = None, *_: Any) -> bool:
    return kind is not None and pd.api.types.pandas_dtype(kind).kind in "fiu"


def _refuse_missing_key(keys: Any = (), *_: Any) -> None:
    """A row that lacks a value would be dropped, whatever a look-up made of it."""
    keys = keys if isinstance(keys, list | dict) else [keys]
    if any(key is None or (isinstance(key, float) and np.isnan(key)) for key in keys):
        raise ValueError("a missing value cannot be looked up: use fillna or isna")


def _apply(node: Node, given: list[Any], named: dict[str, Any], rows: Mask | None = None) -> Any:
    def unpack(value: Any) -> Any:
        return value.values[rows] if rows is not None and isinstance(value, Column) else value

    given = [_plain(unpack(value)) for value in given]
    named = {key: _plain(unpack(value)) for key, value in named.items()}
    if node.kind == "operator":
        signed_constant = len(given) == 1 and isinstance(given[0], int)
        if node.name in _ARITHMETIC and not signed_constant:
            given = [_number(value) for value in given]
        return OPERATORS[node.name](*given)
    if node.kind == "date":
        return getattr(as_dates(given[0]).dt, functions.DATE_PARTS[node.name])
    if node.kind == "method":
        if node.name == "astype" and _is_numeric_type(*given[1:], *named.values()):
            given[0] = in_days(given[0])
        if node.name == "astype" and given[1:] in ([int], ["int"], ["int64"]):
            return np.trunc(_number(given[0]).astype(float))  # a missing value stays one
        if node.name == "astype" and given[1:] in ([str], ["str"]) and given[0].dtype == float:
            return given[0].astype(str).str.removesuffix(".0")  # integers have become doubles
        if node.name in ("isin", "map", "replace"):
            _refuse_missing_key(*given[1:], *(named[key] for key in named if key != "value"))
        if node.name == "map" and given[0].dtype == "category":
            given[0] = given[0].astype(object)  # or scores would come back as a factor
        if node.name.startswith("dt."):
            given[0] = as_dates(given[0])
        return attrgetter(node.name)(given[0])(*given[1:], **named)
    function = functions.function(node.name)
    if node.name in ("np.interp", "np.digitize"):
        given = [in_days(value) for value in given]
    if isinstance(function, np.ufunc):
        if len(given) != function.nin:
            raise ValueError(f"{node.name} takes {function.nin}, not {len(given)}, arguments")
        if not function.__name__.startswith(("logical", "bitwise", "invert")):
            given = [_number(value) for value in given]
    return function(*given, **named)
