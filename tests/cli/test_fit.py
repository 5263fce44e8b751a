import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from clmfort import Fit
from tests.cli.costs import FORMULA, HOMOGENEOUS, SUBSTITUTED, assert_agrees, peer

pytestmark = pytest.mark.usefixtures("costs")
FIT = "fit", "costs.csv", FORMULA


def test_a_constrained_fit_with_estimates_and_tests(as_json, costs):
    found = as_json(
        *FIT,
        *("-c", HOMOGENEOUS, "--alpha", 0.1),
        *("--estimate", "log(output) - log(wage)", "--estimate", "log(wage) + log(fuel)"),
        *("--test", "log(output) = 1, log(wage) = 0.5", "--test", "log(output)"),
    )
    expected = peer(SUBSTITUTED, costs)
    assert_agrees(found, expected, alpha=0.1)
    assert (found["formula"], found["constraints"]) == (FORMULA, [HOMOGENEOUS])

    difference, estimate = expected.t_test([0, 1, -1]), found["estimate"]
    assert estimate["value"] == pytest.approx([difference.effect[0], 1])
    assert estimate["conf_int"][0] == pytest.approx(difference.conf_int(0.1)[0])
    assert (estimate["status"][1], estimate["tvalue"][1]) == ("specified", None)

    joint, single = found["test"]
    assert joint["fvalue"] == pytest.approx(expected.f_test((np.eye(3)[1:], [1, 0.5])).fvalue)
    assert (joint["df_num"], single["hypothesis"]) == (2, "log(output)")
    assert single["fvalue"] == pytest.approx(expected.tvalues.iloc[1] ** 2)
    free = peer(FORMULA, costs).f_test(([0, 0, 1, 1], 1))
    assert found["test_constraints"]["pvalue"] == pytest.approx(free.pvalue)


def test_json_is_keyed_by_the_attributes_of_a_fit(as_json):
    found = as_json(*FIT)
    arguments = {"formula", "alpha", "freq_weights", "side_weights", "maxlags"}
    assert {key for key in found if not hasattr(Fit, key)} == arguments
    assert (found["estimate"], found["test"], found["test_constraints"]) == (None, [], None)


def test_the_report_has_the_same_figures(clmfort, costs):
    status, out, err = clmfort(*FIT, "--estimate", "2*log(fuel)", "--test", "log(wage) = 0")
    expected = peer(FORMULA, costs)
    assert (status, err) == (0, "")
    assert f"{expected.bse.iloc[1]:.6g}" in out
    assert out.partition("2*log(fuel)")[2].split()[0] == f"{2 * expected.params.iloc[3]:.6g}"
    assert f"Test of log(wage) = 0: F = {expected.tvalues.iloc[2] ** 2:.6g} on 1 and 44" in out


@pytest.mark.parametrize("batches", [False, True])
def test_weights_and_robust_covariance(as_json, costs, request, batches):
    if batches:
        request.getfixturevalue("in_batches")
    found = as_json(*FIT, "--weights", "output", "--cov-type", "hc1")
    assert_agrees(found, peer(FORMULA, costs, costs.output, cov_type="HC1"))
    firms = {"groups": pd.factorize(costs.firm)[0]}
    found = as_json(*FIT, "--cluster", "firm")
    assert_agrees(found, peer(FORMULA, costs, cov_type="cluster", cov_kwds=firms))


def test_every_level_and_side_conditions(as_json, costs):
    model = "fit", "costs.csv", "cost ~ region"
    found = as_json(*model, "--all-levels", "--estimate", "region[west]")
    assert (set(found["status"]), found["estimate"]["value"]) == ({"non-estimable"}, [None])
    assert_agrees(as_json(*model, "--side-conditions", "sum"), peer("cost ~ C(region, Sum)", costs))


def test_missing_values_are_dropped_or_refused(as_json, refusal, costs):
    costs.loc[5, "wage"] = -999
    costs.to_csv("costs.csv", index=False)
    found = as_json(*FIT, "--na", "-999")
    assert_agrees(found, peer(FORMULA, costs.drop(5)))
    assert found["nobs_dropped"] == 1
    assert "line 7" in refusal(*FIT, "--na", "-999", "--missing", "raise")


@pytest.mark.parametrize("slip", ["North", "north.", "ｎorth"])
def test_levels_that_look_alike_are_pointed_out(clmfort, costs, slip):
    costs.loc[0, "region"] = slip
    costs.to_csv("costs.csv", index=False)
    status, out, err = clmfort("fit", "costs.csv", "cost ~ region", "--json")
    assert (status, json.loads(out)["rank"]) == (0, 4)
    assert repr(slip) in err
    assert "different levels of region" in err


def test_the_rank_tolerance_is_passed_on(clmfort):
    Path("near.csv").write_text("y,a,b\n1,1,1\n2,2,2.000000001\n4,3,3\n3,4,4\n")
    ranks = [
        json.loads(clmfort("fit", "near.csv", "y ~ a + b", "--json", *flags).out)["rank"]
        for flags in ([], ["--rank-tol", "1e-6"])
    ]
    assert ranks == [3, 2]


@pytest.mark.usefixtures("in_batches")
@pytest.mark.parametrize("files", [["part*.csv"], ["part~0.csv", "part~1.csv"]])
def test_several_files_are_one_table(as_json, costs, files):
    for k, rows in enumerate([costs[:8], costs[8:]]):  # "west" is only in the second
        rows.to_csv(f"part~{k}.csv", index=False)
    assert_agrees(as_json("fit", *files, "cost ~ region"), peer("cost ~ region", costs))


@pytest.mark.parametrize(
    "words",
    [
        ["costs.csv", "output ~ cost + wage", "-c", "-cost=-2"],
        ["costs.csv", "output ~ cost + wage", "-c", "-cost + 2 = 0"],
        ["costs.csv", "--constraints=-cost=-2", "output~cost+wage"],
        ["output ~ cost + wage", "-c", "cost = 2", "-c", "-2*cost=-4", "costs.csv"],
    ],
    ids=" ".join,
)
def test_a_leading_minus_and_any_order(as_json, words):
    assert as_json("fit", *words)["params"][1] == 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["costs.csv"], "give a formula"),
        (["costs.csv", "cost", "/home", "wage"], "in quotes"),
        (["none.csv", FORMULA], "no file is named none.csv"),
        ([FORMULA], "no data file"),
        (["costs.csv", "cost ~ wag"], "wage"),
        ([*FIT[1:], "-c", ""], "--constraints: it is empty"),
        ([*FIT[1:], "-c", "--json"], "expected one argument"),
        ([*FIT[1:], "-c", "log(fuel) = 1", "-c", "log(fuel) = 2"], "contradict"),
        ([*FIT[1:], "--test=--"], "expected one argument"),
        ([*FIT[1:], "--save", "-"], "the name of a file"),
        (["\x1b[2J.csv", FORMULA], r"named \x1b[2J.csv"),
        ([*FIT[1:], "--alpha", "95"], "--alpha"),
        ([*FIT[1:], "--alpha", "nan"], "--alpha"),
        ([*FIT[1:], "--weights", "size"], "size"),
        ([*FIT[1:], "--cov-type", "cluster"], "needs --cluster"),
        ([*FIT[1:], "--cov-type", "classical", "--cluster", "firm"], "--cluster contradicts"),
        ([*FIT[1:], "--by", "region", "--plot", "a.png"], "with --by, --plot"),
        ([*FIT[1:], "--by", "regoin"], "region"),
    ],
)
def test_mistakes_are_named(refusal, words, message):
    assert message in refusal("fit", *words)


@pytest.mark.usefixtures("in_batches")
@pytest.mark.parametrize(
    ("flag", "value", "message"),
    [
        ("-c", "log(wag) = 1", "log(wage)"),
        ("--estimate", "log(wage) = 1", "in --estimate"),
        ("--test", "log(wage) * log(fuel)", "in --test"),
        ("--save", "rows.txt", ".parquet"),
        ("--save", "./costs.csv", "over the input"),
        ("--save", "none/rows.csv", "no folder"),
        ("--plot", "picture", ".png"),
        ("--plot", "costs.csv", "over the input"),
    ],
)
def test_mistakes_are_found_before_the_pass(refusal, monkeypatch, flag, value, message):
    monkeypatch.delattr("clmfort.tables.sources.Files.reduce")
    assert message in refusal(*FIT, flag, value)


def test_a_missing_extra_or_a_read_only_folder_is_found_before_the_fit(refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "clmfort[plot]" in refusal(*FIT, "--plot", "a.png")
    monkeypatch.setattr("os.access", lambda *_: False)
    assert "not writable" in refusal(*FIT, "--save", "a.csv")


def test_a_test_that_fails_loses_nothing_else(clmfort, costs):
    words = *FIT, "-c", "log(fuel) = 0", "--test", "log(fuel) = 1", "--test", "log(wage)"
    status, out, err = clmfort(*words, "--json", "--save", "rows.csv")
    found = json.loads(out)
    assert_agrees(found, peer("log(cost) ~ log(output) + log(wage)", costs))
    assert "contradicts" in found["test"][0]["error"]
    assert (status, found["test"][1]["df_num"], len(pd.read_csv("rows.csv"))) == (2, 1, 48)
    assert err.startswith("clmfort: error: in --test, the hypothesis contradicts")
    assert "No test of log(fuel) = 1: the hypothesis contradicts" in clmfort(*words).out


def test_a_file_that_cannot_be_written_loses_nothing_else(clmfort, monkeypatch):
    monkeypatch.setattr("clmfort.files.writing.SHEET_ROWS", 10)
    status, out, err = clmfort(*FIT, "--save", "rows.xlsx", "--plot", "fit.svg")
    assert (status, sorted(os.listdir())) == (2, ["costs.csv", "fit.svg"])
    assert "log(fuel)" in out
    assert "too large for a sheet" in err


def test_a_closed_pipe_does_not_stop_the_saving(clmfort, monkeypatch):
    def closed(*_):
        raise BrokenPipeError

    monkeypatch.setattr("clmfort.cli._report.print_json", closed)
    assert clmfort(*FIT, "--json", "--save", "rows.csv") == (141, "", "")
    assert len(pd.read_csv("rows.csv")) == 48


@pytest.mark.parametrize(
    ("name", "read", "batches"),
    [
        ("rows.csv", pd.read_csv, False),
        ("rows.parquet", pd.read_parquet, True),
        ("rows.xlsx", partial(pd.read_excel, engine="openpyxl"), False),
    ],
)
def test_saved_rows_line_up_with_the_input(as_json, costs, request, name, read, batches):
    if batches:
        request.getfixturevalue("in_batches")
    costs.loc[5, "wage"] = np.nan
    costs.to_csv("costs.csv", index=False)
    as_json(*FIT, "--save", name)
    expected = peer(FORMULA, costs)
    rows = costs.assign(fittedvalues=expected.fittedvalues, resid=expected.resid)
    pd.testing.assert_frame_equal(read(name), rows, check_dtype=False, rtol=1e-9)


def test_columns_named_like_the_new_ones_are_kept(clmfort, costs):
    costs.assign(Resid="mine", fittedvalues_2=7).to_csv("costs.csv", index=False)
    status, _, err = clmfort(*FIT, "--save", "rows.csv")
    rows = pd.read_csv("rows.csv")
    assert (status, set(rows.Resid), set(rows.fittedvalues_2)) == (0, {"mine"}, {7})
    assert rows.resid_3.tolist() == pytest.approx(peer(FORMULA, costs).resid.tolist())
    assert "fittedvalues_3 and resid_3" in err


def test_pictures_keep_text_or_say_that_they_cannot(clmfort, costs):
    name = "$\U00013000$"  # a hieroglyph, which matplotlib's font lacks
    costs.rename(columns={"wage": name}).to_csv("costs.csv", index=False)
    words = "fit", "costs.csv", f"cost ~ `{name}`", "--plot"
    assert clmfort(*words, "fit.svg").err == ""
    assert f">{name}</text>" in Path("fit.svg").read_text("utf-8")
    assert clmfort(*words, "fit.PNG").err.count("warning: ") == 1
    assert Path("fit.PNG").read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("in_batches")
def test_progress_shows_on_a_terminal_only(clmfort, monkeypatch):
    plain = clmfort(*FIT)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    terminal = clmfort(*FIT)
    assert (plain.err, terminal.out) == ("", plain.out)
    assert "%|" in terminal.err


def test_a_fit_imports_little_and_a_picture_needs_no_display():
    code = (
        "import sys; from clmfort.cli import main; words = sys.argv[1:];"
        "main(words); print(*sys.modules, file=sys.stderr);"
        "main([*words, '--plot', 'fit.pdf']); print(*sys.modules, file=sys.stderr)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, *FIT],
        capture_output=True,
        text=True,
        env=os.environ | {"MPLBACKEND": "none such", "DISPLAY": ""},
        check=True,
    )
    lines = done.stderr.splitlines()
    assert not {"matplotlib", "dask", "scipy.stats", "clmfort.proc.run"} & set(lines[0].split())
    assert "matplotlib.pyplot" not in lines[-1].split()
    assert Path("fit.pdf").read_bytes().startswith(b"%PDF")


def test_each_group_gets_its_own_fit_tests_and_residuals(as_json, costs):
    flags = "-c", HOMOGENEOUS, "--test", "log(output)", "--weights", "output", "--save", "rows.csv"
    found = as_json(*FIT, "--by", "region", *flags)
    assert found["by"] == ["region"]
    saved = pd.read_csv("rows.csv")
    for group, (key, rows) in zip(found["groups"], costs.groupby("region"), strict=True):
        expected = peer(SUBSTITUTED, rows, rows.output)
        assert group["key"] == key
        assert_agrees(group, expected)
        assert group["test"][0]["fvalue"] == pytest.approx(expected.tvalues.iloc[1] ** 2)
        assert saved.resid[rows.index].tolist() == pytest.approx(expected.resid.tolist())


def test_the_table_of_groups_builds_no_fit(clmfort, as_json, costs, monkeypatch):
    monkeypatch.delattr("clmfort.fitting.groups.Groups.fit")
    words = *FIT, "--by", "region", "-c", HOMOGENEOUS, "--alpha", 0.1
    lines = [line.split() for line in clmfort(*words).out.splitlines()]
    for group, (key, rows) in zip(as_json(*words)["groups"], costs.groupby("region"), strict=True):
        expected = peer(SUBSTITUTED, rows)
        assert_agrees(group, expected, alpha=0.1)
        assert [key, "16", "0", "13", f"{expected.scale**0.5:.6g}"] in lines
        slope = [f"{each.iloc[1]:.6g}" for each in (expected.params, expected.bse)]
        assert [key, "log(output)", *slope] in [line[:4] for line in lines]


def test_a_group_that_fails_is_reported_and_stops_no_other(clmfort, costs):
    costs.loc[(costs.region == "south") & (costs.year == 2021), "wage"] = np.nan
    costs.to_csv("costs.csv", index=False)
    words = "fit", "costs.csv", "cost ~ wage", "--by", "region", "--by", "year"
    assert "not fitted: there are no obs" in clmfort(*words).out.splitlines()[7]
    status, out, err = clmfort(*words, "--full")
    assert (status, out.count("Least squares for cost")) == (0, 11)
    assert "Not fitted" in out.partition("region = south, year = 2021\n")[2].splitlines()[1]
    assert "1 of the groups could not be fitted" in err
    failed = json.loads(clmfort(*words, "--json").out)["groups"][4]
    assert (failed["key"], list(failed)) == (["south", 2021], ["key", "error"])

    status, _, err = clmfort(*words, "-c", "wage = 1, wage = 2")
    assert status == 2
    assert "contradict" in err


def test_rows_that_groups_leave_out_are_counted(clmfort, costs):
    costs.loc[[0, 1], "region"] = costs.loc[[1, 2, 3, 4], "wage"] = np.nan
    costs.to_csv("costs.csv", index=False)
    _, out, err = clmfort(*FIT, "--by", "region", "--json")
    assert [group["nobs_dropped"] for group in json.loads(out)["groups"]] == [2, 1, 0]
    assert "left out 2 of the rows" in err
