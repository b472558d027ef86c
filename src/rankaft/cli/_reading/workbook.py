"""An .xlsx workbook, whose cells have types of their own."""

from __future__ import annotations

import itertools
import math
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import IO, Any

import numpy as np

from ..._data.columns.checks import check_name
from ..._support.messages import quoted
from ..._support.optional import require
from .numbers import marks_shown
from .sheet import (
    LAST_ROWS,
    GrowingCells,
    Request,
    Row,
    Sheet,
    clean,
    find_header,
    is_remark,
    near_the_top,
    unreadable,
    wrong_width,
)

# Rows held as Python objects at a time. The first block is searched for the header.
_BLOCK_ROWS = 1000

_KIND = ".xlsx workbook"

_TypedRow = tuple[int, Sequence[Any]]


def read_workbook(stream: IO[bytes], request: Request, advance: Callable[[], None]) -> Sheet:
    openpyxl = require("openpyxl", "Reading an .xlsx file")
    with unreadable(_KIND):
        # Only this mode leaves out the empty cells above a formatted one.
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
    with closing(book):
        pages = {page.title: page for page in book.worksheets}
        title = _choose(pages, request)
        sheet = _read_page(pages[title], request, advance)
        if _has_formulas(stream):
            with closing(openpyxl.load_workbook(stream, read_only=True)) as written:
                _check_computed(pages[title], written[title], sheet)
    return sheet


def _has_formulas(stream: IO[bytes]) -> bool:
    """A quick look, which spares most workbooks a second reading."""
    with zipfile.ZipFile(stream) as archive:
        parts = (archive.read(name) for name in archive.namelist() if name.endswith(".xml"))
        return any(re.search(rb"[<:]f[ >]", part) for part in parts)


def _check_computed(values: Any, formulas: Any, sheet: Sheet) -> None:
    """A program can write a formula without its result, which then reads as an empty cell."""
    formulas.reset_dimensions()
    start = int(sheet.lines[0])
    for row, written in zip(
        values.iter_rows(min_row=start), formulas.iter_rows(min_row=start), strict=True
    ):
        for j in sheet.columns:
            is_formula = j < len(written) and written[j].data_type == "f"
            # A result that is empty text has the type of text.
            if is_formula and row[j].value is None and row[j].data_type == "n":
                raise ValueError(
                    f"Cell {written[j].coordinate} has a formula, but the file does not hold its "
                    "result. Open the workbook in a spreadsheet program and save it again."
                )


def _choose(pages: dict[str, Any], request: Request) -> str:
    if request.sheet is not None:
        check_name("sheet", request.sheet, list(pages))
        return request.sheet
    wanted, fit = request.wanted, {}
    for title, page in pages.items():
        if rows := near_the_top([_written(row) for row in _block(_rows(page))]):
            fit[title] = max(row.matches(wanted) for row in rows)
    best = [title for title in fit if fit[title] == max(fit.values())]
    if len(best) > 1:
        raise ValueError(f"The data could be in any of the sheets {quoted(best)}. Pass --sheet.")
    if not best:
        raise ValueError("The file is empty.")
    return best[0]


def _rows(page: Any) -> Iterator[_TypedRow]:
    """The rows that hold anything, each up to its last cell."""
    page.reset_dimensions()  # the size that a file states is often wrong
    with unreadable(_KIND):
        for line, values in enumerate(page.iter_rows(min_row=1, values_only=True), 1):
            if values.count(None) < len(values) and any(map(_text, values)):
                yield line, values


def _block(rows: Iterator[_TypedRow]) -> list[_TypedRow]:
    return list(itertools.islice(rows, _BLOCK_ROWS))


def _text(value: Any) -> str:
    return "" if value is None else clean(str(value))


def _written(row: _TypedRow) -> Row:
    return Row(row[0], list(map(_text, row[1])))


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def _read_page(page: Any, request: Request, advance: Callable[[], None]) -> Sheet:
    rows = _rows(page)
    block = _block(rows)
    top = [_written(row) for row in block]
    position = find_header(top, request.wanted)
    names = top[position].names(request.wanted)
    names += [""] * (max(len(row.cells) for row in top[position:]) - len(names))
    header = Row(top[position].line, names)
    block = block[position + 1 :]
    marks = marks_shown(cell for _, values in block for cell in values if isinstance(cell, str))
    columns = {j: GrowingCells() for j in request.positions(names)}
    lines: list[int] = []
    last: list[_TypedRow] = []
    while block:
        block = [row for row in block if not _is_remark(row)]
        for row in block:
            if request.everything and any(map(_text, row[1][len(names) :])):
                raise wrong_width(_written(row), header)
        lines += (line for line, _ in block)
        last = (last + block)[-LAST_ROWS:]
        for j, column in columns.items():
            cells = [values[j] if j < len(values) else None for _, values in block]
            numbers = np.array([cell if _is_number(cell) else np.nan for cell in cells], float)
            column.extend(numbers, [_text(cell) for cell in cells if not _is_number(cell)])
        advance()
        block = _block(rows)
    finished = {j: column.finish() for j, column in columns.items()}
    return Sheet(
        names, np.array(lines), finished, None, frozenset(marks), list(map(_written, last))
    )


def _is_remark(row: _TypedRow) -> bool:
    return "#" in str(row[1][0]) and is_remark(_written(row).cells, len(row[1]))
