"""Predictions under delayed entry, for histories, and from left- and interval-censored times."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import rankaft
from rankaft import InferenceWarning, RankAFT
from tests.prediction.test_prediction_limits import NEW, every_prediction, limits
from validation.predictions import CASES

DOUBLING = {"constraint": ("x0", np.log(2))}


@pytest.fixture(scope="module")
def four_times():
    """Baseline times of 1, 2, 3 and 4, which x doubles."""
    return RankAFT([1, 2, 6, 8], None, [0, 0, 1, 1]).fit(**DOUBLING)


def test_a_history_spends_baseline_time_at_the_rate_of_each_row(four_times):
    """Treated from 1.5 to 3.5, the baseline times are reached at 1, 2.5, 4 and 5."""
    X, history = [0, 0, 1], {"entry": [3.5, 0, 1.5], "subjects": 7}
    quantiles = four_times.predict_quantile(X, [0.25, 0.5, 0.75, 0.99], **history)
    assert quantiles.tolist() == [[1, 2.5, 4, 5]]
    survival = four_times.predict_survival(X, [2.4, 2.5, 4.9], **history)
    assert_allclose(survival, [[0.75, 0.5, 0.25]])
    means = four_times.predict_restricted_mean(X, [2, 4.5, np.inf], **history)
    assert_allclose(means, [[7 / 4, 12 / 4, 12.5 / 4]])
    assert_allclose(four_times.predict_restricted_mean(X, 4.5, given=2, **history), [11 / 3])


def test_time_spent_while_baseline_time_stands_still_counts_in_the_mean(four_times):
    """A pause from 1.5 to 11.5 adds ten to the three times that come after it."""
    mean = four_times.predict_restricted_mean([0, 100, 0], 99, entry=[0, 1.5, 11.5], subjects=1)
    assert mean == pytest.approx(10)


def test_subjects_come_in_order_of_appearance_and_are_given_their_first_entry(four_times):
    table = {"id": ["z", "a", "z"], "from": [0, 4.5, 1], "x0": [0, 1, 1]}
    assert four_times.predict_median(table, entry="from", subjects="id").tolist() == [3, 6]
    assert four_times.predict_median(table, entry="from", subjects="id", given=0).tolist() == [3, 4]


@every_prediction
def test_a_history_that_never_changes_is_fixed_covariates(sample, kind, points):
    result = RankAFT(*sample, clusters=np.arange(200) // 2).fit()
    history = {"entry": [0, 0, 0.5, 0.9, 2], "subjects": [0, 1, 1, 0, 1], "given": 0.6}
    found = limits(result, kind, points, NEW[history["subjects"]], **history)
    assert_allclose(found, limits(result, kind, points, given=0.6), rtol=1e-8)


def test_a_historys_interval_follows_the_derivative_of_its_prediction():
    """With covariates far from the data, nearly all the error comes through x(t)ᵀβ̂."""
    time, _, X = rankaft.simulate.draw(20_000, [0.001, 0.001], errors="normal", rng=0)
    result = RankAFT(time, None, X).fit()
    rows, history = np.array([[10, 0], [-20, 15.0]]), {"entry": [0, 0.5], "subjects": 1}
    for kind, point in ("quantile", 0.5), ("survival", 1), ("restricted_mean", 2):
        predict, gradient = getattr(result, f"predict_{kind}"), []
        for step in np.diag(0.1 * result.se * 5):  # moving x is moving β, by xᵀβ
            moves = np.outer(rows @ step, result.coef) / (result.coef @ result.coef)
            ends = [predict(rows + sign * moves, point, **history)[0] for sign in (-1, 1)]
            gradient.append(ends[1] - ends[0])
        gradient = np.array(gradient) / result.se
        found = predict(rows, point, level=0.2, **history)
        se = (found.upper - found.lower)[0] / (2 * special.ndtri(0.6))
        assert se == pytest.approx(np.sqrt(gradient @ result.cov @ gradient), rel=0.08)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"entry": [0, 1]}, "needs subjects="),
        ({"subjects": 1}, "needs entry="),
        ({"entry": [1, 1], "subjects": ["b", "b"]}, "Subject 'b' has two rows with the same entry"),
        ({"entry": [-1, 1], "subjects": 1}, "must not be negative"),
        ({"entry": [0, np.nan], "subjects": 1}, "entry is missing"),
        ({"entry": [0, 1], "subjects": [1, None]}, "subjects is missing"),
        ({"entry": [0, 1], "subjects": "id"}, "no such column"),
        ({"entry": [0, 1], "subjects": 1, "given": [1, 2]}, "given"),
        ({"offset": 1}, "no offset"),
    ],
)
def test_bad_histories_are_refused(four_times, options, message):
    with pytest.raises(ValueError, match=message):
        four_times.predict_median([0, 1], **options)


@every_prediction
def test_an_offset_acts_as_a_covariate_whose_coefficient_is_one(sample, kind, points):
    time, event, X = sample
    fixed = RankAFT(*sample).fit(constraint=("x0", 1), tol=1e-6)
    result = RankAFT(time, event, X[:, 1], offset=X[:, 0]).fit(tol=1e-6)
    found = limits(result, kind, points, NEW[:, 1], offset=NEW[:, 0])
    assert_allclose(found, limits(fixed, kind, points), rtol=0.01)
    with pytest.raises(ValueError, match="offset="):
        result.predict_median(NEW[:, 1])


@every_prediction
@pytest.mark.parametrize("robust", [False, True])
def test_splitting_the_rows_of_the_data_changes_no_interval(sample, kind, points, robust):
    time, event, X = sample
    options = {"entry": np.append(0 * time, time / 3), "subjects": np.arange(400) % 200}
    split = np.append(time / 3, time), np.append(event & False, event), np.vstack((X, X))
    found = limits(RankAFT(*split, robust=robust, **options).fit(), kind, points)
    assert_allclose(found, limits(RankAFT(*sample, robust=robust).fit(), kind, points), rtol=0.01)


@pytest.fixture(scope="module")
def late_cohort():
    """One enters at 50 and fails at 55. The rest enter from 60, and fail at 64, 66, 68 and 70."""
    time, entry = [55, 64, 66, 68, 70], [50, 60, 60, 60, 65]
    return RankAFT(time, None, [0, 1, 0, 1, 0], entry=entry).fit(constraint=("x0", 0))


def test_a_prediction_says_what_delayed_entry_makes_it_conditional_on(late_cohort):
    with pytest.warns(InferenceWarning, match=r"surviving to time 60\. Pass given=60 ") as caught:
        survival = late_cohort.predict_survival([0], [57, 64, 66, 68])
    assert caught[0].filename == __file__
    assert_allclose(survival, [[1, 2 / 3, 4 / 9, 2 / 9]])
    assert_allclose(late_cohort.predict_survival([0], [57, 64, 66, 68], given=60), survival)
    assert late_cohort.predict_median([0], given=65) == 68


def test_with_known_coefficients_delayed_entry_gives_the_interval_of_survfit():
    """From R's survfit(Surv(entry, time, event) ~ 1, start.time=816, conf.type="log-log")."""
    data = rankaft.datasets.load("channing")
    model = RankAFT(data["time"], data["event"], data["male"], entry=data["entry"])
    found = limits(model.fit(constraint=("x0", 0)), "survival", [900, 1100], [0], given=816)
    expected = [[0.84956, 0.19651], [0.75590, 0.13962], [0.90938, 0.26064]]
    assert_allclose(found[:, 0], expected, atol=1e-5)


def test_a_failure_among_the_first_few_to_enter_brings_a_warning():
    time, entry = np.append([2, 50], np.arange(10, 40)), np.append([0, 0], np.full(30, 3))
    result = RankAFT(time, None, np.arange(32) % 2, entry=entry).fit(constraint=("x0", 0))
    with pytest.warns(InferenceWarning, match="very few were at risk.*given=2 "):
        assert result.predict_survival([0], 5) == 0.5
    assert result.predict_survival([0], 5, given=2) == 1


def test_survival_across_a_stretch_with_no_one_at_risk_is_not_reached():
    time, event, entry = [1, 2, 3, 9], [1, 1, 0, 1], [0, 0, 0, 8]
    result = RankAFT(time, event, [0, 1, 0, 1], entry=entry).fit(constraint=("x0", 0))
    with pytest.warns(rankaft.InferenceWarning, match="at most 0.34"):
        assert_allclose(result.predict_survival([0], [3, 8.5]), [[1 / 3, np.nan]])


@pytest.fixture(scope="module")
def mirrored():
    """A fit to left-censored values, and one to minus those values."""
    time, event, X = rankaft.simulate.draw(200, [1, -1], rng=0)
    y, event = np.log(time), event | (time == time.max()) | (time > 20)
    options = {"log_time": False, "clusters": np.arange(200) // 2}
    left = RankAFT.from_intervals(np.where(event, -y, -np.inf), -y, X, **options)
    return left.fit(tol=1e-6), RankAFT(y, event, X, **options).fit(tol=1e-6)


def test_left_censored_predictions_are_the_mirror_image_of_right_censored_ones(mirrored):
    left, right = mirrored
    swapped = [0, 2, 1]
    assert_allclose(
        left.predict_quantile(NEW, [0.3, 0.6]), -right.predict_quantile(NEW, [0.7, 0.4])
    )
    found, expected = (limits(r, "restricted_mean", np.inf) for r in mirrored)
    assert_allclose(found, -expected[swapped], atol=0.005)
    # The log-log scale has no mirror image, but narrow intervals are the same on any scale.
    found, expected = (r.predict_survival(NEW, t, level=0.01) for r, t in ((left, -1), (right, 1)))
    assert_allclose(found.estimate, 1 - expected.estimate)
    assert_allclose(found.upper - found.lower, expected.upper - expected.lower, rtol=0.01)


def test_what_lies_under_the_lowest_detection_limit_is_not_reached():
    lower, upper = [0, 0, 3, 4, 5], [2, 2, 3, 4, 5]
    result = RankAFT.from_intervals(lower, upper, [0, 1, 0, 1, 0]).fit(constraint=("x0", 0))
    with pytest.warns(InferenceWarning, match="under the lowest detection limit"):
        assert_allclose(result.predict_survival([0], [0, 1, 2, 3]), [[1, np.nan, 0.6, 0.4]])
    with pytest.warns(InferenceWarning, match="under the lowest detection limit"):
        assert_allclose(result.predict_quantile([0], [0.3, 0.5, 0.9]), [[np.nan, 3, 5]])
    with pytest.warns(InferenceWarning, match="under the lowest detection limit"):
        assert np.isnan(result.predict_restricted_mean([0], 5))
    assert result.predict_restricted_mean([0], 5, given=2) == pytest.approx(4)
    with pytest.warns(InferenceWarning, match="under the lowest detection limit"):
        below = result.predict_quantile([0], 0.01, level=0.5)
    assert_allclose([below.estimate, below.lower], [[np.nan], [0]])


def test_whole_weeks_give_whole_answers():
    weeks = np.tile(np.repeat([1, 6, 12, 20, 30], [2, 6, 8, 5, 3]), 2)
    arm = np.repeat([0, 1], 24)
    with pytest.warns(InferenceWarning):
        result = RankAFT(np.append(weeks, 6), None, np.append(arm, 1)).fit()
    assert result.predict_median([0, 1]).tolist() == [12, 12]
    assert_allclose(result.predict_survival([0, 1], 1), 45 / 49)


def test_narrow_intervals_give_about_the_limits_of_exact_times():
    time, _, X = rankaft.simulate.draw(2000, [1, -1], rng=0)
    fits = RankAFT(time, None, X).fit(), RankAFT.from_intervals(time / 1.01, time * 1.01, X).fit()
    exact, smooth = (limits(fit, "survival", [0.8, 2.5]) for fit in fits)
    assert_allclose(smooth[2] - smooth[1], exact[2] - exact[1], rtol=0.2)
    assert_allclose(smooth[0], exact[0], atol=0.015)


def test_predictions_between_far_apart_visits_warn_that_the_data_are_too_coarse():
    rng = np.random.default_rng(0)
    x, failure = np.arange(400) % 2, rng.lognormal(1, 1, 400)
    ends = np.array([0, 0.5, 8, 12, np.inf])
    visit = np.searchsorted(ends, failure)
    result = RankAFT.from_intervals(ends[visit - 1], ends[visit], x).fit()
    result.predict_survival([0], 8)
    with pytest.warns(rankaft.InferenceWarning, match="too coarse .* at 2 of these"):
        result.predict_median([0, 1])


def test_smooth_predictions_agree_with_each_other():
    result = CASES["seen at visits"].build(np.random.default_rng(0)).fit()
    quantiles = result.predict_quantile(NEW[:1], [0.1, 0.5, 0.8], given=0.4)[0]
    assert_allclose(result.predict_survival(NEW[:1], quantiles, given=0.4), [[0.9, 0.5, 0.2]])
    times = (np.arange(2000) + 0.5) / 1000
    area = 2 * result.predict_survival(NEW, times).mean(axis=1)
    assert_allclose(result.predict_restricted_mean(NEW, 2), area, rtol=1e-4)
    with pytest.warns(rankaft.InferenceWarning, match="tail="):
        assert np.isnan(result.predict_survival(NEW, 1e3)).all()


def test_a_clustered_stratum_of_intervals_without_events_has_no_limits(sample):
    lower, strata = sample.time, np.arange(200) < 20
    upper = np.where(sample.event & ~strata, 1.5 * lower, np.inf)
    model = RankAFT.from_intervals(
        lower, upper, sample.X, strata=strata, clusters=np.arange(200) // 2
    )
    assert limits(model.fit(), "survival", 0.5, strata=True)[:, 0].tolist() == [1, 0, 1]
