"""One or more files as one table, whole or in batches."""

import sys
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from clmfort._extras import require
from clmfort._verdicts import listed, nearest, warn
from clmfort.errors import CLMError
from clmfort.files.columns import Column, Sample, holds_numbers, join
from clmfort.files.formats import open_source
from clmfort.files.options import ReadOptions
from clmfort.files.preserving import copiers
from clmfort.files.source import Block, Source
from clmfort.files.spellings import Spellings, merged_labels, pooled, spellings_in
from clmfort.files.watch import Watch

BATCH_CELLS = 1 << 19
_FEWEST_ROWS = 1 << 11


class Table:
    """Files with the same columns, whose rows are numbered from 0 throughout.

    A column is numbers in every batch or text in every batch. Numbers are int64 (Int64 in a batch
    with missing values) as long as all so far are whole, in whatever way they are spelled, and
    float64 from the first batch that has a fraction. So a column of codes or long identifiers is
    exact and labelled alike in every batch. Where the file holds float32, so do all batches,
    unless all values are whole and below 2**24. Batches end at the same rows for any columns.
    """

    def __init__(self, paths: Sequence[Path], options: ReadOptions) -> None:
        self.paths = tuple(paths)
        self.options = options
        self._sources = [open_source(path, options) for path in paths]
        first = self._sources[0]
        keys = [key for key in first.keys if all(key in each.keys for each in self._sources)]
        self.columns = [*first.names, *keys]
        self.warned: list[str] = []
        self.quiet = False  # only list the warnings, for another process to give
        self._settled: dict[str, Column] = {}
        self._doubts: dict[str, str] = {}
        self._watched: set[frozenset[str]] = set()  # the columns already searched for totals
        for source in self._sources[1:]:
            _check_same_columns(first, source)
        self._check_known(options.text)
        self.orders = {
            name: order
            for name, order in first.orders.items()
            if all(source.orders.get(name) == order for source in self._sources)
        }

    def read(self, columns: Iterable[str] | None = None) -> pd.DataFrame:
        """All rows of `columns` (by default, of every column)."""
        names = self._select(columns)
        return next(self._frames(names, self._converted(names, False), sys.maxsize))

    def batches(
        self, columns: Iterable[str] | None = None, progress: bool = False
    ) -> Iterator[pd.DataFrame]:
        """The rows of `read`, a frame at a time and at least one."""
        names = self._select(columns)
        return self._frames(names, self._converted(names, progress))

    def batches_to_save(self, progress: bool = False) -> Iterator[pd.DataFrame]:
        """Every column, in the same batches, with nothing refused and nothing lost.

        A column that is not numbers throughout, or has leading zeros, is its text as it stands.
        Finding those takes a pass of its own.
        """
        return self._frames(self.columns, self._preserved(progress))

    def read_as_numbers(self, names: Iterable[str]) -> list[str]:
        """Those of the columns that some file holds as text, but that are taken for numbers."""
        written = [
            name
            for name in self._select(names)
            if not all(name in s.types and holds_numbers(s.types[name]) for s in self._sources)
        ]
        return [column.name for column in self._settle(written) if column.numeric]

    def spellings(self, names: Iterable[str]) -> Spellings:
        """How the cells are written in those that are `read_as_numbers`, which takes a pass."""
        columns = self._settle(self.read_as_numbers(names))
        if not columns:
            return {}
        return pooled(part for source in self._sources for part in spellings_in(source, columns))

    def warn_of_merged(self, labels: Spellings) -> None:
        """Warn of each column in which different labels, such as 01 and 1, are one number."""
        for name, frame in labels.items():
            self.warn(merged_labels(name, frame))

    def locate(self, row: int) -> str:
        """Where a row is, for a message: "costs.csv, line 12"."""
        rest = int(row)
        with closing(self._blocks([])) as blocks:
            for _, block in blocks:
                if 0 <= rest < block.rows:
                    return block.where(rest)
                rest -= block.rows
        raise IndexError(f"the table has no row {row}")

    def _select(self, columns: Iterable[str] | None) -> list[str]:
        names = self.columns if columns is None else list(dict.fromkeys(columns))
        self._check_known(names)
        for source in self._sources:
            if twice := source.repeated.intersection(names):
                raise CLMError(
                    f"{source.path} has more than one column {min(twice)!r}: rename them"
                )
        return names

    def _check_known(self, names: Iterable[str]) -> None:
        if unknown := set(names).difference(self.columns):
            name = min(map(str, unknown))
            near = nearest(name, self.columns)
            hint = f"did you mean {near!r}?" if near else f"it has {_quoted(self.columns)}"
            raise CLMError(f"{self.paths[0]} has no column {name!r}: {hint}")

    def _blocks(
        self, names: Sequence[str], numeric: Collection[str] = (), progress: bool = False
    ) -> Generator[tuple[Source, Block], None, None]:
        sizes = [path.stat().st_size for path in self.paths] if progress else [0] * len(self.paths)
        with _progress_bar(sum(sizes)) as advance:
            for source, size in zip(self._sources, sizes, strict=True):
                done = 0.0
                with closing(source.blocks(names, numeric)) as blocks:
                    for block in blocks:
                        yield source, block
                        advance(round(size * block.done) - round(size * done))
                        done = block.done

    def _settle(self, names: Sequence[str]) -> list[Column]:
        samples = [Sample(name, self.options) for name in names if name not in self._settled]
        if samples:
            with closing(self._blocks([sample.name for sample in samples])) as blocks:
                for source, block in blocks:
                    for sample in samples:
                        if sample.numeric is None:
                            with _convertible(source, block, sample.name):
                                sample.add(block, source)
                    if all(sample.numeric is not None for sample in samples):
                        break
        for sample in samples:
            column = self._settled[sample.name] = self._with_singles_settled(sample.column())
            if column.numeric:
                doubt = next(
                    (s.doubts[column.name] for s in self._sources if column.name in s.doubts), None
                )
            else:
                doubt = sample.doubt()
            if doubt:
                self._doubts[column.name] = doubt
        return [self._settled[name] for name in names]

    def _with_singles_settled(self, column: Column) -> Column:
        """Batches of integers and of float32 would join as doubles, so a pass chooses one."""
        short = pa.float16(), pa.float32()
        single = any(each.types.get(column.name) in short for each in self._sources)
        if single and column.numeric and column.whole:
            with closing(self._blocks([column.name])) as blocks:
                for source, block in blocks:
                    with _convertible(source, block, column.name):
                        if isinstance(column.convert(block, source, True), np.ndarray):
                            return replace(column, whole=False)
        return column

    def _converted(self, names: Sequence[str], progress: bool) -> Iterator[tuple[int, list[Any]]]:
        columns = self._settle(names)
        for name in names:
            self.warn(self._doubts.get(name))
        whole = [column.whole for column in columns]
        numeric = frozenset(column.name for column in columns if column.numeric)
        watched = self.options.footer != 0 and not any(numeric <= seen for seen in self._watched)
        watch = Watch(self.locate, self.warn)
        for source, block in self._blocks(names, numeric, progress):
            parts = []
            for column, so_far in zip(columns, whole, strict=True):
                with _convertible(source, block, column.name):
                    parts.append(column.convert(block, source, so_far))
            whole = [not isinstance(part, np.ndarray) for part in parts]
            if watched:
                pairs = zip(names, parts, strict=True)
                watch.add(source, block.rows, {n: part for n, part in pairs if n in numeric})
            yield block.rows, parts
        watch.finish()
        self._watched.add(numeric)

    def warn(self, message: str | None) -> None:
        """Give a warning about the data, unless it has been given."""
        if message and message not in self.warned:
            self.warned.append(message)
            if not self.quiet:
                warn(message, UserWarning)

    def _preserved(self, progress: bool) -> Iterator[tuple[int, list[Any]]]:
        for source in self._sources:
            source.settle(self.columns)
        kinds = {name: {each.types.get(name) for each in self._sources} for name in self.columns}
        columns = self._settle([n for n in self.columns if len(kinds[n]) > 1 or None in kinds[n]])
        numeric = [column.name for column in columns if column.numeric]
        plan = copiers(columns, self._blocks(numeric, (), progress)) if columns else []
        numeric = [copier.column.name for copier in plan if copier.numeric]
        for source, block in self._blocks(self.columns, numeric, progress):
            copies = {}
            for copier in plan:
                with _convertible(source, block, copier.column.name):
                    copies[copier.column.name] = copier.copy(block, source)
            yield block.rows, [copies.get(name, block.columns[name]) for name in self.columns]

    def _frames(
        self, names: Sequence[str], blocks: Iterable[tuple[int, list[Any]]], size: int | None = None
    ) -> Iterator[pd.DataFrame]:
        size = size or max(BATCH_CELLS // len(self.columns), _FEWEST_ROWS)
        start = stop = 0
        held: list[list[Any]] = []

        def frame() -> pd.DataFrame:
            columns = {name: join([parts[i] for parts in held]) for i, name in enumerate(names)}
            held.clear()
            return pd.DataFrame(columns, pd.RangeIndex(start, stop), copy=False)

        for rows, parts in blocks:
            held.append(parts)
            stop += rows
            if stop - start >= size:
                yield frame()
                start = stop
        if stop > start or not stop:
            yield frame()


@contextmanager
def _convertible(source: Source, block: Block, name: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        kind = block.columns[name].type
        raise CLMError(
            f"{source.path}: column {name!r} holds {kind}, not numbers or text"
        ) from None


@contextmanager
def _progress_bar(size: int) -> Iterator[Callable[[int], object]]:
    if size and sys.stderr is not None and sys.stderr.isatty():
        tqdm = require("tqdm", "tables").tqdm
        with tqdm(total=size, unit="B", unit_scale=True, leave=False, file=sys.stderr) as bar:
            yield bar.update
    else:
        yield lambda count: None


def _check_same_columns(first: Source, other: Source) -> None:
    lacks = sorted(set(first.names) - set(other.names))
    adds = sorted(set(other.names) - set(first.names))
    changes = [
        f"{verb} {_quoted(names)}" for verb, names in (("lacks", lacks), ("adds", adds)) if names
    ]
    if changes:
        raise CLMError(f"{other.path} differs from {first.path}: it {' and '.join(changes)}")


def _quoted(names: Sequence[str]) -> str:
    return listed(repr(name[:60]) for name in names)
