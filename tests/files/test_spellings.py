"""Labels that are read as numbers, and so become one."""

import warnings

import pandas as pd
import pytest

from clmfort import CLMError, ReadOptions, fit_formula, fit_groups, fit_system, proc
from clmfort.cli import main
from clmfort.files import delimited
from clmfort.tables import sources

MERGED = r"'01' and '1' in column 'id' are read as the same number.* --text id \(in Python"
LONG = "9007199254740992", "9007199254740993"


def rows(labels, count=60):
    """Each label has a run of rows, so that its rival is in another batch."""
    frame = pd.DataFrame({"id": [label for label in labels for _ in range(count)]})
    return frame.assign(
        x=frame.index * 7 % 11 + 0.5, y=frame.index**2 % 13 + 0.25, t=frame.index % 3
    )


@pytest.fixture
def write(tmp_path):
    def written(labels, name="data.csv", sep=","):
        rows(labels).to_csv(tmp_path / name, sep=sep, index=False)
        return tmp_path / name

    return written


@pytest.fixture(params=["whole", "in batches"])
def _either_way(request, monkeypatch):
    if request.param == "in batches":
        request.getfixturevalue("small_batches")
        monkeypatch.setattr(sources, "SMALL_BYTES", 0)


def warned(work, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work(*arguments, **keywords)
    return [str(each.message) for each in caught]


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize(
    "work",
    [
        lambda *a, **k: fit_formula("y ~ x + C(id)", *a, **k),
        lambda *a, **k: fit_formula("y ~ x + id.astype(str)", *a, **k),
        lambda *a, **k: fit_formula("y ~ x | id", *a, **k),
        lambda *a, **k: fit_formula("y ~ x | t^id", *a, **k),
        lambda *a, **k: fit_formula("y ~ lag(x, by=id)", *a, **k),
        lambda *a, **k: fit_formula("y ~ x", *a, cluster="id", **k),
        lambda *a, **k: fit_formula("y ~ x | id", *a, cluster=["t", "id"], **k),
        lambda *a, **k: fit_groups("y ~ x", *a, "id", **k),
        lambda *a, **k: fit_system({"a": "y ~ t", "b": "x ~ C(id)"}, *a, **k),
    ],
)
def test_every_use_as_a_label(write, work):
    path = write(["01", "2", "3", "1"])
    with pytest.warns(UserWarning, match=MERGED) as caught:
        work(path)
    assert sum("same number" in str(each.message) for each in caught) == 1
    assert not any(
        "same number" in m for m in warned(work, path, read_options=ReadOptions(text="id"))
    )


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize(
    "labels",
    [
        ["1.1", "2", "1.10"],
        ["007", "5", "07"],
        ["00", "5", "0"],
        ["1E5", "2", "10E4"],
        [LONG[0], "2.5", LONG[1]],
        [f"{LONG[0]}.0", "2", f"{LONG[1]}.0"],
    ],
)
def test_spellings_that_suggest_identifiers(write, labels):
    (message,) = warned(fit_formula, "y ~ x", write(labels), cluster="id")
    assert message.startswith(f"{labels[0]!r} and {labels[2]!r} in column 'id'")


@pytest.mark.parametrize(
    "labels",
    [
        ["1", "1.0", "1.00", "+1", " 1", "2"],
        ["0", "-0", "0.0", "0.5", ".5"],
        ["100000", "1e+05", "100,000", "0.25"],
        ["01", "02", "01.0", "", "NA"],
        LONG,
    ],
)
def test_spellings_that_do_not(write, labels):
    assert warned(fit_formula, "y ~ x + C(id)", write(labels)) == []


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("gap", [[], [""]])
def test_long_whole_numbers_stay_apart(write, gap):
    path = write([*LONG, *gap, "3"])
    for term in "C(id)", "id.astype(str)", "id.astype('category')":
        assert fit_formula(f"y ~ 0 + {term}", path).names == tuple(
            f"{term}[{n}]" for n in ("3", *LONG)
        )
    assert fit_formula("y ~ x | id", path).df_resid == 180 - 4
    assert list(fit_groups("y ~ x", path, "id")) == [3, *map(int, LONG)]


def test_a_stray_word_among_labels_is_named_with_its_line(write):
    with pytest.raises(CLMError, match="line 182: 'none' in column 'id' is not a number"):
        fit_formula("y ~ x", write(["1", "2", "3", "none"]), cluster="id")


def test_by_in_a_job(write):
    with pytest.warns(UserWarning, match=MERGED):
        proc.run_job("PROC CLM; BY id; PARMCARDS; MODEL y = x #", write(["01", "1", "2"]))


def test_decimal_commas(tmp_path):
    rows(["1,1", "2,5", "1,10"]).to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False)
    with pytest.warns(UserWarning, match="'1,1' and '1,10'"):
        fit_formula("y ~ x | id", tmp_path / "a.csv")


def test_a_quantity_draws_no_warning_and_costs_no_pass(write, monkeypatch):
    passes, blocks = [], delimited.Delimited.blocks
    monkeypatch.setattr(delimited.Delimited, "blocks", lambda *a: passes.append(a[1]) or blocks(*a))
    assert warned(fit_formula, "y ~ id + C(id > 1)", write(["01", "2", "3", "1"])) == []
    assert passes == [["y", "id"]] * 2  # the first values, and then all


def test_across_files_and_formats(write, tmp_path):
    first = write(["01", "2"])
    rows([1, 3]).to_parquet(tmp_path / "b.parquet")
    rows([1, 3]).to_excel(tmp_path / "b.xlsx", index=False)
    for second in write(["1", "3"], "b.tsv", "\t"), tmp_path / "b.parquet", tmp_path / "b.xlsx":
        with pytest.warns(UserWarning, match=MERGED):
            fit_formula("y ~ x | id", [first, second])


def test_on_the_workers_of_a_cluster(write):
    from clmfort.tables.dask_sources import ClusterFiles

    files = ClusterFiles([write(["01", "2"]), write(["1", "3"], "b.csv")])
    with pytest.warns(UserWarning, match=MERGED):
        fit_formula("y ~ x | id", files)


@pytest.mark.parametrize(
    "words", [["fit", "y ~ x", "--by", "id"], ["accumulate", "y ~ C(id)", "-o", "sums.clm"]]
)
def test_on_the_command_line(write, words, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    assert main([*words, str(write(["01", "2", "1"]))]) == 0
    assert "clmfort: warning: '01' and '1' in column 'id'" in capsys.readouterr().err
