"""Predictions as users get them: with their limits, and with a mark where they extrapolate."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._support.typing import Bools, Floats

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
    _subjects: list[Any] | None = field(default=None, kw_only=True)  # if rows are histories

    @property
    def extrapolated(self) -> Bools:
        """Which estimates concern a time beyond the end of follow-up."""
        return np.zeros(np.shape(self.estimate), bool) if self._beyond is None else self._beyond

    def __repr__(self) -> str:
        arrays = [np.atleast_1d(a) for a in (self.estimate, self.lower, self.upper)]
        beyond, size = np.atleast_1d(self.extrapolated), arrays[0].size
        header = ["subject" if self._subjects else "row"]
        header += [self._points[0] if self._points else "column"] * (arrays[0].ndim - 1)
        header += ["estimate", *(f"{side} {100 * self.level:g}%" for side in ("lower", "upper"))]
        shown = range(size) if size <= _MAX_LINES else [*range(5), *range(size - 5, size)]
        rows, marks = [header], [""]
        for position in shown:
            index = np.unravel_index(position, arrays[0].shape)
            labels = [str(i) for i in index]
            if self._subjects:
                labels[0] = str(self._subjects[index[0]])
            if self._points and len(index) == 2:
                labels[1] = f"{self._points[1][index[1]]:g}"
            rows.append(labels + [_number(array.item(position)) for array in arrays])
            marks.append(" *" if beyond[index] else "")
        widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
        lines = [
            "  ".join(map(str.rjust, row, widths)) + mark
            for row, mark in zip(rows, marks, strict=True)
        ]
        if len(shown) < size:
            lines.insert(6, "...".rjust(widths[0]))
        return "\n".join(lines + _footnote(beyond, whole=len(shown) == size))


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


def _footnote(beyond: Bools, whole: bool) -> list[str]:
    count = np.count_nonzero(beyond)
    if count == 0:
        return []
    return [_FOOTNOTE if whole else f"{_FOOTNOTE}: {count:,} of {beyond.size:,} values"]


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"
