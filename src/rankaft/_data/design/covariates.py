"""From X and the other per-row arguments to the rows that a fit uses."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._support.messages import Phrase
from ..._support.typing import Floats, Ints
from ..columns.checks import as_array, check_indexes
from ..columns.inputs import MAX_COLUMNS, check_lengths, check_width, stack_columns, transposed
from ..columns.reader import Labels, read_series
from ..columns.tables import Table, check_distinct, has_index, named_columns, series_name
from ..outcomes.histories import advice_on_gaps
from ..outcomes.times import Times
from .encoding import ColumnEncoder, Encoder, with_dummies
from .rows import (
    Selection,
    all_finite,
    choose_rows,
    complete_rows,
    find_gaps,
    length_of,
    read_row_inputs,
)


class Covariates(NamedTuple):
    columns: Floats  # a new (p, n) array, in which a factor has its codes
    names: tuple[str, ...]
    sources: tuple[str, ...]  # the names before any `names=` replaced them
    factors: dict[int, list[Any]]  # the levels of the columns that came as `Labels`
    indexed: dict[str, Any]  # a part of X that has a pandas index, if there is one


class Rows(NamedTuple):
    """The rows of a fit, checked but for their rank, in the user's units."""

    names: tuple[str, ...]
    columns: Floats  # a new (p, rows used) array
    selection: Selection
    encoder: Encoder
    pandas_index: Any  # of the input, if it had one


def read_rows(
    X: Any,
    outcome: Mapping[str, NDArray[Any]],
    *,
    labelled: Mapping[str, Any],
    per_row: Mapping[str, Any],
    names: Any = None,
    missing: str = "raise",
    max_columns: int = MAX_COLUMNS,
    times: Times | None = None,
    log_time: bool = True,
) -> Rows:
    """Check everything but the outcome's values and the rank, and choose the rows to use.

    `outcome` holds the vectors whose missing values cost a row, and `labelled` the caller's own
    objects for them, whose pandas indexes must agree with those of the other arguments.
    `per_row` holds any of `rows.ROW_INPUTS`. Histories need their `times`.
    """
    columns, names, sources, factors, indexed = read_covariates(X, names, max_columns)
    given = (*labelled.items(), *per_row.items())
    others = [(name, v) for name, v in given if v is not None and type(v) is not np.ndarray]
    if others:
        indexed = {name: values for name, values in others if has_index(values)} | indexed
    if indexed:
        check_indexes(indexed)
    index = next(iter(indexed.values())).index if indexed else None
    inputs = read_row_inputs(per_row)
    vectors = {**outcome, **inputs}
    n = columns.shape[1]
    if set(map(length_of, vectors.values())) != {n}:
        check_lengths({**{name: length_of(values) for name, values in vectors.items()}, "X": n})
    if not all_finite(columns):
        for j in np.flatnonzero(~np.isfinite(columns).all(axis=1)).tolist():
            vectors[(f"column {names[j]!r}" + Phrase.OF_X)] = columns[j]
    complete, blank = None, False
    if gaps := find_gaps(vectors):
        blank = "event" in gaps
        advice = advice_on_gaps("entry" in vectors, "subjects" in inputs, blank)
        complete = complete_rows(gaps, missing, advice)
    selection = choose_rows(n, complete, inputs, times, log_time, blank)
    columns = take_in_place(columns, selection.rows)
    if not factors:
        return Rows(names, columns, selection, ColumnEncoder(names, sources, {}), index)

    for j, levels in factors.items():
        columns[j], factors[j] = _used_levels(names[j], columns[j], levels, max_columns)
    encoder = ColumnEncoder(names, sources, factors)
    check_width(len(encoder.column_names), ("With its factors coded, " + Phrase.X_HAS), max_columns)
    check_distinct(encoder.column_names)
    return Rows(encoder.column_names, with_dummies(columns, factors), selection, encoder, index)


def read_covariates(X: Any, names: Any = None, max_columns: int = MAX_COLUMNS) -> Covariates:
    table = named_columns(X)
    if table is None and type(X) is not np.ndarray and read_series("X", X) is not None:
        table = named_columns({series_name(X) or "x0": X})
    if table is not None:
        check_width(len(table), limit=max_columns)
        return _from_table(table, names, X)
    matrix = as_array("X", X)
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    if matrix.ndim != 2:
        raise ValueError(f"X must be a vector, a matrix or a table, but has shape {matrix.shape}.")
    p = matrix.shape[1]
    check_width(p, limit=max_columns)
    names = _read_names(names, tuple([f"x{j}" for j in range(p)]))
    if matrix.dtype.kind not in "fiub" or p == 0:
        return _from_table(dict(zip(names, matrix.T, strict=True)), None, X)
    return Covariates(transposed(matrix), names, names, {}, {})


def take_in_place(columns: Floats, rows: Ints | None) -> Floats:
    """`columns[:, rows]` in the memory of `columns`, so that there are never two copies."""
    if rows is None:
        return columns
    taken = columns.reshape(-1)[: len(columns) * len(rows)].reshape(len(columns), len(rows))
    step = max(1, 2**16 // columns.shape[1])  # short columns go together, to spare Python's loop
    for start in range(0, len(columns), step):
        taken[start : start + step] = columns[start : start + step].take(rows, axis=1)
    # A small part would keep the memory of the whole.
    return taken.copy() if 2 * taken.size < columns.size else taken


def _from_table(table: Mapping[str, Any], names: Any, X: Any) -> Covariates:
    sources = tuple(table)
    if not sources:
        raise ValueError("X has no columns. For the distribution alone, use self_consistent.")
    factors, indexed = {}, {"X": X} if has_index(X) else {}
    if isinstance(X, Mapping) and not isinstance(X, Table):
        table = dict(table)
        for j, (name, values) in enumerate(table.items()):
            if isinstance(values, Labels):
                factors[j] = values.levels
                table[name] = np.where(values.codes < 0, np.nan, values.codes)
            elif not indexed and has_index(values):
                indexed[f"X {name}"] = values
    columns = stack_columns(table, sources)
    return Covariates(columns, _read_names(names, sources), sources, factors, indexed)


def _read_names(names: Any, default: tuple[str, ...]) -> tuple[str, ...]:
    if names is None:
        return default
    given = (names,) if isinstance(names, str) else tuple(str(name) for name in names)
    if len(given) != len(default):
        raise ValueError(f"names has {len(given)} entries, but X has {len(default)} columns.")
    check_distinct(given)
    return given


def _used_levels(name: str, codes: Floats, levels: list[Any], limit: int) -> tuple[Ints, list[Any]]:
    used = Labels(codes.astype(np.intp), levels).without_unused()
    if len(used.levels) == 1:
        raise ValueError(f"Column {name!r} is constant: its only level is {used.levels[0]!r}.")
    check_width(len(used.levels) - 1, f"The factor {name!r} would expand to", limit)
    return used.codes, list(used.levels)
