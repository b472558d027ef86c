"""Many points, many data sets and threads in one call of the core."""

import numpy as np
import pytest

from rankaft import RankAFT, _core, simulate
from rankaft._equations.scores.table import CONSTANT, WILCOXON
from tests.helpers import assert_close, definition, every_score, linear_model, tied_data
from validation.oracle import Oracle


def test_a_family_gives_each_point_the_values_of_its_own_equation():
    equations = [linear_model(*tied_data(n, n), "log-rank")._equation for n in (20, 300, 45)]
    members, b = np.array([2, 0, 0, 1]), np.random.default_rng(0).normal(size=(4, 2))
    family = equations[0].family(equations)
    alone = [equations[k].survey(x[None]) for k, x in zip(members, b, strict=True)]
    for together, each in zip(family.survey(b, members), zip(*alone, strict=True), strict=True):
        np.testing.assert_array_equal(together, np.concatenate(each))
    np.testing.assert_array_equal(family.psi(b, members), [survey.psi[0] for survey in alone])
    with pytest.raises(ValueError, match="no member"):
        family.psi(b, members + 1)


ROWS = np.arange(140_000)


@pytest.mark.parametrize(
    "options",
    [{}, {"weights": 1 + ROWS % 3}, {"strata": ROWS % 2}, {"strata": ROWS // 3}],
    ids=["plain", "weights", "two strata", "triples"],
)
def test_large_data_give_the_same_bits_on_any_number_of_threads(options):
    y, event, X = simulate.draw(len(ROWS), [1, -1], log_time=False, rng=0)
    equation = RankAFT(y.round(3), event, X.round(1), log_time=False, **options)._equation
    b = np.array([[0, 0], [0.2, -0.3], [1, 1], [2, 0], [0, 2]])
    expected = equation.survey(b)
    for threads in 2, 7:
        np.testing.assert_array_equal(equation.psi(b, threads), expected.psi)
        for actual, alone in zip(equation.survey(b, threads), expected, strict=True):
            np.testing.assert_array_equal(actual, alone)


@pytest.mark.parametrize("n_strata", [1, 2, 9])
def test_sigma_in_segments_is_that_of_the_counted_rows(n_strata):
    (y, event, X), strata = tied_data(0, 400), np.arange(400) % n_strata
    rows, beta = np.tile(np.arange(400), 300), [0.137, 0.5]
    repeated = linear_model(y[rows], event[rows], X[rows], strata=strata[rows])
    counted = linear_model(y, event, X, strata=strata, counts=[300] * 400)
    assert_close(repeated.estimating_covariance(beta), counted.estimating_covariance(beta))
    assert_close(repeated.estimating_function(beta), counted.estimating_function(beta))


@every_score
def test_small_strata_are_ranked_as_each_would_be_alone(name):
    (y, event, X), beta = tied_data(1, 600), [0.5, 1]
    strata = np.sort(np.random.default_rng(0).integers(170, size=600))
    parts = [strata == s for s in np.unique(strata)]
    expected = [Oracle(y[s], event[s], X[s], beta, definition(name, 600)).ranks for s in parts]
    ranks = linear_model(y, event, X, name, strata=strata).imputed_ranks(beta)
    assert_close(ranks, np.concatenate(expected))


@pytest.mark.parametrize("score", [WILCOXON.tilted(0.5, 2), CONSTANT], ids=["tilted", "constant"])
def test_a_changed_weight_gives_its_weighted_log_rank_sum(score):
    data = y, event, X = tied_data(2, 60)
    oracle = Oracle(*data, [0.5, 0.137])
    oracle.w = -np.ones(60) if score is CONSTANT else oracle.w * (2.5 - 2 * oracle.S_before)
    ranker = _core.Ranker(y, event, X.T.copy(), None, np.int64([60]))
    psi, _, of_rows, of_risk_sets, _ = ranker.survey(
        np.array([[0.5, 0.137]]), score.core, True, True
    )
    assert_close(psi[0], oracle.psi_logrank_form())
    assert_close((of_rows - of_risk_sets)[0], 60 * oracle.sigma())
