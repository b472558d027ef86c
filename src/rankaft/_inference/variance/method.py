"""What the methods of finding a covariance share. They work in the frame of the root."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._estimation.frame import Frame, Frames
from ..._support.linalg import identity, square_root
from ..._support.parallel import progress_bar
from ..._support.typing import Floats
from ..._support.warnings import Caution, InferenceWarning
from ..robust.variance import WorkingModel, has_finite_df

SINGULAR = (
    "at the estimate, some combination of the covariates does not vary among the rows at risk, "
    "so the estimating function has a singular variance. The fit may be exact, or the events "
    "too few or too tied."
)


@dataclass
class Variance:
    """The covariance of b is `factor @ factor.T`. None means that there is no estimate."""

    factor: Floats | None
    cautions: list[Caution] = field(default_factory=list)
    n_failed: int = 0
    name: str = "none"  # of the method that gave it


def unavailable(reason: str) -> Variance:
    return Variance(None, [InferenceWarning("There are no standard errors: " + reason)])


def working_model(frame: Frame) -> WorkingModel:
    return WorkingModel(frame.equation, frame.centre, frame.free)


class Noise(NamedTuple):
    """How much Ψₙ varies at a root, and how well that is known."""

    root: Floats  # the symmetric root of its variance on standardised covariates, whitened
    df: Floats | None  # of each coefficient; None if the normal law serves

    @classmethod
    def at(cls, frame: Frame) -> Noise:
        equation, root = frame.equation, identity(len(frame.root_inverse))
        if not has_finite_df(equation) or frame.singular:
            return cls(root, None)
        model = working_model(frame)
        if equation.design.needs_robust_variance:
            root = frame.root_inverse.dot(square_root(model.variance()))
        return cls(root, model.df_of_rows(identity(len(frame.centre))))


def evaluate(frames: Frames, points: Floats, progress: bool, description: str) -> Floats:
    """g at (m, k, q) points, in one call unless there is a bar to move."""
    if not progress:
        return frames.g(points)
    size, total, parts = 2 * frames.stack.threads, points.shape[1], []
    with progress_bar(True, total, description) as advance:
        for start in range(0, total, size):
            parts.append(frames.g(points[:, start : start + size]))
            advance(parts[-1].shape[1])
    return np.concatenate(parts, axis=1)
