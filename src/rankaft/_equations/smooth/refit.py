"""One stratum's spline fitted again, at a fixed b, with as many knots as the data support.

A stiff F̂ serves Ψₙ, since any score has the same root. Predictions read F̂ itself, and would carry
its bias. So ever finer splines are fitted, and Akaike's criterion chooses among them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._support.typing import Floats
from ..compiled import in_range
from ..scores.table import WILCOXON
from .pilot import LEAST_TO_BEND, weights_of_ends
from .profile import BARRIER_WEIGHT, Profile, Smoother

_GROWTH = 1.45  # of the number of knots, from one spline to the next
_KNOTS_PER_CUBE_ROOT = 5  # of the events, at most: each piece keeps several rows
_OUTERMOST = 2.5  # rows' worth of ends beyond each outer knot
_ROWS_AT_A_VISIT = 4  # with more events than this for each distinct end, the ends are a grid
_CELLS = 512  # quantiles of the ends, from which knots are placed
_CLOSEST = 1e-3  # of the knots' mean spacing: tied exact times would draw them together without end
_SETTLED = 1e-2  # twice the gain left in the likelihood, over the barrier's weight
_PATIENCE = 2  # finer splines that may fail to beat the best, before the search ends
# In events' worth. The fit's barrier, on so many slopes, would put mass where no one failed.
_BARRIER = BARRIER_WEIGHT / 5


class Spline(NamedTuple):
    knots: Floats
    theta: Floats
    barrier: float

    def __call__(self, x: Floats) -> Floats:
        return _core.spline_values(self.knots, x).dot(self.theta)


@dataclass(frozen=True, eq=False)
class Stratum:
    smoother: Smoother
    fit: Profile
    index: int

    @cached_property
    def rows(self) -> slice:
        stops = self.smoother.design.stops
        return slice(int(stops[self.index - 1]) if self.index else 0, int(stops[self.index]))

    @property
    def level(self) -> float:
        """The spline is read at the core's residual plus this."""
        return float(self.smoother.pilot.anchors[self.index].dot(self.fit.b))

    @cached_property
    def ends(self) -> Floats:
        """(2, rows), as the spline reads them."""
        shifts = self.level - self.fit.b.dot(self.smoother.design.columns[:, self.rows])
        return np.array([end[self.rows] + shifts for end in self.smoother.pilot.ends])

    @cached_property
    def counts(self) -> Floats:
        counts = self.smoother.design.counts
        return np.ones(self.ends.shape[1]) if counts is None else counts[self.rows]

    @cached_property
    def weights(self) -> Floats:
        weights = self.smoother.design.weights
        return self.counts if weights is None else weights[self.rows]

    @cached_property
    def own(self) -> Spline:
        """The one in Ψₙ. It has no knots if every row is open on the same side."""
        part = slice(*self.smoother.knots[1][self.index : self.index + 2].tolist())
        return Spline(self.smoother.knots[0][part], self.fit.theta[part], BARRIER_WEIGHT)

    @cached_property
    def spline(self) -> Spline:
        """The next finer than the best, whose error then includes the bias that escaped notice."""
        n_bounded = float((np.isfinite(self.ends) @ self.counts).min())
        if n_bounded < LEAST_TO_BEND or not (finer := list(self._finer_knots(n_bounded))):
            return self.own
        # The residuals stand in for the covariates, so a pass costs the same however many they are.
        rows, b = self._rows(self.ends, np.zeros((1, self.ends.shape[1]))), np.zeros(1)
        splines, criteria = [self.own], [-np.inf]
        for knots in self.own.knots, *finer:
            start = _like(splines[-1], knots, _BARRIER * self.event_weight)
            found = _maximise(self._kernel(rows, start, b, b), b, start)
            if found.converged:
                splines.append(start._replace(theta=found.theta))
                criteria.append(self._likelihood(found) - len(knots))
            if len(criteria) > int(np.argmax(criteria)) + _PATIENCE:
                break
        return splines[min(int(np.argmax(criteria)) + 1, len(splines) - 1)]

    def linearise(self) -> tuple[Floats, Floats, Floats]:
        """Of θ̂: its covariance at a known b, how it moves with b, and each row's influence."""
        smoother, b = self.smoother, self.fit.b
        ends = [end[self.rows] for end in smoother.pilot.ends]
        rows = self._rows(ends, np.ascontiguousarray(smoother.design.columns[:, self.rows]))
        centres = smoother.means[0][:, self.index].copy(), smoother.pilot.anchors[self.index]
        kernel = self._kernel(rows, self.spline, *centres)
        found = _maximise(kernel, b, self.spline)
        influence = kernel.describe(b, found.theta, WILCOXON.core, found.covariance)[2]
        return found.covariance, found.drift, influence

    @cached_property
    def event_weight(self) -> float:
        """A typical one. Sampling weights make the likelihood this many times too sure."""
        events = self.ends[1] < np.inf
        weights = self.weights[events]
        return float(weights @ (weights / self.counts[events]) / weights.sum())

    def _rows(self, ends: Floats | list[Floats], columns: Floats) -> _core.IntervalRows:
        stops = np.array([columns.shape[1]], dtype=np.int64)
        return _core.IntervalRows(ends[0], ends[1], columns, self.weights, stops)

    def _kernel(
        self, rows: _core.IntervalRows, spline: Spline, mean: Floats, anchor: Floats
    ) -> _core.SmoothRanker:
        bounds, slope = np.array([0, len(spline.knots)], np.int64), self.smoother.pilot.slope
        return _core.SmoothRanker(rows, spline.knots, bounds, mean, anchor, slope, spline.barrier)

    def _likelihood(self, found: Profile) -> float:
        """Without the barrier, and as if a typical event had the weight one."""
        slopes = found.theta[1:]
        barrier = _BARRIER * np.sum(np.log(slopes) - slopes / self.smoother.pilot.slope)
        return float(found.likelihood / self.event_weight - barrier)

    def _finer_knots(self, n_bounded: float) -> Iterator[Floats]:
        """Half of the knots follow the quantiles of the ends, and half the root of their density,
        which keeps some in a plateau."""
        pilot, finite = self.smoother.pilot, np.isfinite(self.ends)
        weights = weights_of_ends(self.ends, pilot.levels[self.index] + pilot.slope * self.ends)
        order = np.argsort(ends := self.ends[finite])
        ends, totals = ends[order], (weights * self.weights)[finite][order].cumsum()
        outermost = min(_OUTERMOST / n_bounded, 0.03)
        levels = np.linspace(outermost, 1 - outermost, _CELLS + 1) - 1e-9
        edges = ends[totals.searchsorted(levels * totals[-1])]
        if not edges[-1] - edges[0] > 1e-6:
            return
        roots = np.sqrt(np.diff(edges))
        lengths = np.append(0, np.cumsum(roots / roots.sum() + 1 / _CELLS))
        distinct = ends[np.diff(ends, prepend=-np.inf) > 1e-9]
        most = min(round(_KNOTS_PER_CUBE_ROOT * n_bounded ** (1 / 3)), _core.MAX_KNOTS)
        on_a_grid = len(distinct) * _ROWS_AT_A_VISIT < n_bounded
        most = min(most, len(distinct) // 2 + 1)
        size = placed = len(self.own.knots)
        while size < most:
            size = min(int(_GROWTH * size) + 1, most)
            knots = np.interp(np.linspace(0, lengths[-1], size), lengths, edges)
            if on_a_grid:  # nothing would hold a piece that lay between two visits
                knots = distinct[np.searchsorted((distinct[1:] + distinct[:-1]) / 2, knots)]
            knots = knots[np.diff(knots, prepend=-np.inf) > _CLOSEST * np.ptp(knots) / size]
            if len(knots) > placed:
                placed = len(knots)
                yield knots


def _maximise(kernel: _core.SmoothRanker, b: Floats, start: Spline) -> Profile:
    enough = _SETTLED * start.barrier
    return Profile(b, *in_range(kernel.profile, b, start.theta, WILCOXON.core, 0.0, enough))


def _like(spline: Spline, knots: Floats, barrier: float) -> Spline:
    """Nearly the same curve on other knots."""
    values = spline(knots)
    slopes = np.diff(values) / np.diff(knots)
    return Spline(knots, np.append(values[0], np.maximum(slopes, 1e-3 * slopes.mean())), barrier)
