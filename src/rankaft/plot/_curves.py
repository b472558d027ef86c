"""Survival curves: predicted, observed beside fitted, and of the residuals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._api.result.result import RankAFTResult
from .._api.views import lines as views
from .._api.views import plots as plot_views
from .._support.optional import require
from ._axes import BAND, axes, plain

_MOST_IN_LEGEND = 12
_MOST_AT_RISK = 8  # more lines of numbers would leave the curves no room
_MOST_MARKS = 200  # of censoring, on one curve; more only thicken it
_LINES_AT_RISK = "rankaft_lines"  # the attribute of such numbers by which a later call finds them
_TICK_STEPS = 7  # at most; with more, numbers in the thousands touch
_LINE_HEIGHT, _FIRST_LINE = 12, 38  # points; the first is below the axis' label
_LONGEST_ROW_LABEL = 18  # characters


def survival(
    result: RankAFTResult,
    X: Any,
    *,
    labels: Sequence[str] | None = None,
    strata: Any = None,
    level: float | None = None,
    given: Any = None,
    until: float | None = None,
    offset: Any = None,
    entry: Any = None,
    subjects: Any = None,
    ax: Any = None,
) -> Any:
    """The predicted survival curve of each row of `X`, up to the end of follow-up.

    Parameters
    ----------
    result : RankAFTResult or SavedModel
    X, strata, given, offset, entry, subjects
        As for :meth:`RankAFTResult.predict_survival`. With `subjects`, each has one curve.
    labels : sequence of str, optional
        A name for each curve.
    level : float, optional
        Draw pointwise confidence bands of this level.
    until : float, optional
        Draw up to this time instead. Past the end of follow-up the curves rest on the model
        alone, and a line marks where that begins. No curve goes beyond the largest residual.
    ax : matplotlib Axes, optional
    """
    rows = {"given": given, "strata": strata, "offset": offset, "entry": entry}
    curves = plot_views.predicted_curves(result, X, level, until, subjects=subjects, **rows)
    if labels is not None and (isinstance(labels, str) or len(labels) != len(curves)):
        raise ValueError(f"labels must be a list with a name for each of the {len(curves)} curves.")
    default = [
        f"Row {k}" if curve.subject is None else f"Subject {curve.subject}"
        for k, curve in enumerate(curves)
    ]
    ax = axes(ax)
    for curve, name in zip(curves, default if labels is None else labels, strict=True):
        remark = "" if len(curve.times) else " (not bounded by the data)"
        _draw(ax, curve, label=plain(name) + remark)
    end = plot_views.end_of_follow_up(result)
    if until is not None and until > end:
        ax.axvline(end, color="0.4", linestyle=":", label="End of follow-up")
    band = "" if level is None else f" with {100 * level:g}% band"
    _finish_time_axes(ax, result, f"Predicted survival{band}")
    if labels is not None or len(curves) <= _MOST_IN_LEGEND:
        ax.legend(frameon=False, fontsize="small")
    return ax


def kaplan_meier(
    result: RankAFTResult, groups: Any = None, *, given: float | None = None, ax: Any = None
) -> Any:
    """Each group's observed survival, over the dashed curve that the fit expects of its rows.

    The observed curve is Kaplan–Meier's, or Turnbull's if some times are left- or
    interval-censored. The fitted one uses the group's own covariates and risk sets, so the two
    should agree even where the groups differ in other ways.

    Kaplan–Meier's curves have a mark at each censoring, or at an even 200 of them. For up to
    eight groups the numbers at risk stand below; they count rows, not sampling weights.

    Parameters
    ----------
    result : RankAFTResult
    groups : str or array_like, optional
        A variable of the model, or a label for each row. Numbers with more than six distinct
        values are cut at their quartiles. By default, the strata.
    given : float, optional
        Start the curves at this time. With delayed entry the default is the time when every
        group first has enough rows at risk.
    ax : matplotlib Axes, optional
    """
    found = plot_views.survival_by_group(result, groups, given)
    ax = axes(ax)
    at_risk = []
    for group in found.curves:
        colour = _draw(ax, group.observed, label=_group_label(group), linewidth=1.2, zorder=3)
        _draw(ax, group.expected, color=colour, linestyle="--", alpha=0.8)
        if group.follow_up:
            _mark_censoring(ax, group.observed, group.follow_up.censored, colour)
            at_risk.append((group, colour))
    ax.plot([], [], color="0.3", linewidth=1.2, label=_methods(found))
    ax.plot([], [], color="0.3", linestyle="--", label="Fitted")
    condition = "" if found.given is None else f", given {found.given:.4g}"
    _finish_time_axes(ax, result, f"Survival{condition}")
    if 0 < len(at_risk) <= _MOST_AT_RISK:
        _write_numbers_at_risk(ax, at_risk)
    _group_legend(ax, found, groups)
    return ax


def residual_survival(result: RankAFTResult, groups: Any = None, *, ax: Any = None) -> Any:
    """Survival curves of the residuals by group. If the model holds, they coincide.

    Only strata may differ, since each has errors of its own. The curves are made, and `groups`
    is read, as in :func:`kaplan_meier`.
    """
    found = plot_views.residuals_by_group(result, groups)
    ax = axes(ax)
    for group in found.curves:
        _draw(ax, group.observed, label=_group_label(group))
    condition = "" if found.given is None else f", given {found.given:.3g}"
    ax.set(xlabel="Residual", ylabel=f"Survival of the residuals{condition}", ylim=(0, 1.02))
    _group_legend(ax, found, groups)
    return ax


def _draw(ax: Any, curve: Any, **style: Any) -> Any:
    """Returns the colour used."""
    drawstyle = "steps-post" if curve.steps else "default"
    (line,) = ax.plot(curve.times, curve.survival, drawstyle=drawstyle, **style)
    if curve.lower is not None:
        step = "post" if curve.steps else None
        ax.fill_between(
            curve.times, curve.lower, curve.upper, step=step, color=line.get_color(), **BAND
        )
    return line.get_color()


def _mark_censoring(ax: Any, curve: Any, times: Any, colour: Any) -> None:
    if not len(curve.times):
        return
    times = times[times > curve.times[0]]
    times = times[:: len(times) // (_MOST_MARKS + 1) + 1]
    heights = curve.survival[np.searchsorted(curve.times, times, side="right") - 1]
    ax.scatter(times, heights, s=30, marker="|", color=colour, linewidths=1, zorder=3)


def _write_numbers_at_risk(ax: Any, lines: list[tuple[plot_views.GroupCurve, Any]]) -> None:
    """A line for each group and colour. Earlier lines are written anew, since the ticks move."""
    for text in [text for text in ax.texts if hasattr(text, _LINES_AT_RISK)]:
        lines = getattr(text, _LINES_AT_RISK) + lines
        text.remove()
    ticker = require("matplotlib.ticker", "rankaft.plot")
    if isinstance(locator := ax.xaxis.get_major_locator(), ticker.AutoLocator):
        locator.set_params(nbins=_TICK_STEPS)  # or the layout might choose other ticks
    (left, right), ticks = sorted(ax.get_xlim()), ax.get_xticks()

    def write(text: str, x: float, line: int, across: float = 0, **style: Any) -> None:
        place = {"xy": (x, 0), "xytext": (across, -_FIRST_LINE - _LINE_HEIGHT * line)}
        style |= {"textcoords": "offset points", "va": "top", "size": "small"}
        setattr(ax.annotate(text, **place, **style), _LINES_AT_RISK, lines if line < 0 else [])

    margin: dict[str, Any] = {"xycoords": "axes fraction", "ha": "right", "across": -18}
    below = {"xycoords": ("data", "axes fraction"), "ha": "center", "annotation_clip": True}
    write("At risk", 0, -1, weight="bold", **margin)
    for line, (group, colour) in enumerate(lines):
        assert group.follow_up is not None
        label, cut = group.label, len(group.label) > _LONGEST_ROW_LABEL
        label = f"{label[: _LONGEST_ROW_LABEL - 1]}…" if cut else label
        write(plain(label), 0, line, color=colour, **margin)
        for tick in ticks[(ticks >= left) & (ticks <= right)]:
            write(f"{group.follow_up.at_risk(tick):,}", tick, line, 0, color=colour, **below)


def _finish_time_axes(ax: Any, result: RankAFTResult, ylabel: str) -> None:
    log_time = views.log_time(result)
    ax.set(xlabel="Time" if log_time else "Response", ylabel=ylabel, ylim=(0, 1.02))
    if log_time and ax.dataLim.xmin == 0 and ax.get_xscale() != "log":
        ax.set_xlim(left=0, auto=None)


def _group_label(group: plot_views.GroupCurve) -> str:
    return f"{plain(group.label)} (n = {group.size:,})"


def _methods(found: plot_views.GroupCurves) -> str:
    return " or ".join(dict.fromkeys(group.observed.method for group in found.curves))


def _group_legend(ax: Any, found: plot_views.GroupCurves, groups: Any) -> None:
    name = groups if isinstance(groups, str) else getattr(groups, "name", None)
    if len(found.curves) <= _MOST_IN_LEGEND:
        ax.legend(frameon=False, fontsize="small", title=plain(name) if name else None)
