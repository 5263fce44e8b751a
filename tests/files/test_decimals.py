from decimal import Decimal

import numpy as np
import pytest

from clmfort._kernels import read_decimals
from clmfort.errors import CLMError
from clmfort.files import ReadOptions, delimited, open_table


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


def test_ties_and_their_neighbours_without_exponents():
    rng = np.random.default_rng(2)
    values = rng.uniform(1, 9, 20_000) * 10.0 ** rng.integers(-4, 16, 20_000)
    values = np.r_[values, 2.0 ** np.arange(-12, 53)]
    ties = [(Decimal(x) + Decimal(np.nextafter(x, 0))) / 2 for x in values]
    cells = [f"{Decimal(f'{tie:.18e}'):f}" for tie in ties]
    assert read(cells)[0].tolist() == [float(cell) for cell in cells]


@pytest.mark.parametrize(
    "cell",
    [
        "",
        "-",
        ".",
        "1e",
        "1e+",
        "1.2.3",
        "1,2",
        "1 ",
        "é",
        "NAN",
        "1" * 17,
        "." + "1" * 20,
        "1-2",
        "--1",
        "1.2.",
        "1:",
        "/1",
    ],
)
def test_declines_anything_else(cell):
    assert read(["1", cell, "12345678"]) is None
    assert read([*"1" * 20, cell, *"1" * 20]) is None


def test_every_length_and_place_of_the_mark():
    digits = "918273645591827364559182736455"
    cells = [
        sign + "0" * zeros + digits[:whole] + mark + digits[whole:count] + exponent
        for sign, exponent in [("", ""), ("-", ""), ("-", "e-7")]
        for zeros in (0, 1, 5, 6, 14)
        for count in range(1, 20)
        for whole in range(min(count, 15) + 1)
        for mark in ([".", ""] if whole == count else ["."])
    ]
    cells += [f"0.{'0' * zeros}{digits[:count]}" for zeros in range(35) for count in range(20)]
    assert read(cells).tobytes() == np.array([float(cell) for cell in cells]).tobytes()


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_one_odd_line_among_many(end):
    def table(line):
        text = end.join([*["1.5,-2,"] * 30, line, *["NA,.25,30"] * 30, ""])
        return read_decimals(text.encode(), ord(","), ord("."), 3)

    expected = [[1.5, -2, np.nan]] * 30 + [[-0.5, 7, 8]] + [[np.nan, 0.25, 30]] * 30
    np.testing.assert_array_equal(table("-.5,7.,80e-1").T, expected)
    for line in "1,2", "1,2,3,4", "1\n2,3", ",NA,", "1\r,2,3", "1,2,3\r\r", "1,2,9007199254740993":
        assert table(line) is None, line


def test_lines_that_grow_shorter():
    assert read(["0.12345678901234567"] * 4000 + ["1"] * 50_000).shape == (1, 54_000)


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), ("\t", None)])
def test_a_table_is_the_same_without_the_kernel(tmp_path, monkeypatch, delimiter, mark):
    plain = ["", "NA", "7", "007", "-0", "-999", "2.", ".5", "-1.25", "1.250", "1e3", "1.5E-320"]
    odd = ["+1", " 1", ".", "NAN", "1e999", "9007199254740993", "1e", "-", "1\r", "1.2.3", '"4"']
    rng, path, taken = np.random.default_rng(0), tmp_path / "t.csv", []

    def spied(*arguments):
        columns = read_decimals(*arguments)
        taken.append(columns is not None)
        return columns

    def outcome(reader):
        monkeypatch.setattr(delimited, "read_decimals", reader)
        try:
            frame = open_table(path, ReadOptions(decimal=mark, na="-999")).read()
        except CLMError as error:
            return str(error)
        return list(frame.dtypes), repr(frame.to_dict("list"))

    for _ in range(40):
        cells = rng.choice(plain * 8 + odd, (4, 2))
        lines = [delimiter.join(row).replace(".", mark or ".") for row in ["ab", "12", *cells]]
        path.write_bytes(rng.choice(["\n", "\r\n"]).join(lines).encode())
        assert outcome(spied) == outcome(lambda *_: None), lines
    assert sum(taken) > 5
