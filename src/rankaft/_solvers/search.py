"""One search on its own: its evaluations so far, and the best evidence that they give."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import ddot

from .._support.linalg import OutOfRangeError
from .._support.typing import Floats
from .hull import FEW_VARIABLES, nearest_in_hull
from .tolerance import Crossing, Tolerance

_NEXT_LEVEL = 1 / 8  # of the precision reached: what to try for next
_CHEAP = 100  # evaluations; a level that takes more is not worth having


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
        self._points: list[list[float]] = []
        self._values: list[Floats] = []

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
        self.stop_if_evidence(point, np.array([points[i] for i in near]), values)

    def stop_if_evidence(self, point: Floats, points: Floats, values: Floats) -> None:
        """`points` lie within `tol` of `point`."""
        weights = nearest_in_hull(values)
        nearest = weights.dot(values)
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
            self._patience = self.n_evaluations + _CHEAP * (len(point) <= FEW_VARIABLES)

    def give_up(self, status: str) -> Stop:
        if self._best is not None:
            status = status if self.tolerance.insist else "found"
            return Stop(self._best._replace(status=status, n_evaluations=self.n_evaluations))
        # After a divergence, the last point is the worst place to report or to restart from.
        sizes = np.linalg.norm(self._values, axis=1)
        k = sizes.argmin() if status == "diverged" else -1
        point, value = np.array(self._points[k]), self._values[k]
        return Stop(Crossing(status, point, value, float(sizes[k]), None, self.n_evaluations))
