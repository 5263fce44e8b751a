"""Results as strict JSON."""

import json
import math
from collections.abc import Mapping

import numpy as np


def print_json(value: object) -> None:
    """Print `value` as one line of JSON, with arrays as lists and NaN or infinity as null.

    >>> print_json({"b": np.array([[1.5, np.nan]]), "idf": np.int32(3)})
    {"b": [[1.5, null]], "idf": 3}
    """
    print(json.dumps(_plain(value), allow_nan=False))


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value
