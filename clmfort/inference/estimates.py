"""Estimates of linear functions of the coefficients, and predictions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clmfort import _verdicts
from clmfort._arrays import Array, lengths
from clmfort._extras import require
from clmfort._json import plain
from clmfort.equations.reading import Equations
from clmfort.inference.model import Model
from clmfort.inference.table import EstimateTable
from clmfort.report.columns import as_table, by_key, for_json
from clmfort.report.text import Parts, Printable
from clmfort.solve.checks import ESTIMABLE, HELD, NON_ESTIMABLE, SPECIFIED, STATUS

PIECE_CELLS = 2**18


@dataclass(frozen=True, eq=False)
class Functions:
    """Linear functions of a model's coefficients: the inside of an `Estimate`."""

    model: Model
    equations: Equations
    missing: NDArray[np.bool_] | bool = field(default=False, kw_only=True)

    def values(self, rows: Array) -> Array:
        """Those of some of the rows at the shortest solution, estimable or not."""
        return self.model.values(rows)

    def whitened(self, rows: Array) -> Array:
        return np.asarray(self.model.solved.whitened(rows[:, :-1])[0])

    def __len__(self) -> int:
        return len(self.equations)

    def pieces(self) -> Iterator[Array]:
        """The rows [g, -c], some at a time."""
        matrix = self.equations.matrix
        return iter(np.array_split(matrix, matrix.size // PIECE_CELLS + 1))

    def texts(self) -> tuple[str, ...]:
        return self.equations.texts(function=True)

    def _in_pieces(self, work: Callable[[Array], NDArray[Any]]) -> NDArray[Any]:
        return np.concatenate([*map(work, self.pieces())])

    @cached_property
    def kinds(self) -> NDArray[Any]:
        kinds = self._in_pieces(lambda rows: self.model.kinds(rows[:, :-1]))
        return np.where(self.missing, NON_ESTIMABLE, kinds)

    @cached_property
    def known_values(self) -> Array:
        return np.where(self.kinds == NON_ESTIMABLE, np.nan, self._in_pieces(self.values) + 0.0)

    @cached_property
    def table(self) -> EstimateTable:
        variance, kinds = self.model.variance, self.kinds

        def measure(rows: Array) -> Array:
            whitened = self.whitened(rows)
            return np.stack([variance.errors(whitened), lengths(whitened, 0)], axis=1)

        errors, spreads = self._in_pieces(measure).T
        shown = kinds == ESTIMABLE
        _verdicts.warn_of(*variance.doubts(errors[shown], spreads[shown], "functions"))
        errors = np.select([shown, kinds == SPECIFIED], [errors, 0], np.nan)
        table = EstimateTable(self.known_values, errors, kinds, variance.df)
        return self.model.table_of(table, self._in_pieces)

    def by_status(self, cov: Array) -> Array:
        """A covariance with 0 for what is specified, and NaN for what is not estimable."""
        for kind, value in (SPECIFIED, 0), (NON_ESTIMABLE, np.nan), (HELD, np.nan):
            cov[self.kinds == kind] = cov[:, self.kinds == kind] = value
        return cov

    def covariance(self) -> Array:
        whitened = np.hstack([*map(self.whitened, self.pieces())])
        return self.by_status(self.model.variance.covariance(whitened))

    def unaffected_by_constraints(self) -> NDArray[np.bool_]:
        same = self._in_pieces(lambda rows: self.model.restriction.unaffected(rows[:, :-1]))
        return np.asarray(same & (self.kinds != NON_ESTIMABLE))


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Printable):
    """Estimates of linear functions, with what applies to those of any estimator."""

    _functions: Functions

    @property
    def names(self) -> tuple[str, ...]:
        return self._functions.texts()

    @cached_property
    def status(self) -> NDArray[np.str_]:
        return np.asarray(STATUS[self._functions.kinds])

    @property
    def value(self) -> Array:
        return self._functions.known_values

    @property
    def se(self) -> Array:
        return self._functions.table.errors

    @cached_property
    def cov(self) -> Array:
        return self._functions.covariance()

    @cached_property
    def tvalue(self) -> Array:
        return self._functions.table.tvalues.copy()

    @cached_property
    def pvalue(self) -> Array:
        return self._functions.table.pvalues.copy()

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Lower and upper confidence limits, one row a function."""
        return self._functions.table.limits(alpha)

    def _index(self) -> tuple[str, ...] | None:
        return self.names

    def _parts(self) -> Parts:
        names = self._index() or range(1, len(self.value) + 1)
        return [as_table(names, self._functions.table.columns())]


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Estimates):
    """Estimates of linear functions. Each attribute has one element a function.

    Attributes
    ----------
    names : tuple of str
    value, se, tvalue, pvalue : arrays
        All are NaN for a function that is not estimable. A specified one has `se` 0 and no t.
    cov : matrix
    status : array of "estimable", "specified", "non-estimable" or "held"
    unbiased_if_constraints_false : array of bool
    """

    @cached_property
    def unbiased_if_constraints_false(self) -> NDArray[np.bool_]:
        return self._functions.unaffected_by_constraints()

    def to_frame(self, alpha: float = 0.05) -> Any:
        """A pandas frame with one row a function."""
        columns = by_key(self._functions.table.columns(alpha), functions=True)
        return require("pandas", "tables").DataFrame(columns, index=self._index())

    def to_dict(self) -> dict[str, Any]:
        """The attributes but `cov`, and the 95% `conf_int`, ready for JSON."""
        values = {"names": self.names} | for_json(self._functions.table.columns(), functions=True)
        values["unbiased_if_constraints_false"] = self.unbiased_if_constraints_false
        return dict(plain(values))


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Estimate):
    """An `Estimate` of the mean at new rows, with intervals for new observations too."""

    _weights: Array | float = 1.0

    @cached_property
    def se_obs(self) -> Array:
        """The standard deviation of a new observation about its prediction."""
        return np.hypot(self.se, self._functions.model.variance.deviation / np.sqrt(self._weights))

    def conf_int(self, alpha: float = 0.05, obs: bool = False) -> Array:
        """Limits for the mean or, with `obs`, for a new observation."""
        table = self._functions.table
        return table.limits_with(self.se_obs, alpha) if obs else table.limits(alpha)

    def _index(self) -> None:
        return None
