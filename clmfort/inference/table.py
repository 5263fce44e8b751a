"""The table of estimates. Summaries, frames, JSON, groups and plots all read this one."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clmfort import _arrays
from clmfort._arrays import Array
from clmfort._records import cached_property, quick_init
from clmfort.errors import CLMError
from clmfort.report.columns import Column, number, t_number
from clmfort.solve.checks import ESTIMABLE, NON_ESTIMABLE, STATUS


@quick_init
@dataclass(frozen=True, eq=False)
class EstimateTable:
    """Arrays with an element a coefficient or function; for groups, with a row a group too."""

    values: Array
    errors: Array
    kinds: NDArray[Any]  # places in STATUS
    df: Any  # of t, which is the normal distribution if they are infinite

    @cached_property
    def status(self) -> NDArray[np.str_]:
        return _arrays.frozen(STATUS[self.kinds])

    @cached_property
    def tvalues(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            ratios = np.where(self.kinds == ESTIMABLE, self.values / self.errors, np.nan)
        return _arrays.frozen(ratios)

    @cached_property
    def pvalues(self) -> Array:
        from scipy.special import ndtr, stdtr

        below = -np.abs(self.tvalues)
        return _arrays.frozen(2 * np.where(np.isinf(self.df), ndtr(below), stdtr(self.df, below)))

    @property
    def known_values(self) -> Array:
        """With NaN for what is not estimable."""
        return np.where(self.kinds == NON_ESTIMABLE, np.nan, self.values)

    def arrays(self) -> dict[str, NDArray[Any]]:
        """The fields that have a row for each group."""
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in given.items() if isinstance(value, np.ndarray)}

    def limits(self, alpha: float) -> Array:
        """Lower and upper confidence limits, along a last axis."""
        from scipy.special import ndtri, stdtrit

        if not 1e-100 < (alpha := _arrays.scalar("alpha", alpha)) < 1:
            raise CLMError(f"alpha must lie between 0 and 1 (0.05 for 95%), but is {alpha}")
        levels, places = np.unique(self.df, return_inverse=True)
        quantiles = np.where(np.isinf(levels), ndtri(alpha / 2), stdtrit(levels, alpha / 2))
        values, errors = self.known_values, self.errors
        with np.errstate(over="ignore", invalid="ignore"):
            half = np.where(errors == 0, 0, -quantiles[places] * errors)
            return np.stack([values - half, values + half], axis=-1)

    def limits_with(self, errors: Array, alpha: float) -> Array:
        """Limits for something that varies about the values, such as a new observation."""
        return replace(self, errors=errors).limits(alpha)

    def columns(self, alpha: float = 0.05) -> list[Column]:
        """A column added here appears in every form of output."""
        lower, upper = np.moveaxis(self.limits(alpha), -1, 0)
        level = 100 * (1 - _arrays.scalar("alpha", alpha))
        return [
            Column("params", "value", "estimate", self.values, errors=self.errors),
            Column("bse", "se", "std. error", self.errors),
            Column(
                "tvalues", "tvalue", "z" if np.isinf(self.df).all() else "t", self.tvalues, t_number
            ),
            Column("pvalues", "pvalue", "p", self.pvalues, lambda p: number(p, ".3g")),
            Column("lower", "lower", f"{level:g}% from", lower, errors=self.errors),
            Column("upper", "upper", "to", upper, errors=self.errors),
            Column("status", "status", "status", self.status, str),
        ]
