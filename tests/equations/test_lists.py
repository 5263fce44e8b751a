"""Lists that mix the forms of constraints."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from clmfort import fit_formula
from clmfort.equations.reading import read_constraints

PAIR = np.array([[1.0, 1, 0]]), [1]


@pytest.mark.parametrize(
    "given",
    [
        [PAIR, "b - c = 2"],
        (PAIR, "b - c = 2"),
        ["a + b = 1", ([0, 1, -1], 2)],
        [PAIR, ([[0, 1, -1]], [2])],
        [((1, 1, 0), (0, 1, -1)), (1, 2)],
    ],
)
def test_pairs_and_text_are_stacked_in_their_order(given):
    found = read_constraints(given, ("a", "b", "c"))
    assert_array_equal(found.matrix, [[1, 1, 0, 1], [0, 1, -1, 2]])


def test_a_formula_takes_them_with_an_inequality():
    data = pd.DataFrame(np.tile(np.eye(3), (2, 1)), columns=list("abc"))
    got = fit_formula("y ~ 0 + a + b + c", data.assign(y=[1, 0, -1, 2, 1, -2]), [PAIR, "c >= 0"])
    assert_allclose(got.params, [1, 0, 0], atol=1e-15)
