"""The covariance of Zeng and Lin, from a regression of Ψₙ on random β near the root."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._data.columns.checks import as_finite, check_count, read_only
from ..._estimation.frame import Frame, Frames
from ..._estimation.slope import Slope
from ..._support.linalg import eigh, with_eigenvalues
from ..._support.messages import Argument, Option, Phrase
from ..._support.typing import Floats
from .method import Variance, evaluate, unavailable

_LEAST_SLOPE = 1e-6  # of the expected one; less is no slope at all
_NARROWEST_DRAWS = 0.01  # of the largest variance, so that a singular robust one still has draws


@dataclass(frozen=True, eq=False)
class MonteCarlo:
    """Settings for the covariance of Zeng and Lin, which regresses Ψₙ on random β near β̂.

    Parameters
    ----------
    n_draws : int, optional
        The number of draws. The default is 500, or 20 for each coefficient if that is more.
    cov : array_like, optional
        The covariance of the draws about β̂, on the scale of ``result.cov``: the paper's
        D divided by n. By default it is the covariance of ``variance="auto"``, so it suits data
        in any units.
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
    frame: Frame,
    slope: Slope,
    targets: Floats,
    settings: MonteCarlo,
    rng: np.random.Generator,
    progress: bool,
) -> Variance:
    """`targets` is the whitened √(nΣ̂)."""
    frames = Frames.gather([frame])
    q = len(targets)
    n_draws = settings.n_draws or max(500, 20 * q)
    if n_draws <= q + 1:
        raise ValueError(
            Argument("n_draws") + f" must exceed {q + 1} for {q} coefficients, but is {n_draws}."
        )

    if settings.cov is None:
        values, vectors = eigh(targets.dot(targets.T))
        spread = with_eigenvalues(vectors, np.sqrt(values.clip(_NARROWEST_DRAWS * values[-1])))
        moves = frame.axes if np.isnan(slope.moves).any() else slope.moves
        spread = moves.dot(spread)
    else:
        spread = frame.equation.to_core_units(np.linalg.cholesky(settings.cov).T).T
    spread = np.linalg.lstsq(frame.axes, spread, rcond=1e-30)[0].astype(float)
    draws = rng.standard_normal((n_draws, spread.shape[1])).dot(spread.T)
    responses = evaluate(frames, draws[None], progress, "Monte Carlo draws")[0]
    fitted = np.linalg.lstsq(draws - draws.mean(0), responses.mean(0) - responses, None)[0]
    values, vectors = eigh((fitted + fitted.T) / 2)
    if values[0] <= _LEAST_SLOPE:
        return unavailable(
            "the Monte Carlo slope of the estimating function is not positive definite. "
            + Phrase.BETTER_DRAWS
            + " "
            + Option("variance", "auto")
            + "."
        )
    factor = frame.axes.dot(with_eigenvalues(vectors, 1 / values)).dot(targets)
    return Variance(factor, name="Monte Carlo slope")
