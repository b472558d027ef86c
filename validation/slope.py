"""The default standard errors beside Huang's, in designs that are true to the model but unkind."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rankaft import RankAFT, RankAFTResult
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
    skewed: bool = False,
    effect: float = 0.3,
) -> Sample:
    """Half the covariates are binary. Times may be rounded to a grid of about `n_times` values."""
    rng = np.random.default_rng([seed, n, p])
    X, beta = rng.normal(size=(n, p)), effect * (-1.0) ** np.arange(p)
    X[:, ::2] = X[:, ::2] > 0
    if skewed:
        X[:, 1::2] = np.exp(X[:, 1::2]) / 2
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


def rounded(n: int, p: int, stratum: int, step: float, seed: int, errors: str = "normal") -> Sample:
    """Times about 1 and their limits are rounded up to `step`, and the model is told so."""
    rng = np.random.default_rng([seed, n, p, stratum])
    X, beta = rng.normal(size=(n, p)), 0.3 * (-1.0) ** np.arange(p)
    X[:, ::2], strata = X[:, ::2] > 0, np.arange(n) // stratum
    logs = X @ beta + 0.5 * rng.normal(size=n)[strata] + ERRORS[errors](rng, n)
    failure, limit = step * np.ceil(np.exp([logs, rng.normal(1, 1.5, n)]) / step)
    data = {"time": np.minimum(failure, limit), "event": failure <= limit, "X": X}
    return data | {"strata": strata, "rounded_to": step, "rounding": "up"}, beta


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
    "40 × 2, 28 events, Weibull": partial(plain, 40, 2, 28, errors="extreme"),
    "60 × 5, 42 events": partial(plain, 60, 5, 42),
    "200 × 7, 140 events, Weibull": partial(plain, 200, 7, 140, errors="extreme"),
    "276 × 18, 110 events": partial(plain, 276, 18, 110),
    "276 × 18, 110 events, Weibull": partial(plain, 276, 18, 110, errors="extreme"),
    "200 × 15, 60 events": partial(plain, 200, 15, 60),
    "200 × 15, 60 events, Weibull": partial(plain, 200, 15, 60, errors="extreme"),
    "clinical, 10 to 30 covariates": _clinical,
    "1,000 × 4, 60 events, Weibull": partial(plain, 1000, 4, 60, errors="extreme"),
    "200 × 7, strata of 40": partial(plain, 200, 7, 140, stratum=40),
    "200 × 7, strata of 10": partial(plain, 200, 7, 140, stratum=10),
    "200 × 7, strata of 10, no effects": partial(plain, 200, 7, 140, stratum=10, effect=0),
    "300 × 3, 15 exposed": partial(plain, 300, 3, 210, exposed=15),
    "300 × 3, 6 exposed": partial(plain, 300, 3, 210, exposed=6),
    "200 × 4, log-normal covariates": partial(plain, 200, 4, 140, skewed=True),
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
ROUNDED: dict[str, Callable[[int], Sample]] = {
    "50 pairs × 1, step 0.01": partial(rounded, 100, 1, 2, 0.01),
    "100 pairs × 3, step 0.5": partial(rounded, 200, 3, 2, 0.5),
    "100 pairs × 2, step 0.1, Weibull": partial(rounded, 200, 2, 2, 0.1, errors="extreme"),
    "50 sets of 4 × 3, step 0.1": partial(rounded, 200, 3, 4, 0.1),
    "200 × 7, strata of 10, step 0.1": partial(rounded, 200, 7, 10, 0.1),
    "200 × 7, strata of 20, step 0.1": partial(rounded, 200, 7, 20, 0.1),
}
STRETCHED: dict[str, Callable[[int], Sample]] = {
    "60 × 15, 40 events": partial(plain, 60, 15, 40),
    "100 × 10, 25 events": partial(plain, 100, 10, 25),
    "age scale, 40 events": partial(_followed, "age scale", 40),
    "flat hazard": partial(_followed, "flat hazard", 100),
}
HEADER = ["design", "joint test", "coverage", "width over Huang's", "warned"]
N_COMPARED = 100  # replicates that are also fitted by Huang's method, which is slow


def trial(design: Callable[[int], Sample], scores: str, n_compared: int, seed: int) -> list[float]:
    """Whether the joint Wald test rejects the truth, the share of intervals that cover, whether the
    fit warns, and the share that miss unwarned. Then the width over Huang's, and the first two for
    Huang's method."""
    arguments, beta = design(seed)
    model = RankAFT(**arguments, scores=scores)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = model.fit()
    if not (result.converged and np.isfinite(result.se).all()):
        return [np.nan] * 7
    warned = any("distinct times" not in str(each.message) for each in caught)
    rejected, covered = _performance(result, beta)
    own = [rejected, covered, warned, 0 if warned else 1 - covered]
    if seed >= n_compared:
        return [*own, *[np.nan] * 3]
    huang = model.fit(variance="huang")
    width = np.mean(result.se / huang.se)
    return [*own, width, *_performance(huang, beta)]


def _performance(result: RankAFTResult, beta: Any) -> list[float]:
    return [result.wald_test(None, beta).pvalue < 0.05, covers(result.conf_int(), beta).mean()]


def _means(design: Callable[[int], Sample], scores: str, count: int, n_compared: int) -> Any:
    return np.nanmean(replicate(partial(trial, design, scores, n_compared), count, scores), axis=0)


def _table(chosen: dict[str, Callable[[int], Sample]], count: int, n_compared: int) -> str:
    rows = []
    for name, design in chosen.items():
        means = [_means(design, scores, count, n_compared) for scores in ("wilcoxon", "logrank")]
        size, coverage, warned, missed, width, *_ = np.transpose(means)
        widths = ", ".join(f"{ratio:.2f}" for ratio in width)
        rows.append(
            [name, percent(size), percent(coverage), widths, *map(percent, (warned, missed))]
        )
    return table([*HEADER, "missed unwarned"], rows)


def matched(count: int = 400) -> dict[str, str]:
    rows = []
    for name, design in MATCHED.items():
        size, coverage, warned, _, width, *huang = _means(design, "wilcoxon", count, count)
        cells = percent([size, huang[0]]), percent([coverage, huang[1]])
        rows.append([name, *cells, f"{width:.2f}", percent(warned)])
    return {"slope-matched": table(HEADER, rows)}


STUDIES = {
    "slope": lambda: {"slope": _table(DESIGNS, 1000, N_COMPARED)},
    "slope-stretched": lambda: {"slope-stretched": _table(STRETCHED, 300, 20)},
    "slope-matched": matched,
    "slope-rounded": lambda: {"slope-rounded": _table(ROUNDED, 500, 30)},
}
