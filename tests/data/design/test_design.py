"""Counts, sampling weights, clusters and strata."""

import numpy as np
import pytest
from hypothesis import given

from rankaft import RankAFT, fit_many
from tests.helpers import (
    assert_close,
    assert_same_fit,
    definition,
    every_score,
    linear_model,
    seeds,
    tied_data,
)
from validation.oracle import Oracle

BETA = [0.5, -1]


@every_score
@given(seed=seeds)
def test_counts_are_repeated_rows(name, seed):
    data = tied_data(seed)
    counts = np.append([1, 2, 1], np.random.default_rng(seed).integers(4, size=37))
    counted = linear_model(*data, name, counts=counts)
    repeated = linear_model(*(np.repeat(values, counts, axis=0) for values in data), name)
    assert (counted.n_obs, counted.n_events) == (repeated.n_obs, repeated.n_events)
    assert_close(counted.estimating_function(BETA), repeated.estimating_function(BETA))
    for kind in ["martingale", "robust"] + ["difference"] * (name == "Wilcoxon"):
        sigmas = (model.estimating_covariance(BETA, kind=kind) for model in (counted, repeated))
        assert_close(*sigmas)


@every_score
@given(seed=seeds)
def test_the_robust_variance_matches_the_definition(name, seed):
    data, rng = tied_data(seed), np.random.default_rng(seed)
    weights, clusters = rng.uniform(0.2, 5, 40), rng.permutation(40) % 9
    strata = np.append([0, 0, 0], rng.integers(3, size=37))
    weights /= weights.mean()
    psi, totals = 0, np.zeros((9, 2))
    for stratum in np.unique(strata):
        rows = strata == stratum
        oracle = Oracle(*(v[rows] for v in data), BETA, definition(name, 40), weights[rows])
        psi += oracle.psi()
        np.add.at(totals, clusters[rows], weights[rows, None] * oracle.influence())
    model = linear_model(*data, name, weights=weights, clusters=clusters, strata=strata)
    assert_close(model.estimating_function(BETA), psi)
    assert_close(model.estimating_covariance(BETA, kind="robust"), totals.T @ totals / 40)


def test_a_rows_influence_is_the_derivative_of_psi_in_its_weight():
    # With the log-rank weights held fixed, as the first-order theory allows.
    data = tied_data(0)
    here, step = Oracle(*data, BETA), 1e-7
    for row in range(40):
        moved = Oracle(*data, BETA, weights=1 + step * (np.arange(40) == row))
        moved.w = here.w
        derivative = (moved.psi_logrank_form() - here.psi_logrank_form()) / step
        assert_close(here.influence()[row], derivative, 1e-5)


@every_score
@given(seed=seeds)
def test_strata_add_up(name, seed):
    data = tied_data(seed, 60)
    strata = np.append([0, 0, 0], np.random.default_rng(seed).integers(12, size=57))
    ranks, sigma = np.empty(60), 0
    for stratum in np.unique(strata):
        rows = strata == stratum
        oracle = Oracle(*(v[rows] for v in data), BETA, definition(name, 60))
        ranks[rows], sigma = oracle.ranks, sigma + oracle.sigma() * rows.mean()
    model = linear_model(*data, name, strata=[f"site {s}" for s in strata])
    assert_close(model.imputed_ranks(BETA), ranks)
    assert_close(model.estimating_covariance(BETA), sigma)


def test_long_strata_add_up_across_chunks():
    rng = np.random.default_rng(0)
    data = rng.normal(size=1200), rng.random(1200) < 0.7, rng.normal(size=(1200, 4))
    strata, beta = np.repeat([0, 1, 2, 3], [256, 1, 600, 343]), np.ones(4)
    parts = [Oracle(*(v[strata == s] for v in data), beta) for s in range(4)]
    expected = sum(part.sigma() * part.n for part in parts) / 1200
    assert_close(linear_model(*data, strata=strata).estimating_covariance(beta), expected)


@pytest.mark.parametrize("factor", [1e-200, 0.37, 1e200])
def test_the_scale_of_sampling_weights_changes_nothing(sample, factor):
    weights = np.random.default_rng(0).uniform(1, 5, 200)
    usual, scaled = (RankAFT(*sample, weights=weights * f, scores="logrank") for f in (1, factor))
    assert_close(scaled.estimating_function([0, 0]), usual.estimating_function([0, 0]))
    assert_close(scaled.fit().se, usual.fit().se, 1e-6)
    assert scaled.score_test("x0").pvalue == pytest.approx(usual.score_test("x0").pvalue)


def test_copying_rows_within_clusters_adds_no_information(sample):
    single = RankAFT(*sample, clusters=np.arange(200))
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(200), 4))
    copied = RankAFT(*(v[rows] for v in sample), clusters=[("id", row) for row in rows])
    # The default variance takes its differences over a step that shrinks with the number of rows.
    assert_same_fit(copied.fit(variance="huang"), single.fit(variance="huang"))
    # The leverage correction is exact for single rows, and a truncated series for small clusters.
    assert copied.score_test().statistic == pytest.approx(single.score_test().statistic)
    assert copied.score_test("x0").statistic == pytest.approx(
        single.score_test("x0").statistic, 0.01
    )


def test_stretching_time_in_one_stratum_moves_only_its_predictions(sample):
    strata = np.where(np.arange(200) % 2, "late", "early")
    usual = RankAFT(*sample, strata=strata).fit()
    time = sample.time * np.where(strata == "late", 50, 1)
    stretched = RankAFT(time, sample.event, sample.X, strata=strata).fit()
    assert_same_fit(stretched, usual)
    medians = [
        r.predict_median(np.zeros((2, 2)), strata=["late", "early"]) for r in (stretched, usual)
    ]
    np.testing.assert_allclose(medians[0] / medians[1], [50, 1], rtol=0.01)
    with pytest.raises(ValueError, match="pass each row's label"):
        usual.predict_median([0, 0])
    with pytest.raises(ValueError, match="no stratum 'lat'"):
        usual.predict_median([0, 0], strata="lat")


def test_uncensored_matched_pairs_give_the_median_difference():
    y = np.random.default_rng(0).normal(size=(2001, 2)) + np.array([0, 1])
    model = linear_model(y.ravel(), None, np.tile([0, 1], 2001), strata=np.arange(4002) // 2)
    assert model.fit(tol=1e-6).coef[0] == pytest.approx(np.median(np.diff(y)), abs=1e-6)


def test_the_summary_names_the_design_and_the_variance(sample):
    rows = np.arange(200)
    text = (
        RankAFT(*sample, weights=1 + rows % 3, clusters=rows // 2, strata=rows // 50)
        .fit()
        .summary()
    )
    assert "sampling weights, 100 clusters, 4 strata" in text
    assert ", cluster-robust" in text


@pytest.mark.parametrize("design", [{"weights": np.ones(200)}, {"clusters": np.arange(200) // 2}])
@pytest.mark.parametrize("group_size", [10, 25])
def test_the_robust_test_keeps_its_size_when_a_small_group_often_has_no_events(design, group_size):
    y, group = np.random.default_rng(0).logistic(size=(200, 1000)), np.arange(200) < group_size
    many = fit_many(y.clip(max=-2.3), y < -2.3, group, log_time=False, variance=None, **design)
    assert np.mean(many.pvalues < 0.05) < 0.065
