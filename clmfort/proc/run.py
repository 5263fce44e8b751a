"""Running a job, step by step."""

import os
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from clmfort._text import Source, decode, read_text
from clmfort._verdicts import listed, warn
from clmfort.errors import AccuracyWarning, CLMError
from clmfort.files import ReadOptions
from clmfort.proc import listing, printing
from clmfort.proc.analysis import analyse
from clmfort.proc.datasets import DataSet
from clmfort.proc.execution import run_program
from clmfort.proc.parse import parse_job
from clmfort.proc.results import JobResult, ModelResult
from clmfort.proc.sources import Frame, open_columns
from clmfort.proc.steps import DataStep, Procedure

_MOST_WARNINGS = 10


def run_job(job: Source, data: Any = None, *, read_options: ReadOptions | None = None) -> JobResult:
    """Run a job in the language of Gerig and Gallant (1973).

    Parameters
    ----------
    job : str, path or open file
        A string is the job itself if it has a semicolon, and otherwise its path.
    data : path, frame or dict of columns, optional
        For a job that has no data cards of its own, or for its SET statement.
    read_options : ReadOptions, optional
        How to read `data`, if it is a file.

    Examples
    --------
    >>> job = "PROC CLM; PARMCARDS; MODEL Y = X # CONSTRAINTS INTERCEPT + X = 3 #"
    >>> result = run_job(job, {"x": [0, 1, 2], "y": [1.0, 2.5, 6.0]})
    >>> fit = result.models[0].fit
    >>> fit.names, fit.params
    (('INTERCEPT', 'x'), array([0.5, 2.5]))
    """
    if isinstance(job, str) and ";" in job:
        return run_steps(parse_job(decode(job, "the job")), data, read_options)
    if isinstance(job, str) and (os.path.isdir(job) or not os.path.exists(job)):
        raise CLMError(f"{job[:80]!r} is neither a file nor a job, whose statements end with ';'")
    return run_steps(parse_job(read_text(job)), data, read_options)


def run_steps(
    steps: list[DataStep | Procedure],
    data: Any,
    options: ReadOptions | None,
    wanted: Collection[str] = (),
) -> JobResult:
    """The result holds the data sets that OUTPUT makes, and any others that are `wanted`."""
    library = _Library(data, options)
    lines: list[str] = []
    models: list[ModelResult] = []
    saved: dict[str, DataSet] = {}
    for step in steps:
        if isinstance(step, DataStep):
            made = library.add(_run_data_step(step, library))
            if made.name in saved and step.columns is None:
                saved[made.name] = made
            continue
        dataset = library.find(step)
        if step.keyword.word == "CLM":
            with np.errstate(over="ignore", invalid="ignore"):  # what overflows is listed as INF
                results, outputs = analyse(step, dataset)
                lines += listing.clm_pages(step.titles, dataset.name, results)
            models += results
            for output in outputs:
                saved[output.name] = library.add(output)
        elif step.keyword.word == "PRINT":
            lines += printing.print_pages(step, dataset)
        else:
            name = step.out.word if step.out else dataset.name
            ordered = library.add(replace(dataset.sorted_by(step.by), name=name))
            if name in saved:
                saved[name] = ordered
    library.check_data_were_used()
    saved |= {name: library.named(name) for name in wanted if name not in saved}
    _warn(models)
    text = "".join(f"{line.rstrip()}\n" for line in lines).lstrip("\n")
    return JobResult(text, tuple(models), {name: each.copy() for name, each in saved.items()})


class _Library:
    """The data sets so far. The caller's data go to the first step that has no other."""

    def __init__(self, data: Any, options: ReadOptions | None) -> None:
        self._given = None if data is None else open_columns(data, options)
        stem = Path(data).name.partition(".")[0] if isinstance(data, str | os.PathLike) else ""
        self._given_name = stem.upper() if re.fullmatch(r"[^\W\d]\w*", stem) else None
        self._sets: dict[str, DataSet] = {}
        self._latest: DataSet | None = None
        self._unnamed = 0

    def new_name(self) -> str:
        self._unnamed += 1
        return f"DATA{self._unnamed:04}"

    def add(self, dataset: DataSet) -> DataSet:
        self._sets[dataset.name] = self._latest = dataset
        return dataset

    def named(self, name: str) -> DataSet:
        return self._sets[name]

    def find(self, step: DataStep | Procedure) -> DataSet:
        found = self._sets.get(step.data.word) if step.data else self._latest
        if found is not None:
            return found
        if self._given is not None:
            source, self._given = self._given, None
            name = step.data.word if step.data else self._given_name or self.new_name()
            return self.add(DataSet(name, source))
        if step.data and self._sets:
            raise step.data.error(
                f"there is no data set {step.data.word}, only {listed(self._sets)}"
            )
        raise (step.data or step.keyword).error(
            "there are no data: put INPUT and CARDS before this step, or give a file with --data"
            " (in Python, data=)"
        )

    def check_data_were_used(self) -> None:
        if self._given is not None:
            raise CLMError(
                "data were given, but every step reads the job's own cards: leave out one or other"
            )


def _run_data_step(step: DataStep, library: _Library) -> DataSet:
    data = library.find(step) if step.columns is None else DataSet("", Frame(step.columns))
    name = step.name.word if step.name else library.new_name()
    return run_program(step.program, replace(data, name=name))


def _warn(models: list[ModelResult]) -> None:
    """Repeat the listing's errors and warnings, for those who read only the results."""
    found: list[tuple[ModelResult, str, type[Warning]]] = []
    for model in models:
        cautions = model.fit.warnings if model.fit else ()
        found += [(model, error, UserWarning) for error in model.errors]
        found += [(model, f"line {model.line}: {text}", AccuracyWarning) for text in cautions]
    for model, text, category in found[:_MOST_WARNINGS]:
        group = f"{listing.by_line(model.by)}, " if model.by else ""
        warn(group + text, category)
    if (more := len(found) - _MOST_WARNINGS) > 0:
        warn(f"the listing has {more:,} more errors and warnings", UserWarning)
