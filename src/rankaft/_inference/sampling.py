"""Weights that depend on the outcome, as in a case-cohort study.

A risk set's mean of x is then a ratio, which rests on the few heavy rows that it holds. It leans
towards the events, and b shrinks. Gehan's weight cancels the ratio's divisor, and has no such bias.
"""

from __future__ import annotations

import math

import numpy as np

from .._equations.protocol import Equation
from .._equations.scores.table import GEHAN
from .._estimation.frame import Frame
from .._support.messages import Option, quoted
from .._support.typing import Floats
from .._support.warnings import Caution, InferenceWarning
from .counting import sums_at_risk

# Censored rows over events, in typical weight. Weights that ignore the outcome give about one.
_BY_OUTCOME = 1.5
_FAIR_PART = 0.25  # of a standard error: a larger bias costs a 95% interval about a point


def oversamples_events(equation: Equation) -> bool:
    """Whether the rows without an event each stand for clearly more subjects than the events do."""
    if equation.design.sampling_weights is None or equation.event.all():
        return False
    light, heavy = _typical_weights(equation)
    return heavy > _BY_OUTCOME * light


def sampling_cautions(frame: Frame, inverse_slope: Floats, se: Floats) -> list[Caution]:
    """A warning if that bias matters. `se` is in the core's units."""
    equation = frame.equation
    if equation.score is GEHAN or not oversamples_events(equation):
        return []
    if (bias := bias_of_psi(equation, frame.centre)) is None:
        return []
    shares = np.abs(inverse_slope @ bias) / np.where(se > 0, se, np.inf)
    if not shares.max() > _FAIR_PART:
        return []
    names = (equation.design.names[j] for j in np.flatnonzero(shares > _FAIR_PART))
    where = "" if equation.design.strata is None else " of these strata"
    return [
        InferenceWarning(
            f"The risk sets{where} hold too few effective non-cases: a few rows with large weights "
            f"stand for all who did not fail. That biases {quoted(names)}, by up to about "
            f"{shares.max():.1f} standard errors, and intervals cover too seldom. Use "
            + Option("scores", "gehan")
            + ", which is free of this bias."
        )
    ]


def bias_of_psi(equation: Equation, b: Floats) -> Floats | None:
    """None if Ψₙ is no sum over risk sets.

    Ψₙ compares an event with each row at risk, and divides by Y. That would be unbiased if a
    light row's divisor held one more heavy row in its place, as a heavy row's divisor does.
    """
    if (sets := equation.risk_sets(b)) is None:
        return None
    design, (light, heavy) = equation.design, _typical_weights(equation)
    weights = design.row_weights * (np.asarray(design.sampling_weights) < math.sqrt(light * heavy))
    excess = np.where(sets.events > 0, sets.weights, 0) / sets.at_risk
    excess *= (heavy - light) / (sets.at_risk + heavy - light)
    events = design.row_weights * equation.event
    as_event = events * (excess * sums_at_risk(sets, weights[None])[0])[sets.last]
    passed = np.append(0, np.cumsum(excess * np.bincount(sets.last, events, len(excess))))
    return design.columns @ (as_event - weights * (passed[sets.last + 1] - passed[sets.first]))


def _typical_weights(equation: Equation) -> tuple[float, float]:
    """Of the events and of the other rows: each a mean over the subjects that they stand for."""
    design, event = equation.design, equation.event
    weights, totals = np.asarray(design.sampling_weights), design.row_weights
    light, heavy = (weights[rows] @ totals[rows] / totals[rows].sum() for rows in (event, ~event))
    return float(light), float(heavy)
