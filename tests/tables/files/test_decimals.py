from decimal import Decimal

import numpy as np
import pytest

from clmfort._kernels import read_decimals


def read(cells):
    return read_decimals("".join(f"{cell}\n" for cell in cells).encode(), ord(","), ord("."), 1)


@pytest.mark.parametrize("form", ["{!r}", "{:.18e}", "{:.5E}", "{:.2f}", "{:.0f}"])
def test_agrees_with_python_to_the_bit(form):
    rng = np.random.default_rng(0)
    values = rng.normal(size=20_000) * 10.0 ** np.r_[rng.integers(-323, 14, 5000), [0] * 15_000]
    cells = [form.format(value) for value in values.tolist()]
    assert read(cells).tobytes() == np.array([float(cell) for cell in cells]).tobytes()


def test_ties_and_their_neighbours():
    values = np.random.default_rng(1).uniform(1, 9, 5000) * 10.0 ** np.repeat(range(-9, 16), 200)
    cells = [f"{(Decimal(x) + Decimal(np.nextafter(x, 0))) / 2:.18e}" for x in values]
    cells += ["4503599627370496.5", "4503599627370497.5", "0.99999999999999999", "0.5", "1"]
    assert read(cells)[0].tolist() == [float(cell) for cell in cells]


@pytest.mark.parametrize(
    "cell", ["", "-", ".", "1e", "1e+", "1.2.3", "1,2", "1 ", "é", "NAN", "1" * 17, "." + "1" * 20]
)
def test_declines_anything_else(cell):
    assert read(["1", cell, "12345678"]) is None
