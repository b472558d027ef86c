"""A formula on dates gives the fit of the days between them."""

import io
from datetime import datetime, timedelta

import pytest

from tests.cli.samples import DATA, OUTCOME, text

pytest.importorskip("formulaic")

HEADER = ["start", "stop", "status", "born"]
FORMULA = "Surv((stop - start).dt.days, status) ~ I((start - born).dt.days)"
DAYS = [
    (int(t), int(s), 365 * int(a))
    for t, s, a in zip(*map(DATA.get, ["time", "status", "age"]), strict=True)
]
STARTS = [datetime(1999, 12, 1) + timedelta(11 * k) for k in range(len(DAYS))]
ROWS = [
    [start, start + timedelta(time), status, start - timedelta(age)]
    for start, (time, status, age) in zip(STARTS, DAYS, strict=True)
]


def written(form, rows=ROWS):
    cells = [[f"{v:{form}}" if isinstance(v, datetime) else str(v) for v in row] for row in rows]
    return text(cells, HEADER)


@pytest.fixture
def expected(record, tmp_path):
    (tmp_path / "days.csv").write_text("age\n18262\n")  # fifty years, with twelve leap days
    content = text([list(map(str, row)) for row in DAYS], ["time", "status", "age"])
    return record(content, *OUTCOME, "--predict", str(tmp_path / "days.csv"))


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y-%m-%d 08:30", "%Y-%m-%dT23:00:00-05:00", "xlsx"])
@pytest.mark.parametrize("flags", [[], ["--factors", "start", "stop"]])
def test_dates_give_the_fit_and_predictions_of_days(record, expected, tmp_path, form, flags):
    content = written(form)
    if form == "xlsx":
        book, content = pytest.importorskip("openpyxl").Workbook(), io.BytesIO()
        for row in HEADER, *ROWS:
            book.active.append(row)
        book.save(content)
        content = content.getvalue()
    (tmp_path / "new.csv").write_text("born,start\n1950-01-01,2000-01-01\n")
    output = record(content, "--formula", FORMULA, "--predict", str(tmp_path / "new.csv"), *flags)
    assert (output["coef"], output["predictions"]) == (expected["coef"], expected["predictions"])


def test_an_empty_date_is_missing(run, record, expected):
    content = written("%Y-%m-%d", [[a, b, b if dead else "", c] for a, b, dead, c in ROWS])
    formula = (
        "Surv((status.fillna(stop) - start).dt.days, status.notna()) ~ I((start - born).dt.days)"
    )
    assert record(content, "--formula", formula)["coef"] == expected["coef"]
    content = written("%Y-%m-%d", [*ROWS, ["NA", *ROWS[0][1:]]])
    assert "line 139" in run(content, "--formula", FORMULA)[2]
    assert record(content, "--formula", FORMULA, "--drop-missing")["coef"] == expected["coef"]


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d%b%Y", "%Y-%m-32"])
@pytest.mark.parametrize("flags", [[], ["--factors", "start", "stop"]])
def test_other_forms_are_refused_with_the_one_to_use(run, form, flags):
    err = run(written(form), "--formula", FORMULA, *flags)[2]
    assert "on line 2" in err
    assert "year-month-day" in err
    assert "--factors" not in err


def test_times_with_and_without_a_zone_do_not_mix(run):
    content = written("%Y-%m-%d", [*ROWS, ["1999-12-01T00:00Z", *ROWS[0][1:]]])
    assert "time zone on line 139" in run(content, "--formula", FORMULA)[2]


def test_dates_outside_a_formula_are_pointed_to_one(run):
    assert "--formula" in run(written("%Y-%m-%d"), "--time", "stop", "--event", "status")[2]


@pytest.mark.parametrize(("term", "flags"), [("born", ["--factors", "born"]), ("C(born)", [])])
def test_dates_that_only_name_groups_are_labels(record, term, flags):
    rows = [[*row[:3], STARTS[k % 2]] for k, row in enumerate(ROWS)]
    formula = f"Surv((stop - start).dt.days, status) ~ {term}"
    assert record(written("%Y-%m-%d", rows), "--formula", formula, *flags)["names"] == [
        f"{term}[T.1999-12-12]"
    ]


def test_a_date_in_the_formula_must_be_in_iso_order(run, record):
    content, formula = written("%Y-%m-%d"), "Surv((stop - start).dt.days, status) ~ I({})"
    assert "year-month-day" in run(content, "--formula", formula.format("start >= '01/02/2002'"))[2]
    by_date, by_year = (
        record(content, "--formula", formula.format(term))["coef"]
        for term in ("start >= '2002-01-01'", "start.dt.year >= 2002")
    )
    assert by_date == by_year


def test_a_number_among_dates_is_blamed_on_its_own_line(run):
    content = written("%Y-%m-%d", [*ROWS, [25000, *ROWS[0][1:]]])
    assert "'25000' on line 139" in run(content, "--formula", FORMULA)[2]


def test_a_day_is_one_level_with_or_without_its_midnight(record, tmp_path):
    rows = [[*row[:3], STARTS[k % 2]] for k, row in enumerate(ROWS)]
    (tmp_path / "new.csv").write_text("born\n1999-12-12\n")
    options = "--predict", str(tmp_path / "new.csv"), "--reference", "born=1999-12-12"
    formula = "Surv((stop - start).dt.days, status) ~ C(born)"
    short, long = (
        record(written(form, rows), "--formula", formula, *options)
        for form in ("%Y-%m-%d", "%Y-%m-%d %H:%M:%S")
    )
    assert (long["coef"], long["predictions"]) == (short["coef"], short["predictions"])
