"""Tables of text, and how they are written as plain text, Markdown, LaTeX and HTML.

Every cell is escaped on the way out, so any of them may hold a user's words.
"""

from __future__ import annotations

import html
import math
import re
import textwrap
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

_LINE_WIDTH = 88
_LEAST_PVALUE = 1e-4  # smaller ones claim more than a large-sample approximation knows

# An underscore inside a word, as in most column names, is not markup.
_MARKDOWN_MARKUP = re.compile(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])|^[#+]|^-(?= )|@(?=\w)")
_LATEX_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': "''",
        # After \\ or a rule, these would be read as the start of its argument.
        "[": "{[}",
        "*": "{*}",
        "×": r"$\times$",
        "≤": r"$\leq$",
        "≥": r"$\geq$",
        "−": "$-$",
        "Ψ": r"$\Psi$",
        "ψ": r"$\psi$",
        "β": r"$\beta$",
    }
)


class Row(NamedTuple):
    """A label and its cells. A "term" heads the "level" rows that follow it."""

    label: str
    cells: Sequence[str] = ()
    style: Literal["plain", "term", "level"] = "plain"


@dataclass(frozen=True)
class Table:
    """A header, whose first cell stands over the labels, and rows, with the text around them."""

    header: Sequence[str]
    rows: Sequence[Row]
    title: str = ""
    facts: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()

    def to_text(self) -> str:
        lines = [[_one_line(cell) for cell in self.header]]
        lines += [
            ["  " * (row.style == "level") + _one_line(row.label), *self._cells(row)]
            for row in self.rows
        ]
        widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
        table = [_aligned(line, widths) for line in lines]
        table.insert(1, "-" * (sum(widths) + 2 * len(widths) - 2))
        indent = max([10, *map(len, self.facts)]) + 2
        facts = [f"{key + ':':<{indent}}{_one_line(fact)}" for key, fact in self.facts.items()]
        notes = [textwrap.fill(f"Note: {note}", _LINE_WIDTH) for note in self.notes]
        return _paragraphs(self.title, "\n".join(facts), "\n".join(table), *notes)

    def to_markdown(self) -> str:
        lines = [[_markdown(cell) for cell in self.header]]
        for row in self.rows:
            label = _markdown(row.label)
            label = {"term": f"**{label}**", "level": f"&emsp;{label}"}.get(row.style, label)
            lines.append([label, *map(_markdown, self._cells(row))])
        widths = [max(4, *map(_width, column)) for column in zip(*lines, strict=True)]
        rule = [":".ljust(widths[0], "-"), *(":".rjust(width, "-") for width in widths[1:])]
        lines.insert(1, rule)
        return _paragraphs(
            self.title and f"**{_markdown(self.title)}**",
            "\n".join(f"- {_markdown(f'{key}: {fact}')}" for key, fact in self.facts.items()),
            "\n".join(f"| {' | '.join(_padded(line, widths))} |" for line in lines),
            *(f"Note: {_markdown(note)}" for note in self.notes),
        )

    def to_latex(self) -> str:
        """A tabular that needs no package, with the text around it in paragraphs."""
        lines = [r"\begin{tabular}{l" + "r" * (len(self.header) - 1) + "}", r"\hline"]
        lines += [" & ".join(map(_latex, self.header)) + r" \\", r"\hline"]
        for row in self.rows:
            label = r"\quad " * (row.style == "level") + _latex(row.label)
            cells = [re.sub(r"(?<!\w)-(?=\d|inf)", "$-$", _latex(c)) for c in self._cells(row)]
            lines.append(" & ".join([label, *cells]) + r" \\")
        lines += [r"\hline", r"\end{tabular}"]
        facts = " \\\\\n".join(_latex(f"{key}: {fact}") for key, fact in self.facts.items())
        blocks = [self.title and rf"\textbf{{{_latex(self.title)}}}", facts, "\n".join(lines)]
        blocks += [f"Note: {_latex(note)}" for note in self.notes]
        blocks = [block for block in blocks if block]
        if len(blocks) == 1:
            return blocks[0]
        return "\n\n\\medskip\n".join(f"\\noindent\n{block}" for block in blocks)

    def to_html(self) -> str:
        """A fragment that needs no style sheet, with classes for those who have one."""
        escape = html.escape
        parts = [f"<p><strong>{escape(self.title)}</strong></p>"] if self.title else []
        if self.facts:
            facts = "<br>".join(escape(f"{key}: {fact}") for key, fact in self.facts.items())
            parts.append(f'<p class="rankaft-facts">{facts}</p>')
        header = "".join(f'<th scope="col">{escape(cell)}</th>' for cell in self.header)
        parts.append(
            '<table class="rankaft-table" style="text-align:right;border-spacing:1em 0.1em">'
        )
        parts.append(f"<thead><tr>{header}</tr></thead>\n<tbody>")
        for row in self.rows:
            indent = ";padding-left:1.5em;font-weight:normal" * (row.style == "level")
            label = f'<th scope="row" style="text-align:left{indent}">{escape(row.label)}</th>'
            cells = "".join(f"<td>{escape(cell)}</td>" for cell in self._cells(row))
            parts.append(f'<tr class="rankaft-{row.style}">{label}{cells}</tr>')
        parts.append("</tbody>\n</table>")
        parts += [f'<p class="rankaft-note">Note: {escape(note)}</p>' for note in self.notes]
        return "\n".join(['<div class="rankaft-summary">', *parts, "</div>"])

    def _cells(self, row: Row) -> list[str]:
        return [*map(_one_line, row.cells), *[""] * (len(self.header) - 1 - len(row.cells))]


def number_text(value: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value + 0:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e5 else f"{value:.2e}"


def pvalue_text(pvalue: float) -> str:
    if math.isnan(pvalue):
        return "-"
    return f"<{_LEAST_PVALUE:.4f}" if pvalue < _LEAST_PVALUE else f"{pvalue:.4f}"


def _one_line(text: str) -> str:
    """Without line breaks, or the control characters that a terminal would obey."""
    visible = (" " if unicodedata.category(c) == "Cc" else c for c in text)
    return " ".join("".join(visible).split())


def _width(text: str) -> int:
    """In a terminal's columns."""
    return sum(
        1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c)
    )


def _padded(cells: Sequence[str], widths: Sequence[int]) -> list[str]:
    gaps = [" " * (width - _width(cell)) for cell, width in zip(cells, widths, strict=True)]
    return [cells[0] + gaps[0], *map(str.__add__, gaps[1:], cells[1:])]


def _aligned(cells: Sequence[str], widths: Sequence[int]) -> str:
    return "  ".join(_padded(cells, widths)).rstrip()


def _paragraphs(*blocks: str) -> str:
    return "\n\n".join(block for block in blocks if block)


def _markdown(text: str) -> str:
    return html.escape(_MARKDOWN_MARKUP.sub(r"\\\g<0>", _one_line(text)), quote=False)


def _latex(text: str) -> str:
    return _one_line(text).translate(_LATEX_ESCAPES)
