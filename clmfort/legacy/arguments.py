"""Fortran's calling conventions on NumPy arrays: storage mode 0, and results written in place."""

from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clmfort._arrays import Array, doubles
from clmfort.errors import CLMError

_REAL = (np.dtype(np.float64),)
_INTEGER = (np.dtype(np.int32), np.dtype(np.int64))


def _stored(name: str, array: NDArray[Any], shape: tuple[int, int]) -> NDArray[Any]:
    """A view of the matrix that `array` holds."""
    if array.shape == shape:
        return array
    rows, columns = shape
    if array.ndim == 0 or (array.ndim == 2 and 1 in shape and array.shape == shape[::-1]):
        array = array.reshape(-1)
    if array.ndim != 1:
        raise CLMError(
            f"{name} must be a flat array or have shape {shape}, but has shape {array.shape}"
        )
    if len(array) < rows * columns:
        raise CLMError(
            f"{name} must hold {rows} x {columns} = {rows * columns} elements, but has {len(array)}"
        )
    return array[: rows * columns].reshape(columns, rows).T


def matrix(name: str, values: Any, rows: int, columns: int = 1) -> Array:
    """An input in storage mode 0, or in its own shape."""
    return _stored(name, doubles(name, values), (rows, columns))


class Results:
    """The result arguments of one call. All are checked before any is written."""

    def __init__(self, **inputs: Any) -> None:
        self._inputs = {name: a for name, a in inputs.items() if isinstance(a, np.ndarray)}
        self._views: dict[str, NDArray[Any]] = {}
        self._storage: dict[str, NDArray[Any]] = {}

    def add(
        self, name: str, array: Any, rows: int = 1, columns: int = 1, *, integer: bool = False
    ) -> None:
        kinds = _INTEGER if integer else _REAL
        if not isinstance(array, np.ndarray) or array.dtype not in kinds:
            found = f"of {array.dtype}" if isinstance(array, np.ndarray) else type(array).__name__
            wanted = " or ".join(kind.name for kind in kinds)
            raise CLMError(
                f"{name} receives a result, so it must be a NumPy array of {wanted}, not {found}"
            )
        if not array.flags.writeable:
            raise CLMError(f"{name} receives a result, but is read-only")
        view = _stored(name, np.asarray(array), (rows, columns))
        if any(size > 1 and not step for size, step in zip(view.shape, view.strides, strict=True)):
            raise CLMError(f"{name} receives a result, but its elements overlap each other")
        self._views[name] = self._storage[name] = view

    def add_overwritten(self, name: str, array: Any, rows: int, order: int) -> None:
        """A result of `rows` x `order` in the place of an input that is `order` x `order`."""
        square = isinstance(array, np.ndarray) and array.shape == (order, order)
        self.add(name, array, order, order if square else max(rows, order))
        if not square:
            self._views[name] = _stored(name, np.asarray(array), (rows, order))
        elif rows > order:
            raise CLMError(
                f"{name} must be a flat array of {rows * order} elements, to receive a matrix of"
                f" {rows} x {order}"
            )
        elif rows < order:
            # As in Fortran, the result fills the leading elements, counted column by column.
            self._views[name] = np.asarray(array)

    def check_apart(self) -> None:
        pairs = [(a, b) for a in self._storage.items() for b in self._inputs.items()]
        for (first, a), (second, b) in [*pairs, *combinations(self._storage.items(), 2)]:
            if np.may_share_memory(a, b) and np.shares_memory(a, b):
                raise CLMError(f"{first} receives a result, so it must not overlap {second}")

    def write(self, *values: Any) -> None:
        """Store one value for each result, in the order that they were added."""
        pairs = list(zip(self._views.items(), map(np.asarray, values), strict=True))
        for (name, view), value in pairs:
            if view.dtype == np.int32 and value.size and value.max() > np.iinfo(np.int32).max:
                raise CLMError(f"{name} is too narrow for {value.max()}: use int64")
        for (_, view), value in pairs:
            if view.size == value.size:
                view[...] = value.reshape(view.shape)
            else:
                view.T.flat[: value.size] = value.T.flat
