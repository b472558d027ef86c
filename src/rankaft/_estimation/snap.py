"""Putting a root that lies at a large jump of Ψₙ exactly on the tie that makes the jump.

A search ends a little to one side. The residuals that tie at the jump then fall into two
groups, and F̂ takes two steps where the data have one.
"""

from __future__ import annotations

from operator import itemgetter

import numpy as np
from scipy.linalg.blas import ddot

from .. import _core
from .._equations.protocol import Equation
from .._support.linalg import length, row_lengths
from .._support.typing import Floats
from .settling import COARSEST

_LEAST_PAIRS = 2  # that tie at a jump. Any root of a step function lies where one pair does
_CORNER = 2  # times the precision: jumps that each pass within it may meet a little further off
# Of the response's spread. A move that is small in standard errors can still carry a row of high
# leverage past many others, and then it is more than a rounding error.
_LARGEST_SHIFT = 0.25
_SAME = 1e-9  # relative: far above rounding error, and far below any precision of a search


def snap_to_tie(equation: Equation, b: Floats, axes: Floats, precision: float) -> Floats | None:
    """The nearest point on the large jumps that `b` is as good as on, or None if there are none.

    The columns of `axes` are the free directions, each a standard error long.
    """
    design, y = equation.design, equation.guide.ranked_response()
    if y is None or equation.grid is None:
        return None
    reach = max(precision, min(_CORNER * precision, COARSEST)) + _SAME
    ranker = equation.guide.ranker(y)
    # Equal times tie wherever the coefficients in which their rows differ are zero.
    errors, planes = row_lengths(axes), _Planes(axes.shape[1], reach)
    sizes = enumerate(zip(map(abs, b.tolist()), errors.tolist(), strict=True))
    near_zero = [(size / error, j) for j, (size, error) in sizes if error and size <= reach * error]
    moved = b
    if zeroed := [j for _, j in sorted(near_zero) if planes.add(axes[j], -b[j])]:
        moved = b + axes.dot(planes.nearest)
        moved[zeroed] = 0
        if _tied_pairs(ranker, moved, axes) - _tied_pairs(ranker, b, axes) < _LEAST_PAIRS:
            planes, moved = _Planes(axes.shape[1], reach), b
    jumps = _core.nearby_jumps(ranker, moved, axes, 2 * reach)[1]
    start = planes.nearest
    for *values, distance, _ in _largest_first(jumps):
        if planes.count == len(start):
            break
        normal = np.array(values)
        planes.add(normal, distance + ddot(normal, start))
    if not planes.count:
        return None
    moved = b + axes.dot(planes.nearest)
    moved[np.abs(moved) <= _SAME * errors] = 0
    shifts = (moved - b).dot(design.columns)
    return moved if shifts.max() - shifts.min() <= _LARGEST_SHIFT else None


def _tied_pairs(ranker: _core.Ranker, b: Floats, axes: Floats) -> float:
    return _core.nearby_jumps(ranker, b, axes, 0)[0]


class _Planes:
    """The point nearest the origin on a growing set of planes, kept within `reach`."""

    def __init__(self, size: int, reach: float) -> None:
        self.nearest, self.reach = np.zeros(size), reach
        self.normals, self.count = np.zeros((size, size)), 0  # the first so many are orthonormal

    def add(self, normal: Floats, value: float) -> bool:
        """Require normalᵀx = value, if that is new and within reach."""
        own = normal - self.normals.dot(normal).dot(self.normals)
        size = length(own)
        if size <= 1e-6 * length(normal):
            return False
        nearest = self.nearest + own * ((value - ddot(normal, self.nearest)) / size**2)
        if length(nearest) > self.reach:
            return False
        self.nearest, self.normals[self.count] = nearest, own / size
        self.count += 1
        return True


def _largest_first(jumps: list[list[float]]) -> list[list[float]]:
    """Planes at one distance are one plane, on which many groups meet."""
    planes: dict[int, list[float]] = {}
    for jump in jumps:
        if (plane := planes.setdefault(round(jump[-2] / _SAME + 0.25), jump)) is not jump:
            plane[-1] += jump[-1]
    large = (planes[key] for key in sorted(planes) if planes[key][-1] >= _LEAST_PAIRS)
    return sorted(large, key=itemgetter(-1), reverse=True)
