import math
import pickle

import numpy as np
import pytest
from scipy import stats

from rankaft import RankAFT, scores
from tests.helpers import assert_close, assert_same_fit
from validation import oracle

N = 1_000_000


@pytest.fixture(scope="module")
def million():
    """Increasing times with no censoring, so that row i's rank is n times a step of A."""
    return np.arange(1.0, N + 1), None, np.arange(N) % 2


def check_table(data, score, exact):
    rows = np.unique(np.geomspace(1, N / 2, 300).astype(int)) - 1
    rows = np.append(rows, N - 1 - rows)
    ranks = RankAFT(*data, scores=score).imputed_ranks([0])
    assert_close(ranks[rows], N * (exact.A((rows + 1) / N) - exact.A(rows / N)), 1e-6)


@pytest.mark.parametrize(
    ("score", "exact"),
    [
        (scores.LogRank(), oracle.logrank(N)),
        (scores.Normal(), oracle.normal(N)),
        (scores.WinsorizedNormal(0.01), oracle.winsorized(0.01)),
        (scores.Cauchy(), oracle.CAUCHY),
    ],
    ids=["logrank", "normal", "winsorized", "cauchy"],
)
def test_tables_match_the_exact_integral_at_a_million_rows(million, score, exact):
    check_table(million, score, exact)


@pytest.mark.parametrize("m1", [0.1, 1, 7, 100])
@pytest.mark.parametrize("m2", [0.1, 2.5, 100])
def test_generalized_f_tables_match_the_exact_integral(million, m1, m2):
    check_table(million, scores.GeneralizedF(m1, m2), oracle.generalized_f(m1, m2))


@pytest.mark.parametrize(
    ("score", "same_as"),
    [
        (scores.GeneralizedF(1, 1), "wilcoxon"),
        (scores.Custom(lambda u: 5 + 3 * u), "wilcoxon"),
        (scores.Custom(lambda u: -u), "wilcoxon"),
        (scores.Custom(lambda u: u, lambda u: u**2 / 2 + 7), "wilcoxon"),
        (scores.Custom(lambda u: math.sin(2 * math.pi * u)), "cauchy"),
        (scores.from_distribution(stats.logistic(3, 2)), "wilcoxon"),
        (scores.from_distribution(stats.norm), "normal"),
        (scores.from_distribution(stats.gumbel_l()), "logrank"),
        (scores.from_distribution(stats.cauchy()), "cauchy"),
    ],
    ids=repr,
)
def test_equivalent_scores_give_the_same_fit(sample, score, same_as):
    fit, expected = (RankAFT(*sample, scores=s).fit() for s in (score, same_as))
    assert_same_fit(fit, expected)
    statistics = [result.model.score_test().statistic for result in (fit, expected)]
    assert statistics[0] == pytest.approx(statistics[1], rel=1e-6)


def test_a_custom_score_with_a_jump_is_integrated_exactly(sample):
    y = np.log(sample.time)
    model = RankAFT(*sample, scores=scores.Custom(lambda u: 1 if u > 0.3 else -1))
    exact = oracle.Score(lambda u: np.sign(u - 0.3), lambda u: np.abs(u - 0.3))
    expected = oracle.Oracle(y, sample.event, sample.X, [0, 0], exact).ranks
    assert_close(model.imputed_ranks([0, 0]), expected)


def test_a_custom_score_is_not_called_during_a_fit_and_pickles(sample):
    calls = []
    score = scores.Custom(lambda u: calls.append(1) or u**2)
    calls.clear()
    result = RankAFT(*sample, scores=score).fit()
    assert not calls
    assert pickle.loads(pickle.dumps(result)).model.fit().coef.tolist() == result.coef.tolist()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: scores.Custom(lambda u: 2), "is constant.*Use a function"),
        (lambda: scores.Custom(lambda u: 0 * u), "is constant"),
        (lambda: scores.Custom(stats.norm.ppf), "finite on.*u = 0.*clipping"),
        (lambda: scores.Custom(lambda u: math.log(1 - u)), "finite on.*u = 1"),
        (lambda: scores.Custom(lambda u: u, lambda u: u**2), "integral of a.*leave it out"),
        (lambda: scores.Custom(lambda u: (u - 0.5) ** 2), "neither rises nor falls"),
        (lambda: scores.Custom("u"), "must be a function"),
        (lambda: scores.GeneralizedF(0, 1), "m1 must be between"),
        (lambda: scores.WinsorizedNormal(0.5), "alpha must be between"),
        (lambda: scores.from_distribution(stats.poisson(3)), "continuous"),
        (lambda: scores.from_distribution(stats.t), "shape parameters"),
        (lambda: RankAFT([1, 2], None, [0, 1], scores="wilcox"), "one of 'wilcoxon'"),
        (lambda: RankAFT([1, 2], None, [0, 1], scores=np.tanh), "Custom"),
    ],
)
def test_unusable_scores_are_refused_with_the_remedy(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
