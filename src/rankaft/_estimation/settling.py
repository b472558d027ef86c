"""Searching until the evidence of a root holds in the frame of the point that was found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from .._solvers import Crossing, Crossings, Tolerance, find_crossings
from .._support.linalg import length, row_lengths
from .frame import Frame, Frames

COARSEST = 0.05  # standard errors: this much error adds a quarter of a per cent to a variance
_MAX_FRAMES = 40  # an exact fit needs a frame for each few powers of ten that it gains
REACH = 1e9  # in standard errors; a search that goes so far has diverged
SLACK = 0.8  # a search aims this much finer, since Σ̂ differs at its end; a second one, half that


def default_budget(n_free: int) -> int:
    return 5000 + 2000 * n_free


class Outcome(NamedTuple):
    frame: Frame
    status: str  # "converged", "max_iter" or "no_root"
    precision: float
    at_jump: bool  # whether the evidence is a hull, rather than a small Ψₙ


@dataclass
class Effort:
    """The evaluations spent on each of a stack's equations, and how they may be spent."""

    spent: list[int]
    budget: int
    solver: str

    def search(
        self,
        frames: Frames,
        places: Sequence[int],
        tolerance: Tolerance,
        attempt: int = 0,
        rough: bool = False,
    ) -> Crossings:
        """One search in each frame, charged to `places` with the frame that will follow it.

        A `rough` one only looks for a start, so the steps of Ψₙ are beneath its notice.
        """
        start, spent, first = frames.g_at_centre, self.spent, frames.stack.equations[0]
        # A search that drags on is mostly in a frame that no longer fits, so it gets a new one.
        patience = int(default_budget(start.shape[-1]) // 10 * 1.5**attempt)
        crossings = find_crossings(
            frames,
            np.zeros(start.shape),
            start,
            tolerance._replace(longest_step=first.guide.longest_step()),
            budget=min(self.budget - min(spent[k] for k in places), patience),
            reach=REACH,
            smooth=start.shape[-1] == 1
            and (rough or first.guide.slope(frames.centre[0]) is not None),
            method=self.solver,
        )
        for k, count in zip(places, crossings.n_evaluations, strict=True):
            spent[k] += count + 1
        return crossings


def settle(
    frames: Frames, tolerance: Tolerance, effort: Effort, places: Sequence[int]
) -> list[Outcome]:
    """The end of each frame's search."""
    goal, enough, insist, _ = tolerance
    wanted = goal if insist else enough
    outcomes: dict[int, Outcome] = {}
    waiting = list(range(len(places)))
    for attempt in range(_MAX_FRAMES):
        slack = SLACK / 2 if attempt else SLACK
        aim = Tolerance(slack * goal, slack * enough, insist)
        points, _, _, stragglers = effort.search(frames, [places[k] for k in waiting], aim, attempt)
        moved = np.count_nonzero(points)
        ends = Frames.at(frames.stack, frames.point(points)[:, 0]) if moved else frames
        jumps = [i for (i, _), crossing in stragglers.items() if crossing.support is not None]
        if jumps:
            ends, counts = ends.calibrated(jumps)
            for i, count in zip(jumps, counts, strict=True):
                effort.spent[places[waiting[i]]] += count
        again = []
        for i, k in enumerate(waiting):
            frame, crossing = Frame(ends, i), stragglers.get((i, 0))
            precision, at_jump = length(ends.g_at_centre[i, 0]), i in jumps
            if crossing and at_jump:
                searched = Frame(frames, i)
                precision = min(precision, precision_at_end(crossing, searched, frame))
                # A row of high leverage can join the risk sets at the very crossing. Σ̂ then has
                # two values there, and the evidence may hold only with the one it was found in.
                new_frame_did_not_help = attempt > 0 and precision > wanted
                if new_frame_did_not_help and (before := _precision_at_start(crossing)) < precision:
                    frame, precision = searched, before
            status = "converged" if precision <= wanted else "no_root"
            if precision > wanted and effort.spent[places[k]] >= effort.budget:
                status = "max_iter"
            elif precision > wanted and not (crossing and crossing.status == "diverged"):
                again.append(i)
            earlier = outcomes.get(k)
            if earlier and earlier.precision <= min(precision, COARSEST):
                outcomes[k] = earlier._replace(status=status)
            else:
                outcomes[k] = Outcome(frame, status, precision, at_jump)
        if not again:
            break
        frames, waiting = ends.take(again), [waiting[i] for i in again]
    return list(outcomes.values())


def _precision_at_start(crossing: Crossing) -> float:
    """The larger of the hull's distance from zero and its support's from the frame's centre."""
    assert crossing.support is not None
    return max(length(crossing.value), *map(length, crossing.support))


def precision_at_end(crossing: Crossing, searched: Frame, end: Frame) -> float:
    """The same from the point that was found, in its frame."""
    assert crossing.support is not None
    rescaling = searched.frames.step[searched.index] / end.frames.step[end.index]
    *_, change, failed = dgesv(searched.root_inverse, end.root_inverse)
    *_, moves, collapsed = dgesv(change, (crossing.support - crossing.point).T)
    if failed or collapsed:  # Σ̂ has collapsed on the way, so the evidence says nothing here
        return np.inf
    radius = rescaling * max(row_lengths(moves.T).tolist())
    return max(length(crossing.value.dot(change)), float(radius))
