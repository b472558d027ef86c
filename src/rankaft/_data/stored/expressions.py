"""An expression as a tree of columns, values and operations from a fixed list.

Reading fills in the patterns below, so no function, method or attribute is named by the file.
"""

from __future__ import annotations

import ast
import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..columns.inputs import MAX_COLUMNS
from ..columns.reader import Column
from ..formula.expressions.bases import LEARNING
from ..formula.expressions.evaluation import Recipe
from ..formula.expressions.functions import CODING
from ..formula.expressions.steps import Step
from ..formula.expressions.syntax import Expression
from ..formula.expressions.values import Basis
from .plain import Value, write_labels, write_single

_SIGNS = ("+", "-", "*", "/", "//", "%", "&", "|")
_COMPARISONS = {"==": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
_OF_ONE: tuple[str, ...] = ("log", "log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "cbrt")
_OF_ONE += ("sign", "floor", "ceil", "sin", "cos", "tanh")
# Each operation, and the ways to write it in a formula. The first is how it is evaluated.
_SPELLINGS = {
    **{sign: [f"_0 {sign} _1"] for sign in _SIGNS},
    **{sign: [f"_0 {sign} _1", f"_0.{name}(_1)"] for sign, name in _COMPARISONS.items()},
    **{name: [f"np.{name}(_0)", f"{name}(_0)"] for name in _OF_ONE},
    "**": ["_0 ** _1", "np.power(_0, _1)", "pow(_0, _1)", "_0.pow(_1)"],
    "exp10": ["exp10(_0)"],
    "negate": ["-_0"],
    "not": ["~_0"],
    "square": ["np.square(_0)"],
    "log_base": ["log(_0, _1)", "log(_0, base=_1)"],
    "abs": ["np.abs(_0)", "abs(_0)", "_0.abs()"],
    "minimum": ["np.minimum(_0, _1)", "_0.clip(upper=_1)"],
    "maximum": ["np.maximum(_0, _1)", "_0.clip(lower=_1)", "_0.clip(_1)"],
    "clip": ["_0.clip(_1, _2)", "np.clip(_0, _1, _2)", "_0.clip(lower=_1, upper=_2)"],
    "between": ["_0.between(_1, _2)"],
    "where": ["np.where(_0, _1, _2)"],
    "is_missing": ["_0.isna()", "_0.isnull()", "np.isnan(_0)"],
    "is_present": ["_0.notna()", "_0.notnull()"],
    "fill_missing": ["_0.fillna(_1)"],
    "days": ["_0.dt.days"],
    "year": ["_0.dt.year"],
    "month": ["_0.dt.month"],
    "nearest_whole": ["_0.round()", "np.round(_0)", "round(_0)"],
    # The second operand of these is a setting.
    "round": ["_0.round(_1)", "np.round(_0, _1)", "round(_0, _1)"],
    "is_in": ["_0.isin(_1)", "np.isin(_0, _1)"],
    "digitize": ["np.digitize(_0, _1)"],
    "map": ["_0.map(_1)"],
    "convert": ["_0.astype(_1)"],
}
_OPERATION_OF = {text: name for name, texts in _SPELLINGS.items() for text in texts}
_WITH_SETTING = ("round", "is_in", "digitize", "map", "convert")
_TYPES = {"float": float, "int": int, "str": str, "bool": bool}
# The operations that keep what the fit learned, and the fields that hold it.
_LEARNED = {
    "scale": ("center", "scale"),
    "relabel": ("levels", "labels"),
    "powers": ("degree",),
    "poly": ("alphas", "norms"),
    "ns": ("knots",),
    "bs": ("knots", "degree", "intercept", "beyond"),
    "cr": ("knots", "cyclic", "constraint", "beyond"),
}
_BEYOND = ("raise", "clip", "na", "zero", "extend")
# Limits far beyond any real model, which keep a prediction's cost near that of a wide one.
_MAX_DEPTH = 60
_MAX_STEPS = 10 * MAX_COLUMNS  # in a whole model; a knot or a degree counts as two
_MAX_SPLINE_DEGREE = 20
_MAX_DIGITS = 20


def write_expression(recipe: Recipe, columns: Mapping[str, Column]) -> Any:
    """Raises ValueError with the part that has no stored form."""
    if recipe.across_rows:
        raise ValueError(f"{recipe.across_rows[0]} works across rows")
    return _Writer(recipe, columns).write(recipe.expression.node)


@dataclass(frozen=True)
class _Writer:
    recipe: Recipe
    columns: Mapping[str, Column]

    def write(self, node: ast.expr) -> Any:
        if self._is_fixed(node):
            return _write_value(self.recipe.fixed_value(node))
        if isinstance(node, ast.Name):
            return {"column": self.recipe.expression.name_of(node)}
        step = Step.of(self._with_values(node))
        if step.name in LEARNING or (step.name in CODING and step.name != "hashed"):
            name, learned = self._learned(node, step)
            operand = self.write(step.operands[0])
            return {"apply": name, "to": [operand], **learned} if name else operand
        pattern = ast.unparse(step.template)
        if pattern in ("I(_0)", "+_0"):
            return self.write(step.operands[0])
        if pattern not in _OPERATION_OF:
            raise ValueError(f"a saved model has no operation for {self._text(node)}")
        name, operands = _OPERATION_OF[pattern], list(map(self.write, step.operands))
        if name == "convert" and str(operands[1]) not in _TYPES:
            raise ValueError("a saved model converts only to float, int, str or bool")
        return {"apply": name, "to": operands}

    def _text(self, node: ast.expr) -> str:
        return str(self.recipe.expression.part(node))

    def _is_fixed(self, node: ast.expr) -> bool:
        if node in self.recipe.summaries or isinstance(node, ast.Constant):
            return True
        if isinstance(node, ast.Name):
            return self.recipe.expression.name_of(node) not in self.columns
        return all(map(self._is_fixed, Step.of(node).operands))

    def _with_values(self, node: ast.expr) -> ast.expr:
        """A call in which a fixed argument, such as a list, is one operand."""

        def settled(part: ast.expr) -> ast.expr:
            fixed = self._is_fixed(part) and not isinstance(part, ast.Starred)
            return ast.Constant(self.recipe.fixed_value(part)) if fixed else part

        if not isinstance(node, ast.Call):
            return node
        keywords = [ast.keyword(keyword.arg, settled(keyword.value)) for keyword in node.keywords]
        return ast.Call(node.func, list(map(settled, node.args)), keywords)

    def _learned(self, node: ast.expr, step: Step) -> tuple[str | None, dict[str, Any]]:
        """No operation for a function that only orders levels, which the factor itself keeps."""
        state = self.recipe.states[node]
        if step.name in CODING:
            if "labels" not in state:
                return None, {}
            return "relabel", {key: write_labels(state[key]) for key in ("levels", "labels")}
        if "center" in state:
            if np.ndim(state["center"]) or np.ndim(state["scale"]):
                raise ValueError(f"{self._text(node)} scales several columns")
            return "scale", {key: float(state[key]) for key in ("center", "scale")}
        if "alphas" in state:
            return "poly", {key: list(map(float, state[key])) for key in ("alphas", "norms")}
        knots = list(map(float, state.get("knots", ())))
        if step.name == "ns":
            return "ns", {"knots": knots[3:-3]}

        def arguments(*positional: Any, **keywords: Any) -> dict[str, Any]:
            bound = inspect.signature(LEARNING[step.name]).bind(None, None, *positional, **keywords)
            bound.apply_defaults()
            return bound.arguments

        values = [None, *map(self.recipe.fixed_value, step.operands[1:])]
        given = step.run(values, {step.name: arguments})
        if step.name == "poly":
            return "powers", {"degree": int(given["degree"])}
        if step.name == "bs":
            degree = int(given["degree"])
            return "bs", {
                "knots": knots[degree : len(knots) - degree],
                "degree": degree,
                "intercept": bool(given["include_intercept"]),
                "beyond": given["extrapolation"],
            }
        constraint = state["constraints"]
        beyond = given["keywords"].get("extrapolation", (*given["settings"][6:], "extend")[0])
        return "cr", {
            "knots": knots,
            "cyclic": bool(state["cyclic"]),
            "constraint": None if constraint is None else np.ravel(constraint).tolist(),
            "beyond": beyond,
        }


def _write_value(value: Any) -> Any:
    if isinstance(value, type) and value in _TYPES.values():
        return value.__name__
    if isinstance(value, dict):
        value = list(value.items())
    is_array = isinstance(value, np.ndarray) and value.ndim > 0
    if is_array or isinstance(value, list | tuple | set | range):
        return list(map(_write_value, value))
    if (plain := write_single(value)) is None and value is not None:
        raise ValueError(f"a saved model cannot hold a {type(value).__name__}")
    return plain


@dataclass
class Reader:
    """Reads all the expressions of one model, which share a limit on their size."""

    columns: Mapping[str, Column]  # those that an expression may use
    steps: int = 0
    _quoted: dict[str, str] = field(default_factory=dict)
    _states: dict[ast.AST, dict[str, Any]] = field(default_factory=dict)
    _basis: Basis | None = None

    def read(self, value: Value, as_labels: bool = False) -> tuple[Recipe, Basis | None]:
        """The recipe, and its columns if it gives several."""
        self._quoted, self._states, self._basis = {}, {}, None
        node = self._node(value, 0)
        if isinstance(node, ast.Constant):
            value.refuse("must use a column")
        types = {name: self.columns[name].values.dtype for name in self._quoted.values()}
        narrow = {name: t for name, t in types.items() if t.kind == "f" and t.itemsize < 8}
        recipe = Recipe(Expression(node, self._quoted), as_labels, {}, self._states, narrow)
        return recipe, self._basis

    def _spend(self, steps: int, value: Value) -> None:
        self.steps += steps
        if self.steps > _MAX_STEPS:
            value.refuse(f"takes the model beyond its limit of {_MAX_STEPS:,} steps")

    def _node(self, value: Value, depth: int) -> ast.expr:
        self._spend(1, value)
        if depth > _MAX_DEPTH:
            value.refuse(f"is nested more than {_MAX_DEPTH} deep")
        if value.has("column"):
            name = value.fields("column")["column"].choice(self.columns)
            self._quoted[identifier := f"_quoted_{len(self._quoted)}_"] = name
            return ast.Name(identifier, ast.Load())
        if not value.has("apply"):
            return ast.Constant(self._constant(value))
        name = value.field("apply").choice([*_SPELLINGS, *_LEARNED])
        fields = value.fields("apply", "to", *_LEARNED.get(name, ()))
        pattern = _SPELLINGS[name][0] if name in _SPELLINGS else "_0."
        count = sum(f"_{k}" in pattern for k in range(3))
        given = fields["to"].items(count, count)
        if name in _WITH_SETTING:
            operands = [
                self._node(given[0], depth + 1),
                ast.Constant(self._setting(name, given[1])),
            ]
        else:
            operands = [self._node(operand, depth + 1) for operand in given]
        # Between values alone Python would do the arithmetic, with integers of any size.
        leading = operands[:1] if pattern.startswith("_0.") else operands
        if all(isinstance(operand, ast.Constant) for operand in leading):
            value.refuse("must apply to a column")
        if name in _SPELLINGS:
            return _Filler(operands).visit(ast.parse(pattern, mode="eval").body)
        function, keywords, state = self._learned(name, fields)
        if name not in ("scale", "relabel"):
            if depth:
                raise ValueError(f"{name} gives several columns, so no operation can apply to it.")
            self._basis = _first_use(value, function, keywords, state)
        settings = [ast.keyword(key, ast.Constant(setting)) for key, setting in keywords.items()]
        self._states[node := ast.Call(ast.Name(function, ast.Load()), operands, settings)] = state
        return node

    def _setting(self, name: str, value: Value) -> Any:
        if name == "round":
            return value.whole(-_MAX_DIGITS, _MAX_DIGITS)
        if name == "convert":
            return _TYPES[value.choice(_TYPES)]
        items = value.items(_MAX_STEPS)
        if name == "map":
            return {key.single(): self._constant(to) for key, to in (p.items(2, 2) for p in items)}
        return [item.single() for item in items]

    def _constant(self, value: Value) -> Any:
        """Text counts by its length, since it may be copied into every row."""
        self._spend(len(value.raw) // 4 if isinstance(value.raw, str) else 0, value)
        return None if value.is_null else value.single()

    def _learned(
        self, name: str, fields: Mapping[str, Value]
    ) -> tuple[str, dict[str, Any], dict[str, Any]]:
        """The formula's function, its keywords and its state."""
        if name == "scale":
            if fields["scale"].number() == 0:
                fields["scale"].refuse("must not be zero")
            return name, {}, {key: fields[key].number() for key in ("center", "scale")}
        if name == "relabel":
            levels = fields["levels"].labels(MAX_COLUMNS + 1)
            labels = list(map(self._constant, fields["labels"].items(len(levels), len(levels))))
            self._spend(len(levels), fields["levels"])
            return "factor", {"labels": labels}, {"levels": levels, "labels": labels}
        if name == "powers":
            degree = fields["degree"].whole(1, MAX_COLUMNS)
            self._spend(2 * degree, fields["degree"])
            return "poly", {"degree": degree, "raw": True}, {}
        listed = fields["alphas" if name == "poly" else "knots"]
        self._spend(2 * len(listed.items(MAX_COLUMNS + 2, 1 if name == "poly" else 2)), listed)
        points = listed.numbers(None).tolist()
        if name == "poly":
            norms = fields["norms"].numbers(len(points) + 1)
            if not (norms > 0).all():
                fields["norms"].refuse("must be positive")
            return name, {"degree": len(points)}, {"alphas": points, "norms": norms.tolist()}
        if points != sorted(points) or points[0] == points[-1]:
            listed.refuse("must rise")
        keywords: dict[str, Any] = {"knots": points[1:-1]}
        if name == "ns":
            return name, keywords | {"boundary_knots": [points[0], points[-1]]}, {}
        keywords |= {"lower_bound": points[0], "upper_bound": points[-1]}
        keywords["extrapolation"] = fields["beyond"].choice(_BEYOND)
        if name == "bs":
            keywords["degree"] = fields["degree"].whole(0, _MAX_SPLINE_DEGREE)
            self._spend(2 * keywords["degree"], listed)
            return name, keywords | {"include_intercept": fields["intercept"].flag()}, {}
        keywords["cyclic"] = fields["cyclic"].flag()
        if not fields["constraint"].is_null:
            constraint = fields["constraint"].numbers(len(points) - keywords["cyclic"])
            keywords["constraints"] = [constraint.tolist()]
        return name, keywords, {}


def _first_use(
    value: Value, function: str, keywords: Mapping[str, Any], state: dict[str, Any]
) -> Basis:
    """Evaluate a basis at one point, which completes its `state` and shows its columns."""
    x = np.array([keywords.get("lower_bound", 0.0)])
    try:
        with np.errstate(all="ignore"):
            basis = LEARNING[function](state, np.ones(1), x, **keywords).meaning
    except Exception:  # whatever SciPy or formulaic makes of knots that no fit gave
        value.refuse("does not define a basis")
    assert isinstance(basis, Basis)
    return basis


@dataclass
class _Filler(ast.NodeTransformer):
    operands: list[ast.expr]

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self.operands[int(node.id[1:])] if node.id[0] == "_" else node
