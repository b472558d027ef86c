"""A fitted formula: the columns of its terms, for the fitted rows and for new ones."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._support.typing import Bools, Floats, Ints
from ..columns.checks import as_column, check_indexes, check_name
from ..columns.inputs import check_lengths
from ..columns.reader import Column, Labels
from ..columns.tables import Table
from ..design.encoding import (
    Standardised,
    check_has_columns,
    count_rows,
    new_table,
    pick_columns,
    with_column,
)
from ..design.terms import Description, Factor, Term, Variable
from .expansion import Block, Product, blocks_of, check_widths
from .expressions.evaluation import Recipe, changes_gaps
from .expressions.values import ANY_TEXT, Basis, Coding, Frame, conform, read_variable
from .factors import FittedFactor


@dataclass(frozen=True, eq=False)
class Layout:
    """Which product of which factors' columns each column of the design is."""

    terms: Sequence[Product]
    factors: Mapping[str, FittedFactor]
    blocks: Sequence[Sequence[Block]]  # of each term

    @classmethod
    def of(cls, terms: Sequence[Product], factors: Mapping[str, FittedFactor]) -> Layout:
        """The columns are counted, and too many refused, before anything is made for each."""
        for factor in factors.values():
            if isinstance(factor.meaning, Coding) and len(factor.meaning.levels) == 1:
                raise ValueError(
                    f"{factor.recipe.expression} is constant: its only level is "
                    f"{factor.meaning.levels[0]!r}."
                )
        spanning = {text for text, factor in factors.items() if factor.spans_intercept}

        def width(block: Block) -> int:
            return math.prod(factors[text].width(reduced) for text, reduced in block)

        check_widths({t.name: width(tuple((f, f in spanning) for f in t.factors)) for t in terms})
        # A term and its margins together span all its cells, however they share the columns.
        check_widths(
            max(
                ({t.name: width(tuple((f, False) for f in t.factors)) - 1} for t in terms),
                key=lambda cells: sum(cells.values()),
            )
        )
        blocks = blocks_of(terms, spanning)
        check_widths({t.name: sum(map(width, b)) for t, b in zip(terms, blocks, strict=True)})
        return cls(terms, factors, blocks)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(
            ":".join(parts) for blocks in self.blocks for parts in self._combine(blocks, "names")
        )

    @cached_property
    def spans(self) -> list[tuple[int, ...]]:
        """Each term's columns."""
        widths = (len(list(self._combine(blocks, "names"))) for blocks in self.blocks)
        ends = itertools.accumulate(widths, initial=0)
        return [tuple(range(*pair)) for pair in itertools.pairwise(ends)]

    def labels(self, term: int) -> tuple[str, ...]:
        return tuple(" × ".join(parts) for parts in self._combine(self.blocks[term], "labels"))

    def columns(self, values: Mapping[str, NDArray[Any]], n: int) -> Floats:
        """A new (p, n) array, from the values of each factor. A term that lacks one is not set."""
        columns = np.empty((len(self.names), n))
        for term, blocks, span in zip(self.terms, self.blocks, self.spans, strict=True):
            targets = (columns[j] for j in span)
            for block in blocks if all(text in values for text in term.factors) else ():
                for column in self._products(block, values):
                    np.multiply(column, term.scale, out=next(targets))
        return columns

    def _products(self, block: Block, values: Mapping[str, NDArray[Any]]) -> Iterator[Floats]:
        """The first factor varies fastest, here as in `_combine`."""
        text, reduced = block[-1]
        for last in self.factors[text].columns(values[text], reduced):
            if len(block) == 1:
                yield last
            else:
                yield from (rest * last for rest in self._products(block[:-1], values))

    def _combine(self, blocks: Sequence[Block], what: str) -> Iterator[tuple[str, ...]]:
        for block in blocks:
            parts = [getattr(self.factors[text], what)(reduced) for text, reduced in block]
            yield from (combination[::-1] for combination in itertools.product(*parts[::-1]))


@dataclass(frozen=True, eq=False)
class FormulaEncoder:
    layout: Layout
    variables: Mapping[str, Column]  # the fitted rows of those that the terms and offsets use
    types: Mapping[str, Column]  # every column that the formula uses, without its rows
    codes: Mapping[str, Ints]  # the fitted rows of each factor that has levels
    strata_parts: Sequence[FittedFactor]
    recipes: Mapping[str, Sequence[Recipe]]  # for "subjects", "entry", "time" and "offset"
    notes: tuple[str, ...]
    offset_argument: str

    @property
    def column_names(self) -> tuple[str, ...]:
        return self.layout.names

    @cached_property
    def terms(self) -> Mapping[str, Sequence[int]]:
        layout = self.layout
        pairs = list(zip(layout.terms, layout.spans, strict=True))
        expressions = {text: str(f.recipe.expression) for text, f in layout.factors.items()}
        unquoted = {":".join(map(expressions.__getitem__, t.factors)): span for t, span in pairs}
        return unquoted | {term.name: span for term, span in pairs}

    @cached_property
    def _needed(self) -> list[str]:
        return self._variables_of([factor.recipe for factor in self.layout.factors.values()])

    @cached_property
    def offsets(self) -> tuple[tuple[str, ...], ...]:
        return tuple(tuple(self._variables_of([r])) for r in self.recipes.get("offset", ()))

    @property
    def needs(self) -> Mapping[str, list[Any] | str]:
        return {name: self.levels_of(name) or _type(self.types[name]) for name in self._settable}

    def sources_of(self, X: Any) -> tuple[tuple[str, ...], ...]:
        layout, sources = self.layout, list[tuple[str, ...]]()
        for term, span in zip(layout.terms, layout.spans, strict=True):
            recipes = [layout.factors[text].recipe for text in term.factors]
            sources += [tuple(self._variables_of(recipes))] * len(span)
        return tuple(sources)

    def encode(self, X: Any, only: Bools | None = None) -> Floats:
        table, layout = as_table(new_table(X), X, "X"), self.layout
        factors, needed = layout.factors, self._needed
        if only is not None:
            spans = zip(layout.terms, layout.spans, strict=True)
            wanted = (term for term, span in spans if only[list(span)].any())
            factors = {text: factors[text] for term in wanted for text in term.factors}
            needed = self._variables_of([factor.recipe for factor in factors.values()])
        # Single values are repeated to the length of the strata and the other columns too.
        picked = pick_columns(table, [*needed, *(name for name in self.types if name in table)])
        if not factors:
            return np.zeros((len(layout.names), count_rows(picked)))
        frame = self._frame(picked, [factor.recipe for factor in factors.values()])
        if len(frame) == 0:
            return np.empty((len(layout.names), 0))
        values = {text: factor.apply(frame) for text, factor in factors.items()}
        columns = layout.columns(values, len(frame))
        return columns if only is None else np.where(only[:, None], columns, 0)

    def column(self, role: str, X: Any) -> Any:
        parts = self.strata_parts if role == "strata" else ()
        recipes = [part.recipe for part in parts] or self.recipes.get(role, ())
        table = new_table(X)
        if not recipes or table is None:
            return None
        if not all(name in table for name in self._variables_of(recipes)):
            return None
        picked = pick_columns(table, [name for name in self.types if name in table])
        if role == "subjects":  # who are new, and so have labels of their own
            return picked[str(recipes[0].expression)]
        frame = self._frame(picked, recipes)
        if len(frame) == 0:
            return np.empty(0)
        if parts:
            return join_strata(parts, [part.apply(frame) for part in parts]).decoded()
        return _numbers(recipes[0], frame)

    def strata(self, X: Any) -> Any:
        return self.column("strata", X)

    def offset_terms(self, X: Any, using: str | None = None) -> Mapping[int, Floats]:
        table, found = as_table(new_table(X), X, "X"), {}
        for k, recipe in enumerate(self.recipes.get("offset", ())):
            names = self._variables_of([recipe])
            if using in (None, *names) and any(name in table for name in names):
                check_has_columns(table, names)
                picked = pick_columns(table, [name for name in self.types if name in table])
                frame = self._frame(picked, [recipe])
                found[k] = _numbers(recipe, frame) if len(frame) else np.empty(0)
        return found

    def with_value(self, X: Any, variable: str, value: Any) -> Mapping[str, Any]:
        check_name("variable", variable, self._settable)
        return with_column(as_table(new_table(X), X, "X"), variable, value)

    def levels_of(self, variable: str) -> list[Any] | None:
        check_name("variable", variable, self._settable)
        for part in (*self.layout.factors.values(), *self.strata_parts):
            own = part.label == variable and part.recipe.expression.function != "hashed"
            if own and isinstance(part.meaning, Coding):
                held = part.meaning.levels
                first = self._factor(part.text).reference if part.text in self.codes else 0
                renamed = (s["levels"] for s in part.recipe.states.values() if "labels" in s)
                return next(renamed, [held[first], *held[:first], *held[first + 1 :]])
        column = self.types[variable]
        if column.values.dtype == bool:
            return [False, True]
        return None if column.levels == ANY_TEXT else column.levels

    @cached_property
    def _settable(self) -> list[str]:
        others = [*(p.recipe for p in self.strata_parts), *self.recipes.get("offset", ())]
        return list(dict.fromkeys([*self._needed, *self._variables_of(others)]))

    def describe(self, design: Standardised | None) -> Description:
        factors = {text: self._factor(text) for text in self.codes}
        terms = (self._term(k, factors) for k, span in enumerate(self.layout.spans) if span)
        variables = Table(tuple(self.variables), self._variable)
        return Description(tuple(terms), variables, self.notes, self.offsets)

    def _variables_of(self, recipes: Sequence[Recipe]) -> list[str]:
        names = (name for recipe in recipes for name in recipe.expression.variables(self.types))
        return list(dict.fromkeys(names))

    def _frame(self, table: Mapping[str, Any], recipes: Sequence[Recipe]) -> Frame:
        names = self._variables_of(recipes)
        check_indexes({f"column {name!r}": table[name] for name in names})
        columns = {name: read_variable(name, table[name]) for name in names}
        check_lengths({f"column {name!r}": len(c.values) for name, c in columns.items()})
        frame = Frame(columns, np.ones(len(columns[names[0]].values), dtype=bool))
        for name in self._variables_of([r for r in recipes if not changes_gaps(r.expression)]):
            frame.refuse_missing(f"Column {name!r}", columns[name].missing)
        return replace(frame, columns={n: conform(n, c, self.types[n]) for n, c in columns.items()})

    def _factor(self, text: str) -> Factor:
        factor = self.layout.factors[text]
        if not isinstance(factor.meaning, Coding):
            return Factor(factor.label, (False, True), 0, self.codes[text])
        reference = np.flatnonzero(~factor.contrasts(True).matrix.any(axis=1))
        dummies = len(reference) == 1 and (factor.contrasts(True).matrix >= 0).all()
        levels = tuple(factor.meaning.levels)
        return Factor(factor.label, levels, int(reference[0]) if dummies else 0, self.codes[text])

    def _term(self, k: int, factors: Mapping[str, Factor]) -> Term:
        product = self.layout.terms[k]
        parts = [self.layout.factors[text] for text in product.factors]
        has_basis = any(isinstance(part.meaning, Basis) for part in parts)
        described = tuple(factors[text] for text in product.factors if text in factors)
        variables = self._variables_of([part.recipe for part in parts])
        term = Term(
            product.name,
            " × ".join(part.label for part in parts),
            "interaction" if parts[1:] else "basis" if has_basis else "numeric",
            self.layout.spans[k],
            self.layout.labels(k),
            tuple(variables),
            described,
            has_basis=has_basis,
            varies_with=() if has_basis else self._varies_with(set(variables)),
        )
        if parts[1:] or not described:
            return term
        reduced = self.layout.blocks[k][0][0][1]
        coding = np.eye(2, 1, -1) if parts[0].is_truth else parts[0].contrasts(reduced).matrix
        return replace(term, kind="factor", coding=coding * product.scale)

    @cached_property
    def _curved(self) -> list[tuple[set[str], list[str]]]:
        """For each term with a basis, the variables of its other factors and of its bases."""
        curved = []
        for term in self.layout.terms:
            parts = [self.layout.factors[text] for text in term.factors]
            if bases := [part.recipe for part in parts if isinstance(part.meaning, Basis)]:
                others = [part.recipe for part in parts if part.recipe not in bases]
                curved.append((set(self._variables_of(others)), self._variables_of(bases)))
        return curved

    def _varies_with(self, variables: set[str]) -> tuple[str, ...]:
        found = (name for others, bases in self._curved if variables <= others for name in bases)
        return tuple(dict.fromkeys(found))

    def _variable(self, name: str) -> Variable:
        column = self.variables[name]
        users = [f for f in self.layout.factors.values() if name in self._variables_of([f.recipe])]
        only_a_factor = users and all(f.label == name and f.text in self.codes for f in users)
        if column.levels is None and not only_a_factor:
            return Variable(column.to_array())
        labels = column.to_labels().without_unused()
        return Variable(labels.codes, tuple(labels.levels))


def _type(column: Column) -> str:
    kinds = {"M": "date", "m": "duration"}
    return "text" if column.levels else kinds.get(column.values.dtype.kind, "number")


def _numbers(recipe: Recipe, frame: Frame) -> Floats:
    value = recipe.apply(frame)
    frame.refuse_missing(recipe.expression, value.missing)
    return as_column(str(recipe.expression), value.values).astype(float)


def as_table(table: Table | None, data: Any, name: str) -> Table:
    if table is None:
        raise TypeError(
            f"With a formula, {name} must be a data frame or a mapping of name to column, not "
            f"{type(data).__name__}."
        )
    return table


def join_strata(parts: Sequence[FittedFactor], codes: Sequence[Ints]) -> Labels:
    """A stratum for each combination, named as R does: "sex=1, site=Lyon"."""
    each = [Labels(c, p.meaning.levels) for p, c in zip(parts, codes, strict=True)]  # type: ignore[union-attr]
    if len(each) == 1:
        return each[0]

    def join(left: Labels, right: Labels) -> Labels:
        pairs = Column(left.codes.astype(np.int64) * len(right.levels) + right.codes).to_labels()
        split = (divmod(pair, len(right.levels)) for pair in pairs.levels)
        return Labels(pairs.codes, [f"{left.levels[a]}, {right.levels[b]}" for a, b in split])

    named = [
        Labels(labels.codes, [f"{part.label}={level}" for level in labels.levels])
        for part, labels in zip(parts, each, strict=True)
    ]
    return functools.reduce(join, named)
