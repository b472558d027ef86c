"""Numbers as people write them, with either decimal mark."""

import re
from collections import Counter
from collections.abc import Iterable

from .sheet import fold


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands} '’][0-9]{{3}})+"
    return re.compile(
        rf"[-+]?(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:e[-+]?[0-9]+)?"
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_NUMBER_LIKE = re.compile(
    r"[$€£]\s?[-\d.,]+|[-\d., ]+\s?[%$€£]|\d{1,4}([-/.])\d\d?\1\d{1,4}.*|\d+(:\d\d)+"
)


def read_number(cell: str, decimal: str) -> float | None:
    if cell.isascii() and cell.isdigit():
        return float(cell)
    text = fold(cell).replace("−", "-")
    if not _NUMBER[decimal].fullmatch(text):
        return None
    return float(re.sub(rf"[^-+0-9e{decimal}]", "", text).replace(",", "."))


def looks_numeric(cell: str) -> bool:
    """Also for dates, prices and percentages, which are no more factors than numbers are."""
    return bool(_NUMBER_LIKE.fullmatch(cell)) or any(read_number(cell, m) is not None for m in ".,")


def marks_shown(cells: Iterable[str]) -> Counter[str]:
    """How many distinct cells can be read with only one of the decimal marks, by mark."""
    marked = {cell for cell in cells if "," in cell or "." in cell}
    fits = ([mark for mark in ".," if read_number(cell, mark) is not None] for cell in marked)
    return Counter(marks[0] for marks in fits if len(marks) == 1)


def possible_marks(cells: list[str], in_file: Iterable[str], delimiter: str | None) -> str:
    """The decimal marks that a column may have: one, unless 1.250 or 1,250 could be either.

    Other columns may be identifiers, so they can confirm a reading but not impose one.
    """
    if shown := marks_shown(cells):
        return shown.most_common(1)[0][0]  # any cell of the other kind is then refused by name
    elsewhere, text = set(in_file), " ".join(cells)
    if "," in text:
        confirmed = elsewhere == {","} or (elsewhere == {"."} and delimiter == ",")
        return elsewhere.pop() if confirmed and "." not in text else ".,"
    # A program that writes 720 without decimals would not write 4.110 with a last zero.
    thousands = re.search(r"\.\d\d0\b", text) and any(cell.isdigit() for cell in cells)
    # Where semicolons are the custom, or a workbook left a number as text, points are suspect.
    usual = delimiter == "," or (delimiter not in (";", None) and not elsewhere and not thousands)
    return "." if usual or elsewhere == {"."} else ".,"
