"""Rows without subjects that seem to continue one another."""

from __future__ import annotations

import math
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


def unlabelled_histories(
    entry: NDArray[Any], time: NDArray[Any], event: Bools
) -> list[InferenceWarning]:
    """A warning if rows start where others end, more often than chance would have it.

    For data without `subjects`, in the input's order. Rows with a missing time are ignored.
    """
    known = ~(np.isnan(entry) | np.isnan(time))
    entry, time, event = entry[known].astype(float), time[known].astype(float), event[known]
    if n_links := _count_links(entry, time, event):
        message = (
            f"The rows look like recurrent events: the entry of {counted(n_links, 'row')} follows "
            "on an event. Each row is now taken as a subject of its own with a late entry. "
            "For many events in one history, pass " + Option("recurrent", True) + " and "
        )
    elif n_links := _count_links(entry, time, ~event):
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
    assert times.entry is not None
    known = ~(np.isnan(times.entry) | np.isnan(times.time))
    entry, time = times.entry[known].astype(float), times.time[known].astype(float)
    if not (n_links := _count_links(entry, time, ~complete[known])):
        return []
    found = f"Missing values drop {counted(n_links, 'row')} that other rows seem to continue."
    return [InferenceWarning(f"{found} {BLANK_EVENTS}")]


def _count_links(entry: Floats, time: Floats, ending: Bools) -> int:
    """How many rows start where one of the `ending` rows ends, or 0 if chance explains them.

    Many files start a row on the next day, which is 1 or the least step between their times.
    """
    starts, ends = np.sort(entry[entry > entry.min(initial=np.inf)]), np.sort(time[ending])
    if not (len(starts) and len(ends)):
        return 0
    for delay in dict.fromkeys([0.0, 1.0, _steps(np.append(starts, ends)).min(initial=1.0)]):
        n_links, moved = _matches(starts, ends + delay), time + delay
        if n_links and (
            _neighbours_are_linked(entry, np.where(ending, moved, np.nan), starts, ends + delay)
            or _times_are_linked(n_links, starts, ends + delay, moved)
        ):
            return n_links
    return 0


def _steps(values: Floats) -> Floats:
    """The distances between neighbours that differ by more than round-off."""
    distinct = np.unique(values)
    gaps = np.diff(distinct)
    return gaps[gaps > ROUND_OFF * np.abs(distinct[1:])]


def _count_near(values: Floats, points: Floats) -> Ints:
    """How many of the sorted `values` equal each point, but for rounding."""
    rounding = ROUND_OFF * np.abs(points)
    above = np.searchsorted(values, points + rounding, side="right")
    return above - np.searchsorted(values, points - rounding)


def _matches(starts: Floats, ends: Floats) -> int:
    """How many starts can each have an equal end to themselves. Both are sorted."""
    distinct, counts = np.unique(starts, return_counts=True)
    return int(np.minimum(counts, _count_near(ends, distinct)).sum())


def _beats_chance(found: float, chance: float) -> bool:
    return found > chance + _BEYOND_CHANCE * math.sqrt(chance) + 1


def _neighbours_are_linked(entry: Floats, end: Floats, starts: Floats, ends: Floats) -> bool:
    """Whether rows continue the row beside them more often than they would if shuffled."""
    found = max(
        np.count_nonzero(np.abs(start - before) <= ROUND_OFF * np.abs(before))
        for start, before in ((entry[1:], end[:-1]), (entry[:-1], end[1:]))
    )
    chance = _count_near(ends, starts).sum() / len(entry)
    return found == len(starts) or _beats_chance(int(found), chance)


def _times_are_linked(found: int, starts: Floats, ends: Floats, time: Floats) -> bool:
    """In any order: whether starts match ends more often than they do a step to either side.

    Times on a grid, such as whole months, match by chance, and as often after such a step.
    """
    steps = []
    for values in np.append(starts, time), starts:  # entries alone may lie on a coarser grid
        gaps = _steps(values)
        steps += [np.quantile(gaps, 0.5, method="lower")] if len(gaps) else []
    if not steps:
        return False
    chance = max(_matches(starts + side * step, ends) for step in steps for side in (-1, 1))
    return _beats_chance(found, chance) and found - chance > _LINKED_SHARE * (len(starts) - chance)
