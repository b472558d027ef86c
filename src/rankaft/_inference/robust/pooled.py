"""A robust variance for checks of the model, in which units of high leverage borrow from the rest.

Such a check weighs early and late failures against middling ones. A few rows that all fail near
the middle have nearly equal influences, so their own variance would make any drift look certain.
Under the model they vary as the rest do.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._equations.protocol import Equation
from ..._equations.residuals import RiskSets
from ..._support.typing import Floats
from ..counting import influence_for_weights, martingale_residuals
from .leverage import Leverage
from .units import Units
from .variance import RobustScores, WorkingModel

# A unit borrows its excess over the mean leverage. With more than this, a term that rests on one
# unit would seem to have degrees of freedom.
_MOST_BORROWED = 2 / 3
_NEGLIGIBLE = 0.05  # of the mean leverage; a unit with less counts for less in the pool


class Terms(NamedTuple):
    """An estimating function Σ residualᵢ (xᵢ - x̄), row by row."""

    influence: Floats
    residuals: Floats

    @classmethod
    def of(cls, equation: Equation, b: Floats) -> Terms:
        score = equation.score
        return cls(equation.influence(b), (equation.residuals.ranks(b) - score.mean) / score.gain)

    @classmethod
    def for_weights(cls, equation: Equation, sets: RiskSets, weights: Floats) -> Terms:
        """With a weight for each risk set in place of the score's."""
        residuals = martingale_residuals(sets, weights[None])[0]
        return cls(influence_for_weights(equation, sets, weights), residuals)


@dataclass(frozen=True, eq=False)
class PooledScores(RobustScores):
    borrowed: Floats  # the share of each unit's variance

    @classmethod
    def of_difference(
        cls, model: WorkingModel, other: Terms, transfer: Floats, own: Terms
    ) -> PooledScores:
        """For the `other` function, less `transfer` times the model's `own`."""
        leverage, units = model.leverage, model.leverage.units
        totals = model.centred_totals(other.influence - transfer @ own.influence)
        each = units.sum(_squares(leverage.z))
        borrowed = (each - _mean(units, each)).clip(0, _MOST_BORROWED)
        # The pool has x about its fixed mean: the means of the risk sets follow the few rows.
        x = model.centred_covariates
        pool = model.whitened_totals(x * other.residuals - transfer @ (x * own.residuals))
        lent = _pooled_ratio(leverage, _squares(pool), each) * borrowed
        lent = units.spread(lent if units.copies is None else lent * units.copies)
        variance = units.gram(totals * np.sqrt(1 - borrowed)) + leverage.lost @ leverage.lost.T
        return cls(model, variance + (leverage.noisy_z * lent) @ leverage.noisy_z.T, borrowed)

    def df(self, contrasts: Floats) -> float:
        """Borrowing takes noise away, but rests on a guess, so only the root of that counts."""
        leverage = self.model.leverage
        parts, units = contrasts @ leverage.noisy_z, leverage.units
        copies = 1 if units.copies is None else units.spread(units.copies)
        whitened = np.linalg.pinv((parts * copies) @ parts.T, hermitian=True) @ parts
        noise = np.square(units.sum(np.einsum("si,si->i", parts, whitened))) + 1e-300
        gain = units.total(noise) / units.total(noise * np.square(1 - self.borrowed))
        return super().df(contrasts) * float(gain) ** 0.5


def _squares(columns: Floats) -> Floats:
    return np.asarray(np.einsum("ki,ki->i", columns, columns))


def _mean(units: Units, by_unit: Floats) -> float:
    return float(units.total(by_unit) / units.total(np.ones(len(by_unit))))


def _pooled_ratio(leverage: Leverage, observed: Floats, leverages: Floats) -> float:
    """The mean of the units' observed over expected squares, by their sampling weights."""
    units = leverage.units
    expected = units.sum(_squares(leverage.noisy_z))
    weights = 1 / (leverages + _NEGLIGIBLE * _mean(units, leverages) + 1e-300)
    return float(units.total(weights * observed) / (units.total(weights * expected) + 1e-300))
