"""Rows of a spreadsheet that are not data: units, totals, and the header once more."""

from __future__ import annotations

import re
import warnings
from typing import NamedTuple

import numpy as np

from ..._support.typing import Floats
from .numbers import looks_numeric
from .sheet import LAST_ROWS, NUMBER, Cells, FileWarning, Sheet, fold
from .words import MISSING

_TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|sum|summe|gesamt|mean|average|median|count|std\.? ?dev\.?|sd):?"
)
_MOST_UNIT_ROWS = 2  # a description and a unit
_FEWEST_ROWS = 8  # with fewer others, a row can be their sum by chance
_ROUNDING = 1e-4  # of a sum that a spreadsheet wrote with the digits that it shows
_MEAN_ROUNDING = 1e-2  # means are shown with fewer


class OddRow(NamedTuple):
    row: int
    message: str
    is_certain: bool

    def object_to_its_use(self) -> None:
        if self.is_certain:
            raise ValueError(self.message)
        warnings.warn(self.message, FileWarning, stacklevel=1)


def find_odd_row(sheet: Sheet) -> OddRow | None:
    return _units(sheet) or _second_header(sheet) or _totals(sheet)


def _odd(sheet: Sheet, row: int, what: str, *, is_certain: bool = True) -> OddRow:
    message = f"Line {sheet.lines[row]} looks like {what}, not data. Delete it from the file."
    return OddRow(row, message, is_certain)


def _text(cells: Cells, row: int) -> str | None:
    """None for a number."""
    text = None if cells.codes[row] == NUMBER else cells.texts[cells.codes[row]]
    return None if text is None or looks_numeric(text) else text


def _units(sheet: Sheet) -> OddRow | None:
    """A first row without a number in any of several columns of numbers."""
    below = range(_MOST_UNIT_ROWS, len(sheet.lines))[:_FEWEST_ROWS]
    numeric = [c for c in sheet.columns.values() if any(_text(c, row) is None for row in below)]
    texts = [_text(cells, 0) for cells in numeric]
    words = [text for text in texts if text is not None and fold(text) not in MISSING]
    if len(texts) < 2 or None in texts or not words:
        return None
    return _odd(sheet, 0, f"a row of units or descriptions ({words[0]!r:.40})")


def _second_header(sheet: Sheet) -> OddRow | None:
    """As in files that were joined end to end."""
    named = [(sheet.header[j], cells) for j, cells in sheet.columns.items() if sheet.header[j]]
    if len(named) < 2 or not all(name in cells.texts for name, cells in named):
        return None
    rows = {cells.first(name) for name, cells in named}
    return _odd(sheet, rows.pop(), "a second header") if len(rows) == 1 else None


def _totals(sheet: Sheet) -> OddRow | None:
    words = {row.line: _total_word(sheet, row.cells) for row in sheet.last_rows}
    for row in (0, *range(len(sheet.lines))[-LAST_ROWS:]):
        word = words.get(int(sheet.lines[row]))
        matches = _is_mean if fold(word or "").startswith(("mean", "average")) else _is_sum
        others = slice(row) if row else slice(1, None)
        n_sums = sum(matches(c.numbers[row], c.numbers[others]) for c in sheet.columns.values())
        if word or n_sums > 1:
            what = f"a row of totals ({word!r})" if word else "a row of totals"
            return _odd(sheet, row, what, is_certain=n_sums > 0)
    return None


def _total_word(sheet: Sheet, cells: list[str]) -> str | None:
    """A row's first cell, if it is such as Total and not a level that other rows have too."""
    j, word = next(((j, cell) for j, cell in enumerate(cells) if cell), (0, ""))
    if not _TOTAL.fullmatch(fold(word)):
        return None
    if (column := sheet.columns.get(j)) and word in column.texts:
        return word if np.count_nonzero(column.codes == column.texts.index(word)) == 1 else None
    return word if sum(row.cells[j : j + 1] == [word] for row in sheet.last_rows) == 1 else None


def _is_sum(value: float, others: Floats) -> bool:
    if len(others) < _FEWEST_ROWS or not abs(np.nansum(others) - value) < _ROUNDING * abs(value):
        return False
    return bool(np.count_nonzero(others > 0) > 2 and np.nanmax(others) < value)


def _is_mean(value: float, others: Floats) -> bool:
    others = others[~np.isnan(others)]
    return bool(abs(others.sum() - value * len(others)) < _MEAN_ROUNDING * abs(others.sum()))
