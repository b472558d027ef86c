"""The options that apply to a whole model, checked once."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..._data.columns.checks import check_choice, check_flag
from ..._data.outcomes.intervals import check_rounding
from ...scores import Score, _resolve


@dataclass(frozen=True)
class Options:
    score: Score
    log_time: bool
    missing: str
    tie_correction: bool
    robust: bool
    rounded_to: float | None
    rounding: str


def read_options(
    *,
    scores: Any = "wilcoxon",
    log_time: Any = True,
    missing: Any = "raise",
    tie_correction: Any = True,
    robust: Any = False,
    rounded_to: Any = None,
    rounding: Any = "nearest",
) -> Options:
    """From the arguments of `RankAFT` that are not given row by row."""
    score = _resolve(scores)
    check_flag("log_time", log_time)
    check_choice("missing", missing, ("raise", "drop"))
    check_flag("tie_correction", tie_correction)
    check_flag("robust", robust)
    check_rounding(rounded_to, rounding)
    step = None if rounded_to is None else float(rounded_to)
    return Options(
        score, bool(log_time), missing, bool(tie_correction), bool(robust), step, rounding
    )
