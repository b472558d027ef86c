"""The slope of Ψₙ at a root, from one batch of wide central differences.

Ψₙ is a step function, so a difference must be wide enough to hold many steps. One standard error
is not: with many covariates or few events, the slope that it shows is too noisy for joint tests.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._data.design.design import Design
from .._equations.protocol import Equation
from .._support.typing import Floats
from .frame import Frame, Frames

MATCHED_SET = 4  # subjects in a stratum, up to which it adds too few steps for any slope
# Times spread × (q²/pairs)^⅕, the rate at which a difference's bias and noise balance. A fourth
# more takes up to three points off the size of joint tests, and adds 4% to intervals.
_WIDTH = 0.9
_LEAST_SLOPE = 1e-6  # of the expected one; less is no slope at all


class Slope(NamedTuple):
    """D = -∂Ψₙ/∂b on the q free directions, in the core's units."""

    inverse: Floats  # (p, p): the root moves by this times a change in Ψₙ. NaN if D is singular
    steps: Floats  # (q, p): Ψₙ was taken at the centre less and plus each row
    falls: Floats  # (q, p): half of how far it fell between them, so about steps @ Dᵀ
    bends: Floats  # (q, p): their mean less Ψₙ at the centre; zero where Ψₙ is straight


def slope_at(frame: Frame) -> Slope:
    return slopes_at([frame])[0]


def slopes_at(each: Sequence[Frame]) -> list[Slope]:
    """Side by side, for frames of one kind of equation and equally many free directions."""
    frames = Frames.gather(each)
    _, _, threads, family, members = frames.stack
    steps = frames.moves * _widths(frames)[..., None]
    m, q, p = steps.shape
    if derivative_serves(each[0]):
        falls = steps @ np.array([f.equation.slope(f.centre) for f in each]).transpose(0, 2, 1)
        bends = np.zeros(falls.shape)
    else:
        points = frames.centre[:, None] + np.concatenate((-steps, steps), axis=1)
        psi = family.psi(points.reshape(-1, p), members.repeat(2 * q), threads).reshape(m, -1, p)
        falls = (psi[:, :q] - psi[:, q:]) / 2
        bends = psi[:, q:] + falls - frames.survey.psi[:, None]
    inverses = (frames.to_g @ _solved(falls @ frames.to_g, steps)).transpose(0, 2, 1)
    return list(map(Slope, inverses, steps, falls, bends))


def derivative_serves(frame: Frame) -> bool:
    """Whether Ψₙ is smooth over a standard error. A matched set adds a softened step to it."""
    equation, design = frame.equation, frame.equation.design
    if equation.slope(frame.centre) is None:
        return False
    if design.strata is None:
        return True
    sizes = design.stratum_sizes()[np.logical_or.reduceat(equation.event, design.starts)]
    return not ((sizes > 1) & (sizes <= MATCHED_SET)).any()


def _widths(frames: Frames) -> Floats:
    """(m, q): how many units of each axis a step takes."""
    equations, q = frames.stack.equations, frames.moves.shape[1]
    pairs = np.array(list(map(_pairs, equations)))
    shifts = _WIDTH * frames.survey.spread * (q * q / pairs) ** 0.2
    reach = np.array(
        [_reach(e.design, axes) for e, axes in zip(equations, frames.moves, strict=True)]
    )
    return shifts[:, None] / reach


def _pairs(equation: Equation) -> float:
    """About how many pairs of an event and another subject at risk there are: the steps of Ψₙ."""
    design = equation.design
    if design.strata is None:
        return equation.n_events * (design.size - 1) / 2
    events = equation.event if design.counts is None else equation.event * design.counts
    by_stratum = np.add.reduceat(events, design.starts, dtype=float)
    return max(float(by_stratum.dot(design.stratum_sizes() - 1)) / 2, 1)


def _reach(design: Design, axes: Floats) -> Floats:
    """How far each row of `axes` moves the residuals that tell most about it: √(Σz⁴/Σz²)."""
    means = axes.dot(design.stratum_means()[0])
    z = axes.dot(design.columns)
    z -= means if design.strata is None else means.repeat(design.stops - design.starts, axis=1)
    z *= z
    weighted = z if design.weights is None else z * design.weights
    return np.sqrt(np.einsum("ij,ij->i", weighted, z) / np.add.reduce(weighted, 1))


def _solved(falls: Floats, steps: Floats) -> Floats:
    """falls⁻¹ steps for each of a stack; NaN where the whitened `falls` are singular."""
    try:
        inverses = np.linalg.inv(falls)
    except np.linalg.LinAlgError:
        if len(falls) == 1:
            return np.full(steps.shape, np.nan)
        return np.concatenate(
            [_solved(f[None], s[None]) for f, s in zip(falls, steps, strict=True)]
        )
    inverses[np.abs(inverses).max(axis=(1, 2)) > 1 / _LEAST_SLOPE] = np.nan
    return inverses @ steps
