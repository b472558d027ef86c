"""Intervals and tests from the covariance of β̂, with its degrees of freedom."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._estimation.hypothesis import Hypothesis, TestResult
from .._support.linalg import whiten
from .._support.typing import Bools, Floats
from .._support.warnings import InferenceWarning
from .fitting import Fit
from .reference import chi_squared_like, critical_values, joint_pvalue, two_sided_pvalues


@dataclass(frozen=True, eq=False)
class Estimates:
    """Of coefficients or contrasts. `se` is 0 for one that is fixed, and inf if it is unbounded."""

    coef: Floats
    se: Floats
    df: Floats

    @classmethod
    def of_coefficients(cls, fit: Fit) -> Estimates:
        return cls(fit.coef, fit.se, fit.df)

    @property
    def z(self) -> Floats:
        return self.coef / np.where((self.se > 0) & (self.se < np.inf), self.se, np.nan)

    @property
    def pvalues(self) -> Floats:
        return two_sided_pvalues(self.z, self.df)

    def limits(self, level: float) -> Floats:
        # A fixed or unbounded estimate has its limits whatever its degrees of freedom.
        margin = critical_values(level, np.where(np.isnan(self.z), np.inf, self.df)) * self.se
        return np.column_stack([self.coef - margin, self.coef + margin])


def unbounded_in(fit: Fit, matrix: Floats) -> Bools:
    """The coefficients that `matrix` involves and the data do not bound."""
    return matrix.any(axis=0) & fit.root.unbounded


def rough_test(fit: Fit, tested: str, remedy: str) -> InferenceWarning:
    strata = "" if fit.root.equation.design.strata is None else ", or the strata too small,"
    return InferenceWarning(
        f"The events are too few{strata} for a Wald test of {tested}: the covariance of several "
        "coefficients is rough, and the p-value can be far too small. Use " + remedy + "."
    )


def wald_test(fit: Fit, hypothesis: Hypothesis) -> TestResult | None:
    """None if the covariance of Γβ̂ is singular."""
    matrix, values = hypothesis
    size = np.abs(matrix).dot(np.abs(fit.factor)).max(axis=1)
    size[size == 0] = 1
    factor = matrix.dot(fit.factor) / size[:, None]
    distance = (matrix.dot(fit.coef) - values) / size
    whitened = whiten(distance, factor.dot(factor.T), np.ones(len(size)))
    df = fit.joint_df(matrix)
    if whitened is None:
        return None
    statistic = float(whitened.dot(whitened))
    pvalue = joint_pvalue(statistic, len(matrix), df)
    return TestResult(chi_squared_like(statistic, len(matrix), df), len(matrix), pvalue)
