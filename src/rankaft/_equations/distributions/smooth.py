"""F̂ as a smooth curve, held as a fine table of its logit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from ..._support.typing import Bools, Floats
from .base import Anchors, Functional, Measure, ResidualDistribution, Side

# The straight tails of the logit are tabulated for this far, where 1e-11 of the mass is left,
_TAIL_LOGIT = 25.0
# but no further than this many times the span of the data, in case a tail is nearly flat.
_TAIL_SPANS = 20.0
_TAIL_POINTS = 256
# Inside a gap F could be anywhere between its values at the two ends. Limits of two standard
# errors span this share of that range at the gap's middle: all of it would suit only a step.
_SHARE_OF_GAP = 0.7
# A smooth curve through gaps that hold less of the mass than this misses by a point or two.
_WIDE_GAP = 0.1
_AT_AN_END = 0.05  # of a gap's mass: so near its end, a point is as good as seen


@dataclass(frozen=True, eq=False, repr=False)
class SmoothDistribution(ResidualDistribution):
    _values: Floats  # the grid over the data
    _grid: Floats  # the same with its tails
    _logit: Floats  # on `_grid`
    _open_ended: bool
    _gaps: Floats  # (J, 2): where no interval ends, so that the curve is interpolated

    @classmethod
    def of(cls, grid: Floats, logit: Floats, open_ended: bool, gaps: Floats) -> Self:
        """From logit F̂ on a rising grid. If `open_ended`, the data say nothing beyond its end.

        The first of the `gaps` may begin at −∞.
        """
        steps = np.linspace(0, 1, _TAIL_POINTS + 1)[1:] ** 2
        tails = []
        for end, next_in, sign in (0, 1, -1), (-1, -2, 1):
            slope = (logit[end] - logit[next_in]) / (grid[end] - grid[next_in])
            rise, longest = max(_TAIL_LOGIT - sign * logit[end], 1), _TAIL_SPANS * np.ptp(grid)
            tails.append(grid[end] + sign * steps * rise / max(slope, rise / longest))
        whole = np.concatenate((tails[0][::-1], grid, tails[1]))
        extended = np.maximum.accumulate(_along(whole, grid, logit[:, None])[:, 0])
        return cls(grid, whole, extended, bool(open_ended), np.reshape(gaps, (-1, 2)))

    def __repr__(self) -> str:
        return (
            f"<ResidualDistribution, smooth from {self._values[0]:.3g} to {self._values[-1]:.3g}>"
        )

    @property
    def _table_logit(self) -> Floats:
        """On `_values`."""
        return self._logit[_TAIL_POINTS:-_TAIL_POINTS]

    @property
    def _has_steps(self) -> bool:
        return False

    @property
    def _known(self) -> tuple[float, float]:
        return float(self._grid[0]), float((self._values if self._open_ended else self._grid)[-1])

    def _survival_at(self, x: Floats, side: Side = "right") -> Floats:
        return special.expit(-np.interp(x, self._grid, self._logit, left=-np.inf, right=np.inf))

    def _observed_survival(self, x: Floats) -> Floats:
        return np.where(self._beyond(x), np.nan, self._survival_at(x))

    def _beyond(self, x: Floats) -> Bools:
        if not self._open_ended and self._logit[-1] > _TAIL_LOGIT - 1:
            return np.zeros(np.shape(x), bool)
        return x > self._known[1] + 1e-12 * np.abs(self._values[[0, -1]]).max()

    def _value_at(self, survival: Floats) -> Floats:
        logit = np.clip(-special.logit(survival), 1 - _TAIL_LOGIT, _TAIL_LOGIT - 1)
        x = np.interp(logit, self._logit, self._grid, left=np.nan, right=np.nan)
        return np.where(self._beyond(x), np.nan, x)

    def _area(self, x: Floats, measure: Measure) -> Floats:
        grid = self._grid
        times, survival = measure.at(grid), self._survival_at((grid[1:] + grid[:-1]) / 2)
        areas = np.cumsum(np.append(times[0], np.diff(times) * survival))
        within = measure.at(np.minimum(x, grid[-1]))
        area = np.where(x < grid[0], within, np.interp(within, times, areas))
        # A straight logit has a tail like a power of time, whose mean the far end may dominate.
        settled = areas[-1] - areas[-_TAIL_POINTS // 8] <= 1e-3 * abs(areas[-1] - areas[0])
        return area if settled else np.where(x > grid[-1], np.nan, area)

    @cached_property
    def _anchors(self) -> Anchors:
        """The tails are an assumption, which an interval should not lean on."""
        first = self._gaps[np.isinf(self._gaps[:, 0]), 1].max(initial=self._values[0])
        x = np.append(first, self._values[self._values > first])
        survival = self._survival_at(x)
        kept = (survival > 0) & (survival < 1)
        return Anchors(x[kept], x[kept], survival[kept])

    def _too_coarse(self, x: Floats) -> Bools:
        masses, shares = self._place_in_gaps(x)
        tail = np.isinf(self._gaps[:, 0])
        inside = (shares > np.where(tail, 0, _AT_AN_END)) & (shares < 1 - _AT_AN_END)
        return np.asarray((inside & (tail | (masses > _WIDE_GAP))).any(axis=-1))

    def _place_in_gaps(self, x: Floats) -> tuple[Floats, Floats]:
        """Each gap's mass, and in a new last axis the share of it that lies below `x`."""
        before, after = self._survival_at(self._gaps).T
        masses = np.maximum(before - after, 1e-300)
        return masses, ((before - self._survival_at(x)[..., None]) / masses).clip(0, 1)


@dataclass(frozen=True, eq=False)
class SplineError:
    """The error of a smooth F̂ whose logit has the parameters γ."""

    law: SmoothDistribution
    basis: Floats  # ∂ logit F̂/∂γ on the law's values
    covariance: Floats  # of γ̂, at known b
    drift: Floats  # ∂γ̂/∂b, with the spline a function of y − (x − `centre`)ᵀb
    centre: Floats
    row_influence: Floats | None = None

    @property
    def plain(self) -> SplineError:
        return replace(self, row_influence=None)

    def pooled(self, table: Floats) -> Floats:
        return table  # every parameter already rests on many rows

    def influence(self) -> Floats:
        assert self.row_influence is not None
        return self.row_influence

    def density(self, x: Floats) -> Floats:
        grid, survival = self.law._grid, self.law._survival_at(x)
        slopes = np.interp(x, grid, np.gradient(self.law._logit, grid))
        return slopes * survival * (1 - survival)

    def linearise(self, functional: Functional, table: Floats) -> tuple[Floats, Floats]:
        points, on_survival, on_area, measure = functional
        grid = self.law._grid
        gradient = np.zeros((points.shape[1], self.basis.shape[1] + len(self.law._gaps)))
        for x, weight in zip(points, on_survival, strict=True):
            gradient += self._survival_gradient(x) * weight[:, None]
        if on_area is not None:
            times = measure.at(grid)
            pieces = self._survival_gradient((grid[1:] + grid[:-1]) / 2) * np.diff(times)[:, None]
            areas = np.cumsum(np.vstack((np.zeros_like(pieces[:1]), pieces)), axis=0)
            for x, weight in zip(points.clip(grid[0], grid[-1]), on_area, strict=True):
                gradient += _along(x, grid, areas) * weight[:, None]
        gradient, unseen = np.split(gradient, [self.basis.shape[1]], axis=1)
        variances = np.einsum("mk,mk->m", gradient @ self.covariance, gradient)
        return variances + np.square(unseen).sum(axis=1), table @ gradient.T

    def _survival_gradient(self, x: Floats) -> Floats:
        """By γ, and then by a standard error that bends the curve inside each gap."""
        law, survival = self.law, self.law._survival_at(x)
        basis = _along(x.clip(law._grid[0], law._grid[-1]), law._values, self.basis)
        masses, shares = law._place_in_gaps(x)
        bends = _SHARE_OF_GAP * masses * shares * (1 - shares)
        return np.hstack([basis * (survival * (survival - 1))[:, None], bends])


def _along(x: Floats, grid: Floats, table: Floats) -> Floats:
    """Each column of `table` at `x`, by straight lines that run on past both ends."""
    below = np.clip(np.searchsorted(grid, x) - 1, 0, len(grid) - 2)
    share = (x - grid[below]) / np.diff(grid)[below]
    return table.take(below, axis=0) + share[:, None] * np.diff(table, axis=0).take(below, axis=0)
