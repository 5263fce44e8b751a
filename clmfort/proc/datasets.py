"""Data sets, and their BY groups."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from clmfort.data.rounding import as_typed, type_of
from clmfort.proc.precision import Inherited
from clmfort.proc.sources import ColumnSource
from clmfort.proc.steps import Columns, Key
from clmfort.proc.variables import Names

Indices: TypeAlias = NDArray[np.intp]
By: TypeAlias = dict[str, float | int | str | None]


class ByGroups(NamedTuple):
    """The BY values of each group in sorted order, the group of each row, and each one's rows."""

    keys: list[By]
    codes: Indices
    order: Indices

    def rows(self) -> list[Indices]:
        sizes = np.bincount(self.codes, minlength=len(self.keys))
        return np.split(self.order, np.cumsum(sizes)[:-1])


@dataclass(frozen=True, eq=False)
class DataSet:
    """The rows of a source, or those in `order`, and the variables that steps added or replaced."""

    name: str
    source: ColumnSource
    order: Indices | None = None
    added: Columns = field(default_factory=dict)
    inherited: dict[str, Inherited] = field(default_factory=dict)  # the rounding of added ones

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys((*self.source.names, *self.added)))

    @cached_property
    def variables(self) -> Names:
        return Names(self.names, f"data set {self.name}")

    def read(self, names: Sequence[str]) -> Columns:
        found = self._joined(self.source.read([name for name in names if name not in self.added]))
        return {name: found[name] for name in names}

    def copy(self) -> Columns:
        return self._joined(self.source.copy())

    def _joined(self, columns: Columns) -> Columns:
        if self.order is not None:
            columns = {name: column[self.order] for name, column in columns.items()}
        return columns | self.added

    def sorted_by(self, keys: Sequence[Key]) -> "DataSet":
        return self.select(self.groups(keys, 0).order)

    def select(self, order: Indices) -> "DataSet":
        added = {name: column[order] for name, column in self.added.items()}
        return replace(self, order=order if self.order is None else self.order[order], added=added)

    def groups(self, keys: Sequence[Key], count: int) -> ByGroups:
        """Without keys, all `count` rows are one group. A missing value sorts first."""
        if not keys:
            return ByGroups([{}], np.zeros(count, np.intp), np.arange(count))
        tokens = self.variables.expand(key.item for key in keys)
        descending = {key.item.first.start for key in keys if key.descending}
        columns = self.read(list(tokens))
        self.source.warn_of_merged([name for name in tokens if name not in self.added])
        ranks = np.array(
            [
                _ranks(columns[name]) * (-1 if t.start in descending else 1)
                for name, t in tokens.items()
            ]
        )
        order = np.lexsort(ranks[::-1])
        begins = np.ones(len(order), bool)
        begins[1:] = np.diff(ranks[:, order]).any(0)
        codes = np.empty(len(order), np.intp)
        codes[order] = np.cumsum(begins) - 1
        values = zip(*(_plain(column[order[begins]]) for column in columns.values()), strict=True)
        return ByGroups([dict(zip(columns, each, strict=True)) for each in values], codes, order)


def _ranks(column: NDArray[Any]) -> Indices:
    if column.dtype == object:
        places = {text: k for k, text in enumerate(sorted(set(column) - {None}))} | {None: -1}
        return np.array([places[text] for text in column], np.intp)
    return np.where(np.isnan(column), -1, np.unique(column, return_inverse=True)[1])


def _plain(column: NDArray[Any]) -> list[Any]:
    return [None if value != value else value for value in as_decimals(column).tolist()]


def as_decimals(column: NDArray[Any]) -> NDArray[Any]:
    """A column of a type such as float32 as the decimals that were typed; any other as it is."""
    return as_typed(column.astype(float), kind) if (kind := type_of(column)) else column
