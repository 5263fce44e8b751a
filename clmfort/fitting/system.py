"""Least squares and feasible GLS for a system of equations: a few fits on the one path."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from clmfort._arrays import Array
from clmfort._verdicts import listed, no_observations
from clmfort.data.rows import Rows
from clmfort.data.sparse import dense
from clmfort.data.sums import Sums
from clmfort.errors import CLMError, InconsistentConstraintsError
from clmfort.fitting.options import Options
from clmfort.fitting.path import fit_problem, pose
from clmfort.fitting.results import model_of
from clmfort.formula.design import LayoutDesign
from clmfort.inference.covariance import Covariance
from clmfort.inference.model import Model
from clmfort.inference.rsquared import fits_exactly
from clmfort.solve.exact import count_implied
from clmfort.solve.problem import Problem
from clmfort.solve.solved import Solved
from clmfort.solve.system import System, Weighting
from clmfort.solve.system_shares import Shares, adding_up, find_shares
from clmfort.solve.variance import Variance

MOST_STEPS = 1000
# Eigenvalues of the residuals' correlations. Below the first, inverting them would rest on
# differences of a part in 1,000, which is what an identity among rounded figures leaves.
_ROUNDED_IDENTITY, _NEAR_IDENTITY = 1e-6, 1e-4


class Method(NamedTuple):
    name: str = "sur"
    iterate: bool = False
    df_correction: bool = False

    def checked(self) -> "Method":
        if not isinstance(self.name, str) or self.name.lower() not in ("ols", "sur"):
            raise CLMError(f"method must be 'ols' or 'sur', not {self.name!r}")
        if self.iterate and self.name.lower() == "ols":
            raise CLMError("iterate is for method='sur': least squares has nothing to iterate")
        return self._replace(name=self.name.lower())


@dataclass(frozen=True, eq=False)
class SystemDesign:
    """The `Design` of a system, whose terms are named `equation.term`."""

    system: System
    equations: Mapping[str, LayoutDesign]
    predicts: int | None = None  # the equation that new rows are for

    @cached_property
    def _owners(self) -> dict[str, tuple[int, LayoutDesign, str]]:
        return {
            f"{name}.{term}": (i, design, term)
            for i, (name, design) in enumerate(self.equations.items())
            for term in design.terms
        }

    @cached_property
    def terms(self) -> Mapping[str, Sequence[int]]:
        return {
            name: [self.system.spans[i].start + j for j in design.terms[term]]
            for name, (i, design, term) in self._owners.items()
        }

    @property
    def formula(self) -> dict[str, str]:
        return {name: design.formula for name, design in self.equations.items()}

    def summed(self, term: str) -> Sequence[int]:
        _, design, own = self._owners[term]
        design.summed(own)  # for its refusal of contrasts
        return self.terms[term]

    def effects(self, term: str, ordered: bool) -> Mapping[str, Array]:
        _, design, own = self._owners[term]
        prefix = term.removesuffix(own)
        return {prefix + level: row for level, row in design.effects(own, ordered).items()}

    def term_hypothesis(self, term: str, sums: Sums) -> Array:
        i, design, own = self._owners[term]
        return self.widened(i, design.term_hypothesis(own, self.system.part(i)))

    def widened(self, i: int, rows: Array) -> Array:
        """Functions of one equation's coefficients as functions of all."""
        wide = np.zeros((len(rows), len(self.system.names)))
        wide[:, self.system.spans[i]] = rows
        return wide

    def check_prior_from(self, earlier: Any) -> None:
        raise CLMError("a system of equations does not take a prior")

    def rows_at(self, new: Any) -> Array:
        if (i := self.predicts) is None:
            raise CLMError("a system predicts by equation: use equations[name].get_prediction")
        return self.widened(i, dense([*self.equations.values()][i].rows_at(new)))


@dataclass(frozen=True, eq=False)
class AcrossEquations(Covariance):
    """The residual covariance is taken as known, so the whitened errors have variance 1.

    For an unweighted fit it is the middle of a sandwich instead.
    """

    cautions: tuple[str, ...] = ()
    unweighted: tuple[System, Array] | None = None
    redundant: Weighting | None = None  # its exact combinations add no degrees of freedom

    def estimate(self, solved: Solved) -> Variance:
        variance = solved.error_variance()
        variance = variance._replace(cov_type=self.name, cautions=self.cautions + variance.cautions)
        if not variance.df_resid:
            return variance
        if self.unweighted is None:
            return variance._replace(scale=1.0, deviation=1.0)
        system, covariance = self.unweighted
        if self.redundant:
            # As if an equation were dropped for each, with the coefficients that the others fix.
            fixed = count_implied(system.implied(self.redundant), solved.known)
            df = variance.df_resid - system.sums.nobs * len(self.redundant.exact) + fixed
            variance = Variance.classical(variance.sse, variance.norm, df, variance.cautions)
        root = system.score_root(solved.solution.root, covariance)
        return variance._replace(cov_type=self.name, root=root)


class Outcome(NamedTuple):
    model: Model
    method: Method
    residual_cov: Array  # that which weighted the last step
    steps: int
    redundant: tuple[int, ...] = ()  # equations that were fitted although the others imply them


def fit_equations(design: SystemDesign, rows: Rows, options: Options, method: Method) -> Outcome:
    """Fit without weighting the equations, and then weighted by the residuals' covariance.

    Each step is a `Problem` made from the sums, so no step reads the rows again. Responses that
    are shares are first made to add up exactly: their covariance is then singular, which turns
    into constraints, where it would otherwise be rounding error to invert.
    """
    system, count = design.system, len(design.equations)
    if not system.sums.nobs:
        raise no_observations(system.sums.nobs_dropped)
    start = plain = Weighting(np.eye(count), np.empty((0, count)))
    found = find_shares(system, rows)
    tied = [shares for shares in found if _is_identity(system, shares)]
    identities = plain._replace(exact=np.reshape([shares.factors for shares in tied], (-1, count)))
    if method.name == "sur":
        start = identities
        system = reduce(adding_up, [shares for shares in found if not shares.stray], system)
    try:
        problem = pose(system.sample(start), options, design)
        unweighted = fit_problem(problem, quiet=True)
    except InconsistentConstraintsError:
        if not len(start.exact):
            raise
        # This raises in its turn if the constraints contradict each other, whatever the shares.
        fit_problem(pose(system.sample(plain), options, design), quiet=True)
        findings = " and ".join(_finding(design, shares) for shares in tied)
        raise InconsistentConstraintsError(
            f"{findings}, but the constraints keep their fitted values from doing so"
        ) from None
    covariance = _residual_covariance(system, unweighted.params, method)
    if method.name == "ols":
        doubts = tuple(
            f"{_finding(design, shares)} but for rounding, which least squares leaves in the data."
            " A joint test across all those equations also tests that rounding: leave one out"
            for shares in tied
            if not shares.is_exact
        )
        return _least_squares(problem, system, covariance, identities, method, doubts)

    exact, steps = len(Weighting.of(covariance).exact), 0
    while True:
        weighting, steps = Weighting.of(covariance), steps + 1
        doubts = _check(weighting, design, len(start.exact), exact, steps)
        problem = problem._replace(sample=system.sample(weighting))
        if not method.iterate:
            break
        renewed = _residual_covariance(system, fit_problem(problem, quiet=True).params, method)
        sizes = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
        if np.all(np.abs(renewed - covariance) <= (1e-12 + 1e-15 / weighting.least) * sizes):
            break
        if steps == MOST_STEPS:
            doubts += (f"the iteration has not settled in {steps:,} steps: this is the last one",)
            break
        covariance = renewed
    cautions = tuple(filter(None, (_caution(design, shares) for shares in found)))
    result = fit_problem(problem, AcrossEquations("system", cautions + doubts))
    return Outcome(model_of(result), method, covariance, steps)


def _least_squares(
    problem: Problem,
    system: System,
    covariance: Array,
    identities: Weighting,
    method: Method,
    cautions: tuple[str, ...],
) -> Outcome:
    """Every equation is fitted, but one that the others imply adds no degrees of freedom."""
    from scipy.linalg import qr

    singular = Weighting.of(covariance)
    if len(identities.exact) < len(singular.exact) < len(covariance):
        identities = identities if _is_short(system, singular) else singular
    count = len(identities.exact)
    implied = qr(identities.exact, mode="r", pivoting=True)[1][:count].tolist() if count else []
    kind = AcrossEquations("system", cautions, (system, covariance), identities if count else None)
    return Outcome(model_of(fit_problem(problem, kind)), method, covariance, 0, tuple(implied))


def _is_identity(system: System, shares: Shares) -> bool:
    """Whether their sum has no error: the shares have one design, which spans the total."""
    own, *others = {frozenset(system.regressors[i].tolist()) for i in shares.members}
    columns = [*sorted(own), shares.column]
    return not (shares.stray or others) and fits_exactly(
        system.sums, columns, None, system.rank_tol
    )


def _finding(design: SystemDesign, shares: Shares) -> str:
    sums = design.system.sums
    members = listed(np.array([*design.equations])[shares.members])
    total = f"{shares.multiple:g}" if shares.column < 0 else sums.names[shares.column]
    units = ", in like units," * bool(shares.factors.max() > 1)
    return f"the responses of {members}{units} add up to {total}"


def _caution(design: SystemDesign, shares: Shares) -> str | None:
    """For shares that do not add up exactly."""
    sums, finding = design.system.sums, _finding(design, shares)
    if shares.stray:
        return (
            f"{finding} in all but {shares.stray:,} of the {sums.nobs:,} rows, and the weights of"
            " the equations rest on that difference: check the figures, or drop one of those"
            " equations"
        )
    if shares.is_exact:
        return None
    return (
        f"{finding} only to within {shares.miss:.1e} (root mean square), as rounded shares do:"
        " each row's difference is spread evenly over them"
    )


def _residual_covariance(system: System, params: Array, method: Method) -> Array:
    products, n = system.residual_products(params), system.sums.nobs
    if not method.df_correction:
        return products / n
    if (freedom := n - system.ranks).min() <= 0:
        raise CLMError(f"df_correction needs more than the {n} rows, which an equation uses up")
    return np.asarray(products / np.sqrt(np.outer(freedom, freedom)))


def _is_short(system: System, weighting: Weighting) -> bool:
    """Whether the rows are so few that they alone could make the covariance singular."""
    return bool(len(weighting.whitening) >= system.sums.nobs - system.ranks.max())


def _check(
    weighting: Weighting, design: SystemDesign, known: int, exact: int, step: int
) -> tuple[str, ...]:
    """Refuse a covariance that is singular by accident, or nearly so; or return a caution.

    Of its zero eigenvalues, `known` come from shares, and `exact` were there at the first step.
    """
    system = design.system
    if len(weighting.exact) > known and _is_short(system, weighting):
        raise CLMError(
            f"{system.sums.nobs} rows are too few to estimate the covariance of"
            f" {len(design.equations)} equations: use method='ols'"
        )
    if step > 1 and (len(weighting.exact) > exact or weighting.least < _ROUNDED_IDENTITY):
        raise CLMError(
            "the iteration drives the residual covariance towards a singular one, so the"
            " likelihood has no maximum: a combination of the equations can be fitted exactly."
            " Drop one of them, or do not iterate"
        )
    if weighting.weakest is None or weighting.least >= _NEAR_IDENTITY:
        return ()
    involved = np.abs(weighting.weakest) > 0.01 * np.abs(weighting.weakest).max()
    finding = (
        f"the residuals of {listed(np.array([*design.equations])[involved])} cancel to"
        f" {weighting.least**0.5:.0e} of their size. If that is an identity which holds only to the"
        " digits of the data, the weights rest on rounding error: drop one of those equations"
    )
    if weighting.least < _ROUNDED_IDENTITY:
        raise CLMError(finding)
    return (finding,)
