"""The smooth equation, against a plain twin and its own derivatives."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from rankaft import RankAFT, _core
from rankaft._equations.scores.table import WILCOXON
from rankaft._equations.smooth.profile import BARRIER_WEIGHT
from tests.helpers import assert_close, definition
from tests.interval_data import PlainSpline, bcdeter, current_status, mixed_rows
from validation.awkward import SCORES

SMOOTH_SCORES = [name for name in SCORES if name != "Gehan"]
BETA = np.array([0.5, -0.2])


def stratified(name="Wilcoxon", **options):
    options.setdefault("weights", np.random.default_rng(0).uniform(0.5, 2, 150))
    strata = np.arange(150) // 90
    return RankAFT.from_intervals(*mixed_rows(1), scores=SCORES[name][0], strata=strata, **options)


@pytest.fixture(scope="module")
def twins():
    equation = stratified()._equation
    smoother, design, b = equation.smoother, equation.design, equation.to_core_units(BETA)
    (knots, bounds), pilot, found = smoother.knots, smoother.pilot, []
    for s, rows in enumerate(map(slice, design.starts, design.stops)):
        shift = (pilot.anchors[s] - design.columns[:, rows].T) @ b
        ends = smoother.lower[rows] + shift, smoother.upper[rows] + shift
        own = knots[bounds[s] : bounds[s + 1]]
        found.append(PlainSpline(*ends, design.weights[rows], own, pilot.slope, BARRIER_WEIGHT))
    return found


@pytest.mark.parametrize("name", SMOOTH_SCORES)
def test_ranks_and_psi_are_those_of_a_plain_twin(name, twins):
    model, X = stratified(name), mixed_rows(1)[2]
    ranks = np.concatenate([twin.ranks(definition(name, 150)) for twin in twins])
    assert_close(model.imputed_ranks(BETA), ranks, 1e-6)
    weights, psi = model._equation.design.weights, 0
    for rows in slice(90), slice(90, None):
        psi += (weights * ranks)[rows] @ (X[rows] - np.average(X[rows], 0, weights[rows]))
    assert_close(model.estimating_function(BETA), psi, 1e-6)


def test_the_residual_distribution_is_that_of_a_plain_twin_with_its_knots():
    model, (_, upper, X) = stratified(), mixed_rows(1)
    equation = model._equation
    part = equation.residuals.distributions(equation.to_core_units(BETA))._stratum(1)
    knots, _, barrier = part.spline
    assert len(knots) > len(part.own.knots)
    twin = PlainSpline(*part.ends, part.weights, knots, equation.smoother.pilot.slope, barrier)
    law = model.residual_distribution(BETA, stratum=1)
    assert_close(law.cdf((np.log(upper) - X @ BETA)[90:]), twin.cdf(twin.upper), 1e-4)


@pytest.mark.parametrize("name", ["Wilcoxon", "log-rank", "Cauchy"])
def test_the_slope_is_the_derivative_of_psi(name):
    equation = stratified(name)._equation
    b, steps = equation.to_core_units(BETA), 1e-4 * np.eye(2)
    differences = (equation.psi(b - steps) - equation.psi(b + steps)).T / 2e-4
    assert_close(equation.guide.slope(b), differences, 1e-5)


@pytest.mark.parametrize("name", ["Wilcoxon", "normal"])
def test_influence_is_the_derivative_of_psi_by_a_rows_weight(name):
    equation = stratified(name, weights=None)._equation
    smoother, b = equation.smoother, equation.to_core_units(BETA)
    influence = equation.influence(b)

    def psi(row, change):
        """With the knots held, and the barrier's weight in step with the stratum's."""
        weights = 1 + change * (np.arange(150) == row)
        weights[:90] *= 90 / weights[:90].sum()
        design = replace(equation.design, sampling_weights=weights)
        other = replace(smoother, design=design)
        vars(other).update(pilot=smoother.pilot, knots=smoother.knots)
        return other.at(equation.score, b).psi

    for row in range(12):
        expected = influence[:, row] - influence[:, :90].mean(axis=1)
        assert_close((psi(row, 1e-3) - psi(row, -1e-3)) / 2e-3, expected, 1e-5)


def test_two_knots_give_the_log_logistic_fit_of_survreg():
    equation = RankAFT.from_intervals(*bcdeter())._equation
    line = replace(equation, smoother=replace(equation.smoother, knot_limit=2))
    b = line.guide.approach(np.zeros(1), np.eye(1))
    # R's survival: survreg(Surv(lower, upper, type="interval2") ~ chemotherapy, dist="loglogistic")
    assert line.to_user_units(b) == pytest.approx(-0.47673, abs=5e-6)


def test_psi_does_not_depend_on_what_was_asked_before():
    fresh, used = stratified("normal"), stratified("normal")
    used.fit()
    used.estimating_function([40.0, 9.0])
    assert (used.estimating_function(BETA) == fresh.estimating_function(BETA)).all()
    restored = pickle.loads(pickle.dumps(used))
    assert (restored.estimating_function(-BETA) == fresh.estimating_function(-BETA)).all()


def test_psi_falls_to_a_limit_far_from_the_root():
    model = RankAFT.from_intervals(*bcdeter())
    psi = np.array([model.estimating_function([beta])[0] for beta in (-1e6, -9, -1, 0, 9, 1e6)])
    assert (np.diff(psi) < 0).all()
    assert np.abs(psi).max() < 95 / 4  # no rank is over 1/2 from its mean, nor x from its own


@pytest.mark.parametrize("seed", range(6))
def test_the_spline_rises_everywhere_on_scant_current_status_data(seed):
    equation = RankAFT.from_intervals(*current_status(seed, 60))._equation
    fit, knots = equation.smoother.origin, equation.smoother.knots[0]
    logit = _core.spline_values(knots, np.linspace(-9, 9, 2001)) @ fit.theta
    assert len(knots) > 2
    assert (np.diff(logit) > 0).all()
    assert special.expit(logit[0]) < 0.5 < special.expit(logit[-1])


def test_a_tilt_acts_linearly():
    equation = stratified("log-rank")._equation
    b, score = equation.to_core_units(BETA), equation.score
    tilted = equation.with_score(score.tilted(0, 1))
    both = equation.with_score(score.tilted(2, 3))
    assert_close(both.influence(b), 2 * equation.influence(b) + 3 * tilted.influence(b), 1e-7)
    steps = 1e-4 * np.eye(2)
    assert_close(
        tilted.guide.slope(b), (tilted.psi(b - steps) - tilted.psi(b + steps)).T / 2e-4, 1e-5
    )


def test_the_knots_follow_the_rule_and_the_number_of_recorded_ends():
    assert (
        RankAFT.from_intervals(*bcdeter())._equation.smoother.kernel.most_knots
        == round(1.3 * 58**0.2) + 1
    )
    lower, upper, X = mixed_rows(2, 3000)
    time = np.minimum(upper, 9)
    assert RankAFT.from_intervals(lower, upper, X)._equation.smoother.kernel.most_knots == 7
    coarse = RankAFT(np.ceil(time / 2.25), upper < np.inf, X, rounded_to=1, rounding="up")
    assert coarse._equation.smoother.kernel.most_knots == 4 // 2 + 1


def test_a_zero_reached_by_running_away_is_objected_to():
    lower, upper, X = mixed_rows(3)
    lower[X[:, 0] == 1], upper[X[:, 0] == 1] = 2, np.inf
    equation, free = RankAFT.from_intervals(lower, upper, X)._equation, np.eye(2)
    assert equation.score is WILCOXON
    b = equation.guide.approach(np.zeros(2), free)
    assert "ran away" in equation.guide.objection(b, free, equation.survey(b[None]).variance[0])


def test_a_point_far_beyond_the_data_is_objected_to_however_small_psi_is_there():
    equation = RankAFT.from_intervals(*bcdeter(), scores="cauchy")._equation
    assert "ran away" in equation.guide.objection(np.array([1e7]), np.eye(1), np.array([[1e9]]))
