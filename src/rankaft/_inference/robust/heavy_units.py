"""(I - L)^(-1/2) for the units of high leverage, in the notation of `leverage`.

It is a multiple of I but for the directions that the unit's rows span. Only those are kept, so
all the units together take about as much memory as their rows.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._support.typing import Floats, Ints
from .units import Units

# With less than this left of I - L, the steps of Ψₙ outweigh what remains of the influence.
LEAST_LEFT = 0.01
ROUNDING = 1e-10  # of the largest eigenvalue, below which a scatter matrix has no direction
_BATCH = 2**17  # values in the axes of the units that are worked out together


class Columns(NamedTuple):
    """Each unit's outer products of these add up to one of its matrices."""

    owners: Units
    values: Floats

    def widths(self, chosen: Ints) -> Ints:
        sizes = self.owners.sizes
        return np.ones(len(chosen), dtype=int) if sizes is None else sizes[chosen]

    def padded(self, chosen: Ints) -> Floats:
        """(units, k, the most columns of any), filled up with zeros."""
        if self.owners.starts is None:
            return self.values.T[chosen, :, None]
        widths = self.widths(chosen)[:, None]
        places = np.arange(widths.max())
        rows = (self.owners.starts[chosen, None] + places % widths).astype(np.intp)
        blocks = self.values.T[rows]
        return (blocks * (places < widths)[..., None]).transpose(0, 2, 1)

    def scatters(self, chosen: Ints) -> Floats:
        blocks = (self.values[:, self.owners.rows(unit)] for unit in chosen.tolist())
        return np.array([block.dot(block.T) for block in blocks])


class Multipliers(NamedTuple):
    """For each of some units, `elsewhere` I + `axes` diag(`factors` - `elsewhere`) `axes`ᵀ."""

    units: Ints
    elsewhere: Floats  # (units, 1)
    axes: Floats  # (units, k, r): orthonormal columns, or zeros
    factors: Floats  # (units, r): zero where nothing is left of the variance
    restored: Floats  # (units,): the trace of A between two multipliers

    @classmethod
    def of(cls, z: Columns, taken: Columns, share: Floats, units: Ints) -> Multipliers:
        """`z` gives A, and `taken` gives B."""
        narrow = z.widths(units).max() <= len(z.values)
        if narrow:
            rows = z.padded(units)
            values, vectors = np.linalg.eigh(rows.transpose(0, 2, 1) @ rows)
        else:
            values, vectors = np.linalg.eigh(z.scatters(units))
        spanned = values > ROUNDING * values[:, -1:]
        inverse_roots = (spanned / np.sqrt(np.where(spanned, values, 1)))[:, None]
        values = values * spanned
        vectors = rows @ (vectors * inverse_roots) if narrow else vectors * spanned[:, None]
        scaled = (vectors * inverse_roots).transpose(0, 2, 1)
        if narrow:
            loads = scaled @ taken.padded(units)
            leverage = loads @ loads.transpose(0, 2, 1)  # in the axes of A
        else:
            leverage = scaled @ taken.scatters(units) @ scaled.transpose(0, 2, 1)
        diagonal = np.arange(values.shape[1])
        leverage[:, diagonal, diagonal] += values
        leverages, turn = np.linalg.eigh(leverage)
        factors = (1 - leverages >= LEAST_LEFT) / np.sqrt(np.maximum(1 - leverages, LEAST_LEFT))
        restored = np.einsum("ca,cab,cb->c", values, turn**2, factors**2)
        elsewhere = np.maximum(1 - share[units, None], LEAST_LEFT) ** -0.5
        return cls(units, elsewhere, vectors @ turn, factors, restored)

    def times(self, columns: Floats, place: int | slice = slice(None)) -> Floats:
        """Of a stack of matrices, one for each unit; or of one, for the unit at `place`."""
        axes, elsewhere = self.axes[place], self.elsewhere[place]
        along = (self.factors[place] - elsewhere)[..., None] * (axes.swapaxes(-1, -2) @ columns)
        return elsewhere[..., None] * columns + axes @ along

    def lost(self) -> Iterator[tuple[int, Floats]]:
        """The directions in which nothing is left, each with its unit."""
        for place, axis in zip(*np.nonzero(self.factors == 0), strict=True):
            yield int(self.units[place]), self.axes[place, :, axis]


def in_batches(z: Columns, taken: Columns, share: Floats, heavy: Ints) -> list[Multipliers]:
    """Units of like size go together, so that little is padding."""
    k, batches = len(z.values), []
    heavy = heavy[np.argsort(-z.widths(heavy), kind="stable")]
    while len(heavy):
        count = max(_BATCH // (k * min(int(z.widths(heavy[:1])[0]), k)), 1)
        batches.append(Multipliers.of(z, taken, share, heavy[:count]))
        heavy = heavy[count:]
    return batches
