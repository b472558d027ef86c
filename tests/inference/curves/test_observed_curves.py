"""Kaplan–Meier's and Turnbull's curves."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import optimize, stats

from rankaft._equations.residuals import Bounds
from rankaft._inference.curves.observed import observed_curve
from tests.helpers import seeds, tied_data


def curve_of(lower, upper, entry=None, weights=None, **options):
    with np.errstate(divide="ignore"):
        bounds = Bounds(None if entry is None else np.log(entry), np.log(lower), np.log(upper))
    return observed_curve(bounds, weights, log_time=True, **options)


@given(seed=seeds)
def test_right_censored_times_give_kaplan_meier(seed):
    values, event, _ = tied_data(seed)
    noise = np.random.default_rng(seed).normal(size=len(values)) * 1e-15  # must not break ties
    lower = values + noise
    curve = observed_curve(Bounds(None, lower, np.where(event, lower, np.inf)), log_time=False)
    expected = stats.ecdf(stats.CensoredData.right_censored(values, ~event)).sf
    assert_allclose(curve.times[1:], expected.quantiles, atol=1e-12)
    assert_allclose(curve.survival, np.append(1, expected.probabilities), atol=1e-12)
    assert (curve.steps, curve.method) == (True, "Kaplan–Meier")


def test_a_row_is_at_risk_only_after_its_entry():
    """At 2, rows 0 and 1 are at risk, with weight 3; at 4, rows 1, 2 and 3, with weight 4."""
    data = [2, 5, 4, 6], [2, np.inf, 4, 6], [1, 1, 2, 3], np.array([1.0, 2, 1, 1])
    curve = curve_of(*data)
    assert_allclose(curve.times, [1, 2, 4, 5, 6])
    assert_allclose(curve.survival, [1, 2 / 3, 1 / 2, 1 / 2, 0], atol=1e-15)
    assert_allclose(curve_of(*data, given=2).survival, [1, 3 / 4, 3 / 4, 0], atol=1e-15)
    assert len(curve_of(*data, given=7).times) == 0


def test_turnbulls_curve_is_flat_between_the_intervals_that_hold_mass():
    """The likelihood is p (1 - p)², from (0, 2], (1, 5], (4, 6] and (3, ∞)."""
    curve = curve_of([0, 1, 4, 3], [2, 5, 6, np.inf])
    assert_allclose(curve.times, [0, 1, 2, 4, 5])
    assert_allclose(curve.survival, [1, 1, 2 / 3, 2 / 3, 0], atol=1e-5)
    assert (curve.steps, curve.method) == (False, "Turnbull")


def test_for_current_status_turnbulls_curve_is_the_isotonic_regression():
    rng = np.random.default_rng(0)
    visit = np.sort(rng.uniform(0.1, 3, 500))
    failed = rng.exponential(size=500) < visit
    curve = curve_of(np.where(failed, 0, visit), np.where(failed, visit, np.inf))
    expected = 1 - optimize.isotonic_regression(failed).x
    assert_allclose(np.interp(visit, curve.times, curve.survival), expected, atol=1e-4)


def test_for_values_under_limits_turnbulls_curve_is_kaplan_meier_reflected():
    rng = np.random.default_rng(0)
    value, limit = rng.lognormal(size=200), rng.choice([0.3, 1], 200)
    under, seen = value < limit, np.maximum(value, limit)
    curve = curve_of(np.where(under, 0, value), seen)
    reflected = stats.ecdf(stats.CensoredData.right_censored(-seen, under)).cdf
    for time in 0.5, 0.9, 2:
        found = np.interp(time, curve.times, curve.survival)
        assert found == pytest.approx(reflected.evaluate(-time), abs=1e-5)
