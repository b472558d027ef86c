"""How new data become rows of the design, for prediction."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..._support.messages import quoted
from ..._support.typing import Bools, Floats
from ..columns.checks import as_array, check_name, is_labelled
from ..columns.inputs import read_labels, stack_columns, transposed
from ..columns.reader import Column, Labels, read_column
from ..columns.tables import Table, has_index, named_columns
from .terms import Description, Factor, Term, Variable


class Standardised(Protocol):
    """The part of a design from which its covariates can be read back."""

    def covariate(self, j: int) -> Floats: ...


class _NoRows:
    def covariate(self, j: int) -> Floats:
        return np.empty(0)


class Encoder(Protocol):
    @property
    def column_names(self) -> tuple[str, ...]:
        """The coefficients' names."""

    @property
    def terms(self) -> Mapping[str, Sequence[int]]:
        """The columns of each term that a hypothesis may name."""

    def describe(self, design: Standardised | None) -> Description:
        """The terms and variables of the fit. Those of a saved model have no design or rows."""

    @property
    def offsets(self) -> tuple[tuple[str, ...], ...]:
        """The variables of each of `offset_terms`."""

    @property
    def offset_argument(self) -> str:
        """What a formula got as offset=: "none", "values", or a "column", the last of `offsets`."""

    @property
    def needs(self) -> Mapping[str, list[Any] | str]:
        """The columns of new rows: their levels, or "number", "text", "date" or "duration"."""

    def sources_of(self, X: Any) -> tuple[tuple[str, ...], ...] | None:
        """For each coefficient, the columns that it would take from `X`. None for an array."""

    def encode(self, X: Any, only: Bools | None = None) -> Floats:
        """The covariates of new data, of shape (p, rows).

        With `only`, the other coefficients' columns are zero, and their variables not needed.
        """

    def column(self, role: str, X: Any) -> Any:
        """The "strata", "subjects", "entry" or "time" of new data.

        None if the model knows no column for them, or `X` lacks it.
        """

    def strata(self, X: Any) -> Any: ...

    def offset_terms(self, X: Any, using: str | None = None) -> Mapping[int, Floats]:
        """Those of a formula's offsets that `X` holds, by position, or only those `using` a column.

        A comparison needs no more, since an offset that its two sides share cancels.
        """

    def with_value(self, X: Any, variable: str, value: Any) -> Mapping[str, Any]:
        """The rows of `X`, which need not hold `variable`, with it set to `value` in all."""

    def levels_of(self, variable: str) -> list[Any] | None:
        """The values of a factor's or a stratum's column, reference first. None for a number."""


@dataclass(frozen=True)
class ColumnEncoder:
    """Takes a table's columns by name, and an array's by position."""

    names: tuple[str, ...]
    sources: tuple[str, ...]  # the columns' names before any `names=` replaced them
    factors: Mapping[int, list[Any]]  # by position in `names`; the first level is the reference
    offsets = ()
    offset_argument = "none"

    @cached_property
    def column_names(self) -> tuple[str, ...]:
        return tuple(
            f"{name}[T.{level}]" if j in self.factors else name
            for j, name in enumerate(self.names)
            for level in self.factors.get(j, [None, None])[1:]
        )

    @cached_property
    def _spans(self) -> list[tuple[int, ...]]:
        widths = (len(self.factors.get(j, [None, None])) - 1 for j in range(len(self.names)))
        ends = itertools.accumulate(widths, initial=0)
        return [tuple(range(*pair)) for pair in itertools.pairwise(ends)]

    @property
    def terms(self) -> Mapping[str, Sequence[int]]:
        return {self.names[j]: self._spans[j] for j in self.factors}

    def describe(self, design: Standardised | None) -> Description:
        terms, factors, design = [], {}, design or _NoRows()
        for j, (name, span) in enumerate(zip(self.names, self._spans, strict=True)):
            if j not in self.factors:
                terms.append(Term(name, name, "numeric", span, (name,), (name,)))
                continue
            levels = tuple(self.factors[j])
            codes = np.sum([k * design.covariate(c) for k, c in enumerate(span, 1)], axis=0)
            factor = factors[name] = Factor(name, levels, 0, codes.astype(np.intp))
            labels = tuple(f"{name}: {level}" for level in levels[1:])
            coding = np.eye(len(levels), len(span), -1)
            terms.append(Term(name, name, "factor", span, labels, (name,), (factor,), coding))

        variables = Table(self.names, partial(self._variable, design, factors))
        return Description(tuple(terms), variables)

    def _variable(self, design: Standardised, factors: Mapping[str, Factor], name: str) -> Variable:
        if name in factors:
            return Variable(factors[name].codes, factors[name].levels)
        return Variable(design.covariate(self._spans[self.names.index(name)][0]))

    def _table(self, X: Any) -> tuple[Any, Mapping[str, Any] | None]:
        """`X`, and its columns if it has names for them."""
        table: Mapping[str, Any] | None = named_columns(X)
        # One row of a pandas frame. With a single covariate, it could also be a column.
        if (
            table is None
            and is_labelled(X)
            and (self.names[1:] or {*self.names, *self.sources} & {*X.index})
        ):
            table = X = dict(X.items())
        return X, table

    def with_value(self, X: Any, variable: str, value: Any) -> Mapping[str, Any]:
        check_name("variable", variable, self.names)
        j, table = self.names.index(variable), self._table(X)[1]
        if table is None:
            table = dict(zip(self.sources, self._matrix(X).T, strict=True))
        return with_column(table, self._labels(table)[j], value)

    def levels_of(self, variable: str) -> list[Any] | None:
        check_name("variable", variable, self.names)
        return self.factors.get(self.names.index(variable))

    @property
    def needs(self) -> Mapping[str, list[Any] | str]:
        return {name: self.factors.get(j, "number") for j, name in enumerate(self.names)}

    def _labels(self, table: Mapping[str, Any]) -> tuple[str, ...]:
        """The sources or the names, whichever the table has more of."""
        if self.sources == self.names:
            return self.names
        return max(self.sources, self.names, key=lambda labels: sum(n in table for n in labels))

    def sources_of(self, X: Any) -> tuple[tuple[str, ...], ...] | None:
        if (table := self._table(X)[1]) is None:
            return None
        spans = zip(self._labels(table), self._spans, strict=True)
        return tuple((label,) for label, span in spans for _ in span)

    def encode(self, X: Any, only: Bools | None = None) -> Floats:
        X, table = self._table(X)
        if only is not None:
            if table is not None:  # any value will do for the columns that are set to zero
                labels = self._labels(table)
                X = pick_columns(table, [label for label in labels if label in table])
                for j in (j for j, span in enumerate(self._spans) if not only[list(span)].any()):
                    X[labels[j]] = [self.factors.get(j, [0])[0]] * count_rows(X)
            return np.where(only[:, None], self.encode(X), 0)
        if table is None:
            array = self._matrix(X)
            if array.dtype.kind in "fiub" and not self.factors:
                return transposed(array)
            table, labels = dict(zip(self.names, array.T, strict=True)), self.names
        else:
            labels = self._labels(table)
            check_has_columns(table, labels)
        if isinstance(X, Mapping) or self.factors:
            table = pick_columns(table, labels)
            for j, levels in self.factors.items():
                name = f"Column {labels[j]!r}"
                codes = read_labels(name, table[labels[j]]).positions_in(levels, name)
                table[labels[j]] = np.where(codes < 0, np.nan, codes)
        return with_dummies(stack_columns(table, labels), self.factors)

    def column(self, role: str, X: Any) -> None:
        # `np.log(data.dose)` keeps the name "dose", so a series' name does not say what it holds.
        return None

    def strata(self, X: Any) -> None:
        return None

    def offset_terms(self, X: Any, using: str | None = None) -> Mapping[int, Floats]:
        return {}

    def _matrix(self, X: Any) -> NDArray[Any]:
        array, p = as_array("X", X), len(self.names)
        if array.ndim < 2:
            array = array.reshape((-1, 1) if p == 1 else (1, -1))
        if array.ndim > 2:
            raise ValueError(
                f"X must be a vector, a matrix or a table, but has shape {array.shape}."
            )
        if array.shape[1] != p:
            raise ValueError(
                f"X must have the model's {p} columns ({quoted(self.names)}), but has "
                f"{array.shape[1]}."
            )
        return array


def with_dummies(columns: Floats, factors: Mapping[int, list[Any]]) -> Floats:
    """Each factor's codes give way to a dummy for every level but the first."""
    if not factors:
        return columns
    wide = np.empty((len(columns) + sum(len(v) - 2 for v in factors.values()), columns.shape[1]))
    targets = iter(wide)
    for j, column in enumerate(columns):
        if j not in factors:
            next(targets)[:] = column
        for code in range(1, len(factors.get(j, ()))):
            next(targets)[:] = np.where(np.isnan(column), np.nan, column == code)
    return wide


def new_table(X: Any) -> Table | None:
    """The columns of new data, which may be one row of a pandas frame."""
    return named_columns(dict(X.items()) if has_index(X) and X.ndim == 1 else X)


def column_of(X: Any, name: str) -> Any:
    """A column of new data as it stands, which may be a single value; None if there is none."""
    table = new_table(X)
    return None if table is None else table.get(name)


def count_rows(table: Mapping[str, Any]) -> int:
    """One, if all its columns are single values."""
    return next((n for name in table if (n := _length(table[name])) is not None), 1)


def with_column(table: Mapping[str, Any], name: str, value: Any) -> Table:
    """With one column, old or new, that has `value` in every row."""
    if _length(value) is not None:
        raise ValueError(f"{name!r} must be set to a single value, not to {value!r:.60}.")
    column = read_column(name, [value]).take(np.zeros(count_rows(table), dtype=np.intp))
    labels = tuple(dict.fromkeys([*table, name]))
    return Table(labels, lambda label: column if label == name else table[label])


def check_has_columns(table: Mapping[str, Any], names: Sequence[str]) -> None:
    if absent := [name for name in names if name not in table]:
        raise ValueError(f"X lacks the column {quoted(absent)}. It has {quoted(table)}.")


def pick_columns(table: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """The named columns, with single values repeated to the length of the others."""
    check_has_columns(table, names)
    picked = {name: table[name] for name in names}
    lengths = {name: _length(values) for name, values in picked.items()}
    n = max((length for length in lengths.values() if length is not None), default=1)
    return {name: [v] * n if lengths[name] is None else v for name, v in picked.items()}


def _length(values: Any) -> int | None:
    """None for a single value."""
    if isinstance(values, Labels | Column):
        return len(values.codes if isinstance(values, Labels) else values.values)
    try:
        return None if isinstance(values, str | bytes) else len(values)
    except TypeError:
        return None
