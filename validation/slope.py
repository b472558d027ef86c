"""The default standard errors beside Huang's, in designs that are true to the model but unkind."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rankaft import InferenceWarning, RankAFT
from validation import clinical, designs, entry
from validation.replication import covers, percent, replicate
from validation.report import table

Sample = tuple[dict[str, Any], Any]  # the arguments of a model, and its β
ERRORS: dict[str, Callable[[np.random.Generator, int], Any]] = {
    "normal": lambda rng, n: rng.normal(size=n),
    "extreme": lambda rng, n: np.log(rng.exponential(size=n)),
    "cauchy": lambda rng, n: 0.5 * rng.standard_cauchy(n).clip(-1e3, 1e3),
    "lumpy": lambda rng, n: 2 * rng.integers(2, size=n) + 0.2 * rng.normal(size=n),
    "peaked": lambda rng, n: rng.normal(size=n) * np.where(rng.random(n) < 0.4, 0.1, 1.5),
}


def plain(
    n: int,
    p: int,
    n_events: int,
    seed: int,
    *,
    errors: str = "normal",
    stratum: int | None = None,
    exposed: int | None = None,
    n_times: int | None = None,
    effect: float = 0.3,
) -> Sample:
    """Half the covariates are binary. Times may be rounded to a grid of about `n_times` values."""
    rng = np.random.default_rng([seed, n, p])
    X, beta = rng.normal(size=(n, p)), effect * (-1.0) ** np.arange(p)
    X[:, ::2] = X[:, ::2] > 0
    if exposed:
        X[:, 0] = np.arange(n) < exposed
    failure, limit = X @ beta + ERRORS[errors](rng, n), 1.5 * rng.normal(size=n)
    limit += np.quantile(failure - limit, n_events / n)
    response = np.minimum(failure, limit)
    if n_times:
        step = np.ptp(response) / n_times
        response = step * np.round(response / step)
    strata = stratum and np.arange(n) // stratum
    return {"time": np.exp(response), "event": failure <= limit, "X": X, "strata": strata}, beta


def _clinical(seed: int) -> Sample:
    data, beta = clinical.problem(seed)
    return dict(zip(("time", "event", "X"), data, strict=True)), beta


def _sampled(design: str, seed: int) -> Sample:
    data, options = designs.DESIGNS[design](np.random.default_rng(seed))
    return dict(zip(("time", "event", "X"), data, strict=True)) | options, designs.BETA


def _followed(design: str, n_events: int, seed: int) -> Sample:
    return entry.DESIGNS[design].sample(n_events, seed)[0], np.array(entry.DESIGNS[design].beta)


DESIGNS: dict[str, Callable[[int], Sample]] = {
    "200 × 2, 140 events": partial(plain, 200, 2, 140),
    "40 × 2, 28 events": partial(plain, 40, 2, 28, errors="extreme"),
    "60 × 5, 42 events": partial(plain, 60, 5, 42),
    "200 × 7, 140 events": partial(plain, 200, 7, 140, errors="extreme"),
    "276 × 18, 110 events": partial(plain, 276, 18, 110),
    "200 × 15, 60 events": partial(plain, 200, 15, 60, errors="extreme"),
    "clinical, 10 to 30 covariates": _clinical,
    "1,000 × 4, 60 events": partial(plain, 1000, 4, 60, errors="extreme"),
    "200 × 7, strata of 40": partial(plain, 200, 7, 140, stratum=40),
    "200 × 7, strata of 10": partial(plain, 200, 7, 140, stratum=10),
    "300 × 3, 15 exposed": partial(plain, 300, 3, 210, exposed=15),
    "300 × 3, 6 exposed": partial(plain, 300, 3, 210, exposed=6),
    "300 × 4, 20 times": partial(plain, 300, 4, 210, n_times=20),
    "200 × 4, Cauchy errors": partial(plain, 200, 4, 140, errors="cauchy"),
    "200 × 4, two narrow modes": partial(plain, 200, 4, 140, errors="lumpy"),
    "200 × 4, a narrow peak": partial(plain, 200, 4, 140, errors="peaked"),
    "clustered": partial(_sampled, "clustered"),
    "case-cohort": partial(_sampled, "case-cohort"),
    "prevalent cohort": partial(_followed, "prevalent cohort", 100),
    "age scale": partial(_followed, "age scale", 100),
    "treatment switch": partial(_followed, "treatment switch", 100),
}
MATCHED: dict[str, Callable[[int], Sample]] = {
    "50 pairs × 1": partial(plain, 100, 1, 70, stratum=2),
    "100 pairs × 2": partial(plain, 200, 2, 140, stratum=2),
    "100 pairs × 7": partial(plain, 200, 7, 140, stratum=2),
    "500 pairs × 3": partial(plain, 1000, 3, 700, stratum=2),
    "50 sets of 4 × 4": partial(plain, 200, 4, 140, stratum=4),
}
