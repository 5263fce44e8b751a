"""From the levels that occur in the data to the layout of X."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple, TypeAlias
from unicodedata import normalize

import numpy as np
import pandas as pd

from clmfort._extras import require
from clmfort._limits import MAX_PARAMETERS
from clmfort._verdicts import no_observations, warn
from clmfort.data.labels import label
from clmfort.errors import CLMError
from clmfort.formula.column_layout import Block, Layout, Variable
from clmfort.formula.evaluation import compute
from clmfort.formula.expressions import Expression
from clmfort.formula.parsing import Formula
from clmfort.formula.variables import Coded, Variables

_MOST_FACTORS = 8  # in one term: formulaic's reduction takes time exponential in this


class Seen(NamedTuple):
    """What some observations show of one variable."""

    name: str
    levels: dict[str, Any] | None = None  # the value behind each label, for a factor
    declared: tuple[Any, ...] | None = None
    labels: tuple[str, ...] | None = None


class Survey(NamedTuple):
    """What some rows show of every variable. Those of separate rows merge."""

    seen: list[Seen] | None  # None without observations
    dropped: int
    empty: frozenset[str] = frozenset()  # what is missing in every row


Terms: TypeAlias = tuple[tuple[int, ...], ...]


def survey(formula: Formula, variables: Variables) -> Survey:
    counted, seen = variables.counted, []
    for expression, value in zip(formula.variables, variables.values, strict=True):
        if isinstance(value, Coded):
            used = np.flatnonzero(np.bincount(value.codes[counted]))
            _check_levels(expression.text, len(used))
            levels = {label(value.values[i]): value.values[i] for i in used.tolist()}
            seen.append(Seen(expression.text, levels, value.declared))
        else:
            seen.append(Seen(expression.text, labels=value.labels))
    dropped = int(np.sum(~variables.complete))
    return Survey(seen if counted.any() else None, dropped, variables.empty)


def merge_surveys(first: Survey, second: Survey) -> Survey:
    dropped = first.dropped + second.dropped
    if first.seen is None or second.seen is None:
        seen = second.seen if first.seen is None else first.seen
        return Survey(seen, dropped, first.empty & second.empty)
    return Survey(list(map(_merged, first.seen, second.seen)), dropped)


def _merged(first: Seen, second: Seen) -> Seen:
    if (first.levels is None) != (second.levels is None):
        raise CLMError(f"{first.name} holds numbers in one part of the data and text in another")
    if first.levels is None or second.levels is None:
        return first
    levels = first.levels | second.levels
    _check_levels(first.name, len(levels))
    return Seen(first.name, levels, first.declared if first.declared == second.declared else None)


def _check_levels(name: str, count: int) -> None:
    if count > MAX_PARAMETERS:
        raise CLMError(
            f"the factor {name} has over {MAX_PARAMETERS:,} levels, the limit on parameters:"
            f" absorb it, as in y ~ x | {name}"
        )


def lay_out(
    formula: Formula, found: Survey, all_levels: bool, earlier: Sequence[Variable] = ()
) -> Layout:
    """A factor keeps the coding that it has among the `earlier` variables, those of a prior."""
    if found.seen is None:
        raise no_observations(found.dropped, sorted(found.empty))
    known = {variable.name: variable for variable in earlier if variable.is_factor}
    variables = tuple(
        _continued(known[each.text], each, seen) if each.text in known else _variable(each, seen)
        for each, seen in zip(formula.variables, found.seen, strict=True)
    )
    terms = formula.terms
    if all_levels or not any(variable.is_factor for variable in variables):
        blocks = tuple(Block(k, term) for k, term in enumerate(terms))
    else:
        blocks = _reduced_blocks(variables, terms)
    if formula.absorbed:
        blocks = tuple(block for block in blocks if terms[block.term])
    layout = Layout(variables, terms, blocks)
    if formula.absorbed and not layout.starts[-1]:
        raise CLMError("there is nothing to estimate: each factor before the bar has one level")
    if (count := layout.starts[-1]) > MAX_PARAMETERS:
        widest = blocks[int(np.diff(np.array(layout.starts, float)).argmax())].term
        raise CLMError(
            f"the model has {count:,} parameters, most of all in {layout.term_names[widest]}, and"
            f" the limit is {MAX_PARAMETERS:,}"
        )
    for expression, variable in zip(formula.variables, variables, strict=True):
        if variable.is_factor and expression.levels is None:
            _warn_of_like_levels(variable)
    _warn_of_unused_contrasts(layout, all_levels)
    if any(variable.name == formula.response.text for variable in variables):
        warn(
            f"the response {formula.response.text} is also on the right of the formula", UserWarning
        )
    factors = {variable.name for variable in variables if variable.is_factor}
    for slip in dict.fromkeys(formula.slips):
        if factors.isdisjoint(name.strip("`") for name in slip.numbers):
            warn(slip.message, UserWarning)
    return layout


def _warn_of_unused_contrasts(layout: Layout, all_levels: bool) -> None:
    """Contrasts code a factor only where an earlier term, such as the intercept, holds its mean."""
    for i, variable in enumerate(layout.variables):
        if variable.contrasts is None:
            continue
        uses = [i in block.reduced for block in layout.blocks if i in block.variables]
        restricts = variable.contrasts.shape[1] < variable.size - 1
        if (restricts and not all(uses)) or not (all_levels or any(uses)):
            cause = (
                "all levels are kept" if all_levels else "no intercept or other term holds its mean"
            )
            warn(
                f"the contrasts of {variable.name} are not used where {cause}: each level gets a"
                " coefficient. For scores, write g.map({'low': -1, 'high': 1}) instead",
                UserWarning,
            )


def _warn_of_like_levels(variable: Variable) -> None:
    """Levels that differ only in case, width, blanks or a closing full stop are often a slip."""
    seen: dict[str, str] = {}
    for level in variable.labels or ():
        plain = " ".join(normalize("NFKC", level).casefold().split()).rstrip(".")
        if (other := seen.setdefault(plain, level)) != level:
            warn(
                f"{other!r} and {level!r} are fitted as different levels of {variable.name}:"
                " if they are one, spell them alike",
                UserWarning,
            )
            return


def _reduced_blocks(variables: Sequence[Variable], terms: Terms) -> tuple[Block, ...]:
    """Formulaic's choice of where to drop a level, which it makes from the kinds alone."""
    require("formulaic", "tables")
    from formulaic import Formula as Model
    from formulaic.parser.types import Factor, Term

    if any(sum(variables[i].is_factor for i in term) > _MOST_FACTORS for term in terms):
        raise CLMError(f"a term of more than {_MOST_FACTORS} factors needs all_levels")
    levels = pd.Categorical(["a", "b"])
    sample = {str(i): levels if each.is_factor else [0.0, 1.0] for i, each in enumerate(variables)}
    factors = [[Factor(str(i), eval_method="lookup") for i in term] for term in terms]
    model: Any = Model(
        [Term(each or [Factor("1.0", eval_method="literal")]) for each in factors], _ordering="none"
    )
    structure = model.get_model_matrix(pd.DataFrame(sample), output="numpy").model_spec.structure
    return tuple(
        Block(
            k,
            tuple(int(each.factor.expr) for each in scoped.factors),
            tuple(int(each.factor.expr) for each in scoped.factors if each.reduced),
        )
        for k, term in enumerate(structure)
        for scoped in term.scoped_terms
    )


def _order(item: tuple[str, Any]) -> tuple[int, Any]:
    name, value = item
    return (0, value) if isinstance(value, Real | Decimal) else (1, name)


def _continued(old: Variable, expression: Expression, seen: Seen) -> Variable:
    """With the old levels and reference level. Contrasts cannot be continued over new levels."""
    labels = old.labels or ()
    if seen.levels is not None and seen.levels.keys() <= set(labels):
        return old
    if seen.levels is None or old.contrasts is not None:
        return _variable(expression, seen)
    lacking = {name: name for name in labels if name not in seen.levels}
    declared = seen.declared and (*seen.declared, *(n for n in lacking if n not in seen.declared))
    new = _variable(expression, Seen(seen.name, seen.levels | lacking, declared))
    return replace(new, base=(new.labels or ()).index(labels[old.base]))


def _variable(expression: Expression, seen: Seen) -> Variable:
    name = expression.text
    if seen.levels is None:
        return Variable(name, seen.labels)
    if expression.levels is not None:
        given = compute(name, expression.levels, pd.DataFrame(), {})
        if not isinstance(given, list) or not 0 < len(set(map(label, given))) == len(given):
            raise CLMError(f"in {name}, levels must be a list without repeats")
        levels = {label(value): value for value in given}
    elif seen.declared is not None:
        places = {value: i for i, value in enumerate(seen.declared)}
        levels = dict(sorted(seen.levels.items(), key=lambda item: places[item[1]]))
    else:
        levels = dict(sorted(seen.levels.items(), key=_order))
    variable = Variable(name, tuple(levels), is_factor=True)
    if expression.contrasts is None:
        return variable
    contrasts = compute(name, expression.contrasts, pd.DataFrame(), {})
    try:
        return variable if contrasts is None else _with_contrasts(variable, contrasts, [*levels])
    except Exception as error:  # whatever formulaic raises at the user's arguments
        raise CLMError(f"the contrasts of {name} do not fit its levels: {error}") from error


def _with_contrasts(variable: Variable, given: Any, levels: list[str]) -> Variable:
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts
    from formulaic.utils.sentinels import UNSET

    contrasts: Any = given if isinstance(given, Contrasts) else CustomContrasts(given)
    if isinstance(contrasts, TreatmentContrasts):
        if contrasts.base is not UNSET:
            contrasts = TreatmentContrasts(label(contrasts.base))
        kept = contrasts.get_coding_column_names(levels, reduced_rank=True)
        return replace(variable, base=levels.index((set(levels) - set(kept)).pop()))
    if len(levels) == 1:
        return variable
    matrix = np.array(contrasts.get_coding_matrix(levels, reduced_rank=True), float)
    if not np.isfinite(matrix).all():
        raise ValueError("they are not finite")
    form = contrasts.get_factor_format(levels, reduced_rank=True)
    fields = contrasts.get_coding_column_names(levels, reduced_rank=True)
    labels = tuple(form.format(name="", field=field)[1:-1] for field in fields)
    return replace(variable, contrasts=matrix, contrast_labels=labels)
