"""Figures that check a term: its shape, and whether its effect is constant."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._api.result.result import RankAFTResult
from .._api.views import lines as views
from .._api.views import plots as plot_views
from ._axes import BAND, GUIDE, axes, drawable, legend_above, plain, use_ratio_scale

_MOST_POINTS = 5000  # more are a solid block, and slow to draw


def imputed_ranks(result: RankAFTResult, covariate: Any, *, ax: Any = None) -> Any:
    """Imputed ranks against a covariate, with local means. A bend suggests a missing term.

    `covariate` is the name of a variable or coefficient of the model, or a number for each row.
    Of more than 5,000 rows only an even sample is drawn, but the means use all.
    """
    found = plot_views.imputed_ranks(result, covariate)
    ax = axes(ax)
    n_rows = len(found.ranks)
    shown = np.arange(n_rows) % (n_rows // (_MOST_POINTS + 1) + 1) == 0
    for flag, marker, label in (True, "o", "Event"), (False, "^", "Censored"):
        rows = shown & (found.events == flag)
        if rows.any():
            x, y = found.covariate[rows], found.ranks[rows]
            ax.plot(x, y, marker, markersize=4, alpha=0.45, label=label)
    ax.axhline(found.expected, **GUIDE)
    ax.plot(*found.local_means, "s-", color="black", markersize=4, label="Local mean")
    name = covariate if isinstance(covariate, str) else getattr(covariate, "name", None)
    ax.set(xlabel=plain(name or "Covariate"), ylabel="Imputed rank")
    legend_above(ax)
    return ax


def drift(result: RankAFTResult, term: str, *, level: float = 0.95, ax: Any = None) -> Any:
    """How a term's effect changes from early failures to late ones, with a pointwise band.

    If the model holds, the curve keeps to the dashed line of the single estimate, and
    :meth:`RankAFTResult.lack_of_fit` tests that. Far from that line it is only approximate.
    `term` may also name one coefficient. Any that the data do not bound are left out.
    Interval-censored and rounded times are refused.
    """
    label, curves = plot_views.drift(result, term, level)
    ratios = views.log_time(result) and curves[0].has_ratio

    def scale(values: Any) -> Any:
        with np.errstate(over="ignore"):
            return drawable(np.exp(values)) if ratios else values

    ax = axes(ax)
    for curve in curves:
        (line,) = ax.plot(curve.shares, scale(curve.estimate), label=plain(curve.label))
        colour = line.get_color()
        ax.fill_between(curve.shares, scale(curve.lower), scale(curve.upper), color=colour, **BAND)
        ax.axhline(scale(curve.coef), color=colour, linestyle="--", linewidth=1)
    ax.axhline(float(ratios), **GUIDE)
    name = plain(curves[0].label if len(curves) == 1 else label)
    ax.set(
        xlabel="Share failed (early to late failures)",
        ylabel=f"{'Time ratio' if ratios else 'Coefficient'} of {name}",
    )
    if ratios:
        use_ratio_scale(ax, "y")
    if len(ax.get_legend_handles_labels()[0]) > 1:
        legend_above(ax)
    return ax
