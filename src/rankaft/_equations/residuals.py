"""An equation's rows at a given b: their bounds, ranks, risk sets and F̂."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from .._support.typing import Bools, Floats, Ints
from .._support.warnings import Caution
from .distributions.base import DistributionError, ResidualDistribution
from .ties import tie_cautions

if TYPE_CHECKING:
    from .protocol import Equation

Kind = TypeVar("Kind", bound="Equation")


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


class Distributions(Protocol):
    """F̂ of each stratum, in the user's units."""

    def __getitem__(self, stratum: int) -> ResidualDistribution: ...

    def error(self, stratum: int) -> DistributionError: ...


class Residuals(ABC, Generic[Kind]):
    def __init__(self, equation: Kind) -> None:
        self.equation, self.design, self.event = equation, equation.design, equation.event

    @abstractmethod
    def ranks(self, b: Floats) -> Floats:
        """The imputed ranks, on the scale of a(u)."""

    @abstractmethod
    def values(self, b: Floats) -> Floats:
        """Each row's residual in the user's units; a bound where it was not seen exactly."""

    @abstractmethod
    def distributions(self, b: Floats) -> Distributions:
        """F̂ at one point."""

    @property
    def assumption(self) -> str:
        """What F̂ takes for granted about the errors' law, in words; mostly nothing."""
        return ""

    def risk_sets(self, b: Floats) -> RiskSets | None:
        """None for a kind whose Ψₙ is no sum over risk sets."""
        return None

    def bounds(self, b: Floats) -> Bounds:
        residuals, sides = self.values(b), self.open_sides()
        lower = np.where(sides < 0, -np.inf, residuals)
        return Bounds(None, lower, np.where(sides > 0, np.inf, residuals))

    def observed(self) -> Bounds:
        """The responses as they were observed, offset and all."""
        entry, lower, upper = self.bounds(np.zeros(len(self.design.names)))
        offset = 0 if self.design.offset is None else self.design.offset
        return Bounds(None if entry is None else entry + offset, lower + offset, upper + offset)

    def open_sides(self) -> Ints:
        """For each row: 1 if its time is only bounded below, -1 if only above, or else 0."""
        return (~self.event).view(np.int8)

    def origin(self, b: Floats) -> float:
        """The user's residual where the core's is zero."""
        return float(
            self.equation.y_centre - self.design.centres.dot(self.equation.to_user_units(b))
        )

    def cautions(self, b: Floats, se: Floats, log_time: bool) -> list[Caution]:
        """Of times too coarse for a fit at `b`, whose `se` is 0 or inf if not estimated."""
        return tie_cautions(self.equation, b, se, log_time)
