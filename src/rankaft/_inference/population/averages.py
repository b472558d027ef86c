"""Survival, restricted mean and quantiles of a population whose rows each have their own shift.

Times are on the scale of the response. Beyond a censored largest residual Ŝ is held level, and the
*doubt* says how much lower the answer would be if Ŝ fell to zero there.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._equations.distributions.base import Measure
from ..._equations.distributions.step import LEVEL_ROUNDING
from ..._support.typing import Bools, Floats, Ints
from .hazard import Hazard, Point

# For differences in β, shifts are pooled into so many bins, each at its mean. A bin is under a
# hundredth of their spread, so the error is far below the noise of the differences.
_BINS = 1024
_CALL = 1500  # look-ups that cost about as much as asking for any at all


class Terms(NamedTuple):
    values: Floats  # (T, rows)
    doubt: Floats  # (T,), of their weighted sum
    gradient: Floats | None  # (T, steps): that sum's derivative in the hazard's steps


@dataclass(frozen=True, eq=False)
class Group:
    """The rows of one stratum, in falling order of shift so that look-ups are quick."""

    stratum: int
    hazard: Hazard
    rows: Ints
    shifts: Floats
    weights: Floats
    given: float  # all are known to have survived this
    log_time: bool

    def survival(self, times: Floats, gradient: bool = False) -> Terms:
        residuals = np.maximum(times, self.given)[:, None] - self.shifts
        passed = self.hazard.passed(residuals)
        values = self.hazard.survival.take(passed) * self._per_survivor
        values[times <= self.given] = 1
        doubt = (residuals > self.hazard.end).dot(self._at_stake) * (times > self.given)
        slopes = self._on_steps(passed, values * self.weights) if gradient else None
        return Terms(values, doubt, slopes)

    def restricted_mean(self, horizons: Floats, gradient: bool = False) -> Terms:
        hazard, time = self.hazard, np.exp if self.log_time else np.positive
        measure = Measure(float(self.log_time), hazard.end)
        knots, areas = hazard.areas(measure)

        def area(ends: Floats) -> tuple[Floats, Ints]:
            passed = hazard.passed(residuals := ends[:, None] - self.shifts)
            rest = hazard.survival[passed] * (measure.at(residuals) - knots[passed])
            return areas[passed] + rest, passed

        # Any start before the first step gives the same mean.
        floor = hazard.values.min(initial=hazard.end) + self.shifts[-1] - 1
        starts = np.minimum(horizons, max(self.given, floor))
        scales = np.exp(measure.rate * (self.shifts + measure.origin)) * self._per_survivor
        whole, passed = area(horizons)
        values = time(starts)[:, None] + scales * (whole - area(starts)[0])
        ends = time(np.maximum(hazard.end + self.shifts, self.given))
        doubt = np.maximum(time(horizons)[:, None] - ends, 0).dot(self._at_stake)
        if not gradient:
            return Terms(values, doubt, None)
        passed, scales = np.maximum(passed, self._since), scales * self.weights
        before = self._on_steps(passed, np.broadcast_to(scales, whole.shape)) * areas[1:]
        return Terms(values, doubt, self._on_steps(passed, scales * whole) - before)

    @cached_property
    def _since(self) -> Ints:
        return self.hazard.passed(self.given - self.shifts)

    @cached_property
    def _per_survivor(self) -> Floats:
        """A row that Ŝ gives no chance of reaching `given` fails just after it."""
        alive = self.hazard.survival[self._since]
        return 1 / np.where(alive > 0, alive, np.inf)

    @cached_property
    def _at_stake(self) -> Floats:
        return self.hazard.survival[-1] * self._per_survivor * self.weights

    def _on_steps(self, passed: Ints, amounts: Floats) -> Floats:
        """∂/∂λₖ of Σ amounts × log(1 − λₖ), over the rows that meet step k after `given`."""
        size = len(self.hazard.steps) + 1
        changes = np.empty((len(passed), size))
        for change, ends, amount in zip(changes, passed, amounts, strict=True):
            change[:] = np.bincount(ends, amount, size)
            if self._since[-1]:
                change -= np.bincount(self._since, amount, size)
        return np.cumsum(changes[:, :0:-1], axis=1)[:, ::-1] * self._log_slopes

    @cached_property
    def _log_slopes(self) -> Floats:
        """A step that leaves no one has no error."""
        return -1 / np.where(self.hazard.steps < 1, 1 - self.hazard.steps, np.inf)


@dataclass(frozen=True, eq=False)
class Arm:
    """The population, with one variable set to one value."""

    columns: Floats  # (p, rows), in the user's units
    offset: Floats
    stratum: Ints
    weights: Floats  # which add up to one
    given: float
    log_time: bool

    def groups(self, point: Point, binned: bool = False) -> list[Group]:
        groups, shift = [], point.coef.dot(self.columns) + self.offset
        for stratum, rows in self._strata:
            shifts, weights = shift[rows], self.weights[rows]
            if binned and len(rows) > _BINS:
                bins = ((shifts - shifts.min()) * (_BINS / (np.ptp(shifts) or 1))).astype(int)
                sums, totals = np.bincount(bins, shifts * weights), np.bincount(bins, weights)
                weights = totals[totals > 0].astype(float)
                shifts = sums[totals > 0] / weights
            order = np.argsort(-shifts)
            members = rows[order], shifts[order], weights[order]
            groups.append(
                Group(stratum, point.hazard(stratum), *members, self.given, self.log_time)
            )
        return groups

    @cached_property
    def _strata(self) -> list[tuple[int, Ints]]:
        rows = np.flatnonzero(self.weights)
        rows = rows[np.argsort(self.stratum[rows], kind="stable")]
        strata, starts = np.unique(self.stratum[rows], return_index=True)
        return list(zip(strata.tolist(), np.split(rows, starts[1:]), strict=True))


def quantiles(
    groups: Sequence[Group], levels: Floats, doubting: bool = False, precision: float = 1e-11
) -> Floats:
    """The first time at which mean survival, less any doubt, is down to each level; or infinity.

    Its bracket is narrowed by the factor `precision`, and the last step within it is read off.
    """

    def reached(times: Floats) -> Bools:
        terms = [(group.survival(times.ravel()), group.weights) for group in groups]
        survival = sum(t.values.dot(weights) - doubting * t.doubt for t, weights in terms)
        return np.reshape(survival, times.shape) <= levels * (1 + LEVEL_ROUNDING)

    first = min(g.hazard.values.min(initial=g.hazard.end) + g.shifts[-1] for g in groups)
    last = max(group.hazard.end + group.shifts[0] for group in groups)
    high, width = np.full(len(levels), last + 1), last - first + 2
    found = reached(high)
    parts = 2 + _CALL // (len(levels) * sum(len(group.rows) for group in groups) + 1)
    while width > precision * (last - first + 2):
        width /= parts
        high -= width * reached(high - width * np.arange(1, parts)[:, None]).sum(axis=0)
    if not doubting:
        steps = (
            np.append(-np.inf, g.hazard.values)[g.hazard.passed(high[:, None] - g.shifts)]
            + g.shifts
            for g in groups
        )
        high = np.max([latest.max(axis=1) for latest in steps], axis=0)
    times = np.where(levels >= 1, -np.inf, np.where(found, high, np.inf))
    return np.maximum(times, groups[0].given)
