"""Any text is a formula or a CLMError, and none of it runs as Python."""

from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clmfort import CLMError, ParseError, fit_formula
from clmfort.formula.parsing import parse_formula
from tests.tables.samples import SMALL

DATA = SMALL | {"wage": SMALL["a"]}


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ a + wgae", r"no column 'wgae': did you mean 'wage'\?\n  y ~ a \+ wgae\n {10}\^{4}$"),
        ("y ~ log(Wage)", "did you mean 'wage'"),
        ("y ~ . - wages", "did you mean 'wage'"),
        ("q ~ a", "no column 'q'"),
        ("y ~ ln(a)", "no function 'ln'"),
        ("y ~ arctan(a)", r"did you mean np\.arctan"),
        ("a + b", "needs a response"),
        ("~ a", "needs a response"),
        ("", "needs a response"),
        ("y - a ~ b", r"I\(y - x\)"),
        ("y ~ a**2", r"I\(a\*\*2\)"),
        ("y ~ a + log(a)^2", r"I\(log\(a\)\*\*2\)"),
        ("y ~ I(a^2)", r"x\*\*2"),
        ("y ~ 2*a", "a constant cannot be a term"),
        ("y ~ a + (1 | g)", "is incorrectly used"),
        ("y ~ 0", "no terms"),
        ("y ~ a b", "cannot be read"),
        ("y ~ (a", "cannot be read"),
        ("y ~ I(a +)", "cannot be read"),
        ("y ~ I(1 < a < 3)", "&"),
        ("y ~ I(2 * C(g))", "outermost"),
        ("y ~ I(3)", "uses no column"),
        ("y ~ open('f', 'w')", "no function 'open'"),
        ("y ~ a.to_csv('f')", "no function 'to_csv'"),
        ("y ~ np.save('f', a)", "no function 'np.save'"),
        ("y ~ I(a.__class__)", "formulas lack"),
        ("y ~ (a + b + g)**19", "too many terms"),
        ("y ~ " + "*".join(["a", "b"] * 20), "too many terms"),
        ("y ~ I(" + "-" * 150 + "a)", "nested"),
    ],
)
def test_messages(formula, message):
    with pytest.raises(ParseError, match=message):
        fit_formula(formula, DATA)


@pytest.mark.parametrize(
    "term", ["I(a * 9**9**9)", "poly(a, 1000000000)", "I(g * 9999999999)", "bs(a, df=10**9)"]
)
def test_huge_constants_are_refused_at_once(term):
    with pytest.raises(CLMError):
        fit_formula(f"y ~ {term}", DATA)


def test_names_that_python_would_misread():
    names = ["yield", "a b", "a b c", "it's", "\N{MICRO SIGN}", "class"]
    data = dict(zip(names, [SMALL[name] for name in "yababg"], strict=True))
    formula = "log(yield) ~ I(`a b c` - `a b`) + log(`it's`) + log(\N{MICRO SIGN}) + C(`class`)"
    got = fit_formula(formula, data)
    want = fit_formula("log(y) ~ I(b - a) + log(a) + log(b) + g", SMALL)
    assert (got.response, *got.names[1:3]) == ("log(yield)", "I(`a b c` - `a b`)", "log(`it's`)")
    assert got.params.tolist() == want.params.tolist()
    assert got.test("C(class)").fvalue == want.test("g").fvalue
    assert fit_formula("yield ~ . - `a b` - class", data).names[1:] == tuple(names[2:5])
    with pytest.raises(ParseError, match=r"'a b'\?\n  yield ~ `a d`\n {10}\^{5}$"):
        fit_formula("yield ~ `a d`", data)


def test_a_long_formula():
    names = [f"x{i}" for i in range(1100)]
    assert len(parse_formula("y ~ 1 + " + " + ".join(names), ["y", *names]).terms) == 1101


def test_a_plain_sum_reads_as_formulaic_reads_it():
    plain, general = (parse_formula(f"y ~{one} b+a + b ", "yab") for one in ("", "1 +"))
    assert (str(plain), plain.terms) == (str(general), general.terms)


def test_spacing_and_shorthand_do_not_change_the_recorded_formula():
    assert str(parse_formula("y~log( a )*`m n`-1", ["y", "a", "m n"])) == (
        "y ~ 0 + log(a) + `m n` + log(a):`m n`"
    )


PIECES = [*"abgy01.+-*:/^()`,{}~ '", "C(", "log(", "I(", "poly(", "lag(", "Sum", ".mean()", "%in%"]
CALLS = "C I log lag poly bs cr center np.where np.clip np.isin np.mean a.fillna a.shift g.map"
VALUES = ["a", "g", "2", "-1", "'p'", "[1, 2]", "None", "Sum", "{'p': 1}", "a > 2", "poly(a, 2)"]


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=settings().max_examples * 2)
@given(
    st.lists(st.sampled_from(PIECES), max_size=8).map("".join)
    | st.builds(
        lambda name, values: f"{name}({', '.join(values)})",
        st.sampled_from(CALLS.split()),
        st.lists(st.sampled_from(VALUES), max_size=3),
    )
)
def test_any_text_gives_a_fit_or_a_clmerror(text):
    with suppress(CLMError):
        assert fit_formula(f"y ~ {text}", SMALL).nobs <= 8
