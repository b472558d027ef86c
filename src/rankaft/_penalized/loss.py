"""Gehan's loss, L(β) = Σᵢ Σⱼ wᵢ wⱼ Δᵢ max(eⱼ − eᵢ, 0), whose gradient is Gehan's Ψₙ."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._support.typing import Bools, Floats, Ints

_BLOCK_VALUES = 100_000  # columns are worked on in blocks that stay in the cache
_LAST_DIGITS = 2e-15  # values this close, for their size, are one value rounded in different ways
_NO_VARIANCE = 1e-20  # what is left of a variance of one, in rows that share a value
_FURTHEST = 1e100  # in spreads; the kernel squares distances


@dataclass(frozen=True, eq=False)
class GehanLoss:
    """The loss of `y` − β·`columns`. The response is `y * unit` plus a constant.

    The weights add up to one. A row of weight zero takes no part but has a residual, so the
    folds of a cross-validation all share one array of columns.
    """

    y: Floats
    event: Bools
    columns: Floats  # (p, n)
    weights: Floats
    counts: Floats  # how many subjects each row stands for
    unit: float
    variances: Floats  # of the columns under the weights; 0 for a constant

    @classmethod
    def standardising(
        cls, response: Floats, event: Bools, columns: Floats, weights: Floats, counts: Floats
    ) -> tuple[GehanLoss, Floats, Floats]:
        """The loss, and the columns' means and standard deviations. Overwrites `columns`."""
        weights = weights / weights.sum()
        means, sds = _standardise(columns, weights, counts.sum())
        centre, unit = _centre_and_spread(response, weights)
        with np.errstate(over="ignore"):
            y = (response - centre) / unit
        if not np.abs(y).max() < _FURTHEST:
            raise ValueError("time has values too far from the rest. Correct or transform them.")
        return cls(y, event, columns, weights, counts, unit, (sds > 0).astype(float)), means, sds

    @property
    def event_share(self) -> float:
        return float(self.weights[self.event].sum())

    def kernel(self) -> _core.PairLosses:
        """A workspace, for one thread at a time."""
        return _core.PairLosses(self.y, self.event, self.columns, self.weights)

    def fitted(self, chosen: Ints, beta: Floats) -> Floats:
        """β·columns, where `beta` belongs to the `chosen` columns, which are not copied."""
        kernel = _core.PairLosses(np.zeros(len(self.y)), self.event, self.columns, self.weights)
        return -kernel.residuals(chosen, beta)

    def without(self, rows: Ints) -> GehanLoss:
        weights, counts = self.weights.copy(), self.counts.copy()
        weights[rows] = counts[rows] = 0
        weights /= weights.sum()
        variances = np.concatenate(
            [
                _moments(self.columns[part], weights, counts.sum())[1]
                for part in _blocks(self.columns)
            ]
        )
        variances[variances < _NO_VARIANCE] = 0
        return replace(self, weights=weights, counts=counts, variances=variances)

    def row_shares(self, residuals: Floats) -> Floats:
        """Each row's mean loss in a pair with another. Their weighted mean is the loss."""
        order = np.argsort(residuals)
        gaps, weights = np.diff(residuals[order]), self.weights[order]
        # A gap counts in every pair of an event below it and any row above it.
        events_below = np.cumsum(weights * self.event[order])[:-1]
        rows_above = np.cumsum(weights[::-1])[-2::-1]
        as_upper = np.append(0, np.cumsum(gaps * events_below))
        as_lower = np.append(np.cumsum((gaps * rows_above)[::-1])[::-1], 0)
        shares = np.empty(len(order))
        shares[order] = (as_upper + self.event[order] * as_lower) / 2
        return shares


def _blocks(columns: Floats) -> Iterator[slice]:
    size = max(1, _BLOCK_VALUES // columns.shape[1])
    return (slice(start, start + size) for start in range(0, len(columns), size))


def _moments(block: Floats, weights: Floats, size: float) -> tuple[Floats, Floats]:
    """Each column's mean, and its variance with the divisor n − 1."""
    means = np.einsum("ki,i->k", block, weights)
    centred = block - means[:, None]
    return means, np.einsum("ki,ki,i->k", centred, centred, weights) * size / max(size - 1, 1)


def _standardise(columns: Floats, weights: Floats, size: float) -> tuple[Floats, Floats]:
    means, sds = np.empty(len(columns)), np.empty(len(columns))
    for part in _blocks(columns):
        block = columns[part]
        # First to [-1, 1], so that squares stay in range whatever the units.
        low, high = block.min(axis=1) / 2, block.max(axis=1) / 2
        middle, reach = high + low, high - low
        varies = reach > _LAST_DIGITS * np.abs(middle)
        block -= middle[:, None]
        block /= np.where(varies, reach, np.inf)[:, None]
        mean, variance = _moments(block, weights, size)
        block -= mean[:, None]
        block /= np.sqrt(np.where(varies, variance, 1))[:, None]
        means[part], sds[part] = middle + mean * reach, np.sqrt(variance) * reach
    return means, sds


def _centre_and_spread(values: Floats, weights: Floats) -> tuple[float, float]:
    """The median, and a standard deviation from the median of the distances from it but zero."""
    centre = _median(values, weights)
    distances = np.abs(values - centre)
    apart = distances > _LAST_DIGITS * abs(centre)
    return centre, _median(distances[apart], weights[apart]) / 0.6745 if apart.any() else 1.0


def _median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    # Just under a half, so that the rounding of the sum cannot choose between two middle values.
    return float(values[order[np.searchsorted(below, 0.499999 * below[-1])]])
