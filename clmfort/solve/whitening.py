"""A known error covariance σ²Σ, reduced to standard form (Gerig and Gallant 1972, section 2).

Directions with variance become uncorrelated, weighted rows; those without become equations.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clmfort import _arrays
from clmfort._arrays import Array, lengths
from clmfort._kernels import dd_product, dd_sum
from clmfort._limits import MAX_SIGMA_ORDER, SAFE_BLAS_ORDER
from clmfort.data import inputs
from clmfort.data.alignment import square_by_label
from clmfort.data.rounding import Rounding, error_of, type_of
from clmfort.errors import CLMError
from clmfort.linalg import RANK_CUTOFF
from clmfort.solve.typed_digits import doubts_of

_EPS = float(np.finfo(float).eps)
# On the correlation scale: asymmetry and negative eigenvalues that count as rounding error.
_ROUNDING = 1e-10
# The reciprocal condition below which Cholesky is refined.
_REFINE = 1e-3
# Entries that would have a greater error than this, had they been rounded, are taken as meant.
_MOST_TYPED = 1e-4
_STRIP, _CACHED_ROWS = 128, 16


@dataclass(frozen=True, eq=False)
class Whitened:
    """The columns that were given, in the directions with variance and in those without."""

    rows: Array  # uncorrelated, with variances of 1 / weights
    weights: Array
    exact: Array  # rows of variance zero, untouched
    exact_numbers: NDArray[np.intp]  # their places among the rows that were given
    implied: Array  # combinations of rows that have no variance...
    lengths: Array  # ...where each column had this length before it was combined
    sizes: Array  # ...and after it an error of this size
    doubt: float = 0.0  # ...times this
    log_scale: float = 0.0  # the log-determinant of the precision, less the logs of `weights`


def read_covariance(name: str, given: Any, count: int) -> Array:
    """Variances, in which NaN means missing, or a finite matrix that is not diagonal.

    A matrix of a type shorter than a double keeps it, so that `whiten` knows its precision.
    """
    shape = tuple(getattr(given, "shape", ()))
    if len(shape) == 2 and min(shape) > MAX_SIGMA_ORDER:
        raise CLMError(
            f"{name} is a matrix of order {shape[0]:,}, and the limit is {MAX_SIGMA_ORDER:,}:"
            " a vector of variances has no limit"
        )
    array = _arrays.doubles(name, square_by_label(given))
    if array.shape not in ((), (count,), (count, count)):
        raise CLMError(
            f"{name} must be {count:,} variances or a {count:,} x {count:,} matrix,"
            f" but has shape {array.shape}"
        )
    short = type_of(_arrays.numbers(name, given)) if array.ndim == 2 else None
    if array.ndim == 2 and (unsure := array.diagonal() <= 0).any():
        array = _cleared(array, unsure & _faint_rows(array, _noise(array, short)))
    variances = array.diagonal() if array.ndim == 2 else np.broadcast_to(array, count)
    inputs.check_not_negative(f"a variance in {name}", variances)
    if array.ndim < 2:
        return variances
    _arrays.finite(name, array)
    # The first row usually settles it.
    full = array[:1, 1:].any() or np.count_nonzero(array) > np.count_nonzero(variances)
    return (array.astype(short) if short else array) if full else variances


def _noise(matrix: Array, short: Any) -> float:
    """What counts as rounding error in a computed matrix that came in this type, if any."""
    return max(_ROUNDING, min(32 * error_of(matrix, short), 0.01))


def _faint_rows(matrix: Array, noise: float) -> NDArray[np.bool_]:
    """The rows that are only `noise` beside the largest variance."""
    limit = noise * matrix.diagonal().max()
    faint = np.abs(matrix.diagonal()) <= limit
    faint[faint] = (np.abs(matrix[faint]) <= limit).all(1)
    return np.asarray(faint)


def _cleared(matrix: Array, rows: NDArray[np.bool_]) -> Array:
    """With zeros in these rows and columns. It is copied only if it has none there."""
    if matrix[rows].any() or (np.abs(matrix[:, rows]) > 0).any():
        matrix = matrix.copy()
        matrix[rows] = matrix[:, rows] = 0
    return matrix


def as_weights(name: str, variances: Array) -> Array:
    """1/variance, and 0 for the rows that have none."""
    with np.errstate(over="ignore"):
        weights = np.divide(1, variances, out=np.zeros(len(variances)), where=variances != 0)
    if np.isinf(weights).any():
        raise CLMError(f"{name} has a variance too small to invert: give 0, or scale them all up")
    return weights


def whiten_data(
    name: str, covariance: Array, columns: Array, rounding: Rounding | None
) -> tuple[Whitened, Rounding | None]:
    """Whiten [X y 1], and say what becomes of the errors of its columns."""
    width = columns.shape[1]
    # Columns with their signs scrambled are whitened as their rounding errors are.
    coarse = np.flatnonzero(rounding.errors if rounding else ())
    signs = np.random.default_rng(0).choice([-1, 1], (len(columns), 1)) if rounding else 1
    wide = np.c_[columns, columns[:, coarse] * signs] if rounding else columns
    white = _without_empty_rows(name, covariance, wide, width - 1)
    if white is None:
        white = whiten(name, covariance, wide, width - 1)
    if rounding is None:
        return white, None
    whitened, factors = lengths(white.rows * np.sqrt(white.weights)[:, None], 0), np.ones(width)
    factors[coarse] = whitened[width:] / np.where(whitened[coarse], whitened[coarse], np.inf)
    sizes = white.sizes[:width]
    if white.doubt:
        sizes = np.maximum(sizes, white.lengths[:width] * rounding.limits / white.doubt)
    return replace(white, rows=white.rows[:, :width], sizes=sizes), rounding.times(factors)


def _without_empty_rows(name: str, covariance: Array, columns: Array, data: int) -> Whitened | None:
    """Whiten with 0 for the rows that are noise, if the others show that the matrix is singular.

    A computed projection leaves rounding error where it should leave nothing, in the matrix and in
    the first `data` columns alike. Scaled to unit variance, that would pass for an observation.
    """
    if covariance.ndim < 2:
        return None
    noise = _noise(covariance, type_of(covariance))
    if not (empty := _faint_rows(covariance, noise)).any():
        return None
    sizes = np.abs(columns[:, :data])
    empty &= (sizes <= noise * sizes.max(0)).all(1)
    if not empty.any():
        return None
    columns = columns.copy()
    columns[empty, :data] = 0
    white = whiten(name, _cleared(covariance, empty), columns, data)
    return white if len(white.implied) else None


def whiten(name: str, covariance: Array, columns: Array, data: int = 0) -> Whitened:
    """`covariance` is from `read_covariance`, and `columns` is finite.

    If the first `data` columns are observations, they help to tell a tiny variance from none.
    """
    noise = _noise(covariance, type_of(covariance))
    covariance = covariance.astype(float, copy=False)
    variances = covariance.diagonal() if covariance.ndim == 2 else covariance
    fixed, varying = np.flatnonzero(variances == 0), np.flatnonzero(variances)
    exact = columns[fixed], fixed
    nothing, ones = columns[:0], np.ones(columns.shape[1])
    if covariance.ndim == 1:
        weights = as_weights(name, variances[varying])
        return Whitened(columns[varying], weights, *exact, nothing, ones, ones)
    _check_symmetric(name, covariance, noise)

    # Powers of two scale exactly. Precise rows go last, or their size would swamp the others.
    deviations = np.ldexp(1.0, np.frexp(np.sqrt(variances[varying]))[1])
    if deviations.max() > 16 * deviations.min():
        order = np.argsort(-deviations, kind="stable")
        varying, deviations = varying[order], deviations[order]
    if not np.array_equal(varying, np.arange(len(columns))):
        covariance = covariance[np.ix_(varying, varying)]
    scaled = columns[varying] / deviations[:, None]
    weights = as_weights(name, deviations**2)
    rows, reciprocal, log_scale = _by_cholesky(_correlation(covariance, deviations), scaled)
    rows = None if rows is None else rows * deviations[:, None]
    # A matrix that was copied to a few decimals has small eigenvalues for zeros.
    typed = 4 * doubts_of(covariance[:1]).sum() / covariance[0, 0] if data else 0
    tiny = max(noise, typed if typed < _MOST_TYPED else 0)
    if rows is not None and reciprocal > tiny:
        return Whitened(rows, weights, *exact, nothing, ones, ones, log_scale=log_scale)

    values, vectors = np.linalg.eigh(_correlation(covariance, deviations))
    if values[0] < -tiny * values[-1]:
        raise _indefinite(name, f"its correlations have an eigenvalue of {values[0]:.2g}")
    turned, before = dd_product(vectors.T, scaled)[0], lengths(scaled, 0)
    varies = values > max(RANK_CUTOFF * values[-1], -4 * values[0])
    unsure = varies & (values < tiny * values[-1])
    if data and unsure.any() and _is_absent(turned[:, :data], values, varies & ~unsure, unsure):
        varies &= ~unsure
    if rows is not None and varies.all():
        return Whitened(rows, weights, *exact, nothing, ones, ones, log_scale=log_scale)
    # An eigenvector of zero leans towards another by the matrix's error over their gap.
    error = max(8 * _EPS * values[-1], np.abs(values[~varies]).max(initial=0))
    error = max(error, noise / 32 if noise > _ROUNDING else 0)
    leaning = error * lengths(turned[varies] / values[varies, None], 0)
    sizes = np.where(before, np.maximum(before, leaning / RANK_CUTOFF), 1)
    rows = turned[varies] * (lengths(turned[varies], 0) > RANK_CUTOFF * before)
    found = Whitened(rows, 1 / values[varies], *exact, turned[~varies], before, sizes)
    return replace(found, doubt=8 * RANK_CUTOFF, log_scale=float(np.log(weights).sum()))


def _is_absent(
    turned: Array, values: Array, sure: NDArray[np.bool_], unsure: NDArray[np.bool_]
) -> bool:
    """Whether [X y], turned to the eigenvectors, shows that the `unsure` ones have no variance.

    The error of the matrix leaves the data a part as small as the eigenvalue. A real variance
    would give the residuals one as large as its root.
    """
    sizes = lengths(turned, 0)
    if (np.abs(turned[unsure]) > 16 * values[unsure].max() / values[-1] * sizes).any():
        return False
    rows = turned / np.where(sizes, sizes, 1) / np.sqrt(np.where(sure | unsure, values, 1))[:, None]
    params, _, rank, _ = np.linalg.lstsq(rows[sure, :-1], rows[sure, -1], rcond=None)
    residuals = rows[:, -1] - rows[:, :-1] @ params
    spread = np.sqrt(np.mean(residuals[sure] ** 2)) if sure.sum() > rank else 0
    return bool(np.abs(residuals[unsure]).max() < spread / 30)


def _indefinite(name: str, reason: str) -> CLMError:
    return CLMError(f"{name} is not positive semi-definite: {reason}")


def _check_symmetric(name: str, matrix: Array, noise: float) -> None:
    deviations = np.sqrt(matrix.diagonal())
    for first in range(0, len(matrix), _STRIP):
        rows = slice(first, first + _STRIP)
        mirror = matrix[first:, rows].T
        tiles = (slice(start, start + _STRIP) for start in range(first, len(matrix), _STRIP))
        if all((matrix[rows, tile] == matrix[tile, rows].T).all() for tile in tiles):
            continue
        gap = np.abs(matrix[rows, first:] - mirror)
        wrong = gap > np.outer(noise * deviations[rows], deviations[first:])
        if wrong.any():
            raise _arrays.not_symmetric(name, matrix, *np.argwhere(wrong)[0] + first)
    for i in np.flatnonzero(deviations == 0):
        if matrix[i].any():
            raise _indefinite(name, f"row {i + 1} has no variance, yet it has a covariance")


def _correlation(covariance: Array, deviations: Array) -> Array:
    """The covariance with a diagonal between 1/4 and 1."""
    scaled, factors = np.empty(covariance.shape), 1 / deviations
    with np.errstate(over="ignore"):
        for first in range(0, len(scaled), _CACHED_ROWS):
            rows = slice(first, first + _CACHED_ROWS)
            strip = np.multiply(covariance[rows], factors, out=scaled[rows])
            strip *= factors[rows, None]
            np.clip(strip, -4, 4, out=strip)
    return scaled


def _upper_factor(matrix: Array) -> Array | None:
    """Cholesky's, if there is one. `matrix` may be overwritten, and a large one goes by halves."""
    from scipy.linalg import lapack, solve_triangular

    if len(matrix) <= SAFE_BLAS_ORDER:
        upper, failed = lapack.dpotrf(matrix, overwrite_a=True)
        return None if failed else upper
    top, bottom = slice(len(matrix) // 2), slice(len(matrix) // 2, None)
    if (first := _upper_factor(matrix[top, top])) is None:
        return None
    side = solve_triangular(first, matrix[top, bottom], trans="T", check_finite=False)
    matrix[top, top], matrix[top, bottom], matrix[bottom, top] = first, side, 0
    matrix[bottom, bottom] -= _arrays.cross(side)
    if (second := _upper_factor(matrix[bottom, bottom])) is None:
        return None
    matrix[bottom, bottom] = second
    return matrix


def _by_cholesky(correlation: Array, columns: Array) -> tuple[Array | None, float, float]:
    """L⁻¹ columns or None, the reciprocal condition, and -log |L L'|. It overwrites the matrix."""
    from scipy.linalg import lapack, solve_triangular

    matrix = correlation.T
    norm = lapack.dlange("1", matrix)
    if (upper := _upper_factor(matrix)) is None:
        return None, 0.0, 0.0
    reciprocal = float(lapack.dpocon(upper, norm)[0])
    rows: Array = solve_triangular(upper, columns, trans="T", check_finite=False)
    if reciprocal < _REFINE:
        # Otherwise the error of the solve could pass for rank in dependent columns.
        misfit = np.stack([columns, np.zeros_like(columns)])
        for first in range(0, len(rows), _CACHED_ROWS):
            strip, end = slice(first, first + _CACHED_ROWS), first + _CACHED_ROWS
            misfit[:, strip] = dd_sum(
                misfit[:, strip], -dd_product(upper.T[strip, :end], rows[:end])
            )
        rows += solve_triangular(upper, misfit[0], trans="T", check_finite=False)
    return rows, reciprocal, -2 * float(np.log(upper.diagonal()).sum())
