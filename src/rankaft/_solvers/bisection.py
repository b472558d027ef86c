"""The paper's sequential solver: bracket and bisect one direction at a time."""

from __future__ import annotations

import math

import numpy as np

from .._support.typing import Floats
from .search import Search

_MAX_SWEEPS = 50  # more means that the sweeps are circling a corner


def sweep(search: Search, point: Floats, value: Floats) -> Floats:
    """Run until the search stops, or return the point at which no axis leads anywhere."""
    axes = np.eye(len(point))
    stride = float(np.linalg.norm(value))
    for _ in range(_MAX_SWEEPS):
        before = point
        for axis in axes:
            point, value = _bisect(search, point, value, axis, stride)
        # Following the net move too keeps the sweeps from zigzagging along a ridge.
        moved = float(np.linalg.norm(point - before))
        if moved > 0:
            point, value = _bisect(search, point, value, (point - before) / moved, moved)
        search.stop_if_surrounded(point)
        stride = float(np.linalg.norm(point - before))
        if stride < search.tol:
            break
    return point


def _bisect(
    search: Search, point: Floats, value: Floats, direction: Floats, stride: float
) -> tuple[Floats, Floats]:
    """The point where g along the unit vector `direction` changes sign."""
    negligible = search.tol / (2 * math.sqrt(len(point)))
    slope = value.dot(direction)
    if abs(slope) <= negligible:
        return point, value
    direction = direction * np.sign(slope)
    longest = search.tolerance.longest_step
    low, high, length = 0.0, math.inf, min(max(stride, search.tol), longest)
    while True:
        trial = point + length * direction
        trial_value = search.evaluate(trial)
        slope = trial_value.dot(direction)
        low, high = (length, high) if slope > 0 else (low, length)
        if abs(slope) <= negligible or high - low <= max(search.tol / 4, 1e-15 * low):
            return trial, trial_value
        longer = length + min(length, longest)
        length = longer if high == math.inf else (low + high) / 2
