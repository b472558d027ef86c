"""Warnings about predictions, each given once in a call."""

from __future__ import annotations

import warnings

import numpy as np

from .._support.messages import Option, counted, which_rows
from .._support.typing import Bools, Floats
from .._support.warnings import InferenceWarning
from .forecast import Part


def warn_of_tail(parts: list[Part], times: Floats) -> None:
    """Say which predictions are NaN for lying beyond the data, and what is known of them."""
    subjects, bound = np.zeros(sum(len(part.subjects) for part in parts), bool), 0.0
    for part in parts:
        forecast = part.forecast
        if len(times) and forecast.law._beyond(np.array(np.inf)):
            lost = forecast.beyond(times.max(keepdims=True))[:, 0] & ~part.undetermined
            subjects[part.subjects] = lost = lost & ~np.isnan(forecast.alive[:, 0])
            bound = np.fmin(forecast.survival(forecast.end)[lost], 1).max(initial=bound)
    if not subjects.any():
        return
    message = (
        _predictions_for(parts, subjects)
        + " are NaN at times beyond the largest residual, which is censored. Their estimated "
        f"survival there is at most {_rounded_up(bound, 2)}. Pass "
        + Option("tail", "zero")
        + " to end the curve at that residual, or "
        + Option("tail", "flat")
        + " to hold it level."
    )
    warnings.warn(InferenceWarning(message), stacklevel=4)


def warn_of_unknown(parts: list[Part], estimates: Floats, times: Floats) -> None:
    """Say why survival or a mean is NaN where no `tail` would help."""
    unknown = np.isnan(estimates)
    if not unknown.any():
        return
    late, low = np.zeros((2, len(estimates)), bool)
    for part in parts:
        forecast, lost = part.forecast, unknown[part.subjects] & ~part.undetermined[:, None]
        outlived = np.isnan(forecast.alive) & (forecast.passed >= forecast.law._values[-1])
        late[part.subjects] = (lost & outlived).any(axis=1)
        if forecast.law._unplaced > 0:
            low[part.subjects] = (lost & ~outlived & ~forecast.beyond(times)).any(axis=1)
    reasons = (
        (late, ", since " + Option("given") + " puts them at or beyond the largest residual."),
        (low, " where they depend on the distribution under the lowest detection limit."),
    )
    for subjects, reason in reasons:
        if subjects.any():
            message = _predictions_for(parts, subjects) + " are NaN" + reason
            warnings.warn(InferenceWarning(message), stacklevel=4)


def warn_of_coarse_times(parts: list[Part], estimates: Floats, times: Floats | None) -> None:
    """Without `times`, the estimates are the times."""
    count = 0
    for part in parts:
        if not part.forecast.law._has_steps:
            found = estimates[part.subjects]
            residuals = part.forecast.clocks.residual(found if times is None else times)
            count += int((part.forecast.law._too_coarse(residuals) & ~np.isnan(found)).sum())
    if count:
        message = (
            f"The intervals are too coarse to show the distribution at {count:,} of these "
            "predictions: no one with such covariates was seen near those times. The values there "
            "come from a smooth curve through the rest, and may be far off. Their confidence "
            "limits allow for that only roughly."
        )
        warnings.warn(InferenceWarning(message), stacklevel=4)


def warn_of_early_times(parts: list[Part]) -> None:
    """With delayed entry, say when an answer is conditional on more than was asked, or shaky."""
    starts: list[float] = []
    settled: list[float] = []
    for part in parts:
        onset, forecast = part.forecast.law._onset, part.forecast
        if onset.settled > -np.inf:
            for found, residual in (starts, onset.start), (settled, onset.settled):
                times = forecast.clocks.time(np.array(residual))[:, 0]
                early = times > forecast.survived[:, 0] + 1e-9 * np.abs(times)
                found += times[early & ~part.undetermined].tolist()
    if not settled:
        return
    advice = Option("given", float(_rounded_up(max(settled)))) + " or later"
    if starts:
        first, last = f"{min(starts):.4g}", f"{max(starts):.4g}"
        when = f"time {first}" if first == last else f"a time from {first} to {last}, by row"
        message = (
            "With delayed entry the data say nothing about the earliest times, so the predictions "
            f"are conditional on surviving to {when}. Pass " + advice + " to choose the condition."
        )
    else:
        message = (
            "With delayed entry very few were at risk at the first failures, so each of those "
            "moves the predictions a long way. Pass " + advice + " to start after them."
        )
    warnings.warn(InferenceWarning(message), stacklevel=4)


def _predictions_for(parts: list[Part], subjects: Bools) -> str:
    histories = any(len(part.rows) > 1 for part in parts)
    whom = counted(int(subjects.sum()), "subject") if histories else which_rows(subjects)
    return "The predictions for " + whom


def _rounded_up(time: float, digits: int = 3) -> str:
    step = 10 ** (np.floor(np.log10(abs(time) or 1)) + 1 - digits)
    return f"{np.ceil(time / step - 1e-9) * step:g}"
