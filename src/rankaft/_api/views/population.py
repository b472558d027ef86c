"""What the figures for a population need beyond the public names."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._data.columns.checks import check_between
from ..._support.typing import Floats
from ..result.population.shared import NOT_REACHED
from ..result.population.standardized import Standardized

__all__ = ["NOT_REACHED", "row_labels", "times_of_arms", "times_of_fit"]

_POINTS = 301  # about one for every other pixel


def times_of_arms(curves: Standardized, until: float | None) -> Floats:
    start = float(curves._time(np.array(curves._work.arms[0].given)))
    equation = curves._work.linearisation.equations[0]
    return _times(equation, start, float(curves._ends.max()) if until is None else until)


def times_of_fit(result: Any, until: float | None, given: Any) -> Floats:
    start = (
        (0 if result._predictor.reader.log_time else -np.inf) if given is None else np.min(given)
    )
    end = result._predictor.end_of_follow_up if until is None else until
    return _times(result._fitted.equation if start == -np.inf else None, start, end)


def _times(equation: Any, start: float, end: float) -> Floats:
    start = equation.residuals.observed().lower.min() if start == -np.inf else start
    check_between("until", end, start, np.inf)
    return np.linspace(start, end, _POINTS)


def row_labels(found: Any) -> list[str]:
    """Of an array or an Estimate."""
    heading, labels = getattr(found, "_rows", None) or ("row", None)
    if labels is None:
        return [f"Row {k}" for k in range(len(getattr(found, "estimate", found)))]
    return [f"Subject {label}" if heading == "subject" else str(label) for label in labels]
