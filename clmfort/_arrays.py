"""Users' arguments as arrays of doubles, or an error that names the argument."""

import operator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from clmfort import _kernels
from clmfort._limits import SAFE_BLAS_ORDER, check_equations
from clmfort.errors import CLMError

Array: TypeAlias = NDArray[np.float64]

_DOUBLE = np.dtype(np.float64)
_MOST = 2**63 - 1


def numbers(name: str, values: Any) -> NDArray[Any]:
    """An array of a real type, with NaN for what is missing. A NumPy array is not copied."""
    if type(values) is np.ndarray and values.dtype.kind in "fiub":
        return values
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, numbers(name, values.data))
    if hasattr(values, "toarray") and hasattr(values, "nnz"):
        values = values.toarray()
    if isinstance(values, list | tuple) and _holds_masks(values):
        values = [numbers(name, each) for each in values]
    try:
        array = np.asarray(values)
    except Exception as error:  # whatever the library behind `values` raises
        if isinstance(error, MemoryError | Warning):
            raise
        ragged = isinstance(values, list | tuple) and isinstance(error, ValueError)
        cause = "has rows of different lengths" if ragged else f"cannot be read: {error}"
        raise CLMError(f"{name} {cause}") from None
    if array.dtype.kind in "fiub":
        return array
    if array.dtype.kind == "O" and array.ndim:
        return _from_objects(name, array)
    kind = {"c": "complex numbers", "U": "text", "S": "text", "M": "dates", "m": "time spans"}
    found = kind.get(array.dtype.kind, f"a {type(values).__name__}")
    raise CLMError(f"{name} must hold real numbers, not {found}")


def _holds_masks(values: Any) -> bool:
    """NumPy would read a list of masked arrays without their masks."""
    return any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, values)))


# `float` would take some of these, and with an older NumPy an array of one element too.
_NOT_REAL = str, bytes, complex, np.complexfloating, np.datetime64, np.timedelta64


def _from_objects(name: str, array: NDArray[np.object_]) -> Array:
    result = np.empty(array.shape)
    flat = result.reshape(-1)
    for i, value in enumerate(array.flat):
        try:
            if isinstance(value, _NOT_REAL) or getattr(value, "ndim", 0) != 0:
                raise TypeError
            flat[i] = np.nan if value is None or type(value).__name__ == "NAType" else float(value)
        except (TypeError, ValueError, OverflowError):
            where = _position(np.unravel_index(i, array.shape))
            raise CLMError(f"{name} holds {value!r:.40}{where}, which is not a number") from None
    return result


def doubles(name: str, values: Any) -> Array:
    """An array of doubles. One that is so already is not copied."""
    if type(values) is np.ndarray and values.dtype is _DOUBLE:
        return values
    return numbers(name, values).astype(np.float64, copy=False)


def _position(index: tuple[Any, ...]) -> str:
    """Where an element is, counted from 1, as the end of a sentence."""
    if len(index) == 2:
        return f" in row {index[0] + 1}, column {index[1] + 1}"
    return f" in element {index[0] + 1}" if index else ""


def finite(name: str, values: Any) -> Array:
    """An array of doubles without NaN or infinity."""
    array = doubles(name, values)
    if not _kernels.all_finite(array):
        raise not_finite(name, array)
    return array


def not_finite(name: str, array: Array) -> CLMError:
    index = tuple(np.argwhere(~np.isfinite(array))[0])
    return CLMError(f"{name} must be finite, but is {array[index]}{_position(index)}")


def vector(name: str, values: Any, size: int | None = None, reason: str = "") -> Array:
    """A finite vector, which may be given as a number, a row or a column."""
    if _kernels.is_ready(values, -1 if size is None else size):
        return values  # type: ignore[no-any-return]
    array = finite(name, values)
    if array.ndim != 1:
        if array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape):
            raise CLMError(f"{name} must be a vector, but has shape {array.shape}")
        array = array.reshape(-1)
    if size is not None and len(array) != size:
        raise CLMError(f"{name} must have {size} elements{reason}, but has {len(array)}")
    return array


def rows(name: str, values: Any, width: int) -> Array:
    """A finite matrix with a column for each parameter. A vector is one row."""
    if hasattr(values, "nnz") and values.ndim == 2:  # before it is made dense
        check_equations(*values.shape)
    array = numbers(name, values)
    check_equations(array.size // max(width, 1), width)
    if width and _kernels.is_ready(array, -1, width):
        return array
    array = finite(name, array)
    if array.ndim == 1:
        array = array.reshape(1, -1) if array.size else array.reshape(0, width)
    if array.ndim != 2 or array.shape[1] != width:
        raise CLMError(
            f"{name} must have {width} columns, one for each parameter, but has shape {array.shape}"
        )
    return array


def scalar(name: str, value: Any) -> float:
    """A finite number, which may be given as an array of one element."""
    if isinstance(value, float) and value - value == 0:
        return float(value)
    array = finite(name, value)
    if array.size != 1:
        raise CLMError(f"{name} must be one number, but has shape {array.shape}")
    return float(array.item())


def count(name: str, value: Any, least: int = 0) -> int:
    """A whole number of at least `least`."""
    try:
        whole = operator.index(value)
    except TypeError:
        number = scalar(name, value)
        whole = int(number)
        if whole != number:
            raise CLMError(f"{name} must be a whole number, but is {number}") from None
    if whole < least:
        raise CLMError(f"{name} must be at least {least}, but is {whole}")
    if whole > _MOST:
        raise CLMError(f"{name} must be at most {_MOST:,}")
    return whole


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.setflags(write=False)
    return array


def lengths(matrix: Array, axis: int) -> Array:
    """Euclidean lengths, free of overflow and underflow."""
    scale = np.abs(matrix).max(axis, initial=1e-300, keepdims=True)
    result: Array = np.linalg.norm(matrix / scale, axis=axis) * scale.squeeze(axis)
    return result


def flipped(matrix: Array) -> Array:
    """The transpose of a double-double matrix."""
    return matrix.transpose(0, 2, 1)


def cross(matrix: Array) -> Array:
    """matrix' matrix. For a very wide one, a copy keeps NumPy from calling dsyrk."""
    return matrix.T @ (matrix if matrix.shape[1] <= SAFE_BLAS_ORDER else matrix.copy())


def check_semidefinite(name: str, matrix: Array) -> None:
    """Refuse a finite, square matrix that is not symmetric and positive semi-definite."""
    defect = _kernels.find_defect(matrix)
    if defect is None:
        return
    i, j = defect
    if i != j:
        raise not_symmetric(name, matrix, i, j)
    raise CLMError(
        f"{name} is not positive semi-definite: a combination of column {j + 1} and others has a"
        " negative sum of squares"
    )


def not_symmetric(name: str, matrix: Array, i: int, j: int) -> CLMError:
    return CLMError(
        f"{name} is not symmetric: element ({i + 1}, {j + 1}) is {matrix[i, j]}"
        f" and element ({j + 1}, {i + 1}) is {matrix[j, i]}"
    )
