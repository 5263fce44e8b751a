"""Random tables with constraints and options, which every route can be given."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from hypothesis import strategies as st

# The options that name a column of the table, and that the fronts for arrays take as values.
ROLES = ("weights", "freq_weights", "cluster")


class Case(NamedTuple):
    table: pd.DataFrame
    variables: list[str]
    equations: dict[str, tuple[dict[str, float], float]]  # for each text, its terms and right side
    options: dict  # as for fit_formula
    inequalities: dict  # as `equations`, with the terms at least the right side

    @property
    def formula(self):
        return "y ~ " + " + ".join([*self.variables, "g"])

    @property
    def constraints(self):
        return [*self.inequalities, *self.equations]

    def arrays(self):
        """X with its names, y, and the options of `fit`. X has NaN where g is missing."""
        rows, options = self.table, dict(self.options)
        roles = {role: rows[options[role]].to_numpy() for role in ROLES if role in options}
        X = {"Intercept": np.ones(len(rows))} | {x: rows[x].to_numpy() for x in self.variables}
        all_levels, g = options.pop("all_levels", False), rows.g.to_numpy(object, na_value="")
        for level in "pqr" if all_levels else "qr":
            name = f"g[{level}]" if all_levels else f"g[T.{level}]"
            X[name] = np.where(g == "", np.nan, g == level)
        frame = pd.DataFrame(np.column_stack([*X.values()]).astype(rows.a.dtype), columns=list(X))
        return frame, rows.y, options | roles | {"missing": "drop"}


@st.composite
def cases(draw):
    rng, n = np.random.default_rng(draw(st.integers(0, 10**6))), draw(st.integers(30, 60))
    rows = pd.DataFrame(rng.integers(-40, 40, (n, 3)) / 8, columns=["a", "b", "y"])
    rows["total"] = rows.a + rows.b
    rows["g"] = np.resize(list("pqr"), n)
    rows["w"] = rng.integers(draw(st.integers(0, 1)), 5, n) / 2
    rows["firm"] = np.resize(draw(st.sampled_from([list("stuvwxy"), range(7), [0.5, 2, 3, 9]])), n)
    rows["year"], rows["f"] = rng.integers(0, 6, n), rng.choice([0, 1, 1, 2, 5], n)
    rows["cap"] = rng.integers(1, 9, n)
    rows.loc[:5, ["w", "f"]] = 1  # so that every level is seen
    for name in draw(st.sets(st.sampled_from(["a", "y", "g", "w", "firm", "year", "f"]))):
        rows[name] = rows[name].mask(rows.index == rng.integers(6, n))

    known = {
        "a + b = 1": ({"a": 1, "b": 1}, 1),
        "2*a + 2*b = 2": ({"a": 2, "b": 2}, 2),
        "b = 0.5": ({"b": 1}, 0.5),
    }
    texts = draw(st.lists(st.sampled_from(list(known)), unique=True))
    robust = [{"cov_type": f"HC{k}"} for k in range(4)] + [{"cluster": "firm"}] * 2
    robust += [{"cluster": ["firm", "year"]}] * 2
    robust += [{"cov_type": "HAC", "maxlags": lags} for lags in (2, 20)]
    options = draw(st.sampled_from([{}] * 5 + [{"scale": 0.5}] * 2 + robust))
    if draw(st.integers(0, 5)) == 5:
        options = options | {"side_conditions": "weighted", "side_weights": "cap"}
    for more in {"weights": "w"}, {"freq_weights": "f"}, {"all_levels": True}, {"rank_tol": 1e-9}:
        options = options | (more if draw(st.booleans()) else {})
    variables = ["a", "b", "total"][: draw(st.integers(2, 3))]
    limits = {"a >= 0.1": ({"a": 1}, 0.1), "b > 0": ({"b": 1}, 0), "a <= b": ({"a": -1, "b": 1}, 0)}
    limits = {text: limits[text] for text in draw(st.lists(st.sampled_from(list(limits))))}
    return Case(rows, variables, {text: known[text] for text in texts}, options, limits)
