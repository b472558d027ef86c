"""The hazard ratio that the trial would have shown if nobody had switched."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._data.design.design import Design, run_starts
from ..._data.outcomes.trial import Outcome
from ..._support.messages import Option
from ..._support.parallel import chunk_slices, map_chunks
from ..._support.typing import Floats
from ..._support.warnings import InferenceWarning
from .estimation import GEstimation

_TIED = 1e-12  # times this close, for their size, differ by rounding alone
_UNBOUNDED = 12  # a log hazard ratio that only a likelihood with no maximum reaches
# Of the standard error that Cox's model would give if β were known. The true one is hardly less.
_TOO_NARROW = 0.8


def cox_log_ratio(design: Design, outcome: Outcome) -> float:
    """For the design's first column, given its others and its strata, with Efron's ties."""
    from scipy.optimize import minimize  # slow to import

    stratum = design.stratum_of_rows()
    order = np.lexsort([-outcome.time, stratum])  # so that a risk set is a cumulative sum
    time, x = outcome.time[order], design.columns[:, order]
    failed = np.flatnonzero(outcome.event[order])
    apart = (-np.diff(time) > _TIED * time[1:]) | (np.diff(stratum) != 0)
    tie = np.append(0, np.cumsum(apart))
    first, end = design.starts[stratum[failed]], np.searchsorted(tie, tie[failed], "right")
    starts = run_starts(tie[failed])
    sizes = np.diff(starts, append=len(failed))
    gone = (np.arange(len(failed)) - starts.repeat(sizes)) / sizes.repeat(sizes)
    moments = np.vstack([np.ones(len(time)), x])

    def loss(b: Floats) -> tuple[float, Floats]:
        terms = moments * np.exp(b.dot(x))
        sums = np.pad(terms.cumsum(axis=1), ((0, 0), (1, 0)))
        tied = np.add.reduceat(terms[:, failed], starts, axis=1).repeat(sizes, axis=1)
        at_risk = sums[:, end] - sums[:, first] - gone * tied
        gradient = (at_risk[1:] / at_risk[0] - x[:, failed]).mean(axis=1)
        return np.mean(np.log(at_risk[0]) - b.dot(x[:, failed])), gradient

    with np.errstate(all="ignore"):  # a trial step may overflow
        found = minimize(loss, np.zeros(len(x)), jac=True, method="BFGS", options={"gtol": 1e-8})
    log_ratio = float(found.x[0] / design.scales[0])
    return log_ratio if abs(log_ratio) < _UNBOUNDED else log_ratio * np.inf


def log_hazard_ratio(estimation: GEstimation) -> float:
    """NaN if β has no estimate."""
    beta, trial = estimation.roots[0], estimation.trial
    if not trial.switched.any():
        return cox_log_ratio(estimation.design, Outcome(trial.time, trial.event))
    return np.nan if np.isinf(beta) else cox_log_ratio(estimation.design, trial.as_allocated(beta))


def itt_limits(
    estimation: GEstimation, log_ratio: float, critical: float
) -> tuple[Floats, list[InferenceWarning]]:
    """Limits for the log ratio, whose Wald test has the intention-to-treat p-value."""
    z, trial, sides = abs(estimation.z_at_zero), estimation.trial, np.array([-1.0, 1.0])
    if not (np.isfinite(log_ratio) and z > 0):
        return sides * np.inf, []
    se, cautions = abs(log_ratio) / z, []
    events = np.bincount(trial.experimental[trial.event], minlength=2)
    if se * se * events.prod() < _TOO_NARROW**2 * events.sum():
        cautions.append(
            InferenceWarning(
                "The hazard ratio's interval is too narrow for so many events, as one that keeps "
                "the intention-to-treat p-value can be. Use " + Option("method", "bootstrap") + "."
            )
        )
    return log_ratio + sides * critical * se, cautions


def bootstrap_limits(
    estimation: GEstimation,
    level: float,
    total: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    progress: bool,
) -> tuple[Floats, list[InferenceWarning]]:
    """Percentile limits for the log ratio, with β estimated anew in each resample of the arms."""
    seeds = np.random.SeedSequence(rng.integers(2**63, size=4).tolist()).spawn(total)
    chunks = [seeds[chunk] for chunk in chunk_slices(total, n_jobs, least_chunks=20)]
    task = partial(_replicate, estimation)
    options = {"n_jobs": n_jobs, "progress": progress, "description": "Bootstrap"}
    ratios = np.array(map_chunks(task, chunks, total=total, **options))  # type: ignore[arg-type]
    # A resample with no estimate could lie on either side, so it counts against both limits.
    failed, rank = np.isnan(ratios), max(int((1 - level) / 2 * (total + 1) + 1e-9), 1)
    limits = [s * np.sort(np.where(failed, np.inf, s * ratios))[-rank] for s in (-1, 1)]
    widened = f"{failed.sum()} of {total} bootstrap replicates have no root, and widen the limits."
    return np.array(limits), [InferenceWarning(widened)] if failed.any() else []


def _replicate(estimation: GEstimation, seeds: list[np.random.SeedSequence]) -> list[float]:
    experimental = estimation.trial.experimental
    arms, ratios = [np.flatnonzero(~experimental), np.flatnonzero(experimental)], []
    for rng in map(np.random.default_rng, seeds):
        rows = np.sort(np.concatenate([rng.choice(arm, len(arm)) for arm in arms]))
        resample = estimation.resample(rows)
        ratios.append(np.nan if np.isnan(resample.z_at_zero) else log_hazard_ratio(resample))
    return ratios
