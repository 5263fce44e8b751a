"""What MAIN computes: the three routines in turn, on what INPUT returned."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clmfort._arrays import Array, count, finite, scalar
from clmfort.errors import CLMError, InconsistentConstraintsError
from clmfort.legacy.arguments import matrix
from clmfort.legacy.deck import Problem
from clmfort.legacy.values import regr2, regr3, regr4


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


@np.errstate(over="ignore", invalid="ignore")
def run_problem(problem: Problem) -> Run:
    """Estimate, and if there is a G, decompose and test."""
    n, ip, iq, ig, ypy, xpy, xpx, rr, r, g, gb0 = problem
    if iq == 0:
        rr, r = np.zeros((1, ip)), np.zeros(1)
    fit = regr2(ypy, xpy, xpx, rr, r, n)
    figures = problem._asdict() | fit._asdict()
    if ig:
        functions = regr3(g, fit)
        _refuse_overflow(fit.idf, functions.gb, functions.gcg)
        figures |= functions._asdict() | regr4(functions.gb - gb0, functions.gcg, fit.idf)._asdict()
        _warn_if_not_estimable(functions.i3)
        if figures["ir"] < ig:
            _warn_if_impossible(np.vstack([rr, g]), np.concatenate([r, gb0]), len(rr))
    return Run(**figures)


def _refuse_overflow(idf: int, estimates: Array, variances: Array) -> None:
    """Variances are NaN by right when IDF is 0."""
    if not np.isfinite(estimates).all() or (idf and not np.isfinite(variances).all()):
        raise CLMError("the estimates or their variances overflow a double: change the units")


def _warn_if_not_estimable(i3: NDArray[np.integer[Any]]) -> None:
    if i3.any():
        warnings.warn(
            f"G*B is not estimable in {_rows(np.flatnonzero(i3).tolist())} of G, where I3 is not 0:"
            " GB is biased there, and F does not test the hypothesis",
            stacklevel=5,
        )


def _warn_if_impossible(left: Array, right: Array, constraints: int) -> None:
    """Theorem 5 needs a B0 with RR·B0 = R and G·B0 = GB0. REGR2 says whether there is one."""
    ip = left.shape[1]
    try:
        with warnings.catch_warnings(action="ignore"):
            regr2(1.0, np.zeros(ip), np.eye(ip), left, right, ip + 1)
    except InconsistentConstraintsError as error:
        rows = [row - constraints for row in error.rows if row >= constraints]
        warnings.warn(
            f"no B satisfies both RR*B=R and G*B=GB0 (see {_rows(rows)} of G): the hypothesis"
            " cannot be true, and F tests only the part of it that could be",
            stacklevel=5,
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

    cross = scalar("YPY", ypy), stored("XPY", xpy, ip)[:, 0], stored("XPX", xpx, ip, ip)
    constraints = stored("RR", rr, iq, ip), stored("R", r, iq)[:, 0]
    hypothesis = stored("G", g, ig, ip), stored("GB0", gb0, ig)[:, 0]
    return Problem(n, ip, iq, ig, *cross, *constraints, *hypothesis)
