"""A row that is not data is named, and never fitted."""

import pytest

from tests.cli.samples import DATA, HEADER, OUTCOME, ROWS, text, with_cell

SUMS = [f"{DATA['time'].sum():g}", "128", f"{DATA['karno'].sum() / 8:g}"]
NUMBERED = [[f"P{i}", *row] for i, row in enumerate(ROWS)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text([["days", "0/1", "points", ""], *ROWS]), "Line 2 looks like a row of units"),
        (text([["-", "", "-", ""], *ROWS]), "Line 2 looks like a row of units"),
        (text([*ROWS[:9], HEADER, *ROWS[9:]]), "Line 11 looks like a second header"),
        (text([*ROWS, ["Total", *SUMS[1:], ""]]), "Line 139 looks like a row of totals"),
        (text([*ROWS, [*SUMS, ""]]), "Line 139 looks like a row of totals"),
        (text([*NUMBERED, [""], ["TOTAL", *SUMS, ""]], ["id", *HEADER]), "Line 140 looks like"),
        (
            text([["P0", *SUMS, ""], *NUMBERED], ["id", *HEADER]),
            "Line 2 looks like a row of totals",
        ),
        (
            text([*NUMBERED, ["Mean", "121.6", "1", "7.3", ""]], ["id", *HEADER]),
            "Line 139 looks like",
        ),
    ],
    ids=range(8),
)
@pytest.mark.parametrize("flags", [[], ["--event-value", "1"]])
def test_a_row_that_is_not_data_is_the_cause_of_the_refusal(run, content, message, flags):
    status, _, err = run(content, *OUTCOME, "--covariates", "score", *flags)
    assert status == 1
    assert message in err.splitlines()[-1]


def test_totals_with_a_gap_can_still_be_dropped_as_incomplete(record):
    content = text([*NUMBERED, ["Total", SUMS[0], "", SUMS[2], ""]], ["id", *HEADER])
    assert record(content, *OUTCOME, "--covariates", "score", "--drop-missing")["n_dropped"] == 1


def test_a_level_called_total_is_data(run):
    rows = [[["total", "partial"][i % 2], *row[:3]] for i, row in enumerate(ROWS)]
    assert run(text(rows, ["surgery", *HEADER[:3]]), *OUTCOME)[::2] == (0, "")


def test_a_typo_in_the_first_row_is_no_row_of_units(run):
    assert "line 2 has '7.5o'" in run(with_cell(0, 2, "7.5o"), *OUTCOME)[2]


@pytest.mark.parametrize("code", ["Blank(s)", ".a", ".Z"])
@pytest.mark.parametrize(("column", "flags"), [(1, []), (2, []), (2, ["--factors", "score"])])
def test_a_packages_code_among_numbers_is_missing(run, code, column, flags):
    err = run(with_cell(3, column, code), *OUTCOME, *flags)[2]
    assert f"missing from {HEADER[column]!r} on line 5" in err
