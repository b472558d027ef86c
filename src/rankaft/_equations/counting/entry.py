"""Rows that are at risk on (entry, time]: delayed entry, and covariates that change.

A subject's baseline time is ψ(t) = ∫₀ᵗ exp(-x(s)ᵀβ) ds (Robins and Tsiatis 1992; Lin and Ying
1995), and a row is at risk on (log ψ(entry), log ψ(time)] with its own x. Constant x gives the
truncated risk sets of Lai and Ying (1991). With events anywhere in a history, this is Lin, Wei and
Ying's (1998) equation for recurrent events. Through a gap, ψ runs with the x of the row after it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ... import _core
from ..._data.design.design import Design
from ..._support.typing import Bools, Floats, Ints
from ..compiled import in_range
from ..residuals import Bounds, RiskSets
from ..scores.table import BoundScore
from .entry_guide import EntryGuide
from .process import CountedResiduals, CountingProcess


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
        fields = score, tie_correction, kernel, spans, design.count(event)
        return cls(design, event, centre, scale, *fields)

    @property
    def guide(self) -> EntryGuide:
        return EntryGuide(self)

    @property
    def residuals(self) -> _Residuals:
        return _Residuals(self)

    @property
    def has_histories(self) -> bool:
        return bool(_continues(self.design).any())

    def from_the_start(self) -> Self:
        """The equation that ignores the entries."""
        spans = self.spans._replace(followed_for=np.full(len(self.event), np.inf))
        return replace(
            self, kernel=_bind(self.design, spans, self.y_scale, self.event), spans=spans
        )

    def subset(self, keep: Ints, counts: Floats | None = None) -> Self:
        """A row left out of a history takes no baseline time, as in the limit of `sink`."""
        design, event = self.design.subset(keep, counts), self.event[keep]
        spans = Spans(*(values[keep] for values in self.spans))
        kernel = _bind(design, spans, self.y_scale, event)
        return replace(self, design=design, event=event, kernel=kernel, spans=spans)


class _Residuals(CountedResiduals[DelayedEntry]):
    def values(self, b: Floats) -> Floats:
        return self.bounds(b).lower

    def bounds(self, b: Floats) -> Bounds:
        entry, stop = self.equation.kernel.ends(b) * self.equation.y_scale + self.origin(b)
        return Bounds(entry, stop, np.where(self.event, stop, np.inf))

    def observed(self) -> Bounds:
        entry, stop = self.equation.spans.entry, self.equation.spans.time
        return Bounds(entry.copy(), stop.copy(), np.where(self.event, stop, np.inf))

    def risk_sets(self, b: Floats) -> RiskSets:
        """Groups in which rows only enter are left out. `survival` is as guarded for weights."""
        bounds, (first, last), table = in_range(
            self.equation.kernel.groups, b, self.equation.score.core
        )
        values = np.full(bounds[-1], np.inf)
        np.minimum.at(values, last, self.values(b))
        counted = self.event | (last == bounds[1:][self.design.stratum_of_rows()] - 1)
        at_risk, events, survival, weights = table
        return RiskSets(bounds, values, at_risk, events, survival, weights, first, last, counted)


def _continues(design: Design) -> Bools:
    """Whether each row is of the same subject as the one before."""
    continues = np.zeros(design.columns.shape[1], dtype=bool)
    if design.subjects is not None:
        continues[1:] = design.subjects.codes[1:] == design.subjects.codes[:-1]
    return continues


def _bind(design: Design, spans: Spans, y_scale: float, event: Bools) -> _core.HistoryRanker:
    rows = spans.y, spans.followed_for, _continues(design), y_scale, event
    return _core.HistoryRanker(*rows, design.columns, design.weights, design.stops)
