"""Covariates that restate the outcome, such as the months beside the days."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._support.typing import Bools, Floats, Ints
from ..outcomes.events import outcome_in_model
from ..outcomes.intervals import Intervals
from ..outcomes.times import Times
from .covariates import Rows

# With fewer rows, or fewer of the rarer status, a covariate can match the outcome by chance.
_FEWEST_ROWS, _FEWEST_OF_A_STATUS = 20, 5
_FEWEST_STEPS = 9  # a few doses can part the times completely
_COMPARED = 300  # rows, which clear most columns; the rest are then checked in full
_GLANCES = slice(60), slice(None, 180, 3)


def copies_of_outcome(outcome: Times | Intervals, rows: Rows) -> list[UserWarning]:
    columns, used = rows.columns, rows.selection.rows
    if columns.shape[1] < _FEWEST_ROWS:
        return []
    if isinstance(outcome, Intervals):
        lower, upper = _take(outcome.lower, used), _take(outcome.upper, used)
        copies = _follow(columns, lower) | _follow(columns, upper)
        event = (lower > -np.inf) & (upper < np.inf)
    else:
        copies, event = _follow(columns, _take(outcome.time, used)), _take(outcome.event, used)
        if outcome.entry is not None and copies.any():  # regular splits start as they end, in order
            copies &= ~_follow(columns, _take(outcome.entry, used))
    if _FEWEST_OF_A_STATUS <= np.count_nonzero(event) <= len(event) - _FEWEST_OF_A_STATUS:
        alike, head = event == event[0], columns[:, :_COMPARED]
        for j in np.flatnonzero(((head == head[:, :1]) == alike[:_COMPARED]).all(axis=1)):
            pair = columns[j, 0], columns[j, alike.argmin()]
            copies[j] |= not math.isclose(*pair) and (columns[j] == np.where(alike, *pair)).all()
    return [outcome_in_model(rows.names[j]) for j in np.flatnonzero(copies)]


def may_hold_time(times: Times, rows: Rows) -> bool:
    """A glance, for under a hundredth of the cost of a small fit: does a column peak where the
    time does, in two sets of rows? A copy of the event shows itself later, by having no bound."""
    used = rows.selection.rows
    for some in _GLANCES:
        peak = times.time[some if used is None else used[some]].argmax()
        if peak not in rows.columns[:, some].argmax(axis=1).tolist():
            return False
    return True


def _take(values: NDArray[Any], rows: Ints | None) -> NDArray[Any]:
    return values if rows is None else values[rows]


def _follow(columns: Floats, time: NDArray[Any]) -> Bools:
    """Which columns only rise, or only fall, from one time to the next."""
    step = len(time) // _COMPARED + 1
    ordered = columns.take(step * np.unique(time[::step], return_index=True)[1], axis=1)
    later, earlier = ordered[:, 1:], ordered[:, :-1]
    rises, falls = (later > earlier).sum(axis=1), (later < earlier).sum(axis=1)
    follow: Bools = (rises * falls == 0) & (rises + falls >= _FEWEST_STEPS)
    # The few events may be all that tells a date of entry from the time to the study's end.
    for j in np.flatnonzero(follow):
        values = columns[j] if rises[j] else -columns[j]
        follow[j] = (np.diff(values[np.lexsort((values, time))]) >= 0).all()
    return follow
