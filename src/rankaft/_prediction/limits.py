"""Confidence limits of predictions, by the delta method on a scale that keeps them in range."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from .._equations.distributions.base import LEAST_LEVEL, Functional
from .._inference.reference import critical_values
from .._support.typing import Floats
from .error import StratumError, Variances
from .forecast import Forecast

# Student's quantiles are slow, so they are interpolated in 1/df, which is good to four digits.
_INVERSE_DF = np.linspace(0, 1, 101) ** 1.5
# A single event gives log(−log Ŝ) a margin of this at 99%. A wider one comes from β̂ moving the time
# across a heap of events, and grows along the tangent, where the exponential would run away.
_LOG_REACH = 2.6


@dataclass(frozen=True, eq=False)
class Limits:
    """Each method takes the points of its namesake in `Forecast`, and adds limits to it."""

    forecast: Forecast
    error: StratumError
    columns: Floats  # (p, J, m, 1)
    level: float

    def survival(self, times: Floats) -> tuple[Floats, ...]:
        """On the scale of log(−log S).

        Where Ŝ is 1 or 0 it shows no error. S falls, so the nearest other level lends its limit.
        """
        forecast = self.forecast
        estimate = forecast.survival(times)
        residuals = forecast.law._inside(forecast.clocks.residual(times), forecast.passed)
        variances = self._of_log_survival(residuals)
        hazard = -np.log(forecast.law._observed_survival(residuals) / forecast.alive)
        margin = self._critical(variances) * np.sqrt(variances.total) / hazard
        factor = np.exp(np.minimum(margin, _LOG_REACH)) * (1 + np.maximum(margin - _LOG_REACH, 0))
        informed = (hazard > 0) & (hazard < np.inf)
        lower = np.minimum(np.where(informed, np.exp(-hazard * factor), 0), estimate)
        upper = np.maximum(np.where(informed, np.exp(-hazard / factor), 1), estimate)
        return estimate, np.where(times <= forecast.given, estimate, lower), upper

    def quantile(self, q: Floats) -> tuple[Floats, ...]:
        """The error of F̂ moves the level at which F̂ is read, and that of β̂ moves the residual.

        On each side, the two distances add up as correlated errors do.
        """
        forecast, law = self.forecast, self.forecast.law
        share = 1 - q.clip(LEAST_LEVEL)
        # Where the quantile is not reached, the nearest known point still bounds it on one side.
        estimate = self._residual_at(forecast.alive * share)
        centre = np.where(np.isinf(estimate), np.clip(estimate, *law._known), estimate)
        inside = law._inside(centre, forecast.passed)
        variances = self._of_log_survival(inside)
        critical, survival = self._critical(variances), law._observed_survival(inside)
        informed = (survival < forecast.alive) & (survival > 0)
        # On the arcsine scale, where the binomial error of a share does not depend on the share.
        turn = critical * np.sqrt(variances.of_law * share / (1 - share)) / 2
        angle, turn = np.arcsin(np.sqrt(share)), np.where(informed, turn, np.inf)
        along = critical * np.sqrt(variances.of_coefficients)
        along *= survival / self.error.law.density(inside)
        product = np.sqrt(variances.of_law * variances.of_coefficients)
        correlation = np.clip(variances.covariance / np.maximum(product, 1e-300), -1, 1)
        limits = []
        for sign in -1, 1:
            moved = np.sin(np.clip(angle - sign * turn, 0, np.pi / 2)) ** 2
            end = np.where(moved < 1, self._residual_at(forecast.alive * moved), -np.inf)
            across = sign * (np.where(moved > 0, end, np.inf) - centre)
            distance = np.sqrt(across**2 + along**2 + 2 * correlation * across * along)
            distance = np.where(np.isinf(across), np.where(across > 0, np.inf, np.nan), distance)
            distance = np.where(sign * estimate == np.inf, np.inf, distance)
            limits.append(
                np.maximum(forecast.clocks.time(centre + sign * distance), forecast.given)
            )
        return forecast.quantile(q), *limits

    def restricted_mean(self, horizon: Floats) -> tuple[Floats, ...]:
        """On the logit scale between `given` and the horizon, less any end that is infinite."""
        forecast, law = self.forecast, self.forecast.law
        parts = forecast.mean_parts(horizon)
        mean, measure = forecast.mean_of(parts, horizon), law._measure(forecast.clocks.log_time)
        on_survival = np.zeros_like(parts.times)
        on_survival[0] = -parts.pieces.sum(axis=0) / forecast.alive
        on_area = -np.diff(parts.scales, axis=0, prepend=0, append=0) + np.zeros_like(parts.times)
        functional = Functional(parts.residuals, on_survival, on_area, measure)
        variances = self._variances(functional, parts.times, measure.rate * parts.pieces)
        margin = self._critical(variances) * np.sqrt(variances.total)
        lower, upper = between(mean, margin, forecast.given, horizon)
        # With next to no failures before the horizon, the logit scale tells nothing. At worst,
        # all who fail before it do so at once.
        few = parts.untouched | (margin >= _LOG_REACH * (horizon - mean))
        if few.any():
            least = horizon - (horizon - forecast.given) * (1 - self.survival(horizon)[1])
            lower = np.where(few, np.minimum(np.fmax(lower, least), mean), lower)
            lower = np.where(parts.untouched, least, lower)
            upper = np.where(few, horizon, upper)
        lower = np.maximum(lower, forecast.given)
        settled = (horizon <= forecast.given) | np.isnan(mean)
        return mean, np.where(settled, mean, lower), np.where(settled, mean, upper)

    def _residual_at(self, survival: Floats) -> Floats:
        """As `_value_at`, but infinite on the side where a level is not reached."""
        law = self.forecast.law
        residuals = law._value_at(survival)
        side = np.where(survival < law._observed_survival(np.array(law._known[1])), 1, -1)
        return np.where(np.isnan(residuals) & ~np.isnan(survival), side * np.inf, residuals)

    def _of_log_survival(self, residuals: Floats) -> Variances:
        forecast, law = self.forecast, self.forecast.law
        points = np.array(np.broadcast_arrays(forecast.passed, residuals))
        inverses = 1 / law._observed_survival(residuals)
        on_survival = np.array(np.broadcast_arrays(-1 / forecast.alive, inverses))
        if not (forecast.passed > -np.inf).any():  # Ŝ(−∞) has no error
            points, on_survival = points[1:], on_survival[1:]
        times = np.array([forecast.clocks.time(x) for x in points])
        return self._variances(Functional(points, on_survival, None, law._measure(False)), times, 0)

    def _variances(self, functional: Functional, times: Floats, stretch: Floats | int) -> Variances:
        """`stretch` is the derivative in each shift, were the residuals at `times` held still."""
        points, on_survival, on_area, measure = functional
        falls = on_survival * self.error.law.density(points)
        if on_area is not None:
            survival = self.forecast.law._survival_at(points, "right")
            heights = survival * np.exp(measure.rate * (points - measure.origin))
            falls -= np.where(survival > 0, on_area * heights, 0)
        shares = self.forecast.clocks.shares
        on_shift = stretch + sum(f * shares(t) for f, t in zip(falls, times, strict=True))
        return self.error.variances(functional, np.asarray(on_shift), self.columns)

    def _critical(self, variances: Variances) -> Floats:
        if not variances.inverse_df.any():
            return critical_values(self.level, np.inf)
        return np.exp(np.interp(variances.inverse_df, _INVERSE_DF, _log_criticals(self.level)))


@lru_cache(maxsize=8)
def _log_criticals(level: float) -> Floats:
    return np.log(critical_values(level, 1 / _INVERSE_DF))


def between(value: Floats, margin: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """`value` ± `margin`, taken on the scale of log(value − low) − log(high − value)."""
    from_low, from_high = 1 / (value - low), 1 / (high - value)
    limits = []
    for sign, ahead in (-1, from_low), (1, from_high):
        # The inverse transform, written so that it holds when either end is infinite.
        step = margin * special.exprel(np.minimum(margin * (from_low + from_high), 700))
        limits.append(value + sign / (1 / step + ahead))
    return limits[0], limits[1]
