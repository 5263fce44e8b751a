"""Fitting a formula: in memory where the rows are few, and otherwise a chunk at a time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from clmfort import _arrays
from clmfort.errors import CLMError
from clmfort.model.equations import Equations, read_equations
from clmfort.model.fitting import checked_rank_tol, fit_batch
from clmfort.model.prior import Prior
from clmfort.model.results import Fit
from clmfort.model.variance import checked_cov_type
from clmfort.tables.design import FormulaDesign
from clmfort.tables.evaluation import doubles
from clmfort.tables.prepared import Prepared, prepare_chunk, read_recipe
from clmfort.tables.side_conditions import CellWeights, check_kind, side_equations
from clmfort.tables.sources import columns_of, read_chunk


@dataclass(frozen=True, eq=False)
class Request:
    """What is asked of a fit, whatever its rows."""

    constraints: Any = None
    side_conditions: str | None = None
    prior: Prior | None = None
    cov_type: str = "classical"
    rank_tol: float | None = None

    def __post_init__(self) -> None:
        check_kind(self.side_conditions)
        checked_rank_tol(self.rank_tol)

    def equations(self, design: FormulaDesign, weights: CellWeights | None) -> Equations:
        """The user's constraints, and then the side conditions if `weights` are given."""
        given = read_equations(self.constraints, design.layout.names, design)
        if self.side_conditions is None or weights is None:
            return given
        return given + side_equations(design.layout, self.side_conditions, weights)


def fit_data(
    formula: str, data: Any, request: Request, roles: dict[str, Any], all_levels: bool, missing: str
) -> Fit:
    cov_type = checked_cov_type(request.cov_type, roles["cluster"] is not None)
    request = replace(request, cov_type=cov_type)
    all_levels = all_levels or request.side_conditions is not None
    sigma = roles["sigma"]
    if sigma is not None and roles["weights"] is not None:
        raise CLMError("give weights or sigma, not both: a variance is 1/weight")
    if sigma is not None and not isinstance(sigma, str):
        sigma = _arrays.doubles("sigma", sigma)
        roles = roles if sigma.ndim == 1 else roles | {"sigma": None}
    recipe, arrays = read_recipe(formula, columns_of(data), roles, missing)
    chunk = read_chunk(data, recipe.columns)
    prepared = prepare_chunk(recipe, data, chunk, arrays, all_levels)
    if isinstance(sigma, str):
        sigma = doubles(chunk.frame[sigma])
    return _fit_prepared(prepared, request, sigma)


def _fit_prepared(prepared: Prepared, request: Request, sigma: Any) -> Fit:
    encoded = prepared.encoded
    if sigma is not None and request.side_conditions == "weighted":
        if sigma.ndim != 1 or not sigma[encoded.kept].all():
            raise CLMError(
                "weighted side conditions need a finite weight for each row, which this sigma does"
                " not give: use side_conditions='sum', or write them as constraints"
            )
        encoded = replace(encoded, weights=1 / np.where(encoded.kept, sigma, 1))
    weights = encoded.cell_weights() if request.side_conditions else None
    return fit_batch(
        prepared.batch,
        prepared.names,
        request.equations(prepared.design, weights),
        response=prepared.response,
        design=prepared.design,
        sigma=sigma,
        prior=request.prior,
        cov_type=request.cov_type,
        missing="drop",
        rank_tol=request.rank_tol,
    )
