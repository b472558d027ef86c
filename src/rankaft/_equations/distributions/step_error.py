"""The error of a product-limit F̂.

At known β, log Ŝ(e) errs by −Σ ξₖ over the jumps up to e, where the ξₖ are uncorrelated and have
Greenwood's variances. That part is kept jump by jump. What varies slowly with e (dependence
between rows, and the drift with β) is kept for a few cells of adjacent jumps.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._support.typing import Bools, Floats, Ints
from .base import FEWEST_SUBJECTS, Functional, Side
from .step import MeanCount, StepDistribution

# Robust standard errors from so many cells equal the jump-by-jump ones on average, and differ by
# a few percent at most, which is less than their own noise.
_N_CELLS = 32
# The hazard is averaged over this many × (the events in the nearer tail)^⅔ events on either side.
# The power is Hall and Sheather's, which suits coverage better than the best point estimate's.
_WINDOW = 1.5
# It spans at least this × the events' interquartile range × their number^-⅓, which is under a third
# of the usual span. Otherwise a heap of nearly tied times would have an enormous hazard.
_LEAST_WINDOW = 0.5
_OUTERMOST = 3  # jumps at either end, about which an even window would hold next to nothing


@dataclass(frozen=True, eq=False)
class StepError:
    """The parameters are the sums of the ξₖ in each cell."""

    law: StepDistribution
    variances: Floats  # Greenwood's sum, before the first value and after each
    edges: Ints  # the values at which cells begin, and then the end
    places: Floats
    hazards: Floats  # smoothed, at those places

    def density(self, x: Floats, side: Side = "right") -> Floats:
        return self.smooth_hazard(x) * self.law._levels[self.law._count(x, side)]

    def linearise(
        self, functional: Functional, table: Floats, side: Side = "right"
    ) -> tuple[Floats, Floats]:
        """A term gives each ξₖ up to its point the coefficient level + slope × areaₖ."""
        points, on_survival, on_area, measure = functional
        count = self.law._count(points, side)
        level = -on_survival * self.law._levels[count]
        if on_area is None:
            spans = _since_last(self.variances[count])
            variance = (_from_here_on(level) ** 2 * spans).sum(axis=0)
            return variance, self._through_cells(self.variances, count, level, table)
        areas, increments = self.law._areas(measure), np.diff(self.variances)
        points = np.maximum(points, self.law._values[0])  # a term before that has no error
        level -= on_area * self.law._area_past(points, count, measure, areas)
        sums = [np.append(0, np.cumsum(increments * areas**power)) for power in (0, 1, 2)]
        spans0, spans1, spans2 = (_since_last(total[count]) for total in sums)
        levels, slopes = _from_here_on(level), _from_here_on(on_area)
        variance = levels**2 * spans0 + 2 * levels * slopes * spans1 + slopes**2 * spans2
        gradient = self._through_cells(sums[0], count, level, table)
        gradient += self._through_cells(sums[1], count, on_area, table)
        return variance.sum(axis=0), gradient

    def _through_cells(self, sums: Floats, count: Ints, weights: Floats, table: Floats) -> Floats:
        """Σⱼ weightsⱼ × `table` summed up to each count. Jumps share a cell by their variances."""
        from scipy.sparse import csr_array  # slow to import, and only intervals need it

        sizes = np.diff(self.variances[self.edges])
        per_variance = table / np.where(sizes > 0, sizes, np.inf)
        at_edges = sums[self.edges]
        whole = per_variance * np.diff(at_edges)
        before = np.cumsum(whole, axis=1) - whole
        # Each term reads two columns of the tables, so the sum is one sparse product.
        cell = self.cell_of_count[count]
        entries = np.concatenate((weights, weights * (sums[count] - at_edges[cell]))).T
        places = np.concatenate((cell, cell + len(sizes))).T
        starts = np.arange(len(entries) + 1) * entries.shape[1]
        reads = csr_array((entries.ravel(), places.ravel(), starts), (len(entries), 2 * len(sizes)))
        return (reads @ np.hstack((before, per_variance)).T).T

    @cached_property
    def cell_of_count(self) -> Ints:
        """The cell of the last group passed."""
        return np.append(0, np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges)))

    def smooth_hazard(self, x: Floats) -> Floats:
        delayed = self.law._onset.start > -np.inf
        return np.interp(x, self.places, self.hazards, left=self.hazards[0] if delayed else 0)


def grain(counts: Floats, sampling_weights: Floats, at_risk: Floats) -> float:
    """About the step of the hazard that one early event would make."""
    typical = np.average(sampling_weights, weights=sampling_weights * counts)
    return float(min(typical / at_risk.max(), 1))


class Stays(NamedTuple):
    """One stratum's rows. Groups are counted from the first value of its F̂, and may lie outside."""

    first: Ints  # the row is at risk from this group
    last: Ints  # to this one, both included
    event: Bools
    counts: Floats
    sampling_weights: Floats
    columns: Floats
    # For histories, the mean of x over baseline time so far is x + memory × exp(origin − e).
    memory: Floats | None
    origin: float
    repeats: Floats  # how many events the row's subject has, or 1


@dataclass(frozen=True, eq=False)
class ProductLimitError:
    """Works out the error from one stratum's rows."""

    law: StepDistribution
    at_risk: Floats
    hazard: Floats  # dₖ/Yₖ, without the conventional jump
    stays: Stays
    y_scale: float

    @property
    def centre(self) -> Floats:
        return self._risk_set_means[0]

    @property
    def covariance(self) -> Floats:
        return np.diag(np.diff(self._variances[self._edges]))

    @cached_property
    def drift(self) -> Floats:
        """A row's residual has the hazard λ(e + xᵀδ) at β + δ, so Λ̂ moves by ∫ x̄ dλ δ."""
        _, means, remembered = self._risk_set_means
        hazards = self.plain.smooth_hazard(self.law._values[self._edges[1:] - 1])
        rises = np.diff(hazards, prepend=self.plain.smooth_hazard(np.array([-np.inf])))
        masses = np.add.reduceat(self.hazard, self._edges[:-1])
        return self.y_scale * ((means + remembered) * rises - remembered * masses).T

    def influence(self) -> Floats:
        stays, n_groups = self.stays, len(self.hazard)
        compensator = np.append(0, np.cumsum(self.hazard * self._per_survivor))
        since, until = (compensator[k.clip(0, n_groups)] for k in (stays.first, stays.last + 1))
        bounds = compensator[self._edges]
        influence = np.empty((len(bounds) - 1, len(since)))
        for cell, (low, high) in enumerate(pairwise(bounds)):
            influence[cell] = since.clip(low, high) - until.clip(low, high)
        rows = self._events
        groups = stays.last[rows]
        influence[self.plain.cell_of_count[groups + 1], rows] += self._per_survivor[groups]
        return influence

    def pooled(self, table: Floats) -> Floats:
        if self._blocks is None:
            return np.zeros_like(table)
        return (
            self._per_block(table.T, self.covariance.diagonal()).T
            * self.covariance.diagonal()[:, None]
        )

    @cached_property
    def plain(self) -> StepError:
        return StepError(self.law, self._variances, self._edges, *self._hazard_table)

    @cached_property
    def _events(self) -> Ints:
        last = self.stays.last
        return np.flatnonzero(self.stays.event & (last >= 0) & (last < len(self.hazard)))

    def _over_events(self, values: Floats) -> Floats:
        rows = self._events
        return np.bincount(self.stays.last[rows], values[rows], len(self.hazard)).astype(float)

    @cached_property
    def _per_survivor(self) -> Floats:
        """1/(Yₖ − dₖ), or zero at a jump that leaves no one."""
        return 1 / np.where(self._left > 0, self.at_risk * self._left, np.inf)

    @cached_property
    def _left(self) -> Floats:
        """The share of those at risk that each jump leaves."""
        return np.ones(len(self.hazard)) if isinstance(self.law, MeanCount) else 1 - self.hazard

    @cached_property
    def _variances(self) -> Floats:
        """Greenwood's sum, before the first value and after each."""
        squares = self._over_events(self.stays.counts * self.stays.sampling_weights**2)
        return np.append(0, np.cumsum(squares * self._per_survivor / self.at_risk))

    @cached_property
    def _edges(self) -> Ints:
        """The groups at which cells begin, and then the end. Cells shrink towards both tails."""
        jumps = np.flatnonzero((self.hazard > 0) & (self._left > 0))
        if len(jumps) > _N_CELLS:
            shares = (1 - np.cos(np.linspace(0, np.pi, _N_CELLS + 1)[1:])) / 2
            jumps = jumps[np.unique(np.round(shares * (len(jumps) - 1)).astype(int))]
        return np.concatenate(([0], jumps[:-1] + 1, [len(self.hazard)]))

    @cached_property
    def _hazard_table(self) -> tuple[Floats, Floats]:
        """λ at the first jump and the last of each cell: events over exposure, in a window."""
        values, jumps = self.law._values, np.flatnonzero(self.hazard)
        if len(jumps) < 2:  # no distance between events to go by, so the response's spread serves
            return values[:1], np.array([max(self.hazard.sum(), 1e-8) / self.y_scale])
        counts, events = (
            (np.cumsum(amounts) - amounts / 2)[jumps]
            for amounts in (self._over_events(self.stays.counts), self.hazard * self.at_risk)
        )
        exposure = np.cumsum(np.diff(values, prepend=values[0]) * self.at_risk)[jumps]
        knots = np.unique(np.append(0, np.searchsorted(jumps, self._edges[1:]) - 1))
        rank = counts[knots]
        reach = _WINDOW * (2 * rank * (1 - rank / (counts[0] + counts[-1])) + 2) ** (2 / 3)
        at_jumps = values[jumps]
        places = at_jumps[knots]
        down, up = (np.abs(np.interp(rank + r, counts, at_jumps) - places) for r in (-reach, reach))
        # A lopsided window would reach far into a thin tail, so only the outermost jumps get one.
        inner = (knots >= _OUTERMOST) & (knots < len(jumps) - _OUTERMOST)
        spread = np.ptp(np.interp(np.array([0.25, 0.75]) * counts[-1], counts, at_jumps))
        least = _LEAST_WINDOW * spread * counts[-1] ** (-1 / 3)
        down, up = np.maximum(np.where(inner, np.minimum(down, up), (down, up)), least)
        seen, exposed = (
            np.interp(places + up, at_jumps, total) - np.interp(places - down, at_jumps, total)
            for total in (events, exposure)
        )
        places[0] -= 2 * self.law._ties.width(places[0])
        # Residuals far from zero may be too coarse to have a distance between them.
        return places, np.where(exposed > 0, seen, 1) / np.where(exposed > 0, exposed, self.y_scale)

    @cached_property
    def _risk_set_means(self) -> tuple[Floats, Floats, Floats]:
        """The centre; and by cell, the means of x − centre and of the memory of earlier x."""
        stays, n_groups = self.stays, len(self.hazard)
        weights = stays.counts * stays.sampling_weights
        joins, leaves = stays.first.clip(0, n_groups), (stays.last + 1).clip(0, n_groups)
        events = self.hazard * self.at_risk
        in_cells = np.add.reduceat(events, self._edges[:-1])

        def cell_sums(columns: Floats, factor: Floats) -> Floats:
            sums = []
            for column in columns * weights:
                joined, left = (np.bincount(k, column, n_groups + 1) for k in (joins, leaves))
                at_risk = np.cumsum(joined - left)[:-1]
                sums.append(np.add.reduceat(at_risk * factor, self._edges[:-1]))
            return np.array(sums)

        sums = cell_sums(stays.columns, self.hazard)
        remembered = np.zeros_like(sums)
        if self._blocks is None:
            return stays.columns.dot(weights) / weights.sum(), remembered, remembered
        centre = sums.sum(axis=1) / in_cells.sum()
        if stays.memory is not None:
            fading = np.exp(stays.origin - self.law._values)
            remembered = self._per_block(cell_sums(stays.memory, self.hazard * fading), in_cells)
        return centre, self._per_block(sums, in_cells) - centre[:, None], remembered

    def _per_block(self, sums: Floats, sizes: Floats) -> Floats:
        """For each cell, its block's total of `sums` over that of `sizes`."""
        assert self._blocks is not None
        members = (self._blocks[:, None] == self._blocks).astype(float)
        return sums.dot(members) / np.maximum(sizes.dot(members), 1e-300)

    @cached_property
    def _blocks(self) -> Ints | None:
        """Each cell's run of cells with enough events between them; None if there is no such run.

        Two risk sets that differ by one subject would give away that subject's covariates. All
        the events of one subject count as one.
        """
        subjects = self._over_events(self.stays.counts / self.stays.repeats)
        events = np.add.reduceat(subjects, self._edges[:-1])
        blocks, block, held = np.empty(len(events), int), 0, 0
        for cell, count in enumerate(events.tolist()):
            blocks[cell], held = block, held + count
            if held >= FEWEST_SUBJECTS:
                block, held = block + 1, 0
        return np.minimum(blocks, block - 1) if block else None


def _from_here_on(terms: Floats) -> Floats:
    sums = terms.copy()
    for j in reversed(range(len(terms) - 1)):  # there are few, and cumsum is slow down columns
        sums[j] += sums[j + 1]
    return sums


def _since_last(sums: Floats) -> Floats:
    return np.concatenate((sums[:1], sums[1:] - sums[:-1]))
