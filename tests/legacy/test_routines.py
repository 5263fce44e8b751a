"""The calling conventions of REGR2, REGR3 and REGR4."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import betainc

from clmfort import CLMError
from clmfort.legacy.routines import REGR2, REGR3, REGR4
from tests.reference import exact

rng = np.random.default_rng(0)
X, Y = rng.normal(size=(12, 3)), rng.normal(size=12)
RR, R = np.array([[1.0, 2, 3], [2, 4, 6]]), np.array([1.0, 2])
WANT = exact.solve(X, Y, RR, R)
PROJECTORS = {"P1": WANT.p1, "P2": WANT.p2, "P3": WANT.p3, "P4": WANT.p4}
SPARE = 77.0


def stored(matrix, size=40):
    return np.r_[np.ravel(matrix, order="F"), np.full(size - np.size(matrix), SPARE)]


def arguments():
    return {
        "YPY": np.array([Y @ Y]), "XPY": stored(X.T @ Y), "XPX": stored(X.T @ X),
        "RR": stored(RR), "R": stored(R), "N": np.array(12), "IP": 3, "IQ": np.array([2], np.int32),
        "VAR": np.zeros(()), "IDF": np.zeros(1, np.int32),
    } | {name: stored([]) for name in ("B", "C", *PROJECTORS)}  # fmt: skip


def third(a, G):
    out = {"GB": stored([]), "GCG": stored([])} | {f"I{k}": np.full(9, 7) for k in (1, 2, 3, 4)}
    return {name: a[name] for name in ("B", "C", "IP", *PROJECTORS)} | out | {
        "G": stored(G), "IG": len(G),
    }  # fmt: skip


def test_storage_mode_0_leaves_the_surplus_and_the_inputs_alone():
    a = arguments()
    assert REGR2(**a) is None
    variance = WANT.sse / 10
    assert (a["IDF"][0], float(a["VAR"])) == (10, pytest.approx(variance))
    for name, want in ({"B": WANT.b, "C": variance * WANT.unscaled} | PROJECTORS).items():
        assert_allclose(a[name], stored(want), atol=1e-14)
    for name in "YPY", "XPY", "XPX", "RR", "R":
        assert_array_equal(a[name], arguments()[name])


@pytest.mark.parametrize("order", "CF")
def test_a_2d_array_means_its_matrix_in_either_order(order):
    a = arguments() | {"RR": np.array(RR, order=order), "XPX": (X.T @ X).tolist()}
    a |= {"P4": np.zeros((3, 3), order=order), "B": np.zeros(6)[::2]}
    REGR2(**a)
    assert_allclose(a["P4"], WANT.p4, atol=1e-14)
    assert_allclose(a["B"], WANT.b)


@pytest.mark.parametrize("ig", [1, 3, 5])
def test_regr3_overwrites_the_projectors(ig):
    a, G = arguments(), np.random.default_rng(ig).normal(size=(ig, 3))
    REGR2(**a)
    before, b = copy.deepcopy(a), third(a, G)
    REGR3(**b)
    assert_allclose(b["GB"], stored(G @ WANT.b))
    assert_allclose(b["GCG"], stored(G @ WANT.unscaled @ G.T * WANT.sse / 10))
    assert b["I3"].tolist() == [0] * ig + [7] * (9 - ig)
    for name, projector in PROJECTORS.items():
        assert_allclose(b[name][: 3 * ig], np.ravel(G @ projector, order="F"), atol=1e-14)
        assert_array_equal(b[name][3 * ig :], before[name][3 * ig :])


@pytest.mark.parametrize("order", "CF")
def test_regr3_fills_the_leading_elements_of_a_square_array(order):
    a, G = arguments() | {"P4": np.zeros((3, 3), order=order)}, np.eye(3)[:2]
    REGR2(**a)
    REGR3(**third(a, G))
    assert_allclose(a["P4"].ravel("F")[:6], WANT.p4[:2].ravel("F"), atol=1e-14)


def test_regr3_needs_room_for_more_functions_than_parameters():
    a = arguments() | {"P2": np.zeros(9)}
    REGR2(**a)
    with pytest.raises(CLMError, match="P2 must hold 3 x 4 = 12 elements, but has 9"):
        REGR3(**third(a, np.ones((4, 3))))


def test_regr4():
    F, IR, SF = np.zeros(1), np.zeros((), np.int64), np.zeros(())
    REGR4(stored([3, 4]), stored(np.diag([1, 4])), 2, np.array([7]), F, IR, SF, *np.zeros((4, 4)))
    assert (F[0], IR) == (pytest.approx(6.5), 2)
    assert float(SF) == pytest.approx(betainc(3.5, 1, 7 / 20))


def read_only():
    array = np.zeros(9)
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda a: {"P4": [0.0] * 9},
            "P4 .* must be a NumPy array of float64",
        ),
        (lambda a: {"C": np.zeros(9, np.float32)}, "C receives .* not of float32"),
        (lambda a: {"IDF": np.zeros(1)}, "IDF .* int32 or int64"),
        (lambda a: {"VAR": 0.0}, "VAR .* not float"),
        (lambda a: {"P3": np.zeros(8)}, "P3 must hold 3 x 3 = 9 elements, but has 8"),
        (lambda a: {"P3": np.zeros((4, 4))}, r"P3 must be a flat array or have shape \(3, 3\)"),
        (lambda a: {"P4": read_only()}, "P4 receives a result, but is read-only"),
        (lambda a: {"P2": a["P1"][4:]}, "P1 receives a result, so it must not overlap P2"),
        (lambda a: {"C": a["XPX"]}, "C receives a result, so it must not overlap XPX"),
        (lambda a: {"N": 10**30}, "N must be at most"),
        (lambda a: {"XPY": np.ones(2)}, "XPY must hold 3 x 1"),
        (lambda a: {"R": stored([1, 3])}, "constraints 1 and 2 contradict"),
        (lambda a: {"XPX": stored(np.full(9, np.nan))}, "XPX must be finite"),
        (lambda a: {"IP": 0}, "IP must be at least 1"),
        (lambda a: {"IP": 10**9}, "the limit is 10,000"),
        (lambda a: {"N": 2**40}, "IDF is too narrow"),
    ],
)
def test_a_refused_call_writes_nothing(change, message):
    a = arguments()
    a |= change(a)
    before = copy.deepcopy(a)
    with pytest.raises(CLMError, match=message):
        REGR2(**a)
    for name in a:
        assert_array_equal(a[name], before[name])


def test_the_size_limits_of_1972_are_lifted():
    rng = np.random.default_rng(1)
    design, y, rr = rng.normal(size=(400, 150)), rng.normal(size=400), np.ones((160, 150))
    B, C, P1, P2, P3, P4 = np.zeros((6, 150 * 150))
    VAR, IDF = np.zeros(1), np.zeros(1, int)
    moments = y @ y, design.T @ y, design.T @ design
    REGR2(*moments, rr, np.zeros(160), 400, 150, 160, B, C, VAR, IDF, P1, P2, P3, P4)
    want = np.linalg.lstsq(design - design.mean(1, keepdims=True), y, rcond=1e-10)[0]
    assert IDF == 251
    assert_allclose(B[:150], want, atol=1e-13)
