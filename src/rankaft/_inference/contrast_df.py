"""Satterthwaite's degrees of freedom for any contrast, from sums that hold no row of the data.

In coordinates d where a contrast's expected variance is |d|², its degrees of freedom are |d|⁴
over a polynomial of degree four in d.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from itertools import combinations_with_replacement, compress
from typing import NamedTuple

import numpy as np

from .._support.linalg import inverse_root
from .._support.typing import Floats, Ints
from .robust.variance import WorkingModel

MOST_DIRECTIONS = 32  # the polynomial then has 52,360 terms, which take a megabyte
_MOST_PRODUCTS = 2e9  # about a fifth of a second. Larger data have degrees of freedom to spare
_MOST_VALUES = 2**24  # held at once


class ContrastDf(NamedTuple):
    columns: list[int]  # the coefficients that a contrast may involve
    basis: Floats  # (columns, k): d is the contrast times this, in the user's units
    terms: Floats  # the polynomial's coefficients, in the order of `monomials`

    def of(self, contrasts: Floats) -> Floats:
        k, d = self.basis.shape[1], contrasts[:, self.columns].dot(self.basis)
        d /= np.maximum(np.abs(d).max(axis=1, keepdims=True), 1e-300)
        polynomial = np.zeros((k,) * 4)
        polynomial[tuple(monomials(k))] = self.terms
        pairs = (d[:, None] * d[..., None]).reshape(len(d), k * k)
        quartic = np.einsum("ij,ij->i", pairs.dot(polynomial.reshape(k * k, k * k)), pairs)
        return np.maximum(np.square(d).sum(axis=1) ** 2 / np.maximum(quartic, 1e-300), 1)


def monomials(k: int) -> Ints:
    """The indices a ≤ b ≤ c ≤ d of each term, in four rows."""
    return np.array(list(combinations_with_replacement(range(k), 4))).T


def contrast_dfs(model: WorkingModel, groups: Iterable[Iterable[int]]) -> list[ContrastDf]:
    """For all the coefficients together, or failing that for as many of `groups` as can be had.

    A set is left out if it would cost too much, or if it has fewer rows than the square of its
    size: the polynomial is about a sum of the rows' fourth powers, and so few can be worked back.
    """
    (k, n), n_units = model.leverage.z.shape, len(model.leverage.left)
    regressors = k + model.satterthwaite._n_strata

    def cost(columns: Collection[int]) -> float:
        size = min(len(columns), k)
        width = size * regressors
        held = max(width * max(n_units, width), regressors * n)
        possible = size <= MOST_DIRECTIONS and size**2 <= n and held <= _MOST_VALUES
        return width**2 * n_units if possible else np.inf

    every = tuple(range(len(model.equation.design.names)))
    # Where one unit decides a direction alone, the scatter along it is that unit's covariates.
    whole = cost(every) <= _MOST_PRODUCTS and not model.leverage.lost.size
    wanted = {every} if whole else {tuple(sorted(g)) for g in groups}
    sets = sorted((list(c) for c in wanted if len(c) > 1), key=lambda c: (cost(c), c))
    affordable = np.cumsum(list(map(cost, sets))) <= _MOST_PRODUCTS
    return [df for columns in compress(sets, affordable) if (df := _summed(model, columns))]


def _summed(model: WorkingModel, columns: list[int]) -> ContrastDf | None:
    """The terms of `Satterthwaite._each_exactly`, each as a quadratic form in the contrast."""
    sums, units, scales = model.satterthwaite, model.leverage.units, model.equation.design.scales
    contrasts = model._on_psi(np.eye(len(scales))[columns])
    axes = np.linalg.svd(contrasts, full_matrices=False)[2]
    k, loads, lost = len(axes), axes.dot(sums._corrected), axes.dot(model.leverage.lost)
    lost, width = lost[:, None] * lost, k * len(sums._regressors)
    fitted = units.cross(loads, sums._regressors)
    taken = np.einsum("sac,tac->stc", fitted, fitted)
    own = units.cross(loads, loads) - taken
    between = units.gram(fitted.reshape(width, -1)).reshape(k, -1, k, width // k)
    forms = [own, taken, lost, between.swapaxes(1, 2).reshape(k, k, -1)]
    whitener = inverse_root(units.total(own) + lost.sum(axis=2))
    if len(whitener) < k:
        return None
    own, taken, *once = (
        np.einsum("as,bt,stc->abc", whitener, whitener, form, optimize=True).reshape(k * k, -1)
        for form in forms
    )
    tensor = units.gram(own) - units.gram(taken) + sum(form.dot(form.T) for form in once)
    terms = np.zeros((k,) * 4)
    np.add.at(terms, tuple(np.sort(np.indices(terms.shape).reshape(4, -1), axis=0)), tensor.ravel())
    basis = (contrasts / scales[columns, None]).dot(axes.T) @ np.linalg.inv(whitener)
    return ContrastDf(columns, basis, terms[tuple(monomials(k))] / (model._discount(2) / 2))
