"""One step of an expression, and what can be known of it without running it."""

from __future__ import annotations

import ast
import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .interpreter import interpret
from .syntax import MODULES

_ACCESSORS = ("dt", "str", "cat")


def _named(prefix: str, words: str) -> frozenset[str]:
    return frozenset(prefix + word for word in words.split())


# A step is named as a function ("np.log"), a method or attribute (".dt.days") or an operator.
COMPARISONS = (
    _named("", "Compare")
    | _named(".", "eq ne lt le gt ge between isin")
    | _named("np.", "equal not_equal less less_equal greater greater_equal isin isclose digitize")
)
_ARITHMETIC_METHODS = _named(".", "add sub mul div truediv floordiv mod pow radd rsub rmul rdiv")
_ARITHMETIC = _named("", "Add Sub Mult Div FloorDiv Mod Pow UAdd USub") | _ARITHMETIC_METHODS
MULTIPLYING = _named("", "Mult Pow Mod np.square")
# These are given their operands' gaps as NaN, and what they leave as NaN is missing.
SEES_GAPS = _named(".", "fillna combine_first replace isna isnull notna notnull ffill bfill") | (
    _named("np.", "isnan isnat isfinite nan_to_num fmin fmax nansum nanmean nanmin nanmax")
    | {".interpolate"}
)
CHOOSERS = frozenset({"np.where", ".where", ".mask"})
# Only an expression with one of these can be missing in other rows than its columns are.
CHANGES_GAPS = SEES_GAPS | CHOOSERS | {"BitAnd", "BitOr", ".map"}

# Each row of the result comes from that row of the operands, and from single values.
_ELEMENTWISE = (
    _ARITHMETIC
    | CHOOSERS
    | _named("", "Compare BitAnd BitOr Invert abs round pow I exp10 log log2 log10 exp exp2 sqrt")
    | _named(".", "eq ne lt le gt ge between abs round clip astype values array to_numpy copy")
    | _named(".", "fillna combine_first isna isnull notna notnull")
    | _named("np.", "clip round around fix isclose nan_to_num sinc asarray array float64 int64")
)
# The same, but every operand except the one in this position may be a table to look things up in.
_LOOKUPS = dict.fromkeys(_named(".", "isin map replace") | _named("np.", "isin digitize interp"), 0)
_LOOKUPS |= {"np.searchsorted": -1, "np.polyval": -1}
# The same, for a list of columns that is combined along axis 0.
_REDUCTIONS = _named("np.", "sum mean median prod min max any all nansum nanmean nanmin nanmax")
# Methods of accessors, and keywords, that look at other rows.
_ACROSS_ROWS = frozenset({".str.cat", ".str.get_dummies", ".str.extractall", ".dt.freq"})
_ACROSS_ROWS_KEYWORDS = frozenset({"method", "limit"})


@dataclass(frozen=True, eq=False)
class Step:
    """A node of an expression, with its operands taken out and called _0, _1, …."""

    name: str
    template: ast.expr
    operands: list[ast.expr]

    @classmethod
    def of(cls, node: ast.expr) -> Step:
        operands: list[ast.expr] = []

        def hollow(part: Any, keep: bool = False) -> Any:
            if isinstance(part, list):
                return [hollow(item) for item in part]
            if not isinstance(part, ast.AST) or (keep and _is_in_module(part)):
                return part
            if isinstance(part, ast.expr) and not keep and not _is_punctuation(part):
                operands.append(part)
                return ast.Name(f"_{len(operands) - 1}", ast.Load())
            clone = copy.copy(part)
            for field, value in ast.iter_fields(part):
                setattr(clone, field, hollow(value, keep=field == "func" and _is_callee(value)))
            return clone

        return cls(name_of(node), hollow(node, keep=True), operands)

    def run(self, operands: Sequence[Any], functions: dict[str, Any]) -> Any:
        return interpret(self.template, functions | {f"_{k}": v for k, v in enumerate(operands)})

    @property
    def functions(self) -> list[str]:
        """The names that `run` needs besides the operands."""
        names = (node.id for node in ast.walk(self.template) if isinstance(node, ast.Name))
        return [name for name in names if not name[1:].isdigit() or name[0] != "_"]

    @property
    def is_arithmetic(self) -> bool:
        """Whether truth values must count as 0 and 1, where NumPy would keep to logic."""
        name = self.name.removeprefix("np.").removesuffix(".reduce")
        logical = name.startswith(("logical", "bitwise", "invert"))
        return self.name in _ARITHMETIC or (_is_ufunc(name) and not logical)

    @property
    def may_overflow(self) -> bool:
        """Whether it computes with integers, rather than comparing, choosing or converting them."""
        return self.is_arithmetic or self.name in _REDUCTIONS or self.name in ("pow", "np.polyval")

    def is_row_wise(self, per_row: Sequence[bool], operands: Sequence[Any]) -> bool:
        """Whether a row of the result is sure not to depend on the other rows.

        `per_row` marks the operands that have a value for each row.
        """
        name, call = self.name, self.template if isinstance(self.template, ast.Call) else None
        keywords = {keyword.arg: keyword.value for keyword in call.keywords} if call else {}
        if name in _ACROSS_ROWS or _ACROSS_ROWS_KEYWORDS & set(keywords):
            return False
        if name in _LOOKUPS or name.startswith((".dt.", ".str.", ".str[")):
            subject = _LOOKUPS.get(name, 0) % max(len(per_row) - len(keywords), 1)
            # With one argument, replace() copies values down from the rows above.
            pads = name == ".replace" and len(operands) == 2 and not self._has(ast.Dict)
            return per_row[subject] and sum(per_row) == 1 and not pads
        if name == ".cat.codes":  # new data get the fitted categories
            return isinstance(self.operands[0], ast.Name)
        if name == "np.c_[":
            return all(per_row[1:])
        if not all(row or _is_single(v) for row, v in zip(per_row, operands, strict=True)):
            return False
        if name == "Subscript":  # a column of a matrix
            return ast.unparse(self.template) == "_0[:, _1]" and not per_row[1]
        if name == ".apply":
            return len(operands) == 2 and isinstance(operands[1], np.ufunc)
        if call and call.args and isinstance(call.args[0], ast.List | ast.Tuple):
            axis = keywords.get("axis", call.args[1] if call.args[1:] else None)
            axis_0 = isinstance(axis, ast.Name) and operands[int(axis.id[1:])] == 0
            if name.endswith(".reduce"):
                return axis is None or axis_0
            return name in ("np.select", "np.column_stack") or (name in _REDUCTIONS and axis_0)
        elementwise = name in _ELEMENTWISE or (name[:3] == "np." and _is_ufunc(name[3:]))
        return elementwise and not self._has(ast.List | ast.Tuple | ast.Dict)

    def _has(self, kind: Any) -> bool:
        return any(isinstance(node, kind) for node in ast.walk(self.template))


def name_of(node: ast.AST) -> str:
    if isinstance(node, ast.BinOp | ast.UnaryOp):
        return type(node.op).__name__
    if isinstance(node, ast.Subscript) and (_is_accessor(node.value) or _is_in_module(node.value)):
        return name_of(node.value) + "["
    target = node.func if isinstance(node, ast.Call) else node
    if isinstance(target, ast.Name) or _is_in_module(target):
        return ast.unparse(target)
    if isinstance(target, ast.Attribute):
        return f"{name_of(target.value) if _is_accessor(target.value) else ''}.{target.attr}"
    return type(node).__name__


def _is_single(value: Any) -> bool:
    # np.ndim would index an object such as np.r_ without end.
    return getattr(value, "ndim", 0) == 0 and not isinstance(value, list | tuple | range)


def _is_ufunc(name: str) -> bool:
    function = vars(np).get(name)
    return isinstance(function, np.ufunc) and function.signature is None


def _is_accessor(node: ast.AST) -> bool:
    return isinstance(node, ast.Attribute) and node.attr in _ACCESSORS


def _is_in_module(node: ast.AST) -> bool:
    """Such as np.log or np.maximum.reduce."""
    if not isinstance(node, ast.Attribute):
        return False
    return getattr(node.value, "id", None) in MODULES or _is_in_module(node.value)


def _is_callee(node: ast.AST) -> bool:
    return isinstance(node, ast.Name | ast.Attribute)


def _is_punctuation(node: ast.expr) -> bool:
    """A part that only arranges its operands, or leads to a method."""
    containers = ast.List | ast.Tuple | ast.Set | ast.Dict | ast.Starred | ast.Slice
    return isinstance(node, containers | ast.JoinedStr | ast.FormattedValue) or _is_accessor(node)
