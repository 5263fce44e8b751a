"""Errors that all have one known correlation (Goldman and Zelen 1964, section 5.4).

V = (1 - ρ)I + ρJ has the eigenvalue 1 + (n - 1)ρ along the vector of ones and 1 - ρ across it, so
the mean and the deviations from it are uncorrelated observations with those variances.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from clmfort import _arrays
from clmfort._arrays import Array, flipped, lengths
from clmfort._kernels import Solution, dd_orthonormalize, dd_product, dd_sum
from clmfort._verdicts import warn_of
from clmfort.data.rounding import Rounding
from clmfort.data.sums import Sums
from clmfort.equations.reading import EquationsLike
from clmfort.errors import CLMError
from clmfort.fitting.options import Options
from clmfort.fitting.path import fit_problem
from clmfort.fitting.results import Fit, model_of
from clmfort.linalg import RANK_CUTOFF
from clmfort.methods._reductions import uncorrelated_problem, with_constant
from clmfort.solve.checks import NON_ESTIMABLE
from clmfort.solve.exact import Exact, Implied
from clmfort.solve.problem import Sample
from clmfort.solve.solved import Solved
from clmfort.solve.solver import solve_sample

# -1/(n - 1) is seldom a double, and leaves this much of the eigenvalue that should be zero.
_ROUNDING = 2.0**-51


def fit_equicorrelated(
    X: ArrayLike,
    y: ArrayLike,
    constraints: "EquationsLike | None" = None,
    *,
    rho: float,
    names: Iterable[str] | None = None,
    missing: Literal["raise", "drop"] = "raise",
    rank_tol: float | None = None,
) -> Fit:
    """Fit with errors of variance σ², every two of which have the correlation `rho`.

    The result is that of `fit` with ``sigma=(1 - rho)*I + rho*J``, but X is read once and is not
    copied. For an unknown correlation see `fit_unknown_rho`.

    Parameters
    ----------
    X, y, constraints, names, missing, rank_tol
        As in `fit`.
    rho : float
        From -1/(n - 1), where the errors sum to zero, to 1, where they are all equal.

    Examples
    --------
    >>> fit_equicorrelated([1, 2, 3], [2, 3, 7], rho=0.5).params
    array([2.2])
    >>> fit_equicorrelated([1, 2, 3], [2, 3, 7], rho=-0.5).exact_constraints
    ('x1 = 2',)
    """
    options = Options(constraints, missing=missing, rank_tol=rank_tol)
    problem = uncorrelated_problem(X, y, names, options)
    given, rank_tol = problem.sample, options.rank_tol
    plain = solve_sample(given, problem.constraints, rank_tol).solution
    sample = _whitened(given, *_eigenvalues(rho, given.nobs), rank_tol)
    # What is estimable does not depend on ρ. Taking out a large mean magnifies the rounding error
    # of dependent columns, which the solver may have to allow for to find the same again.
    for error in 0, *(min((rank_tol or plain.cutoff) * 100.0**k, 0.1) for k in (1, 2, 3)):
        sums = replace(sample.sums, rounding=_at_least(sample.sums, error))
        allowing = sample._replace(sums=sums, rank_is_known=bool(error))
        result = fit_problem(problem._replace(sample=allowing), quiet=True)
        if _unknown(model_of(result).solved.solution) == _unknown(plain):
            warn_of(*result.warnings)
            return result
    raise CLMError(
        f"with rho = {rho}, rounding error hides the rank of the design:"
        " centre or drop the columns that are nearly dependent"
    )


def _at_least(sums: Sums, error: float) -> Rounding | None:
    known = sums.rounding.errors[:-1] if sums.rounding else 0
    return Rounding.of(np.maximum(known, [*[error] * len(sums.names), 0]))


def _unknown(solution: Solution) -> tuple[int, list[bool]]:
    return len(solution.null), (solution.kinds == NON_ESTIMABLE).tolist()


def _eigenvalues(rho: float, n: int) -> tuple[float, float]:
    rho = _arrays.scalar("rho", rho)
    along = 1 + (n - 1) * Fraction(rho)
    if rho > 1 or along < -_ROUNDING:
        raise CLMError(
            f"a correlation common to {n:,} observations lies between -1/{n - 1} and 1,"
            f" but rho is {rho}"
        )
    return float(along) if along > _ROUNDING else 0.0, 1 - rho


def _whitened(given: Sample, along: float, across: float, rank_tol: float | None) -> Sample:
    sums = given.sums
    rows, units = _equivalent_rows(sums, rank_tol)
    sizes = lengths(rows[0], 0)
    ones = dd_orthonormalize(flipped(rows[:, :, -1:]), rows.shape[1])
    mean = dd_product(ones, rows)
    deviations = dd_sum(rows, -dd_product(flipped(ones), mean))
    deviations *= lengths(deviations[0], 0) > 1e-16 * sizes
    if not across:
        mean *= np.abs(mean[0]) > RANK_CUTOFF * sizes

    table, count, exact = np.zeros_like(sums.table), 0, []
    for part, variance, dimension in (mean, along, 1), (deviations, across, sums.nobs - 1):
        if variance:
            square = dd_product(flipped(part), part).reshape(2, 1, -1)
            table = dd_sum(
                table, dd_product(np.array([[1 / variance]]), square).reshape(table.shape)
            )
            count += dimension
        else:
            known, scales = np.ldexp(part[0], units), np.ldexp(np.where(sizes, sizes, 1), units)
            implied = Implied("rho", known[:, :-1], scales[:-1], 8 * RANK_CUTOFF, scales[:-1])
            exact.append(implied.within(sums.rounding.limits[:-1]) if sums.rounding else implied)
    whitened = replace(sums, nobs=count, table=table, exponents=units, has_totals=not exact)
    if not exact:
        logs = math.log(along) + (sums.nobs - 1) * math.log(across)
        whitened = replace(whitened, log_weights=-logs)
    if sums.rounding and across:
        # Rounding errors have next to no mean, and so are whitened as deviations are.
        squares = table[0].diagonal() * across
        factors = sizes / np.sqrt(np.where(squares > 0, squares, np.inf))
        whitened = replace(whitened, rounding=sums.rounding.times(factors))
    return Sample(whitened, sums.nobs, given.observed, exact=Exact(implied=tuple(exact)))


def _equivalent_rows(sums: Sums, rank_tol: float | None) -> tuple[Array, tuple[int, ...]]:
    """At most p + 2 rows with the cross-products of [X y 1], and the powers of two they are in.

    Taking the mean out of the cross-products themselves would magnify their rounding error until
    it passed for rank. These rows keep the dependencies that the solver finds among the columns.
    """
    p = len(sums.names)
    powers = np.frexp(np.sqrt(sums.table[0].diagonal()))[1]
    units = tuple(np.add(sums.exponents, powers).tolist())
    scaled = with_constant(replace(sums, table=sums.in_units(units), exponents=(0,) * (p + 2)))
    solution = Solved.of(scaled, np.empty((0, p + 2)), rank_tol).solution
    rows = dd_product(solution.root, scaled.table[:, :-2, :-1])
    if len(solution.null):
        null = dd_orthonormalize(np.c_[solution.null, np.zeros(len(solution.null))], p + 1)
        rows = dd_sum(rows, -dd_product(dd_product(rows, flipped(null)), null))
    residual = np.zeros((2, 1, p + 2))
    residual[0, 0, -1] = solution.residual_norm if 0 <= solution.sse_doubt < 1 else 0
    return np.concatenate([rows, residual], 1)[:, :, [*range(p), p + 1, p]], units
