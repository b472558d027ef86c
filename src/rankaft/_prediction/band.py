"""The pointwise band of a survival curve, and the limits of quantiles, which are its inverse.

The band is on the scale of log(−log S). Its margin is the delta method's, but the part that comes
from the subject's own xᵀβ̂ is taken along the curve, as the move in time that it is: no slope
can stand for a move that is long, or that crosses a heap of events. Margins are worked out at
the jumps of F̂ and held between them, so each edge of the band has an exact inverse.

A noisy margin would make an edge waver. So an edge is pinned at a middle jump, then at the middle
of each half without passing the first pin, and so on. The search for a quantile's limit takes
the same path, which is why the two agree.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._equations.distributions.base import LEAST_LEVEL, Functional
from .._support.typing import Bools, Floats, Ints
from .error import ForecastError
from .forecast import Forecast

# A single event gives log(−log Ŝ) a margin of this at 99%. A wider one grows along the tangent,
# where the exponential would run away.
LOG_REACH = 2.6
_SOME_HAZARD = 1e-9  # a smaller fall of Ŝ is rounding error
_PIN_LEVELS = 7  # pins crowd towards both tails. Between 127 of them an edge hardly wavers


class _Margin(NamedTuple):
    """An edge of the band is the cumulative hazard `move` further on, times a factor.

    The first axis holds two ways to the edge, of which the further counts: both errors together,
    and that of F̂ alone, which is all that is left where the curve is level.
    """

    move: Floats
    factors: dict[int, Floats]  # by sign


class _End(NamedTuple):
    """Where the data end on one side. Past it, an edge follows the tangent of the log hazard."""

    residual: Floats
    hazard: Floats
    slope: Floats


@dataclass(frozen=True, eq=False)
class Band:
    """`sign` is 1 for the edge with more hazard and earlier times, and −1 for the other."""

    forecast: Forecast
    error: ForecastError

    def survival(self, times: Floats) -> tuple[Floats, ...]:
        forecast = self.forecast
        estimate, residuals = forecast.survival(times), forecast.clocks.residual(times)
        if len(self._anchors) == 0:
            return estimate, (times <= forecast.given) * estimate, np.maximum(estimate, 1)
        index = np.maximum(np.searchsorted(self._stops[:-1], residuals), self._first)
        most, least = np.clip(self._edges(residuals, index), *self._pinned_range(index))
        lower = np.minimum(np.where(self._informed, np.exp(-most), 0), estimate)
        upper = np.maximum(np.where(self._informed, np.exp(-least), 1), estimate)
        return estimate, np.where(times <= forecast.given, estimate, lower), upper

    def quantile(self, q: Floats) -> tuple[Floats, ...]:
        """Each limit is where an edge of the band falls to 1 − q."""
        forecast, law = self.forecast, self.forecast.law
        estimate, hazard = forecast.quantile(q), -np.log1p(-q.clip(LEAST_LEVEL))
        lower, upper = np.full((2, *estimate.shape), [[[-np.inf]], [[np.inf]]])
        if len(self._anchors):
            lower = np.where(self._informed, self._crossing(hazard, 1, estimate.shape), lower)
            upper = np.where(self._informed, self._crossing(hazard, -1, estimate.shape), upper)
        # The band stops where Ŝ does.
        lower = np.where(law._beyond(lower), np.nan, lower)
        upper = np.where(law._beyond(upper), np.inf, np.maximum(upper, law._known[0]))
        known = ~np.isnan(forecast.alive)
        lower, upper = (
            np.where(known, np.maximum(forecast.clocks.time(x), forecast.given), np.nan)
            for x in (lower, upper)
        )
        return estimate, np.fmin(lower, estimate), np.fmax(upper, estimate)

    def _edges(self, residuals: Floats, index: Ints) -> Floats:
        """The most and the least cumulative hazard, with the margins of those anchors."""
        move, factors = self._margin(index)
        most = (self._hazard(residuals + move, 1) * factors[1]).max(axis=0)
        return np.array([most, (self._hazard(residuals - move, -1) * factors[-1]).min(axis=0)])

    def _pinned_range(self, index: Ints) -> tuple[Floats, Floats]:
        """Each edge's values at the pins before and after those anchors."""
        pins = self._pins

        def at(index: Ints) -> Floats:
            return self._edges(self._stops[index], np.maximum(index, self._first))

        table = at(pins[None]) if index.shape[1] * _PIN_LEVELS > len(pins) else None
        low, high = self._whole_range(index.shape)
        floor, ceiling = np.zeros((2, *index.shape)), np.full((2, *index.shape), np.inf)
        while True:
            pin, pinned = self._middle_pin(low, high)
            if not pinned.any():
                return floor, ceiling
            values = at(pins[pin]) if table is None else np.take_along_axis(table, pin[None], 2)
            values = values.clip(floor, ceiling)
            before, after = pinned & (index <= pins[pin]), pinned & (index > pins[pin])
            floor, ceiling = np.where(after, values, floor), np.where(before, values, ceiling)
            low, high = np.where(after, pins[pin] + 1, low), np.where(before, pins[pin], high)

    def _whole_range(self, shape: tuple[int, ...]) -> tuple[Ints, Ints]:
        return np.broadcast_to(self._first, shape), np.full(shape, len(self._anchors))

    def _middle_pin(self, low: Ints, high: Ints) -> tuple[Ints, Bools]:
        """The middle one of the pins from `low` to before `high`, and whether there are any."""
        first, stop = np.searchsorted(self._pins, low), np.searchsorted(self._pins, high)
        return ((first + stop) // 2).clip(max=len(self._pins) - 1), first < stop

    def _crossing(self, hazard: Floats, sign: int, shape: tuple[int, ...]) -> Floats:
        """The residual at which an edge reaches `hazard`, by bisection over the anchors."""
        starts, found = np.append(self._anchors, np.inf), np.full(shape, np.inf)
        low, high = self._whole_range(shape)
        while (searching := low < high).any():
            pin, pinned = self._middle_pin(low, high)
            middle = np.where(pinned, self._pins[pin], (low + high - 1) // 2)
            move, factors = self._margin(np.maximum(middle, self._first))
            residuals = self._residual(hazard / factors[sign], sign) - sign * move
            residual = residuals.min(axis=0) if sign > 0 else residuals.max(axis=0)
            reached = searching & (residual < starts[middle + 1])
            start = np.where(middle > self._first, starts[middle], -np.inf)
            found = np.where(reached, np.maximum(residual, start), found)
            low = np.where(searching & ~reached, middle + 1, low)
            high = np.where(reached, middle, high)
        return found

    def _margin(self, index: Ints) -> _Margin:
        forecast, law = self.forecast, self.forecast.law
        anchors = self._anchors[index]
        survival = law._observed_survival(anchors)
        points = np.array(np.broadcast_arrays(forecast.passed, anchors))
        on_survival = np.array(np.broadcast_arrays(-1 / forecast.alive, 1 / survival))
        if not (forecast.passed > -np.inf).any():  # Ŝ(−∞) has no error
            points, on_survival = points[1:], on_survival[1:]
        times = np.array([forecast.clocks.time(x) for x in points])
        functional = Functional(points, on_survival, None, law._measure(False))
        variances, critical = self.error.of(functional, times)
        se, rate = np.sqrt(variances.total), self.error.density(anchors) / survival
        # The likeliest error of the shift, given that the whole error is at its limit.
        move = critical * np.fmin(np.fmax(variances.with_shift / se, 0), se / rate)
        margins = critical * se - rate * move, critical * np.minimum(np.sqrt(variances.of_law), se)
        hazard = np.log(forecast.alive / survival)
        margin = np.array(margins) / hazard
        least = 1 / _factor(margin)
        # A move past the first few events brings more of them, whose relative error is less.
        further = self._hazard_within(self._stops[index] + move)
        margin[0] *= np.minimum(_relative_error(further) / _relative_error(hazard), 1)
        return _Margin(np.array([move, np.zeros_like(move)]), {1: _factor(margin), -1: least})

    def _hazard_within(self, residuals: Floats) -> Floats:
        """Where Ŝ is 1 or 0 it shows no error. S falls, so the nearest other level stands in."""
        inside = np.clip(residuals, self._anchors[self._first], self._anchors[-1])
        return np.log(self.forecast.alive / self.forecast.law._observed_survival(inside))

    def _hazard(self, residuals: Floats, sign: int) -> Floats:
        end = self._ends[sign]
        past = sign * np.maximum(sign * (residuals - end.residual), 0)
        return self._hazard_within(residuals) * np.exp(
            np.where(past * sign > 0, end.slope * past, 0)
        )

    def _residual(self, hazard: Floats, sign: int) -> Floats:
        """The least at which `_hazard` reaches that value."""
        end = self._ends[sign]
        tangent = end.residual + np.log(hazard / end.hazard) / end.slope
        before, after = (-np.inf, tangent) if sign > 0 else (tangent, np.inf)
        inside = self.forecast.law._value_at(self.forecast.alive * np.exp(-hazard))
        inside = np.where(hazard > self._ends[1].hazard, after, inside)
        return np.where(hazard <= self._ends[-1].hazard, before, inside)

    @cached_property
    def _ends(self) -> dict[int, _End]:
        law, ends = self.forecast.law, {}
        for sign, anchor in (-1, self._anchors[self._first]), (1, self._anchors[-1:]):
            survival = law._observed_survival(anchor)
            hazard = np.log(self.forecast.alive / survival)
            slope = self.error.density(anchor) / survival / hazard
            if sign < 0 and not law._has_steps:  # such a curve's early tail is an assumption
                slope = np.full_like(slope, np.inf)
            ends[sign] = _End(law._values[-1:] if sign > 0 else anchor, hazard, slope)
        return ends

    @cached_property
    def _pins(self) -> Ints:
        count, most = len(self._anchors), 2**_PIN_LEVELS - 1
        if count <= most:
            return np.arange(count)
        return np.unique(
            np.round((1 - np.cos(np.linspace(0, np.pi, most))) / 2 * (count - 1)).astype(int)
        )

    @property
    def _anchors(self) -> Floats:
        return self.forecast.law._anchors.values

    @cached_property
    def _stops(self) -> Floats:
        """The last residual for which each anchor serves."""
        return np.append(np.nextafter(self.forecast.law._anchors.reached[1:], -np.inf), np.inf)

    @cached_property
    def _first(self) -> Ints:
        """The first anchor after `given`, or else the last of all."""
        levels, alive = self.forecast.law._anchors.survival, self.forecast.alive
        return np.searchsorted(-levels, alive * (_SOME_HAZARD - 1)).clip(max=len(levels) - 1)

    @property
    def _informed(self) -> Bools:
        return self._ends[1].hazard > _SOME_HAZARD


def _factor(margin: Floats) -> Floats:
    return np.exp(np.minimum(margin, LOG_REACH)) * (1 + np.maximum(margin - LOG_REACH, 0))


def _relative_error(hazard: Floats) -> Floats:
    """Of a cumulative hazard from a binomial share, up to a constant."""
    return np.sqrt(np.expm1(hazard)) / hazard
