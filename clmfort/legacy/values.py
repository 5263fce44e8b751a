"""REGR2, REGR3 and REGR4 as functions that take ordinary arrays and return their results."""

import math
import sys
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clmfort import _arrays, _kernels, _moments, _verdicts
from clmfort._arrays import Array
from clmfort._kernels import is_ready
from clmfort._limits import MAX_PARAMETERS, check_equations, check_parameters
from clmfort.errors import CLMError
from clmfort.legacy import as_1972, default
from clmfort.legacy.as_1972 import Method
from clmfort.legacy.discrepancies import discrepancy

_SMALL = 1000  # a size within every limit


class Regr2Result(NamedTuple):
    """The estimate `b`, its covariance `c`, the variance `var` on `idf` d.f., and P1 to P4."""

    b: Array
    c: Array
    var: float
    idf: int
    p1: Array
    p2: Array
    p3: Array
    p4: Array


class Regr3Result(NamedTuple):
    """G·b, its covariance, G·P1 to G·P4, and whether each row is 0, whole (1) or partly (-1) so."""

    gb: Array
    gcg: Array
    gp1: Array
    gp2: Array
    gp3: Array
    gp4: Array
    i1: NDArray[np.int64]
    i2: NDArray[np.int64]
    i3: NDArray[np.int64]
    i4: NDArray[np.int64]


class Regr4Result(NamedTuple):
    """The F statistic, its numerator d.f. and its significance level."""

    f: float
    ir: int
    sf: float


def _square(name: str, values: Any, order: int, source: str, *, unknown: bool = False) -> Array:
    """A finite square matrix or, if it may be `unknown`, one of only NaN and zeros."""
    if is_ready(values, order, order):
        return values  # type: ignore[no-any-return]
    array = _arrays.doubles(name, values)
    if array.shape != (order, order) and not array.size == order == 1:
        raise CLMError(
            f"{name} must be {order} x {order}, as {source} has that many elements,"
            f" but has shape {array.shape}"
        )
    array = array.reshape(order, order)
    return array if unknown and np.isnan(array[array != 0]).all() else _arrays.finite(name, array)


def _rounding(name: str, values: Any, converted: Array) -> float:
    """The relative error of an argument that was not given in doubles, or 0."""
    return 0.0 if values is converted else _moments.rounding_of(_arrays.numbers(name, values))


def checked_model(
    ypy: Any, xpy: Any, xpx: Any, rr: Any, r: Any, n: Any
) -> tuple[default.Model, default.ShortSums | None]:
    """The arguments of `regr2` in doubles, and what they had lost if they came in less."""
    # On a small problem, the calls below would cost as much as solving it.
    if (
        is_ready(xpy)
        and 0 < (ip := len(xpy)) <= _SMALL
        and is_ready(xpx, ip, ip)
        and is_ready(rr, -1, ip)
        and len(rr) <= _SMALL
        and is_ready(r, len(rr))
        and isinstance(ypy, float)
        and 0 <= ypy < math.inf
        and type(n) is int
        and 0 <= n <= sys.maxsize
        and _kernels.find_defect(xpx) is None
    ):
        return (float(ypy), xpy, xpx, rr, r, n), None
    side = _arrays.vector("XPY", xpy)
    ip = len(side)
    if not ip:
        raise CLMError("XPY is empty: the model needs at least one parameter")
    check_parameters(ip)
    square = _square("XPX", xpx, ip, "XPY")
    total = _arrays.scalar("YPY", ypy)
    if total < 0:
        raise CLMError(f"YPY is a sum of squares and cannot be negative, but is {total}")
    left = _arrays.rows("RR", () if rr is None else rr, ip)
    right = _arrays.vector("R", () if r is None else r, len(left), ", one a row of RR")
    if len(left) > 1 and (of_rr := _rounding("RR", rr, left)):
        _verdicts.warn_of(default.constraint_caution(left, of_rr))
    rounding = None
    if square is not xpx or side is not xpy or not isinstance(ypy, float):
        sums = _arrays.numbers("XPX", xpx), _arrays.numbers("XPY", xpy), _arrays.numbers("YPY", ypy)
        if of_sums := _moments.rounding_of(*sums):
            rounding = default.ShortSums(sums[0], _moments.rounding_of(sums[0]), of_sums)
    square = _moments.semidefinite("XPX", square, rounding.of_xpx if rounding else 0.0)
    return (total, side, square, left, right, _arrays.count("N", n)), rounding


def regr2(
    ypy: ArrayLike,
    xpy: ArrayLike,
    xpx: ArrayLike,
    rr: ArrayLike | None,
    r: ArrayLike | None,
    n: int,
    *,
    equilibrate: bool = True,
    method: Method = "default",
) -> Regr2Result:
    """Estimate b in y = X·b + e subject to RR·b = R, at any rank.

    Parameters
    ----------
    ypy, xpy, xpx : float, (ip,) and (ip, ip) arrays
        y'y, X'y and X'X.
    rr, r : (iq, ip) and (iq,) arrays
        The constraints, which may be redundant, zero, empty or None.
    n : int
        The number of observations.
    equilibrate : bool
        False makes the default method judge rank on the unscaled X'X.
    method : {"default", "1972"}
        "1972" computes by section 5 of the paper, in doubles and with nothing equilibrated. An
        `AccuracyWarning` names whatever then differs from the default method in the listing.

    Examples
    --------
    >>> fit = regr2(30.0, [3.0, 7.0], [[2.0, 0.0], [0.0, 2.0]], [[1, 1]], [6], 4)
    >>> fit.b, fit.var, fit.idf
    (array([2., 4.]), 0.6666666666666666, 3)
    """
    as_in_1972 = method != "default" and as_1972.is_chosen(method)
    arguments, rounding = checked_model(ypy, xpy, xpx, rr, r, n)
    figures, cautions = default.estimate(arguments, rounding, equilibrate or as_in_1972)
    fit = Regr2Result._make(figures)
    if as_in_1972:
        fit, expected = Regr2Result._make(as_1972.estimate(*arguments)), fit
        given = {"ypy": arguments[0], "xpx": arguments[2], "n": arguments[5]}
        _verdicts.warn_of(discrepancy(fit._asdict(), expected._asdict(), given))
    if cautions or fit.idf <= 0:
        _verdicts.warn_of(*cautions, _verdicts.NO_FREEDOM if fit.idf <= 0 else None)
    return fit


def regr3(g: ArrayLike, result: Regr2Result) -> Regr3Result:
    """Estimate the functions G·b, and split each by where its information comes from.

    A warning says when a variance is lost to cancellation. A row of GCG is made zero if its I2 is
    0 or its variance would be negative. I1 to I4 have a tolerance of 1e-11 of the row's own terms,
    which is why the 1972 method zeroes any row of a projector that is all below 1e-11.

    Parameters
    ----------
    g : (ig, ip) array
        One function a row.
    result : Regr2Result
        What `regr2` returned.

    Examples
    --------
    >>> fit = regr2(30.0, [3.0, 7.0], [[2.0, 0.0], [0.0, 2.0]], [[1, 1]], [6], 4)
    >>> parts = regr3([[1, 1], [1, -1]], fit)
    >>> parts.gb, parts.i1, parts.i2
    (array([ 6., -2.]), array([1, 0]), array([0, 1]))
    """
    parts, caution = regr3_and_caution(g, result)
    if caution:
        _verdicts.warn(caution)
    return parts


def regr3_and_caution(g: Any, result: Regr2Result) -> tuple[Regr3Result, str | None]:
    """What `regr3` returns, and its caution."""
    if not isinstance(result, tuple) or len(result) != len(Regr2Result._fields):
        raise CLMError(f"regr3 needs what regr2 returned, not a {type(result).__name__}")
    b, c, _, _, p1, p2, p3, p4 = result
    if not (
        is_ready(b)
        and (ip := len(b))
        and is_ready(c, ip, ip)
        and is_ready(p1, ip, ip)
        and is_ready(p2, ip, ip)
        and is_ready(p3, ip, ip)
        and is_ready(p4, ip, ip)
        and is_ready(g, -1, ip)
        and len(g) <= _SMALL
    ):
        b = _arrays.vector("B", b)
        # All of C is NaN when there are no degrees of freedom, and so is GCG where it varies.
        c = _square("C", c, len(b), "B", unknown=True)
        p1, p2, p3, p4 = (_square(f"P{k}", p, len(b), "B") for k, p in enumerate(result[4:], 1))
        g = _arrays.rows("G", g, len(b))
        check_equations(len(g), len(g))
    found, doubt = _kernels.decompose_functions(g, b, c, (p1, p2, p3, p4))
    caution = None
    if doubt > _verdicts.LOST:
        caution = (
            "a variance in GCG is lost to cancellation among the elements of C, and so is any test"
            " that uses it: centre the columns of X, or use clmfort.fit"
        )
    elif c is not result[1] and doubt * _rounding("C", result[1], c) > _verdicts.LOST * 2.0**-52:
        caution = (
            "a variance in GCG is lost to the rounding of C, and so is any test that uses it: keep"
            " the results of REGR2 in float64"
        )
    return Regr3Result._make(found), caution


def regr4(
    gb: ArrayLike, gcg: ArrayLike, idf: ArrayLike, *, method: Method = "default"
) -> Regr4Result:
    """Test G·b = 0. For G·b = G·b0, pass G·(b - b0); b0 must satisfy the constraints.

    Parameters
    ----------
    gb, gcg : (ig,) and (ig, ig) arrays
        From `regr3`.
    idf : int
        From `regr2`.
    method : {"default", "1972"}
        "1972" inverts GCG as it stands, so that its rank depends on the units of the rows of G.
        An `AccuracyWarning` names whatever then differs from the default method in the listing.

    Examples
    --------
    >>> test = regr4([-2.0], [[1.0]], 2)
    >>> test.f, test.ir, round(test.sf, 4)
    (4.0, 1, 0.1835)
    """
    as_in_1972 = method != "default" and as_1972.is_chosen(method)
    # Rounding error can give the 1972 arithmetic a rank above N, and so a negative IDF.
    idf = _arrays.count("IDF", idf, -MAX_PARAMETERS if as_in_1972 else 0)
    test, cautions = regr4_and_cautions(gb, gcg, idf, as_in_1972)
    if as_in_1972:
        try:
            expected, doubts = regr4_and_cautions(gb, gcg, idf, False)
        except CLMError as error:
            cautions.append(f"the default method refuses what the 1972 arithmetic takes: {error}")
        else:
            _verdicts.warn_of(discrepancy(test._asdict(), expected._asdict(), {}), *doubts)
            cautions.clear()
    if cautions:
        _verdicts.warn_of(*cautions)
    return test


def regr4_and_cautions(
    gb: ArrayLike, gcg: ArrayLike, idf: int, as_in_1972: bool
) -> tuple[Regr4Result, list[str]]:
    """What `regr4` returns by one method alone, and its cautions."""
    values = _arrays.vector("GB", gb)
    if not len(values):
        raise CLMError("GB is empty: the test needs at least one function")
    covariance = _square("GCG", gcg, len(values), "GB", unknown=idf <= 0)
    if idf <= 0 and not _kernels.all_finite(covariance):
        figures, cautions = (np.nan, 0, np.nan), list[str]()
    elif as_in_1972:
        figures, cautions = as_1972.f_test(values, covariance, idf), []
    else:
        rounding = 0.0 if covariance is gcg else _rounding("GCG", gcg, covariance)
        figures, cautions = default.f_test(values, covariance, idf, rounding)
    if idf <= 0:
        cautions.append(f"IDF is {idf}, so there is no estimate of the variance: F and SF are NaN")
    return Regr4Result._make(figures), cautions
