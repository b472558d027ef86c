"""The residual distribution, and the predictions that come from it."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import integrate, stats

import rankaft
from rankaft import RankAFT, self_consistent
from tests.helpers import assert_close, linear_model, seeds, tied_data

NEW = np.array([[0.5, 0.3], [-0.5, -1]])


@given(seed=seeds)
def test_the_estimate_is_kaplan_meier_below_the_largest_value(seed):
    values, event, _ = tied_data(seed)
    expected = stats.ecdf(stats.CensoredData.right_censored(values, ~event))
    points = np.arange(-1, values.max(), 0.5)
    law = self_consistent(values, event)
    assert_close(law.sf(points), expected.sf.evaluate(points))
    assert law.sf(values.max()) == 0


@pytest.fixture(scope="module")
def large_fit():
    return RankAFT(*rankaft.simulate.draw(400_000, [1, -1], rng=0)).fit()


@pytest.mark.parametrize("given_time", [None, 1.5])
def test_predictions_match_the_weibull_truth(large_fit, given_time):
    for row, x in enumerate(NEW):
        truth = stats.weibull_min(0.5, scale=np.exp(2 * np.euler_gamma + x @ [1, -1]))
        start, levels, times = given_time or 0, np.array([0.1, 0.5, 0.8]), np.array([2, 5, 20])
        alive = truth.sf(start)
        quantiles = large_fit.predict_quantile(NEW, levels, given=given_time)[row]
        assert_allclose(quantiles, truth.isf(alive * (1 - levels)), rtol=0.04)
        assert large_fit.predict_median(NEW, given=given_time)[row] == quantiles[1]
        survival = large_fit.predict_survival(NEW, times, given=given_time)[row]
        assert_allclose(survival, truth.sf(times) / alive, atol=0.006)
        mean = large_fit.predict_restricted_mean(NEW, 10, given=given_time)[row]
        assert mean == pytest.approx(start + integrate.quad(truth.sf, start, 10)[0] / alive, 0.01)


def test_without_censoring_predictions_are_those_of_the_shifted_residuals(sample):
    result = linear_model(np.log(sample.time), None, sample.X).fit()
    responses = NEW[0] @ result.coef + result.residuals
    assert result.intercept == pytest.approx(np.sort(result.residuals)[99])
    assert result.predict_survival(NEW, -0.5)[0] == pytest.approx(np.mean(responses > -0.5))
    assert result.predict_restricted_mean(NEW, np.inf)[0] == pytest.approx(responses.mean())
    survivors = np.minimum(responses[responses > -1], 2)
    assert result.predict_restricted_mean(NEW, 2, given=-1)[0] == pytest.approx(survivors.mean())


def test_what_rests_on_the_conventional_last_jump_is_not_reached():
    result = RankAFT(*rankaft.simulate.draw(500, [0.2, 0.1], censoring=0.4, rng=0)).fit()
    last = np.exp(NEW[0] @ result.coef + result.residuals.max())
    assert np.isnan(result.intercept)
    assert "not reached" in result.summary()
    with pytest.warns(rankaft.InferenceWarning, match="beyond the largest residual"):
        assert np.isnan(result.predict_quantile(NEW, [0.2, 0.5])[0]).tolist() == [False, True]
    with pytest.warns(rankaft.InferenceWarning, match="beyond the largest residual"):
        at_last, beyond = result.predict_survival(NEW, [last, 1.001 * last])[0]
    assert at_last > 0.5
    assert np.isnan(beyond)
    with pytest.warns(rankaft.InferenceWarning, match="beyond the largest residual"):
        means = result.predict_restricted_mean(NEW, [last, 1.001 * last])[0]
    assert np.isnan(means).tolist() == [False, True]
    with pytest.warns(rankaft.InferenceWarning, match="beyond the largest residual"):
        assert np.isnan(result.predict_survival(NEW, 3 * last, given=2 * last)[0])


def test_an_event_tied_with_the_last_censored_row_keeps_its_share():
    quantiles = self_consistent([1, 2, 2, 2], [1, 1, 0, 0]).quantile([0.25, 0.5, 0.51])
    np.testing.assert_array_equal(quantiles, [1, 2, np.nan])


def test_columns_are_matched_by_name(model):
    result = model.fit()
    by_name = result.predict_median({"extra": "x", "age": NEW[:, 1], "arm": NEW[:, 0]})
    assert by_name.tolist() == result.predict_median(NEW).tolist()


@pytest.mark.parametrize(
    ("X", "q", "message"),
    [
        ({"arm": [1]}, 0.5, "lacks the column 'age'"),
        (np.ones((2, 3)), 0.5, "model's 2 columns"),
        ([[1, np.nan]], 0.5, "'age' of X is missing"),
        (NEW, 50, "q must be between 0 and 1"),
    ],
)
def test_bad_requests_are_refused(model, X, q, message):
    with pytest.raises(ValueError, match=message):
        model.fit().predict_quantile(X, q)


def test_one_row_of_a_frame_is_matched_by_name(sample):
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(sample.X, columns=["a", "b"])
    result = RankAFT(sample.time, sample.event, frame, names=["arm", "age"]).fit()
    assert result.predict_median(frame.iloc[3, ::-1]) == result.predict_median(sample.X[3])
    with pytest.raises(ValueError, match="lacks the column 'age'"):
        result.predict_median(pd.Series({"Age": 1, "arm": 0}))


def test_values_far_from_zero_are_not_tied_by_their_size():
    values = 1.7e12 + np.arange(4)
    assert self_consistent(values).sf(values).tolist() == [0.75, 0.5, 0.25, 0]
