"""The intervals of predictions, against classical formulas, identities and plain derivatives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import rankaft
from rankaft import RankAFT

Z = special.ndtri(0.975)
NEW = np.array([[0.5, 0.3], [-0.5, -1]])
ORIGIN, AT_ZERO = np.zeros((1, 2)), (np.eye(2), [0, 0])
QUESTIONS = [("quantile", [0.3, 0.5]), ("survival", [0.8, 2.5]), ("restricted_mean", [1, 3])]
every_prediction = pytest.mark.parametrize(("kind", "points"), QUESTIONS)


def limits(result, kind, points, X=NEW, **options):
    found = getattr(result, f"predict_{kind}")(X, points, level=0.95, **options)
    return np.array([found.estimate, found.lower, found.upper])


def se_of_log_survival(values, critical=Z):
    """Undo the transformation of a survival interval."""
    estimate, lower, _ = -np.log(values)
    return estimate * np.log(lower / estimate) / critical


def kaplan_meier(time, event, weights):
    """The event times, their risk sets and events, and the curve after each, by definition."""
    times = np.unique(time[event])
    at_risk = (time >= times[:, None]) @ weights
    events = ((time == times[:, None]) & event) @ weights
    return times, at_risk, events, np.cumprod(1 - events / at_risk)


def test_with_known_coefficients_survival_has_greenwoods_log_log_interval(sample):
    time, points = np.ceil(sample.time * 4) / 4, [0.3, 1, 2.5, 6]
    result = RankAFT(time, sample.event, sample.X).fit(constraint=AT_ZERO)
    curve = stats.ecdf(stats.CensoredData.right_censored(time, ~sample.event)).sf
    expected = [curve, *curve.confidence_interval(method="log-log")]
    found = limits(result, "survival", points, ORIGIN)[:, 0]
    assert_allclose(found, [part.evaluate(points) for part in expected], rtol=1e-10)


@pytest.mark.parametrize("given", [0, 0.7])
@pytest.mark.parametrize("log_time", [True, False])
def test_with_known_coefficients_the_mean_has_its_classical_variance(sample, given, log_time):
    result = RankAFT(*sample, log_time=log_time).fit(constraint=AT_ZERO)
    later, horizon = sample.time > given, 5
    times, at_risk, events, survival = kaplan_meier(
        sample.time[later], sample.event[later], np.ones(later.sum())
    )
    used = times < horizon
    areas = np.cumsum((survival[used] * np.diff(times[used], append=horizon))[::-1])[::-1]
    se = np.sqrt(areas**2 @ (events / at_risk / (at_risk - events).clip(1))[used])
    mean, lower, upper = limits(result, "restricted_mean", horizon, ORIGIN, given=given)[:, 0]
    assert mean == pytest.approx(times[0] + areas[0])
    logits = special.logit((np.array([lower, mean, upper]) - given) / (horizon - given))
    assert_allclose(np.diff(logits), Z * se * (1 / (mean - given) + 1 / (horizon - mean)))


def test_with_known_coefficients_a_medians_limits_are_the_binomial_order_statistics(sample):
    result = RankAFT(sample.time, None, sample.X).fit(constraint=AT_ZERO)
    expected = stats.quantile_test(sample.time).confidence_interval()
    ranks = np.searchsorted(np.sort(sample.time), np.array(expected))
    found = limits(result, "quantile", 0.5, ORIGIN)[1:, 0] * (1 - 1e-12)
    assert np.abs(np.searchsorted(np.sort(sample.time), found) - ranks).max() <= 1


@pytest.mark.parametrize(("n", "tolerance"), [(40, 1e-4), (2000, 0.02)])
def test_the_robust_variance_is_the_infinitesimal_jackknife_of_clusters(n, tolerance):
    """Exactly while each jump has a cell of its own, and nearly when jumps share cells."""
    time, event, X = rankaft.simulate.draw(n, [0, 0], rng=1)
    clusters = np.argsort(np.argsort(time * np.random.default_rng(0).lognormal(size=n))) // (
        n // 10
    )
    weights, points, size = np.tile([1.0, 3.0], n // 2), np.array([0.8, 2.5]), 10
    weights[np.argsort(clusters, kind="stable")] = weights.copy()  # clusters of equal weight

    def log_survival(weights):
        times, *_, survival = kaplan_meier(time, event, weights)
        return np.log(survival[np.searchsorted(times, points) - 1])

    moves = [log_survival(weights * (1 + 1e-6 * (clusters == c))) for c in range(size)]
    influence = (moves - log_survival(weights)) / 1e-6
    expected = np.sqrt((influence**2).sum(axis=0) * size / (size - 1))
    result = RankAFT(time, event, X, weights=weights, clusters=clusters).fit(constraint=AT_ZERO)
    found = limits(result, "survival", points, ORIGIN)[:, 0]
    assert_allclose(se_of_log_survival(found, stats.t.ppf(0.975, size - 1)), expected, tolerance)


def test_far_from_the_data_a_medians_interval_is_that_of_the_coefficients(model):
    result, far = model.fit(), np.array([[3, 30.0]])
    _, lower, upper = np.log(limits(result, "quantile", 0.5, far)[:, 0])
    assert (upper - lower) / 2 == pytest.approx(Z * np.sqrt(far @ result.cov @ far.T).item(), 0.02)


def test_without_censoring_the_errors_are_those_of_a_normal_regression():
    """F̂ errs as a binomial share, and β̂ moves the residual by (x − x̄)ᵀ(β̂ − β), independently."""
    rng, n = np.random.default_rng(0), 40_000
    X = rng.normal(5, size=(n, 2))
    result = RankAFT(X @ [1, -1] + rng.normal(size=n), None, X, log_time=False).fit()
    new, along = [[7, 7]], np.array([2, 2]) @ result.cov @ [2, 2]
    for residual in -1, 0, 1:
        survival, density = stats.norm.sf(residual), stats.norm.pdf(residual)
        expected = np.sqrt(survival * (1 - survival) / n + density**2 * along) / survival
        found = se_of_log_survival(limits(result, "survival", residual, new))
        assert found == pytest.approx(expected, rel=0.05)
    _, lower, upper = limits(result, "restricted_mean", np.inf, new)
    assert (upper - lower) / (2 * Z) == pytest.approx(np.sqrt(1 / n + along), rel=0.01)


@every_prediction
def test_a_stratum_has_the_intervals_of_its_own_rows_when_coefficients_are_known(
    sample, kind, points
):
    strata, known = np.arange(200) % 2, {"constraint": (np.eye(2), [1, -1])}
    result = RankAFT(*sample, strata=strata, robust=True).fit(**known)
    alone = RankAFT(*(values[1::2] for values in sample), robust=True).fit(**known)
    assert_allclose(limits(result, kind, points, strata=1), limits(alone, kind, points))


@pytest.mark.parametrize(("kind", "points"), QUESTIONS[1:])  # a quantile's limits go by whole steps
def test_doubling_every_row_inside_its_cluster_changes_nothing(sample, kind, points):
    rows = np.repeat(np.arange(200), 2)
    doubled = RankAFT(*(values[rows] for values in sample), clusters=rows).fit()
    single = RankAFT(*sample, robust=True).fit()
    assert_allclose(limits(doubled, kind, points), limits(single, kind, points), rtol=0.04)


@pytest.mark.parametrize("variance", ["monte_carlo", rankaft.Bootstrap(150)])
def test_every_variance_method_gives_about_the_same_interval(sample, variance):
    model, edge = RankAFT(*sample, clusters=np.arange(200) // 2), [[0.5, 3]]
    widths = [
        np.diff(np.log(limits(model.fit(variance=method, rng=0), "quantile", 0.5, edge)[1:, 0]))
        for method in ("huang", variance)
    ]
    assert widths[1] == pytest.approx(widths[0], rel=0.2)


def test_a_curve_at_one_or_zero_still_has_an_interval(sample):
    result = RankAFT(sample.time, None, sample.X).fit()
    estimate, lower, upper = limits(result, "survival", [0, 1e-12, 1e12])[:, 0]
    assert estimate.tolist() == [1, 1, 0]
    assert lower[0] == upper[0] == upper[1] == 1
    # No failure among 200, or no survivor, leaves at least the exact binomial doubt.
    assert 0.9 < lower[1] < 0.025 ** (1 / 200)
    assert 1 - 0.025 ** (1 / 200) < upper[2] < 0.1
    mean, least, most = limits(result, "restricted_mean", 1e-12)[:, 0] / 1e-12
    assert (mean, least, most) == (1, pytest.approx(lower[1]), 1)


def test_a_median_that_is_not_reached_keeps_its_lower_limit():
    sample = rankaft.simulate.draw(100, [0.2, 0.1], rng=0)
    end = np.quantile(sample.time, 0.5)
    time, event = np.minimum(sample.time, end), sample.event & (sample.time < end)
    result = RankAFT(time, event, sample.X).fit(constraint=AT_ZERO)
    reached = 1 - result.predict_survival(ORIGIN, end)[0]
    with pytest.warns(rankaft.InferenceWarning, match="known only to lie after"):
        found = limits(result, "quantile", reached + np.array([-0.02, 0.02, 0.4]))
    estimate, lower, upper = found[:, 0]
    assert np.isnan([estimate, lower]).tolist() == [[False, True, True], [False, False, True]]
    assert lower[0] < lower[1] < end
    assert np.isinf(upper).all()


@pytest.mark.filterwarnings("ignore::rankaft.InferenceWarning")
def test_a_heap_of_nearly_tied_times_does_not_blow_up_the_interval():
    rng = np.random.default_rng(0)
    weeks = np.ceil(rng.exponential(8, size=1000))
    model = RankAFT(weeks * np.exp(rng.normal(size=1000) * 1e-6), None, rng.normal(size=1000))
    with pytest.warns(rankaft.InferenceWarning, match="round-off or jitter"):
        result = model.fit()
    estimate, lower, upper = limits(result, "survival", [1, 2, 3], [1.0])[:, 0]
    jump = 1 - np.exp(-1 / 8)
    assert (estimate - lower < 2 * jump).all()
    assert (upper - estimate < 2 * jump).all()


def test_intervals_need_standard_errors(model):
    with pytest.raises(ValueError, match="variance=None"):
        model.fit(variance=None).predict_median(NEW, level=0.95)
    with pytest.warns(rankaft.ConvergenceWarning):
        failed = model.fit(max_iter=1)
    with pytest.raises(ValueError, match="no standard errors"):
        failed.predict_median(NEW, level=0.95)
    with pytest.raises(ValueError, match="level must be between 0 and 1"):
        model.fit().predict_median(NEW, level=95)


def test_a_rows_interval_does_not_depend_on_the_other_rows(model):
    result, many = model.fit(), np.random.default_rng(0).normal(size=(9000, 2))
    together = limits(result, "survival", [1, 2], many)
    assert_allclose(together[:, -3:], limits(result, "survival", [1, 2], many[-3:]))
    assert limits(result, "survival", [1, 2], many[:0]).shape == (3, 0, 2)
