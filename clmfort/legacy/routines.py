"""REGR2, REGR3 and REGR4 with the argument lists of 1972, writing into the caller's arrays.

A matrix is a flat array whose leading elements hold it column by column (storage mode 0), a 2-D
array in Fortran order that is used in the same way, or a 2-D array of its own shape. A scalar
result is an array of one element, and integers are int32 or int64. Surplus elements are left alone.

An oversized 2-D array is refused if the caller might mean its upper left block. In Fortran order,
an oversized result is accepted. So is an input that these routines wrote, or one whose surplus is
zero and which has values outside the block.

A result is refused if it has the wrong type, is too short or read-only, or overlaps another
argument. Nothing is written unless the whole call succeeds.
"""

from typing import Any

from numpy.typing import ArrayLike, NDArray

from clmfort._arrays import Array, count
from clmfort._limits import check_parameters
from clmfort.legacy.arguments import Results, matrix
from clmfort.legacy.as_1972 import Method
from clmfort.legacy.values import Regr2Result, regr2, regr3, regr4


def REGR2(
    YPY: ArrayLike,
    XPY: ArrayLike,
    XPX: ArrayLike,
    RR: ArrayLike,
    R: ArrayLike,
    N: ArrayLike,
    IP: ArrayLike,
    IQ: ArrayLike,
    B: Array,
    C: Array,
    VAR: Array,
    IDF: NDArray[Any],
    P1: Array,
    P2: Array,
    P3: Array,
    P4: Array,
    *,
    equilibrate: bool = True,
    method: Method = "default",
) -> None:
    """Estimate B in Y = X·B + E subject to RR·B = R.

    Parameters
    ----------
    YPY, XPY, XPX : scalar, IP and IP x IP
        Y'Y, X'Y and X'X, from N observations.
    RR, R : IQ x IP and IQ
        The constraints, of any rank.
    B, C : IP and IP x IP, results
        The shortest minimiser and its estimated covariance.
    VAR, IDF : real and integer scalar results
        The estimated variance and its degrees of freedom.
    P1, P2, P3, P4 : IP x IP, results
        Projectors on the functions that are specified, estimated, biased, and unbiased even if
        the constraints are false.
    equilibrate, method
        As in `regr2`.

    Examples
    --------
    >>> import numpy as np
    >>> B, C, P1, P2, P3, P4 = np.zeros((6, 4))
    >>> VAR, IDF = np.zeros(1), np.zeros(1, dtype=int)
    >>> REGR2(30, [3, 7], [2, 0, 0, 2], [1, 1], [6], 4, 2, 1, B, C, VAR, IDF, P1, P2, P3, P4)
    >>> B[:2], IDF
    (array([2., 4.]), array([3]))
    """
    n, ip, iq = count("N", N), count("IP", IP, 1), count("IQ", IQ)
    check_parameters(ip)
    xpy, xpx = matrix("XPY", XPY, ip), matrix("XPX", XPX, ip, ip)
    rr, r = matrix("RR", RR, iq, ip), matrix("R", R, iq)
    results = Results(YPY=YPY, XPY=xpy, XPX=xpx, RR=rr, R=r, N=N, IP=IP, IQ=IQ)
    results.add("B", B, ip)
    results.add("C", C, ip, ip)
    results.add("VAR", VAR)
    results.add("IDF", IDF, integer=True)
    for name, array in ("P1", P1), ("P2", P2), ("P3", P3), ("P4", P4):
        results.add(name, array, ip, ip)
    results.check_apart()
    results.write(
        *regr2(YPY, xpy[:, 0], xpx, rr, r[:, 0], n, equilibrate=equilibrate, method=method)
    )


def REGR3(
    G: ArrayLike,
    B: ArrayLike,
    C: ArrayLike,
    P1: Array,
    P2: Array,
    P3: Array,
    P4: Array,
    IG: ArrayLike,
    IP: ArrayLike,
    GB: Array,
    GCG: Array,
    I1: NDArray[Any],
    I2: NDArray[Any],
    I3: NDArray[Any],
    I4: NDArray[Any],
) -> None:
    """Decompose and estimate the IG functions G·B from the results of REGR2.

    Parameters
    ----------
    G : IG x IP
    B, C : from REGR2
    P1, P2, P3, P4 : from REGR2, overwritten
        They return the IG x IP matrices G·P1 to G·P4, so each holds max(IP², IG·IP) elements.
    GB, GCG : IG and IG x IG, results
        The estimates and their covariance.
    I1, I2, I3, I4 : IG, integer results
        0 where the row of G·P is zero, 1 where it is the row of G, and -1 otherwise.

    Examples
    --------
    >>> import numpy as np
    >>> B, C, P1, P2, P3, P4, GB, GCG = np.zeros((8, 4))
    >>> VAR, (IDF, I1, I2, I3, I4) = np.zeros(1), np.zeros((5, 1), dtype=int)
    >>> REGR2(30, [3, 7], [2, 0, 0, 2], [1, 1], [6], 4, 2, 1, B, C, VAR, IDF, P1, P2, P3, P4)
    >>> REGR3([1, -1], B, C, P1, P2, P3, P4, 1, 2, GB, GCG, I1, I2, I3, I4)
    >>> GB[:1], I2
    (array([-2.]), array([1]))
    """
    ig, ip = count("IG", IG, 1), count("IP", IP, 1)
    g, b, c = matrix("G", G, ig, ip), matrix("B", B, ip), matrix("C", C, ip, ip)
    projectors = {"P1": P1, "P2": P2, "P3": P3, "P4": P4}
    results = Results(G=g, B=b, C=c, IG=IG, IP=IP)
    results.add("GB", GB, ig)
    results.add("GCG", GCG, ig, ig)
    for name, array in projectors.items():
        results.add_overwritten(name, array, ig, ip)
    for name, array in ("I1", I1), ("I2", I2), ("I3", I3), ("I4", I4):
        results.add(name, array, ig, integer=True)
    results.check_apart()
    p1, p2, p3, p4 = (matrix(name, array, ip, ip) for name, array in projectors.items())
    results.write(*regr3(g, Regr2Result(b[:, 0], c, 0.0, 0, p1, p2, p3, p4)))


def REGR4(
    GB: ArrayLike,
    GCG: ArrayLike,
    IG: ArrayLike,
    IDF: ArrayLike,
    F: Array,
    IR: NDArray[Any],
    SF: Array,
    P1: object,
    P2: object,
    P3: object,
    P4: object,
    *,
    method: Method = "default",
) -> None:
    """Test G·B = 0. For G·B = G·B0, where RR·B0 = R, pass G·(B - B0) as GB.

    Parameters
    ----------
    GB, GCG : IG and IG x IG, from REGR3
    IDF : from REGR2
    F, IR, SF : real, integer and real scalar results
        The F statistic, its numerator degrees of freedom and its significance level.
    P1, P2, P3, P4
        Workspace in 1972. They are neither read nor written.
    method
        As in `regr4`.

    Examples
    --------
    >>> import numpy as np
    >>> F, IR, SF = np.zeros(1), np.zeros(1, dtype=int), np.zeros(1)
    >>> REGR4([-2.0], [1.0], 1, 2, F, IR, SF, *np.zeros((4, 1)))
    >>> F, IR, SF.round(4)
    (array([4.]), array([1]), array([0.1835]))
    """
    ig = count("IG", IG, 1)
    gb, gcg = matrix("GB", GB, ig), matrix("GCG", GCG, ig, ig)
    results = Results(GB=gb, GCG=gcg, IG=IG, IDF=IDF)
    results.add("F", F)
    results.add("IR", IR, integer=True)
    results.add("SF", SF)
    results.check_apart()
    results.write(*regr4(gb[:, 0], gcg, IDF, method=method))
