"""Rows that cover (entry, time], checked and joined into each subject's history."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ..._support.messages import Option, counted, in_rows, listing, which_rows
from ..._support.typing import Bools, Floats, Ints
from ..._support.warnings import InferenceWarning
from ..columns.inputs import Labels
from .times import Times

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
# Ends within this share of their size are one time, as after a trip through single precision or
# through text with seven digits.
ROUND_OFF = 1e-6
# And so are ends within this share of the time that their two rows cover, as with six decimals,
# if the gap is also too small a share of their size to move a residual.
_OF_THE_SPAN, _OF_THE_END = 1e-4, 1e-3
BLANK_EVENTS = (
    "If a history is split into rows and only the last has its event, as Stata writes them, set "
    "the event of the earlier rows to 0: leaving those out would remove everyone who outlived a "
    "split."
)


def check_recurrent(has_entry: bool, has_subjects: bool) -> None:
    if not (has_entry and has_subjects):
        raise ValueError(
            Option("recurrent", True)
            + " needs "
            + Option("subjects")
            + " and "
            + Option("entry")
            + ": each row covers (entry, time] of one subject, counted from that subject's start, "
            "and ends in an event or not. After an event, the next row's entry is its time."
        )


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
            "risk on (entry, time], so correct such rows. Leave one out only if that loses no "
            "event of a subject who has other rows."
        )


def history_rows(
    subjects: Labels,
    times: Times,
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
    entry, time = times.entry, times.time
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
    histories.check_times(times, log_time)
    for name, values in (one_each or {}).items():
        histories.refuse(histories.steps(values) != 0, *_ONE_EACH[name])
    return histories.rows


def joined_entries(entry: Floats, time: Floats, subjects: Labels | None) -> Floats:
    """For rows in order, with each entry that is the last row's end but for round-off made so."""
    if subjects is not None:
        joins = (np.diff(subjects.codes) == 0) & (entry[1:] - time[:-1] <= _rounding(entry, time))
        entry = np.append(entry[0], np.where(joins, time[:-1], entry[1:]))
    return entry


def _rounding(entry: Floats, time: Floats) -> Floats:
    """How far each row's end may lie from the start of the next."""
    end, span = time[:-1], time[1:] - entry[:-1]
    return np.maximum(ROUND_OFF * end, np.minimum(_OF_THE_SPAN * span, _OF_THE_END * end))


def advice_on_gaps(has_entry: bool, has_subjects: bool, blank_events: bool) -> str | None:
    """For missing values, if simply dropping their rows is not safe."""
    drop = Option("missing", "drop")
    if blank_events and (has_entry or has_subjects):
        return f"{BLANK_EVENTS} Leave out only subjects whose outcome is unknown."
    if blank_events:
        return (
            "Where a blank event means that none was seen, mark the row as censored. Otherwise "
            "pass " + drop + " to leave those rows out."
        )
    if not (has_entry and has_subjects):
        return None
    return (
        "Fill them in if you can. "
        + drop
        + " ends each history before its first incomplete row, which biases the fit if gaps come "
        "with failing health."
    )


def broken_histories(subjects: Labels, complete: Bools, blank_events: bool) -> list[UserWarning]:
    """A warning if missing values take a part of some history, or complete rows with them."""
    sizes, whole = (
        np.bincount(codes + 1, minlength=len(subjects.levels) + 1)
        for codes in (subjects.codes, subjects.codes[complete])
    )
    broken = np.flatnonzero((whole[1:] > 0) & (whole[1:] < sizes[1:]))
    found, remedy = [], BLANK_EVENTS if blank_events else "Fill them in if you can."
    if len(broken):
        found.append(
            f"Missing values cut short the history of {counted(len(broken), 'subject')} "
            f"({listing(repr(subjects.levels[code]) for code in broken[:6])}). Each is dropped "
            "from its first incomplete row on, with any later event, which biases the fit if gaps "
            f"come with the outcome. {remedy}"
        )
    if sizes[0]:
        found.append(
            "The subject is missing "
            + in_rows(subjects.codes < 0)
            + ", which may be part of a history that is now fitted without them."
        )
    return [InferenceWarning(message) for message in found]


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

    def check_times(self, times: Times, log_time: bool) -> None:
        earlier, later = self.rows[:-1], self.rows[1:]
        every_pair = np.ones(len(later), dtype=bool)
        repeats = (
            "For repeated times of one subject, each from its own start, pass "
            + Option("clusters")
            + "."
        )
        if times.entry is None:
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
        gap = self.entry[later] - end
        rounding = _rounding(self.entry[self.rows], self.time[self.rows])
        overlap = (gap < -rounding) | (self.time[later] <= end)
        # Only rows from one start can be separate times. For others, clusters fit another model.
        restart = self.entry[later] == self.entry[earlier]
        rule = "Each row must start where the one before ends."
        self.refuse(overlap & ~restart, "has rows that overlap", rule)
        remedy = " Count all times from the subject's start." if times.recurrent else " " + repeats
        self.refuse(overlap, "has rows that overlap", rule + remedy)
        if times.recurrent:
            return
        self.refuse(
            times.event[earlier],
            "has an event before its last row",
            "If events recur, pass "
            + Option("recurrent", True)
            + ". If a subject's one event was copied to all its rows, mark only the last.",
        )
        self.refuse(
            gap > rounding,
            "has a gap in its history",
            "Baseline time runs on through a gap, at a rate that is unknown. If a row starts on "
            "the day after the last, give it the last one's end as its entry. Otherwise add a row "
            "for the gap, or end the history there.",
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
            f"Subject {first} "
            + fault
            + ": see "
            + which_rows(pair)
            + f", which cover {spans[0]} and {spans[1]}.{more} "
            + remedy
        )


def _span(entry: float, time: float) -> str:
    return f"({entry:.12g}, {time:.12g}]"
