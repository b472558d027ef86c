"""Whitened coordinates about a point, in which one unit is about one standard error.

With V = nΣ̂, the whitened function is g(x) = V^(-1/2) Ψₙ(centre + step V^(-1/2) x). The slope
of Ψₙ is nearly proportional to V, so for the right `step`, g(x) is close to root - x.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ._equation import Equation, Survey
from ._linalg import eigh, with_eigenvalues
from ._typing import Floats

_TYPICAL_SQUARE_WEIGHT = 0.15  # of the log-rank form, for the core's scores
# Adding and removing this rounds g to a multiple of 2⁻²⁸. Data that differ only in row order or
# units then give the solver the same bits, so it takes the same path to the same side of a jump.
_ROUNDER = np.array([1.5 * 2**24])


@dataclass(eq=False)
class Frame:
    equation: Equation
    free: Floats  # the directions searched, in columns
    centre: Floats
    survey: Survey
    root_inverse: Floats  # V^(-1/2) on the free directions
    step: float
    singular: bool  # whether a stand-in replaces V in some direction
    calibrated: bool = False

    def __post_init__(self) -> None:
        self.whitener = self.root_inverse.dot(self.free.T)
        self.axes = self.step * self.whitener.T

    @classmethod
    def at(cls, equation: Equation, free: Floats, centre: Floats) -> Frame:
        survey = equation.survey(centre)
        values, vectors = eigh(free.T.dot(survey.variance).dot(free))
        square_weight = survey.mean_square_weight or _TYPICAL_SQUARE_WEIGHT
        directions = free.dot(vectors)
        gross = np.square(directions.T).dot(survey.gross_variance.diagonal())
        null = values <= 1e-13 * gross + 1e-15 * values[-1]
        singular = bool(null.any())
        if singular:
            variances = (directions * equation.design.covariance.dot(directions)).sum(axis=0)
            values[null] = square_weight * equation.event_weight * variances[null].clip(1e-30)
        root_inverse = with_eigenvalues(vectors, values**-0.5)
        step = survey.spread * math.sqrt(square_weight)
        return cls(equation, free, centre, survey, root_inverse, step, singular)

    @classmethod
    def rough(cls, equation: Equation, free: Floats, centre: Floats) -> Frame:
        """A cheap frame for a point far from the root: the covariates' covariance for Σ̂."""
        survey = equation.survey(centre, variance=False)
        values, vectors = eigh(free.T.dot(equation.design.covariance).dot(free))
        values = values.clip(1e-30) * (0.3 * equation.event_weight)
        root_inverse = with_eigenvalues(vectors, values**-0.5)
        return cls(equation, free, centre, survey, root_inverse, 0.55 * survey.spread, False)

    def point(self, x: Floats) -> Floats:
        return self.centre + self.axes.dot(x)

    def g(self, x: Floats) -> Floats:
        psi = self.equation.psi(self.centre + self.axes.dot(x))
        return self.whitener.dot(psi) + _ROUNDER - _ROUNDER

    def g_at_centre(self) -> Floats:
        return self.whitener.dot(self.survey.psi) + _ROUNDER - _ROUNDER

    def calibrate(self) -> tuple[Frame, int]:
        """The frame with its step measured on g, about a root; and the evaluations used.

        The step from the residuals' spread is too long if their density has narrow peaks.
        """
        probe = np.zeros(len(self.whitener))
        probe[0] = 1
        for n_evaluations in range(1, 13):
            rise = float(np.linalg.norm(self.g(probe)))
            if rise < 0.3:  # g is flat, or the probe has shrunk to nothing inside one jump
                break
            probe[0] /= rise
            if rise < 3:
                return replace(self, step=self.step * probe[0], calibrated=True), n_evaluations
            if probe[0] < 1e-3:
                break
        return replace(self, calibrated=True), n_evaluations
