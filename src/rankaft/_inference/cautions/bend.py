"""A warning that Ψₙ bends inside a Wald interval, which then is too short on one side.

The slope's differences show which axes bend. A small sample bends some by chance and does no harm,
so each suspect is confirmed by the score statistic at the ends of its coefficient's interval.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._equations.protocol import Equation
from ..._estimation.frame import Frame
from ..._estimation.hypothesis import Hypothesis
from ..._estimation.roots import Root
from ..._estimation.slope import Slope
from ..._support.linalg import length, row_lengths
from ..._support.messages import Phrase, listing
from ..._support.typing import Floats
from ..._support.warnings import InferenceWarning
from ..hypotheses.rough_intervals import rough_intervals
from ..small_strata import are_matched_sets

_BENT = 0.3  # of the fall: one side is then nearly twice as steep as the other
_SUSPECT = 0.25  # from here a side may be levelling off, as it does for a group with two events
_SHORT_FALL = 0.5  # standard deviations: differences so short say nothing of an interval's ends
_END = 1.96  # standard errors: of the usual interval
# A statistic further than this from _END has p over 0.45 or under 0.002, where 0.05 is due. One
# fit in 25 on the age scale gets so far, and about one in 100 or fewer of the rest.
_DISAGREEMENT = 1.2
_RECURRENT_DISAGREEMENT = 0.9  # recurrent events get this far in one fit in 100 or fewer
# With late entry Ψₙ can fade on both sides at once, as when the hazard hardly changes with age.
# The two ends then average less than this in nine fits of ten, and in one of 20 on the age scale.
_FADED = 1.55
_SHORT_FALL_IF_LATE = 1.5  # longer differences reach most of the way to the ends
# The ends, and where the test should long since have rejected.
_DISTANCES = np.array([-1, 1, -3, 3]) * _END


def bent_columns(root: Root, slope: Slope, factor: Floats, noise: Floats) -> list[int]:
    """The covariance of b is `factor @ factor.T`, and that of the whitened Ψₙ `noise @ noise.T`."""
    frame = root.frame
    if frame is None or frame.singular or math.isnan(slope.moves[0, 0]):
        return []
    equation = frame.equation
    # Every such Ψₙ fades far from the root, which does Wald's intervals no harm.
    fades = equation.guide.longest_step() < math.inf
    late = fades and equation.guide.slope(frame.centre) is None
    bends = [(abs(before - after), before + after) for before, after in slope.sides]
    short = 2 * (_SHORT_FALL_IF_LATE if late else _SHORT_FALL)
    axes = [k for k, (bend, fall) in enumerate(bends) if bend > _SUSPECT * fall or fall < short]
    if not axes or not equation.score.monotone:  # which bends by design, as its df allow
        return []
    se = row_lengths(factor)
    per_se = np.divide(~root.unbounded, se, out=np.zeros(len(se)), where=se > 0)
    suspects = set(np.abs(slope.steps[axes] * per_se).argmax(axis=1).tolist())
    # Without a bend, or in matched sets, an interval that is too long is only cautious.
    bent = any(bend > _BENT * fall for bend, fall in bends)
    lopsided = bent and not are_matched_sets(equation.design)
    allowed = _RECURRENT_DISAGREEMENT if equation.design.recurrent else _DISAGREEMENT
    distances = _DISTANCES[: 2 if fades else 4]

    def belied(column: int) -> bool:
        if not per_se[column]:
            return False
        moves = np.multiply.outer(distances, factor.dot(factor[column]) * per_se[column])
        below, above, *far = _statistics(frame, slope.moves[column], noise, moves)
        return (
            min(below, above) < _END - allowed
            or (lopsided and max(below, above) > _END + allowed)
            or (late and below + above < 2 * _FADED)
            or min(far, default=_END) < _END
        )

    # A bend along one axis can spoil the intervals of its neighbours too.
    found = list(filter(belied, suspects))
    return sorted([*found, *filter(belied, set(range(len(se))) - suspects)]) if found else []


def _statistics(frame: Frame, on_g: Floats, noise: Floats, moves: Floats) -> list[float]:
    """A coefficient's score statistic, `on_g` times g, signed to be positive.

    `moves` lower and raise it in turn, with the others following as they covary. A robust variance
    is taken to change on the way as the model's does.
    """
    on_psi = on_g.dot(frame.whitener)
    there = frame.equation.survey(frame.centre + moves, frame.frames.stack.threads)
    scores, variances = there.psi.dot(on_psi), there.variance.dot(on_psi).dot(on_psi)
    robust = length(on_g.dot(noise)) / length(on_g)
    return [
        (-1) ** k * score / (robust * math.sqrt(v)) if robust * v > 0 else 0
        for k, (score, v) in enumerate(zip(scores.tolist(), variances.tolist(), strict=True))
    ]


def bend_caution(
    equation: Equation,
    root: Root,
    slope: Slope,
    constraint: Hypothesis | None,
    columns: Sequence[int],
) -> InferenceWarning:
    limits = rough_intervals(equation, root, slope, constraint, columns)
    names = [repr(equation.design.names[column]) for column in columns]
    intervals = listing((f"{lower:.2g} to {upper:.2g}" for lower, upper in limits), 20)
    return InferenceWarning(
        f"The estimating function bends within two standard errors of {listing(names, 20)}, as "
        "when few events bear on a coefficient or its groups are seldom at risk together. Wald's "
        "interval and p-value can then mislead. By the score test, the coefficient's 95% interval "
        f"is about {intervals}; prefer " + Phrase.SCORE_INTERVALS + "."
    )
