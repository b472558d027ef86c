"""The values that a formula's expressions work on, and their way from and to columns."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...._support.messages import in_rows
from ...._support.typing import Bools, Floats, Ints
from ...columns.reader import NUMBER, Column, read_column
from .packages import pandas

ANY_TEXT = [""]  # the levels of a column of text in a saved model, which does not keep them


@dataclass(frozen=True, eq=False)
class Coding:
    """What C(), factor() and relevel() say about a factor."""

    levels: list[Any]
    contrasts: Any = None
    spans_intercept: bool = True


@dataclass(frozen=True, eq=False)
class Basis:
    """The names of a matrix's columns."""

    fields: tuple[Any, ...]
    spans_intercept: bool = False  # then its first column is the one to leave out


@dataclass(frozen=True, eq=False)
class PerRow:
    """A pandas series indexed by position, or a matrix, with a row for each row of the data.

    A missing row holds the value of some other row, so that types survive and no function sees
    a NaN that it might hide: a missing status is not `status == 2`, but neither is it censored.
    """

    values: Any
    missing: Bools | None = None
    meaning: Coding | Basis | None = None

    @classmethod
    def of(cls, column: Column) -> PerRow:
        missing = column.missing
        return cls(_series(column)).without(missing if missing.any() else None)

    def without(self, missing: Bools | None) -> PerRow:
        """With these rows marked as missing, and filled."""
        if missing is None or not missing.any():
            return replace(self, missing=None)
        source = np.where(missing, missing.argmin(), np.arange(len(missing)))
        if isinstance(self.values, np.ndarray):
            return PerRow(self.values[source], missing, self.meaning)
        return PerRow(self.values.take(source).reset_index(drop=True), missing, self.meaning)

    def with_gaps(self) -> Any:
        """The values as the user thinks of them, with NaN where they are missing."""
        if self.missing is None or isinstance(self.values, np.ndarray):
            return self.values
        whole = self.values.dtype.kind in "iub"
        return (self.values.astype(float) if whole else self.values).mask(self.missing)


@dataclass(frozen=True, eq=False)
class Frame:
    """Some rows of the columns that a formula uses."""

    columns: Mapping[str, Column]
    chosen: Bools  # among the input's rows
    counts: Floats | None = None  # of the input's rows
    imputations: Any = None  # the `Imputations` that its table is one of

    def __len__(self) -> int:
        return int(np.count_nonzero(self.chosen))

    @property
    def rows(self) -> Ints | None:
        return None if self.chosen.all() else np.flatnonzero(self.chosen)

    def column(self, name: str) -> Column:
        return self.columns[name].take(self.rows)

    def in_all_rows(self, values: Any, fill: Any) -> Any:
        full = np.full(len(self.chosen), fill)
        full[self.chosen] = values
        return full

    def refuse_missing(self, label: object, flags: Bools | None) -> None:
        if flags is not None and flags.any():
            raise ValueError(f"{label} is missing " + in_rows(self.in_all_rows(flags, False)) + ".")

    def refuse_undefined(self, label: object, flags: Bools) -> None:
        if flags.any():
            raise ValueError(
                f"{label} is not finite "
                + in_rows(self.in_all_rows(flags, False))
                + ", though no value is missing there."
            )


def read_variable(name: str, values: Any) -> Column:
    """A column of one type, with Python's dates as NumPy's."""
    column = read_column(f"Column {name!r}", values)
    levels = column.levels
    if levels is None or column.category or all(isinstance(level, str) for level in levels):
        return column
    if all(isinstance(level, datetime.date) for level in levels):
        return read_column(name, pandas.to_datetime(pandas.Series(column.to_array())))
    if all(isinstance(level, datetime.timedelta) for level in levels):
        return read_column(name, pandas.to_timedelta(pandas.Series(column.to_array())))
    text = [level for level in levels if isinstance(level, str)]
    if text:
        raise TypeError(
            f"Column {name!r} must be all numbers or all text, but has mixed values, with text "
            f"such as {text[0]!r:.40}."
        )
    return column


def conform(name: str, column: Column, fitted: Column) -> Column:
    """A column of new data, in the type of the `fitted` one."""
    missing = column.missing
    if fitted.category or (fitted.levels is not None and missing.all()):
        return replace(fitted, values=column.to_labels().positions_in(fitted.levels or [], name))
    if missing.all():  # with no value to show its type
        return replace(fitted, values=np.zeros(len(missing), fitted.values.dtype), nulls=missing)
    if column.levels is not None and fitted.levels is None:
        column = read_variable(name, column.to_array())  # a category of numbers, perhaps
    if _kind(column) != _kind(fitted):
        example = column.to_array()[~missing][:1].tolist()[0]
        raise TypeError(
            f"Column {name!r} was {_kind(fitted)} in the fit, but here has {example!r}."
        )
    kinds = column.values.dtype.kind, fitted.values.dtype.kind
    if column.levels is not None:
        return replace(column, category=None)
    if kinds[1] == "b":
        return Column(column.to_labels().positions_in([False, True], name) == 1, missing)
    if kinds[1] == "f" and kinds[0] != "f":
        return Column(column.to_array().astype(float))
    if kinds[1] in "iu" and kinds[0] in "fb":
        values = np.where(missing, 0.0, column.values)
        if (np.abs(values) < 2**53).all() and (values == np.floor(values)).all():
            return Column(values.astype(np.int64), missing)
    return replace(column, time_zone=fitted.time_zone)


def _kind(column: Column) -> str:
    if column.levels is not None:
        return "numeric" if all(isinstance(v, NUMBER) for v in column.levels) else "text"
    return {"M": "dates", "m": "durations"}.get(column.values.dtype.kind, "numeric")


def _series(column: Column) -> Any:
    if column.levels is not None:
        levels = pandas.Index(column.levels, tupleize_cols=False)
        ordered = column.category == "ordered"
        return pandas.Series(pandas.Categorical.from_codes(column.values, levels, ordered=ordered))
    series = pandas.Series(column.values, copy=True)  # pandas may write to what it is given
    if column.time_zone:
        return series.dt.tz_localize("UTC").dt.tz_convert(column.time_zone)
    return series
