"""Several arms of one population: their averages, and the errors of those and their contrasts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ..._support.typing import Floats
from .averages import Arm, Group, Terms, quantiles
from .hazard import Point
from .linearisation import Linearisation, chunks

Kind = Literal["survival", "restricted_mean"]
Scale = Callable[[Floats], Floats]  # from the means to a contrast's derivatives in them, unsigned

_ROUGHLY = 1e-5  # of the range of the times, which is ample for a difference of standard errors


class Means(NamedTuple):
    estimate: Floats
    doubt: Floats  # how much lower it would be, if all failed at the largest residual
    margin: Floats  # half the width of its interval


@dataclass(frozen=True, eq=False)
class Standardisation:
    """Times and results have a row for each arm and a column for each point."""

    linearisation: Linearisation
    arms: Sequence[Arm]
    own: bool  # whether the population is the fit's rows, in its order, or else another sample

    @cached_property
    def groups(self) -> list[list[Group]]:
        return [arm.groups(self.linearisation.estimates[0]) for arm in self.arms]

    def quantiles(self, levels: Floats, doubting: bool = False) -> Floats:
        rows = np.broadcast_to(levels, (len(self.arms), levels.shape[-1]))
        return np.array([quantiles(*arm, doubting) for arm in zip(self.groups, rows, strict=True)])

    def slopes(self, kind: Kind, times: Floats) -> Floats:
        return self.linearisation.slopes(lambda at: _means(self._binned(at), kind, times))

    def slopes_of_quantiles(self, levels: Floats) -> Floats:
        return self.linearisation.slopes(
            lambda at: np.array(
                [quantiles(g, levels, precision=_ROUGHLY) for g in self._binned(at)]
            )
        )

    def means(
        self, kind: Kind, times: Floats, slopes: Floats, level: float, scale: Scale | None = None
    ) -> Means:
        """With a `scale`, the margins are of each later arm's scaled mean less the first's."""
        n_rows = max(len(self.arms[0].weights), self.linearisation.n_rows)
        shape = times.shape
        means = Means(np.zeros(shape), np.zeros(shape), np.empty(times[scale is not None :].shape))
        for chunk in chunks(times.shape[1], len(times) * n_rows):
            parts = []
            for arm in range(len(times)):
                at = arm, chunk
                mean, doubt, *part = self._linearised(arm, kind, times[at], slopes[at])
                means.estimate[at], means.doubt[at] = mean, doubt
                parts.append(part)
            if scale is not None:
                scales = scale(means.estimate)[:, chunk, None]
                first, *rest = (
                    [u * s for u in part] for part, s in zip(parts, scales, strict=True)
                )
                parts = [[inside - first[0], outside - first[1]] for inside, outside in rest]
            for margin, (inside, outside) in zip(means.margin, parts, strict=True):
                more = np.einsum("ij,ij->i", outside, outside)
                margin[chunk] = self.linearisation.margins(inside, level, more)
        return means

    def _linearised(
        self, arm: int, kind: Kind, times: Floats, slopes: Floats
    ) -> tuple[Floats, ...]:
        """The mean, its doubt, and the influences of the fit's units and of any other sample."""
        weights, gradients = self.arms[arm].weights, []
        own, doubt = np.zeros((len(times), len(weights))), np.zeros(len(times))
        for group in self.groups[arm]:
            terms: Terms = getattr(group, kind)(times, gradient=True)
            own[:, group.rows] = terms.values
            doubt += terms.doubt
            assert terms.gradient is not None
            gradients.append((0, group.stratum, terms.gradient))
        mean = own.dot(weights)
        own -= mean[:, None]
        own *= weights
        if self.own:
            return mean, doubt, self.linearisation.influence(slopes, gradients, own), own[:, :0]
        return mean, doubt, self.linearisation.influence(slopes, gradients), own

    def _binned(self, points: Sequence[Point]) -> list[list[Group]]:
        return [arm.groups(points[0], binned=True) for arm in self.arms]


def _means(arms: Sequence[Sequence[Group]], kind: Kind, times: Floats) -> Floats:
    means = np.zeros(times.shape)
    for mean, groups, at in zip(means, arms, times, strict=True):
        for group in groups:
            for chunk in chunks(len(at), len(group.rows)):
                mean[chunk] += getattr(group, kind)(at[chunk]).values.dot(group.weights)
    return means
