import numpy as np
import pytest

import rankaft
from rankaft import Bootstrap, InferenceWarning, RankAFT
from rankaft._inference.variance.bootstrap import _Resampler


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
    counts = _Resampler(model._equation).draw(np.random.default_rng(0))
    assert (counts[:60].sum(), counts.sum()) == (0.3 * model.n_obs, model.n_obs)
    assert len(set(counts)) > 2


def test_the_result_follows_rng_and_not_n_jobs(model):
    pytest.importorskip("joblib")
    serial, parallel, other = (
        model.fit(variance=Bootstrap(40), rng=seed, n_jobs=n_jobs).cov.tolist()
        for seed, n_jobs in ((1, 1), (1, 2), (2, 1))
    )
    assert serial == parallel != other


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
