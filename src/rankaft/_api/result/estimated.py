"""The coefficients and their Wald statistics, as a result and a saved model show them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._data.columns.checks import read_only
from ..._inference.wald import Estimates
from ..._support.typing import Floats


class Estimated:
    if TYPE_CHECKING:

        @property
        def _estimates(self) -> Estimates: ...

        @property
        def _factor(self) -> Floats: ...

    @property
    def coef(self) -> Floats:
        """β̂. An unbounded coefficient holds an arbitrary root, marked by an infinite `se`."""
        return read_only(self._estimates.coef)

    @property
    def se(self) -> Floats:
        """Standard errors: NaN if there are none, and 0 for a coefficient held fixed."""
        return read_only(self._estimates.se)

    @property
    def cov(self) -> Floats:
        """The covariance of β̂, Ω̂/n."""
        with np.errstate(over="ignore", invalid="ignore"):
            cov = self._factor.dot(self._factor.T)
        unbounded = np.isinf(self._estimates.se)
        cov[unbounded] = cov[:, unbounded] = np.nan
        cov[unbounded, unbounded] = np.inf
        return read_only(cov)

    @property
    def z(self) -> Floats:
        """Wald statistics, `coef` / `se`; NaN for a fixed or unbounded coefficient."""
        return read_only(self._estimates.z)

    @property
    def df(self) -> Floats:
        """Each coefficient's degrees of freedom in intervals and tests.

        They are infinite, for the normal law, unless the variance is robust or the score, like
        Cauchy's, does not rise throughout.
        """
        return read_only(self._estimates.df)

    @property
    def pvalues(self) -> Floats:
        """Two-sided Wald p-values, from Student's t on `df` degrees of freedom."""
        return read_only(self._estimates.pvalues)

    @property
    def time_ratios(self) -> Floats:
        """exp(β̂), the factor by which one unit of a covariate stretches time.

        With ``log_time=False`` this means something only if the response is a logarithm.
        """
        with np.errstate(over="ignore"):
            return read_only(np.exp(self.coef))
