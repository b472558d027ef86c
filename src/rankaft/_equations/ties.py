"""Warnings that times are recorded coarsely enough to bias a fit.

In a plain fit, a grid with the step δ on the response scale does two things. Rounding up or down
before the logarithm shrinks or stretches every coefficient by about δ/2 of itself. And if the
linear predictor takes few values, Ψₙ jumps where the groups' grids meet, and the root sticks there.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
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
# Round-off or a little jitter leaves ties as harmful as they were. So times are counted in cells of
# about this share of a standard error, and those within a quarter of one are one time.
_CELL, _WIDEST_CELL, _CELLS_OF_A_HEAP = 0.015, 0.0004, 16
_CLEAR = 4  # widths of a heap: chance seldom leaves such room about close neighbours
_SAMPLE, _MOST_SPREADS = (
    32,
    1000,
)  # rows for a look at the range; spreads that it may plausibly span


@dataclass(frozen=True, eq=False)
class Grid:
    """The times at which events heap up, in the core's units."""

    values: Floats  # rising
    counts: Floats
    width: float  # of a heap, at most
    y: Floats  # by row
    seen: Bools

    @cached_property
    def step(self) -> float:
        """The typical gap between heaps, by their tied pairs; infinite if there is only one."""
        pairs = self.counts * (self.counts - 1)
        closeness = float(pairs.dot(1 / self.gaps(self.values)))
        return float(pairs.sum()) / closeness if closeness else math.inf

    def in_words(self) -> str:
        count = len(np.unique(self.y[self.seen].round(9)))
        if count > 2 * len(self.values):
            return "few distinct times, but for round-off or jitter"
        return f"only {count:,} distinct times"

    def gaps(self, points: Floats) -> Floats:
        """From each point to the nearest heap but its own, or where none stands clear, to the next
        value, as on a fine grid."""
        padded = np.concatenate(((-np.inf,), self.values, (np.inf,)))
        own = np.array([[self.width], [0.75 * self.width / _CELLS_OF_A_HEAP]])
        below = padded.take(self.values.searchsorted(points - own))
        above = padded.take(padded.searchsorted(points + own, "right"))
        to_heap, to_value = np.minimum(points - below, above - points)
        return np.where(to_heap > _CLEAR * self.width, to_heap, to_value)


def coarse_times(equation: Equation) -> Grid | None:
    """None unless the events' times are heavily tied."""
    y, design = equation.guide.ranked_response(), equation.design
    if y is None:
        y = equation.residuals.observed().lower / equation.y_scale
    elif design.offset is not None:
        y = y + design.offset / equation.y_scale
    return tied_values(equation, y, equation.event)


def tied_values(equation: Equation, y: Floats, seen: Bools) -> Grid | None:
    """The same for any values by row, of which those `seen` count."""
    design, root = equation.design, math.sqrt(equation.n_events or 1)
    limit = int(_MOST_VALUES * math.sqrt(design.n_rows))
    cell = 2.0 ** math.frexp(min(_CELL / root, _WIDEST_CELL) * _unit(y))[1]
    table = _core.repeated_values(y, seen, design.counts, limit, _NOTICEABLE_JUMP / root, cell)
    if table is None:
        return None
    table = table.compress(table[:, 1] > 0, 0)
    values, counts = table.take(table[:, 0].argsort(), 0).T
    return Grid(values, counts, _CELLS_OF_A_HEAP * cell, y, seen)


def _unit(y: Floats) -> float:
    """1, unless most values share a heap, so that the core's unit measures only their round-off."""
    sample = sorted(y[:: len(y) // _SAMPLE + 1].tolist())
    spreads = (sample[-2] - sample[1]) / _MOST_SPREADS if len(sample) > 3 else 0
    return spreads if 1 < spreads < math.inf else 1.0


def tie_cautions(equation: Equation, b: Floats, se: Floats, log_time: bool) -> list[Caution]:
    """`se` is in the core's units. It may be rough, and is 0 or inf for what is not estimated."""
    grid = equation.grid
    if grid is None or not likely_bias(equation, grid, b, se, log_time) > FAIR_PART:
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
            f"The {equation.n_events:,} events have {grid.in_words()}. Ties so coarse can bias the "
            "coefficients by a fair part of a standard error, or by more. " + remedy
        )
    ]


def largest_z(b: Floats, se: Floats) -> float:
    pairs = zip(b.tolist(), se.tolist(), strict=True)
    return float(max((abs(value) / error for value, error in pairs if error > 0), default=0))


def likely_bias(equation: Equation, grid: Grid, b: Floats, se: Floats, log_time: bool) -> float:
    """In standard errors, for the coefficient that fares worst, as far as is needed to compare it
    with `FAIR_PART`. Python's floats are faster here."""
    design = equation.design
    spreads = zip(se.tolist(), design.covariance.diagonal().tolist(), strict=True)
    contrast_se = 2 * min((s * math.sqrt(v) for s, v in spreads if s > 0), default=math.inf)
    if contrast_se == math.inf:
        return 0.0
    if (step := grid.step) == math.inf:
        return math.inf

    stretch = largest_z(b, se) * step * equation.y_scale / 2 if log_time else 0.0
    if stretch > FAIR_PART or step / 4 / contrast_se <= FAIR_PART:  # the most that sticking gives
        return float(stretch)

    predictor = (b / step).dot(design.columns)
    cells = np.minimum(predictor - predictor.min(), _MOST_CELLS).astype(np.intp)
    sizes = np.bincount(cells, design.counts)
    # Two equal groups in cells of their own have Σ shares² = 1/2, and miss by δ/4 on average.
    sticking = min(2 * float(sizes.dot(sizes)) / design.n_rows**2, 1) ** 2 * step / 4 / contrast_se
    return float(max(stretch, sticking))
