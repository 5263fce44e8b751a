import socket
from functools import partial
from pathlib import Path

import pytest

from clmfort import CrossProducts
from tests.cli.costs import FORMULA, HOMOGENEOUS, SUBSTITUTED, assert_agrees, peer


@pytest.fixture
def halves(clmfort, costs):
    """a.csv and b.csv, and their cross-products in a.clm and b.clm."""
    for name, rows in ("a", costs[:20]), ("b", costs[20:]):
        rows.to_csv(f"{name}.csv", index=False)
        done = clmfort("accumulate", f"{name}.csv", FORMULA, "-o", f"{name}.clm")
        assert done == (0, f"{name}.clm: {len(rows)} observations, 4 parameters\n", "")


@pytest.mark.usefixtures("halves")
def test_saved_sums_give_the_fit_without_the_data(clmfort, as_json, costs):
    for path in Path().glob("*.csv"):
        path.unlink()
    expected = peer(SUBSTITUTED, costs)
    found = as_json("fit", "*.clm", "-c", HOMOGENEOUS, "--plot", "fit.svg")
    assert_agrees(found, expected)
    assert found["formula"] == FORMULA
    assert "unconstrained" in Path("fit.svg").read_text()

    assert clmfort("accumulate", "a.clm", "b.clm", "-o", "both").status == 0
    same = FORMULA.replace(" ", ""), "--cov-type", "classical"
    assert_agrees(as_json("fit", "both", *same, "-c", HOMOGENEOUS), expected)


def test_saved_sums_know_their_terms_and_weights(clmfort, as_json, costs):
    flags = "--all-levels", "--weights", "wage"
    assert clmfort("accumulate", "costs.csv", "cost ~ region", *flags, "-o", "s.clm").status == 0
    found = as_json("fit", "s.clm", "--side-conditions", "sum", "--test", "region")
    expected = peer("cost ~ C(region, Sum)", costs, costs.wage)
    assert_agrees(found, expected)
    assert found["test"][0]["fvalue"] == pytest.approx(expected.fvalue)


def test_sums_saved_from_python_have_no_formula(as_json):
    CrossProducts.from_data([[1, 0], [0, 1], [0, 1]], [1, 2, 4]).save("plain.clm")
    found = as_json("fit", "plain.clm", "-c", "x1 + x2 = 4")
    assert (found["formula"], found["params"]) == (None, [1, 3])


@pytest.mark.usefixtures("halves")
def test_what_cannot_apply_to_sums_is_refused_by_name(refusal):
    for flags in [
        *(["--cov-type", "HC1"], ["--cluster", "firm"], ["--by", "firm"], ["--save", "rows.csv"]),
        *(["--weights", "wage"], ["--all-levels"], ["--missing", "drop"], ["--header", "0"]),
    ]:
        assert f"with saved cross-products, {flags[0]} " in refusal("fit", "a.clm", *flags)
    assert FORMULA in refusal("fit", "a.clm", "cost ~ wage")


@pytest.mark.usefixtures("halves")
def test_sums_that_do_not_belong_together_are_refused(clmfort, refusal):
    clmfort("accumulate", "b.csv", "log(cost) ~ log(output)", "-o", "b.clm")
    assert "b.clm: cross-products over different columns" in refusal("fit", "a.clm", "b.clm")
    assert "count twice" in refusal("fit", "a.clm", "./a.clm")
    assert "but b.csv does not" in refusal("fit", "a.clm", "b.csv", FORMULA)
    Path("a.clm").write_bytes(Path("a.clm").read_bytes()[:-1])
    assert "a.clm is damaged" in refusal("fit", "a.clm")


@pytest.mark.usefixtures("halves")
def test_data_are_never_written_over(refusal):
    assert "over the input" in refusal("accumulate", "a.csv", FORMULA, "-o", "a.csv")
    assert "over the input" in refusal("accumulate", "*.clm", "-o", "a.clm")
    assert "will not write over a.csv" in refusal("accumulate", "-o", "a.csv", "b.csv", FORMULA)
    assert "--output" in refusal("accumulate", "a.csv", FORMULA)


@pytest.mark.usefixtures("halves")
def test_a_running_cluster_reads_the_files(clmfort, as_json, costs):
    from distributed import LocalCluster

    loopback = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", **loopback
    ) as cluster:
        words = "[ab].csv", FORMULA, "--scheduler", cluster.scheduler_address
        found = as_json("fit", *words, "--cov-type", "HC1", "--save", "rows.csv", "--plot", "f.svg")
        assert clmfort("accumulate", *words, "-o", "all.clm").status == 0
        assert cluster.scheduler.n_tasks >= 6
    assert_agrees(found, peer(FORMULA, costs, cov_type="HC1"))
    assert_agrees(as_json("fit", "all.clm"), peer(FORMULA, costs))
    assert len(Path("rows.csv").read_text().splitlines()) == 49
    assert "Residuals of 48 rows" in Path("f.svg").read_text()


@pytest.mark.usefixtures("halves")
def test_a_scheduler_that_is_not_there_or_cannot_help(refusal, monkeypatch):
    from clmfort.tables import dask_sources

    monkeypatch.setattr(dask_sources, "on_cluster", partial(dask_sources.on_cluster, timeout=0.2))
    with socket.socket() as closed:  # bound, so that nothing else can listen there
        closed.bind(("127.0.0.1", 0))
        flag = "--scheduler", f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert "cannot reach a Dask scheduler" in refusal("fit", "a.csv", FORMULA, *flag)
        assert "with --by, --scheduler" in refusal("fit", "a.csv", FORMULA, "--by", "firm", *flag)
        assert "cross-products, --scheduler" in refusal("fit", "a.clm", *flag)
