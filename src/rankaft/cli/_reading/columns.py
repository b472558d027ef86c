"""From cells to numbers, dates and factors. Every refusal names the line."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._data.columns.inputs import Labels, read_labels
from ..._support.messages import listing, quoted, suggestion
from ..._support.typing import Bools, Floats, Ints
from .dates import in_utc, looks_like_date, read_date
from .numbers import looks_numeric, possible_marks, read_number
from .odd_rows import OddRow, find_odd_row
from .sheet import EXACT_WHOLE, NUMBER, Cells, FileWarning, Sheet, fold, which_lines
from .words import (
    MISSING,
    MISSING_CODES,
    NO_NUMBER,
    TRUE_FALSE,
    TRUTH,
    YES_NO,
    is_no_number,
    is_no_status,
    level_key,
)

_INFINITY = re.compile(r"[-+−]?(inf|infinity|∞)")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_INDEX = re.compile(r"|Unnamed: [\d.]+|\.\.\.\d+")  # what pandas and readr call a nameless column
# Text with more levels than this is likelier an identifier than a factor.
_MAX_LEVELS = 50

FACTOR_REMEDY = " If the column is a factor, name it in --factors."
_DATES_REMEDY = " Dates can be used in --formula, as in 'Surv((stop - start).dt.days, event) ~ x'."

Dates = NDArray[np.datetime64]
Values = Floats | Dates | Labels


def gaps(values: Values) -> Bools:
    return values.codes < 0 if isinstance(values, Labels) else np.isnan(values)


class Columns:
    """Typed access to the columns of a sheet, by name in any case and spacing."""

    def __init__(self, sheet: Sheet, decimal: str | None, known: Collection[str] = ()) -> None:
        """Names that are `known` to be different columns, such as t and T, never match."""
        self.sheet, self._decimal, self._known = sheet, decimal, known
        self.header, self.lines = sheet.header, sheet.lines

    def __contains__(self, name: str) -> bool:
        return bool(self._matches(name))

    def descriptions_of(self, names: Collection[str]) -> dict[str, str]:
        known = self.sheet.descriptions
        own = {name: self.header[self.position(name)] for name in names}
        return {name: known[header] for name, header in own.items() if header in known}

    def take(self, rows: Ints) -> Columns:
        sheet = self.sheet
        columns = {
            j: replace(cells, numbers=cells.numbers[rows], codes=cells.codes[rows])
            for j, cells in sheet.columns.items()
        }
        sheet = replace(sheet, lines=sheet.lines[rows], columns=columns)
        return Columns(sheet, self._decimal, self._known)

    def has_more_gaps(self, rows: Bools) -> bool:
        """Whether some column that was read is emptier in these rows than in the others."""
        for cells in self.sheet.columns.values():
            empty = np.array([*map(is_no_number, cells.texts), False])[cells.codes]
            if empty[rows].sum() * (~rows).sum() > empty[~rows].sum() * rows.sum():
                return True
        return False

    def others(self, taken: Collection[str]) -> list[str]:
        """The columns not `taken`, less any without a name that are empty or a leading index."""
        names, positions = [], set(map(self.position, taken))
        for position, name in enumerate(self.header):
            cells = self.sheet.columns[position]
            if not _INDEX.fullmatch(name):
                names += [] if position in positions else [name]
            elif all(map(_INDEX.fullmatch, self.header[:position])):
                continue
            elif cells.has_numbers or set(map(fold, cells.texts)) - MISSING:
                raise ValueError(
                    f"Column {position + 1} has values but no name. Name it, or choose the "
                    "covariates with --covariates."
                )
        return names

    def position(self, name: str) -> int:
        found = self._matches(name)
        if not found:
            named = list(filter(None, self.header))
            raise ValueError(f"There is no column {name!r}. {suggestion(name, named)}")
        if len(spellings := {self.header[j] for j in found}) > 1:
            raise ValueError(f"{name!r} could be any of {quoted(sorted(spellings))}. Choose one.")
        if len(found) > 1:
            raise ValueError(f"Columns {listing(j + 1 for j in found)} are all named {name!r}.")
        return found[0]

    def numbers(self, name: str, remedy: str = "", *, are_codes: bool = False) -> Floats:
        """NaN where a value is missing."""
        cells = self.cells(name)
        if cells.value_labels and not (are_codes or cells.is_factor):
            _warn_of_labelled_numbers(name, cells)
        parsed = self._parse(name, cells)
        if None in parsed:
            stray = np.array([*(number is None for number in parsed), False])[cells.codes]
            row, others = int(stray.argmax()), int(stray.sum()) - 1
            text = cells.texts[cells.codes[row]]
            if any(read_number(text, mark) is not None for mark in ".,"):
                remedy = " Write the whole column with one decimal mark, or pass --decimal."
            elif _SPREADSHEET_ERROR.fullmatch(text):
                remedy = " Mend the cell's formula, or empty it."
            elif self.holds_dates(name):
                remedy = _DATES_REMEDY + remedy
            raise ValueError(
                f"Column {name!r} must be numeric, but line {self.lines[row]} has {text!r:.40}"
                + (f", and {others} more cells are not numbers." if others else ".")
                + remedy
            )
        numbers = _with_texts_as(parsed, cells)
        unknown = [code for code, text in cells.value_labels.items() if is_no_status(text)]
        return np.where(np.isin(numbers, unknown), np.nan, numbers) if unknown else numbers

    def quantities(self, name: str, remedy: str = "") -> Floats:
        """Numbers, or truth values as 0 and 1."""
        return truths(self.cells(name)) if self.holds_truths(name) else self.numbers(name, remedy)

    def holds_truths(self, name: str) -> bool:
        cells = self.cells(name)
        return are_truths(cells, {fold(text) for text in cells.texts} - (NO_NUMBER - {"none"}))

    def holds_quantities(self, name: str) -> bool:
        return has_numbers(self.cells(name)) or self.holds_truths(name)

    def holds_dates(self, name: str) -> bool:
        """Written in any order, and in more cells than hold numbers."""
        cells = self.cells(name)
        dates = [code for code, text in enumerate(cells.texts) if looks_like_date(text)]
        return bool(dates and np.isin(cells.codes, dates).sum() > (cells.codes == NUMBER).sum())

    def dates(self, name: str, remedy: str = "") -> Dates:
        """NaT where a value is missing. Times with a zone become UTC."""
        cells = self.cells(name).as_text()
        known = {text: read_date(text) for text in cells.texts if not _is_no_date(text)}
        zoned = {date.tzinfo is not None: text for text, date in known.items() if date}
        if stray := [text for text, date in known.items() if date is None]:
            raise ValueError(
                f"Column {name!r} has {stray[0]!r:.40} on line {self._line(cells, stray[0])}, "
                "which the formula cannot read as a date. Write dates as year-month-day, such as "
                f"2020-03-31, or as date cells in an .xlsx file.{remedy}"
            )
        if len(zoned) > 1:
            raise ValueError(
                f"Column {name!r} has a time zone on line {self._line(cells, zoned[True])}, but "
                f"none on line {self._line(cells, zoned[False])}. Give one to all or to none."
            )
        dates = [date and in_utc(date) for date in map(known.get, cells.texts)]
        return np.array(dates, dtype="datetime64[us]")[cells.codes]

    def words(self, name: str) -> Labels:
        """A column of truth values, with each under its first spelling."""
        values, cells = self.quantities(name), self.cells(name)
        labels = read_labels(name, values)
        rows = (np.argmax(values == level) for level in labels.levels)
        return Labels(labels.codes, [cells.texts[cells.codes[row]] for row in rows])

    def labels(self, name: str) -> Labels:
        """Text, with its levels in the order that the file declares, or else alphabetical."""
        cells = self.cells(name).as_text()
        counts = np.bincount(cells.codes, minlength=len(cells.texts))
        spellings: dict[str, str] = {}
        coded = MISSING_CODES.intersection(map(fold, cells.texts)) and self.holds_quantities(name)
        missing = MISSING | MISSING_CODES if coded else MISSING
        for code in np.argsort(-counts, kind="stable").tolist():
            text = cells.texts[code]
            if (key := level_key(text)) in missing:
                continue
            if _SPREADSHEET_ERROR.fullmatch(text):
                raise ValueError(f"Column {name!r} has {text} on line {self._line(cells, text)}.")
            if (usual := spellings.setdefault(key, text)) != text:
                raise ValueError(
                    f"Column {name!r} has {text!r} on line {self._line(cells, text)} and "
                    f"{usual!r} elsewhere. If they are one level, spell them alike."
                )
        used = set(spellings.values())
        levels = [text for text in cells.texts if text in used] if cells.in_order else sorted(used)
        position = {level: code for code, level in enumerate(levels)}
        return Labels(np.array([position.get(t, -1) for t in cells.texts])[cells.codes], levels)

    def values(self, name: str) -> Values:
        """Quantities, or the labels of a declared factor or of a column that has no number."""
        cells = self.cells(name)
        if cells.is_factor:
            return self.labels(name)
        if self.holds_quantities(name):
            return self.quantities(name, FACTOR_REMEDY)
        written = {fold(text) for text in cells.texts}
        if len(written - NO_NUMBER) > _MAX_LEVELS:
            raise ValueError(
                f"Column {name!r} is text with {len(written - NO_NUMBER):,} levels. If it is an "
                "identifier, leave it out with --covariates; if it is a factor, name it in "
                "--factors."
            )
        labels = self.labels(name)
        for code in np.flatnonzero(np.bincount(labels.codes + 1)[1:] == 1):
            level = labels.levels[code]
            message = f"Column {name!r} has {level!r} only on line {self._line(cells, level)}."
            warnings.warn(f"{message} A typo?", FileWarning, stacklevel=1)
        return labels

    def label_for(self, name: str, text: str) -> str:
        """A level as a flag gives it, which may be by its code."""
        labels = self.cells(name).value_labels
        code = read_number(text, ".")
        if code is None or fold(text) in map(fold, labels.values()):
            return text
        return labels.get(code, text)

    def groups(self, name: str) -> Values:
        """The values, unless as numbers they would merge groups that are written differently."""
        values, cells = self.values(name), self.cells(name)
        if isinstance(values, Labels) or not has_numbers(cells):
            return values
        if (np.abs(values) > EXACT_WHOLE).any():
            return self.labels(name)
        cells = cells.as_text()
        spellings: dict[float, str] = {}
        for code, row in zip(*np.unique(cells.codes, return_index=True), strict=True):
            text = cells.texts[code]
            other = spellings.setdefault(float(values[row]), text)  # NaN never equals a key
            if level_key(other) != level_key(text):
                warnings.warn(
                    f"Column {name!r} has {text!r} on line {self.lines[row]} and {other!r} "
                    "elsewhere, which are taken as two groups. If they are one, spell them alike.",
                    FileWarning,
                    stacklevel=1,
                )
                return self.labels(name)
        return values

    def refuse_gaps(
        self, columns: Sequence[tuple[str, Values]], *, drop: bool, advice: str | None = None
    ) -> None:
        """`advice` takes the place of that to drop the rows."""
        found = {name: gap for name, values in columns if (gap := gaps(values)).any()}
        if empty := [name for name, gap in found.items() if gap.all()]:
            raise ValueError(
                f"Column {quoted(empty)} has no values. Choose others with --covariates."
            )
        if found and not drop:
            where = "; ".join(
                f"{name!r} on {which_lines(self.lines[gap][:6], int(gap.sum()))}"
                for name, gap in found.items()
            )
            advice = advice or "Pass --drop-missing to omit those rows."
            raise ValueError(f"Values are missing from {where}. " + advice)

    def _matches(self, name: str) -> list[int]:
        exact = [j for j, other in enumerate(self.header) if other == name]
        return exact or [
            j
            for j, other in enumerate(self.header)
            if fold(other) == fold(name) and not (name in self._known and other in self._known)
        ]

    def cells(self, name: str) -> Cells:
        return self.sheet.columns[self.position(name)]

    def _line(self, cells: Cells, text: str) -> int:
        return int(self.lines[cells.first(text)])

    def _parse(self, name: str, cells: Cells) -> list[float | None]:
        """Each text of a column as a number, NaN if missing, or None if neither."""
        sheet, numbers = self.sheet, cells.numbers
        marks = self._decimal or possible_marks(cells.texts, sheet.marks, sheet.delimiter)
        if cells.mark and (cells.mark not in marks or (numbers > np.floor(numbers)).any()):
            marks = cells.mark  # the cells that are numbers already have settled it
        parsed: list[float | None] = []
        for text in cells.texts:
            readings = {read_number(text, mark) for mark in marks}
            if len(readings) > 1:
                raise ValueError(
                    f"{text!r} in column {name!r} (line {self._line(cells, text)}) is "
                    "ambiguous: the file does not show whether its decimal mark is a point or a "
                    "comma. Pass --decimal . or --decimal ,"
                )
            number = readings.pop()
            parsed.append(_word_as_number(text) if number is None else number)
        return parsed


@contextmanager
def blaming_odd_rows(columns: Columns) -> Iterator[OddRow | None]:
    """Name a row that is not data as the cause of a refusal, whose own advice would keep it in."""
    odd = find_odd_row(columns.sheet)
    try:
        yield odd
    except ValueError as error:
        if odd is None:
            raise
        raise ValueError(
            odd.message if odd.is_certain else f"{odd.message} " + str(error)
        ) from error


def _warn_of_labelled_numbers(name: str, cells: Cells) -> None:
    """A code such as 99 for "Refused" is no quantity, but the file does not call it missing."""
    labels = cells.value_labels.items()
    if coded := [f"{code:g} ({text})" for code, text in labels if not is_no_status(text)]:
        warnings.warn(
            f"Column {name!r} has labels for only some values, so {listing(coded)} count as "
            "numbers. If a label stands for no answer, declare that value missing in the file.",
            FileWarning,
            stacklevel=1,
        )


def _is_no_date(text: str) -> bool:
    return is_no_number(text) or fold(text) == "nat"


def _word_as_number(text: str) -> float | None:
    if _INFINITY.fullmatch(fold(text)):
        return -np.inf if text[0] in "-−" else np.inf
    return np.nan if is_no_number(text) else None


def _with_texts_as(numbers: Sequence[Any], cells: Cells) -> Floats:
    if not numbers:
        return cells.numbers
    values, is_text = cells.numbers.copy(), cells.codes != NUMBER
    values[is_text] = np.array(numbers, float)[cells.codes[is_text]]
    return values


def has_numbers(cells: Cells) -> bool:
    """Or has nothing at all, which is no factor either."""
    written = (text for text in map(fold, cells.texts) if text not in NO_NUMBER)
    first = next(written, None)
    if cells.has_numbers or first is None:
        return True
    return looks_numeric(first) or any(map(looks_numeric, written))


def are_truths(cells: Cells, words: set[str]) -> bool:
    one_kind = words <= YES_NO.keys() or words <= TRUE_FALSE.keys()
    return bool(words) and one_kind and not cells.has_numbers


def truths(cells: Cells) -> Floats:
    return _with_texts_as([TRUTH.get(fold(text), np.nan) for text in cells.texts], cells)
