"""Delimited text, a block of lines at a time.

NumPy's compiled reader takes each block that is a plain grid. A block with anything else in it,
such as an empty row, a comment or a mistake, is read row by row, which can name the line.
"""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import math
import re
import warnings
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from ..._support.typing import Floats, Ints
from .dialect import Dialect, detect, is_whole_row, marked_encoding, records
from .sheet import (
    LAST_ROWS,
    FileWarning,
    GrowingCells,
    Request,
    Row,
    Sheet,
    clean,
    is_remark,
    named_width,
    wrong_width,
)

_LONGEST_CELL = 2**31 - 1  # the most that the csv module accepts on every platform
_SWAP_MARKS = str.maketrans(",.", ".,")
# How pandas, R and SAS write a missing value. In any column each means the same as "nan".
_USUAL_GAPS = {"", "NA", "."}


def read_text(stream: IO[bytes], request: Request, advance: Callable[[], None]) -> Sheet:
    known = request.encoding or marked_encoding(stream.read(200))
    try:
        codecs.lookup(known or "utf-8")
        return _read(stream, known or "utf-8", "strict", request, advance)
    except LookupError as error:
        if type(error) is not LookupError:
            raise
        raise ValueError(f"--encoding {known} is not a known encoding.") from None
    except UnicodeError as error:
        if known:
            reason = getattr(error, "reason", error)
            raise ValueError(f"The file is not valid {known} ({reason}).") from None
    # Code pages agree on digits and delimiters, so a wrong guess can only garble a label.
    codecs.register_error(__name__, _as_windows_1252)
    sheet = _read(stream, "utf-8", __name__, request, advance)
    warnings.warn(
        "The file has text that is not UTF-8, which was read as Windows-1252. If names look wrong, "
        "pass --encoding.",
        FileWarning,
        stacklevel=1,
    )
    return sheet


def _as_windows_1252(error: Any) -> tuple[str, int]:
    """Only the offending bytes, so that one of them does not garble a file of UTF-8."""
    return error.object[error.start : error.end].decode("cp1252", "backslashreplace"), error.end


def _read(
    stream: IO[bytes], encoding: str, errors: str, request: Request, advance: Callable[[], None]
) -> Sheet:
    with _decoded(stream, encoding, errors) as text:
        sample = _sample(text, request.sample_lines)
        dialect = detect(sample, request)
        body = _Body(dialect)
        block = sample[dialect.lines_above_data :]
        while block:
            body.read(block, text)
            advance()
            block = text.readlines(request.block_size)
    return body.finish()


@contextmanager
def _decoded(stream: IO[bytes], encoding: str, errors: str) -> Iterator[IO[str]]:
    stream.seek(0)
    text = io.TextIOWrapper(stream, encoding, errors)
    limit = csv.field_size_limit(_LONGEST_CELL)
    try:
        yield text
    finally:
        csv.field_size_limit(limit)
        text.detach()  # or it would close the stream


def _sample(text: IO[str], size: int) -> list[str]:
    sample, counted = [], 0
    while counted < size and (line := text.readline()):
        sample.append(line.lstrip("\ufeff"))
        counted += not (line.startswith("#") or line.isspace())
    _check_is_text("".join(sample))
    return sample


def _check_is_text(content: str) -> None:
    if "\0" in content:
        raise ValueError("The file is not text. Save it as CSV, or pass --encoding.")


class _Body:
    """The rows below the header, gathered into columns."""

    def __init__(self, dialect: Dialect) -> None:
        self._dialect, self._next_line = dialect, dialect.lines_above_data + 1
        self._lines: list[Ints] = []
        self._last_rows: deque[Row] = deque(maxlen=LAST_ROWS)
        self._columns = {j: GrowingCells(mark) for j, mark in dialect.columns.items()}
        # The columns that have held nothing but numbers, and `_gaps`, as a program writes them.
        self._plain = {j for j, mark in dialect.columns.items() if mark == "."}
        self._gaps: set[tuple[str, str, str]] = set()  # each between its two delimiters

    def read(self, block: list[str], rest: IO[str]) -> None:
        """Add a block, and as much of the `rest` as a quoted cell in its last row runs into."""
        content = "".join(block)
        _check_is_text(content)
        grid = None
        if self._may_be_grid(block, content):
            grid = self._grid_of_numbers(block, content) or self._grid(block, ())
        if grid:
            self._lines.append(np.arange(self._next_line, self._next_line + len(block)))
            self._next_line += len(block)
            last = block[-LAST_ROWS:]
            for read, cells in records(last, self._dialect.delimiter, strict=False):
                line = self._next_line - len(last) + read - 1
                self._last_rows.append(Row(line, list(map(clean, cells))))
        for j, cells in (grid or self._row_by_row(block, rest)).items():
            self._add(j, cells)

    def finish(self) -> Sheet:
        dialect, lines = self._dialect, np.concatenate(self._lines)
        if not len(lines):
            raise ValueError("The file has a header but no rows of data.")
        columns = {j: cells.finish() for j, cells in self._columns.items()}
        header, last_rows = dialect.header.cells, list(self._last_rows)
        return Sheet(header, lines, columns, dialect.delimiter, dialect.marks, last_rows)

    def _may_be_grid(self, block: list[str], content: str) -> bool:
        """False if NumPy could accept the block and yet read it otherwise than the csv module."""
        delimiter = self._dialect.delimiter
        blank = f'{delimiter} \t"\n'
        if not all(map(str.strip, block, itertools.repeat(blank))):
            return False
        if "#" in content and any(line.lstrip(' "').startswith("#") for line in block):
            return False
        if '"' not in content:
            return True
        indented = ' "' in content and re.search(rf'(?m)(^|[{delimiter}]) +"', content)
        return not indented and is_whole_row(block[-1], delimiter)

    def _grid_of_numbers(self, block: list[str], content: str) -> dict[int, Any] | None:
        """NumPy reads numbers only if a missing one is spelt nan."""
        if not self._gaps:
            return self._grid(block, self._plain)
        d = self._dialect.delimiter
        content = "\n" + content.removesuffix("\n") + "\n"
        for a, gap, b in self._gaps:
            content = content.replace(f"{a}{gap}{b}", f"{a}nan{b}")
            # Neighbouring gaps share a delimiter, so one pass finds only every other.
            if a == b and f"nan{a}{gap}{b}" in content:
                content = content.replace(f"{a}{gap}{b}", f"{a}nan{b}")
        grid = self._grid(content[1:-1].split("\n"), self._plain)
        texts = (set(cells) for cells in (grid or {}).values() if cells.dtype.kind == "O")
        inside_quotes = any(f"{d}nan{d}" in text for column in texts for text in column)
        return None if inside_quotes else grid

    def _grid(self, block: list[str], numeric: Collection[int]) -> dict[int, Any] | None:
        """The block's columns, or None unless it has a full row on each line."""
        kinds = [
            float if j in numeric else object if j in self._columns else "U1"
            for j in range(len(self._dialect.header.cells))
        ]
        try:
            grid = np.loadtxt(
                block,
                dtype=[(str(j), kind) for j, kind in enumerate(kinds)],
                delimiter=self._dialect.delimiter,
                quotechar='"',
                comments=None,
                encoding=None,
                ndmin=1,
            )
        except ValueError:
            return None
        if len(grid) < len(block) or any(np.isinf(grid[str(j)]).any() for j in numeric):
            return None
        return {j: grid[str(j)] for j in self._columns}

    def _row_by_row(self, block: list[str], rest: IO[str]) -> dict[int, Any]:
        header, delimiter = self._dialect.header, self._dialect.delimiter
        least, width = named_width(header), len(header.cells)
        source = itertools.chain(block, iter(rest.readline, ""))
        rows, lines, start = [], [], self._next_line
        try:
            for read, cells in records(source, delimiter, strict=True):
                line, self._next_line = self._next_line, start + read
                if any(map(clean, cells)) and not is_remark(cells, width):
                    if len(cells) < least or any(map(clean, cells[width:])):
                        raise wrong_width(Row(line, list(map(clean, cells))), header)
                    if self._next_line > line + 1:
                        self._check_long_row(line, cells)
                    rows.append(cells + [""] * (width - len(cells)))
                    lines.append(line)
                if read >= len(block):
                    break
        except csv.Error as error:
            message = f"Line {self._next_line} has a stray or unclosed quote ({error})."
            raise ValueError(message) from None
        self._lines.append(np.array(lines, dtype=np.int64))
        for line, cells in zip(lines[-LAST_ROWS:], rows[-LAST_ROWS:], strict=True):
            self._last_rows.append(Row(line, list(map(clean, cells))))
        return {j: np.array([row[j] for row in rows], dtype=object) for j in self._columns}

    def _check_long_row(self, line: int, cells: Sequence[str]) -> None:
        """Two stray quotes, such as ditto marks, make one cell of the rows between them."""
        delimiter = self._dialect.delimiter
        for cell in cells:
            breaks = cell.count("\n")
            if breaks and cell.count(delimiter) == breaks * (len(cells) - 1) and delimiter != " ":
                warnings.warn(
                    f"Lines {line} to {self._next_line - 1} were read as one row, because a quote "
                    "opens on the first and closes on the last. If they are rows of their own, "
                    "remove the quotes.",
                    FileWarning,
                    stacklevel=1,
                )

    def _add(self, j: int, cells: Any) -> None:
        column = self._columns[j]
        if cells.dtype.kind == "f":
            column.extend(cells, ["nan"] * np.count_nonzero(np.isnan(cells)))
            return
        numbers = _plain_numbers(cells.tolist(), column.mark)
        texts = cells[~np.isfinite(numbers)]
        column.extend(numbers, texts)
        d, last = self._dialect.delimiter, len(self._dialect.header.cells) - 1
        if j in self._plain and set(texts) <= _USUAL_GAPS and d != " ":
            self._gaps.update(
                (d if j else "\n", gap, d if j < last else "\n") for gap in set(texts)
            )
        elif len(texts):
            self._plain.discard(j)


def _plain_numbers(cells: list[str], mark: str | None) -> Floats:
    """NaN for each cell that is more than digits, a sign, a decimal mark and an exponent."""
    if mark is None or not cells:
        return np.full(len(cells), np.nan)
    joined = "\0".join(cells)
    if mark == "," or "_" in joined:  # Python would read 1_2 as twelve
        cells = joined.translate(_SWAP_MARKS if mark == "," else {}).replace("_", "?").split("\0")
    return np.fromiter(map(_float_or_nan, cells), float, len(cells))


def _float_or_nan(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan
