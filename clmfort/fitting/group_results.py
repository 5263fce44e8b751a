"""The result of fitting groups."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clmfort import _verdicts
from clmfort._arrays import Array
from clmfort._extras import require
from clmfort._json import plain
from clmfort.fitting.groups import Figures, Groups, fit_each
from clmfort.fitting.results import Fit, model_of
from clmfort.inference.influence import MEASURES, Influence, influence_from, measure_rows
from clmfort.inference.model import Model
from clmfort.report.columns import by_key
from clmfort.solve.checks import STATUS


@dataclass(frozen=True, eq=False, repr=False)
class GroupFits(Mapping[Any, Fit]):
    """A mapping from each group that could be fitted to its `Fit`, which is built on request.

    Attributes
    ----------
    names : tuple of str
    nobs_dropped : int
        The rows that lack a value for the model, or one to group by.
    errors : dict
        Why each of the other groups could not be fitted.
    warnings : dict
        The cautions on fitted groups, such as too few rows to estimate the variance.
    fittedvalues, resid : arrays
        One element for each row of the data, NaN where it was not fitted.
    """

    _groups: Groups
    _figures: Figures
    _fits: dict[int, Fit] = field(default_factory=dict)

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @cached_property
    def _places(self) -> dict[Any, int]:
        return {key: g for g, key in enumerate(self._groups.keys)}

    @property
    def errors(self) -> dict[Any, str]:
        return self._figures.errors

    @property
    def warnings(self) -> dict[Any, tuple[str, ...]]:
        return self._figures.warnings

    @property
    def names(self) -> tuple[str, ...]:
        return self._groups.names

    @property
    def nobs_dropped(self) -> int:
        return int(np.sum(~self._groups.complete | (self._groups.codes < 0)))

    def __getitem__(self, key: Any) -> Fit:
        if key in self.errors:
            raise KeyError(f"group {key!r} was not fitted: {self.errors[key]}")
        g = self._places[key]
        if g not in self._fits:
            self._fits[g] = self._groups.fit(g)
        return self._fits[g]

    def __contains__(self, key: object) -> bool:
        return key in self._places and key not in self.errors

    def __iter__(self) -> Iterator[Any]:
        return (key for key in self._places if key not in self.errors)

    def __len__(self) -> int:
        return len(self._places) - len(self.errors)

    def rows(self, key: Any) -> NDArray[np.intp]:
        """The positions in the data of a group's rows, with which its residuals line up."""
        return self._groups.members[self._places[key]].copy()

    def _by_row(self, count: int, measure: Callable[[Model], Array]) -> Array:
        """`count` figures for each row of the data, from the model of its group."""
        values = np.full((count, len(self._groups.codes)), np.nan)
        for key in self:
            g = self._places[key]
            values[:, self._groups.members[g]] = measure(model_of(self._groups.fit(g)))
        return values

    @cached_property
    def _row_results(self) -> Array:
        return self._by_row(2, lambda model: model.row_results)

    @property
    def fittedvalues(self) -> Array:
        return self._row_results[0, :]

    @property
    def resid(self) -> Array:
        return self._row_results[1, :]

    def influence(self) -> Influence:
        """That of each row of the data on the fit of its own group; NaN where it was not fitted."""
        return influence_from(self._by_row(len(MEASURES), measure_rows))

    def to_frame(self, alpha: float = 0.05) -> Any:
        """A pandas frame with a row for each group and coefficient, failed groups included.

        The columns are those of `Fit.to_frame`, then the group's `nobs`, `df_resid`, `ssr` and a
        `note` with its error or warnings. ``frame["params"].unstack()`` has a row for each group.
        """
        pandas, table, p = require("pandas", "tables"), self._figures.table, len(self.names)
        columns = {key: values.ravel() for key, values in by_key(table.columns(alpha)).items()}
        columns["status"] = pandas.Index(STATUS).take(table.kinds.ravel()).array  # for speed
        columns |= {name: values.repeat(p) for name, values in self._figures.totals.items()}
        notes = [
            self.errors.get(key) or "; ".join(self.warnings.get(key, ())) for key in self._places
        ]
        columns["note"] = pandas.Index(notes).repeat(p).array

        keys = [key if len(self._groups.by) > 1 else (key,) for key in self._places]
        outer = pandas.MultiIndex.from_tuples(keys)
        index = pandas.MultiIndex(
            [*outer.levels, list(self.names)],
            [*(codes.repeat(p) for codes in outer.codes), np.tile(np.arange(p), len(keys))],
            names=[*self._groups.by, "coefficient"],
        )
        return pandas.DataFrame(columns, index=index)

    def to_dict(self) -> dict[str, Any]:
        """`by`, and `groups`: for each its `key`, then `Fit.to_dict` or its `error`. For JSON."""
        return as_json(self._groups, self.errors, lambda g: self._groups.fit(g).to_dict())

    def __repr__(self) -> str:
        failed = f", and {len(self.errors):,} more that failed: see errors" if self.errors else ""
        return f"<GroupFits of {len(self.names):,} parameters in {len(self):,} groups{failed}>"


def groups_of(fits: GroupFits) -> tuple[Groups, Figures]:
    """The inside of the result, for the rest of the package."""
    return fits._groups, fits._figures


def as_json(
    groups: Groups, errors: dict[Any, str], describe: Callable[[int], dict[str, Any]]
) -> dict[str, Any]:
    """`describe` takes the place of a group that was fitted."""
    described = [
        {"key": _plain_key(key)} | ({"error": errors[key]} if key in errors else describe(g))
        for g, key in enumerate(groups.keys)
    ]
    return {"by": list(groups.by), "groups": described}


def _plain_key(key: Any) -> Any:
    if isinstance(key, tuple):
        return [_plain_key(part) for part in key]
    value = plain(key)
    return value if isinstance(value, str | int | float) else str(key)


def fit_all(groups: Groups, *, quiet: bool = False) -> GroupFits:
    """Unless `quiet`, one warning names the groups that failed, and one those with a caution."""
    figures = fit_each(groups)
    first_cautions = {key: cautions[0] for key, cautions in figures.warnings.items()}
    kinds = {"could not be fitted": figures.errors, "came with a caution": first_cautions}
    for what, troubles in kinds.items():
        if troubles and not quiet:
            lines = _verdicts.shown((key, text.split("\n")[0]) for key, text in troubles.items())
            _verdicts.warn(f"{len(troubles):,} of the groups {what}{lines}")
    return GroupFits(groups, figures)
