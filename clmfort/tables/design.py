"""The design of a fit to a table, which can compute its formula on new rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from clmfort.data.rows import Batch
from clmfort.data.sparse import is_sparse, spread_rows
from clmfort.data.sums import Sums
from clmfort.errors import CLMError
from clmfort.files import ReadOptions
from clmfort.files.paths import is_paths
from clmfort.formula.covariates import CovariateTotals, TableCovariates
from clmfort.formula.design import LayoutDesign
from clmfort.formula.design_matrix import Encoded, encode
from clmfort.formula.evaluation import Memory
from clmfort.formula.functions import Reach
from clmfort.formula.parsing import Formula
from clmfort.formula.variables import Chunk, Recipe
from clmfort.tables.opening import open_source


@dataclass(frozen=True, eq=False)
class FormulaDesign(LayoutDesign):
    """A layout, with the recipe that computes its variables."""

    recipe: Recipe
    read_options: ReadOptions | None  # of the files that were fitted, which serve for new ones
    totals: CovariateTotals  # of the covariates

    def covariates(self, sums: Sums | None = None) -> TableCovariates:
        return TableCovariates(self.recipe, self.totals.means())

    def encoded(self, chunk: Chunk) -> Encoded:
        """Rows that have all the columns of the fit, the response among them."""
        return encode(self.layout, self.recipe.variables(chunk))

    def learned(self) -> dict[str, object]:
        memory = self.recipe.memory
        return {
            each.text: figures
            for each in self.recipe.formula.expressions
            if (figures := _comparable([memory[n] for n in each.root.walk() if n in memory]))
        }

    def memory_for(self, formula: Formula) -> Memory:
        """The means, knots and so on of this design, for the variables that `formula` shares."""
        own = {each.text: each for each in self.recipe.formula.expressions}
        memory = self.recipe.memory
        return {
            node: memory[old]
            for each in formula.expressions
            if each.text in own
            for node, old in zip(each.root.walk(), own[each.text].root.walk(), strict=False)
            if old in memory
        }

    def batches(self, rows: Encoded) -> Iterator[Batch]:
        return rows.batches()

    def rows_at(self, new: Any) -> Any:
        batch = self.encoded_new(new).batch()
        if is_sparse(batch.X):
            return spread_rows(batch.X, batch.kept)
        return np.asarray(batch.aligned(batch.X.T).T)

    def encoded_new(self, new: Any) -> Encoded:
        """Rows to predict at, from any kind of table. They need no response."""
        variables = self.recipe.formula.variables
        for variable in variables:
            if variable.reach == Reach.COLUMN:
                raise CLMError(
                    f"{variable.text} depends on all the rows that were fitted, and has no value"
                    " at new ones: make it a column of the data"
                )
        if isinstance(new, pd.Series):
            new = new.to_dict()
        columns = [name for variable in variables for name in variable.root.columns]
        columns += self.recipe.formula.absorbed_columns
        options = self.read_options if is_paths(new) else None
        options = options and replace(options, text=[n for n in options.text if n in columns])
        chunk = open_source(new, options).whole(columns)
        return encode(self.layout, self.recipe.new_variables(chunk))


def _comparable(value: Any) -> Any:
    if isinstance(value, dict | list | tuple):
        return [*map(_comparable, value.items() if isinstance(value, dict) else value)]
    return repr(value.tolist() if hasattr(value, "tolist") else value)
