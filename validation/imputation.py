"""Coverage after pooling, with one covariate missing at random."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

import rankaft
from validation.replication import covers, percent, replicate
from validation.report import table

BETA = np.array([0.4, -0.4])
TABLES = 10
NEW_ROW = {"x": 1.0, "z": 0.0, "u": 0.0, "v": 0.0}


class Design(NamedTuple):
    n: int
    quantile: Callable[[Any], Any]  # of the errors
    follow_up: float  # censoring is uniform up to this
    clustered: bool = False
    with_outcome: bool = True


def _weibull(u: Any) -> Any:
    return np.log(-np.log1p(-u))


def _lumpy(u: Any) -> Any:
    """15% fail early."""
    early, late = np.minimum(u / 0.15, 1), np.maximum(u - 0.15, 0) / 0.85
    return np.where(u < 0.15, -4 + 0.3 * special.ndtri(early), 0.7 * special.ndtri(late))


DESIGNS = {
    "log-normal": Design(200, special.ndtri, 6),
    "log-normal, large": Design(1000, special.ndtri, 6),
    "Weibull, heavily censored": Design(200, _weibull, 0.8),
    "lumpy errors": Design(200, _lumpy, 6),
    "40 clusters": Design(200, special.ndtri, 6, clustered=True),
    "outcome left out of the imputation": Design(200, special.ndtri, 6, with_outcome=False),
}


def impute(known: Any, rng: np.random.Generator) -> Any:
    """The first column, with its gaps drawn from a linear model that is fitted to a resample."""
    gaps, resample = np.isnan(known[:, 0]), rng.choice(known, len(known))
    seen = resample[~np.isnan(resample[:, 0])]
    X, new = (np.column_stack([np.ones(len(rows)), rows[:, 1:]]) for rows in (seen, known))
    coef = np.linalg.lstsq(X, seen[:, 0], rcond=None)[0]
    spread = np.std(seen[:, 0] - X @ coef, ddof=len(coef))
    return np.where(gaps, rng.normal(new @ coef, spread), known[:, 0])


def trial(design: Design, seed: int) -> list[float]:
    rng, n = np.random.default_rng(seed), design.n
    z, u, v, noise, own = rng.normal(size=(5, n))
    x, cluster = 0.5 * z + np.sqrt(0.75) * noise, np.arange(n) // 5
    if design.clustered:
        own = (own + rng.normal(size=n)[cluster]) / np.sqrt(2)
    failure = np.exp(BETA @ [x, z] + design.quantile(special.ndtr(own)))
    limit = rng.uniform(0, design.follow_up, n)
    time, event = np.minimum(failure, limit), failure <= limit
    gaps = rng.random(n) < special.expit(-0.7 + 0.7 * z + 0.5 * stats.zscore(np.log(time)))

    hazard, order = np.empty(n), np.argsort(time)
    hazard[order] = np.cumsum(event[order] / np.arange(n, 0, -1))
    outcome = [event, hazard] if design.with_outcome else []
    known = np.column_stack([np.where(gaps, np.nan, x), z, u, v, *outcome])
    # u and v have no effect, and are the two columns of one term.
    data = {"time": time, "event": event, "z": z, "u": u, "v": v}
    frames = [data | {"x": impute(known, rng)} for _ in range(TABLES)]
    options = {"clusters": cluster} if design.clustered else {}
    result = rankaft.fit_imputed(
        "Surv(time, event) ~ x + z + np.column_stack([u, v])", frames, **options
    )
    quartile = float(np.exp(BETA[0] + design.quantile(np.array(0.25))))
    survival = result.predict_survival(NEW_ROW, quartile, level=0.95)
    quantile = result.predict_quantile(NEW_ROW, 0.25, level=0.95)
    return [
        1 - event.mean(),
        result.missing_information[0],
        result.coef[0] - BETA[0],
        *covers(result.conf_int()[:2], BETA),
        survival.lower[0] <= 0.75 <= survival.upper[0],
        quantile.lower[0] <= quartile <= quantile.upper[0],
        result.anova().pvalues[2] < 0.05,
    ]


def coverage(count: int = 400) -> dict[str, str]:
    rows = []
    for name, design in DESIGNS.items():
        censored, lost, bias, *shares = np.mean(replicate(partial(trial, design), count, name), 0)
        first = [name, design.n, f"{censored:.0%}", f"{lost:.0%}", f"{bias:.3f}"]
        rows.append([*first, *map(percent, shares)])
    header = ["design", "rows", "censored", "missing information", "bias of β₁", "β₁", "β₂"]
    return {"imputation": table([*header, "survival", "quartile", "size of D₁"], rows)}


STUDIES = {"imputation": coverage}
