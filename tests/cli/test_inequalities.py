"""Inequalities in -c and --test."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import lsq_linear

MODEL = "fit", "costs.csv", "log(cost) ~ log(output) + log(wage) + log(fuel)"
LIMITS = "-c", "0 <= each(log(wage)..log(fuel)) <= 0.5"


def least_squares(rows):
    X = np.c_[np.ones(len(rows)), np.log(rows[["output", "wage", "fuel"]])]
    bounds = [-np.inf, -np.inf, 0, 0], [np.inf, np.inf, 0.5, 0.5]
    return X, lsq_linear(X, np.log(rows.cost), bounds, "bvls", tol=1e-14)


@pytest.mark.usefixtures("in_batches")
def test_the_report_the_json_and_the_saved_rows(clmfort, as_json, costs):
    X, want = least_squares(costs)
    got = as_json(*MODEL, *LIMITS, "--estimate", "2*log(wage)", "--save", "out.csv")
    assert_allclose(got["params"], want.x)
    assert [got["inequalities"][i] for i in got["binding"]] == ["log(wage) <= 0.5"]
    assert (got["estimate"]["value"], got["estimate"]["conf_int"][0][1]) == ([1], 1)
    assert got["test_constraints"]["weights"] == [0, 0, 1]
    assert_allclose(pd.read_csv("out.csv").iloc[:, -2], X @ want.x)
    status, out, _ = clmfort(*MODEL, *LIMITS, "--plot", "fit.png")
    assert status == 0
    assert "3 log(wage) <= 0.5 binds" in " ".join(out.split())


@pytest.mark.usefixtures("costs")
def test_an_inequality_in_test_gets_both_f_bar_tests(clmfort, as_json):
    asked = "--test", "log(wage) >= log(fuel)", "--test", "log(wage) = log(fuel)"
    order, equal = as_json(*MODEL, *asked)["test"]
    assert order["equal_against_order"]["fbar"] == pytest.approx(equal["fvalue"])
    assert order["equal_against_order"]["pvalue"] == pytest.approx(
        stats.t.sf(equal["fvalue"] ** 0.5, 44)
    )
    assert order["order_against_any"]["pvalue"] == 1
    assert "equality against the order: F-bar = " in clmfort(*MODEL, *asked).out


def test_groups(clmfort, as_json, costs):
    for full in [], ["--full"]:
        for group in as_json(*MODEL, *LIMITS, "--by", "region", *full)["groups"]:
            want = least_squares(costs[costs.region == group["key"]])[1]
            assert_allclose(group["params"], want.x)
            assert group["binds"] == (want.active_mask != 0).tolist()
    assert "binds" in clmfort(*MODEL, *LIMITS, "--by", "region").out


@pytest.mark.parametrize("more", ["", " + I(2*log(wage))"])
def test_the_residual_deviation_of_a_group_is_without_the_inequalities(clmfort, costs, more):
    limit = "log(output) >= 2, log(wage) >= 3"
    out = clmfort(*MODEL[:2], MODEL[2] + more, "-c", limit, "--by", "region").out
    for _, rows in costs.groupby("region"):
        ssr = np.linalg.lstsq(least_squares(rows)[0], np.log(rows.cost), None)[1][0]
        assert f" {np.sqrt(ssr / (len(rows) - 4)):.6g}" in out


@pytest.mark.usefixtures("costs")
def test_a_conflict_is_named(refusal):
    message = refusal(*MODEL, *LIMITS, "-c", "log(wage) + log(fuel) = 1.5")
    assert "constraints 3, 4 and 5 contradict each other" in message


@pytest.mark.usefixtures("costs")
@pytest.mark.parametrize("more", [[], ["--save", "out.csv"], ["--by", "region"]])
def test_influence_is_refused_before_the_fit(refusal, more):
    assert "--influence is not defined" in refusal(*MODEL, *LIMITS, "--influence", *more)
