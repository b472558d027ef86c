"""A test of the model: under it, every weight gives the same β.

Ψ₂ is Ψₙ with its weight multiplied by F̂ just before each event. With D₁ and D₂ for their
slopes, T = Ψ₂ - D₂D₁⁻¹Ψₙ does not feel the error in β̂, and has mean zero if the model holds.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._equations.protocol import Equation
from ..._equations.residuals import RiskSets
from ..._equations.scores.table import GEHAN
from ..._estimation.roots import Root
from ..._estimation.slope import derivative_serves
from ..._support.linalg import whiten
from ..._support.messages import quoted
from ..._support.parallel import thread_count
from ..._support.typing import Floats, Ints
from ..._support.warnings import Caution, InferenceWarning
from ..counting import informative_events, psi_for_weights, stratum_of_groups
from ..robust.pooled import PooledScores, Terms
from ..robust.variance import WorkingModel
from ..sampling import oversamples_events, towards_jackknife, unchecked_cautions
from .neighbourhood import Neighbourhood

# A part of T, given by its columns, as standard normal values; None if its variance is singular.
Whitener = Callable[[list[int]], Floats | None]


class LackOfFit(NamedTuple):
    statistics: Floats
    df: Ints
    pvalues: Floats
    cautions: list[Caution]


def lack_of_fit(root: Root, groups: Sequence[Sequence[int]]) -> LackOfFit:
    """A chi-squared test for each group of columns."""
    near = Neighbourhood.of(root, "test of lack of fit")
    equation = near.equation
    case_cohort = equation.score is GEHAN and oversamples_events(equation)
    by_events = case_cohort or equation.design.recurrent
    whitened = _tilted_by_events(near, case_cohort) if by_events else _tilted_by_cdf(near)
    unbounded = root.unbounded
    bounded = [[column for column in group if not unbounded[column]] for group in groups]
    found = [whitened(columns) if columns else None for columns in bounded]
    statistics = np.array([np.nan if each is None else each.dot(each) for each in found])
    df = np.array(list(map(len, bounded)))
    cautions = unchecked_cautions(equation)
    if unbounded.any():
        names = quoted(itertools.compress(equation.design.names, unbounded))
        reason = f"The tests of lack of fit leave out {names}, which the data do not bound."
        cautions.append(InferenceWarning(reason))
    if np.isnan(statistics[df > 0]).any():
        cautions.append(InferenceWarning(_SINGULAR))
    return LackOfFit(statistics, df, special.chdtrc(df, statistics), cautions)


_SINGULAR = (
    "Some tests of lack of fit are not defined, and are NaN. They compare early events with late "
    "ones in the same stratum, and there are too few events, distinct times or clusters for that."
)


def _tilted_by_cdf(near: Neighbourhood) -> Whitener:
    equation, centre = near.equation, near.frame.centre
    threads = thread_count(None, len(equation.event))
    tilted = equation.with_score(equation.score.tilted(0, 1))
    if derivative_serves(near.frame) and (slope := tilted.guide.slope(centre)) is not None:
        second, falls = tilted.psi(centre[None]), slope @ near.slope.steps.T
    else:
        falls = near.falls(second := tilted.psi(near.points, threads))
    transfer = falls @ near.per_psi
    drift = second[0] - transfer @ near.frame.survey.psi
    # A smooth Ψₙ has no martingale form.
    if equation.design.needs_robust_variance or equation.guide.slope(centre) is not None:
        return _robust_whitener(near, Terms.of(tilted, centre), transfer, drift)
    variance, scale = _model_variance(equation, tilted, centre, transfer, threads)
    return lambda columns: whiten(drift[columns], variance[columns][:, columns], scale[columns])


def _tilted_by_events(near: Neighbourhood, case_cohort: bool) -> Whitener:
    """The tilt is the share of the stratum's events that came before.

    In a case-cohort sample F̂ rises most in the last risk sets, and errs together with their means
    of x. For recurrent events it is soon near one.
    """
    equation = near.equation

    def weighted_sets(b: Floats) -> tuple[RiskSets, Floats]:
        sets = equation.residuals.risk_sets(b)
        assert sets is not None
        events, stratum = informative_events(sets), stratum_of_groups(sets)
        before = np.cumsum(events) - events
        before -= before[sets.bounds[:-1]][stratum]
        totals = equation.design.by_stratum(equation.design.weighted(equation.event))
        shares = before / np.where(totals > 0, totals, 1)[stratum]
        return sets, np.where(events > 0, sets.weights * shares, 0)

    each = map(weighted_sets, near.points)
    second = np.vstack([psi_for_weights(equation, sets, w[None]) for sets, w in each])
    transfer = near.falls(second) @ near.per_psi
    sets, weights = weighted_sets(near.frame.centre)
    terms = Terms.for_weights(equation, sets, weights)
    if case_cohort:
        tilted, own = (towards_jackknife(equation, sets, w) for w in (weights, sets.weights))
        terms = terms._replace(influence=terms.influence + tilted - transfer @ own)
    return _robust_whitener(near, terms, transfer, second[0] - transfer @ near.frame.survey.psi)


def _robust_whitener(
    near: Neighbourhood, tilted: Terms, transfer: Floats, drift: Floats
) -> Whitener:
    equation, centre, axes = near.equation, near.frame.centre, np.eye(len(drift))
    model, own = WorkingModel(equation, centre, axes), Terms.of(equation, centre)
    scores = PooledScores.of_difference(model, tilted, transfer, own)
    return lambda columns: scores.test(axes[columns], drift[columns])


def _model_variance(
    equation: Equation, tilted: Equation, b: Floats, transfer: Floats, threads: int
) -> tuple[Floats, Floats]:
    """The variance of T, and a size for each of its parts against which rounding is judged."""
    both = equation.with_score(equation.score.tilted(1, 1))
    surveys = [each.survey(b[None], threads) for each in (equation, tilted, both)]
    first, second, of_sum = (survey.variance[0] for survey in surveys)
    cross = transfer @ (of_sum - first - second) / 2
    variance = second - cross - cross.T + transfer @ first @ transfer.T
    return variance, surveys[0].gross_variance[0].diagonal()
