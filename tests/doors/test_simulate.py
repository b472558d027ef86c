import numpy as np
import pytest
from scipy import stats

from rankaft import simulate


def test_the_default_design_censors_34_percent_as_in_the_paper():
    assert 1 - simulate.draw(100_000, rng=0).event.mean() == pytest.approx(0.34, abs=0.01)


@pytest.mark.parametrize(
    ("errors", "law"),
    [
        ("extreme_value", stats.gumbel_l(2 * np.euler_gamma, 2)),
        ("normal", stats.norm),
        ("logistic", stats.logistic),
        ("cauchy", stats.cauchy),
        (stats.t(3), stats.t(3)),
    ],
)
def test_errors_have_the_law_asked_for(errors, law):
    y, _, X = simulate.draw(5000, [1, 2, 3], errors=errors, censoring=None, log_time=False, rng=0)
    assert stats.kstest(y - X @ [1, 2, 3], law.cdf).pvalue > 0.01


def test_follow_up_can_end_on_a_fixed_day():
    time, event, _ = simulate.draw(censoring=2, rng=0)
    np.testing.assert_allclose(time[~event], 2)
    assert time[event].max() < 2


def test_times_that_overflow_are_refused():
    with pytest.raises(ValueError, match="log_time=False"):
        simulate.draw(20_000, errors="cauchy", rng=0)


def test_a_crossover_trial_has_the_same_untreated_times_in_both_arms():
    trial = simulate.crossover(40_000, 0.7, stopping=0.5, rng=0)
    untreated = trial["time"] + np.expm1(-0.7) * trial["treated_time"]
    early, control = trial["event"] & (untreated < 1.4), trial["arm"] == "control"  # none censored
    assert early[control].mean() == pytest.approx(early[~control].mean(), abs=0.015)
    switched = trial["treated_time"][control] > 0
    assert switched[early[control]].mean() > switched[~early[control]].mean() + 0.1
