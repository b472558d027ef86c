"""A fit as a table for people. It is made from values, and knows nothing of models."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from .tables import Row, Table, number_text, pvalue_text

# Beyond this many degrees of freedom, a fraction changes no interval by a thousandth.
_MANY_DF = 100
_MOST_DECIMALS = 6
_WIDE_INTERVAL = 1.0  # a half-width beyond which hundredths of a number over ten mean nothing
_HUGE = 1e5  # from here on, powers of ten read better


@dataclass(frozen=True, eq=False)
class Line:
    """One line of a table of estimates, on the scale of the coefficients."""

    term: str
    label: str
    # A "contrast" is a coefficient of a factor that is not one level against the reference.
    role: Literal["heading", "reference", "estimate", "contrast"]
    coef: float = math.nan
    se: float = math.nan
    df: float = math.inf
    z: float = math.nan
    pvalue: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    name: str | None = None  # if the line is one of the model's coefficients
    nested: bool = False  # whether it stands under a heading
    has_ratio: bool = True  # false for a spline's basis, whose columns mean nothing alone
    varies_with: tuple[str, ...] = ()  # nor has a term that interacts with a basis of these
    n_rows: int | None = None
    n_events: int | None = None

    @property
    def estimated(self) -> bool:
        return self.role in ("estimate", "contrast")

    @property
    def instead_of_ratio(self) -> str:
        return f"varies with {', '.join(self.varies_with)}" if self.varies_with else "nonlinear"

    @property
    def unbounded(self) -> bool:
        return math.isinf(self.se)

    @property
    def fixed(self) -> bool:
        return self.se == 0


class Summary(str):
    """The text of a fit, which a notebook shows as a table. Made by :meth:`RankAFTResult.summary`.

    Its other forms escape the names and levels that came with the data. With ``notes=False``
    they give the table alone, without the title, the facts above it and the notes below.
    """

    _table: Table

    def __new__(cls, _table: Table, /) -> Self:
        summary = super().__new__(cls, _table.to_text())
        summary._table = _table
        return summary

    def __getnewargs__(self) -> tuple[Any]:
        return (self._table,)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_markdown(self, *, notes: bool = True) -> str:
        """The summary as Markdown."""
        return self._part(notes).to_markdown()

    def to_latex(self, *, notes: bool = True) -> str:
        """The summary as LaTeX, which needs no package."""
        return self._part(notes).to_latex()

    def to_html(self, *, notes: bool = True) -> str:
        """The summary as a fragment of HTML."""
        return self._part(notes).to_html()

    def _part(self, notes: bool) -> Table:
        return self._table if notes else replace(self._table, title="", facts={}, notes=())


# A column is its heading, and the text of its cell on a line.
Column = tuple[str, Callable[[Line], str]]


def full_table(lines: Sequence[Line], level: float, ratios: bool, unit: str) -> Table:
    """Every coefficient with all its statistics."""
    limit = _ratio_text if ratios else number_text
    columns: list[Column] = [("coef", _coef_text), ("se", _se_text)]
    if ratios:
        columns.append(("time ratio", lambda line: _estimate_text(line, _ratio_text)))

    def end(side: str) -> Column:
        def text(line: Line) -> str:
            shown = line.estimated and (line.has_ratio or not ratios)
            return "" if not shown else "-" if line.fixed else limit(getattr(line, side))

        return f"{side} {100 * level:g}%", text

    columns += [end("lower"), end("upper")]
    small_sample = any(math.isfinite(line.df) for line in lines)
    columns.append(("t" if small_sample else "z", _of_coefficients(_z_text)))
    if small_sample:
        columns.append(("df", _of_coefficients(_df_text)))
    columns.append(("p", _of_coefficients(lambda line: pvalue_text(line.pvalue))))
    return _table(lines, columns, unit)


def brief_table(
    lines: Sequence[Line], level: float, ratios: bool, term_pvalues: Mapping[str, float], unit: str
) -> Table:
    """Estimates, intervals and p-values. A heading has its term's test, and a spline no more."""

    def estimate(line: Line) -> str:
        if line.role == "reference":
            return "reference"
        if not line.estimated or not line.has_ratio:
            return ""
        return "unbounded" if line.unbounded else rounded_texts(line, ratios)[0]

    def interval(line: Line) -> str:
        if not line.has_ratio:
            return ""
        if line.fixed or math.isnan(line.lower):
            return "fixed" if line.fixed else "-"
        return " to ".join(rounded_texts(line, ratios)[1:])

    def pvalue(line: Line) -> str:
        if line.varies_with:  # it would test the effect at one arbitrary value
            return ""
        if line.role == "heading" and line.term in term_pvalues:
            return pvalue_text(term_pvalues[line.term])
        return pvalue_text(line.pvalue) if line.estimated else ""

    columns: list[Column] = [
        ("time ratio" if ratios else "coef", estimate),
        (f"{100 * level:g}% interval", _of_coefficients(interval)),
        ("p", pvalue),
    ]
    shown = [
        line
        if line.has_ratio or line.nested
        else replace(line, label=f"{line.label} ({line.instead_of_ratio})")
        for line in lines
        if line.role != "contrast"
        and (line.has_ratio or not line.nested or line.n_rows is not None)
    ]
    return _table(shown, columns, unit)


def _table(lines: Sequence[Line], columns: list[Column], unit: str) -> Table:
    """`unit` is what a level's `n_rows` counts."""
    if any(line.n_rows is not None for line in lines):
        rows: Column = unit, lambda line: _count_text(line.n_rows)
        columns = [rows, ("events", lambda line: _count_text(line.n_events)), *columns]
    return Table(
        ["", *(heading for heading, _ in columns)],
        [
            Row(
                line.label,
                [text(line) for _, text in columns],
                "term" if line.role == "heading" else "level" if line.nested else "plain",
            )
            for line in lines
        ],
    )


def _of_coefficients(text: Callable[[Line], str]) -> Callable[[Line], str]:
    return lambda line: text(line) if line.estimated else ""


def _count_text(count: int | None) -> str:
    return "" if count is None else f"{count:,}"


def _coef_text(line: Line) -> str:
    if not line.estimated:
        return "reference" if line.role == "reference" else ""
    return "unbounded" if line.unbounded else number_text(line.coef)


def _se_text(line: Line) -> str:
    return "" if not line.estimated else "fixed" if line.fixed else number_text(line.se)


def _estimate_text(line: Line, text: Callable[[float], str]) -> str:
    if not line.estimated or not line.has_ratio:
        return ""
    return "-" if line.unbounded else text(line.coef)


def _z_text(line: Line) -> str:
    return "-" if math.isnan(line.z) else f"{line.z:.2f}"


def _df_text(line: Line) -> str:
    return "-" if math.isnan(line.z) else f"{line.df:.{int(line.df < _MANY_DF)}f}"


def _ratio_text(coef: float) -> str:
    """exp(`coef`), with enough digits to tell it from 1."""
    with np.errstate(over="ignore"):
        ratio = float(np.exp(coef))
    return f"{ratio:.6f}" if 0 < abs(ratio - 1) < 1e-4 else number_text(ratio)


def rounded_texts(line: Line, ratios: bool) -> list[str]:
    """The estimate and its limits, to two decimals, or more if the interval is narrow."""
    with np.errstate(over="ignore"):
        values = np.array([line.coef, line.lower, line.upper])
        values = np.exp(values) if ratios else values
    scale = (values[2] - values[1]) / 2
    if not 0 < scale < np.inf:
        scale = abs(values[0] - ratios)
    decimals = max(2, math.ceil(-math.log10(scale / 2))) if 0 < scale < np.inf else 2
    # An estimate that would read as "no effect" gets one more, and so does a ratio of one figure.
    is_faint = round(values[0], decimals) == ratios != values[0]
    is_small = ratios and round(values[0], decimals) < 10.0 ** (1 - decimals)
    decimals += bool((is_faint and scale < 10.0 ** (1 - decimals)) or (is_small and values[2] < 1))
    # One or two more show on which side of "no effect" a limit lies.
    for _ in range(2):
        decimals += any(0 < abs(limit - ratios) < 10.0**-decimals / 2 for limit in values[1:])
    if decimals > _MOST_DECIMALS and not (ratios and abs(values[0] - 1) < 1 / 2):
        return [f"{value:.2e}" for value in values]
    # A ratio near zero is not zero, and a large number needs no decimals that its interval swamps.
    if scale > _WIDE_INTERVAL:
        return [_three_figures(value, decimals, ratios) for value in values]
    return [_with_decimals(value, decimals, ratios) for value in values]


def _with_decimals(value: float, decimals: int, is_ratio: bool) -> str:
    if abs(value) >= _HUGE or (is_ratio and 0 < value < 10.0**-decimals):
        return f"{value:.2g}"
    return f"{value:.{decimals}f}"


def _three_figures(value: float, decimals: int, is_ratio: bool) -> str:
    if 10 <= abs(value) < _HUGE:
        return f"{value:.{int(abs(value) < 100)}f}"
    return _with_decimals(value, decimals, is_ratio)
