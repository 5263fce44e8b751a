"""Least squares under linear equality constraints, at any rank."""

from importlib.util import find_spec

if find_spec("clmfort._kernels") is None:
    raise ImportError(
        f"the source folder {__path__[0]} has no compiled kernel, and hides any installed clmfort."
        " Run Python from another folder, or run `make` in the checkout and use .venv/bin/python."
    )

from clmfort import linalg
from clmfort.errors import (
    AccuracyWarning,
    CLMError,
    DeckError,
    InconsistentConstraintsError,
    NotEstimableError,
    ParseError,
)
from clmfort.legacy import DGMPNT, REGR2, REGR3, REGR4, regr2, regr3, regr4

__version__ = "1.0.0"

__all__ = [
    "DGMPNT",
    "REGR2",
    "REGR3",
    "REGR4",
    "AccuracyWarning",
    "CLMError",
    "DeckError",
    "InconsistentConstraintsError",
    "NotEstimableError",
    "ParseError",
    "linalg",
    "regr2",
    "regr3",
    "regr4",
]
