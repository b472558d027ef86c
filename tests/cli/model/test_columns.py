"""Which of a file's columns a model takes, and as what."""

import re

import numpy as np
import pytest

import rankaft
from tests.cli.samples import DATA, OUTCOME, as_file

TIME, STATUS, KARNO = DATA["time"], DATA["status"], DATA["karno"]
PLAIN = {"time": TIME, "status": STATUS, "karno": KARNO}
COPIES = {
    "censored": 1 - STATUS,
    "vital": np.where(STATUS == 1, "dead", "alive"),
    "cause": STATUS * (1 + np.arange(137) % 3),
    "weight_at_death": np.where(STATUS == 1, DATA["age"] + 0.5, np.nan),
    "months": np.round(TIME / 30.4),
    "log_time": np.log(TIME),
    "progression": np.where(np.arange(137) % 4, TIME, TIME / 3),
}


@pytest.mark.parametrize(
    "flags", [OUTCOME, [*OUTCOME, "--formula", "."], ["--formula", "Surv(time, status) ~ ."]]
)
def test_default_covariates_leave_out_each_copy_of_the_outcome(record, flags):
    if "--formula" in flags:
        pytest.importorskip("formulaic")
    output = record(as_file(PLAIN | COPIES), *flags)
    assert output["names"] == ["karno"]
    assert [re.search("'(.*?)' is left out", text)[1] for text in output["warnings"]] == [*COPIES]


def test_the_length_of_follow_up_restates_an_age_at_exit(record):
    d = rankaft.datasets.load("channing")
    columns = {key: d[key] for key in ("entry", "time", "event", "male")}
    content = as_file(columns | {"stay": d["time"] - d["entry"]})
    output = record(content, "--entry", "entry", "--time", "time", "--event", "event")
    assert output["names"] == ["male"]


def test_a_date_of_entry_stays_however_rare_the_events(record):
    year = np.linspace(2000, 2015, 3000)
    status = np.isin(np.arange(3000), [101, 701, 1301, 1901, 2501]).astype(int)
    content = as_file({"time": (2020 - year) / (1 + status), "status": status, "year": year})
    assert record(content, *OUTCOME)["names"] == ["year"]


def test_a_few_rows_that_agree_by_chance_are_no_copy(record):
    content = "time,status,x\n3,1,1\n5,0,0\n6,1,1\n7,1,1\n9,0,0\n"
    assert record(content, *OUTCOME)["names"] == ["x"]


@pytest.mark.parametrize(
    "terms", [[], ["--covariates", "T"], ["--formula", "T"], ["--formula", "."]]
)
def test_columns_that_differ_only_in_case_are_two(record, run, tmp_path, terms):
    if "--formula" in terms:
        pytest.importorskip("formulaic")
    content, flags = as_file({"t": TIME, "e": STATUS, "T": KARNO}), ("--time", "t", "--event", "e")
    assert record(content, *flags, *terms)["coef"] == record(as_file(PLAIN), *OUTCOME)["coef"]
    (tmp_path / "new.csv").write_text("t\n50\n")
    assert (
        "no column 'T'" in run(content, *flags, *terms, "--predict", str(tmp_path / "new.csv"))[2]
    )


def test_numerals_stand_in_rising_order_in_the_table(run):
    pytest.importorskip("formulaic")
    content = as_file(PLAIN | {"dose": np.array([5, 10, 20])[np.arange(137) % 3]})
    out = run(content, *OUTCOME, "--formula", "dose * karno", "--factors", "dose")[1]
    assert re.findall(r"(?m)^  (\d+) ", out) == ["5", "10", "20", "5", "20"]


@pytest.mark.parametrize("design", ["clusters", "strata"])
def test_a_seeded_bootstrap_is_the_librarys_under_numbered_groups(record, design):
    groups = np.arange(137) // 12 + 1
    model = rankaft.RankAFT(TIME, STATUS, KARNO, **{design: groups})
    flags = f"--{design}", "group", "--variance", "bootstrap", "--resamples", "20", "--seed", "4"
    output = record(as_file(PLAIN | {"group": groups}), *OUTCOME, *flags)
    expected = model.fit(variance=rankaft.Bootstrap(20), rng=4)
    assert output["se"] == pytest.approx(expected.se, rel=0.01)


def test_a_history_is_given_the_time_in_its_column(example, tmp_path, capsys):
    def survival(rows, given):
        (tmp_path / "new.csv").write_text("subject,entry,transplant,seen\n" + rows)
        flags = "--predict", tmp_path / "new.csv", "--times", 300, "--given", given
        output = example("heart", "--covariates", "transplant", *flags)
        return [value["estimate"] for value in output["predictions"]]

    rows = "b,0,0,50\na,0,1,10\nb,30,1,50\n"
    assert survival(rows, "seen") == [survival(rows, 50)[0], survival(rows, 10)[1]]
    with pytest.raises(AssertionError, match="'seen' differs between lines 2 and 5"):
        survival(rows + "b,60,1,70\n", "seen")


@pytest.mark.parametrize(
    "flags", ["--formula karno+karno:Time", "--covariates karno --offset time"]
)
def test_the_outcome_among_the_terms_gets_a_warning(run, flags):
    pytest.importorskip("formulaic")
    assert "'time' is part of the outcome" in run(as_file(PLAIN), *OUTCOME, *flags.split())[2]


@pytest.mark.parametrize("subjects", [[], ["--subjects", "subject"]])
def test_blank_events_of_a_split_history_are_never_to_be_dropped(run, choose, subjects):
    d = rankaft.datasets.load("heart")
    continues = np.diff(d["subject"], append=-1) == 0
    content = as_file(d | {"event": np.where(continues, np.nan, d["event"])})
    flags = "--entry", "entry", "--time", "time", "--event", "event", *choose("age"), *subjects
    err = run(content, *flags)[2]
    assert "set the event of the earlier rows to 0" in err
    assert "--drop-missing" not in err
    assert "warning" in run(content, *flags, "--drop-missing")[2]
