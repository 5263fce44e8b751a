"""`fit_formula`, `fit_groups` and `fit_system`. Importing this loads no optional dependency."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from clmfort._extras import require
from clmfort.equations.reading import ConstraintsLike
from clmfort.files import ReadOptions
from clmfort.fitting.group_results import GroupFits, fit_all
from clmfort.fitting.options import Options
from clmfort.fitting.path import fit_problem
from clmfort.fitting.results import Fit
from clmfort.fitting.system import Method
from clmfort.fitting.system_results import SystemFit
from clmfort.solve.prior import Prior


def fit_formula(
    formula: str,
    data: Any,
    constraints: "ConstraintsLike | None" = None,
    *,
    all_levels: bool = False,
    side_conditions: Literal["sum", "weighted"] | None = None,
    missing: Literal["raise", "drop"] = "drop",
    weights: ArrayLike | str | None = None,
    freq_weights: ArrayLike | str | None = None,
    side_weights: ArrayLike | str | None = None,
    sigma: ArrayLike | str | None = None,
    prior: Prior | None = None,
    cov_type: str = "classical",
    cluster: ArrayLike | str | Sequence[str] | None = None,
    maxlags: int | None = None,
    scale: float | None = None,
    rank_tol: float | None = None,
    read_options: ReadOptions | None = None,
) -> Fit:
    """Fit a formula to a table or to files, subject to linear constraints.

    Parameters
    ----------
    formula : str
        Such as ``"log(cost) ~ log(wage) + region"``. Text columns and ``C(x)`` are factors.
        In ``"y ~ x | firm + year"``, the effects of the factors after the bar are absorbed.
    data : frame, Arrow table, dict of columns, path, glob or list of paths
        A frame is of pandas, Polars or Dask. Large files are read in batches.
    constraints : str, list of str, or (R, r)
        As for `fit`. ``sum(g)`` is the sum of the coefficients of a term.
    all_levels : bool
        Keep a coefficient for every level, in place of differences from the first.
    side_conditions : "sum" or "weighted"
        Keep every level, and make the effects of each factor and interaction sum to zero: as they
        stand, or times the total weight of their rows.
    missing : "drop" or "raise"
    weights, freq_weights, sigma, cluster : the name of a column, or as for `fit`
        A list of two names makes two-way clusters.
    side_weights : the name of a column, or (n,) array
        What weighs the rows in ``side_conditions="weighted"``, in place of `weights`.
    prior, cov_type, maxlags, scale, rank_tol
        As for `fit`.
    read_options : ReadOptions
        What a file leaves ambiguous.

    Examples
    --------
    >>> data = {"y": [3, 5, 4, 8, 9, 7, 12, 15], "g": list("pppqqqrr")}
    >>> result = fit_formula("y ~ g", data, side_conditions="sum")
    >>> result.names, result.params.round(6)
    (('Intercept', 'g[p]', 'g[q]', 'g[r]'), array([ 8.5, -4.5, -0.5,  5. ]))
    >>> print(result.test("g"))
    F = 31.875 on 2 and 5 degrees of freedom, p = 0.001426
    """
    options = _options(locals(), "formula")
    from clmfort.tables.opening import open_source
    from clmfort.tables.problems import pose_table

    problem = pose_table(formula, open_source(data, read_options), options)
    return fit_problem(problem, options.covariance)


def fit_groups(
    formula: str,
    data: Any,
    by: str | Sequence[str],
    constraints: "ConstraintsLike | None" = None,
    *,
    all_levels: bool = False,
    side_conditions: Literal["sum", "weighted"] | None = None,
    missing: Literal["raise", "drop"] = "drop",
    weights: ArrayLike | str | None = None,
    freq_weights: ArrayLike | str | None = None,
    side_weights: ArrayLike | str | None = None,
    cov_type: str = "classical",
    cluster: ArrayLike | str | Sequence[str] | None = None,
    maxlags: int | None = None,
    scale: float | None = None,
    rank_tol: float | None = None,
    read_options: ReadOptions | None = None,
) -> GroupFits:
    """Fit a formula to each group of rows. A group that fails does not stop the others.

    Every group has the same columns. The rows need not be sorted, and are held in memory.

    Parameters
    ----------
    by : str or list of str
        The columns whose values make the groups. With a list of several, a key is a tuple.
    side_conditions : "sum" or "weighted"
        Each group gets its own, from the levels that it has and their weights in it.
    formula, data, constraints, and the others
        As for `fit_formula`.

    Examples
    --------
    >>> data = {"day": [1, 2] * 4, "g": list("ppppqqqq"), "y": [1, 2, 3, 6, 5, 9, 7, 11]}
    >>> fits = fit_groups("y ~ g", data, "day", side_conditions="sum")
    >>> list(fits), fits[2].params
    ([1, 2], array([ 7., -3.,  3.]))
    """
    options = _options(locals(), "formula", "by")
    from clmfort.tables.opening import open_source
    from clmfort.tables.problems import pose_groups

    return fit_all(pose_groups(formula, open_source(data, read_options), by, options))


def fit_system(
    equations: Mapping[str, str],
    data: Any,
    constraints: "ConstraintsLike | None" = None,
    *,
    method: Literal["sur", "ols"] = "sur",
    iterate: bool = False,
    df_correction: bool = False,
    all_levels: bool = False,
    missing: Literal["raise", "drop"] = "drop",
    weights: ArrayLike | str | None = None,
    rank_tol: float | None = None,
    read_options: ReadOptions | None = None,
) -> SystemFit:
    """Fit several equations to the same rows, subject to constraints that may tie them together.

    Parameters
    ----------
    equations : dict
        A formula for each name. A row that lacks a value for one is dropped from all.
    constraints : str, list of str, or (R, r)
        As for `fit_formula`, with names such as ``demand.price``.
    method : "sur" or "ols"
        Feasible GLS, with the covariance across equations from the residuals of the unweighted
        fit; or that fit itself. Shares that add up to 1 may all be given.
    iterate : bool
        Renew that covariance and the estimates in turn, up to the maximum likelihood estimate.
    df_correction : bool
        Divide it by √((n - kᵢ)(n - kⱼ)), where k is an equation's rank, and not by n.
    data, and the others
        As for `fit_formula`.

    Examples
    --------
    >>> data = {"x": [0, 1, 2, 3, 4], "u": [1, 2, 2, 5, 5], "v": [4, 3, 7, 6, 10]}
    >>> both = fit_system({"a": "u ~ x", "b": "v ~ x"}, data, "a.x = b.x", method="ols")
    >>> both.names, both.params.round(6)
    (('a.Intercept', 'a.x', 'b.Intercept', 'b.x'), array([0.4, 1.3, 3.4, 1.3]))
    """
    options = _options(locals(), "equations", "method", "iterate", "df_correction")
    from clmfort.tables.opening import open_source
    from clmfort.tables.system import fit_table_system

    how = Method(method, iterate, df_correction)
    return fit_table_system(equations, open_source(data, read_options), options, how)


def _options(arguments: dict[str, Any], *others: str) -> Options:
    """Check for pandas, and make `Options` of all a front's arguments but the `others`."""
    require("pandas", "tables")
    others += ("data", "read_options")
    return Options(**{name: value for name, value in arguments.items() if name not in others})
