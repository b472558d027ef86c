"""Each kind of observed time reaches its equation, alike from arrays and from a formula."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rankaft
from rankaft import RankAFT

HEART, BCDETER = rankaft.datasets.load("heart"), rankaft.datasets.load("bcdeter")
HISTORIES = "Surv(entry, time, event) ~ age + transplant"


def formula(*arguments, **options):
    pytest.importorskip("formulaic")
    return RankAFT.from_formula(*arguments, **options)


def histories(data, **options):
    X = {name: data[name] for name in ("age", "transplant")}
    options = {"entry": data["entry"], "subjects": data["subject"]} | options
    return RankAFT(data["time"], data["event"], X, **options)


def assert_same(model, expected):
    beta = np.full(len(model.names), 0.02)
    assert (model.n_obs, model.n_events) == (expected.n_obs, expected.n_events)
    assert_allclose(model.estimating_function(beta), expected.estimating_function(beta), 1e-7)
    assert_allclose(model.estimating_covariance(beta), expected.estimating_covariance(beta), 1e-7)


def test_histories_come_alike_by_every_route_and_in_any_order():
    expected = histories(HEART)
    order = np.random.default_rng(0).permutation(172)
    shuffled = {name: values[order] for name, values in HEART.items()}
    right = "Surv(time, event) ~ age + transplant"
    for model in (
        histories(shuffled),
        formula(HISTORIES, shuffled, subjects="subject"),
        formula(right, shuffled, entry="entry", subjects=shuffled["subject"]),
        formula(right, shuffled, entry=shuffled["entry"], subjects="subject"),
    ):
        assert_same(pickle.loads(pickle.dumps(model)), expected)
        assert_allclose(model.imputed_ranks([0, 1]), expected.imputed_ranks([0, 1])[order])


@pytest.mark.filterwarnings("ignore:Missing values cut short")
def test_a_history_ends_before_its_first_incomplete_row():
    fourth = HEART["subject"] == 4
    data = HEART | {"age": np.where(fourth & (HEART["entry"] == 0), np.nan, HEART["age"])}
    expected = histories({name: values[~fourth] for name, values in HEART.items()})
    for model in (
        histories(data, missing="drop"),
        formula(HISTORIES, data, subjects="subject", missing="drop"),
    ):
        assert model.n_dropped == 2
        assert_same(model, expected)


def test_histories_without_subjects_are_pointed_out_and_remembered():
    with pytest.warns(rankaft.InferenceWarning, match="look like histories") as caught:
        model = histories(HEART, subjects=None)
    assert caught[0].filename == __file__
    result = model.fit(variance=None)
    assert "look like histories" in " ".join(result.summary().split())


def test_entry_at_the_origin_is_the_plain_model(sample, model):
    late = RankAFT(*sample, entry=np.zeros(200), subjects=np.arange(200)[::-1])
    assert_same(late, model)
    response = np.log(sample.time)
    never = np.full(200, -np.inf)
    assert_same(RankAFT(response, sample.event, sample.X, entry=never, log_time=False), model)


def test_a_missing_end_is_open_in_a_formula_and_missing_in_arrays():
    lower, upper, X = BCDETER.values()
    expected = RankAFT.from_intervals(lower, upper, X)
    gaps = {
        "lower": np.where(lower == 0, np.nan, lower),
        "upper": np.where(upper > 99, np.nan, upper),
    }
    text = "Surv(lower, upper, type='interval2') ~ chemotherapy"
    assert_same(formula(text, BCDETER), expected)
    assert_same(formula(text, BCDETER | gaps), expected)
    with pytest.raises(ValueError, match=r"missing.*upper in 37 rows"):
        RankAFT.from_intervals(lower, gaps["upper"], X)
    gaps["upper"][0] = np.nan
    with pytest.raises(ValueError, match=r"both lower and upper in 1 row \(0"):
        formula(text, BCDETER | gaps)


def test_left_censoring_is_right_censoring_of_the_reciprocal(sample):
    data = {"t": sample.time, "seen": sample.event, "x": sample.X[:, 1]}
    left = formula("Surv(t, seen, type='left') ~ x", data).fit()
    mirrored = RankAFT(1 / sample.time, sample.event, -sample.X[:, 1]).fit()
    assert_allclose([left.coef, left.se], [mirrored.coef, mirrored.se], rtol=5e-3)


def test_rounded_times_are_their_intervals_and_may_be_zero(sample):
    time = np.where(sample.event, np.floor(sample.time), sample.time)
    with pytest.raises(ValueError, match="pass rounded_to="):
        RankAFT(time, sample.event, sample.X)
    expected = RankAFT.from_intervals(time, np.where(sample.event, time + 1, np.inf), sample.X)
    options = {"rounded_to": 1, "rounding": "down"}
    assert_same(RankAFT(time, sample.event, sample.X, **options), expected)
    data = {"t": time, "e": sample.event, "a": sample.X[:, 0], "b": sample.X[:, 1]}
    assert_same(formula("Surv(t, e) ~ a + b", data, **options), expected)


def test_the_robust_flag_makes_each_row_a_cluster(sample):
    robust, clustered = RankAFT(*sample, robust=True), RankAFT(*sample, clusters=np.arange(200))
    assert_allclose(robust.fit().se, clustered.fit().se, rtol=1e-4)


ONES = np.ones(95)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"entry": ONES}, "entry= is not supported with"),
        ({"subjects": ONES}, "subjects= is not supported with"),
        ({"rounded_to": 1}, "rounded_to= is not supported with interval"),
        ({"scores": "gehan"}, "gehan. is not supported"),
        ({"stratum": ONES}, "named 'stratum'. Did you mean 'strata'"),
        ({"robust": "yes"}, "robust must be True or False"),
        ({"offset": ONES[1:]}, "offset has 94"),
        ({"offset": ONES * np.inf}, "offset must be finite"),
    ],
)
def test_what_intervals_do_not_support_is_refused_by_name(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        RankAFT.from_intervals(*BCDETER.values(), **options)
    with pytest.raises((ValueError, TypeError), match=message):
        formula("Surv(lower, upper, type='interval2') ~ chemotherapy", BCDETER, **options)


def test_rounding_is_refused_with_entry():
    with pytest.raises(ValueError, match="rounded_to= is not supported with entry="):
        histories(HEART, rounded_to=0.5)
    with pytest.raises(ValueError, match="rounded_to= is not supported with entry="):
        formula(HISTORIES, HEART, rounded_to=0.5)


@pytest.mark.parametrize("shape", [(20, 30), (20, 1001), (200, 150)])
def test_too_many_columns_point_to_the_penalised_fit(shape):
    X = np.random.default_rng(0).random(shape)
    with pytest.raises(ValueError, match=r"rankaft\.penalized_path"):
        RankAFT(X[:, 0], X[:, 1] < 0.5, X)


@pytest.mark.parametrize("kind", ["plain", "entry", "intervals"])
def test_an_offset_is_a_covariate_with_a_coefficient_of_one(sample, kind):
    time, event, X = sample

    def build(X, **options):
        options["strata"] = np.arange(200) % 3
        if kind == "intervals":
            return RankAFT.from_intervals(np.where(event, time, 0), time, X, **options)
        return RankAFT(time, event, X, entry=time / 9 if kind == "entry" else None, **options)

    with_offset = build(X[:, 0], offset=X[:, 1]).estimating_function(0.3)
    assert with_offset == pytest.approx(build(X).estimating_function([0.3, 1])[0])
