"""From a formula and a source to a `Problem`, or to `Groups`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clmfort import _arrays
from clmfort._arrays import Array
from clmfort._verdicts import warn
from clmfort.data.alignment import square_by_label
from clmfort.data.labels import label_keys
from clmfort.data.rows import times_counts
from clmfort.equations.reading import read_constraints
from clmfort.errors import CLMError
from clmfort.fitting.groups import Groups
from clmfort.fitting.options import Options
from clmfort.fitting.path import pose, sample_in_memory
from clmfort.formula.column_layout import Layout
from clmfort.formula.covariates import CovariateTotals, covariate_totals
from clmfort.formula.expressions import in_backticks
from clmfort.formula.functions import Reach
from clmfort.formula.series import decimals, doubles
from clmfort.formula.side_conditions import (
    CellWeights,
    condition_rows,
    side_equations,
    warn_of_empty_cells,
)
from clmfort.solve.problem import Problem, Sample
from clmfort.tables.absorbing import absorb
from clmfort.tables.design import FormulaDesign
from clmfort.tables.rows import HeldRows, read_table
from clmfort.tables.sources import Source

MATRIX_CELLS = 2**25  # a larger X of mostly indicators is made a slice at a time


def pose_table(
    formula: str,
    source: Source,
    options: Options,
    check: Callable[[FormulaDesign], None] | None = None,
) -> Problem:
    """`check` may refuse the design, so that a slip is found before the rows are summed."""
    rows, held = read_table(formula, source, options)
    design, kind = rows.design, options.side_conditions
    if check:
        check(design)
    constraints = read_constraints(options.constraints, design.layout.names, design)
    options = replace(options, constraints=constraints)
    if design.recipe.formula.absorbed:
        sample, design, weights = absorb(rows.detached(), kind is not None)
    elif held and (options.sigma is not None or not _is_large_and_sparse(held)):
        sample, weights = _sample_of_held(design, held, options)
    else:
        sums, weights = rows.sums(kind is not None)
        sample = Sample.of(sums, rows.detached())
    conditions = side_equations(design.layout, kind, weights) if kind else None
    return pose(sample, options, design, conditions)


def _is_large_and_sparse(held: HeldRows) -> bool:
    rows, width = held.encoded, held.encoded.layout.starts[-1]
    return len(rows.y) * width > MATRIX_CELLS and width > 4 * len(rows.values)


def _sample_of_held(
    design: FormulaDesign, held: HeldRows, options: Options
) -> tuple[Sample, CellWeights]:
    """Sum X as one matrix. With sigma, the cells get the weights that it implies."""
    weighed, sigma = held.encoded, options.sigma
    if sigma is not None:
        if isinstance(sigma, str):
            sigma = doubles(held.frame[sigma])
        else:
            sigma = _arrays.numbers("sigma", square_by_label(sigma))
        options = replace(options, sigma=sigma)
    if sigma is not None and options.side_conditions == "weighted" and options.side_weights is None:
        if sigma.ndim != 1 or not sigma[weighed.kept].all():
            raise CLMError(
                "weighted side conditions need a finite weight for each row, which this sigma does"
                " not give: use side_conditions='sum', or write them as constraints"
            )
        weights = times_counts(1 / np.where(weighed.kept, sigma.astype(float), 1), weighed.counts)
        weighed = replace(weighed, weights=weights)
    names, response = design.layout.names, design.recipe.formula.response.text
    sample = sample_in_memory(names, held.encoded.batch(), options, response)
    return sample, weighed.cell_weights() if options.side_conditions else {}


def pose_groups(formula: str, source: Source, by: Any, options: Options) -> Groups:
    """Hold all the rows, lay out one X for them, and sort them by the columns `by`."""
    columns = tuple(by) if isinstance(by, list | tuple) else (by,)
    if not columns or not all(isinstance(name, str) for name in columns):
        raise CLMError("by must be the name of a column, or a list of names")
    by = tuple(dict.fromkeys(map(str, columns)))
    rows, held = read_table(formula, source, options, by)
    assert held is not None
    design, encoded = rows.design, held.encoded
    _warn_of_transforms_across_groups(design, by)
    codes, keys = _number_groups(held.frame, by)
    if not options.drops_missing and (codes < 0).any():
        raise CLMError(f"row {np.argmin(codes) + 1} has no value to group by")
    conditions = None
    if kind := options.side_conditions:
        # The rows of no group make one more, which is never asked for.
        places = np.where(codes < 0, len(keys), codes)[encoded.kept]
        weights = encoded.cell_weights(places, len(keys) + 1)
        warn_of_empty_cells(design.layout, kind, {key: w[:-1] for key, w in weights.items()})
        conditions = partial(_conditions_between, design.layout, kind, weights)
    totals = covariate_totals(design.recipe, held.frame, held.variables, codes, len(keys))
    return Groups.sort(
        design.layout.names,
        encoded.batch(dense=True),
        codes,
        keys,
        options,
        by=by,
        conditions=conditions,
        response=design.recipe.formula.response.text,
        design=design,
        own_design=partial(_design_of_group, design, totals),
    )


def _design_of_group(design: FormulaDesign, totals: CovariateTotals, g: int) -> FormulaDesign:
    return replace(design, totals=totals.of_group(g))


def _warn_of_transforms_across_groups(design: FormulaDesign, by: tuple[str, ...]) -> None:
    """A lag across groups suits spells of one series, but not the units of a panel."""
    calls = design.recipe.formula.calls(Reach.NEIGHBOURS, Reach.COLUMN)
    names = ", ".join(map(in_backticks, by))
    for text in dict.fromkeys(text for text, node in calls if "by" not in node.keywords):
        warn(
            f"{text} runs over all the rows in their order, across the groups: give a lag"
            f" by=[{names}] to keep it within each, or by=None if the rows are one series",
            UserWarning,
        )


def _spelt_alike(name: str, values: Any) -> Any:
    """Give one spelling to values that are the same label, as 1 and "1" are."""
    if values.dtype not in (object, "category"):
        return values
    keys = label_keys(name, values, len(values))
    _, first, places = np.unique(keys, return_index=True, return_inverse=True)
    return values.iloc[first[places]].set_axis(values.index)


def _number_groups(frame: Any, by: tuple[str, ...]) -> tuple[NDArray[np.intp], list[Any]]:
    """Each row's place among the sorted keys, or -1 if it lacks a value, and the keys."""
    try:
        keys = {name: decimals(frame[name].reset_index(drop=True)) for name in by}
        keys = {name: _spelt_alike(name, values) for name, values in keys.items()}
        groups = pd.DataFrame(keys).groupby(list(by), observed=True)
        return groups.ngroup().fillna(-1).to_numpy(np.intp), groups.size().index.tolist()
    except (TypeError, ValueError, NotImplementedError) as error:
        raise CLMError(f"the values of {', '.join(by)} cannot make groups: {error}") from None


def _conditions_between(
    layout: Layout, kind: str, weights: CellWeights, first: int, end: int
) -> Array:
    own = {cells: table[first:end] for cells, table in weights.items()}
    return condition_rows(layout, kind, own, end - first)
