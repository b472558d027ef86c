"""The score that is chosen from the data."""

import pickle

import numpy as np
import pytest
from scipy import integrate, optimize

from rankaft import RankAFT, fit_many, scores
from rankaft._equations.scores.mixed import log_rank_weights
from rankaft._inference.adaptive import best_shares
from tests.entry_data import split
from tests.helpers import assert_close, assert_same_fit
from validation.entry import DESIGNS

PARTS = (lambda u: u, lambda u: -np.log(1 - 0.99 * u), lambda u: np.log(0.01 + 0.99 * u))
ERRORS = {
    0: lambda rng, n: rng.logistic(size=n),
    1: lambda rng, n: -rng.gumbel(size=n),
    2: lambda rng, n: rng.gumbel(size=n),
}


def standardised(part):
    mean = integrate.quad(part, 0, 1)[0]
    sd = integrate.quad(lambda u: (part(u) - mean) ** 2, 0, 1)[0] ** 0.5
    return lambda u: (part(u) - mean) / sd


def draw(errors, n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 2))
    failure, end = np.exp(X @ [0.5, -0.5] + errors(rng, n)), rng.lognormal(2, 1.5, n)
    return np.minimum(failure, end), failure <= end, X


def shares(*data, **options):
    return np.array(RankAFT(*data, scores="adaptive", **options)._score.shares)


@pytest.mark.parametrize("mixture", [(0.2, 0.3, 0.5), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)])
def test_a_mixture_has_the_ranks_of_its_formula(sample, mixture):
    parts = list(map(standardised, PARTS))
    custom = scores.Custom(lambda u: np.dot(mixture, [part(u) for part in parts]))
    mixed, expected = (RankAFT(*sample, scores=s) for s in (scores._Mixture(mixture), custom))
    assert_close(mixed.imputed_ranks([1, 0]), expected.imputed_ranks([1, 0]), 1e-7)


@pytest.mark.parametrize("survival", [1.0, 0.6, 0.02])
def test_the_log_rank_weights_are_the_mean_above_less_the_score(survival):
    u = 1 - survival
    expected = [integrate.quad(a, u, 1)[0] / survival - a(u) for a in map(standardised, PARTS)]
    assert_close(log_rank_weights(np.array([survival]))[:, 0], expected, 1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_the_shares_solve_the_nonnegative_least_squares_problem(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(6, 3))
    target = matrix @ rng.uniform(0, 1, 3) + rng.normal(size=6)
    expected = optimize.nnls(matrix, target)[0]
    expected = expected / expected.sum() if expected.any() else [1, 0, 0]
    assert_close(best_shares(matrix.T @ target, matrix.T @ matrix), expected, 0.0101)


@pytest.mark.parametrize("best", ERRORS)
@pytest.mark.parametrize("design", ["plain", "strata", "weights", "entry"])
def test_each_part_is_chosen_for_the_errors_that_it_suits(best, design):
    time, event, X = draw(ERRORS[best], 6000)
    rows, options = np.arange(6000), {}
    if design == "strata":
        time, options = time * 30.0 ** (rows % 3), {"strata": rows % 3}
    elif design == "weights":
        options = {"weights": 1 + rows % 3}
    elif design == "entry":
        entry = rows % 10 / 30
        time, event, X, entry = (v[entry < time] for v in (time, event, X, entry))
        options = {"entry": entry}
    assert shares(time, event, X, **options)[best] > 0.7


def test_the_choice_ignores_row_order_units_and_how_rows_are_counted():
    time, event, X = draw(lambda rng, n: rng.normal(size=n), 200)
    counts = 1 + np.arange(200) % 3
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(200), counts))
    counted = shares(time, event, X, counts=counts)
    assert np.count_nonzero(counted) > 1
    assert_close(shares(time[rows] * 365, event[rows], X[rows] * [10, 0.1]), counted, 0.05)


def test_exponential_errors_get_a_much_smaller_standard_error():
    data = draw(lambda rng, n: rng.exponential(size=n), 1000)
    assert (RankAFT(*data, scores="adaptive").fit().se < 0.6 * RankAFT(*data).fit().se).all()


@pytest.mark.parametrize(("n", "options"), [(25, {}), (200, {"strata": np.arange(200) // 4})])
def test_few_events_keep_wilcoxons_score(n, options):
    data = draw(ERRORS[2], n)
    result = RankAFT(*data, scores="adaptive", **options).fit()
    np.testing.assert_array_equal(result.coef, RankAFT(*data, **options).fit().coef)
    assert "100% Wilcoxon" in result.summary()


def test_the_choice_is_shown_and_survives_pickling():
    model = RankAFT(*draw(lambda rng, n: rng.exponential(size=n), 300), scores=scores.Adaptive())
    assert "Adaptive (100% reversed log-rank)" in model.fit().summary()
    assert_same_fit(pickle.loads(pickle.dumps(model)).fit(), model.fit())


def test_each_of_many_outcomes_gets_its_own_score():
    samples = [draw(errors, 300) for errors in ERRORS.values()]
    times, events = (np.column_stack([sample[k] for sample in samples]) for k in (0, 1))
    many = fit_many(times, events, samples[0][2], scores="adaptive")
    models = [RankAFT(*sample, scores="adaptive") for sample in samples]
    expected = [model.score_test().statistic for model in models]
    np.testing.assert_allclose(many.statistics, expected, rtol=0.01)


def test_interval_data_are_refused_by_name(sample):
    lower = np.floor(sample.time)
    with pytest.raises(ValueError, match='scores="adaptive" is not available for interval'):
        RankAFT.from_intervals(lower, lower + 1, sample.X, scores="adaptive")


def test_left_censoring_reverses_the_choice():
    time, event, X = draw(ERRORS[1], 300)
    left = RankAFT.from_intervals(np.where(event, 1 / time, 0), 1 / time, X, scores="adaptive")
    assert_close(np.array(left._score.shares)[[0, 2, 1]], shares(time, event, X), 0.03)
    assert_same_fit(left.fit(), RankAFT(time, event, X, scores="adaptive").fit(), units=-1)


def test_with_weights_the_choice_does_not_depend_on_how_histories_are_cut():
    rows = DESIGNS["treatment switch"].sample(200, 0)[0]
    rows["weights"] = 1.0 + rows["subjects"] % 3
    whole, cut = (RankAFT(**data, scores="adaptive") for data in (rows, split(rows)))
    assert "%" in repr(whole)
    assert repr(whole).split("Adaptive")[1] == repr(cut).split("Adaptive")[1]
