"""One long file of imputed tables, and the fit that pools them."""

from __future__ import annotations

import argparse
import warnings
from typing import Any

import numpy as np

from ... import PooledResult, fit_imputed
from ..._data.columns.reader import Column, Labels
from ..._support.optional import require
from ..._support.typing import Ints
from .._messages import Messages
from .._reading.columns import Columns, blaming_odd_rows
from .._reading.levels import in_numeric_order
from .._reading.sheet import FileWarning
from .._reading.words import level_key
from .models import Inputs, as_formula, read_inputs
from .new_rows import kept


def pool(
    args: argparse.Namespace, columns: Columns, settings: dict[str, Any], messages: Messages
) -> tuple[Inputs, PooledResult]:
    """The whole file is read as one table, so that each column has one type and one reference."""
    require("formulaic", "--imputation")
    from ..._data.formula import DeclaredTable

    with blaming_odd_rows(columns):
        columns, parts = _split(args.imputation, columns)
        messages.lines = columns.lines
        inputs = read_inputs(as_formula(args, columns), columns)
    assert inputs.formula is not None
    # By name, since a stratum or a weight may have been imputed too.
    by_row = {k: v for k, v in inputs.options.items() if isinstance(v, Labels | np.ndarray)}
    table = inputs.table | {f"--{key}": values for key, values in by_row.items()}
    options = inputs.options | {key: f"--{key}" for key in by_row}
    frames = [
        DeclaredTable({name: _part(v, rows) for name, v in table.items()}, inputs.declared)
        for rows in parts
    ]
    messages.lines = columns.lines[parts[0]]
    try:
        return inputs, fit_imputed(inputs.formula, frames, **options, **settings)
    except ValueError as error:  # which counts rows within its own table
        messages.lines = columns.lines[parts[getattr(error, "table", 0)]]
        raise


def _split(name: str, columns: Columns) -> tuple[Columns, list[Ints]]:
    """The completed rows, and those of each table among them."""
    labels = in_numeric_order(columns.labels(name))
    columns.refuse_gaps([(name, labels)], drop=False, advice="Each row needs its table's number.")
    tables = list(range(len(labels.levels)))
    zero = columns.label_for(name, "0")  # SPSS calls it "Original data"
    original = next((k for k in tables if level_key(labels.levels[k]) == level_key(zero)), None)
    sizes = np.bincount(labels.codes)
    if (uneven := np.flatnonzero(sizes != sizes[0])).size:
        raise ValueError(
            f"Imputed tables must have the same rows, but {name!r} is {labels.levels[0]} in "
            f"{sizes[0]:,} and {labels.levels[uneven[0]]} in {sizes[uneven[0]]:,}."
            + " Each needs the complete rows too: in Stata, mi convert flong."
            * (original == 0)
        )
    # As mice, Stata and SPSS write them. Numbers that merely start at 0 lose no table.
    if original is not None and columns.has_more_gaps(labels.codes == original):
        message = (
            f"The rows where {name!r} is 0 are the data before imputation, and are not fitted."
        )
        warnings.warn(message, FileWarning, stacklevel=1)
        tables.remove(original)
    completed = np.flatnonzero(np.isin(labels.codes, tables))
    if len(tables) < 2:
        raise ValueError(f"Column {name!r} must number two or more imputed tables.")
    return columns.take(completed), [np.flatnonzero(labels.codes[completed] == k) for k in tables]


def _part(values: Any, rows: Ints) -> Any:
    if isinstance(values, Column):
        return values.take(rows)
    return None if values is None else kept(values, rows)
