"""The sort, and the edges of the compiled core."""

import gc
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from rankaft import RankAFT, _core, self_consistent
from tests.helpers import assert_close, every_score, linear_model

SHAPES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "few values": lambda rng, n: rng.integers(5, size=n) * 1.0,
    "mostly one value": lambda rng, n: rng.normal(size=n) * (rng.random(n) < 0.1),
    "sorted": lambda rng, n: np.arange(n) * 1.0,
    "reversed": lambda rng, n: -np.arange(n) * 1.0,
    "outlier": lambda rng, n: np.append(rng.normal(size=n - 1), 1e200),
    "two far clumps": lambda rng, n: rng.normal(size=n) + 1e3 * (rng.random(n) < 0.5),
    "every magnitude": lambda rng, n: np.append(np.ones(n // 2), 2 ** rng.uniform(0, 900, n // 2)),
}


@pytest.mark.parametrize("n", [4, 30, 32, 1000, 40_000, 300_000])
@pytest.mark.parametrize("shape", SHAPES)
def test_uncensored_ranks_are_mid_ranks(shape, n):
    # Single precision keeps distinct values further apart than the tie rule.
    mantissa, exponent = np.frexp(SHAPES[shape](np.random.default_rng(n), n))
    y = np.ldexp(mantissa.astype(np.float32).astype(float), exponent)
    y = np.where(np.abs(y) < 1e-3, 0, y) if shape != "every magnitude" else y
    stops = np.array([n], dtype=np.int64)
    ranker = _core.Ranker(y, np.ones(n, bool), np.empty((0, n)), None, stops)
    ranks = ranker.ranks(np.empty(0), _core.CoreScore(_core.ScoreKind.WILCOXON))
    assert_close((ranks + 0.5) * n + 0.5, stats.rankdata(y), 1e-11)


def test_values_that_share_their_leading_bits_are_still_told_apart():
    n = 200_000
    y = 1 + 5e-11 * np.random.default_rng(0).permutation(n)
    y[:3] = 0, 2, 3
    assert len(self_consistent(y).values) == n


@given(arrays(float, st.integers(1, 200), elements=st.floats(-1e150, 1e150)))
def test_any_finite_values_give_a_distribution(values):
    try:
        law = self_consistent(values)
    except ValueError as error:
        message = str(error)
    else:
        assert (np.diff(law.values) > 0).all()
        assert law.cdf(values.max()) == 1
        return
    assert "orders of magnitude" in message


@every_score
def test_two_rows_give_their_difference(name):
    model = linear_model([1, 4], None, [0, 1], name)
    assert model.fit(variance=None, tol=1e-9).coef == pytest.approx([3], abs=1e-6)


@every_score
def test_equal_residuals_give_equal_ranks_and_no_signal(name):
    model = linear_model(np.full(50, 7.0), np.arange(50) % 2, np.arange(50), name)
    assert np.ptp(model.imputed_ranks([0])) == 0
    assert_close(model.estimating_function([0]), [0])
    with pytest.raises(ValueError, match="variance is singular"):
        model.score_test()


@pytest.mark.parametrize(("y_unit", "x_unit"), [(1e300, 1), (1e-300, 1), (1, 1e300), (1, 1e-300)])
def test_values_near_the_limits_of_floating_point_only_change_the_units(sample, y_unit, x_unit):
    y, event, X = np.log(sample.time), sample.event, sample.X
    usual, extreme = (
        linear_model(y, event, X).fit(),
        linear_model(y * y_unit, event, X * x_unit).fit(),
    )
    assert np.abs((extreme.coef * x_unit / y_unit - usual.coef) / usual.se).max() < 0.02
    np.testing.assert_allclose(extreme.se * x_unit / y_unit, usual.se, rtol=0.03)


def test_coefficients_beyond_floating_point_are_refused(sample):
    with pytest.raises(ValueError, match="overflow"):
        linear_model(np.log(sample.time) * 1e300, sample.event, sample.X * 1e-300).fit()


@pytest.mark.parametrize(
    "method",
    ["estimating_function", "estimating_covariance", "imputed_ranks", "residual_distribution"],
)
@pytest.mark.parametrize(
    ("beta", "message"),
    [
        ([np.nan, 0], "must be finite"),
        ([0, -np.inf], "must be finite"),
        ([1e308, 1e308], "overflow"),
    ],
)
def test_a_wild_beta_gets_an_error(model, method, beta, message):
    with pytest.raises(ValueError, match=message):
        getattr(model, method)(beta)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e308])
def test_the_core_itself_refuses_a_wild_beta(model, value):
    with pytest.raises(ValueError, match="overflow"):
        model._equation.psi(np.array([[value, 1.0]]))


def test_the_core_refuses_arrays_that_it_cannot_read():
    y, event, stops = np.zeros(4), np.ones(4, bool), np.array([4], dtype=np.int64)
    for columns in np.zeros((1, 5)), np.zeros((1, 4), np.float32), np.zeros((1, 4), ">f8"):
        with pytest.raises(ValueError, match="wrong type or size"):
            _core.Ranker(y, event, columns, None, stops)
    with pytest.raises(ValueError, match="do not cover"):
        _core.Ranker(y, event, np.zeros((1, 4)), None, stops + 1)


def test_ten_thousand_failing_fits_do_not_leak():
    time, event, X = np.arange(1.0, 31), np.arange(30) % 3 > 0, np.arange(30.0) % 7
    failures = [
        lambda: RankAFT(time, event, X).fit(start=[1e308]),
        lambda: RankAFT(time, event, X).fit(max_iter=1),  # its warning is an error here
        lambda: RankAFT(time, event, np.ones(30)),
        lambda: RankAFT(time, event & False, X),
    ]

    def fail(count):
        for attempt in range(count):
            with pytest.raises((ValueError, Warning)):
                failures[attempt % 4]()
        gc.collect()
        return sys.getallocatedblocks()

    # A leak grows in every round. A free-threaded Python's own count may step up once.
    assert np.diff([fail(count) for count in (200, 2500, 2500, 2500, 2500)]).min() < 125
    tracemalloc.start()  # this sees NumPy's buffers too, but is slow
    try:
        fail(400)
        assert tracemalloc.get_traced_memory()[0] < 50_000
    finally:
        tracemalloc.stop()
