"""The product-limit estimate of a distribution, from an equation's risk sets or plain values."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._data.columns.checks import as_column, check_indexes, one_dimensional
from ..._data.columns.inputs import check_lengths, event_flags, read_event
from ..._data.design.design import run_starts
from ..._support.messages import in_rows
from ..._support.typing import Bools, Floats, Ints
from ..distributions.base import Onset, ResidualDistribution
from ..distributions.step import MeanCount, StepDistribution, TieRule
from ..distributions.step_error import ProductLimitError, Stays, grain
from ..protocol import Equation
from ..residuals import Bounds, RiskSets
from ..scores.table import WILCOXON

__all__ = [
    "ResidualDistribution",
    "StratumDistributions",
    "estimate_distribution",
    "self_consistent",
]

# While the risk set is still filling, an event among fewer rows than this takes over a tenth of Ŝ.
_FEW_AT_RISK = 10


class _Stretch(NamedTuple):
    """The tie groups that make up one stratum's F̂."""

    groups: slice
    onset: Onset | None


@dataclass(frozen=True, eq=False)
class StratumDistributions:
    """The distribution of each stratum, cut on demand from one pass of the core."""

    equation: Equation
    b: Floats
    sets: RiskSets

    @classmethod
    def of(cls, equation: Equation, b: Floats) -> Self:
        sets = equation.residuals.risk_sets(b)
        assert sets is not None
        return cls(equation, b, sets)

    def __getitem__(self, stratum: int) -> StepDistribution:
        groups, onset = self._stretch(stratum)
        values, hazard = self.sets.values[groups], self._hazard[groups]
        if not self.equation.design.recurrent:
            return product_limit(values, hazard, self._ties, onset)
        least = grain(*self._weights(stratum), self.sets.at_risk[groups])
        jumps, steps = values[hazard > 0], hazard[hazard > 0]
        return MeanCount.of(values, self._ties, onset, jumps=jumps, steps=steps, grain=least)

    def error(self, stratum: int) -> ProductLimitError:
        equation, sets, design = self.equation, self.sets, self.equation.design
        groups, rows = self._stretch(stratum).groups, self._rows(stratum)
        law, memory, repeats = self[stratum], None, np.ones(1)
        origin = law._measure(log_time=True).origin
        if design.subjects is not None and self._bounds.entry is not None:
            entry, codes = self._bounds.entry[rows], design.subjects.codes[rows]
            memory = _memory(design.columns[:, rows], np.exp(entry - origin), codes)
            repeats = np.bincount(codes, equation.event[rows]).clip(1)[codes]
        stays = Stays(
            sets.first[rows] - groups.start,
            sets.last[rows] - groups.start,
            equation.event[rows],
            *self._weights(stratum),
            design.columns[:, rows],
            memory,
            origin,
            repeats,
        )
        at_risk, hazard = sets.at_risk[groups], self._hazard[groups]
        return ProductLimitError(law, at_risk, hazard, stays, equation.y_scale)

    def _weights(self, stratum: int) -> tuple[Floats, Floats]:
        """The counts and the sampling weights."""
        design, rows = self.equation.design, self._rows(stratum)
        counts, sampling_weights = (
            np.ones(rows.stop - rows.start) if values is None else values[rows]
            for values in (design.counts, design.sampling_weights)
        )
        return counts, sampling_weights

    def _rows(self, stratum: int) -> slice:
        stops = self.equation.design.stops
        return slice(int(stops[stratum - 1]) if stratum else 0, int(stops[stratum]))

    @cached_property
    def _ties(self) -> TieRule:
        return TieRule(self.equation.residuals.origin(self.b), self.equation.y_scale)

    @cached_property
    def _bounds(self) -> Bounds:
        return self.equation.residuals.bounds(self.b)

    @cached_property
    def _n_at_risk(self) -> Ints:
        """In rows, which unlike weights add up exactly."""
        sets, size = self.sets, len(self.sets.values) + 1
        changes = np.bincount(sets.first, None, size) - np.bincount(sets.last + 1, None, size)
        return np.cumsum(changes)[:-1]

    @cached_property
    def _hazard(self) -> Floats:
        """dₖ/Yₖ of real events alone."""
        sets, event, weights = self.sets, self.equation.event, self.equation.design.weights
        groups, size = sets.last[event], len(sets.values)
        n_events = np.bincount(groups, None, size)
        events = n_events if weights is None else np.bincount(groups, weights[event], size)
        return np.where(n_events == self._n_at_risk, 1, np.minimum(events / sets.at_risk, 1))

    def _stretch(self, stratum: int) -> _Stretch:
        low, high = self.sets.bounds[stratum : stratum + 2].tolist()
        if self._bounds.entry is None:
            return _Stretch(slice(low, high), None)
        rows, groups = self._rows(stratum), slice(low, high)
        values, hazard = self.sets.values[groups], self._hazard[groups]
        # The least entry of the rows that leave in each group or later.
        entries = np.full(high - low, np.inf)
        np.minimum.at(entries, self.sets.last[rows] - low, self._bounds.entry[rows])
        entries = np.minimum.accumulate(entries[::-1])[::-1]
        # Nothing links the two sides of a point at which all fail, or after which none are at risk.
        empty = entries[1:] > values[:-1] + self._ties.width(values[:-1])
        all_fail = (hazard[:-1] == 1) & (not self.equation.design.recurrent)
        edges = np.concatenate(([0], np.flatnonzero(empty | all_fail) + 1, [high - low]))
        peak = int(self.sets.at_risk[groups].argmax())
        after = int(np.searchsorted(edges, peak, side="right"))
        begin, end = edges[after - 1 : after + 1].tolist()
        start = max(entries[begin], values[begin - 1] if begin else -np.inf)
        sizes = (self._n_at_risk if self.equation.design.counts is None else self.sets.at_risk)[
            groups
        ]
        few = sizes[begin:peak] < min(_FEW_AT_RISK, sizes[peak] / 2)
        shaky = values[begin:peak][few & (hazard[begin:peak] > 0)]
        onset = Onset(float(start), float(shaky.max(initial=start)))
        return _Stretch(slice(low + begin, low + end), onset)


def _memory(columns: Floats, entered: Floats, subjects: Ints) -> Floats | None:
    """For each row, ∫ (x(s) − its own x) over the baseline time `entered` before it.

    That is a sum over the subject's changes of x, each weighted by the time at which it came.
    """
    starts = run_starts(subjects)
    if len(starts) == len(subjects):
        return None
    memory = -np.diff(columns, axis=1, prepend=0) * entered
    # Running sums within subjects, by doubling: one sum over all would swamp the short-lived.
    position = np.arange(len(subjects)) - np.repeat(starts, np.diff(starts, append=len(subjects)))
    memory[:, starts], reach = 0, 1
    while len(rows := np.flatnonzero(position > reach)):
        memory[:, rows] += memory[:, rows - reach]
        reach *= 2
    return memory


def product_limit(
    values: Floats, hazard: Floats, ties: TieRule, onset: Onset | None = None
) -> StepDistribution:
    survival = np.cumprod(np.append(1.0, 1 - hazard))
    unobserved, survival[-1] = float(survival[-1]), 0
    return StepDistribution(values, survival, unobserved, ties, onset)


def estimate_distribution(
    values: Floats, event: Bools, weights: Floats | None = None
) -> StepDistribution:
    """`self_consistent` for checked arrays, with optional positive weights."""
    scaled = values.copy()
    (centre,), (unit,) = _core.standardise(scaled.reshape(1, -1))
    stops = np.array([len(values)], dtype=np.int64)
    try:
        ranker = _core.Ranker(scaled, event, np.empty((0, len(values))), weights, stops)
        rows, ends, (at_risk, _, after, _) = ranker.groups(np.empty(0), WILCOXON.core)
    except OverflowError:
        raise ValueError("values span more than 300 orders of magnitude.") from None
    starts, survival = np.append(0, ends[:-1]), np.append(1.0, after)
    censored = rows[starts[-1] :][~event[rows[starts[-1] :]]]
    share = (len(censored) if weights is None else weights[censored].sum()) / at_risk[-1]
    unobserved = float(survival[-2] * share)
    return StepDistribution(values[rows[starts]], survival, unobserved, TieRule(centre, unit))


def self_consistent(values: ArrayLike, event: ArrayLike | None = None) -> ResidualDistribution:
    """Estimate a distribution from right-censored values.

    Parameters
    ----------
    values : array_like
        Times or residuals, of any sign.
    event : array_like of bool or 0/1, optional
        True where the value was observed, false where it is a lower bound. By default all
        were observed.

    Examples
    --------
    >>> import rankaft
    >>> estimate = rankaft.self_consistent([1, 2, 3, 4], [1, 0, 1, 1])
    >>> estimate.sf([1, 2, 3, 4]).tolist()
    [0.75, 0.75, 0.375, 0.0]
    """
    check_indexes({"values": values, "event": event})
    points = as_column("values", values).astype(float)
    if len(points) == 0:
        raise ValueError("values has no rows.")
    codes = np.ones(len(points)) if event is None else one_dimensional("event", read_event(event))
    check_lengths({"values": len(points), "event": len(codes)})
    for name, array in ("values", points), ("event", codes):
        if not np.isfinite(array).all():
            raise ValueError(f"{name} is missing or infinite " + in_rows(~np.isfinite(array)) + ".")
    return estimate_distribution(points, event_flags(codes))
