"""Whole fits with delayed entry and histories."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rankaft
from rankaft import (
    Bootstrap,
    ConvergenceWarning,
    InferenceWarning,
    RankAFT,
    UnboundedWarning,
    datasets,
)
from rankaft._estimation.roots import estimate_all
from tests.entry_data import model_of, rows_of, split
from tests.helpers import SCORES, assert_close, assert_same_fit, definition, every_score
from validation.entry import DESIGNS
from validation.entry_oracle import EntryOracle


def study(name):
    data = dict(datasets.load(name))
    rows = {key: data.pop(key) for key in ("entry", "time", "event")}
    rows["subjects"] = data.pop("subject", np.arange(len(rows["time"])))
    return {**rows, "X": np.column_stack(list(data.values()))}


# From a prototype in NumPy. Its log-rank weights are constant, as the score's nearly are.
@pytest.mark.parametrize(
    ("name", "score", "coef", "se"),
    [
        ("channing", "gehan", [-0.0356], [0.028]),
        ("channing", "logrank", [-0.0394], [0.020]),
        ("heart", "gehan", [-0.0398, 1.79, 0.104], [0.020, 0.64, 0.39]),
        ("heart", "logrank", [-0.0571, 1.81, -0.020], [0.027, 0.68, 0.47]),
    ],
)
def test_the_bundled_studies_give_the_values_of_an_independent_fit(name, score, coef, se):
    fit = model_of(study(name), scores=score).fit()
    assert fit.converged
    assert (np.abs(fit.coef - coef) < 0.1 * np.array(se)).all()
    assert_allclose(fit.se, se, rtol=0.1)


@every_score
@pytest.mark.parametrize("solver", ["auto", "bisection"])
def test_the_twin_changes_sign_at_the_estimate(name, solver):
    data = DESIGNS["treatment switch"].sample(60, seed=0)[0]
    data["X"] = data["X"][:, 0]
    fit = model_of(data, scores=SCORES[name][0]).fit(solver=solver)
    score = definition(name, len(set(data["subjects"])))
    below, above = (
        EntryOracle(**data, beta=fit.coef + side * fit.se, score=score).psi()
        for side in (-0.02, 0.02)
    )
    assert below[0] >= 0 >= above[0]


def test_zero_entry_gives_the_plain_fit(sample):
    plain = RankAFT(*sample).fit()
    fit = RankAFT(*sample, entry=np.zeros(200), subjects=np.arange(200)).fit()
    assert_array_equal([fit.coef, fit.se], [plain.coef, plain.se])


@pytest.mark.parametrize("robust", [False, True])
def test_splitting_the_rows_of_plain_data_gives_the_plain_fit(sample, robust):
    data = dict(zip(("time", "event", "X"), sample, strict=True))
    data |= {"entry": np.zeros(200), "subjects": np.arange(200)}
    assert_same_fit(
        model_of(split(data), robust=robust).fit(), RankAFT(*sample, robust=robust).fit()
    )


def test_the_bootstrap_draws_subjects_however_their_rows_are_split():
    data = DESIGNS["treatment switch"].sample(100, seed=1)[0]
    whole, cut = (model_of(rows).fit(variance=Bootstrap(20), rng=0) for rows in (data, split(data)))
    assert_same_fit(cut, whole)


def test_resamples_end_alike_whichever_are_solved_together():
    model = model_of(study("heart"))
    equation, start = model._equation, model._point(model.fit(variance=None).coef)
    subjects, rng = equation.design.subjects.codes, np.random.default_rng(0)
    draws = [rng.poisson(1.0, 103)[subjects].astype(float) for _ in range(6)]
    resamples = [equation.subset(np.flatnonzero(counts), counts) for counts in draws]
    starts, free = np.tile(start, (6, 1)), np.tile(np.eye(3), (6, 1, 1))
    forwards, backwards = (
        [root.b for root in estimate_all(resamples[::way], starts, free, warm=True)][::way]
        for way in (1, -1)
    )
    assert_array_equal(forwards, backwards)


@pytest.mark.parametrize("name", DESIGNS)
def test_the_estimate_is_near_the_truth_where_the_naive_one_is_far(name):
    design = DESIGNS[name]
    rows, naive = design.sample(8000, seed=0)
    fit, wrong = RankAFT(**rows).fit(), RankAFT(**naive).fit()
    assert (np.abs(fit.coef - design.beta) < 3 * fit.se).all()
    assert abs(wrong.coef[0] - design.beta[0]) > 6 * fit.se[0]


def test_an_estimate_held_by_tied_times_lies_exactly_on_the_tie():
    rng = np.random.default_rng(0)
    x, entry = rng.integers(2, size=1000), rng.integers(3, size=1000)
    time = np.ceil(4 * np.exp(0.05 * x + 0.5 * rng.normal(size=1000)))
    model = model_of(rows_of({"entry": entry, "time": time, "X": x}, time > entry), event=None)
    with pytest.warns(InferenceWarning):
        assert model.fit().coef[0] == 0


def two_windows(ratio):
    """Both arms are seen between 1 and 2 in baseline time, but one lives `ratio` times as long."""
    rng = np.random.default_rng(0)
    entry, arm = rng.uniform(1, 1.3, 400), np.arange(400) % 2
    failure = (entry**6 + rng.exponential(1.5**6, 400)) ** (1 / 6)
    time = np.minimum(failure, 2)
    X = {"arm": arm, "noise": rng.normal(size=400)}
    return RankAFT(time * ratio**arm, failure < 2, X, entry=entry * ratio**arm)


def test_a_root_is_found_although_the_groups_do_not_overlap_at_zero():
    model = two_windows(100)
    assert_close(model.estimating_function([0, 0])[0], 0)
    fit = model.fit()
    assert abs(fit.coef[0] - np.log(100)) < 3 * fit.se[0] < 0.1


@pytest.mark.parametrize("seed", [36, 54, 88])
def test_the_search_does_not_step_over_the_root_of_a_small_study(seed):
    data = DESIGNS["prevalent cohort"].sample(10, seed)[0]
    model = model_of(data, X=data["X"][:, 0])
    (estimate,) = model.fit(variance=None).coef
    assert (
        model.estimating_function([estimate - 0.5])
        > 0
        > model.estimating_function([estimate + 0.5])
    )


def test_a_zero_where_the_groups_do_not_overlap_is_not_a_root():
    with pytest.warns(ConvergenceWarning, match="differ in 'arm' no longer overlap.*not a root"):
        fit = two_windows(1).fit(start=[5, 0])
    assert fit.convergence.status == "no_root"
    assert np.isnan(fit.se).all()


def test_a_far_root_of_a_score_that_is_not_monotone_is_refused():
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, 300)
    time = np.exp(x + 0.3 * rng.normal(size=300))
    equation = RankAFT(time, None, x, entry=time * 1e-3, scores="cauchy")._equation
    true, far = (equation.to_core_units(np.array([beta])) for beta in (1.0, -1.0))
    near_verdict, far_verdict = (
        equation.guide.objection(b, np.eye(1), equation.survey(b[None]).variance[0])
        for b in (true, far)
    )
    assert near_verdict is None
    assert "not monotone" in far_verdict


def test_a_covariate_that_changes_for_everyone_at_once_has_no_estimate():
    time = np.random.default_rng(0).exponential(size=50)
    late = np.flatnonzero(time > 0.5)
    model = RankAFT(
        np.append(np.minimum(time, 0.5), time[late]),
        np.append(time <= 0.5, np.ones(len(late), dtype=bool)),
        {"after": np.arange(50 + len(late)) >= 50},
        entry=np.append(np.zeros(50), np.full(len(late), 0.5)),
        subjects=np.append(np.arange(50), late),
    )
    with pytest.warns(ConvergenceWarning, match="'after'.*not at risk together"):
        assert not model.fit().converged


@pytest.mark.parametrize("spared", [0, 1])
def test_a_state_in_which_nobody_fails_is_unbounded_and_takes_no_baseline_time(spared):
    data = DESIGNS["treatment switch"].sample(100, seed=2)[0]
    safe = data["X"][:, 0] == spared
    data["event"] = data["event"] & ~safe
    model = model_of(data)
    with pytest.warns(UnboundedWarning, match="'x0'"):
        fit = model.fit()
    assert np.sign(fit.coef[0]) == 2 * spared - 1
    rest = rows_of(data, ~safe)
    expected = RankAFT(rest["time"] - rest["entry"], rest["event"], rest["X"][:, 1]).fit()
    assert abs(fit.coef[1] - expected.coef[0]) < 0.02 * expected.se[0]
    assert_allclose(fit.se, [np.inf, expected.se[0]], rtol=0.03)
    assert_close(model.estimating_function(fit.coef)[0], 0)


def test_a_formula_gives_the_same_model():
    pytest.importorskip("formulaic")
    formula = "Surv(entry, time, event) ~ age + surgery + transplant"
    model = rankaft.RankAFT.from_formula(formula, datasets.load("heart"), subjects="subject")
    assert_array_equal(model.fit().coef, model_of(study("heart")).fit().coef)


def test_a_wald_interval_that_the_score_test_contradicts_is_reported():
    model = RankAFT(**DESIGNS["flat hazard"].sample(250, 1)[0])
    with pytest.warns(InferenceWarning, match="bends within two standard errors of 'x0'"):
        result = model.fit()
    wald, score = result.conf_int(), result.conf_int(method="score")
    assert score[0, 1] > wald[0, 1] + result.se[0]


@pytest.mark.parametrize(
    ("design", "least", "most"), [("flat hazard", 32, 40), ("age scale", 0, 4)]
)
def test_a_flat_hazard_mostly_warns_and_a_rising_one_seldom(design, least, most):
    with warnings.catch_warnings(record=True, action="always") as caught:
        for seed in range(40):
            RankAFT(**DESIGNS[design].sample(100, seed)[0]).fit()
    assert least <= sum("bends" in str(each.message) for each in caught) <= most
