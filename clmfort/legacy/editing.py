"""Numbers as Fortran's F, D and 1PD descriptors write them.

A number too wide for its field takes more room, where Fortran would print asterisks, and a number
that rounds to zero has no sign, as on the IBM 370.
"""

import math


def edit_f(value: float, width: int, decimals: int) -> str:
    """Fw.d.

    >>> edit_f(-2.025, 12, 5), edit_f(108339.2, 12, 0)
    ('    -2.02500', '     108339.')
    """
    if not math.isfinite(value):
        return _non_finite(value).rjust(width)
    return f"{value:z#{width}.{decimals}f}"


def edit_d(value: float, width: int, decimals: int, *, leading_digit: bool = False) -> str:
    """Dw.d, or 1PDw.d with `leading_digit`.

    >>> edit_d(108339.2, 15, 8), edit_d(-1.5e-7, 12, 4, leading_digit=True)
    (' 0.10833920D+06', ' -1.5000D-07')
    """
    if not math.isfinite(value):
        return _non_finite(value).rjust(width)
    digits, _, power = f"{abs(value):.{decimals - (not leading_digit)}e}".partition("e")
    exponent = int(power)
    if not leading_digit:
        digits = "0." + digits.replace(".", "")
        exponent += value != 0
    letter = "D" if abs(exponent) < 100 else ""  # a third digit takes the letter's place
    return f"{'-' if value < 0 else ''}{digits}{letter}{exponent:+03d}".rjust(width)


def _non_finite(value: float) -> str:
    return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
