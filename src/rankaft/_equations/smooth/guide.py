"""Guidance for the search when Ψₙ is smooth: Newton's method, and the ways in which it fails."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg.lapack import dgesv

from ..._support.linalg import identity
from ..._support.typing import Bools, Floats
from ..guide import Guide
from ..protocol import Equation
from ..scores.table import WILCOXON
from .pilot import SHORT_STEP
from .profile import has_jumps, newton_step

if TYPE_CHECKING:
    from .intervals import SmoothIntervals  # noqa: F401  (named in the base class)

_NO_STEP = 0.01  # standard errors
_NO_ROOT = 0.05  # standard deviations of Ψₙ: Newton's method ends far below, if it succeeds
_LONGEST_STEP = 5.0  # standard errors: any search after Newton's method has only a short way to go
_FAR_AWAY = 5.0  # times the pilot's effects and errors together: the data say nothing so far out
_SUNK_LOGIT = 20.0  # how far beyond the rest a row must lie to count for nothing
_RAN_AWAY = (
    "The search ran away: the estimating function fades as the coefficients grow, and has no root "
    "near the data. The intervals are too wide or too few for this score and these covariates."
)


class SmoothGuide(Guide["SmoothIntervals"]):
    def clearly_bounded(self) -> bool:
        return self.equation.smoother.pilot.bounded

    def sink(self, b: Floats, escape: Floats, kept: Bools) -> Floats:
        """Move `b` along `escape` until the rows not `kept` lie far beyond all that are."""
        design, smoother, sides = (
            self.design,
            self.equation.smoother,
            self.equation.residuals.open_sides(),
        )
        ends = np.stack([smoother.lower, smoother.upper]) - b.dot(design.columns)
        ends[np.isinf(ends)], heights = np.nan, escape.dot(design.columns)

        def of_kept(extreme: np.ufunc, values: Floats) -> Floats:
            return self.design.by_row(design.by_stratum(np.where(kept, values, np.nan), extreme))

        low, high = of_kept(np.fmin, np.fmin(*ends)), of_kept(np.fmax, np.fmax(*ends))
        gaps = np.where(sides > 0, ends[0] - low, high - ends[1])
        speeds = (heights - of_kept(np.fmin, heights)) * sides
        sunk = ~kept & (speeds > 0) & np.isfinite(gaps)
        if not sunk.any():
            return b
        return b + ((gaps[sunk] + _SUNK_LOGIT / smoother.pilot.slope) / speeds[sunk]).max() * escape

    def pilots(self) -> tuple[Equation, ...]:
        return (self.equation.with_score(WILCOXON),)

    def approach(self, b: Floats, free: Floats) -> Floats:
        smoother = self.equation.smoother
        origin = smoother.origin
        if free.shape[1] == len(b) and smoother.pilot.bounded:
            b, free = origin.b.copy(), identity(len(b))
        elif self.equation.score is WILCOXON or not self.equation.score.monotone:
            b = smoother.newton(WILCOXON, b, smoother.predict(origin, b), free)[0]
        if self.equation.score is WILCOXON:
            return b
        return smoother.newton(self.equation.score, b, smoother.predict(origin, b), free)[0]

    def longest_step(self) -> float:
        return _LONGEST_STEP

    def objection(self, b: Floats, free: Floats, variance: Floats) -> str | None:
        """Ψₙ and Σ̂ both vanish along a runaway, where a tiny share of a standard error is far."""
        fit, pilot = self.equation.profile(b), self.equation.smoother.pilot
        if free.shape[1] == len(b):
            # The size of a change in the logits, over the rows that inform.
            moves = np.array([b - pilot.b, pilot.b]) * pilot.slope
            away, own = np.sqrt(np.abs(moves.dot(pilot.information) * moves).sum(axis=1))
            if away > _FAR_AWAY * (own + math.sqrt(self.design.n_rows)):
                return _RAN_AWAY
        if not (fit.converged and self.equation.smoother.origin.converged):
            return "The distribution of the errors could not be fitted. Look for extreme values."
        step, slope = newton_step(fit, free), free.T.dot(fit.slope).dot(free)
        psi, variance = fit.psi.dot(free), free.T.dot(variance).dot(free)
        *_, solved, singular = dgesv(variance, psi)
        size = 0.0 if singular else math.sqrt(abs(psi.dot(solved)))
        if size > _NO_ROOT and not has_jumps(self.equation.score):
            return (
                f"The estimating function stays {size:.2g} standard deviations from zero, and may "
                "have no root. Try fewer covariates, or another score."
            )
        if size < _NO_STEP and np.abs(step).dot(pilot.reach) > SHORT_STEP:
            return _RAN_AWAY
        if not has_jumps(self.equation.score) and np.linalg.slogdet(slope)[0] < 0:
            return "The estimating function rises through this zero, where it should fall."
        return None

    def slope(self, b: Floats) -> Floats | None:
        return None if has_jumps(self.equation.score) else self.equation.profile(b).slope.copy()
