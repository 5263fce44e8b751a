"""Where rows come from: a table in memory, or files that must not change while they are in use."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial, reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from clmfort._verdicts import warn
from clmfort.data.arrow import is_lazy, materialized
from clmfort.data.inputs import check_aligned, is_dask
from clmfort.errors import CLMError
from clmfort.files import ReadOptions, expand, open_table
from clmfort.files.paths import Paths, out_of_order
from clmfort.formula.variables import Chunk
from clmfort.tables.frames import as_frame, column_names, with_row_labels

if TYPE_CHECKING:
    from clmfort.files import Table

T = TypeVar("T")

SMALL_BYTES = 2**23  # files up to this size are read whole, unless they expand past SMALL_CELLS
SMALL_CELLS = 2**21
WHOLE_CELLS = 2**24  # the most that is read whole for the sake of a formula that needs it


class Source:
    """A kind of table. One that is always in memory needs only `columns` and `whole`."""

    columns: list[str]
    options: ReadOptions | None = None
    why_in_parts = ""  # for the refusal of what needs all the rows at once

    def whole(self, columns: Sequence[str]) -> Chunk:
        """All the rows of these columns."""
        raise NotImplementedError

    def at_once(self, columns: Sequence[str], needed: bool) -> Chunk | None:
        """All the rows if they are few, or `needed` and not too many. Otherwise use `reduce`."""
        return self.whole(columns)

    def sample(self, columns: Sequence[str]) -> Chunk | None:
        """A chunk, perhaps empty, with the types that all have; None if those are not known."""
        return None

    def reduce(
        self, columns: Sequence[str], work: Callable[[Chunk], T], merge: Callable[[T, T], T]
    ) -> T:
        """Apply `work` to each chunk, and merge neighbours in their order until one is left."""
        return work(self.whole(columns))

    def take_in(self, roles: Mapping[str, Any]) -> tuple["Source", Mapping[str, Any]]:
        """Match values that were given beside the table, such as weights, to its rows.

        Returns the source and the roles, of which some may have become the names of columns.
        """
        return self, roles

    def warn_of_order(self, user: str) -> None:
        """Warn if the rows seem not to be in the order of time, on which `user` relies."""

    def warn_of_merged(self, labels: Sequence[str]) -> None:
        """Warn if reading one of these columns as numbers has made different labels one."""


class MemoryTable(Source):
    """A frame, an Arrow table or a dict of columns."""

    def __init__(self, table: Any) -> None:
        # Of a query, only the columns that are used are computed.
        self._table = table if is_lazy(table) else materialized("the data", table)
        self.columns = column_names(self._table)

    def whole(self, columns: Sequence[str]) -> Chunk:
        return Chunk(as_frame(self._table, columns))

    def take_in(self, roles: Mapping[str, Any]) -> tuple[Source, Mapping[str, Any]]:
        local = {role: values for role, values in roles.items() if not is_dask(values)}
        check_aligned(**{"the data": self._table}, **with_row_labels(local))
        return self, roles


class Files(Source):
    """A file, a glob or a list of files, as a `Source`. It can stand for them as `data`.

    With `progress`, each pass shows a bar if standard error is a terminal.
    """

    why_in_parts = "they are too many to read whole"

    def __init__(
        self, paths: Paths, options: ReadOptions | None = None, progress: bool = True
    ) -> None:
        if options is not None and not isinstance(options, ReadOptions):
            raise CLMError(f"read_options must be a ReadOptions, not a {type(options).__name__}")
        given = expand(paths)
        self.paths = [path.absolute() for path in given]
        self.options, self.progress = options or ReadOptions(), progress
        self._stamps = [_stamp(path) for path in self.paths]
        self.size = sum(stamp[0] for stamp in self._stamps if stamp)
        self._opened: tuple[str, Table] | None = os.getcwd(), open_table(given, options)
        self.columns = self.table.columns

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_opened": None}

    @property
    def table(self) -> "Table":
        if self._opened is None or self._opened[0] != os.getcwd():
            self._opened = os.getcwd(), open_table(self.paths, self.options)
        return self._opened[1]

    def warn_of_order(self, user: str) -> None:
        if pair := out_of_order(self.paths):
            first, second = (os.path.relpath(path, os.path.commonpath(pair)) for path in pair)
            warn(
                f"{user} takes the rows to be in time order, but {first} is read before {second}:"
                " list the files in order, or pad their numbers with zeros",
                UserWarning,
            )

    def warn_of_merged(self, labels: Sequence[str]) -> None:
        (found,) = self.guarded(lambda: iter([self.table.spellings(labels)]))
        self.table.warn_of_merged(found)

    def check_unchanged(self) -> None:
        for path, stamp in zip(self.paths, self._stamps, strict=True):
            if _stamp(path) != stamp:
                raise CLMError(f"{path} has changed or gone since it was first read: fit again")

    def guarded(self, read: Callable[[], Iterator[T]]) -> Iterator[T]:
        """What `read` gives, unless the files change before it ends."""
        self.check_unchanged()
        try:
            yield from read()
        except (CLMError, OSError):
            self.check_unchanged()
            raise
        self.check_unchanged()

    def chunks(self, columns: Sequence[str], quiet: bool = False) -> Iterator[Chunk]:
        progress = self.progress and not quiet
        for frame in self.guarded(lambda: self.table.batches(columns, progress)):
            yield self._chunk(frame)

    def _chunk(self, frame: pd.DataFrame) -> Chunk:
        where = partial(self._locate, frame.index.start)
        return Chunk(frame, where, vetted=True, orders=self.table.orders)

    def _locate(self, start: int, row: int) -> str:
        self.check_unchanged()
        return self.table.locate(start + row)

    def sample(self, columns: Sequence[str]) -> Chunk:
        return next(self.chunks(columns, quiet=True))

    def whole(self, columns: Sequence[str]) -> Chunk:
        (frame,) = self.guarded(lambda: iter([self.table.read(columns)]))
        return self._chunk(frame)

    def at_once(self, columns: Sequence[str], needed: bool) -> Chunk | None:
        if not needed and self.size > SMALL_BYTES:
            return None
        rows = (WHOLE_CELLS if needed else SMALL_CELLS) // len(columns)
        frames = []
        for chunk in self.chunks(columns, quiet=True):
            frames.append(chunk.frame)
            if chunk.frame.index.stop > rows:
                return None
        return self._chunk(frames[0] if len(frames) == 1 else pd.concat(frames, ignore_index=True))

    def reduce(
        self, columns: Sequence[str], work: Callable[[Chunk], T], merge: Callable[[T, T], T]
    ) -> T:
        return reduce(merge, map(work, self.chunks(columns)))


def _stamp(path: Path) -> tuple[int, ...] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns
