"""What the command and the plots may know of a result beyond its public names, as plain values."""

from __future__ import annotations

from typing import Any

from ..._data.design.terms import Term
from ..._report.summary import Line, Summary
from ..._report.tables import Table
from ..._support.typing import Floats
from ..result import describe
from ..result.coefficients import coefficient_lines
from ..result.result import RankAFTResult
from ..result.term_tests import TestTable


def log_time(result: RankAFTResult) -> bool:
    return result._fitted.log_time


def terms(result: RankAFTResult) -> tuple[Term, ...]:
    return result._fitted.terms


def levels_of(result: RankAFTResult, variable: str) -> list[Any] | None:
    """With the reference first. None for a number."""
    return result._fitted.encoder.levels_of(variable)


def warnings(result: RankAFTResult) -> tuple[str, ...]:
    """Those that the fit gave."""
    return result._fitted.cautions


def notes(result: RankAFTResult) -> tuple[str, ...]:
    """The warnings, and the other notes of the summary."""
    return tuple(describe.notes(result._fitted))


def columns(result: RankAFTResult, level: float = 0.95, method: str = "wald") -> dict[str, Floats]:
    """The columns of `to_frame`, without pandas."""
    return describe.frame_columns(result._fitted, _limits(result, level, method))


def lines(result: RankAFTResult, level: float, method: str) -> list[Line]:
    """The lines of the summary's table, as numbers."""
    limits = _limits(result, level, method)
    return coefficient_lines(result._fitted, level, limits if method == "score" else None)


def table(printed: Summary | TestTable) -> Table:
    """The cells and notes behind a printed table, before any escaping."""
    return printed._table


def _limits(result: RankAFTResult, level: float, method: str) -> Floats:
    if method == "score":
        return result.conf_int(level, method=method)
    return result._limits.of(level, method)[0]
