"""The figures of PROC CLM, against exact arithmetic."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from clmfort import AccuracyWarning, InconsistentConstraintsError
from clmfort.proc import run_job
from tests.proc.jobs import DATA, clm, design, lines, section
from tests.reference import exact

NONE = np.empty((0, 0)), np.empty(0)
PRINTED = {"rtol": 5e-7, "atol": 1e-14}


def numbers(rows, columns):
    return np.array([[float(w.replace("D", "E")) for w in row[columns]] for row in rows])


def test_each_model_has_its_own_constraints_estimates_and_tests():
    first, second, third = clm(
        """MODEL Y = X1-X3 # CONSTRAINTS X1 + X2 = 1 #
           TEST X3 = 0.5  INTERCEPT - X1 = 0 # ESTIMATE X1 - X3 = ? # TEST X1 = 0 #
           MODEL X1 = X2 / NOMEAN # MODEL Y = #"""
    ).models
    X, y, R = design("1", "x1", "x2", "x3"), DATA["y"], [[0, 1, 1, 0]]
    want = exact.solve(X, y, np.array(R), np.ones(1))
    under = exact.solve(X, y, np.array([*R, [0, 0, 0, 1], [1, -1, 0, 0]]), np.array([1, 0.5, 0]))
    f = (under.sse - want.sse) / 2 / (want.sse / want.df)
    assert_allclose([first.fit.params, first.fit.bse], [want.b, want.se], rtol=1e-13)
    assert_allclose(first.estimates[0].value, want.b[1] - want.b[3], rtol=1e-13)
    assert_allclose([first.tests[0].fvalue, first.tests[0].pvalue], [f, stats.f.sf(f, 2, 11)])
    assert_allclose(first.tests[1].fvalue, (want.b[1] / want.se[1]) ** 2)
    assert_allclose(second.fit.params, exact.solve(design("x2"), DATA["x1"], *NONE).b)
    assert_allclose(third.fit.params, y.mean())
    assert [model.line for model in (first, second, third)] == [2, 4, 4]


@pytest.fixture(scope="module")
def deficient():
    """x4 = x1 + x2, and x3 is specified twice."""
    data = DATA | {"x4": DATA["x1"] + DATA["x2"]}
    cards = """MODEL Y = X1-X4 / VAR CORR # RESTRICTIONS X3 = 2  2*X3 = 4 #
               ESTIMATE X1 + X4 = ?  3*X3 = ?  X1 = ? / VAR CORR #"""
    X = design("1", "x1", "x2", "x3", "x4", data=data)
    return clm(cards, data), exact.solve(X, data["y"], np.eye(5)[[3]], np.array([2]))


def test_the_listing_marks_each_parameter(deficient):
    result, want = deficient
    dimensions = section(result, "MODEL DIMENSIONS", 7)[1:]
    assert [row[-1] for row in dimensions] == ["14", "5", "2", "1", "4", "3"]
    rows = section(result, "VARIABLE COEFFICIENT STANDARD ERROR COMMENTS", 5)
    assert [row[-1] for row in rows] == ["UNBIASED", "BIASED", "BIASED", "SPECIFIED", "BIASED"]
    assert_allclose(numbers(rows, slice(1, 3)).T, [want.b, want.se], **PRINTED)
    rows = section(result, "VARIANCE-COVARIANCE MATRIX OF THE PARAMETER ESTIMATES", 6)[1:]
    assert_allclose(numbers(rows, slice(1, 6)), want.unscaled * want.sse / want.df, **PRINTED)
    rows = section(result, "CORRELATION MATRIX OF THE PARAMETER ESTIMATES", 6)[1:]
    assert rows[3] == ["x3", ".", ".", ".", ".", "."]
    c = want.unscaled
    assert rows[0][1:3] == ["1.000000", f"{c[0, 1] / np.sqrt(c[0, 0] * c[1, 1]):.6f}"]


def test_the_listing_marks_each_function(deficient):
    result, want = deficient
    G = np.array([[0, 1, 0, 0, 1], [0, 0, 0, 3, 0], [0, 1, 0, 0, 0]])
    cov = G @ want.unscaled @ G.T * want.sse / want.df
    rows = section(result, "ROW ESTIMATE STANDARD ERROR COMMENTS", 3)
    assert [row[-1] for row in rows] == ["UNBIASED", "SPECIFIED", "BIASED"]
    assert_allclose(numbers(rows, slice(1, 3)).T, [G @ want.b, np.sqrt(np.diag(cov))], **PRINTED)
    rows = section(result, "VARIANCE-COVARIANCE MATRIX OF THE ESTIMATE OF G*B", 4)[1:]
    assert_allclose(numbers(rows, slice(2, 5)), cov, **PRINTED)
    assert np.isnan(result.models[0].estimates[0].value[2])


def test_a_hypothesis_that_cannot_be_tested_is_reported_and_the_job_goes_on():
    data = DATA | {"copy": DATA["x1"]}
    cards = (
        "MODEL Y = X1 X2 COPY # CONSTRAINTS X2 = 1 #\nTEST X1 = 0 #\nTEST X2 = 0 # TEST X2 = 1 #"
    )
    with pytest.warns(UserWarning, match="^line [34]: ") as caught:
        result = clm(cards, data)
    (model,) = result.models
    assert model.tests[:2] == (None, None)
    assert model.errors == tuple(str(warning.message) for warning in caught)
    assert "ERROR: line 4: the hypothesis contradicts the constraints" in lines(result)
    assert "cannot be tested" in model.errors[0]
    assert lines(result)[-1].endswith("THERE IS NOTHING TO TEST.")


@pytest.mark.parametrize("statements", ["", "BY G;"])
def test_constraints_that_contradict_each_other_stop_the_job(statements):
    cards = "MODEL Y = X1 X2 #\nCONSTRAINTS X1 + X2 = 1  X1 = 0  2*X1 + 2*X2 = 3 #"
    message = r"^line 3: constraints 1 and 3 contradict each other\n  1: x1 \+ x2 = 1\n"
    with pytest.raises(InconsistentConstraintsError, match=message):
        clm(cards, DATA | {"g": np.arange(14) % 2}, statements)


@pytest.mark.parametrize(("statements", "left_out"), [("", 2), ("VARIABLES Y--X3;", 3)])
def test_the_models_of_a_step_share_their_complete_rows(statements, left_out):
    data = {name: column.copy() for name, column in DATA.items()}
    data["y"][0] = data["x2"][1] = data["x3"][2] = np.nan
    cards = "MODEL Y = X1 # OUTPUT OUT=A PREDICTED P RESIDUALS E # MODEL Y = X2 #"
    result = clm(cards + "OUTPUT OUT=B PREDICTED P #", data, statements)
    X = design("1", "x1")
    want = exact.solve(X[left_out:], data["y"][left_out:], *NONE)
    assert [model.fit.nobs for model in result.models] == [14 - left_out] * 2
    assert f"NUMBER OF OBSERVATIONS LEFT OUT FOR MISSING VALUES = {left_out}" in lines(result)
    assert list(result.datasets["A"]) == [*data, "P", "E"]
    assert_allclose(result.datasets["A"]["P"], X @ want.b)
    assert_allclose(result.datasets["A"]["E"], data["y"] - X @ want.b)
    assert np.flatnonzero(np.isnan(result.datasets["B"]["P"])).tolist() == [1]


def test_a_prediction_that_is_not_estimable_is_missing():
    data = {"y": [1, 3, None, None], "x": [1, 1, 1, 2]}
    predicted = clm("MODEL Y = X # OUTPUT OUT=A PREDICTED P #", data).datasets["A"]["P"]
    assert_allclose(predicted, [2, 2, 2, np.nan])


def test_by_groups_need_no_sorting_and_come_in_order():
    data = DATA | {"site": list("babbaababbaaba"), "year": [2, 1] * 7}
    cards = "MODEL Y = X1 X2 / NOINT # CONSTRAINTS X1 + X2 = 1 # TEST X1 = 0 #"
    result = clm(f"{cards} OUTPUT OUT=A RESIDUAL E # MODEL Y = #", data, "BY SITE DESCENDING YEAR;")
    keys = [{"site": site, "year": year} for site in "ab" for year in (2, 1)]
    assert [model.by for model in result.models] == [key for key in keys for _ in range(2)]
    for model in result.models[::2]:
        rows = np.all([np.array(data[name]) == value for name, value in model.by.items()], 0)
        X, y = design("x1", "x2")[rows], DATA["y"][rows]
        want = exact.solve(X, y, np.ones((1, 2)), np.ones(1))
        assert_allclose([model.fit.params, model.fit.bse], [want.b, want.se], rtol=1e-13)
        assert_allclose(model.tests[0].fvalue, (want.b[0] / want.se[0]) ** 2)
        assert_allclose(result.datasets["A"]["E"][rows], y - X @ want.b)
        assert model.fit.response == "y"
    assert "PROC CLM DATA DATA0001 site=b year=1" in lines(result)


def test_a_group_that_is_too_small_does_not_stop_the_others():
    data = {"g": [1, 2, 2, None, 2, None], "y": [None, 1, 2, 5, 6, 7]}
    with pytest.warns(UserWarning, match="^g=1, line 2: there are no observations") as caught:
        result = clm("MODEL Y = # OUTPUT OUT=A PREDICTED P #", data, "BY G;")
    missing, empty, full = result.models
    assert caught[0].filename == clm.__code__.co_filename
    assert (missing.by, empty.fit, full.errors) == ({"g": None}, None, ())
    assert_allclose(result.datasets["A"]["P"], [np.nan, 3, 3, 6, 3, 6])
    assert section(result, "PROC CLM DATA DATA0001 g=1", 1)[0][:3] == ["ERROR:", "line", "2:"]


def test_without_residual_freedom_the_estimates_stand():
    with pytest.warns(AccuracyWarning, match="no residual degrees"):
        result = clm("MODEL Y = X / VAR CORR # TEST X = 0 #", {"y": [1, 3], "x": [0, 1]})
    assert {"x 2.000000 . UNBIASED", "ERROR VARIANCE ESTIMATE = ."} <= set(lines(result))
    assert any(line.startswith("WARNING: there are no residual") for line in lines(result))


def test_a_later_step_reads_the_newest_data_set():
    job = """PROC CLM DATA=IN; PARMCARDS; MODEL Y = X1 # OUTPUT OUT=A RESIDUALS E #
             PROC SORT; BY E;
             PROC CLM; PARMCARDS; MODEL E = X2 #"""
    result = run_job(job, DATA)
    residuals = DATA["y"] - design("1", "x1") @ exact.solve(design("1", "x1"), DATA["y"], *NONE).b
    assert_allclose(result.models[1].fit.params, exact.solve(design("1", "x2"), residuals, *NONE).b)
    assert_allclose(result.datasets["A"]["x3"], DATA["x3"][np.argsort(residuals, kind="stable")])
    assert_allclose(result.datasets["A"]["E"], np.sort(residuals))
