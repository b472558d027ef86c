"""The default covariance: the sandwich D⁻¹(nΣ̂)D⁻ᵀ, with the slope D from differences."""

from __future__ import annotations

import math

from ..._estimation.slope import Slope
from ..._support.messages import Phrase
from ..._support.typing import Floats
from .method import Variance, unavailable


class Differences:
    """What ``variance="auto"`` stands for. It has no settings."""


def sandwich(slope: Slope, noise: Floats) -> Variance:
    """`noise` is the whitened √(nΣ̂)."""
    if math.isnan(slope.moves[0, 0]):
        return unavailable(
            "the estimating function is level about the estimate, since the events are too few or "
            "too tied. Use " + Phrase.SCORE_TEST + " and " + Phrase.SCORE_INTERVALS + "."
        )
    name = "derivative" if slope.exact else "slope by differences"
    return Variance(slope.moves.dot(noise), name=name)
