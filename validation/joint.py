"""The size of tests of several coefficients, by the number of events and the size of the strata."""

import warnings
from functools import partial

import numpy as np

from rankaft import RankAFT, RankAFTResult
from validation.replication import percent, replicate
from validation.report import table

# Rows, covariates, events, and rows in a stratum.
DESIGNS = [
    (200, 7, 140, 200),
    (60, 5, 42, 60),
    (276, 18, 110, 276),
    (200, 15, 60, 200),
    (200, 7, 140, 40),
    (200, 7, 140, 10),
    (200, 7, 140, 2),
    (200, 2, 140, 2),
]


def _wald(result: RankAFTResult, n_tested: int) -> tuple[bool, bool]:
    """Whether it rejects, and whether it warns."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            pvalue = result.wald_test(np.eye(len(result.coef))[:n_tested]).pvalue
        except ValueError:
            return False, True
    return pvalue < 0.05, bool(caught)


def _trial(n: int, p: int, n_events: int, size: int, seed: int) -> list[tuple[bool, bool]]:
    rng = np.random.default_rng(seed)
    X, failure, limit = rng.normal(size=(n, p)), rng.normal(size=n), rng.normal(size=n)
    X[:, ::2] = X[:, ::2] > 0
    limit += np.quantile(failure - limit, n_events / n)
    strata = None if size == n else np.arange(n) // size
    model = RankAFT(np.exp(np.minimum(failure, limit)), failure <= limit, X, strata=strata)
    default, huang = model.fit(), model.fit(variance="huang")
    drawn = model.fit(variance="monte_carlo", rng=[seed, 1])
    score = model.score_test().pvalue < 0.05, False
    return [*(_wald(default, k) for k in (1, 2, p)), _wald(huang, p), _wald(drawn, p), score]


def study() -> dict[str, str]:
    rows = []
    for n, p, n_events, size in DESIGNS:
        run = np.mean(replicate(partial(_trial, n, p, n_events, size), 400, "joint"), axis=0)
        cells = [percent(rejected) + r"\*" * bool(warned > 0.5) for rejected, warned in run]
        strata = "" if size == n else f", strata of {size}"
        rows.append([f"{n} × {p}, {n_events} events{strata}", *cells])
    header = ["design", "Wald: one", "two", "all", "all, Huang", "all, Monte Carlo", "score: all"]
    return {"joint": table(header, rows)}


STUDIES = {"joint": study}
