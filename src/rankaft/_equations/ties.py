"""Warnings that times are recorded coarsely enough to bias a fit.

In a plain fit, a grid with the step δ on the response scale does two things. Rounding up or down
before the logarithm shrinks or stretches every coefficient by about δ/2 of itself. And if the
linear predictor takes few values, Ψₙ jumps where the groups' grids meet, and the root sticks there.
"""

from __future__ import annotations

import math
import operator
from typing import TYPE_CHECKING

import numpy as np

from .. import _core
from .._support.messages import Option, Phrase
from .._support.typing import Bools, Floats
from .._support.warnings import Caution, InferenceWarning

if TYPE_CHECKING:
    from .protocol import Equation

FAIR_PART = 0.25  # of a standard error: a larger bias costs a 95% interval about a point
# The chance that two events tie, times the root of their number, is about the largest jump of Ψₙ
# in standard deviations. Below this the times are as good as continuous; days mostly are.
_NOTICEABLE_JUMP = 0.1
_MOST_VALUES = 32  # times the root of the rows: more distinct times than this make no grid
_MOST_CELLS = 10_000  # of width δ, for the linear predictor; beyond them rows are pooled


def coarse_times(equation: Equation) -> Floats | None:
    """A table of (response, count) among rows of zeros, if the events' times are heavily tied."""
    y, design = equation.guide.ranked_response(), equation.design
    if y is None:
        y = equation.residuals.observed().lower / equation.y_scale
    elif design.offset is not None:
        y = y + design.offset / equation.y_scale
    return tied_values(equation, y, equation.event)


def tied_values(equation: Equation, y: Floats, seen: Bools) -> Floats | None:
    """The same table for any values by row, of which those `seen` count."""
    design = equation.design
    limit = int(_MOST_VALUES * math.sqrt(design.n_rows))
    least = _NOTICEABLE_JUMP / math.sqrt(equation.n_events or 1)
    return _core.repeated_values(y, seen, design.counts, limit, least)


def tie_cautions(equation: Equation, b: Floats, se: Floats, log_time: bool) -> list[Caution]:
    """`se` is in the core's units. It may be rough, and is 0 or inf for what is not estimated."""
    table = coarse_times(equation)
    if table is None or not likely_bias(equation, table, b, se, log_time) > FAIR_PART:
        return []
    remedy: str = (
        "If the times were rounded, pass the step as "
        + Option("rounded_to")
        + ". If they are visits, use "
        + Phrase.FROM_INTERVALS
        + "."
    )
    if equation.residuals.observed().entry is not None:
        remedy = "Use finer times, such as dates, if you have them."
    elif equation.residuals.open_sides().min() < 0:
        remedy = "If the values were rounded, give the ends of each one's interval instead."
    return [
        InferenceWarning(
            f"The {equation.n_events:,} events have only {np.count_nonzero(table[:, 1]):,} "
            "distinct times. Ties so coarse can bias the coefficients by a fair part of a "
            "standard error, or by more. " + remedy
        )
    ]


def largest_z(b: Floats, se: Floats) -> float:
    pairs = zip(b.tolist(), se.tolist(), strict=True)
    return float(max((abs(value) / error for value, error in pairs if error > 0), default=0))


def likely_bias(equation: Equation, table: Floats, b: Floats, se: Floats, log_time: bool) -> float:
    """In standard errors, for the coefficient that fares worst, as far as is needed to compare it
    with `FAIR_PART`. Python's floats are faster here."""
    design, table = equation.design, table.compress(table[:, 1] > 0, 0)
    spreads = zip(se.tolist(), design.covariance.diagonal().tolist(), strict=True)
    contrast_se = 2 * min((s * math.sqrt(v) for s, v in spreads if s > 0), default=math.inf)
    if contrast_se == math.inf:
        return 0.0
    if len(table) < 2:
        return math.inf
    values, counts = table.take(table[:, 0].argsort(), 0).T.tolist()
    gaps = [math.inf, *map(operator.sub, values[1:], values), math.inf]
    pairs = [count * (count - 1) for count in counts]
    step = sum(pairs) / sum(map(operator.truediv, pairs, map(min, gaps, gaps[1:])))

    stretch = largest_z(b, se) * step * equation.y_scale / 2 if log_time else 0.0
    if stretch > FAIR_PART or step / 4 / contrast_se <= FAIR_PART:  # the most that sticking gives
        return float(stretch)

    predictor = (b / step).dot(design.columns)
    cells = np.minimum(predictor - predictor.min(), _MOST_CELLS).astype(np.intp)
    sizes = np.bincount(cells, design.counts)
    # Two equal groups in cells of their own have Σ shares² = 1/2, and miss by δ/4 on average.
    sticking = min(2 * float(sizes.dot(sizes)) / design.n_rows**2, 1) ** 2 * step / 4 / contrast_se
    return float(max(stretch, sticking))
