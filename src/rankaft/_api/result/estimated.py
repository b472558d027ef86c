"""The coefficients and their Wald statistics, as a result and a saved model show them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._data.columns.checks import read_only
from ..._inference.wald import Estimates
from ..._prediction.predictor import Predictor
from ..._support.optional import require
from ..._support.typing import Floats


class Estimated:
    if TYPE_CHECKING:

        @property
        def _estimates(self) -> Estimates: ...

        @property
        def _factor(self) -> Floats: ...

        @property
        def _predictor(self) -> Predictor: ...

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

    @property
    def intercept(self) -> Any:
        """The median of F̂, or NaN if it is not reached. With strata, a dict by label."""
        strata, medians = self._predictor.reader.strata, self._intercepts
        return medians[0] if strata is None else dict(zip(strata, medians, strict=True))

    @cached_property
    def _intercepts(self) -> list[float]:
        return self._predictor.intercepts()


def frame_columns(estimates: Estimates, limits: Floats, log_time: bool) -> dict[str, Floats]:
    columns = {"coef": estimates.coef, "se": estimates.se, "z": estimates.z}
    columns |= {"pvalue": estimates.pvalues, "lower": limits[:, 0], "upper": limits[:, 1]}
    if log_time:
        with np.errstate(over="ignore"):
            ratios = np.exp([estimates.coef, *limits.T])
        columns |= zip(("time_ratio", "time_ratio_lower", "time_ratio_upper"), ratios, strict=True)
    if np.isfinite(estimates.df).any():
        columns["df"] = estimates.df
    return {name: column.copy() for name, column in columns.items()}


def as_frame(columns: Mapping[str, Floats], names: Sequence[str]) -> Any:
    pandas = require("pandas", "to_frame")
    return pandas.DataFrame(columns, index=pandas.Index(names, name="name"))
