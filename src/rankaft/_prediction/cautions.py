"""Warnings about predictions, each given once in a call."""

from __future__ import annotations

import warnings

import numpy as np

from .._support.messages import Message, Option, counted, which_rows
from .._support.typing import Bools, Floats
from .._support.warnings import InferenceWarning
from .forecast import Part
from .tails import Tail


def warn_of_unknown(
    parts: list[Part], estimates: Floats, points: Floats, quantiles: bool, tail: Tail | None
) -> None:
    """Say why predictions are NaN, and what is known of them."""
    unknown = np.isnan(estimates)
    if not unknown.any():
        return
    open_ended, late, low, lawless = np.zeros((4, len(estimates)), bool)
    ends, lasts = np.empty((2, len(estimates)))
    for subjects, _, forecast, *_, undetermined in parts:
        law, lost = forecast.law, unknown[subjects] & ~undetermined[:, None]
        outlived = np.isnan(forecast.alive) & (forecast.passed >= law._values[-1])
        last = np.fmin(forecast.survival(forecast.end), 1)
        beyond = (
            law._beyond(np.array(np.inf)) & (1 - points < last)
            if quantiles
            else forecast.beyond(points)
        )
        ends[subjects], lasts[subjects] = forecast.end[:, 0], last[:, 0]
        open_ended[subjects] = (lost & beyond & ~np.isnan(forecast.alive)).any(axis=1)
        lawless[subjects] = lost.any(axis=1) & np.isnan(law._known[0])
        late[subjects] = (lost & outlived).any(axis=1)
        low[subjects] = (lost & ~outlived & ~beyond & (law._unplaced > 0)).any(axis=1)
    reasons = [
        (late, ", since " + Option("given") + " puts them at or beyond the largest residual."),
        (low, " where they depend on the distribution under the lowest detection limit."),
        (lawless, ", since every time in their stratum is left-censored."),
    ]
    if tail is None and open_ended.any():
        reasons.append((open_ended, _beyond(ends[open_ended], lasts[open_ended], quantiles)))
    for flags, reason in reasons:
        if flags.any():
            message = _predictions_for(parts, flags) + " are NaN" + reason
            warnings.warn(InferenceWarning(message), stacklevel=4)


def _beyond(ends: Floats, survival: Floats, quantiles: bool) -> Message:
    zero, flat, bound = (
        Option("tail", "zero"),
        Option("tail", "flat"),
        _rounded_up(survival.max(), 2),
    )
    if quantiles:
        return (
            " at quantiles beyond the largest residual, which is censored. The estimated survival "
            f"stops at {bound} or less, so those are known only to lie after {_a_time(ends)}. Pass "
            + zero
            + " for that lower bound, or "
            + flat
            + " for infinity."
        )
    return (
        " at times beyond the largest residual, which is censored. Their estimated "
        f"survival there is at most {bound}. Pass "
        + zero
        + " to end the curve at that residual, or "
        + flat
        + " to hold it level."
    )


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
        message = (
            "With delayed entry the data say nothing about the earliest times, so the predictions "
            f"are conditional on surviving to {_a_time(starts)}. Pass "
            + advice
            + " to choose the condition."
        )
    else:
        message = (
            "With delayed entry very few were at risk at the first failures, so each of those "
            "moves the predictions a long way. Pass " + advice + " to start after them."
        )
    warnings.warn(InferenceWarning(message), stacklevel=4)


def _a_time(times: Floats | list[float]) -> str:
    first, last = (f"{float(f'{time:.4g}'):g}" for time in (np.min(times), np.max(times)))
    return f"time {first}" if first == last else f"a time from {first} to {last}, by row"


def _predictions_for(parts: list[Part], subjects: Bools) -> str:
    histories = any(len(part.rows) > 1 for part in parts)
    whom = counted(int(subjects.sum()), "subject") if histories else which_rows(subjects)
    return "The predictions for " + whom


def _rounded_up(time: float, digits: int = 3) -> str:
    step = 10 ** (np.floor(np.log10(abs(time) or 1)) + 1 - digits)
    return f"{np.ceil(time / step - 1e-9) * step:g}"
