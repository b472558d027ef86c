"""The compiled loss against sums over all pairs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rankaft import RankAFT, _core
from rankaft._penalized.loss import GehanLoss
from tests.helpers import assert_close, seeds, tied_data


def by_pairs(e, event, weights, h):
    """The exact loss, the rounded loss and its derivative in each residual."""
    d = e[None, :] - e[:, None]
    mass = np.outer(weights * event, weights)
    rounded = np.where(np.abs(d) < h, (d + h) ** 2 / (4 * h), np.maximum(d, 0))
    slope = mass * np.clip((d + h) / (2 * h), 0, 1)
    return (mass * np.maximum(d, 0)).sum(), (mass * rounded).sum(), slope.sum(0) - slope.sum(1)


@given(seeds, st.integers(6, 70), st.sampled_from([1e-6, 0.05, 0.5, 1, 30]), st.booleans())
def test_the_losses_and_slopes_are_the_sums_over_pairs(seed, n, h, tied):
    rng = np.random.default_rng(seed)
    y, event, X = tied_data(seed, n, 5)
    weights = np.append(1, rng.integers(3, size=n - 1)).astype(float)  # some are zero
    weights /= weights.sum()
    chosen, beta = np.int64([4, 0, 2]), np.array([0.5, 0, -1]) if tied else rng.normal(size=3)
    kernel = _core.PairLosses(y, event, X.T, weights)
    e = y - X[:, chosen] @ beta
    exact, rounded, linear, slopes = kernel.evaluate(chosen, beta, h)
    expected = by_pairs(e, event, weights, h)
    assert_close([exact, rounded, linear], [*expected[:2], expected[2] @ e], 1e-12)
    assert_close(slopes, expected[2], 1e-12)
    assert_close(kernel.residuals(chosen, beta), e, 1e-14)
    assert_close(kernel.products(chosen, slopes), slopes @ X[:, chosen], 1e-14)


def test_far_outliers_leave_the_other_rows_slopes_exact():
    rng = np.random.default_rng(0)
    y = np.append(rng.normal(size=48), [-1e12, 1e14])
    event, weights = rng.random(50) < 0.7, np.full(50, 0.02)
    kernel = _core.PairLosses(y, event, np.ones((1, 50)), weights)
    slopes = kernel.evaluate(np.int64([0]), np.zeros(1), 0.1)[3]
    assert_close(slopes, by_pairs(y, event, weights, 0.1)[2], 1e-14)


def test_the_gradient_is_proportional_to_gehans_estimating_function(sample):
    beta, chosen = np.array([0.3, -0.6]), np.int64([0, 1])
    kernel = _core.PairLosses(np.log(sample.time), sample.event, sample.X.T, np.full(200, 1 / 200))
    pulls = kernel.products(chosen, kernel.evaluate(chosen, beta, 1e-12)[3])
    psi = RankAFT(*sample, scores="gehan").estimating_function(beta)
    assert pulls[0] / psi[0] > 0
    assert pulls[0] / psi[0] == pytest.approx(pulls[1] / psi[1], rel=1e-9)


@given(seeds)
def test_a_rows_share_is_its_mean_loss_in_a_pair(seed):
    y, event, X = tied_data(seed)
    weights = np.random.default_rng(seed).uniform(0.2, 2, len(y))
    loss = GehanLoss.standardising(y, event, X.T.copy(), weights, np.ones(len(y)))[0]
    pairs = event[:, None] * np.maximum(y[None, :] - y[:, None], 0)
    assert_close(loss.row_shares(y), (pairs + pairs.T) @ weights / (2 * weights.sum()))


@pytest.mark.parametrize(
    ("chosen", "beta", "h"),
    [([2], [1.0], 1), ([-1], [1.0], 1), ([0, 1], [1.0], 1), ([0], [1.0], 0)],
)
def test_the_kernel_refuses_what_would_take_it_outside_its_arrays(chosen, beta, h):
    kernel = _core.PairLosses(np.arange(3.0), np.ones(3, bool), np.eye(2, 3), np.full(3, 1 / 3))
    with pytest.raises(ValueError, match="the core was given"):
        kernel.evaluate(np.int64(chosen), np.array(beta), h)
