"""Evidence of a root at a jump: values of g about a point, whose convex hull holds zero."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from .._support.linalg import length
from .._support.typing import Floats
from .tolerance import Crossing, Tolerance

_RADIUS = 0.4  # of the precision that is enough, which leaves room for a change of frame
_NO_NEARER = 0.5  # of the hull's distance: a value so far along it shows that the root is elsewhere
_MOST_ADDED = 6  # values for each variable; Wolfe's method seldom needs half as many
_MOVES = 4  # along jumps; more seldom succeed
_STRIDES = np.arange(1.0, 17)[:, None]  # radii along a jump, at which g is tried in one call
FEW_VARIABLES = 3  # with more, the goal lies at a corner of many jumps, and never comes cheaply


def surround(
    g: Callable[[Floats], Floats], value: Floats, tolerance: Tolerance, cheap: bool
) -> Crossing:
    """Look for evidence about the origin, where g is `value`. `g` takes points in rows.

    The hull's point nearest zero runs along the jumps that are near. If evaluations are `cheap`,
    the search follows it to where g turns, and looks again.
    """
    point, radius, count = np.zeros(len(value)), _RADIUS * tolerance.enough, 0
    aim = min(tolerance.goal, radius / 4) if cheap and len(value) <= FEW_VARIABLES else radius
    for moves in range(_MOVES + 1):
        points = point + radius * _all_round(len(value)) if cheap else point[None]
        values = g(points) if cheap else value[None]
        points, weights, nearest = _wolfe(g, point, radius, points, values, aim)
        count, distance = count + len(points), length(nearest)
        if distance <= aim or moves == _MOVES or not cheap:
            break
        ahead = weights.dot(points) + _STRIDES * (nearest * (radius / distance))
        turned = [along <= 0 for along in g(ahead).dot(nearest).tolist()]
        count, stop = count + len(ahead), turned.index(True) if any(turned) else -1
        point = ahead[stop] - nearest * (radius / distance / 2)
    status = "found" if distance <= 2 * radius else "budget"
    return Crossing(status, point, nearest, max(distance, radius), points[weights > 0], count)


def _wolfe(
    g: Callable[[Floats], Floats],
    centre: Floats,
    radius: float,
    points: Floats,
    values: Floats,
    aim: float,
) -> tuple[Floats, Floats, Floats]:
    """The points, their weights and the hull's point nearest zero, once that comes no nearer.

    Each new point lies along the nearest one, where g is most opposed to it (Wolfe 1976).
    """
    while True:
        weights = nearest_in_hull(values)
        nearest = weights.dot(values)
        if (distance := length(nearest)) <= aim or len(points) > _MOST_ADDED * (len(centre) + 2):
            return points, weights, nearest
        point = centre + nearest[None] * (radius / distance)
        value = g(point)
        if value[0].dot(nearest) > _NO_NEARER * distance**2:
            return points, weights, nearest
        points, values = np.concatenate((points, point)), np.concatenate((values, value))


@functools.lru_cache(maxsize=8)
def _all_round(size: int) -> Floats:
    """Unit vectors in opposite pairs, spread evenly by a Hartley matrix."""
    angles = 2 * np.pi / (size + 2) * np.outer(np.arange(size + 2), np.arange(1, size + 1))
    turned = np.cos(angles) + np.sin(angles)
    turned /= np.linalg.norm(turned, axis=1, keepdims=True)
    return np.concatenate((turned, -turned))


def nearest_in_hull(values: Floats) -> Floats:
    """The convex weights of the rows' combination that is nearest zero."""
    system = np.empty((values.shape[1] + 1, len(values)))
    system[0], system[1:] = 1, values.T / math.sqrt(np.vdot(values, values))
    target = np.zeros(len(system))
    target[0] = 1
    try:
        weights = _nnls()(system, target, maxiter=10 * len(values))[0]
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        weights = system[0]  # any convex weights are sound, if seldom enough
    return weights / math.fsum(weights.tolist())


@functools.cache
def _nnls() -> Any:
    from scipy.optimize import lsq_linear, nnls  # slow to import, and large fits seldom need it

    def bounded(system: Floats, target: Floats, maxiter: int) -> tuple[Floats]:
        return (lsq_linear(system, target, (0, np.inf), "bvls", 1e-15, max_iter=maxiter).x.clip(0),)

    # That version's nnls warns of nearly equal values, and no thread may safely silence it.
    return bounded if scipy.__version__.startswith("1.12.") else nnls
