"""Figures of a trial that is adjusted for treatment switching."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._api.switching.result import SwitchingResult
from .._api.switching.summary import critical_value
from .._api.switching.views import curves_by_arm, study_of
from ._axes import GUIDE, axes, plain


def g_estimation(result: SwitchingResult, *, level: float = 0.95, ax: Any = None) -> Any:
    """z(β), with its roots and the interval that it gives. It should cross zero once."""
    reach, (lower, upper) = study_of(result).estimation.reach(), result.conf_int(level)
    low, high = np.clip([min(lower, 0), max(upper, 0)], *reach)
    betas = np.linspace(low - (high - low) / 2, high + (high - low) / 2, 401).clip(*reach)
    ax = axes(ax)
    interval = f"{100 * level:g}% interval, {lower:.3g} to {upper:.3g}"
    ax.axvspan(max(lower, betas[0]), min(upper, betas[-1]), color="C0", alpha=0.12, label=interval)
    for side in -1, 0, 1:
        ax.axhline(side * critical_value(level), linestyle="--" if side else "-", **GUIDE)
    ax.plot(betas, result.z(betas), color="C0")
    if len(result.roots):
        ax.plot(result.roots, 0 * result.roots, "o", color="C0", markerfacecolor="white")
        ax.plot([result.coef], [0], "o", color="C0", label=f"Estimate, {result.coef:.3g}")
    ax.set(xlabel="β = −ψ, the log time ratio", ylabel="z(β)", xlim=betas[[0, -1]])
    ax.legend(frameon=False, fontsize="small")
    return ax


def counterfactual(result: SwitchingResult, *, untreated: bool = True, ax: Any = None) -> Any:
    """The arms' Kaplan–Meier curves had nobody been treated. If the model holds, they coincide.

    With ``untreated=False``, the curves had nobody switched, beside the dashed observed ones.
    """
    styles = {"untreated": "-"} if untreated else {"observed": "--", "adjusted": "-"}
    curves = {times: curves_by_arm(result, times) for times in styles}
    ax = axes(ax)
    for k, role in enumerate(["Control", "Experimental"]):
        for times, style in styles.items():
            curve, label = curves[times][k], f"{role} ({plain(study_of(result).arms[k])}), {times}"
            ax.step(curve.times, curve.survival, style, where="post", color=f"C{k}", label=label)
    ax.set(xlabel="Untreated time" if untreated else "Time", ylabel="Survival", ylim=(0, 1.02))
    ax.set_xlim(left=0)
    ax.legend(frameon=False, fontsize="small")
    return ax
