"""What independent units add to the error of F̂: a robust variance, and a covariance with β̂."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._equations.distributions.base import DistributionError, RobustError
from .._equations.protocol import Equation
from .._support.typing import Floats, Ints
from .fitting import Fit
from .robust.units import Units

_MOST_LEVERAGE = 0.99  # a unit with nearly all the weight has an influence of rounding error
_SINGULAR = 1e-10  # a constraint leaves directions of the factor that are rounding error


@dataclass(frozen=True, eq=False)
class UnitInfluences:
    equation: Equation
    fit: Fit
    factor: Floats  # (p, r): β̂ − β is this times a standard z, in the user's units

    @cached_property
    def _units(self) -> Units:
        return Units.of(self.equation.design)

    @cached_property
    def _on_z(self) -> Floats:
        """The influence on z of one copy of each unit, (r, units).

        It is whitened, so that it agrees with the factor whichever method gave that.
        """
        equation, fit = self.equation, self.fit
        influence = equation.influence(fit.root.b)
        # A root that is held fixed, or that has no slope, is taken as uncorrelated with F̂.
        inverse = np.nan_to_num(fit.slope.inverse) if fit.root.frame else np.zeros(2 * fit.se.shape)
        to_z = np.linalg.pinv(equation.to_core_units(self.factor.T).T, _SINGULAR)
        influence = to_z.dot(inverse).dot(influence)
        totals = self._units.totals_of_influence(self.equation.design, influence)
        values, vectors = np.linalg.eigh(self._units.gram(totals))
        kept = values > 1e-13 * values[-1]
        return (vectors[:, kept] / np.sqrt(values[kept])).dot(vectors[:, kept].T).dot(totals)

    @cached_property
    def _by_row(self) -> tuple[Ints, Floats, Floats]:
        """Each row's unit, its count within one copy of that unit, and its sampling weight."""
        units, design = self._units, self.equation.design
        ones, codes = np.ones(design.columns.shape[1]), np.empty(design.columns.shape[1], int)
        codes[units.arrange(np.arange(len(codes)))] = units.spread(np.arange(self._on_z.shape[1]))
        counts = ones if design.counts is None or design.clusters is None else design.counts
        return codes, counts, ones if design.sampling_weights is None else design.sampling_weights

    def robust(self, stratum: int, law: DistributionError) -> RobustError | None:
        if len(law.covariance) == 0:  # a smooth F̂ without events has no parameters
            return None
        stops = self.equation.design.stops
        rows = slice(stops[stratum - 1] if stratum else 0, stops[stratum])
        present, codes = np.unique(self._by_row[0][rows], return_inverse=True)
        counts, sampling_weights = (values[rows] for values in self._by_row[1:])
        copies = (
            np.ones(len(present)) if self._units.copies is None else self._units.copies[present]
        )
        if copies.sum() < 2:  # one cluster shows no spread, so F̂ is taken as that cluster's own
            return None
        totals = np.array(
            [np.bincount(codes, u * counts * sampling_weights) for u in law.influence()]
        )
        # A subject counts once, with the mean weight of its rows, however finely they are cut.
        subjects = self.equation.design.subjects
        if subjects is not None:
            own = np.unique(subjects.codes[rows], return_inverse=True)[1]
            counts = counts / np.bincount(own)[own]
        sizes, squares = (np.bincount(codes, counts * sampling_weights**k) for k in (1, 2))
        # A unit pulls F̂ towards itself by its share of the weight, which shrinks its influence.
        totals = totals / np.sqrt(1 - np.minimum(sizes / sizes.dot(copies), _MOST_LEVERAGE))
        df = max(squares.dot(copies) ** 2 / (squares**2).dot(copies) - 1, 1)
        if self.equation.design.recurrent:
            # Counts have no ceiling, so a few subjects may decide their variance. This is
            # Satterthwaite's rule, from how much the units' squares vary halfway along the curve.
            squares = totals[: len(totals) // 2 + 1].sum(axis=0) ** 2
            variance = squares.dot(copies)
            scatter = (squares**2).dot(copies) - variance**2 / copies.sum()
            df = max(min(2 * variance**2 / scatter, df), 1) if scatter > 0 else df
        counted = totals * copies
        excess = counted @ totals.T - law.covariance
        return RobustError(excess, law.pooled(counted @ self._on_z[:, present].T), df)
