"""What any estimate F̂ offers to users, to predictions, and to the intervals of predictions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..._data.columns.checks import as_numbers, read_only
from ..._support.typing import Bools, Floats

Side = Literal["left", "right"]

# Lower levels are raised to this, so that a quantile is never a value that holds no mass.
LEAST_LEVEL = 1e-11
# The error of F̂ is saved, so whatever in it depends on covariates rests on at least so many.
FEWEST_SUBJECTS = 5


class ResidualDistribution(ABC):
    """The estimate F̂ of the law of the errors.

    Made by :func:`self_consistent` and :meth:`RankAFT.residual_distribution`. For right-censored
    values it is Kaplan–Meier's, with the largest value taken as an event. If that value is
    censored, the jump to 1 there is a convention. `cdf`, `sf` and `mid_cdf` include it, as the
    paper does; `quantile` reports a level inside it as not reached.

    Left-censored values give the mirror image, and interval-censored ones a smooth curve. With
    delayed entry F̂ is conditional on passing the point from which someone is always at risk.
    """

    _values: Floats

    def __repr__(self) -> str:
        return f"<ResidualDistribution on {len(self._values):,} distinct values>"

    @property
    def values(self) -> Floats:
        """The distinct values, censored ones included, in rising order; a grid if F̂ is smooth."""
        return read_only(self._values)

    def sf(self, x: ArrayLike) -> Any:
        """Ŝ(x), the chance of a value above `x`."""
        return self._survival_at(as_numbers("x", x).astype(float), "right")[()]

    def cdf(self, x: ArrayLike) -> Any:
        """F̂(x), the chance of a value at or below `x`."""
        return 1 - self.sf(x)

    def mid_cdf(self, x: ArrayLike) -> Any:
        """(F̂(x) + F̂(x−)) / 2."""
        points = as_numbers("x", x).astype(float)
        return 1 - (self._survival_at(points, "left") + self._survival_at(points, "right"))[()] / 2

    def quantile(self, q: ArrayLike) -> Any:
        """The least value at which F̂ reaches `q`; NaN if the data do not reach it."""
        levels = as_numbers("q", q).astype(float)
        if not ((levels >= 0) & (levels <= 1)).all():
            raise ValueError(f"q must be between 0 and 1, but is {q!r:.60}.")
        return self._value_at(1 - np.maximum(levels, LEAST_LEVEL))[()]

    @abstractmethod
    def _survival_at(self, x: Floats, side: Side) -> Floats:
        """Ŝ(x), or its limit from the left, with any conventional jump."""

    @abstractmethod
    def _observed_survival(self, x: Floats) -> Floats:
        """Ŝ(x), or NaN where it would rest on a convention."""

    @abstractmethod
    def _value_at(self, survival: Floats) -> Floats:
        """The least value at which Ŝ has fallen to `survival`, or NaN if the data do not say."""

    @abstractmethod
    def _area(self, x: Floats, measure: Measure) -> Floats:
        """An integral of Ŝ up to `x`. Only its differences mean anything."""

    @abstractmethod
    def _beyond(self, x: Floats) -> Bools:
        """Where `x` lies past a censored largest value."""

    @property
    @abstractmethod
    def _anchors(self) -> Anchors: ...

    @property
    @abstractmethod
    def _has_steps(self) -> bool: ...

    @property
    def _known(self) -> tuple[float, float]:
        """Two values at which Ŝ is known, and outside which it is unknown or constant."""
        return float(self._values[0]), float(self._values[-1])

    @property
    def _unplaced(self) -> float:
        """The mass at the least value that may lie anywhere below it."""
        return 0.0

    @property
    def _onset(self) -> Onset:
        return Onset(-np.inf, -np.inf)

    def _too_coarse(self, x: Floats) -> Bools:
        """Where the data are too coarse to show the shape of F̂."""
        return np.zeros(np.shape(x), bool)

    def _measure(self, log_time: bool) -> Measure:
        """Baseline time, in a unit that keeps its exponentials in range."""
        return Measure(float(log_time), float(self._values[len(self._values) // 2]))


class Anchors(NamedTuple):
    """Where the error of F̂ is worked out: its jumps or a fine grid, with Ŝ between 0 and 1."""

    values: Floats
    reached: Floats  # the least point that is tied to each
    survival: Floats


class Onset(NamedTuple):
    """With delayed entry, the residuals at which the data begin to speak."""

    start: float  # F̂ is conditional on passing this
    settled: float  # and before this, it has jumps that very few rows decide


class Measure(NamedTuple):
    """Baseline time as a function of the residual e. It grows at exp(`rate` (e − `origin`))."""

    rate: float
    origin: float

    def at(self, x: Floats) -> Floats:
        if self.rate == 0:
            return x - self.origin
        return np.exp(self.rate * (x - self.origin)) / self.rate

    def mirrored(self) -> Measure:
        return Measure(-self.rate, -self.origin)


class Functional(NamedTuple):
    """m linear functions of Ŝ: each is Σⱼ on_survivalⱼ Ŝ(xⱼ) + on_areaⱼ ∫ Ŝ up to xⱼ.

    The arrays have shape (terms, m). The points rise with j, and `on_area` adds up to zero.
    """

    points: Floats
    on_survival: Floats
    on_area: Floats | None
    measure: Measure


class RobustError(NamedTuple):
    """How the K parameters of F̂ err when independent units are not single rows."""

    excess: Floats  # (K, K): their robust covariance, less the model's
    with_coefficients: Floats  # (K, r): their covariance with z, if β̂ − β is a factor times z
    df: float


class LawError(Protocol):
    """What the error of F̂'s parameters does to a function of Ŝ."""

    def density(self, x: Floats) -> Floats:
        """A smooth estimate of −dS/dx."""

    def linearise(self, functional: Functional, table: Floats) -> tuple[Floats, Floats]:
        """The variances (m,) at known b, and `table` (q, K) times the gradients (K, m).

        The variances are the parameters' own, plus any detail that they miss.
        """


class DistributionError(Protocol):
    """How one stratum's F̂ errs, to first order, through K parameters.

    F̂ is here the law of y − (x − `centre`)ᵀb in the core's units, though its argument is still
    the user's residual at the estimate.
    """

    @property
    def centre(self) -> Floats: ...

    @property
    def covariance(self) -> Floats:
        """Of the parameters, if b is known and the rows are independent; (K, K)."""

    @property
    def drift(self) -> Floats:
        """How the parameters move with b; (K, p)."""

    def influence(self) -> Floats:
        """Of the stratum's rows; (K, rows). At known b the error is Σ weightᵢ influenceᵢ."""

    def pooled(self, table: Floats) -> Floats:
        """A covariance with the parameters, (K, any), shared out so that none shows one subject."""

    @property
    def plain(self) -> LawError:
        """What predictions need, without the rows."""
