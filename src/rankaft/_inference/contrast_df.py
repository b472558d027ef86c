"""Satterthwaite's degrees of freedom for any contrast, from sums that hold no row of the data.

In coordinates d where a contrast's expected variance is |d|², its degrees of freedom are |d|⁴
over a polynomial of degree four in d.
"""

from __future__ import annotations

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from .._support.linalg import inverse_root
from .._support.typing import Floats, Ints
from .robust.variance import WorkingModel

MOST_DIRECTIONS = 32  # the polynomial then has 52,360 terms, which take a megabyte
_MOST_PRODUCTS = 2e9  # about a fifth of a second. Larger data have degrees of freedom to spare
_MOST_VALUES = 2**24  # held at once


class ContrastDf(NamedTuple):
    basis: Floats  # (p, k): d is the contrast times this, in the user's units
    terms: Floats  # the polynomial's coefficients, in the order of `monomials`

    def of(self, contrasts: Floats) -> Floats:
        k, d = self.basis.shape[1], contrasts.dot(self.basis)
        d /= np.maximum(np.abs(d).max(axis=1, keepdims=True), 1e-300)
        polynomial = np.zeros((k,) * 4)
        polynomial[tuple(monomials(k))] = self.terms
        pairs = (d[:, None] * d[..., None]).reshape(len(d), k * k)
        quartic = np.einsum("ij,ij->i", pairs.dot(polynomial.reshape(k * k, k * k)), pairs)
        return np.maximum(np.square(d).sum(axis=1) ** 2 / np.maximum(quartic, 1e-300), 1)


def monomials(k: int) -> Ints:
    """The indices a ≤ b ≤ c ≤ d of each term, in four rows."""
    return np.array(list(combinations_with_replacement(range(k), 4))).T


def contrast_df(model: WorkingModel) -> ContrastDf | None:
    """None if it would cost too much, or if the rows are few enough to be worked back from it."""
    leverage, sums = model.leverage, model.satterthwaite
    (k, n), units = leverage.z.shape, leverage.units
    width = k * (k + sums._n_strata)
    if not 2 <= k <= MOST_DIRECTIONS or n < k * k:
        return None
    if width**2 * len(leverage.left) > _MOST_PRODUCTS or width * max(n, width) > _MOST_VALUES:
        return None
    # The terms of `Satterthwaite._each_exactly`, each as a quadratic form in the whitened contrast.
    loads, lost = sums._corrected, leverage.lost[:, None] * leverage.lost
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
    scales, discount = model.equation.design.scales, model._discount(2) / 2
    basis = model._on_psi(np.diag(1 / scales)) @ np.linalg.inv(whitener)
    return ContrastDf(basis, terms[tuple(monomials(k))] / discount)
