"""From text cells to numbers, events and factors. Every refusal names the line."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._messages import counted, listing, quoted, suggestion
from .._typing import Bools, Floats
from ._files import Sheet, fold
from ._output import report

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "\\n", "."}
_NO_NUMBER = _MISSING | {"none", "missing", "-", "--", "–", "—", "?"}  # a factor may mean these
_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "wahr", "vrai"), 1.0)
_TRUTH |= dict.fromkeys(("false", "f", "no", "n", "falsch", "faux"), 0.0)
_MAX_LEVELS = 50


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands} '’][0-9]{{3}})+"
    return re.compile(
        rf"[-+]?(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:e[-+]?[0-9]+)?"
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_NUMBER_LIKE = re.compile(
    r"[$€£]\s?[-\d.,]+|[-\d., ]+\s?[%$€£]|\d{1,4}([-/.])\d\d?\1\d{1,4}.*|\d+(:\d\d)+"
)


class Columns:
    """Typed access to the columns of a sheet, by name in any case and spacing."""

    def __init__(self, sheet: Sheet, decimal: str | None) -> None:
        self._sheet, self._given_decimal = sheet, decimal
        self.lines = np.array([row.line for row in sheet.rows])
        self._missing: dict[str, Bools] = {}

    def __contains__(self, name: str) -> bool:
        return fold(name) in map(fold, self._sheet.header)

    def others(self, taken: Collection[str]) -> list[str]:
        """The columns not `taken`, less an unnamed index and any that are wholly empty."""
        names, folded = [], set(map(fold, taken))
        for position, name in enumerate(self._sheet.header):
            filled = any(row.cells[position] for row in self._sheet.rows)
            if name and not re.fullmatch(r"Unnamed: \d+", name):
                names += [] if fold(name) in folded else [name]
            elif filled and any(self._sheet.header[:position]):
                raise ValueError(
                    f"Column {position + 1} has values but no name. Name it, or choose the "
                    "covariates with --covariates."
                )
        return names

    def cells(self, name: str) -> list[str]:
        header = self._sheet.header
        found = [j for j, other in enumerate(header) if other == name]
        found = found or [j for j, other in enumerate(header) if fold(other) == fold(name)]
        if not found:
            raise ValueError(
                f"There is no column {name!r}. {suggestion(name, list(filter(None, header)))}"
            )
        if len(found) > 1:
            raise ValueError(f"Columns {listing(j + 1 for j in found)} are all named {name!r}.")
        return [row.cells[found[0]] for row in self._sheet.rows]

    def numbers(self, name: str, remedy: str = "") -> Floats:
        cells = self.cells(name)
        parsed = {cell: self._number(cell, name) for cell in dict.fromkeys(cells)}
        stray = [row for row, cell in enumerate(cells) if parsed[cell] is None]
        if stray:
            raise ValueError(
                f"Column {name!r} must be numeric, but line {self.lines[stray[0]]} has "
                f"{cells[stray[0]]!r:.40}"
                + (f", and {len(stray) - 1} more cells are not numbers." if stray[1:] else ".")
                + remedy
            )
        return self._noting_gaps(name, np.array([parsed[cell] for cell in cells], dtype=float))

    def labels(self, name: str) -> NDArray[Any]:
        """Text, with None where it is missing."""
        cells = [None if fold(cell) in _MISSING else cell for cell in self.cells(name)]
        spellings: dict[str, str] = {}
        for cell, _ in Counter(filter(None, cells)).most_common():
            if (usual := spellings.setdefault(fold(cell), cell)) != cell:
                raise ValueError(
                    f"Column {name!r} has {cell!r} on line {self.lines[cells.index(cell)]} and "
                    f"{usual!r} elsewhere. If they are one level, spell them alike."
                )
        self._missing[name] = np.array([cell is None for cell in cells])
        return np.array(cells, dtype=object)

    def values(self, name: str) -> NDArray[Any]:
        """Numbers, truth values as 0 and 1, or the labels of a column that has no number."""
        cells = self.cells(name)
        present = {fold(cell) for cell in set(cells)} - _NO_NUMBER
        if present and present <= set(_TRUTH) and "none" not in map(fold, set(cells)):
            return self._noting_gaps(name, np.array([_TRUTH.get(fold(c), np.nan) for c in cells]))
        if not present or any(_is_number(c) or _NUMBER_LIKE.fullmatch(c) for c in present):
            return self.numbers(name, " If the column is a factor, name it in --factors.")
        if len(present) > _MAX_LEVELS:
            raise ValueError(
                f"Column {name!r} is text with {len(present):,} levels. If it is an identifier, "
                "leave it out with --covariates; if it is a factor, name it in --factors."
            )
        labels = self.labels(name)
        for level, count in Counter(filter(None, labels)).items():
            if count == 1:
                line = self.lines[cells.index(level)]
                report("warning", f"Column {name!r} has {level!r} only on line {line}. A typo?")
        return labels

    def events(self, name: str, failure: str | None) -> Floats:
        values = self.values(name)
        present = ~self._missing[name]
        codes = [f"{v:g}" if isinstance(v, float) else v for v in sorted(set(values[present]))]
        if failure is None:
            if set(codes) - {"0", "1"}:
                raise ValueError(
                    f"Column {name!r} has the codes {quoted(codes)}, not 0/1, true/false or "
                    "yes/no. Say which one is a failure with --event-value."
                )
            return values
        if values.dtype.kind == "f":
            failed = values == _TRUTH.get(fold(failure), self._number(failure, name))
        else:
            failed = np.array([fold(value or "") == fold(failure) for value in values])
        if not failed.any():
            raise ValueError(f"Column {name!r} is never {failure!r}. It has {quoted(codes)}.")
        return np.where(present, failed, np.nan)

    def complete_rows(self, drop: bool) -> Bools:
        """The rows that miss nothing in the columns read so far."""
        gaps = {name: gap for name, gap in self._missing.items() if gap.any()}
        if gaps and not drop:
            found = "; ".join(f"{name!r} on {self.where(gap)}" for name, gap in gaps.items())
            raise ValueError(
                f"Values are missing from {found}. Pass --drop-missing to omit those rows."
            )
        return ~np.logical_or.reduce(list(self._missing.values()))

    def where(self, flags: Bools) -> str:
        lines = self.lines[flags]
        return (
            f"line {lines[0]}"
            if len(lines) == 1
            else f"{counted(len(lines), 'line')} ({listing(lines[:6])})"
        )

    def _noting_gaps(self, name: str, values: Floats) -> Floats:
        self._missing[name] = np.isnan(values)
        return values

    def _number(self, cell: str, name: str) -> float | None:
        text = fold(cell).replace("−", "-")
        if text in _NO_NUMBER:
            return np.nan
        readings = {mark: _read(text, mark) for mark in self._decimals}
        if len(set(readings.values())) > 1:
            cells = self.cells(name)
            place = f"line {self.lines[cells.index(cell)]}" if cell in cells else "--event-value"
            raise ValueError(
                f"{cell!r} in column {name!r} ({place}) is ambiguous: the file does not show "
                "whether its decimal mark is a point or a comma. Pass --decimal . or --decimal ,"
            )
        return readings.popitem()[1]

    @cached_property
    def _decimals(self) -> str:
        """The decimal marks that fit the file: one, unless nothing tells or cells disagree."""
        if self._given_decimal:
            return self._given_decimal
        cells = {
            cell for row in self._sheet.rows for cell in row.cells if "," in cell or "." in cell
        }
        fits = [{m for m in ".," if _NUMBER[m].fullmatch(fold(c).replace("−", "-"))} for c in cells]
        evidence = Counter(marks.pop() for marks in fits if len(marks) == 1)
        if len(evidence) == 1:
            return next(iter(evidence))
        if evidence:  # the cells of the rarer kind are then refused by name
            return evidence.most_common(1)[0][0]
        commas = any("," in cell and marks for cell, marks in zip(cells, fits, strict=True))
        return ".," if commas or self._sheet.delimiter == ";" else "."


def _is_number(text: str) -> bool:
    return any(_read(text.replace("−", "-"), mark) is not None for mark in ".,")


def _read(text: str, decimal: str) -> float | None:
    if not _NUMBER[decimal].fullmatch(text):
        return None
    return float(re.sub(rf"[^-+0-9e{decimal}]", "", text).replace(",", "."))
