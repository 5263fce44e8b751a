"""Rows that Dask holds. Each block is reduced where it is, and the results are merged in a tree.

With p parameters, a block sends back 16 (p + 2)² bytes of cross-products. For a robust covariance
it receives 16 p² and sends 8 p², or 8 p and a label for each cluster. Fitted values and residuals
take 16 bytes a row.
"""

import operator
import pickle
import zlib
from collections.abc import Callable, Iterable, Sequence, Sized
from dataclasses import dataclass
from functools import partial, reduce
from itertools import accumulate
from typing import Any, Generic, TypeVar

import numpy as np

from clmfort._extras import require
from clmfort._limits import check_parameters
from clmfort.data import inputs
from clmfort.data.alignment import check_aligned
from clmfort.data.arrow import materialized
from clmfort.data.labels import WAYS, label_keys
from clmfort.data.rows import Batch
from clmfort.data.sums import Sums, sum_batch
from clmfort.errors import CLMError

T = TypeVar("T")
Item = TypeVar("Item")

_BRANCHES = 4
_LABELS = "the index of "


def task(function: Callable[..., Any], name: str) -> Any:
    """A delayed function. With `delayed_pure` set, Dask would take two of one name for the same."""
    return require("dask", "dask").delayed(function, name=name, pure=False)


def merge_in_tree(leaves: Sequence[Any], merge: Callable[[T, T], T]) -> T:
    """Compute delayed `leaves` on the active scheduler, merging neighbours in their order."""
    step = task(partial(_merge_all, merge), "merge")
    while len(leaves) > 1:
        leaves = [step(*leaves[i : i + _BRANCHES]) for i in range(0, len(leaves), _BRANCHES)]
    result: T = leaves[0].compute()
    return result


def _merge_all(merge: Callable[[T, T], T], *parts: T) -> T:
    return reduce(merge, parts)


class HoldsGraph:
    """Pickles although a graph may hold lambdas."""

    def __getstate__(self) -> bytes:
        return bytes(require("cloudpickle", "dask").dumps(vars(self)))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))


@dataclass(eq=False)
class Blocks(HoldsGraph, Generic[Item]):
    """Delayed blocks, which must hold the same rows every time that they are computed.

    `read` makes an item and its checksum from the number of a block and its content.
    """

    blocks: list[Any]
    read: Callable[[int, Any], tuple[Item, int]]
    checksum: int | None = None

    def reduce(self, work: Callable[[Item], T], merge: Callable[[T, T], T]) -> T:
        reducer = task(partial(_reduce_block, self.read, work), "reduce-rows")
        leaves = [reducer(number, block) for number, block in enumerate(self.blocks)]
        result: tuple[T, int] = merge_in_tree(leaves, partial(_merge_checked, merge))
        if self.checksum not in (None, result[1]):
            raise CLMError(
                "the Dask data have changed since they were first computed: persist them, or fit"
                " again"
            )
        self.checksum = result[1]
        return result[0]


def _reduce_block(
    read: Callable[[int, Any], tuple[Item, int]], work: Callable[[Item], T], number: int, block: Any
) -> tuple[T, int]:
    item, checksum = read(number, block)
    return work(item), checksum % 2**64


def _merge_checked(
    merge: Callable[[T, T], T], first: tuple[T, int], second: tuple[T, int]
) -> tuple[T, int]:
    return merge(first[0], second[0]), (first[1] + second[1]) % 2**64


def sum_arrays(
    given: dict[str, Any], names: Iterable[str] | None, drop: bool
) -> tuple[Sums, Blocks[Batch]]:
    """The cross-products and rows of X, y and the roles, of which some are Dask's."""
    given = {name: materialized(name, values) for name, values in given.items()}
    # A frame of mixed types becomes an array of doubles.
    types = inputs.column_types(given["X"]), inputs.column_types(given["y"])[0]
    if not inputs.is_dask(given["X"]) and not hasattr(given["X"], "iloc"):
        given["X"], names = inputs.design_matrix(given["X"], names)
    columns = inputs.column_labels(given["X"])
    given = {name: values for name, values in given.items() if values is not None}
    X = given["X"]
    if all(_is_frame(each) and each.npartitions == X.npartitions for each in given.values()):
        blocks, starts = _partitions(*given.values()), None
    else:
        labels = {_LABELS + name: a.index for name, a in given.items() if hasattr(a, "loc")}
        given |= labels if len(labels) > 1 else {}
        arrays = _in_common_blocks(
            {name: _as_array(name, values) for name, values in given.items()}
        )
        parts = (array.to_delayed(optimize_graph=False).ravel() for array in arrays.values())
        X, blocks = arrays["X"], list(zip(*parts, strict=True))
        starts = None if np.isnan(X.shape[0]) else [0, *accumulate(X.chunks[0])]
    check_parameters(width := X.shape[1] if X.ndim == 2 else 1)
    checked = inputs.names_of_columns(columns, names, width)
    rows = Blocks[Batch](blocks, partial(_read_block, tuple(given), checked, types, starts, drop))
    return rows.reduce(partial(sum_batch, checked), operator.add), rows


def _is_frame(values: Any) -> bool:
    return hasattr(values, "to_dask_array")


def _partitions(first: Any, *others: Any) -> list[Any]:
    """As one expression. Optimised apart, each would repeat a shuffle, in its own order of rows."""
    bundles = first.map_partitions(
        _bundle,
        *others,
        meta=(None, object),
        enforce_metadata=False,
        transform_divisions=False,
        align_dataframes=False,
    )
    return list(bundles.to_delayed())


def _bundle(*partitions: Any) -> tuple[Any, ...]:
    return partitions


def _plain_values(part: Any) -> Any:
    """As `to_dask_array` gives them, without its warning that extension types become objects."""
    values = part.values
    return values if isinstance(values, np.ndarray) else np.asarray(values.astype(object))


def _as_array(name: str, values: Any) -> Any:
    if _is_frame(values):
        return values.map_partitions(_plain_values)
    if inputs.is_dask(values):
        return values
    if name in WAYS and isinstance(values, Sized) and getattr(values, "ndim", 1) > 0:
        values = label_keys(name, values, len(values))
    array = values if np.ma.isMaskedArray(values) else np.asarray(values)
    return require("dask.array", "dask").from_array(array, chunks=-1, name=False, asarray=False)


def _in_common_blocks(arrays: dict[str, Any]) -> dict[str, Any]:
    for name, array in arrays.items():
        if array.ndim not in (1, 2) or 0 in array.shape[1:]:
            raise CLMError(f"{name} must have rows and columns, but has shape {array.shape}")
    unknown = [np.isnan(array.shape).any() for array in arrays.values()]
    paired = len({array.numblocks[0] for array in arrays.values()}) == 1
    if all(unknown) and paired and not any(np.isnan(a.shape[1:]).any() for a in arrays.values()):
        # Arrays from one frame: each block checks its own lengths.
        return {name: a.rechunk({1: -1}) if a.ndim == 2 else a for name, a in arrays.items()}
    for name, lacks_sizes in zip(arrays, unknown, strict=True):
        if lacks_sizes:
            arrays[name] = arrays[name].copy().compute_chunk_sizes()
    for name, array in arrays.items():
        if len(array) != len(arrays["X"]):
            raise CLMError(f"{name} has {len(array):,} values, but X has {len(arrays['X']):,} rows")
    rows = max((array.chunks[0] for array in arrays.values()), key=len)
    return {name: a.rechunk((rows, -1)[: a.ndim]) for name, a in arrays.items()}


def _read_block(
    roles: tuple[str, ...],
    names: tuple[str, ...],
    types: tuple[list[Any], Any],
    starts: list[int] | None,
    drop: bool,
    number: int,
    parts: tuple[Any, ...],
) -> tuple[Batch, int]:
    given, first = dict(zip(roles, parts, strict=True)), starts[number] if starts else 0
    try:
        check_aligned(**_labelled(given))
        arrays = {role: part for role, part in given.items() if not role.startswith(_LABELS)}
        batch = inputs.read_arrays(names=names, first_row=first, **arrays)[0]
        if batch.weights is not None:
            inputs.check_not_negative("weights", batch.weights, first)
        batch = inputs.drop_incomplete(batch, names, drop=drop, first_row=first)
    except CLMError as error:
        raise error if starts else CLMError(f"in block {number + 1}, {error}") from None
    if any(types[0]) or types[1]:
        batch = batch._replace(rounding=inputs.rounding_of(batch.X, types[0], batch.y, types[1]))
    checksum = number
    for values in batch.by_row:
        if values is not None:
            checksum = zlib.crc32(np.ascontiguousarray(values).data, checksum)
    return batch, checksum


def _labelled(given: dict[str, Any]) -> dict[str, Any]:
    return {
        role.removeprefix(_LABELS): require("pandas", "dask").Series(index=labels, dtype=float)
        for role, labels in given.items()
        if role.startswith(_LABELS)
    }
