"""Equations that are independent only by the digits that they were cut to, as 0.333333 is."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from clmfort._arrays import Array, lengths
from clmfort._kernels import examine_equations
from clmfort._verdicts import listed
from clmfort.data.rounding import are_rounded

# A number of fewer digits is taken as meant, and one of more as computed.
_FEWEST_DIGITS, _MOST_DIGITS = 3, 13
_SHORT_FRACTIONS = 0.33, 0.67, 0.17, 0.83, 0.14, 0.29, 0.43, 0.57, 0.71, 0.86
# Equations whose elimination magnifies errors less than this are independent at three digits.
PLAINLY_INDEPENDENT = 30.0


def caution(
    rows: Array, labels: Sequence[int | str], noun: str = "", margin: float = 0.0
) -> str | None:
    """For the left sides of independent equations. Numbers among the `labels` count from 0.

    A relative change in the rows that is well below `margin` is known to leave them independent.
    """
    if len(rows) < 2 or not _reach(doubts := _doubts_of_equations(rows), rows, margin):
        return None
    # A long number may have been cut rather than rounded. But 36.6 and 36.7 are different numbers.
    allowance = np.where(_has_two_decimals(rows), 0.96, 2)[:, rows.any(0)]
    typed, sizes = rows, np.abs(rows).max(1, keepdims=True)
    rows, doubts = rows / sizes, doubts / sizes
    used = rows.any(0)
    rows, doubts = rows[:, used], doubts[:, used] + 1e-14 * np.abs(rows[:, used])
    # The combination that comes nearest to zero, with each column measured by its doubts.
    left = np.linalg.svd(rows / np.maximum(lengths(doubts, 0), 1e-300), full_matrices=False)[0]
    weights = left[:, -1]
    # Errors within the doubts can make it zero: the test of Oettli and Prager (1964), but for a
    # factor that allows for its not being the best one.
    noise = 1e-14 * np.abs(rows).max(0)
    left_over = np.abs(weights @ rows)
    most = np.abs(weights) @ (allowance * doubts) + noise
    if (left_over <= noise).all() or (left_over > most).any():
        return None
    involved = np.flatnonzero(np.abs(weights) > 1e-3 * np.abs(weights).max()).tolist()
    if len(involved) == 2 and _are_neighbours(*typed[involved]):
        return None
    needed = 10.0 ** np.ceil(np.log10(4 * doubts[involved].max()))
    names = listed(n + 1 if isinstance(n, int) else n for n in (labels[i] for i in involved))
    return (
        f"{noun}{' ' * bool(noun)}{names} count as independent, but only by"
        " their last digits. If those were rounded, write them in full, leave out one row, or fit"
        f" with rank_tol={min(needed, 0.1):.0e}"
    )


def are_in_doubt(equations: Array, rank_tol: float | None) -> bool:
    """Whether a fit under the rows [R r] may get the `caution`, whatever its data."""
    width = equations.shape[1]
    rows = examine_equations(equations, (0,) * width, np.zeros((1, width - 1)), 0, rank_tol)[0]
    return caution(equations[list(rows), :-1], rows) is not None


def identifying_caution(
    rows: Array, null: Callable[[], Array], labels: Sequence[int], noun: str, margin: float = 0.0
) -> str | None:
    """For rows that the data would estimate, but for their last digits.

    Such a row is taken to fix a direction of the data's `null` space, which it all but misses, and
    so sends the coefficients far along it. A change well below `margin` leaves the rank as it is.
    """
    if not _reach(doubts := _doubts_of_equations(rows), rows, margin):
        return None
    basis = null().T
    misses, terms = np.abs(rows @ basis), np.abs(rows) @ np.abs(basis)
    nearly = (misses <= 2 * doubts @ np.abs(basis) + 1e-13 * terms).all(1)
    found = np.flatnonzero(nearly & (misses > 1e-13 * terms).any(1)).tolist()
    if not found:
        return None
    return (
        f"but for its last digits, {noun} {listed(labels[i] + 1 for i in found)} would be estimable"
        " from the data. As it stands it only identifies, by very large coefficients: write it in"
        " full, as 1/3 for 0.333333"
    )


def _are_neighbours(first: Array, second: Array) -> bool:
    """Whether two rows differ only as 1.001 does from 1.002, beside exact entries that are equal.

    Were they one equation, the same number would have been typed twice, and in two ways. At three
    decimals that is likely only of thirds, as in 0.666 and 0.667.
    """
    same = first == second
    pairs = np.stack([first, second])[:, ~same]
    has_anchor = first[same][doubts_of(first[same]) == 0].any()
    thirds = np.isin(np.rint(1000 * np.abs(pairs)) % 1000, (333, 334, 666, 667))
    return bool(has_anchor and np.allclose(doubts_of(pairs).max(0), 0.0005) and not thirds.any())


def _reach(doubts: Array, rows: Array, margin: float) -> bool:
    """Whether the doubts may matter. Among many computed numbers, some look cut short by chance."""
    return bool((doubts > margin / (10 * rows.size**0.5 + 1) * np.abs(rows)).any())


def _has_two_decimals(rows: Array) -> NDArray[np.bool_]:
    with np.errstate(all="ignore"):
        return np.asarray(rows.round(2) == rows)


def _doubts_of_equations(rows: Array) -> Array:
    """In a matrix of two decimals, thirds, sixths and sevenths look cut short as well."""
    doubts = doubts_of(rows)
    if doubts.size and _has_two_decimals(rows).all():
        doubts[np.isin(np.abs(rows), _SHORT_FRACTIONS)] = 0.005
    return doubts


def doubts_of(rows: Array) -> Array:
    """Half a unit in the last place of each entry that looks cut short, and 0 for the others."""
    doubts = np.zeros(rows.shape)
    with np.errstate(all="ignore"):
        # Whole numbers, halves and so on to sixteenths are taken as meant.
        places = np.nonzero((16 * rows != np.rint(16 * rows)) & (np.abs(rows) > 1e-200))
        values = np.abs(rows[places])
        leading = 10.0 ** np.floor(np.log10(values))
        in_float32 = (values.astype(np.float32) == values) & are_rounded(values, np.float32)
    found = in_float32 * values * float(np.finfo(np.float32).eps)
    left = np.arange(len(values))
    for digits in range(_MOST_DIGITS, _FEWEST_DIGITS - 2, -1):
        unit = leading[left] * 10.0 ** (1 - digits)
        count = values[left] / unit
        fits = np.abs(count - np.rint(count)) <= 1e-15 * count
        left = left[fits]
        found[left] = unit[fits] / 2 if digits >= _FEWEST_DIGITS else 0
        if not len(left):
            break
    doubts[places] = found
    return doubts
