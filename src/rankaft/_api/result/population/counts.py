"""Recurrent events: the mean number by each time, which is the sum of the hazard's steps."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...._equations.distributions.base import Functional
from ...._equations.distributions.step import MeanCount
from ...._prediction.error import ForecastError
from ...._prediction.forecast import Part
from ...._prediction.new_rows import read_points
from ...._prediction.predictor import Predictor
from ...._support.messages import Option
from ...._support.typing import Floats
from ...._support.warnings import InferenceWarning
from .shared import by_row, limits, unseen_events, warn_if_not_reached

_CHUNK = 2**14  # counts whose limits are worked out together, so that they stay in cache


class Counting:
    """What a result and a saved model share."""

    if TYPE_CHECKING:

        @property
        def _predictor(self) -> Predictor: ...

    def predict_mean_count(
        self,
        X: Any,
        times: ArrayLike,
        *,
        level: float | None = None,
        given: Any = None,
        strata: Any = None,
        offset: Any = None,
        entry: Any = None,
        subjects: Any = None,
    ) -> Any:
        """The mean number of events by each of `times`, for a fit with ``recurrent=True``.

        The arguments and the shape are as in :meth:`predict_quantile`. Events count from `given`.
        The mean is that of a subject who is at risk throughout, and is NaN beyond the largest
        residual.
        """
        rows = {"given": given, "strata": strata, "offset": offset, "entry": entry}
        return _mean_count(self._predictor, X, times, level, subjects=subjects, **rows)


def _mean_count(
    predictor: Predictor,
    X: Any,
    times: Any,
    level: float | None,
    **rows: Any,
) -> Any:
    if not predictor.recurrent:
        raise ValueError(
            "predict_mean_count needs a fit made with "
            + Option("recurrent", True)
            + ". With one event for each subject, the mean count is 1 - predict_survival."
        )
    asked = read_points("times", times)
    predictor.check_level(level)
    new, at = predictor.reader.read(X, **rows), asked.ravel()
    shape = len(new.given), len(at)
    values = np.empty((1 if level is None else 3, *shape))
    unreached, beyond = np.zeros((2, *shape), dtype=bool)
    step = max(_CHUNK // max(len(at), 1), 1)
    with np.errstate(all="ignore"):
        parts = list(predictor.parts(new))
        for part in parts:
            for start in range(0, len(part.subjects) if len(at) else 0, step):
                some = part.some(slice(start, start + step))
                values[:, some.subjects] = _counts(predictor, some, at, level)
            unreached[part.subjects] = part.forecast.beyond(at)
            beyond[part.subjects] = at > predictor.baselines.ends[part.stratum]
            values[:, part.subjects[part.undetermined]] = np.nan
        _warn_of_a_late_start(parts)
    warn_if_not_reached(unreached, 3, new.labels is not None)
    values[:, unreached] = np.nan
    return by_row(values, beyond, asked, level, new.labels)


def _counts(predictor: Predictor, part: Part, at: Floats, level: float | None) -> Any:
    """The estimates, and with a level their limits."""
    forecast, law = part.forecast, part.forecast.law
    assert isinstance(law, MeanCount)
    times = np.array(np.broadcast_arrays(forecast.given, np.maximum(at, forecast.given)))
    start, end = points = np.array([forecast.clocks.residual(each) for each in times])
    before = law.at(start)
    estimate = law.at(end) - before
    if level is None:
        return estimate
    if (stratum := predictor.baselines.error(part.stratum)) is None:
        raise ValueError("This file holds the counts alone. Leave out " + Option("level") + ".")
    error = ForecastError(forecast, stratum, part.columns.take(part.rows[..., None], axis=1), level)
    signs = np.broadcast_to([[[-1.0]], [[1.0]]], points.shape)
    linearised = error.linearise(Functional(points, signs, None, law._measure(False)))
    variances, critical = error.of(linearised, times)
    se, rate = np.sqrt(variances.total), linearised.falls[1]
    lower, upper = limits(estimate, critical * se, 0, np.inf)
    # No slope can stand for a move in time that crosses a heap of events. So the part of the error
    # that comes from the subject's own xᵀβ̂ is also taken along the curve, and the further counts.
    move = critical * np.fmin(np.fmax(variances.with_shift / se, 0), se / rate)
    less, more = law.at(end - move) - before, law.at(end + move) - before
    low, high = np.divide(limits(estimate, critical * se - rate * move, 0, np.inf), estimate)
    lower = np.where(less > 0, np.fmin(lower, less * low), lower)
    unseen = unseen_events(level) * law.grain * (end > start)
    return estimate, lower, np.maximum(np.fmax(upper, more * high), unseen)


def _warn_of_a_late_start(parts: Sequence[Part]) -> None:
    late = [f.given[f.given > f.survived] for f in (part.forecast for part in parts)]
    if starts := [times.max() for times in late if len(times)]:
        message = (
            "No one was at risk at the earliest times, so the counts leave out events before "
            f"times of up to {max(starts):.4g}. Pass "
            + Option("given")
            + " later than that, to choose where they start."
        )
        warnings.warn(InferenceWarning(message), stacklevel=4)
