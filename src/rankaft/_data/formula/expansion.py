"""The right side of a formula as terms, and how each term's factors are coded."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from ..._support.messages import Option
from ..columns.inputs import MAX_COLUMNS, WIDE_REMEDY
from ..formula_text import Token, rewrite, tokens
from .expressions.packages import formulaic, pandas
from .expressions.syntax import Expression

# R's special terms, and the argument that each stands for.
SPECIALS = {"strata": "strata", "cluster": "clusters", "offset": "offset"}
# Every term costs a column. The slack is for terms that a later minus sign removes.
_MAX_TERMS = 4 * MAX_COLUMNS
_DOT = "`.`"  # stands for the other columns until they are known; no formula can name it


class Product(NamedTuple):
    """A term: the product of some factors, each named by its text."""

    name: str
    factors: tuple[str, ...]
    scale: float  # as in 2:x


# The factors of some of a term's columns, each with whether it leaves a column to the intercept.
Block = tuple[tuple[str, bool], ...]


@dataclass(frozen=True)
class RightSide:
    terms: list[Product]
    factors: dict[str, Expression]
    specials: dict[str, list[Expression]]  # by the values of SPECIALS
    cautions: list[UserWarning]


class _TooManyTermsError(ValueError):
    pass


def expand(text: str, columns: Collection[str], taken: Collection[str]) -> RightSide:
    """`.` stands for the columns that are neither `taken` nor in a special term."""
    terms, factors, removed = _parse(text, [_DOT])
    specials: dict[str, list[Expression]] = {}
    for term in terms:
        for expression in map(factors.__getitem__, term.factors):
            if expression.function in SPECIALS:
                _check_special(expression, term)
                specials.setdefault(SPECIALS[expression.function], []).extend(expression.arguments)
    if _DOT in factors:
        special = [
            name for part in specials.values() for e in part for name in e.variables(columns)
        ]
        left_out = {*taken, *special}
        terms, factors, _ = _parse(text, [name for name in columns if name not in left_out])
    factors = {text: factor for text, factor in factors.items() if factor.function not in SPECIALS}
    terms = [term for term in terms if term.factors[0] in factors]
    cautions = [caution for part in removed for caution in _check_removed(part, columns)]
    return RightSide(terms, factors, specials, cautions)


def blocks_of(terms: Sequence[Product], spanning: Collection[str]) -> list[list[Block]]:
    """Each term's blocks, coded so that all the columns and an intercept have full rank.

    `spanning` are the factors whose full set of columns adds up to a constant.
    """
    if all(len(term.factors) == 1 or not set(term.factors) & set(spanning) for term in terms):
        return [[tuple((f, f in spanning) for f in term.factors)] for term in terms]
    # formulaic decides, from a stand-in for the data in which every factor has two levels.
    factors = dict.fromkeys(factor for term in terms for factor in term.factors)
    alias = {factor: f"f{k}" for k, factor in enumerate(factors)}
    factor_of = dict(zip(alias.values(), alias, strict=True))
    stand_in = {
        alias[f]: pandas.Categorical([0, 1]) if f in spanning else [0.0, 1.0] for f in alias
    }
    texts = ["1", *(":".join(alias[factor] for factor in term.factors) for term in terms)]
    spec = formulaic.ModelSpec(formula=formulaic.Formula(texts, _ordering="none"), output="numpy")
    structure = spec.get_model_matrix(pandas.DataFrame(stand_in)).model_spec.structure
    return [
        [tuple((factor_of[f.factor.expr], f.reduced) for f in s.factors) for s in term.scoped_terms]
        for term in structure[1:]
    ]


def check_widths(widths: Mapping[str, int]) -> None:
    """Refuse terms with too many columns in all, before any is made."""
    total, widest = sum(widths.values()), max(widths, key=widths.__getitem__)
    if widths[widest] > MAX_COLUMNS:
        raise ValueError(
            f"The term {widest} would expand to {widths[widest]:,} columns, one for each of its "
            f"levels, but the limit for a model is {MAX_COLUMNS:,}. If it is an identifier, "
            "leave it out, or pass it as " + Option("clusters") + " or " + Option("strata") + "."
        )
    if total > MAX_COLUMNS:
        raise ValueError(
            f"The formula's {len(widths):,} terms would expand to at least {total:,} columns, "
            f"but the limit for a model is {MAX_COLUMNS:,}. Use fewer interactions. " + WIDE_REMEDY
        )


def _check_special(expression: Expression, term: Product) -> None:
    if len(term.factors) > 1:
        raise ValueError(
            f"{expression} cannot be part of the interaction {term.name}. For an effect of x in "
            "each stratum, write strata(g) + x:C(g)."
        )
    count = len(expression.arguments)
    keywords = isinstance(expression.node, ast.Call) and expression.node.keywords
    if keywords or count == 0 or (count > 1 and expression.function != "strata"):
        what = "columns" if expression.function == "strata" else "one column"
        raise ValueError(f"{expression} must have {what} and nothing else.")


def _check_removed(expression: Expression, columns: Collection[str]) -> list[UserWarning]:
    if expression.function == "offset":
        raise ValueError(
            f"A minus sign removes a term, and does not negate {expression}. To subtract an "
            "offset, write + offset(-x)."
        )
    try:
        expression.variables(columns)
    except ValueError as error:  # perhaps misspelt, but `. - id` also serves tables without an id
        return [UserWarning(f"The minus sign before {expression} removes nothing. {error}")]
    return []


def _parse(
    text: str, others: list[str]
) -> tuple[list[Product], dict[str, Expression], list[Expression]]:
    """The terms but for the intercept, their factors, and the factors named after a minus sign."""
    # Some releases of formulaic confuse names that differ only in symbols, like `CD4+` and `CD4-`,
    # and all take a column named 1 for the intercept.
    names = [token.value for token in tokens(text) if token.kind == "quoted"] + others
    alias = {name: f"quoted {k} name" for k, name in enumerate(names) if not name.isidentifier()}

    def hide(token: Token) -> str | None:
        return f"`{alias.get(token.value, token.value)}`" if token.kind == "quoted" else None

    def restore(part: str) -> str:
        return re.sub(r"quoted (\d+) name", lambda match: names[int(match[1])], part)

    def read(factor: Any) -> Expression:
        is_column = factor.eval_method.value == "lookup"
        return (Expression.of_column if is_column else Expression.parse)(restore(factor.expr))

    parsed, minus = _terms(rewrite(text, hide), [alias.get(n, n) for n in others], text)
    removed = [
        read(factor)
        for factor in dict.fromkeys(factor for term in minus for factor in term.factors)
        if factor.eval_method.value != "literal" and restore(factor.expr) not in others
    ]
    terms, factors = [], {}
    for term in parsed:
        scale, used = 1.0, []
        for factor in term.factors:
            part = restore(factor.expr)
            if factor.eval_method.value == "literal":
                scale *= float(part)
            else:
                factors[part] = read(factor)
                used.append(part)
        if used:
            terms.append(Product(restore(str(term)), tuple(used), scale))
    return terms, factors, removed


def _terms(text: str, others: list[str], as_written: str) -> tuple[list[Any], list[Any]]:
    """The terms, and those after a minus sign.

    The intercept is put back if it was removed, so that factors keep a reference level.
    """
    operators = _Operators()
    parser = formulaic.parser.DefaultFormulaParser(operator_resolver=operators)
    context = {"__formulaic_variables_available__": others}
    try:
        parsed = formulaic.Formula.from_spec(
            f"0 ~ ({text}) + 1", parser=parser, context=context
        ).rhs
    except _TooManyTermsError:
        raise ValueError(
            f"The formula would expand to more than {_MAX_TERMS:,} terms, but the limit for a "
            f"model is {MAX_COLUMNS:,} columns. Use fewer interactions. " + WIDE_REMEDY
        ) from None
    except Exception as error:
        cause = str(error).splitlines()[0]
        cause += " To negate a truth value among the terms, write I(~x)." if "~`" in cause else ""
        raise ValueError(f"Cannot read the formula's right side {as_written!r}: {cause}") from error
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise ValueError(f"The formula must have a single right side, but has {as_written!r}.")
    return list(parsed), operators.removed


def _bounded(terms: Iterable[Any]) -> Any:
    distinct: dict[Any, None] = {}
    for term in terms:
        distinct[term] = None
        if len(distinct) > _MAX_TERMS:
            raise _TooManyTermsError
    return formulaic.parser.types.OrderedSet(distinct)


def _interact(left: Any, right: Any) -> Any:
    return _bounded(first * second for first in left for second in right)


def _cross(left: Any, right: Any) -> Any:
    return _bounded([*left, *right, *_interact(left, right)])


def _power(terms: Any, exponent: Any) -> Any:
    """By repeated products without repeats: (a + … + h)**8 has 255 terms, but 8⁸ ways to them."""
    text = " + ".join(map(str, exponent))
    if not text.isdigit() or int(text) < 1:
        raise ValueError(f"the power of a sum of terms must be a positive integer, not {text}")
    result = terms
    for _ in range(min(int(text), len(terms)) - 1):
        result = _interact(result, terms)
    return result


class _Operators(formulaic.parser.DefaultOperatorResolver):  # type: ignore[misc]
    """formulaic's operators, with those that multiply terms made to stop at the limit."""

    @cached_property
    def removed(self) -> list[Any]:
        """The terms that have stood after a minus sign."""
        return []

    def _subtract(self, *operands: Any) -> Any:
        self.removed.extend(operands[-1])
        return operands[0] - operands[-1]  # with one operand, nothing

    @property
    def operators(self) -> list[Any]:
        own: dict[str, Callable[..., Any]]
        own = {":": _interact, "*": _cross, "**": _power, "^": _power, "-": self._subtract}
        return [
            formulaic.parser.types.Operator(
                operator.symbol,
                arity=operator.arity,
                precedence=operator.precedence,
                associativity=operator.associativity,
                fixity=operator.fixity,
                to_terms=own[operator.symbol],
            )
            if operator.symbol in own
            else operator
            for operator in super().operators
        ]
