"""What the answers for a population have in common: which fits they take, and their limits."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from ...._equations.counting.process import CountingProcess
from ...._prediction.estimate import Estimate, flagged
from ...._prediction.limits import between
from ...._support.messages import counted, which_rows
from ...._support.typing import Bools, Floats
from ...._support.warnings import InferenceWarning
from ..fitted import Fitted

NOT_REACHED = "The answer is NaN"
# In margins. A single event's limit lies about so far out; a further one comes from β̂ moving a time
# across the first steps, where the logarithm would run away.
_REACH = 3.5


def check_single_events(fitted: Fitted, name: str) -> None:
    if fitted.equation.design.recurrent:
        raise ValueError(
            f"{name} is about one event for each subject, so it has no meaning for recurrent "
            "events. Use predict_mean_count."
        )
    if not isinstance(fitted.equation, CountingProcess):
        raise ValueError(
            f"{name} is not supported with rounded, interval-censored or left-censored times. It "
            "needs times that are exact or right-censored."
        )


def to_response(times: Any, log_time: bool) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(times, 0)) if log_time else np.asarray(times)


def unseen_events(level: float) -> float:
    """The upper limit of a Poisson mean, when no event was seen."""
    return float(-np.log((1 - level) / 2))


def limits(value: Floats, margin: Floats, low: Any, high: Any) -> tuple[Floats, Floats]:
    """On the logit scale between `low` and `high`. A value at either end is its own limits."""
    with np.errstate(all="ignore"):
        lower, upper = between(value, margin, low, high)
        lower, upper = np.clip((lower, upper), value - _REACH * margin, value + _REACH * margin)
    inside = (value > low) & (value < high)
    return np.where(inside, lower, value), np.where(inside, upper, value)


def by_row(
    values: Floats,
    beyond: Bools,
    asked: Floats,
    level: float | None,
    subjects: list[Any] | None = None,
) -> Any:
    """As predictions come, from the estimates and any limits in the shape (1 or 3, rows, times)."""
    beyond = beyond & ~np.isnan(values[0])
    if asked.ndim == 0:
        values, beyond = values[..., 0], beyond[:, 0]
    if level is None:
        return flagged(values[0], beyond)
    points, rows = ("time", asked.ravel()), ("subject", subjects) if subjects else None
    estimate, lower, upper = values
    return Estimate(
        estimate, lower, upper, float(level), _beyond=beyond, _points=points, _rows=rows
    )


def warn_if_not_reached(unreached: Bools, stacklevel: int, histories: bool = False) -> None:
    if (rows := np.asarray(unreached.any(axis=1))).any():
        message = (
            f"{NOT_REACHED} for "
            + (counted(int(rows.sum()), "subject") if histories else which_rows(rows))
            + " at times beyond the largest residual, where the data say nothing. Ask for earlier "
            "times."
        )
        warnings.warn(InferenceWarning(message), stacklevel=stacklevel + 1)
