"""The joint error of β̂ and F̂, and what it does to a linear function of the two.

β̂ − β is `factor` × z for a standard z, whichever method gave the factor. Under the model, F̂ at
the true β is uncorrelated with z. A robust design estimates that correlation, and the variance
of F̂, from each independent unit's influence.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._equations.distributions.base import Functional, LawError, RobustError
from .._support.linalg import row_lengths
from .._support.typing import Floats
from .coefficients import Coefficients


class Variances(NamedTuple):
    of_law: Floats  # from F̂, were β known
    of_coefficients: Floats  # from β̂, which also moves F̂
    covariance: Floats  # of those two parts
    inverse_df: Floats

    @property
    def total(self) -> Floats:
        return np.maximum(self.of_law + self.of_coefficients + 2 * self.covariance, 0)


@dataclass(frozen=True, eq=False)
class StratumError:
    """F̂ errs through K parameters. It is taken as the law of y − (x − `centre`)ᵀβ."""

    coefficients: Coefficients
    law: LawError
    centre: Floats  # (p,)
    drift: Floats  # (K, p): how the parameters move with β
    robust: RobustError | None

    def variances(self, functional: Functional, on_shift: Floats, columns: Floats) -> Variances:
        """Of a function of Ŝ and of the shifts, for m subjects at T points each.

        The arrays of `functional` have the shape (terms, m or 1, T). `on_shift` is the derivative
        in each shift, (J, m or 1, T), and `columns` the covariates behind those, (p, J, m, 1).
        """
        points, on_survival, on_area, measure = functional
        factor, df = self.coefficients.factor, self.coefficients.df
        assert factor is not None
        shape, (p, r) = points.shape[1:], factor.shape
        points, on_survival = points.reshape(len(points), -1), on_survival.reshape(len(points), -1)
        on_area = None if on_area is None else on_area.reshape(points.shape)
        flat = Functional(points, on_survival, on_area, measure)
        of_law, projected = self.law.linearise(flat, self._table)
        of_law, projected = of_law.reshape(shape), projected.reshape(-1, *shape)
        gradient = projected[:p]
        for values, slope in zip(columns.swapaxes(0, 1), on_shift, strict=True):
            direct = (values - self.centre[:, None, None]) * slope
            gradient = np.add(direct, gradient, out=direct)
        on_z = np.tensordot(factor.T, gradient, 1)
        of_coefficients, covariance, over_df = _dot(on_z, on_z), np.zeros(()), np.zeros(())
        if self.robust is not None:
            covariance, rotated = _dot(on_z, projected[p : p + r]), projected[p + r :]
            of_law = of_law + np.einsum("k,k...,k...->...", self._excess[0], rotated, rotated)
            over_df = np.maximum(of_law, 0) / self.robust.df
        of_law = np.maximum(of_law, 0)
        if np.isfinite(df).any():
            # The variances come from the same units and err together, so 1/df is averaged.
            squares = np.square(gradient * row_lengths(factor)[:, None, None])
            weighted, total = np.tensordot([1 / df, np.ones(p)], squares, 1)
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
            return self.drift.T
        return np.hstack((self.drift, self.robust.with_coefficients, self._excess[1])).T


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("i...,i...->...", left, right)
