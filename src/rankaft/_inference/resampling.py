"""Resamples of a design's independent units, as counts on the original rows.

Units are put in an order that the data fix, so a seed gives one result for any order of the rows
and any labels.
"""

from __future__ import annotations

import numpy as np

from .._equations.protocol import Equation
from .._support.typing import Floats, Ints

# Ranks compare the clusters of a stratum with each other. With so few, a resample within it
# compares none or hardly any, and gives no standard error or one far too large.
_FEW_CLUSTERS = 4
_STRATA_PER_CLUSTER = 4  # beyond the first: with fewer strata, resampling them whole is too noisy
_SHARED, _OF_STRATA = -1, -2  # pools that are no one stratum's


class Resampler:
    """Draws units (rows, subjects or clusters) with replacement within pools.

    n draws from n clusters have only (n - 1)/n of the variance. So it takes n - 1, and multiplies
    their counts by n/(n - 1) (Rao and Wu 1988). Rows need no such factor: the ties among their
    copies make up for it.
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
            if design.clusters is not None:
                unit, pool = _with_whole_strata(unit, pool)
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
        few = (sizes <= _FEW_CLUSTERS) & (pool[self._order][self._starts] >= 0)
        # Whether most clusters are in strata too small to resample, and too few to take whole.
        self.cramped = design.clusters is not None and 2 * sizes[few].sum() > len(pool)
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


def _with_whole_strata(cluster: Ints, pool: Ints) -> tuple[Ints, Ints]:
    """Each row's unit and each unit's pool, once the strata of few clusters are units."""
    sizes = np.where(pool == _SHARED, np.inf, np.bincount(pool + 1)[pool + 1])
    for most in range(_FEW_CLUSTERS, 1, -1):
        small = sizes <= most
        if len(np.unique(pool[small])) >= _STRATA_PER_CLUSTER * (most - 1):
            break
    else:
        return cluster, pool
    merged = np.where(small, len(pool) + pool, np.arange(len(pool)))
    _, first, unit = np.unique(merged, return_index=True, return_inverse=True)
    return unit[cluster], np.where(small, _OF_STRATA, pool)[first]
