"""The program of a DATA step: what it computes, and what is refused with its line."""

import math
import re
import warnings
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from clmfort import CLMError, ParseError
from clmfort.proc import execution, run_job
from clmfort.proc.parse import parse_job
from clmfort.proc.run import run_steps
from tests.proc import row_by_row
from tests.proc.jobs import DATA, assert_refused_at_token, lines
from tests.reference.damage import damaged

NAN = math.nan
ROWS = {"X": [-1.0, 0.0, 2.0, NAN], "S": ["b", None, "a", "B"]}


def step(program, data=ROWS):
    """The columns that a program, which begins on line 2, makes of `data`."""
    steps = parse_job(f"DATA NEW; SET;\n{program}\nPROC PRINT;")
    return run_steps(steps[:1], data, None, ["NEW"]).datasets["NEW"]


def few_turns():
    return patch.object(execution, "MAX_TURNS", 200)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("1 + 2*3 - 8/4/2 - 1", 5),
        ("-2**2", -4),
        ("2**3**2", 512),
        ("2**-1*4", 2),
        ("(-2)**3 + 0**0", -7),
        ("1--+1.5D1", 16),
        ("NOT 2 = 1", 0),
        ("NOT 0 + 1", 2),
        ("1 OR 0 AND 0", 1),
        ("3 > 2 > 1", 1),
        ("(3 > 2) > 1", 0),
        ("1 + 1 = 2 /* ; */ & 2 ≥ 1", 1),
        ("X + 1", [0, 1, 3, NAN]),
        ("X*0 + X**0 + 1**X", [2, 2, 2, NAN]),
        ("X<-1E308", [0, 0, 0, 1]),
        ("X = .", [0, 0, 0, 1]),
        (". < X LE 0", [1, 1, 0, 0]),
        ("NOT X", [0, 1, 0, 1]),
        ("X OR .", [1, 0, 1, 0]),
        ("X > 0 AND LOG(X) < 1", [0, 0, 1, 0]),
        ("S = ' '", [0, 1, 0, 0]),
        ('S < "a  "', [0, 1, 0, 1]),
        ("_n_", [1, 2, 3, 4]),
        ("ATAN2(-0, -1)", math.pi),
        ("0 OR 1 AND 0 < 1 + 1*ABS(" * 50 + "1" + ")" * 50, 1),
        ("+".join(["1"] * 1500), 1500),
    ],
    ids=lambda value: str(value)[:30],
)
@pytest.mark.filterwarnings("error")
def test_an_expression_means_what_it_does_in_sas(expression, expected):
    np.testing.assert_array_equal(step(f"Y = {expression};")["Y"], expected)


FUNCTIONS = {
    name.upper(): getattr(math, name)
    for name in "sqrt exp log log2 log10 sin cos tan atan sinh cosh tanh".split()  # noqa: SIM905
} | {
    "ABS": abs,
    "ARSIN": math.asin,
    "ARCOS": math.acos,
    "COT": lambda x: math.cos(x) / math.sin(x),
    "SEC": lambda x: 1 / math.cos(x),
    "CSC": lambda x: 1 / math.sin(x),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_is_missing_where_it_has_no_value_and_says_so(name):
    points, expected = [NAN, -3.0, -0.5, 0.0, 0.25, 1.0, 800.0], []
    for x in points:
        try:
            expected.append(FUNCTIONS[name](x))
        except (ArithmeticError, ValueError):
            expected.append(NAN)
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = step(f"Y = {name}(X);", {"X": points})["Y"]
    np.testing.assert_allclose(found, expected, rtol=1e-15)
    assert len(caught) == np.isnan(expected[1:]).any()


def test_a_warning_gives_the_line_and_the_observations():
    with pytest.warns(UserWarning, match="and so missing") as caught:
        run_job("DATA; SET;\nY = 1/X;\nZ = LOG(X); PROC PRINT;", ROWS)
    first, second = (str(warning.message) for warning in caught)
    assert re.fullmatch("line 2: the result of / .* in observation 2", first)
    assert re.fullmatch("line 3: the result of LOG .* in observation 1 and 1 more", second)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("program", "expected"),
    [
        ("IF X > 0 THEN Y = 1;", [NAN, NAN, 1, NAN]),
        ("IF X < 0 THEN Y = 1; * else; ELSE IF X THEN Y = 2; ELSE Y = 3;", [1, 3, 2, 1]),
        ("IF X THEN IF X > 0 THEN Y = 1; ELSE Y = 2;", [2, NAN, 1, NAN]),
        ("IF X THEN; ELSE Y = 1;", [NAN, 1, NAN, 1]),
        ("Y = X; IF X >= 0;", [0, 2]),
        ("Y = _N_; IF S = 'a' THEN DELETE;", [1, 2, 4]),
        ("Y = 1; IF X THEN RETURN; Y = 2;", [1, 2, 1, 2]),
        ("Y = 1; IF X THEN GO TO run; Y = 2; RUN: RUN;", [1, 2, 1, 2]),
        ("Y = Z; Z = 1;", [NAN] * 4),
        ("Y = 1; N = _N_; A: Y = Y*N; N = N - 1; IF N THEN GOTO A;", [1, 2, 6, 24]),
        ("TITLE = 1; IF = 2; DATA = 3; ELSE = 4; Y = TITLE + IF + DATA + ELSE;", [10] * 4),
        ("`a b` = 2; Y = `A B`;", [2] * 4),
        ("Y = S; IF X = 2 THEN Y = 'x;''y'; IF X = -1 THEN Y = '';", [None, None, "x;'y", "B"]),
        ("Y = 1; DELETE;", []),
        ("ELSE ".join(f"IF _N_ = {k} THEN Y = {k};" for k in range(1100)), [1, 2, 3, 4]),
    ],
    ids=lambda value: str(value)[:40],
)
def test_statements(program, expected):
    np.testing.assert_equal(step(program)["Y"].tolist(), expected)


def test_variables_keep_their_place_and_the_callers_data_are_not_changed():
    data = {"id": np.array([2**60 + 1, 7]), "x": np.array([1.0, 2.0]), "n": np.array([3, 4])}
    made = step("B = A; X = X*N; A = 1; b = 2;", data)
    assert list(made) == ["id", "x", "n", "B", "A"]
    assert (made["id"].tolist(), made["x"].tolist()) == ([2**60 + 1, 7], [3, 8])
    assert (made["n"].dtype.kind, data["x"].tolist()) == ("i", [1, 2])
    with pytest.raises(ParseError, match=f"cannot hold the {2**60 + 1} of observation 1"):
        step("IF ID = 7;", data)


def test_text_in_the_job_matches_the_same_text_in_the_data():
    data = {"S": ["1\u20135", "Ko\u0308ln", "other"]}
    assert step("IF S = '1\u20135' OR S = 'Köln';", data)["S"].tolist() == data["S"][:2]


def test_set_reads_a_file_and_examines_only_the_columns_that_are_named(tmp_path):
    path = tmp_path / "plots.csv"
    path.write_text("plot,cost,x,size\n007,2,1,1\n008,9,2,?\n010,8,3,3\n011,16,4,4\n")
    job = "DATA LOGS; SET PLOTS; IF X NE 2; Y = LOG2(COST);"
    result = run_job(job + "PROC CLM; PARMCARDS; MODEL Y = X # OUTPUT OUT=A #", path)
    np.testing.assert_allclose(result.models[0].fit.params, [0, 1], atol=1e-14)
    assert result.datasets["A"]["plot"].tolist() == ["007", "010", "011"]
    assert step("Y = _N_;", path)["Y"].tolist() == [1, 2, 3, 4]
    with pytest.raises(CLMError, match=r"plots.csv, line 3"):
        step("Y = SIZE;", path)


def test_set_reads_what_earlier_steps_made_and_leaves_it_as_it_was():
    result = run_job(
        """PROC SORT DATA=RAW OUT=SORTED; BY X1 Y;
        DATA UPPER; SET SORTED; IF _N_ > 4; Y = 2*Y; G = X2 > 0;
        PROC CLM; BY G; PARMCARDS; MODEL Y = # OUTPUT OUT=FITTED RESIDUALS E #
        DATA FITTED; SET; E = E**2; RUN;
        PROC CLM DATA=RAW; PARMCARDS; MODEL Y = #""",
        DATA,
    )
    rows = np.lexsort([DATA["y"], DATA["x1"]])[4:]
    y, upper = 2 * DATA["y"][rows], DATA["x2"][rows] > 0
    means = [y[~upper].mean(), y[upper].mean(), DATA["y"].mean()]
    np.testing.assert_allclose([model.fit.params[0] for model in result.models], means)
    squares = (y - np.where(upper, means[1], means[0])) ** 2
    np.testing.assert_allclose(result.datasets["FITTED"]["E"], squares)


def test_a_data_set_may_be_emptied():
    job = "DATA A; SET; DELETE; DATA B; SET; T = S; PROC SORT; BY T; PROC PRINT;"
    assert lines(run_job(job, ROWS)) == ["PROC PRINT DATA B", "OBS X S T"]
    with pytest.raises(ParseError, match="data set B has no observations"):
        run_job(job + "PROC CLM; PARMCARDS; MODEL X = #", ROWS)


def test_each_statement_is_carried_out_once_for_all_rows():
    x = np.random.default_rng(0).normal(size=1_000_000)
    with patch.object(execution, "calculate", wraps=execution.calculate) as calculate:
        made = step("IF X < 0 THEN GO TO A; X = X*2; A: Y = X + 1;", {"X": x})
    assert calculate.call_count == 2
    np.testing.assert_array_equal(made["Y"], np.where(x < 0, x, 2 * x) + 1)


def test_an_endless_loop_is_found_without_taking_every_row_round_it():
    program = "I = 0; A: I = I + 1;\nIF I < 3 OR X > 500 THEN GO TO A;"
    with (
        few_turns(),
        patch.object(execution, "calculate", wraps=execution.calculate) as calculate,
        pytest.raises(ParseError, match=r"line 3: this GO TO .* observation 501 has"),
    ):
        step(program, {"X": np.arange(1, 100_001)})
    assert sum(len(call.args[1]) for call in calculate.call_args_list) < 10 * 100_000


def test_the_loop_that_is_blamed_is_the_endless_one():
    loops = "J = 0; A: I = 0;\nB: I = I + 1; IF I < {} THEN GO TO B;\nJ = J + {}; GO TO A;"
    for turns, increment, line in (7, 0, 4), (7, 1, 4), ("I + 1", 0, 3):
        with few_turns(), pytest.raises(ParseError, match=f"line {line}: this GO TO"):
            step(loops.format(turns, increment))


def test_a_comment_without_its_semicolon_does_not_swallow_an_assignment_silently():
    with pytest.warns(UserWarning, match="line 2 has no ';', so line 3 is part"):
        step("* double it\nX = 2*X;")


SET = "DATA A; SET;\n"
OTHERS = ["RETAIN", "DO", "END", "OUTPUT", "ARRAY", "KEEP", "DROP", "MERGE", "BY", "PUT", "LINK"]


@pytest.mark.parametrize(
    ("job", "message"),
    [
        *((f"{SET}«{word}» X;", f"the {word} statement is not supported") for word in OTHERS),
        (SET + "IF X THEN «do»; END;", "the DO statement.*Use GO TO"),
        (SET + "«N» + 1;", "the sum statement"),
        (SET + "«3» = X;", "expected a statement"),
        (SET + "IF X THEN «»", "expected a statement, but found the end"),
        ("DATA A; «INFILE» 'a'; INPUT X;", "the INFILE statement.*--data"),
        ("DATA A; «K» = 1; INPUT X;", "INPUT or SET must come first"),
        ("«DATA» A; PROC PRINT;", "no INPUT statement"),
        ("«SET» A;", "right after a DATA statement"),
        ("INPUT X; CARDS;\n1\n«Y» = X;", "before any CARDS"),
        ("DATA A; SET B «C»;", "SET reads one data set"),
        ("DATA A; SET «'»b.csv';", "no path"),
        ("DATA A; SET B; DATA C; SET «D»; PROC PRINT;", "no data set D, only B and A"),
        (SET + "«SET» B;", "either its cards, or one data set"),
        (SET + "«CARDS»;", "either its cards, or one data set"),
        ("INPUT X; «INPUT» Y;", "one INPUT statement"),
        (SET + "IF X THEN «SET» B;", "SET cannot follow THEN"),
        (SET + "GO TO «B»; A: RETURN;", "no label 'B'"),
        (SET + "«GO» A;", "expected TO"),
        (SET + "A: Y = 1;\n«a»: Y = 2;", "line 2 already has this label"),
        (SET + "IF X THEN «A»: Y = 1;", "a label cannot follow"),
        (SET + "IF X; «ELSE» Y = 1;", "ELSE must come right after"),
        (SET + "IF X THEN Y = 1; ELSE Y = 2; «ELSE» Y = 3;", "ELSE must come right after"),
        (SET + "IF X > 1 «GO» TO A;", "or THEN"),
        (SET + "IF X > «THEN» Y = 1;", "expected a number"),
        (SET + "Y = 1\n«Z» = 2;", "expected ';' or an operator"),
        (SET + "Y = (X + 1«;»", r"expected '\)'"),
        (SET + "Y = X«^»2;", r"a power is written \*\*"),
        (SET + "IF (X «<>» 1);", "write NE"),
        (SET + "IF X «==» 1;", "write = or EQ"),
        (SET + "IF X «in» (1, 2);", "operator IN is not supported"),
        (SET + "Y = «LAG»(X);", "no function 'LAG', only ABS"),
        (SET + "Y = «__import__»('os');", "no function"),
        (SET + "Y = «LOG»(X, 2);", "takes 1 argument"),
        (SET + "Y = «1E999»;", "beyond the range"),
        (SET + "IF X = «.A»;", "missing values are alike"),
        (SET + "Y = «'»a;\nZ = 'b';", "not closed"),
        (SET + "Y = " + "(" * 51 + "«(»" + "(" * 9999, "nested at most 50"),
        (SET + "RATE = 1; Y = «RATES»; PROC PRINT;", "no variable RATES: did you mean RATE"),
        (SET + "«_N_» = 1; PROC PRINT;", "cannot be set"),
        (SET + "«X» = 'a'; PROC PRINT;", "X holds numbers, and is given text"),
        (SET + "«S» = .; PROC PRINT;", "S holds text, and is given a number"),
        (SET + "Y = 2*«S»; PROC PRINT;", "this is text"),
        (SET + "IF «S»; PROC PRINT;", "this is text"),
        (SET + "IF S «=» .; PROC PRINT;", "compares text with a number"),
        (SET + "A: «GO» TO A; PROC PRINT;", "never ends: observation 1 comes back"),
    ],
    ids=lambda text: text.removeprefix(SET)[:30],
)
def test_an_error_gives_its_line_and_points_at_its_token(job, message):
    assert_refused_at_token(job, message, ROWS)


def random_rows(random):
    numbers = [None, -2.0, -0.5, 0.0, 1.0, 2.0, 3.0]
    return [
        {name: random.choice(numbers) for name in "ABC"} | {"S": text}
        for text in ["a", *random.choices([None, "a", "a b", "B", "c"], k=random.choice([0, 11]))]
    ]


def as_columns(rows, names):
    return {name: [row[name] for row in rows] for name in names}


WORDS = "IF THEN ELSE GO TO L4 L5: RETURN DELETE SET INPUT CARDS RUN DATA TITLE A S T _N_ LOG( NOT"
WORDS += " AND ( ) , ; ; ; = < + - * ** / . .A 0 1E308 ' 'a' \" ` /* */ : ² <> ^"
WORDS = [*WORDS.split(), "\n"]
TEXTS = dict.fromkeys("ST", ROWS["S"])


@pytest.mark.filterwarnings("ignore::UserWarning")
class TestAnyProgram:
    @given(st.randoms(use_true_random=True))
    def test_agrees_with_a_reading_row_by_row(self, random):
        for _ in range(2):
            program, rows = row_by_row.random_program(random), random_rows(random)
            text, data = row_by_row.spell_program(program, random), as_columns(rows, "ABCS")
            if (expected := row_by_row.interpret(program, rows)) is None:
                with few_turns(), pytest.raises(ParseError, match=r"GO TO.* never"):
                    step(text, data)
                continue
            found = {
                name: [None if value != value else value for value in column.tolist()]
                for name, column in step(text, data).items()
            }
            assert found == as_columns(expected, "ABCSKTUV"), text

    def runs_or_is_refused(self, statements, expression):
        for program in f"\n{statements}\n", f"Y = {expression};":
            job = f"DATA; SET; {program} PROC PRINT;"
            try:
                with few_turns():
                    outcome = run_job(job, dict.fromkeys("ABCUV", ROWS["X"]) | TEXTS).listing
            except CLMError as error:
                outcome = str(error)
            assert re.search("PROC PRINT|^line [0-9]+: |no PROC statement|not a text", outcome)

    @given(st.text() | st.lists(st.sampled_from(WORDS)).map(" ".join))
    def test_of_characters_or_words_runs_or_is_refused(self, text):
        self.runs_or_is_refused(text, text)

    @given(st.randoms(use_true_random=True))
    def test_that_is_damaged_runs_or_is_refused(self, random):
        texts = (
            row_by_row.spell_program(row_by_row.random_program(random), random),
            row_by_row.spell(row_by_row.random_expression(random, 3), random),
        )
        for _ in range(2):
            self.runs_or_is_refused(*(damaged(each, random, WORDS) for each in texts))


def test_a_float32_compares_as_typed_where_it_is_set_or_copied():
    data = {"X": np.float32([0.1, 99.9, 0.3])}
    made = step("Y = X; IF X = 99.9 THEN X = .; Z = Y > .3; W = X / 3; V = W = X / 3;", data)
    assert np.isnan(made["X"]).tolist() == [False, True, False]
    assert (made["Z"].tolist(), made["V"].tolist()) == ([0, 1, 0], [1, 1, 1])


@pytest.mark.parametrize(
    "program",
    [
        "A = 100 * A; B = B * 100; C = C / .01;",
        "T = -A; DATA; SET; A = T; IF Y > 9 THEN B = .; C = C + B;",
    ],
)
def test_shares_in_float32_stay_dependent_in_other_units(program):
    rng = np.random.default_rng(0)
    shares, y = rng.dirichlet([1, 1, 1], 50), rng.normal(size=50)
    data = dict(zip("ABC", shares.T.astype(np.float32), strict=True), Y=y)
    job = f"DATA; SET; {program} PROC CLM; PARMCARDS; MODEL Y = A B C #"
    fit = run_job(job, data).models[0].fit
    assert (fit.df_resid, fit.ssr) == (47, pytest.approx(np.linalg.lstsq(shares, y)[1][0], 1e-6))


def test_powers_of_a_date_in_float32_stay_independent():
    data = {"T": np.float32(2000.1 + np.arange(40) / 4), "Y": np.arange(40.0) % 7}
    job = "DATA; SET; T2 = T * T; T3 = T2 * T; PROC CLM; PARMCARDS; MODEL Y = T T2 T3 #"
    assert run_job(job, data).models[0].fit.df_resid == 36
