"""The default covariance: the sandwich D⁻¹(nΣ̂)D⁻ᵀ, with the slope D from differences."""

from __future__ import annotations

import math

import numpy as np

from ..._estimation.frame import Frame
from ..._estimation.slope import Slope
from ..._support.typing import Floats
from .method import SINGULAR, Variance, unavailable


class Differences:
    """What ``variance="auto"`` stands for. It has no settings."""


def sandwich(frame: Frame, slope: Slope, noise: Floats) -> Variance:
    """`noise` is the whitened √(nΣ̂)."""
    if frame.singular:
        return unavailable(SINGULAR)
    if math.isnan(slope.inverse[0, 0]):
        return unavailable(
            "the estimating function is level about the estimate, since the events are too few or "
            'too tied. Use score_test and conf_int(method="score").'
        )
    factor = slope.inverse.dot(np.linalg.pinv(frame.whitener)).dot(noise)
    return Variance(factor, name="slope by differences")
