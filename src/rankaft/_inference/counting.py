"""Sums over the risk sets of a counting process, for weights that the core does not have."""

from __future__ import annotations

import numpy as np

from .._equations.protocol import Equation
from .._equations.residuals import RiskSets
from .._support.typing import Floats, Ints


def runs_downwards(equation: Equation) -> bool:
    """Whether the risk sets run from the largest residual, as they do under left censoring."""
    return bool(equation.residuals.open_sides().min() < 0)


def stratum_of_groups(sets: RiskSets) -> Ints:
    return np.repeat(np.arange(len(sets.bounds) - 1), np.diff(sets.bounds))


def survival_before(sets: RiskSets) -> Floats:
    before = np.empty_like(sets.survival)
    before[1:], before[sets.bounds[:-1]] = sets.survival[:-1], 1
    return before


def informative_events(sets: RiskSets) -> Floats:
    """dₖ, but for each stratum's last group, where all who are at risk count as events."""
    events = sets.events.copy()
    events[sets.bounds[1:] - 1] = 0
    return events


def martingale_residuals(sets: RiskSets, values: Floats) -> Floats:
    """∫ value dM̂ for each row, from each row of `values`, which has a column for each group."""
    cumulative = np.zeros((len(values), len(sets.events) + 1))
    np.cumsum(values * (sets.events / sets.at_risk), axis=1, out=cumulative[:, 1:])
    expected = cumulative.take(sets.last + 1, axis=1) - cumulative.take(sets.first, axis=1)
    return values.take(sets.last, axis=1) * sets.counted - expected


def sums_at_risk(sets: RiskSets, values: Floats) -> Floats:
    """Each group's sum of each row of `values` over the rows at risk."""
    size = len(sets.events) + 1
    changes = np.array(
        [np.bincount(sets.last + 1, x, size) - np.bincount(sets.first, x, size) for x in values]
    )
    # Summed from the top, since subtraction would lose the small risk sets.
    return np.cumsum(changes[:, :0:-1], axis=1)[:, ::-1]


def influence_for_weights(equation: Equation, sets: RiskSets, weights: Floats) -> Floats:
    """Each row's ∫ weight (x - x̄) dM̂."""
    design = equation.design
    means = sums_at_risk(sets, design.weighted(design.columns)) / sets.at_risk
    own = design.columns * martingale_residuals(sets, weights[None])
    return own - martingale_residuals(sets, means * weights)


def psi_for_weights(equation: Equation, sets: RiskSets, weights: Floats) -> Floats:
    """Ψₙ with each row of `weights` in place of the score's."""
    design = equation.design
    return design.weighted(martingale_residuals(sets, weights)) @ design.columns.T
