"""BFGS directions, with a line search on the sign of g, which needs no objective."""

from __future__ import annotations

import math

from scipy.linalg.blas import daxpy, ddot, dsymv, dsyr2

from .._support.linalg import identity
from .._support.typing import Floats
from .search import Search

_ITERATIONS = 25  # for each variable; BFGS that needs more is circling a corner
_NEAR = 4  # tolerances: after a shorter step, the points so far may surround zero
_FALLEN, _OVERSHOT = 0.6, -0.8  # of its initial value, between which g ends a line search
_MOST_GROWTH = 8  # of a step along which g hardly falls
_MARGIN = 0.05  # of a bracket, which a secant step keeps from its ends


def quasi_newton(search: Search, point: Floats, value: Floats) -> Floats:
    """Run until the search stops, or return the last point if it makes no headway."""
    # BLAS reads and updates the upper triangle, in a fraction of NumPy's time for small arrays.
    size = len(point)
    inverse = identity(size)
    for _ in range(_ITERATIONS * (size + 1)):
        direction = dsymv(1.0, inverse, value)
        initial = ddot(direction, value)
        if not initial > 0:
            break
        new_point, new_value = _line_search(search, point, direction, initial)
        step, fall = new_point - point, value - new_value
        point, value = new_point, new_value
        if ddot(step, step) < (_NEAR * search.tol) ** 2:
            search.stop_if_surrounded(point)
        curvature = ddot(step, fall)
        if not curvature > 1e-100:
            break
        # H += (a sᵀ + s aᵀ) / c, with a = (1 + fᵀHf / c) s / 2 - Hf. Keywords would cost time.
        along = dsymv(-1.0, inverse, fall)
        along = daxpy(step, along, size, 0.5 - 0.5 * ddot(along, fall) / curvature)
        inverse = dsyr2(1 / curvature, along, step, 0, 1, 0, 1, 0, size, inverse)
    return point


def _line_search(
    search: Search, point: Floats, direction: Floats, initial: float
) -> tuple[Floats, Floats]:
    """A point where g along `direction` has fallen well below `initial`, or changed sign."""
    low, low_slope, high, high_slope = 0.0, initial, math.inf, 0.0
    square = ddot(direction, direction)
    longest = search.tolerance.longest_step / math.sqrt(square)
    length, n_bracketed = min(1.0, longest), 0
    while True:
        trial = daxpy(direction, point.copy(), len(point), length)
        trial_value = search.evaluate(trial)
        slope = ddot(trial_value, direction)
        if _OVERSHOT * initial <= slope <= _FALLEN * initial:
            return trial, trial_value
        if slope > 0:
            low, low_slope = length, slope
        else:
            high, high_slope, beyond = length, slope, (trial, trial_value)
        if high == math.inf:
            length = min(length / max(1 - slope / initial, 1 / _MOST_GROWTH), length + longest)
        else:
            width = high - low
            if width <= low or width**2 * square < 0.5 * search.tol**2:
                return beyond
            # A secant step suits a smooth function. If one fails, there is a jump: bisect.
            secant = low_slope / (low_slope - high_slope)
            length = low + width * (0.5 if n_bracketed else min(max(secant, _MARGIN), 1 - _MARGIN))
            n_bracketed += 1
