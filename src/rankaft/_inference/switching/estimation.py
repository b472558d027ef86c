"""Robins and Tsiatis's (1991) estimate: the β at which the arms' untreated times rank alike."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._data.design.design import COLLINEAR, Design
from ..._data.outcomes.trial import Outcome, Trial
from ..._equations.counting.right_censored import RightCensored
from ..._equations.scores.table import BoundScore
from ..._estimation.hypothesis import Hypothesis, Restriction, restrict
from ..._estimation.roots import INNER_TOLERANCE, estimate_all
from ..._support.parallel import chunk_slices
from ..._support.typing import Floats, Ints
from ..hypotheses.score_test import whitened_score
from .scan import PRECISION, Scan

# Far from zero, recensoring removes nearly every event, and z fades for want of them. The scan
# ends with under a tenth of the events, or under ten unless half of them are left.
_LEAST_SHARE, _LEAST_EVENTS = 0.1, 10
_NO_VARIANCE = 1e-12  # of the terms whose difference it is
# In log time, far above rounding and far below the scan's precision. Those censored at the end of
# a trial then outlast the failures tied with them, as in the classical log-rank test.
_JUST_AFTER = 1e-8
# Over √events, this is under 1% of a standard error of β. Fitted covariates leave that much in z.
_PRECISION_WITH_COVARIATES = 0.01


@dataclass(frozen=True, eq=False)
class GEstimation:
    """The design's first column marks the experimental arm. The trial is in its row order."""

    trial: Trial
    design: Design
    score: BoundScore
    thorough: bool = True

    def z(self, betas: Floats, least_events: float = 0) -> Floats:
        """The quasi-score statistic for the arm on log U(β), or NaN if it is not defined."""
        values, least = np.full(len(betas), np.nan), max(least_events, self._n_columns)
        for chunk in chunk_slices(len(betas), 1, len(self.trial.time), least_chunks=1):
            outcomes = [self.trial.untreated(beta) for beta in betas[chunk]]
            enough = [self._contested(outcome) >= least for outcome in outcomes]
            equations = [self.equation(o) for o, kept in zip(outcomes, enough, strict=True) if kept]
            if equations:
                test = self._plain if self._n_columns == 1 else self._adjusted
                values[chunk][enough] = test(equations)
        return values

    def equation(self, outcome: Outcome) -> RightCensored:
        response = np.log(outcome.time) + _JUST_AFTER * ~outcome.event
        return RightCensored.of(self.design, response, outcome.event, self.score, True)

    @cached_property
    def z_at_zero(self) -> float:
        """The intention-to-treat statistic."""
        return float(self.z(np.zeros(1))[0])

    @cached_property
    def roots(self) -> tuple[float, Floats]:
        """The estimate, and every root."""
        estimate, roots = self._scan.roots()
        return estimate / self._unit, roots / self._unit

    def limits(self, critical: float) -> Floats:
        return self._scan.hull(critical) / self._unit

    def reach(self) -> Floats:
        return self._scan.reach() / self._unit

    def resample(self, rows: Ints) -> GEstimation:
        """For sorted `rows`, which may repeat. The root is sought only as finely as that needs."""
        design, kept = self.design.subset(rows), [0]
        for j in range(1, self._n_columns):  # a rare level of a factor may have been missed
            if np.linalg.eigvalsh(design.covariance[[*kept, j]][:, [*kept, j]])[0] > COLLINEAR:
                kept.append(j)
        parts = {name: getattr(design, name)[kept] for name in ("columns", "centres", "scales")}
        design = replace(design, names=tuple(design.names[j] for j in kept), **parts)
        return GEstimation(self.trial.take(rows), design, self.score, thorough=False)

    def without_recensoring(self) -> GEstimation:
        never = np.full_like(self.trial.time, np.inf)
        return replace(self, trial=replace(self.trial, censor_time=never))

    def intention_to_treat(self) -> GEstimation:
        """As if nobody had switched."""
        time, allocated = self.trial.time, self.trial.experimental
        trial = replace(self.trial, treated_time=time * allocated, modifier=np.ones_like(time))
        return replace(self, trial=trial)

    def _contested(self, outcome: Outcome) -> int:
        """The number of events while both arms are at risk, which are all that z rests on."""
        time, arm = outcome.time, self.trial.experimental
        end = min((time * arm).max(), (time * ~arm).max())
        return int(np.count_nonzero(outcome.event & (time <= end)))

    @cached_property
    def _least_events(self) -> float:
        at_zero = self._contested(self.trial.untreated(0))
        return max(_LEAST_SHARE * at_zero, min(_LEAST_EVENTS, at_zero / 2))

    @cached_property
    def _scan(self) -> Scan:
        coarse = _PRECISION_WITH_COVARIATES / np.sqrt(1 + self.trial.event.sum())
        precision = PRECISION if self._n_columns == 1 else coarse
        return Scan.of(self._z_of_log_ratios, precision, self.thorough)

    def _z_of_log_ratios(self, points: Floats) -> Floats:
        return self._direction * self.z(points / self._unit, self._least_events)

    @cached_property
    def _direction(self) -> int:
        """z falls, unless the modifier gives the control arm the greater benefit."""
        trial, arm = self.trial, self.trial.experimental
        benefit = trial.modifier * trial.treated_time / trial.time
        return 1 if benefit[arm].mean() >= benefit[~arm].mean() else -1

    @cached_property
    def _unit(self) -> float:
        """The typical modifier: β times this is a log time ratio."""
        treated, modifier = self.trial.treated_time, self.trial.modifier
        weighted = treated.dot(modifier)
        return float(treated.dot(modifier**2) / weighted) if weighted else 1.0

    @property
    def _n_columns(self) -> int:
        return len(self.design.names)

    @cached_property
    def _no_effect_of_arm(self) -> Restriction:
        return restrict(self.design, Hypothesis(np.eye(1, self._n_columns), np.zeros(1)))

    def _plain(self, equations: list[RightCensored]) -> Floats:
        count = len(equations)
        survey = RightCensored.family(equations).survey(np.zeros((count, 1)), np.arange(count))
        variance = survey.variance[:, 0, 0]
        defined = variance > _NO_VARIANCE * survey.gross_variance[:, 0, 0]
        return survey.psi[:, 0] / np.sqrt(np.where(defined, variance, np.nan))

    def _adjusted(self, equations: list[RightCensored]) -> list[float]:
        """The covariates are fitted anew at each β, from where they are at β = 0."""
        _, free, tested = self._no_effect_of_arm
        starts = np.array([equation.to_core_units(self._start) for equation in equations])
        frees = np.array([free] * len(equations))
        roots = estimate_all(equations, starts, frees, INNER_TOLERANCE, warm=True)
        scores = [whitened_score(root, tested) if root.found else None for root in roots]
        return [np.nan if score is None else score.item() for score in scores]

    @cached_property
    def _start(self) -> Floats:
        equation, (origin, free, _) = self.equation(self.trial.untreated(0)), self._no_effect_of_arm
        return equation.to_user_units(estimate_all([equation], origin[None], free[None])[0].b)
