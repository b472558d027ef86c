"""Each flag gives what the library gives for the same option."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pytest

import rankaft
from rankaft import RankAFT
from rankaft._data import formula_text as _formulas
from rankaft.cli import main
from rankaft.cli._main import parsers
from tests.cli.samples import DATA, HEADER, OUTCOME, ROWS, as_file, text, with_cell

TIME, STATUS, SCORE = DATA["time"], DATA["status"], DATA["karno"] / 8
SIMPLE = [*OUTCOME, "--covariates", "score"]


def assert_same_fit(output, result, **interval):
    for key in "coef", "se", "pvalues", "n_obs":
        np.testing.assert_allclose(output[key], getattr(result, key), rtol=1e-9)
    np.testing.assert_allclose(output["conf_int"], result.conf_int(**interval), rtol=1e-9)


@pytest.mark.parametrize(
    ("flags", "options", "fit"),
    [
        ("--robust", {"robust": True}, {}),
        ("--rounded-to 1 --rounding up", {"rounded_to": 1, "rounding": "up"}, {}),
        ("--tol 0.5", {}, {"tol": 0.5}),
        ("--solver bisection", {}, {"solver": "bisection"}),
        ("--variance monte-carlo --seed 3", {}, {"variance": "monte_carlo", "rng": 3}),
        ("--variance bootstrap --resamples 50", {}, {"variance": rankaft.Bootstrap(50), "rng": 0}),
    ],
)
def test_a_flag_is_the_librarys_option(record, flags, options, fit):
    expected = RankAFT(TIME, STATUS, {"score": SCORE}, **options).fit(**fit)
    output = record(text(), *SIMPLE, *flags.split())
    assert_same_fit(output, expected)
    assert output != record(text(), *SIMPLE)


def test_the_summary_names_an_adaptive_score(run):
    assert "adaptive" in run(text(), *SIMPLE, "--scores", "adaptive")[1].lower()


def test_rows_of_two_strata_are_not_compared(run, new_file):
    new = new_file("score,cell\n5,large\n5,squamous\n")
    assert "one stratum" in run(text(), *SIMPLE, "--strata", "cell", *new, "--compare")[2]


def test_too_few_iterations_show_as_no_convergence(record):
    output = record(text(), *OUTCOME, "--max-iter", "2")
    assert not output["converged"]
    assert "--max-iter" in output["warnings"][0]


def test_score_intervals_at_a_level_need_no_variance(record):
    expected = RankAFT(TIME, STATUS, SCORE).fit(variance=None).conf_int(0.8, method="score")
    output = record(text(), *SIMPLE, "--variance", "none", "--interval", "score", "--level", "0.8")
    assert output["se"] == [None]
    np.testing.assert_allclose(output["conf_int"], expected)


def test_an_offset_is_taken_from_log_time(record, choose, new_file):
    offset = DATA["age"] / 50
    content = as_file({"time": TIME, "status": STATUS, "score": SCORE, "known": offset})
    new = *new_file("score,known\n5,1\n5,3\n"), "--compare", "--quantiles", "0.5"
    output = record(content, *OUTCOME, *choose("score"), "--offset", "known", *new)
    median, one, other_median, ratio = (value["estimate"] for value in output["predictions"])
    assert [one, ratio, other_median / median] == pytest.approx(np.exp([0, 2, 2]))
    expected = RankAFT(TIME / np.exp(offset), STATUS, SCORE).fit()
    assert output["coef"] == pytest.approx(expected.coef, abs=0.01 * expected.se[0])


def test_histories_give_the_librarys_fit(example, choose):
    d = rankaft.datasets.load("heart")
    X = {name: d[name] for name in ("age", "transplant")}
    model = RankAFT(d["time"], d["event"], X, entry=d["entry"], subjects=d["subject"])
    output, expected = example("heart", *choose(*X)), model.fit()
    assert output["n_obs"] == expected.n_obs
    assert output["coef"] == pytest.approx(expected.coef, abs=0.05 * expected.se.min())


def test_an_empty_end_of_an_interval_is_open(record, run, choose):
    d = rankaft.datasets.load("bcdeter")
    upper = np.where(np.isnan(d["upper"]), np.inf, d["upper"])
    expected = RankAFT.from_intervals(d["lower"], upper, d["chemotherapy"]).fit()
    ends = {"l": np.where(d["lower"] > 0, d["lower"], np.nan), "u": upper}
    content = as_file({**ends, "x": d["chemotherapy"]})
    flags = "--lower", "l", "--upper", "u", *choose("x")
    assert_same_fit(record(content, *flags), expected)
    assert_same_fit(record(content.replace("inf", ""), *flags), expected)
    assert f"'u' on line {len(upper) + 2}" in run(content + ",,1\n", *flags)[2]


def test_a_reference_level_shifts_a_factors_coefficients(record, choose):
    usual = record(text(), *OUTCOME, *choose("cell"))
    moved = record(text(), *OUTCOME, *choose("cell"), "--reference", "Cell=Squamous")
    assert moved["names"] == ["cell[T.large]", "cell[T.smallcell]", "cell[T.ädeno]"]
    small, squamous, adeno = usual["coef"]
    expected = np.array([0, small, adeno]) - squamous
    assert moved["coef"] == pytest.approx(expected, abs=0.1 * min(usual["se"]))


@pytest.mark.parametrize("method", ["wald", "score"])
def test_a_factor_is_one_row_of_the_tests(record, method):
    cell = np.array([row[3] for row in ROWS])
    X = {"score": SCORE} | {level: cell == level for level in sorted(set(cell))[1:]}
    result = RankAFT(TIME, STATUS, X).fit()
    test = (result.wald_test if method == "wald" else result.model.score_test)(list(X)[1:])
    output = record(text(), *OUTCOME, "--anova", method, "--lack-of-fit")
    assert output["anova"]["names"] == output["lack_of_fit"]["names"] == ["score", "cell", "global"]
    assert output["anova"]["df"] == [1, 3, 4]
    assert output["anova"]["statistics"][1] == pytest.approx(test.statistic)
    overall = result.lack_of_fit().statistics[-1]
    assert output["lack_of_fit"]["statistics"][-1] == pytest.approx(overall)


def test_predictions_are_the_librarys_under_the_lines_of_the_new_file(record, new_file, choose):
    cell = np.array([row[3] for row in ROWS])
    result = RankAFT(TIME, STATUS, {"score": SCORE}, strata=cell).fit()
    X, options = {"score": [5, 7.5]}, {"strata": "large", "given": 10, "level": 0.9}
    expected = [
        result.predict_quantile(X, 0.25, **options),
        result.predict_survival(X, 90, **options),
        result.predict_restricted_mean(X, 200, **options),
        result.compare(X, {"score": 5}, level=0.9),
    ]
    flags = [
        "--quantiles",
        "0.25",
        "--times",
        "90",
        "--horizons",
        "200",
        "--compare",
        "--given",
        "10",
        "--level",
        "0.9",
    ]
    new = new_file("Cell;Score\nlarge;5\n\nlarge;7,5\n")
    output = record(text(), *OUTCOME, *choose("score"), "--strata", "cell", *new, *flags)
    assert [value["line"] for value in output["predictions"]] == [2] * 4 + [4] * 4
    for key in "estimate", "lower", "upper":
        found = np.array([value[key] for value in output["predictions"]], float).reshape(2, 4)
        np.testing.assert_allclose(found.T, [getattr(estimate, key) for estimate in expected])


def test_a_new_file_with_one_level_is_coded_as_the_fit_was(record, new_file, choose):
    def medians(content):
        output = record(text(), *OUTCOME, *choose("score", "cell"), *new_file(content))
        return [value["estimate"] for value in output["predictions"]], output["coef"]

    (large, squamous), coef = medians("score,cell\n5,large\n5,squamous\n")
    assert medians("score,cell\n5,squamous\n")[0] == [squamous]
    assert squamous / large == pytest.approx(np.exp(coef[2]))


def test_a_history_gets_one_prediction(example, new_file):
    rows = "subject,entry,transplant\nb,0,0\na,0,1\nb,30,1\n"
    output = example("heart", "--covariates", "transplant", *new_file(rows), "--times", 20, 300)
    fixed = example(
        "heart", "--covariates", "transplant", *new_file("transplant\n0\n1\n"), "--times", 20, 300
    )
    assert [value["line"] for value in output["predictions"]] == [2, 2, 3, 3]
    found, expected = ([v["estimate"] for v in o["predictions"]] for o in (output, fixed))
    assert [found[0], *found[2:]] == pytest.approx([expected[0], *expected[2:]])


@pytest.mark.parametrize(
    ("response", "entry"),
    [("Surv(a, b, c == 1)", "a"), ("Surv(`a b`, c, d)", "a b"), ("Surv(a, b.isin([1, 2]))", None)],
)
def test_a_formulas_entry_column_is_that_of_new_histories(response, entry):
    assert _formulas.entry(f"{response} ~ bs(x, df=3, degree=2)") == entry


def test_a_history_without_its_entry_times_is_refused(example, new_file, capsys):
    flags = "--covariates", "transplant", *new_file("subject,transplant\na,0\na,1\n")
    assert main(["fit", "--example", "heart", *flags]) == 1
    assert "need the column 'entry'" in capsys.readouterr().err
    new_file("subject,transplant\na,0\nb,1\n")
    assert len(example("heart", *flags)["predictions"]) == 2


def test_a_prediction_beyond_follow_up_is_marked(run, new_file):
    out = run(text(), *SIMPLE, *new_file("score\n5\n30\n"))[1]
    assert [line.endswith("*") for line in re.findall(r"(?m)^  median.*", out)] == [False, True]


def test_incomplete_new_rows_are_dropped_only_if_asked(run, record, new_file, choose):
    flags = *OUTCOME, *choose("score"), *new_file("id,score\na,\nb,5\n")
    assert re.search(r"new\.csv: .*'score'.* on line 2", run(text(), *flags)[2])
    assert [v["line"] for v in record(text(), *flags, "--drop-missing")["predictions"]] == [3]


def test_an_unseen_level_is_refused_with_the_new_files_name(run, new_file, choose):
    status, _, err = run(text(), *OUTCOME, *choose("cell"), *new_file("cell\nhuge\n"))
    assert status == 1
    assert re.search(r"new\.csv: .*'huge'", err)


def test_csv_is_the_one_table_asked_for(run, record, new_file):
    def rows(*flags):
        return list(csv.DictReader(io.StringIO(run(text(), *SIMPLE, *flags, "--format", "csv")[1])))

    new = new_file("score\n5\n")
    expected = record(text(), *SIMPLE, *new, "--anova")
    assert float(rows(*new)[0]["upper"]) == expected["predictions"][0]["upper"]
    assert [float(row["pvalue"]) for row in rows("--anova")] == expected["anova"]["pvalues"]


@pytest.mark.parametrize(
    ("form", "table", "name"),
    [
        ("markdown", "\n| :-", r"a\|&lt;b&gt;"),
        ("latex", r"\begin{tabular}", r"a\textbar{}\textless{}b"),
        ("html", "<table", "a|&lt;b&gt;"),
    ],
)
def test_every_table_comes_in_the_format_asked_for(run, new_file, form, table, name):
    flags = "--anova", "--lack-of-fit", *new_file("a|<b>,cell\n5,large\n"), "--format", form
    out = run(text(header=[*HEADER[:2], "a|<b>", "cell"]), *OUTCOME, *flags)[1]
    assert out.count(table) == out.count(name) == 4
    assert "<b>" not in out


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("# note\n\n" + with_cell(3, 2, "-1"), "--weights score", r"negative.* on line 7\b"),
        (text(), "--entry score", r"after .*entry.* on \d+ lines \(19, "),
        (text(), "--rounded-to 2", r"on \d+ lines \(3, 16, "),
        (text(), "--subjects cell", "--entry"),
        (text(), "--reference cell=lrage", "no level 'lrage'. Did you mean 'large'"),
        (text(), "--covariates score --reference cell=large", "not a covariate"),
        (text(), "--lower score", "cannot be combined with --time, --event"),
        (text(), "--entry TIME", "--entry and --time name the same column"),
    ],
    ids=lambda value: value[-20:],
)
def test_an_error_speaks_of_flags_and_lines(run, content, flags, message):
    status, out, err = run(content, *OUTCOME, *flags.split())
    assert (status, out) == (1, "")
    assert re.search(message, err), err


@pytest.mark.parametrize(
    "flags", ["--times 9", "--rounding up", "--resamples 9", "--level 95", "--reference cell"]
)
def test_a_flag_that_could_have_no_effect_is_wrong_usage(capsys, flags):
    with pytest.raises(SystemExit, match="2"):
        main(["fit", "--example", "veteran", *flags.split()])
    assert flags.split()[0] in capsys.readouterr().err.splitlines()[-1]


def test_a_formula_that_omits_a_level_is_refused(run):
    pytest.importorskip("formulaic")
    formula = "C(cell, levels=['large', 'smallcell', 'ädeno'])"
    status, _, err = run(text(), *OUTCOME, "--formula", formula)
    assert status == 1
    assert "'squamous'" in err


def test_a_formula_may_fill_its_own_gaps(record):
    pytest.importorskip("formulaic")
    death = np.where(STATUS == 1, TIME, np.nan)
    content = as_file({"death": death, "time": TIME, "status": STATUS, "score": SCORE})
    output = record(content, "--formula", "Surv(Death.fillna(time), status) ~ score")
    assert output == record(text(), *SIMPLE)


def test_no_warning_of_the_library_is_swallowed(run, monkeypatch):
    def fit(self, fit=RankAFT.fit, **options):
        np.log(np.zeros(1))
        return fit(self, **options)

    monkeypatch.setattr(RankAFT, "fit", fit)
    assert run(text(), *SIMPLE)[2] == "rankaft: warning: divide by zero encountered in log\n"


def test_the_manual_has_every_flag_and_no_other():
    page = (Path(__file__).parents[3] / "docs/command.md").read_text(encoding="utf-8")
    helps = " ".join(parser.format_help() for parser in map(parsers()[1].get, ("fit", "predict")))
    flags = set(re.findall(r"--[a-z][a-z-]+", helps.replace("-\n", "-")))
    assert set(re.findall(r"--[a-z][a-z-]+", page)) == flags - {"--help"}


def test_an_offset_adds_to_that_of_the_formula_in_predictions(record, new_file):
    pytest.importorskip("formulaic")
    known = {"a": DATA["age"] / 50, "b": DATA["trt"]}
    content = as_file({"time": TIME, "status": STATUS, "score": SCORE, **known})
    new = *new_file("score,a,b\n5,1,0\n5,3,0.5\n"), "--compare", "--quantiles", "0.5"
    output = record(content, *OUTCOME, "--formula", "score + offset(a)", "--offset", "b", *new)
    median, _, other_median, ratio = (value["estimate"] for value in output["predictions"])
    assert [ratio, other_median / median] == pytest.approx(np.exp([2.5, 2.5]))


@pytest.mark.parametrize(
    ("flag", "first", "last", "remedy"),
    [
        ("--covariates", "age", "karno", "after one flag"),
        ("--factors", "trt", "prior", "after one flag"),
        ("--scores", "normal", "gehan", "only the last counts"),
        ("--event-value", "0", "1", "isin"),
    ],
)
def test_a_flag_given_twice_keeps_its_last_value_and_says_so(example, flag, first, last, remedy):
    once, twice = (example("veteran", flag, value, flag, last) for value in (last, first))
    assert twice["coef"] == once["coef"]
    assert once["warnings"] == []
    (warning,) = twice["warnings"]
    assert flag in warning
    assert remedy in warning
