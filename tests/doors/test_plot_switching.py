"""The figures of a trial that is adjusted for switching."""

import numpy as np
import pytest

import rankaft
from rankaft import plot

Figure = pytest.importorskip("matplotlib.figure").Figure
DATA = rankaft.simulate.crossover(300, rng=1)


@pytest.fixture(scope="module")
def result():
    columns = "time", "event", "arm", "treated_time"
    return rankaft.fit_switching(*columns, censor_time="censor_time", data=DATA)


def test_the_z_curve_runs_past_both_limits(result):
    ax = plot.g_estimation(result, ax=Figure().subplots())
    betas, z = max((line.get_data() for line in ax.lines), key=lambda data: len(data[0]))
    np.testing.assert_array_equal(z, result.z(betas))
    assert z[0] > 1.96 > -1.96 > z[-1]


@pytest.mark.parametrize("kind", ["untreated", "adjusted", "observed"])
def test_each_curve_is_kaplan_meiers_of_its_rows(result, kind):
    pytest.importorskip("pandas")
    ax = plot.counterfactual(result, untreated=kind == "untreated", ax=Figure().subplots())
    rows = DATA if kind == "observed" else result.counterfactual()
    time, control = (
        rows["untreated_time" if kind == "untreated" else "time"],
        DATA["arm"] == "control",
    )
    (line,) = [line for line in ax.lines if line.get_label() == f"Control (control), {kind}"]
    times, survival = line.get_data()
    expected = rankaft.self_consistent(time[control], rows["event"][control]).sf(1.5)
    assert survival[np.searchsorted(times, 1.5) - 1] == pytest.approx(expected)
