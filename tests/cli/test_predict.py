"""A saved model predicts what its fit does."""

import json

import numpy as np
import pytest

import rankaft
from rankaft.cli import main
from tests.cli.samples import DATA, OUTCOME, as_file

OLD = DATA["age"] > 60
CONTENT = as_file({**DATA, "old": np.where(OLD, "yes", "no"), "known": DATA["age"] / 50})
NEW = "Karno;celltype;trt;old;known\n50;Large;2;yes;1\n80,5;adeno;2;no;0,5\n"
ASKED = "--quantiles", "0.3", "--times", "90", "--horizons", "200", "--compare", "--given", "10"


@pytest.fixture
def predicted(tmp_path, capsys):
    def predicted(*flags):
        files = (str(tmp_path / name) for name in ("model.json", "new.csv"))
        status = main(["predict", *files, *map(str, flags), "--format", "json"])
        out, err = capsys.readouterr()
        return json.loads(out)["predictions"] if status == 0 else err

    return predicted


def assert_same(found, expected):
    assert found == [pytest.approx(record) for record in expected]


@pytest.mark.parametrize(
    "flags",
    [
        "--covariates karno celltype old --reference celltype=squamous",
        "--covariates karno --strata trt --offset known",
        "--covariates karno trt --factors trt --no-log-time",
        "--formula ns(karno,2)+C(trt)+factor(old)+I(celltype=='large') --offset known",
        "--formula karno*I(~old)+strata(trt)+offset(known)",
    ],
)
def test_the_command_needs_only_the_file_to_predict_again(
    record, new_file, predicted, tmp_path, flags
):
    if "--formula" in flags:
        pytest.importorskip("formulaic")
    save = "--save", str(tmp_path / "model.json")
    output = record(
        CONTENT, *OUTCOME, *flags.split(), *new_file(NEW), *ASKED, "--tail", "zero", *save
    )
    assert_same(predicted(*ASKED, "--tail", "zero"), output["predictions"])


def test_a_saved_model_takes_histories(example, new_file, predicted, tmp_path):
    new = new_file("subject,entry,transplant\nb,0,0\na,0,1\nb,30,1\n")
    flags = "--covariates", "transplant", *new, "--times", 300, "--save", tmp_path / "model.json"
    expected = example("heart", *flags)["predictions"]
    assert_same(predicted("--times", 300), expected)
    assert len(expected) == 2


def test_a_model_from_python_is_told_its_strata_by_a_flag(new_file, predicted, tmp_path):
    pytest.importorskip("formulaic")
    data = {**DATA, "old": OLD}
    result = rankaft.RankAFT.from_formula(
        "Surv(time, status) ~ karno + old", data, strata=DATA["trt"]
    ).fit()
    result.save(tmp_path / "model.json")
    new_file(NEW)
    assert "--strata" in predicted()
    expected = result.predict_median({"karno": [50, 80.5], "old": [True, False]}, strata=2)
    assert [r["estimate"] for r in predicted("--strata", "trt")] == pytest.approx(expected)


def test_a_file_that_is_no_model_is_named(new_file, predicted, tmp_path):
    new_file(NEW)
    (tmp_path / "model.json").write_text(NEW)
    assert "model.json' cannot be loaded" in predicted()


def test_the_curves_of_a_saved_model_are_drawn(record, new_file, predicted, tmp_path):
    pytest.importorskip("matplotlib")
    new_file(NEW)
    record(CONTENT, *OUTCOME, "--covariates", "karno", "--save", str(tmp_path / "model.json"))
    predicted("--plot", tmp_path / "curves.svg")
    assert "line 3" in (tmp_path / "curves.svg").read_text(encoding="utf-8")


def test_an_offset_from_python_is_given_as_a_column_or_a_number(new_file, predicted, tmp_path):
    result = rankaft.RankAFT(
        DATA["time"], DATA["status"], {"karno": DATA["karno"]}, offset=DATA["age"] / 50
    ).fit()
    result.save(tmp_path / "model.json")
    new_file(NEW)
    assert "--offset 0" in predicted()
    for flag, offset in ("known", [1, 0.5]), ("0", 0):
        found = [
            r["estimate"] for r in predicted("--offset", flag, "--quantiles", 0.5, "--compare")
        ]
        medians = result.predict_median({"karno": [50, 80.5]}, offset=offset)
        assert found == pytest.approx([medians[0], 1, medians[1], medians[1] / medians[0]])


def test_an_offset_that_the_model_reads_is_not_counted_twice(record, new_file, predicted, tmp_path):
    pytest.importorskip("formulaic")
    new_file(NEW)
    save = "--save", str(tmp_path / "model.json")
    record(CONTENT, *OUTCOME, "--formula", "karno", "--offset", "known", *save)
    assert "from 'known': leave out --offset" in predicted("--offset", "known", "--compare")


def test_a_dash_is_no_name_for_a_saved_model(run):
    status, _, err = run(CONTENT, *OUTCOME, "--save", "-")
    assert (status, "needs the name of a file" in err) == (1, True)


def test_a_saved_model_of_recurrent_events_gives_its_counts(example, new_file, predicted, tmp_path):
    flags = "--covariates", "treated", *new_file("treated\n0\n1\n"), "--times", 200
    expected = example("cgd", *flags, "--save", tmp_path / "model.json")["predictions"]
    found = predicted("--times", 200)
    for key in "estimate", "lower", "upper":
        assert [row[key] for row in found] == pytest.approx([row[key] for row in expected])
        assert all(row[key] > 0 for row in found)
