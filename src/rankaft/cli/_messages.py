"""The library's warnings and errors, in the command's terms: flags, and lines of the file."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._report.tables import Table
from .._support.messages import Argument, Message, Option, Phrase, WhichRows
from .._support.typing import Ints
from ._reading.sheet import FileWarning, which_lines
from ._remedies import as_flags

# Python shows these only to programmers, and so do we.
_FOR_PROGRAMMERS = (DeprecationWarning, PendingDeprecationWarning, ResourceWarning, ImportWarning)


@dataclass
class Messages:
    """Writes each warning to standard error as it arises, and keeps it for the output."""

    lines: Ints | None = None  # of the rows that the library is working on
    about_model: list[str] = field(default_factory=list)
    about_file: list[str] = field(default_factory=list)
    _prefix: str = ""  # of warnings about a file
    _cause: str = ""  # and of those about a model

    def reword(self, message: object) -> str:
        parts = Message(str(message)).parts
        text = "".join(map(self._word, parts))
        return text[0].upper() + text[1:] if parts[0] is Phrase.X_HAS else text

    def reworded(self, table: Table) -> Table:
        return replace(table, notes=[self.reword(note) for note in table.notes])

    @contextmanager
    def listening(self) -> Iterator[None]:
        with warnings.catch_warnings(action="always"):
            for category in _FOR_PROGRAMMERS:
                warnings.simplefilter("ignore", category)
            warnings.showwarning = self._warn
            yield

    @contextmanager
    def about(self, source: str) -> Iterator[None]:
        """While other rows are at hand, whose `lines` the caller sets, name their source."""
        lines, self._prefix = self.lines, f"{source}: "
        try:
            yield
        except (ValueError, TypeError) as error:
            raise ValueError(self._prefix + self.reword(error)) from error
        finally:
            self.lines, self._prefix = lines, ""

    @contextmanager
    def about_cause(self, cause: str) -> Iterator[None]:
        self._cause = f"Cause {cause}: "
        try:
            yield
        except ValueError as error:
            raise ValueError(self._cause + self.reword(error)) from error
        finally:
            self._cause = ""

    def _warn(self, message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        about_file = issubclass(category, FileWarning)
        text = (self._prefix if about_file else self._cause) + self.reword(message)
        if text not in (kept := self.about_file if about_file else self.about_model):
            kept.append(text)
            print(f"rankaft: warning: {text}", file=sys.stderr)

    def _word(self, part: object) -> str:
        if isinstance(part, Phrase | Option | Argument):
            return as_flags(part)
        lines = () if self.lines is None else self.lines
        if isinstance(part, WhichRows) and part.positions.max() < len(lines):
            where = which_lines(np.take(lines, part.positions[:5]), len(part.positions))
            return f"on {where}" if part.preposition else where
        return str(part)
