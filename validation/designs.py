"""Coverage under clustering, case-cohort sampling and strata, and false discoveries."""

from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from rankaft import Bootstrap, RankAFT, fit_many, simulate
from validation.replication import covers, percent, replicate, three_intervals
from validation.report import table

BETA = np.array([1.0, -1.0])


def _clustered(rng: np.random.Generator) -> tuple[Any, dict[str, Any]]:
    """100 clusters of 4, which share an arm, and half the variance of the error and of x₂."""
    cluster = np.repeat(np.arange(100), 4)
    x, error = (rng.normal(size=100)[cluster] + rng.normal(size=400) for _ in range(2))
    X = np.column_stack([cluster % 2 - 0.5, x])
    failure, limit = X @ BETA + error, rng.normal(1.5, 2, size=400)
    return (np.exp(np.minimum(failure, limit)), failure <= limit, X), {"clusters": cluster}


def _case_cohort(rng: np.random.Generator) -> tuple[Any, dict[str, Any]]:
    """Of 3,000 rows with 8% events, every event and 15% of the rest."""
    cohort = simulate.draw(3000, BETA, censoring=stats.norm(-4.6, 1), rng=rng)
    kept = cohort.event | (rng.random(3000) < 0.15)
    return [v[kept] for v in cohort], {"weights": np.where(cohort.event[kept], 1, 1 / 0.15)}


def _stratified(rng: np.random.Generator) -> tuple[Any, dict[str, Any]]:
    """Four strata of 100, whose errors differ in law and level and whose x₂ differ in mean."""
    parts = []
    for k, errors in enumerate(("extreme_value", "normal", "logistic", stats.t(3))):
        time, event, X = simulate.draw(100, BETA, errors=errors, rng=rng)
        parts.append((time * np.exp(k), event, X + np.array([0, k])))
    data = [np.concatenate(values) for values in zip(*parts, strict=True)]
    return data, {"strata": np.arange(400) // 100}


DESIGNS = {"clustered": _clustered, "case-cohort": _case_cohort, "stratified": _stratified}


def trial(design: str, seed: int, bootstrap: bool = False) -> Any:
    """Coverage of Wald intervals, of the score test, ignoring the design, and of the bootstrap."""
    data, options = DESIGNS[design](np.random.default_rng(seed))
    model = RankAFT(*data, **options)
    coverage = [
        covers(model.fit().conf_int(), BETA),
        [
            model.score_test(name, b).pvalue > 0.05
            for name, b in zip(model.names, BETA, strict=True)
        ],
        covers(RankAFT(*data).fit().conf_int(), BETA),
    ]
    if bootstrap:
        coverage.append(covers(model.fit(variance=Bootstrap(100), rng=[seed, 1]).conf_int(), BETA))
    return coverage


def pairs_trial(n_pairs: int, seed: int) -> Any:
    """The paper's design, with a shift that the two rows of a pair share."""
    rng, pair = np.random.default_rng(seed), np.arange(2 * n_pairs) // 2
    time, event, X = simulate.draw(2 * n_pairs, BETA, rng=rng)
    time = time * rng.lognormal(size=n_pairs)[pair]
    return three_intervals(RankAFT(time, event, X, strata=pair), BETA, seed)[:3]


def pairs() -> dict[str, str]:
    rows = []
    for n_pairs in 50, 150, 1000:
        run = replicate(partial(pairs_trial, n_pairs), 400, "pairs")
        rows.append([f"{n_pairs:,}", *map(percent, np.mean(run, axis=0))])
    return {"pairs": table(["pairs", "default", "Monte Carlo", "score interval"], rows)}


def study() -> dict[str, str]:
    rows = []
    for design in DESIGNS:
        run = replicate(partial(trial, design, bootstrap=True), 400, design)
        wald, score, naive, bootstrap = map(percent, np.mean(run, axis=0))
        rows.append([design, wald, score, bootstrap, naive])
    header = ["design", "default", "score test", "bootstrap", "ignoring the design"]
    return {"designs": table(header, rows)}


def discovery_trial(n_outcomes: int, seed: int) -> Any:
    """The false discovery proportion and power at q = 0.1, and the share without a test.

    The data are those of the example in docs/designs.md: a tenth of the features differ by arm.
    """
    rng = np.random.default_rng(seed)
    X = {"arm": np.arange(120) % 2, "age": rng.normal(size=120)}
    effect = np.where(np.arange(n_outcomes) < n_outcomes // 10, 1.5, 0)
    level = rng.uniform(-3, 3, n_outcomes) + np.outer(X["arm"], effect) + 0.3 * X["age"][:, None]
    counts = np.floor(np.exp(level + rng.logistic(size=level.shape)))
    logs = np.log(counts + 0.5)
    found = fit_many(-logs, counts > 0, X, hypothesis="arm", log_time=False, variance=None).qvalues
    untested, found = np.isnan(found).mean(), found < 0.1
    return (found & (effect == 0)).sum() / max(found.sum(), 1), found[effect > 0].mean(), untested


def false_discoveries() -> dict[str, str]:
    run = np.array(replicate(partial(discovery_trial, 500), 100, "False discoveries"))
    cells = [f"{percent(column.mean())} ±{percent(stats.sem(column))}" for column in run.T]
    return {"fdr": table(["false discovery rate", "power", "without a test"], [cells])}


STUDIES = {"pairs": pairs, "designs": study, "fdr": false_discoveries}
