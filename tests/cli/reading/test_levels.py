"""Flags never change what a formula makes of a factor's levels."""

import numpy as np
import pytest

from rankaft import RankAFT
from tests.cli.samples import DATA, OUTCOME, text

pytest.importorskip("formulaic")

GRADE = np.digitize(DATA["karno"], [45, 75]) + 1
TREATED = DATA["trt"] == 2
AGE = DATA["age"]
DOSE = np.array([5, 10, 20])[GRADE - 1]
COLUMNS = {
    "time": DATA["time"],
    "status": DATA["status"],
    "age": AGE,
    "grade": GRADE,
    "dose": DOSE,
    "mg": np.array(["5.0", "10.0", "20.0"])[GRADE - 1],
    "tam": np.where(TREATED, "yes", "no"),
}
AGAINST_2 = [GRADE == 1, GRADE == 3]
AGAINST_1 = [GRADE == 2, GRADE == 3]
TRENDS = [(GRADE - 2) / np.sqrt(2), (3 * (GRADE - 2) ** 2 - 2) / np.sqrt(6)]


def content(**changed):
    columns = COLUMNS | changed
    return text([list(map(str, row)) for row in zip(*columns.values(), strict=True)], list(columns))


def assert_fits(output, columns):
    expected = RankAFT(DATA["time"], DATA["status"], np.column_stack(columns)).fit()
    assert output["coef"] == pytest.approx(expected.coef, abs=0.02 * expected.se.min())


@pytest.mark.parametrize(
    ("formula", "flags", "columns", "levels"),
    [
        ("factor(grade, labels=['c', 'a', 'b'])", "--reference grade=2", AGAINST_2, "c b"),
        ("factor(mg, labels=['c', 'a', 'b'])", "--reference mg=10 --factors mg", AGAINST_2, "c b"),
        ("factor(dose, labels=['lo', 'mid', 'hi'])", "--factors dose", AGAINST_1, "mid hi"),
        ("factor(tam, labels=['off', 'on'])", "--reference tam=yes", [~TREATED], "off"),
        ("C(dose, contr.poly)", "--factors dose", TRENDS, ""),
        ("C(mg, contrasts=contr.poly)", "--factors mg", TRENDS, ""),
        ("C(grade, levels=[3, 2, 1])", "--reference grade=2", AGAINST_2[::-1], "3 1"),
        ("C(grade, levels=['1', '2', '3'])", "--reference grade=2.0", AGAINST_2, "1 3"),
        ("C(grade, contr.treatment)", "--reference grade=2", AGAINST_2, "1 3"),
        ("C(grade, contr.treatment(2))", "--reference grade=2", AGAINST_2, "1 3"),
        ("C(grade, contr.SAS)", "--reference grade=3", [GRADE == 1, GRADE == 2], "1 2"),
        ("relevel(factor(grade), '2')", "--reference grade=2", AGAINST_2, "1 3"),
        ("C(dose, levels=[5, 10, 20])", "--factors dose", AGAINST_1, "10 20"),
        ("relevel(tam, 'yes')", "", [~TREATED], "no"),
        ("C(tam, levels=['yes', 'no'])", "", [~TREATED], "no"),
        ("C(tam, contr.treatment('yes'))", "", [~TREATED], "no"),
        ("factor(tam)", "", [TREATED], "yes"),
        (
            "grade + I((grade == 1) * age)",
            "--reference grade=2",
            [*AGAINST_2, (GRADE == 1) * AGE],
            "1 3",
        ),
        (
            "dose + I((dose == 5) * age)",
            "--factors dose",
            [*AGAINST_1, (GRADE == 1) * AGE],
            "10 20",
        ),
        ("tam + I(tam * age)", "--reference tam=yes", [~TREATED, TREATED * AGE], "0"),
        ("dose + age:log(dose)", "--factors dose", [*AGAINST_1, AGE * np.log(DOSE)], "10 20"),
        ("dose + age:np.sqrt(dose)", "--factors dose", [*AGAINST_1, AGE * DOSE**0.5], "10 20"),
        ("dose + age - Age + log(AGE)", "", [DOSE, np.log(AGE)], ""),
        ("(dose + age)**2 - Dose:`Age`", "", [DOSE, AGE], ""),
        (". - Age - grade - mg - tam + log(Q('age'))", "", [DOSE, np.log(AGE)], ""),
        # The names that scripts rely on.
        ("C(tam) + I(mg > '3')", "--factors mg", [TREATED, GRADE == 1], "1"),
        ("C(tam, levels=[1, 0])", "", [~TREATED], "0"),
        ("dose", "--factors dose", AGAINST_2[::-1], "20 5"),
        ("C(dose, contr.treatment('5'))", "--factors dose", AGAINST_1, "10 20"),
    ],
)
def test_a_factor_has_the_columns_that_are_coded_by_hand(record, formula, flags, columns, levels):
    output = record(content(), *OUTCOME, "--formula", formula, *flags.split())
    assert_fits(output, columns)
    named = [name.rpartition("[T.")[2][:-1] for name in output["names"] if "[T." in name]
    assert named == levels.split()


@pytest.mark.parametrize(
    "formula",
    [
        "relevel(grade, '3')",
        "C(grade, contr.SAS)",
        "C(grade, contr.poly)",
        "C(grade, contr.sum)",
        "C(grade, contr.treatment(3))",
        "log(grade)",
        "age + strata(grade)",
    ],
)
def test_a_reference_that_the_formula_overrules_is_refused(run, formula):
    status, _, err = run(content(), *OUTCOME, "--formula", formula, "--reference", "grade=2")
    assert status == 1
    assert "--reference for 'grade' cannot take effect" in err


@pytest.mark.parametrize("terms", [["--formula", "age + grade"], ["--covariates", "age", "grade"]])
def test_a_reference_must_be_one_level_that_has_rows(run, terms):
    holed = content(age=np.where(GRADE == 2, np.nan, AGE))
    flags = *OUTCOME, *terms, "--drop-missing", "--reference", "grade=2"
    assert "--reference for 'grade' cannot take effect" in run(holed, *flags)[2]
    assert "two levels" in run(content(), *flags, "grade=3")[2]


@pytest.mark.parametrize(
    "flags",
    [
        "--covariates age --strata dose",
        "--covariates age dose --factors dose",
        "--covariates age dose --reference dose=10",
        "--formula age+dose --factors dose",
        "--formula age+dose --reference dose=10",
        "--formula age+strata(dose) --factors dose",
    ],
)
def test_a_new_file_may_spell_a_level_otherwise(run, record, tmp_path, flags):
    new = tmp_path / "new.csv"
    flags = *OUTCOME, *flags.split(), "--predict", str(new)
    new.write_text("age,dose\n50,20\n50,5\n50,5\n")
    expected = record(content(), *flags)["predictions"]
    new.write_text("age,dose\n50,20.00\n50,5.0\n50,05\n")
    assert record(content(), *flags)["predictions"] == expected
    new.write_text("age,dose\n50,5.5\n")
    assert "5.5" in run(content(), *flags)[2]


def test_predictions_do_not_depend_on_the_reference(record, tmp_path):
    (tmp_path / "new.csv").write_text("grade,tam\n1,Yes\n3,No\n")
    flags = "--predict", str(tmp_path / "new.csv"), "--compare", "--reference", "grade=2"
    formula = "factor(grade, labels=['c', 'a', 'b']) + relevel(tam, 'yes')"
    output = record(content(), *OUTCOME, "--formula", formula, *flags)
    first, third, untreated = output["coef"]
    assert output["predictions"][1]["estimate"] == pytest.approx(np.exp(third + untreated - first))
