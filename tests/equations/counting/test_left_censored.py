"""Purely left-censored data are right-censored data in a mirror."""

import numpy as np
import pytest

from rankaft import RankAFT, UnboundedWarning
from tests.helpers import assert_close, assert_same_fit, definition, every_score
from tests.interval_data import exact_times
from validation import oracle
from validation.awkward import SCORES

BETA = np.array([0.5, -0.2])


def under_a_limit(seed=0, n=80):
    time, X = exact_times(seed, n)
    limit = np.random.default_rng(seed).choice([2.0, 3.5], n)
    return np.where(time < limit, 0, time), np.maximum(time, limit), X


@every_score
def test_ranks_and_psi_are_the_papers_on_the_negated_data(name):
    lower, upper, X = under_a_limit()
    model, score = (
        RankAFT.from_intervals(lower, upper, X, scores=SCORES[name][0]),
        definition(name, 80),
    )
    if score is not None:
        a, A = score.a, score.A
        score = oracle.Score(lambda u: -a(1 - u), lambda u: A(1 - u))
    mirror = oracle.Oracle(-np.log(upper), lower > 0, X, -BETA, score)
    assert_close(model.imputed_ranks(BETA), -mirror.ranks, 1e-8)
    assert_close(model.estimating_function(BETA), -mirror.ranks @ (X - X.mean(axis=0)), 1e-8)


def test_the_wilcoxon_fit_is_that_of_the_reciprocal_times():
    lower, upper, X = under_a_limit()
    mirror = RankAFT(1 / upper, lower > 0, X).fit()
    result = RankAFT.from_intervals(lower, upper, X).fit()
    assert_same_fit(result, mirror, units=-1)
    assert_close(result.conf_int(method="score"), -mirror.conf_int(method="score")[:, ::-1], 0.01)


def test_exact_and_right_censored_ends_give_the_plain_fit():
    time, X = exact_times(1)
    result = RankAFT.from_intervals(time.clip(max=6), np.where(time > 6, np.inf, time), X).fit()
    plain = RankAFT(time.clip(max=6), time <= 6, X).fit()
    assert (result.coef == plain.coef).all()
    assert (result.se == plain.se).all()


def test_a_group_wholly_under_the_limit_is_unbounded_downwards():
    lower, upper, X = under_a_limit()
    lower[X[:, 0] == 1] = 0
    model = RankAFT.from_intervals(lower, upper, X)
    with pytest.warns(UnboundedWarning, match="'x0'"):
        result = model.fit()
    rest = RankAFT.from_intervals(lower[::2], upper[::2], X[::2, 1]).fit()
    assert result.se[0] == np.inf
    assert result.coef[1] == pytest.approx(rest.coef[0], abs=0.05 * rest.se[0])
    assert model.estimating_function(result.coef)[0] == pytest.approx(0, abs=1e-9)
    assert result.conf_int(method="score")[0, 0] == -np.inf
