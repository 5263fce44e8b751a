"""The singular value decomposition, the Moore–Penrose inverse, and other generalised inverses.

The three constants are those of Gerig and Gallant (1972), and are for reading only:

ETA
    An element of the bidiagonal form is negligible at this fraction of its norm.
TOL
    A reflection is skipped when the sum of squares to be cleared is at most this, the matrix
    having been scaled to a largest element near 1.
RANK_CUTOFF
    A singular value counts as zero at this fraction of the largest.
"""

import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from clmfort import _arrays, _kernels, _moments, _verdicts
from clmfort._arrays import Array
from clmfort._limits import MAX_PARAMETERS, check_parameters
from clmfort.errors import CLMError

__all__ = [
    "ETA",
    "RANK_CUTOFF",
    "TOL",
    "bordered_inverse",
    "constrained_ginv",
    "pinv",
    "svd",
    "weak_ginv",
]

ETA, TOL, RANK_CUTOFF = _kernels.TOLERANCES

# Up to this ratio of sizes, the plain SVD loses at most three digits to it.
_FAR_APART = 1e3
# The solver's work is the cube of the number of columns, however few the rows.
_WIDEST = 200


def svd(a: ArrayLike) -> tuple[Array, Array, Array]:
    """The thin singular value decomposition ``a = u @ np.diag(s) @ vt``.

    Householder bidiagonalisation and implicitly shifted QR (Businger and Golub, 1969), or
    LAPACK's ``dgesdd`` for a matrix so large that it is faster. The product equals `a` to within
    a small multiple of ``ETA * s[0]``, so singular values below that are noise.

    Parameters
    ----------
    a : array_like, shape (m, n)
        Real and finite.

    Returns
    -------
    u : ndarray, shape (m, k)
        Orthonormal columns, where k = min(m, n).
    s : ndarray, shape (k,)
        The singular values, largest first.
    vt : ndarray, shape (k, n)
        Orthonormal rows.

    Examples
    --------
    >>> u, s, vt = svd([[3, 0], [4, 5], [0, 0]])
    >>> s**2
    array([45.,  5.])
    >>> u.shape, vt.shape
    ((3, 2), (2, 2))
    """
    matrix = _arrays.doubles("a", a)
    if matrix.ndim != 2:
        raise CLMError(f"a must be a matrix with 2 dimensions, but its shape is {matrix.shape}")
    try:
        u, s, vt = _kernels.svd(matrix)
    except FloatingPointError:
        raise _arrays.not_finite("a", matrix) from None
    except ArithmeticError as error:
        raise CLMError(str(error)) from None
    if s.size and s[0] == math.inf:
        raise CLMError("the largest singular value of a overflows double precision; rescale a")
    return u, s, vt


def pinv(a: ArrayLike, rcond: float = RANK_CUTOFF) -> Array:
    """The Moore–Penrose inverse, which keeps its digits on rows or columns in mixed units.

    Parameters
    ----------
    a : array_like, shape (m, n)
        Real and finite, of any rank.
    rcond : float, default 1e-13
        Singular values of at most `rcond` times the largest count as zero. That does depend on
        units: for columns that are 1e13 apart, lower it, or use ``weak_ginv(a, [])``.

    Returns
    -------
    ndarray, shape (n, m)

    Examples
    --------
    >>> pinv([[1, 2], [2, 4]])
    array([[0.04, 0.08],
           [0.08, 0.16]])
    """
    if not (isinstance(rcond, Real) and 0 <= rcond < 1):
        raise CLMError(f"rcond must be a number, at least 0 and less than 1, but is {rcond!r}")
    matrix = _arrays.doubles("a", a)
    factors = svd(matrix)
    with np.errstate(all="ignore"):
        across, down = _spread(matrix), _spread(matrix.T)
        if max(across, down) < _FAR_APART:
            inverse = _inverse_from(*factors, float(rcond))[0]
        elif across >= down:
            inverse = _pinv_in_mixed_units(matrix, float(rcond))
        else:
            inverse = _pinv_in_mixed_units(matrix.T, float(rcond)).T
    if not np.isfinite(inverse).all():
        raise CLMError("the inverse of a overflows double precision; rescale a")
    return inverse


def _inverse_from(u: Array, s: Array, vt: Array, rcond: float) -> tuple[Array, int]:
    rank = int(np.count_nonzero(s > rcond * s[:1]))
    return (vt[:rank].T / s[:rank]) @ u[:, :rank].T, rank


def _spread(matrix: Array) -> float:
    """The size of the largest column over that of the smallest that is not zero."""
    sizes = np.abs(matrix).max(axis=0, initial=0)
    return float(sizes.max(initial=0) / sizes.min(where=sizes > 0, initial=np.inf))


def _pinv_in_mixed_units(matrix: Array, rcond: float) -> Array:
    """By the Jacobi SVD, whose error in each column is relative to that column alone."""
    inverse, rank = _inverse_from(*_jacobi_svd(matrix), rcond)
    if matrix.shape[1] <= min(max(len(matrix), _WIDEST), MAX_PARAMETERS):
        # The rounding that is left of a large dependent column would still swamp the small ones.
        # The solver has none of it, and serves if the cutoff took nothing but dependent columns.
        gram, exponents = _scaled_gram(matrix)
        solution = _kernels.solve(gram, exponents, np.empty((0, len(exponents))), False)
        if solution.rank == rank:
            return _times_transpose(solution.root, matrix)
    return inverse


def _jacobi_svd(matrix: Array) -> tuple[Array, Array, Array]:
    from scipy.linalg.lapack import dgejsv

    if len(matrix) < matrix.shape[1]:
        v, s, ut = _jacobi_svd(matrix.T)
        return ut.T, s, v.T
    # Pivot on rows as well as columns (JOBA = F), and use the whole range of doubles.
    s, u, v, work, _, failed = dgejsv(matrix, joba=2, jobr=0)
    if failed:
        raise CLMError("the singular value decomposition did not converge")
    return u, s * (work[0] / work[1]), v.T


class BorderedInverse(NamedTuple):
    """The blocks of ``inv([[xpx, R.T], [R, 0]])``, which is ``[[c, h], [h.T, 0]]``."""

    c: Array
    h: Array


def constrained_ginv(xpx: ArrayLike, R: ArrayLike) -> Array:
    """The generalised inverse C of X'X for which b = C·X'y satisfies R·b = 0.

    It is (Q·X'X·Q)⁺ with Q = I - R⁺R, by Theorem 6 of Gerig and Gallant (1973). X'X holds half the
    digits of X, so for an ill-conditioned X use ``methods.analyze_constraints(X, ...).ginv()``.

    Parameters
    ----------
    xpx : array_like, shape (p, p)
        Symmetric and positive semi-definite.
    R : array_like, shape (q, p)
        Constraints of any rank, no combination of which is estimable.

    Examples
    --------
    >>> constrained_ginv([[1, 0], [0, 0]], [1, 1])
    array([[ 1., -1.],
           [-1.,  1.]])
    """
    return _finite_inverse(_from_moments(xpx, R)[0].unscaled)


def bordered_inverse(xpx: ArrayLike, R: ArrayLike) -> BorderedInverse:
    """The inverse of X'X bordered by side conditions (Goldman and Zelen 1964, Lemmas 1 and 2).

    The normal equations with R·b = r have the solution ``c @ xpy + h @ r``. The data alone
    estimate a function l'b if ``l @ h`` is zero.

    Parameters
    ----------
    xpx : array_like, shape (p, p)
        Symmetric and positive semi-definite.
    R : array_like, shape (p - rank, p)
        The paper's K, transposed: independent rows, no combination of which is estimable.

    Returns
    -------
    c : ndarray, shape (p, p)
        As from `constrained_ginv`.
    h : ndarray, shape (p, p - rank)
        The basis of the null space of X with ``R @ h`` the identity.

    Examples
    --------
    >>> bordered_inverse([[1, 0], [0, 0]], [1, 1]).h
    array([[0.],
           [1.]])
    """
    solution, gram, rows = _from_moments(xpx, R)
    q, p = rows.shape
    if not len(solution.independent) == q == p - solution.rank:
        raise CLMError(
            f"the bordered matrix is singular: xpx has rank {solution.rank} of {p}, so R needs"
            f" {p - solution.rank} independent rows, but has {q}, of rank"
            f" {len(solution.independent)}"
        )
    h = np.empty((p, q))
    for j, side in enumerate(np.eye(q)):
        h[:, j] = _kernels.solve(gram, None, np.c_[rows, side], True, solution.cutoff).params[0, 0]
    return BorderedInverse(_finite_inverse(solution.unscaled), _finite_inverse(h))


def weak_ginv(X: ArrayLike, R: ArrayLike) -> Array:
    """The weak generalised inverse G of X with R·G = 0 (Goldman and Zelen 1964, section 2).

    X·G·X = X, G·X·G = G and X·G is symmetric, so G·y is a least-squares solution. G·X is symmetric
    too, and G is the Moore–Penrose inverse, if the rows of R lie in the null space of X.

    Parameters
    ----------
    X : array_like, shape (n, p)
    R : array_like, shape (q, p)
        The paper's K, transposed: rows of which no combination is estimable.

    Returns
    -------
    ndarray, shape (p, n)

    Examples
    --------
    >>> weak_ginv([[1, 1], [1, 1]], [0, 1])
    array([[0.5, 0.5],
           [0. , 0. ]])
    """
    matrix = _with_columns("X", X)
    gram, exponents = _scaled_gram(matrix)
    rows = _arrays.rows("R", _columns_like("R", R, X), matrix.shape[1])
    root = _under(gram, rows, exponents).root
    return _finite_inverse(_times_transpose(root, matrix))


def _scaled_gram(matrix: Array) -> tuple[Array, list[int]]:
    """The cross-products of [X 0] in double-double, and the powers of two taken out of them."""
    exponents = np.frexp(np.abs(matrix).max(0, initial=0))[1].clip(-1020, 1020)
    scaled = np.c_[np.ldexp(matrix, -exponents), np.zeros(len(matrix))]
    return _kernels.dd_product(scaled.T, scaled), [*exponents.tolist(), 0]


def _times_transpose(root: Array, matrix: Array) -> Array:
    """C·X', where C = root'·root."""
    basis = _kernels.dd_product(root, matrix.T)
    return np.asarray(_kernels.dd_product(root.transpose(0, 2, 1), basis)[0])


def _with_columns(name: str, a: ArrayLike) -> Array:
    matrix = _arrays.finite(name, a)
    if matrix.ndim != 2 or not matrix.shape[1]:
        raise CLMError(f"{name} must be a matrix with columns, but has shape {matrix.shape}")
    check_parameters(matrix.shape[1])
    return matrix


def _columns_like(name: str, matrix: Any, table: Any) -> Any:
    """A frame, or one row as a Series, with its columns in the order of another frame's."""
    if not hasattr(matrix, "iloc") or not hasattr(table, "iloc") or table.ndim != 2:
        return matrix
    frame = matrix.to_frame().T if matrix.ndim == 1 else matrix
    own, wanted = list(frame.columns), list(table.columns)
    if own == wanted or set(own).isdisjoint(wanted):
        return matrix
    if len(set(own)) < len(own) or len(set(wanted)) < len(wanted) or set(own) - set(wanted):
        raise CLMError(
            f"the labels of {name} are not those of the columns: pass an array to match them by"
            " position"
        )
    return frame.reindex(columns=wanted, fill_value=0)


def _from_moments(xpx: ArrayLike, R: ArrayLike) -> tuple[_kernels.Solution, Array, Array]:
    """The solution under R·b = 0, the cross-products of [X 0], and R."""
    xpx = _columns_like("xpx", xpx, getattr(xpx, "T", None))
    given = _arrays.numbers("xpx", xpx)
    square = _with_columns("xpx", given)
    if len(square) != square.shape[1]:
        raise CLMError(f"xpx must be square, but has shape {square.shape}")
    rounding = _moments.rounding_of(given)
    gram = _kernels.bordered(
        _moments.semidefinite("xpx", square, rounding), np.zeros(len(square)), 0
    )
    rows = _arrays.rows("R", _columns_like("R", R, xpx), len(square))
    solution = _under(gram, rows, rounding=rounding, matrices=True)
    _verdicts.warn_of(_moments.rank_caution("xpx", given, solution))
    return solution, gram, rows


def _under(
    gram: Array,
    R: Array,
    exponents: list[int] | None = None,
    *,
    rounding: float = 0.0,
    matrices: bool = False,
) -> _kernels.Solution:
    """The solution under R·b = 0, which must leave the rank as it is."""
    equations, plain = np.c_[R, np.zeros(len(R))], gram.ndim == 2
    cutoff = _moments.cutoff_for(rounding)
    free = _kernels.solve(gram, exponents, equations[:0], plain, cutoff, rounding=rounding)
    solution = _kernels.solve(gram, exponents, equations, plain, cutoff, matrices, rounding)
    _verdicts.warn_of(_verdicts.rank_caution(free) or _verdicts.rank_caution(solution))
    if solution.rank != free.rank:
        raise CLMError(
            f"R must only identify, but it lowers the rank from {free.rank} to {solution.rank}:"
            " some combination of its rows is estimable"
        )
    return solution


def _finite_inverse(inverse: Array) -> Array:
    if not _kernels.all_finite(inverse):
        raise CLMError("the inverse overflows double precision; rescale the columns")
    return inverse + 0.0
