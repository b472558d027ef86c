"""Fits of rounded and interval-censored times, through the public interface."""

import numpy as np
import pytest

from rankaft import Bootstrap, InferenceWarning, RankAFT, UnboundedWarning, scores
from tests.helpers import assert_close
from tests.interval_data import bcdeter, current_status, exact_times, mixed_rows
from validation.intervals import limiting_bias

every_kind = pytest.mark.parametrize("draw", [mixed_rows, current_status])


def assert_equal_fits(actual, expected, units=1):
    np.testing.assert_allclose(actual.coef / units, expected.coef, atol=1e-5 * expected.se.min())
    np.testing.assert_allclose(actual.se / np.abs(units), expected.se, rtol=1e-5)


def test_bcdeter_agrees_with_an_independent_prototype():
    # It gave -0.445 (0.159), with four knots at slightly other quantiles and a cruder variance.
    result = RankAFT.from_intervals(*bcdeter()).fit()
    assert result.coef[0] == pytest.approx(-0.445, abs=0.02 * 0.159)
    assert result.se[0] == pytest.approx(0.159, rel=0.07)


def test_exact_frequencies_on_twelve_values_give_back_the_effect():
    for errors in "skewed", "heavy-tailed", "bimodal":
        assert abs(limiting_bias(errors, 12)[0]) < 0.002


def test_narrowing_intervals_approach_the_exact_fit():
    time, X = exact_times(0, 1000)
    exact, gaps, fits = RankAFT(time, None, X).fit(), [], []
    for step in 4, 0.5, 1e-3, 1e-9:
        rounded = np.ceil(time / step) * step
        fits.append(RankAFT(rounded, None, X, rounded_to=step, rounding="up").fit())
        gaps.append(np.linalg.norm((fits[-1].coef - exact.coef) / exact.se))
    assert gaps[0] > gaps[1] > gaps[2]
    assert gaps[3] < 0.1  # what is left is the smoothing of F̂
    assert_close(fits[2].coef, fits[3].coef, 1e-4)
    np.testing.assert_allclose(fits[3].se, exact.se, rtol=0.1)


def test_a_row_alone_in_its_group_has_the_error_of_one_observation():
    rng = np.random.default_rng(0)
    y = np.rint(10 * rng.logistic(size=2000))
    result = RankAFT(y, None, np.arange(2000) == 0, log_time=False, rounded_to=1).fit()
    # The logistic log density has the curvature 1/2 at its mode, where the fit puts that row.
    assert result.se[0] == pytest.approx(10 * 2**0.5, rel=0.1)


@every_kind
@pytest.mark.parametrize("score", ["wilcoxon", "normal", "cauchy"])
def test_the_fit_does_not_depend_on_order_units_or_start(draw, score):
    lower, upper, X = draw(4)
    strata, order = np.arange(len(X)) % 3 == 0, np.random.default_rng(0).permutation(len(X))
    result = RankAFT.from_intervals(lower, upper, X, strata=strata, scores=score).fit()
    units = np.array([-1e-3, 70])
    moved = 30.4 * lower[order], 30.4 * upper[order], X[order] / units + 11
    other = RankAFT.from_intervals(*moved, strata=strata[order], scores=score).fit(start=[9, -9])
    assert_equal_fits(other, result, units)


def test_a_linear_response_may_be_shifted_scaled_and_reflected():
    lower, upper, X = mixed_rows(5)
    result = RankAFT.from_intervals(lower, upper, X).fit()
    with np.errstate(divide="ignore"):
        ends = 1e4 - 37 * np.log(upper), 1e4 - 37 * np.log(lower)
    assert_equal_fits(RankAFT.from_intervals(*ends, X, log_time=False).fit(), result, -37)


def test_copies_of_a_row_in_one_cluster_add_no_precision():
    lower, upper, X = mixed_rows(8)
    twice = [np.concatenate([v, v]) for v in (lower, upper, X)]
    clustered = RankAFT.from_intervals(*twice, clusters=np.arange(300) % 150).fit()
    np.testing.assert_allclose(clustered.se, RankAFT.from_intervals(*twice).fit().se * 2**0.5, 0.1)


@pytest.mark.parametrize("score", ["logrank", scores.Custom(lambda u: np.sign(u - 0.5))])
def test_the_variances_and_the_score_interval_agree(score):
    model = RankAFT.from_intervals(*mixed_rows(9, 400), scores=score)
    result = model.fit()
    np.testing.assert_allclose(model.fit(variance="monte_carlo", rng=0).se, result.se, rtol=0.2)
    np.testing.assert_allclose(model.fit(variance=Bootstrap(100), rng=0).se, result.se, rtol=0.25)
    interval = result.conf_int(method="score")
    np.testing.assert_allclose(np.diff(interval).ravel(), 2 * 1.96 * result.se, rtol=0.2)
    assert model.score_test("x0", interval[0, 1]).pvalue == pytest.approx(0.05, abs=0.005)


def test_gross_outliers_count_only_by_their_ranks():
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    y = np.rint(2 * x + rng.normal(size=300))
    near, far = (
        RankAFT(y + size * (np.arange(300) < 3), None, x, log_time=False, rounded_to=1).fit()
        for size in (100, 1e9)
    )
    assert far.coef == pytest.approx(near.coef, abs=0.1 * near.se[0])
    assert far.se == pytest.approx(near.se, rel=0.05)


@every_kind
@pytest.mark.parametrize("ends", [(3, np.inf), (0, 3)])
def test_a_group_open_on_one_side_is_unbounded_and_leaves_the_rest_alone(draw, ends):
    lower, upper, X = draw(10)
    lower[1::2], upper[1::2] = ends
    model = RankAFT.from_intervals(lower, upper, X)
    with pytest.warns(UnboundedWarning, match="'x0'"):
        result = model.fit()
    rest = RankAFT.from_intervals(lower[::2], upper[::2], X[::2, 1]).fit()
    assert_close(result.coef[1:], rest.coef, 1e-6)
    assert_close(result.se[1:], rest.se, 1e-6)
    assert_close(model.estimating_function(result.coef)[0], 0, 1e-4)
    assert np.isinf(result.conf_int(method="score")[0]).tolist() == [ends[0] == 0, ends[0] > 0]
    assert model.score_test("x0").pvalue < 1e-4


def test_a_stratum_without_failures_adds_nothing():
    lower, upper, X = mixed_rows(11)
    upper[120:] = np.inf
    result = RankAFT.from_intervals(lower, upper, X, strata=np.arange(150) >= 120).fit()
    assert_equal_fits(result, RankAFT.from_intervals(lower[:120], upper[:120], X[:120]).fit())


def rounded_pairs(seed, n=50, **options):
    rng, pair = np.random.default_rng(seed), np.arange(n) // 2
    X = np.column_stack([np.arange(n) % 2, rng.normal(size=n)])
    time = np.ceil(100 * np.exp(2 + X[:, 0] + rng.normal(size=n // 2)[pair] + rng.normal(size=n)))
    return RankAFT(time, time > 0, X, strata=pair, rounded_to=1, rounding="up", **options)


@pytest.mark.parametrize("seed", range(4))
def test_the_spline_of_a_pair_is_fitted_far_from_the_root(seed):
    """Two residuals that nearly tie give a steep F̂, which leaves both in its tails further on."""
    equation = rounded_pairs(seed)._equation
    smoother = equation.smoother
    for distance in *np.arange(-3, 3, 0.1), -100, 1e3:  # as far as any search goes
        assert smoother.at(equation.score, smoother.origin.b + np.array([distance, 0])).converged


@pytest.mark.filterwarnings("ignore:The strata have 2 rows")
@pytest.mark.parametrize("seed", range(3))
def test_robust_score_intervals_of_rounded_pairs_end_where_the_test_rejects(seed):
    model = rounded_pairs(seed, robust=True)
    for end in model.fit().conf_int(method="score")[0]:
        assert model.score_test("x0", end).pvalue == pytest.approx(0.05, abs=0.01)


@pytest.mark.filterwarnings("ignore::rankaft.InferenceWarning")
@pytest.mark.parametrize("seed", range(5))
def test_three_rounded_pairs_can_reject_no_value(seed):
    """McNemar's statistic is at most 3, which is short of the 5% point."""
    result = rounded_pairs(seed, 6, robust=True).fit(constraint=("x1", 0))
    assert result.conf_int(method="score")[0].tolist() == [-np.inf, np.inf]


def test_many_small_strata_bring_a_warning():
    with pytest.warns(InferenceWarning, match="strata have 3 rows"):
        RankAFT.from_intervals(*mixed_rows(12, 1200), strata=np.arange(1200) // 3).fit()


@pytest.mark.parametrize("design", ["one time", "one time in each arm", "no trend", "no error"])
def test_data_that_cannot_fix_the_scale_are_refused(design):
    time, X = exact_times(13)
    seen = {"one time": 4.0, "one time in each arm": 4 + X[:, 0]}.get(
        design, np.linspace(1, 9, 150)
    )
    failed = {"no trend": time * seen < 20, "no error": seen > 4 + X[:, 0]}.get(design, time < seen)
    with pytest.raises(ValueError, match="cannot fix the scale"):
        RankAFT.from_intervals(np.where(failed, 0, seen), np.where(failed, seen, np.inf), X)


def test_rows_all_open_on_one_side_are_refused():
    time, X = exact_times(0)
    with pytest.raises(ValueError, match="no events"):
        RankAFT.from_intervals(time, time * np.inf, X)
    with pytest.raises(ValueError, match="Every row is left-censored"):
        RankAFT.from_intervals(time * 0, time, X)


def test_gehans_weight_is_refused_by_name():
    with pytest.raises(ValueError, match='scores="gehan" is not supported'):
        RankAFT.from_intervals(*bcdeter(), scores="gehan")


def test_a_stratum_that_is_wholly_left_censored_predicts_nothing():
    lower, upper, X = mixed_rows(11)
    lower[140:], upper[140:] = 0, 9
    result = RankAFT.from_intervals(lower, upper, X, strata=np.arange(150) >= 140).fit()
    with pytest.warns(InferenceWarning, match="every time in their stratum is left-censored"):
        assert np.isnan(result.predict_survival(X[:1], 2, strata=True))
    with pytest.warns(InferenceWarning, match="every time in their stratum is left-censored"):
        assert np.isnan(result.predict_median(X[:1], strata=True))


def test_an_offset_shifts_its_covariates_coefficient():
    lower, upper, X = mixed_rows(7)
    result = RankAFT.from_intervals(lower, upper, X).fit()
    shifted = RankAFT.from_intervals(lower, upper, X, offset=0.7 * X[:, 1]).fit()
    assert_close(shifted.coef, result.coef - [0, 0.7], 1e-6)
    assert_close(shifted.se, result.se, 1e-6)
