"""Standardisation over the rows of the fit."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import RankAFTResult
from ..._api.result.groups import MOST_GROUPS
from ..._api.views import lines as views
from ..._data.columns.inputs import Labels
from .._reading.columns import Columns, Values
from .._reading.levels import find_level
from .._reading.words import typed_number
from .new_rows import flag_number, kept

if TYPE_CHECKING:
    from ..._api.result.population.standardized import Standardized
    from ..._support.typing import Ints


@dataclass(frozen=True)
class Population:
    """The rows of a fit, and the variable that --standardize sets in them."""

    X: Mapping[str, Values]
    options: Mapping[str, Values]  # the strata and the offset, if flags gave them
    variable: str  # as the model knows it
    label: str  # and as the file does
    values: list[Any]
    values_were_given: bool
    lines: Ints

    def standardize(self, args: argparse.Namespace, result: RankAFTResult) -> Standardized:
        values: list[Any] | None = self.values
        if not self.values_were_given and self.variable in self.X:
            values = views.levels_of(result, self.variable) or values  # the reference first
        given = flag_number(args, args.given)
        if args.given is not None and given is None:
            raise ValueError("--given must be one time, not a column.")
        options = {"level": args.level, "given": given, **self.options}
        return result.standardize(self.X, self.variable, values, **options)


def read_population(
    args: argparse.Namespace,
    columns: Columns,
    X: Mapping[str, Values],
    options: Mapping[str, Values],
    rows: Ints,
) -> Population:
    """`rows` are those that the model uses."""
    label, *texts = args.standardize
    position = columns.position(label)
    covariates = [name for name in X if columns.position(name) == position]
    roles = [key for key in options if columns.position(getattr(args, key)) == position]
    if len(covariates + roles) > 1 or "offset" in roles:
        raise ValueError(
            f"--standardize cannot set {label!r} in every place where the model uses it. Write "
            "them all in --formula, with one spelling."
        )
    if not covariates + roles:
        raise ValueError(f"--standardize names {label!r}, which is no covariate or stratum.")
    X, by_row = ({k: kept(v, rows) for k, v in table.items()} for table in (X, options))
    (variable,) = covariates + roles
    column = X[variable] if covariates else by_row.pop(variable)
    values = [_value(label, text, column, columns) for text in texts] or _all_values(label, column)
    if len(set(values)) < max(len(values), 2):
        raise ValueError(f"--standardize needs two or more different values of {label!r}.")
    return Population(X, by_row, variable, label, values, bool(texts), columns.lines[rows])


def _value(name: str, text: str, column: Values, columns: Columns) -> Any:
    if isinstance(column, Labels):
        return find_level(name, columns.label_for(name, text), column.levels)
    number = typed_number(text)
    if number is None or column.dtype.kind == "M":
        raise ValueError(f"--standardize sets {name!r} to numbers or levels, but got {text!r}.")
    return _plain(number)


def _all_values(name: str, column: Values) -> list[Any]:
    if isinstance(column, Labels):
        return column.without_unused().levels
    values = np.unique(column[~np.isnan(column)])
    if len(values) > MOST_GROUPS or column.dtype.kind == "M":
        raise ValueError(
            f"Column {name!r} has many values, so list those to compare after its name in "
            "--standardize."
        )
    return list(map(_plain, values.tolist()))


def _plain(number: float) -> float:
    return int(number) if number.is_integer() else number
