"""The matrix T that takes a model to standard form (Gerig and Gallant 1972, sections 2 and 5)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from clmfort import _arrays
from clmfort._arrays import Array
from clmfort._kernels import dd_orthonormalize
from clmfort.data.alignment import square_by_label
from clmfort.errors import CLMError
from clmfort.linalg import svd
from clmfort.solve import whitening


class Transform(NamedTuple):
    """T₍₁₎, whose rows have unit variance, and T₍₂₎, whose orthonormal rows have none."""

    whitening: Array
    exact: Array


def whitening_transform(sigma: ArrayLike) -> Transform:
    """The rows that make errors of covariance Σ uncorrelated, and those in which they vanish.

    The first are the eigenvectors of Σ over the roots of their eigenvalues, largest first, each
    with its largest element positive. Rank is judged as by ``fit(..., sigma=)``, which needs no T.

    Section 6 of Gerig and Gallant (1972) whitens an earlier fit's unbiased functions with T, and
    stacks them on the new rows. `Fit.as_prior` does that for you.

    Parameters
    ----------
    sigma : (n, n) array
        Symmetric and positive semi-definite.

    Returns
    -------
    whitening : (rank, n) array
        With ``whitening @ sigma @ whitening.T`` the identity.
    exact : (n - rank, n) array
        With ``exact @ sigma`` zero.

    Examples
    --------
    >>> whitening, exact = whitening_transform([[9, 12], [12, 16]])
    >>> whitening, exact
    (array([[0.12, 0.16]]), array([[ 0.8, -0.6]]))
    """
    shape = np.shape(sigma := _arrays.numbers("sigma", square_by_label(sigma)))
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise CLMError(f"sigma must be a square matrix, but has shape {shape}")
    covariance = whitening.read_covariance("sigma", sigma, shape[0])
    found = whitening.whiten("sigma", covariance, np.eye(shape[0]))
    exact = dd_orthonormalize(np.vstack([found.exact, found.implied]), shape[0])[0]
    rows = found.rows * np.sqrt(found.weights)[:, None]
    # Any whitening matrix is a rotation of the paper's, and rotating one keeps small variances
    # that the SVD of Σ itself would lose.
    rows -= rows @ exact.T @ exact
    rows = (svd(rows)[0].T @ rows)[::-1]
    return Transform(_signed(rows), _signed(exact))


def _signed(rows: Array) -> Array:
    largest = rows[np.arange(len(rows)), np.abs(rows).argmax(1)]
    return np.asarray(rows * np.sign(largest)[:, None] + 0.0)
