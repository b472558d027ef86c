"""The curve that a fit expects a group's Kaplan–Meier or Turnbull estimate to follow."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._equations.protocol import Equation
from ..._equations.residuals import Bounds, Distributions, RiskSets
from ..._support.typing import Floats, Ints

# The work is rows × times, so a larger group is stood for by an even sample of this size.
_MOST_ROWS = 1500
_GRID_SIZE = 300  # points of a curve with no steps of its own: finer than a figure shows
_TIE = 1e-9  # residuals that are recomputed from times agree with the core's to this share
_LEAST_FACTOR = 1e-12  # stands for a product-limit factor of zero, so that later ratios exist


@dataclass(frozen=True, eq=False)
class ExpectedCurves:
    """Times are on the scale of the response, and rows are positions in the design."""

    equation: Equation
    b: Floats
    log_time: bool

    @cached_property
    def observed(self) -> Bounds:
        return self.equation.residuals.observed()

    def of(self, rows: Ints, start: float) -> tuple[Floats, Floats]:
        """Times, and the chance that one of `rows` survives them if it survives `start`."""
        lower, upper = self.observed.lower, self.observed.upper
        if ((lower == upper) | np.isposinf(upper)).all():
            return self._among_those_at_risk(rows[lower[rows] > start], start)
        ends = np.concatenate([lower[rows], upper[rows]])
        return self._averaged(
            _even_sample(rows, self._shifts[rows]), ends[np.isfinite(ends)], start
        )

    def _among_those_at_risk(self, rows: Ints, start: float) -> tuple[Floats, Floats]:
        """The product, over short spans, of the mean chance that a row at risk survives the span.

        Unlike a mean of whole curves, this sees the same rows as the Kaplan–Meier estimate at
        each time, whatever their censoring, entry and changes of covariates.
        """
        rows = _even_sample(rows, self.observed.lower[rows])
        exits = self.observed.lower[rows]
        entries = np.full(len(rows), start)
        if self.observed.entry is not None:
            entries = np.maximum(self.observed.entry[rows], start)
        # The grid shows the curve between the steps of a small group.
        grid = self._grid(exits)
        times = np.union1d(np.append(entries, exits), grid[grid > entries.min(initial=np.inf)])
        surviving, at_risk = np.zeros(len(times)), np.zeros(len(times))
        for row, weight, entry, exit_ in zip(
            rows, self._weights[rows], entries, exits, strict=True
        ):
            first, last = np.searchsorted(times, (entry, exit_))
            chances = np.exp(np.diff(self._log_survival(row, times[first : last + 1])))
            surviving[first + 1 : last + 1] += weight * chances
            at_risk[first + 1 : last + 1] += weight
        factors = np.divide(surviving, at_risk, out=np.ones(len(times)), where=at_risk > 0)
        return times, factors.cumprod()

    def _averaged(self, rows: Ints, ends: Floats, start: float) -> tuple[Floats, Floats]:
        times = np.union1d(self._grid(ends), ends if len(ends) < _MOST_ROWS else [])
        times = np.append(start, times[times > start])
        total = np.zeros(len(times))
        for stratum in np.unique(self._strata[rows]).tolist():
            own = rows[self._strata[rows] == stratum]
            residuals = times - self._shifts[own, None]
            total += self._weights[own].dot(self._distributions[stratum].sf(residuals))
        return times, total / total[0]

    def _log_survival(self, row: int, times: Floats) -> Floats:
        """log Ŝ at the row's residual at each of `times`, which end at its exit."""
        sets, cumulative = self._log_product
        residuals = self._residuals_at(row, times)
        residuals[np.isfinite(residuals)] += _TIE * self.equation.y_scale
        first, last = sets.first[row], sets.last[row]
        passed = first + np.searchsorted(sets.values[first : last + 1], residuals)
        passed[-1] = last + 1
        return cumulative[passed]

    def _residuals_at(self, row: int, times: Floats) -> Floats:
        entries, shift = self._residual_bounds.entry, self._shifts[row]
        if entries is None or self.observed.entry is None or not self.log_time:
            return self._residual_bounds.lower[row] + (times - times[-1])
        # Baseline time runs at the rate exp(-shift) from where the row's entry left it.
        with np.errstate(divide="ignore"):
            elapsed = np.log(np.exp(times) - np.exp(self.observed.entry[row]))
        return np.logaddexp(entries[row], elapsed - shift)

    def _grid(self, ends: Floats) -> Floats:
        if not len(ends):
            return ends
        if not self.log_time:
            return np.linspace(ends.min(), ends.max(), _GRID_SIZE)
        return ends.max() + np.log(np.arange(1, _GRID_SIZE + 1) / _GRID_SIZE)

    @cached_property
    def _log_product(self) -> tuple[RiskSets, Floats]:
        """The running sum of log(1 − d/Y), without the event that convention adds at the end."""
        sets = self.equation.residuals.risk_sets(self.b)
        assert sets is not None
        events = np.bincount(sets.last, self._weights * self.equation.event, len(sets.values))
        factors = np.maximum(1 - events / sets.at_risk, _LEAST_FACTOR)
        return sets, np.append(0, np.cumsum(np.log(factors)))

    @cached_property
    def _residual_bounds(self) -> Bounds:
        return self.equation.residuals.bounds(self.b)

    @cached_property
    def _distributions(self) -> Distributions:
        return self.equation.residuals.distributions(self.b)

    @cached_property
    def _strata(self) -> Ints:
        return self.equation.design.stratum_of_rows()

    @cached_property
    def _weights(self) -> Floats:
        return self.equation.design.row_weights

    @cached_property
    def _shifts(self) -> Floats:
        """xᵀβ and the offset."""
        equation, design = self.equation, self.equation.design
        shifts = self.b.dot(design.columns) * equation.y_scale
        shifts += design.centres.dot(equation.to_user_units(self.b))
        return shifts if design.offset is None else shifts + design.offset


def common_start(bounds: Bounds, groups: list[Ints]) -> float:
    """The first time by which every group has had enough rows at risk to start a curve.

    With delayed entry the earliest risk sets are tiny, and one event there would scale all
    that follows. Enough is the root of the group's size, or its largest risk set if that is less.
    """
    start = -np.inf
    if bounds.entry is None:
        return start
    for rows in filter(len, groups):
        entries, exits = np.sort(bounds.entry[rows]), np.sort(bounds.lower[rows])
        at_risk = np.arange(1, len(rows) + 1) - np.searchsorted(exits, entries, side="right")
        enough = at_risk >= min(len(rows) ** 0.5, at_risk.max())
        start = max(start, float(entries[enough.argmax()]))
    return start


def _even_sample(rows: Ints, keys: Floats) -> Ints:
    """Spread evenly over the order of `keys`, both ends included."""
    if len(rows) <= _MOST_ROWS:
        return rows
    positions = np.linspace(0, len(rows) - 1, _MOST_ROWS).round().astype(int)
    return rows[np.argsort(keys, kind="stable")[positions]]
