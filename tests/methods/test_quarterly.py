"""Gerig and Gallant (1972), section 6, from the design of the first thirty years to Table 2.

Where the paper has a misprint, legacy_fixtures/quarterly gives the right figure and the reason.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clmfort import Prior, fit
from clmfort.methods import decompose, whitening_transform
from tests.reference import exact

NAMES = ["a", "b", "Q1", "Q2", "Q3", "Q4"]
SUM = "Q1 + Q2 + Q3 + Q4 = 0"
PRINTED = np.array([1.1581, 0.53227, 1.0386, -1.0386, -1.0386, 1.0386])
LAMBDA = np.array([[4, 0, 1, 1, 1, 1], [0, 4, 0, 0, 0, 0], [0, 0, 1, -1, -1, 1]]) / 4
LATER = [18.52, 16.65, 16.71, 18.79, 19.00, 17.03, 16.91, 19.61]


def design(first, last):
    years = np.arange(first, last + 1).repeat(4)
    return np.c_[np.ones(len(years)), years, np.tile(np.eye(4), (last - first + 1, 1))]


def assert_printed(values, text):
    """To half a unit of each figure's last digit. A bare 0 is exact but for rounding error."""
    for value, figure in zip(np.ravel(values), text.split(), strict=True):
        half = 0.5 * 10.0 ** -len(figure.partition(".")[2]) if figure != "0" else 1e-12
        assert abs(value - float(figure)) <= half, (value, figure)


@pytest.fixture(scope="module")
def thirty():
    """The paper has no y for these years: this one is the printed fit plus some residuals."""
    X, noise = design(1, 30), np.random.default_rng(0).normal(size=120)
    y = X @ PRINTED + noise - X @ np.linalg.lstsq(X, noise)[0]
    return fit(X, y, [SUM, "Q1 = Q4, Q2 = Q3"], names=NAMES)


@pytest.fixture(scope="module")
def covariance(thirty):
    return thirty.estimate(LAMBDA).cov / thirty.scale


@pytest.fixture(scope="module", params=["printed", "as_prior"])
def prior(request, thirty, covariance):
    if request.param == "as_prior":
        return thirty.as_prior()
    return Prior((LAMBDA, [1.1581, 0.53227, 1.0386]), covariance, relative=True)


def test_what_the_thirty_years_give(thirty, covariance):
    assert_allclose(thirty.params, PRINTED)
    assert_allclose(thirty.projectors.constraint_free[:3], LAMBDA, atol=1e-15)
    assert decompose(thirty, LAMBDA).unbiased_if_constraints_false.all()
    assert not decompose(thirty, "Q1 - Q4, Q1").unbiased_if_constraints_false.any()
    assert_printed(covariance, ".035057 -.0017241 0  -.0017241 .00011123 0  0 0 .0083333")


def five_digits(values):
    return np.vectorize(lambda value: float(f"{value:.5g}"))(values)


@pytest.fixture(scope="module")
def transform(covariance):
    return whitening_transform(covariance).whitening * [[1], [1], [-1]]  # the paper's signs


def test_t(transform):
    assert_printed(transform, "5.3279 -.26223 0  0 0 10.954  -9.5715 -194.47 0")


def test_table_1_and_the_f_values(transform):
    """The last digits of the variance and of F depend on Table 1's being rounded."""
    rows = five_digits(five_digits(transform) @ LAMBDA)
    sides = five_digits(transform @ LAMBDA @ PRINTED)
    assert_printed(sides, "6.0307 11.377 -114.60")
    assert_printed(
        rows,
        """ 5.3279  -0.26223  1.3320   1.3320   1.3320   1.3320
            0        0        2.7385  -2.7385  -2.7385   2.7385
           -9.5715  -194.47  -2.3929  -2.3929  -2.3929  -2.3929""",
    )
    result = fit(np.r_[rows, design(31, 32)], np.r_[sides, LATER], SUM, names=NAMES)
    assert_printed(result.estimate("Q2 - Q3, Q1 - Q4").cov, ".0207 0 0 .0207")
    assert_printed([result.test("Q2 = Q3").fvalue, result.test("Q1 = Q4").fvalue], ".0435 9.36")


def test_the_first_fit_and_its_tests(prior):
    result = fit(design(31, 32), LATER, SUM, names=NAMES, prior=prior)
    assert_printed(result.params, "1.161 .532 .821 -1.026 -1.056 1.261")
    assert_printed(result.estimate("Q2 - Q3, Q1 - Q4").value, ".030 -.440")
    kept, rejected = result.test("Q2 = Q3"), result.test("Q1 = Q4")
    assert (rejected.df_num, rejected.df_denom) == (1, 6)
    assert rejected.pvalue < 0.025 < kept.pvalue
    parts = decompose(result, "Q2 - Q3, Q1 - Q4")
    assert parts.unbiased_if_constraints_false.all()
    assert not parts.specified.any()

    # Unrounded, the prior is as good as thirty years that tell only winter from summer.
    X = design(1, 30)
    X[:, 2:] = (X[:, 2:] + X[:, :1:-1]) / 2
    X, y, R = np.r_[X, design(31, 32)], np.r_[X @ PRINTED, LATER], [[0, 0, 1, 1, 1, 1]]
    sse = exact.solve(X, y, R, [0]).sse
    for test, row in (kept, [0, 0, 0, 1, -1, 0]), (rejected, [0, 0, 1, 0, 0, -1]):
        assert_allclose(test.fvalue, (exact.solve(X, y, [*R, row], [0, 0]).sse / sse - 1) * 6)


def test_table_2(prior):
    result = fit(design(31, 32), LATER, [SUM, "Q2 = Q3"], names=NAMES, prior=prior)
    assert_printed(result.params, "1.161 .532 .821 -1.041 -1.041 1.261")
    assert_printed(
        result.cov_params(),
        """ .00058  -.000027  0        0        0        0
           -.000027  .0000016 0        0        0        0
            0        0        .0046   -.00014  -.00014  -.0043
            0        0       -.00014   .00014   .00014  -.00014
            0        0       -.00014   .00014   .00014  -.00014
            0        0       -.0043   -.00014  -.00014   .0046""",
    )
    specified = np.zeros((6, 6))
    specified[2:, 2:] = np.array([[1, 1, 1, 1], [1, 3, -1, 1], [1, -1, 3, 1], [1, 1, 1, 1]]) / 4
    free = np.eye(6) - specified
    assert_allclose(result.projectors.specified, specified, atol=1e-15)
    assert_allclose(result.projectors.estimated, free, atol=1e-15)
    free[0, 2:] = 1 / 4
    assert_allclose(result.projectors.constraint_free, free, atol=1e-14)


def test_both_priors_are_the_papers_stacked_rows(prior, covariance):
    T = whitening_transform(covariance).whitening
    X, y = np.r_[T @ LAMBDA, design(31, 32)], np.r_[T @ LAMBDA @ PRINTED, LATER]
    stacked = fit(X, y, SUM, names=NAMES)
    result = fit(design(31, 32), LATER, SUM, names=NAMES, prior=prior)
    assert_allclose([result.params, result.bse], [stacked.params, stacked.bse], rtol=1e-10)
    assert result.df_resid == stacked.df_resid
