"""What a pandas column holds, and its values as doubles."""

from typing import Any

import numpy as np
import pandas as pd

from clmfort.data.rounding import as_typed, type_of

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")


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


def as_float(value: Any) -> Any:
    """True + True is 2, and 9**9**9 overflows at once."""
    if isinstance(value, pd.Series):
        return value.astype(float) if value.dtype.kind in "biu" else value
    return np.float64(value) if isinstance(value, int | float) else value
