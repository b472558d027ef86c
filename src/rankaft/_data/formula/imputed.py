"""Knots, centres and levels that several completions of one table share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._support.messages import quoted
from ..columns.reader import Column
from ..columns.tables import Table, named_columns
from ..design.encoding import count_rows
from .encoder import as_table
from .expressions.evaluation import Recipe
from .expressions.syntax import Expression
from .expressions.values import Coding, Frame, read_variable
from .factors import FittedFactor


@dataclass(eq=False)
class Imputations:
    tables: Sequence[Table]
    _recipes: dict[Any, Recipe | None] = field(default_factory=dict)
    _failure: Exception | None = None

    @classmethod
    def of(cls, frames: Sequence[Any]) -> Imputations:
        if len(frames) < 2:
            raise ValueError(f"Pooling needs at least two imputed tables, but got {len(frames)}.")
        tables = [as_table(named_columns(frame), frame, "each table") for frame in frames]
        for k, table in enumerate(tables[1:], 2):
            if count_rows(table) != count_rows(tables[0]):
                raise ValueError(
                    f"Imputed tables must have the same rows, but table 1 has "
                    f"{count_rows(tables[0]):,} and table {k} has {count_rows(table):,}."
                )
        return cls(tables)

    def recipe(self, expression: Expression, frame: Frame, as_labels: bool) -> Recipe | None:
        """As learned from the frame's rows of every table. None if one table will do."""
        key = str(expression), as_labels, len(frame)
        if key not in self._recipes and expression.column is None:
            try:
                self._recipes[key] = self._learn(expression, frame, as_labels)
            except (KeyError, TypeError, ValueError) as error:
                # The table at fault will say so in its turn, and with its own rows.
                self._recipes[key], self._failure = None, error
        return self._recipes.get(key)

    def check_learned(self) -> None:
        if self._failure is not None:
            raise ValueError("In all the tables together: " + str(self._failure))

    def check_levels(self, factor: FittedFactor, codes: Any) -> None:
        levels = factor.meaning.levels if isinstance(factor.meaning, Coding) else ()
        if absent := [level for k, level in enumerate(levels) if k not in codes]:
            raise ValueError(
                f"{factor.text} lacks the level {quoted(absent)}, which another table has. Every "
                "level must occur in every table, so merge rare ones."
            )

    def _learn(self, expression: Expression, frame: Frame, as_labels: bool) -> Recipe | None:
        names, m = expression.variables(frame.columns), len(self.tables)
        parts = {name: [read_variable(name, t[name]) for t in self.tables] for name in names}
        if all(_same(columns[0], other) for columns in parts.values() for other in columns):
            return None
        stacked = {name: _stack(name, columns) for name, columns in parts.items()}
        counts = None if frame.counts is None else np.tile(frame.counts, m)
        recipe = Recipe.learn(
            expression, Frame(stacked, np.tile(frame.chosen, m), counts), as_labels
        )[0]
        return None if recipe.across_rows else recipe


def _same(first: Column, other: Column) -> bool:
    own, theirs = first.to_labels(), other.to_labels()
    return repr(own.levels) == repr(theirs.levels) and np.array_equal(own.codes, theirs.codes)


def _stack(name: str, columns: Sequence[Column]) -> Column:
    first = columns[0]
    if first.levels is not None and all(column.levels == first.levels for column in columns):
        return replace(first, values=np.concatenate([column.values for column in columns]))
    whole = read_variable(name, np.concatenate([column.to_array() for column in columns]))
    return replace(whole, time_zone=first.time_zone)
