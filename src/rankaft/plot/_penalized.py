"""Figures of a penalised path."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ._axes import BAND, GUIDE, axes, plain, use_ratio_scale

if TYPE_CHECKING:
    from .._api.penalized.result import PenalizedPath

_MOST_NAMED = 8  # more colours than this are hard to tell apart
_MOST_DRAWN = 1000  # a ridge can have 100,000 lines, and the smallest only thicken the axis
_COUNT_TICKS = 7


def coefficient_path(path: PenalizedPath, *, ax: Any = None) -> Any:
    """Each coefficient of a penalised path against alpha, for one standard deviation of its column.

    The eight that are largest at the best alpha, or else along the path, are named, and at most
    the 1,000 largest are drawn. Returns the Axes.
    """
    ax = axes(ax)
    effects = path.coef * path.column_sd
    sizes = np.abs(effects).mean(axis=0)
    at_best = sizes if path.best_alpha is None else np.abs(path.coef_at() * path.column_sd)
    order = np.lexsort((-sizes, -at_best))
    order = order[sizes[order] > 0][:_MOST_DRAWN]
    marker = "o" if len(path.alphas) == 1 else None
    ax.axhline(0, **GUIDE)
    ax.plot(path.alphas, effects[:, order[_MOST_NAMED:]], color="0.8", linewidth=0.6, marker=marker)
    for column in order[:_MOST_NAMED]:
        ax.plot(path.alphas, effects[:, column], label=plain(path.names[column]), marker=marker)
    ax.set(ylabel=f"Change in {'log ' if path.log_time else ''}time per standard deviation")
    _mark_alphas(ax, path)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
    return ax


def path_loss(path: PenalizedPath, *, ax: Any = None) -> Any:
    """Gehan's loss of a penalised path against alpha: in training, and held out if there was `cv`.

    The band is one standard error to either side. Returns the Axes.
    """
    ax = axes(ax)
    if path.cv_loss is not None and path.cv_se is not None:
        (line,) = ax.plot(path.alphas, path.cv_loss, ".-", label="held out")
        low, high = path.cv_loss - path.cv_se, path.cv_loss + path.cv_se
        ax.fill_between(path.alphas, low, high, color=line.get_color(), **BAND)
    ax.plot(path.alphas, path.loss, ".-", color="0.6", markersize=3, label="training")
    ax.set(ylabel="Gehan loss")
    _mark_alphas(ax, path)
    ax.legend(frameon=False, fontsize="small")
    return ax


def _mark_alphas(ax: Any, path: PenalizedPath) -> None:
    """Alpha falls to the right, under the number of coefficients that are not zero."""
    ax.set(xlabel="alpha")
    use_ratio_scale(ax, "x")
    ax.xaxis.set_inverted(True)
    if path.best_alpha is not None:
        ax.axvline(path.best_alpha, linestyle="--", label="best alpha", **GUIDE)
        ax.axvline(path.one_se_alpha, linestyle=":", label="one-SE alpha", **GUIDE)
    steps = np.unique(np.linspace(0, len(path.alphas) - 1, _COUNT_TICKS).round().astype(int))
    top = ax.secondary_xaxis("top", xlabel="Coefficients that are not zero")
    top.set_xticks(path.alphas[steps], [f"{np.count_nonzero(path.coef[k]):,}" for k in steps])
    top.set_xticks([], minor=True)
