import warnings

import numpy as np
import pytest

import rankaft
from rankaft import Bootstrap, InferenceWarning, RankAFT
from rankaft._inference.resampling import Resampler
from validation import bootstrap


def test_the_bootstrap_agrees_with_refitting_resampled_rows(sample, model):
    rng = np.random.default_rng(0)
    refits = [
        RankAFT(*(v[rows] for v in sample)).fit(variance=None).coef
        for rows in rng.integers(200, size=(600, 200))
    ]
    result = model.fit(variance=Bootstrap(600), rng=1)
    np.testing.assert_allclose(result.se, np.std(refits, axis=0), rtol=0.12)
    assert "bootstrap of rows, 600 replicates, 0 failed" in result.summary()


def test_clusters_are_resampled_whole(sample):
    rows = np.repeat(np.arange(200), 4)
    copied = RankAFT(*(v[rows] for v in sample), clusters=rows)
    single = RankAFT(*sample, clusters=np.arange(200))
    fits = [m.fit(variance=Bootstrap(100), rng=0) for m in (copied, single)]
    np.testing.assert_allclose(fits[0].se, fits[1].se, rtol=0.02)


@pytest.mark.parametrize("options", [{}, {"counts": [2] * 200}, {"clusters": np.arange(200) // 2}])
def test_resamples_keep_the_size_of_each_stratum(sample, options):
    model = RankAFT(*sample, strata=np.arange(200) >= 60, **options)
    counts = Resampler(model._equation).draw(np.random.default_rng(0))
    assert (counts[:60].sum(), counts.sum()) == pytest.approx((0.3 * model.n_obs, model.n_obs))
    assert len(set(counts)) > 2


def test_the_result_follows_rng_and_not_n_jobs(model):
    pytest.importorskip("joblib")
    serial, parallel, other = (
        model.fit(variance=Bootstrap(40), rng=seed, n_jobs=n_jobs).cov.tolist()
        for seed, n_jobs in ((1, 1), (1, 2), (2, 1))
    )
    assert serial == parallel != other


@pytest.mark.filterwarnings("ignore:The estimating function bends")
def test_failed_replicates_are_counted_and_reported():
    time, event, X = rankaft.simulate.draw(80, rng=0)
    rare = np.isin(np.arange(80), np.flatnonzero(event)[:2])
    with pytest.warns(InferenceWarning, match="of 200 bootstrap replicates failed"):
        result = RankAFT(time, event, {"x": X[:, 1], "rare": rare}).fit(
            variance=Bootstrap(200), rng=0
        )
    assert 13 <= result.n_failed_resamples <= 41  # both rare rows are missed with chance 0.13
    assert f"{result.n_failed_resamples} failed" in result.summary()


@pytest.mark.parametrize("option", ["counts", "weights", "strata", "clusters", "offset"])
def test_a_seed_gives_one_result_for_any_order_of_the_rows(option):
    rng = np.random.default_rng(0)
    time, event, X = rankaft.simulate.draw(120, rng=0)
    values = rng.integers(1, 60 if option == "clusters" else 4, size=120)
    data = time, event, X.round(1), values
    fits = [
        RankAFT(t, e, x, **{option: v}).fit(variance=Bootstrap(20), rng=0)
        for t, e, x, v in (data, [column[::-1] for column in data])
    ]
    np.testing.assert_allclose(fits[0].se, fits[1].se, rtol=1e-6)


def test_a_stratums_resampled_clusters_have_the_unbiased_variance_of_a_total(sample):
    """For n independent units, that is n/(n - 1) times their sum of squares about the mean."""
    n_clusters = 11
    cluster, values = np.arange(200) * 2 * n_clusters // 200, np.arange(200.0) ** 2
    model = RankAFT(*sample, strata=cluster // n_clusters, clusters=cluster)
    resampler, rng = Resampler(model._equation), np.random.default_rng(0)
    totals = [resampler.draw(rng) @ values for _ in range(6000)]
    by_cluster = np.bincount(cluster, values).reshape(2, -1)
    expected = n_clusters * by_cluster.var(axis=1, ddof=1).sum()
    assert np.var(totals) == pytest.approx(expected, rel=0.05)


def test_two_clusters_in_each_stratum_give_the_sandwichs_errors_for_both_kinds_of_covariate():
    model = bootstrap.model(0, 100, 2, 5)
    np.testing.assert_allclose(model.fit(variance=Bootstrap(150), rng=0).se, model.fit().se, 0.15)


@pytest.mark.parametrize("n_strata", [1, 3, 30])
def test_a_seed_gives_one_result_for_any_labels(n_strata):
    time, event, X = rankaft.simulate.draw(180, rng=0)
    cluster = np.arange(180) // 3
    errors = [
        RankAFT(time, event, X, clusters=label(cluster), strata=label(5 * (cluster % n_strata)))
        .fit(variance=Bootstrap(20), rng=0)
        .se
        for label in (np.array, np.negative, lambda codes: codes.astype(str))
    ]
    np.testing.assert_allclose(errors[1:], errors[:1] * 2, rtol=1e-6)


@pytest.mark.parametrize("design", [(5, 3, 20), (5, 4, 20), (1, 6, 20)])
def test_a_few_strata_of_a_few_clusters_give_about_the_sandwichs_errors(design):
    """Resamples that left out clusters made the second error many times too large."""
    models = [bootstrap.model(seed, *design) for seed in range(6)]
    with warnings.catch_warnings(action="ignore", category=InferenceWarning):
        ratios = [m.fit(variance=Bootstrap(40), rng=0).se / m.fit().se for m in models]
    np.testing.assert_allclose(np.mean(ratios, axis=0), 1, atol=0.3)


def test_under_five_comparisons_of_clusters_bring_a_warning():
    with pytest.warns(InferenceWarning) as caught:
        bootstrap.model(0, 2, 3, 20).fit(variance=Bootstrap(20), rng=0)
    assert any("too few clusters for the bootstrap" in str(each.message) for each in caught)
