"""One PROC CLM step: its models fitted to each BY group, and its OUTPUT data sets."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clmfort._arrays import Array
from clmfort._limits import check_parameters
from clmfort.data.rounding import ALONE, BASE, POWER, Rounding, error_of, type_of
from clmfort.data.rows import Batch
from clmfort.equations.reading import Equations
from clmfort.errors import CLMError, InconsistentConstraintsError
from clmfort.fitting.group_results import fit_all
from clmfort.fitting.groups import Groups
from clmfort.fitting.options import Options
from clmfort.fitting.path import fit_problem, pose, sample_in_memory
from clmfort.fitting.results import Fit, model_of
from clmfort.inference.estimates import Functions
from clmfort.proc.datasets import ByGroups, DataSet
from clmfort.proc.equations import read_request
from clmfort.proc.results import Answer, ModelResult
from clmfort.proc.scanner import Token
from clmfort.proc.steps import Columns, Model, Procedure, Request
from clmfort.solve.residuals import fitted_and_residuals

INTERCEPT = "INTERCEPT"


@dataclass(frozen=True, eq=False)
class _Plan:
    """A model whose names have been found in the data set."""

    card: Model
    variables: dict[str, Token]  # the dependent one first
    names: tuple[str, ...]
    constraints: Equations
    requests: list[tuple[Request, Equations]]

    def rows(self, columns: Columns, data: DataSet) -> Batch:
        """X and y, with their rounding. An added variable may be a power of the others."""
        y, *regressors = (columns[name].astype(float) for name in self.variables)
        ones = [np.ones(len(y))] * (len(self.names) - len(regressors))
        inherited = data.inherited
        y_error, *errors = (
            inherited[n].error if n in inherited else error_of(columns[n], type_of(columns[n]))
            for n in self.variables
        )
        base = BASE if data.added.keys() & self.names else ALONE
        forms = [ALONE] * len(ones) + [
            inherited[name].form if name in inherited else POWER if name in data.added else base
            for name in self.names[len(ones) :]
        ]
        rounding = Rounding.of([*[0] * len(ones), *errors, y_error], [*forms, ALONE])
        return Batch(np.column_stack(ones + regressors), y, rounding=rounding)


def analyse(step: Procedure, data: DataSet) -> tuple[list[ModelResult], list[DataSet]]:
    listed, unavailable = _selection(step, data)
    plans = [_plan(model, data, unavailable) for model in step.models]
    _check_outputs(step, data)
    used = listed | {name: token for plan in plans for name, token in plan.variables.items()}
    columns = data.read(list(used))
    # The 1973 procedure formed one matrix of cross-products, so its models share their rows.
    complete = np.logical_and.reduce([_present(columns[name], used[name]) for name in used])
    if not len(complete):
        raise step.keyword.error(f"data set {data.name} has no observations")
    groups = data.groups(step.by, len(complete))
    results = []
    outputs: list[DataSet] = []
    for plan in plans:
        rows = plan.rows(columns, data)
        fits, errors = _fit(plan, rows, complete, groups)
        results.append(list(_results(plan, groups, fits, errors)))
        if plan.card.outputs:
            outputs += _outputs(plan.card, data, _predictions(rows, complete, groups, fits))
    return [result for group in zip(*results, strict=True) for result in group], outputs


def _selection(step: Procedure, data: DataSet) -> tuple[dict[str, Token], set[str]]:
    """The variables that VARIABLES lists, and those that it or DROP leaves out."""
    listed = data.variables.expand(step.lists.get("VARIABLES", []))
    unavailable = set(data.variables.expand(step.lists.get("DROP", [])))
    if listed:
        unavailable |= {*data.source.names, *data.added} - listed.keys()
    return {name: token for name, token in listed.items() if name not in unavailable}, unavailable


def _plan(model: Model, data: DataSet, unavailable: set[str]) -> _Plan:
    response = data.variables.find(model.response)
    regressors = data.variables.expand(model.regressors)
    if response in regressors:
        raise regressors[response].error(f"{response} is the dependent variable")
    variables = {response: model.response} | regressors
    intercept = not model.options & {"NOINT", "NOMEAN"}
    for name, token in variables.items():
        if name in unavailable:
            raise token.error(f"the VARIABLES or DROP statement leaves out {name}")
        if intercept and name != response and name.upper() == INTERCEPT:
            raise token.error("this is the name of the model's own intercept: add / NOINT")
    names = (INTERCEPT,) * intercept + tuple(regressors)
    if not names:
        raise model.keyword.error("this model has neither an intercept nor a variable")
    check_parameters(len(names))
    constraints = read_request(model.constraints, names, model.keyword)
    requests = [(each, read_request(each, names, model.keyword)) for each in model.requests]
    return _Plan(model, variables, names, constraints, requests)


def _check_outputs(step: Procedure, data: DataSet) -> None:
    made = set()
    for output in (output for model in step.models for output in model.outputs):
        if output.name.word in made:
            raise output.name.error(f"an earlier OUTPUT card of this step makes {output.name.word}")
        made.add(output.name.word)
        added = set()
        for token in filter(None, (output.predicted, output.residual)):
            if token.name in data.variables or token.name.upper() in added:
                raise token.error(f"there is already a variable {token.name}: choose another name")
            added.add(token.name.upper())


def _present(column: NDArray[Any], token: Token) -> NDArray[np.bool_]:
    if column.dtype == object:
        words = [(k, text) for k, text in enumerate(column) if text is not None]
        odd = next(((k, text) for k, text in words if not _reads_as_number(text)), None)
        if not words:
            return np.zeros(len(column), bool)
        row, text = odd or words[0]
        raise token.error(
            f"PROC CLM takes numbers, but observation {row + 1} is the text {text[:60]!r}"
        )
    if len(infinite := np.flatnonzero(np.isinf(column))):
        raise token.error(f"observation {infinite[0] + 1} is infinite")
    return np.asarray(~np.isnan(column))


def _reads_as_number(text: str) -> bool:
    return text.replace(".", "", 1).lstrip("+-").isdigit()


def _fit(
    plan: _Plan, rows: Batch, complete: NDArray[np.bool_], groups: ByGroups
) -> tuple[Mapping[int, Fit], Mapping[int, str]]:
    """The fit of each group, by its number, or the reason why there is none."""
    rows = rows._replace(y=np.where(complete, rows.y, np.nan))
    options, response = Options(plan.constraints), next(iter(plan.variables))
    count = len(groups.keys)
    if count > 1:
        ordered = Groups.sort(
            plan.names, rows, groups.codes, range(count), options, response=response
        )
        fits = fit_all(ordered, quiet=True)
        if fits:
            return fits, fits.errors
    # One group; or no group could be fitted, and all their rows together show the common cause.
    try:
        sample = sample_in_memory(plan.names, rows, options, response)
        fit = fit_problem(pose(sample, options), quiet=True)
    except InconsistentConstraintsError as error:
        line = (plan.card.constraints or plan.card).keyword.line
        raise InconsistentConstraintsError(f"line {line}: {error}", error.rows) from None
    except CLMError as error:
        raise CLMError(f"line {plan.card.keyword.line}: {error}") from None
    return ({0: fit}, {}) if count == 1 else ({}, fits.errors)


def _results(
    plan: _Plan, groups: ByGroups, fits: Mapping[int, Fit], errors: Mapping[int, str]
) -> Iterator[ModelResult]:
    line = plan.card.keyword.line
    for k, by in enumerate(groups.keys):
        if k in errors:
            yield ModelResult(line, by, None, plan.card.options, (), f"line {line}: {errors[k]}")
        else:
            fit = fits[k]
            answers = tuple(_answer(fit, *request) for request in plan.requests)
            yield ModelResult(line, by, fit, plan.card.options, answers, None)


def _answer(fit: Fit, request: Request, equations: Equations) -> Answer:
    if request.keyword.word == "ESTIMATE":
        return Answer(request.options, Functions(model_of(fit), equations))
    left_sides = equations.matrix.copy()
    left_sides[:, -1] = 0
    answer = Answer(
        request.options, Functions(model_of(fit), Equations(left_sides, fit.names)), equations
    )
    try:
        return answer._replace(test=fit.test(equations))
    except CLMError as error:
        return answer._replace(error=f"line {request.keyword.line}: {error}")


def _predictions(
    rows: Batch, complete: NDArray[np.bool_], groups: ByGroups, fits: Mapping[int, Fit]
) -> Array:
    """Predicted values and residuals. A row that was left out has them if they are estimable."""
    values = np.full((2, len(complete)), np.nan)
    for k, members in enumerate(groups.rows()):
        if k in fits:
            fit, used, others = fits[k], members[complete[members]], members[~complete[members]]
            params = model_of(fit).solved.solution.params
            values[:, used] = fitted_and_residuals(params, rows.select(used))
            if len(others):
                predicted = fit.predict(rows.X[others])
                values[:, others] = predicted, rows.y[others] - predicted
    return values


def _outputs(model: Model, data: DataSet, values: Array) -> Iterator[DataSet]:
    for output in model.outputs:
        pairs = zip((output.predicted, output.residual), values, strict=True)
        added = {token.name: column.copy() for token, column in pairs if token}
        yield replace(data, name=output.name.word, added=data.added | added)
