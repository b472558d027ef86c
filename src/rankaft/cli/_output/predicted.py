"""The section of predictions."""

from __future__ import annotations

from functools import partial

import numpy as np

from ... import RankAFTResult
from ..._report.tables import Row, Table
from ..._support.messages import counted
from .._model.predictions import Prediction, Predictions
from . import figures as _figures
from .document import Section


def prediction_section(predictions: Predictions, result: RankAFTResult) -> Section:
    return Section(
        "Predictions",
        partial(_table, predictions),
        lambda: {"predictions": [value._asdict() for value in predictions.values]},
        lambda: [Prediction._fields, *predictions.values],
        partial(_figures.predicted, predictions, result),
    )


def _table(predictions: Predictions) -> Table:
    profile = dict(zip(predictions.rows.lines.tolist(), predictions.rows.describe(), strict=True))
    subject = "subject " * predictions.rows.are_histories
    body, line = [], None
    for value in predictions.values:
        if value.line != line:
            line = value.line
            label = f"line {line}: {subject}{profile[line]}".removesuffix(": ")
            body.append(Row(label, (), "term"))
        cells = [*map(_shown, (value.estimate, value.lower, value.upper))]
        cells += ["*"] * value.extrapolated
        body.append(Row(_caption(value), cells, "level"))
    limits = [f"{end} {100 * predictions.level:g}%" for end in ("lower", "upper")]
    header, notes = ["", "estimate", *limits], []
    if any(value.extrapolated for value in predictions.values):
        header.append("")
        notes.append("* marks a value beyond the end of follow-up, which rests on the model.")
    if predictions.rows.n_dropped:
        notes.append(f"{counted(predictions.rows.n_dropped, 'row')} dropped for missing values.")
    if any(np.isnan(value.estimate) or np.isinf(value.upper) for value in predictions.values):
        notes.append("A dash is a value that the data do not reach.")
    return Table(header, body, "Predictions", notes=notes)


def _caption(value: Prediction) -> str:
    return {
        "quantile": "median" if value.at == 0.5 else f"{100 * value.at:g}% quantile",
        "survival": f"survival at {value.at:g}",
        "restricted_mean": f"mean up to {value.at:g}",
        "time_ratio": "time ratio",
        "shift": "shift",
    }[value.quantity]


def _shown(number: float) -> str:
    if not np.isfinite(number):
        return "-"
    return f"{number:.0f}" if 1e3 <= abs(number) < 1e9 else f"{number:#.4g}".rstrip(".")
