"""Warnings that intervals are too wide, too narrow or too few for a smooth fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._data.design.design import Design
from ..._support.messages import Option, Phrase, quoted
from ..._support.typing import Floats
from ..._support.warnings import Caution, InferenceWarning
from ..ties import FAIR_PART, largest_z, likely_bias, tied_values

if TYPE_CHECKING:
    from .intervals import SmoothIntervals

_STRATUM_BIAS = 0.2  # over a stratum's rows plus two: about the worst relative bias in validation
# β is a ratio whose divisor is 1/scale. With that fewer standard errors from zero, Wald's interval
# is far from Fieller's.
_WELL_KNOWN_SCALE = 4
_MOST_BY_CHANCE = 10  # intervals that share a point; so few do no harm to a fit
_STRAYS = 0.05  # of a stratum's intervals, on each side: too few to show its spread


def smooth_cautions(
    equation: SmoothIntervals, b: Floats, se: Floats, log_time: bool
) -> list[Caution]:
    return [
        *_small_strata_cautions(equation.design, largest_z(b, se)),
        *_weak_scale_cautions(equation),
        *_unresolved_strata_cautions(equation, b),
        *_narrow_interval_cautions(equation, b, se, log_time),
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
    counts = design.row_counts
    sizes = design.by_stratum(counts * (equation.residuals.open_sides() == 0))
    large = sizes > _MOST_BY_CHANCE
    if not large.any():
        return []

    def nearly_least(values: Floats) -> Floats:
        order = np.lexsort((values, stratum))
        totals = np.append(0, counts[order].cumsum())
        return values[order[totals.searchsorted(totals[starts] + _STRAYS * sizes, "right") - 1]]

    _, lower, upper = equation.residuals.bounds(b)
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
    closed = equation.residuals.open_sides() == 0
    shift = 0 if design.offset is None else design.offset / equation.y_scale
    upper = np.where(closed, smoother.upper, 0) + shift
    grid = tied_values(equation, upper, closed)
    if grid is None or np.ptp(grid.values) <= grid.width:
        return []
    narrow = smoother.upper[closed] - smoother.lower[closed] < grid.gaps(upper[closed]) / 2
    if narrow.mean() < 0.5 or likely_bias(equation, grid, b, se, log_time) <= FAIR_PART:
        return []
    return [
        InferenceWarning(
            f"The events fall on {grid.in_words()}, which lie much further apart than "
            "their intervals are wide. If they were rounded, that can bias the coefficients by "
            "a fair part of a standard error, or by more. Give the true ends of the intervals, "
            "or else single times with their true step as " + Option("rounded_to") + "."
        )
    ]


def _small_strata_cautions(design: Design, z: float) -> list[Caution]:
    """Each stratum's F̂ is fitted to its own few rows, whose error does not average out."""
    size = design.n_rows / len(design.stops)
    if design.strata is None or z * _STRATUM_BIAS / (size + 2) <= FAIR_PART:
        return []
    return [
        InferenceWarning(
            f"The strata have {size:.3g} rows on average, which is few for the distribution "
            "that rounded or interval-censored times need in each. That can bias the "
            "coefficients by a few per cent, which here is a fair part of a standard error. "
            "Merge strata, or pass the labels as " + Option("clusters") + " instead."
        )
    ]
