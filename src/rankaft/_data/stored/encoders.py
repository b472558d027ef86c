"""The stored form of either kind of encoder."""

from __future__ import annotations

from typing import Any

from ..design.encoding import ColumnEncoder, Encoder
from .plain import Value, write_labels


def write_encoder(encoder: Encoder) -> dict[str, Any]:
    """Refuses, by its name, a term that has no stored form."""
    if not isinstance(encoder, ColumnEncoder):
        from .formulas import write_formula  # which needs the extra

        return write_formula(encoder)
    factors = [{"column": j, "levels": write_labels(held)} for j, held in encoder.factors.items()]
    names, sources = list(encoder.names), list(encoder.sources)
    return {"kind": "columns", "names": names, "sources": sources, "factors": factors}


def read_encoder(raw: Any) -> Encoder:
    value = Value(raw, "encoder")
    if value.field("kind").choice(("columns", "formula")) == "columns":
        encoder: Encoder = _read_columns(value)
    else:
        from .formulas import read_formula

        encoder = read_formula(value)
    if len(set(encoder.column_names)) < len(encoder.column_names):
        value.refuse("must give each coefficient a name of its own")
    return encoder


def _read_columns(value: Value) -> ColumnEncoder:
    fields = value.fields("kind", "names", "sources", "factors")
    names = tuple(item.name() for item in fields["names"].items(least=1))
    sources = tuple(item.name() for item in fields["sources"].items(len(names), len(names)))
    if len(set(names)) < len(names) or len(set(sources)) < len(names):
        value.refuse("must have distinct names and sources")
    factors: dict[int, list[Any]] = {}
    for item in fields["factors"].items():
        factor = item.fields("column", "levels")
        j = factor["column"].whole(0, len(names) - 1)
        if j in factors:
            item.refuse("repeats a column")
        factors[j] = factor["levels"].labels(least=2)
    return ColumnEncoder(names, sources, factors)
