"""Estimation in two stages, or stepwise least squares (Goldman and Zelen 1964, section 5.5)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from clmfort import _verdicts
from clmfort._arrays import Array, flipped
from clmfort._kernels import dd_product
from clmfort._verdicts import listed, nearest
from clmfort.equations.reading import Equations
from clmfort.errors import CLMError, NotEstimableError
from clmfort.fitting.results import Fit
from clmfort.inference.estimates import Estimate, Functions
from clmfort.inference.model import Model
from clmfort.methods import _reports
from clmfort.methods._reductions import linear_model
from clmfort.report.text import Parts, Printable
from clmfort.solve.solved import Solved

# In scaled units, what double-double leaves of the product of two orthogonal columns.
_NOISE = 1e-24


@dataclass(frozen=True, eq=False, repr=False)
class TwoStage(Printable):
    """A first stage that ignores some columns, and its correction once they are fitted too.

    Attributes
    ----------
    first, second : tuples of str
        The columns of each stage.
    first_stage : Fit
        With the second stage's coefficients held at zero.
    alias : matrix
        (X₁'X₁)⁺X₁'X₂. The first stage's estimates have the bias ``alias @ β₂``.
    bias : Estimate
        That bias at the second stage's estimate, with standard errors.
    corrected : Fit
        The first stage less its bias, with the second stage. This is the fit of the whole model.
    """

    first: tuple[str, ...]
    second: tuple[str, ...]
    first_stage: Fit
    alias: Array
    bias: Estimate
    corrected: Fit
    _first_columns: NDArray[np.intp]

    def _parts(self) -> Parts:
        full, first = self.corrected, self._first_columns
        second = np.setdiff1d(range(len(full.names)), first)
        columns = (
            self.first_stage.params[first],
            self.bias.value,
            full.params[first],
            full.bse[first],
        )
        parts: Parts = [
            "First stage",
            _reports.figures(["alone", "bias", "corrected", "std. error"], self.first, *columns),
            "Second stage",
            _reports.figures(
                ["estimate", "std. error"], self.second, full.params[second], full.bse[second]
            ),
        ]
        if unknown := np.array(full.names)[full.status == "non-estimable"].tolist():
            parts.append(f"Not estimable, and shown at the shortest solution: {listed(unknown)}.")
        return parts


def two_stage(fit: Fit, first: str | Iterable[str]) -> TwoStage:
    """Fit some columns first and the rest to their residuals, and correct the first stage's bias.

    This is not instrumental variables. The second stage regresses the first one's residuals on
    what is left of the other columns once the first ones are taken out of them. The first stage
    less its estimated bias is the fit of the whole model (Goldman and Zelen 1964, equation 5.31).
    Each stage may be rank-deficient and have constraints of its own.

    Parameters
    ----------
    fit : Fit
        Of the whole model. No constraint may involve both stages.
    first : str or list of str
        The columns of the first stage, or terms of a formula.

    Raises
    ------
    NotEstimableError
        If the columns of the stages span a common direction, against condition (5.30).

    Examples
    --------
    >>> from clmfort import fit
    >>> stages = two_stage(fit([[1, 0], [1, 1], [1, 2], [1, 3]], [1, 2, 2, 5]), "x1")
    >>> stages.first_stage.params, stages.bias.value, stages.corrected.params
    (array([2.5, 0. ]), array([1.8]), array([0.7, 1.2]))
    """
    model = linear_model(fit, "two_stage")
    chosen, names, given = _columns(model, first), np.array(fit.names), model.problem.constraints
    if len(model.exact):
        raise CLMError("a first stage cannot leave columns out of rows that must hold exactly")
    used = given.matrix[:, :-1] != 0
    if both := np.flatnonzero(used[:, chosen].any(1) & used[:, ~chosen].any(1)).tolist():
        raise CLMError(
            "the stages cannot be fitted apart, since these constraints involve both"
            + _verdicts.shown((i + 1, given.text(i)) for i in both)
        )
    (constraints, solved), (_, other) = _alone(model, chosen), _alone(model, ~chosen)
    if (shared := solved.solution.rank + other.solution.rank - fit.rank) > 0:
        confounded = (fit.status == "non-estimable") & ~chosen
        raise NotEstimableError(
            f"the stages have {shared} direction{'s' * (shared > 1)} in common, against condition"
            " (5.30) of Goldman and Zelen, so the bias of the first cannot be estimated: drop or"
            f" constrain some of {_verdicts.listed(names[confounded])}"
        )
    alias = _alias(solved, chosen)
    functions = np.zeros((len(alias), len(names) + 1))
    functions[:, np.flatnonzero(~chosen)] = alias
    first_names = tuple(names[chosen].tolist())
    return TwoStage(
        first_names,
        tuple(names[~chosen].tolist()),
        Fit(model.under(constraints)),
        alias,
        Estimate(Functions(model, Equations(functions, fit.names, first_names))),
        fit,
        np.flatnonzero(chosen),
    )


def _columns(model: Model, first: object) -> NDArray[np.bool_]:
    terms = model.problem.design.terms if model.problem.design else {}
    known = {**terms, **{name: [j] for j, name in enumerate(model.names)}}
    chosen = np.zeros(len(model.names), bool)
    for name in first if isinstance(first, Iterable) and not isinstance(first, str) else [first]:
        if not isinstance(name, str) or name not in known:
            guess = nearest(str(name), known)
            hint = f"; did you mean {guess!r}?" if guess else ""
            raise CLMError(f"first must name columns of the fit, which has no {name!r}{hint}")
        chosen[list(known[name])] = True
    if chosen.all() or not chosen.any():
        raise CLMError(f"each stage needs a column, but first has {'all' if chosen[0] else 'none'}")
    return chosen


def _alone(model: Model, chosen: NDArray[np.bool_]) -> tuple[Equations, Solved]:
    """The fit of these columns under their own constraints, with zero for the others."""
    given = model.problem.constraints
    own = given.select(np.flatnonzero(given.matrix[:, :-1][:, chosen].any(1)).tolist())
    equations = own + Equations(np.eye(len(chosen), len(chosen) + 1)[~chosen], model.names)
    return equations, model.solved.under(equations.matrix)


def _alias(first: Solved, chosen: NDArray[np.bool_]) -> Array:
    overlap = first.data_rows[:, :, ~chosen]
    overlap = overlap * (np.abs(overlap[0]) > _NOISE)
    scaled = dd_product(flipped(first.scaled_root[:, :, chosen]), overlap)[0]
    scaled[np.abs(scaled) < _NOISE] = 0
    units = np.array(first.solution.units[:-1])
    return np.asarray(np.ldexp(scaled, units[~chosen] - units[chosen, None]))
