"""Histories with many events and gaps, against the plain twin of rows that enter late."""

import numpy as np
import pytest

from rankaft import RankAFT, datasets
from tests.entry_data import histories, model_of, rows_of
from tests.helpers import assert_close
from validation.entry_oracle import CONSTANT, EntryOracle

BETA = np.log([2, 0.5])


@pytest.mark.parametrize(("scores", "weight"), [("wilcoxon", None), ("logrank", CONSTANT)])
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_row_is_at_risk_on_its_own_stretch_of_baseline_time(scores, weight, tied, weighted):
    rng, data = np.random.default_rng(0), histories(1, 60, tied=tied)
    data = rows_of(data, rng.random(len(data["time"])) < 0.75)  # which leaves gaps
    n, subjects = len(data["time"]), data["subjects"]
    data["event"], offset = rng.random(n) < 0.6, np.log(2) * rng.integers(2, size=n)
    first = np.diff(subjects, prepend=-1) != 0
    weights = rng.lognormal(size=n) if weighted else np.ones(n)
    weights /= weights[first].mean()
    # A row's own covariates run the clock from the end of the row before.
    rate, before = np.exp(-data["X"] @ BETA - offset), np.where(first, 0, np.roll(data["time"], 1))
    assert (data["entry"] > before)[~first].any()
    runs = (data["time"] - before) * rate
    stop = np.array([runs[: i + 1][subjects[: i + 1] == subjects[i]].sum() for i in range(n)])
    start = stop - runs + (data["entry"] - before) * rate
    twin = EntryOracle(start, stop, data["event"], data["X"], 0, weight, weights=weights)
    scale = 1 if weight else twin.n / first.sum()  # Gehan's weight is over the number of subjects
    options = {"weights": weights if weighted else None, "offset": offset, "scores": scores}
    model = model_of(data, recurrent=True, **options)
    assert_close(model.estimating_function(BETA), scale * twin.psi())
    variance = model.estimating_covariance(BETA, kind="robust") * first.sum()
    assert_close(variance, scale**2 * twin.robust_variance(subjects))


def test_the_weights_do_not_fade_after_thousands_of_events_each():
    rng = np.random.default_rng(0)
    x, subjects = np.repeat(np.arange(6) % 2, 2000), np.repeat(np.arange(6), 2000)
    time = np.cumsum(rng.exponential(size=(6, 2000)), axis=1).ravel() * np.exp(0.5 * x)
    entry = np.where(np.diff(subjects, prepend=-1), 0, np.roll(time, 1))
    for scores in "wilcoxon", "logrank":
        model = RankAFT(
            time, None, x, entry=entry, subjects=subjects, recurrent=True, scores=scores
        )
        assert model.fit(variance=None).coef[0] == pytest.approx(0.5, abs=0.06)


@pytest.mark.filterwarnings("ignore:The rows look like recurrent events")
@pytest.mark.filterwarnings("ignore:The estimating function bends")
def test_constant_covariates_give_the_fit_of_late_rows_in_clusters():
    cgd = datasets.load("cgd")
    rows = cgd["time"], cgd["event"], np.column_stack([cgd["treated"], cgd["age"]])
    found = RankAFT(*rows, entry=cgd["entry"], subjects=cgd["subject"], recurrent=True).fit()
    other = RankAFT(*rows, entry=cgd["entry"], clusters=cgd["subject"], scores="gehan").fit()
    assert np.abs((found.coef - other.coef) / other.se).max() < 0.05
    np.testing.assert_allclose(found.se, other.se, rtol=0.05)
