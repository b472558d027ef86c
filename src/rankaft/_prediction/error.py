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
    total: Floats
    of_law: Floats  # from F̂, were β known
    with_shift: Floats  # the covariance of the whole with the subject's own (x − centre)ᵀβ̂


class Linearised(NamedTuple):
    """The part of a prediction's error that is the same whatever the subject's covariates."""

    of_law: Floats
    gradient: Floats  # through F̂, along `StratumError.axes`
    with_z: Floats  # the covariance of F̂'s own error with z; no rows unless it is robust
    falls: Floats  # for each term, the derivative in its residual, negated


@dataclass(frozen=True, eq=False)
class StratumError:
    """F̂ errs through K parameters. It is taken as the law of y − (x − `centre`)ᵀβ."""

    coefficients: Coefficients
    law: LawError
    centre: Floats  # (p,)
    drift: Floats  # (K, p): how the parameters move with β
    robust: RobustError | None

    def linearise(self, functional: Functional) -> tuple[Floats, Floats, Floats]:
        """The first three parts of `Linearised`, from arrays of shape (terms, m or 1, T)."""
        points, on_survival, on_area, measure = functional
        shape, n_axes = points.shape[1:], len(self.axes)
        points, on_survival = points.reshape(len(points), -1), on_survival.reshape(len(points), -1)
        on_area = None if on_area is None else on_area.reshape(points.shape)
        flat = Functional(points, on_survival, on_area, measure)
        of_law, projected = self.law.linearise(flat, self._table)
        of_law, projected = of_law.reshape(shape), projected.reshape(-1, *shape)
        gradient, with_z, rotated = np.split(projected, [n_axes, n_axes + self.rank])
        if self.robust is not None:
            of_law = of_law + np.einsum("k,k...,k...->...", self._excess[0], rotated, rotated)
        return np.maximum(of_law, 0), gradient, with_z

    @property
    def rank(self) -> int:
        assert self.coefficients.factor is not None
        return int(self.coefficients.factor.shape[1])

    @cached_property
    def axes(self) -> Floats:
        """Gradients in β are taken along z, and also along β if degrees of freedom need them."""
        factor, df = self.coefficients.factor, self.coefficients.df
        assert factor is not None
        return np.vstack((factor.T, np.eye(len(df)))) if np.isfinite(df).any() else factor.T

    @cached_property
    def _excess(self) -> tuple[Floats, Floats]:
        assert self.robust is not None
        return np.linalg.eigh(self.robust.excess)

    @cached_property
    def _table(self) -> Floats:
        drift = self.axes @ self.drift.T
        if self.robust is None:
            return drift
        return np.vstack((drift, self.robust.with_coefficients.T, self._excess[1].T))


@dataclass(frozen=True, eq=False)
class ForecastError:
    """A stratum's error, for some of its subjects and at one level of confidence."""

    forecast: Forecast
    stratum: StratumError
    columns: Floats  # (p, J, m, 1)
    level: float

    def density(self, residuals: Floats) -> Floats:
        return self.stratum.law.density(residuals)

    def linearise(self, functional: Functional) -> Linearised:
        points, on_survival, on_area, measure = functional
        falls = on_survival * self.density(points)
        if on_area is not None:
            survival = self.forecast.law._survival_at(points, "right")
            heights = survival * np.exp(measure.rate * (points - measure.origin))
            falls -= np.where(survival > 0, on_area * heights, 0)
        return Linearised(*self.stratum.linearise(functional), falls)

    def of(
        self, linearised: Linearised, times: Floats, stretch: Floats | int = 0
    ) -> tuple[Variances, Floats]:
        """The variances, and the standard errors in a margin.

        `stretch` is the derivative in each shift, were the residuals at `times` held still.
        """
        of_law, through_law, with_z, falls = linearised
        stratum, rank = self.stratum, self.stratum.rank
        shares = [self.forecast.clocks.shares(t) for t in times]
        on_shift = stretch + sum(f * s for f, s in zip(falls, shares, strict=True))
        gradient = np.einsum("kj...,j...->k...", self._centred, on_shift)
        gradient += through_law
        on_z, shifts = gradient[:rank], self._centred[:rank]
        of_coefficients, covariance, over_df = _dot(on_z, on_z), np.zeros(()), np.zeros(())
        with_shifts = _dot(shifts, on_z)
        if stratum.robust is not None:
            covariance, over_df = _dot(on_z, with_z), of_law / stratum.robust.df
            with_shifts += _dot(shifts, with_z)
        if len(gradient) > rank:
            over_df = over_df + of_coefficients * stratum.coefficients.inverse_df(gradient[rank:])
        total = np.maximum(of_law + of_coefficients + 2 * covariance, 0)
        variances = Variances(total, of_law, _dot(with_shifts, shares[-1]))
        if not over_df.any():
            return variances, critical_values(self.level, np.inf)
        inverse_df = over_df / np.maximum(of_law + of_coefficients, 1e-300)
        return variances, np.exp(np.interp(inverse_df, _INVERSE_DF, _log_criticals(self.level)))

    @cached_property
    def _centred(self) -> Floats:
        """The gradient of each shift, along the stratum's axes."""
        centred = self.columns - self.stratum.centre[:, None, None, None]
        return np.tensordot(self.stratum.axes, centred, 1)


@lru_cache(maxsize=8)
def _log_criticals(level: float) -> Floats:
    return np.log(critical_values(level, 1 / _INVERSE_DF))


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("i...,i...->...", left, right)
