import argparse
import io
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from clmfort.cli.file_options import add_file_options, read_options
from clmfort.errors import CLMError
from clmfort.files import ReadOptions, open_table

pytestmark = pytest.mark.usefixtures("small_batches")
N = 1500


@pytest.fixture
def frame():
    row = np.arange(N)
    return pd.DataFrame(
        {
            "late_decimal": pd.Series([*range(N - 1), 0.5], dtype=object),
            "code": pd.array([*(row[1:] % 3), None], dtype="Int64"),
            "id": 2**62 + row,
            "late_number": np.where(row < N - 5, np.nan, 0.5),
            "late_text": [None] * (N - 1) + ["a"],
        }
    )


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_batches_add_up_to_the_whole(tmp_path, monkeypatch, frame, ending):
    monkeypatch.setattr("clmfort.files.delimited.CHUNK_BYTES", 2048)
    path = tmp_path / f"data.{ending}"
    expected = frame.astype({"late_decimal": float})
    frame.to_csv(path, index=False) if ending == "csv" else expected.to_parquet(path)
    table = pickle.loads(pickle.dumps(open_table(path)))
    batches = list(table.batches())
    assert len(batches) > 10
    pd.testing.assert_frame_equal(table.read(), expected, check_exact=True)
    pd.testing.assert_frame_equal(pd.concat(batches), expected, check_exact=True)
    assert {str(code) for batch in batches for code in batch["code"].dropna()} == {"0", "1", "2"}
    assert len({value for batch in batches for value in batch["id"]}) == N
    sizes = [len(batch) for batch in batches]
    for others in table.batches([]), table.batches(["late_text"]), table.batches_to_save():
        assert [len(batch) for batch in others] == sizes


def test_batches_end_alike_with_a_category_in_uneven_row_groups(tmp_path):
    data = pd.DataFrame({"x": np.arange(N) / 2, "g": pd.Categorical(["a", "b", "c"] * (N // 3))})
    data.to_parquet(tmp_path / "data.parquet", row_group_size=37)
    table = open_table(tmp_path / "data.parquet")
    sizes = [len(batch) for batch in table.batches(["x"])]
    assert len(sizes) > 5
    assert [len(batch) for batch in table.batches_to_save()] == sizes


def test_a_late_stray_word_is_placed_and_harms_only_its_column(opened):
    table = opened("Title\n\ny,g\n" + '1.5,"a\nb"\n\n,\n' * N + "oops,c\n2,c\n")
    with pytest.raises(CLMError, match=rf"data\.csv, line {4 * N + 4}: 'oops' in column 'y'"):
        list(table.batches())
    assert len(table.read(["g"])) == N + 2
    assert table.locate(700).endswith("line 2804")


def test_numbers_after_a_long_run_of_one_word_are_no_factor(opened):
    text = "y\n" + "n.d.\n" * N + "".join(f"{i}.5\n" for i in range(200))
    with pytest.raises(CLMError, match=r"began with 'n\.d\.'"):
        opened(text).read()
    assert opened(text, na="n.d.").read()["y"].sum() == 200**2 / 2


def test_a_late_ambiguous_number_is_refused(opened):
    with pytest.raises(CLMError, match=f"line {N + 2}: '1.000'"):
        opened("y;x\n" + "1;2\n" * N + "1.000;2\n").read()


def test_a_footer_may_span_chunks(opened):
    text = "y,x\n" + "1,2\n" * N + "A long note on the sources\n" * 60 + "\n" * 2000
    assert len(opened(text, footer=60).read()) == N


def test_a_glob_is_sorted_and_matched_by_name(tmp_path):
    (tmp_path / "b.csv").write_text("g;y\n7;2,5\n")
    (tmp_path / "a.csv").write_text("y,g\n1,u\n1,v\n1,w\n")
    (tmp_path / "c.csv").write_text("y,g\n")
    table = open_table(tmp_path / "*.csv")
    assert table.read().to_dict("list") == {"y": [1, 1, 1, 2.5], "g": ["u", "v", "w", "7"]}
    assert table.locate(3).endswith("b.csv, line 2")
    (tmp_path / "d.csv").write_text("y,h\n1,a\n")
    with pytest.raises(CLMError, match=r"d\.csv differs .* lacks 'g' and adds 'h'"):
        open_table(tmp_path / "*.csv")


def test_paths(tmp_path, opened):
    path = opened("y\n1\n", "costs[1].csv").paths[0]
    for paths, message in [
        ("https://example.invalid/a.csv", "is a URL"),
        (tmp_path, "is a folder"),
        (tmp_path / "*.tsv", "no file matches"),
        (tmp_path / "a.csv", "no file is named"),
        ([path, tmp_path / "*.csv"], "count twice"),
        ([], "no data file"),
    ]:
        with pytest.raises(CLMError, match=message):
            open_table(paths)


def test_an_unknown_column_gets_a_suggestion(opened):
    with pytest.raises(CLMError, match="no column 'wage': did you mean 'WAGE'"):
        opened("WAGE,x\n1,2\n").batches(["wage"])


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_only_on_a_terminal(opened, monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    list(opened("y\n1\n").batches(progress=True))
    assert ("%" in stream.getvalue()) == terminal


def test_flags_become_options():
    parser = argparse.ArgumentParser()
    add_file_options(parser)
    assert read_options(parser.parse_args([])) == ReadOptions()
    flags = ["--delimiter", "tab", "--na=-", "--na", "-999", "--header", "0", "--codes"]
    expected = ReadOptions(delimiter="\t", na=["-", "-999"], header=0, codes=True)
    assert read_options(parser.parse_args(flags)) == expected


@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "zlib"},
        {"delimiter": ";;"},
        {"decimal": ";"},
        {"decimal": ",", "thousands": ","},
        {"header": -1},
        {"footer": "1"},
    ],
)
def test_bad_options(options):
    with pytest.raises(CLMError, match="must be"):
        ReadOptions(**options)


def test_the_flags_need_no_extra():
    code = "import sys, clmfort.cli.file_options; print({'pandas', 'pyarrow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
