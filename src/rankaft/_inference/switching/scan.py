"""Where a rough step function of one variable crosses zero, and where it stays within bounds."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._support.typing import Bools, Floats

# Of the log time ratio, about 0.2 apart near zero. No treatment multiplies time by e¹⁰ = 22,000.
_GRID = 10 * np.sinh(np.arange(-12, 13) / 2.4) / np.sinh(5)
PRECISION = 1e-5  # of a crossing: the digit after those that are printed
_RESOLUTION = 1e-3  # a stretch across the line that is shorter than this may be missed
_EDGE = 0.05  # how well the end of the range in which z is defined is placed
# Over a short width w, z wanders with a variance of up to about w. Between ends that are d and d′
# from a line it then crosses with a chance of exp(−2dd′/w), which at dd′ = 2w is 2%.
_MAY_CROSS = 2
_MOST_DOUBTS = 24  # cells to halve in one round, or a z that lies along the line would never end
_ROUNDS = 20  # enough to halve the widest cell down to the precision
_SAME_ROOT = 0.01  # crossings within 1% in the time ratio are the teeth of one


class Scan(NamedTuple):
    """z at points in order. It falls on the whole, and is NaN where the data say nothing."""

    function: Callable[[Floats], Floats]
    points: Floats
    values: Floats
    precision: float

    @classmethod
    def of(
        cls,
        function: Callable[[Floats], Floats],
        precision: float = PRECISION,
        thorough: bool = True,
    ) -> Scan:
        """Close about every crossing of zero; if not `thorough`, only those that the grid shows."""

        def to_halve(scan: Scan) -> Bools:
            if thorough:
                return scan._near(scan.values)
            return scan._crosses(scan.values) & (np.diff(scan.points) > _RESOLUTION)

        return cls(function, _GRID, function(_GRID), precision)._refined(to_halve)

    def roots(self) -> tuple[float, Floats]:
        """The estimate and all the roots. With none, the estimate is at an infinite end.

        Among several crossings the best is where ∫z is greatest, so the one that best parts the
        positive values on its left from the negative ones on its right.
        """
        points, values = self._defined()
        (cells,) = np.nonzero((values[:-1] > 0) != (values[1:] > 0))
        if not len(cells):
            return (np.inf if values[0] > 0 else -np.inf), np.empty(0)
        crossings = (points[cells] + points[cells + 1]) / 2
        area = np.cumsum(np.diff(points) * (values[:-1] + values[1:]))[cells]
        starts = np.flatnonzero(np.diff(crossings) > _SAME_ROOT) + 1
        groups = np.split(np.arange(len(cells)), starts)
        roots = np.array([crossings[group[area[group].argmax()]] for group in groups])
        return float(crossings[area.argmax()]), roots

    def hull(self, critical: float) -> Floats:
        """The ends of the set where |z| ≤ `critical`, or infinity where z gives it no end."""
        estimate, roots = self.roots()
        centres = np.append(roots, estimate)  # z may jump over the whole band

        def outer_cells(scan: Scan) -> Bools:
            inside = np.append(scan.points[np.abs(scan.values) <= critical], centres)
            outer = (scan.points[1:] <= inside.min()) | (scan.points[:-1] >= inside.max())
            return scan._near(np.abs(scan.values) - critical, outer)

        points, values = self._refined(outer_cells)._defined()
        bounds = np.concatenate([[-np.inf], (points[:-1] + points[1:]) / 2, [np.inf]])
        accepted = np.abs(values) <= critical
        ends = np.concatenate([bounds[:-1][accepted], bounds[1:][accepted], centres])
        if np.isinf(estimate):  # what lies beyond the scan is not rejected
            ends = np.append(ends, points[-1 if estimate > 0 else 0])
        return np.array([ends.min(), ends.max()])

    def reach(self) -> Floats:
        """The ends of the range in which z is defined."""
        return self._defined()[0][[0, -1]]

    def _defined(self) -> tuple[Floats, Floats]:
        known = ~np.isnan(self.values)
        return self.points[known], self.values[known]

    def _crosses(self, heights: Floats) -> Bools:
        return (heights[:-1] > 0) & (heights[1:] <= 0) | (heights[:-1] <= 0) & (heights[1:] > 0)

    def _near(self, heights: Floats, among: Bools | bool = True) -> Bools:
        """The cells in which `heights` cross zero or may do, and that are not yet short."""
        widths, crosses = np.diff(self.points), self._crosses(heights)
        distances = heights[:-1] * heights[1:] / widths
        wide = widths > _RESOLUTION * (1 + np.abs(self.points[1:]))
        (doubts,) = np.nonzero(among & ~crosses & wide & (distances < _MAY_CROSS))
        chosen = among & crosses & (widths > self.precision)
        chosen[doubts[np.argsort(distances[doubts], kind="stable")[:_MOST_DOUBTS]]] = True
        return chosen

    def _refined(self, to_halve: Callable[[Scan], Bools]) -> Scan:
        scan = self
        for _ in range(_ROUNDS):
            function, points, values, precision = scan
            at_edge = np.diff(np.isnan(values)) & (np.diff(points) > _EDGE)
            (cells,) = np.nonzero(to_halve(scan) | at_edge)
            if not len(cells):
                break
            middles = (points[cells] + points[cells + 1]) / 2
            values = np.insert(values, cells + 1, function(middles))
            scan = Scan(function, np.insert(points, cells + 1, middles), values, precision)
        return scan
