"""The rows of a second file, read as the model's own were."""

from __future__ import annotations

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ... import SavedModel
from ..._api.result.summary.coefficients import level_text
from ..._api.views import lines as views
from ..._data.columns.inputs import Labels
from ..._data.formula_text import strings
from ..._support.messages import quoted
from ..._support.typing import Bools, Floats, Ints
from .._messages import Messages
from .._reading.columns import Columns, Values, blaming_odd_rows, gaps
from .._reading.files import read_file
from .._reading.levels import as_fitted
from .._reading.numbers import read_number
from .._reading.sheet import Request

ROLES = ("strata", "offset", "subjects", "entry")
_MICROSECONDS_IN_A_DAY = 86_400e6
_LONGEST_PROFILE = 60  # characters; with more, the line's number alone reads better


@dataclass(frozen=True)
class Needs:
    """What a model needs of new rows."""

    covariates: Mapping[str, Values]  # as the fit read them, but without their rows
    strata: Sequence[Any] | None  # their labels, unless a formula reads them
    roles: Mapping[str, str]  # the columns of any "strata", "offset", "entry" and "subjects"
    header: Sequence[str]  # names that are known to be different columns
    has_formula: bool
    value_labels: Mapping[str, Mapping[float, str]] = field(default_factory=dict)  # by column

    @classmethod
    def of_saved(cls, model: SavedModel, roles: Mapping[str, str]) -> Needs:
        """`roles` take the place of those that were saved."""
        needs, strata, saved_roles = views.needs(model)
        # Text that is only compared has no levels, and should match as the formula spells it.
        written = [text for name in model.names for text in strings(name)]
        covariates = {
            name: _example_of(written if kind == "text" else kind) for name, kind in needs.items()
        }
        if "offset" in roles and (own := views.offset_columns(model)):
            raise ValueError(f"The model takes its offset from {quoted(own)}: leave out --offset.")
        header = [*needs, *saved_roles.values()]
        return cls(covariates, strata, {**saved_roles, **roles}, header, has_formula=True)


def _example_of(kind: list[Any] | str) -> Values:
    """A column without rows, from its levels or the name of its type."""
    if isinstance(kind, str):
        return np.empty(
            0, {"date": "datetime64[us]", "duration": "timedelta64[us]"}.get(kind, float)
        )
    if kind and all(isinstance(level, int | float) for level in kind):
        return np.empty(0)
    return Labels(np.empty(0, int), kind)


@dataclass(frozen=True)
class NewRows:
    X: Mapping[str, Values]
    options: Mapping[str, Any]  # the keywords of the predict methods
    lines: Ints  # one for each answer: with histories, the line of a subject's first row
    n_dropped: int

    @property
    def are_histories(self) -> bool:
        return "subjects" in self.options

    def describe(self) -> list[str]:
        """Each answer's subject, or its covariates if they are few."""
        if self.are_histories:
            subjects = self.options["subjects"]
            return [subjects.levels[code] for code in dict.fromkeys(subjects.codes.tolist())]
        shown = {**self.X, **{k: v for k, v in self.options.items() if k == "strata"}}
        cells = [[f"{name}={text}" for text in _texts(values)] for name, values in shown.items()]
        profiles = [", ".join(row) for row in zip(*cells, strict=True)]
        return profiles if max(map(len, profiles)) <= _LONGEST_PROFILE else [""] * len(profiles)


def read_new_rows(
    args: argparse.Namespace, needs: Needs, messages: Messages, sheet: str | None = None
) -> NewRows:
    strata, offset, subjects, entry = map(needs.roles.get, ROLES)
    named = {"strata": strata, "offset": offset, "given": args.given}
    constants = {"given": flag_number(args, args.given)}
    constants["offset"] = None if offset in needs.header else flag_number(args, offset)
    constants = {key: number for key, number in constants.items() if number is not None}
    named = {key: name for key, name in named.items() if key not in constants}
    history = {"subjects": subjects, "entry": entry}
    labels = [*(name for name, v in needs.covariates.items() if isinstance(v, Labels)), strata]
    request = Request(
        list(filter(None, [*needs.covariates, *named.values(), *history.values()])),
        list(filter(None, [*labels, subjects])),
        encoding=args.encoding,
        decimal=args.decimal,
        sheet=sheet,
    )
    columns = Columns(read_file(args.predict, request), args.decimal, needs.header)
    if all(name and name in columns for name in history.values()):
        named |= history
    elif subjects and subjects in columns:
        _refuse_histories(columns, subjects, entry)
    sources = {key: name for key, name in named.items() if name}
    with blaming_odd_rows(columns):
        options: dict[str, Any] = {
            key: (columns.labels if key in ("strata", "subjects") else columns.numbers)(name)
            for key, name in sources.items()
        }
        X = {name: _read_as_fitted(name, columns, needs) for name in needs.covariates}
    if strata and needs.strata:
        options["strata"] = _as_levels(strata, columns, needs.strata, needs)
    read = [*X.items(), *((sources[key], values) for key, values in options.items())]
    # A formula may fill gaps in its own columns, so the library judges those.
    columns.refuse_gaps(read[len(X) :] if needs.has_formula else read, drop=args.drop_missing)
    keep = np.ones(len(columns.lines), dtype=bool)
    if args.drop_missing:
        keep = _complete_rows([values for _, values in read], options.get("subjects"))
    X = {name: kept(values, keep) for name, values in X.items()}
    options = {key: kept(values, keep) for key, values in options.items()}
    lines = messages.lines = columns.lines[keep]
    if "subjects" in options:
        lines = lines[np.sort(np.unique(options["subjects"].codes, return_index=True)[1])]
        if "given" in options:
            options["given"] = _given_by_subject(args.given, options, messages.lines)
    return NewRows(X, options | constants, lines, int((~keep).sum()))


def flag_number(args: argparse.Namespace, text: str | None) -> float | None:
    """None unless a flag that may name a column is a number instead."""
    return None if text is None else read_number(text, args.decimal or ".")


def _given_by_subject(name: str, options: Mapping[str, Any], lines: Ints) -> Floats:
    """From a column that repeats each subject's value, in the order of their first rows."""
    given, subjects = options["given"], options["subjects"]
    _, first, subject = np.unique(subjects.codes, return_index=True, return_inverse=True)
    if len(others := np.flatnonzero(given != given[first][subject])):
        raise ValueError(
            f"Column {name!r} differs between lines {lines[first[subject[others[0]]]]} and "
            f"{lines[others[0]]}, which are one history. Give all its rows the same time."
        )
    return given[np.sort(first)]


def _read_as_fitted(name: str, columns: Columns, needs: Needs) -> Values:
    if isinstance(fitted := needs.covariates[name], Labels):
        return _as_levels(name, columns, fitted.levels, needs)
    if fitted.dtype.kind == "m":  # durations are read as days
        return (columns.numbers(name) * _MICROSECONDS_IN_A_DAY).astype("timedelta64[us]")
    return columns.dates(name) if fitted.dtype.kind == "M" else columns.quantities(name)


def _as_levels(name: str, columns: Columns, levels: Sequence[Any], needs: Needs) -> Labels:
    """A model that was saved in Python may have levels that are not text."""
    fitted = {level_text(level): level for level in levels}
    # If only one of the two files has labels, its codes link them. Two sets of codes may differ.
    own, theirs = columns.cells(name).value_labels, needs.value_labels.get(name, {})
    aliases = {level_text(code): label for code, label in theirs.items() if not own}
    aliases |= {label: level_text(code) for code, label in own.items() if not theirs}
    labels = as_fitted(name, columns.labels(name), list(fitted), aliases)
    return Labels(labels.codes, [fitted.get(text, text) for text in labels.levels])


def _refuse_histories(columns: Columns, subjects: str, entry: str | None) -> None:
    """Without their entry times, a subject's rows would pass for unrelated ones."""
    if (np.bincount(columns.labels(subjects).codes + 1)[1:] > 1).any():
        needed = f"the column {entry!r}" if entry else "a model whose entry times are a column"
        raise ValueError(
            f"Labels repeat in column {subjects!r}, so the rows are histories, which need "
            f"{needed}. For a prediction from each row alone, leave out {subjects!r}."
        )


def _complete_rows(columns: Sequence[Values], subjects: Labels | None) -> Bools:
    """A history with a gap goes whole, since what is left of it would be another history."""
    incomplete: Bools = np.logical_or.reduce([gaps(values) for values in columns])
    if subjects is not None:
        incomplete = np.isin(subjects.codes, subjects.codes[incomplete])
    if incomplete.all():
        raise ValueError("Every row has a missing value.")
    return ~incomplete


def kept(values: Values, keep: Bools | Ints) -> Values:
    return Labels(values.codes[keep], values.levels) if isinstance(values, Labels) else values[keep]


def _texts(values: Values) -> list[str]:
    if isinstance(values, Labels):
        levels = [*values.levels, "missing"]
        return [str(levels[code]) for code in values.codes.tolist()]
    if values.dtype.kind == "M":
        return np.datetime_as_string(np.asarray(values, "datetime64[s]"), unit="auto").tolist()
    return [f"{value:g}" if isinstance(value, float) else str(value) for value in values.tolist()]
