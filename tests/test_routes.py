"""Every route from data to a fit gives one answer: that of a plain dense calculation.

A new option goes into `cases`, into `dense` and, where a route refuses it, into LACKS. All three
are in tests/routes.
"""

import warnings

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

from clmfort import fit, fit_formula, fit_groups
from clmfort.files import delimited, table
from clmfort.tables import sources
from tests.routes.cases import Case, cases
from tests.routes.dense import dense_with_inequalities, with_side_condition
from tests.routes.fronts import LACKS, ROUTES


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr(sources, "SMALL_BYTES", 0)
    monkeypatch.setattr(table, "BATCH_CELLS", 1)
    monkeypatch.setattr(table, "_FEWEST_ROWS", 1)
    monkeypatch.setattr(delimited, "CHUNK_BYTES", 1024)
    with dask.config.set(scheduler="synchronous"):
        yield


def checked_fits(case, want, folder, routes=ROUTES, rtol=1e-8, atol=1e-9):
    """The fit by each route that has the case's options, once it is found to be as wanted."""
    asked, fits = {*case.options, *(["inequalities"] if case.inequalities else [])}, {}
    for name in routes:
        if LACKS.get(name, set()) & asked:
            continue
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            got = fits[name] = ROUTES[name](case, folder)
        assert got["status"] == list(want["status"]), name
        for key in want.keys() - {"status"}:
            assert_allclose(np.array(got[key], float), want[key], rtol, atol, err_msg=(name, key))
    return fits


@settings(max_examples=settings().max_examples * 2 // 5)
@given(case=cases())
def test_every_route_gives_the_dense_answer(case, tmp_path):
    fits = checked_fits(case, dense_with_inequalities(with_side_condition(case)), tmp_path)
    first = next(iter(fits.values()))
    for name, got in fits.items():
        assert got["warnings"] == first["warnings"], name
        for key in "pvalues", "conf_int", "rsquared", "scale":
            pair = (np.array(each[key], float) for each in (got, first))
            assert_allclose(*pair, 1e-9, 1e-12, err_msg=(name, key))


@settings(max_examples=settings().max_examples // 12)
@given(case=cases())
def test_so_it_does_where_float32_hides_a_dependency(case, tmp_path):
    rows = case.table.assign(a=case.table.a * 0.7, b=case.table.b * 0.3)
    case = case._replace(table=rows.assign(total=rows.a + rows.b), variables=["a", "b", "total"])
    want = dense_with_inequalities(with_side_condition(case))
    case = case._replace(table=case.table.astype(dict.fromkeys(case.variables, np.float32)))
    for name, got in checked_fits(case, want, tmp_path, rtol=1e-5, atol=1e-6).items():
        assert not any("rank" in caution for caution in got["warnings"]), name


@settings(max_examples=settings().max_examples // 10)
@given(case=cases())
def test_so_does_proc_clm_which_has_the_options_of_few_cases(case, tmp_path):
    options = {key: value for key, value in case.options.items() if key == "all_levels"}
    case = case._replace(options=options, inequalities={})
    assert checked_fits(case, dense_with_inequalities(case), tmp_path, ["PROC CLM"])


ABSORBING = "a frame", "a Dask frame", "a file in batches", "sparse factors", "the command line"


class Absorbing(Case):
    """The effects of g, and those of h, which cuts across it, are absorbed."""

    @property
    def formula(self):
        return f"y ~ {' + '.join(self.variables)} | g + h"


@settings(max_examples=settings().max_examples // 5)
@given(case=cases())
def test_absorbed_effects_give_the_dense_answer_with_dummies(case, tmp_path):
    options = {key: value for key, value in case.options.items() if not key.startswith("side")}
    case = case._replace(table=case.table.assign(h=1.0 * (case.table.index % 2)), options=options)
    want = dense_with_inequalities(case._replace(variables=[*case.variables, "h"]))
    own = slice(1, 1 + len(case.variables))
    want |= {key: want[key][own] for key in ("params", "bse", "status")}
    checked_fits(Absorbing(*case), want, tmp_path, ABSORBING)


@pytest.mark.parametrize(
    "labels",
    [
        [1, "1", 2, 2.0, "x", "x", 0.5, "0.5"],
        pd.Series([1, "1", 2, 2.0, "x", "x", 0.5, "0.5"]),
        pd.Series(list("aabbccdd"), dtype="category"),
        np.array([2**63 + k // 2 for k in range(8)], np.uint64),
        np.repeat(np.arange("2024-01", "2024-05", dtype="M8[M]"), 2),
        np.float16([0.1, 0.1, 0.2, 0.2, 3, 3, -0.0, 0]),
    ],
    ids=lambda labels: str(getattr(labels, "dtype", "list")),
)
def test_labels_that_read_the_same_are_one_cluster_by_every_route(labels):
    rows = pd.DataFrame({"y": [3.0, 5, 4, 8, 9, 7, 12, 15], "x": [1.0, 2, 2, 4, 5, 3, 6, 8]})
    scores = (rows.x * (rows.y - rows.x * (rows.x @ rows.y) / (rows.x @ rows.x))).to_numpy()
    want = np.sqrt(np.sum(scores.reshape(4, 2).sum(1) ** 2) * 4 / 3) / (rows.x @ rows.x)
    for got in (
        fit(rows.x, rows.y, cluster=labels),
        fit(
            da.from_array(rows.x.to_numpy(), chunks=3), rows.y.to_numpy(), cluster=pd.Series(labels)
        ),
        fit_formula("y ~ 0 + x", rows, cluster=labels),
        fit_groups("y ~ 0 + x", rows.assign(key=0), "key", cluster=labels)[0],
    ):
        assert_allclose(got.bse, [want])
