"""The eight rows that docs/entry.md works out in fractions, at β = log 2."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rankaft import RankAFT
from validation.entry_oracle import EntryOracle

ROWS = {
    "subjects": np.array(list("ABBCDEEF")),
    "entry": [0, 0, 1, 2, 2, 0, 4, 0],
    "time": [2, 1, 3, 6, 4, 4, 5, 2],
    "event": [1, 0, 1, 1, 0, 0, 0, 1],
    "X": [0, 0, 1, 1, 0, 1, 0, 1],
}
BETA = [np.log(2)]
STARTS, STOPS = [0, 0, 1, 1, 2, 0, 2, 0], [2, 1, 2, 3, 4, 2, 3, 1]


@pytest.fixture
def model():
    return RankAFT(**ROWS)


def test_baseline_times(model):
    bounds = model._equation.residuals.bounds(model._point(BETA))
    assert_allclose(np.exp([bounds.entry, bounds.lower]), [STARTS, STOPS])


def test_risk_sets_and_weights(model):
    sets = model._equation.residuals.risk_sets(model._point(BETA))
    assert_allclose(np.exp(sets.values), [1, 2, 3, 4])
    assert sets.at_risk.tolist() == [4, 4, 3, 1]
    assert sets.events.tolist() == [1, 2, 1, 1]
    assert_allclose(sets.survival, [3 / 4, 3 / 8, 1 / 4, 0])
    assert_allclose(sets.weights[:3], [-1 / 2, -3 / 8, -3 / 16])


def test_estimating_function_variance_and_score_statistic(model):
    assert_allclose(model.estimating_function(BETA), [-3 / 16])
    assert_allclose(6 * model.estimating_covariance(BETA), [[27 / 256]])
    assert_allclose(model.score_test(value=BETA).statistic, 1 / 3)


def test_gehans_n_is_the_number_of_subjects():
    assert_allclose(RankAFT(**ROWS, scores="gehan").estimating_function(BETA), [-2 / 6])


def test_the_twin_has_the_same_intermediates():
    twin = EntryOracle(**ROWS, beta=BETA)
    assert_allclose([twin.start, twin.stop], [STARTS, STOPS])
    assert_allclose(twin.risk_mean[:3, 0], [1 / 2, 3 / 4, 1 / 3])
    assert_allclose(twin.psi(), [-3 / 16])
    assert_allclose(twin.variance(), [[27 / 256]])
