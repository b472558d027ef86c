"""One long file gives what the library gives for its tables."""

import numpy as np
import pytest

import rankaft
from tests.cli.samples import DATA, OUTCOME, as_file

pytest.importorskip("formulaic")

GAPS = np.arange(137) % 5 == 0
PLAIN = {name: DATA[name] for name in ("time", "status", "celltype", "trt")}
TABLES = [
    PLAIN | {"karno": np.where(GAPS, np.roll(DATA["karno"], k), DATA["karno"])} for k in (1, 2, 3)
]
ORIGINAL = PLAIN | {"karno": np.where(GAPS, np.nan, DATA["karno"])}
FLAGS = *OUTCOME, "--imputation", ".imp"


def long_file(tables, numbers):
    stacked = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    ids = np.tile(np.arange(137), len(tables))
    return as_file({".imp": np.repeat(numbers, 137), ".id": ids, **stacked})


@pytest.mark.parametrize(
    ("content", "terms"),
    [
        (long_file([ORIGINAL, *TABLES], range(4)), []),
        (long_file(TABLES, range(3)), ["--covariates", "celltype,karno"]),
        (long_file(TABLES, [8, 9, 10]), ["--formula", "celltype + karno"]),
    ],
    ids=["mice", "from 0", "formula"],
)
def test_a_long_file_is_pooled_as_its_tables_are(record, new_file, content, terms):
    expected = rankaft.fit_imputed("Surv(time, status) ~ celltype + karno", TABLES, strata="trt")
    new = new_file("celltype,karno,trt\nlarge,50,2\n")
    output = record(content, *FLAGS, *terms, "--strata", "trt", "--anova", *new)
    assert (output["names"], output["n_imputations"]) == (list(expected.names), 3)
    for key in "coef", "se", "df", "missing_information":
        assert output[key] == pytest.approx(getattr(expected, key))
    assert output["anova"]["pvalues"] == pytest.approx(expected.anova().pvalues)
    median = expected.predict_median({"celltype": "large", "karno": 50, "trt": 2}, level=0.95)
    assert output["predictions"][0]["upper"] == pytest.approx(median.upper[0])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (long_file([TABLES[0], ORIGINAL], [1, 2]), "on 28 lines (139, 144,"),
        (long_file(TABLES, [1, 2, 2]), "is 1 in 137 and 2 in 274"),
        (long_file(TABLES, [1, 1, 1]), "two or more"),
    ],
    ids=range(3),
)
def test_tables_that_cannot_be_pooled_are_refused_by_line(run, content, message):
    status, _, err = run(content, *FLAGS)
    assert (status, message in err, "--drop-missing" in err) == (1, True, False), err


def test_the_pooled_report_has_a_forest_plot(run, tmp_path):
    pytest.importorskip("matplotlib")
    run(long_file(TABLES, range(3)), *FLAGS, "--report", str(tmp_path / "r.html"))
    assert "<figcaption>Time ratios" in (tmp_path / "r.html").read_text(encoding="utf-8")
