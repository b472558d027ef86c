"""The options that apply to a whole model, checked once."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..._data.columns.checks import check_choice, check_flag
from ..._data.outcomes.intervals import check_rounding
from ..._equations.scores.table import CONSTANT, BoundScore
from ..._support.messages import Option
from ...scores import Gehan, LogRank, Score, Wilcoxon, _describe, _resolve


@dataclass(frozen=True)
class Options:
    score: Score
    log_time: bool
    missing: str
    tie_correction: bool
    robust: bool
    rounded_to: float | None
    rounding: str
    recurrent: bool = False


def read_options(
    *,
    scores: Any = "wilcoxon",
    log_time: Any = True,
    missing: Any = "raise",
    tie_correction: Any = True,
    robust: Any = False,
    rounded_to: Any = None,
    rounding: Any = "nearest",
    recurrent: Any = False,
) -> Options:
    """From the arguments of `RankAFT` that are not given row by row."""
    score = _resolve(scores)
    check_flag("log_time", log_time)
    check_choice("missing", missing, ("raise", "drop"))
    check_flag("tie_correction", tie_correction)
    check_flag("robust", robust)
    check_rounding(rounded_to, rounding)
    step = None if rounded_to is None else float(rounded_to)
    if recurrent is not False:
        check_flag("recurrent", recurrent)
        score = _recurrent_score(score, log_time) if recurrent else score
    flags = bool(tie_correction), bool(robust)
    return Options(score, bool(log_time), missing, *flags, step, rounding, bool(recurrent))


def _recurrent_score(score: Score, log_time: bool) -> Score:
    """Weights made from Ŝ fade as the count grows, so Wilcoxon's become Gehan's."""
    option = Option("recurrent", True)
    if not log_time:
        raise ValueError(
            option
            + " counts events along time, so "
            + Option("log_time", False)
            + " has no meaning."
        )
    if not isinstance(score, Wilcoxon | Gehan | LogRank):
        raise ValueError(
            f"{_describe(score)} scores need a distribution of one time for each subject, which "
            + option
            + " does not have. Use "
            + Option("scores", "gehan")
            + " or "
            + Option("scores", "logrank")
            + "."
        )
    return _CountingLogRank() if isinstance(score, LogRank) else Gehan()


class _CountingLogRank(LogRank):
    """Without the paper's shift, which would bring Ŝ into the weights."""

    def __repr__(self) -> str:
        return "LogRank()"

    def _bind(self, n: int) -> BoundScore:
        return CONSTANT
