"""What a formula does with each column, for a reader that must choose the column's type."""

from __future__ import annotations

import ast
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from .expansion import RightSide, expand
from .expressions.functions import CODING
from .expressions.steps import COMPARISONS, Step
from .expressions.syntax import CONSTANTS, Expression, Response, split_formula

_ARITHMETIC = ast.Sub | ast.Mult | ast.Div | ast.Pow  # not +, which also joins text
_INEQUALITY = ast.Lt | ast.LtE | ast.Gt | ast.GtE
_TREATMENT = ("contr.treatment", "Treatment")
# These name each coefficient after a level, and mean the same in any order of the others.
_UNORDERED = (*_TREATMENT, "contr.sum", "Sum", "contr.SAS")


@dataclass
class Use:
    in_new_rows: bool = False  # predictions need it
    as_text: bool = False  # a level is written in quotes
    as_number: bool = False  # a level is written as a number, or there is arithmetic on it
    as_date: bool = False  # it is subtracted, or asked for a part of a date
    ranked: bool = False  # it is compared by < or >
    needs_order: bool = False  # the order of its levels decides what the coefficients mean
    # The function that makes each mention of it a factor or a group, or None.
    wrappers: set[str | None] = field(default_factory=set)


def column_uses(formula: str, columns: Collection[str]) -> dict[str, Use]:
    """Of the columns that a whole formula uses."""
    response, right = _sides(formula, columns)
    parts = [
        *(("response", part) for part in response.parts.values()),
        *(("term", factor) for factor in right.factors.values()),
        *((role, part) for role, parts in right.specials.items() for part in parts),
    ]
    uses: dict[str, Use] = defaultdict(Use)
    for role, expression in parts:
        names = expression.variables(columns)
        parents = {child: n for n in expression.nodes for child in ast.iter_child_nodes(n)}
        for node in expression.nodes:
            if not isinstance(node, ast.Name) or expression.name_of(node) not in names:
                continue
            use, parent = uses[expression.name_of(node)], parents.get(node)
            use.in_new_rows |= role not in ("response", "clusters")
            is_group = parent is None and role in ("strata", "clusters")
            use.wrappers.add(role if is_group else _coding(parent, node))
            inner: ast.AST = node
            while isinstance(parent, ast.Call) and _coding(parent, inner):
                _note_coding(use, parent)
                inner, parent = parent, parents.get(parent)
            _note_operation(use, parent, parents.get(parent) if parent else None)
    return dict(uses)


def count_terms(formula: str, columns: Collection[str]) -> int:
    return len(_sides(formula, columns)[1].terms)


def _sides(formula: str, columns: Collection[str]) -> tuple[Response, RightSide]:
    response, text = split_formula(formula, columns)
    left = [name for part in response.parts.values() for name in part.variables(columns)]
    right = expand(text, columns, left)
    if right.cautions:  # the command refuses any name that its file lacks
        raise ValueError(*right.cautions[0].args)
    return response, right


def _coding(call: ast.AST | None, argument: ast.AST) -> str | None:
    if isinstance(call, ast.Call) and call.args[:1] == [argument]:
        return name if (name := ast.unparse(call.func)) in CODING else None
    return None


def _note_coding(use: Use, call: ast.Call) -> None:
    function = ast.unparse(call.func)
    slots = {"C": ["contrasts"], "factor": ["levels", "labels"], "relevel": ["ref"]}
    given: dict[str | None, ast.expr] = dict(
        zip(slots.get(function, []), call.args[1:], strict=False)
    )
    given |= {keyword.arg: keyword.value for keyword in call.keywords}
    levels = [given[slot] for slot in ("levels", "ref") if slot in given and function in slots]
    use.needs_order |= "labels" in given
    if contrasts := given.get("contrasts"):
        scheme = Expression(contrasts).function or ast.unparse(contrasts)
        use.needs_order |= scheme not in (*_UNORDERED, "None")
        levels += [contrasts] if scheme in _TREATMENT else []
    _note_levels(use, levels)


def _note_operation(use: Use, parent: ast.AST | None, outer: ast.AST | None) -> None:
    if isinstance(parent, ast.BinOp):
        use.as_number |= isinstance(parent.op, _ARITHMETIC)
        use.as_date |= isinstance(parent.op, ast.Sub)
    elif isinstance(parent, ast.Compare):
        use.ranked |= any(isinstance(op, _INEQUALITY) for op in parent.ops)
        sides = parent.left, *parent.comparators
        _note_levels(use, [side for side in sides if not isinstance(side, ast.Call | ast.BinOp)])
    elif isinstance(parent, ast.Call):
        step = Step.of(parent)
        is_function = step.name.isidentifier() and step.name != "I"  # such as log or scale
        use.as_number |= is_function or (step.is_arithmetic and step.name not in COMPARISONS)
    elif isinstance(parent, ast.Attribute):
        use.as_date |= parent.attr == "dt"
        use.as_text |= parent.attr == "str"
        use.needs_order |= parent.attr == "cat"
        if isinstance(outer, ast.Call) and parent.attr in ("isin", "eq", "ne", "map"):
            tables = (a.keys if isinstance(a, ast.Dict) else [a] for a in outer.args[:1])
            _note_levels(use, [key for keys in tables for key in keys if key])


def _note_levels(use: Use, written: list[ast.expr]) -> None:
    for value in _constants(written):
        use.as_text |= isinstance(value, str)
        use.as_number |= isinstance(value, int | float)


def _constants(written: list[ast.expr]) -> Iterator[object]:
    for node in (node for part in written for node in ast.walk(part)):
        if isinstance(node, ast.Constant):
            yield node.value
        elif isinstance(node, ast.Name):
            yield CONSTANTS.get(node.id)
