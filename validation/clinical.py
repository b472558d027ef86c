"""Models of the size that clinical studies have: many covariates, and few events for each."""

from functools import partial
from typing import Any

import numpy as np

from rankaft import Huang, RankAFT
from validation.replication import covers, percent, replicate
from validation.report import table

SCORES = {"Wilcoxon": "wilcoxon", "log-rank": "logrank", "normal": "normal", "Gehan": "gehan"}


def problem(seed: int) -> tuple[tuple[Any, Any, Any], Any]:
    """Data and their β. The covariates are correlated; a third are binary and a third skewed."""
    rng = np.random.default_rng(seed)
    p, share_failing = int(rng.integers(10, 31)), rng.uniform(0.25, 0.8)
    n = int(p * rng.uniform(3, 10) / share_failing)
    X = rng.normal(size=(n, p)) + 0.6 * rng.normal(size=(n, 1))
    X[:, ::3] = X[:, ::3] > rng.uniform(0, 0.9, size=X[:, ::3].shape[1])
    X[:, 1::3] = np.exp(0.5 * X[:, 1::3])
    beta = rng.normal(size=p) * 0.25
    errors = [np.log(rng.exponential(size=n)), rng.normal(size=n), rng.logistic(size=n) * 0.6]
    failure, limit = X @ beta + errors[seed % 3], rng.normal(size=n)
    limit += np.quantile(failure - limit, share_failing)
    time = np.exp(np.minimum(failure, limit))
    if seed % 2:  # whole days
        time = np.ceil(1000 * time / np.median(time))
    return (time, failure <= limit, X), beta


def _trial(score: str, seed: int) -> list[float]:
    data, beta = problem(seed)
    result = RankAFT(*data, scores=score).fit()
    status, bounded = result.convergence.status, np.isfinite(result.se)
    covered = covers(result.conf_int(), beta)[bounded].mean() if bounded.any() else 0
    settled = status in ("converged", "unbounded") and bounded.any()
    few = data[1].sum() < 5 * len(beta)
    costs = result.convergence.n_evaluations, result.convergence.precision
    return [settled, status == "unbounded", covered, few, *costs]


def _against_tight(score: str, seed: int) -> Any:
    model = RankAFT(*problem(seed)[0], scores=score)
    default, tight = model.fit(variance="huang"), model.fit(tol=0.005, variance=Huang(0.005))
    return np.abs([(default.coef - tight.coef) / tight.se, default.se / tight.se - 1])


def study(n_problems: int = 400, n_tight: int = 10) -> dict[str, str]:
    rows, close = [], []
    for name, score in SCORES.items():
        run = np.array(replicate(partial(_trial, score), n_problems, name))
        settled, unbounded, covered, few, evaluations, precision = run.T
        coverage = [percent(covered[few == flag].mean()) for flag in (1, 0)]
        found = f"{100 * settled.mean():.2f}", f"{unbounded.sum():.0f}"
        costs = f"{np.median(evaluations):.0f}, {evaluations.max():.0f}"
        rows.append([name, *found, *coverage, costs, f"{np.median(precision):.3f}"])
        gaps = np.hstack(replicate(partial(_against_tight, score), n_tight, name))
        moves, ratios = np.nanquantile(gaps, [0.5, 0.99, 1], axis=1).T
        close.append([name, ", ".join(f"{move:.3f}" for move in moves), percent(ratios)])
    header = ["score", "converged", "of which unbounded", "coverage, under 5 events each"]
    header += ["5 or more", "evaluations: median, most", "median precision"]
    return {
        "clinical": table(header, rows),
        "tight": table(["score", "β̂, in standard errors", "standard errors, per cent"], close),
    }


STUDIES = {"clinical": study}
