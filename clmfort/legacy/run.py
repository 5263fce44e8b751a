"""What MAIN computes: the three routines in turn, on what INPUT returned."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clmfort._arrays import Array, count, finite
from clmfort._verdicts import NO_FREEDOM, warn, warn_of
from clmfort.errors import CLMError, InconsistentConstraintsError
from clmfort.legacy import as_1972, default
from clmfort.legacy.arguments import matrix
from clmfort.legacy.as_1972 import Method
from clmfort.legacy.deck import Problem
from clmfort.legacy.discrepancies import discrepancy
from clmfort.legacy.values import Regr2Result, checked_model, regr3_and_caution, regr4_and_cautions


class Run(NamedTuple):
    """Every figure of MAIN's listing. `gp1` is G·P1, and `gb` is G·B before GB0 is taken off."""

    n: int
    ip: int
    iq: int
    ig: int
    ypy: float
    xpy: Array
    xpx: Array
    rr: Array
    r: Array
    g: Array
    gb0: Array
    b: Array
    c: Array
    var: float
    idf: int
    p1: Array
    p2: Array
    p3: Array
    p4: Array
    gb: Array | None = None
    gcg: Array | None = None
    gp1: Array | None = None
    gp2: Array | None = None
    gp3: Array | None = None
    gp4: Array | None = None
    i1: NDArray[np.integer[Any]] | None = None
    i2: NDArray[np.integer[Any]] | None = None
    i3: NDArray[np.integer[Any]] | None = None
    i4: NDArray[np.integer[Any]] | None = None
    f: float | None = None
    ir: int | None = None
    sf: float | None = None

    def figures(self) -> dict[str, Any]:
        """The figures that MAIN prints, which leave out RR if IQ is 0 and G if IG is 0."""
        return {
            name: value
            for name, value in self._asdict().items()
            if value is not None and np.size(value)
        }


def run_problem(problem: Problem, method: Method = "default") -> Run:
    """Estimate, and if there is a G, decompose and test."""
    as_in_1972 = as_1972.is_chosen(method)
    n, ip, iq, ig, ypy, xpy, xpx, rr, r, g, gb0 = problem
    if iq == 0:
        rr, r = np.zeros((1, ip)), np.zeros(1)
    arguments, rounding = checked_model(ypy, xpy, xpx, rr, r, n)
    ypy, xpy, xpx, rr = arguments[:4]
    given = problem._replace(ypy=ypy, xpy=xpy, xpx=xpx, rr=rr[:iq])._asdict()
    fit, cautions = default.estimate(arguments, rounding, equilibrate=True)
    figures, later = _results(Regr2Result._make(fit), g, gb0, as_in_1972=False)
    if as_in_1972:
        expected, fit = figures, as_1972.estimate(*arguments)
        figures, later = _results(Regr2Result._make(fit), g, gb0, as_in_1972=True)
        warn_of(discrepancy(figures, expected, given))
    warn_of(*cautions, NO_FREEDOM if figures["idf"] <= 0 else None, *later)
    if ig:
        _warn_if_not_estimable(figures["i3"])
        if figures["ir"] < ig:
            _warn_if_impossible(np.vstack([rr, g]), np.concatenate([r, gb0]), len(rr))
    return Run(**given, **figures)


@np.errstate(over="ignore", invalid="ignore")
def _results(
    fit: Regr2Result, g: Array, gb0: Array, *, as_in_1972: bool
) -> tuple[dict[str, Any], list[str | None]]:
    """The results of REGR2 with those of REGR3 and REGR4, and the cautions of the last two."""
    if not len(g):
        return fit._asdict(), []
    functions, caution = regr3_and_caution(g, fit)
    _refuse_overflow(fit.idf, functions.gb, functions.gcg)
    test, cautions = regr4_and_cautions(functions.gb - gb0, functions.gcg, fit.idf, as_in_1972)
    return fit._asdict() | functions._asdict() | test._asdict(), [caution, *cautions]


def _refuse_overflow(idf: int, estimates: Array, variances: Array) -> None:
    """Variances are NaN by right when IDF is not positive."""
    if not np.isfinite(estimates).all() or (idf > 0 and not np.isfinite(variances).all()):
        raise CLMError("the estimates or their variances overflow a double: change the units")


def _warn_if_not_estimable(i3: NDArray[np.integer[Any]]) -> None:
    if i3.any():
        warn(
            f"G*B is not estimable in {_rows(np.flatnonzero(i3).tolist())} of G, where I3 is not 0:"
            " GB is biased there, and F does not test the hypothesis",
            UserWarning,
        )


def _warn_if_impossible(left: Array, right: Array, constraints: int) -> None:
    """Theorem 5 needs a B0 with RR·B0 = R and G·B0 = GB0. REGR2 says whether there is one."""
    ip = left.shape[1]
    try:
        default.estimate((1.0, np.zeros(ip), np.eye(ip), left, right, ip + 1), None, True)
    except InconsistentConstraintsError as error:
        rows = [row - constraints for row in error.rows if row >= constraints]
        warn(
            f"no B satisfies both RR*B=R and G*B=GB0 (see {_rows(rows)} of G): the hypothesis"
            " cannot be true, and F tests only the part of it that could be",
            UserWarning,
        )


def _rows(rows: list[int]) -> str:
    return f"row{'s' * (len(rows) != 1)} {', '.join(str(row + 1) for row in rows)}"


def checked_problem(returned: Sequence[Any]) -> Problem:
    """What a user's own INPUT returned, with each matrix taken out of storage mode 0."""
    try:
        n, ip, iq, ig, ypy, xpy, xpx, rr, r, g, gb0 = returned
    except (TypeError, ValueError):
        raise CLMError(
            "INPUT must return the 11 values N, IP, IQ, IG, YPY, XPY, XPX, RR, R, G, GB0"
        ) from None
    n, ip, iq, ig = count("N", n), count("IP", ip, 1), count("IQ", iq), count("IG", ig)

    def stored(name: str, values: Any, rows: int, columns: int = 1) -> Array:
        return finite(name, matrix(name, values, rows, columns)) if rows else np.empty((0, columns))

    # These keep their type, by which REGR2 knows how they were rounded.
    cross = ypy, matrix("XPY", xpy, ip)[:, 0], matrix("XPX", xpx, ip, ip)
    constraints = matrix("RR", rr, iq, ip) if iq else np.empty((0, ip)), stored("R", r, iq)[:, 0]
    hypothesis = stored("G", g, ig, ip), stored("GB0", gb0, ig)[:, 0]
    return Problem(n, ip, iq, ig, *cross, *constraints, *hypothesis)
