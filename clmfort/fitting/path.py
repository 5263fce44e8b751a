"""The one path: a `Sample` and `Options` make a `Problem`, and `fit_problem` makes that a `Fit`."""

from dataclasses import replace

from clmfort import _verdicts
from clmfort.data.rows import Batch, MemoryRows
from clmfort.data.sums import sum_in_memory
from clmfort.equations.reading import Design, Equations, read_constraints
from clmfort.fitting.options import Options
from clmfort.fitting.results import Fit
from clmfort.inference.bounded import BoundedModel
from clmfort.inference.covariance import CLASSICAL, Covariance
from clmfort.inference.model import Model
from clmfort.solve.prior import read_prior
from clmfort.solve.problem import Problem, Sample, SideConditions, Weighing, sample_with_sigma
from clmfort.solve.whitening import read_covariance


def sample_in_memory(
    names: tuple[str, ...], batch: Batch, options: Options, response: str | None = None
) -> Sample:
    """Sum rows that may have missing values. `options.sigma`, if any, holds values."""
    drop = options.drops_missing
    if options.sigma is None:
        return Sample.of(*sum_in_memory(names, batch, drop=drop, response=response))
    sigma = read_covariance("sigma", options.sigma, len(batch.y) + batch.dropped)
    if sigma.ndim == 2:
        options.refuse("a matrix sigma")
    sample = sample_with_sigma(names, batch, sigma, drop=drop)
    return sample._replace(sums=replace(sample.sums, response=response))


def pose_in_memory(
    names: tuple[str, ...], batch: Batch, options: Options, response: str | None = None
) -> Problem:
    """A slip in the constraints is found before the rows are summed."""
    constraints = read_constraints(options.constraints, names)
    return _posed(sample_in_memory(names, batch, options, response), constraints, options, None)


def pose(
    sample: Sample, options: Options, design: Design | None = None, more: Equations | None = None
) -> Problem:
    """Read the constraints and the prior in the sample's columns. `more` are side conditions."""
    constraints = read_constraints(options.constraints, sample.sums.names, design)
    problem = _posed(sample, constraints + more if more else constraints, options, design)
    return problem._replace(gap=more.gap) if isinstance(more, SideConditions) else problem


def _posed(
    sample: Sample, constraints: Equations, options: Options, design: Design | None
) -> Problem:
    names = sample.sums.names
    prior = None if options.prior is None else read_prior(options.prior, names, design)
    if prior and options.scale:
        prior = prior.in_units_of(options.scale)
    problem = Problem(sample, constraints, design, prior, options.rank_tol)
    if options.freq_weights is None and options.side_weights is None:
        return problem
    return problem._replace(weighing=Weighing.of(options.freq_weights, options.side_weights))


def fit_problem(
    problem: Problem, covariance: Covariance = CLASSICAL, *, quiet: bool = False
) -> Fit:
    """Solve, estimate the covariance, and issue the fit's cautions as warnings unless `quiet`.

    Every front ends here, so that none can differ from another in anything but how it reads its
    rows.
    """
    kind = BoundedModel.posed if problem.constraints.has_inequalities else Model.of
    model = kind(problem, covariance)
    if isinstance(rows := problem.sample.observed, MemoryRows):
        rows.watch()
    if not quiet and (cautions := model.warnings):
        _verdicts.warn_of(*cautions)
    return Fit(model)
