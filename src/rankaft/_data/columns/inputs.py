"""Readers for each kind of per-row input. Missing values come back as NaN or as -1 codes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._support.messages import Option, Phrase, in_rows, listing
from ..._support.typing import Bools, Floats
from .checks import as_column, as_numbers, check_indexes
from .reader import NUMBER, read_column, read_series
from .reader import Labels as Labels
from .tables import Table
from .tables import named_columns as named_columns

MAX_COLUMNS = 1000
WIDE_REMEDY = Phrase.PENALIZE + "."
_FACTOR_REMEDY = " To code a factor, use " + Phrase.FROM_FORMULA + ", or make dummy columns."
# A matrix is transposed in blocks of about this many values, so that it is read from memory once.
_BLOCK_VALUES = 2**15
# A table with more columns than this is read whole: a second copy, but no work for each column.
_FEW_COLUMNS = 50


def check_width(n_columns: int, what: str = Phrase.X_HAS, limit: int = MAX_COLUMNS) -> None:
    if n_columns > limit:
        remedy = (" " + WIDE_REMEDY) if limit == MAX_COLUMNS else ""
        raise ValueError(what + f" {n_columns:,} columns, but the limit is {limit:,}." + remedy)


def check_lengths(lengths: Mapping[str, int]) -> None:
    (first, expected), *others = lengths.items()
    for name, length in others:
        if length != expected:
            raise ValueError(
                f"{first} and {name} must have the same length, but {first} has {expected} "
                f"rows and {name} has {length}."
            )


def transposed(matrix: NDArray[Any]) -> Floats:
    """A new (p, n) array from a numeric (n, p) one."""
    n, p = matrix.shape
    if matrix.size <= _BLOCK_VALUES or matrix.flags.f_contiguous:
        return np.array(matrix.T, dtype=float, order="C")
    columns, step = np.empty((p, n)), max(_BLOCK_VALUES // p, 64)
    for start in range(0, n, step):
        columns[:, start : start + step] = matrix[start : start + step].T
    return columns


def stack_columns(table: Mapping[str, Any], names: Sequence[str], what: str = "X") -> Floats:
    """A new (p, n) array of a table's numeric columns."""
    if len(names) > _FEW_COLUMNS and isinstance(table, Table):
        block = table.block(names)
        if block is not None:
            return transposed(block)
    labelled = {f"column {name!r} of {what}": table[name] for name in names}
    check_indexes(labelled)
    columns = {name: as_column(name, values, _FACTOR_REMEDY) for name, values in labelled.items()}
    check_lengths({name: len(column) for name, column in columns.items()})
    return np.array(list(columns.values()), dtype=float)


def event_flags(event: NDArray[Any], name: str = "event") -> Bools:
    """True where `event` is 1. NaN passes, to be dealt with as a missing value."""
    if event.dtype.kind == "b":
        return event.view(np.uint8).astype(bool)  # a view of bytes can hold any value for True
    seen: Bools = event == 1
    if np.count_nonzero(seen) == np.count_nonzero(event):
        return seen
    wrong = ~seen & (event != 0) & (event == event)
    if wrong.any():
        codes = listing(f"{code:g}" for code in np.unique(event[event == event])[:6])
        raise ValueError(
            f"{name} must be boolean or 0/1, but has the codes {codes}, with others "
            + in_rows(wrong.reshape(len(wrong), -1).any(axis=1))
            + ". Say which code is a failure, as in `status == 2`."
        )
    return seen


def read_event(event: Any, name: str = "event") -> NDArray[Any]:
    if type(event) is not np.ndarray and (column := read_series(name, event)) is not None:
        # Unlike a covariate, a category of 0 and 1 can mean only one thing.
        numeric = column.levels is not None and all(isinstance(v, NUMBER) for v in column.levels)
        event = column.to_array() if numeric else column
    return as_numbers(name, event, " Say which value is a failure, as in `status == 'dead'`.")


def check_positive(time: NDArray[Any], remedy_for_zeros: str) -> None:
    wrong = time <= 0
    if wrong.any():
        remedy = "" if (time < 0).any() else " " + remedy_for_zeros
        raise ValueError(
            "time must be positive to take its logarithm, but is not "
            + in_rows(wrong)
            + "."
            + remedy
            + " If time is already transformed, pass "
            + Option("log_time", False)
            + "."
        )


def read_weights(name: str, values: Any, *, whole: bool) -> Floats:
    weights = as_column(name, values).astype(float)
    if (weights < 0).any():
        raise ValueError(f"{name} must not be negative, but is " + in_rows(weights < 0) + ".")
    if whole and (fractional := weights > np.floor(weights)).any():
        raise ValueError(
            f"{name} must be whole numbers, but is not "
            + in_rows(fractional)
            + ". For sampling weights, pass "
            + Option("weights")
            + " instead."
        )
    return weights


def read_labels(name: str, values: Any) -> Labels:
    """Code labels of any hashable type, in their category's order or else sorted."""
    if isinstance(values, str):
        raise TypeError(
            f"{name} must have a label for each row, but is the text {values!r}. Only "
            + Phrase.FROM_FORMULA
            + " takes column names."
        )
    column = read_column(name, values)
    return column.to_labels().without_unused() if column.category else column.to_labels()
