"""How predictions print, and that marked ones remain arrays."""

import copy
import pickle

import numpy as np
import pytest

from rankaft import RankAFT
from rankaft._prediction.estimate import Estimate


@pytest.fixture(scope="module")
def result():
    """Times of 1 to 5 that double with x; follow-up ends at 10."""
    time, x = np.append(np.arange(1, 6), 2 * np.arange(1, 6)), np.repeat([0, 1], 5)
    return RankAFT(time, None, x).fit(constraint=("x0", np.log(2)))


def test_predictions_within_follow_up_are_plain_arrays(result):
    assert type(result.predict_median([0, 1])) is np.ndarray
    assert type(result.predict_survival([0], 10)) is np.ndarray


def test_values_beyond_follow_up_are_marked_in_print(result):
    medians = result.predict_median([0, 1, 2])
    assert medians.tolist() == [3, 6, 12]
    assert repr(medians) == "array([3., 6., 12.*])\n* beyond the end of follow-up"
    assert str(result.predict_survival([2], [9, 13])).startswith("[[0.6 0.4*]]\n*")
    assert result.predict_restricted_mean([0], [10, 11]).extrapolated.tolist() == [[False, True]]
    assert "1,000 of 3,000 values" in repr(result.predict_median(np.arange(3000) % 3))


def test_marked_predictions_work_as_arrays(result):
    medians = result.predict_median([0, 1, 2])
    assert type(medians / 3) is type(np.log(medians)) is type(medians > 4) is np.ndarray
    assert type(medians.mean()) is type(medians[2]) is type(max(medians)) is np.float64
    assert "12.*" in repr(medians[::-1])
    assert "*" not in repr(medians[:2])
    assert "10.*" in repr(np.round(medians, -1))
    for twin in pickle.loads(pickle.dumps(medians)), medians.copy(), copy.deepcopy(medians):
        assert repr(twin) == repr(medians)
    medians /= 12
    assert repr(medians) == repr(np.array([0.25, 0.5, 1]))


def test_an_estimate_prints_a_row_for_each_value(result):
    lines = repr(result.predict_quantile([0, 2], [0.3, 0.5], level=0.8)).splitlines()
    assert lines[0].split() == ["row", "q", "estimate", "lower", "80%", "upper", "80%"]
    assert [line.split()[:3] for line in lines[1:3]] == [["0", "0.3", "2"], ["0", "0.5", "3"]]
    assert [line.endswith("*") for line in lines[1:5]] == [False, False, False, True]
    assert lines[5:] == ["* beyond the end of follow-up"]


def test_a_long_estimate_prints_only_its_ends():
    values = np.arange(1000.0)
    lines = repr(Estimate(values, values - 1, values + 1)).splitlines()
    assert len(lines) == 12
    assert lines[-1].split() == ["999", "999", "998", "1000"]


def test_each_stratum_has_its_own_end_of_follow_up():
    time, x = np.array([1, 2, 3, 4, 10, 20, 30, 40]), np.arange(8) % 2
    result = RankAFT(time, None, x, strata=np.arange(8) // 4).fit(constraint=("x0", 0))
    assert result.predict_survival([0, 0], 5, strata=[0, 1]).extrapolated.tolist() == [True, False]


def test_curves_stop_at_the_end_of_follow_up_unless_asked(result):
    (stopped,), (whole,) = (result._predictor.curves([2], until=end) for end in (None, np.inf))
    np.testing.assert_allclose(stopped.times, [0, 4, 8, 10])
    np.testing.assert_allclose(stopped.survival, [1, 0.8, 0.6, 0.6])
    np.testing.assert_allclose(whole.times, [0, 4, 8, 12, 16, 20])


def test_a_frame_has_a_line_for_each_estimate(model):
    pytest.importorskip("pandas")
    found = model.fit().predict_quantile([[0, 0], [1, -9]], [0.2, 0.5], level=0.9)
    frame = found.to_frame()
    assert list(frame) == ["row", "q", "estimate", "lower", "upper", "extrapolated"]
    assert frame[["row", "q"]].to_numpy().tolist() == [[0, 0.2], [0, 0.5], [1, 0.2], [1, 0.5]]
    assert frame.upper.tolist() == found.upper.ravel().tolist()
    assert frame.extrapolated.tolist() == [False, False, True, True]
    plans = {"entry": [0, 0, 1], "subjects": ["b", "a", "a"], "level": 0.9}
    assert model.fit().predict_median(np.eye(3, 2), **plans).to_frame().subject.tolist() == [*"ba"]
