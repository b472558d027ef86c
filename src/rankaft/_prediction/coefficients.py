"""β̂ and its error, as predictions and comparisons need them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._support.typing import Floats


@dataclass(frozen=True, eq=False)
class Coefficients:
    """In the user's units."""

    names: tuple[str, ...]
    coef: Floats
    factor: Floats | None  # (p, r): the covariance is factor @ factor.T. None if there is none
    df: Floats  # of each coefficient
    flat: Floats  # (k, p): directions that the data do not bound, each about a spread of x long

    @classmethod
    def alone(cls, names: tuple[str, ...], coef: Floats) -> Coefficients:
        """Without standard errors, and all bounded."""
        return cls(names, coef, None, np.full(len(coef), np.inf), np.empty((0, len(coef))))
