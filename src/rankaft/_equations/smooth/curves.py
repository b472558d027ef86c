"""The fitted splines as distributions in the user's units, with what their errors need."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit

from ... import _core
from ..._support.typing import Floats
from ..distributions.smooth import SmoothDistribution, SplineError
from .profile import Profile, Smoother
from .refit import Spline, Stratum

_GRID_POINTS = 512
_NO_FAILURES = -40.0  # the logit of a stratum that is all right-censored: Ŝ rounds to exactly 1
_MARGIN = 1e-6  # of the span of the ends, within which two points are one
_FEW_ENDS = 10  # so few show next to nothing of the curve among them
_LEAST_GAP = 0.02  # of the mass: an error within less hardly shows in a prediction


@dataclass(frozen=True, eq=False)
class SmoothCurves:
    smoother: Smoother
    fit: Profile
    origin: float  # the user's residual where the core's is zero
    scale: float
    _refitted: dict[int, Stratum] = field(default_factory=dict)

    def __getitem__(self, stratum: int) -> SmoothDistribution:
        return self._tabulate(self._stratum(stratum))[0]

    def error(self, stratum: int) -> SplineError:
        part = self._stratum(stratum)
        (law, grid), knots = self._tabulate(part), part.spline.knots
        centre = self.smoother.pilot.anchors[stratum]
        if not knots.size:
            basis, influence = np.zeros((len(grid), 0)), np.zeros((0, len(part.counts)))
            return SplineError(law, basis, np.zeros((0, 0)), self.fit.drift[:0], centre, influence)
        covariance, drift, influence = part.linearise()
        basis = _core.spline_values(knots, grid)
        return SplineError(law, basis, covariance, drift, centre, influence)

    def _stratum(self, index: int) -> Stratum:
        if index not in self._refitted:
            self._refitted[index] = Stratum(self.smoother, self.fit, index)
        return self._refitted[index]

    def _tabulate(self, part: Stratum) -> tuple[SmoothDistribution, Floats]:
        """The distribution, and its grid as the spline reads it."""
        pilot, spline, (lower, upper) = self.smoother.pilot, part.spline, part.ends
        ends = part.ends[np.isfinite(part.ends)]
        last = ends.max() if ends.size else 0.0
        first = min(ends.min(initial=last), last - 1e-3 / pilot.slope)
        margin, knots = _MARGIN * (last - first), spline.knots
        open_ended = (lower[upper == np.inf] > last - margin).any() or not ends.size
        grid = _grid(first, last, knots)
        if knots.size:
            # Before the first event's worth of mass, the curve is the assumption of a tail.
            share = min(part.event_weight / part.weights.sum(), 0.5)
            start = np.searchsorted(expit(spline(grid[: _GRID_POINTS // 2])), share)
            grid = _grid(grid[start], last, knots) if start else grid
            logit, gaps = spline(grid), _gaps(part, spline)
        else:
            # If no row failed, all survived. If all are left-censored, no one knows until when.
            level = _NO_FAILURES if pilot.levels[part.index] < 0 else np.nan
            logit, gaps = level + np.linspace(0, 1e-6, len(grid)), np.empty((0, 2))
        values, gaps = ((x - part.level) * self.scale + self.origin for x in (grid, gaps))
        return SmoothDistribution.of(values, logit, bool(open_ended), gaps), grid


def _grid(first: float, last: float, knots: Floats) -> Floats:
    """Each piece of the spline gets its share of the points, however far the outliers lie."""
    margin = _MARGIN * (last - first)
    breaks = np.r_[first, knots[(knots > first + margin) & (knots < last - margin)], last]
    places = np.linspace(0, len(breaks) - 1, _GRID_POINTS + 1)
    return np.asarray(np.interp(places, np.arange(len(breaks)), breaks))


def _gaps(part: Stratum, spline: Spline) -> Floats:
    """Ranges that hold hardly any ends of intervals, yet more mass than their rows
    and chance could account for."""
    seen = np.isfinite(part.ends)
    # A censored time shows the curve only if a failure just before it would have been seen there.
    if seen.all(axis=0).any():
        seen &= seen[1]
    order = np.argsort(ends := part.ends[seen])
    totals = np.broadcast_to(part.counts, seen.shape)[seen][order].cumsum()
    passes = np.diff(totals // _FEW_ENDS, prepend=0) > 0
    edges = np.unique(np.append(ends[order][passes], ends.max()))
    n = part.weights.sum() ** 2 / (part.weights**2 / part.counts).sum()
    masses = np.diff(expit(spline(edges)), prepend=0)
    wide = masses > max(2 * _FEW_ENDS / n + n**-0.5, _LEAST_GAP)
    return np.column_stack([np.append(-np.inf, edges[:-1]), edges])[wide]
