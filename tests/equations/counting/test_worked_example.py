"""The seven rows that docs/method.md works out in fractions, at β = 1."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rankaft import RankAFT
from validation.oracle import Oracle

Y = [1, 3, 2, 4, 5, 4, 8]
EVENT = [1, 0, 1, 1, 1, 0, 0]
X = [0, 1, 0, 1, 2, 0, 3]
GROUPS = [1, 2, 3, 4, 5]
FIRST_ROWS = [0, 1, 3, 5, 6]
RANKS = np.array([2, 18, 6, 13, 13, 23, 23]) / 28
SURVIVAL = [6 / 7, 5 / 7, 5 / 14, 5 / 14, 0]


@pytest.fixture
def model():
    return RankAFT(Y, EVENT, X, log_time=False)


def test_tie_groups_and_risk_sets(model):
    equation = model._equation
    rows, ends, (at_risk, *_) = equation.kernel.groups(model._point([1]), equation.score.core)
    assert [set(group) for group in np.split(rows, ends[:-1])] == [{0}, {1, 2}, {3, 4}, {5}, {6}]
    assert at_risk.tolist() == [7, 6, 4, 2, 1]


def test_self_consistent_estimate_and_mid_cdf(model):
    law = model.residual_distribution([1])
    assert_allclose(law.values, GROUPS)
    assert_allclose(law.sf(GROUPS), SURVIVAL)
    assert_allclose(law.mid_cdf(GROUPS), [1 / 14, 3 / 14, 13 / 28, 9 / 14, 23 / 28])
    assert_allclose((1 + law.cdf(GROUPS)) / 2, [4 / 7, 9 / 14, 23 / 28, 23 / 28, 1])


def test_imputed_ranks_and_estimating_function(model):
    assert_allclose(model.imputed_ranks([1]), RANKS)
    assert_allclose(model.estimating_function([1]), [1])


def test_covariance_with_and_without_the_tie_correction(model):
    assert_allclose(7 * model.estimating_covariance([1]), [[104 / 147]])
    uncorrected = RankAFT(Y, EVENT, X, log_time=False, tie_correction=False)
    assert_allclose(7 * uncorrected.estimating_covariance([1]), [[319 / 392]])


def test_score_statistic(model):
    assert_allclose(model.score_test(value=1).statistic, 147 / 104)


def test_the_oracle_has_the_same_intermediates():
    oracle = Oracle(Y, EVENT, X, [1])
    assert_allclose(oracle.d[FIRST_ROWS], [1, 1, 2, 0, 1])
    assert_allclose(oracle.S[FIRST_ROWS], SURVIVAL)
    assert_allclose(oracle.w[[0, 1, 3, 6]], [-1 / 2, -3 / 7, -5 / 14, -5 / 28])
    assert_allclose(oracle.risk_mean[FIRST_ROWS, 0], [1, 7 / 6, 3 / 2, 3 / 2, 3])
    variances = oracle.at_risk @ np.square(X) / oracle.Y - oracle.risk_mean[:, 0] ** 2
    assert_allclose(variances[FIRST_ROWS], [8 / 7, 41 / 36, 5 / 4, 9 / 4, 0])
    assert_allclose(oracle.ranks, RANKS)
    assert_allclose(oracle.psi_logrank_form(), [1])
    assert_allclose(7 * oracle.sigma(), [[104 / 147]])
