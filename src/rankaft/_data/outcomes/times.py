"""Times that end in a failure or in censoring, and may begin late."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._support.messages import Option
from ..._support.typing import Bools, Floats, Ints
from ..columns.checks import as_column, one_dimensional
from ..columns.inputs import check_positive, event_flags, read_event
from ..columns.tables import series_name
from .events import inverted_event, names_censoring

ZERO_REMEDY = (
    "If times were rounded, so that zero stands for a short time, pass "
    + Option("rounded_to")
    + ". If zero stands for a value under a limit, record the limit."
)
# For the routes that take right-censored times only.
EXACT_ZERO_REMEDY = "If zero stands for a time too short to record, give a short one."


class Times(NamedTuple):
    """In the input's order and units, with NaN for what is missing."""

    time: NDArray[Any]
    status: NDArray[Any] | None  # the event as it was given
    event: Bools
    entry: NDArray[Any] | None = None
    cautions: tuple[UserWarning, ...] = ()
    recurrent: bool = False  # a history may hold many events, and gaps

    def outcome(self) -> dict[str, NDArray[Any]]:
        """The vectors that must be finite, and whose missing values cost a row."""
        vectors = {"time": self.time}
        if self.status is not None:
            vectors["event"] = self.status
        if self.entry is not None:  # -inf is from the start, for a response of any sign
            vectors["entry"] = np.where(self.entry == -np.inf, 0, self.entry)
        return vectors

    def response(self, rows: Ints | None, log_time: bool, remedy: str = ZERO_REMEDY) -> Floats:
        """A new array of the response in `rows`. `remedy` is the advice for a time of zero."""
        response = np.array(self.time if rows is None else self.time[rows], dtype=float)
        if log_time:
            self.check_positive(rows, remedy)
            np.log(response, out=response)
        return response

    def check_positive(self, rows: Ints | None, remedy: str) -> None:
        """Refuse times without a logarithm among the `rows` that are used."""
        if np.count_nonzero(self.time <= 0):
            used = np.ones(len(self.time))
            used[rows] = self.time[rows]
            if not self.event[used == 0].any():
                remedy = "A row censored at zero tells nothing, and can be left out. " + remedy
            check_positive(used, remedy)


def read_times(time: Any, event: Any, entry: Any = None) -> Times:
    time = as_column("time", time)
    entry = None if entry is None else as_column("entry", entry)
    if event is None:
        return Times(time, None, np.ones(len(time), dtype=bool), entry)
    status = one_dimensional("event", read_event(event))
    name = series_name(event)
    # `data.CNSR == 0` keeps its column's name, so truth values cannot be judged by it.
    suspect = name and names_censoring(name) and "bool" not in str(event.dtype).lower()
    cautions = (inverted_event(name),) if name and suspect else ()
    return Times(time, status, event_flags(status), entry, cautions)
