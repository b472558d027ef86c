"""Predictions beyond a censored largest residual."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rankaft
from rankaft import InferenceWarning, RankAFT


@pytest.fixture(scope="module")
def result():
    """At x = 0, Ŝ is 3/4 from time 1, and 1/2 from 2 until the last row is censored at 4."""
    x = np.array([0, 1, 0, 1])
    return RankAFT([1, 4, 3, 8], [1, 1, 0, 0], x).fit(constraint=("x0", np.log(2)))


@pytest.mark.parametrize(
    ("tail", "survival", "quantile", "mean"), [("zero", 0, 4, 2.75), ("flat", 0.5, np.inf, 5.75)]
)
def test_a_tail_ends_the_curve_or_holds_it_level(result, tail, survival, quantile, mean):
    assert_allclose(result.predict_survival([0], [1, 4, 5], tail=tail), [[0.75, 0.5, survival]])
    assert_allclose(result.predict_quantile([0], [0.4, 0.7], tail=tail), [[2, quantile]])
    assert_allclose(result.predict_restricted_mean([0], [3, 10], tail=tail), [[2.25, mean]])
    assert_allclose(result.predict_survival([0, 1], 5, given=1, tail=tail), [survival / 0.75, 0.5])
    with pytest.warns(InferenceWarning, match="given= puts them at or beyond"):
        assert np.isnan(result.predict_survival([0], 6, given=5, tail=tail))


@pytest.mark.parametrize("tail", ["zero", "flat"])
def test_the_limits_allow_for_any_tail(result, tail):
    last, found = (result.predict_survival([0], t, level=0.9, tail=tail) for t in (4, 9))
    assert (found.lower, found.upper) == (0, last.upper)
    known, found = (result.predict_restricted_mean([0], t, level=0.9, tail=tail) for t in (4, 9))
    assert_allclose([found.lower, found.upper], [known.lower, known.upper + 5 * last.upper])
    found = result.predict_quantile([0], 0.999, level=0.9, tail=tail)
    assert (found.lower, found.upper) == (4, np.inf)


def test_without_a_tail_one_warning_names_the_rows_and_bounds_their_survival():
    pbc = rankaft.datasets.load("pbc")
    X = np.column_stack([pbc["age"], np.log(pbc["bili"]), pbc["albumin"], pbc["edema"]])
    result = RankAFT(pbc["time"], pbc["status"] == 2, X).fit()
    with pytest.warns(InferenceWarning) as caught:
        found = result.predict_survival(X, [1000, 1826])
    (message,) = (str(warning.message) for warning in caught)
    lost, flat = np.isnan(found), result.predict_survival(X, [1000, 1826], tail="flat")
    assert f"for {lost.any(axis=1).sum()} rows" in message
    bound = float(message.split("at most ")[1].split(". ")[0])
    assert 0.9 * bound < flat[lost].max() <= bound
    assert_array_equal(found[~lost], flat[~lost])
    assert caught[0].filename == __file__


@pytest.mark.parametrize("level", [None, 0.9])
def test_quantiles_that_are_not_reached_bring_one_warning_with_their_bound(result, level):
    said = r'2 rows.*stops at 0\.5 or less.*after a time from 4 to 8.*tail="zero"'
    with pytest.warns(InferenceWarning, match=said) as caught:
        result.predict_quantile([0, 1], [0.4, 0.7, 0.9], level=level)
    assert [warning.filename for warning in caught] == [__file__]
    assert_allclose(result.predict_median([0, 1]), [2, 4])
    with pytest.warns(InferenceWarning, match="given= puts them at or beyond"):
        result.predict_median([0], given=5, level=level)


def test_smooth_and_penalised_fits_take_a_tail(sample):
    time, event = np.minimum(sample.time, 2), sample.event & (sample.time < 2)
    time[0], event[0] = 1e4, False
    smooth = RankAFT.from_intervals(time, np.where(event, 1.2 * time, np.inf), sample.X).fit()
    for fit in smooth, rankaft.penalized_path(time, event, sample.X, alphas=0.01):
        zero, flat = (fit.predict_survival([0, 0], [1e6, 2e6], tail=t)[0] for t in ("zero", "flat"))
        assert zero.tolist() == [0, 0]
        assert flat[0] == flat[1] > 0


def test_an_unknown_tail_is_refused(result):
    with pytest.raises(ValueError, match="tail must be"):
        result.predict_median([0], tail="exponential")
