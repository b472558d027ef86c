import numpy as np
from numpy.typing import NDArray

from ..._core import CoreScore
from ..._support.typing import Bools, Floats

MAX_KNOTS: int

class IntervalRows:
    def __init__(
        self,
        lower: Floats,
        upper: Floats,
        columns: Floats,
        weights: Floats | None,
        stops: NDArray[np.int64],
    ) -> None: ...
    def logistic(
        self, intercepts: Floats, coefficients: Floats
    ) -> tuple[float, Floats, Floats, float, Floats]: ...

class SmoothRanker:
    most_knots: int
    def __init__(
        self,
        data: IntervalRows,
        knots: Floats,
        knot_bounds: NDArray[np.int64],
        means: Floats,
        anchors: Floats,
        prior_slope: float,
        prior_weight: float,
    ) -> None: ...
    def profile(
        self, b: Floats, start: Floats, score: CoreScore, window: float, enough: float
    ) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats, float, bool]: ...
    def describe(
        self, b: Floats, theta: Floats, score: CoreScore, loadings: Floats
    ) -> tuple[Floats, Floats, Floats]: ...

def spline_values(knots: Floats, points: Floats) -> Floats: ...
def score_values(score: CoreScore, u: Floats) -> Floats: ...
def repeated_values(
    y: Floats, event: Bools, counts: Floats | None, limit: int, least: float, cell: float
) -> Floats | None: ...
