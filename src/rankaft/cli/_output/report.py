"""One page of HTML that holds a whole analysis, and loads nothing else."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Iterable
from dataclasses import replace
from html import escape

import numpy as np

from ... import __version__
from ..._api.result.term_tests import TestTable
from ..._api.views import lines as views
from ..._report.tables import Table
from .._model.analysis import Analysis
from . import figures as _figures

_DOTS_PER_INCH = 170  # sharp on a dense screen, and the size does not grow with the rows
_MOST_PREDICTED_LINES = 1000  # beyond this a page is no way to read them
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


def page(analysis: Analysis, source: str, command: str) -> str:
    """`source` names the data, and `command` is the one that was run."""
    result, summary = analysis.result, analysis.summary()
    forest = [_figures.forest(analysis), *_figures.effects(analysis)]
    method = "score" if np.isnan(result.se).any() else "wald"
    _, anova = _test(analysis, "anova", lambda: result.anova(method=method))
    test, lack_of_fit = _test(analysis, "lack_of_fit", result.lack_of_fit)
    # The terms that fit worst come first.
    doubted = [] if test is None else [test.names[j] for j in np.argsort(test.pvalues[:-1])]
    sections = {
        "Estimates": _untitled(summary) + _panels(analysis, forest),
        "Tests of terms": anova,
        "Lack of fit": lack_of_fit + _panels(analysis, _figures.drifts(analysis, doubted)),
        "Observed and fitted survival": _panels(analysis, _figures.curves(analysis)),
    }
    if analysis.predictions:
        table = _untitled(_shortened(analysis.predictions.table()))
        sections["Predictions"] = table + _panels(analysis, _figures.predicted(analysis))
    body = [f"<h2>{heading}</h2>\n{html}" for heading, html in sections.items() if html]
    lines = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>rankaft: {escape(source)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f'<h1>{escape(summary.title)}</h1>\n<p class="source">{escape(source)}</p>',
        _warnings([*analysis.messages.about_file, *analysis.messages.about_model]),
        *body,
        f"<footer>rankaft {__version__}<br><code>{escape(command)}</code></footer>",
        "</body>\n</html>\n",
    ]
    return "\n".join(filter(None, lines))


def _test(
    analysis: Analysis, key: str, compute: Callable[[], TestTable]
) -> tuple[TestTable | None, str]:
    """A test and its table. The page has one that was not asked for only if the model does."""
    try:
        test = analysis.tests.get(key) or compute()
    except ValueError as error:
        return None, _note(f"Not available. {analysis.messages.reword(error)}")
    return test, analysis.reworded(views.table(test)).to_html()


def _untitled(table: Table) -> str:
    return replace(table, title="").to_html()


def _shortened(table: Table) -> Table:
    if len(table.rows) <= _MOST_PREDICTED_LINES:
        return table
    note = "The table is cut short. Use --format csv for all of it."
    return replace(table, rows=table.rows[:_MOST_PREDICTED_LINES], notes=[*table.notes, note])


def _panels(analysis: Analysis, panels: Iterable[_figures.Panel]) -> str:
    """The figures, and the reason for any that this model does not have."""
    figures, reasons = [], []
    for panel in panels:
        image = io.BytesIO()
        try:
            panel.figure().savefig(image, format="png", dpi=_DOTS_PER_INCH)
        except ValueError as error:
            reasons.append(_note(f"Not drawn. {analysis.messages.reword(error)}"))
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
