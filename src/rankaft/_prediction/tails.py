"""Predictions beyond a censored largest residual, under a convention that the user chose.

The convention fills in the estimate. The limits stay those of the data, which there allow any
curve between zero and the last upper limit.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

import numpy as np

from .._support.typing import Floats
from .forecast import Forecast

Kind = Literal["quantile", "survival", "restricted_mean"]
Tail = Literal["zero", "flat"]


def with_tail(
    predict: Callable[[Kind, Floats], Floats],
    forecast: Forecast,
    kind: Kind,
    points: Floats,
    tail: Tail | None,
) -> Floats:
    """`predict` gives the estimates, and perhaps two limits, in an array of (1 or 3, m, T)."""
    if tail is None or not forecast.law._beyond(np.array(np.inf)):
        return predict(kind, points)
    end, last = forecast.end, predict("survival", forecast.end)
    # Survival from the end on: the estimate, and the least and the most that it could be.
    after = last * np.array([tail == "flat", 0, 1])[: len(last), None, None]
    after[:, (end < forecast.given)[:, 0]] = np.nan
    if kind == "quantile":
        values = predict(kind, points)
        filled = np.broadcast_arrays(end if tail == "zero" else np.inf, end, np.inf)[: len(last)]
        return np.where(np.isnan(values) & (1 - points < last[0]), filled, values)
    beyond = forecast.beyond(points)
    values = predict(kind, np.where(beyond, end, points))
    if kind == "restricted_mean":
        after = values + np.where(after == 0, 0, after * (points - end))
    return np.where(beyond, after, values)
