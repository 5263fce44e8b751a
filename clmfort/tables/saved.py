"""What the command line saves: a formula's cross-products, and a fit's results for each row."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from clmfort._arrays import Array
from clmfort.data import storage
from clmfort.data.rows import Batch, Rows
from clmfort.data.sums import Sums
from clmfort.errors import CLMError
from clmfort.fitting.group_results import GroupFits
from clmfort.fitting.options import Options
from clmfort.fitting.results import Fit, model_of
from clmfort.fitting.system_results import SystemFit, system_of
from clmfort.formula.origin import describe, read_design
from clmfort.inference.influence import Gauge
from clmfort.tables.rows import TableRows, read_table
from clmfort.tables.sources import Files, Source


def accumulate(formula: str, source: Source, options: Options) -> Sums:
    """The sums of a formula, which record its terms and levels."""
    rows = read_table(formula, source, options)[0]
    if rows.design.recipe.formula.absorbed:
        raise CLMError(
            "cross-products within absorbed effects do not add, so they cannot be saved: write the"
            " factors as C(g) instead"
        )
    sums, design = rows.sums()[0], rows.design
    row_by_row = design.recipe.formula.is_row_by_row
    return replace(sums, origin=describe(design, sums, options.weights, row_by_row))


def merge_saved(paths: Sequence[Path]) -> Sums:
    """The sum of the cross-products in one file or more. An error names the file."""
    total = None
    for path in paths:
        sums = storage.read(path)
        try:
            if sums.origin:
                read_design(sums)
            total = sums if total is None else total + sums
        except CLMError as error:
            raise CLMError(f"{path}: {error}{_merge_hint(total, sums)}") from None
    assert total is not None
    return total


def _merge_hint(first: Sums | None, second: Sums) -> str:
    one, other = first.origin if first else {}, second.origin
    if not one or one.get("formula") != other.get("formula"):
        return ""
    if "transforms" in one:
        return ". Their formula takes figures from its own rows: accumulate the files together"
    if one.get("variables") != other.get("variables"):
        return ". Accumulate the files together, or fix the levels with C(g, levels=['a', 'b'])"
    return ""


def rows_with_results(
    result: Fit | GroupFits, files: Files, influence: bool = False
) -> Iterator[tuple[pd.DataFrame, *tuple[Array, ...]]]:
    """Every column of the files, a batch at a time, with its fitted values and residuals.

    With `influence`, its measures follow. `files` is the `Files` that was the `data` of the fit.
    Dropped rows get NaN. If a file has changed, an error comes before the end, so that
    `write_table` writes nothing.
    """
    frames = files.guarded(lambda: files.table.batches_to_save(files.progress))
    rows = _rows_of(result)
    if isinstance(result, Fit) and isinstance(rows, TableRows) and isinstance(rows.chunks, Source):
        design, works = rows.design, _row_functions(result, influence)
        chunks = files.chunks(design.recipe.columns, quiet=True)
        for frame, chunk in zip(frames, chunks, strict=True):
            if len(frame) != len(chunk.frame):
                files.check_unchanged()
            batches = design.batches(design.encoded(chunk))
            yield frame, *np.hstack([np.vstack([work(b) for work in works]) for b in batches])
    else:  # the fit holds its rows
        measures = vars(result.influence()).values() if influence else ()
        columns = list(np.column_stack([result.fittedvalues, result.resid, *measures]).T)
        for frame in frames:
            span = slice(frame.index.start, frame.index.stop)
            if span.stop > len(result.resid):
                files.check_unchanged()
            yield frame, *(column[span] for column in columns)


def _rows_of(result: Fit | GroupFits) -> Rows | None:
    if isinstance(result, SystemFit):
        return system_of(result).rows
    return model_of(result).problem.sample.observed if isinstance(result, Fit) else None


def _row_functions(fit: Fit, influence: bool) -> list[Callable[[Batch], Array]]:
    """Each gives some of the new columns for a batch, as rows."""
    model = model_of(fit)
    results = system_of(fit).results_of if isinstance(fit, SystemFit) else model.agreed.row_results
    return [results, Gauge.of(model)] if influence else [results]
