"""The figures that the command saves, drawn without pyplot and so without a display."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ... import PooledResult, RankAFTResult, plot
from ..._api.result.population.standardized import Standardized
from ..._api.result.term_tests import TestTable
from ..._api.views import lines as views
from ..._api.views.plots import Profiles
from ..._api.views.plots import typical_profiles as typical_profiles
from ..._support.optional import require
from ...plot._axes import plain
from .._model.analysis import Analysis
from .._model.new_rows import NewRows
from .document import Panel

# More than these of one kind would bury the tables; more curves than these cannot be told apart.
_MOST_PANELS = 6
_MOST_CURVES = 8
# A plot of drift costs several fits, which beyond this many rows is seconds.
_MOST_ROWS_FOR_DRIFTS = 50_000
_WIDE = (6.4, 4.0)  # inches, for a figure that stands alone


def figure_of(panels: Sequence[Panel]) -> Any:
    """One above another."""
    widths, heights = zip(*(panel.size for panel in panels), strict=True)
    matplotlib = require("matplotlib.figure", "A plot")
    figure = matplotlib.Figure((max(widths), sum(heights)), layout="constrained")
    grid = figure.subplots(len(panels), squeeze=False, height_ratios=heights)
    for panel, (ax,) in zip(panels, grid, strict=True):
        panel.draw(ax=ax)
        if len(panels) > 1:
            ax.set_title(plain(panel.caption), loc="left", fontsize="medium")
    return figure


def save_panels(panels: Sequence[Panel], path: Path) -> None:
    if not panels:
        raise ValueError(f"--plot draws the curves of at most {_MOST_CURVES} rows.")
    figure = figure_of(panels)
    try:
        figure.savefig(path, dpi=200)
    except RuntimeError as error:  # a format that needs a program such as TeX
        raise ValueError(f"Cannot save {path}: {error}") from error


def forest(result: RankAFTResult | PooledResult, args: argparse.Namespace) -> Panel:
    level, method = args.level, args.interval
    quantity = "Time ratios" if views.log_time(result) else "Coefficients"
    return Panel(
        f"{quantity} with {100 * level:g}% intervals.",
        partial(plot.forest, result, level=level, method=method),
        (6.4, 1.2 + 0.3 * len(views.lines(result, level, method))),
    )


def effects(analysis: Analysis) -> Iterator[Panel]:
    """A curve for each variable under a spline, whose coefficients say nothing singly."""
    curved = [term for term in views.terms(analysis.result) if term.kind == "basis"]
    for name in list(dict.fromkeys(term.variables[0] for term in curved))[:_MOST_PANELS]:
        draw = partial(plot.effect, analysis.result, name, level=analysis.args.level)
        yield Panel(f"The effect of {name}.", draw)


def curves(analysis: Analysis) -> Iterator[Panel]:
    """Observed against fitted survival, by each factor or else by the first variables."""
    terms = [term for term in views.terms(analysis.result) if len(term.variables) == 1]
    remark = ", with the other causes as censoring" * bool(analysis.args.causes)
    terms.sort(key=lambda term: term.kind != "factor")
    for name in list(dict.fromkeys(term.variables[0] for term in terms))[:_MOST_PANELS]:
        draw = partial(plot.kaplan_meier, analysis.result, name)
        yield Panel(f"Observed and fitted survival, by {name}{remark}.", draw, (5.4, 4.4))


def drifts(analysis: Analysis, test: TestTable) -> Iterator[Panel]:
    """Of the terms that fit worst. One column of a spline means nothing, and nor does its drift."""
    labels = {term.name: term.label for term in views.terms(analysis.result) if term.has_ratio}
    names = [test.names[j] for j in np.argsort(test.pvalues[:-1]) if test.names[j] in labels]
    is_large = len(analysis.result.model.rows_used) > _MOST_ROWS_FOR_DRIFTS
    for name in names[: 1 if is_large else _MOST_PANELS]:
        draw = partial(plot.drift, analysis.result, name, level=analysis.args.level)
        yield Panel(f"How the effect of {labels[name]} drifts.", draw)


def profiles_of(rows: NewRows) -> Profiles:
    return Profiles(rows.X, rows.options, [f"line {line}" for line in rows.lines], "")


def survival(model: Any, rows: Profiles, level: float | None) -> Iterator[Panel]:
    return _by_row("Predicted survival", plot.survival, model, rows, level)


def mean_counts(model: Any, rows: Profiles, level: float | None) -> Iterator[Panel]:
    return _by_row("The mean number of events", plot.mean_count, model, rows, level)


def incidences(
    fits: Mapping[str, RankAFTResult], rows: Profiles, level: float | None
) -> Iterator[Panel]:
    return _by_row("Cumulative incidence", plot.cumulative_incidence, fits, rows, level)


def standardized(curves: Standardized, name: str) -> Iterator[Panel]:
    draw = partial(plot.standardized, curves)
    yield Panel(f"Survival of the fit's rows, with {name} set to each value.", draw)
    caption = f"The difference from {name} = {curves.values[0]}."
    yield Panel(caption, partial(draw, contrast="difference"))


def _by_row(
    what: str, draw: Any, model: Any, rows: Profiles, level: float | None
) -> Iterator[Panel]:
    if len(rows.labels) <= _MOST_CURVES:
        draw = partial(draw, model, rows.X, labels=rows.labels, level=level, **rows.options)
        yield Panel(f"{what}{rows.remark}.", draw, _WIDE)
