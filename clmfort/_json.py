"""Results as strict JSON."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """Lists for arrays, and None for NaN and infinity, which JSON lacks."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value


def print_json(value: object) -> None:
    """Print `value` on one line.

    >>> print_json({"b": np.array([[1.5, np.nan]]), "idf": np.int32(3)})
    {"b": [[1.5, null]], "idf": 3}
    """
    print(json.dumps(plain(value), allow_nan=False))
