"""Standardised curves: against R's survfit, means of predictions, and refits without each unit."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from rankaft import InferenceWarning, RankAFT, datasets

NAMES = ["arm", "x"]
METHODS = {"survival": [0.5, 1.5], "restricted_mean": [0.5, 1.5], "quantile": [0.3, 0.5]}


def trial(n=150, seed=0, longest=8):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    X = np.column_stack([rng.random(n) < stats.norm.cdf(x / 2), x])
    failure, limit = np.exp(X @ [0.4, 0.5] + rng.normal(0, 0.7, n)), rng.uniform(0, longest, n)
    return np.minimum(failure, limit), failure <= limit, X


def arms_of(time, event, X, **options):
    return RankAFT(time, event, X, names=NAMES, **options).fit().standardize(X, "arm", [0, 1])


def everything(arms):
    contrasts = None, "difference", "ratio"
    found = [getattr(arms, m)(at, c) for m, at in METHODS.items() for c in contrasts]
    return np.concatenate([[e.estimate, e.lower, e.upper] for e in found], axis=1)


def se_of(contrast):
    return (contrast.upper - contrast.lower) / (2 * stats.norm.ppf(0.975))


def test_the_arm_as_stratum_and_no_effect_give_survfit():
    rows = datasets.load("veteran")
    model = RankAFT(rows["time"], rows["status"], rows["age"], strata=rows["trt"])
    arms = model.fit(constraint=([[1]], 0)).standardize(rows["age"], "strata")
    found = arms.survival([30, 100, 200])
    expected = [  # survfit(Surv(time, status) ~ trt, conf.type = "log-log")
        [[0.72406934, 0.50198084, 0.19472456], [0.67647059, 0.33264706, 0.21622059]],
        [[0.60214770, 0.37843373, 0.10788616], [0.55145262, 0.22325818, 0.12503997]],
        [[0.81423458, 0.61335348, 0.30051386], [0.77361482, 0.44576502, 0.32366307]],
    ]
    assert arms.values == (1, 2)
    assert_allclose([found.estimate, found.lower, found.upper], expected, atol=1e-8)
    assert_allclose(arms.restricted_mean(200).estimate, [99.62300153, 86.03852731])
    apart = arms.restricted_mean(200, "difference")
    assert_allclose(se_of(apart), np.hypot(8.664259868, 8.769952563))
    assert arms.quantile(0.5).estimate.tolist() == [103, 52]  # R takes the middle of 52 and 53


@pytest.mark.parametrize("given", [None, 40])
def test_it_is_the_mean_prediction_through_interactions_splines_offsets_and_strata(veteran, given):
    pytest.importorskip("formulaic")
    terms = "C(trt) * age + ns(karno, 3) + offset(0.1 * trt) + strata(prior)"
    result = RankAFT.from_formula(f"Surv(time, status) ~ {terms}", veteran).fit()
    arms = result.standardize(veteran, "trt", weights="diagtime", given=given)
    for method in "survival", "restricted_mean":
        predict, at = getattr(result, f"predict_{method}"), [20, 60, 300]
        each = [predict(veteran.assign(trt=k), at, given=given, tail="flat") for k in (1, 2)]
        expected = np.average(each, axis=1, weights=veteran.diagtime)
        assert_allclose(getattr(arms, method)(at).estimate, expected)
        assert_allclose(getattr(arms, method)(at, "ratio").estimate[0], expected[1] / expected[0])


def test_a_quantile_is_where_the_curve_first_falls_to_its_level():
    arms = arms_of(*trial())
    for k, time in enumerate(arms.quantile(0.3).estimate):
        before, after = arms.survival([time * (1 - 1e-9), time]).estimate[k]
        assert before > 0.7 >= after


def test_the_ratio_of_quantiles_is_the_time_ratio_with_its_interval():
    time, event, X = trial()
    result = RankAFT(time, event, X, names=NAMES).fit()
    ratio = result.standardize(X, "arm", [0, 1]).quantile(0.4, "ratio")
    assert_allclose(ratio.estimate, result.time_ratios[0])
    assert_allclose([ratio.lower[0], ratio.upper[0]], np.exp(result.conf_int()[0]), rtol=2e-3)


@pytest.mark.parametrize("method", ["survival", "restricted_mean"])
def test_the_error_at_known_coefficients_is_that_of_each_rows_weight(method):
    """The infinitesimal jackknife by brute force, with late entries and a condition."""
    time, event, X = trial(40)
    entry = np.where(np.arange(40) % 3, 0, time / 2)

    def difference(counts):
        model = RankAFT(time, event, X, names=NAMES, entry=entry, counts=counts)
        result = model.fit(constraint=(np.eye(2), [0.4, 0.5]))
        return getattr(result.standardize(X, "arm", [0, 1], given=0.5), method)(1.2, "difference")

    many = 10**6
    base = difference(np.full(40, many))
    moves = [difference(many + (np.arange(40) == i)).estimate - base.estimate for i in range(40)]
    assert not base.extrapolated.any()
    assert_allclose(se_of(base), np.sqrt(many) * np.linalg.norm(moves), rtol=1e-4)


def test_the_whole_error_is_near_that_of_the_bootstrap():
    time, event, X = trial(400)
    rng, draws = np.random.default_rng(1), []
    for rows in rng.integers(400, size=(150, 400)):
        result = RankAFT(time[rows], event[rows], X[rows]).fit(variance=None)
        set_to = [np.column_stack([np.full(400, arm), X[rows, 1]]) for arm in (0, 1)]
        draws.append(np.diff([result.predict_survival(x, 1, tail="flat").mean() for x in set_to]))
    found = arms_of(time, event, X).survival(1, "difference")
    assert_allclose(se_of(found), np.std(draws), rtol=0.15)


def test_row_order_units_and_counts_change_nothing():
    time, event, X = trial()
    counts = 1 + np.arange(150) % 3
    expected = everything(arms_of(time, event, X, counts=counts))
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(150), counts))
    repeated = arms_of(time[rows], event[rows], X[rows] * [1, -30] + [0, 500])
    assert_allclose(everything(repeated), expected, rtol=1e-4)


def test_a_response_that_is_already_logged_gives_the_same_curve_and_its_own_mean():
    time, event, X = trial()
    plain, logged = arms_of(time, event, X), arms_of(np.log(time), event, X, log_time=False)
    assert_allclose(logged.survival(0).lower, plain.survival(1).lower, rtol=1e-6)
    assert_allclose(logged.quantile(0.5).upper, np.log(plain.quantile(0.5).upper), rtol=1e-6)
    result = RankAFT(np.log(time), event, X, log_time=False).fit()
    each = result.predict_restricted_mean(X * [0, 1], [-20, 0.2], tail="flat")
    assert_allclose(logged.restricted_mean([-20, 0.2]).estimate[0], each.mean(axis=0))


def test_copies_within_clusters_do_not_narrow_the_intervals():
    time, event, X = trial()
    rows = np.tile(np.arange(150), 4)
    once = arms_of(time, event, X, robust=True).survival(1)
    copied = arms_of(time[rows], event[rows], X[rows], clusters=rows).survival(1)
    assert_allclose(copied.upper - copied.lower, once.upper - once.lower, rtol=0.05)


def test_the_fits_own_rows_keep_its_weights_and_other_rows_are_warned_of():
    time, event, X = trial()
    weights = np.where(np.arange(150) % 7, np.exp(X[:, 1]), 0)
    result = RankAFT(time, event, X, names=NAMES, weights=weights).fit()
    expected = np.average(result.predict_survival(X * [0, 1], 0.5), weights=weights)
    for data in X, X[weights > 0]:
        assert_allclose(result.standardize(data, "arm", 0).survival(0.5).estimate, expected)
    with pytest.warns(InferenceWarning, match="averaged equally"):
        result.standardize(X[::-1], "arm", 0)
    other = result.standardize(X[::-1], "arm", 0, weights=weights[::-1])
    assert_allclose(other.survival(0.5).estimate, expected)
    assert "another sample" in repr(other)


def test_another_sample_adds_the_variance_of_its_own_mean():
    time, event, X = trial()
    result, new = RankAFT(time, event, X, names=NAMES).fit(), trial(20, seed=1)[2]
    once, twice = (
        se_of(result.standardize(np.tile(new, (k, 1)), "arm", [0, 1]).survival(1, "difference"))
        for k in (1, 2)
    )
    each = [result.predict_survival(new * [0, 1] + [arm, 0], 1) for arm in (0, 1)]
    assert_allclose(once**2 - twice**2, np.var(each[1] - each[0]) / 40)


def test_rows_beyond_the_largest_residual_are_marked_and_bounded():
    time, event, X = trial(longest=1.5)
    result = RankAFT(time, event, X, names=NAMES).fit()
    arms, late = result.standardize(X, "arm", [0, 1]), time.max()
    found = arms.survival([0.3, late])
    flat, zero = (
        result.predict_survival(X * [0, 1], late, tail=t).mean() for t in ("flat", "zero")
    )
    assert found.extrapolated[0].tolist() == [False, True]
    assert found.lower[0, 1] < zero < flat == pytest.approx(found.estimate[0, 1])
    assert "beyond the largest residual" in repr(found)
    never = arms.quantile(0.99)
    assert np.isnan(never.estimate).all()
    assert never.extrapolated.all()
    assert (never.lower > arms.quantile(0.4).estimate).all()
    assert np.isinf(never.upper).all()
    assert arms.quantile(0.99, "ratio").extrapolated.all()


def test_survival_before_any_event_is_not_certain():
    arms = arms_of(*trial())
    found = arms.survival([0, 1e-6])
    assert_array_equal([found.estimate, found.upper], 1)
    assert_allclose(found.lower[0], [1, 1 + np.log(0.025) / 150])
    assert arms.survival(1e-6, "difference").upper > 0.02


def test_a_cohort_that_enters_late_asks_for_a_condition():
    rows = datasets.load("channing")
    result = RankAFT(rows["time"], rows["event"], rows["male"], entry=rows["entry"]).fit()
    with pytest.warns(InferenceWarning, match="given="):
        result.standardize(rows["male"], "x0", [0, 1])
    medians = result.standardize(rows["male"], "x0", [0, 1], given=840).quantile(0.5).estimate
    assert_allclose(medians, result.predict_median([0, 1], given=840))


def test_a_large_population_is_exact_and_memory_does_not_grow_with_the_times():
    time, event, X = trial(5000)
    result = RankAFT(time, event, X, names=NAMES).fit()
    arms, peaks = result.standardize(X, "arm", [0, 1]), []
    for size in 30, 150:
        tracemalloc.start()
        found = arms.survival(np.linspace(1, 2, size))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]
    assert_allclose(found.estimate[0, 0], result.predict_survival(X * [0, 1], 1).mean())
    ratio = arms.quantile(0.5, "ratio")
    assert_allclose([ratio.lower[0], ratio.upper[0]], np.exp(result.conf_int()[0]), rtol=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r, X: r.standardize(X, "arm"), "say which of its values"),
        (lambda r, X: r.standardize(X, "amr", [0]), "no variable 'amr'"),
        (lambda r, X: r.standardize(X[:0], "arm", [0]), "no rows"),
        (lambda r, X: r.standardize(X, "arm", []), "one or more values"),
        (lambda r, X: r.standardize(X, "arm", [0], weights=0), "all zero"),
        (lambda r, X: r.standardize(X, "arm", [0], weights=X[:, 1]), "negative"),
        (lambda r, X: r.standardize(X, "arm", [0], given=X[:, 0]), "one time"),
        (lambda r, X: r.standardize(X, "arm", [0]).survival(1, "ratio"), "two or more values"),
        (lambda r, X: r.standardize(X, "arm", [0, 1]).survival(1, "odds"), "contrast must be"),
        (lambda r, X: r.standardize(X, "arm", [0]).restricted_mean(np.inf), "finite"),
        (lambda r, X: r.model.fit(variance=None).standardize(X, "arm", [0]), "standard errors"),
    ],
)
def test_bad_requests_are_refused(call, message):
    time, event, X = trial(50)
    with pytest.raises(ValueError, match=message):
        call(RankAFT(time, event, X, names=NAMES).fit(), X)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_fits_that_it_cannot_serve_are_refused_by_name():
    (time, event, X), heart = trial(60), datasets.load("heart")
    history = heart["time"], heart["event"], heart["transplant"]
    rows = {"entry": heart["entry"], "subjects": heart["subject"]}
    for model, message in [
        (RankAFT.from_intervals(time / 2, time, X[:, 0]), "interval-censored"),
        (RankAFT(*history, **rows, recurrent=True), "recurrent events"),
        (RankAFT(time, event & (X[:, 0] == 0), X[:, 0]), "do not bound"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit().standardize([0, 1], "x0", [0, 1])


def test_histories_that_never_change_give_the_answers_of_whole_rows():
    (time, event, X), others = trial(), trial(80, seed=1)[2]
    rows = {"entry": np.append(0 * time, time / 2), "subjects": np.tile(np.arange(150), 2)}
    halves = np.append(time / 2, time), np.append(event & False, event), np.vstack([X, X])
    fits = RankAFT(time, event, X, names=NAMES).fit(), RankAFT(*halves, names=NAMES, **rows).fit()
    whole, split = (everything(fit.standardize(others, "arm", [0, 1])) for fit in fits)
    assert_allclose(split, whole, rtol=0.01, atol=0.001)


def test_the_rows_of_histories_are_no_population():
    heart = datasets.load("heart")
    rows = {"entry": heart["entry"], "subjects": heart["subject"]}
    result = RankAFT(heart["time"], heart["event"], heart["transplant"], **rows).fit()
    with pytest.raises(ValueError, match="histories"):
        result.standardize(heart["transplant"][::-1], "x0", [0, 1])


def test_nor_are_the_rows_of_some_histories():
    pytest.importorskip("formulaic")
    heart = datasets.load("heart")
    formula = "Surv(entry, time, event) ~ age + surgery + transplant"
    result = RankAFT.from_formula(formula, heart, subjects="subject").fit()
    older, first = (
        {name: column[rows] for name, column in heart.items()}
        for rows in (heart["age"] > 45, heart["entry"] == 0)
    )
    with pytest.raises(ValueError, match="histories"):
        result.standardize(older, "surgery", [0, 1])
    mean = result.predict_survival(first | {"surgery": 0}, 30).mean()
    assert result.standardize(first, "surgery", [0]).survival(30).estimate == pytest.approx(mean)


def test_choosing_a_part_says_that_it_drops_the_fits_own_weights():
    (time, event, X), counts = trial(), 1 + np.arange(150) % 3
    result = RankAFT(time, event, X, names=NAMES, counts=counts).fit()
    with pytest.warns(InferenceWarning, match="multiply by them"):
        result.standardize(X, "arm", [0, 1], weights=X[:, 0])
    advised = result.standardize(X, "arm", [0, 1], weights=X[:, 0] * counts).survival(1)
    treated = X.repeat(counts * X[:, 0].astype(int), axis=0)
    assert advised.estimate[1] == pytest.approx(result.predict_survival(treated, 1).mean())


def test_a_keyword_may_not_undo_the_variable(veteran):
    pytest.importorskip("formulaic")
    formula = "Surv(time, status) ~ age + strata(trt) + offset(prior / 10)"
    result = RankAFT.from_formula(formula, veteran).fit()
    for variable, keyword in ("trt", {"strata": 1}), ("prior", {"offset": 0}):
        with pytest.raises(ValueError, match="must follow from data"):
            result.standardize(veteran, variable, [1, 2], **keyword)


def test_many_strata_do_not_each_add_an_unseen_event():
    time, event, X = trial()
    result = RankAFT(time, event, X, names=NAMES, strata=np.arange(150) % 15).fit()
    arms = result.standardize(X, "arm", [0], strata=np.arange(150) % 15)
    assert_allclose(arms.survival(1e-6).lower, 1 + np.log(0.025) / 150)


def test_a_quantile_without_an_upper_limit_leaves_only_the_ratio_bounded():
    arms = arms_of(*trial(longest=1.5))
    q = 1 - arms.survival(1e6).estimate[0] - 0.08
    assert np.isinf(arms.quantile(q).upper).all()
    difference, ratio = arms.quantile(q, "difference"), arms.quantile(q, "ratio")
    assert np.isfinite([difference.estimate, ratio.upper]).all()
    assert np.isinf([difference.lower, difference.upper]).all()


def test_a_restricted_mean_has_finite_limits_on_a_scale_without_a_start():
    time, event, X = trial()
    arms = arms_of(np.log(time), event, X, log_time=False)
    found = arms.restricted_mean(0.5)
    # Its terms are min(log T, 0.5), whose plain mean has a standard error of about 0.07 in an arm.
    assert (found.lower < found.estimate - 0.05).all()
    assert (found.lower > found.estimate - 0.3).all()
    moved = arms_of(np.log(time) + 100, event, X, log_time=False).restricted_mean(100.5)
    assert_allclose(moved.lower - 100, found.lower, atol=1e-3)


@pytest.mark.parametrize("method", ["quantile", "restricted_mean"])
def test_a_ratio_of_negative_times_is_refused(method):
    time, event, X = trial()
    arms = arms_of(np.log(time), event, X, log_time=False)
    with pytest.raises(ValueError, match="no meaning for negative times"):
        getattr(arms, method)(0.1, "ratio")
