"""The fitted splines as distributions in the user's units, with what their errors need."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ... import _core
from ..._support.typing import Floats
from ..distributions.smooth import SmoothDistribution, SplineError
from ..scores.table import WILCOXON
from .profile import Profile, Smoother

_GRID_POINTS = 1024
_NO_FAILURES = -40.0  # the logit of a stratum that is all right-censored: Ŝ rounds to exactly 1


@dataclass(frozen=True, eq=False)
class SmoothCurves:
    smoother: Smoother
    fit: Profile
    origin: float  # the user's residual where the core's is zero
    scale: float

    def __getitem__(self, stratum: int) -> SmoothDistribution:
        return self._tabulate(stratum)[0]

    def error(self, stratum: int) -> SplineError:
        law, grid, basis = self._tabulate(stratum)
        fit, rows, own = self.fit, self._rows(stratum), self._knots(stratum)
        size = basis.shape[1]
        covariance = np.zeros((len(fit.theta), size + 1))
        covariance[own, :size] = fit.covariance[own, :size]
        influence = self.smoother.kernel.describe(fit.b, fit.theta, WILCOXON.core, covariance)[2]
        # The knots move with anchorᵀb, which counts as one more parameter, known at a known b.
        basis = np.column_stack([basis, np.gradient(basis.dot(fit.theta[own]), grid)])
        drift = np.vstack([fit.drift[own], self.smoother.pilot.anchors[stratum]])
        covariance = np.vstack([covariance[own], np.zeros(size + 1)])
        return SplineError(law, basis, covariance, drift, influence[:, rows].copy())

    def _tabulate(self, stratum: int) -> tuple[SmoothDistribution, Floats, Floats]:
        """The distribution, its grid as the spline reads it, and the spline's basis there."""
        smoother, rows, own = self.smoother, self._rows(stratum), self._knots(stratum)
        pilot, knots, b = smoother.pilot, smoother.knots[0][own], self.fit.b
        level = pilot.anchors[stratum].dot(b)
        shifts = level - b.dot(smoother.design.columns[:, rows])
        lower, upper = (end[rows] + shifts for end in pilot.ends)
        ends = np.concatenate([lower, upper])
        ends = ends[np.isfinite(ends)]
        last = ends.max() if ends.size else 0.0
        first = min(ends.min(initial=last), last - 1e-3 / pilot.slope)
        margin = 1e-6 * (last - first)
        open_ended = (lower[upper == np.inf] > last - margin).any() or not ends.size
        # Each piece of the spline gets its share of the points, however far the outliers lie.
        breaks = np.r_[first, knots[(knots > first + margin) & (knots < last - margin)], last]
        places = np.linspace(0, len(breaks) - 1, _GRID_POINTS + 1)
        grid = np.interp(places, np.arange(len(breaks)), breaks)
        if knots.size:
            basis = _core.spline_values(knots, grid)
            logit = basis.dot(self.fit.theta[own])
        else:
            basis = np.zeros((len(grid), 0))
            # If no row failed, all survived. If all are left-censored, no one knows until when.
            logit = (_NO_FAILURES if pilot.levels[stratum] < 0 else np.nan) + 1e-6 * places
        values = (grid - level) * self.scale + self.origin
        return SmoothDistribution.of(values, logit, bool(open_ended), np.empty((0, 2))), grid, basis

    def _rows(self, stratum: int) -> slice:
        stops = self.smoother.design.stops
        return slice(int(stops[stratum - 1]) if stratum else 0, int(stops[stratum]))

    def _knots(self, stratum: int) -> slice:
        return slice(*self.smoother.knots[1][stratum : stratum + 2].tolist())
