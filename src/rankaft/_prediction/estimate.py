"""Predictions as users get them: with their limits, and with a mark where they extrapolate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._support.optional import require
from .._support.typing import Bools, Floats, Ints

_FOOTNOTE = "* beyond the end of follow-up"
_MAX_LINES = 40  # a longer table shows only its ends


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """Estimates with their pointwise confidence limits, in arrays of one shape.

    An estimate that is not reached is NaN, though it may still have a limit. A limit that the
    data do not give is infinite, or as far as the quantity can go.
    """

    estimate: Floats
    lower: Floats
    upper: Floats
    level: float = 0.95
    """The confidence level."""
    _beyond: Bools | None = field(default=None, kw_only=True)
    _points: tuple[str, Floats] | None = field(default=None, kw_only=True)  # of the columns
    _rows: tuple[str, Sequence[Any]] | None = field(default=None, kw_only=True)  # if labelled
    _footnote: str = field(default=_FOOTNOTE, kw_only=True)  # what a mark means

    @property
    def extrapolated(self) -> Bools:
        """Which estimates concern a time beyond the end of follow-up."""
        return np.zeros(np.shape(self.estimate), bool) if self._beyond is None else self._beyond

    def to_frame(self) -> Any:
        """A pandas data frame with a line for each estimate, as it is printed.

        The columns are the row or its label; the time, level or horizon if there are several;
        and then estimate, lower, upper and extrapolated.
        """
        pandas = require("pandas", "to_frame")
        names = "estimate", "lower", "upper", "extrapolated"
        columns = self._labels(np.arange(np.size(self.estimate)))
        columns += [(name, np.ravel(getattr(self, name))) for name in names]
        return pandas.concat(
            [pandas.Series(v, name=name, copy=True) for name, v in columns], axis=1
        )

    def _labels(self, positions: Ints) -> list[tuple[str, Any]]:
        """The headings and values that say what the estimates at those flat positions are of."""
        rows, *others = np.unravel_index(positions, np.shape(self.estimate) or (1,))
        labels: list[tuple[str, Any]] = [("row", rows), *(("column", each) for each in others)]
        if self._rows:
            labels[0] = self._rows[0], [self._rows[1][row] for row in rows.tolist()]
        if self._points and others:
            labels[1] = self._points[0], self._points[1][others[0]]
        return labels

    def __repr__(self) -> str:
        beyond = np.ravel(self.extrapolated)
        size = len(beyond)
        shown = np.arange(size) if size <= _MAX_LINES else np.r_[:5, size - 5 : size]
        (heading, labels), *points = self._labels(shown)
        columns = [[heading, *map(str, labels)]]
        columns += [[name, *(f"{value:g}" for value in values)] for name, values in points]
        for name in "estimate", "lower", "upper":
            title = name if name == "estimate" else f"{name} {100 * self.level:g}%"
            columns.append([title, *map(_number, np.ravel(getattr(self, name))[shown])])
        rows, marks = list(zip(*columns, strict=True)), ["", *np.where(beyond[shown], " *", "")]
        widths = [max(map(len, cells)) for cells in columns]
        lines = [
            "  ".join(map(str.rjust, row, widths)) + mark
            for row, mark in zip(rows, marks, strict=True)
        ]
        if len(shown) < size:
            lines.insert(6, "...".rjust(widths[0]))
        return "\n".join(lines + _footnote(beyond, len(shown) == size, self._footnote))


class Extrapolated(np.ndarray[Any, np.dtype[np.float64]]):
    """An array of predictions that prints a mark at those beyond the end of follow-up.

    Indexing and rounding keep the marks. Arithmetic gives plain arrays.
    """

    _marked: Floats | None = None  # the marked values and NaN, so that a changed one loses its mark

    def __array_finalize__(self, source: Any) -> None:
        self._marked = getattr(source, "_marked", None)

    @property
    def extrapolated(self) -> Bools:
        """Which values concern a time beyond the end of follow-up."""
        if self._marked is None or self._marked.shape != self.shape:
            return np.zeros(self.shape, bool)
        return np.asarray(np.asarray(self) == self._marked)

    def __getitem__(self, index: Any) -> Any:
        part = np.asarray(self)[index]
        return flagged(part, self.extrapolated[index]) if isinstance(part, np.ndarray) else part

    def round(self, decimals: Any = 0, out: Any = None) -> Any:
        rounded = np.asarray(self).round(decimals, out)
        return flagged(rounded, self.extrapolated) if out is None else out

    def __iter__(self) -> Any:
        plain = np.asarray(self)
        return iter(plain) if self.ndim < 2 else map(flagged, plain, self.extrapolated)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        if array is self:
            return self
        return np.asarray(array)[()] if np.ndim(array) == 0 else np.asarray(array)

    def __reduce__(self) -> Any:
        return flagged, (np.array(self), self.extrapolated)

    def __repr__(self) -> str:
        beyond = self.extrapolated
        return self._text("array(", ", ", ")") if beyond.any() else repr(np.asarray(self))

    def __str__(self) -> str:
        return self._text("", " ", "") if self.extrapolated.any() else str(np.asarray(self))

    def _text(self, prefix: str, separator: str, suffix: str) -> str:
        values, beyond = np.asarray(self).ravel(), self.extrapolated
        options = np.get_printoptions()
        whole = self.size <= options["threshold"]

        def cell(position: int) -> str:
            number = np.array2string(values[position : position + 1])[1:-1]
            return number + ("*" if beyond.flat[position] else "")

        positions = np.arange(self.size).reshape(self.shape)
        formatter: Any = {"int": cell}
        text = np.array2string(positions, separator=separator, prefix=prefix, formatter=formatter)
        return "\n".join([prefix + text + suffix, *_footnote(beyond, whole)])


def flagged(values: Floats, beyond: Bools) -> Floats:
    """`values` itself, or if any lies `beyond` follow-up, a view of it that prints marks."""
    if not beyond.any():
        return values
    view = values.view(Extrapolated)
    view._marked = np.where(beyond, values, np.nan)
    return view


def _footnote(beyond: Bools, whole: bool, text: str = _FOOTNOTE) -> list[str]:
    count = np.count_nonzero(beyond)
    if count == 0:
        return []
    return [text if whole else f"{text}: {count:,} of {beyond.size:,} values"]


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"
