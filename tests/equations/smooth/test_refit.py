"""Predictions from rounded or interval times follow the shape of the errors."""

import numpy as np
import pytest

from rankaft import InferenceWarning, RankAFT
from tests.helpers import assert_close
from validation.shapes import TIMES, model, quantile, survival


@pytest.mark.parametrize("seen", ["whole days", "one interval"])
def test_narrow_intervals_give_the_curve_and_band_of_exact_times(seen):
    smooth = model(0, "early deaths", seen)
    _, lower, upper = smooth._equation.residuals.observed()
    middles = np.exp(np.where(upper < np.inf, (lower + upper) / 2, lower))
    plain = RankAFT(middles, upper < np.inf, smooth._equation.design.covariate(0))
    found, expected = (m.fit().predict_survival([0], TIMES, level=0.95) for m in (smooth, plain))
    for part in "estimate", "lower", "upper":
        assert_close(getattr(found, part), getattr(expected, part), 0.01)


@pytest.mark.parametrize(
    ("law", "seen"), [("early deaths", "whole days"), ("a plateau", "irregular yearly")]
)
def test_a_large_sample_finds_the_true_curve(law, seen):
    result = model(0, law, seen, 8000).fit()
    band, truth = result.predict_survival([0], TIMES[3:], level=0.999), survival(law, TIMES[3:])
    assert ((band.lower < truth) & (truth < band.upper) & (band.upper - band.lower < 0.08)).all()
    early = result.predict_quantile([0], 0.1, level=0.999)
    assert early.upper[0] / 1.4 < early.lower[0] < quantile(law, 0.1) < early.upper[0]


def test_deaths_before_anyones_first_visit_bring_a_warning_and_open_limits():
    result = model(0, "early deaths", "yearly").fit()
    result.predict_quantile([0], 0.5, level=0.95)
    with pytest.warns(InferenceWarning, match="too coarse"):
        early = result.predict_quantile([0], 0.1, level=0.95)
    assert early.lower[0] == 0
    assert quantile("early deaths", 0.1) < early.upper[0]


def test_between_common_visits_the_band_is_wider_than_at_them():
    result = model(0, "a plateau", "yearly, two arms", 8000).fit()
    at_visit = result.predict_survival([0], 365.25, level=0.95)
    with pytest.warns(InferenceWarning, match="too coarse"):
        between = result.predict_survival([0], 450, level=0.95)
    assert between.upper - between.lower > 1.5 * (at_visit.upper - at_visit.lower)
    assert between.lower < survival("a plateau", 450) < between.upper


@pytest.mark.parametrize("robust", [False, True])
def test_a_stratum_without_events_has_the_limits_that_censored_times_give(robust):
    rng, stratum = np.random.default_rng(0), np.arange(200) % 2
    x, time = rng.normal(size=200), np.ceil(rng.uniform(1, 500, 200))
    plain, smooth = (
        RankAFT(time + stratum / 3, stratum == 0, x, strata=stratum, robust=robust, **options).fit()
        for options in ({}, {"rounded_to": 1})
    )
    for result in plain, smooth:
        band = result.predict_survival([0], 100, strata=[1], level=0.95)
        mean = result.predict_restricted_mean([0], 100, strata=[1], level=0.95)
        assert_close(np.r_[band.lower, band.upper, mean.lower, mean.upper], [0, 1, 0, 100])
