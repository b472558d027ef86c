"""What estimation and inference may ask of an estimating equation, whatever its kind.

Everything is in the core's units, in which the response and the covariates have spreads near
one. Coefficients in those units are called `b`, and the user's are `beta`. Values by row are
in the design's order.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np

from .. import _core
from .._data.design.design import Design
from .._support.messages import Phrase, counted
from .._support.typing import Bools, Floats, Ints
from .distributions.base import DistributionError, ResidualDistribution
from .scores.table import GEHAN, WILCOXON, BoundScore

_LARGE_STRATUM = 200  # rows; smaller strata are sampled whole, or they would fall apart
_SUNK_MARGIN = 1e-3  # of the response's spread: well clear of a tie


class Survey(NamedTuple):
    """What one pass tells about each of m points."""

    psi: Floats  # (m, p)
    spread: Floats  # (m,): a rough standard deviation of the errors
    variance: Floats  # (m, p, p): nΣ̂ under the model
    gross_variance: Floats  # (m, p, p): its positive term, against which rounding is judged
    mean_square_weight: Floats  # (m,): nΣ̂ is about this × event_weight × the covariance of x


class Bounds(NamedTuple):
    """Each row's value lies in (lower, upper], in the user's units. Equal ends are exact."""

    entry: Floats | None  # a row is at risk only above this; None if all are from the start
    lower: Floats
    upper: Floats


class RiskSets(NamedTuple):
    """The tie groups of the residuals, stratum after stratum, and each row's stay in them."""

    bounds: Ints  # stratum s has the groups from bounds[s] up to bounds[s + 1]
    values: Floats  # each group's residual, in the user's units
    at_risk: Floats  # Yₖ
    events: Floats  # dₖ
    survival: Floats  # Ŝₖ, after the group
    weights: Floats  # wₖ, on the core's scale
    first: Ints  # by row: it is at risk from this group
    last: Ints  # to this one, both included
    counted: Bools  # by row: whether it is among dₖ of its last group, if only by convention


class Family(Protocol):
    """Equations with the same covariates, such as outcomes or resamples, evaluated together.

    Row i of `b` is a point of equation `members[i]`. Threads never change a result.
    """

    def psi(self, b: Floats, members: Ints, threads: int = 1) -> Floats: ...

    def survey(
        self, b: Floats, members: Ints, threads: int = 1, variance: bool = True
    ) -> Survey: ...


class Distributions(Protocol):
    """F̂ of each stratum, in the user's units."""

    def __getitem__(self, stratum: int) -> ResidualDistribution: ...

    def error(self, stratum: int) -> DistributionError: ...


@dataclass(frozen=True, eq=False)
class Equation(ABC):
    """Ψₙ, its variance, each row's influence and F̂. A response is `y * y_scale + y_centre`."""

    design: Design
    event: Bools  # the rows that saw a failure
    y_centre: float
    y_scale: float
    score: BoundScore
    tie_correction: bool

    @abstractmethod
    def psi(self, b: Floats, threads: int = 1) -> Floats:
        """Ψₙ at each row of `b`. It falls as b grows."""

    @abstractmethod
    def survey(self, b: Floats, threads: int = 1, variance: bool = True) -> Survey:
        """Ψₙ and the spread at each row of `b`, and nΣ̂ unless `variance` is off."""

    @abstractmethod
    def influence(self, b: Floats) -> Floats:
        """Each row's influence Uᵢ at one point, of shape (p, n): Ψₙ is about Σ weightᵢ Uᵢ."""

    @abstractmethod
    def information(self, b: Floats) -> Floats:
        """What each row is expected to bring, weight included: nΣ̂ is about the scatter of x
        with these weights."""

    @abstractmethod
    def ranks(self, b: Floats) -> Floats:
        """The imputed ranks, on the scale of a(u)."""

    @abstractmethod
    def residuals(self, b: Floats) -> Floats:
        """Each row's residual in the user's units; a bound where it was not seen exactly."""

    @abstractmethod
    def distributions(self, b: Floats) -> Distributions:
        """F̂ at one point."""

    @abstractmethod
    def subset(self, keep: Ints, counts: Floats | None = None) -> Self:
        """Some rows in the same units, with any new `counts`, which has one for every row."""

    @classmethod
    def family(cls, equations: Sequence[Self]) -> Family:
        """One call for all of `equations`. A compiled kind does better than this loop."""
        same = all(equation is equations[0] for equation in equations)
        return _OneByOne(equations[:1] if same else equations)

    def risk_sets(self, b: Floats) -> RiskSets | None:
        """None for a kind whose Ψₙ is no sum over risk sets."""
        return None

    def residual_bounds(self, b: Floats) -> Bounds:
        residuals, sides = self.residuals(b), self.open_sides()
        lower = np.where(sides < 0, -np.inf, residuals)
        return Bounds(None, lower, np.where(sides > 0, np.inf, residuals))

    def response_bounds(self) -> Bounds:
        """The responses as they were observed, offset and all."""
        entry, lower, upper = self.residual_bounds(np.zeros(len(self.design.names)))
        offset = 0 if self.design.offset is None else self.design.offset
        return Bounds(None if entry is None else entry + offset, lower + offset, upper + offset)

    def open_sides(self) -> Ints:
        """For each row: 1 if its time is only bounded below, -1 if only above, or else 0."""
        return (~self.event).view(np.int8)

    def clearly_bounded(self) -> bool:
        """Whether a quick look shows that the data bound every coefficient."""
        return _core.clearly_vary(self.design.columns, self.open_sides(), self.design.stops)

    def ranked_response(self) -> Floats | None:
        """The core's y, if Ψₙ jumps just where values of y - xᵀb tie."""
        return None

    def pilots(self) -> tuple[Self, ...]:
        """Better-behaved equations to solve roughly first, each starting the next.

        Gehan's loss is convex, so any start leads to its root. A score that is not monotone
        has other roots far away, and is approached through Wilcoxon's.
        """
        scores = (GEHAN,) if self.score.monotone else (GEHAN, WILCOXON)
        return tuple(map(self.with_score, scores))

    def approach(self, b: Floats, free: Floats) -> Floats | None:
        """A point near the root, from `b` along the columns of `free`, if this kind of equation
        has a better way there than through `pilots`."""
        return None

    def slope(self, b: Floats) -> Floats | None:
        """-∂Ψₙ/∂b, with a row for each component of Ψₙ, if Ψₙ is smooth."""
        return None

    def longest_step(self) -> float:
        """In standard errors, for kinds whose Ψₙ vanishes far from the root."""
        return np.inf

    def why_not_a_root(self, b: Floats, free: Floats, variance: Floats) -> str | None:
        """A sentence on why a zero of Ψₙ, where nΣ̂ is `variance`, is no estimate; mostly None."""
        return None

    def sample(self, stride: int) -> Self:
        """About one subject in `stride`, to start a large fit from."""
        design = self.design
        if design.size <= _LARGE_STRATUM * len(design.stops):
            unit = design.stratum_of_rows()
        elif design.subjects is None:
            return self.subset(np.arange(0, len(self.event), stride))
        else:
            unit = np.cumsum(np.diff(design.subjects.codes, prepend=design.subjects.codes[0]) != 0)
        return self.subset(np.flatnonzero(unit % stride == 0))

    def sink(self, b: Floats, escape: Floats, kept: Bools) -> Floats:
        """Move `b` along `escape` until the rows not `kept` lie below every event."""
        design, event = self.design, self.event
        residuals, heights = self.residuals(b) / self.y_scale, escape.dot(design.columns)
        starts, stratum = design.starts, design.stratum_of_rows()
        floor, level = (
            np.minimum.reduceat(np.where(event, values, np.inf), starts)[stratum]
            for values in (residuals, heights)
        )
        sunk = ~kept & (heights > level)
        if not sunk.any():
            return b
        gaps = residuals[sunk] - floor[sunk] + _SUNK_MARGIN
        return b + (gaps / (heights[sunk] - level[sunk])).max() * escape

    def with_score(self, score: BoundScore) -> Self:
        return replace(self, score=score)

    def more_flexible(self) -> Self:
        """For checks of the model: the equation that assumes least about the shape of F."""
        return self

    def with_design(self, design: Design) -> Self:
        """The same rows with other covariates."""
        return replace(self, design=design).subset(np.arange(len(self.event)))

    @cached_property
    def n_events(self) -> int:
        counts = self.design.counts
        return int(np.count_nonzero(self.event) if counts is None else counts[self.event].sum())

    @cached_property
    def event_weight(self) -> float:
        weights = self.design.weights
        return float(self.n_events if weights is None else weights[self.event].sum())

    def lack_of_events(self, n_free: int) -> str | None:
        """Why `n_free` coefficients cannot be estimated, if they cannot."""
        if self.n_events == 0:
            return "There are no events: every row is censored. event is true for a failure."
        if self.n_events <= n_free:
            return (
                f"There are too few events: {counted(n_free, 'covariate')} need at least "
                f"{n_free + 1}, but the data have {self.n_events}. Use fewer covariates"
                + Phrase.OR_PENALIZE
                + "."
            )
        return None

    def to_core_units(self, beta: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return beta / self.y_scale * self.design.scales

    def to_user_units(self, b: Floats) -> Floats:
        return b / self.design.scales * self.y_scale

    def origin(self, b: Floats) -> float:
        """The user's residual where the core's is zero."""
        return float(self.y_centre - self.design.centres.dot(self.to_user_units(b)))


@dataclass(frozen=True)
class _OneByOne:
    equations: Sequence[Equation]

    def psi(self, b: Floats, members: Ints, threads: int = 1) -> Floats:
        if len(self.equations) == 1:
            return self.equations[0].psi(b, threads)
        return np.concatenate([e.psi(x, threads) for e, x in self._pairs(b, members)])

    def survey(self, b: Floats, members: Ints, threads: int = 1, variance: bool = True) -> Survey:
        if len(self.equations) == 1:
            return self.equations[0].survey(b, threads, variance)
        surveys = [e.survey(x, threads, variance) for e, x in self._pairs(b, members)]
        return Survey(*map(np.concatenate, zip(*surveys, strict=True)))

    def _pairs(self, b: Floats, members: Ints) -> list[tuple[Equation, Floats]]:
        return [(self.equations[k], x[None]) for k, x in zip(members, b, strict=True)]
