"""The covariance of Zeng and Lin, from a regression of Ψₙ on random β near the root."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._data.columns.checks import as_finite, check_count, read_only
from ..._estimation.frame import Frame, Frames
from ..._support.linalg import eigh, length, with_eigenvalues
from ..._support.messages import Argument, Option, Phrase
from ..._support.typing import Floats
from ..._support.warnings import Caution, InferenceWarning
from .method import SINGULAR, Variance, evaluate, unavailable

_LEAST_SLOPE = 1e-6  # of the expected one; less is no slope at all
_NARROWEST_DRAWS = 0.01  # of the largest variance, so that a singular robust one still has draws
_LARGE_JUMP = 0.7  # standard deviations of Ψₙ


@dataclass(frozen=True, eq=False)
class MonteCarlo:
    """Settings for the covariance of Zeng and Lin, which regresses Ψₙ on random β near β̂.

    Parameters
    ----------
    n_draws : int, optional
        The number of draws. The default is 500, or 20 for each coefficient if that is more.
    cov : array_like, optional
        The covariance of the draws about β̂, on the scale of ``result.cov``: the paper's
        D divided by n. By default it is the covariance from a pilot slope, so it suits data in
        any units.
    """

    n_draws: int | None = None
    cov: Any = None

    def __post_init__(self) -> None:
        if self.n_draws is not None:
            check_count("n_draws", self.n_draws, 3)
        if self.cov is not None:
            cov = np.atleast_2d(as_finite("cov", self.cov))
            if not _positive_definite(cov):
                raise ValueError("cov must be a symmetric, positive definite matrix.")
            object.__setattr__(self, "cov", read_only(cov))


def _positive_definite(matrix: Floats) -> bool:
    if matrix.shape != (len(matrix),) * 2 or not (matrix.diagonal() > 0).all():
        return False
    sd = np.sqrt(matrix.diagonal())
    correlation = matrix / sd / sd[:, None]
    return bool(np.allclose(correlation, correlation.T) and eigh(correlation)[0][0] > 1e-14)


def monte_carlo(
    frame: Frame, targets: Floats, settings: MonteCarlo, rng: np.random.Generator, progress: bool
) -> Variance:
    """`targets` is the whitened √(nΣ̂)."""
    if frame.singular:
        return unavailable(SINGULAR)
    frames = Frames.gather([frame])
    frames.calibrate(0)
    frame = Frame(frames, 0)
    q = len(targets)
    n_draws = settings.n_draws or max(500, 20 * q)
    if n_draws <= q + 1:
        raise ValueError(
            Argument("n_draws") + f" must exceed {q + 1} for {q} coefficients, but is {n_draws}."
        )

    def inverse_slope(spread: Floats, count: int, description: str) -> Floats | None:
        draws = rng.standard_normal((count, spread.shape[1])).dot(spread.T)
        responses = evaluate(frames, draws[None], progress, description)[0]
        slope = np.linalg.lstsq(draws - draws.mean(0), responses.mean(0) - responses, None)[0]
        values, vectors = eigh((slope + slope.T) / 2)
        return with_eigenvalues(vectors, 1 / values) if values[0] > _LEAST_SLOPE else None

    if settings.cov is None:
        pilot = inverse_slope(np.eye(q), 20 + 5 * q, "Pilot slope")
        values, vectors = eigh(targets.dot(targets.T))
        spread = with_eigenvalues(vectors, np.sqrt(values.clip(_NARROWEST_DRAWS * values[-1])))
        spread = spread if pilot is None else pilot.dot(spread)
    else:
        in_core_units = frame.equation.to_core_units(np.linalg.cholesky(settings.cov).T).T
        spread = np.linalg.lstsq(frame.axes, in_core_units, rcond=1e-30)[0].astype(float)
    inverse = inverse_slope(spread, n_draws, "Monte Carlo draws")
    if inverse is None:
        return unavailable(
            "the Monte Carlo slope of the estimating function is not positive definite. "
            + Phrase.BETTER_DRAWS
            + " "
            + Option("variance", "huang")
            + "."
        )
    return Variance(frame.axes.dot(inverse).dot(targets), _jump_cautions(frame))


def _jump_cautions(frame: Frame) -> list[Caution]:
    """The pilot narrows the draws about a jump, and so is misled by it."""
    if length(frame.frames.g_at_centre[0, 0]) < 0.01:
        return []  # g passes through zero, rather than over it
    # Far enough to straddle the crossing, and along no axis or diagonal.
    step = 0.06 * np.sin(np.arange(1.0, frame.free.shape[1] + 1))
    before, after = frame.g(np.array([-step, step]))
    if length(before - after) < _LARGE_JUMP + 2 * length(step):
        return []
    return [
        InferenceWarning(
            "The estimating function jumps by much of a standard deviation at the estimate, as "
            "with tied times or very few events, so the standard errors may be too small; "
            "prefer " + Phrase.SCORE_INTERVALS + "."
        )
    ]
