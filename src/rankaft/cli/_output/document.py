"""What a subcommand has to say, in one form from which every format and the report are made."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..._report.tables import Table


class Panel(NamedTuple):
    """A figure. A ValueError from `draw` is shown in the report as the reason for having none."""

    caption: str
    draw: Callable[..., object]  # takes ax=
    size: tuple[float, float] = (5.0, 3.5)  # inches


@dataclass(frozen=True)
class Section:
    """Each part is a function, since a run needs only some of them and any may be slow."""

    heading: str  # in the report
    table: Callable[[], Table] | None = None  # for people, in any of the four formats
    record: Callable[[], Mapping[str, Any]] = dict  # its keys in JSON
    rows: Callable[[], Iterable[Sequence[Any]]] | None = None  # for CSV, the header first
    panels: Callable[[], Iterable[Panel]] = tuple
    # If it was not asked for, only the report has it, or the reason why this model does not.
    is_asked: bool = True


@dataclass(frozen=True)
class Document:
    sections: Sequence[Section]
    plot: Callable[[], Iterable[Panel]] = tuple  # what --plot saves

    @property
    def asked(self) -> list[Section]:
        return [section for section in self.sections if section.is_asked]

    def record(self) -> dict[str, Any]:
        return {key: value for section in self.asked for key, value in section.record().items()}

    def rows(self) -> Iterable[Sequence[Any]]:
        """CSV holds one table: that of the last section that has any and was asked for."""
        return [section.rows for section in self.asked if section.rows][-1]()
