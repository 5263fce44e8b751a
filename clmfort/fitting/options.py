"""Every choice of a fit, checked once, and the one table of what cannot go together."""

from dataclasses import dataclass, fields
from itertools import repeat
from operator import attrgetter, is_not
from typing import Any

from clmfort import _arrays
from clmfort._records import quick_init
from clmfort.errors import CLMError
from clmfort.inference.covariance import CLASSICAL, COVARIANCES, Covariance, KnownScale, NeweyWest

# The options that hold a value for each row or, with a table, the name of a column.
ROLES = ("weights", "freq_weights", "side_weights", "sigma", "cluster")

_SPELLINGS = {name.lower(): each for name, each in COVARIANCES.items()} | {"nonrobust": CLASSICAL}

# The first of a pair is an option, or "robust" for any covariance but the classical one. The second
# is another, or a circumstance that a front reports to `Options.refuse`.
_REFUSED = {
    ("sigma", "weights"): "give weights or sigma, not both: a variance is 1/weight",
    (
        "sigma",
        "Dask arrays",
    ): "sigma needs all the rows at once: with Dask, give weights=1/variance",
    ("sigma", "absorbed effects"): (
        "sigma cannot go with absorbed effects: give weights=1/variance, or write factors as C(g)"
    ),
    ("robust", "prior"): (
        "prior information has no residuals to be robust to: use the classical covariance"
    ),
    ("robust", "a matrix sigma"): (
        "robust covariance is for rows that are uncorrelated or in clusters: with a matrix sigma,"
        " use the classical one"
    ),
    ("robust", "scale"): (
        "a robust covariance takes the variances from the residuals, so it has no use for a known"
        " scale: leave out one of the two"
    ),
    ("freq_weights", "a matrix sigma"): (
        "a matrix sigma does not say how the repeats of a row are correlated: in place of"
        " freq_weights, repeat the rows"
    ),
    ("freq_weights", "a transform across rows"): (
        "a transform that takes figures from other rows, such as center, poly, bs or lag, does not"
        " count freq_weights: write its constants out, or make it a column of the data"
    ),
    **{
        (name, "a system"): f"a system of equations does not take {what}"
        for name, what in {
            "robust": "a robust covariance (cov_type, cluster)",
            "scale": "a known scale",
            "freq_weights": "freq_weights",
            "side_conditions": "side_conditions: keep all_levels, and write sum(equation.term) = 0",
        }.items()
    },
    ("side_conditions", "no formula"): (
        "side conditions need a formula, and these cross-products record none"
    ),
}


@quick_init
@dataclass(frozen=True, eq=False)
class Options:
    """The arguments of `fit` and `fit_formula`, of which the other fronts take some."""

    constraints: Any = None
    weights: Any = None
    sigma: Any = None
    cluster: Any = None
    prior: Any = None
    cov_type: str = "classical"
    missing: str = "drop"
    rank_tol: float | None = None
    all_levels: bool = False
    side_conditions: str | None = None
    side_weights: Any = None
    freq_weights: Any = None
    maxlags: int | None = None
    scale: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.missing, str) or self.missing not in ("raise", "drop"):
            raise CLMError(f"missing must be 'raise' or 'drop', not {self.missing!r}")
        if self.cov_type is _CLASSICAL_NAME and not any(map(is_not, _optional(self), _NOTHING)):
            return  # no option was given; this shortcut counts in a small fit
        kind = self.side_conditions
        if kind is not None and not (isinstance(kind, str) and kind in ("sum", "weighted")):
            raise CLMError(f"side_conditions must be 'sum', 'weighted' or None, not {kind!r}")
        if self.side_weights is not None and kind != "weighted":
            raise CLMError("side_weights needs side_conditions='weighted'")
        if self.maxlags is not None:
            object.__setattr__(self, "maxlags", _arrays.count("maxlags", self.maxlags))
        if self.scale is not None:
            object.__setattr__(self, "scale", _checked_scale(self.scale))
        if self.rank_tol is not None:
            object.__setattr__(self, "rank_tol", _checked_rank_tol(self.rank_tol))
        object.__setattr__(self, "cov_type", self._checked_cov_type())
        self.refuse()

    def _checked_cov_type(self) -> str:
        given = self.cov_type
        if not isinstance(given, str) or not (kind := _SPELLINGS.get(given.lower())):
            raise CLMError(f"cov_type must be one of {', '.join(COVARIANCES)}, not {given!r}")
        if kind.name == "HAC" and self.maxlags is None:
            raise CLMError("cov_type 'HAC' needs maxlags, the last lag at which errors correlate")
        if kind.name != "HAC" and self.maxlags is not None:
            raise CLMError("maxlags needs cov_type 'HAC'")
        if self.cluster is None:
            if kind.name == "cluster":
                raise CLMError("cov_type 'cluster' needs cluster, a label for each row")
            return kind.name
        if kind.name not in ("classical", "cluster"):
            raise CLMError(f"cov_type {kind.name!r} takes no cluster: leave out one of the two")
        return "cluster"

    def refuse(self, circumstance: str | None = None) -> None:
        """Raise if two options exclude each other, or one is excluded by the circumstance."""
        given = {name for name, value in vars(self).items() if value is not None}
        if self.cov_type != "classical":
            given.add("robust")
        for (first, second), reason in _REFUSED.items():
            if first in given and (second in given or second == circumstance):
                raise CLMError(reason)

    @property
    def covariance(self) -> Covariance:
        if self.scale is not None:
            return KnownScale("fixed scale", self.scale)
        if self.maxlags is not None:
            return NeweyWest(self.cov_type, self.maxlags)
        return COVARIANCES[self.cov_type]

    @property
    def drops_missing(self) -> bool:
        return self.missing == "drop"

    @property
    def keeps_levels(self) -> bool:
        return self.all_levels or self.side_conditions is not None

    @property
    def roles(self) -> dict[str, Any]:
        """Those of ROLES that were given."""
        own = vars(self)
        return {role: own[role] for role in ROLES if own[role] is not None}


# The options whose default is None, but for the constraints.
_optional = attrgetter(*(field.name for field in fields(Options)[1:] if field.default is None))
_CLASSICAL_NAME, _NOTHING = Options.cov_type, repeat(None)


def _checked_scale(scale: Any) -> float:
    if (value := _arrays.scalar("scale", scale)) <= 0:
        raise CLMError(f"scale is the known σ², and must be positive, but is {value}")
    return value


def _checked_rank_tol(rank_tol: Any) -> float:
    if not 1e-15 <= (value := _arrays.scalar("rank_tol", rank_tol)) < 1:
        raise CLMError(f"rank_tol must be at least 1e-15 and below 1, but is {value}")
    return value
