"""BFGS directions, with a line search on the sign of g, which needs no objective."""

from __future__ import annotations

import math

import numpy as np

from .._typing import Floats
from .search import Search


def quasi_newton(
    search: Search, point: Floats, value: Floats, inverse_slope: Floats | None
) -> Floats:
    """Run until the search stops, or return the last point if it makes no headway."""
    rescale = inverse_slope is None
    inverse = np.eye(len(point)) if inverse_slope is None else inverse_slope
    for _ in range(20 + 25 * len(point)):
        direction = inverse.dot(value)
        if not direction.dot(value) > 0:
            break
        new_point, new_value = _line_search(search, point, value, direction)
        step, fall = new_point - point, value - new_value
        point, value = new_point, new_value
        if step.dot(step) < 4 * search.tol**2:
            search.stop_if_surrounded(point)
        curvature = float(step.dot(fall))
        if not curvature > 1e-100:
            break
        if rescale:
            inverse, rescale = inverse * math.sqrt(step.dot(step) / fall.dot(fall)), False
        predicted = inverse.dot(fall)
        along = (0.5 + 0.5 * float(predicted.dot(fall)) / curvature) * step - predicted
        half_update = along[:, None] * (step / curvature)
        inverse = inverse + half_update + half_update.T
    return point


def _line_search(
    search: Search, point: Floats, value: Floats, direction: Floats
) -> tuple[Floats, Floats]:
    """A point where g along `direction` has mostly vanished, or has just changed sign."""
    initial = float(value.dot(direction))
    low, low_slope, high, high_slope = 0.0, initial, math.inf, 0.0
    length, trial = 1.0, point + direction
    n_bracketed = 0
    while True:
        trial_value = search.evaluate(trial)
        slope = float(trial_value.dot(direction))
        if abs(slope) <= 0.5 * initial:
            return trial, trial_value
        if slope > 0:
            low, low_slope = length, slope
        else:
            high, high_slope, beyond = length, slope, (trial, trial_value)
        if high == math.inf:
            length *= 8 if slope > 0.875 * initial else initial / (initial - slope)
        else:
            width = high - low
            if width <= 0.5 * low or width**2 * direction.dot(direction) < search.tol**2 / 16:
                return beyond
            # A secant step suits a smooth function. If one fails, there is a jump: bisect.
            secant = low_slope / (low_slope - high_slope)
            length = low + width * (0.5 if n_bracketed else min(max(secant, 0.05), 0.95))
            n_bracketed += 1
        trial = point + length * direction
