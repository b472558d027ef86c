import csv
import errno
import io
import os
import re
import subprocess
import sys

import numpy as np
import pytest

import rankaft
from rankaft.cli import main
from tests.cli.samples import DATA, HEADER, OUTCOME, ROWS, text, with_cell, with_events


def test_the_first_run_prints_a_whole_fit():
    command = [sys.executable, "-m", "rankaft", "fit", "--example", "veteran"]
    out = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "137 rows, 128 events" in out
    assert re.search(r"adeno.* reference", out)


def test_json_has_the_librarys_numbers_under_its_attribute_names(record):
    X = {"score": DATA["karno"] / 8}
    expected = rankaft.RankAFT(DATA["time"], DATA["status"], X, scores="logrank").fit()
    output = record(text(), *OUTCOME, "--covariates", "score", "--scores", "logrank")
    assert set(output) == {
        *("names", "coef", "se", "z", "pvalues", "time_ratios", "cov", "intercept", "n_obs"),
        *("n_events", "n_dropped", "converged", "conf_int", "convergence", "warnings"),
    }
    assert output["names"] == ["score"]
    for key in "coef", "se", "pvalues", "cov", "intercept", "n_events":
        np.testing.assert_allclose(output[key], getattr(expected, key))


VARIANTS = {
    "BOM": text().encode("utf-8-sig"),
    "UTF-16": text(delimiter="\t").encode("utf-16"),
    "UTF-16 without a mark": text().encode("utf-16-be"),
    "Windows": text().replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": text().replace("\n", "\r"),
    "decimal commas": text(delimiter=";").replace(".", ","),
    "padding and case": text(header=[" Time", "STATUS ", "score", "cell"], delimiter=" , "),
    "title": "Trial export, final\n\n" + text(),
    "empty rows": text([*ROWS[:5], [""], ["", "", "", ""], *ROWS[5:], [""]]),
    "index": text([[str(i), *row] for i, row in enumerate(ROWS)], ["", *HEADER]),
    "two indexes": text([[str(i), str(i), *r] for i, r in enumerate(ROWS)], ["", "...1", *HEADER]),
    "TRUE and FALSE": with_events("FALSE", "TRUE"),
    "yes and no": with_events("no", "Yes"),
    "quotes": text([[f'"{cell}"' for cell in row] for row in ROWS]),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_files_as_people_save_them_give_the_clean_answer(record, variant):
    assert record(VARIANTS[variant], *OUTCOME) == record(text(), *OUTCOME)


def test_a_workbook_gives_the_clean_answer(record):
    book, content = pytest.importorskip("openpyxl").Workbook(), io.BytesIO()
    book.active.append(["Notes"])
    sheet = book.create_sheet("trial")
    for row in [["Title"], HEADER, *([int(t), s == "1", float(k), c] for t, s, k, c in ROWS)]:
        sheet.append(row)
    book.save(content)
    assert record(content.getvalue(), *OUTCOME) == record(text(), *OUTCOME)


@pytest.mark.parametrize("spelling", ["", "NA", "n/a", "#N/A", "NaN", "NULL", "."])
def test_missing_values_are_refused_unless_dropping_is_asked_for(run, record, spelling):
    content = with_cell(0, 2, spelling)
    assert "'score' on line 2. Pass --drop-missing" in run(content, *OUTCOME)[2]
    dropped = record(content, *OUTCOME, "--drop-missing")
    assert dropped == record(text(ROWS[1:]), *OUTCOME) | {"n_dropped": 1}


def test_an_event_value_picks_the_failures(record):
    for false, true in ("1", "2"), ("alive", "dead"):
        assert record(with_events(false, true), *OUTCOME, "--event-value", true)["n_events"] == 128


def test_formulas_give_the_answer_of_the_columns(record):
    pytest.importorskip("formulaic")
    expected = record(text(), *OUTCOME)
    assert record(text(), *OUTCOME, "--formula", "score + cell") == expected
    assert record(text(), "--formula", "Surv(time, status) ~ score + cell") == expected
    assert record(text(), "--formula", "time ~ C(status)")["names"] == ["C(status)[T.1]"]


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        (text(), ["--time", "tmie", "--event", "status"], "Did you mean 'time'"),
        (text(), [*OUTCOME, "--covariates", "scor"], "Did you mean 'score'"),
        (text(), [*OUTCOME, "--event-value", "2"], "never '2'"),
        (text(), [], "--time and --event"),
        (with_cell(9, 2, "7.5o"), OUTCOME, "'score' must be numeric, but line 11 has '7.5o'"),
        (with_cell(3, 0, "0"), OUTCOME, "positive.*line 5.*--no-log-time"),
        (with_cell(3, 3, "Large"), OUTCOME, "'Large' on line 5"),
        (with_cell(3, 3, "a,b"), OUTCOME, "Line 5 has 5 cells"),
        (with_cell(3, 3, '"open'), OUTCOME, "Line 5 has a stray or unclosed quote"),
        (with_events("1", "2"), OUTCOME, "codes '1', '2'.*--event-value"),
        ("time;status;x\n1,250;1;3\n2;1;4\n", OUTCOME, "ambiguous.*--decimal"),
        (text(header=["time", "status", "x", "x"]), OUTCOME, "3, 4 are all named 'x'"),
        ("time\tstatus\tx\n720\t1\t3\n4.110\t1\t4\n", OUTCOME, "'4.110'.*ambiguous"),
        ("time;status;id\n1,250;1;3.1\n2;1;3.2\n", OUTCOME, "'1,250'.*ambiguous"),
        ('"time" "status"\n"1" 5 1\n"2" 7 0\n', OUTCOME, "row name"),
        (with_cell(3, 3, "#VALUE!"), OUTCOME, "#VALUE! on line 5"),
        (with_cell(3, 1, "1.0"), [*OUTCOME, "--strata", "status"], "'1.0' on line 5"),
        (text([[*row[:3], ""] for row in ROWS]), OUTCOME, "'cell' has no values"),
        (text([[*row[:3], "ok"] for row in ROWS]), OUTCOME, "constant.*--covariates"),
        (with_cell(3, 2, "#DIV/0!"), OUTCOME, "line 5 has '#DIV/0!'. Mend"),
        (text([]), OUTCOME, "no rows"),
        ("", OUTCOME, "empty"),
        (b"\x1f\x8b\x08", OUTCOME, "compressed"),
    ],
    ids=lambda value: value[-25:] if isinstance(value, str) else None,
)
def test_an_error_is_one_line_that_names_the_cause(run, content, arguments, message):
    status, out, err = run(content, *arguments)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert re.search(message, err), err


def test_a_level_on_a_single_line_is_pointed_out(run):
    status, _, err = run(with_cell(3, 3, "lagre"), *OUTCOME)
    assert status == 0
    assert "'lagre' only on line 5" in err


def test_a_missing_file_is_reported(tmp_path, capsys):
    assert main(["fit", str(tmp_path / "absent.csv"), *OUTCOME]) == 1
    assert "absent.csv" in capsys.readouterr().err


def test_an_unbounded_coefficient_is_null_in_json(record):
    rows = [[time, status, score, "a" if status == "0" else "b"] for time, status, score, _ in ROWS]
    output = record(text(rows), *OUTCOME, "--covariates", "score", "cell")
    assert (output["se"][1], output["converged"]) == (None, False)
    assert "cell[T.b]" in output["warnings"][0]


@pytest.mark.parametrize("terms", [[], ["--formula", "."]])
def test_a_header_stays_text(run, terms):
    if terms:
        pytest.importorskip("formulaic")
    content = text(header=["time", "status", "=1/0", "log(time)"])
    status, out, err = run(content, *OUTCOME, *terms, "--format", "csv")
    assert status == 0, err
    names = [row["name"] for row in csv.DictReader(io.StringIO(out))]
    assert names[:2] == ["'=1/0", "log(time)[T.smallcell]"]


def test_a_plot_is_saved(run, tmp_path):
    pytest.importorskip("matplotlib")
    assert run(text(), *OUTCOME, "--plot", str(tmp_path / "forest.png"))[0] == 0
    assert (tmp_path / "forest.png").read_bytes().startswith(b"\x89PNG")


def test_an_unused_column_does_not_change_the_decimal_mark(record):
    rows = [[time, status, f"{float(score) + 0.001:.3f}", "a"] for time, status, score, _ in ROWS]
    expected = record(text(rows), *OUTCOME, "--covariates", "score")
    rows[0][3] = '"1,2"'
    assert record(text(rows), *OUTCOME, "--covariates", "score") == expected


@pytest.mark.parametrize("cell", ["?", "-", "missing", "Unknown"])
def test_an_unknown_status_is_not_censored(run, cell):
    content = with_events("alive", "dead").replace("dead", cell, 2)
    assert "missing from 'status' on 2 lines" in run(content, *OUTCOME, "--event-value", "dead")[2]


def test_a_misspelt_name_in_a_formula_gets_a_suggestion_from_the_whole_header(run):
    pytest.importorskip("formulaic")
    assert "Did you mean 'score'" in run(text(), *OUTCOME, "--formula", "log(scoer)")[2]


def test_a_formula_can_compare_yes_and_no_as_text(record):
    pytest.importorskip("formulaic")
    formula = "Surv(time, status != 'no') ~ score"
    assert record(with_events("no", "yes"), "--formula", formula)["n_events"] == 128


def test_letters_from_both_kinds_of_truth_value_are_a_factor(record):
    rows = [[*row[:3], "TNFY"[i % 4]] for i, row in enumerate(ROWS)]
    assert len(record(text(rows), *OUTCOME)["names"]) == 4


def test_a_formula_takes_a_column_named_1_and_removes_only_what_exists(run, record):
    pytest.importorskip("formulaic")
    content = text(header=["time", "status", "1", "cell"])
    expected = record(content, *OUTCOME)
    for terms in ".", "`1` + cell":
        assert record(content, *OUTCOME, "--formula", terms) == expected
    assert record(content, *OUTCOME, "--formula", ". - `1`")["names"] == expected["names"][1:]
    code, _, error = run(content, *OUTCOME, "--formula", ". - cel")
    assert code == 1
    assert "no column 'cel'" in error


@pytest.mark.parametrize("form", ["csv", "markdown", "text"])
def test_redirected_output_is_utf8_whatever_the_code_page(run, monkeypatch, form):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", stream)
    run(text().replace("large", "≥65"), *OUTCOME, "--reference", "cell=squamous", "--format", form)
    assert "≥65" in stream.buffer.getvalue().decode("utf-8")


@pytest.mark.parametrize("code", [errno.EPIPE, errno.EINVAL], ids=["POSIX", "Windows"])
def test_a_closed_pipe_ends_the_command_quietly(run, monkeypatch, tmp_path, code):
    class Closed(io.TextIOWrapper):
        def write(self, _):
            raise OSError(code, os.strerror(code))

    with Closed(open(tmp_path / "out", "wb"), "utf-8") as stream:
        monkeypatch.setattr(sys, "stdout", stream)
        assert run(text(), *OUTCOME) == (1, "", "")
