"""When the kernel's figures are final. A single fit and the compiled pass over groups ask here.

Each function takes the figures of one solution, or arrays of them with an element a group.
"""

from typing import Any

import numpy as np

from clmfort import _verdicts

# The kinds of a function. One that is not estimable is held if inequalities fix its value, and the
# coefficients of a group that could not be fitted have failed.
ESTIMABLE, SPECIFIED, NON_ESTIMABLE, FAILED, HELD = range(5)
STATUS = np.array(["estimable", "specified", "non-estimable", "failed", "held"])

# Weights further apart than this can hide the light rows in the rounding error of the heavy ones.
STIFF = 1e16
# Past this bound on its relative error, SSE is summed again from the rows.
_SSE_DOUBT = 1e-14


def is_stiff(weight_span: tuple[float, ...]) -> bool:
    return bool(weight_span) and weight_span[1] / STIFF >= weight_span[0]


def sse_is_accurate(found: Any) -> Any:
    return (found.sse_doubt >= 0) & (found.sse_doubt <= _SSE_DOUBT)


def rank_is_close(found: Any) -> Any:
    return _verdicts.rank_is_close(found.kept, found.dropped, found.cutoff, found.precision)


def may_hide_rank(found: Any) -> Any:
    """Whether stiff weights could be the reason that something is barely or not estimable."""
    return (found.kinds == NON_ESTIMABLE).any(-1) | rank_is_close(found)


def is_routine(found: Any, nobs: Any) -> Any:
    """Whether there is nothing to warn of, and no need to solve or to read the rows again."""
    in_doubt = rank_is_close(found) | _verdicts.is_above_noise(found.dropped, found.precision)
    return (nobs > found.rank) & sse_is_accurate(found) & (in_doubt ^ True)
