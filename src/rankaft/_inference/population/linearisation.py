"""The error of any θ that is computed from β̂ and the residuals' hazard, in fits to the same rows.

A row's influence on θ has three parts: through the hazard's steps at known β; through β̂, by
central differences with the hazard made anew; and its own term, if θ is a mean over the rows.
They are added up within each independent unit, and across the fits, before they are squared.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._equations.protocol import Equation
from ..._support.typing import Floats, Ints
from ..fitting import Fit
from ..reference import critical_values
from ..robust.units import Units
from .hazard import Exposure, Point

# In standard errors. A narrower difference holds too few steps, and its noise widens the intervals.
_STEP = 2.0
_NULL_AXIS = 1e-7  # of the largest standard error; a smaller one is held by a constraint
_MOST_LEVERAGE = 0.99  # a unit with nearly all the weight has an influence of rounding error
_CHUNK = 2**17  # numbers that are worked out together, so that they stay in cache

# Which fit, which of its strata, and ∂θ/∂λₖ of shape (m, steps).
Gradient = tuple[int, int, Floats]


def chunks(count: int, width: int) -> Iterator[slice]:
    """Over `count` values that each need `width` numbers, lest memory grow with both."""
    step = max(_CHUNK // max(width, 1), 1)
    return (slice(start, start + step) for start in range(0, count, step))


@dataclass(frozen=True, eq=False)
class Linearisation:
    equations: Sequence[Equation]
    fits: Sequence[Fit]
    _exposures: dict[tuple[int, int], Exposure] = field(default_factory=dict)

    @cached_property
    def estimates(self) -> list[Point]:
        return [Point.at(e, fit.root.b) for e, fit in zip(self.equations, self.fits, strict=True)]

    def slopes(self, theta: Callable[[Sequence[Point]], Floats]) -> Floats:
        """How `theta` moves with one standard error along each axis, which is its last axis."""
        rises = []
        for k, (equation, fit) in enumerate(zip(self.equations, self.fits, strict=True)):
            for axis in self._axes[k]:
                points, ends = list(self.estimates), []
                for sign in -1, 1:
                    points[k] = Point.at(equation, fit.root.b + sign * _STEP * axis)
                    ends.append(theta(points))
                rises.append((ends[1] - ends[0]) / (2 * _STEP))
        return np.stack(rises, -1) if rises else np.zeros((*theta(self.estimates).shape, 0))

    @property
    def n_rows(self) -> int:
        return len(self.equations[0].event)

    def influence(
        self, slopes: Floats, gradients: Iterable[Gradient], own: Floats | None = None
    ) -> Floats:
        """Of one copy of each unit, (m, units). `own` has a term for each row, weight included."""
        design = self.equations[0].design
        by_row = np.zeros((len(slopes), self.n_rows))
        if own is not None:
            by_row += own / design.row_weights
        for k, stratum, gradient in gradients:
            if (k, stratum) not in self._exposures:
                self._exposures[k, stratum] = Exposure.of(self.estimates[k].risk(stratum))
            stops = self.equations[k].design.stops
            rows = slice(stops[stratum - 1] if stratum else 0, stops[stratum])
            influence = self._exposures[k, stratum].influence(gradient)
            if self._robust:
                influence *= self._inflations[k][rows]
            by_row[:, self._positions[k][rows] if k else rows] += influence
        return self._units.totals_of_influence(design, by_row) + slopes.dot(self._on_axes)

    def margins(self, influence: Floats, level: float, more: Floats | float = 0.0) -> Floats:
        """Half the width of each interval. `more` is a variance from outside the fits' rows."""
        squares = influence * influence
        variance, df = self._units.total(squares) + more, np.full(len(squares), np.inf)
        if self._robust:
            # Satterthwaite's, from how much the units' squares vary.
            scatter = self._units.total(squares * squares) - variance**2 / self._n_units
            df = np.minimum(2 * variance**2 / np.maximum(scatter, 1e-300), self._n_units - 1)
        return critical_values(level, np.maximum(df, 1)) * np.sqrt(variance)

    @cached_property
    def _robust(self) -> bool:
        return any(equation.design.needs_robust_variance for equation in self.equations)

    @cached_property
    def _units(self) -> Units:
        return Units.of(self.equations[0].design)

    @cached_property
    def _n_units(self) -> float:
        return self.equations[0].design.n_clusters or self.equations[0].design.size

    @cached_property
    def _positions(self) -> list[Ints]:
        """Where each fit's rows lie among the first one's. Strata may order them otherwise."""
        rows = np.arange(self.n_rows)
        first, *_ = orders = [equation.design.in_input_order(rows) for equation in self.equations]
        return [first[np.argsort(order)] for order in orders]

    @cached_property
    def _inflations(self) -> list[Floats]:
        """A unit pulls its stratum's hazard towards itself, which shrinks its own influence."""
        inflations = []
        for design in (equation.design for equation in self.equations):
            stratum, n = design.stratum_of_rows(), design.columns.shape[1]
            units = np.arange(n) if design.units is None else design.units
            cells = np.unique(stratum * (units.max() + 1) + units, return_inverse=True)[1]
            weights = design.row_weights
            copies = 1 if design.counts is None or design.clusters is not None else design.counts
            if design.subjects is not None:  # who count once, however finely their rows are cut
                weights = weights / np.bincount(design.subjects.codes)[design.subjects.codes]
            shares = np.bincount(cells, weights)[cells] / np.bincount(stratum, weights)[stratum]
            inflations.append((1 - np.minimum(shares / copies, _MOST_LEVERAGE)) ** -0.5)
        return inflations

    @cached_property
    def _axes(self) -> list[Floats]:
        """For each fit, rows whose outer products add up to the covariance of b.

        They come from the symmetric root of the correlations, so no unit or order changes them.
        """
        axes = []
        for equation, fit in zip(self.equations, self.fits, strict=True):
            factor = equation.to_core_units(fit.factor.T)
            se = np.linalg.norm(factor, axis=0)
            free = se > _NULL_AXIS * se.max()
            _, lengths, directions = np.linalg.svd(factor / np.where(free, se, np.inf), False)
            axes.append((directions.T * lengths).dot(directions)[free] * se)
        return axes

    @cached_property
    def _on_axes(self) -> Floats:
        """The units' influences along all the axes, scaled to give each fit's own covariance."""
        design, blocks = self.equations[0].design, []
        for k, (equation, fit) in enumerate(zip(self.equations, self.fits, strict=True)):
            axes = self._axes[k]
            # Without a slope, as for some bootstraps, the covariance is about its inverse.
            sloped = len(axes) and np.isfinite(fit.slope.inverse).all()
            transfer = np.linalg.pinv(axes.T, _NULL_AXIS).dot(fit.slope.inverse) if sloped else axes
            by_row = np.empty((len(axes), len(equation.event)))
            by_row[:, self._positions[k]] = transfer.dot(equation.influence(fit.root.b))
            totals = self._units.totals_of_influence(design, by_row)
            values, vectors = np.linalg.eigh(self._units.gram(totals))
            kept = values > _NULL_AXIS**2 * values.max(initial=0)
            blocks.append((vectors[:, kept] / np.sqrt(values[kept])) @ vectors[:, kept].T @ totals)
        return np.concatenate(blocks)
