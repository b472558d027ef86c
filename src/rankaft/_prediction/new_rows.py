"""The rows to predict for: read through the model's encoder, checked, and joined into subjects."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._data.columns.checks import as_column, as_numbers, check_indexes, check_name
from .._data.columns.inputs import check_lengths, read_labels
from .._data.columns.reader import Labels
from .._data.design.design import run_starts
from .._data.design.encoding import Encoder, check_has_columns, column_of, new_table
from .._support.messages import Option, Phrase, in_rows, which_rows
from .._support.typing import Floats, Ints


class Batch(NamedTuple):
    """The subjects of one stratum whose histories have one number of rows."""

    stratum: int
    subjects: Ints  # (m,)
    rows: Ints  # (J, m), in time order


@dataclass(frozen=True, eq=False)
class NewRows:
    columns: Floats  # (p, rows), in the user's units
    offset: Floats
    stratum: Ints
    entry: Floats | None  # when each row's covariates take hold; None if they are fixed
    order: Ints  # the rows by subject, and then by time
    starts: Ints  # where each subject begins in that order
    given: Floats  # for each subject
    labels: list[Any] | None = None  # of the subjects of histories

    def batches(self, shift: Floats) -> Iterator[Batch]:
        """Subjects are in order of their first row's `shift`, which makes look-ups quick."""
        if len(self.starts) == 0:
            return
        lengths = np.diff(self.starts, append=len(self.order))
        stratum = self.stratum[self.order[self.starts]]
        kind = stratum * (lengths.max() + 1) + lengths
        by_kind = np.argsort(shift[self.order[self.starts]])
        by_kind = by_kind[np.argsort(kind[by_kind], kind="stable")]
        for subjects in np.split(by_kind, run_starts(kind[by_kind])[1:]):
            rows = self.order[self.starts[subjects] + np.arange(lengths[subjects[0]])[:, None]]
            yield Batch(int(stratum[subjects[0]]), subjects, rows)


@dataclass(frozen=True, eq=False)
class RowReader:
    """What a model asks of new rows."""

    encoder: Encoder
    names: tuple[str, ...]  # of the coefficients
    log_time: bool
    strata: Sequence[Any] | None = None  # their labels
    has_offset: bool = False

    def read(
        self,
        X: Any,
        *,
        given: Any = None,
        strata: Any = None,
        offset: Any = None,
        entry: Any = None,
        subjects: Any = None,
    ) -> NewRows:
        options = {"given": given, "strata": strata, "entry": entry, "subjects": subjects}
        check_indexes({"X": X, **options})
        columns, offsets = self.covariates(X, offset)
        n = columns.shape[1]
        stratum = self._strata(self.encoder.strata(X) if strata is None else strata, n)
        if subjects is None:
            if entry is not None:
                raise ValueError(
                    Option("entry")
                    + " says when each row of a history takes hold, so it needs "
                    + Option("subjects")
                    + " too. For fixed covariates and a time known to have been survived, pass "
                    + Option("given")
                    + "."
                )
            rows = np.arange(n)
            survived = _read_given(given, n, self.log_time)
            return NewRows(columns, offsets, stratum, None, rows, rows, survived)
        if not self.log_time:
            raise ValueError(
                "A history adds up stretches of time, so "
                + Option("subjects")
                + " "
                + Phrase.NEEDS_LOG_TIME
                + "."
            )
        labels = _read_labels("subjects", _named("subjects", subjects, X), n)
        times = _read_entry(
            self.encoder.column("entry", X) if entry is None else _named("entry", entry, X), n
        )
        order, starts = _join(labels, times, stratum)
        survived = times[order[starts]]
        if given is not None:
            survived = _read_given(given, len(starts), True, "subjects")
        names = [labels.levels[code] for code in labels.codes[order[starts]].tolist()]
        return NewRows(columns, offsets, stratum, times, order, starts, survived, names)

    def covariates(self, X: Any, offset: Any = None) -> tuple[Floats, Floats]:
        """The columns of new data, of shape (p, rows), and each row's offset."""
        check_indexes({"X": X, "offset": offset})
        columns = self.encoder.encode(X)
        for label, column in zip(self.names, columns, strict=True):
            _check_finite((f"Column {label!r}" + Phrase.OF_X), column)
        n = columns.shape[1]
        if not self.has_offset:
            if offset is not None:
                raise ValueError(
                    "The model has no offset, so " + Option("offset") + " means nothing."
                )
            return columns, np.zeros(n)
        return columns, self._offset(X, offset, n)

    def _offset(self, X: Any, offset: Any, n: int) -> Floats:
        """`offset` means what it did in the fit, where it was added to the formula's offsets."""
        encoder, argument = self.encoder, self.encoder.offset_argument
        if argument == "none" and offset is not None:
            return self._whole_offset(X, _per_row("offset", _named("offset", offset, X), n))
        own = range(len(encoder.offsets) - (argument == "column"))  # the formula's offset() terms
        terms = dict(encoder.offset_terms(X))
        if absent := [name for k in own if k not in terms for name in encoder.offsets[k]]:
            check_has_columns(new_table(X) or {}, absent)
        if offset is not None:
            terms[len(own)] = _named("offset", offset, X)
        elif len(own) not in terms and (argument != "none" or not own):
            raise ValueError(
                f"The model has an offset{' beside those of its formula' * bool(own)}, which the "
                "new rows do not hold. Pass each row's as "
                + Option("offset")
                + ", or "
                + Option("offset", 0)
                + " for none."
            )
        return np.sum([_per_row("offset", term, n) for term in terms.values()], axis=0)

    def _whole_offset(self, X: Any, offset: Floats) -> Floats:
        """If the fit had no offset beside its formula's, `offset` stands for those."""
        columns, terms = set(new_table(X) or ()), self.encoder.offsets
        held = [all(name in columns for name in names) for names in terms]
        if not any(held):
            return offset
        if all(held) and np.allclose(sum(self.encoder.offset_terms(X).values()), offset):
            return offset
        if len(terms) > 1:
            raise ValueError(
                "The formula has several offsets, and " + Option("offset") + " could mean any of "
                "them. Leave it out, and give each one's column with the covariates."
            )
        message = Option("offset") + " replaces the formula's own offset, and is not added to it."
        warnings.warn(UserWarning(message), stacklevel=7)
        return offset

    def _strata(self, values: Any, n: int) -> Ints:
        known = self.strata
        if (known is None) != (values is None):
            raise ValueError(
                "The model has no strata, so " + Option("strata") + " means nothing."
                if known is None
                else (
                    "The model is stratified, so pass each row's label as " + Option("strata") + "."
                )
            )
        if known is None:
            return np.zeros(n, dtype=int)
        new = _read_labels("strata", values, n)
        labels = {*known, *map(str, known)}
        for level in new.without_unused().levels:  # a saved model has only the text of some
            if level not in labels and str(level) not in labels:
                check_name("stratum", level, known)
        return new.positions_in(known, "strata")


def read_points(name: str, values: Any) -> Floats:
    array = as_numbers(name, values).astype(float)
    if array.ndim > 1 or np.isnan(array).any():
        raise ValueError(f"{name} must be a number or a vector of numbers, without NaN.")
    if name == "q" and not ((array > 0) & (array < 1)).all():
        raise ValueError(f"q must be between 0 and 1, but is {array.ravel()}.")
    return array


def _read_given(given: Any, n: int, log_time: bool, of: str = "X") -> Floats:
    zero = 0.0 if log_time else -np.inf
    if given is None:
        return np.full(n, zero)
    survived = read_points("given", given)
    if survived.ndim:
        check_lengths({of: n, "given": len(survived)})
    return np.broadcast_to(np.maximum(survived, zero), n)


def _named(name: str, values: Any, X: Any) -> Any:
    """The column of `X` that `values` names, if it is a name."""
    if not isinstance(values, str):
        return values
    column = column_of(X, values)
    if column is None:
        raise ValueError(f"{name} is the name {values!r}, but " + Phrase.X_HAS + " no such column.")
    return column


def _check_finite(name: str, values: Floats) -> None:
    if not np.isfinite(values).all():
        raise ValueError(
            name
            + " is missing or infinite "
            + in_rows(~np.isfinite(values))
            + ", so there is nothing to predict from."
        )


def _per_row(name: str, values: Any, n: int) -> Floats:
    array = as_numbers(name, values)
    array = np.full(n, array) if array.ndim == 0 else as_column(name, array)
    check_lengths({"X": n, name: len(array)})
    _check_finite(name, array)
    return array.astype(float)


def _read_labels(name: str, values: Any, n: int) -> Labels:
    labels = read_labels(name, [values] * n if np.isscalar(values) else values)
    check_lengths({"X": n, name: len(labels.codes)})
    if (labels.codes < 0).any():
        raise ValueError(f"{name} is missing " + in_rows(labels.codes < 0) + ".")
    return labels


def _read_entry(values: Any, n: int) -> Floats:
    if values is None:
        raise ValueError(
            "A history needs "
            + Option("entry")
            + ", the time from which each row's covariates hold."
        )
    entry = _per_row("entry", values, n)
    if (entry < 0).any():
        raise ValueError("entry must not be negative, but is " + in_rows(entry < 0) + ".")
    return entry


def _join(subjects: Labels, entry: Floats, stratum: Ints) -> tuple[Ints, Ints]:
    """The rows by subject, in order of first appearance, and then by time; and subjects' starts."""
    _, first_rows, codes = np.unique(subjects.codes, return_index=True, return_inverse=True)
    order = np.lexsort((entry, first_rows[codes]))
    within = np.diff(codes[order]) == 0
    for pairs, fault in (
        (np.diff(entry[order]) == 0, "has two rows with the same entry"),
        (np.diff(stratum[order]) != 0, "lies in two strata"),
    ):
        if (pairs & within).any():
            pair = order[(pairs & within).argmax() :][:2]
            rows = which_rows(np.isin(np.arange(len(order)), pair))
            raise ValueError(
                f"Subject {subjects.levels[subjects.codes[pair[0]]]!r} {fault}: see "
                + rows
                + ". A history has one stratum, and one row for each time at which a covariate "
                "changes."
            )
    return order, run_starts(codes[order])[: len(order)]
