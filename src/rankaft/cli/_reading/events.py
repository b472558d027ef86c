"""From a column of statuses to failures and censored rows."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence

import numpy as np

from ..._data.outcomes.events import names_censoring, several_censored
from ..._support.messages import listing
from ..._support.typing import Floats
from .columns import Columns, are_truths, has_numbers, truths
from .numbers import read_number
from .sheet import FileWarning, fold
from .words import is_no_status, typed_number

_LABEL_OF_CENSORING = re.compile(r"(alive|living|(right.)?censor\w*|no|not|false|surviv\w+)\b")
_MOST_LISTED = 8


def read_events(
    columns: Columns, name: str, failure: str | None, causes: Sequence[str] = ()
) -> Floats:
    """1 for a failure, 0 for a censored row, and NaN where the status is not known.

    Other `causes` count as censored without a warning.
    """
    values, codes = _statuses(columns, name)
    labels = columns.cells(name).value_labels
    shown = {v: f"{code} ({labels[v]})" if v in labels else code for v, code in codes.items()}
    choices = listing(map(repr, shown.values()), _MOST_LISTED)
    if failure is None and not set(codes.values()) <= {"0", "1"}:
        raise ValueError(
            f"Column {name!r} has the codes {choices}, not 0/1, true/false or yes/no. Say which "
            "one is a failure with --event-value."
        )

    def matching(given: str) -> list[float]:
        # A label first, since "yes" would otherwise be the code 1 whatever the file calls that.
        labelled = [v for v in codes if v in labels and fold(labels[v]) == fold(given)]
        return labelled or [value for value, code in codes.items() if _is_code(given, code)]

    if absent := [given for given in (failure, *causes) if given and not matching(given)]:
        raise ValueError(f"Column {name!r} is never {absent[0]!r}. It has {choices}.")
    failed = matching(failure or "1")
    competing = [value for cause in causes if cause != failure for value in matching(cause)]
    if set(failed).intersection(competing):
        raise ValueError(f"--causes names {failure!r} twice.")
    if failure is None:
        hint = f"The name of the column {name!r}" if names_censoring(name) else None
        warn_of_reversal(columns, name, "Pass --event-value 0", "--event-value 1", hint)
    if len(censored := [code for v, code in shown.items() if v not in failed + competing]) > 1:
        advice = " If one is a competing cause, the answers are for a world without it: "
        advice += "add it to --causes." if causes else "see --causes."
        warnings.warn(several_censored(name, censored) + advice, FileWarning, stacklevel=1)
    return np.where(np.isnan(values), np.nan, np.isin(values, failed))


def warn_of_reversal(
    columns: Columns, name: str, reverse: str, confirm: str, hint: str | None = None
) -> None:
    """If there is a `hint` that 1 means censored, or the file's label for 1 is one."""
    label = columns.cells(name).value_labels.get(1, "")
    if hint or _LABEL_OF_CENSORING.match(fold(label)):
        warnings.warn(
            f"{hint or f'In column {name!r}, the label {label!r}'} suggests that 1 means censored, "
            f"but 1 is read as a failure. {reverse} for the reverse, or {confirm} to confirm.",
            stacklevel=1,
        )


def _statuses(columns: Columns, name: str) -> tuple[Floats, dict[float, str]]:
    """A number for each known status, and the code that each number stands for."""
    cells = columns.cells(name)
    known = {fold(text) for text in cells.texts if not is_no_status(text)}
    if are_truths(cells, known):
        values = truths(cells)
    elif has_numbers(cells) or not known:
        values = columns.numbers(name, are_codes=True)
    else:
        labels = columns.labels(name)
        codes = {float(j): code for j, code in enumerate(labels.levels) if fold(code) in known}
        return np.where(np.isin(labels.codes, list(codes)), labels.codes, np.nan), codes
    present = np.unique(values[~np.isnan(values)]).tolist()
    return values, {value: f"{value:.15g}" for value in present}


def _is_code(given: str, code: str) -> bool:
    """Whether a flag's value is this code, with yes for 1 and 2.0 for 2."""
    number = typed_number(given)
    return fold(given) == fold(code) or (number is not None and number == read_number(code, "."))
