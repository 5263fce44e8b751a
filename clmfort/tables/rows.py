"""A formula on a source: the layout of X, and rows that can be read as often as needed."""

import operator
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

import pandas as pd

from clmfort import _arrays
from clmfort._verdicts import no_such_column
from clmfort.data.labels import WAYS, split_ways
from clmfort.data.rows import Batch
from clmfort.data.sums import Sums, sum_batch
from clmfort.errors import CLMError
from clmfort.fitting.options import Options
from clmfort.formula.covariates import CovariateTotals, covariate_totals
from clmfort.formula.design import LayoutDesign
from clmfort.formula.design_matrix import Encoded, encode
from clmfort.formula.functions import Reach
from clmfort.formula.levels import Seen, Survey, lay_out, merge_surveys, survey
from clmfort.formula.parsing import Formula, parse_formula
from clmfort.formula.side_conditions import CellWeights
from clmfort.formula.system import SystemReader
from clmfort.formula.variables import Chunk, Numbers, Recipe, Variables
from clmfort.solve.prior import design_behind
from clmfort.tables.design import FormulaDesign
from clmfort.tables.frames import as_column
from clmfort.tables.panels import warn_of_lags_across_units
from clmfort.tables.sources import Source

T = TypeVar("T")


class HeldRows(NamedTuple):
    """All the rows in memory: the columns that were read, and the variables made of them."""

    frame: pd.DataFrame
    encoded: Encoded
    variables: Variables


@dataclass(frozen=True, eq=False)
class TableRows:
    """The `Rows` of a formula. A source is read again for each pass; encoded rows are one chunk."""

    design: FormulaDesign
    chunks: Source | Encoded

    def reduce(self, work: Callable[[Batch], T], merge: Callable[[T, T], T]) -> T:
        return self.reduce_chunks(partial(_reduce_batches, self.design, work, merge), merge)

    def detached(self) -> "TableRows":
        """The same rows, safe from later changes to the caller's table."""
        if isinstance(self.chunks, Encoded):
            return replace(self, chunks=self.chunks.copy())
        return self

    def sums(self, with_weights: bool = False) -> tuple[Sums, CellWeights]:
        """The cross-products and, in the same pass, the weights that side conditions need."""
        sums, weights = self.add_up(partial(sum_batch, self.design.layout.names), with_weights)
        return replace(sums, response=self.design.recipe.formula.response.text), weights

    def add_up(
        self, summed: Callable[[Batch], T], with_weights: bool, size: float = 1
    ) -> tuple[T, CellWeights]:
        """As `sums`, for any sums that add with `+`, from batches of this relative size."""
        return self.reduce_chunks(partial(_add_up_chunk, size, summed, with_weights), _added)

    def reduce_chunks(self, work: Callable[[Encoded], T], merge: Callable[[T, T], T]) -> T:
        if isinstance(self.chunks, Encoded):
            return work(self.chunks)
        on_chunk = partial(_encode_then, self.design, work)
        return self.chunks.reduce(self.design.recipe.columns, on_chunk, merge)


def _encode_then(design: FormulaDesign, work: Callable[[Encoded], T], chunk: Chunk) -> T:
    return work(design.encoded(chunk))


def _reduce_batches(
    design: FormulaDesign, work: Callable[[Batch], T], merge: Callable[[T, T], T], rows: Encoded
) -> T:
    return reduce(merge, map(work, design.batches(rows)))


def _add_up_chunk(
    size: float, summed: Callable[[Batch], T], with_weights: bool, rows: Encoded
) -> tuple[T, CellWeights]:
    sums = reduce(operator.add, map(summed, rows.batches(size)))
    return sums, rows.cell_weights() if with_weights else {}


def _added(
    first: tuple[Any, CellWeights], second: tuple[Any, CellWeights]
) -> tuple[Any, CellWeights]:
    return first[0] + second[0], {key: value + second[1][key] for key, value in first[1].items()}


def read_table(
    formula: str | SystemReader, source: Source, options: Options, by: Collection[str] = ()
) -> tuple[TableRows, HeldRows | None]:
    """Parse the formula, find the levels of its factors, and lay out X.

    Few rows are read once and held. Many stay in their source, and cost a pass here only if the
    formula has a factor. With columns `by`, to group by, the rows are always held, those columns
    too, and a dot in the formula leaves them out.
    """
    source, roles = source.take_in(split_ways(options.roles, source.columns))
    named = {role: value for role, value in roles.items() if isinstance(value, str)}
    for role, name in named.items():
        if name not in source.columns:
            raise CLMError(f"for the {role}, {no_such_column(name, source.columns)}")
    reserved = {*named.values(), *by}
    if isinstance(formula, SystemReader):
        parsed = formula.parse(source.columns, reserved)
    else:
        parsed = parse_formula(formula, source.columns, reserved)
    _check_formula(parsed, source, options, bool(by))
    recipe = Recipe(parsed, named, options.drops_missing)
    # A prior is about the coefficients as its own fit centred and coded them.
    earlier = design_behind(options.prior)
    if isinstance(earlier, FormulaDesign):
        recipe.memory.update(earlier.memory_for(parsed))
    columns, obstacle = recipe.columns, _needs_all_rows(recipe, roles)
    chunk = source.whole([*columns, *by]) if by else source.at_once(columns, bool(obstacle))
    if chunk is not None:
        variables = recipe.variables(chunk, _as_columns(roles, len(chunk.frame)))
        found, totals = survey(parsed, variables), covariate_totals(recipe, chunk.frame, variables)
        if not by:
            warn_of_lags_across_units(parsed, source, chunk, roles.get("cluster"))
    elif obstacle:
        what, instead = obstacle
        raise CLMError(f"{what} needs all the rows at once, but {source.why_in_parts}: {instead}")
    elif numbers := _without_factors(source, recipe):
        found, totals = numbers, CovariateTotals()
    else:
        found, totals = source.reduce(columns, partial(_survey, recipe), _merged)
    coded = earlier.layout.variables if isinstance(earlier, LayoutDesign) else ()
    arrange = formula.lay_out if isinstance(formula, SystemReader) else lay_out
    layout = arrange(parsed, found, options.keeps_levels, coded)
    clusters = [named[way] for way in WAYS if way in named]
    source.warn_of_merged([*parsed.label_columns, *clusters, *by])
    design = FormulaDesign(layout, str(parsed), recipe, source.options, totals)
    if chunk is None:
        return TableRows(design, source), None
    held = HeldRows(chunk.frame, encode(layout, variables), variables)
    return TableRows(design, held.encoded), held


def _check_formula(formula: Formula, source: Source, options: Options, grouped: bool) -> None:
    """Refuse options that cannot go with the formula, and warn of files that are out of order."""
    if not formula.is_row_by_row:
        options.refuse("a transform across rows")
    lags = formula.calls(Reach.NEIGHBOURS)
    if options.maxlags or lags:
        source.warn_of_order("HAC" if options.maxlags else lags[0][0])
    if formula.absorbed:
        options.refuse("absorbed effects")
        if grouped:
            raise CLMError("groups cannot have absorbed effects: write the factors as C(g) instead")


def _as_columns(roles: Mapping[str, Any], count: int) -> dict[str, pd.Series]:
    """The roles that were given as one value a row."""
    columns = {
        role: as_column(role, values)
        for role, values in roles.items()
        if not isinstance(values, str)
        and (role != "sigma" or _arrays.doubles(role, values).ndim == 1)
    }
    for role, values in columns.items():
        if len(values) != count:
            hint = ": it can also name one column or two" * (role == "cluster")
            raise CLMError(
                f"{role} has {len(values):,} values, but the data have {count:,} rows{hint}"
            )
    return columns


def _needs_all_rows(recipe: Recipe, roles: Mapping[str, Any]) -> tuple[str, str] | None:
    """What keeps the rows from being read in chunks, and what to do instead."""
    for each in recipe.formula.expressions:
        if each.reach != Reach.ROW:
            return each.text, (
                "write its constants out, as in I(x - 50), poly(x, 3, raw=True) or bs(x,"
                " knots=[20, 40], lower_bound=0, upper_bound=90), or make it a column of the data"
            )
    for role, value in roles.items():
        if role == "sigma":
            return "sigma", "give weights instead, as a column of 1/variance"
        if not isinstance(value, str):
            return f"an array for {role}", "give the name of a column instead"
    return None


def _without_factors(source: Source, recipe: Recipe) -> Survey | None:
    """The survey that a pass would give, if the types of the columns show that none is a factor."""
    expressions = recipe.formula.variables
    if any(each.categorical for each in expressions):
        return None
    if (sample := source.sample(recipe.columns)) is None:
        return None
    pairs = zip(expressions, recipe.variables(sample).values, strict=True)
    seen = [Seen(each.text, labels=v.labels) for each, v in pairs if isinstance(v, Numbers)]
    return Survey(seen, 0) if len(seen) == len(expressions) else None


def _survey(recipe: Recipe, chunk: Chunk) -> tuple[Survey, CovariateTotals]:
    variables = recipe.variables(chunk)
    return survey(recipe.formula, variables), covariate_totals(recipe, chunk.frame, variables)


def _merged(
    first: tuple[Survey, CovariateTotals], second: tuple[Survey, CovariateTotals]
) -> tuple[Survey, CovariateTotals]:
    return merge_surveys(first[0], second[0]), first[1].plus(second[1])
