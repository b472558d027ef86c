"""Figures of the estimates: the forest plot, one variable's effect, and the score's profile."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from .._api.pooling.result import PooledResult
from .._api.result.result import RankAFTResult
from .._api.result.summary.coefficients import reading_order
from .._api.views import lines as views
from .._api.views import plots as plot_views
from .._data.columns.checks import check_name
from .._report.summary import Line, rounded_texts
from .._support.optional import require
from ._axes import BAND, GUIDE, axes, drawable, legend_above, plain, use_log_scale, use_ratio_scale

_ROW_HEIGHT = 0.3  # inches
_WIDEST = 50.0  # on the log scale: limits beyond it are drawn as open, to keep the axis finite


def forest(
    result: RankAFTResult | PooledResult,
    *,
    level: float = 0.95,
    method: str = "wald",
    terms: str | Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    ax: Any = None,
) -> Any:
    """Time ratios with their intervals, or coefficients if the response is not logged.

    A factor shows its reference level. A spline has no single ratio, and nor has a term that
    interacts with one: see :func:`effect`.

    Parameters
    ----------
    result : RankAFTResult or PooledResult
    level : float, default 0.95
    method : {"wald", "score"}
        The kind of interval.
    terms : str or sequence of str, optional
        The terms or coefficients to show, in order. By default all.
    labels : mapping, optional
        New text for terms, coefficients or levels, such as
        ``{"karno": "Performance", "trt: 2": "Test drug"}``.
    ax : matplotlib Axes, optional
    """
    ratios, everything = views.log_time(result), views.lines(result, level, method)
    term_labels = {term.name: term.label for term in views.terms(result)}
    keys = {line: _keys(line, term_labels[line.term]) for line in everything}
    for key in labels or {}:
        check_name("term, coefficient or level", key, [k for own in keys.values() for k in own])
    lines = _selected(everything, keys, term_labels, terms)
    texts = [next((labels[k] for k in keys[x] if labels and k in labels), x.label) for x in lines]

    ax = axes(ax, height=1.0 + _ROW_HEIGHT * len(lines))
    _draw_intervals(ax, lines, ratios)
    _label_rows(ax, lines, texts, ratios)
    ax.set_xlabel(f"{'Time ratio' if ratios else 'Coefficient'} with {100 * level:g}% interval")
    return ax


def _keys(line: Line, term_label: str) -> list[str]:
    """What a caller may call a line."""
    keys = [f"{term_label}: {line.label}"] if line.nested else [line.term, term_label]
    return [line.name, *keys] if line.name else keys


def _selected(
    lines: list[Line],
    keys: Mapping[Line, list[str]],
    term_labels: Mapping[str, str],
    wanted: str | Sequence[str] | None,
) -> list[Line]:
    if wanted is None:
        return [x for x in lines if x.role != "contrast" and (x.has_ratio or not x.nested)]
    names = [wanted] if isinstance(wanted, str) else list(wanted)
    if not names:
        raise ValueError("terms is empty. Pass None to show them all.")
    chosen: list[Line] = []
    for name in names:
        check_name("term or coefficient", name, [key for own in keys.values() for key in own])
        whole = [line for line in lines if name in (line.term, term_labels[line.term])]
        if whole:
            chosen += _selected(whole, keys, term_labels, None)
        else:  # one level or column, under its heading
            line = next(line for line in lines if name in keys[line])
            context = [x for x in lines if x.term == line.term and not x.estimated]
            chosen += [*context, line]
    return list(dict.fromkeys(chosen))


def _draw_intervals(ax: Any, lines: list[Line], ratios: bool) -> None:
    rows, null = np.arange(len(lines)), float(ratios)
    values = np.array([(line.coef, line.lower, line.upper) for line in lines]).T
    values[0, [line.unbounded for line in lines]] = np.nan
    values[:, [not line.has_ratio for line in lines]] = np.nan
    values[1:, np.isinf(values[1:]).all(axis=0)] = np.nan
    open_ends = np.abs(values[1:]) > _WIDEST if ratios else np.isinf(values[1:])
    values[1:][open_ends] = np.nan
    centre, lower, upper = np.exp(values) if ratios else values

    ax.axvline(null, **GUIDE)
    ax.plot(centre, rows, "o", color="C0", zorder=3)
    references = rows[[line.role == "reference" for line in lines]]
    ax.plot(np.full(len(references), null), references, "o", color="C0", markerfacecolor="white")
    ends = np.concatenate([lower, upper, [null]])
    ax.update_datalim([(end, 0) for end in ends[np.isfinite(ends)]])
    if ratios:
        use_log_scale(ax, "x")
    else:
        ax.set_xscale("linear")
    ax.autoscale_view()
    left, right = ax.set_xlim(ax.get_xlim())
    lower[open_ends[0]], upper[open_ends[1]] = left, right
    ax.hlines(rows, lower, upper, color="C0", linewidth=2)
    for side, edge, marker in zip(open_ends, (left, right), "<>", strict=True):
        if side.any():  # an empty line that is not clipped would upset the layout
            ax.plot(np.full(side.sum(), edge), rows[side], marker, color="C0", clip_on=False)
    if ratios:
        use_ratio_scale(ax, "x")


def _label_rows(ax: Any, lines: list[Line], texts: list[str], ratios: bool) -> None:
    """Names on the left, with levels indented, and numbers on the right."""
    rows = np.arange(len(lines))
    names = ["    " * line.nested + plain(text) for line, text in zip(lines, texts, strict=True)]
    ax.set_yticks(rows, names, horizontalalignment="left")
    ax.set_ylim(len(lines) - 0.5, -0.5)
    measure = require("matplotlib.textpath", "rankaft.plot").text_to_path
    widths = []
    for line, label in zip(lines, ax.get_yticklabels(), strict=True):
        label.set_fontweight("bold" if line.role == "heading" and line.has_ratio else "normal")
        text, font = f"|{label.get_text()}", label.get_fontproperties()
        widths.append(measure.get_text_width_height_descent(text, font, False)[0])
    ax.tick_params(axis="y", length=0, pad=max(widths) + 8)
    numbers = ax.secondary_yaxis("right")
    numbers.set_yticks(rows, [_numbers_text(line, ratios) for line in lines])
    numbers.tick_params(length=0, pad=8)


def _numbers_text(line: Line, ratios: bool) -> str:
    if not line.has_ratio:
        return plain(line.instead_of_ratio)
    if not line.estimated:
        return "reference" if line.role == "reference" else ""
    estimate, lower, upper = (text.replace("-", "−") for text in rounded_texts(line, ratios))
    if line.unbounded:
        if math.isinf(line.lower) and math.isinf(line.upper):
            return "not bounded by the data"
        estimate = "unbounded"
    if line.fixed or math.isnan(line.lower):
        return f"{estimate} (fixed)" if line.fixed else estimate
    return f"{estimate} ({lower} to {upper})"


def effect(
    result: RankAFTResult,
    variable: str,
    *,
    reference: Any = None,
    at: Mapping[str, Any] | None = None,
    level: float = 0.95,
    ax: Any = None,
) -> Any:
    """One variable's time ratio against a reference value, with a pointwise band.

    It takes in every term and offset that uses the variable, and so shows what
    :meth:`RankAFTResult.compare` gives. A curve spans the middle 98% of the rows.

    Parameters
    ----------
    result : RankAFTResult
    variable : str
        A column of the data that the model uses.
    reference : optional
        The value whose ratio is 1. By default the median, a factor's reference level, or the
        lower of two values.
    at : mapping, optional
        Values for the variables that it interacts with, with the same defaults. Call again on
        the same Axes to add the curve for other values.
    level : float, default 0.95
    ax : matplotlib Axes, optional
    """
    ratios, found = (
        views.log_time(result),
        plot_views.effect(result, variable, reference, at, level),
    )
    ax = axes(ax)
    held = ", ".join(f"{name} = {value}" for name, value in found.held.items())
    x, label = found.values, plain(held) if held else None
    values = np.array([found.estimate, found.lower, found.upper])
    estimate, lower, upper = drawable(values) if ratios else values
    if found.discrete:
        # Repeated calls stand side by side.
        names = [found.levels[code] for code in x] if found.levels else list(x)
        order = reading_order(names)
        x = np.argsort(order) + 0.08 * len(ax.get_legend_handles_labels()[0])
        (line,) = ax.plot(x, estimate, "o", label=label)
        ax.vlines(x, lower, upper, color=line.get_color(), linewidth=2)
        ax.set_xticks(range(len(x)), [plain(names[k]).removesuffix(".0") for k in order])
        ax.set_xlim(-0.5, len(x) - 0.5)
    else:
        (line,) = ax.plot(x, estimate, label=label)
        ax.fill_between(x, lower, upper, color=line.get_color(), **BAND)
        rug = {"color": "0.3", "alpha": 0.25, "transform": ax.get_xaxis_transform()}
        ax.plot(found.rug, np.zeros(len(found.rug)), linestyle="", marker=2, **rug)
    ax.axhline(float(ratios), **GUIDE)
    measure = "Time ratio" if ratios else "Difference"
    ax.set(xlabel=plain(variable), ylabel=plain(f"{measure} against {found.reference}"))
    if ratios:
        use_ratio_scale(ax, "y")
    if label:
        legend_above(ax)
    return ax


def score_profile(result: RankAFTResult, name: str, *, level: float = 0.95, ax: Any = None) -> Any:
    """The quasi-score statistic along one coefficient, with the interval that it gives."""
    profile = plot_views.score_profile(result, name, level)
    (lower, upper), (left, right) = profile.interval, profile.values[[0, -1]]
    ax = axes(ax)
    interval = f"{100 * level:g}% interval, {lower:.3g} to {upper:.3g}"
    ax.axvspan(max(lower, left), min(upper, right), color="C0", alpha=0.12, label=interval)
    ax.axhline(special.chdtri(1, 1 - level), color="0.4", linestyle="--", label="Critical value")
    ax.plot(profile.values, profile.statistics, color="C0")
    if profile.estimate is not None:
        ax.plot([profile.estimate], [0], "o", color="C0", clip_on=False, label="Estimate")
    ax.set(xlabel=f"Coefficient of {plain(name)}", ylabel="Score statistic", xlim=(left, right))
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False, loc="upper center")
    return ax
