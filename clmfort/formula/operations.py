"""One operator, function or method of a formula, applied to columns and constants."""

from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from clmfort._verdicts import listed, warn
from clmfort.formula import functions
from clmfort.formula.dates import as_dates, in_days
from clmfort.formula.expressions import OPERATORS, Node
from clmfort.formula.series import as_float, kind_of

_ARITHMETIC = ("Add", "Sub", "Mult", "Div", "FloorDiv", "Mod", "Pow", "USub", "UAdd")


def apply(node: Node, given: list[Any], named: dict[str, Any]) -> Any:
    """`given` and `named` are the values of the node's arguments."""
    if node.name in ("Eq", "NotEq", "isin", "np.isin"):
        _warn_of_text_against_numbers(node, given[:2])
    if node.kind == "operator":
        signed_constant = len(given) == 1 and isinstance(given[0], int)
        if node.name in _ARITHMETIC and not signed_constant:
            given = [as_float(value) for value in given]
        return OPERATORS[node.name](*given)
    if node.kind == "date":
        return getattr(as_dates(given[0]).dt, functions.DATE_PARTS[node.name])
    if node.kind == "method":
        if node.name == "astype" and _is_numeric_type(*given[1:], *named.values()):
            given[0] = in_days(given[0])
        if node.name == "astype" and given[1:] in ([int], ["int"], ["int64"]):
            return np.trunc(as_float(given[0]).astype(float))  # a missing value stays one
        if node.name == "astype" and given[1:] in ([str], ["str"]) and given[0].dtype == float:
            return given[0].astype(str).str.removesuffix(".0")  # integers have become doubles
        if node.name in ("isin", "map", "replace") and given[0].isna().any(axis=None):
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
            given = [as_float(value) for value in given]
    return function(*given, **named)


def _is_numeric_type(kind: Any = None, *_: Any) -> bool:
    return kind is not None and pd.api.types.pandas_dtype(kind).kind in "fiu"


def _refuse_missing_key(keys: Any = (), *_: Any) -> None:
    """A row that lacks a value would be dropped, whatever a look-up made of it."""
    keys = keys if isinstance(keys, list | dict) else [keys]
    if any(key is None or (isinstance(key, float) and np.isnan(key)) for key in keys):
        raise ValueError("a missing value cannot be looked up: use fillna or isna")


def _warn_of_text_against_numbers(node: Node, sides: list[Any]) -> None:
    """No text equals a number, so `zip == "01"` is never true if zip was read as numbers."""
    kinds = set()
    for side in sides:
        values = pd.Series(side) if isinstance(side, list | str | int | float) else side
        if isinstance(values, pd.Series) and values.notna().any():
            kinds.add(kind_of(values.cat.categories if values.dtype == "category" else values))
    if kinds == {"string", "number"}:
        warn(
            f"the formula compares text with a number, in {listed(node.columns)}, and they are"
            " never equal: add or remove the quotes, or convert the column",
            UserWarning,
        )
