"""Huang's covariance: half the distances between the roots of Ψₙ = ± each column of √(nΣ̂).

In a frame the equations are g(x) = target. All 2q of them, for every fit of a batch, start where
the slope puts their roots, and advance together.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._data.columns.checks import check_between
from ..._estimation.frame import Frame, Frames
from ..._estimation.settling import COARSEST, default_budget
from ..._estimation.slope import Slope
from ..._solvers import Tolerance, find_crossings
from ..._support.linalg import row_lengths
from ..._support.messages import Option
from ..._support.typing import Bools, Floats
from ..._support.warnings import InferenceWarning
from .differences import sandwich
from .method import Variance, evaluate

_GOAL, _ENOUGH = 0.01, 0.025  # standard errors, for each root: enough for errors good to 2%
_REACH = 1e3  # standard errors, beyond which an equation has no solution
_SWALLOWED = 0.2  # of the slope's standard error: roots so close lie in one jump of Ψₙ


@dataclass(frozen=True)
class Huang:
    """Settings for Huang's covariance, from the 2p roots of Ψₙ = ± a column of √(nΣ̂).

    Parameters
    ----------
    tol : float, optional
        The precision to which each root is certified, in standard errors. By default it suits
        the steps of Ψₙ, and standard errors are mostly good to 2%.
    """

    tol: float | None = None

    def __post_init__(self) -> None:
        if self.tol is not None:
            check_between("tol", self.tol, 0, 1)


@dataclass(frozen=True)
class _Shifted:
    """g less its targets, which have the shape (m, k, q)."""

    frames: Frames
    targets: Floats

    def g(self, points: Floats, needed: Bools | None = None) -> Floats:
        return self.frames.g(points, needed) - self.targets

    def alone(self, index: tuple[int, ...]) -> Callable[[Floats], Floats]:
        g, target = self.frames.alone(index), self.targets[index]
        return lambda x: g(x) - target


def huang(
    each: Sequence[Frame],
    slopes: Sequence[Slope],
    noises: Sequence[Floats],
    settings: Huang,
    progress: bool = False,
) -> list[Variance]:
    """The covariance in each frame, whose whitened √(nΣ̂) is among `noises`.

    The frames are regular, and have the same number of free directions.
    """
    frames = Frames.gather(each)
    frames = frames.with_step(np.array(list(map(_unit, slopes, frames.step))))
    targets = np.array([noise.T for noise in noises])
    roots, coarsest = _roots(
        frames, np.concatenate((targets, -targets), axis=1), settings, progress
    )
    variances = list(map(_from_roots, roots @ frames.moves, slopes, noises))
    for k, precision in coarsest.items():
        variances[k].cautions.append(
            InferenceWarning(
                f"Huang's roots were certified only to {precision:.2g} standard errors, not to "
                + Option("tol", settings.tol)
                + ": the steps of the estimating function are too large."
            )
        )
    return variances


def _unit(slope: Slope, otherwise: float) -> float:
    """The step of a frame in which g has a slope of about one."""
    fall = np.vdot(slope.falls, slope.whitener)
    return (
        (row_lengths(slope.steps) / row_lengths(slope.whitener)).sum() / fall
        if fall > 0
        else otherwise
    )


def _roots(
    frames: Frames, targets: Floats, settings: Huang, progress: bool
) -> tuple[Floats, dict[int, float]]:
    """NaN where there is none; and the precision in any frame where `tol` was missed."""
    tol, sizes = settings.tol or _GOAL, row_lengths(targets)[..., None]
    longest = frames.stack.equations[0].guide.longest_step()
    tolerance = Tolerance(tol * sizes, max(tol, _ENOUGH) * sizes, bool(settings.tol), longest)
    found = find_crossings(
        _Shifted(frames, targets),
        -targets,
        evaluate(frames, -targets, progress, "Standard errors") - targets,
        tolerance,
        budget=default_budget(targets.shape[-1]) // 4,
        reach=_REACH * max(sizes.max(), 1),
    )
    roots, coarsest = found.points + found.values, dict[int, float]()  # a last Newton step is free
    for index, crossing in found.stragglers.items():
        if crossing.found:
            continue
        precision = crossing.precision / sizes[index].item()
        if crossing.status != "budget" or precision > max(tol, COARSEST):
            roots[index] = np.nan
        elif settings.tol:
            coarsest[index[0]] = max(coarsest.get(index[0], 0), precision)
    return roots, coarsest


def _from_roots(moves: Floats, slope: Slope, noise: Floats) -> Variance:
    """From the moves of b to each root. As in the paper, one side serves if the other has none."""
    sides = moves.reshape(2, len(noise), -1) * [[[-1]], [[1]]]
    n_solved, of_slope = (~np.isnan(sides[..., :1])).sum(axis=0), sandwich(slope, noise)
    if n_solved.all():
        factor = (np.nansum(sides, axis=0) / n_solved).T
        least = 0 if of_slope.factor is None else _SWALLOWED * row_lengths(of_slope.factor)
        if factor.any() and (row_lengths(factor) >= least).all():
            return Variance(factor, name="Huang")
        reason = "Their roots all lie in one jump of the estimating function"
    else:
        reason = "Some have no solution on either side of the estimate"
    if of_slope.factor is not None:
        of_slope.cautions.append(
            InferenceWarning(
                f"Huang's equations give no standard errors. {reason}, as with tied times or very "
                "few events. Those from the slope by differences are given instead."
            )
        )
    return of_slope
