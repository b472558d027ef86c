"""Treatment switching: bias and coverage where those with a poor outlook switch."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

import rankaft
from validation.replication import percent, replicate
from validation.report import table

BETA = 0.4
Trial = dict[str, Any]  # the arguments of fit_switching, with two covariates


def usual(seed: int, n: int = 500, **options: float) -> Trial:
    trial = rankaft.simulate.crossover(n, BETA, rng=seed, **options)
    X = {name: trial.pop(name) for name in ("risk", "stage")}
    return trial | {"X": X}


def unkind(seed: int, n: int = 500, end: float = 4, modifier: float = 1) -> Trial:
    """Lumpy errors, a covariate whose effect is no straight line, and dropouts.

    Everyone in the experimental arm stops treatment at progression, and most controls start it.
    """
    rng = np.random.default_rng(seed)
    arm, (risk, noise) = np.arange(n) % 2, rng.normal(size=(2, n))
    errors = np.where(rng.random(n) < 0.3, -1.5, 0.5) + 0.3 * rng.normal(size=n)
    untreated = np.exp(0.8 - 0.4 * risk - 0.3 * risk**2 + errors)
    switches = (arm == 1) | (rng.random(n) < np.where(untreated < 2, 0.8, 0.3))
    k, share = np.where(arm, 1, modifier), np.where(switches, rng.uniform(0.6, 0.9, n), 1)
    before = untreated * share * np.exp(BETA * k * arm)
    failure = before + untreated * (1 - share) * np.exp(BETA * k * (1 - arm))
    limit = np.minimum(end * rng.uniform(0.6, 1, n), rng.exponential(10 * end, n))
    time = np.minimum(failure, limit)
    treated = np.where(arm, np.minimum(before, time), np.maximum(time - before, 0))
    trial = {"time": time, "event": failure <= limit, "arm": arm, "treated_time": treated}
    return trial | {"censor_time": limit, "modifier": k, "X": {"risk": risk, "noise": noise}}


def in_months(seed: int) -> Trial:
    trial = usual(seed)
    return trial | {k: np.ceil(12 * trial[k]) for k in ("time", "treated_time", "censor_time")}


def in_strata(seed: int) -> Trial:
    trial = usual(seed)
    return trial | {"strata": np.argsort(np.argsort(trial["X"]["risk"])) // 10}


DESIGNS: dict[str, Callable[[int], Trial]] = {
    "controls switch": usual,
    "both arms switch": partial(usual, stopping=0.5),
    "100 patients": partial(usual, n=100),
    "strata of 10": in_strata,
    "whole months": in_months,
    "unkind": unkind,
    "unkind, a modifier of ½": partial(unkind, modifier=0.5),
    "unkind, 75% censored": partial(unkind, end=0.7),
}


def _fit(draw: Callable[[int], Trial], adjusted: bool, seed: int) -> list[float]:
    result = rankaft.fit_switching(**draw(seed) | ({} if adjusted else {"X": None}))
    return [result.coef, *result.conf_int(), len(result.roots)]


def coverage() -> dict[str, str]:
    rows = []
    for name, draw in DESIGNS.items():
        for adjusted in False, True:
            count = 1000 if draw is usual else 400
            run = replicate(partial(_fit, draw, adjusted), count, "switching")
            coef, lower, upper, n_roots = np.transpose(run)
            finite = coef[np.isfinite(coef)]
            shares = (lower <= BETA) & (upper >= BETA), np.isinf(upper - lower), n_roots > 1
            moments = (f"{value:.3f}" for value in (finite.mean(), np.median(coef), finite.std()))
            label = f"{name}{', covariates' * adjusted}"
            rows.append([label, *moments, *(percent(share.mean()) for share in shares)])
    header = [
        "design",
        "mean",
        "median",
        "spread",
        "coverage",
        "an infinite limit",
        "several roots",
    ]
    return {"switching": table(header, rows)}


@cache
def _true_ratio(adjusted: bool) -> float:
    """Given the covariates it is Weibull's. Without, that of a huge trial with no switching."""
    if adjusted:
        return float(np.exp(-1.5 * BETA))
    huge = usual(0, 10**6, switching=0) | {"X": None}
    return float(rankaft.fit_switching(**huge).hazard_ratio().estimate)


def _covers(adjusted: bool, stopping: float, truth: float, method: str, seed: int) -> bool:
    trial = usual(seed, 300, stopping=stopping) | ({} if adjusted else {"X": None})
    options = {"method": method, "n_resamples": 79, "rng": [seed, 1], "n_jobs": 1}
    ratio = rankaft.fit_switching(**trial).hazard_ratio(**options)
    return bool(ratio.lower <= truth <= ratio.upper)


def hazard_ratios() -> dict[str, str]:
    rows = []
    for name, stopping in ("controls switch", 0), ("both arms switch", 0.5):
        cells = []
        for adjusted, method in (False, "itt"), (True, "itt"), (False, "bootstrap"):
            trial = partial(_covers, adjusted, stopping, _true_ratio(adjusted), method)
            cells.append(np.mean(replicate(trial, 1000 if method == "itt" else 400, "ratios")))
        rows.append([name, *map(percent, cells)])
    return {"switching-ratios": table(["design", "itt", "itt, covariates", "bootstrap"], rows)}


STUDIES = {"switching": coverage, "switching-ratios": hazard_ratios}
