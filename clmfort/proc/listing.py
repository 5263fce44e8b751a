"""The listing of PROC CLM, in the sections of Gerig and Gallant (1973)."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from clmfort._arrays import Array, cross, lengths
from clmfort.fitting.results import Fit, model_of
from clmfort.inference.estimates import Functions
from clmfort.proc.datasets import By
from clmfort.proc.formatting import MISSING, box, element, figure, printable, table
from clmfort.proc.results import Answer, ModelResult, cards_of

_COMMENTS = {"estimable": "UNBIASED", "specified": "SPECIFIED", "non-estimable": "BIASED"}

_BIASED = (
    "NOTE: NEITHER THE DATA NOR THE RESTRICTIONS DETERMINE WHAT IS MARKED BIASED. ITS VALUE IS",
    "      THAT OF THE SHORTEST SOLUTION, AND OTHER VALUES FIT EQUALLY WELL.",
)


def by_line(by: By) -> str:
    words = {name: MISSING if value is None else value for name, value in by.items()}
    return printable(
        " ".join(
            f"{name}={repr(value).removesuffix('.0') if isinstance(value, float) else value}"
            for name, value in words.items()
        )
    )


def page_heading(procedure: str, titles: Sequence[str], dataset: str, by: By) -> list[str]:
    heading = f"PROC {procedure}   DATA {dataset}   {by_line(by)}"
    return ["", "", *map(printable, titles), heading]


def clm_pages(titles: Sequence[str], dataset: str, models: Iterable[ModelResult]) -> Iterator[str]:
    for model in models:
        yield from page_heading("CLM", titles, dataset, model.by)
        if model.fit is None:
            yield from _error(model.errors[0])
            continue
        yield from _dimensions(model.fit)
        yield from _error_variance(model.fit)
        yield from _restrictions(model.fit)
        options, answers = cards_of(model)
        yield from _parameters(model.fit, options)
        for answer in answers:
            yield from _functions(answer.functions, answer.options)
            yield from _test(answer)


def _error(message: str) -> list[str]:
    return ["", *map(printable, f"ERROR: {message}".split("\n"))]


def _dimensions(fit: Fit) -> Iterator[str]:
    functions = "LINEARLY INDEPENDENT ESTIMABLE LINEAR FUNCTIONS"
    yield from box("MODEL DIMENSIONS")
    yield f"DEPENDENT VARIABLE = {printable(fit.response or '')}"
    yield f"NUMBER OF OBSERVATIONS = {fit.nobs}"
    if fit.nobs_dropped:
        yield f"NUMBER OF OBSERVATIONS LEFT OUT FOR MISSING VALUES = {fit.nobs_dropped}"
    yield f"NUMBER OF PARAMETERS IN THE MODEL = {len(fit.names)}"
    yield f"NUMBER OF RESTRICTIONS = {len(model_of(fit).problem.constraints)}"
    yield f"NUMBER OF INDEPENDENT RESTRICTIONS = {fit.rank_constraints}"
    yield f"MAXIMUM NUMBER OF {functions} = {fit.rank + fit.rank_constraints}"
    yield f"MAXIMUM NUMBER OF UNSPECIFIED {functions} = {fit.rank}"


def _error_variance(fit: Fit) -> Iterator[str]:
    yield from box("ERROR VARIANCE")
    for label, value in ("SUM OF SQUARES", fit.ssr), ("VARIANCE ESTIMATE", fit.scale):
        text = f"{value:.8E}".replace("E", "D") if np.isfinite(value) else figure(value)
        yield f"ERROR {label} = {text}"
    yield f"DEGREES OF FREEDOM ASSOCIATED WITH THE ESTIMATE OF ERROR VARIANCE = {fit.df_resid}"
    for caution in fit.warnings:
        yield from ("", f"WARNING: {caution}")


def _restrictions(fit: Fit) -> Iterator[str]:
    rows = model_of(fit).problem.constraints.matrix
    if len(rows):
        yield from box("THE RESTRICTIONS", "RR * B = R")[:-1]
        yield from box("LEFT HAND SIDE, RR, OF THE RESTRICTIONS RR*B=R")
        yield from _matrix(rows[:, :-1], fit.names)
        yield from box("RIGHT HAND SIDE, R, OF THE RESTRICTIONS RR*B=R")
        yield from _matrix(rows[:, -1:], [""])


def _row_labels(count: int) -> list[str]:
    return [f"ROW {i + 1}" for i in range(count)]


def _matrix(
    values: Array,
    headings: Sequence[str],
    labels: Sequence[str] = (),
    shown: Callable[[float], str] = element,
) -> list[str]:
    columns = zip(headings, ([*map(shown, column)] for column in values.T.tolist()), strict=True)
    return table([("", labels or _row_labels(len(values)))], list(columns), left=True)


def _parameters(fit: Fit, options: frozenset[str]) -> Iterator[str]:
    yield from box("PARAMETER ESTIMATES")
    yield from _estimates(("VARIABLE", "COEFFICIENT"), fit.names, fit.params, fit.bse, fit.status)
    if options & {"VAR", "CORR"}:
        model = model_of(fit)
        root = model.variance.apply(model.solved.solution.root[0])
        root = np.where(fit.status == "specified", 0, root)
        yield from _dispersion("THE PARAMETER ESTIMATES", fit.names, root, options)


def _functions(functions: Functions, options: frozenset[str]) -> Iterator[str]:
    """Unlike `Estimate`, the listing gives a value for what is not estimable, as in 1973."""
    model, rows, status = functions.model, functions.equations.matrix, functions.table.status
    values = model.solved.discrepancies(rows)[0, 0]
    root = np.where(status == "specified", 0, model.variance.apply(functions.whitened(rows)))
    errors = np.where(status == "non-estimable", lengths(root, 0), functions.table.errors)
    yield from box("ESTIMATE G*B")[:-1]
    yield from box("G")
    yield from _matrix(rows[:, :-1], model.names)
    yield from box("ESTIMATE OF G*B")
    numbers = [str(i + 1) for i in range(len(rows))]
    yield from _estimates(("ROW", "ESTIMATE"), numbers, values, errors, status)
    yield from _dispersion("THE ESTIMATE OF G*B", _row_labels(len(rows)), root, options)


def _estimates(
    headings: tuple[str, str],
    labels: Sequence[str],
    values: Array,
    errors: Array,
    status: Iterable[str],
) -> list[str]:
    comments = [_COMMENTS[each] for each in status]
    columns = [
        (headings[1], [*map(figure, values.tolist())]),
        ("STANDARD ERROR", [*map(figure, errors.tolist())]),
        ("COMMENTS", comments),
    ]
    lines = table([(headings[0], labels)], columns, left=True)
    return [*lines, "", *_BIASED] if "BIASED" in comments else lines


def _dispersion(
    subject: str, labels: Sequence[str], root: Array, options: frozenset[str]
) -> Iterator[str]:
    """The matrices that VAR and CORR ask for. The covariance is root'root."""
    if "VAR" in options:
        yield from box(f"VARIANCE-COVARIANCE MATRIX OF {subject}")
        yield from _matrix(cross(root), labels, labels, figure)
    if "CORR" in options:
        errors = lengths(root, 0)
        unit = root / np.where(errors > 0, errors, 1)
        correlation = np.where(np.outer(errors > 0, errors > 0), cross(unit), np.nan)
        yield from box(f"CORRELATION MATRIX OF {subject}")
        yield from _matrix(correlation, labels, labels, _correlation)


def _correlation(value: float) -> str:
    return f"{value:z.6f}" if np.isfinite(value) else MISSING


def _test(answer: Answer) -> Iterator[str]:
    if answer.hypothesis is None:
        return
    yield from box("TEST H: G * B = G * B0")[:-1]
    yield from box("G*B0")
    yield from _matrix(answer.hypothesis.matrix[:, -1:], [""])
    if (test := answer.test) is None:
        yield from _error(answer.error or "")
        return
    yield ""
    yield f"F STATISTIC FOR TESTING H:G*B=G*B0 = {figure(test.fvalue)}"
    yield f"WITH {test.df_num} AND {test.df_denom} DEGREES OF FREEDOM"
    yield f"PROBABILITY OF OBSERVING A LARGER F = {figure(test.pvalue, 4)}"
    if not test.df_num:
        yield from ("", "NOTE: THE RESTRICTIONS IMPLY THE HYPOTHESIS, SO THERE IS NOTHING TO TEST.")
