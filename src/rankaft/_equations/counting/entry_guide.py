"""Guidance for the search under delayed entry, where Ψₙ also vanishes far from the root."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from ... import _core
from ..._support.linalg import eigh, identity
from ..._support.messages import Option, Phrase, quoted
from ..._support.typing import Bools, Floats
from ..guide import Guide
from ..protocol import Equation
from ..scores.table import CONSTANT, GEHAN, WILCOXON

if TYPE_CHECKING:
    from .entry import DelayedEntry  # noqa: F401  (named in the base class)

# Ψₙ fades as groups part, so a long step can pass the root and land where it is nil. This many
# standard errors, times √events, move the residuals by a small part of their spread.
_LONGEST_STEP = 0.25
# A zero is no estimate if, in some direction, the risk sets hold fewer events' worth of
# variation than this. One comparison of two subjects gives about one.
_LEAST_OVERLAP = 1.0
# The share of x's variation within risk sets that is enough however few the events are.
_AMPLE_SHARE = 0.1
# At a true root the log-rank statistic is about its degrees of freedom, and at a spurious one it
# grows with the events. It must pass this share of them, and have a p-value below the next.
_SPURIOUS_SHARE = 0.2
_NEVER = 1e-6
_INVOLVED = 0.3  # of the largest part of a direction, for a covariate to be named
_ROUNDING = 1e-10  # of a sum over the rows, with room to spare
# How far to try sinking rows, in log time. A row slowed by exp(-64) adds nothing to a double.
_SINKING = np.append(0, 2.0 ** np.arange(7))


class EntryGuide(Guide["DelayedEntry"]):
    def ranked_response(self) -> Floats | None:
        """Entries on the grid of the exits tie where those do. Histories tie along curves."""
        return None if self.equation.has_histories else self.equation.spans.y

    def pilots(self) -> tuple[Equation, ...]:
        """Gehan's loss is not convex here, and weights that fade with the risk sets lead away
        from the root, so the start is the log-rank estimate.

        That has nothing to go by if the groups do not overlap at zero. The Gehan estimate that
        ignores the entries is biased, but brings them together.
        """
        scores = (CONSTANT,) if self.equation.score.monotone else (CONSTANT, WILCOXON)
        pilots = tuple(map(self.equation.with_score, scores))
        p = len(self.design.names)
        variance = pilots[0].survey(np.zeros((1, p))).variance[0]
        if EntryGuide(pilots[0])._without_overlap(np.zeros(p), identity(p), variance) is None:
            return pilots
        return self.equation.from_the_start().with_score(GEHAN), *pilots

    def longest_step(self) -> float:
        """The same for every resample, or results would depend on which are solved together."""
        return _LONGEST_STEP * math.sqrt(self.equation.n_original_events)

    def objection(self, b: Floats, free: Floats, variance: Floats) -> str | None:
        direction = self._without_overlap(b, free, variance)
        if direction is None:
            return None if self.equation.score.monotone else self._why_spurious(b, free)
        sizes = np.abs(direction) * np.sqrt(self.design.covariance.diagonal())
        names = itertools.compress(self.design.names, sizes >= _INVOLVED * sizes.max())
        return (
            f"Subjects who differ in {quoted(names)} no longer overlap in baseline time, so "
            "they are not at risk together. The estimating function is zero there for that "
            "reason alone, which is not a root. The data may not bound the effect; "
            + Phrase.SCORE_TEST
            + " still tests a value at which they do overlap."
        )

    def _why_spurious(self, b: Floats, free: Floats) -> str | None:
        """A score that rises and falls weighs early and late events with opposite signs. Late
        entry can thin the early ones until the two cancel far from the truth."""
        survey = self.equation.with_score(CONSTANT).survey(b[None])
        psi, variance = survey.psi[0].dot(free), free.T.dot(survey.variance[0]).dot(free)
        statistic = psi.dot(np.linalg.lstsq(variance, psi, None)[0])
        if statistic < max(
            _SPURIOUS_SHARE * self.equation.n_events, special.chdtri(len(psi), _NEVER)
        ):
            return None
        return (
            "The score is not monotone, and its estimating function is zero here although the "
            "residuals still depend strongly on the covariates (log-rank chi-squared "
            f"{statistic:.0f} on {len(psi)} df). Use a monotone score, such as "
            + Option("scores", "logrank")
            + "."
        )

    def _without_overlap(self, b: Floats, free: Floats, variance: Floats) -> Floats | None:
        """A direction in which x varies among the rows, but hardly within any risk set."""
        design, information = self.design, self.equation.information(b)
        sizes = design.by_stratum(information)
        sums = np.array([design.by_stratum(x * information) for x in design.columns])
        scatter = _core.gram(design.columns, information)
        floor = _ROUNDING * (scatter + self.equation.event_weight * design.gram)
        scatter -= _core.gram(sums, 1 / np.where(sizes > 0, sizes, 1))
        values, vectors = eigh(free.T.dot(scatter + floor).dot(free))
        axes = free.dot(vectors / np.sqrt(np.maximum(values, _ROUNDING**2)))
        shares, vectors = eigh(axes.T.dot(variance).dot(axes))
        if shares[0] >= min(_AMPLE_SHARE, _LEAST_OVERLAP / self.equation.n_events):
            return None
        return axes.dot(vectors[:, 0])

    def sink(self, b: Floats, escape: Floats, kept: Bools) -> Floats:
        """A row within a history cannot pass below the events, but shrinks until it holds none
        and has ceased to move the rows after it."""
        sunk = super().sink(b, escape, kept)
        if self.design.subjects is None or not escape.any():
            return sunk
        limit = self.equation.subset(np.flatnonzero(kept)).psi(b[None])
        heights = np.ptp(escape.dot(self.design.columns)) * self.equation.y_scale
        candidates = sunk + np.outer(_SINKING / heights, escape)
        misses = np.abs(self.equation.psi(candidates) - limit).max(axis=1)
        return candidates[np.argmax(misses <= max(misses.min(), _ROUNDING))]
