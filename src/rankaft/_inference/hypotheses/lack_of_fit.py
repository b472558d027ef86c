"""A test of the model: under it, every weight gives the same β.

Ψ₂ is Ψₙ with its weight multiplied by F̂ just before each event. With D₁ and D₂ for their
slopes, T = Ψ₂ - D₂D₁⁻¹Ψₙ does not feel the error in β̂, and has mean zero if the model holds.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._equations.protocol import Equation
from ..._equations.scores.table import WILCOXON
from ..._estimation.roots import Root, estimate_all
from ..._support.linalg import whiten
from ..._support.messages import quoted
from ..._support.parallel import thread_count
from ..._support.typing import Floats, Ints
from ..._support.warnings import Caution, InferenceWarning
from ..robust.pooled import PooledScores, Terms
from ..robust.variance import WorkingModel, robust_variance

STEP = 2  # standard errors to each side, for slopes: narrower differences feel the steps of Ψₙ


class LackOfFit(NamedTuple):
    statistics: Floats
    df: Ints
    pvalues: Floats
    cautions: list[Caution]


class Neighbourhood(NamedTuple):
    """A root, and points about it for central differences."""

    equation: Equation
    centre: Floats
    free: Floats
    steps: Floats  # in rows

    @classmethod
    def of(cls, root: Root, purpose: str) -> Neighbourhood:
        if not root.found:
            raise ValueError(f"The fit did not converge, so there is no {purpose}.")
        equation, frame = root.equation, root.frame
        if frame is None:
            raise ValueError(f"No coefficient was estimated, so there is no {purpose}.")
        if not equation.score.monotone:  # its slope is too uncertain, and any weight will do
            equation = equation.with_score(WILCOXON)
        steps = STEP * frame.axes.T
        if equation.design.needs_robust_variance:
            variance = frame.whitener @ robust_variance(root.equation, frame.centre)
            steps = steps * max(np.vdot(variance, frame.whitener) / len(steps), 1) ** 0.5
        return cls(equation, frame.centre, frame.free, steps)

    @property
    def points(self) -> Floats:
        """The centre, and then the points below and above it."""
        return np.vstack([self.centre, self.centre - self.steps, self.centre + self.steps])

    def falls(self, values: Floats) -> Floats:
        """From values at `points`, their fall along each step, in the last axis."""
        q = len(self.steps)
        return np.moveaxis(values[1 : q + 1] - values[q + 1 :], 0, -1) / 2

    def per_psi(self, psi: Floats) -> Floats:
        """From Ψₙ at `points`, the matrix that turns a value of Ψₙ into steps to its root."""
        return np.linalg.pinv(self.free.T @ self.falls(psi), 1e-10) @ self.free.T


def lack_of_fit(root: Root, groups: Sequence[Sequence[int]]) -> LackOfFit:
    """A chi-squared test for each group of columns."""
    near = Neighbourhood.of(of_monotone_score(root), "test of lack of fit")
    equation, centre = near.equation, near.centre
    threads = thread_count(None, len(equation.event))
    tilted = equation.with_score(equation.score.tilted(0, 1))
    first, second = (each.psi(near.points, threads) for each in (equation, tilted))
    transfer = near.falls(second) @ near.per_psi(first)
    drift = second[0] - transfer @ first[0]
    axes = np.eye(len(centre))
    # A smooth Ψₙ has no martingale form.
    if equation.design.needs_robust_variance or equation.slope(centre) is not None:
        model, own = WorkingModel(equation, centre, axes), Terms.of(equation, centre)
        scores = PooledScores.of_difference(model, Terms.of(tilted, centre), transfer, own)

        def whitened(columns: list[int]) -> Floats | None:
            return scores.test(axes[columns], drift[columns])
    else:
        variance, scale = _model_variance(equation, tilted, centre, transfer, threads)

        def whitened(columns: list[int]) -> Floats | None:
            return whiten(drift[columns], variance[columns][:, columns], scale[columns])

    unbounded = root.unbounded
    bounded = [[column for column in group if not unbounded[column]] for group in groups]
    found = [whitened(columns) if columns else None for columns in bounded]
    statistics = np.array([np.nan if each is None else each.dot(each) for each in found])
    df = np.array(list(map(len, bounded)))
    cautions: list[Caution] = []
    if unbounded.any():
        names = quoted(itertools.compress(equation.design.names, unbounded))
        reason = f"The tests of lack of fit leave out {names}, which the data do not bound."
        cautions.append(InferenceWarning(reason))
    if np.isnan(statistics[df > 0]).any():
        cautions.append(InferenceWarning(_SINGULAR))
    return LackOfFit(statistics, df, special.chdtrc(df, statistics), cautions)


_SINGULAR = (
    "Some tests of lack of fit are not defined, and are NaN. They compare early events with late "
    "ones in the same stratum, and there are too few events, distinct times or clusters for that."
)


def of_monotone_score(root: Root) -> Root:
    """Wilcoxon's root for one of a score that is not monotone, which may lie too far from it for
    the slopes to bridge."""
    if root.equation.score.monotone or not root.found or root.frame is None:
        return root
    equation, frame = root.equation.with_score(WILCOXON), root.frame
    (other,) = estimate_all([equation], frame.centre[None], frame.free[None])
    return other if other.found else root


def _model_variance(
    equation: Equation, tilted: Equation, b: Floats, transfer: Floats, threads: int
) -> tuple[Floats, Floats]:
    """The variance of T, and a size for each of its parts against which rounding is judged."""
    both = equation.with_score(equation.score.tilted(1, 1))
    surveys = [each.survey(b[None], threads) for each in (equation, tilted, both)]
    first, second, of_sum = (survey.variance[0] for survey in surveys)
    cross = transfer @ (of_sum - first - second) / 2
    variance = second - cross - cross.T + transfer @ first @ transfer.T
    return variance, surveys[0].gross_variance[0].diagonal()
