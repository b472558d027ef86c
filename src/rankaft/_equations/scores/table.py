"""A score as the core takes it: its integral, in polynomial pieces.

Pieces are halved until each meets the tolerance, so they shrink towards 0, 1 and any kink.
The table is of T(S), the integral of the score over (1 - S, 1), less S times its mean.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from ..._core import TABLE_DEGREE, CoreScore, ScoreKind
from ..._support.typing import Floats

Function = Callable[[Floats], Floats]

_MAX_PIECES = 20_000
_TOLERANCES = (2e-13, 1e-11, 1e-9)  # the looser ones serve functions with noisy last digits
_GRID = np.linspace(0, 1, 513)


@dataclass(frozen=True)
class BoundScore:
    """A score for one sample size: a(u) = `mean` + `gain` times the core's score.

    The core's score is centred, rises on the whole, and is about as large as Wilcoxon's.
    """

    core: CoreScore
    mean: float = 0.0
    gain: float = 1.0
    monotone: bool = True

    def tilted(self, level: float, tilt: float) -> "BoundScore":
        """The score whose log-rank weight is this one's times `level` + `tilt` F̂(e-)."""
        return BoundScore(self.core.tilted(level, tilt), 0.0, self.gain, self.monotone)


WILCOXON = BoundScore(CoreScore(ScoreKind.WILCOXON), mean=0.5)
GEHAN = BoundScore(CoreScore(ScoreKind.GEHAN))
CONSTANT = BoundScore(CoreScore(ScoreKind.CONSTANT))  # the classical log-rank weight, wₖ = -1


@dataclass(frozen=True)
class Pieces:
    """On [lower, upper], a polynomial in t, which runs from -1 to 1."""

    lower: Floats
    upper: Floats
    coefficients: Floats

    def __call__(self, s: Floats) -> Floats:
        piece = np.searchsorted(self.lower, s, side="right") - 1
        lower, upper = self.lower[piece], self.upper[piece]
        t = (2 * s - lower - upper) / (upper - lower)
        return np.asarray(polynomial.polyval(t, self.coefficients[piece].T, tensor=False), float)


def tail_from_integral(integral: Function) -> Pieces:
    """The table of A(1) - A(1 - S)."""
    top = integral(np.ones(1))[0]
    return _approximate(lambda s: top - integral(1 - s), TABLE_DEGREE, to_integrate=False)


def tail_from_score(score: Function) -> Pieces:
    """The same table by integrating a(1 - S)."""
    pieces = _approximate(lambda s: score(1 - s), TABLE_DEGREE - 1, to_integrate=True)
    half_widths = (pieces.upper - pieces.lower)[:, None] / 2
    integrals = polynomial.polyint(pieces.coefficients * half_widths, lbnd=-1, axis=1)
    integrals[1:, 0] += np.cumsum(integrals.sum(axis=1))[:-1]
    return Pieces(pieces.lower, pieces.upper, integrals.astype(float))


def bind(tail: Pieces, at_one: float) -> BoundScore:
    """Centre, orient and scale a table. `at_one` is a(1)."""
    on_grid = tail(_GRID)
    mean = on_grid[-1]
    centred = on_grid - mean * _GRID
    size = np.abs(centred).max()
    if size <= 1e-11 * abs(mean):
        raise ValueError(
            "The score is constant, so it cannot tell one rank from another. Use a function "
            "that rises with u."
        )
    trend = centred.mean()
    if abs(trend) < 1e-6 * size:
        raise ValueError(
            "The score neither rises nor falls on the whole, so it cannot detect a shift. Use a "
            "function that rises with u."
        )
    gain = float(8 * size * np.sign(trend))
    centres, half_widths = (tail.upper + tail.lower) / 2, (tail.upper - tail.lower) / 2
    coefficients = tail.coefficients.copy()
    coefficients[:, 0] -= mean * centres
    coefficients[:, 1] -= mean * half_widths
    table = np.column_stack([tail.lower, centres, 1 / half_widths, coefficients / gain])
    return BoundScore(
        CoreScore(ScoreKind.TABULATED, np.ascontiguousarray(table), (at_one - mean) / gain),
        float(mean),
        gain,
        monotone=bool(np.diff(centred / gain, 2).max() < 1e-9),
    )


def _approximate(function: Function, degree: int, *, to_integrate: bool) -> Pieces:
    size = np.abs(function(_GRID)).max()
    for tolerance in _TOLERANCES:
        pieces = _subdivide(function, degree, tolerance * size, to_integrate)
        if pieces is not None:
            return pieces
    raise ValueError(
        "The score is too rough to tabulate. Use a function that is smooth but for a few "
        "jumps or corners, and computed to at least nine digits."
    )


def _subdivide(
    function: Function, degree: int, tolerance: float, to_integrate: bool
) -> Pieces | None:
    # Interpolate at every other Chebyshev point, ends included, and check at those between.
    t = -np.cos(np.linspace(0, np.pi, 2 * degree + 1))
    powers = polynomial.polyvander(t, degree)
    to_coefficients = np.linalg.inv(powers[::2]).T
    edges = np.linspace(0, 1, 17)
    lower, upper = edges[:-1], edges[1:]
    done: list[tuple[Floats, Floats, Floats]] = []
    while len(lower):
        if len(lower) + sum(len(part[0]) for part in done) > _MAX_PIECES:
            return None
        middle, width = (lower + upper) / 2, upper - lower
        values = function((middle[:, None] + width[:, None] / 2 * t).ravel()).reshape(-1, len(t))
        level = values[:, :1]
        coefficients = (values[:, ::2] - level) @ to_coefficients
        coefficients[:, :1] += level
        error = np.abs(coefficients @ powers.T - values).max(axis=1)
        good = (error * (16 * width if to_integrate else 1) <= tolerance) | (width < 2**-46)
        done.append((lower[good], upper[good], coefficients[good]))
        lower, upper = (
            np.append(lower[~good], middle[~good]),
            np.append(middle[~good], upper[~good]),
        )
    lower, upper, coefficients = (np.concatenate(parts) for parts in zip(*done, strict=True))
    order = np.argsort(lower)
    return Pieces(lower[order], upper[order], coefficients[order])
