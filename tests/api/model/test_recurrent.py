"""From rows with many events in a history to their equation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rankaft import InferenceWarning, RankAFT, datasets

pytest.importorskip("formulaic")
FORMULA = "Surv(entry, time, event) ~ treated + age"


def recurrent(data=None, **options):
    options = {"subjects": "subject", "recurrent": True} | options
    return RankAFT.from_formula(FORMULA, data or datasets.load("cgd"), **options)


def lin_wei_ying(data, beta, gehan):
    """The equation for fixed covariates, written out event by event, and rising with events."""
    x = np.column_stack([data["treated"], data["age"]])
    start, stop = (data[end] * np.exp(-x @ beta) for end in ("entry", "time"))
    total = np.zeros(2)
    for i in np.flatnonzero(data["event"]):
        at_risk = (start < stop[i]) & (stop >= stop[i])
        total += (x[i] - x[at_risk].mean(axis=0)) * (at_risk.sum() if gehan else 1)
    return total


@pytest.mark.parametrize("gap", [0, 0.5])
@pytest.mark.parametrize("scores", ["wilcoxon", "gehan", "logrank"])
def test_the_equation_is_lin_wei_and_yings(scores, gap):
    data = datasets.load("cgd")
    data["entry"] = data["entry"] + gap * (data["entry"] > 0)
    data["age"] = data["age"] + data["subject"] / 200  # so that no residuals tie
    model, points = recurrent(data, scores=scores), np.array([[0.3, 0.01], [2, -0.05]])
    own = np.ravel([model.estimating_function(beta) for beta in points])
    expected = np.ravel([lin_wei_ying(data, beta, scores != "logrank") for beta in points])
    assert_allclose(own / own[0], expected / expected[0], rtol=1e-8)


@pytest.mark.filterwarnings("ignore:The estimating function bends")
def test_the_variance_is_that_of_clustering_by_subject():
    data, beta = datasets.load("cgd"), [1, 0.0312]
    with pytest.warns(InferenceWarning, match="recurrent=True"):
        rows = RankAFT.from_formula(FORMULA, data, clusters="subject", scores="gehan")
    assert_allclose(recurrent().fit().se, rows.fit().se, rtol=0.1)
    own, expected = (m.estimating_covariance(beta, kind="robust") for m in (recurrent(), rows))
    assert_allclose(own / own[0, 0], expected / expected[0, 0], rtol=0.02)


def test_rows_that_start_at_events_point_to_recurrent():
    with pytest.warns(InferenceWarning, match=r"recurrent events.*recurrent=True"):
        recurrent(subjects=None, recurrent=False)
    with pytest.raises(ValueError, match=r"event before its last row.*recurrent=True"):
        recurrent(recurrent=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subjects": None}, "needs subjects= and entry="),
        ({"scores": "normal"}, "Normal scores need"),
        ({"scores": "adaptive"}, "Adaptive scores need"),
        ({"log_time": False}, "log_time=False has no meaning"),
        ({"rounded_to": 1}, "rounded_to= is not supported"),
    ],
)
def test_options_without_a_meaning_are_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        recurrent(**options)


def test_times_between_events_are_not_taken_for_a_history():
    data = datasets.load("cgd")
    data |= {"entry": 0 * data["entry"], "time": data["time"] - data["entry"]}
    with pytest.raises(ValueError, match=r"overlap.*from the subject's start"):
        recurrent(data)


def test_arrays_in_any_order_give_the_formulas_equation():
    order = np.random.default_rng(0).permutation(203)
    data = {name: values[order] for name, values in datasets.load("cgd").items()}
    arguments = data["time"], data["event"], np.column_stack([data["treated"], data["age"]])
    model = RankAFT(*arguments, entry=data["entry"], subjects=data["subject"], recurrent=True)
    assert_allclose(*(m.estimating_function([1, 0.0312]) for m in (model, recurrent())))
    with pytest.raises(ValueError, match="needs subjects= and entry="):
        RankAFT(*arguments, subjects=data["subject"], recurrent=True)
