"""F̂ from left-censored values: the mirror image of the product-limit estimate."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..._support.typing import Floats
from ..distributions.base import Functional
from ..distributions.step import LEVEL_ROUNDING, StepDistribution, TieRule
from ..distributions.step_error import ProductLimitError, StepError
from .product_limit import StratumDistributions


@dataclass(frozen=True, eq=False, repr=False)
class ReflectedDistribution(StepDistribution):
    """If the least value is censored, the jump from 0 there is a convention."""

    _inner: StepDistribution = field(kw_only=True)  # of minus the values

    @classmethod
    def of(cls, law: StepDistribution) -> ReflectedDistribution:
        ties = TieRule(-law._ties.centre, law._ties.unit)
        return cls(-law._values[::-1], 1 - law._survival[::-1], 0.0, ties, _inner=law)

    @property
    def _unplaced(self) -> float:
        return self._inner._unobserved

    def _observed_survival(self, x: Floats) -> Floats:
        count = self._count(x, "right")
        unknown = np.isnan(x) | (count == 0) & (x > -np.inf) & (self._unplaced > 0)
        return np.where(unknown, np.nan, self._survival[count])

    def _value_at(self, survival: Floats) -> Floats:
        placed = survival * (1 + LEVEL_ROUNDING) < 1 - self._unplaced
        return np.where(placed | (self._unplaced == 0), super()._value_at(survival), np.nan)


@dataclass(frozen=True, eq=False)
class ReflectedDistributions:
    inner: StratumDistributions  # of minus the residuals
    direction: float = -1.0  # how the inner equation's b moves with the outer one's

    def __getitem__(self, stratum: int) -> ReflectedDistribution:
        return ReflectedDistribution.of(self.inner[stratum])

    def error(self, stratum: int) -> ReflectedError:
        return ReflectedError(self.inner.error(stratum), self.direction)


@dataclass(frozen=True, eq=False)
class ReflectedError:
    inner: ProductLimitError
    direction: float

    @property
    def centre(self) -> Floats:
        return -self.direction * self.inner.centre

    @property
    def covariance(self) -> Floats:
        return self.inner.covariance

    @property
    def drift(self) -> Floats:
        return self.direction * self.inner.drift

    def influence(self) -> Floats:
        return self.inner.influence()

    def pooled(self, table: Floats) -> Floats:
        return self.inner.pooled(table)

    @property
    def plain(self) -> MirroredError:
        return MirroredError(self.inner.plain)


@dataclass(frozen=True, eq=False)
class MirroredError:
    """Ŝ(x) is one less the inner Ŝ just before −x."""

    inner: StepError

    def density(self, x: Floats) -> Floats:
        return np.where(x > -np.inf, self.inner.density(-x, "left"), 0)

    def linearise(self, functional: Functional, table: Floats) -> tuple[Floats, Floats]:
        points, on_survival, on_area, measure = functional
        mirrored = Functional(
            -points[::-1],
            np.where(points > -np.inf, -on_survival, 0)[::-1],  # all the mass lies above −∞
            None if on_area is None else on_area[::-1],
            measure.mirrored(),
        )
        return self.inner.linearise(mirrored, table, "left")
