"""What must not matter, for every kind of equation. A new kind needs one line in `KINDS`."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pytest

from rankaft import InferenceWarning, RankAFT
from tests.entry_data import histories
from tests.helpers import assert_close
from tests.interval_data import current_status, exact_times, mixed_rows

BETA = np.array([0.3, -0.2])
PROFILES = np.array([[0, 0.5], [1, -0.5]])
TIMES = ("time", "entry", "lower", "upper")


def right_censored():
    time, X = exact_times(0)
    limit = np.random.default_rng(1).exponential(12, len(time))
    return {"time": np.minimum(time, limit), "event": time <= limit, "X": X}


def tied():
    rows = right_censored()
    return {**rows, "time": np.ceil(4 * rows["time"])}


def left_censored():
    time, X = exact_times(0)
    return {"lower": np.where(time > 2, time, 0), "upper": time.clip(2), "X": X}


def delayed_entry():
    rows = right_censored()
    share = np.random.default_rng(2).uniform(-0.5, 0.5, len(rows["time"])).clip(0)
    return {**rows, "entry": share * rows["time"]}


def recurrent_events():
    rows = histories(4, 200)
    return {**rows, "event": np.random.default_rng(5).random(len(rows["time"])) < 0.6}


def intervals(draw):
    return dict(zip(("lower", "upper", "X"), draw(0), strict=True))


KINDS = {
    "right-censored": (right_censored, {}),
    "tied": (tied, {}),
    "left-censored": (left_censored, {}),
    "delayed entry": (delayed_entry, {}),
    "histories": (lambda: histories(3, 150), {}),
    "recurrent": (recurrent_events, {"recurrent": True}),
    "rounded": (tied, {"rounded_to": 1, "rounding": "up"}),
    "intervals": (lambda: intervals(mixed_rows), {}),
    "current status": (lambda: intervals(current_status), {}),
}
DESIGNS = {
    "plain": ("wilcoxon", ()),
    "weights": ("wilcoxon", ("weights",)),
    "log-rank in strata": ("logrank", ("strata",)),
    "normal with weights and clusters": ("normal", ("weights", "clusters")),
}


@dataclass(frozen=True)
class Study:
    rows: dict
    options: dict
    # The profiles and the landmark time, as this version of the data writes them.
    profiles: np.ndarray = field(default_factory=PROFILES.copy)
    given: float = 1.0
    new: dict = field(default_factory=dict)

    @property
    def subjects(self):
        return self.rows.get("subjects", np.arange(len(self.rows["X"])))

    def take(self, index):
        return replace(self, rows={name: each[index] for name, each in self.rows.items()})

    def having(self, **rows):
        return replace(self, rows=self.rows | rows)

    def answers(self, beta=BETA):
        """Everything that is compared, by name."""
        build = RankAFT.from_intervals if "lower" in self.rows else RankAFT
        with warnings.catch_warnings(action="ignore", category=InferenceWarning):
            model = build(**self.rows, **self.options)
            result = model.fit()
            return {
                "psi": model.estimating_function(beta),
                "sigma": model.estimating_covariance(beta),
                "score": model.score_test(None, beta).statistic,
                "coef": result.coef,
                "se": result.se,
                "df": 1 / result.df,
                "lack of fit": result.lack_of_fit().statistics,
                "predictions": self.predictions(result),
            }

    def predictions(self, result):
        """Estimates and limits that have no unit, on the log scale."""
        new, X, unit = self.new | {"level": 0.9}, self.profiles, self.given
        if "recurrent" in self.options:
            found = [(result.predict_mean_count(X, unit, **new), 1)]
        else:
            found = [
                (result.predict_quantile(X, 0.4, given=unit, **new), unit),
                (result.predict_survival(X, 3 * unit, given=unit, **new), 1),
                (result.predict_restricted_mean(X, 3 * unit, given=unit, **new), unit),
            ]
        return np.log(
            [[each.estimate / by, each.lower / by, each.upper / by] for each, by in found]
        )


@cache
def make(kind, design):
    (draw, options), (score, extras) = KINDS[kind], DESIGNS[design]
    if "recurrent" in options and score == "normal":
        score = "gehan"  # a count has no distribution to rank by
    study = Study(draw(), {**options, "scores": score})
    labels = study.subjects
    extra = {"strata": labels % 3, "weights": 1 + labels % 4 / 2, "clusters": labels // 3}
    study = study.having(**{name: extra[name] for name in extras})
    study = replace(study, new={"strata": [0, 2]} if "strata" in extras else {})
    return study, study.answers()


pytestmark = [pytest.mark.parametrize("kind", KINDS), pytest.mark.parametrize("design", DESIGNS)]


def assert_alike(actual, expected, *, same_path=True):
    """Functions of a given β agree to rounding. So does the rest, if the search starts alike."""
    for name in "psi", "sigma", "score":
        assert_close(actual[name], expected[name], 1e-7)
    tol = 1e-5 if same_path else 0.1
    assert np.abs((actual["coef"] - expected["coef"]) / expected["se"]).max() < tol
    np.testing.assert_allclose(actual["se"], expected["se"], rtol=tol / 3)
    if same_path:
        for name in "df", "lack of fit", "predictions":
            np.testing.assert_allclose(actual[name], expected[name], atol=1e-4, err_msg=name)


def test_the_order_of_rows(kind, design):
    study, expected = make(kind, design)
    order = np.random.default_rng(0).permutation(len(study.subjects))
    assert_alike(study.take(order).answers(), expected)


def test_the_unit_of_time(kind, design):
    (study, expected), unit = make(kind, design), 86_400
    other = study.having(**{name: unit * study.rows[name] for name in TIMES if name in study.rows})
    step = {"rounded_to": unit} if "rounded_to" in study.options else {}
    assert_alike(replace(other, options=study.options | step, given=unit).answers(), expected)


def test_the_units_and_origins_of_covariates(kind, design):
    (study, expected), units, origins = make(kind, design), np.array([1e-4, 250]), [3e-4, -1e4]
    other = study.having(X=study.rows["X"] * units + origins)
    actual = replace(other, profiles=PROFILES * units + origins).answers(BETA / units)
    factors = {"psi": 1 / units, "sigma": 1 / np.outer(units, units), "coef": units, "se": units}
    assert_alike(actual | {name: actual[name] * by for name, by in factors.items()}, expected)


def test_counts_or_repeated_rows(kind, design):
    study, _ = make(kind, design)
    counts = (study.subjects * 7 // 3 + 1) % 4
    index = np.repeat(np.arange(len(counts)), counts)
    repeated = study.take(index)
    if "subjects" in study.rows:
        copies = np.arange(len(index)) - np.searchsorted(index, index)
        repeated = repeated.having(subjects=4 * repeated.subjects + copies)
    assert_alike(study.having(counts=counts).answers(), repeated.answers())


def test_one_stratum_or_none(kind, design):
    study, _ = make(kind, design)
    none = Study(
        {name: each for name, each in study.rows.items() if name != "strata"}, study.options
    )
    one = none.having(strata=np.full(len(study.subjects), "all"))
    assert_alike(replace(one, new={"strata": ["all", "all"]}).answers(), none.answers())


def test_an_offset_or_a_shift_of_the_coefficients(kind, design):
    (study, expected), shift = make(kind, design), np.array([0.25, -0.125])
    other = study.having(offset=study.rows["X"] @ shift)
    actual = replace(other, new=study.new | {"offset": PROFILES @ shift}).answers(BETA - shift)
    assert_alike(actual | {"coef": actual["coef"] + shift}, expected, same_path=False)
    np.testing.assert_allclose(
        actual["predictions"][0, 0], expected["predictions"][0, 0], atol=0.05
    )
