import numpy as np
import pytest
from numpy.testing import assert_allclose

import rankaft
from rankaft import RankAFT


def test_residuals_and_events_line_up_with_the_rows_used(veteran):
    veteran.index += 1000
    veteran.loc[1003, "karno"] = np.nan
    X = veteran[["karno"]]
    result = RankAFT(veteran.time, veteran.status, X, strata=veteran.celltype, missing="drop").fit()
    kept, frame = veteran.dropna(), result.residual_frame()
    assert frame.columns.tolist() == ["residual", "event"]
    assert frame.index.equals(kept.index)
    assert result.events.tolist() == frame.event.tolist() == (kept.status == 1).tolist()
    assert_allclose(frame.residual, np.log(kept.time) - kept.karno * result.coef[0])


def test_the_frame_has_the_entries_or_the_ends_of_intervals(sample):
    pytest.importorskip("pandas")
    time, event, X = sample
    entry = np.full(200, time.min() / 2)
    result = RankAFT(time, event, X, entry=entry).fit()
    assert_allclose(result.residual_frame().entry, np.log(entry) - X @ result.coef)
    upper = np.where(event, 2 * time, np.inf)
    result = RankAFT.from_intervals(time, upper, X).fit()
    ends = np.log([time, upper]) - X @ result.coef
    assert_allclose(result.residual_frame()[["lower", "upper"]].T, ends)


@pytest.mark.parametrize("design", ["plain", "weights", "entry", "intervals"])
def test_influence_is_what_leaving_rows_out_would_change(design):
    time, event, X = rankaft.simulate.draw(1500, [1, -1], rng=3)
    X, rng = X * [1, 100], np.random.default_rng(0)
    weights, strata = rng.uniform(1, 5, 1500), rng.integers(2, size=1500)
    entry = time * (rng.random(1500) < 0.3) / 4

    def fit(k):
        if design == "intervals":
            return RankAFT.from_intervals(time[k], np.where(event, 2 * time, np.inf)[k], X[k]).fit()
        options = {
            "weights": {"weights": weights[k], "strata": strata[k]},
            "entry": {"entry": entry[k]},
        }
        return RankAFT(time[k], event[k], X[k], **options.get(design, {})).fit()

    result = fit(slice(None))
    influence = result.influence()
    for column in range(2):
        # One row moves β̂ by less than a step of Ψₙ, so leave out a dozen that pull together.
        order = np.argsort(influence[:, column])
        change = result.coef - fit(np.sort(order[:-12])).coef
        assert change[column] == pytest.approx(influence[order[-12:], column].sum(), rel=0.25)


def test_a_counted_row_has_the_influence_of_one_copy(sample):
    counts = 1 + np.arange(200) % 3
    repeated = RankAFT(*(np.repeat(part, counts, axis=0) for part in sample)).fit().influence()
    counted = RankAFT(*sample, counts=counts).fit().influence()
    assert_allclose(np.repeat(counted, counts, axis=0), repeated, atol=0.03 * repeated.max())


def test_no_row_moves_a_fixed_coefficient(model):
    influence = model.fit(constraint=("arm", 1), variance=None).influence()
    assert not influence[:, 0].any()
    assert influence[:, 1].all()
