"""What the equations that are sums over risk sets have in common."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar

from ... import _core
from ..._support.typing import Floats
from ..compiled import CompiledEquation, in_range
from ..residuals import Residuals
from .product_limit import StratumDistributions


@dataclass(frozen=True, eq=False)
class CountingProcess(CompiledEquation):
    kernel: _core.Ranker | _core.HistoryRanker

    def influence(self, b: Floats) -> Floats:
        return in_range(self.kernel.influence, b, self.score.core)

    def information(self, b: Floats) -> Floats:
        return in_range(self.kernel.information, b, self.score.core)


Kind = TypeVar("Kind", bound=CountingProcess)


class CountedResiduals(Residuals[Kind]):
    def ranks(self, b: Floats) -> Floats:
        return (
            in_range(self.equation.kernel.ranks, b, self.equation.score.core)
            * self.equation.score.gain
            + self.equation.score.mean
        )

    def distributions(self, b: Floats) -> StratumDistributions:
        return StratumDistributions.of(self.equation, b)
