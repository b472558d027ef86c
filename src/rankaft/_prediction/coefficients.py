"""β̂ and its error, as predictions and comparisons need them."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._inference.contrast_df import ContrastDf
from .._inference.wald import Estimates
from .._support.linalg import row_lengths
from .._support.typing import Floats
from .._support.warnings import InferenceWarning

# A contrast that a constraint fixes keeps about this share of its terms' error, by rounding.
_CANCELLED = 1e-12
# The unbounded directions come from a linear programme, and cancel only to this share.
ALONG_FLAT = 1e-6
_PLENTY_OF_DF = 1000  # Student's quantile is then within about 0.1% of the normal's


@dataclass(frozen=True, eq=False)
class Coefficients:
    """In the user's units."""

    names: tuple[str, ...]
    coef: Floats
    factor: Floats | None  # (p, r): the covariance is factor @ factor.T. None if there is none
    df: Floats  # of each coefficient
    flat: Floats  # (k, p): directions that the data do not bound, each about a spread of x long
    contrast_dfs: Sequence[ContrastDf] = ()  # of contrasts within some sets of coefficients
    df_from_data: Callable[[Floats], Floats] | None = None  # failing that; a saved model has none

    @classmethod
    def alone(cls, names: tuple[str, ...], coef: Floats) -> Coefficients:
        """Without standard errors, and all bounded."""
        return cls(names, coef, None, np.full(len(coef), np.inf), np.empty((0, len(coef))))

    def contrasts(self, matrix: Floats) -> Estimates:
        assert self.factor is not None
        own, se = row_lengths(self.factor), row_lengths(matrix.dot(self.factor))
        se[se <= _CANCELLED * np.abs(matrix).dot(own)] = 0
        # Two levels may differ by a bounded amount, though neither does from the reference.
        along, most = np.abs(matrix.dot(self.flat.T)), np.abs(matrix).dot(np.abs(self.flat.T))
        se[(along > ALONG_FLAT * most).any(axis=1)] = np.inf
        involved = matrix != 0
        df = np.where(involved, self.df, np.inf).min(axis=1)
        several = (involved.sum(axis=1) > 1) & (se > 0) & (se < np.inf)
        for summed in self.contrast_dfs:
            covered = several & ~np.delete(involved, summed.columns, axis=1).any(axis=1)
            if covered.any():
                df[covered], several = summed.of(matrix[covered]), several & ~covered
        if self.df_from_data is not None and several.any():
            df[several] = self.df_from_data(matrix[several])
        elif (df[several] < _PLENTY_OF_DF).any() and self.factor.shape[1] > 1:
            df[several] = 1 / np.maximum(self.inverse_df(matrix[several].T), 1e-300)
            message = (
                "A saved model of this size lacks the degrees of freedom of this comparison, so "
                "those of the coefficients involved are averaged. The estimates are the fit's, "
                "but the limits may differ."
            )
            warnings.warn(InferenceWarning(message), stacklevel=5)
        return Estimates(matrix.dot(self.coef), se, df)

    def inverse_df(self, gradient: Floats) -> Floats:
        """Of combinations of β̂, whose weights lie along the first axis.

        The coefficients' variances come from the same units and err together, so 1/df is averaged.
        """
        assert self.factor is not None
        squares = np.square(gradient.T * row_lengths(self.factor))
        return (squares @ (1 / self.df) / np.maximum(squares.sum(axis=-1), 1e-300)).T
