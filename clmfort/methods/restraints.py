"""Uncertain restraints that are imposed exactly (Goldman and Zelen 1964, section 5.6).

The paper's model (5.32) gives the undisturbed functions their best estimate from the data and the
restraints together, as `prior=` does. The estimate is then moved until the restraints hold. What
they missed by is uncorrelated with every best estimate, so its variance simply adds.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from clmfort import _verdicts
from clmfort._arrays import Array, cross
from clmfort._kernels import dd_product
from clmfort.equations.reading import Equations
from clmfort.errors import CLMError, NotEstimableError
from clmfort.fitting.path import fit_problem
from clmfort.fitting.results import Fit, model_of
from clmfort.inference.covariance import Borrowed
from clmfort.methods import _reports
from clmfort.methods._estimates import AdjustedFit
from clmfort.methods._reductions import classical_model, unit_moves
from clmfort.report.text import Parts
from clmfort.solve.checks import NON_ESTIMABLE
from clmfort.solve.prior import Prior, PriorRows, read_prior
from clmfort.solve.problem import Problem, Sample
from clmfort.solve.solved import Solved


@dataclass(frozen=True, eq=False, repr=False)
class RestrainedFit(AdjustedFit):
    """Estimates that satisfy uncertain restraints exactly, and carry their uncertainty.

    Attributes
    ----------
    names, status
        As in `Fit`.
    params, bse : arrays
        NaN where not estimable.
    scale, df_resid
        The estimate of σ² from the data alone. With relative restraints it is independent of the
        estimates, so t is exact. With absolute ones it is approximate.
    normalized_cov_params : matrix
        The covariance of `params` over σ².
    restraints, undisturbed : tuples of str
    """

    restraints: tuple[str, ...]
    undisturbed: tuple[str, ...]
    _moves: Array  # of β, for a unit change in each restraint
    _misses: Array  # of the best estimate, in each restraint
    _miss_root: Array  # with root' root their covariance over σ²

    def _adjusted(self, rows: Array) -> tuple[Array, Array]:
        best = self._model.solved
        shares = dd_product(self._moves, rows[:, :-1].T)[0]
        values = best.discrepancies(rows)[0, 0] - self._misses @ shares
        return values, np.vstack([best.whitened(rows[:, :-1])[0], self._miss_root @ shares])

    @property
    def normalized_cov_params(self) -> Array:
        root = self._adjusted(np.eye(len(self.names), len(self.names) + 1))[1]
        return self._coefficients.by_status(cross(root))

    def _parts(self) -> Parts:
        parts: Parts = [
            self._table(),
            _reports.lines(
                "Imposed exactly, with their errors in the standard errors:", self.restraints
            ),
        ]
        parts += [_reports.lines("Undisturbed:", self.undisturbed)] * bool(self.undisturbed)
        return [*parts, self._scale("sigma^2")]


def impose_restraints(
    fit: Fit, restraints: Prior, undisturbed: ArrayLike | None = None
) -> RestrainedFit:
    """Make uncertain equations hold exactly, without pretending that they are certain.

    Parameters
    ----------
    fit : Fit
        To the data alone, with the classical covariance. Its constraints stay in force.
    restraints : Prior
        Independent equations, and the covariance of their errors.
    undisturbed : str, list of str, or matrix
        Functions that keep their best estimate, which is that of ``fit(..., prior=restraints)``.
        They must be estimable, and independent of the restraints. Whatever freedom they leave goes
        to least squares.

    Examples
    --------
    >>> from clmfort import Prior, fit
    >>> result = fit([[1, 0], [1, 0], [0, 1], [0, 1]], [1, 3, 4, 8])
    >>> held = impose_restraints(result, Prior("x1 = 3", 2, relative=True), undisturbed="x2")
    >>> held.params, held.normalized_cov_params.diagonal()
    (array([3., 6.]), array([2. , 0.5]))
    """
    model = classical_model(fit, "impose_restraints")
    if not isinstance(restraints, Prior):
        raise CLMError(
            "restraints must be a clmfort.Prior, which holds the equations and their covariance,"
            f" not a {type(restraints).__name__}"
        )
    solved, design = model.solved, model.problem.design
    equations, given, relative = read_prior(restraints, fit.names, design, "the restraints' cov")
    kept = model.read(undisturbed, "function")
    covariance = _relative_covariance(model.variance.deviation, given, relative)
    known = solved.known
    left = _held_fixed(solved, known, equations, kept)

    sample = Sample(solved.sums, fit.nobs, whitened=solved.rows)
    prior = PriorRows(equations, covariance, relative=True)
    problem = Problem(sample, Equations(known, fit.names), design, prior, solved.rank_tol)
    with_prior = model_of(fit_problem(problem, Borrowed("classical", model.variance), quiet=True))
    best = with_prior.solved
    if unknown := np.flatnonzero(best.kinds(kept.matrix[:, :-1]) == NON_ESTIMABLE).tolist():
        raise NotEstimableError(
            "a function that is not estimable has no best estimate to be left undisturbed"
            + _verdicts.shown((i + 1, kept.text(i, function=True)) for i in unknown)
        )
    _verdicts.warn_of(_verdicts.rank_caution(best.solution))
    return RestrainedFit(
        with_prior,
        equations.texts(),
        kept.texts(function=True),
        unit_moves(solved, left, range(len(known), len(known) + len(equations))),
        best.discrepancies(equations.matrix)[0, 0],
        _miss_root(best, equations, covariance),
    )


def _relative_covariance(deviation: float, given: Array, relative: bool) -> Array:
    if not len(given):
        raise CLMError("there are no restraints to impose")
    covariance = np.diag(given) if given.ndim == 1 else given
    if relative:
        return covariance
    if not deviation > 0:
        raise CLMError(
            "restraints with an absolute covariance need an estimate of σ², but the data fit"
            " exactly: give their covariance in units of σ², with relative=True"
        )
    return covariance / deviation / deviation


def _held_fixed(solved: Solved, known: Array, restraints: Equations, kept: Equations) -> Array:
    """Independent left sides: the constraints, the restraints, and the undisturbed functions."""
    if idle := sorted({*range(len(restraints))} - {*solved.new_rows(known, restraints.matrix)}):
        raise CLMError(
            "restraints can hold exactly only if they are independent, but the left sides of these"
            " follow from the others or from the constraints"
            + _verdicts.shown((i + 1, restraints.text(i)) for i in idle)
        )
    rows, fixed = solved.new_rows(known, kept.matrix), np.vstack([known, restraints.matrix])
    free = solved.new_rows(fixed, kept.matrix[rows])
    if taken := [row for place, row in enumerate(rows) if place not in free]:
        raise CLMError(
            "the restraints and the other undisturbed functions determine these, so they cannot be"
            " left undisturbed"
            + _verdicts.shown((i + 1, kept.text(i, function=True)) for i in taken)
        )
    return np.vstack([fixed, kept.matrix[rows]])[:, :-1]


def _miss_root(best: Solved, restraints: Equations, covariance: Array) -> Array:
    """A root of the restraints' covariance less that of their best estimates."""
    deviations = np.sqrt(covariance.diagonal())
    scales = np.divide(1, deviations, out=np.zeros_like(deviations), where=deviations > 0)
    whitened = best.whitened(restraints.matrix[:, :-1])[0] * scales
    values, vectors = np.linalg.eigh(covariance * scales * scales[:, None] - whitened.T @ whitened)
    return np.asarray(np.sqrt(values.clip(0))[:, None] * vectors.T * deviations)
