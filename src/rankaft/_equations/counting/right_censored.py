"""The paper's equation: times that are exact or right-censored."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ... import _core
from ..._data.design.design import Design
from ..._support.typing import Bools, Floats, Ints
from ..compiled import in_range
from ..guide import Guide
from ..residuals import RiskSets
from ..scores.table import BoundScore
from .process import CountedResiduals, CountingProcess


@dataclass(frozen=True, eq=False)
class RightCensored(CountingProcess):
    kernel: _core.Ranker
    y: Floats

    @classmethod
    def of(
        cls, design: Design, response: Floats, event: Bools, score: BoundScore, tie_correction: bool
    ) -> Self:
        """Bind a finite response, in the design's row order. `response` is overwritten."""
        centres, scales = _core.standardise(response[None])
        # The correction counts rows, which sampling weights do not.
        tie_correction = tie_correction and design.sampling_weights is None
        kernel = _bind(design, response, event)
        units = centres.item(), scales.item()
        return cls(design, event, *units, score, tie_correction, kernel, response)

    @property
    def guide(self) -> _Guide:
        return _Guide(self)

    @property
    def residuals(self) -> _Residuals:
        return _Residuals(self)

    def subset(self, keep: Ints, counts: Floats | None = None) -> Self:
        design, y, event = self.design.subset(keep, counts), self.y[keep], self.event[keep]
        return replace(self, design=design, event=event, kernel=_bind(design, y, event), y=y)

    def wilcoxon_decomposition(self, b: Floats) -> tuple[Floats, Floats]:
        """nΣ̂₁ and nΣ̂₂ of the paper's Theorem 4."""
        design, sets = self.design, self.residuals.risk_sets(b)
        columns = design.columns - design.by_row(design.stratum_means()[0])
        weights = design.weighted((1 - ~self.event * sets.survival[sets.last] ** 2) / 12)
        centred = _core.Ranker(self.y, self.event, columns, design.weights, design.stops)
        of_risk_sets = in_range(centred.survey, b[None], self.score.core, True, False)[3]
        return _core.gram(columns, weights), of_risk_sets[0]


class _Guide(Guide[RightCensored]):
    def ranked_response(self) -> Floats:
        return self.equation.y

    def ranker(self, y: Floats) -> _core.Ranker:
        return self.equation.kernel if self.design.sampling_weights is None else super().ranker(y)


class _Residuals(CountedResiduals[RightCensored]):
    def values(self, b: Floats) -> Floats:
        return (self.equation.y - b.dot(self.design.columns)) * self.equation.y_scale + self.origin(
            b
        )

    def risk_sets(self, b: Floats) -> RiskSets:
        rows, ends, table = in_range(self.equation.kernel.groups, b, self.equation.score.core)
        starts, stratum = np.append(0, ends[:-1]), self.design.stratum_of_rows()
        bounds = np.append(0, np.searchsorted(ends, self.design.stops) + 1)
        last = np.empty_like(rows)
        last[rows] = np.repeat(np.arange(len(ends)), ends - starts)
        counted = self.event | (last == bounds[1:][stratum] - 1)
        values, (at_risk, events, survival, weights) = self.values(b)[rows[starts]], table
        first = bounds[stratum]
        return RiskSets(bounds, values, at_risk, events, survival, weights, first, last, counted)


def _bind(design: Design, y: Floats, event: Bools) -> _core.Ranker:
    return _core.Ranker(y, event, design.columns, design.weights, design.stops)
