"""Files become the right columns, whichever parser takes a block."""

import csv
import io
import itertools
import sys
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rankaft.cli._reading import files as _files
from rankaft.cli._reading.columns import Columns
from rankaft.cli._reading.events import read_events
from rankaft.cli._reading.sheet import FileWarning, Request
from tests.cli.samples import HEADER, OUTCOME, ROWS, text, with_cell, with_events

SCORES = [float(row[2]) for row in ROWS]


def read(content, names=HEADER, **options):
    stream = io.BytesIO(content.encode() if isinstance(content, str) else content)
    return Columns(_files.read_stream(stream, Request(names, **options)), options.get("decimal"))


def workbook(rows, formatted=None):
    openpyxl = pytest.importorskip("openpyxl")
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    if formatted:
        book.active[formatted].font = openpyxl.styles.Font(bold=True)
    book.save(content)
    return content.getvalue()


read_in_small_blocks = partial(read, sample_lines=4, block_size=40)
NUMBERS = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-9, 9) | st.none()
NOTES = st.sampled_from(
    ["a", "b c", "x,y", "x,,y", 'say "no"', "two\nlines", "#1", "5'10\"", "é", ";"]
)


@given(
    rows=st.lists(st.tuples(NUMBERS, NOTES, st.booleans()), min_size=1, max_size=30),
    delimiter=st.sampled_from(",;\t"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    end=st.sampled_from(["\n", "\r\n"]),
    block=st.integers(1, 200),
)
def test_what_the_csv_module_writes_is_read_back_with_its_lines(
    rows, delimiter, quoting, end, block
):
    out, lines = io.StringIO(), []
    writer = csv.writer(out, delimiter=delimiter, quoting=quoting, lineterminator=end)
    writer.writerows([["x", "note"], [0.5, "a"]])
    for number, note, gap in rows:
        out.write(end * gap)
        lines.append(out.getvalue().count("\n") + 1)
        writer.writerow([number, note])
    columns = read(out.getvalue(), ["x", "note"], labels=["note"], sample_lines=2, block_size=block)
    notes = columns.labels("note")
    assert [notes.levels[code] for code in notes.codes[1:]] == [row[1] for row in rows]
    np.testing.assert_array_equal(columns.numbers("x")[1:], np.array([r[0] for r in rows], float))
    assert columns.lines[1:].tolist() == lines


def test_gaps_are_read_in_every_place_and_side_by_side():
    rng, names = np.random.default_rng(0), list("abcdef")
    values = np.where(rng.random((300, 6)) < 0.4, np.nan, rng.integers(99, size=(300, 6)) / 4)
    values[:4], values[np.isnan(values).all(axis=1)] = 0.5, 1
    cells = [[rng.choice(["", "NA"]) if np.isnan(v) else str(v) for v in row] for row in values]
    columns = read_in_small_blocks("\n".join(map(",".join, [names, *cells])), names)
    np.testing.assert_array_equal([columns.numbers(name) for name in names], values.T)


def test_a_grid_is_read_with_its_quotes_decimal_commas_and_gaps():
    quoted = text([[*row[:3], f'"{row[3]}"'] for row in ROWS])
    for content in quoted, text(delimiter=";").replace(".", ","):
        assert read_in_small_blocks(content).numbers("score").tolist() == SCORES
    assert np.isnan(read_in_small_blocks(with_cell(90, 2, "NA")).numbers("score")).nonzero()[
        0
    ].tolist() == [90]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("7.5o", "line 102 has '7.5o'"),
        ("1_0", "line 102 has '1_0'"),
        ('"7,5"', "line 102 has '7,5'.*one decimal mark"),
        ("7,5", "Line 102 has 5 cells"),
        ('"7', "Line 102 has a stray or unclosed quote"),
        ("7\0", "not text"),
    ],
)
def test_a_fault_far_below_the_sample_is_found(cell, message):
    with pytest.raises(ValueError, match=message):
        read_in_small_blocks(with_cell(100, 2, cell)).numbers("score")


def test_a_decimal_mark_that_first_shows_below_the_sample_is_used():
    content = "x;y\n" + "1;a\n" * 20 + "2,5;a\n1.250;a\n"
    assert read_in_small_blocks(content, ["x"]).numbers("x")[-2:].tolist() == [2.5, 1250]


def test_a_code_page_that_first_shows_below_the_sample_is_used():
    content = ("x,y\n" + "1,a\n" * 5000 + "2,é\n").encode("cp1252")
    with pytest.warns(FileWarning, match="Windows-1252"):
        assert read(content, ["x", "y"]).labels("y").levels == ["a", "é"]


def test_one_stray_byte_does_not_garble_the_rest():
    with pytest.warns(FileWarning, match="Windows-1252"):
        columns = read("x,y\n1,é\n2,é".encode() + b"\n3,\xe9\n4,\x81\n", ["x", "y"])
    assert columns.labels("y").levels == ["\\x81", "é"]


def test_labels_that_are_the_same_number_stay_apart(record):
    rows = [[*row[:3], ["007", "7", "1e1", "10"][i % 4]] for i, row in enumerate(ROWS)]
    assert list(record(text(rows), *OUTCOME, "--strata", "cell")["intercept"]) == [
        *("007", "10", "1e1", "7")
    ]


@pytest.mark.parametrize(
    "content",
    [
        "#Time\tStatus\tScore\tCell\n#NUMBER\tNUMBER\tNUMBER\tSTRING\n#1\t1\t1\t1\n"
        + text(delimiter="\t"),
        '# a 5" disk, "copied\n' + text(),
        "## one of many, 1, 2, 3\n" * 600 + text(),
        "# " + text(),
        "# " + text(delimiter=" "),
        text([*ROWS[:9], ["# checked", " twice"], *ROWS[9:], ["#end"]]),
    ],
    ids=["cBioPortal", "open quote", "many", "savetxt", "savetxt with spaces", "in the body"],
)
def test_comment_rows_are_passed_over(content):
    columns = read(content)
    assert columns.header == HEADER
    assert columns.numbers("score").tolist() == SCORES


@pytest.mark.parametrize("label", ["#12", "# 12", "#N/A"])
def test_a_row_whose_label_starts_with_a_comment_sign_is_data(label):
    assert read(f"id,x\na,1\n{label},2\n", ["x"]).numbers("x").tolist() == [1, 2]


@pytest.mark.parametrize("extra", ["", "\n"], ids=["grid", "row by row"])
def test_a_very_long_cell_is_read(extra):
    limit = csv.field_size_limit()
    columns = read(with_cell(3, 3, '"' + "word " * 60_000 + '"') + extra)
    assert columns.numbers("score").tolist() == SCORES
    assert csv.field_size_limit() == limit


def test_a_single_column_is_not_split_at_its_spaces():
    assert read("cell\nsmall cell\nlarge cell\n").labels("cell").levels[0] == "large cell"


def test_rows_swallowed_by_ditto_marks_are_pointed_out():
    with pytest.warns(FileWarning, match="Lines 3 to 4 were read as one row"):
        read('x,note\n1,ill\n2,"\n3,"\n4,well\n', ["x"])


@pytest.mark.parametrize(("last", "decimal"), [(60, ","), ("60,0", None), ("60,0", ",")])
def test_a_workbooks_numbers_are_never_parsed_again(last, decimal):
    columns = read(workbook([["x"], [60.125], [1.5], [last]]), ["x"], decimal=decimal)
    assert columns.numbers("x").tolist() == [60.125, 1.5, 60]


def test_a_workbooks_text_with_a_point_before_three_digits_is_ambiguous():
    content = workbook([["x"], [720], ["1.152"]])
    with pytest.raises(ValueError, match=r"'1\.152'.*line 3.*ambiguous"):
        read(content, ["x"]).numbers("x")
    assert read(content, ["x"], decimal=",").numbers("x").tolist() == [720, 1152]


def test_a_workbooks_numbers_and_text_can_be_one_level():
    labels = read(workbook([["site"], [1], ["1"], [2.5], [None], ["x"], [2.0]]), ["site"])
    assert labels.labels("site").levels == ["1", "2", "2.5", "x"]
    assert labels.labels("site").codes.tolist() == [0, 0, 2, 3, 1]
    assert labels.lines.tolist() == [2, 3, 4, 6, 7]


def test_a_formula_without_its_result_is_not_taken_for_a_missing_value():
    content = workbook([["x", "y"], [1, 2], [3, "=A3*2"]])
    assert read(content, ["x"]).numbers("x").tolist() == [1, 3]
    with pytest.raises(ValueError, match="B3 has a formula"):
        read(content, ["x", "y"])


@pytest.mark.parametrize("term", ["strata(cell)", "C(cell)", "relevel(as.factor(`cell`), ref=1)"])
@pytest.mark.parametrize("codes", [("1.1", "1.10"), ("007", "7"), (f"{10**17}", f"{10**17 + 1}")])
def test_groups_in_a_formula_stay_apart_if_they_are_the_same_number(record, term, codes):
    pytest.importorskip("formulaic")

    def coef(labels):
        rows = [[*row[:3], labels[i > 68]] for i, row in enumerate(ROWS)]
        return record(text(rows), *OUTCOME, "--formula", f"score + {term}")["coef"]

    assert coef(codes) == coef("ab")


def test_plain_numbers_in_a_factor_keep_their_order(record):
    pytest.importorskip("formulaic")
    rows = [[*row[:3], ["2", "10", "2.0"][i % 3]] for i, row in enumerate(ROWS)]
    assert record(text(rows), *OUTCOME, "--formula", "C(cell)")["names"] == ["C(cell)[T.10]"]


def test_a_formatted_empty_cell_does_not_fill_the_sheet():
    content = workbook([["x", "y"], [1, 2], [0, 0]], formatted="AD50000")
    tracemalloc.start()
    try:
        columns = read(content, ["x"], everything=True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (columns.header, columns.numbers("x").tolist()) == (["x", "y"], [1, 0])
    assert peak < 30 * 50_000 * 8  # less than a pointer for each cell above it


@pytest.mark.parametrize("label", ["Unknown", "[Not Available]", "not reported"])
@pytest.mark.parametrize("codes", [("Alive", "Dead"), ("0", "1"), ("no", "yes")])
def test_a_status_that_says_nothing_is_missing(codes, label):
    content = with_events(*codes).replace(f",{codes[1]},", f",{label},", 2)
    events = read_events(read(content), "status", codes[1])
    assert (np.isnan(events).sum(), np.nansum(events)) == (2, 126)


def test_the_labels_that_count_as_censored_are_named_if_there_are_several():
    content = with_events("alive", "dead")
    with warnings.catch_warnings(action="error"):
        read_events(read(content), "status", "dead")
    with pytest.warns(UserWarning, match="'alive', 'lost' count as censored"):
        read_events(read(content.replace("alive", "lost", 2)), "status", "dead")


def test_an_event_column_named_for_censoring_needs_confirming(run):
    content = text(header=["time", "CNSR", "score", "cell"])
    arguments = "--time", "time", "--event", "CNSR"
    assert "--event-value 0 for the reverse" in run(content, *arguments)[2]
    assert run(content, *arguments, "--event-value", "1")[2] == ""


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_gets_a_progress_bar(monkeypatch, capsys, terminal):
    monkeypatch.setattr("time.monotonic", itertools.count().__next__)  # a second at each look
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    read(text())
    shown = capsys.readouterr().err
    assert ("100%" in shown and shown.endswith(" \r")) if terminal else shown == ""
