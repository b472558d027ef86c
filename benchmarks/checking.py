"""What the corrected variance, the test of lack of fit and the adaptive score cost, in fits."""

import statistics
from typing import Any

import numpy as np

from benchmarks.timing import draw, duration, race, seconds
from rankaft import RankAFT
from validation import checking
from validation.report import table

SIZES = [(200, 2), (300, 20), (10**4, 5), (10**5, 10)]


def _costs(n: int, p: int) -> list[str]:
    sample, clusters = draw(n, p), np.arange(n) // 4

    def fit(**options: Any) -> Any:
        return RankAFT(*sample, **options).fit()

    tasks = {
        "fit": fit,
        "robust": lambda: fit(robust=True),
        "clusters": lambda: fit(clusters=clusters),
        "adaptive": lambda: fit(scores="adaptive"),
        "lack of fit": fit().lack_of_fit,
    }
    plain, *others = race(tasks, rounds=5).values()
    return [f"{n:,} × {p}", duration(plain), *(f"{time / plain:.1f}×" for time in others)]


def costs() -> dict[str, str]:
    header = ["rows × covariates", "a plain fit", "with `robust=True`", "with clusters of 4"]
    header += ['with `scores="adaptive"`', "`lack_of_fit()` alone"]
    return {"checking_costs": table(header, [_costs(*size) for size in SIZES])}


def against_afttest() -> dict[str, str]:
    if not checking.has_afttest():
        return {"afttest_time": "R's afttest is not installed, so it was not timed."}
    rows = []
    for n in 100, 200:
        samples = [checking.draw(seed, n)[0] for seed in range(5)]
        ours = statistics.median(
            seconds(lambda sample=sample: RankAFT(*sample).fit().lack_of_fit())  # type: ignore[misc]
            for sample in samples
        )
        theirs = np.median(checking.afttest(samples, ("omnibus", "link"), "is")[..., 2], axis=0)
        rows.append([n, duration(ours), *(f"{duration(t)} ({t / ours:,.0f}×)" for t in theirs)])
    return {"afttest_time": table(["rows", "fit and test", "afttest: omnibus", "link"], rows)}


STUDIES = {"checking": costs, "afttest": against_afttest}
