"""What an equation can tell the search for its root. The defaults suit the paper's equation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from .. import _core
from .._support.typing import Bools, Floats
from .scores.table import GEHAN, WILCOXON

if TYPE_CHECKING:
    from .protocol import Equation

Kind = TypeVar("Kind", bound="Equation")

_SUNK_MARGIN = 1e-3  # of the response's spread: well clear of a tie


class Guide(Generic[Kind]):
    def __init__(self, equation: Kind) -> None:
        self.equation, self.design, self.event = equation, equation.design, equation.event

    def clearly_bounded(self) -> bool:
        """Whether a quick look shows that the data bound every coefficient."""
        return _core.clearly_vary(
            self.design.columns, self.equation.residuals.open_sides(), self.design.stops
        )

    def ranked_response(self) -> Floats | None:
        """The core's y, if Ψₙ jumps just where values of y - xᵀb tie."""
        return None

    def ranker(self, y: Floats) -> _core.Ranker:
        """Of `ranked_response`, with each row counted as often as it occurs."""
        design = self.design
        return _core.Ranker(y, self.event, design.columns, design.counts, design.stops)

    def pilots(self) -> tuple[Equation, ...]:
        """Better-behaved equations to solve roughly first, each starting the next.

        Gehan's loss is convex, so any start leads to its root. A score that is not monotone
        has other roots far away, and is approached through Wilcoxon's.
        """
        scores = (GEHAN,) if self.equation.score.monotone else (GEHAN, WILCOXON)
        return tuple(map(self.equation.with_score, scores))

    def approach(self, b: Floats, free: Floats) -> Floats | None:
        """A point near the root, from `b` along the columns of `free`, if this kind of equation
        has a better way there than through `pilots`."""
        return None

    def slope(self, b: Floats) -> Floats | None:
        """-∂Ψₙ/∂b, with a row for each component of Ψₙ, if Ψₙ is smooth."""
        return None

    def longest_step(self) -> float:
        """In standard errors, for kinds whose Ψₙ vanishes far from the root."""
        return np.inf

    def objection(self, b: Floats, free: Floats, variance: Floats) -> str | None:
        """A sentence on why a zero of Ψₙ, where nΣ̂ is `variance`, is no estimate; mostly None."""
        return None

    def sink(self, b: Floats, escape: Floats, kept: Bools) -> Floats:
        """Move `b` along `escape` until the rows not `kept` lie below every event."""
        design, event = self.design, self.event
        residuals, heights = (
            self.equation.residuals.values(b) / self.equation.y_scale,
            escape.dot(design.columns),
        )
        stratum = design.stratum_of_rows()
        floor, level = (
            design.by_stratum(np.where(event, values, np.inf), np.minimum)[stratum]
            for values in (residuals, heights)
        )
        sunk = ~kept & (heights > level)
        if not sunk.any():
            return b
        gaps = residuals[sunk] - floor[sunk] + _SUNK_MARGIN
        return b + (gaps / (heights[sunk] - level[sunk])).max() * escape
