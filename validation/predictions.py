"""Coverage of the intervals of predictions, by design, variance method and kind of observation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import integrate, stats

from rankaft import Bootstrap, RankAFT
from validation.replication import replicate
from validation.report import table

BETA = np.array([0.5, -0.4])
PROFILES = np.array([[0, 0], [1, -1.5]])  # a typical subject, and one near the edge of the data
WEIBULL, LOGISTIC, NORMAL = stats.gumbel_l(0, 0.7), stats.logistic(0, 0.5), stats.norm(0, 0.8)
REPLICATES = 600
GIVEN_SHARE = 0.2  # conditional predictions start when this share has failed
# The method, the share failed at the point asked about, and whether it is conditional.
COLUMNS = {
    "lower quartile": ("quantile", 0.25, False),
    "median": ("quantile", 0.5, False),
    "survival of 0.85": ("survival", 0.15, False),
    "survival of 0.3": ("survival", 0.7, False),
    "restricted mean": ("restricted_mean", 0.7, False),
    "median, given": ("quantile", 0.5, True),
    "survival, given": ("survival", 0.5, True),
    "mean, given": ("restricted_mean", 0.5, True),
}


@dataclass(frozen=True)
class Case:
    """`build` draws a model whose errors, in the stratum predicted for, follow `law`."""

    build: Callable[[np.random.Generator], RankAFT]
    law: Any
    fit: dict[str, Any] = field(default_factory=dict)
    predict: dict[str, Any] = field(default_factory=dict)
    survived: float = 0.0  # the share failed at the time that every prediction is given
    switch: float | None = None  # when the subjects predicted for start treatment


def _covariates(rng: np.random.Generator, n: int, p: int = 2) -> Any:
    return np.column_stack([rng.integers(2, size=n), rng.normal(size=(n, p - 1))])


def _draw(rng: np.random.Generator, n: int, law: Any, p: int = 2) -> tuple[Any, Any]:
    X = _covariates(rng, n, p)
    return np.exp(X[:, :2] @ BETA + law.ppf(rng.random(n))), X


def _censor(rng: np.random.Generator, failure: Any, longest: float = 5) -> tuple[Any, Any]:
    limit = rng.uniform(0, longest, len(failure))
    return np.minimum(failure, limit), failure <= limit


def _plain(
    rng: np.random.Generator, law: Any, n: int = 200, p: int = 2, longest: float = 5, **options: Any
) -> RankAFT:
    failure, X = _draw(rng, n, law, p)
    return RankAFT(*_censor(rng, failure, longest), X, **options)


def _censored_by_x(rng: np.random.Generator) -> RankAFT:
    failure, X = _draw(rng, 400, LOGISTIC)
    limit = np.exp(0.5 + 1.5 * X[:, 0] + X[:, 1] + rng.normal(size=400))
    return RankAFT(np.minimum(failure, limit), failure <= limit, X)


def _counted(rng: np.random.Generator) -> RankAFT:
    """A table of distinct rows, from binary covariates and times to two decimals."""
    X = np.column_stack([rng.integers(2, size=1000), rng.integers(-2, 2, size=1000)])
    time, event = _censor(rng, np.exp(X @ BETA + LOGISTIC.ppf(rng.random(1000))))
    rows = np.column_stack([np.exp(np.log(time).round(2)), event, X])
    rows, counts = np.unique(rows, axis=0, return_counts=True)
    return RankAFT(rows[:, 0], rows[:, 1], rows[:, 2:], counts=counts)


def _clustered(rng: np.random.Generator, n_clusters: int, size: int) -> RankAFT:
    """A cluster shares its arm, and half the variance of the error and of x₂."""
    cluster = np.repeat(np.arange(n_clusters), size)
    x, error = (rng.normal(size=n_clusters)[cluster] + rng.normal(size=len(cluster)) for _ in "xe")
    X = np.column_stack([cluster % 2, x / 2**0.5])
    failure = np.exp(X @ BETA + error * NORMAL.std() / 2**0.5)
    return RankAFT(*_censor(rng, failure), X, clusters=cluster)


def _sampled(rng: np.random.Generator) -> RankAFT:
    """Every event, and a quarter of the censored rows."""
    failure, X = _draw(rng, 600, LOGISTIC)
    time, event = _censor(rng, failure, 2.5)
    kept = event | (rng.random(600) < 0.25)
    return RankAFT(time[kept], event[kept], X[kept], weights=np.where(event[kept], 1, 4))


def _stratified(rng: np.random.Generator) -> RankAFT:
    failure, X = map(
        np.concatenate, zip(*(_draw(rng, 150, e) for e in (WEIBULL, NORMAL)), strict=True)
    )
    return RankAFT(*_censor(rng, failure), X, strata=np.arange(300) // 150)


def _prevalent(rng: np.random.Generator) -> RankAFT:
    """Entry is later in one arm, and those who fail before it are never seen."""
    failure, X = _draw(rng, 600, WEIBULL)
    entry = rng.uniform(0, 0.6 + 0.6 * X[:, 0])
    seen, limit = failure > entry, entry + rng.uniform(0, 5, 600)
    time, event = np.minimum(failure, limit), failure <= limit
    return RankAFT(time[seen], event[seen], X[seen], entry=entry[seen])


def _switched(rng: np.random.Generator) -> RankAFT:
    """Everyone starts untreated, and is treated from a random time on."""
    n, switch = 400, rng.exponential(1.0, 400)
    x = rng.normal(size=n)
    untreated = np.exp(BETA[1] * x + WEIBULL.ppf(rng.random(n)))
    failure = np.minimum(untreated, switch) + np.maximum(untreated - switch, 0) * np.exp(BETA[0])
    time, event = _censor(rng, failure)
    later = np.flatnonzero(time > switch)
    subject = np.append(np.arange(n), later)
    return RankAFT(
        np.append(np.minimum(time, switch), time[later]),
        np.append(event & (time <= switch), event[later]),
        np.column_stack([np.arange(len(subject)) >= n, x[subject]]),
        entry=np.append(np.zeros(n), switch[later]),
        subjects=subject,
    )


def _under_a_limit(rng: np.random.Generator) -> RankAFT:
    value, X = _draw(rng, 300, NORMAL)
    limit = rng.choice([0.1, 0.3, 0.8], size=300)
    return RankAFT.from_intervals(np.where(value < limit, 0, value), np.maximum(value, limit), X)


def _rounded(rng: np.random.Generator) -> RankAFT:
    failure, X = _draw(rng, 300, WEIBULL)
    time = np.ceil(failure / 0.25) * 0.25
    return RankAFT(np.minimum(time, 3), time <= 3, X, rounded_to=0.25, rounding="up")


def _visited(rng: np.random.Generator, cluster_size: int = 1) -> RankAFT:
    """Visits are twice as far apart in one arm, and stop at time 4."""
    cluster = np.arange(300) // cluster_size
    X = _covariates(rng, 300)
    error = (rng.normal(size=300)[cluster] + rng.normal(size=300)) * NORMAL.std() / 2**0.5
    failure = np.exp(X @ BETA + error)
    spacing, phase = 0.3 * (1 + X[:, 0]), rng.random(300)
    lower = (np.floor(np.minimum(failure, 4) / spacing - phase) + phase) * spacing
    upper = np.where(lower + spacing > 4, np.inf, lower + spacing)
    clusters = cluster if cluster_size > 1 else None
    return RankAFT.from_intervals(lower.clip(0), upper, X, clusters=clusters)


def _inspected(rng: np.random.Generator) -> RankAFT:
    failure, X = _draw(rng, 500, LOGISTIC)
    visit = rng.lognormal(0.2, 1.2, 500)
    return RankAFT.from_intervals(
        *np.where(failure < visit, (0 * visit, visit), (visit, visit + np.inf)), X
    )


CASES = {
    "Weibull, 200 rows": Case(partial(_plain, law=WEIBULL), WEIBULL),
    "Weibull, 40 rows": Case(partial(_plain, law=WEIBULL, n=40), WEIBULL),
    "log-normal, 100 rows": Case(partial(_plain, law=NORMAL, n=100), NORMAL),
    "t₃ errors, 2,000 rows": Case(
        partial(_plain, law=stats.t(3, 0, 0.6), n=2000), stats.t(3, 0, 0.6)
    ),
    "60% censored, 400 rows": Case(partial(_plain, law=LOGISTIC, n=400, longest=2.2), LOGISTIC),
    "censoring depends on x": Case(_censored_by_x, LOGISTIC),
    "10 covariates, 300 rows": Case(partial(_plain, law=WEIBULL, n=300, p=10), WEIBULL),
    "log-rank scores": Case(partial(_plain, law=WEIBULL, scores="logrank"), WEIBULL),
    "Monte Carlo variance": Case(partial(_plain, law=NORMAL), NORMAL, {"variance": "monte_carlo"}),
    "bootstrap, 60 clusters of 4": Case(
        partial(_clustered, n_clusters=60, size=4),
        NORMAL,
        {"variance": Bootstrap(100)},
    ),
    "one coefficient fixed": Case(partial(_plain, law=NORMAL), NORMAL, {"constraint": ("x0", 0.5)}),
    "counts": Case(_counted, LOGISTIC),
    "robust, no clusters": Case(partial(_plain, law=WEIBULL, robust=True), WEIBULL),
    "100 clusters of 4": Case(partial(_clustered, n_clusters=100, size=4), NORMAL),
    "20 clusters of 20": Case(partial(_clustered, n_clusters=20, size=20), NORMAL),
    "sampling weights": Case(_sampled, LOGISTIC),
    "two strata of 150": Case(_stratified, WEIBULL, predict={"strata": 0}),
    "delayed entry": Case(_prevalent, WEIBULL, survived=0.1),
    "switch of treatment": Case(_switched, WEIBULL, switch=0.3),
    "left-censored": Case(_under_a_limit, NORMAL),
    "rounded to 12 values": Case(_rounded, WEIBULL),
    "seen at visits": Case(_visited, NORMAL),
    "current status, 500 rows": Case(_inspected, LOGISTIC),
    "visits, 100 clusters of 3": Case(partial(_visited, cluster_size=3), NORMAL),
}


@cache
def questions(name: str) -> Any:
    """The point asked about, the time given and the true answer, each by profile and column."""
    return np.array([_questions(CASES[name], x) for x in PROFILES]).transpose(2, 0, 1)


def _questions(case: Case, x: Any) -> list[tuple[float, float, float]]:
    scale = np.exp(x @ BETA if case.switch is None else x[1] * BETA[1])
    switch, stretch = case.switch or np.inf, np.exp(BETA[0])

    def survival(t: float) -> float:
        return float(case.law.sf(np.log((min(t, switch) + max(t - switch, 0) / stretch) / scale)))

    def time_of(alive: float) -> float:
        t = scale * np.exp(case.law.isf(alive))
        return float(min(t, switch) + max(t - switch, 0) * stretch)

    def ask(method: str, share: float, conditional: bool) -> tuple[float, float, float]:
        alive = 1 - (GIVEN_SHARE if conditional else case.survived)
        given, time = time_of(alive), time_of(alive * (1 - share))
        if method == "restricted_mean":
            return time, given, given + integrate.quad(survival, given, time)[0] / alive
        return (share, given, time) if method == "quantile" else (time, given, 1 - share)

    return [ask(*column) for column in COLUMNS.values()]


def trial(name: str, seed: int) -> Any:
    """Whether each interval covers, by profile and column; NaN where there is none."""
    case, (points, given, truth) = CASES[name], questions(name)
    model = case.build(np.random.default_rng(seed))
    result = model.fit(rng=[seed, 1], **case.fit)
    lower, upper = np.full((2, *truth.shape), np.nan)
    if not np.isfinite(result.se).all():
        return lower
    methods = np.array([method for method, *_ in COLUMNS.values()])
    for method in np.unique(methods):
        # One call for all: a subject for each question, which is answered at its own point.
        asked = np.broadcast_to(methods == method, truth.shape)
        X, options = PROFILES[asked.nonzero()[0]], case.predict
        if case.switch is not None:
            subjects, treated = np.divmod(np.arange(2 * len(X)), 2)
            X = np.column_stack([treated, X[subjects, 1]])
            options = {"entry": treated * case.switch, "subjects": subjects}
        X = np.pad(X, ((0, 0), (0, len(model.names) - 2)))
        predict = getattr(result, f"predict_{method}")
        found = predict(X, points[asked], given=given[asked], level=0.95, **options)
        lower[asked], upper[asked] = found.lower.diagonal(), found.upper.diagonal()
    return np.where(np.isnan(lower) | np.isnan(upper), np.nan, (lower <= truth) & (truth <= upper))


def study() -> dict[str, str]:
    rows = []
    for name in CASES:
        run = np.array(replicate(partial(trial, name), REPLICATES, name))
        coverage = 100 * np.nanmean(run, axis=0)
        cells = [f"{value:.1f}" for value in coverage.mean(axis=0)]
        extremes = f"{coverage.min():.1f} to {coverage.max():.1f}"
        rows.append([name, *cells, extremes, f"{100 * np.isnan(run).mean():.1f}"])
    return {"prediction-coverage": table(["design", *COLUMNS, "by profile", "no interval"], rows)}


STUDIES = {"predictions": study}
