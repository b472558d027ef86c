"""Bias and coverage with delayed entry and a switch of treatment, and the cost of ignoring them."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rankaft import Bootstrap, RankAFT
from validation.replication import covers, percent, replicate
from validation.report import table

Rows = dict[str, Any]


def prevalent_cohort(n: int, beta: Any, rng: np.random.Generator) -> tuple[Rows, Rows]:
    """Only those still alive at recruitment are seen, and the exposed are recruited later."""
    X = np.column_stack([rng.random(8 * n) < 0.5, rng.normal(size=8 * n)])
    failure = np.exp(X @ beta + 0.8 * rng.normal(size=8 * n))
    entry = rng.uniform(0, 1, 8 * n) * (1 + 2 * X[:, 0]) * np.exp(0.2 * X[:, 1])
    return _seen_after(entry, failure, entry + rng.uniform(0, 4, 8 * n), X, n)


def age_scale(n: int, beta: Any, rng: np.random.Generator) -> tuple[Rows, Rows]:
    """Weibull ages at death. People join at 55 to 75, the exposed 5 years later, for 5 to 10."""
    X = np.column_stack([rng.random(8 * n) < 0.5, rng.normal(size=8 * n)])
    failure = 88 * np.exp(X @ beta) * rng.weibull(8, 8 * n)
    entry = rng.uniform(55, 75, 8 * n) + 5 * X[:, 0]
    return _seen_after(entry, failure, entry + rng.uniform(5, 10, 8 * n), X, n)


def flat_hazard(n: int, beta: Any, rng: np.random.Generator) -> tuple[Rows, Rows]:
    """The age scale, but age has no effect. People join at 30 to 80, for 1 to 7 years."""
    X = np.column_stack([rng.random(n) < 0.5, rng.normal(size=n)])
    entry = rng.uniform(30, 80, n)
    failure = entry + rng.exponential(8.5 * np.exp(X @ beta))
    return _seen_after(entry, failure, entry + rng.uniform(1, 7, n), X, n)


def _seen_after(entry: Any, failure: Any, limit: Any, X: Any, n: int) -> tuple[Rows, Rows]:
    seen = np.flatnonzero(failure > entry)[:n]
    naive = {"time": np.minimum(failure, limit)[seen], "event": (failure <= limit)[seen]}
    naive["X"] = X[seen]
    return {**naive, "entry": entry[seen]}, naive


def treatment_switch(n: int, beta: Any, rng: np.random.Generator) -> tuple[Rows, Rows]:
    """Treatment starts after a wait that depends on x₂, and stretches the time that is left."""
    x = rng.normal(size=n)
    untreated = np.exp(beta[1] * x + 0.5 * rng.logistic(size=n))
    wait, limit = rng.exponential(np.exp(0.3 * x)), rng.uniform(0, 6, n)
    failure = np.where(untreated < wait, untreated, wait + (untreated - wait) * np.exp(beta[0]))
    time, event = np.minimum(failure, limit), failure <= limit
    treated = wait < time
    subjects = np.append(np.arange(n), np.flatnonzero(treated))
    rows = {
        "entry": np.append(np.zeros(n), wait[treated]),
        "time": np.append(np.minimum(wait, time), time[treated]),
        "event": np.append(event & ~treated, event[treated]),
        "X": np.column_stack([np.arange(len(subjects)) >= n, x[subjects]]),
        "subjects": subjects,
    }
    return rows, {"time": time, "event": event, "X": np.column_stack([treated, x])}


class Design(NamedTuple):
    draw: Callable[[int, Any, np.random.Generator], tuple[Rows, Rows]]  # right rows, naive rows
    beta: tuple[float, float]
    event_share: float  # roughly, to choose n for a number of events

    def sample(self, n_events: int, seed: int) -> tuple[Rows, Rows]:
        n = round(n_events / self.event_share)
        return self.draw(n, np.array(self.beta), np.random.default_rng([seed, n]))


DESIGNS = {
    "prevalent cohort": Design(prevalent_cohort, (0.5, -0.3), 0.646),
    "age scale": Design(age_scale, (-0.06, 0.03), 0.194),
    "flat hazard": Design(flat_hazard, (0.4, -0.25), 0.32),
    "treatment switch": Design(treatment_switch, (0.5, -0.3), 0.697),
}
SCORES = ("wilcoxon", "logrank", "gehan")


def trial(design: Design, n_events: int, seed: int) -> Any:
    """For each score: the error in β₁, the naive error, whether both coefficients are covered,
    whether the fit gave standard errors, the number of events, and whether it warned."""
    rows, naive = design.sample(n_events, seed)
    beta, outcomes = np.array(design.beta), []
    naive_error = RankAFT(**naive).fit(variance=None).coef[0] - beta[0]
    for score in SCORES:
        with warnings.catch_warnings(record=True, action="always") as caught:
            fit = RankAFT(**rows, scores=score).fit()
        usable = fit.converged and np.isfinite(fit.se).all()
        error = fit.coef[0] - beta[0] if usable else np.nan
        covered = covers(fit.conf_int(), beta) & usable
        outcomes.append([error, naive_error, *covered, usable, rows["event"].sum(), bool(caught)])
    return outcomes


def coverage(count: int = 300) -> dict[str, str]:
    rows = []
    for name, design in DESIGNS.items():
        for n_events in 40, 100, 400:
            run = np.array(replicate(partial(trial, design, n_events), count, name))
            mean = np.nanmean(run, axis=0)
            first = [name, design.beta[0], f"{mean[0, 5]:.0f}"]
            errors = [f"{value:.3f}" for value in (mean[0, 0], np.nanstd(run[:, 0, 0]), mean[0, 1])]
            failed = ", ".join(f"{n:.0f}" for n in (1 - mean[:, 4]) * count)
            rows.append([*first, *errors, *map(percent, mean[:, 2:4]), failed, percent(mean[0, 6])])
    header = ["design", "β₁", "events", "bias", "SD", "bias if ignored"]
    return {"entry": table([*header, "Wilcoxon", "log-rank", "Gehan", "failed", "warned"], rows)}


def methods_trial(design: Design, seed: int) -> Any:
    """Whether the Monte Carlo, robust and bootstrap intervals and the score test cover."""
    rows, beta = design.sample(100, seed)[0], np.array(design.beta)
    model = RankAFT(**rows)
    fits = (
        model.fit(variance="monte_carlo", rng=[seed, 1]),
        RankAFT(**rows, robust=True).fit(),
        model.fit(variance=Bootstrap(100), rng=[seed, 2]),
    )
    tests = [model.score_test(*pair).pvalue > 0.05 for pair in zip(model.names, beta, strict=True)]
    return [*(covers(fit.conf_int(), beta) for fit in fits), tests]


def methods(count: int = 200) -> dict[str, str]:
    rows = []
    for name, design in DESIGNS.items():
        run = replicate(partial(methods_trial, design), count, name)
        rows.append([name, *map(percent, np.mean(run, axis=0))])
    header = ["design", "Monte Carlo", "robust", "bootstrap", "score test"]
    return {"entry-methods": table(header, rows)}


STUDIES = {"entry": coverage, "entry-methods": methods}
