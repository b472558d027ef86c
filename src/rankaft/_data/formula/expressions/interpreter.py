"""The value of one step of an expression, found without compiling anything."""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable, Mapping
from typing import Any

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.MatMult: operator.matmul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
    ast.Not: operator.not_,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Is: operator.is_,
    ast.IsNot: operator.is_not,
    ast.In: lambda item, items: item in items,
    ast.NotIn: lambda item, items: item not in items,
}
_CONTAINERS: dict[type, type] = {ast.List: list, ast.Tuple: tuple, ast.Set: set}


def interpret(node: ast.expr | None, names: Mapping[str, Any]) -> Any:
    def value(part: ast.expr | None) -> Any:
        return interpret(part, names)

    def each(parts: list[ast.expr]) -> list[Any]:
        lists = (value(p.value) if isinstance(p, ast.Starred) else [value(p)] for p in parts)
        return [item for items in lists for item in items]

    def mapping(keys: list[Any], parts: list[ast.expr]) -> dict[Any, Any]:
        pairs = zip(keys, map(value, parts), strict=True)
        return {k: v for key, held in pairs for k, v in ({key[0]: held} if key else held).items()}

    match node:
        case None:
            return None
        case ast.Name():
            return names[node.id]
        case ast.Attribute():
            return getattr(value(node.value), node.attr)
        case ast.Call(keywords=keywords):
            named = mapping([k.arg and [k.arg] for k in keywords], [k.value for k in keywords])
            return value(node.func)(*each(node.args), **named)
        case ast.BinOp():
            return _OPERATORS[type(node.op)](value(node.left), value(node.right))
        case ast.UnaryOp():
            return _OPERATORS[type(node.op)](value(node.operand))
        case ast.Compare():
            sides, result = each([node.left, *node.comparators]), True
            for test, left, right in zip(node.ops, sides, sides[1:], strict=False):
                result = result and _OPERATORS[type(test)](left, right)
            return result
        case ast.BoolOp():
            *leading, last = each(node.values)
            return next((v for v in leading if bool(v) == isinstance(node.op, ast.Or)), last)
        case ast.IfExp():
            return value(node.body if value(node.test) else node.orelse)
        case ast.Subscript():
            return value(node.value)[value(node.slice)]
        case ast.Slice():
            return slice(value(node.lower), value(node.upper), value(node.step))
        case ast.List() | ast.Tuple() | ast.Set():
            return _CONTAINERS[type(node)](each(node.elts))
        case ast.Dict():
            return mapping([key and [value(key)] for key in node.keys], node.values)
        case ast.JoinedStr():
            return "".join(each(node.values))
        case ast.FormattedValue():
            convert: Any = {ord("r"): repr, ord("s"): str, ord("a"): ascii}.get(node.conversion)
            held = value(node.value)
            return format(convert(held) if convert else held, value(node.format_spec) or "")
    raise ValueError("a formula cannot have this kind of expression")
