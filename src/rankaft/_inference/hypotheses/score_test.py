"""The quasi-score test."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ..._equations.protocol import Equation, Survey
from ..._estimation.hypothesis import Hypothesis, TestResult, chi_squared_test, restrict
from ..._estimation.roots import Root, estimate
from ..._support.linalg import whiten
from ..._support.messages import quoted
from ..._support.parallel import thread_count
from ..._support.typing import Floats
from ..._support.warnings import Caution, ConvergenceWarning
from ..robust.spare_units import need_spare_units
from ..robust.variance import RobustScores, WorkingModel, has_finite_df, row_variances, thin_support
from ..small_strata import bounded_by_signs

SINGULAR_TEST = (
    "The score test is not defined here: its variance is singular, because a combination of "
    "the tested covariates does not vary among the rows at risk at any event, or all events are "
    "at the last time, or there are too few events or clusters for the coefficients tested."
)


def score_test(
    equation: Equation, hypothesis: Hypothesis, constraint: Hypothesis | None = None
) -> tuple[TestResult | None, list[Caution]]:
    """The test among the β that `constraint` allows; None if its variance is singular."""
    design = equation.design
    if constraint is None:
        restriction = restrict(design, hypothesis)
    else:
        both = Hypothesis(*map(np.concatenate, zip(constraint, hypothesis, strict=True)))
        allowed = restrict(design, constraint).free
        tested = allowed.dot((hypothesis.matrix / design.scales).dot(allowed).T)
        restriction = restrict(design, both)._replace(tested=tested)
    root = estimate(equation, restriction, threads=thread_count(None, len(equation.event)))
    score, model = _score_and_model(root, restriction.tested)
    cautions: list[Caution] = [] if root.found else [unconverged_test()]
    if score is None:
        return None, cautions
    if model is not None:
        df = model.df_of_rows(hypothesis.matrix / design.scales)
        cautions += thin_support(design, _names_of_rows(hypothesis.matrix, design.names), df)
    return chi_squared_test(score), cautions


def _names_of_rows(matrix: Floats, names: Sequence[str]) -> list[str]:
    involved = [list(itertools.compress(names, row)) for row in matrix]
    return [quoted(row) if len(row) == 1 else f"a contrast of {quoted(row)}" for row in involved]


def whitened_score(root: Root, tested: Floats) -> Floats | None:
    """The score for the `tested` directions, of unit variance; None if that is singular.

    It is Ψₙ at the restricted fit, less its regression on the components that the fit has
    set to zero. With the martingale variance the statistic is ΨₙᵀΣ̂⁻¹Ψₙ/n, but for what a
    jump leaves of those components. With the robust one it allows for the degrees of freedom,
    so that its law is still the standard normal.
    """
    return _score_and_model(root, tested)[0]


def _score_and_model(root: Root, tested: Floats) -> tuple[Floats | None, WorkingModel | None]:
    equation, frame, projection = root.equation, root.frame, tested.T
    if frame is None:
        centre, survey = root.b, Survey(*(v[0] for v in equation.survey(root.b[None])))
    else:
        centre, survey, whitener = frame.centre, frame.survey, frame.whitener
        projection = projection - projection.dot(survey.variance).dot(whitener.T).dot(whitener)
    score, variance = projection.dot(survey.psi), projection.dot(survey.variance).dot(projection.T)
    whitened = whiten(score, variance, np.square(projection).dot(survey.gross_variance.diagonal()))
    if whitened is None or not has_finite_df(equation):
        return whitened, None
    model = WorkingModel(
        equation, centre, tested if frame is None else np.hstack([frame.free, tested])
    )
    if equation.design.needs_robust_variance:
        influence = equation.influence(centre)
        variances = row_variances(equation, centre, influence)
        score, share = _discount_missing_events(
            score, *(projection @ v @ projection.T for v in variances)
        )
        scores = RobustScores.of(model, influence, centring=share)
        need_spare_units(equation.design, model.leverage, scores.contrasts(projection))
        whitened = bounded_by_signs(scores, projection, score, influence)
    return whitened, model


def _discount_missing_events(
    score: Floats, expected: Floats, observed: Floats
) -> tuple[Floats, float]:
    """Shrink the score where the robust variance is too small for want of events.

    That variance counts the events seen, so for a small group that by chance has none it is
    near zero, and the test would reject. Where the rows' observed variance is under a quarter
    of the expected, the robust variance is in effect raised by that ratio. Over a half it stands.
    The score's mean share is returned too: centring would take away what little such a group has.
    """
    try:
        ratios, vectors = linalg.eigh(observed, expected)
    except linalg.LinAlgError:
        return score, 1
    shares = np.maximum(ratios, 3 * ratios - 0.5).clip(0, 1)
    parts = score.dot(vectors)
    missing = expected.dot(vectors).dot((1 - np.sqrt(shares)) * parts)
    return score - missing, float(np.average(shares, weights=parts**2 + 1e-300))


def unconverged_test() -> ConvergenceWarning:
    return ConvergenceWarning(
        "A restricted fit did not converge, so the score test that rests on it may be wrong."
    )
