"""The three rising scores that the adaptive score mixes, and the table of a mixture.

They are u, -log(1 - 0.99u) and log(0.01 + 0.99u): best, or nearly, for logistic errors, extreme
value errors and their mirror image.
"""

from __future__ import annotations

import functools

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from ..._core import TABLE_DEGREE, CoreScore, ScoreKind
from ..._support.typing import Floats
from .table import WILCOXON, BoundScore, tail_from_integral

NAMES = ("Wilcoxon", "log-rank", "reversed log-rank")
_MARGIN = 0.01  # keeps the logarithms finite, so that no single row can dominate
_STRETCH = 1 - _MARGIN
_LOG_MEAN = -1 - _MARGIN * np.log(_MARGIN) / _STRETCH
_LOG_SD = np.sqrt(1 - _MARGIN * (np.log(_MARGIN) / _STRETCH) ** 2)
# Each score is divided by its standard deviation, so that shares of them compare.
_SDS = np.array([12**-0.5, _LOG_SD, _LOG_SD])
_CORE_GAIN = 12**0.5  # makes a mixture about as large as Wilcoxon's score


def log_rank_weights(survival: Floats) -> Floats:
    """Each score's mean above 1 - `survival`, less its value there: (3, len(survival))."""
    above = _STRETCH * np.maximum(survival, 1e-9)
    upper = 1 - _MARGIN * np.log1p(above / _MARGIN) / above
    lower = -np.log1p(-above) / above - 1
    return np.array([survival / 2, upper, lower]) / _SDS[:, None]


def _tails(survival: Floats) -> Floats:
    """Each centred score's integral over (1 - `survival`, 1), in the last axis."""

    def of_log(u: Floats) -> Floats:
        t = _MARGIN + _STRETCH * u
        integral = special.xlogy(t, t) - _MARGIN * np.log(_MARGIN)
        return np.asarray(integral / _STRETCH - u * (1 + _LOG_MEAN))

    tails = survival * (1 - survival) / 2, -of_log(survival), -of_log(1 - survival)
    return np.stack(tails, axis=-1) / _SDS


@functools.cache
def _common_pieces() -> tuple[Floats, Floats]:
    """The places of pieces that suit all three scores, and each score's polynomials on them."""
    pieces = tail_from_integral(lambda u: -_tails(1 - u).sum(axis=-1))
    centres, half_widths = (pieces.upper + pieces.lower) / 2, (pieces.upper - pieces.lower) / 2
    t = -np.cos(np.linspace(0, np.pi, TABLE_DEGREE + 1))
    values = _tails(centres[:, None] + half_widths[:, None] * t)
    coefficients = np.linalg.solve(polynomial.polyvander(t, TABLE_DEGREE)[None], values)
    return np.column_stack([pieces.lower, centres, 1 / half_widths]), coefficients.astype(float)


def bind_mixture(shares: tuple[float, ...]) -> BoundScore:
    """The score Σ shares × (a - its mean) / its standard deviation; Wilcoxon's own if alone."""
    if not any(shares[1:]):
        return WILCOXON
    places, coefficients = _common_pieces()
    scaled = np.array(shares) / _CORE_GAIN
    at_one = float(scaled.dot([0.5, _LOG_MEAN - np.log(_MARGIN), -_LOG_MEAN] / _SDS))
    table = np.concatenate([places, coefficients.dot(scaled)], axis=1)
    return BoundScore(CoreScore(ScoreKind.TABULATED, table, at_one), 0.0, _CORE_GAIN)
