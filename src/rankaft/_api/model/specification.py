"""From a model's arguments to the estimating equation that suits its kind of observed time."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._data.columns.checks import check_name
from ..._data.design.copies import copies_of_outcome, may_hold_time
from ..._data.design.covariates import Rows, read_rows
from ..._data.design.design import Design, build_design
from ..._data.design.encoding import Encoder
from ..._data.design.rows import ROW_INPUTS
from ..._data.outcomes.events import lost_censored_rows
from ..._data.outcomes.histories import check_recurrent, joined_entries
from ..._data.outcomes.intervals import (
    Intervals,
    half_missing,
    read_intervals,
    rounded_dropouts,
    rounded_intervals,
)
from ..._data.outcomes.links import unlabelled_histories
from ..._data.outcomes.times import Times, read_times
from ..._equations.counting.entry import DelayedEntry
from ..._equations.counting.right_censored import RightCensored
from ..._equations.protocol import Equation
from ..._equations.smooth.intervals import interval_equation
from ..._inference.adaptive import settle_score
from ..._support.messages import Option, Phrase
from ...scores import Score
from .options import Options, read_options

_PER_ROW = ("entry", *ROW_INPUTS)
_OPTIONS = tuple(inspect.signature(read_options).parameters)
_NEEDS_EXACT_TIMES = "delayed entry and histories need times that are exact or right-censored."


@dataclass(frozen=True, eq=False)
class Specification:
    """All that a model holds."""

    equation: Equation
    score: Score  # the one in use, which an adaptive score has chosen
    options: Options
    encoder: Encoder
    pandas_index: Any  # of the input, if it had one
    cautions: tuple[UserWarning, ...]  # about the data


def from_times(
    time: Any, event: Any, X: Any, names: Any, entry: Any, per_row: dict[str, Any], options: Options
) -> Specification:
    times = read_times(time, event, entry)
    if options.recurrent:
        check_recurrent(entry is not None, per_row["subjects"] is not None)
        times = times._replace(recurrent=True)
    _check_rounded_histories(options, entry is not None, per_row["subjects"] is not None)
    rows = read_rows(
        X,
        times.outcome(),
        labelled={"time": time, "event": event, "entry": entry},
        per_row=per_row,
        names=names,
        missing=options.missing,
        times=times,
        log_time=options.log_time,
    )
    return _specify(times, rows, options, cautions_on_times(times, rows, type(X) is np.ndarray))


def cautions_on_times(times: Times, rows: Rows, in_haste: bool = False) -> list[UserWarning]:
    """`in_haste` is for plain arrays, whose small fits come by the thousand."""
    cautions, used = [*times.cautions], rows.selection.rows
    if rows.selection.n_dropped and times.status is not None and times.event[used].all():
        cautions += lost_censored_rows(np.isnan(times.time + times.status) & ~times.event)
    if not in_haste or may_hold_time(times, rows):
        cautions += copies_of_outcome(times, rows)
    return cautions


def from_intervals(lower: Any, upper: Any, X: Any, keywords: dict[str, Any]) -> Specification:
    names = keywords.pop("names", None)
    per_row, options = _sort_keywords("from_intervals", keywords)
    for name in ("entry", "subjects", "recurrent"):
        if per_row.pop(name, None) is not None or (name == "recurrent" and options.recurrent):
            raise ValueError(
                Option(name)
                + " is not supported with "
                + Phrase.FROM_INTERVALS
                + f": {_NEEDS_EXACT_TIMES}"
            )
    intervals = read_intervals(lower, upper, log_time=options.log_time)
    cautions = half_missing(intervals, options.missing)
    rows = read_rows(
        X,
        intervals.outcome(),
        labelled={"lower": lower, "upper": upper},
        per_row=per_row,
        names=names,
        missing=options.missing,
    )
    return _specify(intervals, rows, options, [*cautions, *copies_of_outcome(intervals, rows)])


def from_formula(
    formula: str, data: Any, keywords: dict[str, Any], imputations: Any = None
) -> Specification:
    from ..._data.formula import read_formula  # which needs the extra

    if "names" in keywords:
        raise TypeError("from_formula takes the names from the formula, so names= is not allowed.")
    per_row, options = _sort_keywords("from_formula", keywords)
    outcome, rows, cautions = read_formula(
        formula,
        data,
        per_row,
        missing=options.missing,
        log_time=options.log_time,
        may_be_logged="log_time" in keywords,
        recurrent=options.recurrent,
        imputations=imputations,
    )
    if isinstance(outcome, Times):
        has_subjects = "subjects" in rows.selection.inputs
        _check_rounded_histories(options, outcome.entry is not None, has_subjects)
    return _specify(outcome, rows, options, cautions)


def _sort_keywords(method: str, keywords: Mapping[str, Any]) -> tuple[dict[str, Any], Options]:
    for keyword in keywords:
        try:
            check_name(f"argument of {method} named", keyword, (*_OPTIONS, *_PER_ROW))
        except ValueError as error:
            raise TypeError(str(error)) from None
    per_row = {name: values for name, values in keywords.items() if name in _PER_ROW}
    return per_row, read_options(**{k: v for k, v in keywords.items() if k in _OPTIONS})


def _check_rounded_histories(options: Options, has_entry: bool, has_subjects: bool) -> None:
    if options.rounded_to is not None and (has_entry or has_subjects):
        name = "entry" if has_entry else "subjects"
        raise ValueError(
            Option("rounded_to")
            + " is not supported with "
            + Option(name)
            + f": {_NEEDS_EXACT_TIMES}"
        )


def _specify(
    outcome: Times | Intervals, rows: Rows, options: Options, cautions: Sequence[UserWarning]
) -> Specification:
    if isinstance(outcome, Intervals) and options.rounded_to is not None:
        raise ValueError(
            Option("rounded_to")
            + " is not supported with interval- or left-censored times. Widen the intervals by "
            "the rounding instead."
        )
    try:
        design = build_design(rows, options.robust, options.recurrent)
        equation = _equation(outcome, design, options)
        if reason := equation.lack_of_events(len(design.names)):
            raise ValueError(reason)
    except ValueError as error:
        rows.selection.blame(error)
        raise
    cautions = [*cautions, *rows.selection.cautions]
    if isinstance(outcome, Times) and outcome.entry is not None and design.subjects is None:
        cautions = [*cautions, *unlabelled_histories(outcome.entry, outcome.time, outcome.event)]
    if isinstance(outcome, Times) and options.rounded_to is not None:
        time, event = design.take(outcome.time), design.take(outcome.event)
        cautions = [*cautions, *rounded_dropouts(time, event, options.rounded_to, options.rounding)]
    equation, score = settle_score(equation, options.score)
    return Specification(equation, score, options, rows.encoder, rows.pandas_index, tuple(cautions))


def _equation(outcome: Times | Intervals, design: Design, options: Options) -> Equation:
    score, ties, log_time = (
        options.score._bind(design.size),
        options.tie_correction,
        options.log_time,
    )
    if isinstance(outcome, Times) and options.rounded_to is not None:
        time = np.full(design.n_given, np.nan)  # rows that are left out need not be on the grid
        time[design.rows] = outcome.time[design.rows]
        outcome = rounded_intervals(
            time, outcome.event, options.rounded_to, options.rounding, log_time=log_time
        )
    if isinstance(outcome, Intervals):
        lower, upper = design.take(outcome.lower), design.take(outcome.upper)
        return interval_equation(design, lower, upper, score, ties)
    event = design.take(outcome.event)
    if outcome.entry is not None:
        entry = design.take(outcome.entry).astype(float)
        # Or else each subject has one row, from the start.
        if options.recurrent or (entry > (0 if log_time else -np.inf)).any():
            time = outcome.response(design.rows, log_time=False)
            entry = joined_entries(entry, time, design.subjects)
            return DelayedEntry.of(design, entry, time, event, score, ties, log_time)
    response = outcome.response(design.rows, log_time)
    if design.offset is not None:
        response -= design.offset
    return RightCensored.of(design, response, event, score, ties)
