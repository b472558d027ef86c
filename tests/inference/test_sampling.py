"""Case-cohort samples."""

import numpy as np
import pytest
from scipy import stats

from rankaft import InferenceWarning, RankAFT
from rankaft._inference.counting import influence_for_weights
from rankaft._inference.hypotheses.drift import drift
from rankaft._inference.sampling import bias_of_psi, towards_jackknife
from tests.helpers import assert_close
from validation.case_cohort import BETA, model


def test_the_bias_is_what_a_heavy_row_in_each_light_ones_place_would_change():
    rng = np.random.default_rng(0)
    y, event, x = rng.normal(size=30), np.arange(30) % 3 > 0, rng.normal(size=30)
    equation = RankAFT(y, event, x, weights=np.where(event, 1, 8), log_time=False)._equation
    sets, x, w = (
        equation.residuals.risk_sets(np.zeros(1)),
        *equation.design.columns,
        equation.design.weights,
    )
    expected = 0
    for i in np.flatnonzero(event):
        at_risk = y >= y[i]
        total = w[at_risk].sum()
        divisors = 1 / total - 1 / (total - w + w.max())
        expected += w[i] * (w * (x[i] - x) * divisors)[at_risk].sum()
    assert_close(bias_of_psi(equation, sets, np.ones(30), sets.at_risk), [expected])


def test_small_strata_bring_a_warning_whose_advice_removes_most_of_the_bias():
    model(0, 1).fit(), model(0, 50, scores="gehan").fit()
    with pytest.warns(InferenceWarning, match='effective non-cases.*scores="gehan"'):
        model(0, 50).fit()
    with pytest.warns(InferenceWarning, match="Fewer and larger strata"):
        model(0, 1000, n=100_000, scores="gehan").fit()
    plain, gehan = (
        np.mean([model(seed, 100, scores=name).fit(variance=None).coef[1] for seed in range(30)])
        for name in ("wilcoxon", "gehan")
    )
    assert abs(gehan - BETA) < (BETA - plain) / 2


def test_both_checks_hold_their_size_in_small_strata_and_one_finds_a_drift():
    fits = [model(seed, 25, n=5000).fit(variance=None) for seed in range(30)]
    found = [[fit.lack_of_fit().pvalues[1], fit.check_form().pvalues[0]] for fit in fits]
    assert (stats.kstest(found, "uniform", alternative="greater").pvalue > 0.01).all()
    assert model(0, 50, spread=2).fit(variance=None).lack_of_fit().pvalues[0] < 1e-3


def test_the_influences_of_a_check_lie_a_third_of_the_way_to_the_jackknifes():
    rng = np.random.default_rng(0)
    y, event, x = rng.normal(size=30), np.arange(30) % 3 > 0, rng.normal(size=30)
    equation = RankAFT(y, event, x, weights=np.where(event, 1, 8), log_time=False)._equation
    sets, (x,), w = (
        equation.residuals.risk_sets(np.zeros(1)),
        equation.design.columns,
        equation.design.weights,
    )
    weights = sets.at_risk * rng.random(30)
    pairs = (event * weights[sets.last] / sets.at_risk[sets.last])[:, None] * (y >= y[:, None])
    pairs *= x[:, None] - x
    usual, jackknife = influence_for_weights(equation, sets, weights), pairs @ w + w @ pairs
    assert_close(towards_jackknife(equation, sets, weights), (jackknife - usual) / 3)


def test_the_drifts_band_holds_the_truth_or_is_left_out_in_small_strata():
    fit = model(0, 200, n=40_000).fit(variance=None)
    found = drift(fit._fit.root, 0.999)
    assert not ((found.lower > fit.coef) | (found.upper < fit.coef)).any()
    assert np.isfinite(found.estimate[0]).all()


@pytest.mark.parametrize("check", ["lack_of_fit", "check_form"])
def test_checks_of_rounded_times_are_not_passed_off_as_sound(check):
    fit = model(0, 1, n=3000, step=0.01).fit()
    with pytest.warns(InferenceWarning, match="rejects a true model too often"):
        getattr(fit, check)()
