"""The steps λₖ = dₖ/Yₖ of the residuals' hazard, and how each row moves them."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._equations.distributions.base import Measure
from ..._equations.distributions.step_error import ProductLimitError, grain
from ..._equations.protocol import Equation
from ..._equations.residuals import Distributions
from ..._support.typing import Floats, Ints


@dataclass(frozen=True, eq=False)
class Hazard:
    """Of one stratum. It is taken as zero above `end`, the largest residual."""

    values: Floats  # the residuals at which it steps
    steps: Floats
    widths: Floats  # points this near a value are tied to it
    end: float
    grain: float  # about the step that one early event would make

    @classmethod
    def of(cls, risk: ProductLimitError) -> Hazard:
        jumps, law = np.flatnonzero(risk.hazard), risk.law
        values, last = law.values[jumps], law.values[-1:]
        least = grain(risk.stays.counts, risk.stays.sampling_weights, risk.at_risk)
        end = (last + law._ties.width(last)).item()
        return cls(values, risk.hazard[jumps], law._ties.width(values), end, least)

    def passed(self, residuals: Floats) -> Ints:
        """How many steps lie at or below each residual."""
        return np.searchsorted(self._reach, residuals, "right")

    @cached_property
    def _reach(self) -> Floats:
        return self.values - self.widths

    @cached_property
    def survival(self) -> Floats:
        """Before the first step, and after each."""
        return np.cumprod(np.append(1.0, 1 - self.steps))

    def areas(self, measure: Measure) -> tuple[Floats, Floats]:
        """`measure` at a start and at each step, and the area under Ŝ from that start to each."""
        times = measure.at(np.append(self.values[0] if len(self.values) else self.end, self.values))
        return times, np.cumsum(np.append(0.0, np.diff(times) * self.survival[:-1]))


@dataclass(frozen=True, eq=False)
class Exposure:
    """When one stratum's rows are at risk, counted in steps of its hazard."""

    steps: Floats
    at_risk: Floats
    joins: Ints | None  # by row: the steps before it is at risk; None if there never are any
    leaves: Ints  # and the steps up to its exit
    events: Ints  # the rows whose exit is an event

    @classmethod
    def of(cls, risk: ProductLimitError) -> Exposure:
        stays, jumps, n_groups = risk.stays, risk.hazard > 0, len(risk.hazard)
        before = np.append(0, np.cumsum(jumps))
        joins, leaves = (before[k.clip(0, n_groups)] for k in (stays.first, stays.last + 1))
        events = np.flatnonzero(stays.event & (leaves > joins))
        late = joins if joins.any() else None
        return cls(risk.hazard[jumps], risk.at_risk[jumps], late, leaves, events)

    def influence(self, gradient: Floats) -> Floats:
        """Σₖ (∂θ/∂λₖ)(dNᵢₖ − Yᵢₖλₖ)/Yₖ, from (m, steps) to (m, rows)."""
        per_event = gradient / self.at_risk
        # The second half adds the step itself, so that one look-up serves each row.
        sums = np.zeros((len(gradient), 2 * len(self.steps) + 1))
        expected = sums[:, 1 : len(self.steps) + 1]
        np.cumsum(per_event * -self.steps, axis=1, out=expected)
        np.add(expected, per_event, out=sums[:, len(self.steps) + 1 :])
        influence = sums.take(self._exits, axis=1)
        return influence if self.joins is None else influence - sums.take(self.joins, axis=1)

    @cached_property
    def _exits(self) -> Ints:
        exits = self.leaves.copy()
        exits[self.events] += len(self.steps)
        return exits


@dataclass(frozen=True, eq=False)
class Point:
    """Coefficients in the user's units, and the hazard that each stratum's residuals have there."""

    coef: Floats
    _distributions: Distributions
    _hazards: dict[int, Hazard] = field(default_factory=dict)

    @classmethod
    def at(cls, equation: Equation, b: Floats) -> Point:
        return cls(equation.to_user_units(b), equation.residuals.distributions(b))

    def hazard(self, stratum: int) -> Hazard:
        if stratum not in self._hazards:
            self._hazards[stratum] = Hazard.of(self.risk(stratum))
        return self._hazards[stratum]

    def risk(self, stratum: int) -> ProductLimitError:
        risk = self._distributions.error(stratum)
        assert isinstance(risk, ProductLimitError)
        return risk
