"""What `fit_switching` returns."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._data.columns import checks as _checks
from ..._inference.switching.hazard_ratio import bootstrap_limits, itt_limits, log_hazard_ratio
from ..._prediction.estimate import Estimate
from ..._report.summary import Summary
from ..._support.optional import require
from ..._support.parallel import check_n_jobs
from ..._support.typing import Floats
from .summary import Study, critical_value

_RESAMPLES = 1000  # 25 then lie beyond each 95% limit


class SwitchingResult:
    """A trial adjusted for treatment switching. Made by :func:`fit_switching`."""

    __slots__ = ("_study",)

    def __init__(self, _study: Study, /) -> None:
        self._study = _study

    def __repr__(self) -> str:
        arm = self._study.arms[1]
        return f"<SwitchingResult: time ratio {self.time_ratio:.4g}; experimental arm {arm!r}>"

    @property
    def coef(self) -> float:
        """β̂, positive if treatment lengthens survival, and infinite if z(β) has no root."""
        return self._study.estimation.roots[0]

    @property
    def psi(self) -> float:
        """−β̂, as the literature has it."""
        return -self.coef

    @property
    def time_ratio(self) -> float:
        """exp(β̂): by how much treatment stretches the time spent on it."""
        return float(np.exp(self.coef))

    @property
    def pvalue(self) -> float:
        """That of the intention-to-treat test, which is the test of β = 0."""
        return self._study.pvalue

    @property
    def roots(self) -> Floats:
        """Every β at which z changes sign, in order. Changes within 0.01 count as one."""
        return _checks.read_only(self._study.estimation.roots[1])

    def z(self, beta: ArrayLike) -> Any:
        """The test statistic, positive where the experimental arm's untreated times are longer.

        It is NaN where no events are left to compare. Roots and limits are sought only where
        recensoring leaves a tenth of the events, since z fades to zero without them.
        """
        points = _checks.as_finite("beta", beta)
        return self._study.estimation.z(points.ravel()).reshape(points.shape)[()]

    def conf_int(self, level: float = 0.95) -> Floats:
        """The least and greatest β that the test accepts. Either may be infinite."""
        return self._study.estimation.limits(critical_value(level))

    def counterfactual(self) -> Any:
        """The adjusted rows as a pandas data frame, in the order and with the index of the data.

        `time` and `event` are the recensored outcome had everyone kept to their arm's treatment,
        and `untreated_time` is U(β̂), with the same `event`. The others are `arm`, `switched`,
        and `recensored`, which marks the events that recensoring removed.
        """
        pandas = require("pandas", "counterfactual()")
        return pandas.DataFrame(self._study.adjusted_rows(), index=self._study.pandas_index)

    def hazard_ratio(
        self,
        level: float = 0.95,
        *,
        method: str = "itt",
        n_resamples: int = _RESAMPLES,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> Estimate:
        """Cox's hazard ratio for the adjusted rows, given any covariates and strata.

        Parameters
        ----------
        level : float, default 0.95
        method : {"itt", "bootstrap"}
            The interval that keeps the intention-to-treat p-value, or the percentiles from
            repeating the whole procedure on resamples of each arm.
        n_resamples, rng, n_jobs, progress
            For the bootstrap. `n_jobs` never changes the result.
        """
        critical, estimation = critical_value(level), self._study.estimation
        _checks.check_choice("method", method, ("itt", "bootstrap"))
        log_ratio = log_hazard_ratio(estimation)
        if method == "itt":
            if n_resamples != _RESAMPLES:
                raise ValueError('n_resamples needs method="bootstrap".')
            limits, cautions = itt_limits(estimation, log_ratio, critical)
        else:  # with fewer, no resample lies outside the limits
            _checks.check_count("n_resamples", n_resamples, round(2 / (1 - level)) - 1)
            check_n_jobs(n_jobs)
            settings = n_resamples, np.random.default_rng(rng), n_jobs, progress
            limits, cautions = bootstrap_limits(estimation, level, *settings)
        for caution in cautions:
            warnings.warn(caution, stacklevel=2)
        with np.errstate(over="ignore"):
            estimate, lower, upper = np.exp([log_ratio, *limits])
        return Estimate(estimate, lower, upper, level)

    def summary(self, level: float = 0.95) -> Summary:
        """The arms, and the result with and without recensoring beside intention to treat."""
        return Summary(self._study.table(level))

    def to_frame(self, level: float = 0.95) -> Any:
        """The analyses of the summary as a pandas data frame."""
        analyses = self._study.analyses(level)[0]
        return require("pandas", "to_frame()").DataFrame.from_dict(analyses, orient="index")
