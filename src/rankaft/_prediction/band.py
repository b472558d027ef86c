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
from .._equations.distributions.step import LEVEL_ROUNDING
from .._support.typing import Bools, Floats, Ints
from .error import ForecastError, Linearised
from .forecast import Forecast

# A single event gives log(−log Ŝ) a margin of this at 99%. A wider one grows along the tangent,
# where the exponential would run away.
LOG_REACH = 2.6
_SOME_HAZARD = 1e-9  # a smaller fall of Ŝ is rounding error
_PIN_LEVELS = 7  # pins crowd towards both tails. Between 127 of them an edge hardly wavers
_FURTHER = {1: np.maximum, -1: np.minimum}


class _Anchored(NamedTuple):
    """What all subjects with one `given` residual share at some anchors."""

    points: Floats
    hazard: Floats
    hazard_at_stop: Floats
    linearised: Linearised


class _Margin(NamedTuple):
    """An edge of the band is the cumulative hazard `move` further on, times a factor.

    There are two ways to the edge, of which the further counts: both errors together, and that
    of F̂ alone, which is all that is left where the curve is level, and which makes no move.
    """

    move: Floats
    together: Floats
    alone: Floats
    at_stop: Floats  # the edge at the last residual for which this margin serves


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
        edges = [
            _FURTHER[sign](
                self._hazard(residuals + move, sign) * together,
                self._hazard(residuals, sign) * alone,
            )
            for sign, (move, together, alone, _) in self._margins(index, 1, -1).items()
        ]
        most, least = np.clip(edges, *self._pinned_range(index))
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

    def _pinned_range(self, index: Ints) -> tuple[Floats, Floats]:
        """Each edge's values at the pins before and after those anchors."""
        pins = self._pins

        def at(index: Ints) -> Floats:
            return np.array([margin.at_stop for margin in self._margins(index, 1, -1).values()])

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
        first, stop = self._pins_before[low], self._pins_before[high]
        return np.minimum((first + stop) >> 1, len(self._pins) - 1), first < stop

    def _crossing(self, hazard: Floats, sign: int, shape: tuple[int, ...]) -> Floats:
        """The residual at which an edge reaches `hazard`, by bisection over the anchors."""
        low, high = self._whole_range(shape)
        while (searching := low < high).any():
            pin, pinned = self._middle_pin(low, high)
            middle = np.where(pinned, self._pins[pin], (low + high - 1) >> 1)
            reached = self._margins(middle, sign)[sign].at_stop >= hazard - LEVEL_ROUNDING
            low = np.where(searching & ~reached, middle + 1, low)
            high = np.where(searching & reached, middle, high)
        index = np.minimum(low, len(self._anchors) - 1)
        move, together, alone, _ = self._margins(index, sign)[sign]
        residual = _FURTHER[-sign](
            self._residual(hazard / together, sign) - move, self._residual(hazard / alone, sign)
        )
        start = np.where(index > self._first, self._anchors[index], -np.inf)
        return np.fmin(np.maximum(residual, start), np.append(self._anchors[1:], np.inf)[index])

    def _margins(self, index: Ints, *signs: int) -> dict[int, _Margin]:
        index = np.maximum(index, self._first)
        points, hazard, hazard_at_stop, linearised = self._anchored(index)
        times = np.array([self.forecast.clocks.time(x) for x in points])
        variances, critical = self.error.of(linearised, times)
        se, rate = np.sqrt(variances.total), linearised.falls[-1]
        # The likeliest error of the shift, given that the whole error is at its limit.
        move = critical * np.fmin(np.fmax(variances.with_shift / se, 0), se / rate)
        together = (critical * se - rate * move) / hazard
        alone = _factor(critical * np.minimum(np.sqrt(variances.of_law), se) / hazard)
        margins, stops = {}, self._stops[index]
        for sign in signs:
            moved = stops + sign * move
            further = self._hazard_within(moved)
            if sign > 0:
                # A move past the first few events brings more, whose relative error is less.
                less = np.minimum(_relative_error(further) / _relative_error(hazard), 1)
                factors = _factor(together * less), alone
            else:
                factors = 1 / _factor(together), 1 / alone
            further *= self._growth_past_end(moved, sign)
            at_stop = _FURTHER[sign](further * factors[0], hazard_at_stop * factors[1])
            margins[sign] = _Margin(sign * move, *factors, at_stop)
        return margins

    def _anchored(self, index: Ints) -> _Anchored:
        """Read from a table, if the subjects share one and its entries will be read often."""
        if len(self.forecast.passed) > 1 or index.size * _PIN_LEVELS < len(self._anchors):
            return self._work_out(index)
        points, hazard, at_stop, linearised = self._table

        def read(part: Floats) -> Floats:
            return part[..., 0, :].take(index, axis=-1)

        return _Anchored(
            read(points), read(hazard), read(at_stop), Linearised(*map(read, linearised))
        )

    @cached_property
    def _table(self) -> _Anchored:
        table = self._work_out(np.maximum(np.arange(len(self._anchors)), self._first))
        # Otherwise each `take` would first copy a whole part.
        return table._replace(linearised=Linearised(*map(np.ascontiguousarray, table.linearised)))

    def _work_out(self, index: Ints) -> _Anchored:
        forecast, law = self.forecast, self.forecast.law
        anchors, survival = self._anchors[index], law._anchors.survival[index]
        points = np.array(np.broadcast_arrays(forecast.passed, anchors))
        on_survival = np.array(np.broadcast_arrays(-1 / forecast.alive, 1 / survival))
        if not (forecast.passed > -np.inf).any():  # Ŝ(−∞) has no error
            points, on_survival = points[1:], on_survival[1:]
        linearised = self.error.linearise(
            Functional(points, on_survival, None, law._measure(False))
        )
        hazard = np.log(forecast.alive / survival)
        at_stop = hazard if law._has_steps else self._hazard_within(self._stops[index])
        return _Anchored(points, hazard, at_stop, linearised)

    def _hazard_within(self, residuals: Floats) -> Floats:
        """Where Ŝ is 1 or 0 it shows no error. S falls, so the nearest other level stands in."""
        inside = np.clip(residuals, self._anchors[self._first], self._anchors[-1])
        return np.log(self.forecast.alive / self.forecast.law._observed_survival(inside))

    def _hazard(self, residuals: Floats, sign: int) -> Floats:
        return self._hazard_within(residuals) * self._growth_past_end(residuals, sign)

    def _growth_past_end(self, residuals: Floats, sign: int) -> Floats:
        end = self._ends[sign]
        past = residuals - end.residual
        return np.exp(np.where(past * sign > 0, end.slope * past, 0))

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

    @cached_property
    def _pins_before(self) -> Ints:
        return np.searchsorted(self._pins, np.arange(len(self._anchors) + 1))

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
