"""Covariates that restate the outcome."""

import numpy as np
import pytest

import rankaft
from rankaft import RankAFT

DATA = rankaft.datasets.load("veteran")
TIME, EVENT, AGE = DATA["time"], DATA["status"], DATA["age"]
SAID = "is part of the outcome"


@pytest.mark.parametrize("copy", [TIME, np.log(TIME), np.ceil(TIME / 30.4)])
@pytest.mark.parametrize("strata", [None, DATA["celltype"]])
def test_a_plain_array_that_holds_the_time_brings_a_warning(copy, strata):
    with pytest.warns(UserWarning, match=f"'x1' {SAID}"):
        RankAFT(TIME, EVENT, np.column_stack([AGE, copy]), strata=strata)


@pytest.mark.parametrize("copy", [1 / TIME, TIME // 7, 2 - EVENT])
def test_every_way_in_sees_a_copy_in_a_table(copy):
    X = {"age": AGE, "copy": copy}
    for build in (
        lambda: RankAFT(TIME, EVENT, X),
        lambda: RankAFT.from_intervals(TIME, np.where(EVENT, TIME + 1, np.inf), X),
        lambda: rankaft.penalized_path(TIME, EVENT, X, alphas=0.1),
    ):
        with pytest.warns(UserWarning, match=f"'copy' {SAID}"):
            build()


def test_days_are_a_copy_of_whole_months():
    with pytest.warns(UserWarning, match=f"'days' {SAID}"):
        RankAFT(np.ceil(TIME / 30.4), EVENT, {"days": TIME})


def test_doses_that_part_the_times_are_no_copy_and_nor_is_an_entry():
    dose = np.arange(60) // 15
    RankAFT(np.exp(dose + np.arange(60) % 15 / 20), None, {"dose": dose})
    subject, visit = np.divmod(np.arange(240), 12)
    event = (visit == 11) & (subject % 2 == 0)
    RankAFT(visit + 1, event, {"visit": visit}, entry=visit, subjects=subject)


def test_a_date_of_entry_is_no_copy_however_rare_the_events():
    year = np.linspace(2000, 2015, 3000)
    event = np.isin(np.arange(3000), [100, 500, 900, 1300, 1700])
    RankAFT((2020 - year) / np.where(event, 2, 1), event, {"year": year})


def test_sorted_doses_are_no_copy_of_times_that_overlap():
    dose = np.arange(60) // 4
    RankAFT(1 + dose + np.arange(60) % 4, None, {"dose": dose})
