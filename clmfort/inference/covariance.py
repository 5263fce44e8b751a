"""The kinds of covariance, one class each.

In whitened coordinates the columns of the constrained design are orthonormal, so a sandwich is
just the cross-products of the scores. They are kept as a triangular root, which squares nothing.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from clmfort import _verdicts
from clmfort._arrays import Array
from clmfort.errors import CLMError
from clmfort.inference.lags import Runs
from clmfort.solve.pieces import Piece, SparsePiece
from clmfort.solve.solved import Solved
from clmfort.solve.variance import Variance

Part = TypeVar("Part")

FULL_LEVERAGE = 1 - 1e-10
# Up to this many columns, counting into a table for all the numbers among the labels beats sorting.
_FEW_COLUMNS = 8
_SSE_LOST = (
    "the error sum of squares is lost to cancellation in the cross-products, or is zero: the test"
    " of the variance factor has few or no correct digits"
)


@dataclass(frozen=True)
class Covariance:
    """The classical covariance, and the base of the others."""

    name: str

    def estimate(self, solved: Solved) -> Variance:
        return solved.error_variance()


@dataclass(frozen=True, eq=False)
class Borrowed(Covariance):
    """A variance that another fit estimated."""

    variance: Variance

    def estimate(self, solved: Solved) -> Variance:
        return self.variance


@dataclass(frozen=True)
class KnownScale(Covariance):
    """σ² is given, so tests are normal and χ², and need no residual degrees of freedom."""

    scale: float

    def estimate(self, solved: Solved) -> Variance:
        found = solved.error_variance()
        lost = _verdicts.sse_caution(solved.solution)
        in_place = {_verdicts.NO_FREEDOM: None, lost: _SSE_LOST}
        return found._replace(
            scale=self.scale,
            deviation=math.sqrt(self.scale),
            df=math.inf,
            cautions=tuple(filter(None, (in_place.get(each, each) for each in found.cautions))),
            cov_type=self.name,
        )


class Sandwich(Covariance, Generic[Part]):
    """A covariance that takes a second pass over the rows."""

    takes_sparse: ClassVar[bool] = True  # `take` never asks a SparsePiece for its whitened rows

    def take(self, piece: Piece) -> Part:
        """What is needed of some consecutive rows. It may run on another machine."""
        raise NotImplementedError

    def merge(self, first: Part, second: Part) -> Part:
        """The part of two runs of rows, of which `second` follows `first`."""
        raise NotImplementedError

    def finish(self, whole: Part, solved: Solved, classical: Variance) -> Variance:
        """The classical variance with the root, degrees of freedom and cautions of this kind."""
        raise NotImplementedError

    def estimate(self, solved: Solved) -> Variance:
        classical = solved.error_variance()._replace(cov_type=self.name)
        if not classical.df_resid:
            return classical
        whole = solved.reduce_rows(self.take, self.merge, sparse=self.takes_sparse)
        found = self.finish(whole, solved, classical)
        assert found.root is not None
        if not found.norm:  # its residuals are rounding error
            return found._replace(root=np.zeros_like(found.root), negative=None)
        if found.cautions != classical.cautions:  # it has named the cause already
            return found
        errors = found.errors(solved.solution.root[0])
        doubts = found.doubts(errors, solved.solution.spread, "coefficients")
        return found._replace(cautions=found.cautions + doubts)


def _triangle(*parts: Array) -> Array:
    rows = np.vstack(parts) if len(parts) > 1 else parts[0]
    return np.asarray(np.linalg.qr(rows, mode="r")) if rows.size else rows[:0]


@dataclass(frozen=True)
class Heteroskedastic(Sandwich[tuple[Array, int]]):
    """HC0 to HC3. A part is the root so far, and the number of rows with leverage 1."""

    power: float = 0  # of 1 - leverage, which divides each residual
    corrects_df: bool = False

    def factor(self, nobs: Any, df_resid: Any) -> Any:
        """The small-sample factor on the covariance."""
        return nobs / df_resid if self.corrects_df else 1

    def take(self, piece: Piece) -> tuple[Array, int]:
        leverage = piece.leverage
        singular = leverage > FULL_LEVERAGE
        residuals = piece.residuals / np.where(singular, 1, 1 - leverage) ** self.power
        if piece.batch.counts is not None:
            residuals *= np.sqrt(piece.batch.counts)
        if piece.batch.within:  # no coefficient depends on a row that the effects alone fit
            singular &= piece.own_leverage > 1e-20
        return _triangle(piece.scores(residuals)), int(singular.sum())

    def merge(self, first: tuple[Array, int], second: tuple[Array, int]) -> tuple[Array, int]:
        return _triangle(first[0], second[0]), first[1] + second[1]

    def finish(self, whole: tuple[Array, int], solved: Solved, classical: Variance) -> Variance:
        (root, singular), cautions = whole, classical.cautions
        if singular and classical.norm:
            cautions += (
                f"{singular} of the rows have leverage 1, so their residuals say nothing of their"
                f" variance: {self.name} standard errors that depend on them are too small",
            )
        factor = self.factor(solved.sums.nobs, classical.df_resid)
        return classical._replace(root=root * math.sqrt(factor), cautions=cautions)


class _Stretch(NamedTuple):
    """Consecutive rows: the root for the windows within them, and the ends that others reach."""

    root: Array
    head: Runs
    tail: Runs


@dataclass(frozen=True)
class NeweyWest(Sandwich[_Stretch]):
    """HAC, with Bartlett's weights. Rows that are no observations leave no gap."""

    maxlags: int = 0
    takes_sparse: ClassVar[bool] = False

    def take(self, piece: Piece) -> _Stretch:
        counts = np.ones(len(piece.residuals)) if piece.batch.counts is None else piece.batch.counts
        runs = Runs(piece.whitened * piece.residuals[:, None], counts.astype(np.int64))
        lags = self.maxlags
        return _Stretch(_triangle(runs.windows(lags + 1)), runs.first(lags), runs.last(lags))

    def merge(self, first: _Stretch, second: _Stretch) -> _Stretch:
        lags = self.maxlags
        return _Stretch(
            _triangle(first.root, first.tail.then(second.head).windows(lags + 1), second.root),
            first.head.then(second.head).first(lags),
            first.tail.then(second.tail).last(lags),
        )

    def finish(self, whole: _Stretch, solved: Solved, classical: Variance) -> Variance:
        lags, cautions = self.maxlags, classical.cautions
        # Zeros before and after the rows bring in the windows that overhang their ends.
        zeros = Runs(np.zeros((1, whole.root.shape[1])), np.array([lags])).first(lags)
        margin = _Stretch(whole.root[:0], zeros, zeros)
        root = self.merge(self.merge(margin, whole), margin).root / math.sqrt(lags + 1)
        if lags >= solved.sums.nobs:
            cautions += (
                f"maxlags is {lags:,}, but there are only {solved.sums.nobs:,} observations: each"
                " further lag merely shrinks the standard errors",
            )
        return classical._replace(root=root, maxlags=lags, cautions=cautions)


class _Totals(NamedTuple):
    """The sum of the scores for each label, or for each pair of labels."""

    rows: Array
    labels: NDArray[np.int64]  # a column for each way


def _runs(labels: NDArray[np.int64]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The order that sorts the labels, and where each distinct one starts in it."""
    labels = labels[order := np.lexsort(labels.T)]
    return order, np.flatnonzero(np.r_[True, (labels[1:] != labels[:-1]).any(1)][: len(labels)])


def _by_label(*parts: _Totals) -> _Totals:
    rows, labels = (np.concatenate(each) for each in zip(*parts, strict=True))
    few = labels.shape[1] == 1 and rows.size and rows.shape[1] <= _FEW_COLUMNS
    if few and int(labels.max()) - int(least := labels.min()) < _FEW_COLUMNS * len(labels):
        seen = np.flatnonzero(np.bincount(places := labels[:, 0] - least))
        totals = np.array([np.bincount(places, column)[seen] for column in rows.T], float)
        return _Totals(totals.T, seen[:, None] + least)
    order, starts = _runs(labels)
    return _Totals(np.add.reduceat(rows[order], starts), labels[order[starts]])


class Clustered(Sandwich[list[_Totals]]):
    """One way, or two: the sum of both, less the term of their intersection."""

    def factor(self, nobs: Any, df_resid: Any, clusters: Any) -> Any:
        """The small-sample factor on the covariance, or on one term of it."""
        return clusters / (clusters - 1) * (nobs - 1) / df_resid

    def take(self, piece: Piece) -> list[_Totals]:
        labels, counts = np.c_[piece.batch.cluster], piece.batch.counts
        residuals = piece.residuals if counts is None else piece.residuals * counts
        if isinstance(piece, SparsePiece):
            order, starts = _runs(labels)
            return [_Totals(piece.totals(residuals, order, starts), labels[order[starts]])]
        return [_by_label(_Totals(piece.whitened * residuals[:, None], labels))]

    def merge(self, first: list[_Totals], second: list[_Totals]) -> list[_Totals]:
        # Later parts wait until they double the total, or each would sort all those before it.
        head, *waiting = parts = first + second
        if sum(len(part.rows) for part in waiting) < len(head.rows):
            return parts
        return [_by_label(*parts)]

    def finish(self, whole: list[_Totals], solved: Solved, classical: Variance) -> Variance:
        # As in fixest, absorbed effects that lie within the clusters are not counted.
        absorbed = solved.sums.absorbed
        df = classical.df_resid + (absorbed.nested_rank if absorbed else 0)

        def root(scores: Array) -> Array:
            factor = self.factor(solved.sums.nobs, df, len(scores))
            return _triangle(scores) * math.sqrt(factor)

        cells, labels = _by_label(*whole)
        ways = [cells]
        if labels.shape[1] == 2:
            ways = [_by_label(_Totals(cells, way[:, None])).rows for way in labels.T]
        counts = tuple(map(len, ways))
        if min(counts) < 2:
            where = f" in the {('first', 'second')[counts[0] > 1]} of the two columns of labels"
            raise CLMError(
                "cluster-robust covariance needs at least two clusters, but there is one"
                + where * (len(counts) == 2)
            )
        found = classical._replace(df=min(counts) - 1, clusters=counts)
        if len(cells) in counts:  # one way, or one within the other, whose term then cancels
            return found._replace(root=root(min(ways, key=len)))
        return found._replace(root=_triangle(*map(root, ways)), negative=root(cells))


CLASSICAL = Covariance("classical")
COVARIANCES = {
    each.name: each
    for each in (
        CLASSICAL,
        Heteroskedastic("HC0"),
        Heteroskedastic("HC1", corrects_df=True),
        Heteroskedastic("HC2", 0.5),
        Heteroskedastic("HC3", 1),
        NeweyWest("HAC"),
        Clustered("cluster"),
    )
}
