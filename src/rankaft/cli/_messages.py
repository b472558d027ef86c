"""The library's warnings and errors, in the command's terms: flags, and lines of the file."""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from .._support.typing import Ints
from ._reading.sheet import FileWarning, which_lines
from ._remedies import as_flags

# What `which_rows` writes.
_ROWS = re.compile(r"(?:\b(in) )?([\d,]+) rows? \(([\d, .]+), counting from 0\)")
# Python shows these only to programmers, and so do we.
_FOR_PROGRAMMERS = (DeprecationWarning, PendingDeprecationWarning, ResourceWarning, ImportWarning)


@dataclass
class Messages:
    """Writes each warning to standard error as it arises, and keeps it for the output."""

    lines: Ints | None = None  # of the rows that the library is working on
    about_model: list[str] = field(default_factory=list)
    about_file: list[str] = field(default_factory=list)
    _prefix: str = ""

    def reword(self, message: object) -> str:
        return as_flags(_ROWS.sub(self._as_lines, str(message)))

    @contextmanager
    def listening(self) -> Iterator[None]:
        with warnings.catch_warnings(action="always"):
            for category in _FOR_PROGRAMMERS:
                warnings.simplefilter("ignore", category)
            warnings.showwarning = self._warn
            yield

    @contextmanager
    def about(self, path: str) -> Iterator[None]:
        """While a second file is at hand, whose `lines` the caller sets, name it."""
        lines, self._prefix = self.lines, f"{path}: "
        try:
            yield
        except (ValueError, TypeError) as error:
            raise ValueError(self._prefix + _ROWS.sub(self._as_lines, str(error))) from error
        finally:
            self.lines, self._prefix = lines, ""

    def _warn(self, message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        about_file = issubclass(category, FileWarning)
        text = self._prefix * about_file + self.reword(message)
        if text not in (kept := self.about_file if about_file else self.about_model):
            kept.append(text)
            print(f"rankaft: warning: {text}", file=sys.stderr)

    def _as_lines(self, match: re.Match[str]) -> str:
        rows = [int(row) for row in re.findall(r"\d+", match[3])]
        if self.lines is None or max(rows) >= len(self.lines):
            return match[0]
        where = which_lines(self.lines[rows], int(match[2].replace(",", "")))
        return f"on {where}" if match[1] else where
