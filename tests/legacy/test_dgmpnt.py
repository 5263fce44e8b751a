from io import StringIO

import numpy as np
import pytest

from clmfort import DGMPNT, CLMError


def printed(*arguments):
    page = StringIO()
    assert DGMPNT(*arguments, file=page) is None
    return page.getvalue().split("\n")[:-1]


def test_a_small_matrix_is_centred_and_goes_to_standard_output(capsys):
    DGMPNT([1, 2, 3, 4, 99], 2, 2)
    margin = " " * 50
    assert capsys.readouterr().out == (
        f"\n\n{margin}            COL  1      COL  2\n\n"
        f"{margin}ROW  1     1.00000     3.00000\n"
        f"{margin}ROW  2     2.00000     4.00000\n"
    )


def test_a_short_last_block_keeps_the_margin():
    lines = printed(np.arange(11), 1, 11)
    assert len(lines[4]) == 2 + 6 + 120
    assert lines[5:] == ["", "", "              COL 11", "", "  ROW  1     10.0000"]


def test_each_size_has_its_format():
    fields = {
        0.0: "0.0",
        -9e-39: "0.0",
        1e-38: "1.0000D-38",
        -9.9e-5: "-9.9000D-05",
        1e-4: "0.00010000",
        0.01: "0.010000",
        -0.1: "-0.10000",
        10: "10.0000",
        100: "100.000",
        1e3: "1000.00",
        1e4: "10000.0",
        1e5: "100000.",
        -99999999: "-99999999.",
        1e8: "1.0000D+08",
        -1e300: "-1.0000+300",
        np.nan: "NaN",
        -np.inf: "-Infinity",
    }
    lines = printed(list(fields), len(fields), 1)[4:]
    assert [line[62:] for line in lines] == [text.rjust(12) for text in fields.values()]


def test_flat_and_2d_arrays_of_either_order_mean_the_same_matrix():
    a = np.arange(6.0).reshape(2, 3)
    expected = printed([0, 3, 1, 4, 2, 5], 2, 3)
    for same in (a, np.asfortranarray(a), a.tolist()):
        assert printed(same, np.array([2], np.int32), np.array(3)) == expected


def test_columns_stay_aligned_past_row_999():
    lines = printed(np.ones(1000), 1000, 1)
    assert len({len(line) for line in lines if line}) == 1
    assert lines[-1].split() == ["ROW1000", "1.00000"]


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        (([1, 2, 3], 2, 2), "A"),
        ((np.ones((3, 2)), 2, 3), "A"),
        ((["a"], 1, 1), "A"),
        (([1j], 1, 1), "A"),
        (([1], -1, 1), "N"),
        (([1], 1, 1.5), "M"),
    ],
)
def test_bad_arguments_are_named_and_nothing_is_printed(arguments, name, capsys):
    with pytest.raises(CLMError, match=f"^{name} "):
        DGMPNT(*arguments)
    assert capsys.readouterr().out == ""
