"""Integers in a formula behave as they do in pandas, short of overflowing."""

import numpy as np
import pytest

from rankaft import RankAFT

pytest.importorskip("formulaic")


def psi_of(term, data):
    model = RankAFT.from_formula(f"Surv(time, status) ~ {term}", data)
    return model.estimating_function(np.zeros(len(model.names)))


@pytest.mark.parametrize(
    ("term", "plain"),
    [
        ('I(trt.astype(str) == "2")', lambda d: d.trt == 2),
        ('I((2 * trt + 1).astype(str) == "5")', lambda d: d.trt == 2),
        ("I((trt - 1) & (prior > 0))", lambda d: (d.trt == 2) & (d.prior > 0)),
        ("I(karno ** 12)", lambda d: d.karno**12.0),
        ("I(karno ** -1)", lambda d: 1 / d.karno),
        ("np.prod([karno ** 6, age ** 6], axis=0)", lambda d: (d.karno * d.age) ** 6.0),
        ("scale(data=age)", lambda d: d.age / d.age.std()),
        ("C(data=trt)", lambda d: d.trt == 2),
        ("scale(np.c_[age, karno])", lambda d: d[["age", "karno"]] / d[["age", "karno"]].std()),
        ("log(karno, 2)", lambda d: np.log2(d.karno)),
        ("I(np.c_[age, karno])", lambda d: d[["age", "karno"]]),
    ],
)
def test_a_term_has_the_values_of_plain_arithmetic(veteran, term, plain):
    model = RankAFT(veteran.time, veteran.status, plain(veteran))
    expected = model.estimating_function(np.zeros(len(model.names)))
    np.testing.assert_allclose(psi_of(term, veteran), expected, rtol=1e-10)


def test_an_integer_status_can_be_compared_as_text(veteran):
    model = RankAFT.from_formula('Surv(time, status.astype("str") != "0") ~ age', veteran)
    assert model.n_events == 128


def test_joined_columns_can_be_predicted_from(veteran):
    joined, plain = (
        RankAFT.from_formula(f"Surv(time, status) ~ {terms}", veteran).fit()
        for terms in ("I(np.c_[age, karno])", "age + karno")
    )
    np.testing.assert_allclose(*(fit.predict_median(veteran[:3]) for fit in (joined, plain)))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("I(~prior)", "need truth values"),
        ("I(karno & age)", "need truth values"),
        ("ifelse(age > 60, 1, 0)", "Use np.where"),
        ("log1p(age)", "Use np.log1p"),
        ("pd.cut(age, 3)", "has np but not pd"),
        ("I(trt %in% c(1))", "isin"),
        ("factor(trt, levels=1:2)", "for 1:3"),
        ("as.numeric(trt)", "astype"),
    ],
)
def test_what_would_be_misread_is_refused_with_what_to_write(veteran, term, message):
    with pytest.raises(ValueError, match=message):
        psi_of(term, veteran)
