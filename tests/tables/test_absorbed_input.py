"""The formulas and tables that absorbed effects take, and those that they refuse."""

import json

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from clmfort import CLMError, cli, fit_formula, fit_groups, fit_system
from clmfort.formula import design_matrix
from clmfort.tables import sources
from tests.tables.panels import assert_same, both, panel


@pytest.mark.parametrize("labels", [lambda k: f"f{k}", lambda k: k * 10**15, lambda k: k / 3])
def test_batches_partitions_and_any_labels(labels, monkeypatch):
    rows = panel(3000).sample(frac=1, random_state=0).reset_index(drop=True)
    options = {"weights": "w", "cluster": "firm"}
    want = fit_formula("y ~ a + g | firm + year", rows, **options)
    rows["firm"] = rows.firm.map(labels)
    monkeypatch.setattr(design_matrix, "BATCH_CELLS", 1)
    for data in rows, dd.from_pandas(rows, npartitions=3):
        assert_same(fit_formula("y ~ a + g | firm + year", data, **options), want, [0, 1, 2])


def test_the_command_line_saves_and_plots(tmp_path, monkeypatch, capsys):
    rows = panel()
    rows.loc[4, "firm"] = np.nan
    rows.to_csv(tmp_path / "rows.csv", index=False)
    monkeypatch.setattr(sources, "SMALL_BYTES", 0)
    monkeypatch.chdir(tmp_path)
    words = ["rows.csv", "y ~ a + b | firm + year"]
    assert cli.main(["fit", *words, "--save", "out.csv", "--plot", "out.svg", "--json"]) == 0
    _, want, _ = both(rows)
    assert json.loads(capsys.readouterr().out)["formula"] == words[1]
    saved = pd.read_csv("out.csv").iloc[:, -2:].to_numpy().T
    assert_allclose(saved, [want.fittedvalues, want.resid], 1e-11, 1e-12)
    assert (tmp_path / "out.svg").stat().st_size
    assert cli.main(["accumulate", *words, "-o", "sums.clm"]) != 0
    assert "within absorbed effects do not add" in capsys.readouterr().err


def test_only_one_factor_may_pass_the_limit():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(60_000, 2)), columns=["y", "a"])
    rows["firm"], rows["worker"] = np.arange(60_000) // 3, np.arange(60_000) % 10_000
    within = rows - rows.groupby("firm").transform("mean")
    got = fit_formula("y ~ a | firm", rows)
    assert_allclose(got.params, within.a @ within.y / (within.a @ within.a))
    assert got.df_resid == 39_999
    with pytest.raises(CLMError, match=r"most levels, firm, .* 10,000 or more of worker count"):
        fit_formula("y ~ a | worker + firm", rows)
    with pytest.raises(CLMError, match=r"absorb it, as in y ~ x \| C\(firm\)"):
        fit_formula("y ~ a + C(firm)", rows)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ a | firm", {"sigma": "w"}, "sigma cannot go with absorbed effects"),
        ("y ~ a | firm", {"weights": np.r_[1e17, np.ones(159)]}, "too far for absorbed effects"),
        ("y ~ a | firm", {"weights": np.zeros(160)}, "no observations"),
        ("y ~ a | gap", {"missing": "raise"}, "row 3: gap is missing"),
        ("y ~ a | firm", {"constraints": "Intercept = 0"}, "Intercept"),
        ("y ~ a | log(firm - 3)", {}, "undefined for firm = 0"),
        ("y ~ 1 | firm", {}, "nothing to estimate"),
        ("y ~ a | frim", {}, "did you mean 'firm'"),
        ("y ~ a |", {}, "after the bar come factors"),
        ("y ~ a | firm*year", {}, "after the bar come factors"),
        ("y ~ a | firm[b]", {}, "slopes cannot be absorbed"),
        ("y ~ a | firm | b ~ w", {}, "no instrumental variables"),
        ("y ~ a | b ~ w", {}, "no instrumental variables"),
        ("y | firm ~ a", {}, "bar comes after the regressors"),
        ("y ~ a | I(b > b.mean())", {}, "depends on other rows"),
        ("y ~ a | C(g, Sum)", {}, "no contrasts"),
    ],
)
def test_refusals(formula, options, message):
    rows = panel().assign(gap=lambda rows: rows.firm.mask(rows.index == 2))
    with pytest.raises(CLMError, match=message):
        fit_formula(formula, rows, **options)


def test_groups_and_systems_are_refused():
    with pytest.raises(CLMError, match="a system cannot absorb"):
        fit_system({"one": "y ~ a | firm", "two": "b ~ a"}, panel())
    with pytest.raises(CLMError, match="groups cannot have absorbed effects"):
        fit_groups("y ~ a | firm", panel(), "g")


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ . | `a|b` + year",
        "y~0+a|C(`a|b`)+year+year",
        "y ~ a - 1 | I(year + 1) + `a|b`^`a|b`",
        "y ~ I(a * ((a > 0) | (a <= 0))) | year + `a|b`:I(year > 0)",
    ],
)
def test_ways_to_write_one_model(formula):
    rows = panel()
    got = fit_formula(formula, rows[["y", "a", "firm", "year"]].rename(columns={"firm": "a|b"}))
    assert_allclose(got.bse, both(rows, "a")[1].bse[1:2], 1e-11)


@pytest.mark.parametrize("formula", ["y ~ a | firm", "y ~ a + C(firm)", "y ~ a"])
def test_one_missing_value_is_not_blamed_for_weights_that_are_all_zero(formula):
    rows = panel().assign(w=0.0)
    rows.loc[5, "a"] = np.nan
    with pytest.raises(CLMError, match="missing value, and any others have weight zero"):
        fit_formula(formula, rows, weights="w")
