"""The variance of Ψₙ from each independent unit's influence, plain and corrected for leverage."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ... import _core
from ..._data.design.design import Design, run_starts
from ..._equations.protocol import Equation
from ..._equations.scores.table import WILCOXON
from ..._support.linalg import whiten
from ..._support.messages import Option, listing
from ..._support.typing import Floats
from ..._support.warnings import Caution, InferenceWarning
from ..reference import chi_squared_like
from .leverage import Leverage, centred
from .satterthwaite import Satterthwaite
from .spare_units import TooFewUnitsError, need_spare_units
from .units import Units

# With fewer degrees of freedom, one or two units decide a coefficient. Its interval then holds
# only if they vary as the rest do, which the data cannot show.
_LEAST_DF = 2
_FEW_CLUSTERS = 6  # with fewer, no choice of covariates brings many degrees of freedom
# A score that falls in places has a slope that is a sum of terms of both signs. Where few rows
# carry a coefficient, that slope is about as uncertain as a variance from half as many.
_REDESCENDING_SHARE = 0.5


def robust_variance(equation: Equation, b: Floats) -> Floats:
    """nΣ̂ by the plain formula."""
    units = Units.of(equation.design)
    totals = units.totals_of_influence(equation.design, equation.influence(b))
    return _core.gram(np.ascontiguousarray(totals), units.copies)


def has_finite_df(equation: Equation) -> bool:
    """Whether intervals must allow for the error of the standard errors."""
    return equation.design.needs_robust_variance or not equation.score.monotone


@dataclass(frozen=True, eq=False)
class WorkingModel:
    """The leverages at `b`, when the directions in the columns of `free` are estimated."""

    equation: Equation
    b: Floats
    free: Floats

    @cached_property
    def leverage(self) -> Leverage:
        return Leverage.of(self.equation.design, self._information, self.free)

    @cached_property
    def centred_covariates(self) -> Floats:
        return centred(self.equation.design, self._information)[0]

    @cached_property
    def _information(self) -> Floats:
        equation = self.equation
        if not equation.score.monotone:  # its weight passes through zero, which hides leverage
            equation = equation.with_score(WILCOXON)
        return equation.information(self.b)

    @cached_property
    def satterthwaite(self) -> Satterthwaite:
        return Satterthwaite(self.leverage)

    def variance(self) -> Floats:
        """The corrected variance of Ψₙ along the free directions, at a root."""
        leverage = self.leverage
        totals = leverage.correct(self.whitened_totals(self.equation.influence(self.b)))
        if self.equation.design.recurrent:
            # Where subjects' rates differ, those with many events and so with most leverage vary
            # more than the working model has it. A second correction makes this the jackknife.
            totals = leverage.correct(totals)
        variance = leverage.units.gram(totals) + leverage.lost @ leverage.lost.T
        return leverage.colour @ variance @ leverage.colour.T

    def whitened_totals(self, influence: Floats) -> Floats:
        leverage = self.leverage
        totals = leverage.units.totals_of_influence(self.equation.design, influence)
        return leverage.whitener.dot(self.free.T) @ totals

    def centred_totals(self, influence: Floats, centring: float = 1) -> Floats:
        """The units' influences as a step to the root would centre them, corrected."""
        leverage, totals = self.leverage, self.whitened_totals(influence)
        units = leverage.units
        totals -= units.sum(leverage.z * (centring * units.total(totals)).dot(leverage.z))
        return leverage.correct(totals)

    def df_of_rows(self, contrasts: Floats) -> Floats:
        """For each row's combination of b; infinite for one that is held fixed."""
        return self._discount(self.satterthwaite.each(self._on_psi(contrasts)))

    def joint_df(self, contrasts: Floats) -> float:
        """For a test of all the contrasts. Raises if the units are too few for one."""
        contrasts = self._on_psi(contrasts)
        contrasts = contrasts[contrasts.any(axis=1)]
        if len(contrasts) == 0:
            return math.inf
        need_spare_units(self.equation.design, self.leverage, contrasts)
        return float(self._discount(self.satterthwaite.joint(contrasts)))

    def stratum_shares(self, contrasts: Floats) -> Floats:
        """Each stratum's share of the information on the contrasts."""
        if len(self.equation.design.stops) == 1:
            return np.ones(1)
        leverage = self.leverage
        by_row = np.square(leverage.standardize(self._on_psi(contrasts))[1]).sum(axis=0)
        if (copies := leverage.units.copies) is not None:
            by_row *= leverage.units.spread(copies)
        return np.bincount(np.asarray(leverage.stratum), by_row) / (float(by_row.sum()) + 1e-300)

    def _on_psi(self, contrasts: Floats) -> Floats:
        along = contrasts @ self.free
        along[np.abs(along) <= 1e-12 * (np.abs(contrasts) @ np.abs(self.free))] = 0
        return along @ self.leverage.whitener.T

    def _discount(self, df: Floats | float) -> Floats:
        share = 1 if self.equation.score.monotone else _REDESCENDING_SHARE
        return np.asarray(np.maximum(share * df, 1))


@dataclass(frozen=True, eq=False)
class RobustScores:
    """Tests that the sum of some influences has mean zero, away from a root.

    The influences are centred before they are corrected, so in the working model the test is
    Wald's.
    """

    model: WorkingModel
    variance: Floats  # whitened

    @classmethod
    def of(cls, model: WorkingModel, influence: Floats, centring: float = 1) -> RobustScores:
        leverage, totals = model.leverage, model.centred_totals(influence, centring)
        return cls(model, leverage.units.gram(totals) + leverage.lost @ leverage.lost.T)

    def contrasts(self, projection: Floats) -> Floats:
        """Rows that multiply Ψₙ, as rows that multiply the whitened Ψₙ."""
        along = np.linalg.lstsq(self.model.free, projection.T, rcond=None)[0].T
        return np.asarray(along @ self.model.leverage.colour)

    def df(self, contrasts: Floats) -> float:
        return self.model.satterthwaite.joint(contrasts)

    def test(self, projection: Floats, score: Floats) -> Floats | None:
        """`score`, which is `projection` times the sum, as standard normal values.

        Its length is that which gives the chi-squared test the p-value of Hotelling's. None if
        its variance is singular.
        """
        contrasts = self.contrasts(projection)
        variance = contrasts @ self.variance @ contrasts.T
        whitened = whiten(score, variance, np.square(contrasts).sum(axis=1))
        if whitened is None:
            return None
        df, statistic = self.df(contrasts), float(whitened.dot(whitened))
        if statistic > 0:
            whitened *= math.sqrt(chi_squared_like(statistic, len(score), df) / statistic)
        return whitened


def thin_design(design: Design, tested: Floats) -> list[Caution]:
    """Warnings of too few units before any outcome is seen, as if all rows told alike.

    The rows of `tested` multiply β.
    """
    if not design.needs_robust_variance:
        return []
    information = design.row_weights
    leverage = Leverage.of(design, information, np.eye(len(design.names)))
    df = Satterthwaite(leverage).each(leverage.whitener.T)
    cautions = thin_support(design, list(map(repr, design.names)), df)
    try:
        need_spare_units(design, leverage, (tested / design.scales) @ leverage.whitener.T)
    except TooFewUnitsError as error:
        cautions.append(
            InferenceWarning("Some or all outcomes will have no p-value. " + str(error))
        )
    return cautions


def thin_support(design: Design, subjects: Sequence[str], df: Floats) -> list[Caution]:
    """A warning that names those of `subjects` whose `df` are too few."""
    thin = [
        f"{name} ({math.floor(10 * d) / 10})"
        for name, d in zip(subjects, df + 1e-9, strict=True)  # three like units have exactly 2
        if d < _LEAST_DF
    ]
    if not thin:
        return []
    units = f"{design.unit_name}s"
    if design.needs_robust_variance:
        reason = f"One or two {units} carry the information, so the data hardly show its variance"
        remedy = "Merging rare groups, transforming a skewed covariate or trimming weights may help"
        if design.n_clusters and design.n_clusters < _FEW_CLUSTERS:
            remedy = (
                f"There are only {design.n_clusters} clusters; they may serve as strata instead"
            )
    else:
        reason = (
            f"Very few {units} carry the information, and a score that is not monotone can then "
            "have several roots"
        )
        remedy = "Prefer " + Option("scores", "wilcoxon")
    return [
        InferenceWarning(
            f"There are under {_LEAST_DF} effective degrees of freedom for {listing(thin, 20)}. "
            f"{reason}: the standard error, interval and p-value are not to be trusted. "
            + remedy
            + "."
        )
    ]


def row_variances(equation: Equation, b: Floats, influence: Floats) -> tuple[Floats, Floats]:
    """nΣ̂ as expected and as observed, if rows were independent and weights were counts."""
    expected = replace(equation, tie_correction=True).survey(b[None]).variance[0]
    design = equation.design
    if design.subjects is None:
        return expected, _core.gram(influence, design.weights)
    influence, first = influence * np.sqrt(design.row_weights), run_starts(design.subjects.codes)
    return expected, _core.gram(np.add.reduceat(influence, first, axis=1))
