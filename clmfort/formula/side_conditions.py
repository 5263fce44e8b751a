"""The usual constraints that make the effects of factors unique, for one model or many at once.

A term's effects sum to zero within each cell of the factors that it shares with an earlier term. So
`a + b + a:b` gets sums over rows and over columns, `a + a:b` only sums within each level of a, and
`0 + a` none. Such conditions choose among equal fits, and never change the fit.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from clmfort._arrays import Array
from clmfort._limits import check_equations
from clmfort._verdicts import warn
from clmfort.data.sums import Sums
from clmfort.equations.reading import Equations
from clmfort.errors import CLMError
from clmfort.formula.column_layout import Layout
from clmfort.solve.problem import Gap, SideConditions

# For some sets of factors, the total weight in each group (a row) of each of their cells.
CellWeights: TypeAlias = dict[tuple[int, ...], Array]


def _margins(layout: Layout) -> Iterator[tuple[int, frozenset[int]]]:
    """Each term, with each largest set of factors that it shares with an earlier one."""
    for term in range(len(layout.terms)):
        if own := layout.factors(term):
            shared = [own & layout.factors(k) for k in layout.family(term) if k < term]
            for margin in dict.fromkeys(shared):
                if not any(margin < other for other in shared):
                    yield term, margin


def conditioned_cells(layout: Layout) -> list[tuple[int, ...]]:
    """The keys of `CellWeights`."""
    return list(dict.fromkeys(tuple(sorted(layout.factors(term))) for term, _ in _margins(layout)))


def weights_from_sums(layout: Layout, sums: Sums) -> CellWeights:
    """From the weighted totals of the columns of X, if those hold enough."""
    if not all(map(layout.keeps_levels, range(len(layout.terms)))):
        raise CLMError(
            "side conditions need a column for every level, which these cross-products lack:"
            " accumulate them with --all-levels"
        )
    result, totals = {}, sums.rounded()[-1, :-2]
    for factors in conditioned_cells(layout):
        holders = [
            k
            for k, term in enumerate(layout.terms)
            if set(factors) <= set(term) == layout.factors(k)
        ]
        if not holders:
            name = ":".join(layout.variables[i].name for i in factors)
            raise CLMError(
                f"side conditions need the weight of each level of {name}, which cross-products"
                f" hold only if {name} is a term: write the conditions as constraints"
            )
        cells = layout.cells(layout.terms[holders[0]], factors)
        result[factors] = np.bincount(cells, totals[layout.columns(holders[0])])[None].astype(float)
    return result


def condition_rows(layout: Layout, kind: str, weights: CellWeights, groups: int = 1) -> Array:
    """R for each group (groups × conditions × p), with R·b = 0. The layout keeps every level.

    A level or cell without weight in a group takes no part, so some rows may be all zero.
    """
    parts = [np.zeros((groups, 0, layout.starts[-1]))]
    for term, margin in _margins(layout):
        variables, factors = layout.terms[term], tuple(sorted(layout.factors(term)))
        entries = weights[factors][:, layout.cells(variables, factors)]
        rows = layout.cells(variables, [i for i in variables if i in margin or i not in factors])
        check_equations(sum(part.shape[1] for part in parts) + rows.max() + 1, layout.starts[-1])
        part = np.zeros((groups, rows.max() + 1, layout.starts[-1]))
        part[:, rows, layout.columns(term)] = entries if kind == "weighted" else entries > 0
        parts.append(part)
    return np.concatenate(parts, axis=1)


def warn_of_empty_cells(layout: Layout, kind: str, weights: CellWeights) -> Gap | None:
    """Where factors cross, plain sums make the main effects means over cells, if all are filled.

    A cell counts as empty only if each of its margins has rows, so nested factors have none.
    """
    margins: dict[int, list[frozenset[int]]] = {}
    for term, margin in _margins(layout) if kind == "sum" else ():
        margins.setdefault(term, []).append(margin)
    for term in (term for term, own in margins.items() if len(own) > 1):
        factors = tuple(sorted(layout.factors(term)))
        table = weights[factors]
        empty = table == 0
        for margin in margins[term]:
            cells = layout.cells(factors, sorted(margin))
            totals = np.zeros((cells.max() + 1, len(table)))
            np.add.at(totals, cells, table.T)
            empty &= totals[cells].T > 0
        if empty.any():
            cell = int(empty.any(0).argmax())
            names = [
                layout.variables[i].names(False)[layout.cells(factors, [i])[cell]] for i in factors
            ]
            warn(
                f"the cell {':'.join(names)} is empty{' in some group' * (len(table) > 1)}, so the"
                " main effects are not means over all the cells: the side conditions fill the gap"
                " by assumption. To see what the data determine, use all_levels in their place",
                UserWarning,
            )
            within = [k for k in layout.family(term) if layout.factors(k) <= set(factors)]
            return Gap(":".join(names), [j for k in within for j in layout.columns(k)])
    return None


def side_equations(layout: Layout, kind: str, weights: CellWeights) -> Equations:
    """The conditions of a single model."""
    gap = warn_of_empty_cells(layout, kind, weights)
    rows = condition_rows(layout, kind, weights)[0]
    rows = rows[rows.any(1)]
    sums = {
        tuple(layout.columns(k)): f"sum({name}) = 0" for k, name in enumerate(layout.term_names)
    }
    plain = [tuple(np.flatnonzero(row == 1).tolist()) if kind == "sum" else None for row in rows]
    written = tuple(sums.get(columns) if columns else None for columns in plain)
    return SideConditions(np.c_[rows, np.zeros(len(rows))], layout.names, written, gap=gap)
