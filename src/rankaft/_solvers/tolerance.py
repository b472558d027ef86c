"""The one stopping rule.

There is a zero crossing at x, to a precision d, if |g(x)| <= d, or if the convex hull of the
values of g within d of x comes within d of zero. A search ends only on such evidence.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from .._support.typing import Floats


class Tolerance(NamedTuple):
    """The precisions are both numbers, or both arrays with a number for each search."""

    goal: Any  # a search ends at once on reaching this
    enough: Any  # or on reaching this, once better evidence stops coming cheaply
    insist: bool = False  # whether to spend the whole budget on the goal instead
    longest_step: float = math.inf  # for a g that fades to zero far from its root

    @classmethod
    def of(cls, precision: Any) -> Tolerance:
        return cls(precision, precision)


class Crossing(NamedTuple):
    """How a search ended."""

    status: str  # "found", "budget" or "diverged"
    point: Floats
    value: Floats  # g at the point, or the point of the hull nearest zero
    precision: float  # that the evidence supports; it may be good even if the budget ran out
    support: Floats | None  # the points behind that hull, one in each row
    n_evaluations: int

    @property
    def found(self) -> bool:
        return self.status == "found"
