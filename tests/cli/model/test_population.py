"""Standardised answers, incidences and mean counts are the library's."""

import csv
import io
import re

import numpy as np
import pytest

import rankaft
from rankaft import RankAFT
from rankaft.cli import main
from tests.cli.samples import DATA, OUTCOME, as_file

TIME, STATUS = DATA["time"], DATA["status"]
X = {"karno": DATA["karno"], "trt": DATA["trt"]}
CONTENT = as_file({"time": TIME, "status": STATUS, **X, "cell": DATA["celltype"], "w": DATA["age"]})
CAUSE = STATUS * (1 + np.arange(137) % 2)
COMPETING = as_file({"time": TIME, "status": CAUSE, "karno": X["karno"]})


def numbers(records, **about):
    chosen = [r for r in records if about.items() <= r.items()]
    return [[record[key] for record in chosen] for key in ("estimate", "lower", "upper")]


def assert_same(found, expected):
    expected = [np.ravel(x) for x in (expected.estimate, expected.lower, expected.upper)]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_each_arm_and_contrast_is_the_librarys_over_the_weighted_rows(record, choose):
    curves = RankAFT(TIME, STATUS, X, weights=DATA["age"]).fit().standardize(X, "trt", [1, 2])
    flags = "--weights", "w", "--standardize", "trt", "--times", "90", "--horizons", "200"
    output = record(CONTENT, *OUTCOME, *choose(*X), *flags)
    assert output["warnings"] == []
    for contrast in None, "difference", "ratio":
        for quantity, at in ("survival", 90), ("restricted_mean", 200):
            found = numbers(output["standardized"], quantity=quantity, contrast=contrast)
            assert_same(found, getattr(curves, quantity)(at, contrast))


def test_the_strata_can_be_the_arms_in_the_order_given(record, choose):
    result = RankAFT(TIME, STATUS, X, strata=DATA["celltype"]).fit()
    expected = result.standardize(X, "strata", ["large", "adeno"]).quantile(0.5, "ratio")
    flags = "--strata", "cell", "--standardize", "Cell", "Large", "adeno"
    output = record(CONTENT, *OUTCOME, *choose(*X), *flags)["standardized"]
    assert_same(numbers(output, contrast="ratio", value="adeno"), expected)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("karno", "has many values"),
        ("cell", "no covariate or stratum"),
        ("trt 1", "two or more"),
        ("karno low high", "numbers or levels"),
        ("trt --offset trt", "cannot set 'trt' in every place"),
        ("trt --given w", "one time, not a column"),
    ],
)
def test_a_variable_that_cannot_be_set_is_refused(run, flags, message):
    status, _, err = run(CONTENT, *OUTCOME, "--covariates", *X, "--standardize", *flags.split())
    assert (status, message in err) == (1, True), err


def test_each_cause_has_its_fit_and_its_incidence(record, run, new_file, choose):
    fits = {str(k): RankAFT(TIME, k == CAUSE, {"karno": X["karno"]}).fit() for k in (2, 1)}
    expected = rankaft.cumulative_incidence(fits, {"karno": [40, 80]}, [30, 90], level=0.95)
    flags = *OUTCOME, *choose("karno"), "--causes", "2", "1"
    output = record(COMPETING, *flags, *new_file("karno\n40\n80\n"), "--times", "30", "90")
    for cause, fit in fits.items():
        assert output["causes"][cause]["coef"] == pytest.approx(fit.coef)
        assert_same(numbers(output["predictions"], cause=cause), expected[cause])
    status, out, err = run(COMPETING, *flags, "--format", "csv")
    assert [row["cause"] for row in csv.DictReader(io.StringIO(out))] == ["2", "1"]
    assert (status, err) == (0, "")


def test_incidences_take_a_factor(record, new_file):
    arm = np.where(X["trt"] == 1, "old", "new")
    fits = {str(k): RankAFT(TIME, k == CAUSE, arm == "old").fit() for k in (1, 2)}
    expected = rankaft.cumulative_incidence(fits, [1, 0], 30, level=0.95)
    flags = *OUTCOME, "--causes", "1", "2", *new_file("arm\nold\nnew\n"), "--times", "30"
    output = record(as_file({"time": TIME, "status": CAUSE, "arm": arm}), *flags)
    assert_same(numbers(output["predictions"], cause="2"), expected["2"])


def test_a_cause_taken_for_censoring_points_to_the_incidence(run):
    assert "see --causes" in run(COMPETING, *OUTCOME, "--event-value", "1")[2]


def test_recurrent_events_give_the_librarys_mean_counts(example, new_file, choose, tmp_path):
    d = rankaft.datasets.load("cgd")
    design = {"entry": d["entry"], "subjects": d["subject"], "recurrent": True}
    result = RankAFT(d["time"], d["event"], {"treated": d["treated"]}, **design).fit()
    expected = result.predict_mean_count({"treated": [0, 1]}, 200, level=0.95)
    output = example("cgd", *choose("treated"), *new_file("treated\n0\n1\n"), "--times", 200)
    assert_same(numbers(output["predictions"], quantity="mean_count"), expected)


def test_the_tests_of_form_are_the_librarys(record):
    expected = RankAFT(TIME, STATUS, X).fit().check_form()
    output = record(CONTENT, *OUTCOME, "--covariates", *X, "--check-form")["check_form"]
    assert (output["names"], output["pvalues"]) == (["karno"], pytest.approx(expected.pvalues))


@pytest.mark.parametrize(
    ("content", "flags", "caption"),
    [
        (CONTENT, "--covariates trt --standardize trt", "The difference from trt = 1"),
        (COMPETING, "--causes 1 2", "Cumulative incidence, with the other variables"),
    ],
    ids=["standardize", "causes"],
)
def test_the_report_draws_it(run, tmp_path, content, flags, caption):
    pytest.importorskip("matplotlib")
    assert run(content, *OUTCOME, *flags.split(), "--report", str(tmp_path / "r.html"))[0] == 0
    assert f"<figcaption>{caption}" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "flags",
    [
        "--causes 1",
        "--causes 1 2 --event-value 1",
        "--causes 1 2 --predict new",
        "--causes 1 2 --standardize trt",
        "--causes 1 2 --time time --event status --formula Surv(time,status)~trt",
        "--save model.json --causes 1 2",
        "--recurrent",
        "--recurrent --subjects id --predict new --quantiles 0.5",
        "--tail zero",
        "--standardize trt --anova --format csv",
    ],
)
def test_flags_that_mean_nothing_together_are_refused_by_name(capsys, flags):
    with pytest.raises(SystemExit, match="2"):
        main(["fit", "--example", "veteran", *flags.split()])
    assert re.search(flags.split()[0], capsys.readouterr().err.splitlines()[-1])


def test_standardising_gives_medians_beside_a_comparison(record, new_file):
    flags = "--covariates", "trt", "--standardize", "trt", *new_file("trt\n1\n2\n"), "--compare"
    assert {r["quantity"] for r in record(CONTENT, *OUTCOME, *flags)["standardized"]} == {
        "quantile"
    }


def test_a_value_that_a_term_cannot_take_names_the_lines_that_were_kept(run):
    pytest.importorskip("formulaic")
    content = as_file({"time": TIME, "status": STATUS, "karno": [np.nan, *X["karno"][1:]]})
    flags = "--formula", "log(karno)", "--drop-missing", "--standardize", "karno", "50", "0"
    assert (
        "--standardize: log(karno) is not finite on 136 lines (3, 4,"
        in run(content, *OUTCOME, *flags)[2]
    )


def test_a_value_that_is_no_cause_is_offered_as_one(run):
    content = as_file({"time": TIME, "status": STATUS * (1 + np.arange(137) % 3), **X})
    assert "add it to --causes" in run(content, *OUTCOME, "--causes", "1", "2")[2]
