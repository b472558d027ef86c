"""Predictions for the rows of a second file."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ... import RankAFTResult
from ..._data import formula_text as _formulas
from ..._data.columns.inputs import Labels
from ..._support.typing import Bools, Floats, Ints
from .._messages import Messages
from .._reading.columns import Columns, Values, gaps
from .._reading.files import read_file
from .._reading.levels import as_fitted
from .._reading.numbers import read_number
from .._reading.sheet import Request
from .models import Study

_LONGEST_PROFILE = 60  # characters; with more, the line's number alone reads better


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


class Prediction(NamedTuple):
    line: int
    quantity: str
    at: float  # the share, the time or the horizon; NaN for a time ratio
    estimate: float
    lower: float
    upper: float
    extrapolated: bool


@dataclass(frozen=True)
class Predictions:
    rows: NewRows
    values: Sequence[Prediction]
    level: float


def predict(
    args: argparse.Namespace, study: Study, result: RankAFTResult, messages: Messages
) -> Predictions:
    with messages.about(args.predict):
        rows = _read(args, study, messages)
        by_quantity = list(_estimates(args, result, rows))
    values = [
        Prediction(line, quantity, at, *(column[row].item() for column in columns))
        for row, line in enumerate(rows.lines.tolist())
        for quantity, at, columns in by_quantity
    ]
    return Predictions(rows, values, args.level)


def _read(args: argparse.Namespace, study: Study, messages: Messages) -> NewRows:
    given = None if args.given is None else read_number(args.given, args.decimal or ".")
    named = {"strata": args.strata, "offset": study.offset, "given": given is None and args.given}
    entry = args.entry or _formulas.entry(args.formula or "")
    history = {"subjects": args.subjects, "entry": entry}
    labels = [*(name for name, v in study.covariates.items() if isinstance(v, Labels)), args.strata]
    request = Request(
        list(filter(None, [*study.covariates, *named.values(), *history.values()])),
        list(filter(None, [*labels, args.subjects])),
        encoding=args.encoding,
        decimal=args.decimal,
    )
    columns = Columns(read_file(args.predict, request), args.decimal, study.header)
    if all(name and name in columns for name in history.values()):
        named |= history
    elif args.subjects and args.subjects in columns:
        _refuse_histories(columns, args.subjects, entry)
    named = {key: name for key, name in named.items() if name}
    options: dict[str, Any] = {
        key: (columns.labels if key in ("strata", "subjects") else columns.numbers)(name)
        for key, name in named.items()
    }
    if study.strata:
        options["strata"] = as_fitted(args.strata, options["strata"], study.strata.levels)
    X = {name: _read_as(fitted, name, columns) for name, fitted in study.covariates.items()}
    read = [*X.items(), *((named[key], values) for key, values in options.items())]
    # A formula may fill gaps in its own columns, so the library judges those.
    columns.refuse_gaps(read[len(X) :] if args.formula else read, drop=args.drop_missing)
    keep = np.ones(len(columns.lines), dtype=bool)
    if args.drop_missing:
        keep = _complete_rows([values for _, values in read], options.get("subjects"))
    X = {name: _kept(values, keep) for name, values in X.items()}
    options = {key: _kept(values, keep) for key, values in options.items()}
    lines = messages.lines = columns.lines[keep]
    if "subjects" in options:
        lines = lines[np.sort(np.unique(options["subjects"].codes, return_index=True)[1])]
        if "given" in options:
            options["given"] = _given_by_subject(args.given, options, messages.lines)
    options |= {} if given is None else {"given": given}
    return NewRows(X, options, lines, int((~keep).sum()))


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


def _read_as(fitted: Values, name: str, columns: Columns) -> Values:
    if isinstance(fitted, Labels):
        return as_fitted(name, columns.labels(name), fitted.levels)
    return columns.dates(name) if fitted.dtype.kind == "M" else columns.quantities(name)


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


def _kept(values: Values, keep: Bools) -> Values:
    return Labels(values.codes[keep], values.levels) if isinstance(values, Labels) else values[keep]


def _estimates(
    args: argparse.Namespace, result: RankAFTResult, rows: NewRows
) -> Iterator[tuple[str, float, list[Any]]]:
    """Each quantity asked for, with its estimates, limits and flags by row."""
    asked = args.quantiles or args.times or args.horizons or args.compare
    level = None if np.isnan(result.se).any() else args.level
    for quantity, method, points in (
        ("quantile", result.predict_quantile, args.quantiles if asked else [0.5]),
        ("survival", result.predict_survival, args.times),
        ("restricted_mean", result.predict_restricted_mean, args.horizons),
    ):
        if points:
            columns = _columns(method(rows.X, points, level=level, **rows.options))
            for k, point in enumerate(points):
                yield quantity, point, [column[:, k] for column in columns]
    if args.compare:
        yield "shift" if args.no_log_time else "time_ratio", np.nan, _compare(args, result, rows)


def _compare(args: argparse.Namespace, result: RankAFTResult, rows: NewRows) -> list[Any]:
    """Each row against the first. The model does not know the columns that flags name."""
    if rows.are_histories:
        raise ValueError("--compare needs rows with fixed covariates, not histories.")
    if "strata" in rows.options and np.ptp(rows.options["strata"].codes):
        raise ValueError("--compare needs rows of one stratum: no time ratio relates two.")
    first = np.arange(len(rows.lines)) == 0
    reference = {name: _kept(values, first) for name, values in rows.X.items()}
    compared = result.compare(rows.X, reference, level=args.level)
    *numbers, flags = (column[:, 0] for column in _columns(compared))
    offset = rows.options.get("offset", np.zeros(1))
    known = offset - offset[0]
    return [*(x + known if args.no_log_time else x * np.exp(known) for x in numbers), flags]


def _columns(predicted: Any) -> list[Any]:
    """The estimate, its limits and its flags, as matrices with a row for each answer."""
    estimate = np.asarray(getattr(predicted, "estimate", predicted))
    others = {"lower": np.nan, "upper": np.nan, "extrapolated": False}
    arrays = np.broadcast_arrays(estimate, *(getattr(predicted, k, v) for k, v in others.items()))
    return [array.reshape(len(estimate), -1) for array in arrays]


def _texts(values: Values) -> list[str]:
    if isinstance(values, Labels):
        levels = [*values.levels, "missing"]
        return [levels[code] for code in values.codes.tolist()]
    if values.dtype.kind == "M":
        return np.datetime_as_string(np.asarray(values, "datetime64[s]"), unit="auto").tolist()
    return [f"{value:g}" for value in values.tolist()]
