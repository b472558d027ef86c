"""The figures that the command saves, drawn without pyplot and so without a display."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from ... import plot
from ..._api.views import lines as views
from ..._support.optional import require
from .._model.analysis import Analysis

# More than these of one kind would bury the tables; more curves than these cannot be told apart.
_MOST_PANELS = 6
_MOST_CURVES = 8
# A plot of drift costs several fits, which beyond this many rows is seconds.
_MOST_ROWS_FOR_DRIFTS = 50_000


class Panel(NamedTuple):
    caption: str
    draw: Callable[..., object]  # takes ax=
    size: tuple[float, float] = (5.0, 3.5)  # inches

    def figure(self) -> Any:
        figure = require("matplotlib.figure", "A plot").Figure(self.size, layout="constrained")
        self.draw(ax=figure.subplots())
        return figure


def forest(analysis: Analysis) -> Panel:
    result, level, method = analysis.result, analysis.level, analysis.interval
    quantity = "Time ratios" if views.log_time(result) else "Coefficients"
    return Panel(
        f"{quantity} with {100 * level:g}% intervals.",
        partial(plot.forest, result, level=level, method=method),
        (6.4, 1.2 + 0.3 * len(views.lines(result, level, method))),
    )


def save_forest(analysis: Analysis, path: str) -> None:
    figure = forest(analysis).figure()
    try:
        figure.savefig(path, dpi=200)
    except RuntimeError as error:  # a format that needs a program such as TeX
        raise ValueError(f"Cannot save {path}: {error}") from error


def effects(analysis: Analysis) -> Iterator[Panel]:
    """A curve for each variable under a spline, whose coefficients say nothing singly."""
    curved = [term for term in views.terms(analysis.result) if term.kind == "basis"]
    for name in list(dict.fromkeys(term.variables[0] for term in curved))[:_MOST_PANELS]:
        draw = partial(plot.effect, analysis.result, name, level=analysis.level)
        yield Panel(f"The effect of {name}.", draw)


def curves(analysis: Analysis) -> Iterator[Panel]:
    """Observed against fitted survival, by each factor or else by the first variables."""
    terms = [term for term in views.terms(analysis.result) if len(term.variables) == 1]
    terms.sort(key=lambda term: term.kind != "factor")
    for name in list(dict.fromkeys(term.variables[0] for term in terms))[:_MOST_PANELS]:
        draw = partial(plot.kaplan_meier, analysis.result, name)
        yield Panel(f"Observed and fitted survival, by {name}.", draw)


def drifts(analysis: Analysis, names: list[str]) -> Iterator[Panel]:
    labels = {term.name: term.label for term in views.terms(analysis.result)}
    is_large = len(analysis.result.model.rows_used) > _MOST_ROWS_FOR_DRIFTS
    for name in names[: 1 if is_large else _MOST_PANELS]:
        draw = partial(plot.drift, analysis.result, name, level=analysis.level)
        yield Panel(f"How the effect of {labels[name]} drifts.", draw)


def predicted(analysis: Analysis) -> Iterator[Panel]:
    if analysis.predictions and len((rows := analysis.predictions.rows).lines) <= _MOST_CURVES:
        labels = [f"line {line}" for line in rows.lines]
        options = {"labels": labels, "level": analysis.level, **rows.options}
        draw = partial(plot.survival, analysis.result, rows.X, **options)
        yield Panel("Predicted survival.", draw, (6.4, 4.0))
