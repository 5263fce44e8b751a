"""The table that the tests of systems share."""

import numpy as np
import pandas as pd


def market(n=40):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["price", "income", "cost"])
    errors = rng.normal(size=(n, 2)) @ [[1, 1.5], [0, 2]]
    return data.assign(
        g=np.resize(list("uvw"), n),
        w=rng.integers(1, 5, n) / 2,
        q=3 - data.price + data.income + errors[:, 0],
        s=1 + data.price + data.cost + errors[:, 1],
    )
