"""What all the figures share: their Axes, their text and their scales."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._support.optional import require

GUIDE = {"color": "0.55", "linewidth": 1, "zorder": 1}  # a line to compare with
BAND = {"alpha": 0.18, "linewidth": 0}
_MOST_TICKS = 8  # more labels than this run together in a panel of a figure
_LARGEST_RATIO = 1e100  # a limit beyond it is as good as none, and overflows the margins
_TICK_PATTERNS = ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))


def axes(ax: Any, height: float = 4.0) -> Any:
    """The caller's Axes, or those of a new figure."""
    if ax is not None:
        return ax
    pyplot = require("matplotlib.pyplot", "rankaft.plot")
    return pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]


def plain(label: object) -> str:
    """Text that matplotlib will neither read as mathematics nor hide from a legend."""
    text = " ".join(str(label).split()).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def legend_above(ax: Any) -> None:
    """For figures whose bands or points leave no corner free."""
    ax.legend(frameon=False, fontsize="small", ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))


def drawable(ratios: Any) -> Any:
    """With NaN for zero and infinity, which a logarithmic axis cannot show."""
    ratios = np.asarray(ratios)
    return np.where((ratios > 1 / _LARGEST_RATIO) & (ratios < _LARGEST_RATIO), ratios, np.nan)


def use_log_scale(ax: Any, name: str) -> None:
    ax.set(**{f"{name}scale": "log"})
    if min(getattr(ax, f"{name}axis").get_view_interval()) <= 0:  # limits that were set beforehand
        ax.autoscale(axis=name)


def use_ratio_scale(ax: Any, name: str) -> None:
    """Make the "x" or "y" axis logarithmic, with plain numbers and a tick at 1."""
    ticker = require("matplotlib.ticker", "rankaft.plot")
    use_log_scale(ax, name)
    axis = getattr(ax, f"{name}axis")
    low, high = np.clip(sorted(axis.get_view_interval()), 1 / _LARGEST_RATIO, _LARGEST_RATIO)
    axis.set_major_locator(ticker.FixedLocator(_ratio_ticks(low, high)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:.10g}"))
    axis.set_minor_locator(ticker.NullLocator())


def _ratio_ticks(low: float, high: float) -> list[float]:
    if high < 3 * low:  # nearly linear: round steps away from 1
        unit = 10.0 ** np.floor(np.log10((high - low) / _MOST_TICKS))
        step = next(
            unit * k for k in (1, 2, 5, 10, 20) if (high - low) / (unit * k) < _MOST_TICKS - 1
        )
        steps = np.arange(np.ceil((low - 1) / step), np.floor((high - 1) / step) + 1)
        return (1 + step * steps).tolist()
    powers = np.arange(np.floor(np.log10(low)), np.floor(np.log10(high)) + 1)
    for pattern in _TICK_PATTERNS:
        ticks = np.outer(10.0**powers, pattern).ravel()
        ticks = ticks[(ticks >= low) & (ticks <= high)]
        if len(ticks) <= _MOST_TICKS:
            return ticks.tolist()
    return (10.0 ** powers[powers % np.ceil(len(powers) / 5) == 0]).tolist()
