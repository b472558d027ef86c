"""Strict reading of parsed JSON from a stranger, and the stored form of single values."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from ..._support.messages import quoted
from ..._support.typing import Floats

# Names and labels are copied into the names of many columns, and text into every row.
_MAX_NAME = 1000
_MAX_ITEMS = 2**19  # more strata than fit in a file. Lists of plain numbers may be longer
_NOT_FINITE = ("inf", "-inf", "nan")
_DATE = re.compile(r"\d{4}(-\d\d(-\d\d(T\d\d(:\d\d(:\d\d(\.\d{1,9})?)?)?)?)?)?", re.ASCII)
_DURATION = re.compile(r"(-?\d{1,18}) (W|D|h|m|s|ms|us|ns)", re.ASCII)


@dataclass(frozen=True)
class Value:
    """A part of a document, and the path to it. Each method refuses all but what it names."""

    raw: Any
    where: str

    def refuse(self, rule: str) -> NoReturn:
        where = self.where if len(self.where) < 120 else f"{self.where[:60]}…{self.where[-50:]}"
        raise ValueError(f"{where} {rule}.")

    @property
    def is_null(self) -> bool:
        return self.raw is None

    def has(self, key: str) -> bool:
        return type(self.raw) is dict and key in self.raw

    def field(self, key: str) -> Value:
        """One field, whatever the others are."""
        if not self.has(key):
            self.refuse(f"must be an object with the field {key!r}")
        return Value(self.raw[key], f"{self.where}.{key}")

    def fields(self, *keys: str, optional: Collection[str] = ()) -> dict[str, Value]:
        if type(self.raw) is not dict:
            self.refuse("must be an object")
        for key in self.raw:
            if key not in keys and key not in optional:
                self.refuse(f"has the unknown field {key!r:.40}")
        return {key: self.field(key) for key in (*keys, *filter(self.has, optional))}

    def items(self, most: int = _MAX_ITEMS, least: int = 0) -> list[Value]:
        if type(self.raw) is not list:
            self.refuse("must be a list")
        if not least <= len(self.raw) <= most:
            bound = f"at least {least:,}" if len(self.raw) < least else f"at most {most:,}"
            self.refuse(f"must have {bound} items, but has {len(self.raw):,}")
        return [Value(item, f"{self.where}[{k}]") for k, item in enumerate(self.raw)]

    def text(self) -> str:
        if type(self.raw) is not str or re.search("[\ud800-\udfff]", self.raw):
            self.refuse("must be text")
        return self.raw

    def name(self) -> str:
        if len(self.text()) > _MAX_NAME:
            self.refuse(f"must have at most {_MAX_NAME:,} characters")
        return self.raw

    def choice(self, options: Collection[str]) -> str:
        if self.text() not in options:
            self.refuse(f"must be one of {quoted(options)}, but is {self.raw!r:.40}")
        return self.raw

    def flag(self) -> bool:
        if type(self.raw) is not bool:
            self.refuse("must be true or false")
        return self.raw

    def whole(self, low: int, high: int) -> int:
        if type(self.raw) is not int or not low <= self.raw <= high:
            self.refuse(f"must be a whole number from {low:,} to {high:,}")
        return self.raw

    def number(self) -> float:
        return float(self.numbers())

    def numbers(self, *shape: int | None) -> Floats:
        """A finite array. None is any length, but the same for each row."""
        items, lengths = [self.raw], []
        for length in shape:
            found = {len(item) if type(item) is list else -1 for item in items} or {length or 0}
            if len(found) > 1 or -1 in found or (length is not None and found != {length}):
                wanted = " × ".join("any" if size is None else f"{size:,}" for size in shape)
                self.refuse(f"must be an array of {wanted} numbers")
            lengths.append(found.pop())
            items = [inner for item in items for inner in item]
        try:
            array = np.array(items, float) if set(map(type, items)) <= {int, float} else None
        except OverflowError:
            array = None
        if array is None or not np.isfinite(array).all():
            self.refuse("must hold only finite numbers" if shape else "must be a finite number")
        return array.reshape(lengths)

    def single(self) -> Any:
        """What `write_single` wrote."""
        if self.has("number"):
            return float(self.fields("number")["number"].choice(_NOT_FINITE))
        if self.has("date") and _DATE.fullmatch(text := self.fields("date")["date"].text()):
            try:
                return np.datetime64(text)
            except ValueError:
                self.refuse("must be a real date")
        if self.has("duration"):
            found = _DURATION.fullmatch(self.fields("duration")["duration"].text())
            if found:
                return np.array(int(found[1]), f"m8[{found[2]}]")[()]
        if type(self.raw) is int:
            return self.whole(-(2**63), 2**64 - 1)
        if type(self.raw) not in (bool, float, str):
            self.refuse("must be a number, text, truth value, date or duration")
        return {bool: self.flag, float: self.number, str: self.name}[type(self.raw)]()

    def labels(self, most: int = _MAX_ITEMS, least: int = 1) -> list[Any]:
        labels = [item.single() for item in self.items(most, least)]
        if len(set(labels)) < len(labels) or any(label != label for label in labels):
            self.refuse("must be distinct labels")
        return labels


def write_single(value: Any) -> Any:
    """None if it has no stored form."""
    if type(value).__name__ in ("Timestamp", "Timedelta") and not getattr(value, "tzinfo", None):
        value = value.to_numpy()
    if isinstance(value, np.datetime64):
        return {"date": str(value)}
    if isinstance(value, np.timedelta64):
        return {"duration": f"{value.astype(np.int64)} {np.datetime_data(value.dtype)[0]}"}
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    if type(value) is float and not math.isfinite(value):
        return {"number": str(value)}
    return value if type(value) in (bool, int, float, str) else None


def write_labels(labels: Iterable[Any]) -> list[Any]:
    """Any other label, such as an interval, is stored as its text, by which it is found again."""
    return [str(label) if (plain := write_single(label)) is None else plain for label in labels]
