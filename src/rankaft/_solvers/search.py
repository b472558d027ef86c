"""One search on its own: its evaluations so far, and the best evidence that they give."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import ddot

from .._support.linalg import OutOfRangeError, length
from .._support.typing import Floats
from .tolerance import Tolerance

_NEXT_LEVEL = 1 / 8  # of the precision reached: what to try for next
_CHEAP = 100  # evaluations; a level that takes more is not worth having
_FEW_VARIABLES = 3  # with more, the next level is a corner of many jumps, and never comes cheaply


class Crossing(NamedTuple):
    """How a search ended."""

    status: str  # "found", "budget" or "diverged"
    point: Floats
    value: Floats  # g at the point, or the point of the hull nearest zero
    precision: float  # that the evidence supports; it may be good even if the budget ran out
    support: Floats | None  # the points behind that hull, one in each row
    n_evaluations: int

    @property
    def found(self) -> bool:
        return self.status == "found"


class Stop(Exception):
    """Ends a search from any depth."""

    def __init__(self, crossing: Crossing) -> None:
        self.crossing = crossing


class Search:
    def __init__(
        self,
        function: Callable[[Floats], Floats],
        tolerance: Tolerance,
        budget: int,
        reach: float,
    ) -> None:
        self.function, self.tolerance, self.budget, self.reach = function, tolerance, budget, reach
        self.tol: float = tolerance.enough  # the precision now sought
        self.n_evaluations = 0
        self._best: Crossing | None = None
        self._patience = math.inf
        self._last_nearest: Floats | None = None
        self._points: list[list[float]] = []
        self._values: list[Floats] = []

    def aim_at_goal(self) -> None:
        """Skip the coarser levels, for a problem in which the goal is sure to come cheaply."""
        self.tol, self._patience = self.tolerance.goal, math.inf

    def evaluate(self, point: Floats) -> Floats:
        if self.n_evaluations >= min(self.budget, self._patience):
            raise self.give_up("budget")
        if not ddot(point, point) <= self.reach**2:
            raise self.give_up("diverged")
        self.n_evaluations += 1
        try:
            value = self.function(point)
        except OutOfRangeError:
            raise self.give_up("diverged") from None
        return self.record(point, value)

    def record(self, point: Floats, value: Floats) -> Floats:
        self._points.append(point.tolist())
        self._values.append(value)
        if (square := ddot(value, value)) <= self.tol**2:
            self._accept(point, value, math.sqrt(square), None)
        return value

    def stop_if_surrounded(self, point: Floats) -> None:
        """Take as evidence the latest values near `point`, if they surround zero."""
        points, here = self._points, point.tolist()
        recent = range(len(points))[-20 - 8 * len(here) :]
        near = [i for i in recent if math.dist(points[i], here) <= self.tol]
        if len(near) < 2:
            return
        values = np.array([self._values[i] for i in near])
        # If all lie well to one side of a plane, so does their hull, which saves finding it.
        for normal in self._last_nearest, values[-1]:
            if normal is not None and min(values.dot(normal).tolist()) > self.tol * length(normal):
                return
        self.stop_if_evidence(point, np.array([points[i] for i in near]), values)

    def stop_if_evidence(self, point: Floats, points: Floats, values: Floats) -> None:
        """`points` lie within `tol` of `point`."""
        weights = _nearest_in_hull(values)
        self._last_nearest = nearest = weights.dot(values)
        if (square := ddot(nearest, nearest)) <= self.tol**2:
            support, here = points[weights > 0], point.tolist()
            radius = max(math.dist(other, here) for other in support.tolist())
            self._accept(point, nearest, max(math.sqrt(square), radius), support)

    def _accept(
        self, point: Floats, value: Floats, precision: float, support: Floats | None
    ) -> None:
        self._best = Crossing("found", point, value, precision, support, self.n_evaluations)
        if precision <= self.tolerance.goal:
            raise Stop(self._best)
        self.tol = max(self.tolerance.goal, _NEXT_LEVEL * precision)
        if not self.tolerance.insist:
            self._patience = self.n_evaluations + _CHEAP * (len(point) <= _FEW_VARIABLES)

    def give_up(self, status: str) -> Stop:
        if self._best is not None:
            status = status if self.tolerance.insist else "found"
            return Stop(self._best._replace(status=status, n_evaluations=self.n_evaluations))
        # After a divergence, the last point is the worst place to report or to restart from.
        sizes = np.linalg.norm(self._values, axis=1)
        k = sizes.argmin() if status == "diverged" else -1
        point, value = np.array(self._points[k]), self._values[k]
        return Stop(Crossing(status, point, value, float(sizes[k]), None, self.n_evaluations))


@functools.cache
def _nnls() -> Any:
    from scipy.optimize import nnls  # slow to import, and large fits never need it

    return nnls


def _nearest_in_hull(values: Floats) -> Floats:
    """The convex weights of the rows' combination that is nearest zero."""
    system = np.empty((values.shape[1] + 1, len(values)))
    system[0], system[1:] = 1, values.T / math.sqrt(np.vdot(values, values))
    target = np.zeros(len(system))
    target[0] = 1
    try:
        weights = _nnls()(system, target, maxiter=10 * len(values))[0]
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        weights = system[0]  # any convex weights are sound, if seldom enough
    return weights / math.fsum(weights)
