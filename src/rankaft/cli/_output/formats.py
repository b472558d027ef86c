"""An analysis in each of the command's formats."""

from __future__ import annotations

import csv
import dataclasses
import io
import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..._api.views import lines as views
from .._model.analysis import Analysis
from .._model.predictions import Prediction

_ATTRIBUTES = (
    *("names", "coef", "se", "z", "pvalues", "time_ratios", "cov", "intercept"),
    *("n_obs", "n_events", "n_dropped", "converged"),
)
_TEST_ATTRIBUTES = ("names", "statistics", "df", "pvalues")


def render(analysis: Analysis, form: str) -> str:
    if form == "json":
        return _as_json(analysis)
    if form == "csv":
        return _as_csv(analysis)
    gap = {"text": "\n\n\n", "latex": "\n\n\\bigskip\n"}.get(form, "\n\n")
    return gap.join(getattr(table, f"to_{form}")() for table in analysis.tables())


def _as_json(analysis: Analysis) -> str:
    """The result's attributes by name, with null for what is not a finite number."""
    result = analysis.result
    record = {name: getattr(result, name) for name in _ATTRIBUTES}
    columns = views.columns(result, analysis.level, analysis.interval)
    record["conf_int"] = np.column_stack([columns["lower"], columns["upper"]])
    if "df" in columns:
        record["df"] = columns["df"]
    record["convergence"] = dataclasses.asdict(result.convergence)
    for key, test in analysis.tests.items():
        record[key] = {name: getattr(test, name) for name in _TEST_ATTRIBUTES}
    if analysis.predictions:
        record["predictions"] = [value._asdict() for value in analysis.predictions.values]
    record["warnings"] = analysis.messages.about_model
    return json.dumps(_strict(record), indent=2, allow_nan=False)


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _as_csv(analysis: Analysis) -> str:
    """One table: the predictions or the test if asked for, and otherwise the coefficients."""
    if analysis.predictions:
        return _csv(Prediction._fields, analysis.predictions.values)
    if test := next(iter(analysis.tests.values()), None):
        rows = zip(*(getattr(test, name) for name in _TEST_ATTRIBUTES), strict=True)
        return _csv(["name", "statistic", "df", "pvalue"], rows)
    columns = views.columns(analysis.result, analysis.level, analysis.interval)
    return _csv(["name", *columns], zip(analysis.result.names, *columns.values(), strict=True))


def _csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue().removesuffix("\n")


def _cell(value: Any) -> str:
    """Empty for a number that is not finite. A spreadsheet will not run text as a formula."""
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else ""
    text = " ".join(str(value).split())
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
