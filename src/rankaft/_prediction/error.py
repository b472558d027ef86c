"""The joint error of β̂ and F̂, and what it does to a linear function of the two.

β̂ − β is `factor` × z for a standard z, whichever method gave the factor. Under the model, F̂ at
the true β is uncorrelated with z. A robust design estimates that correlation, and the variance
of F̂, from each independent unit's influence.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .._equations.distributions.base import Functional, LawError, RobustError
from .._inference.reference import critical_values
from .._support.typing import Floats
from .coefficients import Coefficients
from .forecast import Forecast

# Student's quantiles are slow, so they are interpolated in 1/df, which is good to four digits.
_INVERSE_DF = np.linspace(0, 1, 101) ** 1.5


class Variances(NamedTuple):
    of_law: Floats  # from F̂, were β known
    of_coefficients: Floats  # from β̂, which also moves F̂
    covariance: Floats  # of those two parts
    with_shift: Floats  # the covariance of the whole with the subject's own (x − centre)ᵀβ̂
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

    def variances(
        self, functional: Functional, on_shift: Floats, shares: Floats, columns: Floats
    ) -> Variances:
        """Of a function of Ŝ and of the shifts, for m subjects at T points each.

        The arrays of `functional` have the shape (terms, m or 1, T). `on_shift` is the derivative
        in each shift, (J, m or 1, T), and `columns` the covariates behind those, (p, J, m, 1).
        `shares` weigh the shifts into one, for `with_shift`.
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
        centred = columns - self.centre[:, None, None, None]
        gradient = projected[:p] + (centred * on_shift).sum(axis=1)
        on_z = np.tensordot(factor.T, gradient, 1)
        shift = np.tensordot(factor.T, (centred * shares).sum(axis=1), 1)
        with_shift = _dot(shift, on_z)
        of_coefficients, covariance, over_df = _dot(on_z, on_z), np.zeros(()), np.zeros(())
        if self.robust is not None:
            covariance, rotated = _dot(on_z, projected[p : p + r]), projected[p + r :]
            with_shift += _dot(shift, projected[p : p + r])
            of_law = of_law + np.einsum("k,k...,k...->...", self._excess[0], rotated, rotated)
            over_df = np.maximum(of_law, 0) / self.robust.df
        of_law = np.maximum(of_law, 0)
        if np.isfinite(df).any():
            over_df = over_df + of_coefficients * self.coefficients.inverse_df(gradient)
        if over_df.ndim:
            over_df = over_df / np.maximum(of_law + of_coefficients, 1e-300)
        return Variances(of_law, of_coefficients, covariance, with_shift, over_df)

    @cached_property
    def _excess(self) -> tuple[Floats, Floats]:
        assert self.robust is not None
        return np.linalg.eigh(self.robust.excess)

    @cached_property
    def _table(self) -> Floats:
        if self.robust is None:
            return self.drift.T
        return np.hstack((self.drift, self.robust.with_coefficients, self._excess[1])).T


@dataclass(frozen=True, eq=False)
class ForecastError:
    """A stratum's error, for some of its subjects and at one level of confidence."""

    forecast: Forecast
    stratum: StratumError
    columns: Floats  # (p, J, m, 1)
    level: float

    def density(self, residuals: Floats) -> Floats:
        return self.stratum.law.density(residuals)

    def of(
        self, functional: Functional, times: Floats, stretch: Floats | int = 0
    ) -> tuple[Variances, Floats]:
        """The variances, and the standard errors in a margin.

        `stretch` is the derivative in each shift, were the residuals at `times` held still.
        """
        points, on_survival, on_area, measure = functional
        falls = on_survival * self.density(points)
        if on_area is not None:
            survival = self.forecast.law._survival_at(points, "right")
            heights = survival * np.exp(measure.rate * (points - measure.origin))
            falls -= np.where(survival > 0, on_area * heights, 0)
        shares = [self.forecast.clocks.shares(t) for t in times]
        on_shift = np.asarray(stretch + sum(f * s for f, s in zip(falls, shares, strict=True)))
        variances = self.stratum.variances(functional, on_shift, shares[-1], self.columns)
        if not variances.inverse_df.any():
            return variances, critical_values(self.level, np.inf)
        logs = np.interp(variances.inverse_df, _INVERSE_DF, _log_criticals(self.level))
        return variances, np.exp(logs)


@lru_cache(maxsize=8)
def _log_criticals(level: float) -> Floats:
    return np.log(critical_values(level, 1 / _INVERSE_DF))


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("i...,i...->...", left, right)
