"""How far the solver is to trust columns that came in a short type, such as float32."""

import operator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from clmfort import _kernels
from clmfort._verdicts import listed
from clmfort.data.rounding import ALONE, BASE, PRODUCT, Rounding
from clmfort.data.rows import Rows
from clmfort.data.sums import Sums
from clmfort.solve.checks import NON_ESTIMABLE
from clmfort.solve.solved import Solved
from clmfort.solve.stiffness import evened

# Weights further apart than this may bring independent columns within their rounding error.
_UNEVEN = 1e4
_BEYOND_CHANCE = 1e-4


class Settled(NamedTuple):
    """Sums whose `rounding` is the one to judge rank by, with the cautions on that choice."""

    sums: Sums
    cautions: tuple[str, ...] = ()


def settle(sums: Sums, rows: Rows | None) -> Settled:
    """Set aside the rounding errors that would make independent columns seem dependent."""
    sums, cautions = _shared_errors(sums)
    if sums.rounding and sums.weights and sums.weights[1] > _UNEVEN * sums.weights[0]:
        sums, more = _uneven_weights(sums, rows)
        cautions += more
    return Settled(sums, cautions)


def dropped_signal(solved: Solved) -> tuple[str, ...]:
    """A caution if y depends on what was dropped as rounding error, as it would not on noise."""
    sums, found = solved.sums, solved.solution
    if not sums.rounding or not found.null_error or found.near_rounding:
        return ()
    exact = replace(sums, rounding=None).solve(None, solved.equations, solved.rank_tol)
    lost, df = exact.rank - found.rank, sums.freedom - exact.rank
    terms = np.ldexp(np.r_[found.estimates, 1], sums.exponents[:-1]) * np.sqrt(sums.squares()[:-1])
    noise = _kernels.ROUNDING_MARGIN * np.abs(terms) @ sums.rounding.limits[:-1]
    if min(lost, df) <= 0 or found.residual_norm <= noise:
        return ()
    from scipy.special import betainc

    left = min(exact.residual_norm / found.residual_norm, 1) ** 2
    if betainc(df / 2, lost / 2, left) > _BEYOND_CHANCE:  # the p-value of the F test
        return ()
    names = [sums.names[j] for j in np.flatnonzero(found.kinds == NON_ESTIMABLE)]
    return (
        f"{listed(names)} count as dependent within the rounding of data of low precision, such as"
        " float32, but what sets them apart is related to the response. Centre the variables, and"
        " take powers in the formula",
    )


def _uneven_weights(sums: Sums, rows: Rows | None) -> Settled:
    """Each row is rounded in proportion to itself, so the error of a heavy one hides no other."""

    def survey(each: Sums) -> tuple[int, bool]:
        """The rank that rounding takes, and whether that is a close decision."""
        found = each.solve()
        return replace(each, rounding=None).solve().rank - found.rank, found.near_rounding

    lost, is_close = survey(sums)
    if not lost and not is_close:
        return Settled(sums)
    if rows is not None and not sums.absorbed:  # rows within effects depend on the weights
        even = rows.reduce(partial(evened, sums.names), operator.add)
        lost_anyway = survey(replace(even, rounding=sums.rounding))[0]
        if not lost_anyway:
            return Settled(replace(sums, rounding=None))
        if lost_anyway >= lost:
            return Settled(sums)
    caution = (
        "some columns came in less than doubles, and the weights span from {:.0e} to {:.0e}, so"
        " what seems not estimable may only be lost in the rounding error of the heavy rows"
    ).format(*sums.weights)
    return Settled(sums, (caution,) if lost else ())


def _shared_errors(sums: Sums) -> Settled:
    """Take a rounded variable as exact where its powers would otherwise seem dependent.

    The powers of a date are nearly dependent, but were computed in doubles from one rounded value,
    so what sets them apart is real. Their errors count only if the variables themselves turn out
    to be dependent, as shares are.
    """
    rounding, p = sums.rounding, len(sums.names)
    if rounding is None or max(rounding.forms) == ALONE:
        return Settled(sums)
    everything, forms = list(range(p)), np.array(rounding.forms)
    as_exact = _dependencies(sums, everything, None)
    if as_exact.kept > _kernels.ROUNDING_MARGIN * rounding.limits.max():
        return Settled(sums)
    simple = np.flatnonzero(forms[:p] <= BASE).tolist()
    found = _dependencies(sums, simple, rounding)
    has_base = (forms[simple][found.kinds == NON_ESTIMABLE] == BASE).any()
    if has_base and found.rank < _dependencies(sums, simple, None).rank:
        return Settled(sums)

    alone = rounding.times(1.0 * (forms == ALONE))
    settled = replace(sums, rounding=Rounding.of(alone.errors[:-1]))
    # Products of different variables may be dependent where the variables are not.
    products = np.flatnonzero((forms[:p] <= BASE) | (forms[:p] == PRODUCT)).tolist()
    found = _dependencies(sums, products, rounding)
    if found.rank == _dependencies(sums, products, alone).rank:
        return Settled(settled)
    names = [sums.names[j] for j in np.array(products)[found.kinds == NON_ESTIMABLE]]
    caution = (
        f"{listed(names)} are made from data of low precision, such as float32, and are fitted as"
        " independent although rounding could be all that sets them apart. Centre the variables,"
        " or drop a term"
    )
    return Settled(settled, (caution,))


def _dependencies(sums: Sums, columns: list[int], rounding: Rounding | None) -> _kernels.Solution:
    return replace(sums, rounding=rounding).solve([*columns, len(sums.names)])
