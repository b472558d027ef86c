"""The stored form of a fitted formula: its columns' types, its factors and its terms."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..columns.inputs import MAX_COLUMNS
from ..columns.reader import NUMBER, Column
from ..design.encoding import Encoder
from ..formula.encoder import FormulaEncoder, Layout
from ..formula.expansion import Block, Product
from ..formula.expressions.evaluation import Recipe
from ..formula.expressions.syntax import Expression
from ..formula.expressions.values import ANY_TEXT, Basis, Coding
from ..formula.factors import Contrasts, FittedFactor
from .expressions import Reader, write_expression
from .plain import Value, write_labels

_DTYPES = {
    "number": "f8",
    "float32": "f4",
    "float16": "f2",
    "integer": "i8",
    "truth": "?",
    "date": "M8[ns]",
    "duration": "m8[ns]",
    "text": "i8",
    "category": "i8",
    "ordered": "i8",
    "unread": "f8",  # such as the outcome, which only says how many rows new data have
}
_TYPE_OF_KIND = {"i": "integer", "u": "integer", "b": "truth", "M": "date", "m": "duration"}
# Not every name that pandas takes, since it would open a path after "dateutil/".
_TIME_ZONE = re.compile(r"(?!dateutil)[\w+:-]+(/[\w+-]+){0,2}", re.ASCII)
_CODINGS = {"reduced": True, "full": False}
_MAX_TERMS = 4 * MAX_COLUMNS  # as for a formula
_MAX_PARTS = 32  # the factors of one interaction, or of the strata


@dataclass(frozen=True, eq=False)
class _StoredFactor(FittedFactor):
    stored_label: str
    stored_contrasts: Mapping[bool, Contrasts]  # empty for dummies against the first level

    @property
    def label(self) -> str:
        return self.stored_label

    def width(self, reduced: bool) -> int:
        return len(self.names(reduced)) if self.stored_contrasts else super().width(reduced)

    def contrasts(self, reduced: bool) -> Contrasts:
        return self.stored_contrasts.get(reduced) or super().contrasts(reduced)


def write_formula(encoder: Encoder) -> dict[str, Any]:
    assert isinstance(encoder, FormulaEncoder)
    layout, used = encoder.layout, set[str]()
    position = {text: k for k, text in enumerate(layout.factors)}
    uses = {part for blocks in layout.blocks for block in blocks for part in block}

    def tree(recipe: Recipe, name: object = None) -> Any:
        used.update(recipe.expression.variables(encoder.types))
        try:
            plain = write_expression(recipe, encoder.types)
            Reader(encoder.types).read(Value(plain, "it"))
        except ValueError as error:
            raise ValueError(
                f"The term {name or recipe.expression} cannot be saved: {str(error).rstrip('.')}. "
                "Add it to the data as a column, and use that column in the formula."
            ) from None
        return plain

    def factor(part: FittedFactor, in_terms: bool) -> dict[str, Any]:
        plain = {"name": part.text, "label": part.label, "value": tree(part.recipe, part.text)}
        if not isinstance(part.meaning, Coding):
            return plain | {"truth": part.is_truth}
        plain["levels"] = write_labels(part.meaning.levels)
        if in_terms and part.meaning.contrasts is not None:
            plain["contrasts"] = {
                key: _write_contrasts(part.contrasts(reduced))
                for key, reduced in _CODINGS.items()
                if reduced or (part.text, reduced) in uses
            }
        return plain

    recipes = encoder.recipes
    plain = {
        "factors": [factor(part, True) for part in layout.factors.values()],
        "terms": [
            {
                "name": term.name,
                "factors": [position[text] for text in term.factors],
                "scale": term.scale,
                "blocks": [[[position[text], bool(r)] for text, r in block] for block in blocks],
            }
            for term, blocks in zip(layout.terms, layout.blocks, strict=True)
        ],
        "strata": [factor(part, False) for part in encoder.strata_parts],
        "offsets": [tree(recipe) for recipe in recipes.get("offset", ())],
        "offset_argument": encoder.offset_argument,
        "entry": tree(recipes["entry"][0]) if recipes.get("entry") else None,
        "subjects": str(recipes["subjects"][0].expression) if recipes.get("subjects") else None,
    }
    columns = [_write_column(name, column, name in used) for name, column in encoder.types.items()]
    return {"kind": "formula", "columns": columns, **plain}


def _write_contrasts(contrasts: Contrasts) -> dict[str, Any]:
    return contrasts._asdict() | {"matrix": contrasts.matrix.tolist()}


def _write_column(name: str, column: Column, is_used: bool) -> dict[str, Any]:
    """Only a category's levels are kept: those of subjects and clusters would name people."""
    dtype, plain = column.values.dtype, dict[str, Any](name=name)
    if not is_used:
        return plain | {"type": "unread"}
    if column.category:
        kind = "ordered" if column.category == "ordered" else "category"
        return plain | {"type": kind, "levels": write_labels(column.levels or ())}
    if column.levels is not None:
        return plain | {"type": "number" if isinstance(column.levels[0], NUMBER) else "text"}
    floats = {2: "float16", 4: "float32"}.get(dtype.itemsize, "number")
    plain["type"] = _TYPE_OF_KIND.get(dtype.kind, floats)
    return plain | ({"time_zone": column.time_zone} if column.time_zone else {})


def read_formula(value: Value) -> FormulaEncoder:
    keys = "kind columns factors terms strata offsets offset_argument entry subjects"
    fields = value.fields(*keys.split())
    listed = fields["columns"].items(_MAX_TERMS, 1)
    types = dict(map(_read_column, listed))
    readable = (item.raw["name"] for item in listed if item.raw["type"] != "unread")
    reader = Reader({name: types[name] for name in readable})
    parts = [_read_factor(item, reader) for item in fields["factors"].items(_MAX_TERMS, 1)]
    factors = {part.text: part for part in parts}
    if len(types) < len(listed) or len(factors) < len(parts):
        value.refuse("must have distinct names for its columns, and for its factors")
    layout = _read_layout(fields["terms"], parts)

    strata = [_read_factor(item, reader) for item in fields["strata"].items(_MAX_PARTS)]
    if not all(isinstance(part.meaning, Coding) for part in strata):
        fields["strata"].refuse("must each have levels")
    offsets = [_read_numbers(item, reader) for item in fields["offsets"].items()]
    argument = fields["offset_argument"].choice(["none", "values", *["column"] * bool(offsets)])
    recipes = {"offset": offsets}
    if not fields["entry"].is_null:
        recipes["entry"] = [_read_numbers(fields["entry"], reader)]
    if not fields["subjects"].is_null:
        column = Expression.of_column(fields["subjects"].choice(types))
        recipes["subjects"] = [Recipe(column, as_labels=True)]
    with_levels = (p.text for p in parts if isinstance(p.meaning, Coding) or p.is_truth)
    codes = dict.fromkeys(with_levels, np.empty(0, np.intp))
    users = [*(part.recipe for part in parts), *offsets]
    variables = {name: types[name] for r in users for name in r.expression.variables(types)}
    return FormulaEncoder(layout, variables, types, codes, strata, recipes, (), argument)


def _read_column(value: Value) -> tuple[str, Column]:
    kind = value.field("type").choice(_DTYPES)
    has_levels = kind in ("category", "ordered")
    optional = ["time_zone"] * (kind == "date")
    fields = value.fields("name", "type", *["levels"] * has_levels, optional=optional)
    column = Column(np.empty(0, _DTYPES[kind]), levels=ANY_TEXT if kind == "text" else None)
    if has_levels:
        column = replace(column, levels=fields["levels"].labels())
        column = replace(column, category="ordered" if kind == "ordered" else "unordered")
    if "time_zone" in fields:
        if not _TIME_ZONE.fullmatch(fields["time_zone"].name()):
            fields["time_zone"].refuse("must name a time zone")
        column = replace(column, time_zone=fields["time_zone"].raw)
    return fields["name"].name(), column


def _read_numbers(value: Value, reader: Reader) -> Recipe:
    recipe, basis = reader.read(value)
    if basis is not None:
        value.refuse("must give one column")
    return recipe


def _read_factor(value: Value, reader: Reader) -> _StoredFactor:
    has_levels = value.has("levels")
    own = "levels" if has_levels else "truth"
    fields = value.fields("name", "label", "value", own, optional=["contrasts"] * has_levels)
    meaning: Coding | Basis | None
    recipe, meaning = reader.read(fields["value"], as_labels=has_levels)
    is_truth = not has_levels and fields["truth"].flag()
    if meaning is not None and (has_levels or is_truth):
        value.refuse("is a basis, and so has no levels")
    contrasts = {}
    if has_levels:
        levels = fields["levels"].labels()
        if "contrasts" in fields:
            given = fields["contrasts"].fields("reduced", optional=["full"])
            contrasts = {_CODINGS[k]: _read_contrasts(v, len(levels)) for k, v in given.items()}
        meaning = Coding(levels, contrasts or None)
    name, label = fields["name"].name(), fields["label"].name()
    return _StoredFactor(name, recipe, meaning, is_truth, label, contrasts)


def _read_contrasts(value: Value, n_levels: int) -> Contrasts:
    fields = value.fields("matrix", "names", "labels")
    matrix = fields["matrix"].numbers(n_levels, None)
    width = matrix.shape[1]
    names, labels = ([v.name() for v in fields[k].items(width, width)] for k in ("names", "labels"))
    return Contrasts(matrix, names, labels)


def _read_layout(value: Value, parts: list[_StoredFactor]) -> Layout:
    """The columns are counted before anything is made for each."""
    terms, all_blocks, width = [], [], 0

    def factor(position: Value) -> _StoredFactor:
        return parts[position.whole(0, len(parts) - 1)]

    for item in value.items(_MAX_TERMS, 1):
        fields = item.fields("name", "factors", "scale", "blocks")
        own = [factor(position).text for position in fields["factors"].items(_MAX_PARTS, 1)]
        blocks: list[Block] = []
        for block in fields["blocks"].items(MAX_COLUMNS):
            pairs = [pair.items(2, 2) for pair in block.items(len(own), 1)]
            members = [(factor(position), reduced.flag()) for position, reduced in pairs]
            if not all(part.text in own and _has_coding(part, r) for part, r in members):
                block.refuse("must use the term's factors, with codings that they have")
            width += math.prod(part.width(reduced) for part, reduced in members)
            if width > MAX_COLUMNS:
                value.refuse(f"must make at most {MAX_COLUMNS:,} columns")
            blocks.append(tuple((part.text, reduced) for part, reduced in members))
        terms.append(Product(fields["name"].name(), tuple(own), fields["scale"].number()))
        all_blocks.append(blocks)
    # A factor is coded even if no block uses it.
    coded = [part.width(True) for part in parts if isinstance(part.meaning, Coding)]
    if not width or sum(coded) > _MAX_TERMS or not all(coded):
        value.refuse(f"must make some columns, from factors of 2 to {_MAX_TERMS:,} levels in all")
    return Layout(terms, {part.text: part for part in parts}, all_blocks)


def _has_coding(part: _StoredFactor, reduced: bool) -> bool:
    if part.stored_contrasts and reduced not in part.stored_contrasts:
        return False
    return part.width(reduced) > 0 and (part.meaning is not None or not reduced)
