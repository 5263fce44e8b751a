"""What the methods return whose estimates are not those of least squares in one model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clmfort._arrays import Array
from clmfort.methods import _reports
from clmfort.methods._reductions import read_functions
from clmfort.model import inference
from clmfort.model.estimator import NON_ESTIMABLE, STATUS, lengths
from clmfort.model.results import Fit
from clmfort.model.summary import Printable


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Printable):
    """Estimates of linear functions, with the attributes of `clmfort.Estimate` that apply."""

    names: tuple[str, ...]
    value: Array
    _root: Array  # a column for each function, with root' root the covariance
    _kinds: NDArray[Any]
    _df: int

    @property
    def status(self) -> NDArray[np.str_]:
        return np.asarray(STATUS[self._kinds])

    @property
    def se(self) -> Array:
        return inference.standard_errors(lengths(self._root, 0), self._kinds)

    @property
    def cov(self) -> Array:
        return inference.covariance(self._root, self._kinds)

    @property
    def tvalue(self) -> Array:
        return inference.t_values(self.value, self.se, self._kinds)

    @property
    def pvalue(self) -> Array:
        return inference.p_values(self.tvalue, self._df)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Lower and upper confidence limits, one row a function."""
        return inference.intervals(self.value, self.se, self._df, alpha)

    def _parts(self) -> _reports.Parts:
        return [_reports.estimates(self)]


@dataclass(frozen=True, eq=False, repr=False)
class AdjustedFit(Printable):
    """A least-squares fit moved by a linear function of the data, with the variance that adds."""

    _fit: Fit

    def _adjusted(self, rows: Array) -> tuple[Array, Array]:
        """The functions' values, and a root of their covariance over `scale`."""
        raise NotImplementedError

    def estimate(self, functions: ArrayLike | None = None) -> Estimates:
        """Estimate functions, as text or rows of a matrix, or else the coefficients."""
        given, variance = read_functions(self._fit, functions), self._fit._variance
        kinds = self._fit._estimator.kinds(given.matrix[:, :-1])
        values, root = self._adjusted(given.matrix)
        values = np.where(kinds == NON_ESTIMABLE, np.nan, values + 0.0)
        return Estimates(
            given.texts(function=True), values, variance.apply(root), kinds, variance.df
        )

    @cached_property
    def _coefficients(self) -> Estimates:
        return self.estimate()

    @property
    def names(self) -> tuple[str, ...]:
        return self._fit.names

    @property
    def params(self) -> Array:
        return self._coefficients.value.copy()

    @property
    def bse(self) -> Array:
        return self._coefficients.se

    @property
    def status(self) -> NDArray[np.str_]:
        return self._coefficients.status

    @property
    def df_resid(self) -> int:
        return self._fit.df_resid

    @property
    def scale(self) -> float:
        return self._fit.scale

    def cov_params(self) -> Array:
        """The estimated covariance matrix of `params`."""
        return self._coefficients.cov

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Lower and upper confidence limits, one row a coefficient."""
        return self._coefficients.conf_int(alpha)
