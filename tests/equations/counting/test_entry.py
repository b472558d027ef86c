"""Ψₙ, Σ̂ and influences for delayed entry and histories: a plain twin, identities, and coxph."""

import pickle
from dataclasses import replace
from operator import attrgetter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from rankaft import RankAFT, _core, datasets
from rankaft._equations.counting.entry import DelayedEntry
from rankaft._equations.scores.table import CONSTANT
from rankaft._inference.robust.variance import robust_variance
from tests.entry_data import histories, model_of, rows_of, split
from tests.helpers import SCORES, assert_close, definition, every_score, seeds, tied_data
from validation.entry_oracle import EntryOracle

BETA = np.log([2, 0.5])


def twin(data, name="Wilcoxon", beta=BETA, n=None, **options):
    n = n or len(set(data["subjects"]))
    return EntryOracle(**data, beta=beta, score=definition(name, n), **options)


def variance(model, beta=BETA, kind="martingale"):
    return model.estimating_covariance(beta, kind=kind) * model._equation.design.size


def assert_same_equation(model, other, beta=BETA):
    assert_close(model.estimating_function(beta), other.estimating_function(beta))
    for kind in "martingale", "robust":
        assert_close(*(each.estimating_covariance(beta, kind=kind) for each in (model, other)))


@every_score
@settings(max_examples=8)
@given(seeds, st.booleans(), st.booleans())
def test_the_kernel_agrees_with_its_plain_twin(name, seed, tied, correction):
    data = histories(seed, tied=tied)
    model = model_of(data, scores=SCORES[name][0], tie_correction=correction)
    expected, score = twin(data, name), model._equation.score
    assert_close(model.estimating_function(BETA), expected.psi())
    assert_close(variance(model), expected.variance(correction))
    assert_close(variance(model, kind="robust"), expected.robust_variance())
    assert_close(model.imputed_ranks(BETA) - score.mean, expected.centred_ranks())


@pytest.mark.parametrize("name", ["Wilcoxon", "log-rank", "Gehan"])
def test_the_twin_agrees_over_many_chunks_of_events(name):
    data = histories(1, n=450)
    model, expected = model_of(data, scores=SCORES[name][0]), twin(data, name)
    assert len(expected.times) > 256
    assert_close(model.estimating_function(BETA), expected.psi())
    assert_close(variance(model), expected.variance())


@settings(max_examples=12)
@given(seeds, st.booleans(), st.sampled_from(["Wilcoxon", "normal", "Gehan"]))
def test_weights_and_offsets_may_change_within_a_history(seed, tied, name):
    data, rng = histories(seed, tied=tied), np.random.default_rng(seed)
    weights = rng.lognormal(size=len(data["time"]))
    weights /= weights[np.unique(data["subjects"], return_index=True)[1]].mean()
    options = {"weights": weights, "offset": np.log(2) * rng.integers(2, size=len(weights))}
    clusters = data["subjects"] // 3
    model = model_of(data, scores=SCORES[name][0], clusters=clusters, **options)
    expected = twin(data, name, **options)
    assert_close(model.estimating_function(BETA), expected.psi())
    assert_close(variance(model), expected.variance(tie_correction=False))
    assert_close(variance(model, kind="robust"), expected.robust_variance(clusters))


@settings(max_examples=12)
@given(seeds, st.booleans(), st.sampled_from([2, 14]), st.sampled_from(["log-rank", "Gehan"]))
def test_strata_add_up(seed, tied, n_strata, name):
    data = histories(seed, tied=tied)
    strata = data["subjects"] % n_strata
    model = model_of(data, scores=SCORES[name][0], strata=strata)
    parts = [twin(rows_of(data, strata == s), name, n=30) for s in range(n_strata)]
    assert_close(model.estimating_function(BETA), sum(part.psi() for part in parts))
    assert_close(variance(model), sum(part.variance() for part in parts))
    assert_close(variance(model, kind="robust"), sum(part.robust_variance() for part in parts))


@every_score
@pytest.mark.parametrize("weighted", [False, True])
def test_splitting_and_shuffling_rows_changes_nothing(name, weighted):
    data = histories(3, tied=True)
    if weighted:
        data["weights"] = 1.0 + data["subjects"] % 4
    score = SCORES[name][0]
    assert_same_equation(model_of(split(data), scores=score), model_of(data, scores=score))


@every_score
@pytest.mark.parametrize("correction", [False, True])
def test_the_kernel_gives_the_plain_equation_if_all_enter_at_zero(name, correction):
    y, event, X = tied_data(4)
    options = {"scores": SCORES[name][0], "tie_correction": correction, "strata": np.arange(40) % 2}
    model = RankAFT(2**y, event, X, **options)
    plain, b = model._equation, model._point(BETA)
    time = plain.design.take(2**y)
    late = DelayedEntry.of(plain.design, 0 * time, time, plain.event, plain.score, correction, True)
    for ours, theirs in zip(late.survey(b[None]), plain.survey(b[None]), strict=True):
        assert_close(ours, theirs)
    for method in map(
        attrgetter, ["influence", "information", "residuals.ranks", "residuals.values"]
    ):
        assert_close(method(late)(b), method(plain)(b))
    for ours, theirs in zip(late.residuals.risk_sets(b), plain.residuals.risk_sets(b), strict=True):
        assert_close(1.0 * ours, 1.0 * theirs)


@pytest.mark.parametrize("tied", [False, True])
def test_risk_sets_hold_the_rows_that_the_twin_finds(tied):
    data = histories(5, tied=tied)
    model, expected = model_of(data), twin(data)
    sets = model._equation.residuals.risk_sets(model._point(BETA))
    groups = np.flatnonzero(sets.events)[:, None]
    assert_array_equal((sets.first <= groups) & (groups <= sets.last), expected.at_risk)
    assert_array_equal(sets.counted & (groups == sets.last), expected.fails)
    found = np.array([np.exp(sets.values), sets.at_risk, sets.survival, sets.weights])
    assert_close(found[:, groups[:, 0]], [expected.times, expected.Y, expected.S, expected.w])
    bounds = model._equation.residuals.bounds(model._point(BETA))
    assert_close(np.exp([bounds.entry, bounds.lower]), [expected.start, expected.stop])


def test_a_lone_early_event_leaves_weight_for_those_who_enter_later():
    entry, time = np.append(0, np.full(15, 2)), np.append(1, 3 + np.arange(15))
    model = RankAFT(time, None, np.arange(16) % 2, entry=entry, subjects=np.arange(16))
    sets = model._equation.residuals.risk_sets(np.zeros(1))
    assert_allclose(sets.at_risk[:2], [1, 15])
    assert_allclose(sets.survival[:2], [3 / 4, 3 / 4 * 14 / 15])  # one in √16, then one in 15


def test_a_cohort_that_all_fails_at_once_leaves_weight_for_the_next():
    entry, time = np.repeat([0, 2], 8), np.append(np.ones(8), 3 + np.arange(8))
    sets = RankAFT(
        time, None, np.arange(16) % 2, entry=entry, subjects=np.arange(16)
    )._equation.residuals.risk_sets(np.zeros(1))
    assert_allclose(sets.survival[:2], [1 / 9, 1 / 9 * 7 / 8])


def test_without_logarithms_an_entry_truncates_the_response():
    data = histories(6)
    data = rows_of(data, np.unique(data["subjects"], return_index=True)[1])
    data["event"] = np.arange(30) % 4 > 0
    with np.errstate(divide="ignore"):
        logs = {name: np.log(data[name]) for name in ("entry", "time")}
    assert_same_equation(model_of(data, **logs, log_time=False), model_of(data))


def test_rows_that_meet_only_within_rounding_are_joined():
    data = histories(7, tied=True)
    rounded = model_of(data, time=data["time"] * 0.1, entry=data["entry"] / 10)
    assert (data["time"] * 0.1 != data["time"] / 10).any()
    assert_same_equation(rounded, model_of(data))


def test_baseline_time_survives_rates_beyond_the_range_of_a_double():
    data = histories(8, p=1)
    model, terms = model_of(data), np.log(data["time"] - data["entry"]) - 900 * data["X"][:, 0]
    first = np.unique(data["subjects"], return_index=True)[1]
    terms[first] = np.log(data["time"][first]) - 900 * data["X"][first, 0]
    expected = np.concatenate([np.logaddexp.accumulate(t) for t in np.split(terms, first[1:])])
    assert_close(model._equation.residuals.values(model._point([900])), expected)
    assert np.isfinite(variance(model, [900])).all()


def test_a_row_too_short_to_tell_from_its_entry_is_at_risk_at_its_own_event():
    time, entry = np.array([0.1 + 0.2, 1, 2]), np.array([0.3, 0, 0])
    model = RankAFT(time, None, [1, 0, 0], entry=entry, scores="gehan")
    assert_allclose(model.estimating_function([0]), [-2 / 3])


def test_threads_batches_and_pickles_give_the_same_bits():
    equations = [model_of(histories(seed, n=20 + seed))._equation for seed in range(3)]
    b, members = np.random.default_rng(0).normal(size=(3, 2)), np.arange(3)
    together = DelayedEntry.family(equations).survey(b, members, threads=2)
    for k, equation in enumerate(pickle.loads(pickle.dumps(equations))):
        for batched, alone in zip(together, equation.survey(b[k : k + 1]), strict=True):
            assert_array_equal(batched[k], alone[0])


def test_the_kernel_refuses_a_history_that_crosses_a_stratum():
    later = np.array([False, True])
    rows = np.zeros(2), np.full(2, np.inf), later, 1.0, later
    with pytest.raises(ValueError, match="crosses"):
        _core.HistoryRanker(*rows, np.zeros((1, 2)), None, np.int64([1, 2]))


# From survival 3.5-3: coxph(Surv(ψ(entry), ψ(time), event) ~ X, ties = "breslow", iter.max = 0)
# at zero. Each has β; the score; the score with each time weighted by its number at risk; and
# the diagonals of the information and of the squared score residuals, summed by subject.
COXPH = [
    (
        "heart",
        [0, 0, 0],
        [177.986166954842, -7.412405984225, 1.404182476530],
        [9814.984, -452, 105],
        [6837.48016626800, 12.42560707092, 11.31357169300],
        [5668.81238132545, 12.51901979064, 11.41806347915],
    ),
    (
        "heart",
        [-0.03, 1, 0.5],
        [91.831519526156, -2.813432288080, 3.290207540993],
        [2789.022, -202, 226],
        [6350.690231759782, 9.740760509417, 12.521438563405],
        [5975.763830976394, 8.671437179051, 13.456640785763],
    ),
    (
        "heart",
        [0, np.log(2), -np.log(2)],
        [160.724452522188, -4.376423210903, -4.383135928842],
        [8339.632, -307, -326],
        [6848.494551625946, 10.733390796023, 9.123826417778],
        [5799.57180711028, 9.77305472329, 8.67221693401],
    ),
    ("channing", [0], [9.754276140795], [1188], [28.36928817813], [30.37245027304]),
    ("channing", [-0.1], [-13.39697083907], [-1190], [27.88078955982], [25.1765920147]),
]


@pytest.mark.parametrize(("name", "beta", "score", "gehan", "information", "robust"), COXPH)
def test_psi_is_minus_the_score_of_coxph_on_baseline_time(
    name, beta, score, gehan, information, robust
):
    data = dict(datasets.load(name))
    times = {key: data.pop(key) for key in ("entry", "time", "event")}
    model = RankAFT(**times, subjects=data.pop("subject", None), X=data, scores="gehan")
    assert_allclose(-model.estimating_function(beta) * model._equation.design.size, gehan)
    equation = replace(model._equation, score=CONSTANT, tie_correction=False)
    b, units = model._point(beta), equation.design.scales
    survey = equation.survey(b[None])
    assert_allclose(-survey.psi[0] * units, score, rtol=1e-10)
    assert_allclose(survey.variance[0].diagonal() * units**2, information, rtol=1e-10)
    assert_allclose(robust_variance(equation, b).diagonal() * units**2, robust, rtol=1e-10)
