"""The influences of G clusters sum to zero, so their variance has rank G - 1 at most."""

import numpy as np
import pytest

from rankaft import InferenceWarning, RankAFT, fit_many, simulate

ROWS = np.arange(400)
SAMPLE = simulate.draw(400, np.zeros(5), rng=0)


@pytest.mark.parametrize(
    "clusters",
    [ROWS % 4, ROWS % 5, np.append(ROWS[:-1] % 5, 5)],
    ids=["fewer", "as many", "as many and a stray row"],
)
def test_a_joint_test_needs_more_clusters_than_coefficients(clusters):
    model = RankAFT(*SAMPLE, clusters=clusters)
    result, message = model.fit(), "too few clusters to test 5 coefficients"
    for test in result.wald_test, model.score_test:
        with pytest.raises(ValueError, match=message):
            test()
        assert 0 < test(np.eye(5)[:3]).pvalue < 1
    for method in "wald", "score":
        with pytest.warns(InferenceWarning, match=message):
            pvalues = result.anova(method=method).pvalues
        assert np.isnan(pvalues).tolist() == [False] * 5 + [True]
    assert "none; too few clusters" in result.summary()


def test_one_spare_cluster_is_enough_for_a_joint_test():
    model = RankAFT(*SAMPLE, clusters=ROWS % 6)
    assert 0 < model.fit().wald_test().pvalue < 1
    assert 0 < model.score_test().pvalue < 1


def local_covariates(sizes, k, where):
    """`k` covariates that are zero outside the clusters `where`, and two that vary everywhere."""
    clusters = np.arange(len(sizes)).repeat(sizes)
    time, event, X = simulate.draw(len(clusters), np.zeros(k + 2), rng=1)
    X = np.random.default_rng(1).normal(size=X.shape)
    X[~np.isin(clusters, where), :k] = 0
    return RankAFT(time, event, X, clusters=clusters)


@pytest.mark.filterwarnings("ignore:There are under 2 effective degrees")
@pytest.mark.parametrize(
    ("sizes", "k", "where"),
    [
        ([60] * 10, 3, [0, 4, 9]),
        ([60] * 10, 2, [1, 2]),
        ([600, 40, 40, 40, 40, 40, 40, 40], 3, [1, 2, 3]),
        ([12, 90, 100, 40, 70, 280], 2, [0, 5]),
    ],
)
def test_some_of_the_coefficients_on_too_few_clusters_spoil_the_test(sizes, k, where):
    model = local_covariates(sizes, k, where)
    for test in model.fit().wald_test, model.score_test:
        with pytest.raises(ValueError, match=f"more than {k} clusters to bear on {k} combinations"):
            test()
        assert 0 < test(np.eye(k + 2)[k:]).pvalue < 1


def test_a_spare_cluster_for_those_coefficients_is_enough():
    model = local_covariates([60] * 10, 3, [0, 4, 5, 9])
    assert 0 < model.fit().wald_test().pvalue < 1
    assert 0 < model.score_test().pvalue < 1


def test_a_factor_with_levels_that_few_centres_use_has_no_test():
    rng, centre = np.random.default_rng(86), np.arange(10).repeat(60)
    level = np.where(centre < 3, rng.integers(6, size=600), rng.integers(2, size=600))
    X = level[:, None] == np.arange(1, 6)
    model = RankAFT(np.exp(rng.normal(size=600)), np.ones(600), X, clusters=centre)
    with pytest.raises(ValueError, match="too few clusters"):
        model.score_test()


def test_many_outcomes_are_warned_once_that_they_have_no_test():
    time, event, X = SAMPLE
    arguments = np.column_stack([time, time**2]), np.column_stack([event, event]), X
    with pytest.warns(InferenceWarning, match="no p-value. There are too few clusters") as caught:
        many = fit_many(*arguments, clusters=ROWS % 5)
    assert len(caught) == 1
    assert many.status.tolist() == ["no_test"] * 2
    assert np.isfinite(fit_many(*arguments, clusters=ROWS % 5, hypothesis="x0").pvalues).all()
