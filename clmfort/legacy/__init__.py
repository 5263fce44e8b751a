"""The 1972 routines of Gerig and Gallant, and their main program."""

from clmfort.legacy.deck import INPUT
from clmfort.legacy.dgmpnt import DGMPNT
from clmfort.legacy.main import MAIN
from clmfort.legacy.routines import REGR2, REGR3, REGR4
from clmfort.legacy.values import regr2, regr3, regr4

__all__ = ["DGMPNT", "INPUT", "MAIN", "REGR2", "REGR3", "REGR4", "regr2", "regr3", "regr4"]
