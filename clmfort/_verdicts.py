"""What the solver's findings mean for the user, in words."""

import math
import os
import sys
import warnings
from collections.abc import Iterable, Sequence
from functools import cache
from importlib import import_module
from typing import Any

from clmfort._kernels import Solution
from clmfort.errors import AccuracyWarning, CLMError, InconsistentConstraintsError

NO_FREEDOM = "there are no residual degrees of freedom: the estimates stand, the variance is NaN"

# A sum of squares is lost when the bound on its relative error passes this.
LOST = 1e-3
# A singular value this many times below the cutoff is dropped without a warning.
PLAINLY_DROPPED = 30

_PACKAGE = os.path.dirname(__file__) + os.sep
_MOST_SHOWN = 12


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Issue a warning from the first caller outside clmfort."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def warn_of(*cautions: str | None) -> None:
    """Issue each caution that there is, once."""
    for caution in dict.fromkeys(cautions):
        if caution:
            warn(caution)


def listed(items: Iterable[object]) -> str:
    """`a`, `a and b` or `a, b and c`, cut short if there are many."""
    words = [str(item) for item in items]
    if len(words) > _MOST_SHOWN:
        words[_MOST_SHOWN - 1 :] = [f"{len(words) - _MOST_SHOWN + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def nearest(word: str, names: Iterable[str]) -> str | None:
    """The name that `word` is most likely a slip for."""
    from difflib import get_close_matches

    by_lower = {name.lower(): name for name in names}
    word = word.lower()[:200]
    starting = (name for name in by_lower if name.startswith(word + "["))
    found = get_close_matches(word, by_lower, 1, 0.6) or [*starting]
    return by_lower[found[0]] if found else None


def no_such_column(name: str, columns: Iterable[str]) -> str:
    near = nearest(name, columns := list(columns))
    hint = f"did you mean {near!r}?" if near else f"there are {listed(map(repr, columns))}"
    return f"there is no column {name[:80]!r}" + (f": {hint}" if columns else "")


def combination(coefficients: Iterable[float], names: Sequence[str]) -> str:
    """A linear function in words, such as `a - 2*b`."""
    text = ""
    for coefficient, name in zip(coefficients, names, strict=False):
        if coefficient:
            size = f"{abs(coefficient):.15g}"
            text += f" {'-' if coefficient < 0 else '+'} {'' if size == '1' else size + '*'}{name}"
    return ("-" if text.startswith(" -") else "") + text[3:] or "0"


def equation(row: Sequence[float], names: Sequence[str]) -> str:
    """A row of [R r] in words."""
    return f"{combination(row[:-1], names)} = {row[-1] + 0.0:.15g}"


def shown(lines: Iterable[tuple[object, str]]) -> str:
    """Numbered equations, indented, to follow a message."""
    lines = list(lines)
    text = "".join(f"\n  {label}: {line}" for label, line in lines[:_MOST_SHOWN])
    return text + "\n  ..." * (len(lines) > _MOST_SHOWN)


def contradiction(
    rows: Sequence[int], texts: Iterable[str], noun: str = "constraint"
) -> InconsistentConstraintsError:
    numbers = [row + 1 for row in rows]
    if len(rows) == 1:
        message = f"{noun} {numbers[0]} can never hold"
    else:
        message = f"{noun}s {listed(numbers)} contradict each other"
    return InconsistentConstraintsError(message + shown(zip(numbers, texts, strict=True)), rows)


def no_observations(dropped: int, empty: Sequence[str] = ()) -> CLMError:
    cause = f": {dropped:,} rows have a missing value" if dropped else ""
    if dropped and empty:
        cause += f", and no row has a value for {listed(empty)}"
    elif dropped:
        cause += ", and any others have weight zero"
    return CLMError(f"there are no observations{cause}")


@cache
def _special() -> Any:
    """SciPy's special functions, which take longer to import than all of clmfort."""
    return import_module("scipy.special")


def f_tail(f: float, df_num: int, df_denom: int) -> float:
    """The probability of a larger F, which keeps its digits however small it is."""
    if df_denom == math.inf:
        return float(_special().chdtrc(float(df_num), f * df_num))
    return float(_special().fdtrc(float(df_num), float(df_denom), f))


def check_range(solution: Solution) -> None:
    if solution.overflows:
        raise CLMError("the results overflow the range of doubles: scale X, y or the constraints")


def residual_freedom(solution: Solution, nobs: int) -> int:
    """The residual degrees of freedom, once the cross-products are seen to fit together."""
    if solution.rank > nobs:
        raise CLMError(
            f"X'X has a rank of at least {solution.rank}, which {nobs} observations cannot give"
        )
    if solution.stray:
        raise CLMError(
            "X'y and X'X do not come from the same data: a combination of the columns is zero,"
            " but its product with y is not"
        )
    # Far more negative than rounding could make it, even in figures copied from a listing.
    if -solution.precision * 1e6 < solution.sse_doubt < 0:
        raise CLMError(
            "y'y is too small for X'y and X'X, so they do not come from the same data:"
            " the error sum of squares would be negative"
        )
    return nobs - solution.rank


def rank_is_close(kept: Any, dropped: Any, cutoff: float, precision: float) -> Any:
    """Whether a singular value lies near the cutoff and above the rounding error."""
    margin = 100 if precision < 1e-20 else 10
    barely_dropped = (dropped > cutoff / PLAINLY_DROPPED) & is_above_noise(dropped, precision)
    return (kept < margin * cutoff) | barely_dropped


def is_above_noise(value: Any, precision: float) -> Any:
    """Whether a singular value is more than the rounding error of the cross-products."""
    return value**2 > 32 * precision


def carried_rounding_caution(solution: Solution) -> str | None:
    """Say so if large coefficients multiply what a rough dependency misses by into the fit."""
    carried = solution.dropped * solution.term_size
    if not solution.null_error or carried <= solution.residual_norm / 50:
        return None
    return (
        "columns that rank_tol takes as dependent are so only roughly. The difference is not small"
        " beside the residuals, and may have moved the fit: leave one of them out, or centre y"
    )


def coarse_sums_caution(solution: Solution) -> str:
    return (
        "the cross-products came in less than doubles, and cannot tell columns that are dependent"
        f" from columns that differ by {solution.cutoff:.0e} of their length: the rank is taken as"
        f" {solution.rank}. Sum them in float64"
    )


def rank_caution(solution: Solution) -> str | None:
    if solution.near_rounding:
        return (
            f"the decision that the rank is {solution.rank} is close: some columns came in less"
            " than doubles, and differ from a combination of others by about their rounding error."
            " Centre or drop them or, if their values are exact, convert them to float64"
        )
    cutoff = max(solution.cutoff, solution.equation_cutoff)  # `rank_tol`, if there is one
    return close_rank_caution(
        solution.rank, solution.kept, solution.dropped, cutoff, solution.precision
    )


def close_rank_caution(
    rank: int, kept: float, dropped: float, cutoff: float, precision: float
) -> str | None:
    if not rank_is_close(kept, dropped, cutoff, precision):
        return None
    below = f", the largest dropped {dropped:.1e}" if dropped else ""
    return (
        f"the decision that the rank is {rank} is close: the least singular value kept is"
        f" {kept:.1e} of the largest{below}, and the cutoff {cutoff:.1e}."
        " Centre or drop the columns that are nearly dependent"
    )


def sse_caution(solution: Solution) -> str | None:
    if 0 <= solution.sse_doubt <= LOST:
        return None
    return (
        "the error sum of squares is lost to cancellation in the cross-products, or is zero: the"
        " variance, standard errors and tests have few or no correct digits. Subtract a rough fit"
        " from y, or give the rows to clmfort.fit"
    )
