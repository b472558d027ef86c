"""The test of the model, and the drift of a coefficient."""

import numpy as np
import pytest
from scipy import stats

from rankaft import InferenceWarning, RankAFT, UnboundedWarning
from rankaft._estimation.hypothesis import restrict
from rankaft._estimation.roots import estimate
from rankaft._inference.counting import influence_for_weights
from rankaft._inference.hypotheses import drift as drifts
from rankaft._inference.hypotheses.lack_of_fit import lack_of_fit
from rankaft._inference.hypotheses.neighbourhood import Neighbourhood
from tests.helpers import assert_close, tied_data
from validation.checking import draw, pvalues
from validation.oracle import Oracle


def root_of(model):
    return estimate(model._equation, restrict(model._equation.design, None))


def test_the_statistics_match_their_definition():
    (time, event, X), _ = draw(0, 80, p=3)
    root = root_of(RankAFT(time, event, X))
    near = Neighbourhood.of(root, "test")

    def both_functions(beta):
        o = Oracle(np.log(time), event, X, beta)
        weights = np.array([o.w, o.w * (1 - o.S_before)]) * o.event
        deviations = X[None] - o.risk_mean[:, None]
        scatter = np.einsum("ij,ijk,ijl->ikl", o.at_risk / o.Y[:, None], deviations, deviations)
        variance = np.einsum("ai,bi,ikl->akbl", weights, weights, scatter).reshape(6, 6)
        return weights @ (X - o.risk_mean), variance

    centre = root.equation.to_user_units(near.frame.centre)
    psi, variance = both_functions(centre)
    steps = root.equation.to_user_units(near.slope.steps)
    slopes = np.stack(
        [both_functions(centre + s)[0] - both_functions(centre - s)[0] for s in steps], -1
    )
    combination = np.hstack([-slopes[1] @ np.linalg.inv(slopes[0]), np.eye(3)])
    t, variance = combination @ psi.ravel(), combination @ variance @ combination.T
    groups = [[0], [1, 2], [0, 1, 2]]
    expected = [t[g] @ np.linalg.solve(variance[np.ix_(g, g)], t[g]) for g in groups]
    found = lack_of_fit(root, groups)
    assert_close(found.statistics, expected, 1e-7)
    assert_close(found.pvalues, stats.chi2.sf(expected, [1, 2, 3]), 1e-7)


@pytest.mark.parametrize("design", ["plain", "clusters of 4", "4 strata", "changing covariate"])
def test_the_pvalues_are_uniform_under_the_model(design):
    found = np.array([pvalues(seed, n=120, design=design) for seed in range(80)])
    assert stats.kstest(found[:, 2], "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    "design", ["plain", "weights", "clusters of 4", "4 strata", "delayed entry"]
)
def test_unequal_spread_is_laid_at_the_right_term(design):
    arm, covariate, overall = pvalues(1, n=1000, spread=2, design=design)
    assert max(arm, overall) < 1e-6
    assert covariate > 0.01


@pytest.mark.parametrize("options", [{"robust": True}, {"rounded_to": 0.001, "rounding": "up"}])
def test_five_rows_that_fail_close_together_are_no_proof_of_drift(options):
    times = np.ceil(1000 * np.random.default_rng(0).lognormal(size=(200, 100))) / 1000
    fits = (RankAFT(time, None, np.arange(100) < 5, **options).fit(variance=None) for time in times)
    rejected = sum(fit.lack_of_fit().pvalues[0] < 0.005 for fit in fits)
    assert rejected <= stats.binom.isf(0.001, 200, 0.005)


@pytest.mark.filterwarnings("ignore:The strata have")
def test_skewed_errors_in_many_small_strata_of_intervals_are_no_drift():
    found = pvalues(0, n=4000, errors="extreme value", design="visits in strata of 10")
    assert found.min() > 0.01


def test_a_score_that_is_not_monotone_gets_wilcoxons_test():
    data, options = draw(0, 300, spread=1.3, design="delayed entry")
    cauchy, wilcoxon = (
        RankAFT(*data, **options, scores=name).fit(variance=None).lack_of_fit().statistics
        for name in ("cauchy", "wilcoxon")
    )
    assert_close(np.sqrt(cauchy), np.sqrt(wilcoxon), 0.05)


def test_the_test_does_not_feel_a_rough_root():
    data, _ = draw(0, 3000, spread=1.1)
    rough, tight = (RankAFT(*data).fit(tol=tol).lack_of_fit() for tol in (0.5, 1e-3))
    assert_close(np.sqrt(rough.statistics), np.sqrt(tight.statistics), 0.03)


def test_counts_are_repeated_rows_and_copies_in_a_cluster_add_nothing():
    data, _ = draw(0, 150, spread=1.5)
    rows = np.repeat(np.arange(150), 3)
    copies = [v[rows] for v in data]
    for one, other in (
        (RankAFT(*data, counts=[3] * 150), RankAFT(*copies)),
        (RankAFT(*data, robust=True), RankAFT(*copies, clusters=rows)),
    ):
        statistics = [np.sqrt(model.fit().lack_of_fit().statistics) for model in (one, other)]
        assert_close(*statistics, 0.03)


def test_an_unbounded_term_has_no_test_and_the_others_keep_theirs():
    (time, event, X), _ = draw(0, 200)
    eventless = ~event & (np.arange(200) < 40)
    with pytest.warns(UnboundedWarning):
        result = RankAFT(time, event, np.column_stack([X, eventless])).fit()
    without = RankAFT(time[~eventless], event[~eventless], X[~eventless]).fit().lack_of_fit()
    with pytest.warns(InferenceWarning, match="'x2'"):
        table = result.lack_of_fit()
    assert np.isnan(table.statistics[2])
    assert table.df[3] == 2
    assert_close(table.statistics[[0, 1, 3]], without.statistics, 0.05)


@pytest.mark.parametrize("options", [{}, {"robust": True}])
def test_matched_pairs_cannot_be_tested(options):
    data, _ = draw(0, 200)
    result = RankAFT(*data, strata=np.arange(200) % 100, **options).fit()
    with pytest.warns(InferenceWarning, match="early events with late"):
        assert np.isnan(result.lack_of_fit().pvalues).all()
    with pytest.raises(ValueError, match="no drift to show"):
        drifts.drift(root_of(result.model), 0.95)


def test_the_drift_is_the_difference_of_the_arms_quantiles():
    data, _ = draw(0, 20_000, spread=1.25)
    found = drifts.drift(root_of(RankAFT(*data)), 0.95)
    assert_close(found.estimate[:, 0], 0.5 + 0.25 * stats.norm.ppf(found.quantiles), 0.07)
    assert_close(found.estimate[:, 1], np.full(len(found.quantiles), 0.5), 0.05)


def test_the_band_holds_the_estimate_at_its_level_under_the_model():
    inside = []
    for seed in range(30):
        root = root_of(RankAFT(*draw(seed, 200)[0]))
        found, coef = drifts.drift(root, 0.8), root.equation.to_user_units(root.b)
        inside.append((found.lower < coef) & (coef < found.upper))
    assert 0.74 < np.mean(inside) < 0.88


@pytest.mark.parametrize("entry", [None, np.full(40, -1.0) + np.arange(40) % 5 / 5])
def test_the_drifts_influences_are_the_cores_for_the_same_weight(entry):
    y, event, X = tied_data(0)
    options = {"weights": 1 + np.arange(40) % 3, "strata": np.arange(40) % 2, "entry": entry}
    equation, b = RankAFT(y, event, X, log_time=False, **options)._equation, np.array([0.3, -0.2])
    sets = equation.residuals.risk_sets(b)
    weights = np.where(sets.events > 0, sets.weights, 0)
    assert_close(influence_for_weights(equation, sets, weights), equation.influence(b))


def test_left_censoring_is_the_mirror_image_of_right_censoring():
    (time, event, X), _ = draw(0, 200, spread=1.5)
    right = RankAFT(time, event, X)
    left = RankAFT.from_intervals(np.where(event, 1 / time, 0), 1 / time, X)
    assert_close(left.fit().lack_of_fit().statistics, right.fit().lack_of_fit().statistics, 0.01)
    mirrored, found = (drifts.drift(root_of(model), 0.95) for model in (left, right))
    assert_close(1 - mirrored.quantiles[::-1], found.quantiles, 0.01)
    assert_close(-mirrored.upper[::-1], found.lower, 0.02)


def test_rounded_times_have_a_test_but_no_drift():
    for spread, rejects in (1, False), (2, True):
        (time, event, X), _ = draw(0, 400, spread=spread)
        time = np.where(event, np.ceil(4 * time) / 4, time)
        model = RankAFT(time, event, X, rounded_to=0.25, rounding="up")
        assert (model.fit().lack_of_fit().pvalues[0] < 0.01) == rejects
    with pytest.raises(ValueError, match="not available for interval-censored or rounded"):
        drifts.drift(root_of(model), 0.95)
