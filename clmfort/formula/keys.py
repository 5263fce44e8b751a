"""The levels of absorbed factors, as 64-bit keys. There may be millions, so no label is kept."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clmfort._limits import MAX_PARAMETERS
from clmfort._verdicts import listed
from clmfort.data.labels import label_keys
from clmfort.errors import CLMError
from clmfort.formula.bar import AbsorbedTerms
from clmfort.formula.evaluation import Mask, evaluate

Keys = NDArray[np.int64]


def term_names(terms: AbsorbedTerms) -> list[str]:
    return ["^".join(each.text for each in term) for term in terms]


def row_keys(terms: AbsorbedTerms, frame: pd.DataFrame) -> tuple[Keys | None, dict[str, Mask]]:
    """A column of keys for each factor, and where each of their variables is missing."""
    if not terms:
        return None, {}
    keys, absent = np.empty((len(frame), len(terms)), np.int64, order="F"), {}
    for k, term in enumerate(terms):
        for place, each in enumerate(term):
            found = evaluate(each, frame, {})
            if found.values.ndim != 1:
                raise CLMError(f"{each.text} has several columns, and cannot be absorbed")
            if (undefined := np.asarray(found.values.isna()) & ~found.absent).any():
                row = int(undefined.argmax())
                given = listed(f"{name} = {frame[name].iloc[row]}" for name in each.root.columns)
                raise CLMError(f"{each.text} is undefined for {given}, and cannot be absorbed")
            absent[each.text] = found.absent
            own = label_keys(each.text, found.values, len(frame))
            keys[:, k] = _scrambled(keys[:, k]) + own if place else own
    return keys, absent


def _scrambled(keys: Keys) -> Keys:
    """A one-to-one map after which sums with other keys agree only by a chance of 2**-64."""
    return np.asarray(pd.util.hash_array(keys).view(np.int64))


class KeySurvey(NamedTuple):
    """The keys of each factor among some observations. Those of separate rows merge."""

    names: Sequence[str]
    room: int  # for parameters, beside the columns of X
    parts: list[list[Keys]]  # for each part of the rows, the distinct keys of each factor
    dropped: int  # rows that lack a value

    @classmethod
    def of(cls, names: Sequence[str], width: int, keys: Keys, dropped: int) -> "KeySurvey":
        return cls(names, MAX_PARAMETERS - width, [[*map(_distinct, keys.T)]], dropped)._checked()

    def merged(self, other: "KeySurvey") -> "KeySurvey":
        both = self._replace(parts=self.parts + other.parts, dropped=self.dropped + other.dropped)
        # Later parts wait until they double the total, or each would go over all those before it.
        head, *waiting = (sum(map(len, part)) for part in both.parts)
        return both if sum(waiting) < head else both._pooled()

    def _pooled(self) -> "KeySurvey":
        if len(self.parts) == 1:
            return self
        factors = zip(*self.parts, strict=True)
        return self._replace(parts=[[_distinct(np.hstack(each)) for each in factors]])._checked()

    def _checked(self) -> "KeySurvey":
        sizes = list(map(len, self.parts[0]))
        if (count := sum(sizes) - max(sizes)) > self.room:
            most = sizes.index(max(sizes))
            others = listed(name for k, name in enumerate(self.names) if k != most)
            raise CLMError(
                f"only the absorbed factor with most levels, {self.names[most]}, can have any"
                f" number. The {count:,} or more of {others} count as parameters, with the"
                f" {MAX_PARAMETERS - self.room:,} before the bar, and the limit is"
                f" {MAX_PARAMETERS:,}"
            )
        return self

    def coding(self) -> "LevelCodes":
        keys = self._pooled().parts[0]
        order = sorted(range(len(keys)), key=lambda k: -len(keys[k]))
        return LevelCodes(order, [keys[k] for k in order], [_table(keys[k]) for k in order])


class LevelCodes(NamedTuple):
    """Numbers for the levels, with the factors in falling order of size."""

    order: list[int]  # the place of each factor in the formula
    keys: list[Keys]  # sorted
    tables: list[NDArray[np.int32] | None]  # the code of each number from the least key on

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(map(len, self.keys))

    def codes(self, keys: Keys) -> NDArray[np.int32]:
        """A row for each factor, with -1 for a level that no observation has."""
        codes = np.empty(keys.shape[::-1], np.int32)
        for own, k, known, table in zip(codes, self.order, self.keys, self.tables, strict=True):
            own[:] = _places(known, table, keys[:, k])
        return codes


def _is_compact(least: Any, greatest: Any, count: int) -> bool:
    """Whether a table with an element for each number between is about as small as the keys."""
    return bool(int(greatest) - int(least) < 4 * count + 256)


def _distinct(keys: Keys) -> Keys:
    if len(keys) and _is_compact(least := keys.min(), keys.max(), len(keys)):
        return np.asarray(np.flatnonzero(np.bincount(keys - least)) + least)
    return np.sort(pd.unique(keys))


def _table(known: Keys) -> NDArray[np.int32] | None:
    if not (len(known) and _is_compact(known[0], known[-1], len(known))):
        return None
    table = np.full(known[-1] - known[0] + 1, -1, np.int32)
    table[known - known[0]] = np.arange(len(known))
    return table


def _places(known: Keys, table: NDArray[np.int32] | None, keys: Keys) -> NDArray[Any]:
    if table is not None and len(keys) and known[0] <= keys.min() and keys.max() <= known[-1]:
        return np.asarray(table.take(keys - known[0]))
    codes, distinct = pd.factorize(keys)
    places = np.minimum(np.searchsorted(known, distinct), len(known) - 1)
    return np.asarray(np.where(known[places] == distinct, places, -1)[codes])
