"""The ends of intervals, as given and from rounding."""

import numpy as np
import pytest

from rankaft import RankAFT
from rankaft._data.outcomes.intervals import rounded_intervals
from tests.interval_data import exact_times, mixed_rows

EVENT = np.array([True, True, False])


@pytest.mark.parametrize(
    ("rounding", "lower", "upper"),
    [
        ("nearest", [-3.5, 10.5, 9], [3.5, 17.5, np.inf]),
        ("up", [-7, 7, 9], [0, 14, np.inf]),
        ("down", [0, 14, 9], [7, 21, np.inf]),
    ],
)
def test_events_get_the_times_that_round_to_them_and_censored_times_stay(rounding, lower, upper):
    ends = rounded_intervals(np.array([0, 14, 9]), EVENT, 7.0, rounding, log_time=False)
    assert [end.tolist() for end in ends] == [lower, upper]


@pytest.mark.parametrize(("rounding", "upper"), [("nearest", 0.5), ("down", 1)])
def test_a_rounded_zero_is_left_censored(rounding, upper):
    ends = rounded_intervals(np.array([0, 2, 0]), EVENT, 1.0, rounding, log_time=True)
    assert np.exp(ends)[:, [0, 2]].T.tolist() == [[0, upper], [0, np.inf]]


def test_months_stored_as_years_to_four_places_are_on_the_grid():
    time, X = exact_times(0)
    months = RankAFT(np.rint(time), None, X, rounded_to=1).fit()
    years = RankAFT((np.rint(time) / 12).round(4), None, X, rounded_to=1 / 12).fit()
    np.testing.assert_allclose(years.coef, months.coef, rtol=1e-6)


@pytest.mark.parametrize(
    ("value", "options", "message"),
    [
        (2.5, {"rounded_to": 1}, r"multiple of it, but is not in 1 row \(7,.*2\.5"),
        (0, {"rounded_to": 1, "rounding": "up"}, r'time of zero.*\(7,.*rounding="down"'),
        (0, {}, "rounded_to"),
        (-1, {"rounded_to": 1}, r"must not be negative.*\(7,"),
        (np.inf, {"rounded_to": 1}, "must be finite"),
        (np.nan, {"rounded_to": 1}, "missing"),
        (1, {"rounded_to": 0}, "rounded_to must be finite and above 0"),
        (1, {"rounded_to": 1e-20}, "below the last digit"),
        (1, {"rounded_to": 1, "rounding": "floor"}, "rounding must be one of"),
        (1, {"rounding": "up"}, "needs the step"),
    ],
)
def test_bad_rounded_times_are_refused(value, options, message):
    time, X = exact_times(0)
    time = np.ceil(time)
    time[7] = value
    with pytest.raises(ValueError, match=message):
        RankAFT(time, None, X, **options)


@pytest.mark.parametrize(
    ("ends", "message"),
    [
        ((5, 4), r"lower must not be above upper.*\(7,.*lower 5 and upper 4"),
        ((-1, 4), r"lower must not be negative.*\(7,"),
        ((0, 0), r"upper must be positive.*\(7,"),
        ((np.inf, np.inf), r"same infinite value.*\(7,"),
        ((np.nan, 4), r"missing.*lower.*\(7,"),
        ((4, np.nan), r"missing.*upper.*\(7,"),
    ],
)
def test_bad_ends_are_refused(ends, message):
    lower, upper, X = mixed_rows(0)
    lower[7], upper[7] = ends
    with pytest.raises(ValueError, match=message):
        RankAFT.from_intervals(lower, upper, X)


def test_a_huge_stand_in_for_an_open_end_is_refused():
    lower, upper, X = mixed_rows(0)
    with pytest.raises(ValueError, match="make them infinite"):
        RankAFT.from_intervals(lower, upper.clip(max=1e300), X, log_time=False)


def test_a_row_open_on_both_sides_is_refused_among_exact_ones():
    time, X = exact_times(0)
    lower, upper = time.copy(), time.copy()
    lower[7], upper[7] = 0, np.inf
    with pytest.raises(ValueError, match=r"Both lower and upper are open in 1 row \(7,"):
        RankAFT.from_intervals(lower, upper, X, strata=np.arange(150) % 3)


def test_a_missing_end_costs_its_row_only_on_request():
    lower, upper, X = mixed_rows(0)
    expected = RankAFT.from_intervals(lower[1:], upper[1:], X[1:]).fit().coef
    upper[0] = np.nan
    with pytest.warns(UserWarning, match="rows were dropped"):
        model = RankAFT.from_intervals(lower, upper, X, missing="drop")
    assert (model.fit().coef == expected).all()
