"""Searches start together, and only stragglers go on alone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg.blas import ddot

from .._support.typing import Bools, Floats
from .bisection import sweep
from .descent import ROUNDS, Lockstep, descend
from .line import cross_line
from .quasi_newton import quasi_newton
from .search import Search, Stop
from .simplicial import follow_simplices
from .tolerance import Crossing, Tolerance


class Problems(Protocol):
    """An m by k array of functions g, each of q variables."""

    def g(self, points: Floats, needed: Bools | None = None) -> Floats:
        """At points of shape (m, k, q). Values that are not `needed` may be anything."""

    def alone(self, index: tuple[int, ...]) -> Callable[[Floats], Floats]:
        """One of the functions."""


class Crossings(NamedTuple):
    points: Floats  # (m, k, q)
    values: Floats
    n_evaluations: list[int]  # search by search
    stragglers: dict[tuple[int, ...], Crossing]  # the others ended on a small |g|


def find_crossings(
    problems: Problems,
    points: Floats,
    values: Floats,
    tolerance: Tolerance,
    *,
    budget: int,
    reach: float,
    method: str = "auto",
    smooth: bool = False,
) -> Crossings:
    """Search from `points`, where g is `values`. See `find_crossing`."""
    # On a line the goal comes cheaply by brackets, and the zero of a step function is an interval.
    is_line = points.shape[-1] == 1 and not smooth
    rounds = min(ROUNDS, budget) if method == "auto" and not is_line else 0

    def go_on(index: tuple[int, ...], trail: Sequence[tuple[Floats, Floats]]) -> Crossing:
        crossing = find_crossing(
            problems.alone(index),
            trail,
            _of_search(tolerance, index),
            budget=budget - (len(trail) - 1),
            reach=reach,
            method=method,
        )
        return crossing._replace(n_evaluations=crossing.n_evaluations + len(trail) - 1)

    if points.shape[:-1] == (1, 1):
        own = _of_search(tolerance, (0, 0))
        visits = descend(problems.alone((0, 0)), points[0, 0], values[0, 0], own, rounds)
        (least, point, value), count = min(visits, key=itemgetter(0)), len(visits) - 1
        if least <= (own.goal if own.insist else own.enough) ** 2 and not is_line:
            return Crossings(point[None, None], value[None, None], [count], {})
        end = go_on((0, 0), [visit[1:] for visit in visits])
        point, value = end.point[None, None], end.value[None, None]
        return Crossings(point, value, [end.n_evaluations], {(0, 0): end})

    lockstep = Lockstep(points, values)
    lockstep.descend(problems.g, tolerance, rounds)
    points, values, sizes, counts = lockstep.best()
    wanted = tolerance.goal if tolerance.insist else tolerance.enough
    unfinished = (sizes[..., None] > wanted)[..., 0] | is_line
    stragglers = {}
    for index in map(tuple, np.argwhere(unfinished).tolist()):
        stragglers[index] = end = go_on(index, lockstep.trail(index))
        points[index], values[index], counts[index] = end.point, end.value, end.n_evaluations
    return Crossings(points, values, counts.ravel().tolist(), stragglers)


def _of_search(tolerance: Tolerance, index: tuple[int, ...]) -> Tolerance:
    goal, enough = tolerance.goal, tolerance.enough
    if isinstance(goal, np.ndarray):
        return tolerance._replace(goal=goal[index].item(), enough=enough[index].item())
    return tolerance


def find_crossing(
    function: Callable[[Floats], Floats],
    trail: Sequence[tuple[Floats, Floats]],
    tolerance: Tolerance,
    *,
    budget: int,
    reach: float,
    method: str = "auto",
) -> Crossing:
    """Search on from the best of some points with their values.

    The search ends on meeting the tolerance, after `budget` evaluations, or on leaving the
    ball of radius `reach`.
    """
    point, value = min(trail, key=lambda visit: ddot(visit[1], visit[1]))
    if len(point) == 1:
        return cross_line(
            lambda x: function(np.array([x])).item(),
            point.item(),
            value.item(),
            tolerance,
            budget,
            reach,
        )
    search = Search(function, tolerance, budget, reach)
    try:
        for visit in trail:
            search.record(*visit)
        search.stop_if_surrounded(trail[-1][0])
        point = (sweep if method == "bisection" else quasi_newton)(search, point, value)
        follow_simplices(search, point)
    except Stop as stop:
        return stop.crossing
