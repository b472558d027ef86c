"""Curves for a population: standardised survival, cumulative incidence and mean counts."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import cycle
from typing import Any

import numpy as np

from .._api.result.population import incidence
from .._api.result.population.standardized import Standardized
from .._api.result.result import RankAFTResult
from .._api.result.saved import SavedModel
from .._api.views import population as views
from .._support.typing import Floats
from ._axes import BAND, GUIDE, axes, plain

_MOST_IN_LEGEND = 12
_STYLES = "-", "--", "-.", ":"


def standardized(
    curves: Standardized, *, contrast: str | None = None, until: float | None = None, ax: Any = None
) -> Any:
    """Each arm's standardised survival, with pointwise bands. Marked estimates are dotted.

    Parameters
    ----------
    curves : Standardized
        From :meth:`RankAFTResult.standardize`.
    contrast : {"difference", "ratio"}, optional
        Draw each later arm against the first instead.
    until : float, optional
        Draw up to this time, and not to the end of follow-up.
    ax : matplotlib Axes, optional
    """
    times = views.times_of_arms(curves, until)
    found, ax = curves.survival(times, contrast), axes(ax)
    for k, label in enumerate(views.row_labels(found)):
        marked = found.extrapolated[k]
        colour = _draw(ax, times, found, k, marked, label=plain(label))
        if marked.any():
            dotted = np.where(marked | np.append(marked[1:], False), found.estimate[k], np.nan)
            ax.plot(times, dotted, color=colour, linestyle=":", drawstyle="steps-post")
    if found.extrapolated.any():
        ax.plot([], [], color="0.3", linestyle=":", label="Extrapolated")
    if contrast is None:
        ax.set_ylim(0, 1.02)
    else:
        ax.axhline(contrast == "ratio", **GUIDE)
    what = f"{contrast.capitalize()} in survival" if contrast else "Standardized survival"
    return _finish(ax, times, what, curves.level, plain(curves.variable))


def cumulative_incidence(
    fits: Mapping[Any, RankAFTResult],
    X: Any,
    *,
    labels: Sequence[str] | None = None,
    level: float | None = 0.95,
    until: float | None = None,
    ax: Any = None,
    **rows: Any,
) -> Any:
    """Each cause's cumulative incidence in a colour, with a style of line for each row of `X`.

    `fits`, `X`, `level` and `rows` are as for :func:`rankaft.cumulative_incidence`, and the rest
    as for :func:`survival`.
    """
    times = views.times_of_fit(incidence.checked(fits)[0], until, rows.get("given"))
    with _ending_quietly():
        found = incidence.cumulative_incidence(fits, X, times, level=level, **rows)
    ax = axes(ax)
    for cause, curves in found.items():
        names, colour = _names(curves, labels), None
        for k, (name, style) in enumerate(zip(names, cycle(_STYLES))):
            label = f"{cause}: {name}" if labels or len(names) > 1 else cause
            colour = _draw(ax, times, curves, k, label=plain(label), color=colour, linestyle=style)
    ax.set_ylim(bottom=0)
    return _finish(ax, times, "Cumulative incidence", level)


def mean_count(
    result: RankAFTResult | SavedModel,
    X: Any,
    *,
    labels: Sequence[str] | None = None,
    level: float | None = 0.95,
    until: float | None = None,
    ax: Any = None,
    **rows: Any,
) -> Any:
    """The mean number of recurrent events over time, for each row of `X`.

    `X`, `level` and `rows` are as for :meth:`RankAFTResult.predict_mean_count`, and the rest as
    for :func:`survival`.
    """
    times = views.times_of_fit(result, until, rows.get("given"))
    with _ending_quietly():
        found = result.predict_mean_count(X, times, level=level, **rows)
    ax = axes(ax)
    for k, name in enumerate(_names(found, labels)):
        _draw(ax, times, found, k, label=plain(name))
    ax.set_ylim(bottom=0)
    return _finish(ax, times, "Mean number of events", level)


@contextmanager
def _ending_quietly() -> Iterator[None]:
    """A curve stops at the largest residual, which needs no warning."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", views.NOT_REACHED)
        yield


def _names(found: Any, labels: Sequence[str] | None) -> Sequence[str]:
    names = views.row_labels(found)
    if labels is not None and (isinstance(labels, str) or len(labels) != len(names)):
        raise ValueError(f"labels must be a list with a name for each of the {len(names)} curves.")
    return names if labels is None else labels


def _draw(ax: Any, times: Floats, found: Any, row: int, hidden: Any = False, **style: Any) -> Any:
    """One row of an array or an Estimate. Returns the colour used."""
    values = np.where(hidden, np.nan, getattr(found, "estimate", found)[row])
    colour = ax.plot(times, values, drawstyle="steps-post", **style)[0].get_color()
    if hasattr(found, "lower"):
        ax.fill_between(
            times, found.lower[row], found.upper[row], step="post", color=colour, **BAND
        )
    return colour


def _finish(
    ax: Any, times: Floats, what: str, level: float | None, title: str | None = None
) -> Any:
    band = "" if level is None else f" with {100 * level:g}% band"
    ax.set(xlabel="Time", ylabel=what + band)
    ax.set_xlim(left=times[0], auto=None)
    if len(ax.get_legend_handles_labels()[1]) <= _MOST_IN_LEGEND:
        ax.legend(frameon=False, fontsize="small", title=title)
    return ax
