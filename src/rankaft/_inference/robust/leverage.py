"""Bell and McCaffrey's (2002) correction for leverage, through a working linear model.

The model is weighted least squares on the covariates, with an intercept for each stratum and
each row weighed by the information that it brings. Whiten it so that the scatter of x is I.
With A a unit's part of that scatter, and B what the intercepts take from it, fitting shrinks
the variance of the unit's influence by I - L, where L = A + A^(-1/2) B A^(-1/2). So the
influence is multiplied by (I - L)^(-1/2). If x is constant in the unit, the second term of L is
the unit's share of its stratum.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._data.design.design import Design
from ..._support.linalg import eigh, inverse_root
from ..._support.typing import Floats, Ints
from .heavy_units import LEAST_LEFT, ROUNDING, Columns, Multipliers, in_batches
from .units import Units

# Up to this trace of L, (I - L)^(-1/2) is a line in A to about one part in 1,000.
_LIGHT = 0.1


@dataclass(frozen=True, eq=False)
class Leverage:
    """The working model in k whitened directions. Values by row are arranged by unit."""

    units: Units
    whitener: Floats  # (k, free): from Ψₙ along the free directions
    colour: Floats  # (free, k): and back
    z: Floats  # (k, rows): x centred and whitened, times the root of the information
    intercept: Floats  # (rows,): the root of the row's share of its stratum's information
    stratum: Ints | None
    noise: Floats | None  # (rows,): the root of the sampling weight
    share: Floats  # (units,): tr B / tr A
    left: Floats  # (units,): about the share of its variance that fitting leaves
    heavy: list[Multipliers]  # of the units that are corrected exactly
    lost: Floats  # (k, any): where nothing is left, each as long as the model's deviation

    @classmethod
    def of(cls, design: Design, information: Floats, free: Floats) -> Leverage:
        units = Units.of(design)
        x, intercept = _weighted_regressors(design, information)
        whitener, colour = _whitening(
            free.T @ (x @ x.T) @ free, information.sum() * (free * free).sum(0)
        )
        z, intercept = whitener.dot(free.T) @ units.arrange(x), units.arrange(intercept)
        if units.copies is not None:
            per_copy = units.spread(units.copies) ** -0.5
            z, intercept = z * per_copy, intercept * per_copy
        stratum = None if len(design.stops) == 1 else units.arrange(design.stratum_of_rows())
        weights = design.sampling_weights
        noise = None if weights is None else np.sqrt(units.arrange(weights))

        trace = units.sum(np.einsum("ki,ki->i", z, z))
        if units.starts is None:
            share = intercept**2
            heavy = np.flatnonzero((trace + share > 1 - LEAST_LEFT) & (trace > ROUNDING**2))
            taken = Columns(units, z * intercept if len(heavy) else z[:, :0])
        else:
            columns, owners = _taken_by_intercepts(units, z * intercept, stratum)
            share = owners.sum(np.einsum("ki,ki->i", columns, columns)) / np.maximum(trace, 1e-300)
            heavy = np.flatnonzero(trace + len(z) * share > _LIGHT)
            taken = Columns(owners, columns)
        left = np.maximum(1 - share - trace, LEAST_LEFT)
        batches, lost = in_batches(Columns(units, z), taken, share, heavy), [z[:, :0]]
        for batch in batches:
            left[batch.units] = trace[batch.units] / np.maximum(batch.restored, trace[batch.units])
            for unit, axis in batch.lost():
                rows = units.rows(unit)
                loads = axis.dot(z[:, rows]) * (1 if noise is None else noise[rows])
                lost.append(axis[:, None] * np.linalg.norm(loads))
        parts = z, intercept, stratum, noise, share, left, batches, np.hstack(lost)
        return cls(units, whitener, colour, *parts)

    @cached_property
    def noisy_z(self) -> Floats:
        """What each row's residual is multiplied by in the plain influence."""
        return self.z if self.noise is None else self.z * self.noise

    def standardize(self, contrasts: Floats) -> tuple[Floats, Floats, Floats]:
        """Contrasts of unit variance, each row's part in them, and each unit's sum of squares."""
        units = self.units
        contrasts = contrasts / np.abs(contrasts).max(axis=1, keepdims=True, initial=1e-300)
        parts = contrasts @ self.noisy_z
        copies = 1 if units.copies is None else units.spread(units.copies)
        whitener = inverse_root((parts * copies) @ parts.T)
        parts = whitener @ parts
        return whitener @ contrasts, parts, units.sum(np.einsum("si,si->i", parts, parts))

    def correct(self, totals: Floats) -> Floats:
        """(I - L)^(-1/2) times each unit's column of `totals`, which are whitened.

        For a light unit this takes the chord of (1 - share - a)^(-1/2) between a = 0 and the
        trace of A, which is exact for a single row.
        """
        near, far = np.sqrt(np.maximum(1 - self.share, LEAST_LEFT)), np.sqrt(self.left)
        units = self.units
        along = np.einsum("ki,ki->i", self.z, units.spread(totals))
        corrected = units.sum(self.z * (along / units.spread(near * far * (near + far))))
        corrected += totals / near
        for batch in self.heavy:
            corrected[:, batch.units] = batch.times(totals.T[batch.units, :, None])[..., 0].T
        return corrected


def _weighted_regressors(design: Design, information: Floats) -> tuple[Floats, Floats]:
    """x centred within strata, and the intercept of unit length, each times √information."""
    root, (x, totals) = np.sqrt(information), centred(design, information)
    x *= root
    return x, root / np.sqrt(totals)


def centred(design: Design, information: Floats) -> tuple[Floats, Floats]:
    """x less its stratum's mean by information, and that stratum's information."""
    if len(design.stops) == 1:
        totals = np.maximum(information.sum(keepdims=True), 1e-300)
        means = (design.columns @ information / totals)[:, None]
    else:
        totals = np.maximum(design.by_stratum(information), 1e-300)
        means = design.by_stratum(design.columns * information) / totals
        means, totals = design.by_row(means), design.by_row(totals)
    return design.columns - means, totals


def _whitening(scatter: Floats, usual: Floats) -> tuple[Floats, Floats]:
    """Without the directions that have no scatter, judged by the `usual` size of its diagonal."""
    sd = np.sqrt(scatter.diagonal() + ROUNDING * usual + 1e-300)
    values, vectors = eigh(scatter / sd / sd[:, None])
    kept = values > ROUNDING
    if not kept.any():
        return np.zeros((1, len(sd))), np.zeros((len(sd), 1))
    roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
    return (vectors / roots).T / sd, vectors * roots * sd[:, None]


def _taken_by_intercepts(
    units: Units, products: Floats, stratum: Ints | None
) -> tuple[Floats, Units]:
    """A column for each stratum of each unit, whose outer products sum to B; and whose they are."""
    if stratum is None:
        return units.sum(products), Units(None, None, None, None)
    assert units.starts is not None
    begins = np.diff(stratum, prepend=-1) != 0
    begins[units.starts] = True
    cells = np.flatnonzero(begins)
    first = np.searchsorted(cells, units.starts)
    owners = Units(None, first, np.diff(first, append=len(cells)), None)
    return np.add.reduceat(products, cells, axis=1), owners
