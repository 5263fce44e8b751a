"""The analysis of variance: each term's row compares two models, both within the constraints."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clmfort._arrays import Array, flipped, frozen
from clmfort._extras import require
from clmfort._json import plain
from clmfort._kernels import dd_product, dd_sum
from clmfort.equations.reading import Equations
from clmfort.errors import InconsistentConstraintsError, NotEstimableError
from clmfort.inference.bounded import BoundedModel
from clmfort.inference.ftests import f_test, wald_test
from clmfort.inference.model import Model
from clmfort.report.columns import Column, as_table, by_key, number
from clmfort.report.text import Parts, Printable, Summary
from clmfort.solve.checks import NON_ESTIMABLE
from clmfort.solve.solved import Solved
from clmfort.solve.variance import Variance

_EXCLUDED = "the constraints exclude the model without it"
_NOTHING = "the other terms or the constraints leave nothing to test"


class Row(NamedTuple):
    df: int
    ss: float = math.nan
    fvalue: float = math.nan
    pvalue: float = math.nan
    note: str = ""


def restricted(model: Model, rows: Array) -> Solved:
    """The solution with these functions held at zero as well. It may have a `conflict`."""
    solved = model.solved
    if not len(rows):
        return solved
    return solved.under(np.vstack([solved.known, np.c_[rows, np.zeros(len(rows))]]))


def compare(model: Model, smaller: Solved, larger: Solved) -> Row:
    """Test what `larger` adds to `smaller`, with the covariance of the whole model."""
    if smaller.solution.conflict or larger.solution.conflict:
        return Row(0, note=_EXCLUDED)
    if (df := larger.solution.rank - smaller.solution.rank) <= 0:
        return Row(0, 0.0, note=_NOTHING)
    full = model.solved
    # Each model's free directions, as orthonormal rows in the whitened coordinates of the whole.
    inner, outer = (
        dd_product(each.scaled_root, flipped(full.data_rows))[0]
        if each.solution.rank
        else np.empty((0, full.solution.rank))
        for each in (smaller, larger)
    )
    directions = np.linalg.qr(outer @ inner.T, mode="complete")[0].T[len(inner) :] @ outer
    # The step between the solutions keeps the digits that a difference of two SSEs would lose.
    units = np.array(full.solution.units)
    step = np.ldexp(
        dd_sum(larger.solution.params, -smaller.solution.params), units[:-1] - units[-1]
    )
    distances = np.ldexp(directions @ dd_product(step, flipped(full.data_rows))[0, 0], units[-1])
    if model.variance.is_zero:
        distances = full.without_noise(distances, 1)
    with np.errstate(over="ignore"):
        ss = float(distances @ distances)
    try:
        test = f_test(directions, distances, model.variance)
    except NotEstimableError as error:
        return Row(df, ss, note=_reason(error))
    return Row(df, ss, test.fvalue, test.pvalue)


def hypothesis_row(model: Model, hypothesis: Equations) -> Row:
    """The row of `model.test(hypothesis)`, or of as much of it as is estimable."""
    functions = hypothesis.matrix[:, :-1]
    if (model.solved.kinds(functions) == NON_ESTIMABLE).any():
        row = compare(model, restricted(model, functions), model.solved)
        return row._replace(note=row.note or "only the part that the data can estimate is tested")
    imposed = Equations(model.solved.equations, model.names)
    try:
        unscaled = wald_test(model.solved, Variance.classical(1, 1, 1), hypothesis, imposed)
    except InconsistentConstraintsError:
        return Row(0, note=_EXCLUDED)
    if not (df := unscaled.df_num):
        return Row(0, 0.0, note=_NOTHING)
    try:
        test = model.test(hypothesis)
    except NotEstimableError as error:
        return Row(df, unscaled.fvalue * df, note=_reason(error))
    return Row(df, unscaled.fvalue * df, test.fvalue, test.pvalue)


def _reason(error: NotEstimableError) -> str:
    return str(error).removesuffix(": test fewer at once")


@dataclass(frozen=True, eq=False, repr=False)
class Anova(Printable):
    """An analysis of variance. Each array has an element for each term, and then the residual's.

    Attributes
    ----------
    names : tuple of str
        The terms, and "Residual".
    df, ss : arrays
        The degrees of freedom, and the weighted sums of squares.
    fvalue, pvalue : arrays
        With a robust covariance they are Wald tests, and F is not a ratio of mean squares.
    notes : tuple of str
        Why a term has no test, or only a partial one; otherwise empty.
    """

    names: tuple[str, ...]
    df: NDArray[np.int_]
    ss: Array
    fvalue: Array
    pvalue: Array
    notes: tuple[str, ...]
    _type: int
    _remark: str

    def _columns(self) -> list[Column]:
        return [
            Column("df", "df", "d.f.", self.df, "{:,}".format),
            Column("ss", "ss", "sum of squares", self.ss),
            Column("fvalue", "fvalue", "F", self.fvalue),
            Column("pvalue", "pvalue", "p", self.pvalue, lambda p: number(p, ".3g")),
        ]

    def _parts(self) -> Parts:
        title = f"Analysis of variance, Type {'I' * self._type}{self._remark}"
        notes = zip(self.names, self.notes, strict=True)
        table = as_table(self.names, self._columns())
        return [title, table, *(f"For {name}, {note}." for name, note in notes if note)]

    def summary(self) -> Summary:
        """The printed table, which also has `as_markdown` and `as_latex`."""
        return Summary.of(self._parts())

    def to_frame(self) -> Any:
        """A pandas frame with a row for each term, and one for the residual."""
        columns = by_key(self._columns()) | {"note": list(self.notes)}
        return require("pandas", "tables").DataFrame(columns, index=list(self.names))

    def to_dict(self) -> dict[str, Any]:
        """The attributes and the `type`, ready for JSON."""
        head = {"type": self._type, "names": self.names}
        return dict(plain(head | by_key(self._columns()) | {"notes": self.notes}))


def tabulate(model: Model, kind: int, names: Sequence[str], rows: Sequence[Row]) -> Anova:
    variance = model.variance
    *figures, notes = zip(*rows, Row(variance.df_resid, variance.sse), strict=True)
    df, ss, fvalue, pvalue = (frozen(np.array(column)) for column in figures)
    remark = ", without the inequalities" * isinstance(model, BoundedModel)
    if variance.cov_type != "classical":
        remark += f", with Wald tests from the {variance.cov_type} covariance"
    return Anova((*names, "Residual"), df, ss, fvalue, pvalue, notes, kind, remark)
