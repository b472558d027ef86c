"""The figures for a population show its numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rankaft import cumulative_incidence, plot
from tests.api.result.population.test_incidence import NEW, causes, fits_of
from tests.api.result.population.test_mean_count import model_of
from tests.api.result.population.test_standardize import arms_of, trial

pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture
def ax():
    yield pyplot.subplots()[1]
    pyplot.close("all")


def line_of(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_data()


@pytest.mark.parametrize(("contrast", "label"), [(None, "0"), ("ratio", "1 / 0")])
def test_standardized_curves_are_dotted_where_they_are_marked(ax, contrast, label):
    arms = arms_of(*trial(longest=1.5))
    times, drawn = line_of(plot.standardized(arms, contrast=contrast, ax=ax), label)
    found = arms.survival(times, contrast)
    marked = found.extrapolated[0]
    assert marked.any()
    assert_allclose(drawn, np.where(marked, np.nan, found.estimate[0]))
    assert_allclose(ax.lines[1].get_ydata()[marked], found.estimate[0, marked])
    assert ax.collections[0].get_paths()[0].vertices[:, 1].min() == found.lower[0].min()


def test_each_cause_and_row_has_a_curve_and_a_band(ax):
    fits = fits_of(*causes())
    plot.cumulative_incidence(fits, NEW, labels=["a", "b"], until=1, ax=ax)
    times, drawn = line_of(ax, "2: b")
    assert_allclose(drawn, cumulative_incidence(fits, NEW, times)[2][1])
    assert (times[0], times[-1], len(ax.collections)) == (0, 1, 4)


def test_mean_counts_stop_at_the_largest_residual_without_a_warning(ax):
    result = model_of().fit()
    times, drawn = line_of(plot.mean_count(result, [0, 1], until=600, level=None, ax=ax), "Row 0")
    assert_allclose(drawn[:100], result.predict_mean_count([0], times[:100])[0])
    assert np.isnan(drawn[-1])
    with pytest.raises(ValueError, match="each of the 2 curves"):
        plot.mean_count(result, [0, 1], labels=["one"], ax=ax)
