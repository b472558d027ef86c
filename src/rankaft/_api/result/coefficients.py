"""The lines of a table of estimates: terms, their levels, and what was estimated for each."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._data.design.terms import Term
from ..._inference.wald import Estimates
from ..._report.summary import Line
from ..._support.typing import Floats
from .fitted import Fitted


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
        estimates = Estimates.of_contrasts(fitted.fit, matrix)
        limits = np.full((len(matrix), 2), math.nan) if level is None else estimates.limits(level)
        lines = _numbers(estimates, limits)
        contrasts = [replace(line, role="contrast") for line in own]
    lines[factor.reference] = Line("", "", "reference")

    design = fitted.equation.design
    counts = None if design.counts is None else design.in_input_order(design.counts)
    events = design.in_input_order(fitted.equation.event) * (1.0 if counts is None else counts)
    n_rows, n_events = (np.bincount(factor.codes, each, len(lines)) for each in (counts, events))
    if design.subjects is not None:  # a subject counts once at each level that it ever has
        visits = design.in_input_order(design.subjects.codes) * len(lines) + factor.codes
        first = np.unique(visits, return_index=True)[1]
        weights = None if counts is None else counts[first]
        n_rows = np.bincount(factor.codes[first], weights, len(lines))
    for line, label, rows, failed in zip(lines, factor.levels, n_rows, n_events, strict=True):
        yield replace(
            line, term=term.name, label=level_text(label), n_rows=int(rows), n_events=int(failed)
        )
    yield from contrasts


def level_text(level: object) -> str:
    """Whole numbers that a missing value once made floats print as they were written."""
    return str(level).removesuffix(".0") if isinstance(level, float) else str(level)
