"""PROC PRINT."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clmfort.proc.datasets import DataSet, as_decimals
from clmfort.proc.formatting import DIGITS, MISSING, figure, table
from clmfort.proc.listing import page_heading
from clmfort.proc.steps import Procedure

_MOST_DECIMALS = 10


def print_pages(step: Procedure, data: DataSet) -> Iterator[str]:
    columns = data.copy()
    count = len(next(iter(columns.values())))
    groups = data.groups(step.by, count)
    identifiers = data.variables.expand(step.lists.get("ID", []))
    apart = {*identifiers, *data.variables.expand(key.item for key in step.by)}
    names = list(data.variables.expand(step.lists.get("VARIABLES", [])))
    names = names or [name for name in columns if name not in apart]
    stub = [(name, _cells(columns[name])) for name in identifiers]
    if step.numbered and not stub:
        stub = [("OBS", _cells(np.arange(1, count + 1)))]
    body = [(name, _cells(columns[name])) for name in names]
    for by, rows in zip(groups.keys, groups.rows(), strict=False):
        margin, cells = ([(name, text[rows].tolist()) for name, text in p] for p in (stub, body))
        yield from page_heading("PRINT", step.titles, data.name, by)
        yield ""
        if margin or cells:
            yield from table(margin, cells)


def _cells(column: NDArray[Any]) -> NDArray[np.object_]:
    """A column has the decimals that its values need, or else seven digits of the largest."""
    if column.dtype.kind != "f":
        return np.array(["" if value is None else str(value) for value in column.tolist()], object)
    column = as_decimals(column)
    finite = column[np.abs(column) < 1e15]
    decimals = next((d for d in range(_MOST_DECIMALS) if _needs_only(finite, d)), None)
    if decimals is None:
        decimals = max(DIGITS - 1 - math.floor(math.log10(np.abs(finite).max())), 0)
    return np.array([_cell(value, decimals) for value in column.tolist()], object)


def _needs_only(values: NDArray[Any], decimals: int) -> bool:
    return bool((np.abs(values.round(decimals) - values) <= 1e-15 * np.abs(values)).all())


def _cell(value: float, decimals: int) -> str:
    if math.isnan(value):
        return MISSING
    if decimals > _MOST_DECIMALS or abs(value) >= 1e15 or 0 < abs(value) < 10.0**-decimals / 2:
        return figure(value)
    return f"{value:z.{decimals}f}"
