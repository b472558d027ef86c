"""Evaluating an expression so that new rows can later be treated exactly as the fitted ones."""

from __future__ import annotations

import ast
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ...._support.messages import Option
from ...._support.typing import Bools
from ...columns.checks import as_numbers
from ...columns.reader import is_missing, read_column
from .bases import BY_COLUMN, LEARNING
from .functions import CODING, look_up
from .packages import pandas
from .steps import CHANGES_GAPS, CHOOSERS, COMPARISONS, MULTIPLYING, SEES_GAPS, Step, name_of
from .syntax import Expression
from .values import Frame, PerRow

# x.median() and the like are taken of the repeated rows, which beyond this would not fit in memory.
_MAX_REPEATED_ROWS = 50_000_000


class _Summary(NamedTuple):
    """A value made from whole columns, such as a median, which new data must not make afresh."""

    value: Any


class _ExplainedError(ValueError):
    """Already in the user's terms."""


@dataclass(frozen=True, eq=False)
class Recipe:
    """An expression, with all that it learned from the fitted rows."""

    expression: Expression
    as_labels: bool  # integers stay integers, since they name levels
    summaries: dict[ast.AST, Any] = field(default_factory=dict)
    states: dict[ast.AST, dict[str, Any]] = field(default_factory=dict)
    narrow_types: dict[str, Any] = field(default_factory=dict)  # of float32 columns and the like
    across_rows: list[str] = field(default_factory=list)  # the parts that new data cannot repeat

    @classmethod
    def learn(
        cls, expression: Expression, frame: Frame, as_labels: bool = False
    ) -> tuple[Recipe, PerRow]:
        if frame.imputations and (shared := frame.imputations.recipe(expression, frame, as_labels)):
            return shared, shared.apply(frame)
        recipe = cls(expression, as_labels or expression.function in CODING)
        return recipe, _Run(recipe, frame, learning=True).result()

    def apply(self, frame: Frame) -> PerRow:
        if self.across_rows:
            raise ValueError(
                f"The formula cannot be applied to new data, because {self.across_rows[0]} may "
                "make a row depend on the other rows. Use center(x), scale(x) or a summary such "
                "as x.mean(), which keep their fitted values, or add the column to the data."
            )
        return _Run(self, frame, learning=False).result()

    def fixed_value(self, node: ast.expr) -> Any:
        """Of a part that uses no column, but through the summaries that the fit made."""
        return _Run(self, Frame({}, np.ones(0, dtype=bool)), learning=False)._visit(node, False)


def changes_gaps(expression: Expression) -> bool:
    """Whether it can be missing in other rows than its columns are."""
    steps = (n for n in expression.nodes if isinstance(n, ast.Call | ast.BinOp))
    return any(name_of(node) in CHANGES_GAPS for node in steps)


@dataclass(frozen=True)
class _Run:
    recipe: Recipe
    frame: Frame
    learning: bool

    def result(self) -> PerRow:
        expression = self.recipe.expression
        try:
            with np.errstate(all="ignore"):
                value = self._visit(expression.node, exact=self.recipe.as_labels, coded=True)
        except MemoryError:
            raise
        except _ExplainedError as error:
            raise ValueError(str(error)) from None
        except Exception as error:
            cause = str(error) + ("" if str(error).endswith((".", "?")) else ".")
            if cause.startswith("The truth value of"):  # whose advice, any(), would mislead
                cause = (
                    "and, or, not and chained comparisons do not work row by row. Use &, | and ~, "
                    "as in (x > 40) & (x < 60)."
                )
            raise ValueError(f"Cannot evaluate {expression} in the formula: " + cause) from error
        if not isinstance(value, PerRow):
            raise ValueError(f"{expression} must have a value for each row, but does not.")
        if value.values.dtype.kind in "iu" and not self.recipe.as_labels:
            return replace(value, values=value.values.astype(float))
        return value

    def _visit(self, node: ast.expr, exact: bool, coded: bool = False) -> Any:
        """`exact`: narrow floats are compared as they are. `coded`: text may stay a category."""
        if node in self.recipe.summaries:
            return self.recipe.summaries[node]
        if isinstance(node, ast.Constant):
            return node.value
        if isinstance(node, ast.Name):
            name = self.recipe.expression.name_of(node)
            return self._column(name, exact, coded) if name in self.frame.columns else look_up(name)
        step = Step.of(node)
        exact = exact or step.name in COMPARISONS or step.name in CODING
        operands = [self._visit(part, exact, step.name in CODING) for part in step.operands]
        if not any(isinstance(operand, PerRow) for operand in operands):
            value = self._call(step, [_plain(operand) for operand in operands])
            if not any(isinstance(operand, _Summary) for operand in operands):
                return value
            if not _has_rows(value, len(self.frame)):
                return _Summary(value)
            return self._fitted_only(node, value, exact)  # as from x.groupby(g).transform("mean")
        for part, operand in zip(step.operands, operands, strict=True):
            if isinstance(operand, _Summary):
                self.recipe.summaries[part] = operand.value
        operands = [o.value if isinstance(o, _Summary) else o for o in operands]
        if step.name == "I" and len(operands) == 1:
            return operands[0]
        if step.name in LEARNING or step.name in CODING:
            return self._with_state(node, step, operands)
        if step.is_row_wise([isinstance(o, PerRow) for o in operands], list(map(_plain, operands))):
            return self._widened(self._row_wise(step, operands), exact)
        return self._across_rows(node, step, operands, exact)

    def _column(self, name: str, exact: bool, coded: bool) -> PerRow:
        column = self.frame.column(name)
        if self.learning:  # new data come with the fitted levels, and keep them all
            column = column.without_unused_levels()
        dtype = column.values.dtype
        if self.learning and dtype.kind == "f" and dtype.itemsize < 8:
            self.recipe.narrow_types[name] = dtype
        if exact and name in self.recipe.narrow_types:
            column = replace(column, values=column.values.astype(self.recipe.narrow_types[name]))
        value = PerRow.of(column)
        if column.levels is not None and not column.category and not coded:
            return replace(value, values=value.values.astype(object))
        return self._widened(value, exact)

    def _widened(self, value: PerRow, exact: bool) -> PerRow:
        """Narrow types would overflow in a sum or a product."""
        dtype = value.values.dtype
        if dtype.kind in "iu" and dtype != np.uint64:
            return replace(value, values=value.values.astype(np.int64))
        if dtype.kind == "f" and not exact and dtype != np.float64:
            return replace(value, values=value.values.astype(float))
        return value

    def _call(self, step: Step, operands: Sequence[Any], **replaced: Any) -> Any:
        return step.run(operands, {name: look_up(name) for name in step.functions} | replaced)

    def _with_state(self, node: ast.expr, step: Step, operands: list[Any]) -> PerRow:
        x, *settings = operands
        if not isinstance(x, PerRow) or any(isinstance(setting, PerRow) for setting in settings):
            raise ValueError(f"{step.name}() takes one column, as its first argument")
        state, function = self.recipe.states.setdefault(node, {}), look_up(step.name)
        if step.name in CODING:
            self._refuse_undefined(step.operands[0], x, np.isnan)
            leading: tuple[Any, ...] = (state,)
            operands = [x, *settings]
        else:
            matrix = x.values.ndim > 1 and function not in BY_COLUMN
            if matrix or x.values.dtype.kind not in "fiub":
                raise ValueError(f"{step.name}() needs one column of numbers")
            self._refuse_undefined(step.operands[0], x, lambda values: ~np.isfinite(values))
            counts = np.ones(len(self.frame)) if x.missing is None else 1.0 - x.missing
            if self.frame.counts is not None:
                counts *= self.frame.counts[self.frame.chosen]
            leading, operands = (state, counts), [np.asarray(x.values, float), *settings]

        def bound(*arguments: Any, **keywords: Any) -> PerRow:
            if "data" in keywords:  # formulaic's name for the column
                arguments = (keywords.pop("data"), *arguments)
            return function(*leading, *arguments, **keywords)

        result = self._call(step, operands, **{step.name: bound})
        return replace(
            result, missing=x.missing, meaning=x.meaning if x.values.ndim > 1 else result.meaning
        )

    def _row_wise(self, step: Step, operands: list[Any]) -> PerRow:
        if step.name in SEES_GAPS:
            return self._seeing_gaps(step, operands)
        if step.name in COMPARISONS:  # which would turn a NaN into False
            for part, operand in zip(step.operands, operands, strict=True):
                self._refuse_undefined(part, operand, np.isnan)
        if step.name in ("BitAnd", "BitOr", "Invert"):
            operands = [_as_truth(operand) for operand in operands]
        values = [_plain(operand) for operand in operands]
        if step.name in MULTIPLYING:
            values = list(map(_without_objects, values))
        truths = [isinstance(o, PerRow) and o.values.dtype == bool for o in operands]
        if step.is_arithmetic and not (step.name == "Mult" and all(truths)):
            values = [v.astype(np.int64) if t else v for v, t in zip(values, truths, strict=True)]
        result = self._per_row(self._without_overflow(step, values))
        if step.name == ".map":  # a key that is not in the table
            return result.without(_any_missing([*operands, PerRow(None, _nulls(result.values))]))
        if step.name in CHOOSERS and not step.template.keywords:  # type: ignore[attr-defined]
            return result.without(_missing_of_choice(step.name, operands))
        if step.name in CHOOSERS:
            return result.without(_any_missing([*operands, PerRow(None, _nulls(result.values))]))
        if step.name in ("BitAnd", "BitOr") and all(truths):
            return _three_valued(step.name == "BitOr", *operands)
        return replace(result, missing=_any_missing(operands))

    def _without_overflow(self, step: Step, values: list[Any]) -> Any:
        """Integers stay integers only if they give what floats do."""
        whole = [getattr(value, "dtype", np.dtype(float)).kind in "iu" for value in values]
        if not (step.may_overflow and any(whole)):
            return self._call(step, values)
        floats = [v.astype(float) if flag else v for v, flag in zip(values, whole, strict=True)]
        rounded = self._call(step, floats)
        try:
            exact = self._call(step, values)
        except ValueError:  # a negative power
            return rounded
        numeric = np.asarray(exact).dtype.kind in "iu"
        return exact if not numeric or np.allclose(exact, rounded, 1e-9, 0) else rounded

    def _seeing_gaps(self, step: Step, operands: list[Any]) -> PerRow:
        values = [o.with_gaps() if isinstance(o, PerRow) else o for o in operands]
        subject = values[0]
        if step.name == ".fillna" and subject.dtype.kind == "f":  # as truth values with gaps are
            values = [float(value) if isinstance(value, bool) else value for value in values]
        if step.name in (".fillna", ".replace") and subject.dtype == "category":
            values[0] = subject.astype(object)  # so that it can take a new level
        result = self._call(step, values)
        if step.name == ".fillna" and subject.dtype == "category":
            added = [v for v in result.dropna().unique() if v not in subject.cat.categories]
            result = result.astype(subject.cat.add_categories(added).dtype)
        filled = PerRow.of(read_column("the result", result))
        before = _plain(operands[0])
        if np.asarray(before).dtype.kind in "ib" and filled.values.dtype.kind == "f":
            restored = filled.values.fillna(0).astype(np.asarray(before).dtype)
            if (restored == filled.values).all():  # the gaps alone had made them floats
                return replace(filled, values=restored)
        return filled

    def _across_rows(self, node: ast.expr, step: Step, operands: list[Any], exact: bool) -> Any:
        """A summary, or else a column that only the fitted rows can give."""
        values = [o.with_gaps() if isinstance(o, PerRow) else o for o in operands]
        n, counts = len(self.frame), self.frame.counts
        if counts is not None and (counts[self.frame.chosen] != 1).any():
            if (n := int(counts[self.frame.chosen].sum())) > _MAX_REPEATED_ROWS:
                raise ValueError(f"counts add up to {n:,}, too many to summarise. Write the value")
            rows = np.repeat(np.arange(len(self.frame)), counts[self.frame.chosen].astype(np.intp))
            values = [
                value.take(rows, axis=0) if isinstance(operand, PerRow) else value
                for value, operand in zip(values, operands, strict=True)
            ]
        result = self._call(step, values)
        if not _has_rows(result, n):
            return _Summary(result)
        if n != len(self.frame):
            raise ValueError(
                "it works across rows, which "
                + Option("counts")
                + " does not allow. Add the column"
            )
        value = self._fitted_only(node, result, exact)
        if step.name in SEES_GAPS:
            return value.without(_nulls(value.values))
        return value.without(_any_missing(operands))

    def _fitted_only(self, node: ast.expr, result: Any, exact: bool) -> PerRow:
        self.recipe.across_rows.append(str(self.recipe.expression.part(node)))
        return self._widened(self._per_row(result), exact)

    def _per_row(self, result: Any) -> PerRow:
        if not isinstance(result, pandas.Series | pandas.Categorical):
            result = np.asarray(result)
        if result.shape[:1] != (len(self.frame),):
            raise ValueError("it does not have a value for each row")
        return PerRow(pandas.Series(result).reset_index(drop=True) if result.ndim == 1 else result)

    def _refuse_undefined(self, node: ast.expr, operand: Any, test: Any) -> None:
        if isinstance(operand, PerRow) and operand.values.dtype.kind == "f":
            flags = test(np.asarray(operand.values)).reshape(len(self.frame), -1).any(axis=1)
            if operand.missing is not None:
                flags &= ~operand.missing
            try:
                self.frame.refuse_undefined(self.recipe.expression.part(node), flags)
            except ValueError as error:
                raise _ExplainedError(str(error)) from None


def _plain(operand: Any) -> Any:
    if isinstance(operand, PerRow):
        return operand.values
    return operand.value if isinstance(operand, _Summary) else operand


def _as_truth(operand: Any) -> Any:
    """On numbers, &, | and ~ would work bit by bit, which no formula means."""
    if not isinstance(operand, PerRow) or operand.values.dtype.kind not in "iuf":
        return operand
    if not np.isin(operand.values, (0, 1)).all():
        raise ValueError("&, | and ~ need truth values. Compare first, as in x == 0 or x > 0")
    return replace(operand, values=operand.values.astype(bool))


def _without_objects(value: Any) -> Any:
    """Python would repeat or format text, and let an integer grow, without any limit."""
    dtype = getattr(value, "dtype", None)
    if isinstance(value, str) or (dtype is not None and dtype.kind in "OUS"):
        return pandas.Series(as_numbers("what is multiplied", value))
    return value


def _has_rows(value: Any, n: int) -> bool:
    return isinstance(value, np.ndarray | pandas.Series) and value.shape[:1] == (n,)


def _nulls(values: Any) -> Bools:
    return np.asarray(pandas.isna(values))


def _any_missing(operands: Sequence[Any]) -> Bools | None:
    masks = [o.missing for o in operands if isinstance(o, PerRow) and o.missing is not None]
    return np.logical_or.reduce(masks) if masks else None


def _gaps(operand: Any) -> Any:
    if isinstance(operand, PerRow):
        return False if operand.missing is None else operand.missing
    return is_missing(operand)


def _missing_of_choice(name: str, operands: Sequence[Any]) -> Bools:
    """A choice is missing where its condition is, or the value that it chose."""
    first, second, third = itertools.islice([*operands, None], 3)
    condition, if_true, if_false = {
        "np.where": (first, second, third),
        ".where": (second, first, third),
        ".mask": (second, third, first),
    }[name]
    return _gaps(condition) | np.where(_plain(condition), _gaps(if_true), _gaps(if_false))


def _three_valued(deciding: bool, left: PerRow, right: PerRow) -> PerRow:
    """As in R, True | missing is True, and False & missing is False."""
    decided = np.logical_or.reduce(
        [(side.values.to_numpy() == deciding) & ~np.asarray(_gaps(side)) for side in (left, right)]
    )
    missing = (_gaps(left) | _gaps(right)) & ~decided
    return PerRow(pandas.Series(decided == deciding), missing if missing.any() else None)
