"""What a case must give, by plain dense calculations."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from tests.routes.cases import ROLES


def observations(X, y, options):
    """Which rows are complete, and the place of each observation among all the rows."""
    complete = ~np.isnan(np.c_[X.to_numpy(), y.to_numpy()]).any(1)
    for role in set(ROLES) & options.keys():
        needless = (role == "weights") & (options.get("freq_weights", 1) == 0)
        complete &= ~pd.isna(np.c_[options[role]]).any(1) | needless
    used = complete & (options.get("weights", 1) > 0)
    counts = np.where(used, options.get("freq_weights", 1), 0).astype(int)
    return complete, np.arange(len(y)).repeat(counts)


def with_side_condition(case):
    """The same case, with the condition that `side_weights` asks for among the equations."""
    if "side_weights" not in case.options:
        return case
    caps = case.table.iloc[observations(*case.arrays())[1]].groupby("g").cap.sum()
    condition = {"side": ({f"g[{level}]": cap / caps.sum() for level, cap in caps.items()}, 0)}
    options = case.options | {"all_levels": True}
    return case._replace(equations=case.equations | condition, options=options)


def dense(case):
    """The textbook formulas, with the constraints substituted."""
    X, y, options = case.arrays()
    names, w = list(X), options.get("weights", np.ones(len(y)))
    complete, used = observations(X, y, options)
    X, y = X.to_numpy()[used] * np.sqrt(w[used, None]), y.to_numpy()[used] * np.sqrt(w[used])
    R = np.array([[terms.get(name, 0.0) for name in names] for terms, _ in case.equations.values()])
    R, r = R.reshape(-1, len(names)), np.array([side for _, side in case.equations.values()])
    free, start = null_space(np.r_[R, np.zeros((1, len(names)))]), np.linalg.pinv(R) @ r
    inverse = free @ np.linalg.pinv(X @ free, 1e-10)
    params = start + inverse @ (y - X @ start)
    resid, leverage = y - X @ params, np.diag(X @ inverse)
    n, df = len(y), len(y) - round(leverage.sum())

    kind = "cluster" if "cluster" in options else options.get("cov_type", "classical")
    if kind == "classical":
        meat = np.eye(n) * options.get("scale", resid @ resid / df)
    elif kind == "cluster":
        same = [labels[:, None] == labels for labels in np.c_[options["cluster"]][used].T]
        terms = [(1, each) for each in same] + [(-1, same[0] & same[-1])] * (len(same) - 1)
        # G/(G - 1), where each cluster adds 1 to the sum of the reciprocal sizes.
        pattern = sum(sign * each / (1 - 1 / np.sum(1 / each.sum(1))) for sign, each in terms)
        meat = np.outer(resid, resid) * pattern * (n - 1) / df
    elif kind == "HAC":
        lags = np.abs(np.subtract.outer(range(n), range(n)))
        meat = np.outer(resid, resid) * np.maximum(1 - lags / (options["maxlags"] + 1), 0)
    else:
        factors = {"HC0": 1, "HC1": n / df, "HC2": 1 / (1 - leverage), "HC3": (1 - leverage) ** -2}
        meat = np.diag(resid**2 * factors[kind])
    unknown = np.abs(null_space(np.r_[R, X], 1e-10)).max(1, initial=0) > 1e-8
    specified = np.abs(free).max(1, initial=0) < 1e-8
    variances = np.diag(inverse @ meat @ inverse.T) * ~specified
    return {
        "params": params,
        "bse": np.sqrt(np.where(variances < 0, np.nan, variances)),
        "status": np.select([specified, unknown], ["specified", "non-estimable"], "estimable"),
        "nobs": n,
        "nobs_dropped": int((~complete).sum()),
        "df_resid": df,
        "ssr": resid @ resid,
    }


def dense_with_inequalities(case):
    """The best, and then the shortest, of the feasible fits with some of them as equations."""
    names, limits, found = list(case.arrays()[0]), case.inequalities, []

    def slacks(rows, b):
        return [sum(x * b[names.index(name)] for name, x in row.items()) - c for row, c in rows]

    for count in range(len(limits) + 1):
        for chosen in combinations(limits.items(), count):
            equations = case.equations | dict(chosen)
            each = dense(case._replace(equations=equations))
            b, ssr = each["params"], each["ssr"]
            if min(slacks(limits.values(), b), default=0) > -1e-11 and np.allclose(
                slacks(equations.values(), b), 0
            ):
                found.append((b, ssr))
    least = min(ssr for _, ssr in found) * (1 + 1e-12)
    b, ssr = min((each for each in found if each[1] <= least), key=lambda each: each[0] @ each[0])
    return dense(case) | {"params": b, "ssr": ssr}
