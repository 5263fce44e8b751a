"""The search for the binding set, against exact arithmetic over every such set."""

import numpy as np
import pytest
from scipy.optimize import linprog, lsq_linear, nnls

from clmfort import CLMError, _kernels
from tests.reference import exact, exact_inequalities
from tests.reference.inequality_problems import degenerate, with_inequalities
from tests.reference.problems import FAMILIES


def solve(X, y, R, r, A, a):
    rows, equations = np.c_[X, y], np.c_[R, r]
    given = _kernels.dd_product(rows.T, rows), [0] * rows.shape[1], equations
    return _kernels.solve_inequalities(*given, np.c_[A, a], _kernels.solve(*given, False))


def check(problem, digits):
    """Returns the number of binding rows, or -1 for a conflict."""
    want, (got, binding, _, conflict) = exact_inequalities.solve(*problem), solve(*problem)
    if want is None:
        assert exact_inequalities.is_minimal_conflict(*problem[2:], conflict)
        return -1
    assert (binding, conflict) == (want.binding, ())
    assert exact.digits(got.estimates, want.b) >= digits
    for row, side in zip(*problem[4:], strict=True):
        if np.count_nonzero(row) == 1:
            assert row @ got.estimates >= side
    return len(binding)


def no_equations(p):
    return np.empty((0, p)), np.empty(0)


@pytest.mark.parametrize("family", FAMILIES)
def test_families(family):
    seeds = range(3 if family in ("polynomial", "anova", "plain", "units") else 4)
    found = [
        check(with_inequalities(family, seed), 13 if family == "polynomial" else 15)
        for seed in seeds
    ]
    assert any(found)


def test_ties_zero_multipliers_and_more_binding_rows_than_parameters():
    found = [check(degenerate(seed), 15) for seed in range(130)]
    assert min(found) == -1
    assert max(found) > 5


@pytest.mark.parametrize("seed", range(9))
def test_a_regressor_offset_by_a_billion(seed):
    rng = np.random.default_rng(seed)
    X = np.c_[np.ones(30), 1e9 + rng.normal(size=30), rng.normal(size=30)]
    X = X if seed % 3 else np.c_[X, 2 * X[:, seed // 3]]
    p = X.shape[1]
    A, a = np.r_[np.eye(p) * rng.choice([-1, 1], p), X[:2]], np.r_[np.zeros(p), rng.normal(size=2)]
    check((X, rng.normal(size=30), *no_equations(p), A, a), 11)


@pytest.mark.parametrize("seed", range(12))
def test_shares_of_columns_whose_sizes_are_far_apart(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(20 if seed % 4 else 2, 4)) * 2.0 ** rng.integers(-30, 31, 4)
    y, q = rng.normal(size=len(X)), seed % 2
    A, a = np.r_[np.eye(4), [[-1, -1, 0, 1]]], np.r_[np.zeros(4), -0.5]
    check((X, y, np.ones((q, 4)), np.ones(q), A, a), 14)


def test_sizes_too_far_apart_give_the_answer_or_an_error():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(3, 4)) * 2.0 ** rng.integers(-60, 61, 4)
        try:
            check((X, rng.normal(size=3), np.ones((1, 4)), np.ones(1), np.eye(4), np.zeros(4)), 10)
        except CLMError as error:
            assert "did not settle" in str(error)  # noqa: PT017


@pytest.mark.parametrize(
    ("A", "a", "want"),
    [
        ([[1, 0], [-1, 0]], [1, -1], [1, -5]),
        ([[1, 0], [0, 1], [-1, -1]], [0.1, 0.2, -0.3], [0.1, 0.2]),
        ([[1, 0], [0, 1], [1, 1]], [0.1, 0.2, 0.3], [0.1, 0.2]),
        ([[0.1, 0.3], [-1, -3]], [0.1, -1], [-2.9, 1.3]),
    ],
)
def test_rows_that_meet_only_to_rounding_all_bind(A, a, want):
    got, binding, *_ = solve(np.eye(2), [-5, -5], *no_equations(2), A, a)
    assert binding == tuple(range(len(a)))
    assert got.estimates.tolist() == (want if A[0] == [1, 0] else pytest.approx(want, rel=1e-14))


def test_rows_that_are_parallel_to_rounding_conflict():
    A, a = [[0, 0, 1], [0.1, 0.3, 0], [-1, -3, 0]], [0, 1, -1]
    X = np.random.default_rng(0).normal(size=(9, 3))
    assert solve(X, -X[:, 2], *no_equations(3), A, a)[3] == (1, 2)


def distance_from_cone(edges, point):
    """The nnls of SciPy 1.13 cycles on dependent columns."""
    return np.linalg.norm(lsq_linear(edges, point, (0, np.inf), "bvls", tol=1e-14).fun)


def test_vertices_that_are_degenerate_only_to_rounding():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        p, n, m = rng.integers(5, 20), rng.integers(1, 30), rng.integers(5, 60)
        X, y = rng.normal(size=(n, 3)) @ rng.normal(size=(3, p)), rng.normal(size=n)
        A = rng.integers(-1, 2, (m, p)) * rng.choice([0.1, 0.3, 1], (m, 1))
        a = A @ (0.1 * rng.integers(-1, 2, p)) - (rng.random(m) < 0.3)
        got, binding, _, conflict = solve(X, y, *no_equations(p), A, a)
        b, normals = got.estimates, np.c_[A[list(binding)].T, np.zeros(p)]
        assert not conflict
        assert (A @ b - a).min() > -1e-13
        # The conditions of Kuhn and Tucker, for the sum of squares and then for the length.
        assert distance_from_cone(normals, X.T @ (X @ b - y)) < 1e-9
        seen = np.linalg.svd(X)[2][: min(n, 3)].T
        assert distance_from_cone(np.c_[normals, seen, -seen], b) < 1e-9


@pytest.mark.parametrize("shape", [(200, 70), (15, 60), (40, 60)])
def test_many_bounds_against_nnls(shape):
    rng = np.random.default_rng(shape[0])
    X, y, p = rng.normal(size=shape), rng.normal(size=shape[0]), shape[1]
    want, residual = nnls(X, y)
    got = solve(X, y, *no_equations(p), np.eye(p), np.zeros(p))[0].estimates
    assert got.min() == 0
    np.testing.assert_allclose(X @ got, X @ want, atol=1e-10)
    if residual > 1e-6:
        np.testing.assert_allclose(got, want, atol=1e-10)
    else:
        # The shortest b >= 0 with X b = y is the positive part of some X'u.
        u = np.linalg.lstsq(X[:, got > 0].T, got[got > 0])[0]
        np.testing.assert_allclose(np.maximum(X.T @ u, 0), got, atol=1e-10)


def test_groups_are_solved_as_each_is_alone():
    rng = np.random.default_rng(0)
    X, y, bounds = rng.normal(size=(40, 4)), rng.normal(size=40), np.array([0, 2, 10, 25, 40])
    *_, params, figures, binding = _kernels.solve_groups(
        X, y, None, bounds, np.ones((4, 1, 5)), None, np.eye(4, 5)
    )
    for g, rows in enumerate(map(slice, bounds, bounds[1:])):
        want = exact_inequalities.solve(X[rows], y[rows], np.ones(4), [1], np.eye(4), np.zeros(4))
        assert exact.digits(params[g], want.b) >= 15
        assert figures[g, 1] == pytest.approx(want.sse, rel=1e-14, abs=1e-25)
        assert tuple(np.flatnonzero(binding[g])) == want.binding


@pytest.mark.parametrize("precise", [False, True])
def test_distances_in_bulk(precise):
    rng = np.random.default_rng(0)
    effects, points = rng.integers(-3, 4, (4, 6)).astype(float), rng.normal(size=(20, 4))
    squares, lost = _kernels.least_distances(effects, 0, points @ effects, precise)
    for point, square, count in zip(points, squares, lost, strict=True):
        want = exact_inequalities.solve(np.eye(4), point, [], [], effects.T, np.zeros(6))
        assert square == pytest.approx(want.sse, rel=1e-12)
        assert count == (np.linalg.matrix_rank(effects[:, want.binding]) if want.sse else 0)


def test_ranges_against_linear_programs():
    for seed in range(20):
        X, _, R, r, A, a = degenerate(seed)
        if exact_inequalities.can_hold(R, r, A, a):
            functions = np.random.default_rng(seed).integers(-2, 3, (2, X.shape[1] + 1))
            got = _kernels.function_ranges(np.c_[R, r], np.c_[A, a], functions)
            for g, limits in zip(functions, got.T, strict=True):
                for sign, limit in zip((1, -1), limits, strict=True):
                    best = linprog(sign * g[:-1], -A, -a, R, r, (None, None))
                    want = sign * best.fun - g[-1] if best.success else -sign * np.inf
                    assert limit == pytest.approx(want)
            limits = np.sort(np.random.default_rng(seed).normal(0, 3, (2, 2)))
            early = _kernels.function_ranges(np.c_[R, r], np.c_[A, a], functions, limits)
            assert np.clip(limits.T, *early) == pytest.approx(np.clip(limits.T, *got))


def test_opposed_columns_against_linear_programs():
    for seed in range(15):
        A = degenerate(seed)[4]
        want = [
            i
            for i, row in enumerate(A)
            if linprog(-row, -A, 0 * A[:, 0], bounds=(-1, 1)).fun > -1e-9
        ]
        assert list(_kernels.opposed_columns(A.T)) == want
