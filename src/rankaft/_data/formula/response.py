"""The left side of a formula as times and events, or as intervals."""

from __future__ import annotations

import ast
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._support.messages import Option, quoted
from ..._support.typing import Bools, Floats
from ..columns.inputs import check_positive, event_flags
from ..columns.reader import Column, Labels
from ..outcomes.events import (
    inverted_event,
    means_no_status,
    names_censoring,
    outcome_in_model,
    several_censored,
)
from ..outcomes.intervals import Intervals, read_intervals
from ..outcomes.times import Times
from .expressions.steps import name_of
from .expressions.syntax import Expression, Response

# A column with more distinct values than this holds measurements, not the codes of a status.
_MAX_STATUS_CODES = 12
_STEPS = ast.Call | ast.BinOp | ast.UnaryOp | ast.Compare
_AS_IT_STANDS = ("I", ".astype", ".fillna")  # steps that do not say which value is the event


def check_not_logged(response: Response) -> None:
    for role, part in response.parts.items():
        if role != "event" and str(part.function).removeprefix("np.").startswith("log"):
            raise ValueError(
                f"The response {part} is a logarithm, and would be logged again. Give the time "
                "itself, or pass " + Option("log_time", False) + "."
            )


def outcome_on_the_right(
    response: Response, explaining: Iterable[Expression], columns: Collection[str]
) -> list[UserWarning]:
    """An entry is known from the start, and so is what a time is counted from or divided by."""
    outcome = []
    for role, part in response.parts.items():
        steps = (node for node in part.nodes if name_of(node) in ("Sub", "Div"))
        known = [part.part(node.right) for node in steps if isinstance(node, ast.BinOp)]
        if role == "event":  # as in 1 - censored
            known = []
        if "entry" in response.parts:
            known.append(response.parts["entry"])
        origins = {name for expression in known for name in expression.variables(columns)}
        outcome += [name for name in part.variables(columns) if name not in origins]
    used = {name for e in explaining for name in e.variables(columns)}
    return [outcome_in_model(name) for name in dict.fromkeys(outcome) if name in used]


def without_unknown_status(event: Expression, column: Column) -> tuple[Column, str]:
    """The column with labels such as 'Unknown' made missing, and a remark that says which.

    A label that the expression mentions is one that the user has thought about.
    """
    levels = column.levels or []
    unknown = [k for k, v in enumerate(levels) if means_no_status(v) and v not in event.texts]
    flags = np.isin(column.values, unknown) if unknown else None
    if flags is None or not flags.any():
        return column, ""
    found = Labels(column.values[flags], levels).without_unused().levels
    return replace(column, values=np.where(flags, -1, column.values)), f" (as {quoted(found)})"


def outcome_of(
    response: Response, values: Mapping[str, NDArray[Any]], log_time: bool
) -> Times | Intervals:
    """From each part's values, which are NaN where they are missing or not used."""
    if response.kind == "interval2":
        lower, upper = values["lower"], values["upper"]
        known = ~(np.isnan(lower) & np.isnan(upper))
        return read_intervals(
            np.where(known & np.isnan(lower), -np.inf, lower),
            np.where(known & np.isnan(upper), np.inf, upper),
            log_time=log_time,
        )
    time, status, event = values["time"], values.get("event"), response.parts.get("event")
    if status is None or event is None:
        return Times(time, None, np.ones(len(time), dtype=bool))
    flags = event_flags(status, f"The event, {event},")
    if response.kind == "left":
        if log_time:
            check_positive(time, "If zero stands for a value under a limit, record the limit.")
        return read_intervals(np.where(flags, time, -np.inf), time, log_time=log_time)
    return Times(time, status, flags, values.get("entry"))


def remarks_on_event(
    event: Expression, columns: Mapping[str, Column], status: Floats, kind: str
) -> tuple[list[UserWarning], list[str]]:
    """Warnings, and notes for the summary, on how the event was read."""
    names = event.variables(columns)
    if len(names) != 1:
        return [], []
    if all(name_of(node) in _AS_IT_STANDS for node in event.nodes if isinstance(node, _STEPS)):
        left = kind == "left"
        return [inverted_event(names[0], left)] if names_censoring(names[0], left) else [], []
    censored: Bools = status == 0
    labels = columns[names[0]].take(np.flatnonzero(censored)).to_labels().without_unused().levels
    if not 1 < len(labels) <= _MAX_STATUS_CODES and columns[names[0]].levels is None:
        return [], []
    if len(labels) < 2:
        return [], []
    note = several_censored(names[0], labels)
    if not all(isinstance(label, str) for label in labels) or set(labels) <= event.texts:
        return [], [note]
    confirm = f"~{names[0]}.isin([{quoted(labels, 12)}])"
    return [UserWarning(f"{note} If that is meant, write the event as {confirm}.")], []
