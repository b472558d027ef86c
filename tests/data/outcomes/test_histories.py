"""The checks of rows with an entry, and the warning about histories without labels."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rankaft import InferenceWarning, RankAFT, datasets
from rankaft._data.outcomes.histories import unlabelled_histories
from tests.entry_data import histories, model_of, rows_of
from tests.helpers import assert_close

NAN = np.nan


def table(**changes):
    """Bo's history is in rows 4, 1 and 3."""
    data = {
        "subjects": np.array(["Al", "Bo", "Cy", "Bo", "Bo", "Di", "Ed"]),
        "entry": np.array([0, 2, 1, 5, 0, 0, 0.5]),
        "time": np.array([3, 5, 6, 7, 2, 4, 9.0]),
        "event": np.array([1, 0, 1, 1, 0, 0, 1.0]),
        "X": np.array([0, 1, 0, 2, 0, 1, 2.0]),
    }
    for name, (row, value) in changes.items():
        data.setdefault(name, np.ones(7))[row] = value
    return data


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time": (1, 2)}, r"after entry.*1 row \(1,.*subject 'Bo', runs from 2 to 2"),
        ({"entry": (2, -1)}, r"entry must not be negative.*1 row \(2,"),
        ({"entry": (2, np.inf)}, r"entry.*1 row \(2,"),
        ({"entry": (3, 4)}, r"'Bo' has rows that overlap.*\(1, 3,.*\(2, 5\] and \(4, 7\]"),
        ({"entry": (1, 2.5)}, r"'Bo' has a gap.*\(1, 4,.*\(2.5, 5\] and \(0, 2\]"),
        ({"event": (1, 1)}, r"'Bo' has an event before its last row.*\(1, 3,"),
        ({"clusters": (3, 2)}, r"'Bo' lies in two clusters.*\(1, 3,"),
        ({"strata": (4, 2)}, r"'Bo' lies in two strata.*\(1, 4,"),
        ({"counts": (4, 2)}, r"'Bo' has two different counts.*\(1, 4,"),
        ({"weights": (1, 0)}, r"'Bo' has a weight or count of zero.*\(1, 3,"),
        ({"entry": (1, NAN)}, r"missing.*entry in 1 row \(1,"),
        ({"subjects": (2, "Al")}, r"'Al' has rows that overlap.*\(0, 2,"),
    ],
)
def test_a_faulty_history_is_refused_with_its_subject_and_rows(changes, message):
    with pytest.raises(ValueError, match=message):
        model_of(table(**changes))


def test_several_rows_need_an_entry_and_the_times_themselves():
    with pytest.raises(ValueError, match=r"'Bo' has several rows.*Pass entry="):
        model_of(table(), entry=None)
    with pytest.raises(ValueError, match=r"'Bo' has several rows.*log_time=False"):
        model_of(table(), log_time=False)


def test_a_repeated_row_overlaps_and_other_faulty_subjects_are_listed():
    data = rows_of(table(), [*range(7), 0, 5, 6])
    with pytest.raises(ValueError, match=r"'Al'.*overlap.*2 more subjects \('Di', 'Ed'\)"):
        model_of(data)


@pytest.mark.parametrize("name", ["X", "entry", "time", "event"])
@pytest.mark.parametrize(("row", "dropped"), [(3, [3]), (1, [1, 3]), (4, [1, 3, 4])])
def test_a_history_ends_before_its_first_incomplete_row(name, row, dropped):
    model = model_of(table(**{name: (row, NAN)}), missing="drop")
    kept = np.delete(np.arange(7), dropped)
    assert_array_equal(model.rows_used, kept)
    assert model.n_dropped == len(dropped)
    expected = model_of(rows_of(table(), kept)).estimating_function([0.3])
    assert_close(model.estimating_function([0.3]), expected)


def test_a_row_without_either_time_takes_its_whole_subject():
    model = model_of(table(entry=(3, NAN), time=(3, NAN)), missing="drop")
    assert_array_equal(model.rows_used, [0, 2, 5, 6])


def test_a_weight_of_zero_may_end_a_history():
    model = model_of(table(weights=(3, 0)))
    assert_array_equal(model.rows_used, [0, 1, 2, 4, 5, 6])
    assert model.n_dropped == 0


def looks_chained(data):
    return bool(unlabelled_histories(data["entry"], data["time"], data["event"] == 1))


def test_histories_without_subjects_bring_a_warning_that_labels_silence():
    data = datasets.load("heart")
    arguments = data["time"], data["event"], data["transplant"]
    with pytest.warns(InferenceWarning, match=r"look like histories.*69 rows.*subjects="):
        RankAFT(*arguments, entry=data["entry"])
    RankAFT(*arguments, entry=data["entry"], subjects=np.arange(len(data["time"])))


@pytest.mark.parametrize("seed", range(5))
def test_histories_are_recognised_in_any_order(seed):
    for data in datasets.load("heart"), histories(seed):
        order = np.random.default_rng(seed).permutation(len(data["time"]))
        assert looks_chained(rows_of(data, order))
        assert looks_chained(rows_of(data, np.sort(order)[::-1]))


def test_histories_are_recognised_on_a_grid_and_in_a_few_rows():
    assert looks_chained(histories(0, n=100, tied=True))
    assert looks_chained(rows_of(datasets.load("heart"), slice(5)))


@pytest.mark.parametrize("step", [1, 1 / 12, 1 / 365.25])
@pytest.mark.parametrize("n", [30, 300, 5000])
def test_times_that_match_by_chance_bring_no_warning(n, step):
    rng = np.random.default_rng(n)
    entry = np.round(rng.normal(65, 6, n) / step)
    time = entry + np.ceil(rng.uniform(0, 10, n) / step)
    data = {"entry": entry * step, "time": time * step, "event": rng.random(n) < 0.3}
    for order in np.arange(n), np.argsort(entry), np.argsort(time):
        assert not looks_chained(rows_of(data, order))


def test_channing_house_brings_no_warning():
    assert not looks_chained(datasets.load("channing"))
