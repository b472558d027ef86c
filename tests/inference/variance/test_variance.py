"""Huang's and the Monte Carlo covariance."""

import numpy as np
import pytest
from scipy import optimize

import rankaft
from rankaft import Huang, InferenceWarning, MonteCarlo, RankAFT
from tests.helpers import linear_model
from validation.oracle import Oracle


@pytest.mark.parametrize("variance", ["huang", "monte_carlo", Huang(tol=0.001)], ids=repr)
@pytest.mark.parametrize(("name", "tau"), [("Wilcoxon", (np.pi / 3) ** 0.5), ("normal", 1)])
def test_uncensored_normal_errors_give_the_textbook_covariance(variance, name, tau):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20_000, 3)) @ [[1, 0.8, 0], [0, 0.6, 0], [0, 0, 50]]
    model = linear_model(X.sum(axis=1) + rng.normal(size=len(X)), None, X, name)
    result = model.fit(variance=variance, rng=0)
    expected = tau**2 * np.linalg.inv(len(X) * np.cov(X.T))
    sd = np.sqrt(expected.diagonal())
    assert np.abs((result.cov - expected) / np.outer(sd, sd)).max() < 0.04


def test_huangs_standard_error_is_half_the_distance_between_two_roots(sample):
    data = np.log(sample.time), sample.event, sample.X[:, 1]
    result = linear_model(*data).fit(variance=Huang(tol=1e-4))
    sd = np.sqrt(200 * Oracle(*data, result.coef).sigma()[0, 0])
    low, high = (
        optimize.bisect(lambda b, s: Oracle(*data, [b]).psi()[0] - s, -3, 1, (s,), xtol=1e-7)
        for s in (sd, -sd)
    )
    assert result.se[0] == pytest.approx((high - low) / 2, rel=1e-3)


def test_huang_uses_one_side_when_the_other_has_no_root():
    time, group = np.arange(1.0, 41), np.arange(40) % 2
    time[group == 0] = np.linspace(1, 60, 20)
    with pytest.warns(InferenceWarning, match="one side only"):
        result = RankAFT(time, (group == 0) | (time == 2), group).fit()
    assert 0 < result.se[0] < np.inf


@pytest.mark.parametrize("robust", [False, True])
def test_the_coefficient_that_one_event_carries_is_named(robust):
    rng, rare = np.random.default_rng(0), np.arange(300) < 100
    X = {"age": rng.normal(size=300), "rare": rare, "sex": np.arange(300) % 2}
    time, event = rng.lognormal(size=300), ~rare | (np.arange(300) == 0)
    time[0] = 0.5
    with pytest.warns(InferenceWarning, match="error of 'rare' was measured on one side only"):
        RankAFT(time, event, X, robust=robust).fit()


@pytest.mark.parametrize("variance", ["huang", "monte_carlo"])
@pytest.mark.filterwarnings("ignore:.*distinct times")
def test_a_large_jump_at_the_root_is_reported(variance):
    rng = np.random.default_rng(0)
    group = np.arange(400) % 2
    with pytest.warns(InferenceWarning, match="estimating function jumps"):
        RankAFT(rng.integers(1, 4, size=400), None, group).fit(variance=variance, rng=0)


def test_the_monte_carlo_covariance_follows_rng_and_not_the_units(sample, model):
    result = model.fit(variance="monte_carlo", rng=1)
    again = model.fit(variance="monte_carlo", rng=np.random.default_rng(1))
    assert again.se.tolist() == result.se.tolist()
    assert model.fit(variance="monte_carlo", rng=2).se.tolist() != result.se.tolist()
    units = np.array([1e-8, 1e9])
    rescaled = RankAFT(sample.time, sample.event, sample.X * units)
    np.testing.assert_allclose(
        rescaled.fit(variance="monte_carlo", rng=1).se * units, result.se, 1e-3
    )


def test_the_monte_carlo_slope_with_a_given_cov_is_the_papers_regression(model):
    cov = np.diag([0.5, 0.1])
    result = model.fit(variance=MonteCarlo(n_draws=4000, cov=cov), rng=0)
    draws = np.random.default_rng(5).multivariate_normal([0, 0], cov, size=4000)
    psi = [model.estimating_function(result.coef + draw) for draw in draws]
    slope = np.linalg.lstsq(np.column_stack([draws, np.ones(4000)]), psi, rcond=None)[0][:2]
    inverse = np.linalg.inv((slope + slope.T) / 2)
    expected = inverse @ (200 * model.estimating_covariance(result.coef)) @ inverse
    np.testing.assert_allclose(result.se, np.sqrt(expected.diagonal()), rtol=0.02)


@pytest.mark.parametrize(
    ("variance", "message"),
    [
        (lambda: "sandwich", "variance must be one of 'huang'"),
        (lambda: MonteCarlo(cov=np.eye(3)), "cov must be 2 by 2"),
        (lambda: MonteCarlo(cov=[[1, 2], [2, 1]]), "positive definite"),
        (lambda: MonteCarlo(n_draws=3), "n_draws must exceed 3"),
        (lambda: Huang(tol=0), "tol must be between"),
        (lambda: rankaft.Bootstrap(1), "n_resamples must be at least 2"),
    ],
)
def test_bad_settings_are_refused(model, variance, message):
    with pytest.raises(ValueError, match=message):
        model.fit(variance=variance())


def test_a_fit_without_a_variance_has_no_wald_inference(model):
    result = model.fit(variance=None)
    assert np.isnan(result.se).all()
    for method in result.conf_int, result.wald_test:
        with pytest.raises(ValueError, match="variance=None"):
            method()
    assert np.isfinite(result.conf_int(method="score")).all()


@pytest.mark.parametrize(
    "options", [{}, {"clusters": np.arange(12_000) // 3}, {"scores": "logrank"}]
)
def test_large_data_take_short_cuts_to_the_same_fit(options):
    sample = rankaft.simulate.draw(12_000, [1, -1, 0.5], rng=0)
    quick = RankAFT(*sample, **options).fit()
    # Counts rule out the start from a sample, and the tolerance rules out interpolation.
    slow = RankAFT(*sample, **options, counts=np.ones(12_000)).fit(variance=Huang(1e-5))
    assert np.abs((quick.coef - slow.coef) / slow.se).max() < 0.003
    np.testing.assert_allclose(quick.se, slow.se, rtol=0.003)


@pytest.mark.parametrize("n_exposed", [200_000, 12], ids=["straight", "bent"])
def test_huge_data_are_probed_on_one_side_only_if_that_gives_the_same_errors(n_exposed):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.arange(400_000) < n_exposed, rng.normal(size=400_000)])
    model = linear_model(rng.exponential(size=400_000), None, X)
    np.testing.assert_allclose(model.fit().se, model.fit(variance=Huang(0.005)).se, rtol=0.01)


@pytest.mark.parametrize(("size", "noted"), [(2, True), (4, True), (10, False)])
def test_small_strata_are_pointed_to_score_intervals(size, noted):
    sample = rankaft.simulate.draw(400, rng=0)
    summary = RankAFT(*sample, strata=np.arange(400) // size).fit().summary()
    assert ("strata as small as these" in " ".join(str(summary).split())) == noted
