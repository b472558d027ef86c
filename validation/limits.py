"""Where the method is stretched: ties, few events and very heavy tails."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from rankaft import RankAFT, UnboundedWarning, simulate
from validation.replication import covers, percent, replicate, three_intervals
from validation.report import table

# Whether times are rounded, and the other covariate, which has an effect.
TIED_DESIGNS = {
    "fixed last day": (False, None),
    "fixed last day, continuous covariate": (False, "continuous"),
    "fixed last day, binary covariate": (False, "binary"),
    "12 values": (True, None),
    "12 values, continuous covariate": (True, "continuous"),
    "12 values, binary covariate": (True, "binary"),
}
TIED_SCORES = ("wilcoxon", "logrank", "normal", "gehan")


def tied_trial(design: str, seed: int) -> Any:
    """Whether the 5% test rejects a true null, by score, with the correction and without."""
    rng, (rounded, other) = np.random.default_rng(seed), TIED_DESIGNS[design]
    X = {"arm": np.arange(200) % 2}
    if other:
        X["other"] = rng.normal(size=200) if other == "continuous" else rng.integers(2, size=200)
    failure = rng.exponential(size=200) * np.exp(0.3 * X.get("other", 0))
    limit = rng.uniform(0, 6, size=200).clip(max=3) if rounded else 0.3
    time, event = np.minimum(failure, limit), failure <= limit
    time = np.ceil(4 * time) if rounded else time
    return [
        [
            RankAFT(time, event, X, scores=score, tie_correction=correct).score_test("arm").pvalue
            < 0.05
            for correct in (True, False)
        ]
        for score in TIED_SCORES
    ]


def ties() -> dict[str, str]:
    rows = []
    for design in TIED_DESIGNS:
        sizes = np.mean(replicate(partial(tied_trial, design), 4000, design), axis=0)
        rows.append([design, *(f"{percent(size[0])} *{percent(size[1])}*" for size in sizes)])
    return {"ties": table(["design", "Wilcoxon", "log-rank", "normal", "Gehan"], rows)}


def _small_trial(n: int, mean_limit: float, seed: int) -> Any:
    sample = simulate.draw(n, [1, -1], censoring=stats.norm(mean_limit, 2), rng=seed)
    if sample.event.sum() < 3:  # the model refuses these
        return [*[[0, 0]] * 4, [sample.event.mean()] * 2]
    return [*three_intervals(RankAFT(*sample), [1, -1], seed), [sample.event.mean()] * 2]


def small_samples() -> dict[str, str]:
    rows = []
    for n, mean_limit in (50, 1.5), (200, -3.6), (50, -3.6):
        trial = partial(_small_trial, n, mean_limit)
        *coverage, converged, events = np.mean(replicate(trial, 500, f"n = {n}"), axis=0)
        label = f"n = {n}, {1 - events[0]:.0%} censored"
        rows.append([label, *map(percent, coverage), percent(converged[0])])
    return {"small": table(["", "default", "Monte Carlo", "score interval", "converged"], rows)}


def _rare_group_trial(exposed: int, effect: float, seed: int) -> Any:
    """Whether three intervals for the group cover, and its number of events."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.arange(200) < exposed, rng.normal(size=200)])
    failure = np.exp(3 + X @ [effect, 0.5] + 0.5 * rng.logistic(size=200))
    limit = rng.uniform(5, 30, size=200)
    event = failure <= limit
    model = RankAFT(np.minimum(failure, limit), event, X)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnboundedWarning)
        return [*three_intervals(model, [effect, 0.5], seed)[:3, 0], event[:exposed].sum()]


def rare_groups() -> dict[str, str]:
    rows = []
    for exposed, effect in (8, 0.3), (40, 1.5), (100, 2.2):
        trial, label = partial(_rare_group_trial, exposed, effect), f"{exposed} rows, β = {effect}"
        run = np.array(replicate(trial, 500, label))
        covered, events = run[:, :3].T, run[:, 3]
        cells = [f"{percent(c.mean())} *{percent(c[events > 0].mean())}*" for c in covered]
        rows.append([label, f"{events.mean():.1f}", *cells])
    header = ["the group", "its mean events", "default", "Monte Carlo", "score interval"]
    return {"rare-group": table(header, rows)}


def _rounded_trial(n: int, seed: int) -> Any:
    rng, arm = np.random.default_rng(seed), np.arange(n) % 2
    failure = np.ceil(np.exp(1 + 0.15 * arm + 0.5 * rng.logistic(size=n)))
    model = RankAFT(np.minimum(failure, 12), failure <= 12, arm)
    return [*three_intervals(model, [0.15], seed)[:3, 0], model.fit(variance=None).coef[0]]


def rounded_times() -> dict[str, str]:
    rows = []
    for n in 100, 400, 2000:
        *coverage, mean = np.mean(replicate(partial(_rounded_trial, n), 500, f"n = {n}"), axis=0)
        rows.append([f"n = {n:,}", *map(percent, coverage), f"{mean:.3f}"])
    return {"rounded": table(["", "default", "Monte Carlo", "score interval", "mean β̂"], rows)}


def cauchy_trial(seed: int) -> Any:
    """The error, coverage and convergence of the Wilcoxon fit and then of the Cauchy fit."""
    sample = simulate.draw(200, [1, -1], errors="cauchy", log_time=False, rng=seed)
    fits = [RankAFT(*sample, scores=s, log_time=False).fit() for s in ("wilcoxon", "cauchy")]
    return [[f.coef - [1, -1], covers(f.conf_int(), [1, -1]), [f.converged] * 2] for f in fits]


def cauchy_errors() -> dict[str, str]:
    run, rows = np.array(replicate(cauchy_trial, 500, "Cauchy")), []
    for k, name in enumerate(("Wilcoxon", "Cauchy")):
        errors, covered, converged = run[:, k].swapaxes(0, 1)
        squares = ", ".join(f"{value:.4f}" for value in np.mean(errors**2, axis=0))
        rows.append([name, squares, percent(covered.mean(axis=0)), percent(converged.mean())])
    return {"cauchy": table(["score", "mean squared error", "coverage", "converged"], rows)}


STUDIES = {
    "ties": ties,
    "rounded": rounded_times,
    "small": small_samples,
    "rare-group": rare_groups,
    "cauchy": cauchy_errors,
}
