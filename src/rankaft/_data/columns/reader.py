"""The one reader of a column, which keeps its type, its nulls and the order of its levels."""

from __future__ import annotations

import decimal
import itertools
import numbers
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..._core import MAX_ROWS
from ..._support.messages import quoted
from ..._support.typing import Bools, Ints
from .tables import has_index, is_dask, is_too_wide, named_columns

NUMBER = numbers.Real | decimal.Decimal | np.bool_
# Integers that span at most this many values for each row are coded by a table, without a sort.
_DENSE_SPAN = 4


@dataclass(frozen=True)
class Labels:
    """Each row's position in `levels`, or -1 where its label is missing."""

    codes: Ints
    levels: list[Any]

    def without_unused(self) -> Labels:
        used = np.zeros(len(self.levels) + 1, dtype=bool)  # the last is for the missing
        used[self.codes] = True
        if used[:-1].all():
            return self
        renumbered = np.append(np.cumsum(used[:-1]) - 1, -1)
        return Labels(renumbered[self.codes], list(itertools.compress(self.levels, used.tolist())))

    def decoded(self) -> NDArray[Any]:
        """Each row's label, or None."""
        return _objects([*self.levels, None])[self.codes]

    def positions_in(self, known: Sequence[Any], name: object) -> Ints:
        """Each row's position among the levels that a fit saw."""
        # A level such as a date or an interval may also be given as its text.
        position = {str(level): k for k, level in enumerate(known) if not isinstance(level, NUMBER)}
        position |= {level: k for k, level in enumerate(known)}
        used = self.without_unused()
        # And a saved model has only the text.
        for level in used.levels:
            if level not in position and not isinstance(level, NUMBER) and str(level) in position:
                position[level] = position[str(level)]
        if unseen := [level for level in used.levels if level not in position]:
            raise ValueError(
                f"{name} has the level {quoted(unseen)}, which the fit did not see. Its levels "
                f"are {quoted(known)}."
            )
        return np.array([*map(position.__getitem__, used.levels), -1])[used.codes]


@dataclass(frozen=True, eq=False)
class Column:
    """Numbers, truth values or dates; or, with `levels`, the codes of labels."""

    values: NDArray[Any]  # not necessarily a copy
    nulls: Bools | None = None  # of integers and truth values, which have no NaN
    levels: list[Any] | None = None
    category: Literal["unordered", "ordered"] | None = None  # if its type declares the levels
    time_zone: str | None = None  # of dates, whose `values` are then in UTC

    @property
    def missing(self) -> Bools:
        if self.levels is not None:
            return self.values < 0
        return self.values != self.values if self.nulls is None else self.nulls

    def take(self, rows: Ints | None) -> Column:
        if rows is None:
            return self
        nulls = None if self.nulls is None else self.nulls[rows]
        return replace(self, values=self.values[rows], nulls=nulls)

    def without_unused_levels(self) -> Column:
        if self.levels is None:
            return self
        used = self.to_labels().without_unused()
        return replace(self, values=used.codes, levels=used.levels)

    def to_array(self) -> NDArray[Any]:
        """With NaN, NaT or None for what is missing."""
        if self.levels is not None:
            return self.to_labels().decoded()
        if self.nulls is None or not self.nulls.any():
            return self.values
        return np.where(self.nulls, np.nan, self.values)

    def to_labels(self) -> Labels:
        if self.levels is not None:
            return Labels(self.values, self.levels)
        missing = self.missing
        if not missing.any():
            return _code(self.values)
        present, codes = _code(self.values[~missing]), np.full(len(missing), -1)
        codes[~missing] = present.codes
        return Labels(codes, present.levels)


def is_missing(value: object) -> bool:
    if value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return True
    nan_types = float | np.floating | decimal.Decimal | np.datetime64 | np.timedelta64
    return isinstance(value, nan_types) and bool(value != value)


def read_column(name: str, values: Any) -> Column:
    """From an array, a list, `Labels`, or a series of pandas, polars or Arrow."""
    column = read_series(name, values)
    if column is not None:
        return column
    if isinstance(values, list | tuple):
        return _from_items(name, list(values))
    if np.ma.isMaskedArray(values):
        array = one_dimensional(name, values)
        return _with_nulls(name, array.data, np.ma.getmaskarray(array))
    return _from_array(name, one_dimensional(name, plain_array(name, values)))


def read_series(name: str, values: Any) -> Column | None:
    """A column that has a type of its own; None for anything that NumPy reads as well."""
    if isinstance(values, np.ndarray | list | tuple | range | str | NUMBER):
        return None
    if isinstance(values, Column):
        return values
    if isinstance(values, Labels):
        return Column(values.codes, levels=list(values.levels), category="unordered")
    if is_dask(values):
        return read_series(name, values.compute()) if values.ndim == 1 else None
    pandas, arrow = sys.modules.get("pandas"), sys.modules.get("pyarrow")
    if pandas and isinstance(
        values, pandas.Series | pandas.Index | pandas.api.extensions.ExtensionArray
    ):
        if isinstance(values.dtype, np.dtype):
            return _from_array(name, np.asarray(values))
        values = pandas.Series(values)
        if isinstance(values.dtype, pandas.CategoricalDtype):
            # Narwhals would give the categories as text, and so lose integers and intervals.
            categories = _from_array(name, np.asarray(values.cat.categories)).to_labels()
            return _category(values.cat.codes.to_numpy(), categories, values.cat.ordered)
    elif arrow and isinstance(values, arrow.Array):
        values = arrow.chunked_array([values])

    import narwhals.stable.v2 as nw  # slow to import, and arrays do without it

    series = nw.from_native(values, allow_series=True, pass_through=True)
    if not isinstance(series, nw.Series):
        return None
    check_height(name, len(series))
    dtype = series.dtype
    if (dtype.is_integer() and not is_too_wide(dtype)) or dtype == nw.Boolean:
        nulls = series.is_null().to_numpy() if series.null_count() else None
        filled = series if nulls is None else series.fill_null(0 if dtype.is_integer() else False)
        return Column(filled.to_numpy(), nulls)
    if dtype.is_float() or dtype == nw.Date or dtype == nw.Datetime or dtype == nw.Duration:
        column = _from_array(name, series.to_numpy())
        return replace(column, time_zone=getattr(dtype, "time_zone", None))
    if dtype == nw.Categorical and not series.implementation.is_polars():
        on_arrow = series.implementation.is_pyarrow()
        return _from_dictionary(name, series.to_native() if on_arrow else series.to_arrow())
    column = _from_items(name, series.to_list())
    if isinstance(dtype, nw.Enum):
        codes = column.to_labels().positions_in(dtype.categories, name)
        return Column(codes, levels=list(dtype.categories), category="ordered")
    return column  # polars keeps a Categorical in the order of its text


def plain_array(name: str, values: Any) -> NDArray[Any]:
    """What NumPy makes of `values`, not necessarily a copy."""
    if type(values) is not np.ndarray:
        if (sparse := sys.modules.get("scipy.sparse")) and sparse.issparse(values):
            raise TypeError(f"{name} must be dense, but is sparse. Pass {name}.toarray().")
        # NumPy would take the nulls of an Arrow category for one of its levels.
        if not isinstance(values, Mapping) and not has_index(values):
            table = None if np.isscalar(values) else named_columns(values)
            if table and not isinstance(values, np.ndarray):
                return np.column_stack([read_column(name, v).to_array() for v in table.values()])
        try:
            array = np.asarray(values)
        except ValueError:
            raise ValueError(
                f"{name} must be rectangular, but its rows differ in length."
            ) from None
        # NumPy turns every item of a mixed list into text, which would hide the culprit.
        mixed = array.dtype.kind in "US" and isinstance(values, list | tuple)
        values = np.array(values, dtype=object) if mixed else array
    if values.ndim:
        check_height(name, len(values))
    return values


def check_height(name: str, n_rows: int) -> None:
    if n_rows > MAX_ROWS:
        raise ValueError(f"{name} has {n_rows:,} rows, but the limit is {MAX_ROWS:,}.")


def one_dimensional(name: str, array: Any) -> Any:
    if array.ndim == 2 and array.shape[1] == 1:
        return array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{name} must have one value for each row, but has shape {array.shape}.")
    return array


def _from_array(name: str, array: NDArray[Any]) -> Column:
    if array.dtype.kind in "fiubmM":
        return Column(array)
    return _from_items(name, array.tolist())


def _with_nulls(name: str, array: NDArray[Any], nulls: Bools) -> Column:
    if array.dtype.kind in "iub":
        return Column(array, nulls)
    if array.dtype.kind in "fmM":
        return Column(
            np.where(
                nulls, np.array("NaT" if array.dtype.kind != "f" else "nan", array.dtype), array
            )
        )
    return _from_items(name, np.where(nulls, np.array(None), array).tolist())


def _from_items(name: str, items: list[Any]) -> Column:
    types = set(map(type, items))
    if all(issubclass(kind, float | np.floating) for kind in types):
        return Column(np.array(items))
    if types & {np.ma.core.MaskedConstant}:  # which cannot be hashed
        items = [None if item is np.ma.masked else item for item in items]
    try:
        distinct = dict.fromkeys(items)
    except TypeError:
        raise TypeError(f"{name} must have one label for each row, not a list of them.") from None
    levels = [item for item in distinct if not is_missing(item)]
    numbers_only = _as_numbers(levels)
    if numbers_only is None and len({str if isinstance(v, str) else type(v) for v in levels}) == 1:
        try:
            levels = sorted(levels)
        except TypeError:
            levels = list(levels)  # they have no order but that of their first rows
    position = dict.fromkeys(distinct, -1) | {level: k for k, level in enumerate(levels)}
    codes = np.fromiter(map(position.__getitem__, items), np.intp, len(items))
    if numbers_only is None:
        return Column(codes, levels=[v.item() if isinstance(v, np.generic) else v for v in levels])
    padded = np.concatenate([numbers_only, np.zeros(1, numbers_only.dtype)])
    return _with_nulls(name, padded[codes], codes < 0)


def _as_numbers(levels: list[Any]) -> NDArray[Any] | None:
    """The distinct items of a list as an array, if one holds them exactly."""
    types = set(map(type, levels))
    if types in ({np.datetime64}, {np.timedelta64}):
        return np.array(levels)
    if np.timedelta64 in types or not all(issubclass(kind, NUMBER) for kind in types):
        return None
    if types and all(issubclass(kind, numbers.Integral | np.bool_) for kind in types):
        array = np.array(levels)
        return array if array.dtype.kind in "iub" else None
    return np.array(levels, dtype=float)


def _from_dictionary(name: str, values: Any) -> Column:
    """An Arrow category, each of whose chunks has a dictionary of its own."""
    arrow = sys.modules["pyarrow"]
    coded = arrow.table({"values": values})[0]
    codes, start = [np.empty(0, np.int64)], 0
    for chunk in coded.chunks:
        own = chunk.indices.cast("int64").fill_null(-1).to_numpy()
        codes.append(np.where(own < 0, -1, own + start))
        start += len(chunk.dictionary)
    entries = arrow.chunked_array([c.dictionary for c in coded.chunks], coded.type.value_type)
    categories = read_column(name, entries).to_labels()
    return _category(np.concatenate(codes), categories, coded.type.ordered)


def _category(codes: Ints, categories: Labels, ordered: bool) -> Column:
    """From codes into a list of categories, which Arrow lets hold nulls and repeats."""
    in_order = [code for code in dict.fromkeys(categories.codes.tolist()) if code >= 0]
    position = np.full(len(categories.levels) + 1, -1)
    position[in_order] = np.arange(len(in_order))
    return Column(
        position[np.append(categories.codes, -1)][codes],
        levels=[categories.levels[code] for code in in_order],
        category="ordered" if ordered else "unordered",
    )


def _code(values: NDArray[Any]) -> Labels:
    """Values that miss nothing, with their levels in rising order."""
    if values.dtype.kind == "i" and len(values):
        least = int(values.min())
        if int(values.max()) - least < _DENSE_SPAN * len(values):
            shifted = values.astype(np.int64) - least
            used = np.bincount(shifted) > 0
            return Labels((np.cumsum(used) - 1)[shifted], (np.flatnonzero(used) + least).tolist())
    distinct, codes = np.unique(values, return_inverse=True)
    if values.dtype.kind == "f" and values.itemsize < 8:  # so that 0.2 is the level 0.2
        distinct = distinct.astype(str).astype(float)
    return Labels(codes, list(distinct) if values.dtype.kind in "mM" else distinct.tolist())


def _objects(items: Sequence[Any]) -> NDArray[Any]:
    return np.fromiter(items, dtype=object, count=len(items))
