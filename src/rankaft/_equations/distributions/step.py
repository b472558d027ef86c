"""F̂ as a step function: the product-limit estimate."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ... import _core
from ..._support.typing import Bools, Floats, Ints
from .base import Anchors, Measure, Onset, ResidualDistribution, Side

# The product Ŝ may miss a level that it should equal by this share, through rounding.
LEVEL_ROUNDING = 1e-12


class TieRule(NamedTuple):
    """The core's rule for which residuals are equal, in the user's units."""

    centre: float
    unit: float

    def width(self, x: Floats) -> Floats:
        return _core.TIE_RULE * (self.unit + np.abs(x - self.centre)) + 4e-16 * np.abs(x)


@dataclass(frozen=True, eq=False, repr=False)
class StepDistribution(ResidualDistribution):
    _values: Floats
    _survival: Floats  # before the first value, and after each
    _unobserved: float  # the mass that the last jump holds by convention
    _ties: TieRule
    _entry: Onset | None = None

    @property
    def _has_steps(self) -> bool:
        return True

    @property
    def _onset(self) -> Onset:
        return self._entry or super()._onset

    @cached_property
    def _levels(self) -> Floats:
        """`_survival` without the conventional jump."""
        return np.maximum(self._survival, self._unobserved)

    @cached_property
    def _reach(self) -> dict[Side, Floats]:
        """The least and the greatest point that is tied to each value."""
        width = self._ties.width(self._values)
        return {"right": self._values - width, "left": self._values + width}

    def _count(self, x: Floats, side: Side) -> Ints:
        """How many values lie below `x`, with those tied to it if `side` is "right"."""
        return np.searchsorted(self._reach[side], x, side)

    def _survival_at(self, x: Floats, side: Side) -> Floats:
        return np.where(np.isnan(x), np.nan, self._survival[self._count(x, side)])

    def _observed_survival(self, x: Floats) -> Floats:
        reach = self._reach["left"][-1] if self._unobserved > 0 else np.inf
        return np.where(x <= reach, self._levels[self._count(x, "right")], np.nan)

    def _value_at(self, survival: Floats) -> Floats:
        survival = survival * (1 + LEVEL_ROUNDING)
        index = np.searchsorted(-self._survival[1:], -survival)
        reached = survival >= self._unobserved
        return np.where(reached, self._values.take(index, mode="clip"), np.nan)

    def _area(self, x: Floats, measure: Measure) -> Floats:
        return self._area_past(x, self._count(x, "right"), measure, self._areas(measure))

    def _areas(self, measure: Measure) -> Floats:
        """`_area` at each value."""
        times = measure.at(self._values)
        return np.cumsum(np.diff(times, prepend=0) * self._survival[:-1])

    def _area_past(self, x: Floats, count: Ints, measure: Measure, areas: Floats) -> Floats:
        """`_area` at points that have passed `count` values."""
        below = np.maximum(count - 1, 0)
        rest = measure.at(np.minimum(x, self._values[-1])) - measure.at(self._values[below])
        return areas[below] + self._survival[count] * rest

    def _beyond(self, x: Floats) -> Bools:
        return (x > self._reach["left"][-1]) & (self._unobserved > 0)

    @cached_property
    def _anchors(self) -> Anchors:
        levels = self._levels
        jumps = (levels[1:] < levels[:-1]) & (levels[1:] > 0)
        return Anchors(self._values[jumps], self._reach["right"][jumps], levels[1:][jumps])


@dataclass(frozen=True, eq=False, repr=False)
class MeanCount(StepDistribution):
    """μ̂₀ of recurrent events. No event takes a subject out of risk, so Ŝ stays at 1."""

    jumps: Floats = field(kw_only=True)  # those of the values at which the count rises
    steps: Floats = field(kw_only=True)
    grain: float = field(kw_only=True)  # about the step that one early event would make

    @classmethod
    def of(cls, values: Floats, ties: TieRule, onset: Onset | None, **rises: Any) -> MeanCount:
        return cls(values, np.append(np.ones(len(values)), 0), 1.0, ties, onset, **rises)

    def at(self, x: Floats) -> Floats:
        passed = np.searchsorted(self.jumps - self._ties.width(self.jumps), x, "right")
        return np.cumsum(np.append(0.0, self.steps))[passed]
