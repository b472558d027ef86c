"""The size and power of the tests of form."""

from functools import partial
from typing import Any

import numpy as np

from rankaft import RankAFT
from validation.checking import ERRORS, switch_arm
from validation.replication import percent, replicate
from validation.report import table

COVARIATES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "log-normal": lambda rng, n: (rng.lognormal(size=n) - 1.6) / 2,
    "three values": lambda rng, n: rng.choice([-1.0, 0, 2], n, p=[0.5, 0.35, 0.15]),
    "80% zeros": lambda rng, n: rng.exponential(size=n) * (rng.random(n) < 0.2),
    "counts": lambda rng, n: rng.geometric(0.25, n) / 3 - 1,
}


def model(
    seed: int,
    n: int = 200,
    *,
    covariate: str = "normal",
    errors: str = "normal",
    slope: float = 0.5,
    square: float = 0,
    p: int = 2,
    limit: float = 1.3,
    design: str = "",
    **options: Any,
) -> RankAFT:
    """An arm, the covariate whose form is tested, and any further normal ones."""
    rng, rows = np.random.default_rng(seed), np.arange(n)
    x, error = COVARIATES[covariate](rng, n), ERRORS[errors](rng, n)
    X = np.column_stack([rows // 4 % 2, x, rng.normal(size=(n, p - 2)) + x[:, None] / 2])
    if design == "clusters of 4":
        error = (error + rng.normal(size=n)[rows // 4]) / np.sqrt(2)
        X[:, 1], options["clusters"] = x[rows // 4], rows // 4
    elif design == "weights":
        options["weights"] = rng.lognormal(0, 0.5, n)
    elif design == "matched pairs":
        error, options["strata"] = error + rng.normal(size=n)[rows % (n // 2)], rows % (n // 2)
        X[:, 0] = rows < n // 2
    elif design == "20 strata":
        error, options["strata"] = error * (1 + rows % 2) - rows % 20 / 20, rows % 20
    failure = np.exp(X[:, 0] / 2 + slope * X[:, 1] + square * (X[:, 1] ** 2 - 1) + error)
    end = np.exp(rng.normal(limit, 0 if design == "one end of follow-up" else 1.5, n))
    time, event = np.minimum(failure, end), failure <= end
    if design == "delayed entry":
        seen = (entry := rng.uniform(0, 0.5, n)) < time
        return RankAFT(time[seen], event[seen], X[seen], entry=entry[seen], **options)
    if design == "changing covariate":
        data, history = switch_arm(rng, failure / np.exp(X[:, 0] / 2), end, X)
        return RankAFT(*data, **history, **options)
    if design.startswith("case-cohort"):
        kept, weights = event | (rng.random(n) < 0.05), np.where(event, 1, 20)
        if design.endswith("strata"):
            options["strata"] = rows[kept] % 25
        return RankAFT(time[kept], event[kept], X[kept], weights=weights[kept], **options)
    if design == "rounded up to 0.5":
        time = np.where(event, np.ceil(2 * time) / 2, time)
        return RankAFT(time, event, X, rounded_to=0.5, rounding="up", **options)
    if design == "current status":
        failed = failure <= (visit := rng.lognormal(0.25, 1, n))
        ends = np.where(failed, 0, visit), np.where(failed, visit, np.inf)
        return RankAFT.from_intervals(*ends, X, **options)
    if design == "left-censored":
        return RankAFT.from_intervals(failure * (failure > 0.7), failure.clip(0.7), X, **options)
    return RankAFT(time, event, X, **options)


def pvalue(seed: int, **settings: Any) -> float:
    return float(model(seed, **settings).fit(variance=None).check_form().pvalues[0])


CASES: dict[str, dict[str, Any]] = {
    "50 rows": {"n": 50},
    "200 rows": {},
    "2,000 rows": {"n": 2000},
    "10 covariates": {"p": 10},
    "three quarters censored": {"limit": -1},
    "slope 2, one end of follow-up, t₃ errors": {
        "slope": 2,
        "limit": 0,
        "errors": "t₃",
        "design": "one end of follow-up",
    },
    "slope 2, log-rank": {"slope": 2, "limit": 0, "scores": "logrank"},
    "extreme value errors, Gehan": {"errors": "extreme value", "scores": "gehan"},
    **{f"covariate: {name}": {"covariate": name} for name in list(COVARIATES)[1:]},
    "covariate: log-normal, log-rank": {"covariate": "log-normal", "scores": "logrank"},
    "covariate: log-normal, robust": {"covariate": "log-normal", "robust": True},
    "covariate: log-normal, robust, slope 2, three quarters censored": {
        "covariate": "log-normal",
        "robust": True,
        "slope": 2,
        "limit": -1,
    },
    "20 clusters of 4": {"n": 80, "design": "clusters of 4"},
    "matched pairs, robust": {"design": "matched pairs", "robust": True},
    **{
        design: {"design": design}
        for design in (
            "weights",
            "clusters of 4",
            "20 strata",
            "matched pairs",
            "delayed entry",
            "changing covariate",
            "left-censored",
            "rounded up to 0.5",
            "current status",
        )
    },
    "case-cohort, from 5,000 rows": {"n": 5000, "limit": -2.5, "design": "case-cohort"},
    "the same in 25 strata": {"n": 5000, "limit": -2.5, "design": "case-cohort in strata"},
    "**0.25 x² left out**": {"square": 0.25},
}


def size_and_power() -> dict[str, str]:
    rows = []
    for name, settings in CASES.items():
        found = np.array(replicate(partial(pvalue, **settings), 1000, name))
        rows.append([name, percent(np.mean(found < 0.05)), percent(np.mean(found < 0.01))])
    return {"check_form": table(["data", "at 5%", "at 1%"], rows)}


STUDIES = {"check_form": size_and_power}
