"""A warning that Ψₙ bends inside a Wald interval, which then is too short on one side.

The slope's differences show which axes bend. A small sample bends some by chance and does no harm,
so each suspect is confirmed by the score statistic at the ends of its coefficient's interval.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._equations.protocol import Equation
from ..._estimation.hypothesis import Hypothesis
from ..._estimation.roots import Root
from ..._estimation.slope import Slope
from ..._support.linalg import row_lengths
from ..._support.messages import Phrase, listing
from ..._support.typing import Floats
from ..._support.warnings import InferenceWarning
from ..hypotheses.score_intervals import score_intervals
from ..small_strata import are_matched_sets

_BENT = 0.3  # of the fall: one side is then nearly twice as steep as the other
_SHORT_FALL = 0.5  # standard deviations: differences so short say nothing of an interval's ends
_END = 1.96  # standard errors: of the usual interval
# A statistic further than this from _END has p over 0.45 or under 0.002, where 0.05 is due. One
# fit in 25 on the age scale gets so far, and under one in 100 of other kinds.
_DISAGREEMENT = 1.2


def bent_columns(root: Root, slope: Slope, factor: Floats, noise: Floats) -> list[int]:
    """The covariance of b is `factor @ factor.T`, and that of the whitened Ψₙ `noise @ noise.T`."""
    axes = [
        axis
        for axis, (before, after) in enumerate(slope.sides)
        if abs(before - after) > _BENT * (before + after) or before + after < 2 * _SHORT_FALL
    ]
    if not axes or (frame := root.frame) is None or frame.singular or np.isnan(slope.moves).any():
        return []
    se = row_lengths(factor) * ~root.unbounded
    reaches = np.abs(slope.steps[axes] / np.where(se > 0, se, np.inf))
    columns = np.unique(reaches.argmax(axis=1)[reaches.any(axis=1)])
    if not columns.size:
        return []
    # To the ends of each interval, with the other coefficients following as they covary.
    moves = _END * (factor[columns] / se[columns, None]).dot(factor.T)
    ends = frame.equation.survey(frame.centre + np.concatenate((-moves, moves)))
    scores = np.tile(slope.inverse[columns], (2, 1))
    growth = np.einsum("kp,kpq,kq->k", scores, ends.variance, scores)
    growth /= (scores.dot(frame.survey.variance) * scores).sum(axis=1)
    at_root = row_lengths(slope.moves[columns].dot(noise))
    sd = np.sqrt(growth.clip(1e-30)).reshape(2, -1) * at_root
    excess = (scores * ends.psi).sum(axis=1).reshape(2, -1) / sd * [[1], [-1]] - _END
    if are_matched_sets(frame.equation.design):  # their wide differences overshoot by design
        excess = excess.clip(max=0)
    return columns[(np.abs(excess) > _DISAGREEMENT).any(axis=0)].tolist()


def bend_caution(
    equation: Equation, root: Root, constraint: Hypothesis | None, columns: Sequence[int]
) -> InferenceWarning:
    limits = score_intervals(equation, root, constraint, columns, 0.95)[0]
    names = [repr(equation.design.names[column]) for column in columns]
    intervals = (f"{lower:.3g} to {upper:.3g}" for lower, upper in limits)
    return InferenceWarning(
        f"The estimating function bends within two standard errors of {listing(names, 20)}, as "
        "when few events bear on a coefficient or its groups are seldom at risk together. Wald's "
        "interval and p-value can then mislead. By the score test, the coefficient's 95% interval "
        f"is {listing(intervals, 20)}; prefer " + Phrase.SCORE_INTERVALS + "."
    )
