"""Hypotheses about whole terms, which are the same in every coding.

With a parameter for every level, that of Type III consists of the estimable functions that involve
only the term and those that contain it, and are orthogonal to the ones that involve only the
latter. One term contains another if it has the same numeric variables and more factors. With no
empty cell, that is the equality of unweighted marginal means.
"""

from collections.abc import Collection
from fractions import Fraction
from itertools import combinations
from math import lcm, prod

import numpy as np

from clmfort._arrays import Array
from clmfort._limits import MAX_PARAMETERS
from clmfort.data.sums import Sums
from clmfort.errors import CLMError, NotEstimableError
from clmfort.formula.column_layout import Block, Layout

_RANK_TOLERANCE = 1e-9
_ROUNDING = 1e-13


def type_three(layout: Layout, term: int, sums: Sums) -> Array:
    """Rows G, in the columns of the layout, such that the hypothesis is G·b = 0."""
    family, name = layout.family(term), layout.term_names[term]
    if not any(map(layout.factors, family)):
        return _each_coefficient(layout, term)
    _check_contrasts(layout, family, name)
    columns, owners = _columns_and_owners(layout, family, name)
    coding = _coding(layout, family, owners)
    unseen = np.vstack([_overlaps(layout, family, owners), _null(sums, columns) @ coding.T])

    involved = np.isin(owners, [k for k in family if layout.factors(k) >= layout.factors(term)])
    higher = owners[involved] != term
    unseen = _unit_rows(unseen)[:, involved]
    of_higher = _complement(unseen[:, higher])
    excluded = np.zeros((len(of_higher), len(higher)))
    excluded[:, higher] = of_higher
    functions = _complement(np.vstack([unseen, excluded])) @ coding[involved]
    if not len(functions):
        raise NotEstimableError(
            f"the term {name} cannot be tested: it has one level, or the other terms already"
            " account for every difference between its levels"
        )
    rows = np.zeros((len(functions), len(sums.names)))
    rows[:, columns] = _echelon(functions)
    return rows


def without_terms(layout: Layout, terms: Collection[int]) -> Array:
    """Rows G such that G·b = 0 leaves what the other terms, with all their levels, could fit.

    Setting the terms' own coefficients to zero would depend on the coding: in `0 + a + b`, the
    columns of a hold the constant that b lacks.
    """
    parts = [np.zeros((0, layout.starts[-1]))]
    for family in map(list, sorted({tuple(layout.family(k)) for k in terms})):
        if not any(map(layout.factors, family)):
            parts.append(_each_coefficient(layout, family[0]))
            continue
        columns, owners = _columns_and_owners(layout, family, layout.term_names[family[-1]])
        gone = np.isin(owners, list(terms))
        functions = _complement(_overlaps(layout, family, owners)[:, gone])
        functions = _row_space(functions @ _coding(layout, family, owners)[gone])[0]
        parts.append(np.zeros((len(functions), layout.starts[-1])))
        if len(functions):
            parts[-1][:, columns] = _echelon(functions)
    return np.vstack(parts)


def _each_coefficient(layout: Layout, term: int) -> Array:
    rows = np.zeros((len(own := layout.columns(term)), layout.starts[-1]))
    rows[range(len(own)), own] = 1
    return rows


def _columns_and_owners(layout: Layout, family: list[int], name: str) -> tuple[list[int], Array]:
    """The family's columns of X, and the term of each parameter when every level has one."""
    sizes = [prod(layout.variables[i].size for i in layout.terms[k]) for k in family]
    if sum(sizes) > 2 * MAX_PARAMETERS:
        raise CLMError(f"the test of {name} would involve over {2 * MAX_PARAMETERS:,} cells")
    return [j for k in family for j in layout.columns(k)], np.repeat(family, sizes)


def _check_contrasts(layout: Layout, family: list[int], name: str) -> None:
    for i in {i for block in layout.blocks if block.term in family for i in block.reduced}:
        variable = layout.variables[i]
        if variable.contrasts is not None:
            spanned = np.c_[np.ones(variable.size), variable.contrasts]
            if np.linalg.matrix_rank(spanned) < variable.size:
                raise NotEstimableError(
                    f"the term {name} has no Type III test, since the contrasts of {variable.name}"
                    " do not span its levels: test the coefficients by name"
                )


def _coding(layout: Layout, family: list[int], owners: Array) -> Array:
    """The parameters of every level as functions of the coefficients that the layout has."""
    parts = []
    for block in (block for block in layout.blocks if block.term in family):
        own = _block_coding(layout, block)
        parts.append(np.zeros((len(owners), own.shape[1])))
        parts[-1][owners == block.term] = own
    return np.hstack(parts)


def _block_coding(layout: Layout, block: Block) -> Array:
    codings = [layout.variables[i].coding(i in block.reduced) for i in reversed(block.variables)]
    product: Array = np.ones((1, 1))
    for coding in codings:
        product = np.asarray(np.kron(product, coding))
    return product[layout.cells(layout.terms[block.term], block.variables)]


def _overlaps(layout: Layout, family: list[int], owners: Array) -> Array:
    """Changes that move an effect from one term to another, which no data could see."""
    parts = [np.zeros((0, len(owners)))]
    for pair in combinations(family, 2):
        first, second = (layout.terms[k] for k in pair)
        shared = [i for i in first if i in second]
        part = np.zeros((len(layout.cells(shared, ())), len(owners)))
        for k, sign in zip(pair, (1, -1), strict=True):
            part[layout.cells(layout.terms[k], shared), np.flatnonzero(owners == k)] = sign
        parts.append(part)
        if sum(map(len, parts)) > 4 * len(owners):
            parts = [_row_space(np.vstack(parts))[0]]
    return _row_space(np.vstack(parts))[0]


def _null(sums: Sums, columns: list[int]) -> Array:
    """Changes to these coefficients that these data cannot see, as with an empty cell."""
    null = sums.solve([*columns, len(sums.names)]).null
    return np.asarray(np.linalg.qr(_unit_rows(null).T)[0].T)


def _unit_rows(rows: Array) -> Array:
    sizes = np.abs(rows).max(1, initial=0)
    return np.asarray(rows[sizes > _ROUNDING] / sizes[sizes > _ROUNDING, None])


def _row_space(rows: Array) -> tuple[Array, Array]:
    """Orthonormal rows that span `rows`, and others that span the rest."""
    if not rows.size:
        return rows[:0], np.eye(rows.shape[1])
    _, values, axes = np.linalg.svd(rows, full_matrices=len(rows) < rows.shape[1])
    rank = int(np.sum(values > _RANK_TOLERANCE))
    return axes[:rank], axes[rank:]


def _complement(rows: Array) -> Array:
    return _row_space(rows)[1]


def _echelon(rows: Array) -> Array:
    """The same hypothesis with a coefficient of its own in each row, and exact zeros."""
    from scipy.linalg import qr

    pivots = np.sort(qr(rows, mode="r", pivoting=True)[1][: len(rows)])
    rows = np.asarray(np.linalg.solve(rows[:, pivots], rows))
    return _in_whole_numbers(np.where(np.abs(rows) < 100 * _ROUNDING, 0, rows))


def _in_whole_numbers(rows: Array) -> Array:
    """A multiple of rows that are simple fractions. A rounded third would let in a large mean."""
    multiple = 1
    while (gaps := np.abs(rows - np.round(rows * multiple) / multiple)).max() > 100 * _ROUNDING:
        worst = Fraction(rows.flat[gaps.argmax()]).limit_denominator(MAX_PARAMETERS)
        if not multiple < (multiple := lcm(multiple, worst.denominator)) <= 10**6:
            return rows
    return np.round(rows * multiple) + 0.0
