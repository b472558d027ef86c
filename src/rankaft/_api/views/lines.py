"""What the command and the plots may know of a result beyond its public names, as plain values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..._data.columns.checks import check_choice
from ..._data.design.terms import Term
from ..._report.summary import Line, Summary
from ..._report.tables import Table
from ..._support.typing import Floats
from ..pooling.result import PooledResult
from ..result.estimated import frame_columns
from ..result.result import RankAFTResult
from ..result.saved import SavedModel
from ..result.summary.coefficients import coefficient_lines
from ..result.term_tests import TestTable


def log_time(result: RankAFTResult | PooledResult | SavedModel) -> bool:
    return result.log_time if isinstance(result, SavedModel) else _first(result)._fitted.log_time


def recurrent(model: SavedModel) -> bool:
    return model._predictor.recurrent


def has_limits(model: SavedModel) -> bool:
    """Of its predictions. A file of recurrent events may have errors for β̂ alone."""
    return model._predictor.baselines.error(0) is not None


def terms(result: RankAFTResult | PooledResult) -> tuple[Term, ...]:
    return _first(result)._fitted.terms


def save(result: RankAFTResult, file: str, columns: Mapping[str, str]) -> None:
    """With the names of the columns of any "strata", "offset", "entry" and "subjects"."""
    result._save(file, columns)


def needs(
    model: SavedModel,
) -> tuple[Mapping[str, list[Any] | str], Sequence[Any] | None, Mapping[str, str]]:
    """The levels or type of each column of new rows, the strata, and the names given to `save`."""
    reader = model._predictor.reader
    return reader.encoder.needs, reader.strata, model._columns


def offset_columns(model: SavedModel) -> list[str]:
    """Those from which it takes its whole offset, unless it was fitted with one as an array."""
    encoder = model._predictor.reader.encoder
    return [] if encoder.offset_argument == "values" else [n for t in encoder.offsets for n in t]


def levels_of(result: RankAFTResult, variable: str) -> list[Any] | None:
    """With the reference first. None for a number."""
    return result._fitted.encoder.levels_of(variable)


def columns(result: RankAFTResult, level: float = 0.95, method: str = "wald") -> dict[str, Floats]:
    """The columns of `to_frame`, without pandas."""
    return frame_columns(result._estimates, _limits(result, level, method), log_time(result))


def lines(result: RankAFTResult | PooledResult, level: float, method: str) -> list[Line]:
    """The lines of the summary's table, as numbers."""
    if isinstance(result, PooledResult):
        check_choice("method", method, ("wald",))
        return result._lines(level)
    limits = _limits(result, level, method)
    return coefficient_lines(result._fitted, level, limits if method == "score" else None)


def table(printed: Summary | TestTable) -> Table:
    """The cells and notes behind a printed table, before any escaping."""
    return printed._table


def pooled_columns(result: PooledResult, level: float) -> dict[str, Floats]:
    """The columns of its `to_frame`."""
    return result._columns(level)


def _first(result: RankAFTResult | PooledResult) -> RankAFTResult:
    return result.fits[0] if isinstance(result, PooledResult) else result


def _limits(result: RankAFTResult, level: float, method: str) -> Floats:
    if method == "score":
        return result.conf_int(level, method=method)
    return result._limits.of(level, method)[0]
