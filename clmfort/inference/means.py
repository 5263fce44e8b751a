"""Marginal means, and their differences with p-values that allow for the number of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from math import comb, prod
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clmfort import _arrays
from clmfort._arrays import Array
from clmfort._extras import require
from clmfort._json import plain
from clmfort._limits import check_equations
from clmfort._verdicts import listed
from clmfort.equations.reading import Equations
from clmfort.errors import CLMError
from clmfort.inference.estimates import Estimate, Functions
from clmfort.inference.model import Model
from clmfort.inference.table import EstimateTable
from clmfort.inference.tukey import tukey_level, tukey_tail
from clmfort.report.columns import Column, as_table, by_key, for_json
from clmfort.report.text import Parts, Summary
from clmfort.solve.checks import ESTIMABLE

ADJUSTMENTS = ("tukey", "holm", "bonferroni", "none")

Axes = Mapping[str, tuple[str, ...]]  # the labels along each, of which the last varies fastest


class Cells(NamedTuple):
    """What the rows stand for: within each cell of `by`, one row for each cell of `compared`."""

    compared: Axes
    by: Axes
    at: Mapping[str, tuple[float, ...]]
    averaged: tuple[str, ...]

    @property
    def labels(self) -> list[str]:
        return [":".join(cell) for cell in product(*self.compared.values())]

    def functions(self, model: Model, rows: Array) -> Functions:
        """`rows` are [g, 0]. Each is named for its cell."""
        cells = (", ".join(map("{}={}".format, self.by, c)) for c in product(*self.by.values()))
        names = (f"{label} | {c}" if c else label for c in cells for label in self.labels)
        return Functions(model, Equations(rows, model.names, tuple(names)))


@dataclass(frozen=True, eq=False, repr=False)
class _OnCells(Estimate):
    _cells: Cells

    def _columns(self, alpha: float = 0.05) -> list[Column]:
        return self._functions.table.columns(alpha)

    def _title(self) -> str:
        raise NotImplementedError

    def _parts(self, alpha: float = 0.05) -> Parts:
        cells, title = self._cells, self._title()
        if cells.averaged:
            title += f", averaged over {listed(cells.averaged)}"
        if held := {name: at for name, at in cells.at.items() if name not in cells.by}:
            values = (" and ".join(f"{value:.6g}" for value in at) for at in held.values())
            title += f", at {', '.join(map('{} = {}'.format, held, values))}"
        return [title, as_table(self.names, self._columns(alpha))]

    def summary(self, alpha: float = 0.05) -> Summary:
        """The printed table, which also has `as_markdown` and `as_latex`."""
        return Summary.of(self._parts(alpha))

    def _levels(self) -> dict[str, list[str]]:
        axes = {**self._cells.by, **self._cells.compared}
        return dict(zip(axes, map(list, zip(*product(*axes.values()), strict=True)), strict=True))

    def to_frame(self, alpha: float = 0.05) -> Any:
        """A pandas frame, whose index has a level for each factor."""
        pandas, levels = require("pandas", "tables"), self._levels()
        index = pandas.MultiIndex.from_arrays(list(levels.values()), names=list(levels))
        index = index if len(levels) > 1 else index.get_level_values(0)
        return pandas.DataFrame(by_key(self._columns(alpha), functions=True), index=index)

    def to_dict(self) -> dict[str, Any]:
        """As for any `Estimate`, with each row's `levels`, and the covariates' values as `at`."""
        more = {"levels": self._levels(), "at": self._cells.at}
        return super().to_dict() | dict(plain(for_json(self._columns(), functions=True) | more))


@dataclass(frozen=True, eq=False, repr=False)
class Comparisons(_OnCells):
    """An `Estimate` of the differences of marginal means, adjusted within each cell of `by`.

    `pvalue` and `conf_int` allow for the number of differences that are estimable. Holm's method
    has no intervals of its own, and takes Bonferroni's.
    """

    _adjust: str  # one of ADJUSTMENTS
    _pairs: NDArray[np.intp]  # the places of the two means within a cell of `by`

    @cached_property
    def _families(self) -> list[tuple[NDArray[np.intp], int]]:
        """The rows that are tested together, and the number of means in them."""
        tested = (self._functions.kinds == ESTIMABLE).reshape(-1, len(self._pairs))
        return [
            (k * len(own) + np.flatnonzero(own), len(np.unique(self._pairs[own])))
            for k, own in enumerate(tested)
            if own.any() and self._adjust != "none"
        ]

    @cached_property
    def pvalue(self) -> Array:
        table = self._functions.table
        p = table.pvalues.copy()
        for rows, means in self._families:
            if self._adjust == "tukey":
                p[rows] = [tukey_tail(t, means, table.df) for t in table.tvalues[rows].tolist()]
            elif self._adjust == "holm":
                order = rows[np.argsort(p[rows])]
                p[order] = np.maximum.accumulate(p[order] * np.arange(len(rows), 0, -1))
            else:
                p[rows] *= len(rows)
        return np.minimum(p, 1)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Limits that hold for all the differences within a cell of `by` at once."""
        table = self._functions.table
        limits, alpha = table.limits(alpha), _arrays.scalar("alpha", alpha)
        sizes = [means if self._adjust == "tukey" else len(rows) for rows, means in self._families]
        wider = {size: table.limits(self._level(table, alpha, size)) for size in set(sizes)}
        for (rows, _), size in zip(self._families, sizes, strict=True):
            limits[rows] = wider[size][rows]
        return limits

    def _level(self, table: EstimateTable, alpha: float, size: int) -> float:
        return tukey_level(alpha, size, table.df) if self._adjust == "tukey" else alpha / size

    def _columns(self, alpha: float = 0.05) -> list[Column]:
        lower, upper = self.conf_int(alpha).T
        own = {"pvalues": self.pvalue, "lower": lower, "upper": upper}
        columns = self._functions.table.columns(alpha)
        return [each._replace(values=own.get(each.key, each.values)) for each in columns]

    def _title(self) -> str:
        method = "no" if self._adjust == "none" else f"{self._adjust.title()}'s"
        return f"Differences of marginal means, with {method} adjustment"

    def to_dict(self) -> dict[str, Any]:
        """As for `MarginalMeans`, with `adjust`."""
        return super().to_dict() | {"adjust": self._adjust}


@dataclass(frozen=True, eq=False, repr=False)
class MarginalMeans(_OnCells):
    """An `Estimate` of the mean at each level of a factor, from `Fit.marginal_means`."""

    def _title(self) -> str:
        return f"Marginal means of {':'.join(self._cells.compared)}"

    def pairwise(
        self, adjust: Literal["tukey", "holm", "bonferroni", "none"] = "tukey"
    ) -> Comparisons:
        """The differences 1 - 2, 1 - 3, ..., 2 - 3, ... within each cell of `by`.

        The result is an `Estimate`, whose `pvalue` and `conf_int` allow for the number of
        differences. A difference may be estimable where its two means are not.

        Examples
        --------
        >>> from clmfort import fit_formula
        >>> data = {"y": [3, 5, 4, 8, 9, 7, 12, 15], "g": list("pppqqqrr")}
        >>> pairs = fit_formula("y ~ g", data).marginal_means("g").pairwise()
        >>> pairs.names, pairs.value
        (('p - q', 'p - r', 'q - r'), array([-4. , -9.5, -5.5]))
        """
        if not isinstance(adjust, str) or adjust.lower() not in ADJUSTMENTS:
            raise CLMError(f"adjust must be one of {', '.join(ADJUSTMENTS)}, not {adjust!r}")
        cells, model = self._cells, self._functions.model
        name, labels = ":".join(cells.compared), cells.labels
        if len(labels) < 2:
            raise CLMError(f"there is only one mean of {name}, so no pair to compare")
        check_equations(comb(len(labels), 2) * prod(map(len, cells.by.values())), len(model.names))
        pairs = np.array(list(combinations(range(len(labels)), 2)))
        means = self._functions.equations.matrix.reshape(-1, len(labels), len(model.names) + 1)
        rows = (means[:, pairs[:, 0]] - means[:, pairs[:, 1]]).reshape(-1, means.shape[-1])
        differences = tuple(f"{labels[i]} - {labels[j]}" for i, j in pairs.tolist())
        cells = cells._replace(compared={name: differences})
        return Comparisons(cells.functions(model, rows), cells, adjust.lower(), pairs)
