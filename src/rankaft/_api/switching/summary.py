"""What an assessor asks to see of an adjusted trial, as plain values and as a table."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..._data.columns.checks import check_between
from ..._inference.switching.estimation import GEstimation
from ..._inference.switching.hazard_ratio import itt_limits, log_hazard_ratio
from ..._report.tables import Row, Table, number_text, pvalue_text
from ..._support.messages import counted, listing
from ..._support.warnings import InferenceWarning, UnboundedWarning
from ...scores import Score, _describe

_ASSUMPTION = (
    "The adjustment assumes that treatment has the same effect whenever it is started, apart from "
    "any modifier. The data cannot test that. The hazard ratios' intervals keep the "
    "intention-to-treat p-value, and tend to be too narrow."
)


def critical_value(level: float) -> float:
    check_between("level", level, 0, 1)
    return float(-special.ndtri((1 - level) / 2))


def root_cautions(estimation: GEstimation) -> list[UserWarning]:
    estimate, roots = estimation.roots
    if not len(roots):
        low, high = estimation.reach()
        message = f"z(β) does not cross zero from {low:.3g} to {high:.3g}, so β has no estimate."
        return [UnboundedWarning(message)]
    several = (
        f"z(β) crosses zero at {len(roots)} places ({listing(f'{root:.3f}' for root in roots)}). "
        f"The estimate is {estimate:.3f}, and the interval holds them all. Look at the curve."
    )
    return [InferenceWarning(several)] * (len(roots) > 1)


@dataclass(frozen=True, eq=False)
class Study:
    """All that a result holds."""

    estimation: GEstimation
    arms: tuple[Any, Any]  # the labels of control and experimental
    score: Score
    covariates: tuple[str, ...]
    pandas_index: Any
    notes: tuple[str, ...]

    @property
    def pvalue(self) -> float:
        return float(2 * special.ndtr(-abs(self.estimation.z_at_zero)))

    def estimate(self) -> float:
        if np.isinf(beta := self.estimation.roots[0]):
            raise ValueError("There are no adjusted times, since z(β) has no root.")
        return beta

    def adjusted_rows(self) -> dict[str, Any]:
        trial, beta = self.estimation.trial, self.estimate()
        time, event = trial.as_allocated(beta)
        columns = {
            "arm": trial.experimental,
            "time": time,
            "event": event,
            "untreated_time": trial.untreated(beta).time,
            "switched": trial.switched,
            "recensored": trial.event & ~event,
        }
        order = self.estimation.design.in_input_order
        rows = {name: order(values) for name, values in columns.items()}
        return rows | {"arm": [self.arms[k] for k in rows["arm"].tolist()]}

    def counts(self) -> dict[str, dict[str, Any]]:
        """For each arm."""
        trial, beta = self.estimation.trial, self.estimation.roots[0]
        lost = trial.event & ~trial.untreated(beta if np.isfinite(beta) else 0).event
        sides = ~trial.experimental, trial.experimental
        return {
            role: {
                "label": label,
                "patients": int(rows.sum()),
                "events": int(trial.event[rows].sum()),
                "switched": int(trial.switched[rows].sum()),
                "events_recensored": int(lost[rows].sum()),
                "share_treated": float(np.mean(trial.treated_time[rows] / trial.time[rows])),
            }
            for role, label, rows in zip(("control", "experimental"), self.arms, sides, strict=True)
        }

    def analyses(self, level: float) -> tuple[dict[str, dict[str, float]], list[str]]:
        """The figures of each analysis, with this fit's first, and notes on them."""
        critical, figures, notes = critical_value(level), {}, []
        for name, fit in self._fits.items():
            beta, log_ratio = fit.roots[0], log_hazard_ratio(fit)
            (lower, upper), ends = fit.limits(critical), ("", "_lower", "_upper")
            limits, cautions = itt_limits(fit, log_ratio, critical)
            with np.errstate(over="ignore"):
                estimates: dict[str, Any] = {
                    "coef": [beta, lower, upper],
                    "psi": [-beta, -upper, -lower],
                    "time_ratio": np.exp([beta, lower, upper]),
                    "hazard_ratio": np.exp([log_ratio, *limits]),
                }
            figures[name] = {
                key + end: float(value)
                for key, values in estimates.items()
                for end, value in zip(ends, values, strict=True)
            }
            others = [] if fit is self.estimation else root_cautions(fit)
            notes += [f"{name.capitalize()}: " + str(caution) for caution in [*others, *cautions]]
        return figures, notes

    def table(self, level: float) -> Table:
        figures, notes = self.analyses(level)
        header, rows = ["", "estimate", f"lower {100 * level:g}%", f"upper {100 * level:g}%"], []
        for key in "psi", "time_ratio", "hazard_ratio":
            rows.append(Row(key.replace("_", " "), style="term"))
            for name, row in figures.items():
                cells = [number_text(row[key + end]) for end in ("", "_lower", "_upper")]
                rows.append(Row(name, cells, "level"))
        title = f"Rank-preserving structural failure time model, {_describe(self.score)} scores"
        return Table(header, rows, title, self._facts(), [*self.notes, *notes, _ASSUMPTION])

    @cached_property
    def _fits(self) -> dict[str, GEstimation]:
        own = self.estimation
        fits = {"without recensoring": own}
        if np.isfinite(own.trial.censor_time).any():
            fits = {"with recensoring": own, "without recensoring": own.without_recensoring()}
        return fits | {"intention to treat": own.intention_to_treat()}

    def _facts(self) -> dict[str, str]:
        trial, design, counts = self.estimation.trial, self.estimation.design, self.counts()
        facts = {
            role.capitalize(): f"arm {arm['label']!r}: {counted(arm['patients'], 'patient')}, "
            f"{counted(arm['events'], 'event')}, {arm['switched']:,} switched, "
            f"{arm['share_treated']:.0%} of time treated"
            for role, arm in counts.items()
        }
        lost = [arm["events_recensored"] for arm in counts.values()]
        removed = f"removed {counted(lost[0], 'control event')} and {lost[1]:,} experimental"
        facts["Recensoring"] = removed if np.isfinite(trial.censor_time).any() else "none"
        if given := [*self.covariates, *[f"{len(design.stops):,} strata"] * bool(design.strata)]:
            facts["Adjusted for"] = listing(given, 12)
        if (trial.modifier != 1).any():
            ends = np.unique([trial.modifier.min(), trial.modifier.max()])
            facts["Modifier"] = " to ".join(f"{end:g}" for end in ends)
        z, pvalue = self.estimation.z_at_zero, pvalue_text(self.pvalue)
        facts["Test"] = f"z = {z:.2f}, p {'= ' * (pvalue[0] != '<')}{pvalue}, by intention to treat"
        return facts
