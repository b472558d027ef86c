"""Inference when Ψₙ has few steps, as it has with matched sets and other small strata."""

from __future__ import annotations

import numpy as np

from .._data.design.design import Design
from .._estimation.slope import MATCHED_SET
from .._support.linalg import length, whiten
from .._support.typing import Floats
from .robust.variance import RobustScores, WorkingModel

_FINELY_RANKED = 6  # subjects in a stratum, from which ranks vary as continuous residuals do


def are_matched_sets(design: Design) -> bool:
    return design.strata is not None and design.size <= MATCHED_SET * len(design.stops)


def share_of_matched_sets(model: WorkingModel, contrasts: Floats) -> float:
    """Of the information on the contrasts. Copies of a row add no steps, so they count once."""
    small = model.equation.design.stratum_sizes(counted=False) <= MATCHED_SET
    return float(model.stratum_shares(contrasts).dot(small)) if small.any() else 0.0


def slope_noise(model: WorkingModel, contrasts: Floats) -> float:
    """About one over the number of steps that show the slope of Ψₙ along the contrasts.

    As β moves a standard error, each of d events passes about one in √d of its m - 1 neighbours.
    Strata that differ count by their shares of the information. Copies of a row add no steps.
    """
    design, shares = model.equation.design, model.stratum_shares(contrasts)
    events = design.by_stratum(model.equation.event)
    steps = (design.stratum_sizes(counted=False) - 1) * np.sqrt(events)
    return float((shares**1.5 / np.maximum(steps, 1)).sum())


def bounded_by_signs(
    scores: RobustScores, projection: Floats, score: Floats, influence: Floats
) -> Floats | None:
    """`scores.test`, but never larger than McNemar's statistic over the small strata.

    A pair's influence is little more than a sign. Centring three pairs that agree leaves them no
    variance, though they agree one time in four. So the bound takes each small stratum as it is.
    Larger strata add nothing to its variance, which only loosens it.
    """
    design, whitened = scores.model.equation.design, scores.test(projection, score)
    if design.strata is None or not (small := design.stratum_sizes() < _FINELY_RANKED).any():
        return whitened
    by_row = projection @ design.weighted(influence)
    totals = design.by_stratum(by_row)[:, small]
    variance = totals @ totals.T * (1 + 1 / scores.df(scores.contrasts(projection)))
    bound = whiten(score, variance, np.square(by_row).sum(axis=1))
    if whitened is None:
        return bound if small.all() else None
    return whitened if bound is None else min(whitened, bound, key=length)
