"""A fit's time ratios, between profiles and along one variable."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._data.columns.checks import check_name
from ..._data.design.terms import Variable
from ..._prediction import comparisons
from ..._prediction.estimate import Estimate
from ..._support.typing import Floats
from .fitted import Fitted
from .groups import MOST_GROUPS
from .predictor import for_comparisons
from .summary.coefficients import level_text

_GRID_SIZE = 200  # points of a curve: finer than a figure shows
_TRIMMED = 0.01  # of each tail of a variable, where a spline's band would dwarf the rest


@dataclass(frozen=True, eq=False)
class Effect:
    """One variable's time ratios, or differences if the response is not logged."""

    values: NDArray[Any]  # with `levels`, positions in them
    levels: tuple[str, ...] | None
    discrete: bool
    reference: str
    held: Mapping[str, str]  # the variables that this one interacts with, and their values
    estimate: Floats
    lower: Floats
    upper: Floats
    rug: NDArray[Any]  # quantiles of the variable


def compare(fitted: Fitted, X: Any, reference: Any, level: float) -> Estimate:
    coefficients = for_comparisons(fitted)
    return comparisons.compare(fitted.encoder, coefficients, fitted.log_time, X, reference, level)


def effect(
    fitted: Fitted, name: str, reference: Any, at: Mapping[str, Any] | None, level: float
) -> Effect:
    variables, at = fitted.description.variables, dict(at or {})
    for other in (name, *at):
        check_name("variable", other, list(variables))
    if name in at:
        raise ValueError(
            f"at holds the other variables. To set the base of {name!r}, use reference."
        )
    for other, value in {**at, name: reference}.items():
        if np.ndim(value):
            raise ValueError(f"{other!r} must be held at a single value, not at {value!r:.60}.")
    profile = {other: _typical(fitted, other) for other in variables} | at
    if reference is not None:
        profile[name] = reference

    variable = variables[name]
    grid, discrete = _grid(variable)
    shown = grid if variable.levels is None else [variable.levels[code] for code in grid]
    varied = profile | {name: shown}
    differences = (fitted.encoder.encode(varied) - fitted.encoder.encode(profile)).T
    if not np.isfinite(differences).all():
        raise ValueError(f"The model's terms are missing or infinite at {profile}.")
    groups = [*(term.variables for term in fitted.terms), *fitted.description.offsets]
    partners = [names for names in groups if name in names]
    held = {other: _text(profile[other]) for names in partners for other in names if other != name}
    known = comparisons.offset_difference(fitted.encoder, varied, profile, name)
    coefficients = for_comparisons(fitted)
    return Effect(
        grid,
        variable.levels and tuple(map(level_text, variable.levels)),
        discrete,
        _text(profile[name]),
        held,
        *comparisons.contrast(coefficients, fitted.log_time, differences, known, level),
        grid[:0] if discrete else _quantiles(variable.values, _TRIMMED, 1 - _TRIMMED),
    )


def _typical(fitted: Fitted, name: str) -> Any:
    """A factor's reference level, the lower of two values, or a median that some row has."""
    variable = fitted.description.variables[name]
    if variable.levels is not None:
        for factor in (factor for term in fitted.terms for factor in term.factors):
            if factor.label == name and factor.levels[factor.reference] in variable.levels:
                return factor.levels[factor.reference]
        return variable.levels[variable.values.min()]
    values = np.sort(variable.values)
    return values[0] if len(np.unique(values)) == 2 else values[(len(values) - 1) // 2]


def _grid(variable: Variable) -> tuple[NDArray[Any], bool]:
    """Values that some row has, so that every term is defined at them, and whether that is all."""
    distinct = np.unique(variable.values)
    if variable.levels is not None or len(distinct) <= MOST_GROUPS:
        return distinct, True
    ends = _quantiles(variable.values, _TRIMMED, 1 - _TRIMMED)[[0, -1]]
    inside = distinct[(distinct >= ends[0]) & (distinct <= ends[1])]
    return np.unique(_quantiles(inside if len(inside) > MOST_GROUPS else distinct, 0, 1)), False


def _quantiles(values: NDArray[Any], least: float, most: float) -> NDArray[Any]:
    positions = np.linspace(least, most, _GRID_SIZE) * (len(values) - 1)
    return np.sort(values)[positions.round().astype(int)]


def _text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)
