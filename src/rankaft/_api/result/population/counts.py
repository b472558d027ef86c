"""Recurrent events: the mean number by each time, which is the sum of the hazard's steps."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...._inference.population.hazard import Hazard, Point
from ...._inference.population.linearisation import Linearisation, chunks
from ...._prediction.forecast import Part
from ...._prediction.new_rows import read_points
from ...._prediction.predictor import Predictor
from ...._support.messages import Option
from ...._support.typing import Floats
from ...._support.warnings import InferenceWarning
from ..fitted import Fitted
from .shared import by_row, limits, unseen_events, warn_if_not_reached


class SavedPoint(NamedTuple):
    """Stands for the estimate's `Point` where there are no rows, and so no intervals."""

    coef: Floats
    hazards: Sequence[Hazard]

    def hazard(self, stratum: int) -> Hazard:
        return self.hazards[stratum]


def mean_count(
    source: Fitted | SavedPoint,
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
    parts, shape = list(predictor.parts(new)), (len(new.given), len(at))
    centre: Point | SavedPoint
    if isinstance(source, Fitted):
        linearisation = Linearisation([source.equation], [source.fit])
        (centre,) = linearisation.estimates
    elif level is None:
        centre = source
    else:
        raise ValueError(
            "A saved model gives mean counts without intervals, which need every subject's rows. "
            "Leave out " + Option("level") + "."
        )

    def spans(point: Point | SavedPoint, part: Part) -> Floats:
        """The residuals between which events count, (2, m, T)."""
        shift = point.coef.dot(new.columns[:, part.rows.ravel()]) + new.offset[part.rows.ravel()]
        clocks = replace(part.forecast.clocks, shifts=shift.reshape(*part.rows.shape, 1))
        given = part.forecast.survived
        with np.errstate(divide="ignore"):
            ends = clocks.residual(given), clocks.residual(np.maximum(at, given))
        return np.array(np.broadcast_arrays(*ends))

    def counts(points: Sequence[Point | SavedPoint]) -> Floats:
        found = np.empty(shape)
        for part in parts:
            hazard = points[0].hazard(part.stratum)
            before, after = hazard.cumulative[hazard.passed(spans(points[0], part))]
            found[part.subjects] = after - before
        return found

    estimate, (margin, unseen) = counts([centre]), np.zeros((2, *shape))
    slopes = None if level is None else linearisation.slopes(counts)
    unreached, beyond = np.zeros((2, *shape), dtype=bool)
    for part in parts:
        hazard, ends, subjects = centre.hazard(part.stratum), spans(centre, part), part.subjects
        unreached[subjects] = ends[1] > np.maximum(hazard.end, ends[0])
        beyond[subjects] = at > predictor.baselines.ends[part.stratum]
        estimate[subjects[part.undetermined]] = np.nan
        if level is None or slopes is None:
            continue
        since, until = hazard.passed(ends).reshape(2, -1, 1)
        steps, found = np.arange(len(hazard.steps)), np.empty(len(since))
        moves = slopes[subjects].reshape(len(since), slopes.shape[-1])
        for chunk in chunks(len(since), linearisation.n_rows):
            gradient = ((steps >= since[chunk]) & (steps < until[chunk])).astype(float)
            influence = linearisation.influence(moves[chunk], [(0, part.stratum, gradient)])
            found[chunk] = linearisation.margins(influence, level)
        margin[subjects] = found.reshape(ends[0].shape)
        unseen[subjects] = unseen_events(level) * hazard.grain * (ends[1] > ends[0])
    _warn_of_a_late_start(parts)
    warn_if_not_reached(unreached, 3, new.labels is not None)
    estimate[unreached] = np.nan
    lower, upper = limits(estimate, margin, 0, np.inf)
    values = np.array([estimate, lower, np.maximum(upper, unseen)])
    return by_row(values, beyond, asked, level, new.labels)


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
