"""Several arms of one population: their averages, and the errors of those and their contrasts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ..._support.typing import Floats
from .averages import Arm, Group, Terms, quantiles
from .hazard import Point
from .linearisation import Linearisation, chunks

Kind = Literal["survival", "restricted_mean"]

_ROUGHLY = 1e-5  # of the range of the times, which is ample for a difference of standard errors


@dataclass(frozen=True, eq=False)
class Standardisation:
    """Times and results have a row for each arm and a column for each point."""

    linearisation: Linearisation
    arms: Sequence[Arm]
    own: bool  # whether the population is the fit's rows, in its order, or else another sample

    @cached_property
    def groups(self) -> list[list[Group]]:
        return [arm.groups(self.linearisation.estimates[0]) for arm in self.arms]

    def means(self, kind: Kind, times: Floats) -> tuple[Floats, Floats]:
        """The estimates and their doubts."""
        return self._means(self.groups, kind, times)

    def quantiles(self, levels: Floats, doubting: bool = False) -> Floats:
        pairs = zip(
            self.groups, np.broadcast_to(levels, (len(self.arms), levels.shape[-1])), strict=True
        )
        return np.array([quantiles(groups, row, doubting) for groups, row in pairs])

    def slopes(self, kind: Kind, times: Floats) -> Floats:
        return self.linearisation.slopes(lambda at: self._means(self._binned(at), kind, times)[0])

    def slopes_of_quantiles(self, levels: Floats) -> Floats:
        return self.linearisation.slopes(
            lambda at: np.array(
                [quantiles(g, levels, precision=_ROUGHLY) for g in self._binned(at)]
            )
        )

    def margins(
        self, kind: Kind, times: Floats, slopes: Floats, level: float, scales: Floats | None = None
    ) -> Floats:
        """Of each arm's mean; with `scales`, of each later arm's scaled mean less the first's."""
        linearisation, n = self.linearisation, len(self.arms[0].weights)
        margins = np.empty((len(times) - (scales is not None), times.shape[1]))
        for chunk in chunks(times.shape[1], len(times) * max(n, linearisation.n_rows)):
            parts = [
                self._influence(arm, kind, times[arm, chunk], slopes[arm, chunk])
                for arm in range(len(times))
            ]
            if scales is not None:
                first, *rest = (
                    (influence * scale[:, None], outside * scale[:, None])
                    for (influence, outside), scale in zip(parts, scales[:, chunk], strict=True)
                )
                parts = [(influence - first[0], outside - first[1]) for influence, outside in rest]
            for row, (influence, outside) in zip(margins, parts, strict=True):
                more = np.einsum("ij,ij->i", outside, outside)
                row[chunk] = linearisation.margins(influence, level, more)
        return margins

    def _influence(
        self, arm: int, kind: Kind, times: Floats, slopes: Floats
    ) -> tuple[Floats, Floats]:
        """Of the fit's units, and of any rows from outside it."""
        weights, gradients = self.arms[arm].weights, []
        own = np.zeros((len(times), len(weights)))
        for group in self.groups[arm]:
            terms: Terms = getattr(group, kind)(times, gradient=True)
            own[:, group.rows] = terms.values
            assert terms.gradient is not None
            gradients.append((0, group.stratum, terms.gradient))
        own -= own.dot(weights)[:, None]
        own *= weights
        if self.own:
            return self.linearisation.influence(slopes, gradients, own), own[:, :0]
        return self.linearisation.influence(slopes, gradients), own

    def _binned(self, points: Sequence[Point]) -> list[list[Group]]:
        return [arm.groups(points[0], binned=True) for arm in self.arms]

    def _means(self, arms: list[list[Group]], kind: Kind, times: Floats) -> tuple[Floats, Floats]:
        means, doubts = np.zeros((2, *times.shape))
        for arm, groups in enumerate(arms):
            for group in groups:
                for chunk in chunks(times.shape[1], len(group.rows)):
                    terms: Terms = getattr(group, kind)(times[arm, chunk])
                    means[arm, chunk] += terms.values.dot(group.weights)
                    doubts[arm, chunk] += terms.doubt
        return means, doubts
