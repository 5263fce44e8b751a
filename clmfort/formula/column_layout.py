"""Which column of X stands for what. It is plain data, and needs neither formula nor rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, product
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clmfort._arrays import Array
from clmfort.data.inputs import checked_names
from clmfort.data.sparse import repays_sparse


@dataclass(frozen=True, eq=False)
class Variable:
    """A factor, whose `labels` are its levels; a basis, where they are columns; or a number.

    Where a factor is coded in reduced form, it loses the level `base`, unless it has `contrasts`:
    a column for each of `contrast_labels`.
    """

    name: str
    labels: tuple[str, ...] | None = None
    is_factor: bool = False
    base: int = 0
    contrasts: Array | None = None
    contrast_labels: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return 1 if self.labels is None else len(self.labels)

    def width(self, reduced: bool) -> int:
        if reduced:
            return self.size - 1 if self.contrasts is None else len(self.contrast_labels)
        return self.size

    def is_indicator(self, reduced: bool) -> bool:
        """Whether a row has a 1 in at most one of its columns, and zeros in the others."""
        return self.is_factor and not (reduced and self.contrasts is not None)

    def names(self, reduced: bool) -> list[str]:
        if self.labels is None:
            return [self.name]
        labels: Sequence[str] = self.labels
        if reduced:
            others = [f"T.{label}" for i, label in enumerate(labels) if i != self.base]
            labels = others if self.contrasts is None else self.contrast_labels
        return [f"{self.name}[{label}]" for label in labels]

    def coding(self, reduced: bool) -> Array:
        """A row for each level, and a column for each of `names`."""
        if reduced and self.contrasts is not None:
            return self.contrasts
        return np.delete(np.eye(self.size), [self.base] if reduced else [], axis=1)


class Block(NamedTuple):
    """The products of the columns of some variables, of which the first varies fastest."""

    term: int
    variables: tuple[int, ...]
    reduced: tuple[int, ...] = ()


class _Entry(NamedTuple):
    """One entry of every row. Those of a row come in the order of their columns."""

    columns: Any  # one for all the rows, if `inside` is None
    values: Array
    inside: NDArray[np.bool_] | None  # the rows that have it


@dataclass(frozen=True, eq=False)
class Layout:
    """Each term is some of the variables, and its columns are those of one block or more."""

    variables: tuple[Variable, ...]
    terms: tuple[tuple[int, ...], ...]
    blocks: tuple[Block, ...]

    def widths(self, block: Block) -> list[int]:
        return [self.variables[i].width(i in block.reduced) for i in block.variables]

    @cached_property
    def starts(self) -> list[int]:
        """The first column of each block, and then the number of columns."""
        return [0, *accumulate(prod(self.widths(block)) for block in self.blocks)]

    @cached_property
    def names(self) -> tuple[str, ...]:
        names = []
        for block in self.blocks:
            parts = [self.variables[i].names(i in block.reduced) for i in block.variables]
            if all(parts):
                names += [":".join(p[::-1]) if p else "Intercept" for p in product(*parts[::-1])]
        return checked_names(names, len(names))

    @cached_property
    def term_names(self) -> list[str]:
        joined = (":".join(self.variables[i].name for i in term) for term in self.terms)
        return [name or "Intercept" for name in joined]

    def columns(self, term: int) -> list[int]:
        places = (k for k, block in enumerate(self.blocks) if block.term == term)
        return [j for k in places for j in range(self.starts[k], self.starts[k + 1])]

    def factors(self, term: int) -> frozenset[int]:
        return frozenset(i for i in self.terms[term] if self.variables[i].is_factor)

    def family(self, term: int) -> list[int]:
        """The terms that have the same numeric variables as this one, and so overlap with it."""
        return [k for k, numeric in enumerate(self._numeric) if numeric == self._numeric[term]]

    @cached_property
    def _numeric(self) -> list[frozenset[int]]:
        return [frozenset(term) - self.factors(k) for k, term in enumerate(self.terms)]

    def keeps_levels(self, term: int) -> bool:
        """Whether the term has a column for every level or cell."""
        return [block for block in self.blocks if block.term == term] == [
            (term, self.terms[term], ())
        ]

    def cells(self, variables: Sequence[int], among: Sequence[int]) -> NDArray[np.intp]:
        """For each cell of `variables`, the number of the cell of `among` that it lies in."""
        count = prod(self.variables[i].size for i in variables)
        places, rest = {}, np.arange(count)
        for i in variables:
            rest, places[i] = np.divmod(rest, self.variables[i].size)
        return self.cell_numbers(places, among, count)

    def cell_numbers(self, codes: Any, among: Sequence[int], count: int) -> NDArray[np.intp]:
        numbers = np.zeros(count, np.intp)
        for i in reversed(among):
            numbers = numbers * self.variables[i].size + codes[i]
        return numbers

    @cached_property
    def row_entries(self) -> int:
        """The most entries of a row of X that can be other than zero."""
        return sum(
            prod(
                min(width, 1) if self.variables[i].is_indicator(i in block.reduced) else width
                for i, width in zip(block.variables, self.widths(block), strict=True)
            )
            for block in self.blocks
        )

    @property
    def is_sparse(self) -> bool:
        return repays_sparse(self.row_entries, self.starts[-1])

    def matrix(self, values: Sequence[NDArray[Any]], count: int) -> Array:
        """X, from the level numbers of each factor and the values of each other variable."""
        has_factors = any(variable.is_factor for variable in self.variables)
        X = (np.zeros if has_factors else np.empty)((count, self.starts[-1]), order="F")
        for columns, entries, inside in self._entries(values, count):
            if inside is None:
                X[:, columns] = entries
            else:
                rows = np.flatnonzero(inside)
                X[rows, columns[rows]] = entries[rows]
        return X

    def sparse_matrix(self, values: Sequence[NDArray[Any]], count: int) -> Any:
        """The same X as compressed rows."""
        from scipy.sparse import csr_array

        shape = count, self.row_entries
        columns, entries, used = np.empty(shape, np.int32), np.empty(shape), np.ones(shape, bool)
        for k, (column, entry, inside) in enumerate(self._entries(values, count)):
            columns[:, k], entries[:, k] = column, entry
            if inside is not None:
                used[:, k] = inside
        kind = np.int32 if used.size < 2**31 else np.int64
        starts = np.cumsum(np.r_[0, used.sum(1)], dtype=kind)
        return csr_array((entries[used], columns[used], starts), (count, self.starts[-1]))

    def _entries(self, values: Sequence[NDArray[Any]], count: int) -> Iterator[_Entry]:
        for block, start, end in zip(self.blocks, self.starts, self.starts[1:], strict=False):
            if end > start:
                yield from self._entries_of(block, start, values, count)

    def _entries_of(
        self, block: Block, start: int, values: Sequence[NDArray[Any]], count: int
    ) -> Iterator[_Entry]:
        # Indicators only choose the column that a row's product goes to.
        place: Any = start
        inside, stride = None, 1
        dense: list[list[tuple[int, Array]]] = []
        for i, width in zip(block.variables, self.widths(block), strict=True):
            variable, given, reduced = self.variables[i], values[i], i in block.reduced
            if variable.is_indicator(reduced):
                inside = np.ones(count, bool) if inside is None else inside
                if reduced:
                    inside &= given != variable.base
                    given = given - (given > variable.base)
                place = place + given * stride
            else:
                contrasts = variable.contrasts
                given = given.reshape(count, width) if contrasts is None else contrasts[given]
                dense.append([(j * stride, given[:, j]) for j in range(width)])
            stride *= width
        for backwards in product(*dense[::-1]):
            choice = backwards[::-1]
            entries = choice[0][1] if choice else np.broadcast_to(1.0, count)
            with np.errstate(over="ignore", invalid="ignore"):
                for _, factor in choice[1:]:
                    entries = entries * factor
            yield _Entry(place + sum(offset for offset, _ in choice), entries, inside)
