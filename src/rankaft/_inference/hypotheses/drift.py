"""How each coefficient changes from early failures to late ones.

If the coefficient at quantile u of the errors is β + δ(u), then Λ(e | x) is about
Λ(e) - λ(e) xᵀδ(u). So the estimating function with weight 1/Y on the events up to that quantile,
and none beyond, has its root near β + δ(u). One Newton step from β̂ gives δ̂(u).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._equations.protocol import Equation
from ..._equations.residuals import RiskSets
from ..._estimation.roots import Root
from ..._support.messages import Phrase
from ..._support.typing import Floats
from ..counting import (
    informative_events,
    psi_for_weights,
    runs_downwards,
    stratum_of_groups,
    survival_before,
)
from ..reference import critical_values
from ..robust.pooled import PooledScores, Terms
from ..robust.variance import WorkingModel
from ..sampling import bias_of_psi, oversamples_events
from .neighbourhood import Neighbourhood

_N_QUANTILES = 17
# The curve leaves out this share of the events at each end, and at least so many.
_END_SHARE, _END_EVENTS = 0.08, 8
# The weight falls to zero over this share of the curve's range, to each side of its quantile.
# A sharp end would make the slope, which is a difference, too noisy.
_RAMP = 0.12
_LEAST_SLOPE = 0.05  # of its greatest value, below which a quantile is not determined
# Standard errors. Most of a case-cohort sample's bias is removed, but the rest of more would show.
_MOST_BIAS = 1.0


class Drift(NamedTuple):
    """Each coefficient, in the user's units, at some quantiles; NaN where it is not determined.

    The band is pointwise, and is for the distance from β̂: where the model holds, it includes β̂
    at the stated level.
    """

    quantiles: Floats  # (m,)
    estimate: Floats  # (m, p)
    lower: Floats
    upper: Floats


def drift(root: Root, level: float) -> Drift:
    if root.equation.design.recurrent:
        raise ValueError(
            "The drift of a coefficient is drawn against the share who have failed, which has no "
            "meaning for recurrent events. " + Phrase.LACK_OF_FIT + " still tests for it."
        )
    near = Neighbourhood.of(root, "drift to show")
    equation, centre, p = near.equation, near.frame.centre, len(root.b)
    sets = _risk_sets(equation, centre)
    quantiles, ramp = _grid(equation, sets)
    sign = 1 if runs_downwards(equation) else -1  # that of Ψₙ's own weight

    def partial_sums(sets: RiskSets) -> Floats:
        return psi_for_weights(equation, sets, sign * _weights(sets, quantiles, ramp))

    psi, steps, per_psi = near.frame.survey.psi, near.slope.steps, near.per_psi
    sums = np.array([partial_sums(_risk_sets(equation, b)) for b in near.points])
    transfers = near.falls(sums) @ per_psi
    # The slopes are nearly multiples of Ψₙ's, and the multiple is far less noisy than they are.
    multiples = np.einsum("qp,mpq->m", per_psi, near.falls(sums)) / len(steps)
    to_b = steps.T @ per_psi
    own, model = Terms.of(equation, centre), WorkingModel(equation, centre, np.eye(p))
    estimate, margin = np.full((2, len(quantiles), p), np.nan)
    critical = None
    determined = multiples > _LEAST_SLOPE * max(multiples.max(), 0)
    for k, weights in enumerate(sign * _weights(sets, quantiles, ramp)):
        if determined[k]:
            partial = Terms.for_weights(equation, sets, weights)
            scores = PooledScores.of_difference(model, partial, transfers[k], own)
            contrasts = scores.contrasts(to_b / multiples[k])
            se = np.sqrt(np.einsum("jk,kl,jl->j", contrasts, scores.variance, contrasts))
            if critical is None:  # the same at every quantile
                df = np.array([scores.df(row[None]) for row in contrasts])
                critical = critical_values(level, df)
            margin[k] = se * critical
            estimate[k] = root.b + to_b @ (sums[0, k] - transfers[k] @ psi) / multiples[k]
            if oversamples_events(equation):
                bias = to_b @ bias_of_psi(equation, sets, weights, sets.at_risk) / multiples[k]
                estimate[k] = np.where(np.abs(bias) <= _MOST_BIAS * se, estimate[k] - bias, np.nan)
    estimate[:, root.unbounded] = np.nan
    estimate, margin = equation.to_user_units(estimate), equation.to_user_units(margin)
    if sign > 0:
        quantiles, estimate, margin = 1 - quantiles[::-1], estimate[::-1], margin[::-1]
    return Drift(quantiles, estimate, estimate - margin, estimate + margin)


def _risk_sets(equation: Equation, b: Floats) -> RiskSets:
    sets = equation.residuals.risk_sets(b)
    if sets is None:
        raise ValueError(
            "The drift of a coefficient is not available for interval-censored or rounded "
            "times. " + Phrase.LACK_OF_FIT + " still tests for it."
        )
    return sets


def _grid(equation: Equation, sets: RiskSets) -> tuple[Floats, float]:
    """Quantiles within the range of the events, and the half-width of the ramp."""
    events, failed = informative_events(sets), 1 - survival_before(sets)
    order = np.argsort(failed)
    cumulative = np.cumsum(events[order])
    end = max(_END_SHARE, _END_EVENTS / equation.n_events)
    ends = np.array([end, 1 - end]).clip(0, 1) * cumulative[-1]
    low, high = failed[order][np.searchsorted(cumulative, ends)]
    low = max(low, _END_SHARE * high)  # in small strata, many events are the first
    if low >= high or equation.n_events < 3 * _END_EVENTS:
        raise ValueError(
            "There is no drift to show: that needs early and late events in the same stratum, "
            f"at least {3 * _END_EVENTS} in all, at many distinct times."
        )
    return np.linspace(low, high, _N_QUANTILES), _RAMP * float(high - low)


def _weights(sets: RiskSets, quantiles: Floats, ramp: float) -> Floats:
    """(quantiles, groups). While a risk set is still growing, its peak stands in for Y."""
    stratum = stratum_of_groups(sets)
    shares = sets.at_risk / np.maximum.reduceat(sets.at_risk, sets.bounds[:-1])[stratum]
    to_come = np.maximum.accumulate((shares - 2 * stratum)[::-1])[::-1] + 2 * stratum
    failed = 1 - survival_before(sets)
    # A ramp that reached 0 or 1 would not be centred on its quantile.
    ramps = np.minimum(ramp, np.minimum(quantiles, (1 - quantiles) / 2))[:, None]
    return ((quantiles[:, None] - failed) / (2 * ramps) + 0.5).clip(0, 1) / to_come.clip(1e-12)
