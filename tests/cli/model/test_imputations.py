"""One long file gives what the library gives for its tables."""

import io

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
INCOMPLETE = [{name: values[GAPS] for name, values in table.items()} for table in TABLES]
FLAGS = *OUTCOME, "--imputation", ".imp"


def long_file(tables, numbers):
    stacked = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    sizes = [len(table["time"]) for table in tables]
    ids = np.concatenate(list(map(np.arange, sizes)))
    return as_file({".imp": np.repeat(numbers, sizes), ".id": ids, **stacked})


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
        # Stata's default layout repeats only the incomplete rows.
        (long_file([ORIGINAL, *INCOMPLETE], range(4)), "mi convert flong"),
    ],
    ids=range(4),
)
def test_tables_that_cannot_be_pooled_are_refused_by_line(run, content, message):
    status, _, err = run(content, *FLAGS)
    assert (status, message in err, "--drop-missing" in err) == (1, True, False), err


def test_the_hazard_of_the_imputation_model_is_no_covariate_by_default(run):
    tables = [table | {"hazard": np.sqrt(DATA["time"])} for table in (ORIGINAL, *TABLES)]
    status, out, err = run(long_file(tables, range(4)), *FLAGS)
    assert (status, "hazard" in out, "'hazard' is left out" in err) == (0, False, True)


def test_the_pooled_report_has_a_forest_plot(run, tmp_path):
    pytest.importorskip("matplotlib")
    run(long_file(TABLES, range(3)), *FLAGS, "--report", str(tmp_path / "r.html"))
    assert "<figcaption>Time ratios" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_the_original_is_known_under_the_label_that_spss_gives_it(record, tmp_path):
    pd, pyreadstat = map(pytest.importorskip, ("pandas", "pyreadstat"))
    content, path = long_file([ORIGINAL, *TABLES], range(4)), tmp_path / "long.sav"
    table = pd.read_csv(io.StringIO(content)).drop(columns=".id").rename(columns={".imp": "m"})
    pyreadstat.write_sav(table, path, variable_value_labels={"m": {0: "Original data"}})
    assert record(path.read_bytes(), *OUTCOME, "--imputation", "m") == record(content, *FLAGS)


def test_a_covariate_without_ties_is_no_copy_of_the_outcome(record):
    marker = np.random.default_rng(1).normal(size=137)
    tables = [table | {"marker": marker} for table in TABLES * 2]
    assert "marker" in record(long_file(tables, range(1, 7)), *FLAGS)["names"]


@pytest.mark.parametrize(("numbers", "warns"), [([1, 2, 3], True), ([2], False)])
def test_tables_that_are_fitted_as_one_are_pointed_out(run, numbers, warns):
    content = long_file(TABLES[: len(numbers)], numbers)
    assert ("--imputation .imp" in run(content, *OUTCOME, "--covariates", "karno")[2]) == warns
