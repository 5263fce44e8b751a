import hashlib
import json
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import clmfort
from clmfort import CLMError, CrossProducts
from tests.reference import exact
from tests.reference.problems import polynomial

VERSION_1 = Path(__file__).parent / "saved" / "version-1.clm"
# The rows behind that file: its low parts and its scaled column both matter to the fit.
X = np.c_[np.ones(8), np.array([1, 2, 2, 4, 5, 3, 6, 8]) + 1e9, np.arange(8) ** 2 * 2.0**600]
Y = np.array([3.0, 5, 4, 8, 9, 7, 12, 15])
NAMES = ("Intercept", "time", "größe")


@pytest.mark.parametrize("shape", [(1, 1), (127, 5), (129, 6), (300, 13), (260, 22)])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_sums_have_30_digits(shape, weighted):
    rng = np.random.default_rng(0)
    table = rng.normal(1, 1, (shape[0], shape[1] + 1)) * 10.0 ** rng.integers(-9, 9, shape[1] + 1)
    weights = rng.uniform(0, 2, shape[0]) if weighted else np.ones(shape[0])
    high, low = CrossProducts.from_data(
        table[:, :-1], table[:, -1], weights if weighted else None
    )._sums.table[:, :-1, :-1]
    rows = exact.rational(table)
    want = rows.transpose() * exact.rational(np.diag(weights)) * rows
    error = exact.rounded(exact.rational(high) + exact.rational(low) - want)
    assert (np.abs(error) < 1e-30 * np.sqrt(np.outer(high.diagonal(), high.diagonal()))).all()


def test_chunks_of_different_sizes_add():
    rng = np.random.default_rng(1)
    design, y = rng.normal(size=(30, 2)) * [1e-100, 1e200], rng.normal(size=30)
    design[:10] *= [0, 1e-200]
    sums = sum(map(CrossProducts.from_data, np.split(design, 3), np.split(y, 3)))
    assert (
        exact.digits(clmfort.fit_crossproducts(sums).params, exact.solve(design, y, [], []).b) >= 15
    )


def test_other_columns_refuse_to_add():
    ours = CrossProducts.from_data(X, Y, names=NAMES)
    for names, cause in (
        (("a", *NAMES[1:]), "only one has 'Intercept' and 'a'"),
        (NAMES[::-1], "order"),
    ):
        with pytest.raises(CLMError, match=cause):
            ours + CrossProducts.from_data(X, Y, names=names)


def test_moments_are_no_better_than_doubles():
    design, y = X[:, :2] - [0, 1e9], Y / 7
    design = np.c_[design, design @ [0.1, 0.3]]
    moments = y @ y, design.T @ y, design.T @ design, 8
    sums = CrossProducts.from_moments(*moments) + CrossProducts.from_data(design, y)
    fit = clmfort.fit_crossproducts(sums)
    assert (fit.nobs, fit.df_resid, np.isnan(fit.rsquared)) == (16, 14, True)
    assert_allclose(sums.xpx, 2 * moments[2])
    named = clmfort.fit_crossproducts(CrossProducts.from_moments(*moments, names=NAMES))
    assert named.rsquared == pytest.approx(np.corrcoef(design[:, 1], y)[0, 1] ** 2)
    with pytest.raises(CLMError, match="no rows"):
        _ = fit.resid
    with pytest.raises(CLMError, match="xpx is not symmetric"):
        CrossProducts.from_moments(9, [1, 1], [[1, 0], [0.5, 1]], 5)


def test_saving_and_pickling_lose_nothing(tmp_path):
    design, y, R, r = polynomial(np.random.default_rng(0))
    sums = CrossProducts.from_data(design, y)
    sums.save(tmp_path / "sums")
    for copy in CrossProducts.load(tmp_path / "sums"), pickle.loads(pickle.dumps(sums)):
        assert_array_equal(
            clmfort.fit_crossproducts(copy, (R, r)).bse, clmfort.fit(design, y, (R, r)).bse
        )
    assert [path.name for path in tmp_path.iterdir()] == ["sums"]


def test_version_1_opens_whole():
    sums, want = CrossProducts.load(VERSION_1), exact.solve(X / [1, 1, 2.0**600], Y, [], [])
    fit = clmfort.fit_crossproducts(sums)
    assert (sums.names, sums.response, sums.nobs, sums.nobs_dropped) == (NAMES, "y", 8, 2)
    assert exact.digits(fit.params * [1, 1, 2.0**600], want.b) >= 10
    assert fit.rsquared == pytest.approx(1 - want.sse / np.var(Y) / 8)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_saving_replaces_only_an_ordinary_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(OSError, match="Not an ordinary file"):
        CrossProducts.load(VERSION_1).save(tmp_path / "pipe")
    assert (tmp_path / "pipe").is_fifo()


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "sums").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        CrossProducts.load(VERSION_1).save(tmp_path / "sums")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:-40], "damaged: it has"),
        (lambda data: data[:-50] + b"x" + data[-49:], "checksum"),
        (lambda data: data.replace(b'"nobs": 8', b'"nobs": 9'), "checksum"),
        (lambda data: data[:40], "header"),
        (lambda data: data.replace(b"products 1", b"products 3"), "version 3, from a newer"),
        (lambda data: pickle.dumps(data), "not a file of saved cross-products"),
        (lambda data: b"", "not a file of saved cross-products"),
    ],
)
def test_a_damaged_or_newer_file(tmp_path, damage, message):
    (tmp_path / "sums").write_bytes(damage(VERSION_1.read_bytes()))
    with pytest.raises(CLMError, match=message):
        CrossProducts.load(tmp_path / "sums")


@pytest.mark.parametrize("column", [0, 3])
def test_a_total_that_no_column_could_have_is_damage(tmp_path, column):
    first, line, rest = VERSION_1.read_bytes().split(b"\n", 2)
    sums = np.frombuffer(rest[:-32]).reshape(2, 5, 5).copy()
    sums[0, column, 4] = sums[0, 4, column] = 3e145
    content = b"\n".join([first, line, sums.tobytes()])
    (tmp_path / "sums").write_bytes(content + hashlib.sha256(content).digest())
    with pytest.raises(CLMError, match="not sums of squares"):
        CrossProducts.load(tmp_path / "sums")


@pytest.mark.parametrize("weight", [1e-300, 1, 1e300])
@pytest.mark.parametrize("size", [0, 5e-324, 1e-160, 1e150])
def test_true_totals_of_any_size_open(tmp_path, size, weight):
    def sums(size):
        return CrossProducts.from_data([[size, 1]] * 2, [size, size], [weight, weight])

    for each in sums(size), sums(size) + sums(1):
        each.save(tmp_path / "sums")
        assert CrossProducts.load(tmp_path / "sums").nobs == each.nobs


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(), st.lists, max_leaves=5
)


@given(st.data())
@pytest.mark.filterwarnings("ignore::clmfort.AccuracyWarning")
def test_any_content_with_a_right_checksum_gives_a_fit_or_an_error(tmp_path_factory, data):
    first, line, rest = VERSION_1.read_bytes().split(b"\n", 2)
    header, sums = json.loads(line), np.frombuffer(rest[:-32]).reshape(2, 5, 5).copy()
    header["weights"] = [1.0, 1e20]
    header |= data.draw(st.dictionaries(st.sampled_from(sorted(header)), VALUES, max_size=1))
    for i, j, value in data.draw(
        st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4), st.floats()), max_size=3)
    ):
        sums[:, i, j] = sums[:, j, i] = value, 0
    content = b"\n".join([first, json.dumps(header).encode(), sums.tobytes()])
    path = tmp_path_factory.getbasetemp() / "forged"
    path.write_bytes(content + hashlib.sha256(content).digest())
    try:
        fit = clmfort.fit_crossproducts(CrossProducts.load(path))
    except CLMError:
        return
    assert np.isfinite(fit.params).all()
    assert "Observations" in fit.summary()
