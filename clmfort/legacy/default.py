"""The default method of REGR2 and REGR4, by the double-double solver.

Each function returns its figures and its cautions, and leaves it to the caller to issue them.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clmfort import _arrays, _kernels, _moments, _verdicts
from clmfort._arrays import Array
from clmfort.linalg import RANK_CUTOFF, svd

Model = tuple[float, Array, Array, Array, Array, int]  # YPY, XPY, XPX, RR, R and N
Projectors = tuple[Array, Array, Array, Array]


class ShortSums(NamedTuple):
    """The relative errors of cross-products that came in a type shorter than a double."""

    xpx_as_given: NDArray[Any]
    of_xpx: float
    of_sums: float  # the coarsest of y'y, X'y and X'X


def estimate(
    model: Model, rounding: ShortSums | None, equilibrate: bool
) -> tuple[tuple[Any, ...], list[str]]:
    """B, C, VAR, IDF and P1 to P4, and the cautions."""
    ypy, xpy, xpx, rr, r, n = model
    gram, equations = _kernels.bordered(xpx, xpy, ypy), _kernels.augmented(rr, r)
    cutoff, error = (
        (_moments.cutoff_for(rounding.of_xpx), rounding.of_xpx) if rounding else (None, 0)
    )
    solution = _kernels.solve(gram, None, equations, True, cutoff, True, error)
    if solution.conflict:
        names = [f"B({j + 1})" for j in range(len(xpy))]
        texts = [_verdicts.equation(equations[i], names) for i in solution.conflict]
        raise _verdicts.contradiction(solution.conflict, texts)
    cautions = []
    if rounding and (caution := _moments.rank_caution("XPX", rounding.xpx_as_given, solution)):
        cautions.append(caution)
    if equilibrate:
        projectors, is_close = solution.projectors, _verdicts.rank_caution(solution)
    else:
        solution, projectors, is_close = _truncated(gram, equations, solution)
    idf = _verdicts.residual_freedom(solution, n)
    _verdicts.check_range(solution)
    if is_close:
        cautions.append(is_close)
    if idf and (caution := _sse_caution(solution, rounding)):
        cautions.append(caution)
    var = solution.sse / idf if idf else np.nan
    return (solution.estimates, solution.unscaled * var, var, idf, *projectors), cautions


def _sse_caution(solution: _kernels.Solution, rounding: ShortSums | None) -> str | None:
    if not rounding:
        return _verdicts.sse_caution(solution)
    if 0 <= solution.sse_doubt * rounding.of_sums / solution.precision <= _verdicts.LOST:
        return None
    return (
        f"the cross-products are rounded to {rounding.of_sums:.0e} of their size, which leaves few"
        " or no correct digits in VAR, C and any test. Sum them in float64, or give the rows to"
        " clmfort.fit"
    )


def constraint_caution(rr: Array, rounding: float) -> str | None:
    """Say so if rows of RR are independent only by their rounding, in any units of B."""
    for axis in 0, 1:
        sizes = np.abs(rr).max(axis=axis, keepdims=True)
        rr = rr / np.where(sizes > 0, sizes, 1)
    s = svd(rr)[1]
    if not ((RANK_CUTOFF * s[0] < s) & (s < _moments.noise_level(rounding) * s[0])).any():
        return None
    return (
        f"RR is rounded to {rounding:.0e} of its size, and only that keeps its rows independent, so"
        " B is held to a constraint that nobody meant. Drop the redundant rows, or use float64"
    )


def _truncated(
    gram: Array, equations: Array, solution: _kernels.Solution
) -> tuple[_kernels.Solution, Projectors, str | None]:
    """The solution, P1 to P4 and any caution, at the rank of the unscaled Q·X'X·Q.

    To truncate an SVD is to constrain B to have no part along the singular vectors that go.
    """
    p1, xpx = solution.projectors[0], gram[:-1, :-1]
    q = np.eye(len(p1)) - p1
    _, s, vt = svd(q @ xpx @ q)
    # Beside X'X too, or pure rounding error would have rank. The kernel's unit is a power of two.
    sizes = np.sqrt(s) / max(np.sqrt(s[0]), 2.0 ** np.frexp(np.sqrt(xpx.max()))[1])
    rank = min(int((sizes > solution.cutoff).sum()), solution.rank)
    dropped = sizes[rank] if rank < solution.rank else solution.dropped
    caution = _verdicts.close_rank_caution(
        rank, sizes[rank - 1] if rank else 1.0, dropped, solution.cutoff, solution.precision
    )
    if rank == solution.rank:
        return solution, solution.projectors, caution
    kept = vt[:rank]
    lost = svd(q - kept.T @ kept)[2][: len(q) - len(solution.independent) - rank]
    # The SVD mixes each small singular vector with its neighbours: take out what X still sees.
    lost = lost @ q
    lost = lost - (lost @ xpx @ kept.T / s[:rank]) @ kept @ q
    rows = np.r_[equations[list(solution.independent)], np.c_[lost, np.zeros(len(lost))]]
    solution = _kernels.solve(gram, None, rows, True, solution.cutoff, True, solution.precision)
    _, p2, p3, p4 = solution.projectors
    return solution, (p1, p2, p3 + lost.T @ np.linalg.solve(lost @ lost.T, lost), p4), caution


def f_test(
    gb: Array, gcg: Array, idf: int, rounding: float
) -> tuple[tuple[float, int, float], list[str]]:
    """F, IR and SF, and the cautions."""
    if rounding:
        gcg = _moments.semidefinite("GCG", gcg, rounding)
        total, ir, cautions = _rounded_quadratic_form(gb, gcg, rounding)
    else:
        _arrays.check_semidefinite("GCG", gcg)
        (total, ir), cautions = _kernels.quadratic_form(gb, gcg), []
    if idf <= 0:
        return (np.nan, ir, np.nan), cautions
    if ir == 0:  # Theorem 5
        return (0.0, 0, 1.0), cautions
    return (total / ir, ir, _verdicts.f_tail(total / ir, ir, idf)), cautions


def _rounded_quadratic_form(gb: Array, gcg: Array, rounding: float) -> tuple[float, int, list[str]]:
    """GB′·GCG⁺·GB and the rank of GCG, without the directions that are only its rounding."""
    spreads = np.sqrt(gcg.diagonal())
    spreads[spreads == 0] = np.inf
    _, s, vt = svd(gcg / np.outer(spreads, spreads))
    kept = s > _moments.noise_level(rounding) * s[0]
    parts = vt[kept] @ (gb / spreads)
    cautions = []
    if (s[: np.isfinite(spreads).sum()] * _verdicts.LOST < rounding * s[0]).any():
        cautions.append(
            f"GCG is rounded to {rounding:.0e} of its size and is singular or nearly so: its rank"
            f" is taken as {len(parts)}, and F may have few correct digits. Keep it in float64"
        )
    return float(parts @ (parts / s[kept])), len(parts), cautions
