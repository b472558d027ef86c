"""Rows that are at risk on (entry, time]: delayed entry, and covariates that change.

A subject's baseline time is ψ(t) = ∫₀ᵗ exp(-x(s)ᵀβ) ds (Robins and Tsiatis 1992; Lin and Ying
1995), and a row is at risk on (log ψ(entry), log ψ(time)] with its own x. Constant x gives the
truncated risk sets of Lai and Ying (1991). With events anywhere in a history, this is Lin, Wei and
Ying's (1998) equation for recurrent events. Through a gap, ψ runs with the x of the row after it.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from ... import _core
from ..._data.design.design import Design
from ..._support.linalg import eigh, identity
from ..._support.messages import Option, Phrase, quoted
from ..._support.typing import Bools, Floats, Ints
from ..compiled import in_range
from ..protocol import Bounds, RiskSets
from ..scores.table import CONSTANT, GEHAN, WILCOXON, BoundScore
from .process import CountingProcess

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


class Spans(NamedTuple):
    """What each row covers."""

    y: Floats  # as the core takes it: log time, or log duration if the row continues a history
    followed_for: Floats  # y less the log of the time, or of the gap, before the row is at risk
    entry: Floats  # as observed, on the scale of the response
    time: Floats


@dataclass(frozen=True, eq=False)
class DelayedEntry(CountingProcess):
    kernel: _core.HistoryRanker
    spans: Spans
    n_original_events: int  # of the data that this may be a resample of

    @classmethod
    def of(
        cls,
        design: Design,
        entry: Floats,
        time: Floats,
        event: Bools,
        score: BoundScore,
        tie_correction: bool,
        log_time: bool,
    ) -> Self:
        """Bind times as the user gave them, once checked, in the design's row order."""
        time, continues = np.asarray(time, dtype=float), _continues(design)
        later = np.flatnonzero(continues)
        start, stop = np.array(entry, dtype=float), time.copy()
        if log_time:
            with np.errstate(divide="ignore"):
                start, stop = np.log(start), np.log(stop)
        y = stop.copy() if design.offset is None else stop - design.offset
        # Units come from where subjects end, which splitting their rows does not change.
        centres, scales = _core.standardise(y[~np.roll(continues, -1)][None])
        centre, scale = centres.item(), scales.item()
        durations = np.log(time[later] - time[later - 1])
        y[later] += durations - stop[later]
        followed_for, gaps = (stop - start) / scale, np.asarray(entry)[later] - time[later - 1]
        parted = gaps > _core.TIE_RULE * time[later - 1]
        followed_for[later] = np.inf
        followed_for[later[parted]] = (durations[parted] - np.log(gaps[parted])) / scale
        start[later[~parted]] = stop[later[~parted] - 1]
        spans = Spans((y - centre) / scale, followed_for, start, stop)
        # The correction counts rows, which sampling weights do not.
        tie_correction = tie_correction and design.sampling_weights is None
        kernel = _bind(design, spans, scale, event)
        n_events = np.count_nonzero(event) if design.counts is None else design.counts[event].sum()
        fields = score, tie_correction, kernel, spans, int(n_events)
        return cls(design, event, centre, scale, *fields)

    def subset(self, keep: Ints, counts: Floats | None = None) -> Self:
        """A row left out of a history takes no baseline time, as in the limit of `sink`."""
        design, event = self.design.subset(keep, counts), self.event[keep]
        spans = Spans(*(values[keep] for values in self.spans))
        kernel = _bind(design, spans, self.y_scale, event)
        return replace(self, design=design, event=event, kernel=kernel, spans=spans)

    def ranked_response(self) -> Floats | None:
        """Entries on the grid of the exits tie where those do. Histories tie along curves."""
        return None if _continues(self.design).any() else self.spans.y

    def residuals(self, b: Floats) -> Floats:
        return self.residual_bounds(b).lower

    def residual_bounds(self, b: Floats) -> Bounds:
        entry, stop = self.kernel.ends(b) * self.y_scale + self.origin(b)
        return Bounds(entry, stop, np.where(self.event, stop, np.inf))

    def response_bounds(self) -> Bounds:
        entry, stop = self.spans.entry, self.spans.time
        return Bounds(entry.copy(), stop.copy(), np.where(self.event, stop, np.inf))

    def risk_sets(self, b: Floats) -> RiskSets:
        """Groups in which rows only enter are left out. `survival` is as guarded for weights."""
        bounds, (first, last), table = in_range(self.kernel.groups, b, self.score.core)
        values = np.full(bounds[-1], np.inf)
        np.minimum.at(values, last, self.residuals(b))
        counted = self.event | (last == bounds[1:][self.design.stratum_of_rows()] - 1)
        at_risk, events, survival, weights = table
        return RiskSets(bounds, values, at_risk, events, survival, weights, first, last, counted)

    def pilots(self) -> tuple[Self, ...]:
        """Gehan's loss is not convex here, and weights that fade with the risk sets lead away
        from the root, so the start is the log-rank estimate.

        That has nothing to go by if the groups do not overlap at zero. The Gehan estimate that
        ignores the entries is biased, but brings them together.
        """
        scores = (CONSTANT,) if self.score.monotone else (CONSTANT, WILCOXON)
        pilots = tuple(map(self.with_score, scores))
        p = len(self.design.names)
        variance = pilots[0].survey(np.zeros((1, p))).variance[0]
        if pilots[0]._without_overlap(np.zeros(p), identity(p), variance) is None:
            return pilots
        spans = self.spans._replace(followed_for=np.full(len(self.event), np.inf))
        kernel = _bind(self.design, spans, self.y_scale, self.event)
        return replace(self, score=GEHAN, kernel=kernel, spans=spans), *pilots

    def longest_step(self) -> float:
        """The same for every resample, or results would depend on which are solved together."""
        return _LONGEST_STEP * math.sqrt(self.n_original_events)

    def why_not_a_root(self, b: Floats, free: Floats, variance: Floats) -> str | None:
        direction = self._without_overlap(b, free, variance)
        if direction is None:
            return None if self.score.monotone else self._why_spurious(b, free)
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
        survey = self.with_score(CONSTANT).survey(b[None])
        psi, variance = survey.psi[0].dot(free), free.T.dot(survey.variance[0]).dot(free)
        statistic = psi.dot(np.linalg.lstsq(variance, psi, None)[0])
        if statistic < max(_SPURIOUS_SHARE * self.n_events, special.chdtri(len(psi), _NEVER)):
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
        design, information = self.design, self.information(b)
        starts = design.starts
        sizes = np.add.reduceat(information, starts)
        sums = np.array([np.add.reduceat(x * information, starts) for x in design.columns])
        scatter = _core.gram(design.columns, information)
        floor = _ROUNDING * (scatter + self.event_weight * design.gram)
        scatter -= _core.gram(sums, 1 / np.where(sizes > 0, sizes, 1))
        values, vectors = eigh(free.T.dot(scatter + floor).dot(free))
        axes = free.dot(vectors / np.sqrt(np.maximum(values, _ROUNDING**2)))
        shares, vectors = eigh(axes.T.dot(variance).dot(axes))
        if shares[0] >= min(_AMPLE_SHARE, _LEAST_OVERLAP / self.n_events):
            return None
        return axes.dot(vectors[:, 0])

    def sink(self, b: Floats, escape: Floats, kept: Bools) -> Floats:
        """A row within a history cannot pass below the events, but shrinks until it holds none
        and has ceased to move the rows after it."""
        sunk = super().sink(b, escape, kept)
        if self.design.subjects is None or not escape.any():
            return sunk
        limit = self.subset(np.flatnonzero(kept)).psi(b[None])
        heights = np.ptp(escape.dot(self.design.columns)) * self.y_scale
        candidates = sunk + np.outer(_SINKING / heights, escape)
        misses = np.abs(self.psi(candidates) - limit).max(axis=1)
        return candidates[np.argmax(misses <= max(misses.min(), _ROUNDING))]


def _continues(design: Design) -> Bools:
    """Whether each row is of the same subject as the one before."""
    continues = np.zeros(design.columns.shape[1], dtype=bool)
    if design.subjects is not None:
        continues[1:] = design.subjects.codes[1:] == design.subjects.codes[:-1]
    return continues


def _bind(design: Design, spans: Spans, y_scale: float, event: Bools) -> _core.HistoryRanker:
    rows = spans.y, spans.followed_for, _continues(design), y_scale, event
    return _core.HistoryRanker(*rows, design.columns, design.weights, design.stops)
