"""Warnings that times are recorded coarsely enough to bias a fit.

In a plain fit, a grid with the step δ on the response scale does two things. Rounding up or down
before the logarithm shrinks or stretches every coefficient by about δ/2 of itself. And if the
linear predictor takes few values, Ψₙ jumps where the groups' grids meet, and the root sticks there.
"""

from __future__ import annotations

import math
import operator

import numpy as np

from ..._data.design.design import Design
from ..._equations.protocol import Equation
from ..._equations.smooth.intervals import SmoothIntervals
from ..._estimation.snap import coarse_times, tied_values
from ..._support.messages import Option, Phrase, quoted
from ..._support.typing import Floats
from ..._support.warnings import Caution, InferenceWarning

_FAIR_PART = 0.25  # of a standard error: a larger bias costs a 95% interval about a point
_STRATUM_BIAS = 0.2  # over a stratum's rows plus two: about the worst relative bias in validation
# β is a ratio whose divisor is 1/scale. With that fewer standard errors from zero, Wald's interval
# is far from Fieller's.
_WELL_KNOWN_SCALE = 4
_MOST_BY_CHANCE = 10  # intervals that share a point; so few do no harm to a fit
_STRAYS = 0.05  # of a stratum's intervals, on each side: too few to show its spread
_MOST_CELLS = 10_000  # of width δ, for the linear predictor; beyond them rows are pooled


def tie_cautions(equation: Equation, b: Floats, se: Floats, log_time: bool) -> list[Caution]:
    """`se` is in the core's units. It may be rough, and is 0 or inf for what is not estimated."""
    if isinstance(equation, SmoothIntervals):
        return [
            *_small_strata_cautions(equation.design, _largest_z(b, se)),
            *_weak_scale_cautions(equation),
            *_unresolved_strata_cautions(equation, b),
            *_narrow_interval_cautions(equation, b, se, log_time),
        ]
    table = coarse_times(equation)
    if table is None or not likely_bias(equation, table, b, se, log_time) > _FAIR_PART:
        return []
    remedy: str = (
        "If the times were rounded, pass the step as "
        + Option("rounded_to")
        + ". If they are visits, use "
        + Phrase.FROM_INTERVALS
        + "."
    )
    if equation.response_bounds().entry is not None:
        remedy = "Use finer times, such as dates, if you have them."
    elif equation.open_sides().min() < 0:
        remedy = "If the values were rounded, give the ends of each one's interval instead."
    return [
        InferenceWarning(
            f"The {equation.n_events:,} events have only {np.count_nonzero(table[:, 1]):,} "
            "distinct times. Ties so coarse can bias the coefficients by a fair part of a "
            "standard error, or by more. " + remedy
        )
    ]


def _weak_scale_cautions(equation: SmoothIntervals) -> list[Caution]:
    if equation.smoother.pilot.scale_z >= _WELL_KNOWN_SCALE:
        return []
    return [
        InferenceWarning(
            "The intervals hardly fix the scale of time, as when inspection times vary little "
            "or follow the covariates. The estimates may be far off and their standard errors "
            "far too small; prefer " + Phrase.SCORE_INTERVALS + "."
        )
    ]


def _unresolved_strata_cautions(equation: SmoothIntervals, b: Floats) -> list[Caution]:
    """A stratum whose intervals nearly all share a point has a fitted F̂ close to a step. Its
    intervals then wall b in, and the slope of Ψₙ at a wall says nothing of the error."""
    design = equation.design
    if design.strata is None:
        return []
    starts, stratum = design.starts, design.stratum_of_rows()
    counts = np.ones(len(stratum)) if design.counts is None else design.counts
    sizes = np.add.reduceat(counts * (equation.open_sides() == 0), starts)
    large = sizes > _MOST_BY_CHANCE
    if not large.any():
        return []

    def nearly_least(values: Floats) -> Floats:
        order = np.lexsort((values, stratum))
        totals = np.append(0, counts[order].cumsum())
        return values[order[totals.searchsorted(totals[starts] + _STRAYS * sizes, "right") - 1]]

    _, lower, upper = equation.residual_bounds(b)
    codes = design.strata.codes[starts[large & (-nearly_least(-lower) <= nearly_least(upper))]]
    if not codes.size:
        return []
    names = quoted(design.strata.levels[code] for code in codes)
    return [
        InferenceWarning(
            f"In stratum {names}, a fit without error passes through nearly every interval: the "
            "times there vary by less than their intervals are wide. The standard errors may "
            "be far too small; prefer "
            + Phrase.SCORE_INTERVALS
            + ", or merge that stratum with another."
        )
    ]


def _narrow_interval_cautions(
    equation: SmoothIntervals, b: Floats, se: Floats, log_time: bool
) -> list[Caution]:
    """Tied times whose intervals leave gaps between them were rounded more than was declared."""
    design, smoother = equation.design, equation.smoother
    closed = equation.open_sides() == 0
    shift = 0 if design.offset is None else design.offset / equation.y_scale
    upper = np.where(closed, smoother.upper, 0) + shift
    table = tied_values(equation, upper, closed)
    if table is None:
        return []
    ends = np.sort(table[table[:, 1] > 0, 0])
    gaps = np.diff(ends, prepend=-np.inf, append=np.inf)
    nearest = np.minimum(gaps[:-1], gaps[1:])[np.searchsorted(ends[:-1], upper[closed] - 1e-9)]
    narrow = smoother.upper[closed] - smoother.lower[closed] < nearest / 2
    if (
        len(ends) < 2
        or narrow.mean() < 0.5
        or likely_bias(equation, table, b, se, log_time) <= _FAIR_PART
    ):
        return []
    return [
        InferenceWarning(
            f"The events fall on only {len(ends):,} times, which lie much further apart than "
            "their intervals are wide. If they were rounded, that can bias the coefficients by "
            "a fair part of a standard error, or by more. Give the true ends of the intervals, "
            "or else single times with their true step as " + Option("rounded_to") + "."
        )
    ]


def _small_strata_cautions(design: Design, z: float) -> list[Caution]:
    """Each stratum's F̂ is fitted to its own few rows, whose error does not average out."""
    size = design.n_rows / len(design.stops)
    if design.strata is None or z * _STRATUM_BIAS / (size + 2) <= _FAIR_PART:
        return []
    return [
        InferenceWarning(
            f"The strata have {size:.3g} rows on average, which is few for the distribution "
            "that rounded or interval-censored times need in each. That can bias the "
            "coefficients by a few per cent, which here is a fair part of a standard error. "
            "Merge strata, or pass the labels as " + Option("clusters") + " instead."
        )
    ]


def _largest_z(b: Floats, se: Floats) -> float:
    pairs = zip(b.tolist(), se.tolist(), strict=True)
    return float(max((abs(value) / error for value, error in pairs if error > 0), default=0))


def likely_bias(equation: Equation, table: Floats, b: Floats, se: Floats, log_time: bool) -> float:
    """In standard errors, for the coefficient that fares worst. Python's floats are faster here."""
    design, table = equation.design, table[table[:, 1] > 0]
    spreads = zip(se.tolist(), design.covariance.diagonal().tolist(), strict=True)
    contrast_se = 2 * min((s * math.sqrt(v) for s, v in spreads if s > 0), default=math.inf)
    if contrast_se == math.inf:
        return 0.0
    if len(table) < 2:
        return math.inf
    values, counts = zip(*sorted(table.tolist()), strict=True)
    gaps = [math.inf, *map(operator.sub, values[1:], values), math.inf]
    pairs = [count * (count - 1) for count in counts]
    step = sum(pairs) / sum(map(operator.truediv, pairs, map(min, gaps, gaps[1:])))

    stretch = _largest_z(b, se) * step * equation.y_scale / 2 if log_time else 0.0

    predictor = (b / step).dot(design.columns)
    cells = np.minimum(predictor - predictor.min(), _MOST_CELLS).astype(np.intp)
    sizes = np.bincount(cells, design.counts)
    # Two equal groups in cells of their own have Σ shares² = 1/2, and miss by δ/4 on average.
    sticking = min(2 * float(sizes.dot(sizes)) / design.n_rows**2, 1) ** 2 * step / 4 / contrast_se
    return float(max(stretch, sticking))
