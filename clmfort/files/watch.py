"""Watching the rows of a file go by, and keeping the few that may be summaries of the others.

Only the first 24 numeric columns in use are compared. A mean in the middle of a long sorted file
may not be among the rows kept.
"""

from collections.abc import Callable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from clmfort._arrays import Array
from clmfort.files.options import option
from clmfort.files.source import Source
from clmfort.files.summaries import EDGE, Digest, Summary, find_summary

FIRST_ROWS = 1 << 11  # kept whole, so that subtotals are seen
_MOST_COLUMNS = 24


class Watch:
    """Warns of a total or a mean among the rows of each file, when that file has ended."""

    def __init__(self, locate: Callable[[int], str], warn: Callable[[str], None]) -> None:
        self._locate, self._warn = locate, warn
        self._file: _File | None = None
        self._start = 0  # the row of the table at which this file starts

    def add(self, source: Source, rows: int, columns: Mapping[str, Any]) -> None:
        """Take the numeric columns of the next block."""
        if self._file and self._file.source is not source:
            self.finish()
        if rows and columns:
            names = list(islice(columns, _MOST_COLUMNS))
            self._file = self._file or _File(source, names)
            self._file.add([np.asarray(columns[name]) for name in names])

    def finish(self) -> None:
        """Judge the file that has just ended."""
        file, self._file = self._file, None
        if file is None:
            return
        if summary := find_summary(file.digest()):
            self._warn(self._message(file, summary))
        self._start += file.rows

    def _message(self, file: "_File", summary: Summary) -> str:
        top, remedy = file.source.top, "remove it from the file"
        if top and summary.below:
            remedy = f"give {option('footer', summary.below + (file.source.options.footer or 0))}"
        elif top and summary.above:
            remedy = f"give {option('skip', top.skips[summary.above - 1])}"
        return (
            f"{self._locate(self._start + summary.row)} holds the {summary.kind} of other rows, but"
            f" is read as one more observation. If it is a summary, {remedy}; if not,"
            f" {option('footer', 0)} ends this warning"
        )


class _File:
    """The sums of the columns; the first and last rows; and the extreme and the central ones."""

    def __init__(self, source: Source, names: list[str]) -> None:
        self.source, self.rows = source, 0
        self._sums, self._counts = np.zeros(len(names)), np.zeros(len(names))
        self._ranges = np.tile([np.inf, -np.inf], (len(names), 1))
        self._single = np.zeros(len(names), bool)
        self._kept: list[tuple[Any, Array]] = []
        self._tail: list[tuple[Any, Array]] = []

    @np.errstate(all="ignore")
    def add(self, columns: list[Any]) -> None:
        rows = len(columns[0])
        chosen = list(range(min(rows, FIRST_ROWS - self.rows)))
        for j, values in enumerate(columns):
            self._single[j] |= values.dtype == np.float32
            total, count = values.sum(dtype=np.float64), rows
            if np.isnan(total):
                absent = np.isnan(values)
                total, count = values[~absent].sum(dtype=np.float64), rows - absent.sum()
                if not count:
                    continue
                values = np.where(absent, total / count, values)
            self._sums[j] += total
            self._counts[j] += count
            low, high = self._ranges[j]
            for place in values.argmin(), values.argmax():
                if not low <= values[place] <= high:
                    chosen.append(place)
                    self._ranges[j] = (
                        min(self._ranges[j, 0], values[place]),
                        max(self._ranges[j, 1], values[place]),
                    )
        chosen += self._central(columns)
        self._kept.append(self._taken(columns, chosen))
        self._tail = [*self._tail[-EDGE:], self._taken(columns, range(max(rows - EDGE, 0), rows))]
        self.rows += rows

    def _central(self, columns: list[Any]) -> list[int]:
        """The row nearest to the means so far, if one is within their errors."""
        means, widths = self._sums / self._counts, self._ranges[:, 1] - self._ranges[:, 0]
        varied = np.flatnonzero((widths > 0) & np.isfinite(widths))
        if not len(varied):
            return []
        first = varied[0]
        reach = widths[first] / np.sqrt(self._counts[first])
        low, high = float(means[first] - reach), float(means[first] + reach)
        near = np.flatnonzero((columns[first] >= low) & (columns[first] <= high))
        gaps = np.array([(columns[j][near] - means[j]) / widths[j] for j in varied])
        return [near[np.nan_to_num(gaps**2, nan=1).sum(0).argmin()]] if len(near) else []

    def digest(self) -> Digest:
        places, values = (np.concatenate(x) for x in zip(*self._kept, *self._tail, strict=True))
        places, first = np.unique(places, return_index=True)
        return Digest(int(self.rows), self._sums, self._counts, places, values[first], self._single)

    def _taken(self, columns: list[Any], chosen: Any) -> tuple[Any, Array]:
        places = np.array(chosen, np.int64)
        return self.rows + places, np.column_stack([c[places].astype(float) for c in columns])
