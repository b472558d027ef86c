"""Parquet, Stata, SPSS and SAS files give what the same table gives as text."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

from rankaft.cli import main
from tests.cli.reading.sas import sas7bdat
from tests.cli.samples import DATA, OUTCOME, ROWS, text

pd = pytest.importorskip("pandas")

CELLS = ["squamous", "smallcell", "adeno", "large"]
TABLE = pd.DataFrame({name: DATA[name] for name in ("time", "status", "karno", "celltype")})
CODED = TABLE.assign(celltype=TABLE.celltype.map(CELLS.index) + 1)
LABELS = {"celltype": dict(enumerate(CELLS, 1)), "status": {0: "Alive", 1: "Dead"}}
AS_TEXT = TABLE.to_csv(index=False)


@pytest.fixture
def saved(tmp_path):
    def saved(form, table, **options):
        path = tmp_path / "written"
        if form == "parquet":
            pytest.importorskip("pyarrow")
            table.to_parquet(path)
        else:
            getattr(pytest.importorskip("pyreadstat"), f"write_{form}")(table, path, **options)
        return path.read_bytes()

    return saved


@pytest.mark.parametrize("form", ["parquet", "dta", "sav", "xport"])
def test_each_format_gives_the_answer_of_the_text(record, run, saved, form):
    assert record(saved(form, TABLE), *OUTCOME) == record(AS_TEXT, *OUTCOME)
    holed = TABLE.assign(karno=TABLE.karno.where(TABLE.index != 2))
    assert "missing from 'karno' on line 3." in run(saved(form, holed), *OUTCOME)[2]
    status, _, err = run(saved(form, TABLE)[:300], *OUTCOME)
    assert (status, "is not a readable" in err) == (1, True)


@pytest.mark.parametrize("form", ["dta", "sav"])
@pytest.mark.parametrize(
    "flags",
    [
        OUTCOME,
        [*OUTCOME, "--event-value", "dead"],
        ["--formula", "Surv(time, status) ~ karno + celltype"],
        ["--formula", "Surv(time, status == 'Dead') ~ ."],
    ],
)
def test_labelled_codes_are_a_factor_in_the_order_of_the_codes(record, saved, form, flags):
    pytest.importorskip("formulaic")
    expected = record(AS_TEXT, *OUTCOME, "--reference", "celltype=squamous")
    output = record(saved(form, CODED, variable_value_labels=LABELS), *flags)
    assert output["names"] == ["karno", *(f"celltype[T.{cell}]" for cell in CELLS[1:])]
    coef = dict(zip(expected["names"], expected["coef"], strict=True))
    assert output["coef"] == pytest.approx([coef[name] for name in output["names"]], abs=0.02)


def test_a_sas_data_set_gives_the_answer_of_the_text(record, run):
    pytest.importorskip("pyreadstat")
    assert record(sas7bdat(CODED, {}), *OUTCOME) == record(CODED.to_csv(index=False), *OUTCOME)
    holed = CODED.assign(karno=CODED.karno.where(CODED.index != 2))
    assert "missing from 'karno' on line 3." in run(sas7bdat(holed, {}), *OUTCOME)[2]


@pytest.mark.parametrize("catalogue", ["formats", "trial"])
def test_sas_labels_come_from_a_catalogue_beside_the_file(catalogue, tmp_path, monkeypatch, capsys):
    pyreadstat = pytest.importorskip("pyreadstat")
    (tmp_path / "trial.sas7bdat").write_bytes(sas7bdat(CODED, {"celltype": "CELLS"}))
    (tmp_path / f"{catalogue}.sas7bcat").write_bytes(b"")
    arguments = ["fit", str(tmp_path / "trial.sas7bdat"), *OUTCOME]
    assert main(arguments) == 1
    assert f"because of {catalogue}.sas7bcat" in capsys.readouterr().err
    found = None, SimpleNamespace(value_labels={"CELLS.": LABELS["celltype"]})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda *_, **__: found)
    assert main(arguments) == 0
    assert re.search(r"squamous +35 +31 +reference\n +smallcell", capsys.readouterr().out)


def test_a_level_may_be_given_by_its_code(record, saved):
    pytest.importorskip("formulaic")
    content = saved("dta", CODED, variable_value_labels=LABELS)
    by_code, by_label = (
        record(content, *OUTCOME, "--reference", f"celltype={x}") for x in (4, "large")
    )
    assert by_code == by_label
    by_code, by_label = (
        record(content, *OUTCOME, "--formula", f"I(celltype == {x})") for x in (3, "'adeno'")
    )
    assert by_code["coef"] == by_label["coef"]


@pytest.mark.parametrize(
    ("form", "code", "options"),
    [
        ("sav", 999, {"missing_ranges": {"karno": [999]}}),
        ("sav", 999, {"variable_value_labels": {"karno": {999: "Unknown"}}}),
        ("dta", "a", {"missing_user_values": {"karno": ["a"]}}),
    ],
)
def test_what_a_file_calls_missing_is_missing(record, saved, form, code, options):
    content = saved(form, TABLE.assign(karno=[code, *TABLE.karno[1:]]), **options)
    expected = record(TABLE[1:].to_csv(index=False), *OUTCOME)
    assert record(content, *OUTCOME, "--drop-missing") == expected | {"n_dropped": 1}


@pytest.mark.parametrize(
    ("labels", "warning"),
    [
        ({"karno": {99: "Refused"}}, "99 (Refused) count as numbers"),
        ({"status": {0: "Dead", 1: "Censored"}}, "'Censored' suggests that 1 means censored"),
    ],
)
def test_a_label_that_contradicts_the_reading_is_pointed_out(run, saved, labels, warning):
    assert warning in run(saved("sav", TABLE, variable_value_labels=labels), *OUTCOME)[2]


def test_a_label_is_matched_before_a_code(record, saved):
    table = TABLE.assign(status=TABLE.status + 1)
    content = saved("sav", table, variable_value_labels={"status": {1: "No", 2: "Yes"}})
    assert record(content, *OUTCOME, "--event-value", "yes")["n_events"] == 128


def test_the_table_says_what_the_columns_are(run, saved):
    content = saved("dta", TABLE, column_labels={"karno": "Karnofsky score", "time": "Days"})
    assert "karno: Karnofsky score" in run(content, *OUTCOME)[1]


def test_parquet_keeps_categories_dates_and_truths_but_not_an_index(record, saved):
    pytest.importorskip("formulaic")
    table = pd.DataFrame(
        {
            "start": pd.Timestamp("2020-01-01").date(),
            "stop": pd.Timestamp("2020-01-01") + pd.to_timedelta(TABLE.time, "D"),
            "alive": TABLE.status == 0,
            "cell": pd.Categorical(TABLE.celltype, ["unused", *CELLS]),
            "arm": pd.Categorical(DATA["trt"] * 5),
        }
    ).set_index(np.arange(len(TABLE))[::-1] ** 2)
    output = record(
        saved("parquet", table), "--formula", "Surv((stop - start).dt.days, ~alive) ~ ."
    )
    assert output["names"] == [*(f"cell[T.{cell}]" for cell in CELLS[1:]), "arm[T.10]"]
    assert output["n_events"] == 128


def test_single_precision_compares_as_it_is_shown(record, saved):
    pytest.importorskip("formulaic")
    table = TABLE.assign(dose=np.float32(DATA["trt"] / 10))
    output = record(saved("parquet", table), *OUTCOME, "--formula", "I(dose <= 0.1)")
    rows = [[*row[:2], str(int(trt == 1))] for row, trt in zip(ROWS, DATA["trt"], strict=True)]
    assert output["coef"] == record(text(rows, ["time", "status", "low"]), *OUTCOME)["coef"]


def test_a_category_from_polars_is_in_the_order_of_its_text(record, tmp_path):
    pl, _ = map(pytest.importorskip, ("polars", "pyarrow"))
    table = pl.from_pandas(TABLE).with_columns(pl.col("celltype").cast(pl.Categorical))
    table.write_parquet(tmp_path / "written")
    assert record((tmp_path / "written").read_bytes(), *OUTCOME) == record(AS_TEXT, *OUTCOME)


def test_a_formula_too_is_warned_of_a_label_that_reverses_the_event(record, saved):
    pytest.importorskip("formulaic")
    content = saved("dta", TABLE, variable_value_labels={"status": {0: "Dead", 1: "Censored"}})
    for event, count in ("status", 1), ("status == 1", 0), ("~status", 0), ("status == 'Dead'", 0):
        found = record(content, "--formula", f"Surv(time, {event}) ~ karno")["warnings"]
        assert sum("Write `status == 0` for the reverse" in text for text in found) == count, event


def test_an_event_may_have_a_label_for_one_code_only(run, saved):
    content = saved("dta", TABLE, variable_value_labels={"status": {1: "Dead"}})
    assert run(content, *OUTCOME)[::2] == (0, "")


@pytest.mark.parametrize("role", ["--factors", "--strata"])
def test_codes_link_a_file_that_has_labels_to_one_that_has_none(
    record, run, saved, new_file, tmp_path, role
):
    def medians(content, *new):
        found = record(content, *OUTCOME, role, "celltype", *new)["predictions"]
        return [each["estimate"] for each in found]

    labelled = saved("dta", CODED, variable_value_labels=LABELS)
    expected = medians(labelled, *new_file("karno,celltype\n50,large\n60,squamous\n"))
    assert medians(labelled, *new_file("karno,celltype\n50,4.0\n60,1\n")) == expected

    new, path = pd.DataFrame({"karno": [50, 60], "celltype": [4, 1]}), tmp_path / "new.dta"
    path.write_bytes(saved("dta", new, variable_value_labels=LABELS))
    assert medians(CODED.to_csv(index=False), "--predict", str(path)) == pytest.approx(expected)

    path.write_bytes(saved("dta", new, variable_value_labels={"celltype": {1: "A", 4: "B"}}))
    assert run(labelled, *OUTCOME, role, "celltype", "--predict", str(path))[0] == 1
