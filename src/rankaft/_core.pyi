from collections.abc import Sequence
from enum import IntEnum

from ._kernels.histories.entry import *  # noqa: F403
from ._kernels.intervals.intervals import *  # noqa: F403
from ._kernels.penalized.gehan_loss import *  # noqa: F403
from ._support.typing import Bools, Floats, Ints

MAX_ROWS: int
TABLE_DEGREE: int
TIE_RULE: float

class ScoreKind(IntEnum):
    WILCOXON = 0
    GEHAN = 1
    TABULATED = 2
    CONSTANT = 3

class CoreScore:
    def __init__(
        self,
        kind: ScoreKind,
        pieces: Floats | None = ...,
        at_one: float = ...,
        level: float = ...,
        tilt: float = ...,
    ) -> None: ...
    def tilted(self, level: float, tilt: float) -> CoreScore: ...

class Kernel:
    def psi(
        self, b: Floats, score: CoreScore | None, threads: int = ..., members: Ints | None = ...
    ) -> Floats: ...
    def survey(
        self,
        b: Floats,
        score: CoreScore | None,
        covariance: bool,
        tie_correction: bool,
        threads: int = ...,
        members: Ints | None = ...,
    ) -> tuple[Floats, Floats, Floats, Floats, Floats]: ...

class Batch(Kernel):
    def __init__(self, kernels: Sequence[Kernel], scores: Sequence[CoreScore]) -> None: ...

class Ranker(Kernel):
    def __init__(
        self,
        y: Floats,
        event: Bools,
        columns: Floats,
        weights: Floats | None,
        stops: Ints,
        condense: bool = ...,
    ) -> None: ...
    def ranks(self, beta: Floats, score: CoreScore) -> Floats: ...
    def influence(self, beta: Floats, score: CoreScore) -> Floats: ...
    def information(self, beta: Floats, score: CoreScore) -> Floats: ...
    def groups(self, beta: Floats, score: CoreScore) -> tuple[Ints, Ints, Floats]: ...

def standardise(columns: Floats) -> tuple[Floats, Floats]: ...
def gram(columns: Floats, weights: Floats | None = ...) -> Floats: ...
def reach(columns: Floats, weights: Floats | None, stops: Ints, axes: Floats) -> Floats: ...
def nearby_jumps(
    ranker: Ranker, b: Floats, axes: Floats, reach: float
) -> tuple[float, list[list[float]]]: ...
def clearly_vary(columns: Floats, excluded: Ints, stops: Ints) -> bool: ...
