"""One variable: bracket a change of sign, and close in on it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._support.linalg import OutOfRangeError
from .tolerance import Crossing, Tolerance

_MOST_GROWTH = 4  # of a stride along which g hardly falls
_MARGIN = 0.02  # of a bracket, which a secant step keeps from its ends
_RESOLUTION = 1e-15  # of a distance: a narrower bracket is lost to rounding
_FIRST_LOOK = 0.01  # to each side of a zero, for the end of the interval on which g is zero


def cross_line(
    function: Callable[[float], float],
    point: float,
    value: float,
    tolerance: Tolerance,
    budget: int,
    reach: float,
) -> Crossing:
    """Always aims at the goal, which on a line comes cheaply. Where g is zero on an interval, the
    root is its middle."""
    sign, goal, count = math.copysign(1, value), tolerance.goal, 0

    def height(distance: float) -> float:
        nonlocal count
        count += 1
        return sign * function(point + sign * distance)

    def end(status: str, distance: float, size: float) -> Crossing:
        at = np.array([point + sign * distance])
        return Crossing(status, at, np.array([sign * size]), abs(size), None, count)

    low, above, high, below = 0.0, abs(value), math.inf, 0.0
    trial, found, stride, misses = low, above, above, 0
    while abs(found) > goal:
        width = high - low
        if width <= max(goal, _RESOLUTION * low) or count >= budget:
            if high == math.inf:
                return end("budget", low, above)
            support = point + sign * np.array([[low], [high]])
            status, nearer = "found" if width <= goal else "budget", int(above > -below)
            return Crossing(status, support[nearer], np.zeros(1), width, support, count)
        if high == math.inf:
            trial = low + min(stride, tolerance.longest_step)
        else:  # a secant step suits a smooth function. Once two have failed, there is a jump
            share = min(max(above / (above - below), _MARGIN), 1 - _MARGIN)
            trial = low + width * (share if misses < 2 else 0.5)
        try:
            found = height(trial) if trial <= reach else math.nan
        except OutOfRangeError:
            found = math.nan
        if math.isnan(found):
            return end("diverged", 0, abs(value))
        misses += high < math.inf and abs(found) > min(above, -below) / 2
        if found > 0:
            stride = (trial - low) * found / max(above - found, found / _MOST_GROWTH)
            low, above = trial, found
        else:
            high, below = trial, found
    if found == 0:
        ends = [_end_of_zeros(height, trial, side, goal, reach) for side in (-1, 1)]
        if math.isfinite(middle := sum(ends) / 2) and height(middle) == 0:
            trial = middle
    return end("found", trial, found)


def _end_of_zeros(
    height: Callable[[float], float], zero: float, side: int, goal: float, reach: float
) -> float:
    inside, outside = 0.0, max(goal, _FIRST_LOOK)
    while height(zero + side * outside) == 0:
        inside, outside = outside, _MOST_GROWTH * outside
        if outside > reach:
            return math.nan
    while outside - inside > max(goal, _RESOLUTION * outside):
        middle = (inside + outside) / 2
        is_zero = height(zero + side * middle) == 0
        inside, outside = (middle, outside) if is_zero else (inside, middle)
    return zero + side * inside
