"""The functions behind marginal means (Searle, Speed and Milliken 1980).

The reference grid crosses every level of every factor with one or more values of each covariate,
and a marginal mean is the plain mean of X over a part of it. The grid of the factors is never
formed: the mean of a product of independent columns is the product of their means.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import combinations
from math import prod
from typing import Any, NamedTuple, Protocol

import numpy as np

from clmfort import _arrays
from clmfort._arrays import Array
from clmfort._limits import check_equations
from clmfort._verdicts import listed, nearest
from clmfort.data.labels import label
from clmfort.data.sums import Sums
from clmfort.errors import CLMError
from clmfort.formula.column_layout import Layout, Variable

_MARKED = re.compile(r"C\(\s*(?:`([^`]*)`|([\w.]+))\s*[,)]")
_WORDS = re.compile(r"`([^`]*)`|(\w+)")


class Covariates(Protocol):
    """What is known of the columns behind the variables of a layout."""

    def columns(self, i: int) -> Sequence[str]:
        """Those that variable i is computed from."""

    def values(self, i: int, at: Mapping[str, Array]) -> tuple[Array, Mapping[str, float]]:
        """Numeric variable i at each point of `at`, or once; and the means that filled the gaps."""


def _no_mean(name: str, reason: str) -> CLMError:
    return CLMError(f"marginal means need the mean of {name}, but {reason}: give its value in `at`")


def _bare(variable: Variable) -> str:
    """The name without C(...) around it."""
    found = _MARKED.match(variable.name)
    return found[1] or found[2] if found else variable.name


class SummedCovariates(NamedTuple):
    """The `Covariates` of saved sums, which know a variable by its name alone."""

    layout: Layout
    sums: Sums

    def columns(self, i: int) -> Sequence[str]:
        own = _bare(self.layout.variables[i])
        words = {"".join(found) for found in _WORDS.findall(own)} if "(" in own else {own}
        return [name for name in map(_bare, self.layout.variables) if name in words] or [own]

    def values(self, i: int, at: Mapping[str, Array]) -> tuple[Array, Mapping[str, float]]:
        variable, sums = self.layout.variables[i], self.sums
        name = variable.name
        if variable.labels is not None:
            raise CLMError(f"marginal means need {name} computed anew: fit the rows, not the sums")
        if "(" in name:
            raise CLMError(
                f"marginal means need {name} at the means of its columns, which cross-products"
                f" cannot compute: give the value of {name} itself in `at`"
            )
        if sums.origin.get("weights") is not None:
            raise _no_mean(name, "these cross-products hold only a weighted one")
        terms = (k for k, term in enumerate(self.layout.terms) if i in term)
        for k in terms:
            others = set(self.layout.terms[k]) - self.layout.factors(k) - {i}
            if not others and self.layout.keeps_levels(k):
                totals = sums.rounded()[-1]
                mean = float(totals[self.layout.columns(k)].sum() / totals[-1])
                return np.array([mean]), {name: mean}
        raise _no_mean(name, "it is no term of these cross-products")


class Grid(NamedTuple):
    """Rows of X: within each cell of `by`, one for each cell of `compared`, the last fastest."""

    rows: Array
    compared: dict[str, tuple[str, ...]]
    by: dict[str, tuple[str, ...]]
    at: dict[str, tuple[float, ...]]
    averaged: tuple[str, ...]


def reference_grid(layout: Layout, covariates: Covariates, factors: Any, by: Any, at: Any) -> Grid:
    """The arguments are those of `Fit.marginal_means`."""
    variables = layout.variables
    places = {each.name: i for i, each in enumerate(variables) if each.is_factor}
    if not places:
        raise CLMError("marginal means need a factor in the formula: use get_prediction")
    names = _Names(layout, covariates)
    compared = names.several("the factor", factors)
    groups = [] if by is None else names.several("by", by)
    levels = {name: list(range(variables[i].size)) for name, i in places.items()}
    numbers: dict[str, Array] = {}
    if at is not None and not isinstance(at, Mapping):
        raise CLMError(f"at must map names to values, but is a {type(at).__name__}")
    for given, values in (at or {}).items():
        if (name := names.one("at", given)) in places:
            levels[name] = _chosen_levels(variables[places[name]], values)
        else:
            numbers[name] = _chosen_numbers(name, values)
    shown = [*groups, *compared]
    if not compared or len(set(shown)) < len(shown):
        raise CLMError("marginal means need at least one factor, and none twice or in `by` too")
    if lacking := [name for name in shown if name not in places and name not in numbers]:
        raise CLMError(
            f"{lacking[0]} is a number, not a factor: give its values in `at`, or write"
            f" C({lacking[0]}) in the formula"
        )

    axes = [*shown, *(name for name in numbers if name not in shown)]
    sizes = [len(levels[name]) if name in places else len(numbers[name]) for name in axes]
    check_equations(count := prod(sizes), layout.starts[-1])
    steps = dict(zip(axes, np.indices(sizes).reshape(len(axes), count), strict=True))
    points = {name: values[steps[name]] for name, values in numbers.items()}
    columns, means = _numeric_columns(layout, covariates, points)
    for name, i in places.items():
        chosen = np.array(levels[name])
        columns[i] = chosen[steps[name], None] if name in steps else chosen[None]
    rows = _rows(layout, columns, count).reshape(prod(sizes[: len(shown)]), -1, layout.starts[-1])

    def labels(name: str) -> tuple[str, ...]:
        if name in numbers:
            return tuple(map(label, numbers[name].tolist()))
        return tuple((variables[places[name]].labels or ())[k] for k in levels[name])

    held = {name: tuple(values.tolist()) for name, values in numbers.items()}
    return Grid(
        rows.mean(1),
        {name: labels(name) for name in compared},
        {name: labels(name) for name in groups},
        held | {name: (mean,) for name, mean in means.items()},
        tuple(name for name in places if name not in shown),
    )


class _Names:
    """Reads the user's names for factors and covariates. A factor C(g) is also called g."""

    def __init__(self, layout: Layout, covariates: Covariates) -> None:
        variables = layout.variables
        sources = [covariates.columns(i) for i in range(len(variables))]
        numeric = [i for i, each in enumerate(variables) if not each.is_factor]
        _refuse_dependent_factors(variables, sources)
        self._known = {name: name for i in numeric for name in sources[i]}
        self._known |= {_bare(each): each.name for each in variables if each.is_factor}
        self._known |= {each.name: each.name for each in variables if each.is_factor}
        self._known |= {each.name: each.name for each in variables if each.labels is None}

    def one(self, role: str, given: Any) -> str:
        if not isinstance(given, str):
            raise CLMError(f"{role} must name variables of the formula, not {given!r}")
        if (name := given.strip().strip("`")) in self._known:
            return self._known[name]
        near = nearest(name, self._known)
        hint = f"did you mean {near!r}?" if near else f"it has {listed(self._known) or 'none'}"
        raise CLMError(f"for {role}, the formula has no variable {name[:80]!r}: {hint}")

    def several(self, role: str, given: Any) -> list[str]:
        if isinstance(given, str):
            given = [given] if given in self._known else re.split(r":(?![^(]*\))", given)
        return [self.one(role, each) for each in _as_list(given)]


def _refuse_dependent_factors(
    variables: Sequence[Variable], sources: Sequence[Collection[str]]
) -> None:
    for i, j in combinations(range(len(variables)), 2):
        shared = [name for name in sources[i] if name in sources[j]]
        if shared and (variables[i].is_factor or variables[j].is_factor):
            raise CLMError(
                f"marginal means vary {variables[i].name} and {variables[j].name} separately, but"
                f" both come from {shared[0]}: if that makes sense, make them columns of the data"
            )


def _as_list(given: Any) -> list[Any]:
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]


def _chosen_levels(variable: Variable, given: Any) -> list[int]:
    places = {name: k for k, name in enumerate(variable.labels or ())}
    chosen = list(dict.fromkeys(map(label, _as_list(given))))
    if not chosen or not places.keys() >= set(chosen):
        raise CLMError(
            f"in `at`, {variable.name} must be among its levels {listed(map(repr, places))},"
            f" but is {given!r:.80}"
        )
    return [places[name] for name in chosen]


def _chosen_numbers(name: str, given: Any) -> Array:
    try:
        values = np.array([float(each) for each in _as_list(given)])
    except (TypeError, ValueError, OverflowError):
        values = np.empty(0)
    if not len(values):
        raise CLMError(f"in `at`, {name} must be one number or several, but is {given!r:.80}")
    return _arrays.finite(f"in `at`, {name}", values)


def _numeric_columns(
    layout: Layout, covariates: Covariates, points: Mapping[str, Array]
) -> tuple[dict[int, Any], dict[str, float]]:
    """The columns of each numeric variable, and the means at which the rest were held."""
    columns, means, idle = {}, dict[str, float](), set(points)
    for i, variable in enumerate(layout.variables):
        if variable.is_factor:
            continue
        if variable.name in points:
            values = points[variable.name]
            idle.discard(variable.name)
        else:
            values, used = covariates.values(i, points)
            means |= used
            idle -= set(covariates.columns(i))
        if not np.isfinite(values).all():
            raise CLMError(f"{variable.name} is undefined there: give other values in `at`")
        columns[i] = values.reshape(-1, variable.size)
    if idle:
        raise CLMError(f"in `at`, {min(idle)} changes nothing, since what is made of it is set too")
    return columns, means


def _rows(layout: Layout, columns: Mapping[int, Any], count: int) -> Array:
    """`columns` has a number's values, or the levels to average: for each row, or once for all."""
    parts = []
    for block in layout.blocks:
        part = np.ones((count, 1))
        for i in block.variables:
            variable, own = layout.variables[i], columns[i]
            if variable.is_factor:
                own = variable.coding(i in block.reduced)[own].mean(1)
            part = (own[:, :, None] * part[:, None, :]).reshape(count, -1)
        parts.append(part)
    return np.hstack(parts)
