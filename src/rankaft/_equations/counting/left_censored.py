"""Times that are exact or left-censored, such as values under a detection limit.

Their negatives are right-censored, so the paper's method applies to -y, at -b, with the score
-a(1 - u). Each rank is then the negative of the reflected one, and so is Ψₙ.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ... import _core
from ..._data.design.design import Design
from ..._support.typing import Bools, Floats, Ints
from ..guide import Guide
from ..protocol import Equation, Family, Survey
from ..residuals import Residuals, RiskSets
from ..scores.table import BoundScore
from .reflected_limit import ReflectedDistributions
from .right_censored import RightCensored


@functools.lru_cache(maxsize=64)
def mirrored(score: BoundScore) -> BoundScore:
    """-a(1 - u), whose tail integral at S is that of a at 1 - S.

    A tilt, and a weight without an a(u), belong to the risk sets, and so stay as they are.
    """
    arguments: Any = score.core.__reduce__()[1]
    kind, pieces, _, level, tilt = arguments
    if kind != _core.ScoreKind.TABULATED:
        return score
    table = pieces[::-1].copy()
    table[:, 0] = 1 - np.append(pieces[1:, 0], 1)[::-1]
    table[:, 1] = 1 - table[:, 1]
    table[:, 2] *= -1
    at_zero = _core.score_values(_core.CoreScore(kind, pieces), np.zeros(1)).item()
    return replace(score, core=_core.CoreScore(kind, table, -at_zero, level, tilt))


@dataclass(frozen=True, eq=False)
class LeftCensored(Equation):
    """`event` marks the exact rows."""

    reflection: RightCensored

    @classmethod
    def of(
        cls, design: Design, response: Floats, exact: Bools, score: BoundScore, tie_correction: bool
    ) -> Self:
        inner = RightCensored.of(design, -response, exact, mirrored(score), tie_correction)
        return cls(
            design, exact, -inner.y_centre, inner.y_scale, score, inner.tie_correction, inner
        )

    @property
    def guide(self) -> _Guide:
        return _Guide(self)

    @property
    def residuals(self) -> _Residuals:
        return _Residuals(self)

    def with_score(self, score: BoundScore) -> Self:
        return replace(self, score=score, reflection=self.reflection.with_score(mirrored(score)))

    def with_design(self, design: Design) -> Self:
        inner = self.reflection.with_design(design)
        return replace(self, design=inner.design, reflection=inner)

    def subset(self, keep: Ints, counts: Floats | None = None) -> Self:
        inner = self.reflection.subset(keep, counts)
        return replace(self, design=inner.design, event=inner.event, reflection=inner)

    @classmethod
    def family(cls, equations: Sequence[Self]) -> Family:
        return _Reflected(RightCensored.family([equation.reflection for equation in equations]))

    def psi(self, b: Floats, threads: int = 1) -> Floats:
        return -self.reflection.psi(-b, threads)

    def survey(self, b: Floats, threads: int = 1, variance: bool = True) -> Survey:
        survey = self.reflection.survey(-b, threads, variance)
        return survey._replace(psi=-survey.psi)

    def influence(self, b: Floats) -> Floats:
        return -self.reflection.influence(-b)

    def information(self, b: Floats) -> Floats:
        return self.reflection.information(-b)

    def lack_of_events(self, n_free: int) -> str | None:
        reason = super().lack_of_events(n_free)
        return reason and (
            "With left-censored times, only the exact ones count as events. " + reason
        )


class _Guide(Guide[LeftCensored]):
    def sink(self, b: Floats, escape: Floats, kept: Bools) -> Floats:
        return -self.equation.reflection.guide.sink(-b, -escape, kept)

    def ranked_response(self) -> Floats:
        return -self.equation.reflection.y


class _Residuals(Residuals[LeftCensored]):
    def ranks(self, b: Floats) -> Floats:
        return 2 * self.equation.score.mean - self.equation.reflection.residuals.ranks(-b)

    def values(self, b: Floats) -> Floats:
        return -self.equation.reflection.residuals.values(-b)

    def risk_sets(self, b: Floats) -> RiskSets:
        """Those of the reflection, so the values fall, and a row is at risk from the top down."""
        sets = self.equation.reflection.residuals.risk_sets(-b)
        return sets._replace(values=-sets.values, weights=-sets.weights)

    def distributions(self, b: Floats) -> ReflectedDistributions:
        return ReflectedDistributions(
            self.equation.reflection.residuals.distributions(-b), direction=-1
        )

    def open_sides(self) -> Ints:
        return -self.equation.reflection.residuals.open_sides()


@dataclass(frozen=True)
class _Reflected:
    family: Family

    def psi(self, b: Floats, members: Ints, threads: int = 1) -> Floats:
        return -self.family.psi(-b, members, threads)

    def survey(self, b: Floats, members: Ints, threads: int = 1, variance: bool = True) -> Survey:
        survey = self.family.survey(-b, members, threads, variance)
        return survey._replace(psi=-survey.psi)
