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
from .units import Units

# Up to this trace of L, (I - L)^(-1/2) is a line in A to about one part in 1,000.
_LIGHT = 0.1
# With less than this left of I - L, the steps of Ψₙ outweigh what remains of the influence.
_LEAST_LEFT = 0.01
_ROUNDING = 1e-10  # of the largest eigenvalue, below which a scatter matrix has no direction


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
    heavy: Ints  # the units that are corrected exactly
    multipliers: Floats  # (heavy, k, k): their (I - L)^(-1/2), or zero where nothing is left
    lost: Floats  # (k, any): those directions, each as long as the model's standard deviation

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
            heavy = np.flatnonzero((trace + share > 1 - _LEAST_LEFT) & (trace > _ROUNDING**2))
            taken = _scatters(units, z, heavy) * share[heavy, None, None]
        else:
            columns, owners = _taken_by_intercepts(units, z * intercept, stratum)
            share = owners.sum(np.einsum("ki,ki->i", columns, columns)) / np.maximum(trace, 1e-300)
            heavy = np.flatnonzero(trace + len(z) * share > _LIGHT)
            taken = _scatters(owners, columns, heavy)
        left = np.maximum(1 - share - trace, _LEAST_LEFT)
        multipliers, lost = taken, z[:, :0]
        if len(heavy):
            scatter = _scatters(units, z, heavy)
            spans = _spans(units, z, heavy)
            multipliers, owner, lost = _exact_multipliers(scatter, taken, share[heavy], spans)
            restored = np.einsum("cjk,cjk->c", multipliers @ scatter, multipliers)
            left[heavy] = trace[heavy] / np.maximum(restored, trace[heavy])
            for axis, rows in zip(lost.T, map(units.rows, heavy[owner].tolist()), strict=True):
                axis *= np.linalg.norm(axis.dot(z[:, rows]) * (1 if noise is None else noise[rows]))
        parts = z, intercept, stratum, noise, share, left, heavy, multipliers, lost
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
        near, far = np.sqrt(np.maximum(1 - self.share, _LEAST_LEFT)), np.sqrt(self.left)
        units = self.units
        along = np.einsum("ki,ki->i", self.z, units.spread(totals))
        corrected = units.sum(self.z * (along / units.spread(near * far * (near + far))))
        corrected += totals / near
        corrected[:, self.heavy] = np.einsum("cjk,kc->jc", self.multipliers, totals[:, self.heavy])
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
        starts, sizes = design.starts, design.stops - design.starts
        totals = np.maximum(np.add.reduceat(information, starts), 1e-300)
        means = np.add.reduceat(design.columns * information, starts, axis=1) / totals
        means, totals = means.repeat(sizes, axis=1), totals.repeat(sizes)
    return design.columns - means, totals


def _whitening(scatter: Floats, usual: Floats) -> tuple[Floats, Floats]:
    """Without the directions that have no scatter, judged by the `usual` size of its diagonal."""
    sd = np.sqrt(scatter.diagonal() + _ROUNDING * usual + 1e-300)
    values, vectors = eigh(scatter / sd / sd[:, None])
    kept = values > _ROUNDING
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


def _scatters(units: Units, columns: Floats, chosen: Ints) -> Floats:
    blocks = (columns[:, units.rows(unit)] for unit in chosen.tolist())
    return np.reshape([block.dot(block.T) for block in blocks], (-1, len(columns), len(columns)))


def _spans(units: Units, z: Floats, chosen: Ints) -> Floats:
    """Orthonormal columns that span each unit's rows, so that small units make small problems."""
    if units.starts is None or units.sizes is None:
        return np.linalg.qr(z.T[chosen, :, None])[0]
    sizes = units.sizes[chosen, None]
    if sizes.max() >= len(z):
        return np.eye(len(z))[None]
    rows = (units.starts[chosen, None] + np.arange(sizes.max()) % sizes).astype(np.intp)
    return np.asarray(np.linalg.qr(z.T[rows].transpose(0, 2, 1))[0])


def _exact_multipliers(
    scatter: Floats, taken: Floats, share: Floats, spans: Floats
) -> tuple[Floats, Ints, Floats]:
    """From stacks of A and B. Also the directions in which nothing is left, and their units."""
    values, vectors = np.linalg.eigh(spans.transpose(0, 2, 1) @ scatter @ spans)
    vectors = spans @ vectors
    spanned = values > _ROUNDING * values[:, -1:]
    inverse_roots = spanned / np.sqrt(np.where(spanned, values, 1))
    scaled = vectors * inverse_roots[:, None]
    leverage = scaled.transpose(0, 2, 1) @ taken @ scaled  # in the axes of A
    diagonal = np.arange(values.shape[1])
    leverage[:, diagonal, diagonal] += np.where(spanned, values, share[:, None])
    values, turn = np.linalg.eigh(leverage)
    vectors = vectors @ turn
    kept = 1 - values >= _LEAST_LEFT
    factors = kept / np.sqrt(np.maximum(1 - values, _LEAST_LEFT))
    elsewhere = np.maximum(1 - share, _LEAST_LEFT)[:, None] ** -0.5
    multipliers = (vectors * (factors - elsewhere)[:, None]) @ vectors.transpose(0, 2, 1)
    multipliers += elsewhere[:, None] * np.eye(scatter.shape[1])
    unit, axis = np.nonzero(~kept)
    return multipliers, unit, vectors[unit, :, axis].T
