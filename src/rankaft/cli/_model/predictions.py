"""What a fit, a saved model or the fits of several causes say of new rows."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ... import RankAFTResult, cumulative_incidence
from .new_rows import NewRows, kept


class Answer(NamedTuple):
    quantity: str
    at: float  # the share, the time or the horizon; NaN for a time ratio
    estimate: float
    lower: float
    upper: float
    extrapolated: bool


class Batch(NamedTuple):
    """One quantity for every row."""

    quantity: str
    at: float
    columns: Sequence[Any]  # the estimates, their limits and their marks
    cause: str | None = None

    def answer(self, row: int) -> Answer:
        return Answer(self.quantity, self.at, *(column[row].item() for column in self.columns))


@dataclass(frozen=True)
class Predictions:
    rows: NewRows
    batches: Sequence[Batch]
    level: float


def points_asked(args: argparse.Namespace, *, or_median: bool = True) -> dict[str, list[float]]:
    """By quantity, which is also the name of its method."""
    asked = {"quantile": args.quantiles, "survival": args.times, "restricted_mean": args.horizons}
    asked = {quantity: points for quantity, points in asked.items() if points}
    return asked or ({"quantile": [0.5]} if or_median else {})


def batches(
    quantity: str, points: Sequence[float], found: Any, cause: str | None = None
) -> Iterator[Batch]:
    """From an array or an Estimate that has a column for each point."""
    estimate = np.asarray(getattr(found, "estimate", found))
    others = {"lower": np.nan, "upper": np.nan, "extrapolated": False}
    arrays = np.broadcast_arrays(estimate, *(getattr(found, k, v) for k, v in others.items()))
    for k, point in enumerate(points):
        yield Batch(quantity, point, [a.reshape(len(estimate), -1)[:, k] for a in arrays], cause)


def level_for(args: argparse.Namespace, *models: Any) -> float | None:
    """None if a model has no standard errors."""
    return None if any(np.isnan(model.se).any() for model in models) else args.level


def predict(
    args: argparse.Namespace, model: Any, rows: NewRows, log_time: bool, limits: bool = True
) -> Predictions:
    """`model` is a result, or anything else with its methods of prediction."""
    options = {"level": level_for(args, model) if limits else None, **rows.options}
    options |= {"tail": args.tail} if args.tail else {}
    found: list[Batch] = []
    for quantity, points in points_asked(args, or_median=not args.compare).items():
        quantity = "mean_count" if getattr(args, "recurrent", False) else quantity
        predicted = getattr(model, f"predict_{quantity}")(rows.X, points, **options)
        found += batches(quantity, points, predicted)
    if args.compare:
        found.append(_compare(model, rows, args.level, log_time))
    return Predictions(rows, found, args.level)


def predict_incidences(
    args: argparse.Namespace, fits: Mapping[str, RankAFTResult], rows: NewRows
) -> Predictions:
    if rows.are_histories:
        raise ValueError("--causes needs new rows with fixed covariates, not histories.")
    level = level_for(args, *fits.values())
    by_cause = cumulative_incidence(fits, rows.X, args.times, level=level, **rows.options)
    found = [
        batch
        for cause, incidence in by_cause.items()
        for batch in batches("cumulative_incidence", args.times, incidence, cause)
    ]
    return Predictions(rows, found, args.level)


def _compare(model: Any, rows: NewRows, level: float, log_time: bool) -> Batch:
    """Each row against the first. The model does not know the columns that flags name."""
    if rows.are_histories:
        raise ValueError("--compare needs rows with fixed covariates, not histories.")
    if "strata" in rows.options and np.ptp(rows.options["strata"].codes):
        raise ValueError("--compare needs rows of one stratum: no time ratio relates two.")
    first = np.arange(len(rows.lines)) == 0
    reference = {name: kept(values, first) for name, values in rows.X.items()}
    compared = model.compare(rows.X, reference, level=level)
    (batch,) = batches("time_ratio" if log_time else "shift", [np.nan], compared)
    *numbers, marks = batch.columns
    offset = np.atleast_1d(rows.options.get("offset", 0))
    known = offset - offset[0]
    moved = (x * np.exp(known) if log_time else x + known for x in numbers)
    return batch._replace(columns=[*moved, marks])
