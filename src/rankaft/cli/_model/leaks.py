"""Columns that restate the outcome, and so must not become covariates by default."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..._support.typing import Bools, Floats, Ints
from .._reading.columns import Columns
from .._reading.words import is_no_number

_MOST_STATUSES = 9  # a column with more distinct values is a time
_MOST_ROWS = 2000  # of a kind; more would only take longer to show the same
_SLIPS = 0.05  # a copy may be wrong in this share of the rows that have the rarer status
_CHANCE = 1e-3  # that an unrelated column passes for a copy, at most


def without_copies(
    names: Sequence[str], outcome: Sequence[str], entry: str | None, columns: Columns
) -> list[str]:
    """`names`, less those that tell what the columns of the `outcome` do, each with a warning."""
    parts = {name: _raw(columns, name) for name in outcome}
    statuses, times = list(_statuses(parts)), list(_times(parts, entry, columns))
    kept = []
    for name in names:
        values = _raw(columns, name)
        copied = itertools.chain(
            (of for of, rows, flags in statuses if _tells(values[rows], flags)),
            # A sample clears most columns, but may miss the few events that clear a date of entry.
            (of for of, looks, t in times if all(_follows(values[r], t[r]) for r in looks)),
        )
        if (original := next(copied, None)) is None:
            kept.append(name)
        else:
            warnings.warn(
                f"Column {name!r} is left out of the covariates, because it restates the outcome "
                f"in {original!r}. If it was known before follow-up began, name it among them.",
                stacklevel=1,
            )
    return kept


def _raw(columns: Columns, name: str) -> Floats:
    """The numbers, or else a number for each text, in their order. Never an error for a cell."""
    cells = columns.cells(name)
    if cells.has_numbers and all(map(is_no_number, cells.texts)):
        return cells.numbers
    if columns.holds_quantities(name):
        try:
            return columns.quantities(name)
        except ValueError:
            pass
    cells = cells.as_text()
    ranks = np.argsort(np.argsort(np.array(cells.texts, dtype=object))).astype(float)
    return np.where(list(map(is_no_number, cells.texts)), np.nan, ranks)[cells.codes]


def _sample(chosen: Bools) -> Ints:
    rows = np.flatnonzero(chosen)
    return rows[:: len(rows) // _MOST_ROWS + 1]


def _statuses(parts: Mapping[str, Floats]) -> Iterator[tuple[str, Ints, Bools]]:
    """Each way to split the rows in two: by a status, or by whether an interval has an end."""
    for name, values in parts.items():
        known = np.isfinite(values)
        codes = np.unique(values[_sample(known)])
        if len(codes) <= _MOST_STATUSES:
            splits = [(known & (values != code), values == code) for code in codes]
        else:
            splits = [(known & (values != 0), ~known | (values == 0))]
        for one, other in splits:
            rows = np.append(_sample(one), _sample(other))
            yield name, rows, other[rows]


def _times(
    parts: Mapping[str, Floats], entry: str | None, columns: Columns
) -> Iterator[tuple[str, tuple[Ints, Bools], Floats]]:
    """Each time, and its distance from the entry, with a sample of its rows and then all."""
    starts: list[float | Floats] = [0.0, _raw(columns, entry)] if entry else [0.0]
    for (name, values), start in itertools.product(parts.items(), starts):
        known = np.isfinite(values - start)
        rows = _sample(known)
        if len(np.unique(values[rows])) > _MOST_STATUSES:
            yield name, (rows, known), values - start


def _tells(values: Floats, flags: Bools) -> bool:
    """By its values, or by where it has none, as a cause of death has none for the living."""
    known = ~np.isnan(values)
    return _separates(values[known], flags[known]) or _separates(known, flags)


def _separates(values: Floats | Bools, flags: Bools) -> bool:
    size, n_flagged = len(flags), int(flags.sum())
    levels, codes = np.unique(values, return_inverse=True)
    flagged = np.bincount(codes, flags)
    slips = int(np.minimum(flagged, np.bincount(codes) - flagged).sum())
    if slips > _SLIPS * min(n_flagged, size - n_flagged):
        return False
    # Of all the ways to place the flags, this many at most would agree as well.
    log_ways = len(levels) * math.log(2) + math.log(math.comb(size, slips))
    return log_ways - math.log(math.comb(size, n_flagged)) < math.log(_CHANCE)


def _follows(values: Floats, time: Floats) -> bool:
    """As months do of days, rounded or not; or equal in most rows, as another endpoint is."""
    values, time = values[np.isfinite(values)], time[np.isfinite(values)]
    if min(len(np.unique(values)), len(np.unique(time))) <= _MOST_STATUSES:
        return False
    if np.mean(values == time) > 1 / 2:
        return True
    return any((np.diff(v[np.lexsort((v, time))]) >= 0).all() for v in (values, -values))
