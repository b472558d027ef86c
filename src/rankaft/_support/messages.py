"""The text of errors and warnings, with its rows, column and remedies kept as values.

Text joined to a value with ``+`` is a `Message`: a string in Python's words, from whose parts
the command writes its own. An f-string would keep only the words.
"""

from __future__ import annotations

import difflib
import enum
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from .typing import Bools, Ints


class Value:
    """A part of a message that each door words in its own way. `str` gives Python's."""

    def __add__(self, other: str | Value) -> Message:
        return Message(self, other)

    def __radd__(self, other: str) -> Message:
        return Message(other, self)


class Message(Value, str):
    """``str(error)`` of an error or warning made from this is still a `Message`."""

    parts: tuple[str | Value, ...]

    def __new__(cls, *pieces: str | Value) -> Self:
        parts = tuple(part for piece in pieces for part in getattr(piece, "parts", [piece]))
        message = str.__new__(cls, "".join(map(str, parts)))
        message.parts = parts
        return message

    def __str__(self) -> Self:
        return self

    def __getnewargs__(self) -> tuple[str | Value, ...]:  # type: ignore[override]
        return self.parts


@dataclass(frozen=True, eq=False)
class WhichRows(Value):
    """Such as '3 rows (4, 17, 80, counting from 0)'."""

    positions: Ints
    preposition: bool = False  # a fault is in a row, but on a line

    def __str__(self) -> str:
        rows = f"{counted(len(self.positions), 'row')} ({listing(self.positions[:6])}"
        return f"{'in ' * self.preposition}{rows}, counting from 0)"


@dataclass(frozen=True)
class Absent(Value):
    """A column, or something else with a name, that is not among those `known`."""

    role: str
    name: object
    known: Sequence[object]

    def __str__(self) -> str:
        return f"There is no {self.role} {self.name!r}. {suggestion(self.name, self.known)}"


@dataclass(frozen=True)
class Option(Value):
    """A keyword argument, such as ``scores="gehan"``; ``entry=`` if it has no value."""

    name: str
    value: object = ...

    def __str__(self) -> str:
        shown = f'"{self.value}"' if isinstance(self.value, str) else self.value
        if isinstance(shown, float):
            shown = f"{shown:.12g}"
        return f"{self.name}={'' if shown is ... else shown}"


@dataclass(frozen=True)
class Argument(Value):
    """A keyword argument as the subject of a sentence, such as ``max_iter``."""

    name: str

    def __str__(self) -> str:
        return self.name


class Phrase(Value, enum.StrEnum):
    """Remedies that are no keyword argument, and names that only Python has."""

    SCORE_INTERVALS = 'conf_int(method="score")'
    SCORE_SUMMARY = 'summary(method="score")'
    SCORE_ANOVA = 'anova(method="score")'
    SCORE_TEST = "model.score_test"
    COMPARE = "result.compare()"
    LACK_OF_FIT = "result.lack_of_fit()"
    FROM_FORMULA = "RankAFT.from_formula"
    FROM_INTERVALS = "RankAFT.from_intervals"
    NEEDS_LOG_TIME = "needs log_time=True"
    PREDICT_INSTEAD = "predictions, such as predict_median"
    RATIO_OF_MEDIANS = "the ratio of two values of predict_median"
    BETTER_DRAWS = "Use more draws, another cov, or"
    ANOTHER_START = "another start=, or "
    OR_PENALIZE = ", or rankaft.penalized_path"
    PENALIZE = "For more covariates than events, use rankaft.penalized_path"
    MAKE_MISSING = "make them NaN"
    AS_NAN = " (NaN)"
    CHOSEN_REFERENCE = "The chosen reference"
    COMPARED_ROWS = "X and reference are"
    X_HAS = "X has"
    OF_X = " of X"
    TIME_OR_X = "time or X"


def which_rows(flags: Bools) -> WhichRows:
    return WhichRows(np.flatnonzero(flags))


def in_rows(flags: Bools) -> WhichRows:
    return WhichRows(np.flatnonzero(flags), preposition=True)


def listing(items: Iterable[object], limit: int = 5) -> str:
    """The first few items, comma-separated."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:limit]) + (", ..." if len(texts) > limit else "")


def quoted(names: Iterable[object], limit: int = 8) -> str:
    return listing((repr(name) for name in names), limit)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(name: object, known: Sequence[object]) -> str:
    """The known name nearest to a misspelt one, or else the names there are."""
    by_lower_case = {str(other).lower(): other for other in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    return f"The choices are {quoted(known, 12)}."
