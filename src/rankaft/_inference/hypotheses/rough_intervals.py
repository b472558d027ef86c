"""95% score intervals to the digit or two that a warning gives, for about the price of a fit."""

from __future__ import annotations

import math
from collections.abc import Sequence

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
_ROUGHLY = 0.1  # standard errors
# Standard errors from the estimate. An end is interpolated, unless it lies between the last two.
_GRID = [0.5, 1, 1.4, 1.8, 2.2, 2.7, 3.4, 4.3, 5.5, 7, 1000]
_CORRECTIONS = 1.0, 0.7  # shares of Newton's step, which shrink so as not to zigzag between jumps
_MOST_LEFT = 0.5  # standard deviations: a point that leaves more of the rest of Ψₙ is no fit
_EVENTS_EACH = 5  # for each other coefficient; with fewer, the grid often misses by a quarter
_RIDGE = 1e-9  # far out, the whitened variance may be singular


def rough_intervals(
    equation: Equation,
    root: Root,
    slope: Slope,
    constraint: Hypothesis | None,
    columns: Sequence[int],
) -> list[Floats]:
    """In the user's units. What one batch does not settle is solved for."""
    units, found = equation.to_user_units(np.ones(len(root.b))), {}
    for column in columns if _grid_serves(equation, len(slope.steps)) else ():
        if root.frame and (ends := _on_a_grid(root.frame, slope, column)) is not None:
            found[column] = ends * units[column]
    if rest := [column for column in columns if column not in found]:
        solved, _ = score_intervals(equation, root, constraint, rest, _LEVEL, _ROUGHLY)
        found.update(zip(rest, solved, strict=True))
    return [found[column] for column in columns]


def _grid_serves(equation: Equation, n_free: int) -> bool:
    """Not if the variance has degrees of freedom, Ψₙ fades far out, or its jumps are all large."""
    fades = equation.guide.longest_step() < math.inf
    few = equation.n_events < _EVENTS_EACH * (n_free - 1)
    return not (fades or few or has_finite_df(equation))


def _on_a_grid(frame: Frame, slope: Slope, column: int) -> Floats | None:
    """The restricted fits lie near a line, from which a few of Newton's steps approach them."""
    equation, to_g, threads = frame.equation, frame.whitener.T, frame.frames.stack.threads
    tested = to_g[column]  # a restricted fit leaves g along this
    se, path = length(slope.moves[column]), slope.moves.dot(tested)
    if not path[column] > 0:
        return None
    path, alone = path / path[column], frame.free.dot(frame.free[column])
    distances = np.multiply.outer([-se, se], _GRID).reshape(-1, 1)
    # Once Ψₙ has levelled off, the other coefficients no longer follow.
    near = distances.clip(-_GRID[-2] * se, _GRID[-2] * se)
    b = frame.centre + near * path + (distances - near) * (alone / alone[column])
    newton = to_g.dot(slope.moves.T - np.multiply.outer(slope.moves[column], path))
    for share in _CORRECTIONS if len(tested) > 1 else ():
        b += share * equation.psi(b, threads).dot(newton)
    there = equation.survey(b, threads)
    g, variances = there.psi.dot(to_g), to_g.T @ there.variance @ to_g
    ridge = _RIDGE * identity(len(tested))
    efficient = np.linalg.solve(variances + ridge, tested[None, :, None])[..., 0]
    scores = (efficient * g).sum(axis=1) / np.abs(efficient.dot(tested)) ** 0.5
    left = (g * g).sum(axis=1) - g.dot(tested) ** 2 / tested.dot(tested)
    scores[left > _MOST_LEFT**2] = np.nan
    below, above = scores.reshape(2, -1)
    ends = np.array([-_first_rejected(below.tolist()), _first_rejected((-above).tolist())])
    return None if np.isnan(ends).any() else frame.centre[column] + se * ends


def _first_rejected(statistics: list[float]) -> float:
    """The distance at which they reach the critical value; NaN if the grid does not show it."""
    last, before = 0.0, 0.0
    for distance, z in zip(_GRID, statistics, strict=True):
        if not z < _CRITICAL:
            share = (_CRITICAL - before) / (z - before)
            return math.nan if distance == _GRID[-1] else last + share * (distance - last)
        last, before = distance, z
    return math.inf
