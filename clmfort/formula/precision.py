"""The precision of the columns that a formula makes from data of a short type, such as float32."""

from collections.abc import Sequence
from math import hypot
from typing import NamedTuple

import numpy as np
import pandas as pd

from clmfort._arrays import Array, lengths
from clmfort.data.rounding import ALONE, BASE, POWER, PRODUCT, Rounding, are_rounded, type_of
from clmfort.errors import CLMError
from clmfort.formula.column_layout import Layout
from clmfort.formula.evaluation import Column, Memory, compute, smooth_columns
from clmfort.formula.expressions import Expression
from clmfort.formula.series import doubles, kind_of


class Precision(NamedTuple):
    """The rounding error of one variable, and how it was made from the rounded data."""

    error: float = 0.0  # relative to its length
    form: int = ALONE


def precisions_of(
    expressions: Sequence[Expression], found: Sequence[Column], frame: pd.DataFrame, memory: Memory
) -> list[Precision]:
    """One for the response and each variable, or none if the data are all doubles or exact.

    A function may magnify an error, as centring does. So each is computed again, on data that are
    moved by as much as rounding could have moved them.
    """
    moves: dict[str, Array] = {}
    for name, kind in frame.dtypes.items():
        if kind != np.float64 and (short := type_of(frame[name])):
            moves[name] = _moves(doubles(frame[name]), short, len(moves))
    moves = {name: move for name, move in moves.items() if move.any()}
    if not moves:
        return []
    sources = [
        set() if each.categorical else smooth_columns(each.root) & moves.keys()
        for each in expressions
    ]
    # Of the variables that are made from the same data, the simplest is the base of the others.
    sizes = [(sum(1 for _ in each.root.walk()), i) for i, each in enumerate(expressions)]
    result = []
    for i, (expression, column) in enumerate(zip(expressions, found, strict=True)):
        values = column.values
        if not sources[i] or (values.ndim == 1 and kind_of(values) != "number"):
            result.append(Precision())
            continue
        kin = [sizes[k] for k in range(1, len(sources)) if k != i and sources[k] & sources[i]]
        is_power = values.ndim > 1 or any(size < sizes[i] for size in kin)
        own = {name: moves[name] for name in sources[i]}
        error = _error(expression, doubles(values), frame, memory, own)
        result.append(Precision(error, POWER if is_power else BASE if kin else ALONE))
    return result


def _moves(values: Array, kind: type, seed: int) -> Array:
    """A relative change of one unit in the last place, up or down, for each rounded value."""
    signs = np.random.default_rng(seed).integers(0, 2, len(values), np.int8) * 2 - 1
    return np.asarray(signs * are_rounded(values, kind) * float(np.finfo(kind).eps))


def _error(
    expression: Expression,
    values: Array,
    frame: pd.DataFrame,
    memory: Memory,
    moves: dict[str, Array],
) -> float:
    plain = max(float(np.abs(move).max()) for move in moves.values())
    if expression.root.kind == "column":
        return plain
    try:
        moved = doubles(compute(expression.text, expression.root, frame, memory, moves).values)
    except CLMError:  # a value was moved past a bound
        return plain
    with np.errstate(invalid="ignore"):
        change = np.nan_to_num(moved - values, posinf=0, neginf=0).reshape(len(values), -1)
    sizes = lengths(np.nan_to_num(values, posinf=0, neginf=0).reshape(len(values), -1), 0)
    # No change is seen in what `replace` leaves alone, as it looks at the decimals.
    return float(np.max(lengths(change, 0) / np.where(sizes, sizes, 1))) or plain


def column_rounding(layout: Layout, precisions: Sequence[Precision]) -> Rounding | None:
    """The rounding of each column of [X y], from that of the variables."""
    if not precisions:
        return None
    response, *variables = precisions
    numeric = [
        [i for i in block.variables if not layout.variables[i].is_factor] for block in layout.blocks
    ]
    multiplied = {i for factors in numeric if len(factors) > 1 for i in factors}
    # The products of one rounded variable with exact ones share its errors, as its powers do.
    rounded = [i for i in multiplied if variables[i].error]
    product = POWER if len(rounded) == 1 and rounded in numeric else PRODUCT
    errors, forms = [], []
    for factors in numeric:
        parts = [variables[i] for i in factors]
        errors.append(hypot(*(part.error for part in parts)))
        form = max((part.form for part in parts), default=ALONE)
        if errors[-1] and form != POWER and multiplied.intersection(factors):
            form = product if len(factors) > 1 else BASE
        forms.append(form)
    widths = np.diff(layout.starts)
    return Rounding.of(
        [*np.repeat(errors, widths), response.error], [*np.repeat(forms, widths), ALONE]
    )
