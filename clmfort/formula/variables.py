"""The response and variables of a formula on some rows: computed, checked, and complete."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clmfort._arrays import Array
from clmfort.data.inputs import COUNTS, are_no_counts
from clmfort.data.labels import WAYS, cluster_keys
from clmfort.data.rows import times_counts
from clmfort.errors import CLMError
from clmfort.formula.evaluation import Column, Mask, Memory, evaluate
from clmfort.formula.expressions import Expression
from clmfort.formula.keys import Keys, row_keys
from clmfort.formula.parsing import Formula
from clmfort.formula.precision import Precision, precisions_of
from clmfort.formula.series import doubles, kind_of

Locator: TypeAlias = Callable[[int], str]

_NUMERAL = re.compile(r"\s*[-+]?(?:[0-9][0-9.,]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?\s*").fullmatch
_MANY = 20  # more numerals than a factor is likely to have for levels


def _row_number(row: int) -> str:
    return f"row {row + 1}"


class Chunk(NamedTuple):
    """Consecutive rows of the data, and what to call each in a message."""

    frame: pd.DataFrame
    where: Locator = _row_number
    vetted: bool = False  # the reader of a file has already told numbers from text
    orders: Mapping[str, tuple[str, ...]] = {}  # of the labels of columns, as a file ranks them


class Coded(NamedTuple):
    """A factor, as places in a list of the values that it takes here."""

    codes: NDArray[np.intp]
    values: list[Any]
    declared: tuple[Any, ...] | None  # the categories of its type, in their order


class Numbers(NamedTuple):
    values: Array
    labels: tuple[str, ...] | None = None  # of the columns of a basis


@dataclass(frozen=True, eq=False)
class Variables:
    """One element a row of the chunk. Only the rows that are `complete` hold anything of use."""

    values: list[Coded | Numbers]
    y: Array
    weights: Array | None
    cluster: NDArray[Any] | None
    complete: Mask
    where: Locator
    empty: frozenset[str] = frozenset()  # what is missing in every row
    counts: Array | None = None  # of which `weights` already take account
    side_weights: Array | None = None
    precisions: Sequence[Precision] = ()  # of y and each variable, if some data are not doubles
    keys: Keys | None = None  # of the absorbed factors

    @property
    def counted(self) -> Mask:
        """The rows that are observations."""
        return self.complete if self.weights is None else self.complete & (self.weights > 0)


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that it takes to compute the variables on any rows.

    `roles` gives the column for the weights, the cluster and the like. `memory` is filled by the
    first rows, so a formula that needs it must get all its rows at once.
    """

    formula: Formula
    roles: Mapping[str, str] = field(default_factory=dict)
    drop: bool = True
    memory: Memory = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.formula.columns, *self.roles.values()]))

    def variables(self, chunk: Chunk, arrays: Mapping[str, pd.Series] | None = None) -> Variables:
        """`arrays` has the roles that were given as values and not as the name of a column."""
        chunk = chunk._replace(frame=chunk.frame.reset_index(drop=True))
        response, expressions = self.formula.response, self.formula.expressions
        found = [evaluate(each, chunk.frame, self.memory) for each in expressions]
        given = {role: chunk.frame[name] for role, name in self.roles.items()} | dict(arrays or {})
        y = _numeric_column(f"the response {response.text}", found[0], chunk, response.categorical)
        pairs = list(zip(expressions, found, strict=True))
        values = [_factor_or_numbers(each, column, chunk) for each, column in pairs[1:]]

        keys, absent = row_keys(self.formula.absorbed, chunk.frame)
        absent = {each.text: column.absent for each, column in pairs} | absent
        roles = {}
        for role, series in given.items():
            column = Column(series, np.asarray(series.isna()))
            if role not in WAYS:
                roles[role] = _weights(role, column, chunk)
                column = Column(series, np.isnan(roles[role]))
            absent[f"the {role}"] = column.absent
        counts = roles.get("freq_weights")
        weights = times_counts(roles.get("weights"), counts)
        if counts is not None and "weights" in roles:  # a row counted 0 times needs no weight
            absent["the weights"] = absent["the weights"] & (counts != 0)
        complete = self._complete(absent, weights, chunk)
        result = Variables(
            values,
            y,
            weights,
            cluster_keys(given, len(y)),
            complete,
            chunk.where,
            empty=frozenset(name for name, mask in absent.items() if mask.all()),
            counts=counts,
            side_weights=roles.get("side_weights"),
            precisions=precisions_of(expressions, found, chunk.frame, self.memory),
            keys=keys,
        )
        return _refuse_undefined(result, expressions, [Numbers(y), *values], chunk)

    def new_variables(self, chunk: Chunk) -> Variables:
        """The variables alone, for rows to predict at."""
        chunk = chunk._replace(frame=chunk.frame.reset_index(drop=True), vetted=True)
        expressions, count = self.formula.variables, len(chunk.frame)
        found = [evaluate(each, chunk.frame, self.memory) for each in expressions]
        values = [_factor_or_numbers(*pair, chunk) for pair in zip(expressions, found, strict=True)]
        keys, absent = row_keys(self.formula.absorbed, chunk.frame)
        masks = [np.zeros(count, bool), *absent.values(), *(column.absent for column in found)]
        complete = ~np.any(masks, axis=0)
        result = Variables(values, np.zeros(count), None, None, complete, chunk.where, keys=keys)
        return _refuse_undefined(result, expressions, values, chunk)

    def _complete(self, absent: dict[str, Mask], weights: Array | None, chunk: Chunk) -> Mask:
        lacking = np.zeros(len(chunk.frame), bool)
        for mask in absent.values():
            lacking |= mask
        refused = lacking if weights is None else lacking & (weights != 0)
        if not self.drop and refused.any():
            row = int(refused.argmax())
            name = next(name for name, mask in absent.items() if mask[row])
            raise CLMError(
                f'{chunk.where(row)}: {name} is missing; missing="drop" leaves such rows out'
            )
        return ~lacking


def _refuse_undefined(
    variables: Variables, expressions: tuple[Expression, ...], values: list[Any], chunk: Chunk
) -> Variables:
    """Refuse an observation whose values are present, but give infinity or NaN."""
    for expression, value in zip(expressions, values, strict=True):
        good = value.codes >= 0 if isinstance(value, Coded) else np.isfinite(value.values)
        if good.all():
            continue
        good = good.reshape(len(good), -1).all(1)
        if (bad := variables.counted & ~good).any():
            row, root = int(bad.argmax()), expression.root
            infinite = isinstance(value, Numbers) and np.isinf(value.values[row]).any()
            inputs = ", ".join(f"{name} = {chunk.frame[name].iloc[row]}" for name in root.columns)
            others = f", and in {bad.sum() - 1:,} more rows" if bad.sum() > 1 else ""
            raise CLMError(
                f"{chunk.where(row)}: {expression.text} is"
                f" {'infinite' if infinite else 'undefined'}"
                f"{'' if root.kind == 'column' else f' for {inputs}'}{others * (not chunk.vetted)}."
                " Correct such rows, or leave them out"
            )
        variables = replace(variables, complete=variables.complete & good)
    return variables


def _numeric_column(name: str, column: Column, chunk: Chunk, categorical: bool = False) -> Array:
    values = column.values
    if values.ndim == 1 and not categorical and kind_of(values) == "number":
        return _numbers(name, values)
    if column.absent.all():
        return np.full(len(values), np.nan)
    if values.ndim == 1 and not categorical:
        words = np.asarray(pd.to_numeric(values.astype(str), errors="coerce").isna())
        row = int(np.argmax(~column.absent * (1 + words)))
        raise CLMError(f"{chunk.where(row)}: {name} must be a number, but is {_shown(values, row)}")
    raise CLMError(f"{name} must be one column of numbers")


def _numbers(name: str, values: Any) -> Array:
    try:
        return np.asarray(doubles(values))
    except (OverflowError, TypeError, ValueError) as error:
        raise CLMError(f"{name} cannot be taken as doubles: {error}") from None


def _shown(values: pd.Series, row: int) -> str:
    return repr(values.iloc[row : row + 1].tolist()[0])[:80]


def _weights(role: str, column: Column, chunk: Chunk) -> Array:
    values = _numeric_column(f"the {role}", column, chunk)
    bad, rule = (values < 0) | (np.isinf(values) & (role != "sigma")), "finite and not negative"
    if role == "freq_weights":
        bad, rule = are_no_counts(values), COUNTS
    if bad.any():
        row = int(bad.argmax())
        raise CLMError(f"{chunk.where(row)}: the {role} must be {rule}, but is {values[row]}")
    return values


def _coded(name: str, values: pd.Series) -> Coded:
    try:
        codes, distinct = pd.factorize(values)
    except (TypeError, ValueError, NotImplementedError):
        raise CLMError(f"the values of {name} must be numbers or text") from None
    declared = tuple(values.cat.categories) if values.dtype == "category" else None
    return Coded(codes, distinct.tolist(), declared)


def _factor(expression: Expression, values: pd.Series, chunk: Chunk) -> Coded:
    coded, root = _coded(expression.text, values), expression.root
    order = chunk.orders.get(root.name) if root.kind == "column" else None
    return coded._replace(declared=order) if order and set(coded.values) <= set(order) else coded


def _factor_or_numbers(expression: Expression, column: Column, chunk: Chunk) -> Coded | Numbers:
    name, values = expression.text, column.values
    if values.ndim == 2:
        if expression.categorical:
            raise CLMError(f"{name} has several columns, and cannot be a factor")
        return Numbers(_numbers(name, values), tuple(map(str, values.columns)))
    if expression.categorical:
        return _factor(expression, values, chunk)
    kind = kind_of(values)
    if kind == "number":
        return Numbers(_numbers(name, values))
    if kind in ("string", "categorical") or column.absent.all():
        coded = _factor(expression, values, chunk)
        if kind == "string" and not chunk.vetted:
            _refuse_numerals(name, coded, chunk)
        return coded
    if kind.startswith("mixed"):
        _numeric_column(f"{name}, unless it is written C({name}),", column, chunk)
    raise CLMError(
        f"{name} holds {kind} values, not numbers or text: convert it, or write C({name}) for a"
        " factor"
    )


def _refuse_numerals(name: str, coded: Coded, chunk: Chunk) -> None:
    """Measurements that were read as text, as one stray word makes them, are no factor."""
    numeral = np.array([bool(_NUMERAL(value)) for value in coded.values], bool)
    fractions = any("." in v or "," in v for v, n in zip(coded.values, numeral, strict=True) if n)
    count = int(numeral.sum())
    many = count > _MANY or 2 * count > len(coded.codes)
    if not many or 2 * count <= len(numeral) or (numeral.all() and not fractions):
        return
    row = int(np.argmax(coded.codes == numeral.argmin()))
    fault = "is text, like the other numbers" if numeral.all() else "is not a number"
    raise CLMError(
        f"{chunk.where(row)}: {coded.values[coded.codes[row]][:80]!r} in {name} {fault}. Convert"
        f" the column to numbers, or write C({name}) for a factor"
    )
