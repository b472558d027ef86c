"""The plain values that predictions need, taken from a fit as they are asked for."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._equations.distributions.base import FEWEST_SUBJECTS, ResidualDistribution
from ..._equations.residuals import Distributions
from ..._inference.prediction_error import UnitInfluences
from ..._prediction.coefficients import Coefficients
from ..._prediction.error import StratumError
from ..._prediction.forecast import without_rounding
from ..._prediction.new_rows import RowReader
from ..._prediction.predictor import Predictor
from ..._support.messages import Option
from ..._support.typing import Floats
from .fitted import Fitted


def coefficients_of(fitted: Fitted) -> Coefficients:
    fit = fitted.fit
    factor = None if fit.method is None or np.isnan(fit.factor).any() else fit.factor
    if factor is not None and factor.shape[1] > len(factor):  # the bootstrap's, by replicate
        factor = np.transpose(np.linalg.qr(factor.T, mode="r"))
    flat = fit.root.flat.T / fitted.equation.design.scales
    return Coefficients(fitted.names, fit.coef, factor, fit.df, flat)


def for_comparisons(fitted: Fitted) -> Coefficients:
    """With the degrees of freedom of any contrast, which cost more than predictions should pay."""
    coefficients, fit = coefficients_of(fitted), fitted.fit
    if fit.finite_df is None:
        return coefficients
    return replace(coefficients, contrast_dfs=fitted.contrast_dfs, df_from_data=fit.df_of_rows)


def predictor_of(fitted: Fitted) -> Predictor:
    fit, design, coefficients = fitted.fit, fitted.equation.design, coefficients_of(fitted)
    strata = None if design.strata is None else design.strata.levels
    reader = RowReader(
        fitted.encoder, fitted.names, fitted.log_time, strata, design.offset is not None
    )
    no_errors = (
        "The fit was made with " + Option("variance", None) + ". Refit with a variance, or leave"
        if fit.method is None
        else "This fit has no standard errors, so its predictions have no intervals. Leave"
    ) + (" out " + Option("level") + ".")
    baselines = _FittedBaselines(fitted, coefficients)
    return Predictor(reader, coefficients, baselines, no_errors, design.recurrent)


@dataclass(frozen=True, eq=False)
class _FittedBaselines:
    fitted: Fitted
    coefficients: Coefficients
    _laws: dict[int, ResidualDistribution] = field(default_factory=dict)
    _errors: dict[int, StratumError] = field(default_factory=dict)

    def law(self, stratum: int) -> ResidualDistribution:
        if stratum not in self._laws:
            self._laws[stratum] = self._distributions[stratum]
        return self._laws[stratum]

    def error(self, stratum: int) -> StratumError:
        if stratum not in self._errors:
            self._errors[stratum] = self._error(stratum)
        return self._errors[stratum]

    def _error(self, stratum: int) -> StratumError:
        equation, law = self.fitted.equation, self._distributions.error(stratum)
        design, centre, drift = equation.design, law.centre, equation.to_core_units(law.drift)
        robust = self._influences.robust(stratum, law) if design.needs_robust_variance else None
        if self._sizes[stratum] < FEWEST_SUBJECTS:  # their F̂ errs far more than this matters
            centre, drift = self._mean, np.zeros_like(drift)
            robust = robust and robust._replace(with_coefficients=0 * robust.with_coefficients)
        centre = centre * design.scales + design.centres
        return StratumError(self.coefficients, law.plain, centre, drift, robust)

    @cached_property
    def _sizes(self) -> Floats:
        return self.fitted.equation.design.stratum_sizes()

    @cached_property
    def _mean(self) -> Floats:
        means, weights = self.fitted.equation.design.stratum_means()
        return means.dot(weights) / weights.sum()

    @property
    def unit(self) -> float:
        return 0.0 if self.fitted.log_time else self.fitted.equation.y_scale

    @cached_property
    def ends(self) -> Floats:
        equation = self.fitted.equation
        _, lower, upper = equation.residuals.observed()
        ends = equation.design.by_stratum(np.where(upper < np.inf, upper, lower), np.maximum)
        return without_rounding(np.exp(ends) if self.fitted.log_time else ends, self.unit)

    @cached_property
    def flat_levels(self) -> Floats:
        """All rows that the fit kept in a stratum stand at one level, so the first one serves."""
        kept, flat = self.fitted.fit.root.equation.design, self.coefficients.flat
        levels = np.full((len(self.fitted.equation.design.stops), len(flat)), np.nan)
        codes = [0] if kept.strata is None else kept.strata.codes[kept.starts]
        levels[codes] = (kept.columns[:, kept.starts].T * kept.scales + kept.centres).dot(flat.T)
        return levels

    @cached_property
    def _distributions(self) -> Distributions:
        return self.fitted.equation.residuals.distributions(self.fitted.fit.root.b)

    @cached_property
    def _influences(self) -> UnitInfluences:
        assert self.coefficients.factor is not None
        return UnitInfluences(self.fitted.equation, self.fitted.fit, self.coefficients.factor)
