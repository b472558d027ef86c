"""Formulas that would fit something other than what was meant."""

import pytest
from numpy.testing import assert_array_equal

from rankaft import RankAFT

pytest.importorskip("formulaic")


@pytest.mark.parametrize(
    "event", ["Censored", "I(Censored)", "Censored.astype(bool)", "nondetect", "below_lod"]
)
def test_a_flag_for_censoring_brings_a_warning_as_a_left_censored_event(event, veteran):
    data = veteran.assign(**dict.fromkeys(["Censored", "nondetect", "below_lod"], veteran.status))
    with pytest.warns(UserWarning, match="1 is read as a measured value"):
        RankAFT.from_formula(f"Surv(time, {event}, type='left') ~ age", data)
    RankAFT.from_formula("Surv(time, Censored == 1, type='left') ~ age", data)


@pytest.mark.parametrize(
    ("formula", "name"),
    [
        ("Surv(start, time, status) ~ age + age:time", "time"),
        ("Surv(time - start, status) ~ log(time)", "time"),
        ("Surv(time, status == 1) ~ age + strata(status)", "status"),
        ("Surv(time, status) ~ age + offset(log(time) / 2)", "time"),
    ],
)
def test_the_outcome_on_the_right_side_brings_a_warning(formula, name, veteran):
    data = veteran.assign(start=veteran.time * veteran.age / 199)
    with pytest.warns(UserWarning, match=f"'{name}' is part of the outcome"):
        RankAFT.from_formula(formula, data)


def test_what_is_known_at_the_start_may_be_on_both_sides(veteran):
    data = veteran.assign(exit=veteran.age + veteran.time / 365)
    for left in "Surv(age, exit, status)", "Surv(exit - age, status)":
        RankAFT.from_formula(f"{left} ~ age", data)


def test_a_column_of_the_outcome_named_as_strata_brings_the_warning(veteran):
    with pytest.warns(UserWarning, match="'status' is part of the outcome"):
        RankAFT.from_formula("Surv(time, status) ~ age", veteran, strata="status")


def test_a_tilde_negates_zeros_and_ones(veteran):
    data = veteran.assign(alive=1 - veteran.status, t=veteran.time, T=veteran.trt - 1)
    model = RankAFT.from_formula("Surv(t, ~alive) ~ I(~T)", data)
    assert model.n_events == 128
    assert_array_equal(model._encoder.encode({"T": [0, 1]}), [[1, 0]])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("age + !old", r"Write ~x for !x"),
        ("age + ~old", r"write I\(~x\)"),
        ("I(~trt)", "need truth values"),
        ("I(old && old)", "Write & for &&"),
        ("poly(age, 2, raw=T)", "write TRUE"),
        ("strata(trt)", r"needs a covariate.*get no coefficient"),
        *(
            (basis, "limit for a model is 1,000")
            for basis in (
                "ns(age, df=10**9)",
                "bs(age, df=10**9)",
                "cr(age, 10**9)",
                "cc(age, df=10**9)",
                "poly(age, 10**9, raw=True)",
                "ns(age, knots=np.linspace(40, 70, 10**5))",
                "hashed(age, 10**10)",
            )
        ),
    ],
)
def test_a_refusal_names_the_cause(terms, message, veteran):
    with pytest.raises(ValueError, match=message):
        RankAFT.from_formula(f"Surv(time, status) ~ {terms}", veteran.assign(old=veteran.age > 60))


@pytest.mark.parametrize("copy", [lambda d: (d.time / 30.4).round(1), lambda d: 1 - d.status])
def test_a_copy_of_the_outcome_under_another_name_brings_a_warning(copy, veteran):
    data = veteran[["time", "status", "age"]].assign(copy=copy)
    with pytest.warns(UserWarning, match="'copy' is part of the outcome"):
        RankAFT.from_formula("Surv(time, status) ~ .", data)


@pytest.mark.parametrize(
    "term", ["I(diagtime > 3 & old)", "{old | sick == 0}", "C((old) & 1 < age)"]
)
def test_a_comparison_beside_and_or_or_needs_its_brackets(term, veteran):
    data = veteran.assign(old=veteran.age > 60, sick=(veteran.karno < 50) * 1)
    with pytest.raises(ValueError, match="each comparison in parentheses"):
        RankAFT.from_formula(f"Surv(time, status) ~ {term}", data)
    terms = "I((diagtime > 3) & old) + I((old | sick) == 0) + np.where(age > 50, old & sick, 2)"
    RankAFT.from_formula(f"Surv(time, status == 1) ~ {terms}", data)


def test_a_closing_test_of_truth_needs_no_brackets(veteran):
    data = veteran.assign(old=veteran.age > 60, sick=(veteran.karno < 50) * 1)
    bare, bracketed = (
        RankAFT.from_formula(f"Surv(time, status) ~ I({term})", data).estimating_function(0)
        for term in ("old & sick == 1", "old & (sick == 1)")
    )
    assert bare == bracketed


@pytest.mark.parametrize("term", ["not age > 60", "40 < age < 60", "age > 60 or karno < 50"])
def test_pythons_logic_of_single_values_is_answered_with_the_operators(term, veteran):
    with pytest.raises(ValueError, match=r"Use &, \| and ~"):
        RankAFT.from_formula(f"Surv(time, status) ~ I({term})", veteran)


def test_a_bare_part_of_a_date_is_told_to_use_brackets(veteran):
    data = veteran.assign(seen=veteran.age.to_numpy().astype("M8[Y]").astype("M8[s]"))
    with pytest.raises(ValueError, match=r"write I\(seen\.dt\.year\)"):
        RankAFT.from_formula("Surv(time, status) ~ seen.dt.year", data)
    RankAFT.from_formula("Surv(time, status) ~ I(seen.dt.year)", data)
