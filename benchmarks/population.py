"""What standardising 100,000 rows at 100 times costs, beside one fit by survreg."""

import statistics
import tracemalloc
from functools import partial
from typing import Any

import numpy as np

from benchmarks.r_session import r_session
from benchmarks.timing import draw, duration, seconds
from rankaft import RankAFT
from validation.report import table

N, N_TIMES, ROUNDS = 100_000, 100, 3


def _standardize(result: Any, X: Any, times: Any, contrast: str | None) -> Any:
    return result.standardize(X, result.names[0], [0, 1]).survival(times, contrast)


def study() -> dict[str, str]:
    rows = []
    for p, clustered in (2, False), (10, False), (10, True):
        sample = draw(N, p)
        clusters = np.arange(N) % (N // 10) if clustered else None
        result = RankAFT(*sample, clusters=clusters).fit()
        times = np.quantile(sample.time, np.linspace(0.01, 0.95, N_TIMES))
        tasks = [partial(_standardize, result, sample.X, times, c) for c in (None, "difference")]
        with r_session("survreg", sample) as clock:
            laps = [[clock(), *map(seconds, tasks)] for _ in range(ROUNDS)]
        survreg, *others = map(statistics.median, zip(*laps, strict=True))
        tracemalloc.start()
        tasks[1]()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        name = f"{N:,} × {p}" + ", in clusters of 10" * clustered
        cells = [f"{duration(t)} ({t / survreg:.1f})" for t in others]
        rows.append([name, duration(survreg), *cells, f"{peak / 1e6:.0f} MB"])
    header = ["data", "`survreg`", "two curves", "their difference", "peak memory"]
    return {"population-cost": table(header, rows)}


STUDIES = {"population": study}
