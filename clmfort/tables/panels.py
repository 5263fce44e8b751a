"""Noticing a lag that runs from one unit of a panel into the next, or over rows out of order."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from clmfort._verdicts import listed, warn
from clmfort.errors import CLMError
from clmfort.formula.expressions import in_backticks
from clmfort.formula.functions import Reach
from clmfort.formula.parsing import Formula
from clmfort.formula.variables import Chunk
from clmfort.tables.sources import Source

_TIME = re.compile(
    r"(?i)(?!(.*[_ .])?per[_ .])"  # a wage_per_hour is no time
    r"(.*[_ .])?(t|time|timestamp|date|period|per|wave|visit|f?year|yr|half|semester|trimester"
    r"|quarter|qtr|qrt|q|season|seas|month|mon|mo|mn?th|week|wk|weekday|day|dow|hour|hr|minute)"
).fullmatch
# Times that never come round again, as months do.
_RUNNING_TIME = re.compile(r"(?i)t|time|date|period|wave|f?year|yr").fullmatch
_UNIT = re.compile(
    r"(?i)(.*[_ .])?(id|code|unit|entity|firm|company|bank|plant|store|ticker|country|state|region"
    r"|county|city|school|household|person|individual|subject|patient|gvkey|permno|cusip|isin|iso3)"
    r"(id)?"
).fullmatch


def warn_of_lags_across_units(
    formula: Formula, source: Source, chunk: Chunk, cluster: Any = None
) -> None:
    """`chunk` has all the rows. A lag that says `by`, even `by=None`, is taken at its word."""
    _warn_of_rows_out_of_step(formula, source, chunk)
    plain = [text for text, node in formula.calls(Reach.NEIGHBOURS) if "by" not in node.keywords]
    if not plain:
        return
    unit = _unit_of_panel(_candidates(source, chunk))
    if not unit and cluster is not None:
        unit = cluster if isinstance(cluster, str) else "cluster"
    unit = unit or next((name for name in formula.absorbed_columns if not _TIME(name)), "")
    if not unit or _TIME(unit):  # one series may be clustered by year
        return
    name = in_backticks(unit)
    column = "" if unit in source.columns else f"make {name} a column and "
    warn(
        f"{plain[0]} runs from one {name} into the next: {column}give it by={name} to keep it"
        " within each, or by=None if the rows are one series",
        UserWarning,
    )


def _warn_of_rows_out_of_step(formula: Formula, source: Source, chunk: Chunk) -> None:
    """A lag counts rows, so a column of times may show that it is not the period before."""
    lags = {
        tuple(by.columns): text
        for text, node in formula.calls(Reach.NEIGHBOURS)
        if (by := node.keywords.get("by")) and {key.kind for key in by.arguments} == {"column"}
    }
    columns = _candidates(source, chunk) if lags else {}
    for units, text in lags.items():
        if fault := _fault_of_times(columns, units):
            warn(f"{text} counts rows, but within {listed(units)} {fault}", UserWarning)


def _fault_of_times(columns: Mapping[str, pd.Series], units: tuple[str, ...]) -> str:
    """How the rows of a unit are out of order or skip periods; "" if some time shows no fault."""
    times = [
        name
        for name, values in columns.items()
        if name not in units and values.dtype.kind in ("iufM" if _TIME(name) else "M")
    ]
    if not times or len({len(each) for each in columns.values()}) > 1:
        return ""
    codes = {name: pd.factorize(columns[name], sort=name in times)[0] for name in (*units, *times)}
    table = pd.DataFrame(codes)
    table = table[(table[list(units)] >= 0).all(axis=1)]
    if table.duplicated().any():
        return ""
    faults = []
    for name in times:
        is_running = _RUNNING_TIME(name) or columns[name].dtype.kind == "M"
        steps = table[table[name] >= 0].groupby(list(units))[name].diff().dropna()
        if not is_running or not steps.any():
            continue
        skips = int((steps > 1).sum())
        if 2 * table[name].nunique() > len(table):  # the units share no periods
            if (steps > 0).all():
                return ""
        elif (steps < 0).any():
            faults.append(f"they are not in order of {name}: sort them")
        elif 0 < 2 * skips < len(steps) and steps.all():
            return (
                f"{skips:,} of them follow a gap in {name}: add a row of missing values for each"
                " period that is left out"
            )
        else:
            return ""
    return faults[0] if faults else ""


def _candidates(source: Source, chunk: Chunk) -> dict[str, pd.Series]:
    """The formula's columns, the levels of an index, and columns named like a time or a unit."""
    frame = chunk.frame
    found = dict(frame.items())
    if (
        frame.index.nlevels > 1
        or not pd.api.types.is_numeric_dtype(frame.index)
        or frame.index.name
    ):
        for i, name in enumerate(frame.index.names):
            found[str(name or f"level_{i}")] = frame.index.get_level_values(i).to_series()
    others = [name for name in source.columns if name not in found and (_TIME(name) or _UNIT(name))]
    if others:
        with suppress(CLMError):  # the fit does not depend on them
            found |= dict(source.whole(others).frame.items())
    return found


def _unit_of_panel(columns: Mapping[str, pd.Series]) -> str:
    """A column that, with the times, tells the rows apart, and whose values share those times."""
    codes = {}
    for name, values in columns.items():
        with suppress(TypeError, ValueError, NotImplementedError):
            codes[name] = pd.factorize(values)[0]
    times = [name for name in codes if _TIME(name) or columns[name].dtype.kind == "M"]
    if not times or len({len(each) for each in codes.values()}) > 1:
        return ""
    table = pd.DataFrame(codes)
    periods = len(table.drop_duplicates(times))
    for name in sorted(codes, key=lambda name: not _UNIT(name)):
        units = table[name].nunique()
        filled = 2 * len(table) > units * periods or bool(_UNIT(name))
        crossed = name not in times and 1 < periods < len(table) and 2 * units <= len(table)
        if crossed and filled and not table.duplicated([name, *times]).any():
            return name
    return ""
