"""Complete rows in the numbering of a layout, from which X is made a slice at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clmfort._verdicts import listed
from clmfort.data.labels import label
from clmfort.data.rounding import Rounding
from clmfort.data.rows import Batch, times_counts
from clmfort.errors import CLMError
from clmfort.formula.column_layout import Layout, Variable
from clmfort.formula.evaluation import Mask
from clmfort.formula.precision import column_rounding
from clmfort.formula.side_conditions import CellWeights, conditioned_cells
from clmfort.formula.variables import Coded, Numbers, Variables

BATCH_CELLS = 2**20


@dataclass(frozen=True, eq=False)
class Encoded:
    """One element a row that was given; those that are not `kept` hold nothing of use."""

    layout: Layout
    values: list[NDArray[Any]]
    y: NDArray[Any]
    weights: NDArray[Any] | None
    cluster: NDArray[Any] | None
    kept: Mask
    counts: NDArray[Any] | None = None
    side_weights: NDArray[Any] | None = None
    rounding: Rounding | None = None
    keys: NDArray[Any] | None = None  # of the absorbed factors

    def batch(self, rows: slice = slice(None), *, dense: bool = False) -> Batch:
        """X is sparse if it is mostly the zeros of factors, unless it must be `dense`."""
        kept = self.kept[rows]
        everything = bool(kept.all())

        def complete(values: Any) -> Any:
            return None if values is None else values[rows] if everything else values[rows][kept]

        def copied(values: Any) -> Any:
            return None if values is None else np.array(complete(values))

        y, layout = copied(self.y), self.layout
        make = layout.sparse_matrix if layout.is_sparse and not dense else layout.matrix
        return Batch(
            make([complete(each) for each in self.values], len(y)),
            y,
            weights=copied(self.weights),
            cluster=complete(self.cluster),
            counts=copied(self.counts),
            keys=complete(self.keys),
            kept=None if everything else kept,
            rounding=self.rounding,
        )

    def copy(self) -> "Encoded":
        """Rows that share no memory with the caller's table."""
        weights = None if self.weights is None else self.weights.copy()
        counts = None if self.counts is None else self.counts.copy()
        values = [each.copy() for each in self.values]
        return replace(self, values=values, y=self.y.copy(), weights=weights, counts=counts)

    def batches(self, size: float = 1, *, dense: bool = False) -> Iterator[Batch]:
        """At least one, and none too large however many columns X has. `size` is relative."""
        width, cells = self.layout.starts[-1], int(BATCH_CELLS * size)
        step = max(cells // width, 1024)
        if self.layout.is_sparse and not dense:  # each batch costs a pass over its table of sums
            step = max(cells, width * width) // self.layout.row_entries
        for first in range(0, max(len(self.y), 1), step):
            yield self.batch(slice(first, first + step), dense=dense)

    def cell_weights(self, groups: NDArray[Any] | None = None, count: int = 1) -> CellWeights:
        """What `side_conditions` needs. `groups` numbers the group of each kept row, from 0."""
        rows = int(self.kept.sum())
        weights = self.weights
        if (own := self.side_weights) is not None:  # a row of weight zero is still no observation
            own = own if weights is None else np.where(weights > 0, own, 0)
            weights = times_counts(own, self.counts)
        weights = None if weights is None else weights[self.kept]
        result = {}
        for factors in conditioned_cells(self.layout):
            size = prod(self.layout.variables[i].size for i in factors)
            codes = {i: self.values[i][self.kept] for i in factors}
            cells = self.layout.cell_numbers(codes, factors, rows)
            cells = cells if groups is None else cells + size * groups.astype(np.intp)
            totals = np.bincount(cells, weights, size * count)
            result[factors] = totals.reshape(count, size).astype(float)
        return result


def encode(layout: Layout, variables: Variables) -> Encoded:
    """Number the levels as the layout does. An observation with any other level is refused."""
    kept, values = variables.complete, []
    for variable, value in zip(layout.variables, variables.values, strict=True):
        if variable.is_factor:
            values.append(codes := _level_numbers(variable, value, variables))
            kept = kept & (codes >= 0)
        elif isinstance(value, Numbers):
            values.append(value.values)
        elif variables.complete.any():
            row = int(variables.complete.argmax())
            raise CLMError(
                f"{variables.where(row)}: {variable.name} must be a number, but is"
                f" {value.values[value.codes[row]]!r:.80}"
            )
        else:
            values.append(np.zeros(len(kept)))
    return Encoded(
        layout,
        values,
        variables.y,
        variables.weights,
        variables.cluster,
        kept,
        variables.counts,
        variables.side_weights,
        column_rounding(layout, variables.precisions),
        variables.keys,
    )


def _level_numbers(variable: Variable, value: Coded | Numbers, variables: Variables) -> Any:
    if isinstance(value, Numbers):
        distinct, inverse = np.unique(value.values, return_inverse=True)
        value = Coded(inverse, distinct.tolist(), None)
    places = {name: i for i, name in enumerate(variable.labels or ())}
    names = [label(each) for each in value.values]
    codes = np.array([*(places.get(name, -1) for name in names), -1], np.intp)[value.codes]
    if (unseen := (codes < 0) & variables.counted).any():
        row = int(unseen.argmax())
        level = names[value.codes[row]][:80]
        raise CLMError(
            f"{variables.where(row)}: {variable.name} has the level {level!r},"
            f" which the model has not: its levels are {listed(map(repr, places))}"
        )
    return codes
