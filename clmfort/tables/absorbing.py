"""A formula with absorbed effects as a `Sample`, whose sums and rows are within those effects."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

from clmfort._verdicts import no_observations
from clmfort.data.level_sums import LevelSums
from clmfort.data.rows import Batch
from clmfort.formula.design_matrix import Encoded
from clmfort.formula.keys import KeySurvey, LevelCodes, term_names
from clmfort.formula.side_conditions import CellWeights
from clmfort.solve.effects import Effects, eliminate
from clmfort.solve.problem import Sample
from clmfort.tables.design import FormulaDesign
from clmfort.tables.rows import TableRows


@dataclass(frozen=True, eq=False)
class WithinDesign(FormulaDesign):
    """Its batches are what the effects leave of the rows."""

    coding: LevelCodes
    absorbed: Effects

    def batches(self, rows: Encoded) -> Iterator[Batch]:
        return map(self._within, rows.batches(1 / 32, dense=True))  # they stay in the cache

    def rows_at(self, new: Any) -> Batch:
        return self._within(self.encoded_new(new).batch(dense=True))

    def _within(self, batch: Batch) -> Batch:
        assert batch.keys is not None
        return self.absorbed.within(batch, self.coding.codes(batch.keys).T)


def absorb(rows: TableRows, with_weights: bool) -> tuple[Sample, WithinDesign, CellWeights]:
    """Find the levels in one pass, and sum in a second, which also weighs cells `with_weights`."""
    design = rows.design
    formula, names = design.recipe.formula, design.layout.names
    factors = term_names(formula.absorbed)
    survey = rows.reduce_chunks(partial(_survey, factors), KeySurvey.merged)
    coding = survey.coding()
    if not coding.sizes[0]:
        raise no_observations(survey.dropped)
    found, weights = rows.add_up(partial(_level_sums, coding), with_weights, size=8)
    sums, effects = eliminate(found, names, [factors[k] for k in coding.order])
    known = {each.name: getattr(design, each.name) for each in fields(design)}
    within = WithinDesign(**known, coding=coding, absorbed=effects)
    sums = replace(sums, response=formula.response.text)
    return Sample.of(sums, replace(rows, design=within)), within, weights


def _survey(factors: list[str], rows: Encoded) -> KeySurvey:
    assert rows.keys is not None
    counted = rows.kept if rows.weights is None else rows.kept & (rows.weights > 0)
    keys = rows.keys if counted.all() else rows.keys[counted]
    dropped = len(rows.y) - int(rows.kept.sum())
    return KeySurvey.of(factors, rows.layout.starts[-1], keys, dropped)


def _level_sums(coding: LevelCodes, batch: Batch) -> LevelSums:
    assert batch.keys is not None
    return LevelSums.of(batch, coding.codes(batch.keys), coding.sizes)
