"""Coefficients that the data do not bound.

If some direction v gives every event of a stratum the same xᵀv, and no censored row a
smaller one, then moving β along v only pushes censored rows below all events, where they
count for nothing. Ψₙ then has a zero set that runs to infinity. The other coefficients are
estimated in that limit, which is to say without those rows. Left-censored rows escape
upwards in the same way.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqp3

from .. import _core
from .._data.design.design import COLLINEAR
from .._equations.protocol import Equation
from .._support.linalg import eigh, row_lengths
from .._support.typing import Bools, Floats

_SUNK = 1e-6  # a lower height is the linear programme's rounding error


class Limit(NamedTuple):
    kept: Bools  # the rows that still matter
    escape: Floats  # a direction that sinks the others
    bounded: Floats  # the directions that the kept rows determine, in columns
    flat: Floats  # and those that they do not


def find_limit(equation: Equation, free: Floats) -> Limit | None:
    """None if the data bound every direction in the columns of `free`."""
    if not free.size or equation.guide.clearly_bounded():
        return None
    design, sides = equation.design, equation.residuals.open_sides()
    columns, stratum, closed = design.columns, design.stratum_of_rows(), sides == 0
    pinned = design.by_stratum(closed, np.logical_or)
    two_sided = design.by_stratum(sides, np.minimum) < design.by_stratum(sides, np.maximum)
    floating = np.flatnonzero(two_sided & ~pinned)

    def offsets(rows: Bools, references: Bools) -> Floats:
        """The covariates less those of one of the `references` in the same stratum."""
        reference = design.starts.copy()
        reference[stratum[references]] = np.flatnonzero(references)
        return columns[:, rows] - columns.take(reference[stratum[rows]], axis=1)

    level = _split(offsets(closed, closed), free)[1]
    if not level.size:
        return None
    kept = (pinned | two_sided)[stratum]
    censored = kept & ~closed
    differences = offsets(censored, closed)
    heights = level.T.dot(differences)
    heights[np.abs(heights) <= 1e-9 * np.abs(level.T).dot(np.abs(differences))] = 0
    heights[np.abs(heights) <= 1e-12] = 0
    # No closed row fixes the level of a floating stratum, so that is one more unknown.
    heights = np.vstack([heights, floating[:, None] == stratum[censored]]) * sides[censored]
    sunk, escape = sinkable_rows(heights.T)
    kept[np.flatnonzero(censored)[sunk]] = False
    bounded, flat = _split(offsets(kept, kept), free)
    return Limit(kept, level.dot(escape[: level.shape[1]]), bounded, flat) if flat.size else None


def _split(offsets: Floats, free: Floats) -> tuple[Floats, Floats]:
    """Divide the span of `free` into directions in which the rows vary, and the rest."""
    gram = free.T.dot(_core.gram(offsets)).dot(free)
    # Each direction is judged on its own scale, which an outlier elsewhere cannot change.
    squares = gram.diagonal().tolist()
    largest = max(*squares, 0) or 1
    size = np.sqrt([square if square > 1e-28 * largest else largest for square in squares])
    values, vectors = eigh(gram / size / size[:, None])
    if values[0] > COLLINEAR / 10:
        return free, free[:, :0]
    null = vectors[:, values <= COLLINEAR / 10]
    null[np.abs(null) < 1e-8] = 0
    null /= size[:, None]
    null /= row_lengths(null.T)
    # The bounded directions stay as near as they can to the coefficients' own axes.
    others = np.sort(dgeqp3(null.T)[1][null.shape[1] :]) - 1
    return free[:, others], free.dot(null)


def sinkable_rows(heights: Floats) -> tuple[Bools, Floats]:
    """The most rows that one v can give height·v > 0 while it gives none less than 0."""
    size = np.abs(heights).max(axis=1)
    heights, movable = heights / np.where(size > 0, size, 1)[:, None], size > 0
    # Where levels have no events, every row that moves sinks towards one corner.
    escape = np.sign(heights.sum(axis=0))
    if (heights.dot(escape)[movable] > _SUNK).all():
        return movable, escape
    sunk, escape = np.zeros(len(heights), dtype=bool), np.zeros(len(escape))
    if len(escape) == 1:
        return sunk, escape
    from scipy.optimize import linprog

    distinct = np.unique(heights, axis=0)
    while not sunk.all():  # each round frees a new direction, so there are few
        gain = heights[~sunk].sum(axis=0)
        direction = linprog(-gain, A_ub=-distinct, b_ub=np.zeros(len(distinct)), bounds=(-1, 1)).x
        if direction is None or not (heights[~sunk].dot(direction) > _SUNK).any():
            break
        sunk |= heights.dot(direction) > _SUNK
        escape += direction
    return sunk, escape
