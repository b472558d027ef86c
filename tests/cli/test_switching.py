"""``rankaft switching``."""

import csv
import json

import numpy as np
import pytest

import rankaft
from rankaft.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:z.β. crosses zero at")
DATA = rankaft.simulate.crossover(200, rng=1)
FLAGS = "--time time --event event --arm arm --treated-time treated_time"


@pytest.fixture
def run(tmp_path, capsys):
    def run(flags, *more, data=DATA):
        rows = [data, *zip(*(column.tolist() for column in data.values()), strict=True)]
        (tmp_path / "trial.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
        arguments = [tmp_path / "trial.csv", *FLAGS.split(), *flags.split(), *more]
        return main(["switching", *map(str, arguments)]), *capsys.readouterr()

    return run


def library(**options):
    return rankaft.fit_switching("time", "event", "arm", "treated_time", data=DATA, **options)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (
            "--censor-time censor_time --covariates risk,stage",
            {"censor_time": "censor_time", "X": ["risk", "stage"]},
        ),
        ("--no-recensoring --strata stage", {"censor_time": None, "strata": "stage"}),
        ("--censor-time 5 --modifier 0.5", {"censor_time": 5, "modifier": 0.5}),
    ],
)
def test_the_command_gives_the_librarys_figures(run, flags, options):
    record, result = json.loads(run(f"{flags} --format json")[1]), library(**options)
    assert [record["psi"], *record["conf_int"]] == pytest.approx([result.psi, *result.conf_int()])
    assert record["arms"]["experimental"]["label"] == "treated"


def test_the_bootstrap_is_the_last_row_of_the_csv(run):
    out = run("--no-recensoring --method bootstrap --resamples 39 --seed 3 --format csv")[1]
    *_, last = csv.DictReader(out.splitlines())
    expected = library(censor_time=None).hazard_ratio(method="bootstrap", n_resamples=39, rng=3)
    assert float(last["hazard_ratio_upper"]) == pytest.approx(expected.upper)


def test_the_report_and_the_adjusted_rows_are_saved(run, tmp_path):
    pytest.importorskip("matplotlib")
    pandas = pytest.importorskip("pandas")
    report, rows = tmp_path / "report.html", tmp_path / "rows.csv"
    assert run("--censor-time censor_time", "--report", report, "--save", rows)[0] == 0
    page = report.read_text("utf-8")
    assert (page.count("<figure"), "without recensoring" in page) == (3, True)
    saved, expected = pandas.read_csv(rows), library(censor_time="censor_time").counterfactual()
    np.testing.assert_allclose(saved[["time", "event"]], expected[["time", "event"]].astype(float))
    assert saved.line.tolist() == list(range(2, 202))


def test_an_error_names_the_flag_and_the_line(run):
    data = DATA | {"treated_time": np.where(np.arange(200) == 4, 99, DATA["treated_time"])}
    status, _, err = run("--no-recensoring", data=data)
    assert status == 1
    assert "--treated-time is longer than the follow-up on line 6" in err
