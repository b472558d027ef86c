"""Confidence limits of predictions, by the delta method on a scale that keeps them in range."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._equations.distributions.base import Functional
from .._support.typing import Floats
from .band import LOG_REACH, Band


@dataclass(frozen=True, eq=False)
class Limits(Band):
    """Each method takes the points of its namesake in `Forecast`, and adds limits to it."""

    def restricted_mean(self, horizon: Floats) -> tuple[Floats, ...]:
        """On the logit scale between `given` and the horizon, less any end that is infinite."""
        forecast, law = self.forecast, self.forecast.law
        parts = forecast.mean_parts(horizon)
        mean, measure = forecast.mean_of(parts, horizon), law._measure(forecast.clocks.log_time)
        on_survival = np.zeros_like(parts.times)
        on_survival[0] = -parts.pieces.sum(axis=0) / forecast.alive
        on_area = -np.diff(parts.scales, axis=0, prepend=0, append=0) + np.zeros_like(parts.times)
        linearised = self.error.linearise(
            Functional(parts.residuals, on_survival, on_area, measure)
        )
        variances, critical = self.error.of(linearised, parts.times, measure.rate * parts.pieces)
        margin = critical * np.sqrt(variances.total)
        lower, upper = between(mean, margin, forecast.given, horizon)
        # With next to no failures before the horizon, the logit scale tells nothing. At worst,
        # all who fail before it do so at once.
        few = parts.untouched | (margin >= LOG_REACH * (horizon - mean))
        if few.any():
            least = horizon - (horizon - forecast.given) * (1 - self.survival(horizon)[1])
            lower = np.where(few, np.minimum(np.fmax(lower, least), mean), lower)
            lower = np.where(parts.untouched, least, lower)
            upper = np.where(few, horizon, upper)
        lower = np.maximum(lower, forecast.given)
        settled = (horizon <= forecast.given) | np.isnan(mean)
        return mean, np.where(settled, mean, lower), np.where(settled, mean, upper)


def between(value: Floats, margin: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """`value` ± `margin`, taken on the scale of log(value − low) − log(high − value)."""
    from_low, from_high = 1 / (value - low), 1 / (high - value)
    limits = []
    for sign, ahead in (-1, from_low), (1, from_high):
        # The inverse transform, written so that it holds when either end is infinite.
        step = margin * special.exprel(np.minimum(margin * (from_low + from_high), 700))
        limits.append(value + sign / (1 / step + ahead))
    return limits[0], limits[1]
