"""Huang's covariance: half the distances between the roots of Ψₙ = ± each column of √(nΣ̂).

In a frame the equations are g(x) = target, and x is close to -target. All 2q of them, for
every fit of a batch, advance together.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._data.columns.checks import check_between
from ..._estimation.frame import STEEP, Frame, Frames
from ..._estimation.settling import COARSEST, default_budget
from ..._estimation.slope import derivative_serves, slope_at
from ..._solvers import Tolerance, find_crossings, place_roots
from ..._support.linalg import identity, row_lengths, stacked_eigh
from ..._support.messages import Option, Phrase, quoted
from ..._support.typing import Bools, Floats
from ..._support.warnings import InferenceWarning
from .method import SINGULAR, Variance, evaluate, unavailable

# By default a root is placed to this many standard errors, times the fourth root of q, since
# errors average out over coordinates. Standard errors are then mostly good to 1%.
_PLACING = 0.006
_SLOPES = 0.3, 4  # the range of the slope that probes are trusted to show, across jumps
_REACH = 1e3  # standard errors, beyond which an equation has no solution
_MANY_EVENTS = 1000  # with fewer, the probes can look linear by chance
_HUGE = 200_000  # events, from which g is mostly straight enough to be probed on one side
_STRAIGHT = 0.02  # a bend of this much puts an error of half as much in a standard error
_LINEAR = 0.2  # probes that miss their targets by more are too far off to interpolate
_COLLAPSED = 0.1  # of the standard error that the residuals' spread suggests
_VANISHED = 0.5  # of that limit: a difference that is smaller still is only a search's error
_WIDER = (2, 4, 8, 16, 32, 64)  # multiples of the targets, for when a jump swallows them
_NARROWER = (1 / 2, 1 / 4, 1 / 8)  # and for when Ψₙ reaches them on neither side


@dataclass(frozen=True)
class Huang:
    """Settings for Huang's covariance, from the 2p roots of Ψₙ = ± a column of √(nΣ̂).

    Parameters
    ----------
    tol : float, optional
        The precision to which each root is certified, in standard errors. By default the roots
        are placed as closely as standard errors good to about 1% need.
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
    each: Sequence[Frame], targets: Floats, settings: Huang, progress: bool = False
) -> list[Variance]:
    """The covariance in each frame, from its whitened √(nΣ̂) with the columns in rows.

    The frames have the same number of free directions.
    """
    if any(frame.singular for frame in each):
        regular = [frame for frame in each if not frame.singular]
        targets = targets[[not frame.singular for frame in each]]
        found = iter(huang(regular, targets, settings, progress) if regular else [])
        return [unavailable(SINGULAR) if frame.singular else next(found) for frame in each]
    frames = Frames.gather(each)
    if settings.tol is None and derivative_serves(each[0]):
        inverses = [slope_at(frame).inverse.dot(np.linalg.pinv(frame.whitener)) for frame in each]
        return [Variance(inverse.dot(t.T)) for inverse, t in zip(inverses, targets, strict=True)]
    roots, coarse = _roots(frames, targets, settings.tol, progress, calibrate=True)
    q = targets.shape[1]
    factors = ((roots[:, q:] - roots[:, :q]) @ frames.moves).transpose(0, 2, 1) / 2
    sound = np.logical_and.reduce(row_lengths(factors) >= _least_errors(frames, targets), axis=1)
    variances = [
        Variance(factors[k])
        if sound[k]
        else _mended(frames.take([k]), targets[k : k + 1], roots[k], settings.tol)
        for k in range(len(each))
    ]
    for k, precision in coarse.items():
        variances[k].cautions.append(
            InferenceWarning(
                f"Huang's roots were certified only to {precision:.2g} standard errors, not to "
                + Option("tol", settings.tol)
                + ": the steps of the estimating function are too large."
            )
        )
    return variances


def _least_errors(frames: Frames, targets: Floats) -> Floats:
    return _COLLAPSED * row_lengths((targets @ frames.moves).transpose(0, 2, 1))


def _roots(
    frames: Frames,
    targets: Floats,
    tol: float | None,
    progress: bool = False,
    calibrate: bool = False,
) -> tuple[Floats, dict[int, float]]:
    """The roots for `targets` and then for their negatives, NaN where there is none; and the
    precision in any frame where `tol` was missed."""
    q, sizes = targets.shape[1], row_lengths(targets)[..., None]
    problems = _Shifted(frames, np.concatenate((targets, -targets), axis=1))
    sizes, points = np.concatenate((sizes, sizes), axis=1), -problems.targets
    probes = _probes(frames, points, tol is None, progress)
    steep = (probes * probes).sum(axis=(1, 2)) > STEEP**2 * (sizes * sizes).sum(axis=(1, 2))
    if calibrate and np.count_nonzero(steep):
        for k in steep.nonzero()[0]:
            frames.calibrate(k)
        probes[steep] = frames.g(points, steep[:, None].repeat(2 * q, axis=1))[steep]
    values = probes - problems.targets
    for k, equation in enumerate(frames.stack.equations):
        if equation.n_events >= _MANY_EVENTS:
            roots = _interpolated(Frame(frames, k), targets[k], probes[k], tol or 2 * _PLACING)
            if roots is not None:
                points[k], values[k] = roots, 0
    budget, longest = default_budget(q) // 4, frames.stack.equations[0].longest_step()
    if tol is None:
        # In coordinates that take out the probes' slope, each step goes most of the way.
        stretch, shrink = _slope_roots(targets, probes)
        sharper = _Shifted(frames.reshaped(shrink), problems.targets @ shrink)
        start = points @ stretch, values @ shrink
        placing = Tolerance(_PLACING * q**0.25, COARSEST)
        roots = place_roots(
            sharper, *start, placing, sizes, budget=budget, reach=_REACH, longest_step=longest
        )
        return roots @ shrink, {}
    tolerance = Tolerance(tol * sizes, max(tol, COARSEST) * sizes, insist=True)
    found = find_crossings(
        problems,
        points,
        values,
        tolerance,
        budget=budget,
        reach=_REACH * max(sizes.max(), 1),
        longest_step=longest,
    )
    roots, coarse = found.points + found.values, dict[int, float]()  # a last Newton step is free
    for index, crossing in found.stragglers.items():
        if crossing.status == "budget" and crossing.precision <= tolerance.enough[index]:
            coarse[index[0]] = max(coarse.get(index[0], 0), crossing.precision / sizes[index][0])
        elif not crossing.found:
            roots[index] = np.nan
    return roots, coarse


def _probes(frames: Frames, points: Floats, may_mirror: bool, progress: bool) -> Floats:
    """g at q points and at their negatives. On huge data, one check may show that the second
    half is the mirror image of the first."""
    q, equations = points.shape[-1], frames.stack.equations
    if not (may_mirror and len(equations) == 1 and equations[0].n_events >= _HUGE):
        return evaluate(frames, points, progress, "Standard errors")
    # Against all the points at once, where a bend along any of them shows in full.
    half = np.concatenate((points[:, :q], -points[:, :q].sum(axis=1, keepdims=True)), axis=1)
    rises = evaluate(frames, half, progress, "Standard errors") - frames.g_at_centre
    if np.abs(rises.sum(axis=1)).max() <= _STRAIGHT * row_lengths(points).min():
        other = -rises[:, :q]
    else:
        other = evaluate(frames, points[:, q:], progress, "The other side") - frames.g_at_centre
    return np.concatenate((rises[:, :q], other), axis=1) + frames.g_at_centre


def _slope_roots(targets: Floats, probes: Floats) -> tuple[Floats, Floats]:
    """The square root of the symmetric slope that the probes show, and its inverse."""
    q = targets.shape[1]
    slope = probes[:, :q] - probes[:, q:]
    if np.count_nonzero(targets != identity(q)):
        slope = np.linalg.pinv(targets, _COLLAPSED) @ (slope - 2 * targets) + 2 * identity(q)
    values, vectors = stacked_eigh(slope + slope.transpose(0, 2, 1))
    roots = np.sqrt(np.minimum(np.maximum(values / 4, _SLOPES[0]), _SLOPES[1]))[:, None]
    transposed = vectors.transpose(0, 2, 1)
    return (vectors * roots) @ transposed, (vectors / roots) @ transposed


def _interpolated(frame: Frame, targets: Floats, probes: Floats, tol: float) -> Floats | None:
    """The roots from the line through each pair of probes, if that is within `tol` of them.

    g strays from a line as a random walk does, by the root of the distance. The pairs show how
    far it strays over a standard error, and the distance is what the probes missed by.
    """
    least_bend, q = frame.equation.n_events**-0.5, len(targets)
    size = np.linalg.norm(targets, -2) if frame.equation.design.needs_robust_variance else 1
    if size < _COLLAPSED or row_lengths(frame.frames.g_at_centre[frame.index, 0]) > COARSEST:
        return None  # the pairs cannot show a jump at the root
    rises = (probes[:q] - probes[q:]) / 2
    bend = row_lengths(probes[:q] + probes[q:]).max() / size
    miss = row_lengths(rises - targets).max() / size
    if miss > _LINEAR or max(bend, least_bend) * miss**0.5 > tol:
        return None
    roots = targets.dot(np.linalg.solve(rises, targets))
    return np.concatenate((-roots, roots))


def _mended(frames: Frames, targets: Floats, roots: Floats, tol: float | None) -> Variance:
    """The covariance in one frame where a root is missing, or a jump swallows the differences."""
    least, plain = _least_errors(frames, targets)[0], _from_sides(frames, targets, roots, tol)
    if plain.factor is None or (row_lengths(plain.factor) >= least).all():
        return plain
    for multiple in _WIDER:
        wide = multiple * targets
        variance = _from_sides(frames, wide, _roots(frames, wide, tol)[0][0], tol)
        if variance.factor is None:
            break
        variance.factor /= multiple
        if (row_lengths(variance.factor) >= least).all():
            variance.cautions.append(
                InferenceWarning(
                    "The estimating function jumps so far at the estimate, as with tied times "
                    "or very few events, that Huang's differences vanish. They were taken "
                    f"{multiple} times as wide, so the standard errors are rough; prefer "
                    + Phrase.SCORE_INTERVALS
                    + "."
                )
            )
            return variance
    if (row_lengths(plain.factor) >= _VANISHED * least).all():
        plain.cautions.append(
            InferenceWarning(
                "A standard error is far smaller than the spread of the residuals suggests, as "
                "happens when one or two events carry a coefficient. It may be too small; "
                "prefer " + Phrase.SCORE_INTERVALS + "."
            )
        )
        return plain
    return unavailable(
        "the estimating function jumps across its whole range at the estimate, as with tied "
        "times or very few events. Use "
        + Phrase.SCORE_TEST
        + " and "
        + Phrase.SCORE_INTERVALS
        + "."
    )


def _from_sides(frames: Frames, targets: Floats, roots: Floats, tol: float | None) -> Variance:
    """Each difference from the sides that have a root, as in the paper; narrowed if none has."""
    q = targets.shape[1]
    sides, multiples = roots.reshape(2, q, q), np.ones((q, 1))
    for multiple in _NARROWER:
        missing = np.isnan(sides[..., 0]).all(axis=0)
        if missing.any():
            roots = _roots(frames, multiple * targets, tol)[0].reshape(2, q, q)
            sides[:, missing], multiples[missing] = roots[:, missing], multiple
    n_sides = (~np.isnan(sides[..., 0])).sum(axis=0)
    if not n_sides.all():
        return unavailable(
            "the estimating function barely moves on either side of the estimate, so Huang's "
            "equations have no solution. There are too few events."
        )
    halves = np.nanmean([-sides[0], sides[1]], axis=0) / multiples
    factor = halves.dot(frames.moves[0]).T
    variance = Variance(factor)
    if multiples.min() < 1:
        variance.cautions.append(
            InferenceWarning(
                "The estimating function does not move a full standard deviation on either "
                "side of the estimate, so Huang's differences were narrowed. The standard "
                "errors may be far too small; prefer " + Phrase.SCORE_INTERVALS + "."
            )
        )
    if (n_sides == 1).any():
        variance.cautions.append(_one_sided(frames, factor, n_sides == 1))
    return variance


def _one_sided(frames: Frames, factor: Floats, differences: Bools) -> InferenceWarning:
    """Names the coefficients that owe most of their variance to these differences."""
    total, part = row_lengths(factor), row_lengths(factor[:, differences])
    shares = np.divide(part, total, out=np.zeros(len(total)), where=total > 0) ** 2
    names = itertools.compress(frames.stack.equations[0].design.names, shares >= shares.max() / 2)
    return InferenceWarning(
        f"The standard error of {quoted(names, 20)} was measured on one side only, since the "
        "estimating function levels off on the other, as when few events bear on a "
        "coefficient. It may be far too small; prefer " + Phrase.SCORE_INTERVALS + "."
    )
