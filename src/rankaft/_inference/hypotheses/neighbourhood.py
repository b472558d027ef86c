"""Where the checks of a model start: the root that suits them, and the slopes about it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._equations.protocol import Equation
from ..._equations.scores.table import GEHAN, WILCOXON
from ..._estimation.frame import Frame
from ..._estimation.roots import Root, estimate_all
from ..._estimation.slope import Slope, slope_at
from ..._support.typing import Floats
from ..sampling import oversamples_events


def root_for_checks(root: Root, purpose: str) -> Root:
    """Under the model every score has the same root, so a check may use the most dependable.

    The slope of a score that is not monotone is too uncertain, and only Gehan's is nearly unbiased
    in a case-cohort sample.
    """
    if not root.found:
        raise ValueError(f"The fit did not converge, so there is no {purpose}.")
    equation, frame = root.equation.more_flexible(), root.frame
    if oversamples_events(equation) and equation.residuals.risk_sets(root.b) is not None:
        equation = equation if equation.score is GEHAN else equation.with_score(GEHAN)
    elif not equation.score.monotone:
        equation = equation.with_score(WILCOXON)
    if equation is root.equation or frame is None:
        return replace(root, equation=equation)
    (other,) = estimate_all([equation], frame.centre[None], frame.free[None])
    return other if other.found and other.frame is not None else root


class Neighbourhood(NamedTuple):
    """A root, with the slope of Ψₙ and the points at which other functions are differenced."""

    frame: Frame
    slope: Slope

    @classmethod
    def of(cls, root: Root, purpose: str) -> Neighbourhood:
        frame = root_for_checks(root, purpose).frame
        if frame is None:
            raise ValueError(f"No coefficient was estimated, so there is no {purpose}.")
        return cls(frame, slope_at(frame))

    @property
    def equation(self) -> Equation:
        return self.frame.equation

    @property
    def points(self) -> Floats:
        """The centre, and then the points below and above it."""
        centre, steps = self.frame.centre, self.slope.steps
        return np.vstack([centre, centre - steps, centre + steps])

    def falls(self, values: Floats) -> Floats:
        """From values at `points`, their fall along each step, in the last axis."""
        q = len(self.slope.steps)
        return np.moveaxis(values[1 : q + 1] - values[q + 1 :], 0, -1) / 2

    @property
    def per_psi(self) -> Floats:
        """The matrix that turns a value of Ψₙ into steps to its root."""
        free = self.frame.free
        return np.linalg.pinv(free.T @ self.slope.falls.T, 1e-10) @ free.T
