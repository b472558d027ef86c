"""Predictions from the residual distribution: the residual of a subject's time is a draw from F̂.

Whatever would rest on a conventional jump of F̂ is NaN, for "not reached".
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._equations.distributions.base import LEAST_LEVEL, ResidualDistribution
from .._support.typing import Bools, Floats, Ints
from .baseline_time import Clocks

# Mass below a detection limit is put at the limit, if that can move a mean by at most this share.
_UNPLACED_SHARE = 0.01
# Logarithms and their undoing move a time by less than this share.
_ROUNDING = 2e-14
_POWERS_OF_TEN = np.array([float(10**k) for k in range(23)])  # those that a double holds exactly


class MeanParts(NamedTuple):
    """A restricted mean is times[0] + Σ pieces."""

    times: Floats  # (J + 1, m, T): where the integral starts, changes its covariates, and ends
    residuals: Floats  # at those times
    scales: Floats  # (J, m, T): a piece is its scale times an area under Ŝ
    pieces: Floats
    untouched: Bools  # whether F̂ has no mass in the whole range


@dataclass(frozen=True, eq=False)
class Forecast:
    """m subjects of one stratum. Points are in a row of T, and predictions have shape (m, T).

    Infinite residuals are meant, so callers silence NumPy's floating-point warnings.
    """

    law: ResidualDistribution
    clocks: Clocks
    survived: Floats  # (m, 1): the times that the subjects are said to have passed

    def __getitem__(self, subjects: slice) -> Forecast:
        return Forecast(self.law, self.clocks[subjects], self.survived[subjects])

    @cached_property
    def given(self) -> Floats:
        """What predictions are conditional on, which delayed entry may make later than asked."""
        start = np.array(self.law._onset.start)
        return (
            np.maximum(self.survived, self.clocks.time(start)) if start > -np.inf else self.survived
        )

    @cached_property
    def passed(self) -> Floats:
        """The residual at `given`: one for all if they are given nothing, which saves much work."""
        if not (self.survived > self.clocks.zero).any():
            return np.full((1, 1), self.law._onset.start)
        return self.clocks.residual(self.given)

    @cached_property
    def alive(self) -> Floats:
        """The chance of surviving `given`; NaN if the data know of no one who did."""
        survival = self.law._observed_survival(self.passed)
        return np.where(survival > 0, survival, np.nan)

    @cached_property
    def end(self) -> Floats:
        """The time of the last residual at which Ŝ is known."""
        return self.clocks.time(np.array(self.law._known[1]))

    def beyond(self, times: Floats) -> Bools:
        """Which times lie past a censored largest residual, and after `given`."""
        return self.law._beyond(self.clocks.residual(times)) & (times > self.given)

    def quantile(self, q: Floats) -> Floats:
        residuals = self.law._value_at(self.alive * (1 - q.clip(LEAST_LEVEL)))
        return np.maximum(self.clocks.time(residuals), self.given)

    def survival(self, times: Floats) -> Floats:
        residuals = self.clocks.residual(np.maximum(times, self.given))
        return self.law._observed_survival(residuals) / self.alive

    def restricted_mean(self, horizon: Floats) -> Floats:
        return self.mean_of(self.mean_parts(horizon), horizon)

    def mean_parts(self, horizon: Floats) -> MeanParts:
        law, clocks = self.law, self.clocks
        measure, start = law._measure(clocks.log_time), self.given
        if not clocks.log_time:  # any start below all the mass gives the same mean
            floor = clocks.time(np.array(law._known[0] - np.ptp(law._known) - 1e-6))
            start = np.maximum(start, np.minimum(floor, np.maximum(horizon, -1e300)))
        start, end = np.broadcast_arrays(start, np.maximum(horizon, start))
        times = np.concatenate(([start], np.clip(clocks.changes, start, end), [end]))
        residuals = np.array([clocks.residual(boundary) for boundary in times])
        scales = np.exp(measure.rate * (clocks.shifts + measure.origin)) / self.alive
        pieces = scales * np.diff(law._area(residuals, measure), axis=0)
        if len(clocks.changes):
            # A piece in which baseline time all but stands still has an area lost in rounding.
            lengths, levels = np.diff(times, axis=0), law._survival_at(residuals, "right")
            least, most = (lengths * level / self.alive for level in (levels[1:], levels[:-1]))
            pieces = np.where(lengths < np.inf, np.clip(pieces, least, most), pieces)
        untouched = law._survival_at(residuals[-1], "left") >= self.alive
        return MeanParts(times, residuals, scales, pieces, untouched)

    def mean_of(self, parts: MeanParts, horizon: Floats) -> Floats:
        law = self.law
        mean = np.minimum(parts.times[0] + parts.pieces.sum(axis=0), horizon)
        mean = np.where(parts.untouched, horizon, mean)
        known = ~np.isnan(law._observed_survival(parts.residuals[-1]))
        if law._unplaced > 0:
            doubt = law._unplaced * (self.clocks.time(np.array(law._known[0])) - self.given)
            known &= doubt <= _UNPLACED_SHARE * np.abs(mean)
        return np.where(horizon <= self.given, horizon, np.where(known, mean, np.nan))


class Part(NamedTuple):
    """The new rows' subjects that one `Forecast` serves."""

    subjects: Ints
    stratum: int
    forecast: Forecast
    rows: Ints  # (J, m)
    columns: Floats  # of all the new rows
    undetermined: Bools

    def some(self, chosen: slice) -> Part:
        rest = self.forecast[chosen], self.rows[:, chosen], self.columns, self.undetermined[chosen]
        return Part(self.subjects[chosen], self.stratum, *rest)


def without_rounding(times: Floats, unit: float = 0.0) -> Floats:
    """Restore short decimals, so that a median of 12 is not 12.000000000000002.

    Rounding is judged against each time's own size, or against `unit` if that is larger.
    """
    size = np.maximum(np.abs(times), unit)
    usable = (size > 1e-12) & (size < 1e10)  # where a power makes ten digits whole
    scale = _POWERS_OF_TEN[np.ceil(9 - np.log10(np.where(usable, size, 1))).astype(int)]
    short = np.round(np.where(usable, times, 0) * scale) / scale + 0.0
    return np.where(usable & (np.abs(short - times) <= _ROUNDING * size), short, times)
