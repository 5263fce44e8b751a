"""The card reader and the number formats against gfortran's answers, in fortran/answers.txt."""

import math
import re
from pathlib import Path

import pytest

from clmfort import DeckError
from clmfort.legacy.editing import edit_d, edit_f
from clmfort.legacy.fields import read_field
from clmfort.legacy.formats import Format

ANSWERS = (Path(__file__).parent / "fortran" / "answers.txt").read_text()


def answers(kind):
    found = re.findall(rf"^{kind}\|(.*?)\|(.*?)\| => (.*)$", ANSWERS, re.MULTILINE)
    assert len(found) > 50
    return found


def read(format, text, blanks):
    [field], _ = Format(format).layout(1)
    try:
        return read_field(text, field.decimals, field.scale, blanks)
    except DeckError:
        return None


def test_a_field_reads_as_in_fortran_and_is_refused_where_blanks_matter():
    for format, text, answer in answers("R"):
        values = [math.inf if word == "error" else float(word) for word in answer.split()]
        zero, skip = (value if math.isfinite(value) else None for value in values)
        # In Fortran IV this blank is the exponent 0, but gfortran wants a digit.
        if text == "1.5E ":
            zero = 1.5
        ours = [read(format, text, blanks) for blanks in ("zero", "skip", None)]
        assert ours == [zero, skip, zero if zero == skip else None], (format, text)


def test_a_number_is_written_as_in_fortran():
    for format, number, answer in answers("W"):
        code, width, decimals = re.fullmatch(r"(F|D|1PD)(\d+)\.(\d+)", format).groups()
        arguments = float(number), int(width), int(decimals)
        ours = edit_f(*arguments) if code == "F" else edit_d(*arguments, leading_digit=code != "D")
        assert f"|{ours}|" == answer, (format, number)


def test_a_record_takes_the_same_columns_and_cards_as_in_fortran():
    deck = ["".join(f"{card:02d}{k:02d}" for k in range(1, 21)) for card in range(1, 100)]
    for format, count, answer in answers("L"):
        fields, cards = Format(f"({format})").layout(int(count))
        values = [
            read_field(deck[f.card][f.start :][: f.width], f.decimals, f.scale) for f in fields
        ]
        assert [cards, *values] == [float(word) for word in answer.split()], (format, count)


@pytest.mark.parametrize("text", ["    .", ".    ", "-    ", "  NaN", "  Inf", "1,5  "])
def test_what_gfortran_would_pass_in_silence_is_refused(text):
    assert [read("F5.1", text, blanks) for blanks in ("zero", "skip", None)] == [None] * 3
