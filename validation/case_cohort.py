"""Case-cohort samples in strata: the estimate, its warning, and both checks of the model."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from rankaft import RankAFT
from validation.replication import covers, percent, replicate
from validation.report import table

BETA, SHARE = 0.5, 0.05


def model(
    seed: int,
    n_strata: int,
    follow_up: str = "fixed",
    *,
    n: int = 10_000,
    spread: float = 1,
    step: float | None = None,
    **options: Any,
) -> RankAFT:
    """All of about 650 cases in 10,000, and 5% of the rest. An arm has errors `spread` as wide."""
    rng = np.random.default_rng(seed)
    X, stratum = np.column_stack([rng.random(n) < 0.5, rng.normal(size=n)]), np.arange(n) % n_strata
    failure = BETA * X.sum(axis=1) + rng.normal(size=n) * spread ** X[:, 0] + stratum % 2 * 0.3
    end = rng.normal(-2, 1.1, n) if follow_up == "random" else np.full(n, -1.35)
    time, event = np.exp(np.minimum(failure, end)), failure <= end
    if step:
        time = np.where(event, np.ceil(time / step) * step, time)
        options |= {"rounded_to": step, "rounding": "up"}
    kept = event | (rng.random(n) < SHARE)
    options |= {"weights": np.where(event, 1, 1 / SHARE)[kept], "strata": stratum[kept]}
    return RankAFT(time[kept], event[kept], X[kept], **options)


def trial(seed: int, **settings: Any) -> list[float]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = model(seed, **settings).fit()
    gehan = model(seed, **settings, scores="gehan").fit()
    return [
        *(fit.coef[1] / BETA - 1 for fit in (result, gehan)),
        *(covers(fit.conf_int(), BETA)[1] for fit in (result, gehan)),
        any("effective non-cases" in str(warning.message) for warning in caught),
        result.lack_of_fit().pvalues[-1] < 0.05,
        result.check_form().pvalues[0] < 0.05,
    ]


def case_cohort() -> dict[str, str]:
    rows = []
    for follow_up in "fixed", "random":
        for n_strata in 1, 4, 20, 50:
            each = partial(trial, n_strata=n_strata, follow_up=follow_up)
            means = np.mean(replicate(each, 400, f"{follow_up}, {n_strata}"), axis=0)
            rows.append([follow_up, n_strata, *map(percent, [means[:2], means[2:4], *means[4:]])])
    header = ["follow-up", "strata", "bias", "coverage", "warned", "lack_of_fit", "check_form"]
    return {"case_cohort": table(header, rows)}


STUDIES = {"case-cohort": case_cohort}
