"""Rows of totals and means, which are noticed by their numbers."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from clmfort.files import ReadOptions, open_table, watch

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ROWS = "a,3,1\nb,5,2\nc,4,2\nd,8,4\n"
RNG = np.random.default_rng(0)
DATA = RNG.lognormal(3, 1, (300, 3)).round(2)


def text(values):
    return pd.DataFrame(values).add_prefix("x").to_csv(index=False)


@pytest.mark.parametrize(
    ("rows", "message", "options"),
    [
        (ROWS + "Mean,5,2.25\nSD,2.16,1.26\n", "line 6 .* mean .*--footer 2 ", {"footer": 2}),
        (ROWS + "平均,5,2.25\n", "line 6 .* mean .*--footer 1 ", {"footer": 1}),
        ("Total,20,9\n" + ROWS, "line 2 .* total .*--skip 1 ", {"skip": 1}),
        ("\nИтого,20,9\n" + ROWS, "line 3 .* total .*--skip 2 ", {"skip": 2}),
    ],
)
def test_is_named_with_the_option_that_leaves_it_out(opened, rows, message, options):
    with pytest.warns(UserWarning, match=message):
        opened("id,y,x\n" + rows).read()
    assert opened("id,y,x\n" + rows, **options).read()["y"].tolist() == [3, 5, 4, 8]
    assert len(opened("id,y,x\n" + rows, footer=0).read()) > 4


@pytest.mark.parametrize("place", [0, 170, 300])
@pytest.mark.parametrize(("kind", "row"), [("total", DATA.sum(0)), ("mean", DATA.mean(0).round(3))])
@pytest.mark.parametrize("form", ["parquet", "float32", "csv"])
def test_anywhere_in_a_stream(tmp_path, small_batches, monkeypatch, form, kind, row, place):
    monkeypatch.setattr(watch, "FIRST_ROWS", 20)
    frame = pd.DataFrame(np.insert(DATA, place, row, 0), columns=[*"abc"]).assign(g="label")
    frame = frame.astype(dict.fromkeys("abc", np.float32 if form == "float32" else float))
    path = tmp_path / "data"
    frame.to_csv(path, index=False) if form == "csv" else frame.to_parquet(path)
    table = open_table(path, ReadOptions())
    with pytest.warns(UserWarning, match=f" {place + 1 + (form == 'csv')} holds the {kind}"):
        list(table.batches())
    assert len(table.read(["a", "b"])) == 301  # and no second warning


@pytest.mark.parametrize("name", ["a.xlsx", "a.dta", "a.sav", "a.feather"])
def test_in_every_format_and_in_a_later_file(tmp_path, name):
    frame = pd.DataFrame(np.vstack([DATA[:9].sum(0), DATA[:9]]), columns=[*"abc"])
    frame[1:].to_csv(tmp_path / "first.csv", index=False)
    {
        "a.xlsx": lambda path: frame.to_excel(path, index=False),
        "a.dta": lambda path: frame.to_stata(path, write_index=False),
        "a.sav": lambda path: pyreadstat.write_sav(frame, path),
        "a.feather": frame.to_feather,
    }[name](tmp_path / name)
    with pytest.warns(UserWarning, match=f"{name}, .* [12] holds the total"):
        open_table([tmp_path / "first.csv", tmp_path / name]).read()


def grouped(opening):
    groups = np.split(DATA[:20], [4, 9, 15])
    return np.vstack([part for g in groups for part in [g, g.sum(0)][:: -1 if opening else 1]])


def with_gaps():
    values = np.where(RNG.random((40, 3)) < 0.2, np.nan, DATA[:40])
    return np.vstack([np.nansum(values, 0), values])


SUMMARISED = {
    "subtotals": grouped(False),
    "subtotals above their groups": grouped(True),
    "subtotals below a grand total": np.vstack([DATA[:20].sum(0), grouped(True)]),
    "taken before rounding": np.vstack([(DATA[:50] * 70).sum(0), DATA[:50] * 70]).round(),
    "beside a ratio": np.vstack([[*DATA[:9, :2].sum(0), 0.5], DATA[:9]]),
    "of both signs": np.insert(DATA[:30] - 30, 11, (DATA[:30] - 30).sum(0), 0),
    "with gaps": with_gaps(),
    "one column": np.insert(DATA[:9, :1], 4, DATA[:9, 0].sum(), 0),
    "as pandas describes": np.vstack([DATA[:30], pd.DataFrame(DATA[:30]).describe()]),
}


@pytest.mark.parametrize("kind", SUMMARISED)
def test_other_summaries(opened, kind):
    with pytest.warns(UserWarning, match="holds the"):
        opened(text(SUMMARISED[kind].round(9))).read()


STEPS = np.arange(1, 12)
ORDINARY = {
    "a line": np.c_[STEPS, 0.1 + 2.5 * STEPS],
    "three on a line": [[1, 2], [2, 4], [3, 6]],
    "a calibration": np.c_[STEPS, 1.2345 * STEPS + 1e-4 * (STEPS % 2)],
    "doublings": np.c_[2**STEPS, STEPS],
    "a centre point": [[10, 1, 51.2], [20, 1, 60.3], [10, 3, 55.1], [20, 3, 64.6], [15, 2, 57.8]],
    "centred": np.insert(DATA[:20] - DATA[:20].mean(0), 5, [0, 3, 4], 0),
    "filled in by a mean": np.insert(DATA[:20], 7, [DATA[:20, 0].mean(), 3, 4], 0),
    "constant": np.ones((2000, 2)),
    "an outlier": np.insert(DATA, 0, 1e6, 0),
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_ordinary_data_draw_no_warning(opened, kind):
    for columns in None, ["x0"], ["x1"]:
        assert len(opened(text(ORDINARY[kind])).read(columns)) == len(ORDINARY[kind])


@pytest.mark.parametrize("rows", [5, 12, 60])
def test_nor_do_random_tables(opened, rows):
    rng = np.random.default_rng(rows)
    for _ in range(5):
        for values in rng.integers(1, 6, (rows, 2)), rng.lognormal(2, 2, (rows, 2)).round(1):
            assert len(opened(text(values)).read()) == rows
