"""The checks of rows with an entry, and the warning about histories without labels."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rankaft import InferenceWarning, RankAFT, datasets, penalized_path
from rankaft._data.outcomes.links import unlabelled_histories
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
    with pytest.warns(InferenceWarning, match=r"cut short the history of 1 subject \('Bo'\)"):
        model = model_of(table(**{name: (row, NAN)}), missing="drop")
    kept = np.delete(np.arange(7), dropped)
    assert_array_equal(model.rows_used, kept)
    assert model.n_dropped == len(dropped)
    expected = model_of(rows_of(table(), kept)).estimating_function([0.3])
    assert_close(model.estimating_function([0.3]), expected)


def test_a_row_without_either_time_takes_its_whole_subject():
    with pytest.warns(InferenceWarning, match="cut short"):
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


def heart_model(data, by_formula=False, **options):
    if by_formula:
        pytest.importorskip("formulaic")
        formula = "Surv(entry, time, event == 1) ~ transplant"
        return RankAFT.from_formula(formula, data, **options)
    return RankAFT(data["time"], data["event"], data["transplant"], entry=data["entry"], **options)


@pytest.mark.parametrize("by_formula", [False, True])
def test_blank_events_before_the_last_row_are_to_be_filled_and_never_dropped(by_formula):
    data = datasets.load("heart")
    data["event"] = np.where(np.diff(data["subject"], append=0) == 0, NAN, data["event"])
    for subjects in data["subject"], None:
        with pytest.raises(ValueError, match="earlier rows to 0") as caught:
            heart_model(data, by_formula, subjects=subjects)
        assert "drop" not in str(caught.value)
    said, options = r"history of 69 subjects.*earlier rows to 0", {"missing": "drop"}
    with pytest.raises(ValueError, match=said):  # since no one with a transplant is left
        heart_model(data, by_formula, subjects=data["subject"], **options)
    data["transplant"] = data["age"]
    with pytest.warns(InferenceWarning, match=said):
        heart_model(data, by_formula, subjects=data["subject"], **options)
    with pytest.warns(InferenceWarning) as caught:
        heart_model(data, by_formula, **options)
    assert "drop 69 rows that other rows seem to continue" in str(caught[0].message)


@pytest.mark.parametrize("by_formula", [False, True])
def test_dropping_the_later_rows_of_histories_is_never_silent(by_formula):
    data = datasets.load("heart")
    first, options = data["entry"] == 0, {"missing": "drop"}
    data["transplant"] = data["age"]
    with pytest.warns(InferenceWarning, match="subject is missing in 69 rows"):
        heart_model(data, by_formula, subjects=np.where(first, data["subject"], NAN), **options)
    data["transplant"] = np.where(first, data["age"], NAN)
    with pytest.warns(InferenceWarning, match="look like histories"):
        heart_model(data, by_formula, **options)


def test_blank_events_without_an_entry_are_not_simply_to_be_dropped():
    data = datasets.load("heart")
    rows = data["time"], np.where(data["event"], 1, NAN), data["age"]
    with pytest.raises(ValueError, match="earlier rows to 0"):
        RankAFT(*rows, subjects=data["subject"])
    with pytest.raises(ValueError, match=r"mark the row as censored\. Otherwise"):
        RankAFT(*rows)
    with pytest.warns(UserWarning, match="No censored row is left"):
        penalized_path(*rows, alphas=0.1, missing="drop")


def test_dropping_whole_subjects_is_silent_but_a_row_without_its_subject_is_not():
    model_of(table(X=([1, 3, 4], NAN)), missing="drop")
    with pytest.warns(InferenceWarning, match=r"subject is missing in 1 row \(3,"):
        model_of(table(), subjects=[0, 1, 2, NAN, 1, 3, 4], missing="drop")


@pytest.mark.parametrize("narrow", ["entry", "time"])
@pytest.mark.parametrize("rounded", [np.float32, lambda years: years.round(7)])
def test_ends_that_are_equal_but_for_rounding_join(narrow, rounded):
    data = datasets.load("heart")
    data |= {name: data[name] / 365.25 for name in ("entry", "time")}
    rough = data | {narrow: rounded(data[narrow])}
    exact, joined = (heart_model(d, subjects=data["subject"]) for d in (data, rough))
    assert_close(joined.estimating_function([0.3]), exact.estimating_function([0.3]))
    assert looks_chained(rough)


def test_a_long_row_does_not_close_a_real_gap_before_it():
    rows = {"entry": [0, 3, 0, 0, 0], "subjects": [1, 1, 2, 3, 4]}
    with pytest.raises(ValueError, match="gap"):
        RankAFT([1, 30_000, 5, 7, 9], [0, 1, 1, 1, 1], [0, 1, 0, 1, 0], **rows)


def test_clusters_are_advised_only_for_rows_from_one_start():
    with pytest.raises(ValueError, match=r"where the one before ends\.$"):
        model_of(table(entry=(3, 4.9)))
    with pytest.raises(ValueError, match="clusters="):
        model_of(table(entry=(1, 0)))


@pytest.mark.parametrize("unit", [1, 365.25])
def test_histories_that_resume_on_the_next_day_are_recognised(unit):
    data = datasets.load("heart")
    data |= {
        "entry": (data["entry"] + (data["entry"] > 0)) / unit,
        "time": data["time"] // 1 / unit,
    }
    data["entry"] = np.floor(data["entry"] * unit + 1e-9) / unit
    assert looks_chained(data)
    assert looks_chained(rows_of(data, np.random.default_rng(0).permutation(172)))


def test_many_continuous_times_bring_no_warning():
    rng = np.random.default_rng(0)
    entry = rng.uniform(60, 70, 50_000)
    time, event = entry + rng.exponential(3, 50_000), rng.random(50_000) < 0.5
    assert not looks_chained({"entry": entry, "time": time, "event": event})
