"""One page of HTML that holds a whole analysis, and loads nothing else."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable
from dataclasses import replace
from html import escape

from ... import __version__
from ..._report.tables import Table
from .._messages import Messages
from .document import Document, Panel, Section
from .figures import figure_of

_DOTS_PER_INCH = 170  # sharp on a dense screen, and the size does not grow with the rows
_MOST_LINES = 1000  # beyond this a page is no way to read them
# The browser itself then refuses any script or request, should one ever get past the escaping.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2330; background: #fff;
  max-width: 62rem; margin: 2.5rem auto; padding: 0 1.25rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; line-height: 1.25; margin-bottom: .25rem }
h2 { font-size: 1.15rem; margin-top: 2.5rem; padding-bottom: .25rem;
  border-bottom: 1px solid #d5dae2; break-after: avoid }
.rankaft-summary { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .75rem 0;
  border-top: 2px solid #1c2330; border-bottom: 2px solid #1c2330 }
th, td { padding: .2rem .7rem; text-align: right }
td { white-space: nowrap }
thead th { border-bottom: 1px solid #1c2330 }
tbody th { font-weight: 600 }
tbody tr:hover { background: #f1f4f8 }
.warnings { background: #fff6e0; border-left: 4px solid #d99000; margin: 1.5rem 0;
  padding: .1rem 1rem }
.figures { display: flex; flex-wrap: wrap; gap: 1.25rem 2rem }
figure { margin: 0; max-width: 100%; break-inside: avoid }
img { max-width: 100% }
figcaption, footer, .source, .rankaft-note { color: #525c6e; font-size: .9rem }
footer { margin-top: 3rem }
@media print { body { margin: 0; font-size: 11px } }
"""


def page(document: Document, messages: Messages, source: str, command: str) -> str:
    """`source` names the data, and `command` is the one that was run."""
    first, *others = document.sections
    assert first.table is not None
    table = first.table()  # whose title is the page's
    first = replace(first, table=lambda: replace(table, title=""))
    contents = [(section.heading, _content(section, messages)) for section in (first, *others)]
    body = [f"<h2>{escape(heading)}</h2>\n{html}" for heading, html in contents if html]
    lines = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>rankaft: {escape(source)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f'<h1>{escape(table.title)}</h1>\n<p class="source">{escape(source)}</p>',
        _warnings([*messages.about_file, *messages.about_model]),
        *body,
        f"<footer>rankaft {__version__}<br><code>{escape(command)}</code></footer>",
        "</body>\n</html>\n",
    ]
    return "\n".join(filter(None, lines))


def _content(section: Section, messages: Messages) -> str:
    try:
        table = section.table and messages.reworded(_shortened(section.table()))
        panels = list(section.panels())
    except ValueError as error:
        if section.is_asked:
            raise
        return _note(f"Not available. {messages.reword(error)}")
    if table is None or not (table.rows or section.is_asked):
        return _panels(panels, messages)
    untitled = replace(table, title="") if table.title == section.heading else table
    return untitled.to_html() + _panels(panels, messages)


def _shortened(table: Table) -> Table:
    if len(table.rows) <= _MOST_LINES:
        return table
    note = "The table is cut short. Use --format csv for all of it."
    return replace(table, rows=table.rows[:_MOST_LINES], notes=[*table.notes, note])


def _panels(panels: Iterable[Panel], messages: Messages) -> str:
    """The figures, and the reason for any that this model does not have."""
    figures, reasons = [], []
    for panel in panels:
        image = io.BytesIO()
        try:
            figure_of([panel]).savefig(image, format="png", dpi=_DOTS_PER_INCH)
        except ValueError as error:
            reasons.append(_note(f"Not drawn. {messages.reword(error)}"))
            continue
        address = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
        caption, width = escape(panel.caption), round(90 * panel.size[0])
        figures.append(
            f'<figure><img alt="{caption}" width="{width}" src="{address}">'
            f"<figcaption>{caption}</figcaption></figure>\n"
        )
    gallery = f'\n<div class="figures">\n{"".join(figures)}</div>' if figures else ""
    return gallery + "".join(dict.fromkeys(reasons))


def _note(text: str) -> str:
    return f'<p class="rankaft-note">{escape(text)}</p>'


def _warnings(messages: list[str]) -> str:
    items = "".join(f"<p><strong>Warning.</strong> {escape(text)}</p>" for text in messages)
    return items and f'<section class="warnings">{items}</section>'
