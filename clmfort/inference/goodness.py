"""How good a fit is as a whole, from its sums: adjusted R², the likelihood and the overall F."""

import math
from dataclasses import replace

import numpy as np

from clmfort._arrays import Array, flipped
from clmfort._kernels import dd_product
from clmfort.errors import NotEstimableError
from clmfort.inference.bounded import BoundedModel
from clmfort.inference.ftests import FTest, f_test
from clmfort.inference.model import Model
from clmfort.inference.rsquared import fits_exactly, spans_constant
from clmfort.solve.solved import Solved

_NO_TEST = FTest(math.nan, math.nan, 0, 0)


def rsquared_adj(model: Model) -> float:
    """NaN with a prior, whose rows count in the degrees of freedom but not in R²."""
    df = model.variance.df_resid
    if model.problem.prior is not None or not df or math.isnan(model.rsquared):
        return math.nan
    centred = spans_constant(model.solved.data, model.solved.rank_tol)
    return 1 - (model.problem.sample.nobs - centred) / df * (1 - model.rsquared)


def log_likelihood(model: Model) -> float:
    """The maximum for normal errors. NaN with a prior, or where the errors have no density."""
    sample, norm = model.problem.sample, model.misfit.norm
    if model.problem.prior is not None or sample.exact.rows or sample.exact.implied:
        return math.nan
    n, weights = sample.nobs, sample.sums.log_determinant / 2
    if model.variance.scale_is_known:
        deviation = model.variance.deviation
        misfit = norm / deviation
        return weights - n * (math.log(deviation) + math.log(2 * math.pi) / 2) - misfit * misfit / 2
    if not norm:
        return math.inf + weights
    return weights - n * (math.log(norm) + (math.log(2 * math.pi / n) + 1) / 2)


def aic(model: Model) -> float:
    return _criterion(model, 2)


def bic(model: Model) -> float:
    return _criterion(model, math.log(model.problem.sample.nobs))


def _criterion(model: Model, penalty: float) -> float:
    """-2 llf, plus the penalty for each free coefficient. As in statsmodels, σ² is not counted."""
    free = model.problem.sample.nobs - model.variance.df_resid
    return penalty * free - 2 * log_likelihood(model)


def overall_test(model: Model) -> FTest:
    """Test the fit against a constant or, as in R², against zero if X spans no constant.

    With absorbed effects, the test is against those alone.
    """
    solved, variance, absorbed = model.solved, model.variance, model.solved.sums.absorbed
    if model.problem.prior is not None or not (solved.sums.has_totals or absorbed):
        return _NO_TEST
    if isinstance(model, BoundedModel) and (model.bounded.rows[:, -1] > 0).any():
        return _NO_TEST  # an inequality keeps the coefficients from zero
    centred = not absorbed and spans_constant(solved.sums, solved.rank_tol)
    if solved.solution.rank <= centred or not _allows_null_model(solved, centred):
        return _NO_TEST
    directions, distances = _beyond_null_model(solved, centred)
    if variance.is_zero:
        distances = solved.without_noise(distances, 1)
    try:
        if variance.negative is not None and np.isnan(variance.axes(directions)[0]).any():
            return _NO_TEST  # nobody asked for this test, so it draws no warning
        return f_test(directions, distances, variance)
    except NotEstimableError:  # too few clusters for so many coefficients
        return _NO_TEST


def _allows_null_model(solved: Solved, centred: bool) -> bool:
    """Whether the fitted values can be all zero and, if `centred`, any other constant."""
    if not len(equations := solved.known):
        return True
    sums, p = solved.sums, len(solved.sums.names)
    if equations[:, -1].any():
        table = sums.table.copy()
        table[:, p] = table[:, :, p] = 0
        if not fits_exactly(
            replace(sums, table=table), [*range(p + 1)], equations, solved.rank_tol
        ):
            return False
    homogeneous = np.c_[equations[:, :-1], np.zeros(len(equations))]
    return not centred or fits_exactly(sums, [*range(p), p + 1], homogeneous, solved.rank_tol)


def _beyond_null_model(solved: Solved, centred: bool) -> tuple[Array, Array]:
    """Whitened directions that are orthogonal to the constant, and the fit along each."""
    units, p = solved.solution.units, len(solved.sums.names)
    products = solved.sums.in_units((*units, solved.sums.exponents[-1]))[:, :p, p:]
    both = dd_product(solved.scaled_root, products)  # y and the constant, whitened
    if not centred:
        return np.eye(solved.solution.rank), np.ldexp(both[0, :, 0], units[-1])
    fit, ones = both[0].T
    # Most of the mean goes before anything is rounded, since it may dwarf the rest.
    fit = dd_product(np.array([[1, -(fit @ ones) / (ones @ ones)]]), flipped(both))[0, 0]
    mirror = ones.copy()
    mirror[0] += math.copysign(float(np.linalg.norm(ones)), ones[0])
    directions = (np.eye(len(ones)) - np.outer(mirror, 2 * mirror / (mirror @ mirror)))[1:]
    return directions, np.ldexp(directions @ fit, units[-1])
