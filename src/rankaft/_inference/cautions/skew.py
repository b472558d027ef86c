"""A warning that Ψₙ levels off inside a Wald interval, which then is too short on that side."""

from __future__ import annotations

import numpy as np

from ..._estimation.roots import Root
from ..._support.linalg import row_lengths
from ..._support.messages import Phrase, quoted
from ..._support.typing import Floats
from ..._support.warnings import Caution, InferenceWarning

_END = 1.96  # standard errors: of the usual interval
# Of the way that a straight Ψₙ would go. In validation, nine in ten of the samples fall short of
# this where Wald intervals cover under 90%, and next to none where the entry does little.
_LEVELLED = 0.5


def skew_cautions(root: Root, factor: Floats, noise: Floats) -> list[Caution]:
    """The covariance of b is `factor @ factor.T`, and that of the whitened Ψₙ `noise @ noise.T`."""
    equation, frame = root.equation, root.frame
    if frame is None or not equation.may_level_off():
        return []
    se = row_lengths(factor)
    columns = np.flatnonzero((se > 0) & ~root.unbounded)
    if not columns.size:
        return []
    # To the ends of each coefficient's interval, with the others following as they covary.
    moves = _END * (factor[columns] / se[columns, None]).dot(factor.T)
    psi = equation.psi(frame.centre + np.concatenate((-moves, moves)), frame.frames.stack.threads)
    below, above = np.split(psi.dot(frame.whitener.T), 2)
    fall = below - above
    lesser = np.minimum((below * fall).sum(axis=1), -(above * fall).sum(axis=1))
    skewed = columns[lesser <= _LEVELLED * _END * row_lengths(fall.dot(noise))]
    if not skewed.size:
        return []
    names = quoted([equation.design.names[column] for column in skewed], 20)
    return [
        InferenceWarning(
            f"The estimating function levels off within two standard errors of {names}, as "
            "happens when follow-up is short beside the spread of the entry times. Wald "
            "intervals can then be far too short on one side; prefer "
            + Phrase.SCORE_INTERVALS
            + "."
        )
    ]
