"""MAIN's listing, as records whose first column is carriage control."""

from collections.abc import Iterator
from typing import Any

from clmfort.legacy.dgmpnt import matrix_records
from clmfort.legacy.editing import edit_d, edit_f
from clmfort.legacy.run import Run

TITLE = "ANALYSIS OF THE MODEL Y=X*B+E SUBJECT TO RR*B=R"
# In the order of MAIN's WRITE statements.
HEADINGS = {
    "n": "N - NUMBER OF OBSERVATIONS",
    "ip": "IP - NUMBER OF PARAMETERS",
    "iq": "IQ - NUMBER OF RESTRICTIONS",
    "ig": "IG - NUMBER OF ROWS IN G",
    "ypy": "YPY - (Y-TRANSPOSE)*Y",
    "xpy": "XPY - (X-TRANSPOSE)*Y",
    "xpx": "XPX - (X-TRANSPOSE)*X",
    "rr": "RR - COEFFICIENT MATRIX OF THE RESTRICTIONS RR*B=R",
    "r": "R - RIGHT HAND SIDE OF THE RESTRICTIONS RR*B=R",
    "g": "G - COEFFICIENT MATRIX OF G*B",
    "gb0": "GB0 - HYPOTHESIZED VALUE OF G*B",
    "b": "B - ESTIMATE OF Y=X*B+E SUBJECT TO RR*B=R",
    "c": "C - ESTIMATED VARIANCE-COVARIANCE MATRIX OF ESTIMATE",
    "var": "VAR - ESTIMATE OF VAR(E(I))",
    "idf": "IDF - NUMBER OF D.F. FOR VAR ESTIMATE",
    "p1": "P1 - ROW SPACE SPECIFIED BY RR*B=R",
    "p2": "P2 - P1+P2 IS ROW SPACE EST. UNBIASEDLY IF RR*B=R",
    "p3": "P3 - ROW SPACE ESTIMATED WITH BIAS",
    "p4": "P4 - ROW SPACE EST. UNBIASEDLY EVEN IF RR*B.NE.R",
    "gb": "GB - ESTIMATE OF G*B",
    "gcg": "GCG - ESTIMATED VARIANCE-COVARIANCE MATRIX",
    "gp1": "G*P1",
    "gp2": "G*P2",
    "gp3": "G*P3",
    "gp4": "G*P4",
    "i1": "I1 - ROWS = (0,1) IF ROWS G (ORTHOG,IN) ROW SPACE P1",
    "i2": "I2 - ROWS = (0,1) IF ROWS G (ORTHOG,IN) ROW SPACE P2",
    "i3": "I3 - ROWS = (0,1) IF ROWS G (ORTHOG,IN) ROW SPACE P3",
    "i4": "I4 - ROWS = 1 IF ROWS OF G ARE IN THE ROW SPACE P4",
    "f": "F,DF1,DF2,P - TEST OF H:GB=GB0",
}
COUNTS = ("n", "ip", "iq", "ig", "idf")
SCALARS = ("ypy", "var")
INDICATORS = ("i1", "i2", "i3", "i4")

_LARGEST_F = 1e9  # F15.5 holds no more


def listing_records(run: Run) -> Iterator[str]:
    """Every record that MAIN wrote."""
    yield from ("1", "", "", "", f" {TITLE}", "", "")
    figures = run.figures()
    for name, heading in HEADINGS.items():
        if name in figures:
            yield from ("", "", "", "", f"0{heading}")
            yield from _section(name, figures)


def _section(name: str, figures: dict[str, Any]) -> Iterator[str]:
    value = figures[name]
    if name in COUNTS:
        yield from ("", "", f" {value:5d}")
    elif name in SCALARS:
        yield from ("", "", f" {edit_d(value, 15, 8)}")
    elif name in INDICATORS:
        yield from (" ", "", "")
        yield from (f" {indicator:8d}" for indicator in value)
    elif name == "f":
        f = edit_f(value, 15, 5) if value < _LARGEST_F else edit_d(value, 15, 8)
        yield f"0{f} {figures['ir']:4d} {figures['idf']:4d}{edit_f(figures['sf'], 15, 5)}"
    else:
        yield from matrix_records(value)
