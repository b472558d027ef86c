"""What is settled once for the smooth F̂: a logistic fit, and the knots that it places.

The logistic likelihood is concave in the slope of logit F and in b times that slope, so any
start leads to its maximum. It also shows whether the data can fix the scale at all.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgesv

from ... import _core
from ..._data.design.design import Design
from ..._support.linalg import identity
from ..._support.typing import Floats

SHORT_STEP = 0.1  # of any row's logit. A runaway takes steps of about one, without end
_START_SLOPE = 1.5  # of logit F, for a response whose spread is near one
_MAX_PASSES = 100  # ten are enough unless the maximum is at infinity
_SETTLED = 1e-7  # twice the gain in log likelihood; one more step leaves this many standard errors
_LONGEST_MOVE = 10.0  # of a typical row's logit in one step: in the flat tails Newton overshoots
_SUM_ERROR = 1e-9  # relative, at worst, of a sum over many rows
_RIDGE = 1e-13  # just above rounding error: it keeps the steps finite where no row informs
_RIDGE_SHARE = 1e-3  # of a coefficient's information, above which it has none of its own
_FAR_LOGIT = 15.0  # the logistic law gives a row so far out a chance under one in a million
_OUTLIERS_SHARE = 0.5  # the rows' logits average about 1.4, so such rows bring a third of the scale
_FARTHEST_LOGIT = 1000.0  # a row beyond this has the same rank, but could drown Newton's method
_MAX_TRIMS = 5  # each gains a factor of about the number of rows
_KNOT_LEVELS = (0.03, 0.97)
_MOST_KNOTS = 32  # the rule asks for this many only beyond seven million events
LEAST_TO_BEND = 10  # with fewer ends on either side, a stratum's logit F̂ is a line
_CLOSEST_KNOTS = 0.05  # of their mean spacing. Quantiles of tied ends coincide, or nearly


class Pilot(NamedTuple):
    """logit F = `levels` + `slope` × (end - (x - `anchors`)ᵀ`b`), by stratum."""

    b: Floats
    slope: float
    levels: Floats  # infinite for a stratum in which every row is open on the same side
    anchors: Floats  # (strata, p): means by information, which no unbounded coefficient moves
    middles: Floats  # the like means of the ends
    information: Floats  # about slope × b: four times nΣ̂, roughly
    reach: Floats  # the most that a unit of each coefficient moves one logit against another
    scale_z: float  # the slope over its standard error
    bounded: bool  # whether the maximum is at one finite point
    ends: tuple[Floats, Floats]  # the rows' ends, with the wildest outliers censored nearer in


def fit_pilot(design: Design, lower: Floats, upper: Floats) -> Pilot:
    """The logistic fit, without any gross outliers that would set its scale by themselves."""
    pilot = whole = _fit_logistic(design, lower, upper)
    for _ in range(_MAX_TRIMS):
        middles, kept = _medians(design, pilot), pilot.ends
        misses = np.maximum(kept[0] - middles, middles - kept[1])
        far = misses > _FAR_LOGIT / pilot.slope
        total = design.weighted(misses)[far].sum()
        if total * pilot.slope < _OUTLIERS_SHARE * design.n_rows:
            break
        trimmed = _fit_logistic(design, *np.where(far, [[-np.inf], [np.inf]], kept))
        emptied = np.isinf(trimmed.levels).sum() > np.isinf(pilot.levels).sum()
        if emptied or trimmed.scale_z < pilot.scale_z / 2 or trimmed.bounded < pilot.bounded:
            break  # the rest say too little without them
        pilot = trimmed
    if pilot is whole:
        return pilot
    middles, reach = _medians(design, pilot), _FARTHEST_LOGIT / pilot.slope
    above, below = lower > middles + reach, upper < middles - reach
    lower = np.select([above, below], [middles + reach, -np.inf], lower)
    upper = np.select([above, below], [np.inf, middles - reach], upper)
    return pilot._replace(ends=(lower, upper))


def _medians(design: Design, pilot: Pilot) -> Floats:
    """Each row's median response."""
    levels = (pilot.levels / pilot.slope + pilot.anchors.dot(pilot.b)).clip(-1e300, 1e300)
    return pilot.b.dot(design.columns) - design.by_row(levels)


def _fit_logistic(design: Design, lower: Floats, upper: Floats) -> Pilot:
    rows = _core.IntervalRows(lower, upper, design.columns, design.weights, design.stops)
    p = len(design.columns)
    intercepts = np.where(design.by_stratum(upper, np.minimum) < np.inf, 0.0, -np.inf)
    intercepts[(design.by_stratum(lower, np.maximum) == -np.inf) & (intercepts == 0)] = np.inf
    coefficients = np.append(np.zeros(p), _START_SLOPE)
    terms = rows.logistic(intercepts, coefficients)
    share, gain, best = 1.0, np.inf, -np.inf
    for _ in range(_MAX_PASSES):
        if terms[0] >= best - _SUM_ERROR * (1 + abs(best)):
            best, gradient, information, own_gain, strata = terms
            ridge = _RIDGE * (information.diagonal() + design.n_rows)
            step = dgesv(information + np.diag(ridge), gradient)[2]
            shifts = strata[:, p + 1].clip(-_LONGEST_MOVE, _LONGEST_MOVE) - strata[:, :-1].dot(step)
            gain, base = own_gain + gradient.dot(step), (intercepts, coefficients)
            move = np.sqrt(abs(step[:p].dot(design.covariance).dot(step[:p])))
            share = 1 / max(1, move / _LONGEST_MOVE, step[p] / coefficients[p] / -0.75)
        else:
            share /= 4
        intercepts, coefficients = base[0] + share * shifts, base[1] + share * step
        if gain < _SETTLED:
            break
        terms = rows.logistic(intercepts, coefficients)
    slope, anchors = float(coefficients[p]), np.ascontiguousarray(strata[:, :p])
    variances = dgesv(information + np.diag(ridge), identity(p + 1))[2].diagonal()
    settled = gain < _SETTLED
    scale_z = slope / math.sqrt(variances[p]) if settled and variances[p] > 0 else 0.0
    ranges = design.columns.max(axis=1) - design.columns.min(axis=1)
    informed = (np.abs(variances * ridge) < _RIDGE_SHARE).all()
    return Pilot(
        b=coefficients[:p] / -slope,
        slope=slope,
        levels=intercepts + anchors.dot(coefficients[:p]),
        anchors=anchors,
        middles=strata[:, p],
        information=information[:p, :p] + np.diag(ridge[:p]),
        reach=ranges * slope,
        scale_z=scale_z,
        bounded=bool(settled and informed and np.abs(step[:p]).dot(ranges) < SHORT_STEP),
        ends=(lower, upper),
    )


def most_knots(lower: Floats, upper: Floats) -> int:
    """One more than half the number of distinct recorded ends: more could not be told apart."""
    enough = 2 * _MOST_KNOTS
    for size in 4 * enough, len(lower):
        ends = np.sort(np.concatenate([lower[:size], upper[:size]]))
        ends = ends[np.isfinite(ends)]
        distinct = 1 + np.count_nonzero(ends[1:] != ends[:-1])
        if distinct >= enough or size >= len(lower):
            break
    return max(2, min(int(distinct) // 2 + 1, _MOST_KNOTS))


def place_knots(
    design: Design, pilot: Pilot, limit: int, least: int
) -> tuple[Floats, NDArray[np.int64]]:
    """The knots of all strata, and the bounds of each stratum's among them.

    With `least` above two, even a small stratum has so many, if its ends can be told apart.
    """
    starts, fitted, (lower, upper) = design.starts, np.isfinite(pilot.levels), pilot.ends
    finite = np.stack([lower > -np.inf, upper < np.inf])
    bounded = design.by_stratum(finite * design.row_counts).min(axis=0)
    sizes, placed = 2 * fitted, {}
    bending = bounded >= (2 if least > 2 else LEAST_TO_BEND)
    for s in np.flatnonzero(bending).tolist() if limit > 2 else []:
        rows = slice(starts[s], design.stops[s])
        shifts = pilot.anchors[s].dot(pilot.b) - pilot.b.dot(design.columns[:, rows])
        ends = np.stack([lower[rows], upper[rows]]) + shifts
        weights = weights_of_ends(ends, pilot.levels[s] + pilot.slope * ends)
        if design.weights is not None:
            weights *= design.weights[rows]
        size = min(max(round(1.3 * bounded[s] ** 0.2) + 1, least), limit)
        knots = _spread_out(_quantiles(ends[finite[:, rows]], weights[finite[:, rows]], size))
        if len(knots) > 2:
            placed[s], sizes[s] = knots, len(knots)
    bounds = np.concatenate(([0], np.cumsum(sizes))).astype(np.int64)
    all_knots, first = np.empty(bounds[-1]), bounds[:-1][fitted]
    all_knots[first] = pilot.middles[fitted]
    all_knots[first + 1] = all_knots[first] + 1 / pilot.slope
    for s, knots in placed.items():
        all_knots[bounds[s] : bounds[s + 1]] = knots
    return all_knots, bounds


def weights_of_ends(ends: Floats, logits: Floats) -> Floats:
    """A row that is open on one side tells about F only as far as its outcome was in doubt."""
    finite = np.isfinite(ends)
    weights, lone = finite.astype(float), finite > finite[::-1]
    weights[lone] = np.cosh(logits[lone].clip(-99, 99) / 2) ** -2
    return weights


def _quantiles(values: Floats, weights: Floats, size: int) -> list[float]:
    order = values.argsort()
    totals = weights[order].cumsum()
    low, high = _KNOT_LEVELS
    # Just under each level, so that rounding does not decide where whole weights reach it.
    levels = (low - 1e-9) + (high - low) / (size - 1) * np.arange(size)
    return list(values[order[totals.searchsorted(levels * totals[-1])]].tolist())


def _spread_out(knots: list[float]) -> list[float]:
    gap = max(_CLOSEST_KNOTS * (knots[-1] - knots[0]) / (len(knots) - 1), 1e-9)
    kept = knots[:1]
    for knot in knots[1:]:
        if knot - kept[-1] > gap:
            kept.append(knot)
    return kept
