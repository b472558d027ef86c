"""The first attempt: few evaluations, and evidence as good as any search's."""

import pickle

import numpy as np
import pytest

from rankaft import RankAFT, fit_many, scores
from validation import oracle

pytestmark = pytest.mark.filterwarnings("ignore::rankaft.InferenceWarning")


def tiny(seed, p):
    rng = np.random.default_rng(seed)
    X = rng.integers(3, size=(24, p)) + np.eye(24, p)
    return X.sum(axis=1) + rng.logistic(size=24), rng.random(24) < 0.8, X


@pytest.mark.parametrize("p", [1, 2, 3, 5])
def test_tiny_fits_end_on_roots_that_the_oracle_confirms(p):
    at_jumps = 0
    for seed in range(8):
        result = RankAFT(*tiny(seed, p), log_time=False).fit()
        precision = result.convergence.precision
        assert result.converged
        assert oracle.confirms_root(*tiny(seed, p), result.coef, precision=precision)
        at_jumps += result._fitted.fit.root.at_jump
    assert at_jumps


@pytest.mark.parametrize("p", [1, 3])
def test_many_outcomes_end_where_each_would_alone(p):
    y, event, X = tiny(0, p)
    ys = y[:, None] + np.random.default_rng(1).normal(size=(24, 12))
    many = fit_many(ys, np.tile(event[:, None], 12), X, log_time=False, variance=None)
    alone = [RankAFT(y, event, X, log_time=False).fit(variance=None).coef for y in ys.T]
    np.testing.assert_allclose(many.coef, alone, atol=1e-7)


def test_large_tied_data_end_exactly_on_the_corner_of_their_jumps():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.integers(3, size=(30_000, 2)), rng.normal(size=(30_000, 2))])
    y = X @ [2, -1, 0, 0] + np.round(rng.logistic(size=30_000))
    result = RankAFT(y, None, X, log_time=False).fit(variance=None)
    assert result.converged
    np.testing.assert_allclose(result.coef, [2, -1, 0, 0], atol=1e-12)


def test_a_root_on_high_jumps_is_found_when_rows_do_not_repeat():
    """With effects of one size, times on a grid tie wherever the coefficients are all alike."""
    rng, signs = np.random.default_rng(0), (-1.0) ** np.arange(8)
    X = np.round(rng.normal(size=(20_000, 8)))
    time = np.ceil(np.minimum(6 * np.exp(X @ signs) * rng.weibull(1.3, 20_000), 21))
    result = RankAFT(time, time < 21, X).fit(variance=None)
    assert result.converged
    assert np.ptp(result.coef * signs) < 1e-4  # a tenth of a standard error


def test_a_crossing_at_which_a_far_row_joins_the_risk_sets_is_certified():
    """Σ̂ has two values there, and the evidence holds with only one of them."""
    rng = np.random.default_rng(655)
    n, p = rng.integers(5, 25), rng.integers(1, 4)
    X = rng.normal(size=(n, p))
    y = X.sum(axis=1) * rng.choice([0, 1]) + rng.normal(size=n)
    for _ in range(rng.integers(1, 3)):
        X[rng.integers(n), rng.integers(p)] = 10 ** rng.uniform(1, 5)
    y, event = np.round(y, rng.choice([0, 9])), rng.random(n) < rng.choice([0.3, 0.7])
    result = RankAFT(y, event, X, scores=scores.Gehan(), log_time=False).fit(variance=None)
    assert result.converged
    precision = result.convergence.precision
    assert oracle.confirms_root(y, event, X, result.coef, oracle.GEHAN, precision)


@pytest.mark.parametrize("weighted", [False, True])
def test_repeated_rows_are_ranked_once_with_the_same_result(weighted):
    rng = np.random.default_rng(0)
    X, strata = rng.integers(2, size=(1200, 2)), np.arange(1200) % 2
    y, event = rng.integers(5, size=1200).astype(float), rng.random(1200) < 0.7
    weights = rng.uniform(1, 2, 1200) if weighted else None
    model = RankAFT(y, event, X, log_time=False, strata=strata, weights=weights)
    # Each stratum has too few rows to be condensed, and Ψₙ and nΣ̂ are sums over strata.
    parts = [
        RankAFT(y[s], event[s], X[s], log_time=False, weights=weights[s] if weighted else None)
        for s in (strata == 0, strata == 1)
    ]
    shares = [weights[strata == s].mean() / weights.mean() if weighted else 1 for s in (0, 1)]
    for beta in [0.3, -1.0], [1.0, 0.0]:
        psi = np.dot(shares, [part.estimating_function(beta) for part in parts])
        np.testing.assert_allclose(model.estimating_function(beta), psi, rtol=1e-10)
        sigma = np.tensordot(shares, [part.estimating_covariance(beta) for part in parts], 1) / 2
        np.testing.assert_allclose(model.estimating_covariance(beta), sigma, rtol=1e-10)
        copy = pickle.loads(pickle.dumps(model))
        np.testing.assert_array_equal(
            copy.estimating_function(beta), model.estimating_function(beta)
        )
