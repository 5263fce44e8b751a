"""The singular value decomposition and the Moore–Penrose inverse.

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
from decimal import Decimal
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clmfort import _kernels
from clmfort.errors import CLMError

__all__ = ["ETA", "RANK_CUTOFF", "TOL", "pinv", "svd"]

ETA, TOL, RANK_CUTOFF = _kernels.TOLERANCES

_Array = NDArray[np.float64]
_DOUBLE = np.dtype(np.float64)


def svd(a: ArrayLike) -> tuple[_Array, _Array, _Array]:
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
    matrix = _real_matrix(a)
    try:
        u, s, vt = _kernels.svd(matrix)
    except FloatingPointError:
        i, j = np.argwhere(~np.isfinite(matrix))[0]
        raise CLMError(f"a must be finite, but a[{i}, {j}] is {matrix[i, j]}") from None
    except ArithmeticError as error:
        raise CLMError(str(error)) from None
    if s.size and s[0] == math.inf:
        raise CLMError("the largest singular value of a overflows double precision; rescale a")
    return u, s, vt


def pinv(a: ArrayLike, rcond: float = RANK_CUTOFF) -> _Array:
    """The Moore–Penrose inverse.

    Parameters
    ----------
    a : array_like, shape (m, n)
        Real and finite, of any rank.
    rcond : float, default 1e-13
        Singular values of at most `rcond` times the largest count as zero.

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
    u, s, vt = svd(a)
    rank = np.count_nonzero(s > float(rcond) * s[:1])
    with np.errstate(all="ignore"):
        inverse: _Array = (vt[:rank].T / s[:rank]) @ u[:, :rank].T
    if not np.isfinite(inverse).all():
        raise CLMError("the inverse of a overflows double precision; rescale a")
    return inverse


def _real_matrix(a: ArrayLike) -> _Array:
    """`a` as doubles, refusing what NumPy would convert by dropping or guessing something."""
    if type(a) is not np.ndarray:
        if np.ma.is_masked(a):
            raise CLMError("a has masked elements; fill them or drop their rows")
        try:
            a = np.asarray(a)
        except ValueError:
            raise CLMError("a must be a matrix, but its rows differ in length") from None
    if a.ndim != 2:
        raise CLMError(f"a must be a dense matrix with 2 dimensions, but its shape is {a.shape}")
    if a.dtype is _DOUBLE:
        return a
    if a.dtype.kind not in "biufO":
        raise CLMError(f"a must hold real numbers, but its type is {a.dtype.name}")
    if a.dtype.kind == "O":
        for (i, j), element in np.ndenumerate(a):
            if not isinstance(element, Real | Decimal | np.bool_):
                raise CLMError(f"a must hold real numbers, but a[{i}, {j}] is {element!r}")
    try:
        with np.errstate(over="raise"):
            return a.astype(np.float64)
    except (ArithmeticError, ValueError) as error:
        raise CLMError(f"a does not fit in double precision: {error}") from None
