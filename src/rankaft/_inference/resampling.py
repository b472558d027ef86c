"""Resamples of a design's independent units, as counts on the original rows.

Units are put in an order that the data fix, so a seed gives one result for any order of the rows
and any labels.
"""

from __future__ import annotations

import numpy as np

from .._equations.protocol import Equation
from .._support.typing import Floats, Ints

# Ranks compare the clusters of a stratum with each other. A resample of so few often compares
# hardly any, and then puts the effect of a covariate that is constant in clusters anywhere.
_FEW_CLUSTERS = 10
# A low count of 0.3 gives the right variance for such a covariate, even with pairs of clusters.
# With few comparisons a lower one makes up for leverage: it is halved at this many.
_LOW_COUNT, _HALVING_COMPARISONS = 0.3, 8
_FEWEST_COMPARISONS = 5  # below which no count does
_SHARED = -1  # the pool that is no one stratum's


class Resampler:
    """Draws units (rows, subjects or clusters) with replacement within pools.

    n draws from n clusters have only (n - 1)/n of the variance. So it takes n - 1, and multiplies
    their counts by n/(n - 1) (Rao and Wu 1988). Rows need no such factor: the ties among their
    copies make up for it.

    A pool of few clusters keeps them all. Each gets a low or a high count, independently, with
    mean and variance one.
    """

    def __init__(self, equation: Equation) -> None:
        design, content = equation.design, _content_ranks(equation)
        stratum = design.stratum_of_rows()
        stratum = _ranks_of_groups(stratum, content)[stratum]
        unit: Ints = np.arange(len(content))
        pool = stratum
        if design.units is None:
            keys = content
        else:
            unit = np.unique(design.units, return_inverse=True)[1]
            pool = _pools_of_clusters(unit, stratum)
            keys = _ranks_of_groups(unit, content * len(design.stops) + stratum)
        self._order, self._unit_of_row = np.lexsort([keys, pool]), unit
        _, self._starts, sizes = np.unique(pool[self._order], return_index=True, return_counts=True)
        # Outside clusters, a count stands for so many independent units.
        self._counts, self._copies = design.row_counts, None
        if design.counts is not None and design.clusters is None:
            copies = np.empty(len(pool))
            copies[unit] = design.counts
            self._counts, self._copies = np.ones(len(unit)), copies[self._order]
        totals = sizes if self._copies is None else np.add.reduceat(self._copies, self._starts)
        self._n_draws = np.maximum(totals - (design.clusters is not None), 1).astype(np.intp)
        self._kept = np.repeat((sizes <= _FEW_CLUSTERS) & (design.clusters is not None), sizes)
        comparisons = len(pool) - len(sizes)
        self._fall = 1 - _LOW_COUNT * comparisons / (comparisons + _HALVING_COMPARISONS)
        self.cramped = design.clusters is not None and comparisons < _FEWEST_COMPARISONS
        self._sizes, self._factors = sizes, np.repeat(totals / self._n_draws, sizes)

    def draw(self, rng: np.random.Generator) -> Floats:
        n_draws, drawn = self._n_draws, np.empty(len(self._order))
        if self._copies is None:
            picks = self._starts.repeat(n_draws) + rng.integers(self._sizes.repeat(n_draws))
            times = np.bincount(picks, minlength=len(drawn))
        else:
            pools = zip(n_draws, np.split(self._copies, self._starts[1:]), strict=True)
            times = np.concatenate([rng.multinomial(n, pool / pool.sum()) for n, pool in pools])
        drawn[self._order] = times * self._factors
        if len(kept := self._order[self._kept]):
            fall = self._fall
            drawn[kept] = np.where(
                rng.random(len(kept)) * (1 + fall**2) < 1, 1 - fall, 1 + 1 / fall
            )
            drawn /= drawn.mean()  # or low counts everywhere would pass for too few events
        return drawn[self._unit_of_row] * self._counts


def _content_ranks(equation: Equation) -> Ints:
    """Each row's place among the distinct rows. Those that end a history come first, since they
    do not depend on how it was split."""
    design = equation.design
    others = design.counts, design.weights, design.offset, *equation.residuals.observed()
    keys = [*design.columns, *(key for key in others if key is not None)]
    order = np.lexsort(keys)
    changes = np.zeros(len(order), dtype=bool)
    for key in keys:
        changes[1:] |= key[order[1:]] != key[order[:-1]]
    ranks = np.empty_like(order)
    ranks[order] = changes.cumsum()
    if design.subjects is not None:
        ranks[:-1] += len(ranks) * (np.diff(design.subjects.codes) == 0)
    return ranks


def _ranks_of_groups(group: Ints, content: Ints) -> Ints:
    """Each group's place, by its least `content` and then by sums that tell the rest apart."""
    size, values = group.max() + 1, content.astype(np.uint64)
    least, sums = np.full(size, content.max()), np.zeros((3, size), np.uint64)
    np.minimum.at(least, group, content)
    for power, total in enumerate(sums, 1):
        np.add.at(total, group, (values + 1) ** power)
    return np.lexsort([*sums, least]).argsort()


def _pools_of_clusters(cluster: Ints, stratum: Ints) -> Ints:
    pool = np.zeros(cluster.max() + 1, dtype=int)
    pool[cluster] = stratum
    pool[cluster[pool[cluster] != stratum]] = _SHARED
    pool[np.bincount(pool + 1)[pool + 1] == 1] = _SHARED
    return pool
