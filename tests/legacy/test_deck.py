import tracemalloc
import warnings
from contextlib import suppress
from io import BytesIO, StringIO

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from clmfort import DeckError
from clmfort.legacy import INPUT
from clmfort.legacy.deck import read_deck
from clmfort.legacy.formats import Format
from tests.legacy.decks import ANGLES, punch, with_card

pytestmark = pytest.mark.filterwarnings("error")

JOB = """\
//JOBNAME JOB ACCOUNT,NAME
// EXEC FTGCG
//C.SYSIN DD *
      END
/*
//G.SYSLIB DD DSN=SYS1.FORTLIB,DISP=SHR
//G.SYSIN DD *                                                          CLM 1820
"""


def assert_same(deck, other):
    for ours, theirs in zip(deck, other, strict=True):
        assert_array_equal(ours, theirs, strict=True)


def refusal(text, *options):
    with pytest.raises(DeckError) as caught:
        read_deck(text, *options)
    return str(caught.value)


def test_input_returns_the_sample_problem_of_the_paper():
    n, ip, iq, ig, ypy, xpy, xpx, rr, r, g, gb0 = INPUT(StringIO(ANGLES))
    assert (n, ip, iq, ig) == (12, 6, 4, 2)
    assert ypy == pytest.approx(108650.40, rel=1e-15)
    assert_allclose(xpy, [117.7, 242.6, 121.7, 238.5, 119.3, 242.2], rtol=1e-15)
    assert_array_equal(xpx, 2 * np.eye(6))
    assert_array_equal(rr, [[1, 0] * 3, *np.kron(np.eye(3), [1, 1])])
    assert_array_equal(r, [180] * 4)
    assert_array_equal(g, [[1, 0, -1, 0, 0, 0], [1, 0, 0, 0, -1, 0]])
    assert_array_equal(gb0, [0, 0])


SAME_DECKS = {
    "trailing blank lines": ANGLES + "\n   \n\n",
    "leading blank lines": "\n\n" + ANGLES,
    "no last line end": ANGLES.rstrip(),
    "sequence numbers": "".join(f"{c:72}CLM {i:4}\n" for i, c in enumerate(ANGLES.splitlines())),
    "typeset": ANGLES.replace(" ", "\xa0").replace("-", "\u2212"),
    "a job": JOB + ANGLES + "/*\n//\nthe next job\n",
    "a job with no end": JOB + ANGLES,
    "a job with a blank last card": JOB + with_card(20, "") + "/*\n",
    "the end of a job": ANGLES + "/*\n",
    "implied points": with_card(2, "  591   10"),
    "exponents": with_card(14, "1.8+2 1.D0     .1E+1      10-0"),
}


@pytest.mark.parametrize("name", SAME_DECKS)
def test_other_spellings_of_the_same_deck(name):
    assert_same(read_deck(SAME_DECKS[name]), read_deck(ANGLES))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_deck_saved_on_windows(encoding):
    saved = (ANGLES.replace("\n", "\r\n") + "\r\n\x1a").encode(encoding)
    assert_same(INPUT(BytesIO(saved)), INPUT(StringIO(ANGLES)))


def test_a_long_record_goes_on_to_the_next_card_and_each_record_starts_one():
    row = "1. 2. 3. 4. 5. 6. 7."
    deck = read_deck(punch("2 8 0 1", row, "8. 9.", row, "-8.", row, "8.", "5."))
    assert_array_equal(deck.x, [[2, 3, 4, 5, 6, 7, 8, 9], [2, 3, 4, 5, 6, 7, -8, 0]])
    assert_array_equal(deck.g, [range(1, 9)])
    assert (deck.rr.shape, deck.gb0.tolist()) == ((0, 8), [5])


@pytest.mark.parametrize("card", ["591  1.", "591"])
def test_blanks_that_matter_are_refused_until_a_reading_is_chosen(card):
    text = with_card(2, card)
    message = refusal(text)
    for part in ["card 2, columns 1-5", "'591  '", "5910.0", "59.1", "--blanks"]:
        assert part in message
    assert "free" not in message
    assert read_deck(text, blanks="zero").y[0] == 5910
    assert read_deck(text, blanks="skip").y[0] == 59.1


def test_a_bad_card_is_shown_with_its_field_marked():
    assert refusal(with_card(15, "180. 1.   1.O  0.")) == (
        "card 15, columns 11-15 (constraint 2): '1.O  ' is not a number\n"
        "  180. 1.   1.O  0.\n"
        "            ^^^^^"
    )
    assert refusal(JOB + with_card(2, "x")).startswith("card 9, columns 1-5 (observation 1)")


@pytest.mark.parametrize("gap", [" ", "  ", "\t", ",", ", "])
def test_a_free_format_deck_gets_a_hint_and_reads_with_it(gap):
    rows = ["2 2 1 1", "1.25 1 10", "3 1 200.5", "1 1 -1", "0 1", "1e-3"]
    for header in (rows[0].replace(" ", gap), punch(rows[0]).rstrip()):
        text = "\n".join([header, *(row.replace(" ", gap) for row in rows[1:])])
        assert "--format free" in refusal(text)
        expected = [1.25, 3.0], [[1, 10], [1, 200.5]], [[1.0, -1]], [1.0], [[0.0, 1]], [0.001]
        assert_same(read_deck(text, "free"), map(np.array, expected))


def test_free_format_takes_the_header_of_1972_repeats_and_several_cards():
    deck = read_deck("00001000040000000000\n\n7 2*0.5,,,\n\n -1D1 4\n", "FREE")
    assert_array_equal(deck.x, [[0.5, 0.5, -10, 4]])


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ("1 2\n3 4 5\n6 7 8", r"cards 2-3 \(observation 1\): expected 3 values, found 5"),
        ("1,5 2 3\n4 5 6", r"card 2 \(observation 1\): expected 3 values, found 4"),
        ("1,,2,3\n4,5,6", "card 2 .* no value before a comma"),
        ("1 2 3\n4 NA 6", r"card 3, columns 3-4 \(observation 2\): 'NA' is not a number"),
        ("1 2 3\n4 1e999 6", "'1e999' is too large"),
        ("1 2 3\n4 5", "short: it ends at card 3 with 2 of the 3 values of observation 2"),
        ("1 2 3\n4 5 6\n7", "1 card left over"),
        ("1 2 1e200\n4 5 6", r"column 2 of X is of size 1e\+200"),
        ("1e-200 2 3\n0 5 6", "y is of size 1e-200"),
    ],
)
def test_bad_free_format_cards(cards, message):
    with pytest.raises(DeckError, match=message):
        read_deck(f"2 2 0 0\n{cards}\n", "free")


def test_another_format():
    text = punch("2 2 0 0", "1234.567 1. -0.00125", "2500 1. 1.5D+3", width=10)
    for format in ["8F10.3", "(8f10.3)", " 2(F10.3), E10.3 "]:
        deck = read_deck(text, format)
        assert_array_equal(deck.y, [1234.567, 2.5])
        assert_array_equal(deck.x[:, 1], [-0.00125, 1500])


@pytest.mark.parametrize(
    "format",
    "|()|5X|F5|7A5|F0.1|0F5.1|(F5.1|F5.1)|F5.1F5.1|T0,F5.1|F5.1,(2X)|999(999(999F5.1))|F999.1"
    f"|{'(' * 99}F5.1{')' * 99}|７F5.1".split("|"),
)
def test_a_bad_format_is_refused(format):
    assert refusal(ANGLES, format).startswith(f"cannot use the format {format!r}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the deck is empty"),
        (JOB + "/*\n", "the deck is empty"),
        ("// EXEC FTGCG\n" + ANGLES, "without a //G.SYSIN DD"),
        (
            with_card(5, None),
            "short: with N = 12, .* needs 20 cards in the format 7F5.1, but it has 19",
        ),
        (with_card(5, None, with_card(5, None)) + "\n" * 9, "needs 20 cards .* has 18"),
        (JOB + with_card(5, None) + "/*\n\n", "needs 20 cards .* has 19"),
        (ANGLES + "1.\n\n2.\n", "2 cards left over: .* ends at card 20, but card 21 holds '1.'"),
        (ANGLES + "/*\n" + ANGLES, "21 cards left over"),
        (ANGLES.replace("\n", "\n\n", 1), "Card 2 is blank"),
        (punch("0 6 4 2"), "N and IP must be at least 1"),
        (punch("12 6 -4 2"), "IQ and IG at least 0"),
        (punch("12. 6 4 2"), r"card 1, columns 1-5 \(N, IP, IQ, IG\): '  12.' is not an integer"),
        ("12   6    4    2", "is 12000 if blanks are zeros, as in 1972, but 12 if"),
    ],
    ids=lambda value: f"{len(value)}",
)
def test_bad_decks(text, message):
    with pytest.raises(DeckError, match=message):
        read_deck(text)


def test_a_blank_last_line_may_be_gb0_but_not_silently():
    with pytest.warns(UserWarning, match="card 20 is blank, and was read as zeros"):
        deck = read_deck(with_card(20, ""))
    assert_same(deck, read_deck(ANGLES))


@pytest.mark.parametrize(
    ("header", "format", "message"),
    [
        ("99999 99999 0 0", "7F5.1", "at most 10000"),
        ("1 1 0 99999", "7F5.1", "at most 10000"),
        ("9999 9999 9999 9999", "7F5.1", "the deck is short"),
        ("9999 9999 9999 9999", "free", "the deck is short"),
        ("99999 9999 0 0", "10000F5.1", "at most 100000000 values"),
        ("1234567890123 1 0 0", "free", "at most 100000000 values"),
    ],
)
def test_a_huge_header_is_refused_before_anything_large_is_allocated(header, format, message):
    text = (f"{header}\n" if format == "free" else punch(header)) + "   1.   1.\n" * 20
    tracemalloc.start()
    try:
        assert message in refusal(text, format)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_bad_options_are_named():
    with pytest.raises(DeckError, match="blanks must be"):
        INPUT(StringIO(ANGLES), blanks="null")
    with pytest.raises(DeckError, match="format must be"):
        INPUT(StringIO(ANGLES), format=None)


@given(
    st.integers(1, 17).flatmap(
        lambda ip: st.lists(
            st.lists(st.integers(-9999, 99999), min_size=ip + 1, max_size=ip + 1),
            min_size=1,
            max_size=4,
        )
    )
)
def test_whatever_is_punched_is_read_back(tenths):
    cards = [" ".join(map(str, row[i : i + 7])) for row in tenths for i in range(0, len(row), 7)]
    deck = read_deck(punch(f"{len(tenths)} {len(tenths[0]) - 1} 0 0", *cards))
    assert_array_equal(np.column_stack([deck.y, deck.x]), np.array(tenths) / 10)


FORMAT_ITEMS = ["F5.1", "E9.0", "I3", "T7", "X", "1P", "/", "(", ")", ",", ",", "2", "0", "99999"]
FORMATS = st.lists(st.sampled_from(FORMAT_ITEMS), max_size=9).map("".join) | st.text(max_size=9)


@given(FORMATS, st.integers(1, 30))
def test_any_format_gives_a_layout_or_a_clear_error(format, count):
    with suppress(DeckError):
        fields, cards = Format(format).layout(count)
        assert len(fields) == count
        assert all(0 <= field.card < cards and field.start >= 0 for field in fields)


@given(
    st.integers(0, len(ANGLES)),
    st.integers(0, 40),
    st.text(" \n\t,.+-*/ED0123456789", max_size=12) | st.text(max_size=4),
    st.sampled_from(["7F5.1", "free"]) | FORMATS,
    st.sampled_from([None, "zero", "skip"]),
)
def test_any_damaged_deck_gives_finite_values_or_a_clear_error(at, cut, patch, format, blanks):
    text = ANGLES.replace("0.   ", " 0.  ") if format == "free" else ANGLES
    with suppress(DeckError), warnings.catch_warnings(action="ignore", category=UserWarning):
        problem = read_deck(text[:at] + patch + text[at + cut :], format, blanks).problem()
        assert all(np.isfinite(value).all() for value in problem)
