"""The mixture of scores that is most efficient for the residuals of a Wilcoxon fit.

With log-rank weights w, the scores' estimating functions have covariance V = Σ wwᵀ Y dΛ̂ and
slopes b = -∫ (wY)′ dΛ̂, apart from a common factor in x. The mixture c ≥ 0 that minimises
cᵀVc/2 - bᵀc has the greatest efficiency, (bᵀc)² / cᵀVc.
"""

from __future__ import annotations

import numpy as np

from .._data.design.design import run_starts
from .._equations.protocol import Equation
from .._equations.residuals import RiskSets
from .._equations.scores.mixed import bind_mixture, log_rank_weights
from .._estimation.hypothesis import restrict
from .._estimation.roots import estimate
from .._support.messages import Option
from .._support.parallel import thread_count
from .._support.typing import Floats
from ..scores import Adaptive, Score, _Mixture
from .counting import (
    informative_events,
    martingale_residuals,
    runs_downwards,
    stratum_of_groups,
    survival_before,
)

_WILCOXON_ALONE = (1.0, 0.0, 0.0)
_PILOT_TOL = 0.1  # standard errors: the shape of the residuals needs no more
_BANDWIDTH = 0.7  # × the residuals' spread × events^(-1/4), to each side
# With fewer events than this in all, or in the average stratum, F̂ has no shape to speak of.
_LEAST_EVENTS, _LEAST_IN_STRATUM = 30, 10
# Which scores a mixture may use. With three, trying each subset is cheaper than a call to nnls.
_SUBSETS = np.array([[(subset >> j) & 1 for j in range(3)] for subset in range(1, 8)], dtype=float)


def settle_score(equation: Equation, score: Score) -> tuple[Equation, Score]:
    """If `score` is adaptive, choose it, and return it with its equation."""
    if not isinstance(score, Adaptive):
        return equation, score
    shares = _choose(equation)
    return equation.with_score(bind_mixture(shares)), _Mixture(shares)


def _choose(equation: Equation) -> tuple[float, ...]:
    design = equation.design
    if equation.lack_of_events(len(design.names)):
        return _WILCOXON_ALONE
    threads = thread_count(None, len(equation.event))
    root = estimate(equation, restrict(design, None), tol=_PILOT_TOL, threads=threads)
    equation, frame = root.equation, root.frame
    sets = equation.residuals.risk_sets(root.b if frame is None else frame.centre)
    if sets is None:
        raise ValueError(
            Option("scores", "adaptive")
            + " is not available for interval-censored or rounded times, which show too little "
            "of the shape of the errors. Use " + Option("scores", "wilcoxon") + "."
        )
    least = max(_LEAST_EVENTS, _LEAST_IN_STRATUM * len(design.stops))
    if frame is None or not root.found or equation.n_events < least:
        return _WILCOXON_ALONE
    bandwidth = _BANDWIDTH * frame.survey.spread * equation.y_scale * equation.n_events**-0.25
    if not runs_downwards(equation):
        return best_shares(*_moments(equation, sets, float(bandwidth)))
    # Reflection turns each of the two logarithmic scores into the other.
    sets = sets._replace(values=-sets.values)
    middle, lower, upper = best_shares(*_moments(equation, sets, float(bandwidth)))
    return middle, upper, lower


def _moments(equation: Equation, sets: RiskSets, bandwidth: float) -> tuple[Floats, Floats]:
    """b and V."""
    events, weights = informative_events(sets), log_rank_weights(survival_before(sets))
    seen = np.flatnonzero(events)
    hazards = events[seen] / sets.at_risk[seen]

    # wY steps down after each group, to zero after the last of its stratum.
    heights = np.concatenate([weights * sets.at_risk, np.zeros((3, 1))], axis=1)
    stratum = stratum_of_groups(sets)
    keys = stratum + 1j * sets.values if stratum[-1] else sets.values  # sorted by both
    step = 1j * bandwidth if stratum[-1] else bandwidth
    below, above = (np.searchsorted(keys, keys[seen] + side) for side in (-step, step))
    above[above == sets.bounds[1:][stratum[seen]]] = -1
    slopes = (heights.take(below, axis=1) - heights.take(above, axis=1)).dot(hazards)

    design = equation.design
    if design.sampling_weights is None or design.weights is None:
        return slopes, (weights * events).dot(weights.T)
    # Rows of unequal weight add unequally to the variance, whether or not they fail.
    residuals = martingale_residuals(sets, weights)
    residuals *= np.sqrt(design.weights * design.sampling_weights)
    if design.subjects is not None:
        residuals = np.add.reduceat(residuals, run_starts(design.subjects.codes), axis=1)
    return slopes, residuals.dot(residuals.T)


def best_shares(slopes: Floats, variance: Floats) -> tuple[float, ...]:
    """The minimiser, in whole hundredths that sum to one."""
    size = variance.trace()
    if not size > 0:
        return _WILCOXON_ALONE
    systems = variance / size * _SUBSETS[:, None] * _SUBSETS[:, :, None] + 1e-9 * np.eye(3)
    mixtures = np.linalg.solve(systems, (slopes * _SUBSETS)[..., None])[..., 0]
    gains = np.where(mixtures.min(axis=1) >= 0, mixtures.dot(slopes), 0)
    if not gains.max() > 0:
        return _WILCOXON_ALONE
    cumulative = mixtures[gains.argmax()].cumsum().tolist()
    first, second = (round(100 * part / cumulative[2]) for part in cumulative[:2])
    return first / 100, (second - first) / 100, (100 - second) / 100
