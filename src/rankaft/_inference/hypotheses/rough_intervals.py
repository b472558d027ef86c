"""95% score intervals to the digit or two that a warning gives, for about the price of a fit."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._equations.protocol import Equation
from ..._estimation.frame import Frame
from ..._estimation.hypothesis import Hypothesis
from ..._estimation.roots import Root
from ..._estimation.slope import Slope
from ..._support.linalg import identity, length
from ..._support.typing import Floats
from ..robust.variance import has_finite_df
from .score_intervals import score_intervals

_LEVEL, _CRITICAL = 0.95, 1.96
# Standard errors from the estimate. The last two tell only whether an end is infinite.
_GRID = [0.7, 0.9, 1.2, 1.6, 2.1, 2.8, 3.7, 6, 10, 20, 1000]
_CUTS = 0.25, 0.5, 0.75  # of a bracket, which may hold one large jump anywhere
# A bracket is cut until it is so narrow beside its distance. Jumps are larger with few events.
_NARROW, _NARROW_IF_FEW, _FEW_EVENTS = 0.35, 0.1, 25
_NEGLIGIBLE = 0.005  # standard errors
_CLOSE = 0.15  # a statistic that lingers so near the critical value could cross it anywhere
# Shares of Newton's step, which shrink so as not to zigzag between jumps; each with how much of
# the rest of Ψₙ a point must have left before it, to be given the next.
_CORRECTIONS = (1.0, 0.3), (0.7, 0.6), (0.5, math.inf)
_MOST_LEFT = 0.5  # standard deviations: a point that leaves more of the rest of Ψₙ is no fit
# For each of several coefficients. With fewer, the restricted fits are far from unique, and the
# grid often misses by a quarter.
_EVENTS_EACH = 5
_RIDGE = 1e-9  # far out, the whitened variance may be singular


def rough_intervals(
    equation: Equation,
    root: Root,
    slope: Slope,
    constraint: Hypothesis | None,
    columns: Sequence[int],
) -> list[Floats]:
    """In the user's units. What a grid leaves open is solved for."""
    assert root.frame is not None
    q = len(slope.steps)
    too_few = q > 1 and equation.n_events < _EVENTS_EACH * q
    units, found = equation.to_user_units(np.ones(len(root.b))), {}
    narrow = _NARROW_IF_FEW if equation.n_events < _FEW_EVENTS else _NARROW
    # A robust variance changes along the way, and the grid's statistics would not follow it.
    for column in () if too_few or has_finite_df(equation) else columns:
        se = length(slope.moves[column])
        ends = _ends(_statistic(root.frame, slope, column, se), narrow)
        if not np.isnan(ends).any():
            found[column] = (root.frame.centre[column] + se * ends) * units[column]
    if rest := [column for column in columns if column not in found]:
        solved, _ = score_intervals(equation, root, constraint, rest, _LEVEL)
        found.update(zip(rest, solved, strict=True))
    return [found[column] for column in columns]


def _statistic(frame: Frame, slope: Slope, column: int, se: float) -> Callable[[Floats], Floats]:
    """The score statistic at signed distances from the estimate, positive on both sides. The
    restricted fits lie near a line, from which a few of Newton's steps approach them."""
    equation, to_g, threads = frame.equation, frame.whitener.T, frame.frames.stack.threads
    tested = to_g[column]  # a restricted fit leaves g along this
    path, alone = slope.moves.dot(tested), frame.free.dot(frame.free[column])
    if not path[column] > 0:
        return lambda distances: distances * np.nan
    path, alone = path / path[column], alone / alone[column]
    newton = to_g.dot(slope.moves.T - np.multiply.outer(slope.moves[column], path))
    ridge = _RIDGE * identity(len(tested))

    def left(g: Floats) -> Floats:
        return (g * g).sum(axis=1) - g.dot(tested) ** 2 / tested.dot(tested)

    def at(distances: Floats) -> Floats:
        # Once Ψₙ has levelled off, the other coefficients no longer follow.
        near = distances.clip(-_GRID[-2], _GRID[-2])[:, None]
        b = frame.centre + se * (near * path + (distances[:, None] - near) * alone)
        moving = np.arange(len(b) if len(tested) > 1 else 0)
        for share, settled in _CORRECTIONS:
            if len(moving):
                psi = equation.psi(b[moving], threads)
                b[moving] += share * psi.dot(newton)
                moving = moving[left(psi.dot(to_g)) > settled**2]
        there = equation.survey(b, threads)
        g, variances = there.psi.dot(to_g), to_g.T @ there.variance @ to_g
        efficient = np.linalg.solve(variances + ridge, tested[None, :, None])[..., 0]
        scores = (efficient * g).sum(axis=1) / np.abs(efficient.dot(tested)) ** 0.5
        return np.where(left(g) > _MOST_LEFT**2, np.nan, -np.sign(distances) * scores)

    return at


def _ends(statistic: Callable[[Floats], Floats], narrow: float) -> Floats:
    """The nearest signed distances at which the test rejects; NaN for one that is not shown."""
    known = {side: {0.0: 0.0} for side in (-1, 1)}
    ends, asked = {}, [(side, distance) for side in known for distance in _GRID]
    while asked:
        values = statistic(np.array([side * distance for side, distance in asked])).tolist()
        for (side, distance), z in zip(asked, values, strict=True):
            known[side][distance] = z
        asked = []
        for side, z_at in known.items():
            outer = min((d for d, z in z_at.items() if not z < _CRITICAL), default=math.inf)
            lingers = sum(abs(z_at[d] - _CRITICAL) < _CLOSE for d in _GRID) > 1
            if lingers or outer >= _GRID[-2] or math.isnan(z_at[outer]):
                ends[side] = outer if outer == math.inf and not lingers else math.nan
                continue
            inner = max(d for d in z_at if d < outer)
            share = (_CRITICAL - z_at[inner]) / (z_at[outer] - z_at[inner])
            ends[side] = inner + share * (outer - inner)
            if outer - inner > max(narrow * inner, _NEGLIGIBLE):
                asked += [(side, inner + cut * (outer - inner)) for cut in _CUTS]
    return np.array([-ends[-1], ends[1]])
