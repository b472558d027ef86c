"""What a file holds, whatever its format: a header, and columns of numbers and text."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..._support.messages import counted, listing, quoted
from ..._support.typing import Floats, Ints

# Titles and notes above a header are seldom longer. Comment rows are not counted.
PREAMBLE_ROWS = 50
LAST_ROWS = 4  # kept whole, since totals and means stand there
EXACT_WHOLE = 1e15  # a double holds every whole number up to here
NUMBER = -1  # the code of a cell that is not text
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\ufeff\x1a"))


class FileWarning(UserWarning):
    """Something in a file may not have been read as its author meant."""


@contextmanager
def unreadable(kind: str, remedy: str = "") -> Iterator[None]:
    """Around another library's reader, whose errors are of many classes."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(f"The file is not a readable {kind} ({error}).{remedy}") from None


def fold(name: str) -> str:
    """A name without what people vary in it: case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def clean(cell: str) -> str:
    if not cell.isascii() or "\x1a" in cell:
        cell = unicodedata.normalize("NFC", cell).translate(_INVISIBLE)
    return cell.strip()


@dataclass(frozen=True)
class Request:
    """Which columns to read, and what the user has said about the file."""

    names: Collection[str]  # they also help to find the header
    labels: Collection[str] = ()  # kept as written, since 007 and 7 may be two patients
    everything: bool = False
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    # Enough lines to see how each column is written, and few enough to parse several times over.
    sample_lines: int = 500
    # Enough characters that the work in Python on each block is lost in the parsing.
    block_size: int = 1 << 20

    @property
    def wanted(self) -> set[str]:
        return {fold(name) for name in self.names}

    def positions(self, header: Sequence[str]) -> list[int]:
        wanted = self.wanted
        return [j for j, name in enumerate(header) if self.everything or fold(name) in wanted]


@dataclass(frozen=True)
class Cells:
    """A column. A cell that is already a number is never read again; the others are text."""

    numbers: Floats  # NaN where the cell is text
    codes: Ints  # each cell's position in `texts`, or NUMBER
    texts: list[str]
    mark: str | None = None  # the decimal mark by which text became `numbers`
    value_labels: Mapping[float, str] = field(default_factory=dict)  # of the numbers that occur
    in_order: bool = False  # whether `texts` are levels, in an order that the file declares

    @property
    def is_factor(self) -> bool:
        """By the file's own account: a category, or numbers that all have labels."""
        if not self.value_labels:
            return self.in_order
        return bool(np.isin(self.numbers[self.codes == NUMBER], list(self.value_labels)).all())

    @property
    def has_numbers(self) -> bool:
        return bool((self.codes == NUMBER).any())

    def first(self, text: str) -> int:
        """The first row that has this text."""
        return int(np.argmax(self.codes == self.texts.index(text)))

    def as_text(self) -> Cells:
        if not self.has_numbers:
            return self
        typed = self.codes == NUMBER
        distinct, inverse = np.unique(self.numbers[typed], return_inverse=True)
        codes = self.codes.copy()
        codes[typed] = len(self.texts) + inverse
        written = [self.value_labels.get(x, repr(x).removesuffix(".0")) for x in distinct.tolist()]
        cells = merged(np.full(len(codes), np.nan), codes, self.texts + written, None)
        return replace(cells, in_order=bool(self.value_labels))


@dataclass
class GrowingCells:
    """A column that is read a block at a time."""

    mark: str | None = None
    _numbers: list[Floats] = field(default_factory=list)
    _codes: list[Ints] = field(default_factory=list)
    _index: dict[str, int] = field(default_factory=lambda: defaultdict(itertools.count().__next__))

    def extend(self, numbers: Floats, texts: Collection[str] = ()) -> None:
        """Add cells. `texts` has one for each of the `numbers` that is not finite."""
        codes = np.full(len(numbers), NUMBER, dtype=np.int32)
        coded = np.fromiter(map(self._index.__getitem__, texts), np.int32, len(texts))
        is_text = ~np.isfinite(numbers)
        codes[is_text] = coded
        self._numbers.append(np.where(is_text, np.nan, numbers))
        self._codes.append(codes)

    def finish(self) -> Cells:
        numbers, codes = np.concatenate(self._numbers), np.concatenate(self._codes)
        self._numbers.clear()
        self._codes.clear()
        return merged(numbers, codes, list(map(clean, self._index)), self.mark)


def merged(numbers: Floats, codes: Ints, texts: list[str], mark: str | None) -> Cells:
    """With one code for each distinct text."""
    position = {text: code for code, text in enumerate(dict.fromkeys(texts))}
    if len(position) < len(texts):
        codes = np.array([*map(position.get, texts), NUMBER], dtype=np.int32)[codes]
    return Cells(numbers, codes, list(position), mark)


@dataclass(frozen=True)
class Sheet:
    header: list[str]
    lines: Ints  # where in the file each row starts
    columns: dict[int, Cells]  # those requested, by position
    delimiter: str | None = None  # None unless the file is text
    marks: frozenset[str] = frozenset()  # the decimal marks that the first rows show
    last_rows: Sequence[Row] = ()  # with the cells of every column
    descriptions: Mapping[str, str] = field(default_factory=dict)  # of columns, by name


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith("#")

    def matches(self, wanted: Collection[str]) -> int:
        return len({fold(cell) for cell in self.names(wanted)}.intersection(wanted))

    def names(self, wanted: Collection[str]) -> list[str]:
        """The row as a header, which NumPy and others write behind a comment sign."""
        first, bare = self.cells[0], self.cells[0].lstrip("# ")
        hidden = fold(first) not in wanted and fold(bare) in wanted
        return [bare if hidden else first, *self.cells[1:]]


def near_the_top(rows: Sequence[Row]) -> Sequence[Row]:
    """The rows that could be the header."""
    plain = [position for position, row in enumerate(rows) if not row.is_comment]
    return rows[: plain[PREAMBLE_ROWS]] if len(plain) > PREAMBLE_ROWS else rows


def find_header(rows: Sequence[Row], wanted: Collection[str]) -> int:
    """The position of the header among the first rows that are not empty."""
    if not rows:
        raise ValueError("The file is empty.")

    def likeness(row: Row) -> tuple[int, bool, int]:
        words = sum(bool(re.match(r"[^\W\d]", cell)) for cell in row.cells)
        return row.matches(wanted), words > 0 and not row.is_comment, words

    header = max(near_the_top(rows), key=likeness)
    if not any(likeness(header)):
        raise ValueError("The file has no header: no row near the top names the columns.")
    position = rows.index(header)
    for row in rows[:position]:
        numbers = sum(bool(re.match(r"[-+.]?\d", cell)) for cell in row.cells)
        if numbers > max(len(header.cells) / 2, 2) and not row.is_comment:
            raise ValueError(f"Line {row.line} looks like data, but is above the header.")
    if position + 1 == len(rows):
        raise ValueError("The file has a header but no rows of data.")
    return position


def is_remark(cells: Sequence[str], width: int) -> bool:
    """Whether a row below the header is a comment. A label such as #12 or #N/A is data."""
    first = cells[0].strip()
    if any(cells[1:]):
        return first.startswith("# ") and len(cells) != width
    return bool(re.match(r"#(?!\d|N/A)", first))


def named_width(header: Row) -> int:
    return max(position for position, name in enumerate(header.cells) if name) + 1


def wrong_width(row: Row, header: Row) -> ValueError:
    width = named_width(header)
    return ValueError(
        f"Line {row.line} has {counted(len(row.cells), 'cell')}, but the header on line "
        f"{header.line} has {width}. It starts {quoted(cell[:40] for cell in row.cells[:3])}."
        + (" If that is a row name, name its column." if len(row.cells) > width else "")
    )


def which_lines(first: Ints, count: int) -> str:
    """Such as 'line 4' or '12 lines (4, 17, 80, ...)', from the `first` few of them."""
    if count == 1:
        return f"line {first[0]}"
    return f"{counted(count, 'line')} ({listing(first[:5])}{', ...' if count > 5 else ''})"
