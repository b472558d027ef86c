"""The columns for a formula. A file has no types, so each gets the one that its use asks for."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._data import formula_text as _formulas
from ..._data.columns.reader import Column, Labels
from .._reading import levels as _levels
from .._reading.columns import FACTOR_REMEDY, Columns, Values
from .._reading.dates import looks_like_date, read_date
from .._reading.events import warn_of_reversal
from .._reading.sheet import EXACT_WHOLE

if TYPE_CHECKING:
    from ..._data.formula import Use

# Not C(): scripts rely on its naming a yes/no column's coefficient C(x)[T.1].
_KEEP_WORDS = {"factor", "relevel", "strata"}


class Flags(NamedTuple):
    """What is known of the columns beside their use, by their positions."""

    factors: Collection[int]
    references: Mapping[int, str]
    text: Collection[int]  # compared with text, or clusters
    grouping: Collection[int]


def with_one_spelling(
    formula: str, names: list[str], own: list[str], columns: Columns
) -> tuple[str, list[str]]:
    """The formula and its names, with a column spelt one way if that decides which terms it has,
    as in `. - Age + log(age)`. Otherwise the coefficients keep the spellings that were typed."""
    from ..._data.formula import count_terms

    first: dict[int, str] = {}
    usual = {name: first.setdefault(columns.position(name), name) for name in names}
    if len(first) == len(names):
        return formula, names
    respelt, distinct = _formulas.respelt(formula, usual), list(first.values())
    same = count_terms(respelt, distinct + own) == count_terms(formula, names + own)
    return (formula, names) if same else (respelt, distinct)


def check_written_dates(formula: str, table: Collection[Any]) -> None:
    """pandas would guess the order of a date that it is to compare with."""
    if any(isinstance(values, np.ndarray) and values.dtype.kind == "M" for values in table):
        levels = {level for values in table for level in getattr(values, "levels", None) or ()}
        for text in _formulas.strings(formula):
            if looks_like_date(text) and read_date(text) is None and text not in levels:
                raise ValueError(
                    f"The formula has the date {text!r}. Write it as year-month-day, such as "
                    "2020-03-31."
                )


def check_event_labels(formula: str, names: Collection[str], columns: Columns) -> None:
    """The library sees an event's codes, but not what the file calls them."""
    response = formula.removesuffix(_formulas.right_side(formula))
    for name in names:
        if re.search(rf",\s*(event\s*=\s*)?`?{re.escape(name)}`?\s*[,)]", response):
            warn_of_reversal(columns, name, f"Write `{name} == 0`", f"`{name} == 1`")


def read_variable(name: str, use: Use, columns: Columns, flags: Flags) -> tuple[Values, Any]:
    """A column, and its reference level in the column's own type if it has one."""
    values = _typed(name, use, columns, flags)
    reference = flags.references.get(columns.position(name))
    if (
        isinstance(values, Labels)
        and (use.needs_order or reference is not None)
        and not columns.cells(name).is_factor
    ):
        values = _levels.in_numeric_order(values)
    if reference is None:
        return values, None
    labels = values if isinstance(values, Labels) else columns.labels(name)
    level = _levels.find_level(name, columns.label_for(name, reference), labels.levels)
    if isinstance(values, Labels):
        return values, level
    first = values[np.argmax(labels.codes == labels.levels.index(level))]
    return values, first if values.dtype.kind == "M" else first.item()


def _typed(name: str, use: Use, columns: Columns, flags: Flags) -> Values:
    key = columns.position(name)
    is_factor, has_reference = key in flags.factors, key in flags.references
    is_text = key in flags.text or (is_factor and use.as_text)
    holds_dates, holds_truths = columns.holds_dates(name), columns.holds_truths(name)
    if use.as_date and (holds_dates or not columns.holds_quantities(name)):
        return columns.dates(name)
    if holds_dates:
        as_labels = is_factor or has_reference or is_text or None not in use.wrappers
        if as_labels and not use.ranked:
            return columns.labels(name)
        return columns.dates(name, "" if is_factor else FACTOR_REMEDY)
    if is_text:
        return columns.labels(name)
    if columns.cells(name).is_factor:
        # Its codes serve the outcome, and a formula that writes a level as a number.
        wants_codes = not use.as_text and (use.as_number or not use.in_new_rows)
        has_codes = columns.holds_quantities(name)
        return columns.quantities(name) if wants_codes and has_codes else columns.labels(name)
    if is_factor or has_reference:
        labels = columns.labels(name)
        # --factors asks for labels, and --reference for no other type than the column has.
        if _levels.are_numbers(labels) and (use.as_number or not is_factor):
            return columns.groups(name)
        return columns.quantities(name) if holds_truths and use.as_number else labels
    if holds_truths and (use.as_text or (use.wrappers <= _KEEP_WORDS and not use.as_number)):
        return columns.words(name)
    return (columns.groups if key in flags.grouping else columns.values)(name)


def for_library(values: Values, use: Use, *, in_order: bool = False) -> Any:
    if isinstance(values, Labels):
        # A category keeps its order through any step, but only text can be compared by <.
        return values if use.needs_order or in_order else Column(values.codes, levels=values.levels)
    return values if values.dtype.kind == "M" else _whole_if_possible(values)


def _whole_if_possible(values: Any) -> Any:
    """Whole numbers as integers, so that a level of C(stage) is named 2 and not 2.0."""
    if (np.abs(values) > EXACT_WHOLE).any() or (values > np.floor(values)).any():
        return values
    missing = np.isnan(values)
    whole = np.where(missing, 0, values).astype(np.int64)
    return np.ma.masked_array(whole, missing) if missing.any() else whole
