"""Rubin's rules. The first axis of every array runs over the m imputations."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from ..._estimation.hypothesis import TestResult
from ..._inference.reference import critical_values
from ..._inference.wald import Estimates
from ..._support.typing import Floats


def pool(estimates: Floats, se: Floats, df: Floats | float = math.inf) -> tuple[Estimates, Floats]:
    """With Barnard and Rubin's (1999) degrees of freedom, and the fraction of missing information.

    `df` is what each would have with complete data.
    """
    m = len(estimates)
    between = (1 + 1 / m) * (estimates - estimates[0]).var(axis=0, ddof=1)
    total = (se**2).mean(axis=0) + between
    share = between / np.where(total > 0, total, 1)
    with np.errstate(divide="ignore"):
        inverse = share**2 / (m - 1) + (1 + 2 / (df + 1)) / (df * (1 - share))
        pooled_df = 1 / inverse
    information = share + (1 - share) * 2 / (pooled_df + 3)
    return Estimates(estimates.mean(axis=0), np.sqrt(total), pooled_df), information


def pool_limits(estimates: Floats, lower: Floats, upper: Floats, level: float) -> Floats:
    """The estimate and its limits. Each side's own margins give its variance within tables.

    Where an estimate is not reached in some table, the widest limits are all that is known.
    """
    limits, normal = [], critical_values(level, math.inf)
    for sign, ends, widest in (-1, lower, np.min), (1, upper, np.max):
        pooled = pool(estimates, (ends - estimates) / normal)[0]
        limit = pooled.coef + sign * critical_values(level, pooled.df) * pooled.se
        limits.append(np.where(np.isfinite(limit), limit, widest(ends, axis=0)))
    return np.array([estimates.mean(axis=0), *limits])


def pooled_test(estimates: Floats, covariances: Floats, df: float) -> TestResult:
    """D₁ of Li, Raghunathan and Rubin (1991), that k coefficients are zero.

    `df` is the denominator's with complete data. The statistic is k D₁, like a chi-squared.
    """
    (m, k), mean, within = estimates.shape, estimates.mean(axis=0), covariances.mean(axis=0)
    sd = np.sqrt(within.diagonal())
    inverse = np.linalg.inv(within / sd / sd[:, None]) / sd / sd[:, None]
    between = np.atleast_2d(np.cov(estimates - estimates[0], rowvar=False))
    increase = float((1 + 1 / m) * (between * inverse).sum() / k)
    statistic = float(mean @ inverse @ mean / (1 + increase))
    denominator = _denominator_df(increase, k, m, df)
    if math.isinf(denominator):
        return TestResult(statistic, k, float(special.chdtrc(k, statistic)))
    return TestResult(statistic, k, float(special.fdtrc(k, denominator, statistic / k)))


def _denominator_df(increase: float, k: int, m: int, df: float) -> float:
    t, observed = k * (m - 1), df / (1 + 2 / (df + 1))
    if increase < 1e-100:
        return observed
    if t <= 4:
        large = t * (1 + 1 / k) * (1 + 1 / increase) ** 2 / 2
    else:
        large = 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
        a = increase * t / (t - 2)
        b, c = observed - 2 * (1 + a), observed - 4 * (1 + a)
        if 0 < c < math.inf:  # Reiter's (2007), for small samples
            terms = b / (1 + a) ** 2 + (8 * b / c + 4) / (1 + a) + 4 / b + 16 * b / c**2 + 8 / c
            return min(4 + c / (1 + a**2 * terms / (t - 4)), observed)
    # Where Reiter's has no value, the two sources combine as in Barnard and Rubin's.
    return 1 / (1 / large + (1 + increase) / observed)
