from ..._core import CoreScore, Kernel
from ..._support.typing import Bools, Floats, Ints

__all__ = ["HistoryRanker"]

class HistoryRanker(Kernel):
    def __init__(
        self,
        y: Floats,
        followed_for: Floats,
        continues: Bools,
        y_scale: float,
        event: Bools,
        columns: Floats,
        weights: Floats | None,
        stops: Ints,
    ) -> None: ...
    def ends(self, beta: Floats) -> Floats: ...
    def ranks(self, beta: Floats, score: CoreScore) -> Floats: ...
    def influence(self, beta: Floats, score: CoreScore) -> Floats: ...
    def information(self, beta: Floats, score: CoreScore) -> Floats: ...
    def groups(self, beta: Floats, score: CoreScore) -> tuple[Ints, Ints, Floats]: ...
