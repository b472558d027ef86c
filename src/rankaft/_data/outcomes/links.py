"""Rows without subjects that seem to continue one another."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._support.messages import Message, Option, counted
from ..._support.typing import Bools, Floats, Ints
from ..._support.warnings import InferenceWarning
from .histories import BLANK_EVENTS, ROUND_OFF
from .times import Times

# Links between rows must beat chance by this many Poisson deviations, so false alarms are rare.
_BEYOND_CHANCE = 4.0
# And explain this share of the late entries that chance does not, which heaped times do not.
_LINKED_SHARE = 0.25
# So many late entries, evenly spread, show whether that share is within reach.
_SCREENED = 500


def unlabelled_histories(
    entry: NDArray[Any], time: NDArray[Any], event: Bools
) -> list[InferenceWarning]:
    """A warning if rows start where others end, more often than chance would have it.

    For data without `subjects`, in the input's order. Rows with a missing time are ignored.
    """
    rows = _Rows.of(entry, time)
    if n_links := rows.count_links(event):
        message = (
            f"The rows look like recurrent events: the entry of {counted(n_links, 'row')} follows "
            "on an event. Each row is now taken as a subject of its own with a late entry. "
            "For many events in one history, pass " + Option("recurrent", True) + " and "
        )
    elif n_links := rows.count_links(~event):
        message = Message(
            f"The rows look like histories: the entry of {counted(n_links, 'row')} is where a "
            "censored row ends. Each row is now taken as a subject of its own whose covariates "
            "never changed, which is another model. Pass "
        )
    else:
        return []
    message += Option("subjects") + " with each row's subject. If the rows are unrelated, pass "
    return [InferenceWarning(message + Option("subjects") + " alone, with a label for each row.")]


def dropped_links(times: Times, complete: Bools) -> list[UserWarning]:
    """A warning if rows that are dropped for a blank event seem to be continued by others."""
    if times.entry is None or not (
        n_links := _Rows.of(times.entry, times.time).count_links(~complete)
    ):
        return []
    found = f"Missing values drop {counted(n_links, 'row')} that other rows seem to continue."
    return [InferenceWarning(f"{found} {BLANK_EVENTS}")]


@dataclass(frozen=True)
class _Rows:
    entry: Floats
    time: Floats
    known: Bools  # among the input's rows
    starts: Floats  # the distinct late entries
    counts: Ints
    delays: tuple[float, ...]  # from a row's end to the start of the one that continues it

    @classmethod
    def of(cls, entry: NDArray[Any], time: NDArray[Any]) -> _Rows:
        known = ~(np.isnan(entry) | np.isnan(time))
        entry, time = entry[known].astype(float), time[known].astype(float)
        starts, ends = np.sort(entry[entry > entry.min(initial=np.inf)]), np.sort(time)
        few = starts[:: len(starts) // _SCREENED + 1]

        def is_likely(delay: float) -> bool:
            met = np.count_nonzero(_count_near(ends, few - delay))
            beside = _count_beside(entry, time + delay)
            return int(met) > _LINKED_SHARE / 2 * len(few) or beside >= min(2, len(starts))

        # Many files start a row on the next day, which is 1 or the least step between their times.
        below = ends[np.maximum(ends.searchsorted(few - ROUND_OFF * np.abs(few)) - 1, 0)]
        steps = (few - below)[few - below > ROUND_OFF * np.abs(few)]
        delays = tuple(filter(is_likely, dict.fromkeys([0.0, 1.0, float(steps.min(initial=1.0))])))
        distinct, counts = np.unique(starts if delays else few[:0], return_counts=True)
        return cls(entry, time, known, distinct, counts, delays)

    @functools.cached_property
    def steps(self) -> set[float]:
        """The usual distances between neighbouring times. Entries may lie on a coarser grid."""
        gaps = map(_gaps, (np.sort(np.append(self.starts, self.time)), self.starts))
        return {float(each[(len(each) - 1) // 2]) for each in gaps if len(each)}

    def count_links(self, ending: Bools) -> int:
        """How many rows start where one of the `ending` rows ends; 0 if chance explains them."""
        if not self.delays:
            return 0
        ending = ending[self.known]
        ends, before = np.sort(self.time[ending]), np.where(ending, self.time, np.nan)

        @functools.cache
        def matches(delay: float) -> int:
            """How many starts can each have an end to themselves."""
            return int(np.minimum(self.counts, _count_near(ends + delay, self.starts)).sum())

        for delay in filter(matches, self.delays):
            # Times on a grid, such as whole months, match by chance, and as often after a step.
            found, moves = matches(delay), [s * step for step in self.steps for s in (-1, 1)]
            chance = max((matches(delay + move) for move in moves), default=found)
            many = found - chance > _LINKED_SHARE * (self.counts.sum() - chance)
            if (many and _beats_chance(found, chance)) or self._adjacent(
                before + delay, ends + delay
            ):
                return found
        return 0

    def _adjacent(self, before: Floats, ends: Floats) -> bool:
        """Whether rows continue the row beside them more often than they would if shuffled."""
        found = _count_beside(self.entry, before)
        chance = _count_near(ends, self.starts).dot(self.counts) / len(self.entry)
        return found == self.counts.sum() or _beats_chance(found, chance)


def _count_beside(entry: Floats, ends: Floats) -> int:
    """How many rows start where the row above ends, or else the row below."""
    rounding = ROUND_OFF * np.abs(ends)
    above = np.count_nonzero(np.abs(entry[1:] - ends[:-1]) <= rounding[:-1])
    return int(max(above, np.count_nonzero(np.abs(entry[:-1] - ends[1:]) <= rounding[1:])))


def _gaps(values: Floats) -> Floats:
    """Between sorted neighbours that differ by more than round-off, in rising order."""
    gaps = values[1:] - values[:-1]
    return np.sort(gaps[gaps > ROUND_OFF * np.abs(values[1:])])


def _count_near(values: Floats, points: Floats) -> Ints:
    """How many of the sorted `values` equal each point, but for rounding."""
    rounding = ROUND_OFF * np.abs(points)
    return values.searchsorted(points + rounding, "right") - values.searchsorted(points - rounding)


def _beats_chance(found: float, chance: float) -> bool:
    return found > chance + _BEYOND_CHANCE * math.sqrt(chance) + 1
