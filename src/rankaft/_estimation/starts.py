"""From any point to the neighbourhood of the root."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dsygv

from .._equations.protocol import Equation
from .._solvers import Tolerance
from .._support.typing import Floats
from .frame import Frames, Stack
from .settling import COARSEST, Effort, settle
from .unbounded import find_limit

SAMPLE_STRIDE = 11  # a prime, so that rows in a short pattern are all sampled
_LARGE_STRATUM = 200  # rows; smaller strata are sampled whole, or they would fall apart
PILOT_ERROR = 0.3  # standard errors in each coefficient: about how far roots of two scores differ
_NEARLY_LINEAR = 0.05  # times √events: the standard errors within which Ψₙ is nearly linear
_ALIKE = 2  # the most by which a sample's variance may differ from that of all rows


def approached(stack: Stack, b: Floats) -> Frames | None:
    """Frames near the roots, for a kind of equation that has its own way there."""
    near = [e.guide.approach(x, f) for e, x, f in zip(stack.equations, b, stack.free, strict=True)]
    if all(x is None for x in near):
        return None
    b = np.array([old if x is None else x for old, x in zip(b, near, strict=True)])
    return _with_exact_steps(Frames.at(stack, b))


def past_pilots(stack: Stack, b: Floats, effort: Effort, places: Sequence[int]) -> Frames:
    """Frames near the roots, by way of the roots of better-behaved equations."""
    pilots = zip(*[equation.guide.pilots() for equation in stack.equations], strict=True)
    stages = [*(Stack.of(equations, stack.free, stack.threads) for equations in pilots), stack]
    tol = [pilot_precision(equation, stack.free.shape[-1]) for equation in stack.equations]
    rough = Frames.rough(stages[0], b)
    crossings = effort.search(rough, places, Tolerance.of(np.array(tol)[:, None, None]), rough=True)
    frames = Frames.at(stages[min(1, len(stages) - 1)], rough.point(crossings.points)[:, 0])
    for stage in stages[2:]:
        outcomes = settle(frames, Tolerance.of(COARSEST), effort, places)
        frames = Frames.at(stage, np.array([outcome.frame.centre for outcome in outcomes]))
    return frames


def pilot_precision(equation: Equation, n_free: int) -> float:
    return max(PILOT_ERROR * math.sqrt(n_free), _NEARLY_LINEAR * math.sqrt(equation.event_weight))


def _with_exact_steps(frames: Frames) -> Frames:
    """The same frames, with their unit from the derivative of Ψₙ wherever there is one."""
    step = frames.step.copy()
    for k, (equation, to_g) in enumerate(zip(frames.stack.equations, frames.to_g, strict=True)):
        slope = equation.guide.slope(frames.centre[k])
        if slope is not None and (total := np.vdot(to_g, slope.dot(to_g))) > 0:
            step[k] = to_g.shape[1] / total
    return frames.with_step(step)


def is_large(equation: Equation) -> bool:
    """Whether a sample of the rows has enough events for a start."""
    design = equation.design
    enough = equation.n_events >= SAMPLE_STRIDE * (400 + 20 * len(design.names))
    return enough and design.weights is None


def representative_sample(equation: Equation, free: Floats) -> Equation | None:
    """Some rows of large data, enough for a start; None if they are unlike the rest."""
    design = equation.design
    if not is_large(equation):
        return None
    sample = _every_few(equation)
    if len(sample.event) > len(equation.event) / 2:  # few subjects, with long histories
        return None
    shares, _, failed = dsygv(sample.design.covariance, design.covariance, jobz="N")
    alike = not failed and shares[0] > 1 / _ALIKE and shares[-1] < _ALIKE
    return sample if alike and find_limit(sample, free) is None else None


def shows_jumps(sample: Equation) -> bool:
    """Whether its times are coarse, and its own steps too many to hide the jumps that they make."""
    large = sample.design.size > _LARGE_STRATUM * len(sample.design.stops)
    return large and sample.grid is not None


def _every_few(equation: Equation) -> Equation:
    """About one subject in `SAMPLE_STRIDE`."""
    design = equation.design
    if design.size <= _LARGE_STRATUM * len(design.stops):
        unit = design.stratum_of_rows()
    elif design.subjects is None:
        return equation.subset(np.arange(0, len(equation.event), SAMPLE_STRIDE))
    else:
        unit = np.cumsum(np.diff(design.subjects.codes, prepend=design.subjects.codes[0]) != 0)
    return equation.subset(np.flatnonzero(unit % SAMPLE_STRIDE == 0))
