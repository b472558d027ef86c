"""Rows that cover (entry, time], checked and joined into each subject's history."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ..._core import TIE_RULE
from ..._support.messages import Option, counted, in_rows, listing, which_rows
from ..._support.typing import Bools, Floats, Ints
from ..._support.warnings import InferenceWarning
from ..columns.inputs import Labels

# What a subject has one of: how to say that it has two, and the remedy.
_ONE_EACH = {
    "clusters": ("lies in two clusters", "A cluster must hold whole subjects."),
    "strata": (
        "lies in two strata",
        "A subject has one error, and so one stratum. Make what changes a covariate.",
    ),
    "counts": (
        "has two different counts",
        "A count repeats a whole history. For weights that change over time, pass "
        + Option("weights")
        + ".",
    ),
}
# Links between rows must beat chance by this many Poisson deviations, so false alarms are rare.
_BEYOND_CHANCE = 4.0
# And explain this share of the late entries that chance does not, which heaped times do not.
_LINKED_SHARE = 0.25


def check_follow_up(
    entry: NDArray[Any], time: NDArray[Any], subjects: Labels | None, *, log_time: bool
) -> None:
    """Refuse rows that cover no time. Missing values pass."""
    if log_time and (entry < 0).any():
        raise ValueError(
            "entry must not be negative, but is "
            + in_rows(entry < 0)
            + ". It is 0 for a row followed from the start. If the times are already "
            "transformed, pass " + Option("log_time", False) + "."
        )
    empty = time <= entry
    if empty.any():
        row = int(empty.argmax())
        owner = ""
        if subjects is not None and subjects.codes[row] >= 0:
            owner = f", of subject {subjects.levels[subjects.codes[row]]!r},"
        raise ValueError(
            "time must be after entry, but is not "
            + in_rows(empty)
            + f". The first{owner} runs from {entry[row]:.12g} to {time[row]:.12g}. A row is at "
            "risk on (entry, time], so correct such rows or leave them out."
        )


def history_rows(
    subjects: Labels,
    entry: NDArray[Any] | None,
    time: NDArray[Any],
    event: Bools,
    *,
    complete: Bools | None = None,
    weighted: Bools | None = None,
    one_each: Mapping[str, NDArray[Any]] | None = None,
    log_time: bool = True,
) -> Ints:
    """The positions of the rows to use, by subject and then by time, once they are checked.

    All arrays are in the input's order. `complete` marks the rows without a missing value, and
    `weighted` those with a weight and count above zero. `one_each` may hold "clusters",
    "strata" and "counts".

    A history ends before its first incomplete row, since its baseline time is unknown from
    there on. Dropping the whole subject would select on having survived so long.
    """
    starts = np.full(len(time), 0.0 if log_time else -np.inf) if entry is None else entry
    rows = np.arange(len(time))
    if complete is not None:
        rows = rows[complete & _before_missing(subjects, starts, time, complete)]
    histories = _Histories(subjects, _in_order(rows, subjects.codes, time), starts, time)
    if weighted is not None:
        histories.refuse(
            histories.steps(weighted.astype(np.int8)) > 0,
            "has a weight or count of zero before a row that is used",
            "The earlier row sets the later one's baseline time, so it cannot be left out.",
        )
        histories = _Histories(subjects, histories.rows[weighted[histories.rows]], starts, time)
    histories.check_times(event, has_entry=entry is not None, log_time=log_time)
    for name, values in (one_each or {}).items():
        histories.refuse(histories.steps(values) != 0, *_ONE_EACH[name])
    return histories.rows


def _before_missing(
    subjects: Labels, entry: NDArray[Any], time: NDArray[Any], complete: Bools
) -> Bools:
    """The rows that start before every incomplete row of their subject."""
    broken = np.flatnonzero(~complete & (subjects.codes >= 0))
    # Without an entry, a row's successor starts where it ends. Without either it may be first.
    start = np.where(np.isnan(entry[broken]), time[broken], entry[broken])
    limit = np.full(len(subjects.levels) + 1, np.inf)
    np.minimum.at(limit, subjects.codes[broken], np.where(np.isnan(start), -np.inf, start))
    return np.asarray((entry + time) / 2 < limit[subjects.codes])


def _in_order(rows: Ints, codes: Ints, time: NDArray[Any]) -> Ints:
    """Sorted by subject and time. Most files keep each history in order, which saves a sort."""
    rows = rows[np.argsort(codes[rows], kind="stable")]
    owner, ends = codes[rows], time[rows]
    if ((owner[1:] == owner[:-1]) & (ends[1:] < ends[:-1])).any():
        return rows[np.lexsort((ends, owner))]
    return rows


@dataclass(frozen=True)
class _Histories:
    """Input `rows` in order of subject and time. A pair is a row and the next."""

    subjects: Labels
    rows: Ints
    entry: NDArray[Any]
    time: NDArray[Any]

    def steps(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.diff(values[self.rows])

    def check_times(self, event: Bools, *, has_entry: bool, log_time: bool) -> None:
        earlier, later = self.rows[:-1], self.rows[1:]
        every_pair = np.ones(len(later), dtype=bool)
        repeats = (
            "For repeated times of one subject, each from its own start, pass "
            + Option("clusters")
            + "."
        )
        if not has_entry:
            self.refuse(
                every_pair,
                "has several rows that overlap, since there is no entry",
                "Pass " + Option("entry") + " to say where each row starts. " + repeats,
            )
        if not log_time:
            self.refuse(
                every_pair,
                "has several rows, which " + Option("log_time", False) + " cannot join",
                "A history adds up stretches of time, so pass the times themselves.",
            )
            return
        end = self.time[earlier].astype(float)
        gap, rounding = self.entry[later] - end, TIE_RULE * end
        self.refuse(
            (gap < -rounding) | (self.time[later] <= end),
            "has rows that overlap",
            f"Each row must start where the one before ends. {repeats}",
        )
        self.refuse(
            gap > rounding,
            "has a gap in its history",
            "Baseline time runs on through a gap, at a rate that is unknown. Add a row for it, "
            "or end the history there.",
        )
        self.refuse(
            event[earlier],
            "has an event before its last row",
            f"A history ends at its event, so mark only the last row. {repeats}",
        )

    def refuse(self, pairs: Bools, fault: str, remedy: str) -> None:
        """Raise if any of the marked `pairs` lies within one subject."""
        if pairs.any():
            found = np.flatnonzero(pairs & (self.steps(self.subjects.codes) == 0))
            if len(found):
                self._raise(found, fault, remedy)

    def _raise(self, pairs: Ints, fault: str, remedy: str) -> NoReturn:
        codes = np.unique(self.subjects.codes[self.rows[pairs]])
        first, *others = (repr(self.subjects.levels[code]) for code in codes[:7])
        pair = np.zeros(len(self.time), dtype=bool)
        pair[self.rows[pairs[0] : pairs[0] + 2]] = True
        spans = [_span(*ends) for ends in zip(self.entry[pair], self.time[pair], strict=True)]
        more = ""
        if others:
            more = f" The same holds for {counted(len(codes) - 1, 'more subject')}"
            more += f" ({listing(others)})."
        raise ValueError(
            f"Subject {first} {fault}: see "
            + which_rows(pair)
            + f", which cover {spans[0]} and {spans[1]}.{more} "
            + remedy
        )


def _span(entry: float, time: float) -> str:
    return f"({entry:.12g}, {time:.12g}]"


def unlabelled_histories(
    entry: NDArray[Any], time: NDArray[Any], event: Bools
) -> list[InferenceWarning]:
    """A warning if rows start where censored rows end, more often than chance would have it.

    For data without `subjects`, in the input's order. Rows with a missing time are ignored.
    """
    known = ~(np.isnan(entry) | np.isnan(time))
    entry, time, censored = entry[known].astype(float), time[known].astype(float), ~event[known]
    starts, ends = np.sort(entry[entry > entry.min(initial=np.inf)]), np.sort(time[censored])
    n_links = _matches(starts, ends)
    if n_links == 0 or not (
        _neighbours_are_linked(entry, np.where(censored, time, np.nan), starts, ends)
        or _times_are_linked(n_links, starts, ends, time)
    ):
        return []
    return [
        InferenceWarning(
            f"The rows look like histories: the entry of {counted(n_links, 'row')} is the time "
            "at which a censored row ends. Without "
            + Option("subjects")
            + ", each row is taken as a subject of its own whose covariates never changed, which "
            "is another model. Pass "
            + Option("subjects")
            + " with each row's subject, or with a different label for each row if they are "
            "unrelated."
        )
    ]


def _count_near(values: Floats, points: Floats) -> Ints:
    """How many of the sorted `values` equal each point, but for rounding."""
    rounding = TIE_RULE * np.abs(points)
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
        np.count_nonzero(np.abs(start - before) <= TIE_RULE * np.abs(before))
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
        distinct = np.unique(values)
        gaps = np.diff(distinct)
        gaps = gaps[gaps > TIE_RULE * np.abs(distinct[1:])]
        steps += [np.quantile(gaps, 0.5, method="lower")] if len(gaps) else []
    if not steps:
        return False
    chance = max(_matches(starts + side * step, ends) for step in steps for side in (-1, 1))
    return _beats_chance(found, chance) and found - chance > _LINKED_SHARE * (len(starts) - chance)
