"""Models for the example's costs.csv, and statsmodels' answers to them."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

FORMULA = "log(cost) ~ log(output) + log(wage) + log(fuel)"
HOMOGENEOUS = "log(wage) + log(fuel) = 1"
# The same model with the constraint substituted in, which leaves the first three coefficients.
SUBSTITUTED = "log(cost / fuel) ~ log(output) + log(wage / fuel)"


def peer(formula, frame, weights=1.0, **options):
    model = smf.wls(formula.replace("log(", "np.log("), frame, weights=weights)
    return model.fit(use_t=True, **options)


def assert_agrees(found, expected, alpha=0.05):
    """The JSON `found` starts with the coefficients of statsmodels' fit."""
    count = len(expected.params)
    for key in "params", "bse", "tvalues", "pvalues":
        assert found[key][:count] == pytest.approx(getattr(expected, key).tolist(), rel=1e-8, abs=0)
    assert np.array(found["conf_int"][:count]) == pytest.approx(expected.conf_int(alpha).to_numpy())
    for key in "nobs", "df_resid", "ssr":
        assert found[key] == pytest.approx(getattr(expected, key))
