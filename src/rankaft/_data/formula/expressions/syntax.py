"""The Python expressions inside a formula, and the `Surv(...)` on its left."""

from __future__ import annotations

import ast
import itertools
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from ...._support.messages import quoted
from ...columns.checks import check_name
from ...columns.reader import Column
from ...formula_text import Token, find_outermost, masked, rewrite, with_identifiers

# R's dotted names for a function and an argument, which are not Python.
_FROM_R = {"as.factor": "factor", "Boundary.knots": "boundary_knots"}
MODULES = ("np", "contr")
CONSTANTS = {"TRUE": True, "FALSE": False, "int": int, "float": float, "str": str, "bool": bool}
# R's syntax, which is not Python.
_R_SYNTAX = {
    r"%in%\s*c\(": "Write x.isin([1, 2]) for x %in% c(1, 2).",
    r"\bis\.na\(": "Write x.isna() for is.na(x).",
    r"\bas\.(numeric|integer|character)\(": "Write x.astype(float) or x.astype(str) to convert.",
    r"!(?!=)": "Write ~x for !x, and among the terms I(~x). A comparison needs brackets: ~(x > 1).",
    r"&&|\|\|": "Write & for && and | for ||, with each comparison in brackets.",
    r"=\s*\d+:\d": "Write [1, 2, 3] for 1:3.",
}
# For each type of Surv and number of arguments, what those arguments are.
_SURV_ROLES = {
    ("right", 1): ("time",),
    ("right", 2): ("time", "event"),
    ("left", 2): ("time", "event"),
    ("counting", 3): ("entry", "time", "event"),
    ("interval2", 2): ("lower", "upper"),
}


@dataclass(frozen=True, eq=False)
class Expression:
    """Parsed code, in which each back-quoted name has become an identifier."""

    node: ast.expr
    quoted: Mapping[str, str] = field(default_factory=dict)  # identifier to column name

    @classmethod
    def parse(cls, text: str) -> Expression:
        code, names = with_identifiers(text)
        try:
            return cls(ast.parse(code.strip(), mode="eval").body, names)
        except SyntaxError:
            raise ValueError(
                f"The formula has invalid syntax in {text.strip()!r}. Put back-quotes around a "
                "column name that has spaces or symbols."
            ) from None

    @classmethod
    def of_column(cls, name: str) -> Expression:
        return cls(ast.Name("_quoted_0_", ast.Load()), {"_quoted_0_": name})

    def __str__(self) -> str:
        return re.sub(
            r"_quoted_\d+_", lambda m: self.quoted.get(m[0], m[0]), ast.unparse(self.node)
        )

    def part(self, node: ast.expr) -> Expression:
        return Expression(node, self.quoted)

    def name_of(self, node: ast.Name) -> str:
        return self.quoted.get(node.id, node.id)

    @property
    def column(self) -> str | None:
        """The name, if this is nothing but a column."""
        return self.name_of(self.node) if isinstance(self.node, ast.Name) else None

    @property
    def function(self) -> str | None:
        """The name of the outermost function, if this is a call."""
        return ast.unparse(self.node.func) if isinstance(self.node, ast.Call) else None

    @property
    def arguments(self) -> list[Expression]:
        """The positional arguments of the outermost function."""
        return list(map(self.part, self.node.args)) if isinstance(self.node, ast.Call) else []

    @cached_property
    def nodes(self) -> list[ast.AST]:
        return list(ast.walk(self.node))

    @property
    def texts(self) -> set[str]:
        """The strings written in it."""
        constants = (node.value for node in self.nodes if isinstance(node, ast.Constant))
        return {value for value in constants if isinstance(value, str)}

    def variables(self, columns: Collection[str]) -> list[str]:
        """The columns used. What is called is a function, so a column may have any name."""
        not_data = {node.func for node in self.nodes if isinstance(node, ast.Call)}
        dotted = {node.value: node for node in self.nodes if isinstance(node, ast.Attribute)}
        used = []
        for node in self.nodes:
            self._check_syntax(node)
            if not isinstance(node, ast.Name) or node in not_data:
                continue
            name = self.name_of(node)
            if node.id in MODULES and (node in dotted):
                continue
            if name in columns:
                used.append(name)
            elif node.id in ("T", "F"):
                truth = "TRUE" if node.id == "T" else "FALSE"
                raise ValueError(f"There is no column {name!r}. For R's {name}, write {truth}.")
            elif node.id == "pd" and node in dotted:
                raise ValueError(
                    f"In {self}, a formula has np but not pd. Add the column to the data."
                )
            elif node.id not in {*CONSTANTS, "Treatment", "Sum", "Helmert", "Diff", "Poly"}:
                if (start := name.partition(".dt.")[0]) in columns:
                    raise ValueError(
                        f"There is no column {name!r}. For a part of the date {start!r}, write "
                        f"I({name})."
                    )
                misspelt_with_a_dot = node in dotted and dotted[node] not in not_data
                name = str(self.part(dotted[node])) if misspelt_with_a_dot else name
                check_name("column", name, list(columns))
        return list(dict.fromkeys(used))

    def _check_syntax(self, node: ast.AST) -> None:
        """Refuse what R users mean one way and Python reads in another."""
        if isinstance(node, ast.BitXor):
            raise ValueError(f"In {self}, write a power as **. In Python, ^ means exclusive or.")
        if isinstance(node, ast.Lambda | ast.comprehension | ast.NamedExpr):
            raise ValueError(f"{self} defines a name, which a formula cannot. Add it as a column.")

    def check_comparisons(self, columns: Mapping[str, Column]) -> None:
        """Refuse a column's comparison with text that it never holds, or of text with a number."""
        for name, value in self._equalities():
            column = columns.get(name)
            if column is None or not (isinstance(value, str) or column.levels is not None):
                continue
            held = column.to_labels().without_unused().levels
            textual = isinstance(value, str) or any(isinstance(level, str) for level in held)
            if column.values.dtype.kind != "M" and textual and value not in held:
                raise ValueError(
                    f"In {self}, column {name!r} is never {value!r}. It has {quoted(held)}."
                )

    def _equalities(self) -> Iterator[tuple[str, object]]:
        for node in self.nodes:
            if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq):
                for left, right in itertools.permutations((node.left, node.comparators[0])):
                    if isinstance(left, ast.Name) and isinstance(right, ast.Constant):
                        yield self.name_of(left), right.value


@dataclass(frozen=True)
class Response:
    """The left side of a formula."""

    kind: str  # "right", "left", "counting" or "interval2", as in R
    parts: Mapping[str, Expression]  # some of entry, time, event, lower and upper


def split_formula(formula: object, columns: Collection[str]) -> tuple[Response, str]:
    """The left side, and the text of the right."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text, but is {formula!r:.60}.")
    text = _as_python(formula, columns)
    for pattern, remedy in _R_SYNTAX.items():
        if re.search(pattern, masked(text)):
            raise ValueError(f"The terms of a formula are Python, not R. {remedy}")
    _check_precedence(text)
    tilde = find_outermost(text, "~")
    left, right = text[:tilde], text[tilde + 1 :]
    if tilde < 0 or not left.strip() or not right.strip():
        raise ValueError(
            f"formula must look like 'Surv(time, status) ~ age + sex', but is {formula!r}."
        )
    if find_outermost(right, r"(?<=\w)\s*(?:\^|\*\*)") >= 0:
        raise ValueError(f"A power must be wrapped, as in I(x**2), but the terms are {right!r}.")
    response = Expression.parse(left)
    if isinstance(response.node, ast.Call) and response.function == "Surv":
        return _read_surv(response, response.node), right
    if isinstance(response.node, ast.BinOp) and isinstance(response.node.op, ast.Add | ast.BitOr):
        raise ValueError(
            f"The left side must be one response or Surv(time, event), but is {response}. "
            "Wrap arithmetic in I()."
        )
    return Response("right", {"time": response}), right


def _check_precedence(text: str) -> None:
    """Python reads `nodes > 3 & treated` as `nodes > (3 & treated)`, unlike R and unlike people.

    Only the text shows which brackets were written.
    """
    outline = masked(text)
    while found := re.search(r"[(\[{]([^()\[\]{}]*)[)\]}]", outline):
        for part in re.compile("[^,]+").finditer(outline, *found.span(1)):
            # A closing test of truth gives the same whichever way it binds.
            compared = re.sub(r"(== *(1|True)|(>|!=) *0) *$", "", part[0])
            if re.search("[&|]", part[0]) and re.search("[<>]|[=!]=", compared):
                written = text[part.start() : part.end()].strip()
                raise ValueError(
                    f"In {written}, put each comparison in parentheses around | and &."
                )
        outline = outline[: found.start()] + "_" * len(found[0]) + outline[found.end() :]


def _read_surv(response: Expression, call: ast.Call) -> Response:
    keywords = {str(keyword.arg): keyword.value for keyword in call.keywords}
    given_type = keywords.pop("type", None)
    slots = ("time", "time2", "event")
    free = iter(call.args)  # R gives them to the slots that no keyword took
    filled = [keywords.get(slot) or next(free, None) for slot in slots]
    arguments = [node for node in filled if node is not None]
    kind = "counting" if len(arguments) == 3 else "right"
    if given_type is not None:
        kind = str(getattr(given_type, "value", None))
    roles = _SURV_ROLES.get((kind, len(arguments)))
    if not roles or not filled[0] or len(arguments) != len(call.args) + len(keywords):
        raise ValueError(
            f"{response} is not supported. The forms are Surv(time, event), Surv(entry, time, "
            'event), Surv(time, event, type="left") and Surv(lower, upper, type="interval2").'
        )
    return Response(kind, dict(zip(roles, map(response.part, arguments), strict=True)))


def _as_python(formula: str, columns: Collection[str]) -> str:
    """R's names may hold dots, which Python would read as attributes."""

    def quote(token: Token) -> str | None:
        if token.kind != "word" or not token.value[0].isidentifier():
            return None
        for name in token.names:
            if "." in name and name in columns:
                return f"`{name}`{token.value[len(name) :]}"
        return _FROM_R.get(token.value)

    return rewrite(formula, quote)
