"""Dask frames, and files that the workers of a cluster read, as a `Source`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from clmfort._extras import require
from clmfort.data.dask_arrays import Blocks, HoldsGraph, merge_in_tree, task
from clmfort.data.inputs import is_dask
from clmfort.errors import CLMError
from clmfort.files import ReadOptions
from clmfort.formula.variables import Chunk
from clmfort.tables.frames import as_frame, chosen_labels, column_names
from clmfort.tables.sources import Files, Source

T = TypeVar("T")


class DaskFrame(Source, HoldsGraph):
    """One task for each partition."""

    why_in_parts = "a Dask frame comes in parts"

    def __init__(self, frame: Any) -> None:
        self._frame, self.columns = frame, column_names(frame)
        self._blocks: dict[tuple[str, ...], Blocks[Chunk]] = {}

    def whole(self, columns: Sequence[str]) -> Chunk:
        return Chunk(as_frame(self._frame, columns))

    def at_once(self, columns: Sequence[str], needed: bool) -> None:
        return None

    def sample(self, columns: Sequence[str]) -> Chunk | None:
        empty = as_frame(require("dask.dataframe.utils", "dask").make_meta(self._frame), columns)
        return None if any(kind == "O" for kind in empty.dtypes) else Chunk(empty)

    def reduce(
        self, columns: Sequence[str], work: Callable[[Chunk], T], merge: Callable[[T, T], T]
    ) -> T:
        if (key := tuple(columns)) not in self._blocks:
            parts = self._frame[chosen_labels(self._frame, columns)].to_delayed()
            self._blocks[key] = Blocks(parts, partial(_read_partition, list(columns)))
        return self._blocks[key].reduce(work, merge)

    def take_in(self, roles: Mapping[str, Any]) -> tuple[Source, Mapping[str, Any]]:
        series = [role for role, values in roles.items() if is_dask(values) and role != "sigma"]
        named = {role: f"the {role} given" for role in series}
        try:
            frame = self._frame.assign(**{named[role]: roles[role] for role in series})
        except (TypeError, ValueError) as error:
            raise CLMError(f"{' and '.join(series)} must line up with the frame: {error}") from None
        return DaskFrame(frame), {**roles, **named}


def _read_partition(columns: list[str], number: int, frame: pd.DataFrame) -> tuple[Chunk, int]:
    # A sum over rows, since a shuffle may give the same rows in another order.
    try:
        checksum = int(np.sum(pd.util.hash_pandas_object(frame, index=False).to_numpy()))
    except TypeError:
        raise CLMError("the columns that a formula uses must hold numbers or text") from None
    return Chunk(frame.set_axis(columns, axis=1), partial(_where, number)), checksum


def _where(partition: int, row: int) -> str:
    return f"partition {partition + 1}, row {row + 1}"


class ClusterFiles(Files):
    """Files that the active Dask scheduler sums, one task for each. Use it as `data`.

    The workers must see each file at the same absolute path as this process does.
    """

    def at_once(self, columns: Sequence[str], needed: bool) -> Chunk | None:
        return super().at_once(columns, needed) if needed else None

    def reduce(
        self, columns: Sequence[str], work: Callable[[Chunk], T], merge: Callable[[T, T], T]
    ) -> T:
        return self._each_file(lambda file: file.reduce(columns, work, merge), merge)

    def warn_of_merged(self, labels: Sequence[str]) -> None:
        from clmfort.files.spellings import pooled  # it needs pyarrow, as only files do

        if names := self.table.read_as_numbers(labels):
            found = self._each_file(lambda file: file.table.spellings(names), lambda *a: pooled(a))
            self.table.warn_of_merged(found)

    def _each_file(self, work: Callable[[Files], T], merge: Callable[[T, T], T]) -> T:
        job = task(partial(_on_file, self.options, work), "reduce-file")

        def run() -> Iterator[tuple[T, list[str]]]:
            parts = [job(path, path.stat().st_size) for path in self.paths]
            yield merge_in_tree(parts, partial(_merge_with_warnings, merge))

        ((result, messages),) = self.guarded(run)
        for message in messages:
            self.table.warn(message)
        return result


def _merge_with_warnings(
    merge: Callable[[T, T], T], first: tuple[T, list[str]], second: tuple[T, list[str]]
) -> tuple[T, list[str]]:
    return merge(first[0], second[0]), first[1] + second[1]


def _on_file(
    options: ReadOptions | None, work: Callable[[Files], T], path: Path, size: int
) -> tuple[T, list[str]]:
    """With the warnings about the file, which nobody would see on a worker."""
    if not path.is_file() or path.stat().st_size != size:
        raise CLMError(
            f"a worker does not see {path} as it is here: put it on a shared file system"
        )
    files = Files(path, options, progress=False)
    files.table.quiet = True
    return work(files), files.table.warned


@contextmanager
def on_cluster(address: str, timeout: float = 10) -> Iterator[None]:
    """Make the running cluster at `address` the active scheduler, for `ClusterFiles`.

    ::

        with on_cluster(address):
            result = fit_formula(formula, ClusterFiles(paths, options))
    """
    distributed = require("distributed", "dask")
    if not address.strip():  # Dask would start a cluster of its own
        raise CLMError("the address of the Dask scheduler is empty")
    try:
        client = distributed.Client(address, timeout=timeout)
    except (OSError, ValueError, TypeError, AssertionError, RuntimeError) as error:
        raise CLMError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * timeout)
        except TimeoutError:
            raise CLMError(f"the Dask scheduler at {address} has no workers") from None
        try:
            yield
        except (distributed.KilledWorker, distributed.client.FutureCancelledError) as error:
            raise CLMError(f"the Dask cluster at {address} failed: {error}") from None
