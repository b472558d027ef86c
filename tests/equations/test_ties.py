"""The warning about coarse times, and roots that lie on a tie."""

import warnings

import numpy as np
import pytest

from rankaft import InferenceWarning, RankAFT, _core, datasets
from tests.interval_data import exact_times


def messages(model, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(**options)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("variance", ["huang", None])
@pytest.mark.parametrize("columns", [[0], [1], [0, 1]])
def test_twelve_values_bring_a_warning_that_names_the_remedy(columns, variance):
    time, X = exact_times(0, 1000)
    model = RankAFT(np.ceil(time).clip(max=12), time <= 12, X[:, columns])
    with pytest.warns(InferenceWarning) as caught:
        model.fit(variance=variance)
    assert any(
        "12 distinct times" in str(w.message) and "rounded_to=" in str(w.message) for w in caught
    )


def test_counts_and_an_offset_do_not_hide_the_grid():
    time, X = exact_times(0, 1000)
    cells, counts = np.unique(np.c_[np.ceil(time), X[:, 0]], axis=0, return_counts=True)
    assert "rounded_to" in messages(RankAFT(cells[:, 0], None, cells[:, 1], counts=counts))
    assert "rounded_to" in messages(RankAFT(np.ceil(time), None, X, offset=0.1 * X[:, 1]))


def test_the_remedy_ends_the_warning():
    time, X = exact_times(0, 1000)
    assert messages(RankAFT(np.ceil(time), None, X, rounded_to=1, rounding="up")) == ""


@pytest.mark.parametrize(
    ("name", "death", "columns"),
    [("veteran", 1, ["trt"]), ("veteran", 1, ["trt", "karno"]), ("pbc", 2, ["age", "bili"])],
)
def test_times_in_days_bring_no_warning(name, death, columns):
    data = datasets.load(name)
    X = {column: data[column] for column in columns}
    assert messages(RankAFT(data["time"], data["status"] == death, X)) == ""


@pytest.mark.parametrize("n", [20, 60, 400])
def test_matched_pairs_without_tied_times_bring_no_word_of_ties(n):
    for seed in range(5):
        time, X = exact_times(seed, n)
        assert (
            " tie"
            not in f" {messages(RankAFT(time, None, X[:, 0], strata=np.arange(n) // 2))}".lower()
        )


@pytest.mark.parametrize("mean", [0.7, 3])  # most in one heap, or spread over many
@pytest.mark.parametrize("noise", [1e-15, 1e-12, 1e-7])
@pytest.mark.parametrize("late", [False, True])
def test_round_off_does_not_hide_the_grid(noise, mean, late):
    rng = np.random.default_rng(0)
    x = rng.normal(size=600)
    time = np.ceil(rng.exponential(mean, 600) * np.exp(0.1 * x))
    time *= 1 + noise * rng.normal(size=600)
    text = messages(RankAFT(time, None, x, entry=np.full(600, 0.1) if late else None))
    assert "Ties so coarse" in text


def test_jitter_does_not_hide_the_grid():
    time, X = exact_times(0, 1000)
    jitter = np.random.default_rng(0).uniform(-0.001, 0.001, 1000)
    assert "but for round-off or jitter" in messages(RankAFT(np.ceil(time) + jitter, None, X))


def test_the_tally_is_that_of_numpy():
    rng = np.random.default_rng(0)
    y, event = np.log(rng.integers(1, 300, 2000)), rng.random(2000) < 0.7
    table = _core.repeated_values(y, event, None, 1000, 0, 1 / 256)
    table = table[table[:, 1] > 0]
    np.testing.assert_array_equal(
        table[table[:, 0].argsort()].T, np.unique(np.rint(y[event] * 256) / 256, return_counts=True)
    )
    assert _core.repeated_values(y, event, None, 200, 0, 1 / 256) is None
    assert _core.repeated_values(y, event, None, 1000, 0.01, 1 / 256) is None


def test_no_remedy_is_named_that_the_data_would_refuse():
    time, X = exact_times(0, 1000)
    time = np.ceil(time) + 1
    entry, twice = np.minimum(time - 1, 2), np.arange(2000) % 1000
    halves = {"entry": np.r_[0 * time, entry], "subjects": twice}
    for model in (
        RankAFT(time, None, X, entry=entry),
        RankAFT(np.r_[entry, time], np.arange(2000) >= 1000, X[twice], **halves),
        RankAFT.from_intervals(np.where(time > 2, time, 0), time, X),
    ):
        text = messages(model)
        assert "distinct times" in text
        assert "rounded_to" not in text
