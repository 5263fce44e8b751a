import re
from io import StringIO

import numpy as np
import pytest

from clmfort import AccuracyWarning, CLMError, InconsistentConstraintsError
from clmfort.legacy import INPUT, MAIN
from tests.legacy.decks import ANGLES, listing, punch, with_card

pytestmark = pytest.mark.filterwarnings("error")

FIT = "B C VAR IDF P1 P2 P3 P4"
FUNCTIONS = "GB GCG G*P1 G*P2 G*P3 G*P4 I1 I2 I3 I4 F,DF1,DF2,P"


def sections(deck):
    return " ".join(re.findall(r"^0(\S+)", listing(deck, asa=True), re.MULTILINE))


def test_the_sections_come_in_the_order_of_mains_write_statements():
    assert sections(ANGLES) == f"N IP IQ IG YPY XPY XPX RR R G GB0 {FIT} {FUNCTIONS}"


def test_without_constraints_or_functions_their_sections_are_left_out():
    deck = punch("2 1 0 0", "1. 1.", "3. 1.")
    assert sections(deck) == f"N IP IQ IG YPY XPY XPX {FIT}"
    assert "IQ - NUMBER OF RESTRICTIONS\n\n\n    0\n" in listing(deck)
    run = MAIN(StringIO(deck), file=StringIO())
    assert (run.b[0], run.var, run.idf, run.f) == (pytest.approx(2), pytest.approx(2), 1, None)


def test_the_records_are_those_of_the_format_statements():
    page = listing(asa=True)
    assert page.startswith(
        "1\n\n\n\n ANALYSIS OF THE MODEL Y=X*B+E SUBJECT TO RR*B=R\n\n\n"
        "\n\n\n\n0N - NUMBER OF OBSERVATIONS\n\n\n    12\n"
    )
    assert "0YPY - (Y-TRANSPOSE)*Y\n\n\n  0.10865040D+06\n" in page
    assert f"\n{' ' * 57}ROW  4     118.817\n" in page
    assert page.endswith(
        "ROW SPACE P4\n \n\n\n       -1\n       -1\n"
        "\n\n\n\n0F,DF1,DF2,P - TEST OF H:GB=GB0\n0        8.09488    2   10        0.00812\n"
    )


def test_carriage_control_is_acted_on_by_default():
    acted_on = re.sub("(?m)^0", "\n ", listing(asa=True))
    assert listing() == re.sub("(?m)^.", "", acted_on)


def test_gb0_is_taken_off_before_the_test_but_not_in_the_listing():
    run = MAIN(StringIO(with_card(20, "-2.02  -.5")), file=StringIO())
    assert run.gb == pytest.approx([-2.025, -0.5])
    # d' inv(GCG) d / 2, with d = (-0.005, 0) and GCG = VAR * [[1/2, 1/4], [1/4, 1/2]]
    assert run.f == pytest.approx(0.005**2 * (8 / 3) / (3299 / 6000) / 2)


def test_a_routine_of_the_users_own_may_stand_for_input():
    problem = INPUT(StringIO(ANGLES))
    flat = [np.append(np.ravel(value, "F"), [np.nan] * 9) for value in problem[5:]]
    assert listing(lambda: problem) == listing()
    assert listing(lambda: (*problem[:5], *flat)) == listing()


def test_what_a_users_input_returns_is_checked():
    problem = INPUT(StringIO(ANGLES))
    for returned, message in [
        (None, "the 11 values"),
        (problem[:10], "the 11 values"),
        (problem._replace(ip=7), "^XPY "),
        (problem._replace(iq=-1), "^IQ "),
        (problem._replace(gb0=[0, np.nan]), "^GB0"),
    ]:
        with pytest.raises(CLMError, match=message):
            listing(lambda returned=returned: returned)


def test_contradictory_constraints_print_nothing(capsys):
    with pytest.raises(InconsistentConstraintsError) as caught:
        MAIN(StringIO(with_card(17, "170. 1.   1.")))
    assert caught.value.rows == (1, 3)
    assert capsys.readouterr().out == ""


@pytest.mark.filterwarnings("ignore::clmfort.AccuracyWarning")
def test_results_beyond_the_range_of_a_double_are_refused():
    for deck in [
        punch("2 2 1 0", "1. 1+140 1.", "2. 0. 1.", "1+140 1. 0."),
        punch("2 1 0 1", "1. 1.", "3. 1.", "1+300", "0."),
    ]:
        with pytest.raises(CLMError, match="overflow"):
            listing(deck)


def test_a_hypothesis_that_is_not_estimable_is_warned_of():
    deck = punch("3 2 0 2", "1. 1. 1.", "2. 1. 1.", "4. 1. 1.", "1. 1.", "1. 0.", "0. 0.")
    with pytest.warns(UserWarning, match="not estimable in row 2 of G") as caught:
        listing(deck)
    assert caught[0].filename == listing.__code__.co_filename


def test_a_hypothesis_that_contradicts_the_constraints_is_warned_of():
    deck = with_card(19, "1.   1.")
    with pytest.warns(UserWarning, match=r"no B satisfies both .*row 2 of G"):
        listing(deck)
    assert listing(with_card(20, "0.   180.", deck)).split()[-3:-1] == ["1", "10"]


def test_numbers_too_wide_for_their_fields_are_not_starred():
    page = listing(lambda: (10**6 + 1, 1, 0, 1, 1e12 + 1e6, [1e9], [1e6], [], [], [1], [0]))
    assert "\n1000001\n" in page
    assert page.endswith("\n 0.10000000D+13    1 1000000        0.00000\n")


def test_with_no_degrees_of_freedom_the_estimates_are_still_listed():
    with pytest.warns(AccuracyWarning):
        page = listing(punch("1 1 0 1", "3. 2.", "1.", "0."))
    assert "ROW  1     1.50000" in page
    assert page.split()[-4] == "NaN"
