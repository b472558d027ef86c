"""Times that are not what they were declared to be bring a warning, and the remedy works."""

import numpy as np
import pytest

import rankaft
from rankaft import InferenceWarning, RankAFT

ARM = np.arange(6000) % 2


@pytest.fixture
def failure():
    return np.exp(1 + 0.15 * ARM + 0.5 * np.random.default_rng(0).logistic(size=len(ARM)))


@pytest.mark.parametrize(("rounding", "to_middle"), [("down", 0.5), ("up", -0.5)])
def test_rounded_dropouts_are_reported_and_the_middle_of_the_step_mends_them(
    failure, rounding, to_middle
):
    dropout = np.random.default_rng(1).uniform(0, np.where(ARM, 4, 12))
    time, event = np.floor(np.minimum(failure, dropout)) + (rounding == "up"), failure <= dropout
    with pytest.warns(InferenceWarning, match="by half a step"):
        biased = RankAFT(time, event, ARM, rounded_to=1, rounding=rounding).fit()
    mended = RankAFT(time + to_middle * ~event, event, ARM, rounded_to=1, rounding=rounding).fit()
    assert abs(mended.coef[0] - 0.15) < 2 * mended.se[0] < abs(biased.coef[0] - 0.15)


def test_a_step_far_under_the_gaps_between_the_times_is_reported(failure):
    days = 90 * np.ceil(failure / 3)
    with pytest.warns(InferenceWarning, match="much further apart"):
        RankAFT(days, None, ARM, rounded_to=1, rounding="up").fit()
    assert RankAFT(days, None, ARM, rounded_to=90, rounding="up").fit().converged


def test_coarse_times_given_as_exact_among_intervals_are_reported(failure):
    upper = np.where(failure > 12, np.inf, np.ceil(failure))
    lower = np.where(np.arange(len(ARM)) < 20, 0, np.minimum(upper, 12))
    with pytest.warns(InferenceWarning, match="much further apart"):
        RankAFT.from_intervals(lower, upper, ARM).fit()


def test_inspections_that_hardly_vary_within_arms_are_reported():
    rng, arm = np.random.default_rng(10), ARM[:300]
    failure = np.exp(1 + 0.4 * arm + 0.5 * rng.logistic(size=300))
    visit = (2 + 3 * arm) * rng.uniform(0.97, 1.03, 300)
    ends = np.where(failure <= visit, 0, visit), np.where(failure <= visit, visit, np.inf)
    with pytest.warns(InferenceWarning, match="hardly fix the scale"):
        result = RankAFT.from_intervals(*ends, arm).fit(variance=None)
    lower, upper = result.conf_int(method="score")[0]
    assert lower < 0.4 < upper


def test_a_stratum_whose_times_all_round_to_one_value_is_named(failure):
    site = np.where(np.arange(400) < 40, "even", "varied")
    time = np.where(site == "even", 8, np.round(failure[:400]))
    model = RankAFT(time, None, ARM[:400], strata=site, rounded_to=1)
    with pytest.warns(InferenceWarning, match="In stratum 'even', a fit without error"):
        model.fit()


def test_an_open_end_written_as_missing_is_not_dropped_quietly(failure):
    ends = np.floor(failure).clip(max=6), np.where(failure > 6, np.nan, np.ceil(failure))
    with pytest.raises(ValueError, match="If it is open, make it inf"):
        RankAFT.from_intervals(*ends, ARM)
    with pytest.warns(InferenceWarning, match="rows were dropped"):
        RankAFT.from_intervals(*ends, ARM, missing="drop")


def test_whole_years_of_entry_and_a_fixed_follow_up_do_not_look_like_histories():
    rng = np.random.default_rng(0)
    death, entry = 85 * rng.weibull(9, 600), np.floor(rng.uniform(60, 80, 600))
    seen = death > entry
    death, entry = death[seen], entry[seen]
    model = RankAFT(
        np.minimum(death, entry + 6), death <= entry + 6, ARM[: len(entry)], entry=entry
    )
    assert "histories" not in model.fit().summary()


def test_a_drawn_curve_says_nothing_under_the_detection_limit(failure):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    result = RankAFT.from_intervals(failure * (failure > 2), failure.clip(2), ARM).fit()
    times, survival = rankaft.plot.survival(result, [0]).lines[0].get_data()
    pyplot.close("all")
    assert times[0] > 1.5
    assert survival[0] < 0.9
