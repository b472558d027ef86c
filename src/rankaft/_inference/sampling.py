"""Weights that depend on the outcome, as in a case-cohort study.

A risk set's mean of x is then a ratio, which rests on the few heavy rows that it holds. It leans
towards the events, and b shrinks. Gehan's weight divides by the whole stratum, and suffers less.
"""

from __future__ import annotations

import math

import numpy as np

from .._equations.protocol import Equation
from .._equations.residuals import RiskSets
from .._equations.scores.table import GEHAN
from .._estimation.frame import Frame
from .._estimation.slope import slope_at
from .._support.linalg import row_lengths
from .._support.messages import Message, Option, quoted
from .._support.typing import Floats
from .._support.warnings import Caution, InferenceWarning
from .counting import stratum_of_groups, sums_at_risk

# Censored rows over events, in typical weight. Weights that ignore the outcome give about one.
_BY_OUTCOME = 1.5
# Of a standard error. The estimate finds about four fifths of the bias, and a quarter costs a 95%
# interval about a point.
_FAIR_PART = 0.2
_TOWARDS_JACKKNIFE = 1 / 3  # a half would be unbiased, but the correction for leverage does a part


def oversamples_events(equation: Equation) -> bool:
    """Whether the rows without an event each stand for clearly more subjects than the events do."""
    if equation.design.sampling_weights is None or equation.event.all():
        return False
    light, heavy = _typical_weights(equation)
    return heavy > _BY_OUTCOME * light


def sampling_cautions(frame: Frame | None, factor: Floats) -> list[Caution]:
    """A warning if that bias matters. `factor` is that of the covariance of b."""
    if frame is None or not oversamples_events(frame.equation):
        return []
    equation, se = frame.equation, row_lengths(factor)
    if (sets := equation.residuals.risk_sets(frame.centre)) is None:
        return []
    divisors, remedy = sets.at_risk, "Use " + Option("scores", "gehan") + ", which has far less"
    if equation.score is GEHAN:
        divisors = np.maximum.reduceat(sets.at_risk, sets.bounds[:-1])[stratum_of_groups(sets)]
        remedy = Message("Fewer and larger strata have less")
    bias = bias_of_psi(equation, sets, sets.weights, divisors)
    shares = np.abs(slope_at(frame).inverse @ bias) / np.where(se > 0, se, np.inf)
    if not shares.max() > _FAIR_PART:
        return []
    names = (equation.design.names[j] for j in np.flatnonzero(shares > _FAIR_PART))
    where = "" if equation.design.strata is None else " of these strata"
    return [
        InferenceWarning(
            f"The risk sets{where} hold too few effective non-cases: a few rows with large weights "
            f"stand for all who did not fail. That biases {quoted(names)}, by about "
            f"{shares.max():.1f} standard errors at worst, and intervals cover too seldom. "
            + remedy
            + " of this bias."
        )
    ]


def unchecked_cautions(equation: Equation) -> list[Caution]:
    """For a check of the model that had to do without Gehan's weight."""
    if equation.score is GEHAN or not oversamples_events(equation):
        return []
    return [
        InferenceWarning(
            "With weights that depend on the outcome, as in a case-cohort study, this check needs "
            "exact or censored times. With rounded or interval times it rejects a true model too "
            "often, above all in many strata, so a small p-value proves little."
        )
    ]


def bias_of_psi(
    equation: Equation, sets: RiskSets, set_weights: Floats, divisors: Floats
) -> Floats:
    """With these weights for the risk sets.

    Ψₙ compares an event with each row at risk, and divides by a total, mostly Y. That would be
    unbiased if a light row's divisor held one more heavy row in its place, as a heavy row's does.
    """
    design, (light, heavy) = equation.design, _typical_weights(equation)
    weights = design.row_weights * (np.asarray(design.sampling_weights) < math.sqrt(light * heavy))
    excess = np.where(sets.events > 0, set_weights, 0) / sets.at_risk
    excess *= (heavy - light) / (divisors + heavy - light)
    events = design.row_weights * equation.event
    as_event = events * (excess * sums_at_risk(sets, weights[None])[0])[sets.last]
    passed = np.append(0, np.cumsum(excess * np.bincount(sets.last, events, len(excess))))
    return design.columns @ (as_event - weights * (passed[sets.last + 1] - passed[sets.first]))


def influence_in_pairs(equation: Equation, b: Floats) -> Floats:
    """Each row's influence on Ψₙ, with `towards_jackknife` in a case-cohort sample."""
    influence, sets = equation.influence(b), equation.residuals.risk_sets(b)
    if sets is None or equation.score is not GEHAN or not oversamples_events(equation):
        return influence
    return influence + towards_jackknife(equation, sets, sets.weights)


def towards_jackknife(equation: Equation, sets: RiskSets, set_weights: Floats) -> Floats:
    """What to add to the influences on Gehan's Ψₙ, a sum over pairs of an event and a row at risk.

    The usual influence compares a row with its risk sets' means, which a heavy row pulls towards
    itself. The jackknife's compares it with their events, and counts each pair's noise twice.
    The right one lies between them.
    """
    weighted = equation.design.weighted(equation.design.columns)
    failed = np.array(
        [np.bincount(sets.last, x * sets.counted, len(sets.events)) for x in weighted]
    )
    gaps = failed - sums_at_risk(sets, weighted) * (sets.events / sets.at_risk)
    gaps *= np.where(sets.events > 0, set_weights, 0) / sets.at_risk
    passed = np.pad(gaps.cumsum(axis=1), ((0, 0), (1, 0)))
    return _TOWARDS_JACKKNIFE * (passed[:, sets.last + 1] - passed[:, sets.first])


def _typical_weights(equation: Equation) -> tuple[float, float]:
    """Of the events and of the other rows: each a mean over the subjects that they stand for."""
    design, event = equation.design, equation.event
    weights, totals = np.asarray(design.sampling_weights), design.row_weights
    light, heavy = (weights[rows] @ totals[rows] / totals[rows].sum() for rows in (event, ~event))
    return float(light), float(heavy)
