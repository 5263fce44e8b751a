"""The means of a formula's covariates, taken while its rows are at hand, for marginal means.

As in emmeans, a mean is that of a column over the observations, without their weights, and
`log(x)` is computed from it. A variable that cannot be, such as a lag, is held at its own mean.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clmfort._arrays import Array
from clmfort.errors import CLMError
from clmfort.formula.evaluation import evaluate
from clmfort.formula.functions import Reach
from clmfort.formula.series import doubles, kind_of
from clmfort.formula.variables import Numbers, Recipe, Variables


class CovariateTotals(NamedTuple):
    """For each group, the number of observations and the sums of numeric columns and variables."""

    counts: Any = 0
    sums: Mapping[str, Array] = {}  # a row a group

    def plus(self, other: "CovariateTotals") -> "CovariateTotals":
        if not np.any(self.counts) or not np.any(other.counts):
            return self if np.any(self.counts) else other
        sums = {name: own + other.sums.get(name, np.nan) for name, own in self.sums.items()}
        return CovariateTotals(self.counts + other.counts, sums)

    def of_group(self, g: int) -> "CovariateTotals":
        sums = {name: own[[g]] for name, own in self.sums.items()}
        return CovariateTotals(self.counts[[g]], sums) if sums else self

    def means(self) -> dict[str, Array]:
        return {name: own[0] / max(self.counts[0], 1) for name, own in self.sums.items()}


def covariate_totals(
    recipe: Recipe,
    frame: pd.DataFrame,
    variables: Variables,
    groups: NDArray[np.intp] | None = None,
    count: int = 1,
) -> CovariateTotals:
    """`groups` has the place of each row among `count` groups, or -1.

    A formula without a factor has no marginal means, and is spared the work.
    """
    if all(isinstance(value, Numbers) for value in variables.values):
        return CovariateTotals()
    found: dict[str, Array] = {}
    for expression, value in zip(recipe.formula.variables, variables.values, strict=True):
        if isinstance(value, Numbers):
            found[expression.text] = value.values
            for name in expression.root.columns:
                if name not in found and name in frame and kind_of(frame[name]) == "number":
                    found[name] = doubles(frame[name])
    counted = variables.counted if groups is None else variables.counted & (groups >= 0)
    rows = slice(None) if counted.all() else counted

    def total(values: Array) -> Array:
        values = values[rows]
        if variables.counts is not None:
            values = (values.T * variables.counts[rows]).T
        if groups is None:
            return np.asarray(values.sum(0)).reshape(1, -1)
        columns = values.T if values.ndim > 1 else [values]
        return np.column_stack([np.bincount(groups[rows], each, count) for each in columns])

    with np.errstate(over="ignore", invalid="ignore"):
        sums = {name: total(values) for name, values in found.items()}
    return CovariateTotals(total(np.ones(len(counted)))[:, 0], sums)


class TableCovariates(NamedTuple):
    """The `Covariates` of a formula that can be computed."""

    recipe: Recipe
    means: Mapping[str, Array]

    def columns(self, i: int) -> Sequence[str]:
        return self.recipe.formula.variables[i].root.columns

    def values(self, i: int, at: Mapping[str, Array]) -> tuple[Array, Mapping[str, float]]:
        expression, names = self.recipe.formula.variables[i], self.columns(i)
        means = {name: float(self.means.get(name, [np.nan])[0]) for name in names if name not in at}
        if expression.reach <= Reach.SUMMARY and np.isfinite(list(means.values())).all():
            count = len(next(iter(at.values()), [0]))
            given = {name: at[name] if name in at else means[name] for name in names}
            frame = pd.DataFrame(given, index=range(count))
            return doubles(evaluate(expression, frame, self.recipe.memory).values), means
        own = self.means[expression.text]
        if len(means) < len(names):
            raise CLMError(
                f"marginal means cannot compute {expression.text} from the means of the columns and"
                f" `at`: give the value of {expression.text} itself in `at`"
            )
        return own, {expression.text: float(own[0])} if len(own) == 1 else {}
