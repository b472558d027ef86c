"""A first attempt at a root, in few calls: on small data they cost more than Ψₙ does.

It goes roughly to the pilot's root, whitens there, and descends. It ends on the same evidence as
any search, in the frame of the point that was found, or else leaves the rest to `settle`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from .._equations.protocol import Equation
from .._solvers import ROUNDS, Lockstep, Tolerance, cross_line, descend, find_crossing, surround
from .._support.linalg import length
from .._support.typing import Floats
from .frame import GEHAN_SQUARE_WEIGHT, ROUNDER, Frame, Frames, Stack
from .settling import (
    REACH,
    SLACK,
    Effort,
    Outcome,
    default_budget,
    precision_at_end,
    settle,
)
from .snap import snap_to_tie
from .starts import (
    PILOT_ERROR,
    SAMPLE_STRIDE,
    approached,
    past_pilots,
    pilot_precision,
    representative_sample,
    shows_jumps,
)

_LEAST_PIVOT = 1e-9  # of the events' weight: a variance with less in some direction may be singular
_LEAST_BUDGET = 500  # evaluations; with fewer, each must be counted as it is made
_GUIDED_TRIES = 3  # the first nearly always ends on the right jumps
_ROUGH = Tolerance.of(PILOT_ERROR)
_LINE_BUDGET = 100  # evaluations, which close any bracket
_CHEAP_ROWS = 2000  # up to which a batch of evaluations costs less than choosing each one


class _Chart(NamedTuple):
    """What a search needs of a frame. Any whitener will do, so it is the cheapest."""

    centre: Floats
    value: Floats  # g at the centre
    to_g: Floats  # (p, q)
    step: float

    @classmethod
    def of(cls, centre: Floats, psi: Floats, to_g: Floats, step: float) -> _Chart:
        return cls(centre, psi.dot(to_g) + ROUNDER - ROUNDER, to_g, step)

    def function(self, equation: Equation, threads: int) -> Callable[[Floats], Floats]:
        psi, centre, to_g = equation.psi, self.centre, self.to_g
        moves = self.step * to_g.T  # arrays of one shape are added far faster than any others
        return lambda x: (
            psi((centre + x.dot(moves))[None], threads)[0].dot(to_g) + ROUNDER - ROUNDER
        )

    def start(self) -> tuple[Floats, Floats]:
        return np.zeros(len(self.value)), self.value

    def point(self, x: Floats) -> Floats:
        return self.centre + self.step * self.to_g.dot(x)


def solve_one(stack: Stack, b: Floats, tolerance: Tolerance, effort: Effort) -> Outcome:
    """The root of a stack's only equation, from `b`."""
    frames = approached(stack, b[None])
    may_attempt = frames is None and effort.solver == "auto" and effort.budget >= _LEAST_BUDGET
    if may_attempt and (outcome := _attempt(stack, b, tolerance, effort)):
        if outcome.precision <= (tolerance.goal if tolerance.insist else tolerance.enough):
            return outcome
        frames = outcome.frame.frames
    return settle(frames or past_pilots(stack, b[None], effort, [0]), tolerance, effort, [0])[0]


def solve_many(
    stack: Stack, b: Floats, tolerance: Tolerance, effort: Effort, warm: bool
) -> list[Outcome]:
    """The same steps side by side. A `warm` start is already near the root."""
    places = range(len(b))
    if frames := approached(stack, b):
        return settle(frames, tolerance, effort, places)
    frames = Frames.at(stack, b) if warm else past_pilots(stack, b, effort, places)
    if stack.free.shape[-1] == 1:
        return settle(frames, tolerance, effort, places)
    aim, start = _aim(tolerance, stack.equations[0]), frames.g_at_centre
    lockstep = Lockstep(np.zeros(start.shape), start)
    lockstep.descend(frames.g, aim, ROUNDS)
    points, _, sizes, counts = lockstep.best()
    points = np.where(sizes[..., None] <= aim.enough, points, lockstep.points[-1])
    ends, outcomes = Frames.at(stack, frames.point(points)[:, 0]), []
    for k, count in enumerate(counts[:, 0].tolist()):
        effort.spent[k] += count + 1
        outcome = _certify(Frame(ends, k), tolerance, effort, k)
        if outcome.precision > tolerance.enough:
            (outcome,) = settle(outcome.frame.frames, tolerance, effort, [k])
        outcomes.append(outcome)
    return outcomes


def _attempt(stack: Stack, b: Floats, tolerance: Tolerance, effort: Effort) -> Outcome | None:
    """None if it did not even come near. Large data start from the root of a sample of the rows."""
    (equation,), threads = stack.equations, stack.threads
    sample = representative_sample(equation, stack.free[0])
    if (chart := sample and _from_sample(sample, stack, b, effort)) is None:
        sample = None
    if (chart := chart or _past_pilot(stack, b, effort)) is None:
        return None
    aim = _aim(tolerance, equation)
    if stack.free.shape[-1] == 1:
        return _on_a_line(stack, chart, aim, tolerance.enough, effort)
    # Steps that gain little have met high jumps, which are cheaper to search among in a sample.
    sample = sample if sample and shows_jumps(sample) else None
    hasty = aim if sample is None else aim._replace(enough=math.inf)
    visits = descend(chart.function(equation, threads), *chart.start(), hasty)
    effort.spent[0] += len(visits)
    square, x, value = min(visits, key=itemgetter(0))
    if sample is None or square <= aim.enough**2:
        # Among jumps the steps shrink about the root, so the last point is nearer than the best.
        b = chart.point(x if square <= aim.enough**2 else visits[-1][1])
        return _certify(Frame(Frames.at(stack, b[None]), 0), tolerance, effort)
    chart = chart._replace(centre=chart.point(x), value=value)
    for _ in range(_GUIDED_TRIES):
        b = _guided(stack, chart, sample, tolerance.enough, effort)
        outcome = _certify(Frame(Frames.at(stack, b[None]), 0), tolerance, effort)
        if outcome.precision <= tolerance.enough:
            break
        end = outcome.frame.frames
        chart = _Chart(end.centre[0], end.g_at_centre[0, 0], end.to_g[0], end.step[0])
    return outcome


def _certify(frame: Frame, tolerance: Tolerance, effort: Effort, place: int = 0) -> Outcome:
    """Evidence of a root at the frame's centre, or near it."""
    frames, enough = frame.frames, tolerance.enough
    if (size := length(value := frames.g_at_centre[frame.index, 0])) <= enough:
        return Outcome(frame, "converged", size, False)
    if len(frames.centre) > 1:
        frames = frames.take([frame.index])
    frame = searched = _measured(frames, effort, place)
    crossing = surround(frame.g, value, tolerance, len(frame.equation.event) <= _CHEAP_ROWS)
    effort.spent[place] += crossing.n_evaluations
    precision = crossing.precision
    if np.count_nonzero(crossing.point):
        frames = Frames.at(frames.stack, frames.centre + frame.axes.dot(crossing.point))
        frame = _measured(frames, effort, place)
        precision = precision_at_end(crossing, searched, frame)
    return Outcome(frame, "converged" if precision <= enough else "no_root", precision, True)


def _guided(stack: Stack, chart: _Chart, sample: Equation, enough: float, effort: Effort) -> Floats:
    """The root of a sample's Ψₙ, scaled up and shifted to agree with that of all rows at a point.

    Its large jumps lie in the same places and are about as high, but far cheaper to search among.
    """
    (equation,), threads, (b, value, to_g, step) = stack.equations, stack.threads, chart
    scale = equation.event_weight / sample.event_weight
    chart = _Chart.of(b, sample.psi(b[None], threads)[0], to_g * scale, step / scale)
    function, (origin, own) = chart.function(sample, threads), chart.start()
    crossing = find_crossing(
        lambda x: function(x) + (value - own),
        [(origin, value)],
        _aim(Tolerance.of(enough), equation),
        budget=default_budget(len(value)) // 10,
        reach=REACH,
    )
    effort.spent[0] += crossing.n_evaluations
    b = chart.point(crossing.point)
    tie = snap_to_tie(sample, b, step * to_g, enough)
    return b if tie is None else tie


def _measured(frames: Frames, effort: Effort, place: int = 0) -> Frame:
    frames, (count,) = frames.calibrated([0])
    effort.spent[place] += count
    return Frame(frames, 0)


def _aim(tolerance: Tolerance, equation: Equation) -> Tolerance:
    goal, enough = SLACK * tolerance.goal, SLACK * tolerance.enough
    return Tolerance(goal, enough, False, equation.guide.longest_step())


def _on_a_line(
    stack: Stack, chart: _Chart, aim: Tolerance, enough: float, effort: Effort
) -> Outcome:
    psi, threads, origin, to_g = stack.equations[0].psi, stack.threads, chart.centre, chart.to_g
    move, rounder = chart.step * to_g.T, float(ROUNDER)

    def g(x: float) -> float:
        return psi(origin + x * move, threads).dot(to_g).item() + rounder - rounder

    crossing = cross_line(g, 0.0, chart.value.item(), aim, _LINE_BUDGET, REACH)
    frame = Frame(Frames.at(stack, chart.point(crossing.point)[None]), 0)
    effort.spent[0] += crossing.n_evaluations + 1
    precision, at_jump = abs(frame.frames.g_at_centre.item()), crossing.support is not None
    if at_jump:
        frame = _measured(frame.frames, effort)
        unit = length(move[0]) / length(frame.axes[:, 0])
        precision = min(precision, crossing.precision * unit)
    return Outcome(frame, "converged" if precision <= enough else "no_root", precision, at_jump)


def _past_pilot(stack: Stack, b: Floats, effort: Effort) -> _Chart | None:
    (equation,), free, threads = stack.equations, stack.free[0], stack.threads
    pilot, *others = equation.guide.pilots()
    weight = equation.event_weight
    to_g = _whitener(equation.design.covariance * (weight * GEHAN_SQUARE_WEIGHT), free, weight)
    if others or to_g is None:
        return None
    precision = pilot_precision(equation, free.shape[1])
    aim = Tolerance(precision, precision, False, equation.guide.longest_step())
    rough = pilot.survey(b[None], threads, False)
    chart = _Chart.of(b, rough.psi[0], to_g, rough.spread.item() * GEHAN_SQUARE_WEIGHT**0.5)
    visits = descend(chart.function(pilot, threads), *chart.start(), aim)
    effort.spent[0] += len(visits) + 1
    if visits[-1][0] > precision**2:
        return None
    b = chart.point(visits[-1][1])
    survey = equation.survey(b[None], threads)
    own = _whitener(survey.variance[0], free, weight)
    step = survey.spread.item() * math.sqrt(survey.mean_square_weight.item())
    return None if own is None else _Chart.of(b, survey.psi[0], own, step)


def _from_sample(sample: Equation, stack: Stack, b: Floats, effort: Effort) -> _Chart | None:
    """The frame at a sample's root, scaled up, if it is as near the root as chance would be."""
    (equation,), threads = stack.equations, stack.threads
    own = Effort([1], max(effort.budget // 4, _LEAST_BUDGET), "auto")
    frame, status, *_ = solve_one(Stack.of([sample], stack.free, threads), b, _ROUGH, own)
    frames, (count,) = frame.frames.calibrated([0], np.inf)
    effort.spent[0] += own.spent[0] + count
    b, variance = frame.centre, frame.survey.variance
    if status != "converged" or frame.singular or sample.guide.objection(b, frame.free, variance):
        return None
    to_g = frames.to_g[0] * math.sqrt(sample.event_weight / equation.event_weight)
    chart = _Chart.of(b, equation.psi(b[None], threads)[0], to_g, frames.step[0])
    by_chance = 2 * math.sqrt(SAMPLE_STRIDE * (to_g.shape[1] + 3))
    return chart if length(chart.value) < by_chance else None


def _whitener(variance: Floats, free: Floats, event_weight: float) -> Floats | None:
    root, failed = dpotrf(free.T.dot(variance).dot(free))
    if failed or not min(root.diagonal().tolist()) ** 2 > _LEAST_PIVOT * event_weight:
        return None
    return free.dot(dtrtri(root)[0])
