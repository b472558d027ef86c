"""Intervals and tests with the corrected robust variance, as a user meets them."""

import re
import warnings

import numpy as np
import pytest
from scipy import stats

from rankaft import InferenceWarning, RankAFT, simulate
from rankaft._inference.reference import joint_pvalue
from tests.helpers import assert_close, assert_same_fit
from validation.leverage import ROWS, draw


def model_of(design, seed=0):
    data, options = draw(design, seed)
    return RankAFT(*data, **options)


@pytest.mark.filterwarnings("ignore::rankaft.InferenceWarning")
@pytest.mark.parametrize(
    "design",
    [
        "one point at x = 30, each row a cluster",
        "40 clusters, 3 treated",
        "10 strata of 2 clusters, one treated",
    ],
)
def test_intervals_and_tests_hold_where_the_plain_sandwich_covers_under_80_per_cent(design):
    models = [model_of(design, seed) for seed in range(100)]
    assert np.mean([model.fit().conf_int()[0].prod() < 0 for model in models]) >= 0.9
    assert np.mean([model.score_test("x0").pvalue > 0.05 for model in models]) >= 0.9


@pytest.mark.parametrize("variance", ["huang", "monte_carlo", "bootstrap"])
def test_one_treated_cluster_is_named_and_the_other_coefficient_is_not(variance):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model_of("40 clusters, 1 treated").fit(variance=variance, rng=0)
    (message,) = (str(w.message) for w in caught if "degrees of freedom" in str(w.message))
    assert "'x0' (1." in message
    assert "x1" not in message


def test_a_score_test_warns_only_if_what_it_tests_is_thin():
    model = model_of("40 clusters, 1 treated")
    model.score_test("x1")
    with pytest.warns(InferenceWarning, match="degrees of freedom for 'x0'"):
        model.score_test("x0")


def test_three_treated_clusters_can_show_a_large_effect():
    (y, _, X), options = draw("40 clusters, 3 treated", 0, limit=99)
    assert RankAFT(y + 4 * X[:, 0], None, X, **options).score_test("x0").pvalue < 0.05


def test_an_ordinary_design_has_no_warning_and_only_slightly_wider_intervals(sample):
    model = RankAFT(*sample, robust=True)
    result, usual = model.fit(), RankAFT(*sample).fit()
    np.testing.assert_array_equal(result.coef, usual.coef)
    plain, martingale = (
        model.estimating_covariance(result.coef, kind=kind) for kind in ("robust", "martingale")
    )
    widening = np.diff(result.conf_int()) / np.diff(usual.conf_int())
    assert_close(widening[:, 0], np.sqrt(plain.diagonal() / martingale.diagonal()) * 1.03, 0.04)


def test_robust_is_a_cluster_for_each_row(sample):
    robust, clustered = RankAFT(*sample, robust=True), RankAFT(*sample, clusters=ROWS[::-1])
    assert_close(robust.fit().conf_int(), clustered.fit().conf_int())
    assert robust.score_test().pvalue == pytest.approx(clustered.score_test().pvalue)


def test_intervals_pvalues_and_wald_tests_agree():
    result = model_of("8 clusters, half treated").fit()
    lower = result.conf_int(0.9)[0, 0]
    assert result.wald_test("x0", lower).pvalue == pytest.approx(0.1)
    assert result.wald_test("x0").pvalue == pytest.approx(result.pvalues[0])
    # Two groups of four like clusters leave six degrees of freedom, less one for inequality.
    assert stats.t.isf(0.05, 6) < (result.coef[0] - lower) / result.se[0] < stats.t.isf(0.05, 5)


def test_the_score_interval_ends_where_the_test_rejects():
    result = model_of("8 clusters, half treated").fit()
    for end in result.conf_int(method="score")[0]:
        assert result.model.score_test("x0", end).pvalue == pytest.approx(0.05, abs=0.01)


def test_the_joint_pvalue_is_hotellings():
    x = np.random.default_rng(0).normal(0.5, 1, (9, 3))
    statistic = 9 * x.mean(0) @ np.linalg.solve(np.cov(x.T), x.mean(0))
    # Hotelling's test is the F test of regressing ones on x.
    residual = np.linalg.lstsq(x, np.ones(9), rcond=None)[1][0]
    expected = stats.f.sf((9 - residual) / 3 / (residual / 6), 3, 6)
    assert joint_pvalue(statistic, 3, 8) == pytest.approx(expected)


def test_a_constraint_is_the_smaller_model():
    (y, event, X), options = draw("8 clusters, half treated", 0)
    held = RankAFT(y, event, X, **options).fit(constraint=("x1", 0))
    smaller = RankAFT(y, event, X[:, :1], **options).fit()
    assert_close(held.conf_int()[0], smaller.conf_int()[0], 0.02)
    np.testing.assert_array_equal(held.conf_int()[1], 0)


@pytest.mark.parametrize("counts", [None, 1 + ROWS % 3])
def test_splitting_a_subjects_row_changes_nothing(sample, counts):
    time, event, X = sample
    whole = RankAFT(time, event, X, robust=True, entry=time * 0, counts=counts)
    split = RankAFT(
        np.append(time / 2, time),
        np.append(event & False, event),
        np.vstack([X, X]),
        entry=np.append(time * 0, time / 2),
        subjects=np.tile(ROWS, 2),
        counts=None if counts is None else np.tile(counts, 2),
        robust=True,
    )
    fits = [model.fit(tol=1e-3) for model in (split, whole)]
    assert_same_fit(*fits)
    assert_close(*(fit.conf_int() for fit in fits), 0.01)
    assert split.score_test().statistic == pytest.approx(whole.score_test().statistic, 1e-3)
    assert_close(*(m.estimating_covariance([1, -1], kind="robust") for m in (split, whole)))


def test_the_cauchy_score_warns_of_a_leverage_point_and_of_nothing_else():
    (y, event, X), _ = draw("one point at x = 30, each row a cluster", 0, limit=99)
    with pytest.warns(InferenceWarning) as caught:
        RankAFT(y, event, X, scores="cauchy", log_time=False).fit()
    assert any(re.search(r"'x0' \(1\.0\).*not monotone", str(each.message)) for each in caught)
    RankAFT(y[1:], event[1:], X[1:], scores="cauchy", log_time=False).fit()


def test_with_many_clusters_the_score_test_is_the_quadratic_form_in_the_robust_variance():
    rows = np.arange(4000)
    sample = simulate.draw(4000, [0.1, 0], rng=0)
    model = RankAFT(*sample, clusters=rows // 4, weights=1 + rows % 3)
    psi = model.estimating_function([0, 0])
    variance = 4000 * model.estimating_covariance([0, 0], kind="robust")
    assert model.score_test().statistic == pytest.approx(psi @ np.linalg.solve(variance, psi), 0.01)


@pytest.mark.parametrize("seed", range(2))
def test_fewer_clusters_than_coefficients_do_not_blow_up_the_standard_errors(seed):
    sample = simulate.draw(20_000, np.zeros(5), rng=seed)
    clustered = RankAFT(*sample, clusters=np.arange(20_000) % 4).fit()
    assert_close(clustered.df, np.full(5, 3), 0.01)
    assert (clustered.se < 3 * RankAFT(*sample).fit().se).all()


def test_rows_alone_in_their_strata_change_nothing(sample):
    strata = np.where(ROWS < 20, ROWS, -1)
    with_them = RankAFT(*sample, strata=strata, robust=True).fit()
    without = RankAFT(*(v[20:] for v in sample), robust=True).fit()
    assert_same_fit(with_them, without)
    np.testing.assert_allclose(with_them.df, without.df, rtol=0.01)
