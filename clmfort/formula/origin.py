"""How saved cross-products record the formula behind them. Every later release must read this.

    formula    text, only ever shown and compared
    weights    the name of their column, true if they were an array, or null
    variables  {"name"}, with "columns" for a basis or "levels" for a factor; a factor has "base",
               the place of its reference level, or "contrasts": {label: a number for each level}
    terms      {"variables": places in that list, "blocks": [[variables, those reduced], ...]}
    transforms only where they depend on the rows: a digest, which keeps such sums from merging

Other keys are ignored.
"""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from clmfort.data.sums import Sums
from clmfort.errors import CLMError
from clmfort.formula.column_layout import Block, Layout, Variable
from clmfort.formula.design import LayoutDesign


def describe(design: LayoutDesign, sums: Sums, weights: Any, row_by_row: bool) -> dict[str, Any]:
    """`row_by_row`: no variable takes figures from other rows."""
    layout = design.layout
    terms = [{"variables": list(term), "blocks": list[Any]()} for term in layout.terms]
    for block in layout.blocks:
        terms[block.term]["blocks"].append([list(block.variables), list(block.reduced)])
    origin = {
        "formula": design.formula,
        "weights": weights if weights is None or isinstance(weights, str) else True,
        "variables": list(map(_described, layout.variables)),
        "terms": terms,
    }
    if not row_by_row:
        origin["transforms"] = hashlib.sha256(sums.table.tobytes()).hexdigest()[:16]
    return origin


def _described(variable: Variable) -> dict[str, Any]:
    result: dict[str, Any] = {"name": variable.name}
    if variable.labels is not None:
        result["levels" if variable.is_factor else "columns"] = list(variable.labels)
    if variable.contrasts is not None:
        columns = variable.contrasts.T.tolist()
        result["contrasts"] = dict(zip(variable.contrast_labels, columns, strict=True))
    elif variable.is_factor:
        result["base"] = variable.base
    return result


def read_design(sums: Sums) -> LayoutDesign:
    """The design that sums with an `origin` record."""
    origin = sums.origin
    try:
        layout = _layout(origin)
        _require(layout.starts[-1] == len(sums.names) and layout.names == sums.names)
        return LayoutDesign(
            layout, _of(str, origin["formula"]), transforms=origin.get("transforms")
        )
    except (KeyError, TypeError, ValueError, OverflowError):
        raise CLMError(
            "these cross-products are damaged: the formula that they record does not fit their"
            " columns"
        ) from None


def _require(holds: bool) -> None:
    if not holds:
        raise ValueError


def _of(kind: type, value: Any) -> Any:
    _require(type(value) is kind)
    return value


def _distinct(kind: type, values: Any, among: Any = None) -> tuple[Any, ...]:
    items = tuple(_of(kind, value) for value in _of(list, values))
    _require(len(set(items)) == len(items) and (among is None or all(i in among for i in items)))
    return items


def _layout(origin: Mapping[str, Any]) -> Layout:
    variables = tuple(_variable(_of(dict, each)) for each in _of(list, origin["variables"]))
    terms, blocks = [], []
    for k, term in enumerate(_of(list, origin["terms"])):
        terms.append(own := _distinct(int, term["variables"], range(len(variables))))
        for used, reduced in _of(list, term["blocks"]):
            factors = [i for i in _distinct(int, used, own) if variables[i].is_factor]
            _require(all(variables[i].is_factor for i in own if i not in used))
            blocks.append(Block(k, tuple(used), _distinct(int, reduced, factors)))
    _require(len(set(map(frozenset, terms))) == len(terms))
    return Layout(variables, tuple(terms), tuple(blocks))


def _variable(given: dict[str, Any]) -> Variable:
    name = _of(str, given["name"])
    if "levels" not in given:
        return Variable(name, _distinct(str, given["columns"]) if "columns" in given else None)
    levels = _distinct(str, given["levels"])
    if "contrasts" not in given:
        _require(0 <= _of(int, given["base"]) < len(levels))
        return Variable(name, levels, True, given["base"])
    contrasts = np.array(list(_of(dict, given["contrasts"]).values()), float).T
    _require(contrasts.shape[:-1] == (len(levels),) and bool(np.isfinite(contrasts).all()))
    return Variable(name, levels, True, 0, contrasts, tuple(given["contrasts"]))
