"""The efficiency, coverage and size of the adaptive score, beside Wilcoxon's."""

from functools import partial
from typing import Any

import numpy as np

from rankaft import RankAFT
from validation.replication import covers, percent, replicate
from validation.report import table

ERRORS = {
    "logistic": lambda rng, n: rng.logistic(size=n) * 0.55,
    "t₂": lambda rng, n: rng.standard_t(2, n),
    "normal": lambda rng, n: rng.normal(size=n),
    "extreme value": lambda rng, n: (np.euler_gamma - rng.gumbel(size=n)) * 0.78,
    "its mirror image": lambda rng, n: (rng.gumbel(size=n) - np.euler_gamma) * 0.78,
    "bimodal": lambda rng, n: rng.normal(rng.choice([-1, 1], n), 0.5),
    "exponential": lambda rng, n: rng.exponential(size=n) - 1,
}
BETA = np.array([0.3, -0.3])


def trial(errors: str, n: int, limit: float, seed: int) -> Any:
    """For each score: the squared error, the coverage, and whether a true score test rejects."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.arange(n) % 2 * 2 - 1, rng.normal(size=n)])
    failure, end = X @ BETA + ERRORS[errors](rng, n), rng.normal(limit, 1.5, n)
    found = []
    for scores in "wilcoxon", "adaptive":
        model = RankAFT(np.minimum(failure, end), failure <= end, X, scores=scores, log_time=False)
        result = model.fit()
        rejects = model.score_test("x0", BETA[0]).pvalue < 0.05
        error = np.square(result.coef - BETA).sum()
        found.append([error, covers(result.conf_int(), BETA).mean(), rejects])
    return found


def _efficiency(run: Any) -> str:
    wilcoxon, adaptive = run[:, :, 0].T
    ratio = wilcoxon.mean() / adaptive.mean()
    error = np.std(wilcoxon - ratio * adaptive) / adaptive.mean() / np.sqrt(len(run))
    return f"{ratio:.2f} ±{error:.2f}"


def study() -> dict[str, str]:
    rows = []
    for errors in ERRORS:
        usual, censored, large = (
            np.array(replicate(partial(trial, errors, n, limit), count, errors))
            for n, limit, count in ((200, 1.3, 1500), (200, -0.7, 500), (1500, 1.3, 300))
        )
        coverage, size = usual[:, :, 1:].mean(axis=0).T
        rows.append(
            [errors, *map(_efficiency, (usual, censored, large)), *map(percent, (coverage, size))]
        )
    header = ["errors", "200 rows", "two thirds censored", "1,500 rows", "coverage", "size"]
    return {"adaptive": table(header, rows)}


STUDIES = {"adaptive": study}
