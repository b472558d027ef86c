"""What estimation and inference may ask of an estimating equation, whatever its kind.

Everything is in the core's units, in which the response and the covariates have spreads near
one. Coefficients in those units are called `b`, and the user's are `beta`. Values by row are
in the design's order.

An equation's `guide` helps the search for its root, and its `residuals` serve what comes after.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from .._data.design.design import Design
from .._support.messages import Phrase, counted
from .._support.typing import Bools, Floats, Ints
from .guide import Guide
from .residuals import Residuals
from .scores.table import BoundScore
from .ties import Grid, coarse_times


class Survey(NamedTuple):
    """What one pass tells about each of m points."""

    psi: Floats  # (m, p)
    spread: Floats  # (m,): a rough standard deviation of the errors
    variance: Floats  # (m, p, p): nΣ̂ under the model
    gross_variance: Floats  # (m, p, p): its positive term, against which rounding is judged
    mean_square_weight: Floats  # (m,): nΣ̂ is about this × event_weight × the covariance of x


class Family(Protocol):
    """Equations with the same covariates, such as outcomes or resamples, evaluated together.

    Row i of `b` is a point of equation `members[i]`. Threads never change a result.
    """

    def psi(self, b: Floats, members: Ints, threads: int = 1) -> Floats: ...

    def survey(
        self, b: Floats, members: Ints, threads: int = 1, variance: bool = True
    ) -> Survey: ...


@dataclass(frozen=True, eq=False)
class Equation(ABC):
    """Ψₙ, its variance and each row's influence. A response is `y * y_scale + y_centre`."""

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
    def subset(self, keep: Ints, counts: Floats | None = None) -> Self:
        """Some rows in the same units, with any new `counts`, which has one for every row."""

    @property
    @abstractmethod
    def residuals(self) -> Residuals[Any]: ...

    @property
    def guide(self) -> Guide[Any]:
        return Guide(self)

    @classmethod
    def family(cls, equations: Sequence[Self]) -> Family:
        """One call for all of `equations`. A compiled kind does better than this loop."""
        same = all(equation is equations[0] for equation in equations)
        return _OneByOne(equations[:1] if same else equations)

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
        return self.design.count(self.event)

    @cached_property
    def grid(self) -> Grid | None:
        return coarse_times(self)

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
