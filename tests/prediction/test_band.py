"""The limits of quantiles and the band of survival are one region, read in two directions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rankaft import RankAFT
from validation.predictions import CASES

pytestmark = pytest.mark.filterwarnings("ignore::rankaft.InferenceWarning")
Q, TIMES = np.linspace(0.01, 0.99, 50), np.geomspace(0.003, 60, 200)
PLANS = {"entry": [0, 0, 0.3], "subjects": [1, 2, 2]}


@pytest.mark.parametrize("given", [None, 0.4])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Weibull, 40 rows", {}),
        ("60% censored, 400 rows", {}),
        ("20 clusters of 20", {}),
        ("delayed entry", {}),
        ("switch of treatment", PLANS),
        ("left-censored", {}),
        ("seen at visits", {}),
        ("current status, 500 rows", {}),
    ],
)
def test_a_time_is_within_a_quantiles_limits_when_its_band_holds_that_level(name, options, given):
    result = CASES[name].build(np.random.default_rng(0)).fit()
    X, options = [[0, 0], [0, -1.5], [1, 4]], {"given": given, "level": 0.95, **options}
    limits, band = (
        result.predict_quantile(X, Q, **options),
        result.predict_survival(X, TIMES, **options),
    )
    for side in "lower", "upper":
        limit, edge = getattr(limits, side), getattr(band, side)
        assert not (limit[:, 1:] < limit[:, :-1]).any()
        above = edge[..., None] - (1 - Q)
        known, before = ~np.isnan(above), ~(TIMES[:, None] >= limit[:, None])
        # Between its pins an edge may waver by a little.
        assert above[known & before].min() > -0.005
        assert above[known & ~before].max() < 0.005


@pytest.mark.parametrize("name", ["20 clusters of 20", "delayed entry", "seen at visits"])
def test_a_rows_limits_are_the_same_alone_as_among_many(name):
    rng = np.random.default_rng(0)
    result, X = CASES[name].build(rng).fit(), rng.normal(size=(300, 2))
    for predict in result.predict_quantile, result.predict_survival:
        alone, among = (predict(rows, 0.4, level=0.95) for rows in (X[:1], X))
        assert_allclose([alone.lower[0], alone.upper[0]], [among.lower[0], among.upper[0]], 1e-9)


def test_an_upper_limit_follows_the_band_where_the_curve_is_all_but_zero():
    rng = np.random.default_rng(1)
    result = CASES["current status, 500 rows"].build(rng).fit()
    X = 1.5 * rng.normal(size=(1, 2))
    limit = result.predict_quantile(X, 0.9, level=0.95).upper[0]
    before, after = result.predict_survival(X, [0.9 * limit, 1.1 * limit], level=0.95).upper[0]
    assert before > 0.1 > after


def test_a_sparse_tail_does_not_pull_down_the_lower_limit_of_a_later_quantile():
    """Few events, late and far apart, make the slope of F̂ all but zero there."""
    rng = np.random.default_rng(3)
    X = rng.normal(size=(1400, 3))
    failure, limit = 600 * np.exp(0.3 * X[:, 0]) * rng.weibull(1.1, 1400), rng.exponential(80, 1400)
    result = RankAFT(np.minimum(failure, limit), failure <= limit, X).fit()
    lower = result.predict_quantile(X[:20], Q, level=0.95).lower
    assert np.count_nonzero(lower > 0) > 400
    assert not (lower[:, 1:] < lower[:, :-1]).any()
