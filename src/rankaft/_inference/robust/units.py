"""The independent units of a design: clusters, or else subjects, or else rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._data.design.design import Design
from ..._support.typing import Floats, Ints

_WORTH_A_CALL = 1500  # products for each unit, above which a call to BLAS beats broadcasting


@dataclass(frozen=True, eq=False)
class Units:
    """Rows are *arranged* when those of each unit are adjacent. They run along the last axis."""

    order: Ints | None  # the design's rows in that arrangement; None if they are in it already
    starts: Ints | None  # where each unit begins; None if each row is one
    sizes: Ints | None
    copies: Floats | None  # a row or subject with a count stands for so many independent units

    @classmethod
    def of(cls, design: Design) -> Units:
        codes, order, starts, sizes = design.units, None, None, None
        copies = design.counts if design.clusters is None else None
        if codes is not None and np.bincount(codes).max() > 1:
            if design.clusters is not None and (codes[1:] < codes[:-1]).any():
                # NumPy sorts short integers by radix, several times as fast.
                order = np.argsort(codes.astype(np.min_scalar_type(codes.max())), kind="stable")
                codes = codes[order]
            starts = np.flatnonzero(np.diff(codes, prepend=-1))
            sizes = np.diff(starts, append=len(codes))
            copies = None if copies is None else copies[starts]
        return cls(order, starts, sizes, copies)

    def arrange(self, by_row: NDArray[Any]) -> NDArray[Any]:
        return by_row if self.order is None else by_row.take(self.order, axis=-1)

    def sum(self, arranged: Floats) -> Floats:
        return arranged if self.starts is None else np.add.reduceat(arranged, self.starts, axis=-1)

    def spread(self, by_unit: NDArray[Any]) -> NDArray[Any]:
        """Give each arranged row its unit's value."""
        return by_unit if self.sizes is None else by_unit.repeat(self.sizes, axis=-1)

    def rows(self, unit: int) -> slice:
        if self.starts is None or self.sizes is None:
            return slice(unit, unit + 1)
        return slice(self.starts[unit], self.starts[unit] + self.sizes[unit])

    def cross(self, left: Floats, right: Floats) -> Floats:
        """Each unit's sum of the outer products of its rows: (len(left), len(right), units)."""
        if self.starts is None or len(left) * right.size < _WORTH_A_CALL * len(self.starts):
            return self.sum(left[:, None] * right)
        blocks = map(self.rows, range(len(self.starts)))
        return np.stack([left[:, rows].dot(right[:, rows].T) for rows in blocks], axis=-1)

    def total(self, by_unit: Floats) -> Floats:
        """The sum over units, each as often as it has copies."""
        return np.asarray(by_unit.sum(axis=-1) if self.copies is None else by_unit @ self.copies)

    def gram(self, by_unit: Floats) -> Floats:
        """The sum over units of the outer product of each one's column."""
        return (by_unit if self.copies is None else by_unit * self.copies) @ by_unit.swapaxes(
            -1, -2
        )

    def totals_of_influence(self, design: Design, influence: Floats) -> Floats:
        """Σᵢ weightᵢ Uᵢ over one copy of each unit."""
        weights = design.sampling_weights if design.clusters is None else design.weights
        return self.sum(self.arrange(influence if weights is None else influence * weights))
