"""Aalen and Johansen's product-limit, over every cause's hazard put at one new row's own times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._support.typing import Floats, Ints
from .hazard import Hazard


@dataclass(frozen=True, eq=False)
class Race:
    """One subject's causes. Times are on the scale of the response."""

    hazards: Sequence[Hazard]
    shifts: Sequence[float]
    given: float

    def incidences(self, times: Floats) -> Floats:
        """Of shape (causes, T)."""
        return self._curves[2][:, self._passed(times)]

    def doubt(self, times: Floats) -> Floats:
        """The survival that is left when the data on some cause end, if that is before a time."""
        end = np.min(np.add([hazard.end for hazard in self.hazards], self.shifts))
        return np.where(times > max(end, self.given), self._curves[1][self._passed(end)], 0)

    def gradient(self, cause: int, times: Floats) -> Floats:
        """∂F/∂λₖ for the steps of one `cause`, of shape (causes, T, steps).

        A step at u adds S(u−) to its own incidence, and takes its share of all that come later.
        """
        (total, survival, curves), slots = self._curves, self._slots[1][cause]
        passed = self._passed(times)
        later = curves[:, passed, None] - curves[:, None, slots + 1]
        gradient = later / -np.where(total[slots] < 1, 1 - total[slots], np.inf)
        gradient[cause] += survival[slots]
        return gradient * ((slots < passed[:, None]) & (slots >= self._since))

    def _passed(self, times: Floats) -> Ints:
        return np.searchsorted(self._slots[0], times, "right")

    @cached_property
    def _since(self) -> int:
        return int(self._passed(np.array(self.given)))

    @cached_property
    def _slots(self) -> tuple[Floats, list[Ints]]:
        """The times at which any cause steps, and the place among them of each cause's steps."""
        times = np.concatenate(
            [h.values + s for h, s in zip(self.hazards, self.shifts, strict=True)]
        )
        order = np.argsort(times, kind="stable")
        times, widths = times[order], np.concatenate([h.widths for h in self.hazards])[order]
        apart, slots = np.diff(times, prepend=-np.inf) > widths, np.empty_like(order)
        slots[order] = np.cumsum(apart) - 1
        ends = np.cumsum([len(hazard.steps) for hazard in self.hazards])
        return (times - widths)[apart], np.split(slots, ends[:-1])

    @cached_property
    def _curves(self) -> tuple[Floats, Floats, Floats]:
        """The whole hazard at each time; S and each incidence, before the first and after each."""
        times, slots = self._slots
        pairs = zip(slots, self.hazards, strict=True)
        steps = np.array([np.bincount(k, h.steps, len(times)) for k, h in pairs], dtype=float)
        steps[:, : self._since] = 0
        # The causes have risk sets of their own, so steps that meet by chance can exceed one.
        steps /= np.maximum(steps.sum(axis=0), 1)
        total = np.minimum(steps.sum(axis=0), 1)
        survival = np.cumprod(np.append(1, 1 - total))
        return total, survival, np.pad(np.cumsum(steps * survival[:-1], axis=1), ((0, 0), (1, 0)))
