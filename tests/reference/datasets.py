"""Readers for other people's data sets, in the folder named by CLMFORT_REFERENCE_DATA."""

import json
import re
from decimal import Decimal

import numpy as np

DEGREES = {"Norris": 1, "Pontius": 2, "Filip": 10} | {f"Wampler{k}": 5 for k in range(1, 6)}
REGRESSIONS = [*DEGREES, "Longley", "NoInt1", "NoInt2"]


def nist(folder, name):
    """The certified lines and the data of a NIST StRD file."""
    lines = (folder / "nist" / f"{name}.dat").read_text().splitlines()
    spans = re.findall(r"\(lines (\d+) to (\d+)\)", "\n".join(lines[:10]))
    certified, data = (lines[int(first) - 1 : int(last)] for first, last in spans)
    return certified, np.array([line.split() for line in data if line.strip()], float)


def nist_regression(folder, name):
    """X, y, and the certified coefficients beside their standard errors."""
    lines, data = nist(folder, name)
    certified = np.array([line.split()[1:] for line in lines if re.match(r"\s*B\d", line)], float)
    y, X = data[:, 0], data[:, 1:]
    if name in DEGREES:
        X = X ** np.arange(DEGREES[name] + 1)
    return np.c_[np.ones(len(y)), X] if name == "Longley" else X, y, certified


def published(folder, name):
    """A case's description, and its columns by name."""
    case = json.loads((folder / "published" / name / "case.json").read_text(encoding="utf-8"))
    return case, np.genfromtxt(folder / "published" / name / "data.csv", delimiter=",", names=True)


def agrees(value, printed, rtol=None):
    """Whether a value matches a printed figure to half a unit of its last digit, or to rtol."""
    figure = Decimal(str(printed))
    if rtol:
        return abs(value - float(figure)) <= float(rtol) * abs(float(figure))
    return abs(Decimal(float(value)) - figure) <= Decimal(5).scaleb(figure.as_tuple().exponent - 1)
