"""The bootstrap's standard errors when strata hold few clusters."""

from functools import partial
from typing import Any

import numpy as np

from rankaft import Bootstrap, RankAFT
from validation.replication import covers, percent, replicate
from validation.report import table


def model(seed: int, n_strata: int, n_clusters: int, size: int) -> RankAFT:
    """One covariate varies by row and one by cluster. A cluster shares a third of the variance."""
    rng, n = np.random.default_rng(seed), n_strata * n_clusters * size
    cluster, stratum = np.arange(n) // size, np.arange(n) // (size * n_clusters)
    X = np.column_stack([rng.normal(size=n), rng.normal(size=n)[cluster]])
    error = rng.normal(size=n) + rng.normal(0, 0.5**0.5, n)[cluster] + stratum % 3 / 3
    failure, end = np.exp(X.sum(axis=1) / 2 + error), rng.lognormal(1.7, 1.5, n)
    return RankAFT(np.minimum(failure, end), failure <= end, X, strata=stratum, clusters=cluster)


def trial(seed: int, design: tuple[int, int, int]) -> Any:
    fitted = model(seed, *design)
    results = fitted.fit(variance=Bootstrap(40), rng=[seed, 1]), fitted.fit()
    return results[0].coef, results[0].se, *(covers(each.conf_int(), 0.5) for each in results)


DESIGNS = [(n_strata, k, 8 if n_strata > 5 else 20) for k in (2, 3, 4) for n_strata in (5, 25)]
DESIGNS += [(2, 4, 20), (1, 6, 20), (5, 10, 8), (1, 15, 10)]


def few_clusters() -> dict[str, str]:
    rows = []
    for design in DESIGNS:
        found = replicate(partial(trial, design=design), 300, str(design))
        coef, se, *covered = np.transpose(found, (1, 0, 2))
        ratios = np.sqrt(np.mean(se**2, axis=0)) / coef.std(axis=0)
        coverages = map(percent, np.mean(covered, axis=1))
        rows.append([*design, ", ".join(f"{r:.2f}" for r in ratios), *coverages])
    header = ["strata", "clusters in each", "rows in each", "error over true spread", "coverage"]
    return {"bootstrap": table([*header, "default's coverage"], rows)}


STUDIES = {"bootstrap": few_clusters}
