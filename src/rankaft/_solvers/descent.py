"""Steps of gain × g, with the gain of Barzilai and Borwein (1988).

That is enough wherever the steps of g are small. A search that meets a large jump is left to
other methods. Many searches advance together, so that one call of g serves them all.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg.blas import daxpy, ddot

from .._support.typing import Bools, Floats, Ints
from .tolerance import Tolerance

ROUNDS = 14  # a search that needs more is zigzagging between jumps
_MOST_GROWTH = 4  # of the gain in one round, while g keeps its direction
_GROWTH_ONCE_TURNED = 1.4  # less than undoes a halving, so a search closes in on a jump
_TURNED = -0.3  # a cosine below this means that a step went well past the root
_PROGRESS = 0.5  # a round that does not cut |g| by this factor is idle
_IDLE_ROUNDS = 2  # at a good enough precision, these show that the steps of g are reached
_TINY = 1e-300  # keeps a finished search, whose g may be zero, from dividing by it

Visit = tuple[float, Floats, Floats]  # |g|², the point and g


def descend(
    function: Callable[[Floats], Floats],
    point: Floats,
    value: Floats,
    tolerance: Tolerance,
    rounds: int = ROUNDS,
) -> list[Visit]:
    """One search by the rules of `Lockstep`, in floats, which take a tenth of the time."""
    goal, enough, longest = tolerance.goal**2, tolerance.enough**2, tolerance.longest_step
    least = square = ddot(value, value)
    visits, gain, least_fall, idle = [(square, point, value)], 1.0, 1 / _MOST_GROWTH, 0
    while least > goal and idle < _IDLE_ROUNDS and len(visits) <= rounds:
        gain = min(gain, longest / square**0.5)
        point = daxpy(value, point.copy(), len(point), gain)
        new = function(point)
        if (left := ddot(new, value) / square) < _TURNED:
            least_fall = 1 / _GROWTH_ONCE_TURNED
        gain, value, square = gain / max(1 - left, least_fall), new, ddot(new, new)
        idle += least <= enough and square > _PROGRESS**2 * least
        least = min(least, square)
        visits.append((square, point, value))
    return visits


class Lockstep:
    """Points have the shape (..., q), and a number for each search the shape (..., 1)."""

    def __init__(self, points: Floats, values: Floats) -> None:
        self.points, self.values, self.squares = [points], [values], [_dot(values, values)]
        self._moved: list[Bools] = []

    def descend(
        self, function: Callable[[Floats, Bools | None], Floats], tolerance: Tolerance, rounds: int
    ) -> None:
        """With a mask, `function` need give only the values that it marks."""
        goal, enough, longest = tolerance.goal**2, tolerance.enough**2, tolerance.longest_step
        (points,), (values,), (squares,) = self.points, self.values, self.squares
        gain: Any = 1.0
        least_fall: Any = 1 / _MOST_GROWTH
        least, active, idle = squares, squares > goal, 0
        while len(self._moved) < rounds and (count := np.count_nonzero(active)):
            if longest < np.inf:
                gain = np.minimum(gain, longest / (squares + _TINY) ** 0.5)
            points = points + gain * active * values
            if count == active.size:
                new = function(points, None)
            else:
                new = np.where(active, function(points, active[..., 0]), values)
            left = _dot(new, values) / (squares + _TINY)
            least_fall = np.maximum(least_fall, (left < _TURNED) / _GROWTH_ONCE_TURNED)
            gain = gain / np.maximum(1 - left, least_fall)
            values, squares = new, _dot(new, new)
            self.points.append(points)
            self.values.append(values)
            self.squares.append(squares)
            self._moved.append(active)
            idle = idle + ((least <= enough) & (squares > _PROGRESS**2 * least))
            least = np.minimum(least, squares)
            active = active & (least > goal) & (idle < _IDLE_ROUNDS)

    def best(self) -> tuple[Floats, Floats, Floats, Ints]:
        """Each search's point of least |g|, with g and |g| there, and its evaluations."""
        squares = np.array(self.squares)[..., 0]
        index = (squares.argmin(0), *np.indices(squares.shape[1:], sparse=True))
        counts: Any = sum(self._moved, np.zeros(self.squares[0].shape, int))[..., 0]
        points, values = np.array(self.points)[index], np.array(self.values)[index]
        return points, values, np.sqrt(squares[index]), counts

    def trail(self, index: tuple[int, ...]) -> list[tuple[Floats, Floats]]:
        """One search's points and values."""
        rounds = 1 + sum(bool(moved[index][0]) for moved in self._moved)
        return [(self.points[k][index], self.values[k][index]) for k in range(rounds)]


def _dot(first: Floats, second: Floats) -> Floats:
    return np.add.reduce(first * second, -1, keepdims=True)
