"""Survival curves from the observations alone, to draw beside the fitted ones."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _core
from ..._equations.counting.product_limit import estimate_distribution, product_limit
from ..._equations.distributions.step import TieRule
from ..._equations.residuals import Bounds
from ..._equations.scores.table import WILCOXON
from ..._support.typing import Floats, Ints

# Turnbull's masses are accepted when moving any of them raises the mean log-likelihood more slowly
# than this, which leaves an error far below what a figure shows.
_GRADIENT_TOLERANCE = 1e-6
_MAX_ROUNDS = 500


@dataclass(frozen=True, eq=False)
class Curve:
    times: Floats
    survival: Floats
    lower: Floats | None
    upper: Floats | None
    steps: bool  # whether each value holds until the next time, or a line joins them
    method: str
    subject: object = None  # its label, if the curve is for a history


def observed_curve(
    bounds: Bounds, weights: Floats | None = None, *, log_time: bool, given: float | None = None
) -> Curve:
    """Kaplan–Meier's curve, or Turnbull's if any value is left- or interval-censored.

    `bounds` are on the response scale, while `given` and the curve are in time. The curve starts
    at `given`, or else at the first entry, and is conditional on reaching that.
    """
    weights = np.ones(len(bounds.lower)) if weights is None else weights
    with np.errstate(divide="ignore"):
        start = -np.inf if given is None else float(np.log(max(given, 0)) if log_time else given)
    entry, lower, upper, start = _merge_ties(bounds, start)
    steps = bool(((lower == upper) | (upper == np.inf)).all())
    if steps:
        start = max(start, entry.min())
        rows = (values[lower > start] for values in (entry, lower, lower == upper, weights))
        times, survival = _kaplan_meier(*rows)
    else:
        times, survival = _turnbull(lower, upper, weights, start)
    if len(times):
        times, survival = np.append(start, times), np.append(1, survival)
        if start == -np.inf and not log_time:
            times, survival = times[times > start], survival[times > start]
            if steps:
                times, survival = np.append(times[0], times), np.append(1, survival)
    times = np.exp(times) if log_time else times
    return Curve(times, survival, None, None, steps, "Kaplan–Meier" if steps else "Turnbull")


def _merge_ties(bounds: Bounds, start: float) -> tuple[Floats, Floats, Floats, float]:
    """Make ends that differ only by rounding equal. Rows without an entry get −∞."""
    entry = np.full(len(bounds.lower), -np.inf) if bounds.entry is None else bounds.entry
    ends = np.concatenate((entry, bounds.lower, bounds.upper, [start]))
    finite = np.isfinite(ends)
    if finite.any():
        law = estimate_distribution(ends[finite], np.ones(np.count_nonzero(finite), bool))
        ends[finite] = law.values[np.maximum(law._count(ends[finite], "right") - 1, 0)]
    entry, lower, upper = np.split(ends[:-1], 3)
    return entry, lower, upper, float(ends[-1])


def _kaplan_meier(
    entry: Floats, time: Floats, event: Any, weights: Floats
) -> tuple[Floats, Floats]:
    """From the core's risk sets, as a fit's F̂ is, but with no covariate."""
    if not len(time):
        return time, time
    y, size = time.copy(), np.array([len(time)], dtype=np.int64)
    (centre,), (unit,) = _core.standardise(y.reshape(1, -1))
    spans = y, (time - entry) / unit, np.zeros(len(y), bool), unit
    kernel = _core.HistoryRanker(*spans, event, np.empty((0, len(y))), weights, size)
    _, (_, last), (at_risk, *_) = kernel.groups(np.empty(0), WILCOXON.core)
    times = time[np.unique(last, return_index=True)[1]]
    hazard = np.minimum(np.bincount(last, weights * event) / at_risk, 1)
    return times, product_limit(times, hazard, TieRule(centre, unit))._levels[1:]


def _turnbull(lower: Floats, upper: Floats, weights: Floats, start: float) -> tuple[Floats, Floats]:
    """The curve at both ends of each interval that holds mass. Inside one it is not determined."""
    values, ranks = np.unique(np.append(lower, upper), return_inverse=True)
    # Place 2k is the kth value, and 2k + 1 the stretch above it. A row covers a run of places.
    first, last = 2 * ranks[: len(lower)] + (lower < upper), 2 * ranks[len(lower) :]
    firsts, lasts = np.unique(first), np.unique(last)
    # Mass lies only where a row's first place is followed by a last before any other first.
    rights = np.unique(lasts[np.searchsorted(lasts, firsts)])
    lefts = firsts[np.searchsorted(firsts, rights, side="right") - 1]
    below, through = np.searchsorted(lefts, first), np.searchsorted(rights, last, side="right")
    pairs, pair = np.unique(below * (len(rights) + 1) + through, return_inverse=True)
    shares = np.bincount(pair, weights) / weights.sum()
    survival = 1 - _most_likely_cdf(*np.divmod(pairs, len(rights) + 1), shares, len(rights))
    times = values[np.column_stack((lefts, rights)).ravel() // 2]
    survival = np.column_stack((survival[:-1], survival[1:])).ravel()
    times, survival = times[np.isfinite(times)], survival[np.isfinite(times)]
    alive = 1.0 if start == -np.inf else np.interp(start, times, survival)
    later = (times > start) & (alive > 0)
    return times[later], survival[later] / alive


def _most_likely_cdf(below: Ints, through: Ints, shares: Floats, size: int) -> Floats:
    """Maximise Σ share × log(F[through] − F[below]) over rising F from 0 to 1, of length size + 1.

    Self-consistency steps alternate with convex minorant steps, after Wellner and Zhan.
    """
    from scipy.optimize import isotonic_regression

    def likelihood(cdf: Floats) -> float:
        with np.errstate(divide="ignore"):
            return float(shares.dot(np.log(cdf[through] - cdf[below])))

    def by_end(values: Floats) -> tuple[Floats, Floats]:
        opened, closed = (np.bincount(ends, values, size + 1) for ends in (below, through))
        return opened.astype(float), closed.astype(float)

    cdf = np.linspace(0, 1, size + 1)
    for _ in range(_MAX_ROUNDS):
        opened, closed = by_end(shares / (cdf[through] - cdf[below]))
        gains = np.cumsum(opened - closed)[:-1]
        if gains.max() < 1 + _GRADIENT_TOLERANCE:
            break
        cdf = np.append(0, np.cumsum(np.diff(cdf) * gains.clip(0)))
        cdf /= cdf[-1]
        chances = cdf[through] - cdf[below]
        opened, closed = by_end(shares / chances)
        curvature = np.add(*by_end(shares / chances**2))[1:-1]
        target = cdf[1:-1] + (closed - opened)[1:-1] / curvature
        trial = np.concatenate(
            ([0], isotonic_regression(target, weights=curvature).x.clip(0, 1), [1])
        )
        for _ in range(5):
            if likelihood(trial) > likelihood(cdf):
                cdf = trial
                break
            trial = (trial + cdf) / 2
    return cdf
