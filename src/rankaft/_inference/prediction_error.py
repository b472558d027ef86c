"""The joint error of β̂ and F̂, and what it does to a linear function of the two.

β̂ − β is `factor` × z for a standard z, whichever method gave the factor. Under the model, F̂ at
the true β is uncorrelated with Ψₙ, and so with z. A robust design estimates that correlation, and
the variance of F̂, from the summed influence of each independent unit.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._equations.distributions.base import DistributionError, Functional
from .._equations.protocol import Equation
from .._support.typing import Floats, Ints
from .fitting import Fit
from .robust.units import Units

_MOST_LEVERAGE = 0.99  # a unit with nearly all the weight has an influence of rounding error


class Variances(NamedTuple):
    of_law: Floats  # from F̂, were β known
    of_coefficients: Floats  # from β̂, which also moves F̂
    covariance: Floats  # of those two parts
    inverse_df: Floats

    @property
    def total(self) -> Floats:
        return np.maximum(self.of_law + self.of_coefficients + 2 * self.covariance, 0)


class _Robust(NamedTuple):
    excess: Floats  # (K, K): the parameters' robust covariance, less the model's
    with_coefficients: Floats  # (K, r): their covariance with z
    df: float


@dataclass(frozen=True, eq=False)
class StratumError:
    law: DistributionError
    factor: Floats  # (p, r), in the core's units
    inverse_df: Floats  # of each coefficient
    robust: _Robust | None
    y_scale: float

    def variances(self, functional: Functional, on_shift: Floats, columns: Floats) -> Variances:
        """Of a function of Ŝ and of the shifts, for m subjects at T points each.

        The arrays of `functional` have the shape (terms, m or 1, T). `on_shift` is the derivative
        in each shift, (J, m or 1, T), and `columns` the covariates behind those, (p, J, m, 1).
        """
        points, on_survival, on_area, measure = functional
        shape, (p, r) = points.shape[1:], self.factor.shape
        points, on_survival = points.reshape(len(points), -1), on_survival.reshape(len(points), -1)
        on_area = None if on_area is None else on_area.reshape(points.shape)
        flat = Functional(points, on_survival, on_area, measure)
        of_law, projected = self.law.linearise(flat, self._table)
        of_law, projected = of_law.reshape(shape), projected.reshape(-1, *shape)
        gradient = projected[:p]
        for values, slope in zip(columns.swapaxes(0, 1), on_shift, strict=True):
            direct = (values - self.law.centre[:, None, None]) * (slope * self.y_scale)
            gradient = np.add(direct, gradient, out=direct)
        on_z = np.tensordot(self.factor.T, gradient, 1)
        of_coefficients, covariance, over_df = _dot(on_z, on_z), np.zeros(()), np.zeros(())
        if self.robust is not None:
            covariance, rotated = _dot(on_z, projected[p : p + r]), projected[p + r :]
            of_law = of_law + np.einsum("k,k...,k...->...", self._excess[0], rotated, rotated)
            over_df = np.maximum(of_law, 0) / self.robust.df
        of_law = np.maximum(of_law, 0)
        if self.inverse_df.any():
            # The variances come from the same units and err together, so 1/df is averaged.
            own, squares = _dot(self.factor.T, self.factor.T), gradient**2
            weighted, total = np.tensordot([own * self.inverse_df, own], squares, 1)
            over_df = over_df + of_coefficients * weighted / np.maximum(total, 1e-300)
        if over_df.ndim:
            over_df = over_df / np.maximum(of_law + of_coefficients, 1e-300)
        return Variances(of_law, of_coefficients, covariance, over_df)

    @cached_property
    def _excess(self) -> tuple[Floats, Floats]:
        assert self.robust is not None
        return np.linalg.eigh(self.robust.excess)

    @cached_property
    def _table(self) -> Floats:
        if self.robust is None:
            return self.law.drift.T
        return np.hstack((self.law.drift, self.robust.with_coefficients, self._excess[1])).T


@dataclass(frozen=True, eq=False)
class JointError:
    equation: Equation
    fit: Fit

    def of_stratum(self, stratum: int, law: DistributionError) -> StratumError:
        robust = self._robust(stratum, law) if self.equation.design.needs_robust_variance else None
        return StratumError(law, self._factor, 1 / self.fit.df, robust, self.equation.y_scale)

    @cached_property
    def _factor(self) -> Floats:
        """With at most p columns, though the bootstrap's has one for each replicate."""
        return np.transpose(np.linalg.qr(self.equation.to_core_units(self.fit.factor.T), mode="r"))

    @cached_property
    def _units(self) -> Units:
        return Units.of(self.equation.design)

    @cached_property
    def _on_z(self) -> Floats:
        """The influence on z of one copy of each unit, (r, units).

        β̂ − β is about MΨₙ, where M is symmetric and takes the variance of Ψₙ to that of β̂. That
        fixes M, and makes this the units' influences times the factor, whitened symmetrically.
        """
        influence = self._factor.T.dot(self.equation.influence(self.fit.root.b))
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

    def _robust(self, stratum: int, law: DistributionError) -> _Robust | None:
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
        counted = totals * copies
        return _Robust(counted @ totals.T - law.covariance, counted @ self._on_z[:, present].T, df)


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("i...,i...->...", left, right)
