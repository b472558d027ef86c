"""What the equations that are sums over risk sets have in common."""

from __future__ import annotations

from dataclasses import dataclass

from ... import _core
from ..._support.typing import Floats
from ..compiled import CompiledEquation, in_range
from .product_limit import StratumDistributions


@dataclass(frozen=True, eq=False)
class CountingProcess(CompiledEquation):
    kernel: _core.Ranker | _core.HistoryRanker

    def influence(self, b: Floats) -> Floats:
        return in_range(self.kernel.influence, b, self.score.core)

    def information(self, b: Floats) -> Floats:
        return in_range(self.kernel.information, b, self.score.core)

    def ranks(self, b: Floats) -> Floats:
        return in_range(self.kernel.ranks, b, self.score.core) * self.score.gain + self.score.mean

    def distributions(self, b: Floats) -> StratumDistributions:
        return StratumDistributions.of(self, b)
