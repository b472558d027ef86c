"""Which rows are used, in which order, and with what weights and labels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from ..._support.messages import Message, Option, Phrase, in_rows
from ..._support.typing import Bools, Floats, Ints
from ..columns.checks import as_column
from ..columns.inputs import read_labels, read_weights
from ..columns.reader import Labels
from ..outcomes.histories import broken_histories, check_follow_up, history_rows
from ..outcomes.links import dropped_links
from ..outcomes.times import Times

WEIGHTS = ("weights", "counts")
LABELS = ("clusters", "strata", "subjects")
ROW_INPUTS = (*WEIGHTS, *LABELS, "offset")


class Selection(NamedTuple):
    n_given: int
    n_dropped: int  # for missing values
    rows: Ints | None  # by stratum, subject and time; None if that is all rows, as they stand
    inputs: dict[str, Any]  # those of `ROW_INPUTS` that were given, in these rows
    cautions: Sequence[UserWarning] = ()

    def blame(self, error: ValueError) -> None:
        """Dropped parts of histories may be the cause of a later error, and would go unsaid."""
        if self.cautions:
            raise ValueError(str(self.cautions[0]) + " In the rows left: " + str(error)) from None


def read_row_inputs(given: Mapping[str, Any]) -> dict[str, Any]:
    """Floats or `Labels` for each of `ROW_INPUTS` that is not None."""
    inputs: dict[str, Any] = {}
    for name, values in given.items():
        if values is None:
            continue
        if name in LABELS:
            inputs[name] = read_labels(name, values)
        elif name in WEIGHTS:
            inputs[name] = read_weights(name, values, whole=name == "counts")
        else:
            inputs[name] = as_column(name, values).astype(float)
    return inputs


def length_of(values: NDArray[Any] | Labels) -> int:
    return len(values.codes if isinstance(values, Labels) else values)


def all_finite(values: NDArray[Any]) -> bool:
    return values.dtype.kind != "f" or np.count_nonzero(np.isfinite(values)) == values.size


def find_gaps(vectors: Mapping[str, NDArray[Any] | Labels]) -> dict[str, Bools]:
    """Where values are missing, for the vectors that miss any. Infinite values are refused."""
    gaps = {}
    for name, values in vectors.items():
        if isinstance(values, Labels):
            if values.codes.min(initial=0) < 0:
                gaps[name] = values.codes < 0
        elif not all_finite(values):
            if np.isinf(values).any():
                raise ValueError(
                    f"{name} must be finite, but is infinite "
                    + in_rows(np.isinf(values))
                    + ". Correct those values, or "
                    + Phrase.MAKE_MISSING
                    + " to treat them as missing."
                )
            gaps[name] = np.isnan(values)
    return gaps


def complete_rows(
    gaps: Mapping[str, Bools], missing: str, advice: str | None = None
) -> Bools | None:
    """None if all are. `advice` takes the place of that to drop the others."""
    if not gaps:
        return None
    if missing == "raise":
        _refuse_missing(gaps, advice)
    return ~np.logical_or.reduce(list(gaps.values()))


def weighted_rows(inputs: Mapping[str, Any]) -> Bools | None:
    """The rows whose weight and count are not zero; None if all."""
    zeros = [inputs[name] == 0 for name in WEIGHTS if name in inputs and not inputs[name].all()]
    return ~np.logical_or.reduce(zeros) if zeros else None


def choose_rows(
    n: int,
    complete: Bools | None,
    inputs: dict[str, Any],
    times: Times | None = None,
    log_time: bool = True,
    blank_events: bool = False,
) -> Selection:
    """`times` is needed only if there is an entry or there are subjects."""
    if n == 0:
        raise ValueError("The data have no rows.")
    weighted, subjects = weighted_rows(inputs), inputs.get("subjects")
    if times is not None and times.entry is not None:
        # Outside a history, nothing depends on a row that is dropped.
        entry = times.entry
        if complete is not None and subjects is None:
            entry = np.where(complete, entry, np.nan)
        check_follow_up(entry, times.time, subjects, log_time=log_time)
    rows: Ints | None = None
    cautions: Sequence[UserWarning] = ()
    if times is not None and subjects is not None:
        groups: tuple[str, ...] = ("clusters", "strata")
        one_each = {name: inputs[name].codes for name in groups if name in inputs}
        one_each |= {"counts": inputs["counts"]} if "counts" in inputs else {}
        rows = history_rows(
            subjects,
            times,
            complete=complete,
            weighted=weighted,
            one_each=one_each,
            log_time=log_time,
        )
        if complete is not None:
            cautions = broken_histories(subjects, complete, blank_events)
    elif masks := [mask for mask in (complete, weighted) if mask is not None]:
        rows = np.flatnonzero(np.logical_and.reduce(masks))
    if blank_events and subjects is None and times is not None and complete is not None:
        cautions = dropped_links(times, complete)
    n_dropped = 0
    if rows is not None:
        if len(rows) == 0:
            refuse_no_rows(*map(str, cautions))
        if complete is not None:
            weightless = 0 if weighted is None else np.count_nonzero(complete & ~weighted)
            n_dropped = int(n - len(rows) - weightless)
    if "strata" in inputs:
        rows = _by_stratum(rows, inputs["strata"].codes)
    if rows is not None and len(rows) == n and (rows[1:] > rows[:-1]).all():
        rows = None
    if rows is not None:
        inputs = {name: _take(values, rows) for name, values in inputs.items()}
    _check_range(inputs.get("weights"), inputs.get("counts"))
    return Selection(n, n_dropped, rows, inputs, cautions)


def _check_range(weights: Floats | None, counts: Floats | None) -> None:
    if counts is not None and counts.sum() > 2**53:  # beyond which doubles cannot count
        raise ValueError(f"counts must add up to at most 2**53, not {counts.sum():g}.")
    if weights is not None and weights.min() / weights.max() < 1e-100:
        raise ValueError("weights span more than 100 orders of magnitude. Set the least to zero.")


def refuse_no_rows(*causes: str) -> NoReturn:
    cause = causes[0] if causes else "Each has a missing value or a weight of zero."
    raise ValueError("No rows are left. " + cause)


def _by_stratum(rows: Ints | None, codes: Ints) -> Ints | None:
    codes = codes if rows is None else codes[rows]
    if (codes[1:] >= codes[:-1]).all():
        return rows
    # A stable order from one sort of plain integers, which is several times faster than argsort.
    bits = len(codes).bit_length()
    order = np.sort(codes.astype(np.int64) << bits | np.arange(len(codes))) & ((1 << bits) - 1)
    return order if rows is None else rows[order]


def _take(values: Any, rows: Ints) -> Any:
    if isinstance(values, Labels):
        return Labels(values.codes[rows], values.levels).without_unused()
    return values[rows]


def _refuse_missing(gaps: Mapping[str, Bools], advice: str | None) -> NoReturn:
    found = [x for name in list(gaps)[:8] for x in ("; ", f"{name} ", in_rows(gaps[name]))]
    raise ValueError(
        "Values are missing"
        + Phrase.AS_NAN
        + " from "
        + Message(*found[1:])
        + ". "
        + (advice or "Pass " + Option("missing", "drop") + " to leave those rows out.")
    )
