"""From cells to numbers, dates, events and factors. Every refusal names the line."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._data.columns.inputs import Labels, read_labels
from ..._data.outcomes.events import means_no_status, names_censoring, several_censored
from ..._support.messages import listing, quoted, suggestion
from ..._support.typing import Bools, Floats
from .dates import in_utc, looks_like_date, read_date
from .numbers import looks_numeric, possible_marks, read_number
from .sheet import NUMBER, Cells, FileWarning, Sheet, fold, which_lines

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "\\n", ".", "?"}
_NO_NUMBER = _MISSING | {"none", "missing", "-", "--", "–", "—"}  # a factor may mean these
_INFINITY = re.compile(r"[-+−]?(inf|infinity|∞)")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_INDEX = re.compile(r"|Unnamed: [\d.]+|\.\.\.\d+")  # what pandas and readr call a nameless column
_YES_NO = {"yes": 1.0, "y": 1.0, "no": 0.0, "n": 0.0}
_TRUE_FALSE = dict.fromkeys(("true", "t", "wahr", "vrai"), 1.0)
_TRUE_FALSE |= dict.fromkeys(("false", "f", "falsch", "faux"), 0.0)
TRUTH = _YES_NO | _TRUE_FALSE
# Text with more levels than this is likelier an identifier than a factor.
_MAX_LEVELS = 50
EXACT_WHOLE = 1e15  # a double holds every whole number up to here

FACTOR_REMEDY = " If the column is a factor, name it in --factors."
_DATES_REMEDY = " Dates can be used in --formula, as in 'Surv((stop - start).dt.days, event) ~ x'."

Dates = NDArray[np.datetime64]
Values = Floats | Dates | Labels


def gaps(values: Values) -> Bools:
    return values.codes < 0 if isinstance(values, Labels) else np.isnan(values)


class Columns:
    """Typed access to the columns of a sheet, by name in any case and spacing."""

    def __init__(self, sheet: Sheet, decimal: str | None) -> None:
        self._sheet, self._decimal = sheet, decimal
        self.header, self.lines = sheet.header, sheet.lines

    def __contains__(self, name: str) -> bool:
        return fold(name) in map(fold, self.header)

    def others(self, taken: Collection[str]) -> list[str]:
        """The columns not `taken`, less any without a name that are empty or a leading index."""
        names, folded = [], set(map(fold, taken))
        for position, name in enumerate(self.header):
            cells = self._sheet.columns[position]
            if not _INDEX.fullmatch(name):
                names += [] if fold(name) in folded else [name]
            elif all(map(_INDEX.fullmatch, self.header[:position])):
                continue
            elif cells.has_numbers or set(map(fold, cells.texts)) - _MISSING:
                raise ValueError(
                    f"Column {position + 1} has values but no name. Name it, or choose the "
                    "covariates with --covariates."
                )
        return names

    def position(self, name: str) -> int:
        found = [j for j, other in enumerate(self.header) if other == name]
        found = found or [j for j, other in enumerate(self.header) if fold(other) == fold(name)]
        if not found:
            named = list(filter(None, self.header))
            raise ValueError(f"There is no column {name!r}. {suggestion(name, named)}")
        if len(found) > 1:
            raise ValueError(f"Columns {listing(j + 1 for j in found)} are all named {name!r}.")
        return found[0]

    def numbers(self, name: str, remedy: str = "") -> Floats:
        """NaN where a value is missing."""
        cells = self._cells(name)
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
        return _with_texts_as(parsed, cells)

    def quantities(self, name: str, remedy: str = "") -> Floats:
        """Numbers, or truth values as 0 and 1."""
        return _truths(self._cells(name)) if self.holds_truths(name) else self.numbers(name, remedy)

    def holds_truths(self, name: str) -> bool:
        cells = self._cells(name)
        return _are_truths(cells, {fold(text) for text in cells.texts} - (_NO_NUMBER - {"none"}))

    def holds_quantities(self, name: str) -> bool:
        return _has_numbers(self._cells(name)) or self.holds_truths(name)

    def holds_dates(self, name: str) -> bool:
        """Written in any order, and in more cells than hold numbers."""
        cells = self._cells(name)
        dates = [code for code, text in enumerate(cells.texts) if looks_like_date(text)]
        return bool(dates and np.isin(cells.codes, dates).sum() > (cells.codes == NUMBER).sum())

    def dates(self, name: str, remedy: str = "") -> Dates:
        """NaT where a value is missing. Times with a zone become UTC."""
        cells = self._cells(name).as_text()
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
        values, cells = self.quantities(name), self._cells(name)
        labels = read_labels(name, values)
        rows = (np.argmax(values == level) for level in labels.levels)
        return Labels(labels.codes, [cells.texts[cells.codes[row]] for row in rows])

    def labels(self, name: str) -> Labels:
        """Text, with its levels in alphabetical order."""
        cells = self._cells(name).as_text()
        counts = np.bincount(cells.codes, minlength=len(cells.texts))
        spellings: dict[str, str] = {}
        for code in np.argsort(-counts, kind="stable").tolist():
            text = cells.texts[code]
            if (key := level_key(text)) in _MISSING:
                continue
            if _SPREADSHEET_ERROR.fullmatch(text):
                raise ValueError(f"Column {name!r} has {text} on line {self._line(cells, text)}.")
            if (usual := spellings.setdefault(key, text)) != text:
                raise ValueError(
                    f"Column {name!r} has {text!r} on line {self._line(cells, text)} and "
                    f"{usual!r} elsewhere. If they are one level, spell them alike."
                )
        levels = sorted(spellings.values())
        position = {level: code for code, level in enumerate(levels)}
        return Labels(np.array([position.get(t, -1) for t in cells.texts])[cells.codes], levels)

    def values(self, name: str) -> Values:
        """Quantities, or the labels of a column that has no number."""
        cells = self._cells(name)
        if self.holds_quantities(name):
            return self.quantities(name, FACTOR_REMEDY)
        written = {fold(text) for text in cells.texts}
        if len(written - _NO_NUMBER) > _MAX_LEVELS:
            raise ValueError(
                f"Column {name!r} is text with {len(written - _NO_NUMBER):,} levels. If it is an "
                "identifier, leave it out with --covariates; if it is a factor, name it in "
                "--factors."
            )
        labels = self.labels(name)
        for code in np.flatnonzero(np.bincount(labels.codes + 1)[1:] == 1):
            level = labels.levels[code]
            message = f"Column {name!r} has {level!r} only on line {self._line(cells, level)}."
            warnings.warn(f"{message} A typo?", FileWarning, stacklevel=1)
        return labels

    def groups(self, name: str) -> Values:
        """The values, unless as numbers they would merge groups that are written differently."""
        values, cells = self.values(name), self._cells(name)
        if isinstance(values, Labels) or not _has_numbers(cells):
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

    def events(self, name: str, failure: str | None) -> Floats:
        """1 for a failure, 0 for a censored row, and NaN where the status is not known."""
        values, codes = self._status(name)
        if failure is None and not set(codes.values()) <= {"0", "1"}:
            raise ValueError(
                f"Column {name!r} has the codes {quoted(codes.values())}, not 0/1, true/false or "
                "yes/no. Say which one is a failure with --event-value."
            )
        failed = [value for value, code in codes.items() if _is_code(failure or "1", code)]
        if failure is not None and not failed:
            raise ValueError(
                f"Column {name!r} is never {failure!r}. It has {quoted(codes.values())}."
            )
        if failure is None and names_censoring(name):
            warnings.warn(
                f"The name of the column {name!r} suggests that 1 means censored, but 1 is read "
                "as a failure. Pass --event-value 0 for the reverse, or --event-value 1 to "
                "confirm.",
                stacklevel=1,
            )
        if len(censored := [code for value, code in codes.items() if value not in failed]) > 1:
            warnings.warn(several_censored(name, censored), FileWarning, stacklevel=1)
        return np.where(np.isnan(values), np.nan, np.isin(values, failed))

    def refuse_gaps(self, columns: Sequence[tuple[str, Values]], *, drop: bool) -> None:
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
            raise ValueError(
                f"Values are missing from {where}. Pass --drop-missing to omit those rows."
            )

    def _status(self, name: str) -> tuple[Floats, dict[float, str]]:
        """A number for each known status, and the code that each number stands for."""
        cells = self._cells(name)
        known = {fold(text) for text in cells.texts if not means_no_status(text)}
        if _are_truths(cells, known):
            values = _truths(cells)
        elif _has_numbers(cells) or not known:
            values = self.numbers(name)
        else:
            labels = self.labels(name)
            codes = {float(j): code for j, code in enumerate(labels.levels) if fold(code) in known}
            return np.where(np.isin(labels.codes, list(codes)), labels.codes, np.nan), codes
        present = np.unique(values[~np.isnan(values)]).tolist()
        return values, {value: f"{value:.15g}" for value in present}

    def _cells(self, name: str) -> Cells:
        return self._sheet.columns[self.position(name)]

    def _line(self, cells: Cells, text: str) -> int:
        return int(self.lines[cells.first(text)])

    def _parse(self, name: str, cells: Cells) -> list[float | None]:
        """Each text of a column as a number, NaN if missing, or None if neither."""
        sheet, numbers = self._sheet, cells.numbers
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


def _is_no_date(text: str) -> bool:
    return fold(text) in _NO_NUMBER or fold(text) == "nat" or means_no_status(text)


def _word_as_number(text: str) -> float | None:
    if _INFINITY.fullmatch(fold(text)):
        return -np.inf if text[0] in "-−" else np.inf
    return np.nan if fold(text) in _NO_NUMBER or means_no_status(text) else None


def _with_texts_as(numbers: Sequence[Any], cells: Cells) -> Floats:
    if not numbers:
        return cells.numbers
    values, is_text = cells.numbers.copy(), cells.codes != NUMBER
    values[is_text] = np.array(numbers, float)[cells.codes[is_text]]
    return values


def _has_numbers(cells: Cells) -> bool:
    """Or has nothing at all, which is no factor either."""
    written = (text for text in map(fold, cells.texts) if text not in _NO_NUMBER)
    first = next(written, None)
    if cells.has_numbers or first is None:
        return True
    return looks_numeric(first) or any(map(looks_numeric, written))


def _are_truths(cells: Cells, words: set[str]) -> bool:
    one_kind = words <= _YES_NO.keys() or words <= _TRUE_FALSE.keys()
    return bool(words) and one_kind and not cells.has_numbers


def level_key(text: str) -> str:
    key = fold(text)
    return re.sub(r"^(\d+)[.,]0+$", r"\1", key) if key.endswith("0") else key  # 1.0 is 1


def _truths(cells: Cells) -> Floats:
    return _with_texts_as([TRUTH.get(fold(text), np.nan) for text in cells.texts], cells)


def _is_code(given: str, code: str) -> bool:
    """Whether a flag's value is this code, with yes for 1 and 2.0 for 2."""
    number = TRUTH.get(fold(given), read_number(given.replace(",", "."), "."))
    return fold(given) == fold(code) or (number is not None and number == read_number(code, "."))
