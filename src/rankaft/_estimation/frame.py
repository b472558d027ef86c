"""Whitened coordinates about a point, in which one unit is about one standard error.

With V = nΣ̂, the whitened function is g(x) = V^(-1/2) Ψₙ(centre + step V^(-1/2) x). The slope
of Ψₙ is nearly proportional to V, so for the right `step`, g(x) is close to root - x.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._equations.protocol import Equation, Family, Survey
from .._support.linalg import identity, length, stacked_eigh
from .._support.typing import Bools, Floats, Ints

_TYPICAL_SQUARE_WEIGHT = 0.15  # of the log-rank form, for the core's scores
GEHAN_SQUARE_WEIGHT = 0.3  # about the mean of (Yₖ/n)²
_LOST_TO_ROUNDING = 1e-13  # of the terms whose difference is V, so that V is really zero
# Adding and subtracting this rounds g to a multiple of 2⁻²⁸. Data that differ only in row order
# or units then give the solver the same bits, so it takes the same path to the same root.
ROUNDER = np.array(1.5 * 2**24)
_STEEP = 3  # a rise of g over one unit, above which the unit is far too long
_FLAT = 0.3  # and below which a probe shows nothing: g is flat, or the probe is inside a jump
_SHORTEST_PROBE = 1e-3
_CHEAPER_THAN_A_MASK = 1500  # rows in all, which take less time to rank than to pick out


class Stack(NamedTuple):
    """Equations that are solved side by side, each along its own `free` directions."""

    equations: Sequence[Equation]
    free: Floats  # (m, p, q): directions in columns
    threads: int
    family: Family
    members: Ints  # the equations' places in the family

    @classmethod
    def of(cls, equations: Sequence[Equation], free: Floats, threads: int) -> Stack:
        family = equations[0].family(equations)
        return cls(equations, free, threads, family, np.arange(len(equations)))

    def __reduce__(self) -> tuple[object, ...]:
        return Stack.of, (self.equations, self.free, 1)

    def take(self, index: Sequence[int]) -> Stack:
        equations = [self.equations[k] for k in index]
        return Stack(equations, self.free[index], self.threads, self.family, self.members[index])


class Frames:
    """A frame for each equation of a stack. Arrays have the equation as their first axis."""

    def __init__(
        self,
        stack: Stack,
        centre: Floats,
        survey: Survey,
        root_inverse: Floats,
        step: Floats,
        singular: Bools,
    ) -> None:
        self.stack, self.centre, self.survey = stack, centre, survey
        self.root_inverse = root_inverse  # V^(-1/2), on the free directions
        self.singular = singular  # whether a stand-in replaces V in some direction
        self.to_g = stack.free @ root_inverse  # (m, p, q): Ψₙ in a row times this is g
        self.g_at_centre = survey.psi[:, None] @ self.to_g + ROUNDER - ROUNDER
        self._origin = centre[:, None]
        self.step, self.moves = step, _moves(self.to_g, step)

    @classmethod
    def at(cls, stack: Stack, centre: Floats) -> Frames:
        survey, free = stack.family.survey(centre, stack.members, stack.threads), stack.free
        values, vectors = stacked_eigh(free.transpose(0, 2, 1) @ survey.variance @ free)
        directions = free @ vectors
        gross = survey.gross_variance.diagonal(0, 1, 2)[:, None] @ (directions * directions)
        null = values <= _LOST_TO_ROUNDING * (gross[:, 0] + 0.01 * values[:, -1:])
        weight, singular = survey.mean_square_weight, null[:, 0]
        if np.count_nonzero(null) or np.count_nonzero(weight) < len(weight):
            weight = np.where(weight > 0, weight, _TYPICAL_SQUARE_WEIGHT)
            singular = np.asarray(null.any(axis=1))
            stand_in = (directions * (_event_scatter(stack) @ directions)).sum(axis=1)
            values = np.where(null, weight[:, None] * stand_in.clip(1e-30), values)
        step = survey.spread * np.sqrt(weight)
        return cls(stack, centre, survey, _inverse_root(values, vectors), step, singular)

    @classmethod
    def rough(cls, stack: Stack, centre: Floats) -> Frames:
        """Cheap frames for points far from the root: the covariates' covariance for Σ̂."""
        survey, free = stack.family.survey(centre, stack.members, stack.threads, False), stack.free
        values, vectors = stacked_eigh(free.transpose(0, 2, 1) @ _event_scatter(stack) @ free)
        root_inverse = _inverse_root(np.maximum(values * GEHAN_SQUARE_WEIGHT, 1e-30), vectors)
        step = survey.spread * GEHAN_SQUARE_WEIGHT**0.5
        return cls(stack, centre, survey, root_inverse, step, np.zeros(len(centre), bool))

    @classmethod
    def gather(cls, frames: Sequence[Frame]) -> Frames:
        """Frames whose free directions are equally many, as one stack."""
        first = frames[0].frames
        if len(first.centre) == len(frames) and all(
            frame.frames is first and frame.index == k for k, frame in enumerate(frames)
        ):
            return first
        free = np.array([frame.free for frame in frames])
        return cls(
            Stack.of([frame.equation for frame in frames], free, first.stack.threads),
            np.array([frame.centre for frame in frames]),
            Survey(*map(np.array, zip(*[frame.survey for frame in frames], strict=True))),
            np.array([frame.root_inverse for frame in frames]),
            np.array([frame.frames.step[frame.index] for frame in frames]),
            np.array([frame.singular for frame in frames]),
        )

    def take(self, index: Sequence[int]) -> Frames:
        survey = Survey(*(values[index] for values in self.survey))
        parts = self.root_inverse[index], self.step[index], self.singular[index]
        return Frames(self.stack.take(index), self.centre[index], survey, *parts)

    def point(self, x: Floats) -> Floats:
        """b for coordinates of shape (m, k, q)."""
        return self._origin + x @ self.moves

    def g(self, points: Floats, needed: Bools | None = None) -> Floats:
        equations, _, threads, family, members = self.stack
        b = self._origin + points @ self.moves
        m, k, p = b.shape
        if needed is None or m * k * len(equations[0].event) < _CHEAPER_THAN_A_MASK:
            members = members if k == 1 else members.repeat(k)
            psi = family.psi(b.reshape(m * k, p), members, threads).reshape(m, k, p)
        else:
            psi = np.zeros((m, k, p))
            psi[needed] = family.psi(b[needed], members[needed.nonzero()[0]], threads)
        return psi @ self.to_g + ROUNDER - ROUNDER

    def alone(self, index: tuple[int, ...]) -> Callable[[Floats], Floats]:
        k, threads = index[0], self.stack.threads
        psi, origin = self.stack.equations[k].psi, self._origin[k]
        moves, to_g = self.moves[k], self.to_g[k]
        return lambda x: psi(origin + x.dot(moves), threads)[0].dot(to_g) + ROUNDER - ROUNDER

    def with_step(self, step: Floats) -> Frames:
        frames = object.__new__(Frames)
        frames.__dict__.update(self.__dict__, step=step, moves=_moves(self.to_g, step))
        return frames

    def calibrated(self, chosen: Sequence[int], longest: float = 1) -> tuple[Frames, list[int]]:
        """With the `chosen` frames' steps measured on g about a root, and the evaluations for each.

        The step from the residuals' spread is too long if their density has narrow peaks. It grows
        to at most `longest` times itself: beside a jump, a small rise is no sign of a small slope.
        """
        step, counts = self.step.copy(), []
        for k in chosen:
            g, axis, unit, count = self.alone((k,)), identity(self.moves.shape[1])[0], 1.0, 0
            while unit > _SHORTEST_PROBE:
                rise, count = length(g(unit * axis)), count + 1
                if rise < _FLAT:
                    break
                unit /= rise
                if rise < _STEEP:
                    step[k] *= min(unit, longest)
                    break
            counts.append(count)
        return self.with_step(step), counts


@dataclass(frozen=True, eq=False)
class Frame:
    """One frame of a stack."""

    frames: Frames
    index: int

    def __reduce__(self) -> tuple[object, ...]:
        return Frame, (self.frames.take([self.index]), 0)  # without the other equations' rows

    @property
    def equation(self) -> Equation:
        return self.frames.stack.equations[self.index]

    @property
    def free(self) -> Floats:
        return self.frames.stack.free[self.index]

    @property
    def centre(self) -> Floats:
        return self.frames.centre[self.index]

    @property
    def survey(self) -> Survey:
        """At the centre, without the axis of points."""
        return Survey(*[values[self.index] for values in self.frames.survey])

    @property
    def singular(self) -> bool:
        return bool(self.frames.singular[self.index])

    @property
    def root_inverse(self) -> Floats:
        return self.frames.root_inverse[self.index]

    @property
    def whitener(self) -> Floats:
        """(q, p): g is this times Ψₙ."""
        return self.frames.to_g[self.index].T

    @property
    def axes(self) -> Floats:
        """(p, q): the move of b for a unit of each coordinate, in columns."""
        return self.frames.moves[self.index].T

    def g(self, points: Floats) -> Floats:
        """At each row of `points`."""
        frames, k = self.frames, self.index
        b = frames.centre[k] + points.dot(frames.moves[k])
        return self.equation.psi(b, frames.stack.threads).dot(frames.to_g[k]) + ROUNDER - ROUNDER


def _moves(to_g: Floats, step: Floats) -> Floats:
    """(m, q, p): of b for a unit of each coordinate, in rows."""
    return to_g.transpose(0, 2, 1) * step[:, None, None]


def _event_scatter(stack: Stack) -> Floats:
    return np.array([e.design.covariance * e.event_weight for e in stack.equations])


def _inverse_root(values: Floats, vectors: Floats) -> Floats:
    return (vectors / np.sqrt(values)[:, None]) @ vectors.transpose(0, 2, 1)
