"""One factor of a formula's terms: from its evaluated expression to columns and their names."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._support.typing import Floats
from ..columns.reader import read_column
from .expressions.evaluation import Recipe
from .expressions.functions import CODING
from .expressions.packages import transforms
from .expressions.syntax import Expression
from .expressions.values import Basis, Coding, Frame, PerRow

_BASES = {"poly": "degree", **dict.fromkeys(("bs", "ns", "cr", "cs", "cc"), "spline")}


class Contrasts(NamedTuple):
    matrix: Floats  # levels × columns
    names: list[str]
    labels: list[str]


@dataclass(frozen=True, eq=False)
class FittedFactor:
    """Its values are codes if it has a `Coding`, (columns, rows) if a `Basis`, or else numbers."""

    text: str  # as the formula has it
    recipe: Recipe
    meaning: Coding | Basis | None
    is_truth: bool

    @classmethod
    def learn(
        cls, text: str, expression: Expression, frame: Frame, as_labels: bool = False
    ) -> tuple[FittedFactor, NDArray[Any]]:
        recipe, value = Recipe.learn(expression, frame, as_labels)
        meaning = value.meaning
        if meaning is None and value.values.ndim > 1:
            meaning = Basis(tuple(range(value.values.shape[1])))
        elif meaning is None:
            column = read_column(str(expression), value.values)
            if column.levels is not None or as_labels:
                meaning = Coding(column.to_labels().without_unused().levels)
            elif column.values.dtype.kind in "mM":
                raise TypeError(
                    f"{expression} holds dates or durations. Convert them to numbers, as in "
                    "I((stop - start).dt.days)."
                )
        factor = cls(text, recipe, meaning, meaning is None and value.values.dtype == bool)
        return factor, factor._values(value, frame)

    def apply(self, frame: Frame) -> NDArray[Any]:
        value = self.recipe.apply(frame)
        frame.refuse_missing(self.recipe.expression, value.missing)
        return self._values(value, frame)

    def _values(self, value: PerRow, frame: Frame) -> NDArray[Any]:
        expression = self.recipe.expression
        if isinstance(self.meaning, Coding):
            labels = read_column(str(expression), value.values).to_labels()
            frame.refuse_undefined(expression, labels.codes < 0)
            return labels.positions_in(self.meaning.levels, expression)
        values = np.ascontiguousarray(np.asarray(value.values, dtype=float).T)
        frame.refuse_undefined(expression, ~np.isfinite(np.atleast_2d(values)).all(axis=0))
        return values

    @property
    def spans_intercept(self) -> bool:
        return self.meaning is not None and self.meaning.spans_intercept

    @cached_property
    def label(self) -> str:
        """Without the wrapping that only says how it is coded."""
        expression = self.recipe.expression
        while expression.function in {*CODING, *_BASES, "I"} and expression.arguments:
            expression = expression.arguments[0]
        return str(expression)

    def width(self, reduced: bool) -> int:
        """Found without making any column."""
        if isinstance(self.meaning, Basis):
            return len(self.meaning.fields) - reduced
        if self.meaning is None:
            return 1
        custom = self._scheme is not None and hasattr(self._scheme, "contrasts")
        return len(self.names(reduced)) if custom else len(self.meaning.levels) - reduced

    def names(self, reduced: bool) -> list[str]:
        if isinstance(self.meaning, Basis):
            return [f"{self.text}[{field}]" for field in self.meaning.fields[reduced:]]
        return [self.text] if self.meaning is None else self.contrasts(reduced).names

    def labels(self, reduced: bool) -> list[str]:
        if isinstance(self.meaning, Basis):
            word = _BASES.get(str(self.recipe.expression.function), "column")
            return [f"{self.label}: {word} {k + 1}" for k in range(self.width(reduced))]
        return [self.label] if self.meaning is None else self.contrasts(reduced).labels

    def columns(self, values: NDArray[Any], reduced: bool) -> Iterator[Floats]:
        if isinstance(self.meaning, Coding):
            return (column.take(values) for column in self.contrasts(reduced).matrix.T)
        return iter([values] if self.meaning is None else values[reduced:])

    def contrasts(self, reduced: bool) -> Contrasts:
        if reduced not in self._contrasts:
            self._contrasts[reduced] = self._make_contrasts(reduced)
        return self._contrasts[reduced]

    @cached_property
    def _contrasts(self) -> dict[bool, Contrasts]:
        return {}

    @cached_property
    def _scheme(self) -> Any:
        """formulaic's object for the contrasts that were asked for, if any were."""
        asked = self.meaning.contrasts if isinstance(self.meaning, Coding) else None
        if asked is None or (hasattr(asked, "get_coding_matrix") and not isinstance(asked, type)):
            return asked
        return asked() if callable(asked) else transforms["contr"].custom(asked)

    def _make_contrasts(self, reduced: bool) -> Contrasts:
        assert isinstance(self.meaning, Coding)
        levels, scheme = self.meaning.levels, self._scheme
        if scheme is None:
            matrix, fields = np.eye(len(levels))[:, reduced:], levels[reduced:]
            form = "{name}[T.{field}]" if reduced else "{name}[{field}]"
        else:
            try:
                matrix = np.asarray(scheme.get_coding_matrix(levels, reduced_rank=reduced), float)
                fields = scheme.get_coding_column_names(levels, reduced_rank=reduced)
            except ValueError as error:
                raise ValueError(f"Cannot apply the contrasts of {self.text}: {error}") from error
            form = scheme.get_factor_format(levels, reduced_rank=reduced)
        dummies = np.isin(matrix, (0, 1)).all() and (matrix.sum(axis=0) == 1).all()
        shown = [levels[k] for k in matrix.argmax(axis=0)]
        shown = shown if dummies else [f"contrast {str(field).lstrip('.')}" for field in fields]
        names = [form.format(name=self.text, field=field) for field in fields]
        return Contrasts(matrix, names, [f"{self.label}: {level}" for level in shown])
