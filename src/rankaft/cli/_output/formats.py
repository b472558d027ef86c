"""A document in each of the command's formats."""

from __future__ import annotations

import csv
import io
import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._messages import Messages
from .document import Document


def render(document: Document, messages: Messages, form: str) -> str:
    if form == "json":
        record = document.record() | {"warnings": messages.about_model}
        return json.dumps(_strict(record), indent=2, allow_nan=False)
    if form == "csv":
        return _csv(document.rows())
    tables = (messages.reworded(section.table()) for section in document.asked if section.table)
    gap = {"text": "\n\n\n", "latex": "\n\n\\bigskip\n"}.get(form, "\n\n")
    return gap.join(getattr(table, f"to_{form}")() for table in tables)


def _strict(value: Any) -> Any:
    """With null for what is not a finite number."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _csv(rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue().removesuffix("\n")


def _cell(value: Any) -> str:
    """Empty for a number that is not finite. A spreadsheet will not run text as a formula."""
    if value is None:
        return ""
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else ""
    if isinstance(value, int):
        return str(value)
    text = " ".join(str(value).split())
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
