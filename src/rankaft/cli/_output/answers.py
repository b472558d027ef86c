"""The sections of predictions and of standardised answers."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._report.tables import Row, Table
from ..._support.messages import counted
from .._model.predictions import Answer, Predictions, batches, points_asked
from . import figures as _figures
from .document import Panel, Section

if TYPE_CHECKING:
    from ..._api.result.population.standardized import Standardized

_SIGNS = {"difference": "-", "ratio": "/"}


class _Entry(NamedTuple):
    heading: str
    label: str
    about: dict[str, Any]  # its first keys in JSON, and columns in CSV
    answer: Answer


def prediction_section(predictions: Predictions, panels: Callable[[], Iterable[Panel]]) -> Section:
    rows, notes = predictions.rows, []
    if rows.n_dropped:
        notes.append(f"{counted(rows.n_dropped, 'row')} dropped for missing values.")

    def entries() -> Iterator[_Entry]:
        for row, (line, profile) in enumerate(
            zip(rows.lines.tolist(), rows.describe(), strict=True)
        ):
            heading = f"line {line}: {'subject ' * rows.are_histories}{profile}".removesuffix(": ")
            for batch in predictions.batches:
                label, about = _caption(batch.quantity, batch.at), {"line": line}
                if batch.cause is not None:
                    label, about = f"cause {batch.cause}: {label}", about | {"cause": batch.cause}
                yield _Entry(heading, label, about, batch.answer(row))

    titles = {"cumulative_incidence": "Cumulative incidence", "mean_count": "Mean number of events"}
    title = titles.get(predictions.batches[0].quantity, "Predictions")
    mark = "a value beyond the end of follow-up, which rests on the model"
    table = partial(_table, title, entries, predictions.level, mark, notes)
    return _section(title, "predictions", entries, table, panels)


def standardized_section(args: argparse.Namespace, curves: Standardized, name: str) -> Section:
    """Each arm's answers, and each later arm's against the first."""
    found: list[_Entry] = []
    first, *later = curves.values
    for quantity, points in points_asked(args).items():
        method = getattr(curves, quantity)
        contrasts = [
            None,
            "difference",
            *["ratio"] * (quantity == "survival" or not args.no_log_time),
        ]
        by_contrast = [batches(quantity, points, method(points, each)) for each in contrasts]
        for at_one_point in zip(*by_contrast, strict=True):
            for contrast, batch in zip(contrasts, at_one_point, strict=True):
                for row, value in enumerate(later if contrast else curves.values):
                    label = (
                        f"{contrast}, {value} {_SIGNS[contrast]} {first}"
                        if contrast
                        else f"{name} = {value}"
                    )
                    about = {"variable": name, "value": value, "contrast": contrast}
                    found.append(
                        _Entry(_caption(quantity, batch.at), label, about, batch.answer(row))
                    )
    title = f"Standardized over the rows of the fit, with {name} set to each value"
    mark = "a value beyond the end of follow-up, or for some rows beyond the largest residual"
    table = partial(_table, title, found.copy, curves.level, mark, [])
    panels = partial(_figures.standardized, curves, name)
    return _section("Standardized survival", "standardized", found.copy, table, panels)


def _section(
    heading: str,
    key: str,
    entries: Callable[[], Iterable[_Entry]],
    table: Callable[[], Table],
    panels: Callable[[], Iterable[Panel]],
) -> Section:
    def records() -> list[dict[str, Any]]:
        return [entry.about | entry.answer._asdict() for entry in entries()]

    def rows() -> list[Sequence[Any]]:
        found = records()
        return [list(found[0]), *(list(record.values()) for record in found)]

    return Section(heading, table, lambda: {key: records()}, rows, panels)


def _table(
    title: str, entries: Callable[[], Iterable[_Entry]], level: float, mark: str, notes: list[str]
) -> Table:
    body, last, has_marks, has_dashes = [], None, False, False
    for heading, label, _, answer in entries():
        if heading != last:
            body.append(Row(last := heading, (), "term"))
        cells = [*map(_shown, (answer.estimate, answer.lower, answer.upper))]
        body.append(Row(label, cells + ["*"] * answer.extrapolated, "level"))
        has_marks |= answer.extrapolated
        has_dashes |= bool(np.isnan(answer.estimate) or np.isinf(answer.upper))
    header = ["", "estimate", *(f"{end} {100 * level:g}%" for end in ("lower", "upper"))]
    notes = [f"* marks {mark}."] * has_marks + notes
    notes += ["A dash is a value that the data do not reach."] * has_dashes
    return Table(header + [""] * has_marks, body, title, notes=notes)


def _caption(quantity: str, at: float) -> str:
    return {
        "quantile": "median" if at == 0.5 else f"{100 * at:g}% quantile",
        "survival": f"survival at {at:g}",
        "restricted_mean": f"mean up to {at:g}",
        "cumulative_incidence": f"incidence by {at:g}",
        "mean_count": f"events by {at:g}",
        "time_ratio": "time ratio",
        "shift": "shift",
    }[quantity]


def _shown(number: float) -> str:
    if not np.isfinite(number):
        return "-"
    return f"{number:.0f}" if 1e3 <= abs(number) < 1e9 else f"{number:#.4g}".rstrip(".")
