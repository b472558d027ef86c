"""Values and groups for a fit's rows, named by the caller or given. All in `rows_used` order."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._data.columns.checks import as_array, as_finite, check_indexes, one_dimensional
from ..._data.columns.inputs import Labels, check_lengths, read_labels
from ..._support.messages import suggestion
from ..._support.typing import Floats, Ints
from .by_row import rows_used
from .fitted import Fitted
from .summary.coefficients import level_text, reading_order

MOST_GROUPS = 6  # a number with more distinct values than this is taken as continuous


def row_numbers(fitted: Fitted, values: Any, argument: str) -> Floats:
    found = _find(fitted, values, argument)
    if isinstance(found, Labels):
        if not all(isinstance(level, int | float | np.number) for level in found.levels):
            raise ValueError(f"{argument} must be numeric, but {values!r} is a factor.")
        found = np.array(found.levels, dtype=float)[found.codes]
    return as_finite(argument, found)


def row_groups(fitted: Fitted, groups: Any) -> Labels:
    """With levels as text. None gives the strata, and a continuous variable its quarters."""
    design = fitted.equation.design
    if groups is None:
        if design.strata is None:
            return Labels(np.zeros(design.columns.shape[1], int), ["All"])
        found = Labels(design.in_input_order(design.strata.codes), design.strata.levels)
    else:
        found = _find(fitted, groups, "groups")
    if not isinstance(found, Labels):
        values = found
        # Read from the caller's own column where that keeps the order of its levels.
        found = read_labels("groups", values if isinstance(groups, str) else groups)
        if len(found.codes) > len(values):
            found = Labels(found.codes[rows_used(fitted)], found.levels)
        if (found.codes < 0).any():
            raise ValueError("groups has missing labels. Give those rows a label of their own.")
        if values.dtype.kind in "fiuM" and len(np.unique(found.codes)) > MOST_GROUPS:
            return _quarters(values)
    return Labels(found.codes, [level_text(level) for level in found.levels])


def design_rows(fitted: Fitted, labels: Labels) -> dict[str, Ints]:
    """The positions in the design of each group that has any rows."""
    positions = fitted.equation.design.in_input_order(np.arange(len(labels.codes)))
    order = np.argsort(labels.codes, kind="stable")
    codes, starts = np.unique(labels.codes[order], return_index=True)
    parts = np.split(positions[order], starts[1:])
    levels = [labels.levels[code] for code in codes]
    return {levels[k]: parts[k] for k in reading_order(levels)}


def _find(fitted: Fitted, values: Any, argument: str) -> Any:
    if isinstance(values, str):
        return _named(fitted, values)
    array = one_dimensional(argument, as_array(argument, values))
    used = rows_used(fitted)
    only_used = len(array) == len(used)
    if fitted.index is not None:
        own = (fitted.index[used] if only_used else fitted.index).to_series()
        check_indexes({"The model's data": own, argument: values})
    if only_used:
        return array
    check_lengths({"the model's data": fitted.equation.design.n_given, argument: len(array)})
    return array[used]


def _named(fitted: Fitted, name: str) -> Any:
    """A factor, a variable of the data, or the column of a coefficient."""
    design, variables = fitted.equation.design, fitted.description.variables
    for term in fitted.terms:
        if term.kind == "factor" and name in (term.name, term.label):
            return Labels(term.factors[0].codes, list(term.factors[0].levels))
    if name in variables:
        values, levels = variables[name].values, variables[name].levels
        return values if levels is None else Labels(values, list(levels))
    if name in fitted.names:
        j = fitted.names.index(name)
        return design.in_input_order(design.columns[j] * design.scales[j] + design.centres[j])
    known = list(dict.fromkeys([*variables, *fitted.names]))
    raise ValueError(
        f"There is no variable or coefficient {name!r}. {suggestion(name, known)} For a variable "
        "that is in no term, pass its values. The strata are the default groups."
    )


def _quarters(values: NDArray[Any]) -> Labels:
    ordered = np.sort(values)
    edges = ordered[(len(values) - 1) * np.arange(1, 4) // 4]
    if edges[0] == ordered[-1]:  # most rows share the largest value
        edges = ordered[ordered < edges[0]][-1:]
    codes = np.unique(np.searchsorted(edges, values), return_inverse=True)[1]
    parts = [values[codes == code] for code in range(codes.max() + 1)]
    texts = _distinct_texts(np.array([end for part in parts for end in (part.min(), part.max())]))
    pairs = zip(texts[::2], texts[1::2], strict=True)
    return Labels(codes, [" to ".join(dict.fromkeys(pair)) for pair in pairs])


def _distinct_texts(values: NDArray[Any]) -> list[str]:
    """With four figures, or as many as tell them apart."""
    if values.dtype.kind == "M":
        return list(np.datetime_as_string(values, unit="auto").tolist())
    for figures in range(4, 18):
        rounded = [float(f"{value:.{figures}g}") for value in values.tolist()]
        if len(set(rounded)) == len(np.unique(values)):
            break
    return [np.format_float_positional(value, trim="-") for value in rounded]
