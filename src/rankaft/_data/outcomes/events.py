"""Traps in the way that a study records who failed."""

import re
from collections.abc import Sequence

import numpy as np

from ..._support.messages import counted, quoted
from ..._support.typing import Bools

# Without case, brackets or spaces. "None" is not here: it often means that nothing happened.
_NO_STATUS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "nan", "null", "\\n", ".", "?", "-", "--", "–", "—"}
    | {"missing", "unknown", "unk", "notknown", "unavailable", "notavailable", "notapplicable"}
    | {"notreported", "notrecorded", "notevaluated", "notspecified", "unspecified", "discrepancy"}
)
# "cens" and "censor" are not here: well-known data sets use them with 1 for a failure.
_CENSORING_FLAG = re.compile(r"(?:.*[\W_])?(?:cnsr|(?:is)?censored)(?:[\W_].*|\d+)?", re.IGNORECASE)
# What laboratories call a value under their limit.
_BELOW_LIMIT = re.compile(
    r"(?:.*[\W_])?(?:(?:non?t?|un)[\W_]?detect(?:s|ed)?|nd|bdl|bl+o?q|bql|below(?:[\W_]?l\w+)?)"
    r"(?:[\W_].*)?",
    re.IGNORECASE,
)
_NEGATED = re.compile(r"(?:^|[\W_])(?:not|non|un)[\W_]", re.IGNORECASE)


def means_no_status(label: object) -> bool:
    """Whether a label such as 'Unknown' or '[Not Available]' stands for a missing status."""
    return isinstance(label, str) and re.sub(r"[\s_\[\]()<>']", "", label).lower() in _NO_STATUS


def names_censoring(column: object, left: bool = False) -> bool:
    """Whether a column's name, such as CNSR, says that 1 marks a censored row."""
    if not isinstance(column, str):
        return False
    if left and _BELOW_LIMIT.fullmatch(column):
        return True
    return bool(_CENSORING_FLAG.fullmatch(column)) and not _NEGATED.search(column)


def inverted_event(column: str, left: bool = False) -> UserWarning:
    return UserWarning(
        f"The event is the column {column!r}, whose name suggests that 1 means censored, but 1 is "
        f"read as {'a measured value' if left else 'a failure'}. Write `{column} == 0` for the "
        f"reverse, or `{column} == 1` to confirm."
    )


def outcome_in_model(column: str) -> UserWarning:
    return UserWarning(
        f"Column {column!r} is part of the outcome and also explains it, so the estimates and "
        "tests mean nothing. Use only what is known when a row starts. For an effect that changes "
        "with time, split the rows at fixed times and use each row's entry."
    )


def lost_censored_rows(no_outcome: Bools) -> list[UserWarning]:
    """For data in which every row that is left saw a failure."""
    if not no_outcome.any():
        return []
    lost = counted(int(np.count_nonzero(no_outcome)), "row")
    return [
        UserWarning(
            f"No censored row is left after dropping {lost} with a missing time or event. If those "
            "are the censored rows, the fit is biased: give each the time at which it was last "
            "seen, or its limit, and an event of 0."
        )
    ]


def several_censored(column: str, labels: Sequence[object]) -> str:
    return f"In column {column!r}, all of {quoted(labels, 12)} count as censored."
