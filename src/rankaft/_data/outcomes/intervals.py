"""Times known only to lie in (lower, upper], given as such or by rounding."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._support.messages import Option, Phrase, in_rows
from ..._support.typing import Bools, Floats
from ..._support.warnings import InferenceWarning
from ..columns.checks import as_column, check_between, check_choice
from ..columns.inputs import check_lengths

# How many steps below its record a rounded time may lie. The rest of one step is above.
_STEPS_BELOW = {"nearest": 0.5, "up": 1.0, "down": 0.0}
# In steps. It lets months pass that were stored as years to four places, or in single precision.
_OFF_THE_GRID = 1e-3
# Rows censored during follow-up, for each step and over the root of the events. Each is misplaced
# by half a step, and beyond this that can come to a quarter of a standard error.
_MANY_DROPOUTS = 0.3


class Intervals(NamedTuple):
    """Ends on the response scale, in the input's order: infinite if open, NaN if missing."""

    lower: Floats
    upper: Floats

    def outcome(self) -> dict[str, Floats]:
        """What `prepare_design` needs to find the missing rows. It refuses infinite values."""
        return {name: np.sign(end) for name, end in self._asdict().items()}


def read_intervals(lower: Any, upper: Any, *, log_time: bool) -> Intervals:
    """Check the ends of each row. Missing values pass."""
    lower, upper = as_column("lower", lower).astype(float), as_column("upper", upper).astype(float)
    check_lengths({"lower": len(lower), "upper": len(upper)})
    if (wrong := lower > upper).any():
        row = wrong.argmax()
        raise ValueError(
            "lower must not be above upper, but is "
            + in_rows(wrong)
            + f". The first has lower {lower[row]:.12g} and upper {upper[row]:.12g}. A "
            "right-censored row has an upper end of inf."
        )
    if (wrong := (lower == upper) & np.isinf(lower)).any():
        raise ValueError(
            "lower and upper are the same infinite value "
            + in_rows(wrong)
            + ". A censored row has its last or first known time at one end, and only the other "
            "end is open."
        )
    if log_time:
        _check_positive_ends(lower, upper)
    return _on_response_scale(lower, upper, log_time)


def _check_positive_ends(lower: Floats, upper: Floats) -> None:
    transformed = "If the times are already transformed, pass " + Option("log_time", False) + "."
    if (wrong := (lower < 0) & (lower > -np.inf)).any():
        raise ValueError(
            "lower must not be negative, but is "
            + in_rows(wrong)
            + ". It is 0 for a left-censored row. "
            + transformed
        )
    if (wrong := upper <= 0).any():
        raise ValueError(
            "upper must be positive to take its logarithm, but is not "
            + in_rows(wrong)
            + ". For a time too short to record, give the least that could be recorded. "
            + transformed
        )


def check_rounding(rounded_to: Any, rounding: Any) -> None:
    check_choice("rounding", rounding, tuple(_STEPS_BELOW))
    if rounded_to is not None:
        check_between("rounded_to", rounded_to, 0, np.inf)
    elif rounding != "nearest":
        raise ValueError(
            Option("rounding", rounding)
            + " needs the step that times were rounded to. Pass "
            + Option("rounded_to")
            + "."
        )


def rounded_intervals(
    time: NDArray[Any], event: Bools, step: float, rounding: str, *, log_time: bool
) -> Intervals:
    """The interval of times that round to each event's. A censored time is taken as recorded.

    Missing times pass. So do infinite ones, which `prepare_design` refuses.
    """
    time = time.astype(float)
    if log_time and (wrong := time < 0).any():
        raise ValueError(
            "time must not be negative, but is "
            + in_rows(wrong)
            + ". If time is already transformed, pass "
            + Option("log_time", False)
            + "."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.rint(time / step)
        wrong = event & (np.abs(time / step - steps) > _OFF_THE_GRID)
    if wrong.any():
        raise ValueError(
            "With "
            + Option("rounded_to", step)
            + ", each event time must be a multiple of it, but is not "
            + in_rows(wrong)
            + f". The first is {time[wrong][0]:.12g}. Give the step in the units of time, and "
            "round the times to it if they were stored with few digits. If it differs between "
            "rows, use " + Phrase.FROM_INTERVALS + "."
        )
    if (wrong := event & np.isfinite(time) & ~(np.abs(steps) < 2**50)).any():
        raise ValueError(
            Option("rounded_to", step)
            + " is below the last digit of time "
            + in_rows(wrong)
            + ". Such times are exact, so leave it out."
        )
    if log_time and rounding == "up" and (wrong := event & (steps == 0)).any():
        raise ValueError(
            "With "
            + Option("rounding", "up")
            + " no event can have a time of zero, but it has "
            + in_rows(wrong)
            + ". If completed units were counted, pass "
            + Option("rounding", "down")
            + "."
        )
    steps -= _STEPS_BELOW[rounding]
    lower, upper = np.where(event, steps * step, time), np.where(event, (steps + 1) * step, np.inf)
    return _on_response_scale(lower, upper, log_time)


def rounded_dropouts(
    time: Floats, event: Bools, step: float, rounding: str
) -> list[InferenceWarning]:
    """A warning if many censored times seem to have been rounded up or down with the events'."""
    steps = time / step
    last = steps.max()
    early = steps[~event & (steps < last - _OFF_THE_GRID)]
    on_grid = np.abs(early - np.rint(early)) <= _OFF_THE_GRID
    if rounding == "nearest" or not on_grid.all() or len(np.unique(np.rint(early))) < 2:
        return []
    n_steps = len(np.unique(np.rint(steps[event])))
    if len(early) <= _MANY_DROPOUTS * n_steps * np.count_nonzero(event) ** 0.5:
        return []
    return [
        InferenceWarning(
            f"{len(early):,} rows are censored before the end of follow-up, all at multiples of "
            f"{step:.12g}. Censored times are taken as recorded, so if they too were rounded "
            f"{rounding}, the fit is biased, above all if follow-up differs between groups. "
            f"Move each {'back' if rounding == 'up' else 'on'} by half a step. If follow-up "
            "really ended at those times, as at visits, use " + Phrase.FROM_INTERVALS + "."
        )
    ]


def half_missing(intervals: Intervals, missing: str) -> list[InferenceWarning]:
    """R writes an open end as missing. Dropping such rows would leave only the failures."""
    flags = np.isnan(intervals.lower) != np.isnan(intervals.upper)
    if not flags.any():
        return []
    ends = [name for name, end in intervals._asdict().items() if np.isnan(end[flags]).any()]
    message = (
        "One end alone is missing"
        + Phrase.AS_NAN
        + f" from {' or '.join(ends)} "
        + in_rows(flags)
        + ". If it is open, make it inf in upper, or 0 in lower (-inf with "
        + Option("log_time", False)
        + ")."
    )
    if missing == "raise":
        raise ValueError(
            message
            + " If it is unknown, pass "
            + Option("missing", "drop")
            + " to leave the rows out."
        )
    return [InferenceWarning(message + " The rows were dropped, which biases the fit if so.")]


def _on_response_scale(lower: Floats, upper: Floats, log_time: bool) -> Intervals:
    if not log_time:
        return Intervals(lower, upper)
    with np.errstate(divide="ignore"):
        return Intervals(np.log(np.maximum(lower, 0)), np.log(upper))
