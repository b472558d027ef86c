"""The slope of Ψₙ at a root, from one batch of wide central differences.

Ψₙ is a step function, so a difference must be wide enough to hold many steps. One standard error
is not: with many covariates or few events, the slope that it shows is too noisy for joint tests.
The differences run along the axes of the root's frame. Each moves the residuals by about
spread × (q²/pairs)^⅕, the rate at which its bias and its noise balance.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from .. import _core
from .._data.design.design import Design
from .._equations.protocol import Equation
from .._support.typing import Floats
from .frame import Frame, Frames

MATCHED_SET = 4  # subjects in a stratum, up to which it adds too few steps for any slope
# A fit with few events for each coefficient draws its residuals together, which steepens Ψₙ close
# to the root. So the multiple of that rate grows with q/events. These hold joint tests near 5%.
_WIDTH, _WIDTH_PER_CROWDING, _WIDEST = 0.9, 3, 1.35
_PAIRS_WIDTH = 1.6  # more for matched pairs: the spread of two residuals understates the errors'
_SMOOTH_WIDTH = 0.7  # less for a smooth Ψₙ, whose steps are softened already
# Of the gap between tied times. Two arms then pass most of the way to the next jump on each side;
# a narrower difference would take the jump at the root for a slope.
_OF_A_GAP = 0.45
# Coefficients for each step within a standard error, beyond which a derivative is too rough: joint
# 5% tests with log-rank scores then reject over 10%.
_MOST_PER_STEP = 0.04
_SHORTEST = 0.8  # standard errors, or a few outlying values of a covariate would set its step
# A difference over which Ψₙ falls by less, in standard deviations, may lie between two jumps.
_LEAST_FALL, _MOST_DOUBLINGS = 0.25, 4
_NO_FALL = 1e-8  # a pivot below this is rounding error
_STEEP = 1.5  # times the slope that the spread suggests: the errors' density has narrow peaks
_NARROWEST_FALL = 1.0  # standard deviation, as Huang's, down to which differences are then narrowed
_STILL_A_JUMP = 0.8  # of the fall: if narrowing leaves more, it was a jump and not a peak
_MANY_EVENTS = 5000  # from which Ψₙ is mostly straight enough to be taken on one side
# Of a fall, times √q since the axes' bends add up. Where this passes, one side and two give
# standard errors within about 1% of each other.
_STRAIGHT = 0.03
_SIDES = np.array([1.0, -1.0])[:, None, None]


class Slope(NamedTuple):
    """D = -∂Ψₙ/∂b on the q free directions, in the core's units."""

    steps: Floats  # (q, p): Ψₙ was taken at the centre less and plus each row
    falls: Floats  # (q, p): half of how far it fell between them, so about steps @ Dᵀ
    whitener: Floats  # (q, p): the frame's
    moves: Floats  # (p, q): of the root, for a unit of each whitened Ψₙ. NaN if D is singular
    sides: list[list[float]]  # the fall along each axis before the centre, and after it
    exact: bool = False  # whether D is the derivative of a smooth Ψₙ

    @property
    def inverse(self) -> Floats:
        """(p, p): the root moves by this times a change in Ψₙ."""
        return self.moves.dot(self.whitener)


def slope_at(frame: Frame) -> Slope:
    return slopes_at([frame])[0]


def slopes_at(each: Sequence[Frame]) -> list[Slope]:
    """Side by side, for frames of one kind of equation and equally many free directions."""
    frames = Frames.gather(each)
    spreads, squares = frames.survey.spread.tolist(), frames.survey.mean_square_weight.tolist()
    # By the spread, the whitened Ψₙ should fall by one over so many rows of the whitener.
    units = [spread * square**0.5 for spread, square in zip(spreads, squares, strict=True)]
    widths = np.array(list(map(_widths, each, spreads, units)))
    if derivative_serves(each[0]):
        return list(map(_from_derivative, each, widths))
    return list(map(_suited, each, widths, units, _from_differences(frames, widths)))


def derivative_serves(frame: Frame) -> bool:
    """Whether Ψₙ is smooth over a standard error. Small strata add softened steps to it."""
    equation, design = frame.equation, frame.equation.design
    if equation.guide.slope(frame.centre) is None:
        return False
    if design.strata is None:
        return True
    sizes = design.stratum_sizes()[design.by_stratum(equation.event, np.logical_or)]
    steps = _others_at_risk(equation) * equation.n_events**0.5
    matched = (sizes > 1) & (sizes <= MATCHED_SET)
    return len(frame.whitener) <= _MOST_PER_STEP * steps and not matched.any()


def _others_at_risk(equation: Equation) -> float:
    """With a stratum's first event; half as many are with a typical one."""
    design = equation.design
    if design.strata is None:
        return design.size - 1.0
    events = design.by_stratum(equation.event * design.row_counts)
    return max(float(events.dot(design.stratum_sizes() - 1)) / equation.n_events, 1)


def _widths(frame: Frame, spread: float, unit: float) -> Floats:
    """How many of each row of the whitener a step takes."""
    equation, axes = frame.equation, np.ascontiguousarray(frame.whitener)
    design, events, q = equation.design, equation.n_events, len(axes)
    width = min(_WIDTH + _WIDTH_PER_CROWDING * q / events, _WIDEST)
    others = _others_at_risk(equation)
    if design.strata is not None and equation.guide.slope(frame.centre) is not None:
        width *= _SMOOTH_WIDTH
    width *= _PAIRS_WIDTH ** (1 / others**2)  # which fades fast in larger strata
    shift = width * spread * (2 * q * q / (events * others)) ** 0.2
    if equation.guide.ranked_response() is not None and (grid := equation.grid):
        shift = max(shift, _OF_A_GAP * grid.step if grid.step < np.inf else 0)
    # √(Σz⁴/Σz²) for z along each axis, so that a rare exposure's rows move no further than others.
    reach = _core.reach(design.columns, _weights_of_values(design), design.stops, axes)
    return np.maximum(shift / reach, _SHORTEST * unit)


def _weights_of_values(design: Design) -> Floats | None:
    """The rows' weights, but 0 where a history goes on unchanged, so that cuts change nothing."""
    if design.subjects is None:
        return design.weights
    new = np.ones(design.columns.shape[1])
    new[1:] = np.diff(design.columns).any(axis=0) | (np.diff(design.subjects.codes) != 0)
    return design.weighted(new)


def _from_derivative(frame: Frame, widths: Floats) -> Slope:
    steps, derivative = frame.whitener * widths[:, None], frame.equation.guide.slope(frame.centre)
    assert derivative is not None
    falls = steps.dot(derivative.T)
    whitened = falls.dot(frame.whitener.T)
    sides = [[fall, fall] for fall in whitened.diagonal().tolist()]
    return Slope(steps, falls, frame.whitener, _moves(whitened, steps), sides, True)


def _from_differences(frames: Frames, widths: Floats) -> list[Slope]:
    steps = frames.to_g.transpose(0, 2, 1) * widths[..., None]
    halves, to_g = _falls(frames, steps), frames.to_g
    falls = (halves[:, 0] + halves[:, 1]) * 0.5
    sides = (halves @ to_g[:, None]).diagonal(0, 2, 3).transpose(0, 2, 1).tolist()
    parts = ((steps[k], falls[k], to_g[k], sides[k]) for k in range(len(sides)))
    return [Slope(s, f, g.T, _moves(f.dot(g), s), both) for s, f, g, both in parts]


def _falls(frames: Frames, steps: Floats) -> Floats:
    """(m, 2, q, p): of Ψₙ over each step up to the centre, and over each step on from it."""
    equations, _, threads, family, members = frames.stack
    centre, at_centre, (m, q, p) = frames.centre[:, None], frames.survey.psi[:, None], steps.shape

    def rises(moves: Floats) -> Floats:
        points, which = (centre + moves).reshape(-1, p), members.repeat(moves.shape[1])
        return family.psi(points, which, threads).reshape(m, -1, p) - at_centre

    large = [q > 2 and equation.n_events >= _MANY_EVENTS for equation in equations]
    if not any(large):
        return rises(np.concatenate((-steps, steps), 1)).reshape(m, 2, q, p) * _SIDES
    # One point against all the steps at once, where a bend along any of them shows in full.
    found = rises(np.concatenate((-steps, steps.sum(axis=1, keepdims=True)), axis=1))
    before, bends = found[:, :q], np.abs(found.sum(axis=1, keepdims=True) @ frames.to_g)[:, 0]
    falls = (before @ frames.to_g).diagonal(0, 1, 2)
    straight = (bends <= _STRAIGHT * q**0.5 * falls).all(axis=1) & large
    after = before if straight.all() else np.where(straight[:, None, None], before, -rises(steps))
    return np.stack((before, after), axis=1)


def _moves(whitened_falls: Floats, steps: Floats) -> Floats:
    factors, _, solution, singular = dgesv(whitened_falls, steps)
    level = singular or min(map(abs, factors.diagonal().tolist())) < _NO_FALL
    return np.full(steps.T.shape, np.nan) if level else solution.T


def _suited(frame: Frame, widths: Floats, unit: float, slope: Slope) -> Slope:
    """`slope`, or one measured again where it shows that the spread was a poor guide."""
    falls = [(before + after) / 2 for before, after in slope.sides]
    if min(falls) < _LEAST_FALL:
        return _widened(Frames.gather([frame]), widths, slope)
    total = sum(falls)
    steepness = total * unit / sum(widths.tolist())
    if steepness < _STEEP:
        return slope
    # A peak has flattened the slope that was seen, so it is narrower than `steepness` suggests.
    for_ties = float((_widths(frame, 0, 0) / widths).max())
    shrink = max(steepness**-2, _NARROWEST_FALL * len(falls) / total, for_ties)
    if shrink > 1 / _STEEP:
        return slope
    axis = falls.index(max(falls))
    points = frame.centre + np.multiply.outer([-shrink, shrink], slope.steps[axis])
    below, above = frame.equation.psi(points, frame.frames.stack.threads).dot(frame.whitener[axis])
    if (below - above) / 2 > _STILL_A_JUMP * falls[axis]:
        return slope
    (narrow,) = _from_differences(Frames.gather([frame]), shrink * widths[None])
    return narrow._replace(sides=slope.sides)  # the wider batch shows more of a bend


def _widened(frames: Frames, widths: Floats, slope: Slope) -> Slope:
    for _ in range(_MOST_DOUBLINGS):
        level = np.mean(slope.sides, axis=1) < _LEAST_FALL
        if not level.any():
            break
        widths = np.where(level, 2 * widths, widths)
        (slope,) = _from_differences(frames, widths[None])
    return slope
