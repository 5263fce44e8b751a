"""Random chains of inequalities and shorthand, against what they say of a grid of points."""

import operator
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from clmfort import CLMError, ParseError, fit, fit_formula
from clmfort.equations.reading import read_constraints
from clmfort.fitting.results import model_of
from tests.reference.damage import damaged

NAMES = ("Intercept", "g[T.v]", "g[T.w]", "a", "b")
POINTS = np.array(list(product([-1.0, 0, 1], repeat=len(NAMES))))
VALUES = dict(zip(NAMES, POINTS.T, strict=True))
ROWS = pd.DataFrame(np.random.default_rng(0).integers(-3, 4, (12, 3)), columns=["a", "b", "y"])
ROWS["g"] = list("uvw") * 4
X = np.c_[np.ones(12), ROWS.g == "v", ROWS.g == "w", ROWS.a, ROWS.b]

EQ, LE, GE = operator.eq, operator.le, operator.ge
SPELLINGS = {EQ: ["=", "=="], LE: ["<=", "<", "≤"], GE: [">=", ">", "≥"]}
ORDERS = {"equal": EQ, "increasing": LE, "decreasing": GE}


class Side(NamedTuple):
    text: str
    members: list  # the value of each at every point
    order: object = None  # the relation of each member to the next


def random_list(random, is_order):
    """Names, a range, or the term g, whose order begins with the zero of its reference level."""
    kind = random.randrange(4)
    if kind == 0:
        return "g", [0 * VALUES["a"]] * is_order + [VALUES["g[T.v]"], VALUES["g[T.w]"]]
    if kind == 1:
        first, last = sorted(random.sample(range(len(NAMES)), 2))
        dots = random.choice(["..", " .. "])
        return NAMES[first] + dots + NAMES[last], list(POINTS.T[first : last + 1])
    names = random.sample(NAMES, random.randint(2, 3))
    return random.choice([",", ",\n "]).join(names), [VALUES[name] for name in names]


def random_expression(random, depth):
    kind = random.randrange(6 if depth else 3)
    if kind < 2:
        name = random.choice(NAMES)
        return f"`{name}`" if kind else name, VALUES[name]
    if kind == 2:
        text, members = random_list(random, False)
        return (f"sum({text})", sum(members)) if text != "g" else ("a", VALUES["a"])
    (text, value), (other, more) = (random_expression(random, depth - 1) for _ in range(2))
    if kind == 3:
        return f"-2*({text}) + 1", 1 - 2 * value
    return (f"{text} + {other}", value + more) if kind == 4 else (f"({text})/2", value / 2)


def random_side(random):
    word = random.choice(["", "", "each", "each", *ORDERS])
    if not word:
        text, value = random_expression(random, 2)
        return Side(text, [value])
    text, members = random_list(random, word in ORDERS)
    return Side(f"{word}({text})", members, ORDERS.get(word))


def random_chain(random):
    """Its text, sides and relations. Most point one way, as those that people write do."""
    sides = [random_side(random) for _ in range(random.randint(1, 2))]
    for place in random.sample([0, 9], random.randint(len(sides) == 1 and not sides[0].order, 2)):
        limit = random.choice([-1, 0, 0.5, 1])
        sides.insert(place, Side(str(limit), [np.full(len(POINTS), limit)]))
    usual = random.choice([LE, GE])
    relations = [random.choice([usual] * 6 + [EQ, LE, GE]) for _ in sides[1:]]
    words = [sides[0].text]
    for relation, side in zip(relations, sides[1:], strict=True):
        words += random.choice(SPELLINGS[relation]), side.text
    return random.choice([" ", ""]).join(words), sides, relations


def meaning(sides, relations):
    """The points at which a chain holds, or the words with which it must be refused."""
    for k, side in enumerate(sides):
        beside = set(relations[max(k - 1, 0) : k + 1])
        if side.order in (LE, GE) and (EQ in beside or len(beside) > 1):
            return "limits that point one way"
    found = [side.order(*pair) for side in sides if side.order for pair in pairwise(side.members)]
    for (left, right), relation in zip(pairwise(sides), relations, strict=True):
        sizes = {len(left.members), len(right.members)}
        if left.order or right.order or 1 in sizes:
            found += [relation(*pair) for pair in product(left.members, right.members)]
        elif len(sizes) == 1:
            found += map(relation, left.members, right.members)
        else:
            return "this pairs"
    return np.all(found, axis=0)


def holds(read, points, slack=0):
    gaps = points @ read.matrix[:, :-1].T - read.matrix[:, -1]
    return np.where(np.array(read.senses, bool), gaps >= -slack, abs(gaps) <= slack).all(-1)


@pytest.fixture(scope="module")
def problem():
    return model_of(fit_formula("y ~ g + a + b", ROWS)).problem


@given(st.randoms(use_true_random=True))
def test_any_chain_holds_where_it_says_and_at_its_fit(problem, random):
    text, *chain = random_chain(random)
    want = meaning(*chain)
    if isinstance(want, str):
        with pytest.raises(ParseError, match=want):
            read_constraints(text, NAMES, problem.design)
        return
    read = read_constraints(text, NAMES, problem.design)
    assert_array_equal(holds(read, POINTS), want, text)
    if want.any():
        got = fit(X, ROWS.y, read, names=NAMES)
        assert holds(read, got.params, 1e-12), text
        assert got.ssr <= np.sum((ROWS.y.to_numpy() - POINTS[want] @ X.T) ** 2, 1).min() + 1e-9


ODD = [*"+-*/^=<>≤≠!(),;\n`. 0g", "..", "1e308", "sum(", "each(", "equal(", "increasing(", "g:a"]


@given(st.randoms(use_true_random=True))
def test_a_damaged_chain_gives_rows_or_an_error_that_points(problem, random):
    whole = random.choice([", ", ";", "\n"]).join(random_chain(random)[0] for _ in range(2))
    for kind in "constraint", "constraint", "hypothesis", "function":
        try:
            read = read_constraints(damaged(whole, random, ODD), NAMES, problem.design, kind)
        except CLMError as error:
            assert "^" in str(error) or "sum(g)" in str(error)  # noqa: PT017
        else:
            assert np.isfinite(read.matrix).all()
            assert len(read.texts()) == len(read.senses)
