"""How a text file is written, as far as its first rows show."""

from __future__ import annotations

import codecs
import csv
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

from .numbers import marks_shown, read_number
from .sheet import PREAMBLE_ROWS, Request, Row, clean, find_header, fold, near_the_top

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ",\t;| "


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    header: Row
    lines_above_data: int
    # For each column to read, the decimal mark of its numbers. Without one it is read as text.
    columns: dict[int, str | None]
    marks: frozenset[str]  # those that any column shows


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes give away."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)), None)
    if not marked and start.count(0) > len(start) // 4:
        return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    return marked


def records(
    lines: Iterable[str], delimiter: str, *, strict: bool
) -> Iterator[tuple[int, list[str]]]:
    """The cells of each row, after the number of lines read so far."""
    # Strict parsing would refuse padding after a closing quote, which is harmless.
    padding = re.compile(rf'" +(?=[{delimiter.strip(" ")}\r\n]|$)')

    def tidy(line: str) -> str:
        if line.startswith("# " if strict else "#") and not is_whole_row(line, delimiter):
            line = line.replace('"', "")  # a comment need not close its quotes
        return padding.sub('"', line) if '" ' in line else line

    reader = csv.reader(map(tidy, lines), delimiter=delimiter, skipinitialspace=True, strict=strict)
    return ((reader.line_num, cells) for cells in reader)


def is_whole_row(line: str, delimiter: str) -> bool:
    """Whether the line closes each quote that it opens, where a cell ends."""
    try:
        list(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return True


def detect(sample: Sequence[str], request: Request) -> Dialect:
    wanted = request.wanted
    delimiter = max(_DELIMITERS, key=lambda candidate: _plausibility(sample, candidate, wanted))
    rows = list(_rows(sample, delimiter))
    position = find_header(rows, wanted)
    line, names = rows[position].line, rows[position].names(wanted)
    if delimiter == " " and names[0] == "#" and len(names) > len(rows[position + 1].cells):
        names = names[1:]
    body, labels = rows[position + 1 :], {fold(name) for name in request.labels}
    columns = {
        j: None
        if fold(names[j]) in labels
        else _sure_mark({row.cells[j] for row in body if row.cells[j:]}, delimiter, request.decimal)
        for j in request.positions(names)
    }
    marks = frozenset(marks_shown(cell for row in body for cell in row.cells))
    return Dialect(delimiter, Row(line, names), body[0].line - 1, columns, marks)


def _rows(sample: Sequence[str], delimiter: str) -> Iterator[Row]:
    line = 1
    for read, cells in records(sample, delimiter, strict=False):
        if any(cells := [clean(cell) for cell in cells]):
            yield Row(line, cells)
        line = read + 1


def _plausibility(
    sample: Sequence[str], delimiter: str, wanted: Collection[str]
) -> tuple[int, int]:
    """How many wanted names one row holds, then how many rows share a width above one."""
    rows: list[Row] = []
    widths: Counter[int] = Counter()
    for row in _rows(sample, delimiter):
        rows.append(row)
        widths[len(row.cells)] += not row.is_comment
        if widths.total() == 2 * PREAMBLE_ROWS:
            break
    alike = max((count for width, count in widths.items() if width > 1), default=0)
    if delimiter == " " and alike < widths.total() - 1:
        return 0, 0  # spaces also occur in titles and labels, so they must fit the whole body
    header = max(near_the_top(rows), key=lambda row: row.matches(wanted), default=None)
    matches = header.matches(wanted) if header else 0
    is_single_column = header and matches and len(header.cells) == 1
    return matches, 0 if is_single_column else alike


def _sure_mark(cells: Collection[str], delimiter: str, decimal: str | None) -> str | None:
    """The decimal mark of a column that has numbers, if these cells leave no doubt of it."""
    shown = marks_shown(cells)
    if decimal is None and len(shown) == 1:
        (decimal,) = shown
    elif decimal is None and delimiter == "," and not any("," in cell for cell in cells):
        decimal = "."
    if decimal and any(read_number(cell, decimal) is not None for cell in cells):
        return decimal
    return None
