"""Whether a joint test has independent units enough for its robust variance.

Influences sum to zero, so k combinations of the coefficients that rest on k units have a singular
variance. The correction for leverage and the steps of Ψₙ hide that, and leave it merely far too
small. One such group of combinations spoils every test that includes it.
"""

from __future__ import annotations

import numpy as np

from ..._data.design.design import Design
from ..._support.linalg import eigh
from ..._support.messages import counted
from ..._support.typing import Floats
from .leverage import Leverage
from .units import Units

# Of the information. With less in the other units, a joint test rejects far too often.
_MOST_HELD = 0.98


class TooFewUnitsError(ValueError):
    """Tables of tests catch this, and leave a row empty."""


def need_spare_units(design: Design, leverage: Leverage, contrasts: Floats) -> None:
    """Raise unless the `contrasts`, which multiply the whitened Ψₙ, can be tested together."""
    if not design.needs_robust_variance or not (k := _cornered(leverage, contrasts)):
        return
    q, units = len(contrasts), design.unit_name
    combinations = "them" if k == q else f"{k} combinations of them"
    holders = min(k, design.n_clusters or k)
    remedy = ", or merge rare levels"
    if design.clusters is not None:
        remedy += "; clusters within which the covariates vary may serve as strata instead"
    raise TooFewUnitsError(
        f"There are too few {units}s to test {q} coefficients together. The robust variance needs "
        f"more than {k} {units}s to bear on {combinations}, but all or nearly all the information "
        f"is in {counted(holders, units)}. Test fewer coefficients at a time{remedy}."
    )


def _cornered(leverage: Leverage, contrasts: Floats) -> int:
    """A number k of combinations that rest on k units, or 0 if none is found.

    One combination by itself is let pass: its few degrees of freedom widen the test.
    """
    if len(contrasts) < 2:
        return 0
    contrasts, parts, traces = leverage.standardize(contrasts)
    if traces.max(initial=0) < _MOST_HELD:
        return 0
    # What one unit decides alone has the working model's variance, and needs no spare.
    lost = contrasts @ leverage.lost
    shares, axes = eigh(lost @ lost.T)
    if len(parts := axes[:, shares < 0.5].T @ parts) < 2:
        return 0
    # The partners of a dominant unit may be small, so look among its own combinations too.
    shares, axes = eigh(_held_by_largest(leverage.units, parts, 1))
    dominated = axes[:, shares > 0.5].T @ parts
    return _narrow(leverage.units, parts) or _narrow(leverage.units, dominated)


def _narrow(units: Units, parts: Floats) -> int:
    """Keep the combinations of which the largest units hold most, until they hold nearly all.

    To try every set of units would take too long.
    """
    while len(parts) > 1:
        shares, axes = eigh(_held_by_largest(units, parts, len(parts)))
        if shares.mean() >= _MOST_HELD:
            return len(parts)
        parts = axes[:, 1:][:, shares[1:] >= shares.mean()].T @ parts
    return 0


def _held_by_largest(units: Units, parts: Floats, count: int) -> Floats:
    """The information about some combinations in the `count` units that have the most."""
    traces = units.sum(np.einsum("si,si->i", parts, parts))
    largest = np.argsort(-traces)[:count]
    copies = np.ones(len(largest)) if units.copies is None else units.copies[largest]
    taken = np.zeros(len(traces))
    taken[largest] = np.diff(np.minimum(copies.cumsum(), count), prepend=0)
    rows = np.flatnonzero(by_row := units.spread(taken))
    return (parts[:, rows] * by_row[rows]) @ parts[:, rows].T
