"""The smooth F̂ at any b, and the Newton iteration that b and the spline share.

Every fit of the spline starts from the one at the Wilcoxon root, which is found once. So the
result at a point depends on nothing that was asked before.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgesv
from scipy.special import expit

from ... import _core
from ..._data.design.design import Design
from ..._support.linalg import identity
from ..._support.typing import Floats
from ..compiled import in_range
from ..scores.table import WILCOXON, BoundScore
from .pilot import SHORT_STEP, Pilot, fit_pilot, place_knots

# Of the barrier that keeps each slope of the spline positive and finite, in rows' worth.
BARRIER_WEIGHT = 0.1
_EXACT = 1e-10  # twice the gain left in the likelihood, which is also about the error of Ψₙ
_MAX_STEPS = 60
_MAX_HALVINGS = 6
_LONGEST_MOVE = 2.0  # of a typical row's logit in one step
_NEARLY_THERE = 3e-4  # standard errors: the next step leaves about the square of this
_VANISHED = 1e-8  # standard deviations of Ψₙ: a runaway is followed no further
_JUMP = 0.05  # a score has a jump if this share of its variation lies in one cell of the grid
_SCORE_GRID = expit(np.linspace(-5, 5, 201))


class Profile(NamedTuple):
    """The splines fitted at b. The strata's parts of θ follow one another."""

    b: Floats
    psi: Floats
    slope: Floats  # -dΨₙ/db, with θ̂ moving
    theta: Floats
    drift: Floats  # ∂θ̂/∂b
    loadings: Floats  # a row moves Ψₙ through θ̂ by its gradient times these
    covariance: Floats  # each stratum's inverse information, in the first of the columns
    likelihood: float  # its logarithm, with the barrier
    converged: bool


@functools.lru_cache(maxsize=64)
def has_jumps(score: BoundScore) -> bool:
    steps = np.abs(np.diff(_core.score_values(score.core, _SCORE_GRID)))
    return bool(steps.max() > _JUMP * steps.sum())


@dataclass(frozen=True, eq=False)
class Smoother:
    """Interval rows in the core's units, and all about them that no score changes."""

    design: Design
    lower: Floats
    upper: Floats
    knot_limit: int
    least_knots: int = 2

    @cached_property
    def pilot(self) -> Pilot:
        return fit_pilot(self.design, self.lower, self.upper)

    @cached_property
    def knots(self) -> tuple[Floats, NDArray[np.int64]]:
        return place_knots(self.design, self.pilot, self.knot_limit, self.least_knots)

    @cached_property
    def means(self) -> tuple[Floats, Floats]:
        return self.design.stratum_means()

    @cached_property
    def kernel(self) -> _core.SmoothRanker:
        means, pilot = np.ascontiguousarray(self.means[0].T), self.pilot
        design, (lower, upper) = self.design, pilot.ends
        rows = _core.IntervalRows(lower, upper, design.columns, design.weights, design.stops)
        return _core.SmoothRanker(
            rows, *self.knots, means, pilot.anchors, pilot.slope, BARRIER_WEIGHT
        )

    @cached_property
    def is_slope(self) -> NDArray[np.bool_]:
        """Which entries of θ are slopes rather than levels."""
        knots, bounds = self.knots
        flags = np.ones(len(knots) + 1, dtype=bool)
        flags[bounds] = False
        return flags[:-1]

    @cached_property
    def origin(self) -> Profile:
        """At the Wilcoxon root, or at the pilot's b if some coefficient is unbounded."""
        pilot, (knots, _), p = self.pilot, self.knots, len(self.design.columns)
        theta, levels = np.full(len(knots), pilot.slope), ~self.is_slope
        theta[levels] = pilot.levels[np.isfinite(pilot.levels)] + pilot.slope * knots[levels]
        b = pilot.b
        if pilot.bounded:
            b, theta = self.newton(WILCOXON, b, theta, identity(p))
        return self._fit(WILCOXON, b, theta, _EXACT)

    def at(self, score: BoundScore, b: Floats) -> Profile:
        origin = self.origin
        if score is WILCOXON and b.tobytes() == origin.b.tobytes():
            return origin
        return self._fit(score, b, self.predict(origin, b), _EXACT)

    def predict(self, known: Profile, b: Floats) -> Floats:
        """A start for θ at `b`: along the drift if that is near, or else a flatter spline."""
        move = b - known.b
        distance = self._typical_move(move)
        if distance > _LONGEST_MOVE:
            return known.theta * max(_LONGEST_MOVE / distance, 1e-100)
        change = known.drift.dot(move)
        return known.theta + np.where(self.is_slope, np.maximum(change, known.theta / -2), change)

    def newton(
        self, score: BoundScore, b: Floats, theta: Floats, free: Floats
    ) -> tuple[Floats, Floats]:
        """Follow Ψₙ towards zero along the columns of `free`. Returns b, and θ near θ̂ there.

        The spline is fitted only as closely as the distance from the root calls for, which
        mostly takes one pass for each step.
        """
        # One more row's worth keeps the measure finite along an unbounded coefficient.
        rough = (self.pilot.information + self.design.covariance) / 4
        metric = free.dot(dgesv(free.T.dot(rough).dot(free), free.T)[2])

        def size_of(fit: Profile) -> float:
            """Of Ψₙ, in rough standard deviations."""
            return math.sqrt(abs(fit.psi.dot(metric).dot(fit.psi)))

        enough = 0.02 * self.design.n_rows / len(self.design.stops)
        fit = self._fit(score, b, theta, enough)
        size = size_of(fit)
        for _ in range(_MAX_STEPS):
            step = newton_step(fit, free)
            there = size < _NEARLY_THERE and np.abs(step).dot(self.pilot.reach) < SHORT_STEP
            if there and enough <= _NEARLY_THERE:
                return fit.b + step, self.predict(fit, fit.b + step)
            if size < _VANISHED and enough <= _EXACT:
                break
            step /= max(1, self._typical_move(step) / _LONGEST_MOVE)
            tighter = max(min(enough, size) / 4, _EXACT)
            for _ in range(_MAX_HALVINGS):
                b = fit.b + step
                trial = self._fit(score, b, self.predict(fit, b), tighter)
                if size_of(trial) < size or enough > _NEARLY_THERE > size_of(trial):
                    break
                step /= 3
            else:
                if enough <= _EXACT:
                    break
                # The rough spline misled: look again from the same point.
                trial, tighter = self._fit(score, fit.b, fit.theta, _EXACT), _EXACT
            fit, size, enough = trial, size_of(trial), tighter
        return fit.b, fit.theta

    def _typical_move(self, step: Floats) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return self.pilot.slope * math.sqrt(abs(step.dot(self.design.covariance).dot(step)))

    def _fit(self, score: BoundScore, b: Floats, theta: Floats, enough: float) -> Profile:
        # The window shrinks slowly, so that it holds more and more rows.
        window = 3 * self.design.n_rows**-0.25 if has_jumps(score) else 0.0
        found = in_range(self.kernel.profile, b, theta, score.core, min(window, 0.9), enough)
        return Profile(b.copy(), *found)


def newton_step(fit: Profile, free: Floats) -> Floats:
    """Zero if the slope is singular."""
    *_, step, singular = dgesv(free.T.dot(fit.slope).dot(free), fit.psi.dot(free))
    return np.zeros(len(free)) if singular or not np.isfinite(step).all() else free.dot(step)
