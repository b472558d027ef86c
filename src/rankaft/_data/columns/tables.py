"""Tables of any kind, as mappings from a column's name to the column."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._support.messages import quoted


class Table(Mapping[str, Any]):
    """Columns are fetched only when asked for, so a wide table costs nothing until then."""

    def __init__(self, labels: Sequence[Any], fetch: Callable[[Any], Any]) -> None:
        self.labels = labels  # as the table has them, which need not be text
        self._fetch = fetch

    @cached_property
    def _label_of(self) -> dict[str, Any]:
        label_of = {str(label): label for label in self.labels}
        if len(label_of) < len(self.labels):
            check_distinct([str(label) for label in self.labels])
        return label_of

    def __getitem__(self, name: str) -> Any:
        return self._fetch(self._label_of[name])

    def __contains__(self, name: object) -> bool:
        return name in self._label_of

    def __iter__(self) -> Iterator[str]:
        return iter(self._label_of)

    def __len__(self) -> int:
        return len(self.labels)

    def block(self, names: Sequence[str]) -> NDArray[Any] | None:
        """The named columns as one (rows, columns) array, if the table can give them so."""
        return None


class _PandasTable(Table):
    """Not through Narwhals, which takes no labels but distinct ones and is slow by the column."""

    def __init__(self, frame: Any) -> None:
        super().__init__(frame.columns, frame.__getitem__)
        self._frame = frame

    def block(self, names: Sequence[str]) -> NDArray[Any] | None:
        frame = self._frame
        if list(names) != list(self):
            frame = frame[[self._label_of[name] for name in names]]
        if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in set(frame.dtypes)):
            return frame.to_numpy(dtype=float)
        return None


class _NarwhalsTable(Table):
    def __init__(self, frame: Any) -> None:
        super().__init__(frame.columns, lambda name: frame.get_column(name).to_native())
        self._frame = frame

    def block(self, names: Sequence[str]) -> NDArray[Any] | None:
        frame = self._frame if list(names) == list(self) else self._frame[:, list(names)]
        types = set(frame.schema.values())
        if all((t.is_float() or t.is_integer()) and not is_too_wide(t) for t in types):
            return frame.to_numpy()
        return None


def named_columns(table: Any) -> Table | None:
    """The columns of a mapping, data frame or record array; None for anything else."""
    if isinstance(table, np.ndarray):
        return None if table.dtype.names is None else Table(table.dtype.names, table.__getitem__)
    if table is None or isinstance(table, list | tuple | range | str):
        return None
    if isinstance(table, Table):
        return table
    if isinstance(table, Mapping):
        return Table(tuple(table), table.__getitem__)
    pandas, arrow = sys.modules.get("pandas"), sys.modules.get("pyarrow")
    if is_dask(table):
        return _PandasTable(table.compute()) if table.ndim == 2 else None
    if pandas and isinstance(table, pandas.DataFrame | pandas.Series):
        return _PandasTable(table) if table.ndim == 2 else None
    if arrow and isinstance(table, arrow.RecordBatch):
        table = arrow.Table.from_batches([table])

    import narwhals.stable.v2 as nw  # slow to import, and arrays do without it

    frame = nw.from_native(table, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError("A lazy frame has no rows yet. Call .collect() on it first.")
    return _NarwhalsTable(frame) if isinstance(frame, nw.DataFrame) else None


def is_dask(values: object) -> bool:
    """Whether this is a Dask frame or series, which Narwhals is ceasing to take."""
    dask = sys.modules.get("dask.dataframe")
    return dask is not None and isinstance(values, (dask.DataFrame, dask.Series))


def is_too_wide(dtype: Any) -> bool:
    """Whether a type of Narwhals is an integer that NumPy lacks."""
    return str(dtype).endswith("Int128")


def has_index(values: object) -> bool:
    """Whether this is a pandas frame or series."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(values, (pandas.Series, pandas.DataFrame))


def series_name(values: Any) -> str | None:
    """The name of a pandas or polars series, if it has one."""
    name = None if isinstance(values, np.ndarray) else getattr(values, "name", None)
    return name if isinstance(name, str) and name else None


def check_distinct(names: Sequence[str]) -> None:
    if len(set(names)) < len(names):
        repeated = sorted(name for name, count in Counter(names).items() if count > 1)
        raise ValueError(f"Column names must be distinct, but {quoted(repeated)} repeats.")
