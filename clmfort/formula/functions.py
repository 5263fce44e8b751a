"""The functions that a formula may call, by what they need to see of a column."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd


class Reach(IntEnum):
    ROW = 0  # only the row itself
    SUMMARY = 1  # and figures from the whole column, which are remembered for new rows
    NEIGHBOURS = 2  # and the rows before or after it
    COLUMN = 3  # and every other row


def _table(reach: Reach, names: str) -> dict[str, Reach]:
    return dict.fromkeys(names.split(), reach)


_SUMMARIES = "mean median min max std var sum quantile"
STATEFUL = _table(Reach.SUMMARY, "center scale standardize poly bs cr cs cc")
SHIFTS = ("lag", "shift", "diff", "pct_change")
SEES_MISSING = ("isna", "isnull", "notna", "notnull", "isnan", "fillna", "nan_to_num")
# Their later arguments are tables to look in, and not values for the same row.
LOOK_UPS = ("isin", "map", "replace", "digitize", "interp")

_NUMPY = {
    name: Reach.ROW
    for name, function in vars(np).items()
    if isinstance(function, np.ufunc) and not function.signature and function.nout == 1
}
_NUMPY |= _table(Reach.ROW, "where clip round around sinc isclose isin digitize interp nan_to_num")
_NUMPY |= _table(Reach.SUMMARY, f"{_SUMMARIES} percentile average")
_NUMPY |= _table(Reach.SUMMARY, "nanmean nanmedian nanmin nanmax nanstd nanvar nansum")
_NUMPY |= _table(Reach.COLUMN, "cumsum cumprod")

METHODS = _table(Reach.ROW, "abs round clip between astype pow isin map replace")
METHODS |= _table(Reach.ROW, "isna isnull notna notnull fillna")
METHODS |= _table(Reach.SUMMARY, _SUMMARIES) | _table(Reach.NEIGHBOURS, "shift diff pct_change")
METHODS |= _table(Reach.COLUMN, "rank cumsum cumprod cummin cummax")
METHODS |= _table(Reach.ROW, "str.lower str.upper str.strip str.len str.slice")
METHODS |= _table(Reach.ROW, "str.startswith str.endswith dt.day_name dt.month_name")
TAKE_BY = ("lag", *(name for name, reach in METHODS.items() if reach > Reach.SUMMARY))
DATE_PARTS = {name: name for name in ("year", "quarter", "month", "day", "hour", "days")}
DATE_PARTS |= dict.fromkeys(["day_of_week", "dayofweek", "weekday"], "day_of_week")
DATE_PARTS |= dict.fromkeys(["day_of_year", "dayofyear"], "day_of_year")

CONSTANTS: dict[str, Any] = {"np.pi": np.pi, "np.e": np.e, "np.inf": np.inf, "np.nan": np.nan}
CONSTANTS |= {"int": int, "float": float, "str": str, "bool": bool}


def _lag(values: pd.Series, offset: int | None = None, *, k: int | None = None) -> pd.Series:
    """Formulaic calls the number of rows `offset`, and R calls it `k`."""
    steps = [each for each in (offset, k) if each is not None] or [1]
    if len(steps) > 1 or not isinstance(steps[0], int):
        raise ValueError("lag takes a column, a whole number of rows, and perhaps by=unit")
    return values.shift(steps[0])


_OWN: dict[str, Callable[..., Any]] = {
    "I": lambda values: values,
    "exp10": lambda values: np.power(10.0, values),
    "lag": _lag,
}
_BARE = "I exp10 log log2 log10 log1p exp exp2 expm1 sqrt abs sign floor ceil round sin cos tan"
_CONTR = "treatment SAS sum helmert diff poly custom"
CODINGS = ("Treatment", "Sum", "Helmert", "Diff", "Poly", *(f"contr.{n}" for n in _CONTR.split()))
FUNCTIONS = _table(Reach.ROW, _BARE) | STATEFUL | {"lag": Reach.NEIGHBOURS}
FUNCTIONS |= {f"np.{name}": reach for name, reach in _NUMPY.items()}
FUNCTIONS |= dict.fromkeys(CODINGS, Reach.ROW)


def function(name: str) -> Any:
    """One of `FUNCTIONS`."""
    if name in STATEFUL or name in CODINGS:
        from formulaic.transforms import TRANSFORMS

        first, _, rest = name.partition(".")
        return getattr(TRANSFORMS[first], rest) if rest else TRANSFORMS[name]
    return _OWN.get(name) or getattr(np, name.removeprefix("np."))
