"""Least squares under linear constraints, at any rank."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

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

# These load on first use, so that the 1972 routines and `clmfort replay` start quickly.
_HOMES = {
    "CrossProducts": "data.crossproducts",
    "Estimate": "inference.estimates",
    "Prediction": "inference.estimates",
    "Anova": "inference.anova",
    "MarginalMeans": "inference.means",
    "Influence": "inference.influence",
    "fit": "fitting.fronts",
    "fit_crossproducts": "fitting.fronts",
    "GroupFits": "fitting.group_results",
    "FTest": "inference.ftests",
    "FBarTest": "inference.order_tests",
    "OrderTest": "inference.order_tests",
    "Prior": "solve.prior",
    "ConstraintTest": "inference.restriction",
    "Fit": "fitting.results",
    "get_num_threads": "_threads",
    "set_num_threads": "_threads",
    "ReadOptions": "files",
    "fit_formula": "tables.fronts",
    "fit_groups": "tables.fronts",
    "fit_system": "tables.fronts",
    "SystemFit": "fitting.system_results",
}

if TYPE_CHECKING:
    from clmfort import methods, proc
    from clmfort._threads import get_num_threads, set_num_threads
    from clmfort.data.crossproducts import CrossProducts
    from clmfort.files import ReadOptions
    from clmfort.fitting.fronts import fit, fit_crossproducts
    from clmfort.fitting.group_results import GroupFits
    from clmfort.fitting.results import Fit
    from clmfort.fitting.system_results import SystemFit
    from clmfort.inference.anova import Anova
    from clmfort.inference.estimates import Estimate, Prediction
    from clmfort.inference.ftests import FTest
    from clmfort.inference.influence import Influence
    from clmfort.inference.means import MarginalMeans
    from clmfort.inference.order_tests import FBarTest, OrderTest
    from clmfort.inference.restriction import ConstraintTest
    from clmfort.solve.prior import Prior
    from clmfort.tables.fronts import fit_formula, fit_groups, fit_system
else:

    def __getattr__(name):
        if name in ("methods", "proc"):
            return import_module(f"clmfort.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'clmfort' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"clmfort.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__():
        return sorted({*globals(), *__all__})


__version__ = "1.0.0"

__all__ = [
    "DGMPNT",
    "REGR2",
    "REGR3",
    "REGR4",
    "AccuracyWarning",
    "Anova",
    "CLMError",
    "ConstraintTest",
    "CrossProducts",
    "DeckError",
    "Estimate",
    "FBarTest",
    "FTest",
    "Fit",
    "GroupFits",
    "InconsistentConstraintsError",
    "Influence",
    "MarginalMeans",
    "NotEstimableError",
    "OrderTest",
    "ParseError",
    "Prediction",
    "Prior",
    "ReadOptions",
    "SystemFit",
    "fit",
    "fit_crossproducts",
    "fit_formula",
    "fit_groups",
    "fit_system",
    "get_num_threads",
    "linalg",
    "methods",
    "proc",
    "regr2",
    "regr3",
    "regr4",
    "set_num_threads",
]
