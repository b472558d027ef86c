"""The lines of a table of estimates: terms, their levels, and what was estimated for each."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...._data.design.terms import Term
from ...._inference.wald import Estimates
from ...._report.summary import Line
from ...._support.typing import Floats
from ..fitted import Fitted
from ..predictor import for_comparisons

_NUMERAL = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)")


def coefficient_lines(fitted: Fitted, level: float, score_limits: Floats | None) -> list[Line]:
    """With Wald limits, unless `score_limits` has others for the coefficients."""
    estimates = Estimates.of_coefficients(fitted.fit)
    numbers = _numbers(estimates, estimates.limits(level) if score_limits is None else score_limits)
    lines: list[Line] = []
    for term in fitted.terms:
        own = [
            replace(numbers[j], term=term.name, label=label, name=fitted.names[j])
            for j, label in zip(term.columns, term.column_labels, strict=True)
        ]
        if term.kind == "factor" or len(own) > 1:
            own = [replace(line, label=_within(term, line.label)) for line in own]
            if term.kind == "factor":
                own = list(
                    _factor_lines(fitted, term, own, level if score_limits is None else None)
                )
            elif term.kind == "interaction":
                own = _crossed_in_reading_order(own)
            heading = Line(term.name, term.label, "heading")
            own = [heading, *(replace(line, nested=True) for line in own)]
        lines += (replace(x, has_ratio=term.has_ratio, varies_with=term.varies_with) for x in own)
    return lines


def _numbers(estimates: Estimates, limits: Floats) -> list[Line]:
    columns = estimates.coef, estimates.se, estimates.df, estimates.z, estimates.pvalues
    return [Line("", "", "estimate", *row) for row in np.column_stack([*columns, limits]).tolist()]


def _within(term: Term, label: str) -> str:
    """A column's label, without what the heading above it says."""
    label = label.removeprefix(f"{term.label}: ")
    if term.kind == "interaction":
        parts = label.split(" × ")
        for factor in term.factors:
            parts = [part.removeprefix(f"{factor.label}: ") for part in parts]
        return " × ".join(parts)
    return label


def _factor_lines(
    fitted: Fitted, term: Term, own: list[Line], level: float | None
) -> Iterator[Line]:
    """Each level against the reference, and then any coefficients that mean something else."""
    assert term.coding is not None
    (factor,) = term.factors
    differences = term.coding - term.coding[factor.reference]
    is_coefficient = (np.count_nonzero(differences, axis=1) == 1) & (differences.sum(axis=1) == 1)
    if np.count_nonzero(is_coefficient) == len(own) == len(differences) - 1:
        lines, contrasts = [own[column] for column in differences.argmax(axis=1)], []
    else:
        matrix = np.zeros((len(differences), len(fitted.names)))
        matrix[:, term.columns] = differences
        estimates = for_comparisons(fitted).contrasts(matrix)
        limits = np.full((len(matrix), 2), math.nan) if level is None else estimates.limits(level)
        lines = _numbers(estimates, limits)
        contrasts = [replace(line, role="contrast") for line in own]
    lines[factor.reference] = Line("", "", "reference")

    design = fitted.equation.design
    counts = design.in_input_order(design.row_counts)
    events = design.in_input_order(fitted.equation.event) * counts
    n_rows, n_events = (np.bincount(factor.codes, each, len(lines)) for each in (counts, events))
    if design.subjects is not None:  # a subject counts once at each level that it ever has
        visits = design.in_input_order(design.subjects.codes) * len(lines) + factor.codes
        first = np.unique(visits, return_index=True)[1]
        n_rows = np.bincount(factor.codes[first], counts[first], len(lines))
    for k in reading_order(factor.levels):
        label, rows, failed = level_text(factor.levels[k]), int(n_rows[k]), int(n_events[k])
        yield replace(lines[k], term=term.name, label=label, n_rows=rows, n_events=failed)
    yield from contrasts


def _crossed_in_reading_order(lines: list[Line]) -> list[Line]:
    """One factor at a time, among the lines that agree in the others."""
    for k in range(min(line.label.count(" × ") for line in lines) + 1):
        parts = [line.label.split(" × ") for line in lines]
        alike = defaultdict(list)
        for position, own in enumerate(parts):
            alike[*own[:k], *own[k + 1 :]].append(position)
        moved: dict[int, int] = {}
        for positions in alike.values():
            order = reading_order([parts[position][k] for position in positions])
            moved |= {to: positions[source] for to, source in zip(positions, order, strict=True)}
        lines = [lines[moved[position]] for position in range(len(lines))]
    return lines


def reading_order(levels: Sequence[object]) -> list[int]:
    """5, 10, 20 for numerals that were sorted as text. Any other order was chosen, and stays."""
    order = list(range(len(levels)))
    numerals = [level for level in levels if isinstance(level, str) and _NUMERAL.fullmatch(level)]
    if list(levels) == sorted(numerals):
        order.sort(key=lambda k: float(numerals[k].replace(",", ".")))
    return order


def level_text(level: object) -> str:
    """Whole numbers that a missing value once made floats print as they were written."""
    return str(level).removesuffix(".0") if isinstance(level, float) else str(level)
