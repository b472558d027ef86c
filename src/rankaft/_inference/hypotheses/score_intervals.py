"""Intervals that invert the score test. The restricted fits for all their ends run together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._equations.protocol import Equation
from ..._estimation.hypothesis import Hypothesis, has_full_row_rank, restrict
from ..._estimation.roots import INNER_TOLERANCE, Root, estimate_all
from ..._solvers import first_crossings
from ..._support.linalg import row_lengths
from ..._support.messages import Option
from ..._support.parallel import chunk_slices, thread_count
from ..._support.typing import Floats
from ..._support.warnings import Caution, InferenceWarning
from .score_test import unconverged_test, whitened_score

_END_TOL = 0.005  # standard errors: about the noise that the restricted fits leave in a statistic
_FAR = 1e3  # standard errors, beyond which a restricted fit that fails changes no answer
# A limit beyond this many standard errors, that also moves rows this many times the range of the
# residuals, has passed every step of Ψₙ. Only the noise of restricted fits can cross out there.
_REMOTE, _RANGES = 30, 2


class _Profile(NamedTuple):
    """How one coefficient is varied, in the core's units."""

    column: int
    free: Floats  # the directions left to the restricted fit
    tested: Floats  # one that raises the coefficient and keeps to the constraint
    path: Floats  # how the restricted root is expected to move as the coefficient rises by one


def can_vary(constraint: Hypothesis | None, column: int, p: int) -> bool:
    """Whether the constraint leaves a coefficient any freedom."""
    return constraint is None or has_full_row_rank(
        np.vstack([constraint.matrix, np.eye(p)[column]])
    )


def rough_se(equation: Equation, root: Root) -> Floats:
    """A positive scale for each coefficient that can vary, whatever the variance method gave."""
    return equation.to_user_units(_core_scales(equation, root))


def score_intervals(
    equation: Equation,
    root: Root,
    constraint: Hypothesis | None,
    columns: Sequence[int],
    level: float,
) -> tuple[Floats, list[Caution]]:
    """For each column, the nearest values either side of the estimate that the test rejects."""
    p, units, critical = len(root.b), _core_scales(equation, root), special.ndtri((1 + level) / 2)
    varied = [column for column in columns if can_vary(constraint, column, p)]
    profiles = [_profile(equation, root, constraint, column) for column in varied]
    ends = [(profile, side) for profile in profiles for side in (-1, 1)]
    failed: list[float] = []

    def excess(which: list[int], distances: list[float]) -> list[float]:
        asked = [ends[k] for k in which]
        shifts = [s * d * units[pr.column] for (pr, s), d in zip(asked, distances, strict=True)]
        roots, found = _signed_roots(equation, root, [pr for pr, _ in asked], shifts)
        failed.extend(d for d, ok in zip(distances, found, strict=True) if not ok and d < _FAR)
        return [-side * z - critical for (_, side), z in zip(asked, roots, strict=True)]

    # A Ψₙ that fades far from the root leaves nothing but rounding error out there.
    distances, farthest = (
        np.zeros((p, 2)),
        _FAR if equation.guide.longest_step() < np.inf else np.inf,
    )
    distances[varied] = np.reshape(
        first_crossings(excess, [critical] * len(ends), _END_TOL, farthest), (-1, 2)
    )
    for column, side in np.argwhere(np.isfinite(distances) & (distances > _REMOTE)):
        if _parts_all_rows(equation, root.b, column, distances[column, side] * units[column]):
            distances[column, side] = np.inf
    limits = equation.to_user_units(root.b + (distances * [-1, 1]).T * units).T
    cautions: list[Caution] = [unconverged_test()] if failed else []
    for column in varied:
        if distances[column].max() <= _END_TOL:
            cautions.append(_collapsed(equation.design.names[column]))
    return limits[list(columns)], cautions


def score_profile(
    equation: Equation, root: Root, constraint: Hypothesis | None, column: int, values: Floats
) -> tuple[Floats, list[Caution]]:
    """The signed root of the statistic for βⱼ = each value. It is positive below the estimate."""
    shifts = values * equation.to_core_units(np.ones(len(root.b)))[column] - root.b[column]
    profiles = [_profile(equation, root, constraint, column)] * len(values)
    roots, found = _signed_roots(equation, root, profiles, shifts.tolist())
    return np.array(roots), [] if all(found) else [unconverged_test()]


def _parts_all_rows(equation: Equation, b: Floats, column: int, shift: float) -> bool:
    """Whether rows with a typical difference in one covariate would no longer overlap."""
    low, high = np.quantile(np.unique(equation.design.columns[column]), [0.25, 0.75])
    ends = np.concatenate(equation.residuals.bounds(b)[1:])
    return bool(shift * (high - low) * equation.y_scale > _RANGES * np.ptp(ends[np.isfinite(ends)]))


def _core_scales(equation: Equation, root: Root) -> Floats:
    scales = (equation.design.covariance.diagonal() * equation.n_events) ** -0.5
    if root.frame is None:
        return scales
    return np.where(root.unbounded, scales, row_lengths(root.frame.axes))


def _profile(
    equation: Equation, root: Root, constraint: Hypothesis | None, column: int
) -> _Profile:
    design, p = equation.design, len(root.b)
    matrix = np.eye(p)[[column]]
    if constraint is not None:
        matrix = np.vstack([constraint.matrix, matrix])
    allowed = restrict(design, constraint).free
    free = restrict(design, Hypothesis(matrix, np.zeros(len(matrix)))).free
    if root.frame is None or root.flat.size:
        information = allowed.T.dot(design.covariance).dot(allowed)
        path = allowed.dot(np.linalg.solve(information, allowed[column]))
    else:
        path = root.frame.axes.dot(root.frame.axes[column])
    return _Profile(column, free, allowed.dot(allowed[column])[:, None], path / path[column])


def _signed_roots(
    equation: Equation, root: Root, profiles: Sequence[_Profile], shifts: Sequence[float]
) -> tuple[list[float], list[bool]]:
    """The statistic's root with each coefficient so far from its estimate, and whether the
    restricted fit converged."""
    threads, roots, found = thread_count(None, len(equation.event)), [], []
    for chunk in chunk_slices(len(profiles), 1, len(root.b) ** 2, least_chunks=1):
        part = profiles[chunk]
        starts = root.b + np.array([pr.path for pr in part]) * np.array(shifts[chunk])[:, None]
        free = np.array([profile.free for profile in part])
        fits = estimate_all(
            [equation] * len(part), starts, free, INNER_TOLERANCE, True, threads=threads
        )
        for profile, fit in zip(part, fits, strict=True):
            score = whitened_score(fit, profile.tested)
            roots.append(0.0 if score is None else float(score[0]))
            # With an objection the free directions are at their limit, where the statistic stands.
            found.append(fit.found or fit.objection is not None)
    return roots, found


def _collapsed(name: str) -> InferenceWarning:
    return InferenceWarning(
        f"The score interval of {name!r} is a single point: so many residuals tie there that "
        "the test rejects on both sides. If the times were rounded, this overstates the "
        "precision; pass " + Option("rounded_to") + "."
    )
