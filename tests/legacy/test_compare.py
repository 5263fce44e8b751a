import re
from contextlib import suppress
from dataclasses import replace
from io import StringIO

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from clmfort import CLMError, ParseError
from clmfort.legacy import MAIN, report
from clmfort.legacy.archive import Entry, read_archive
from clmfort.legacy.compare import compare
from clmfort.legacy.deck import read_deck
from clmfort.legacy.figures import check_deck
from clmfort.legacy.fixtures import CASES, deck_names, fixture_text
from clmfort.legacy.old_listing import missing_sections, read_listing
from tests.legacy.decks import ANGLES, listing, punch, with_card
from tests.reference import exact

FIXTURES = [(case, name) for case in CASES for name in deck_names(case)]
PAGE = listing()


def fixture(case, name):
    archive = read_archive(fixture_text(case, f"{name}.toml"))
    return read_deck(fixture_text(case, f"{name}.deck"), archive.format or "7F5.1"), archive


def failures(checks):
    return [check.label for check in checks if not check.agrees]


def differences(page, deck=ANGLES, format="7F5.1"):
    return failures(check_deck(read_deck(deck, format), read_listing(page)))


def with_first_figure(page, heading, text):
    """`page` with `text` in the first field of the section under `heading`."""
    pattern = rf"(?s)(\n{re.escape(heading)}.*?ROW  1).{{12}}"
    changed, count = re.subn(pattern, rf"\g<1>{text:>12}", page, count=1)
    assert count == 1
    return changed


def archive_of(printed, more=""):
    return read_archive(f'[[figure]]\nname = "a"\nprinted = "{printed}"\n{more}')


@pytest.mark.parametrize(("case", "name"), FIXTURES)
def test_every_printed_figure_agrees_but_the_recorded_misprints(case, name):
    deck, archive = fixture(case, name)
    checks = check_deck(deck, archive)
    assert failures(checks) == []
    as_printed = [
        replace(figure, entries={at: Entry(e.printed) for at, e in figure.entries.items()})
        for figure in archive.figures
    ]
    # p = 0.0 is within half a unit of 5.2e-37, and is corrected to hold the tail to its digits.
    misprints = [check.label for check in checks if check.entry.right and check.label != "sf"]
    assert failures(check_deck(deck, replace(archive, figures=as_printed))) == misprints


@pytest.mark.parametrize(("case", "name"), FIXTURES)
def test_the_archives_agree_with_exact_arithmetic_too(case, name):
    deck, archive = fixture(case, name)
    truth = exact.solve(deck.x, deck.y, deck.rr, deck.r)
    var = truth.sse / truth.df
    figures = vars(truth) | {"var": var, "c": var * truth.unscaled, "c_unscaled": truth.unscaled}
    figures |= {"se": truth.se, "gb": deck.g @ truth.b, "ehat": deck.y - deck.x @ truth.b}
    checks = [check for check in compare(archive, figures) if check.figure.name in figures]
    assert checks
    assert failures(checks) == []


def test_the_variance_formula_as_printed_gives_what_the_archive_says():
    run = MAIN(StringIO(ANGLES), file=StringIO())
    assert round((run.ypy - run.b @ run.xpy + run.b @ run.xpx @ run.b) / run.idf) == 10833


@pytest.mark.parametrize(
    ("printed", "inside", "outside"),
    [
        ("8.095", 8.09451, 8.09449),
        (".12", 0.125, 0.1250001),
        ("123456.", 123456.4, 123456.6),
        ("0.15D+03", 154.9, 155.1),
        ("-1.5-100", -1.54e-100, -1.56e-100),
        ("5.2e-37", 5.24e-37, 0.0),
        ("10", 10, 10.001),
        ("1/6", 1 / 6 + 1e-15, 0.1666667),
        ("NaN", np.nan, 0.0),
        ("0.5", 0.5, np.nan),
    ],
)
def test_a_figure_holds_to_half_a_unit_of_its_last_digit(printed, inside, outside):
    assert failures(compare(archive_of(printed), {"a": inside})) == []
    assert failures(compare(archive_of(printed), {"a": outside})) == ["a"]


def test_figures_from_any_source_may_have_noise_for_a_zero_but_not_for_a_small_number():
    assert failures(compare(archive_of("1 0 1.0e-20"), {"a": [1, 1e-16, 1e-16]})) == ["a(3)"]
    assert failures(compare(archive_of("1 0"), {"a": [1, 1e-8]})) == ["a(2)"]


def test_a_missing_or_misshapen_figure_differs():
    for computed, shown in [({}, "nothing"), ({"a": [1, 2, 3]}, "3 x 1")]:
        [check] = compare(archive_of("1 2"), computed)
        assert (check.agrees, check.entry.printed, check.computed) == (False, "2 x 1", shown)


def test_only_whole_rows_may_change_sign():
    archive = archive_of(r"1 2\n3 -4", "any_row_signs = true")
    assert failures(compare(archive, {"a": [[-1, -2], [3, -4]]})) == []
    assert failures(compare(archive, {"a": [[-1, 2], [3, -4]]})) == ["a(1,1)"]


def test_the_report_names_differences_and_misprints():
    archive = archive_of("1.0 7.0 3.0", 'misprints = [{at = [2], right = "2.0", why = "a smudge"}]')
    checks = compare(archive, {"a": [1, 2, 3.25]})
    assert [" ".join(line.split()) for line in report.table(report.remarkable(checks))] == [
        "archived computed",
        "a(2) 7.0 2 misprint for 2.0: a smudge",
        "a(3) 3.0 3.25 DIFFERS",
    ]
    assert report.tally(checks) == "1 of 3 figures differs, with 1 corrected for misprints"


@pytest.mark.parametrize(
    ("printed", "more", "message"),
    [
        ("1 x", "", "'x', which is no number"),
        (r"1 2\n3", "", "rows of one length"),
        ("1", "tolerance = 1", "the key 'tolerance'"),
        ("1", 'within = "a"', "`within` must be of type float"),
        ("1", 'misprints = [{right = "2"}]', "needs `why`"),
        ("1", 'misprints = [{at = [2], right = "2", why = "?"}]', "no entry"),
        ("1", "=", "not valid TOML"),
    ],
)
def test_bad_archives(printed, more, message):
    with pytest.raises(ParseError, match=message):
        archive_of(printed, more)


SAME_LISTINGS = {
    "plain": PAGE,
    "carriage control": listing(asa=True),
    "typeset": PAGE.replace("-", "\u2013").replace(" ", "\xa0"),
    "IBM exponents": PAGE.replace("D+", "D "),
    "no zero before the point": PAGE.replace(" 0.", "  .").replace(" -0.", "  -."),
    "squeezed": re.sub(" +", " ", PAGE).replace("\n\n", "\n"),
    "page headings": "JOB 1234 LOG\n" + PAGE.replace("\nP2 -", "\nTUCC  PAGE 2\n\fP2 -") + "END\n",
}


@pytest.mark.parametrize("name", SAME_LISTINGS)
def test_every_figure_of_a_listing_is_compared(name):
    archive, deck = read_listing(SAME_LISTINGS[name]), read_deck(ANGLES)
    checks = check_deck(deck, archive)
    inputs, fit, functions = 5 + 6 + 36 + 24 + 4 + 12 + 2, 6 + 2 + 5 * 36, 2 + 4 + 48 + 8 + 4
    assert len(checks) == inputs + fit + functions
    assert failures(checks) == missing_sections(archive, deck) == []


def test_a_change_in_any_last_digit_is_found():
    assert differences(PAGE.replace("8.09488", "8.09489")) == ["f"]
    assert differences(PAGE.replace("118.817", "118.818")) == ["b(4)"]
    assert differences(PAGE.replace("0.10865040D", "0.10865041D")) == ["ypy"]
    assert differences(PAGE.replace("-1\n", " 1\n", 1)) == ["i1(1)"]
    assert differences(PAGE.replace("    2   10", "    2   11")) == ["idf"]
    assert differences(with_first_figure(PAGE, "B - ", "*" * 11)) == ["b(1)"]
    assert "b(1)" in differences(PAGE, with_card(2, "59.2 1."))


def test_noise_where_the_answer_is_zero_is_no_difference():
    for heading, label in [("P3 - ", "p3(1,1)"), ("G*P3", "gp3(1,1)")]:
        for zero in ["0.0", "-4.4409D-16", "1.3878D-14"]:
            assert differences(with_first_figure(PAGE, heading, zero)) == []
        assert differences(with_first_figure(PAGE, heading, "1.0000D-08")) == [label]
    assert differences(with_first_figure(PAGE, "C - ", "0.0")) == ["c(1,1)"]


def test_noise_is_judged_in_the_units_of_each_coefficient():
    deck = punch("3 2 0 0", "1. 1E13 1.", "2. 3E13 1.", "4. 4E13 1.").replace("E13", "+13")
    page = listing(deck)
    assert differences(page, deck) == []
    assert differences(with_first_figure(page, "B - ", "5.0000D-14"), deck) == ["b(1)"]
    assert differences(with_first_figure(page, "C - ", "0.0"), deck) == ["c(1,1)"]


def test_a_listing_in_several_blocks():
    x = np.random.default_rng(0).integers(-9, 10, (30, 13))
    deck = punch(
        "30 12 0 0", *(" ".join(map(str, part)) for row in x for part in (row[:7], row[7:]))
    )
    assert "COL 12" in listing(deck)
    assert differences(listing(deck), deck) == []
    assert missing_sections(read_listing(listing(deck)), read_deck(deck)) == []


def test_fields_that_touch_are_told_apart():
    page = "B - ESTIMATE\nCOL 1 COL 2 COL 3\nROW  1-1.5D 02-2.25-3.0-100\n"
    page += "F,DF1,DF2,P - TEST\n0        8.09488    299990        0.00812"
    texts = [e.printed for figure in read_listing(page).figures for e in figure.entries.values()]
    assert texts == ["-1.5D+02", "-2.25", "-3.0-100", "8.09488", "2", "99990", "0.00812"]


def test_a_damaged_listing_does_not_pass_in_silence():
    assert differences(re.sub(r".*ROW  4     118.817\n", "", PAGE)) == ["b"]
    cut = read_listing(PAGE[: PAGE.index("I4 - ")])
    assert missing_sections(cut, read_deck(ANGLES)) == ["I4", "F,DF1,DF2,P"]
    for page, message in [
        (ANGLES, "neither an archive nor a listing"),
        (PAGE.replace("118.817", ""), "has 0 figures in row 4"),
        (PAGE.replace("P2 - ", "PZ - "), "repeats row 1"),
        (PAGE[: PAGE.index("8.09488")], "has no figures below"),
    ]:
        with pytest.raises(ParseError, match=message):
            read_listing(page)


@pytest.mark.parametrize("read", [read_listing, read_archive])
@given(data=st.data())
def test_any_damaged_archive_gives_a_report_or_a_clear_error(read, data):
    text = (
        SAME_LISTINGS["squeezed"] if read is read_listing else fixture_text("angles", "angles.toml")
    )
    at, cut = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 9))
    patch = data.draw(st.text(' \n.+-*/"[]=D0123456789', max_size=9) | st.text(max_size=3))
    with suppress(CLMError):
        checks = check_deck(read_deck(ANGLES), read(text[:at] + patch + text[at + cut :]))
        assert len(list(report.table(checks))) > len(checks) > 0
