"""How time and memory grow with rows, columns, threads, design features and outcomes."""

import subprocess
import sys
import tracemalloc
import warnings
from functools import partial

import numpy as np

import rankaft
from benchmarks.timing import draw, duration, race
from rankaft import RankAFT
from validation.report import table


def _fit(sample: rankaft.simulate.Sample, **options: object) -> rankaft.RankAFTResult:
    return RankAFT(*sample, **options).fit()


def growth() -> dict[str, str]:
    sizes = [(10**k, 10) for k in range(3, 8)] + [(10**4, 100)]
    samples = {size: draw(*size) for size in sizes}
    times = race({size: partial(_fit, samples[size]) for size in sizes}, rounds=3)
    rows = []
    for (n, p), sample in samples.items():
        tracemalloc.start()
        _fit(sample)
        given = sum(array.nbytes for array in sample)
        peak = given + tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        step = f"{times[n, p] / times[n // 10, p]:.1f}" if (n // 10, p) in times else ""
        memory = f"{peak / 1e6:,.1f} MB", f"{peak / given:.2f}"
        rows.append([f"{n:,} × {p}", duration(times[n, p]), step, *memory])
    header = ["rows × covariates", "fit", "÷ the row above", "peak memory", "÷ the input"]
    return {"scaling": table(header, rows)}


def threads() -> dict[str, str]:
    rows = []
    for n, p in (10**4, 5), (10**5, 10), (10**6, 10):
        fit = RankAFT(*draw(n, p)).fit
        tasks = {
            (variance, jobs): partial(fit, variance=variance, n_jobs=jobs)
            for variance in (None, "auto")
            for jobs in (1, 2)
        }
        times = race(tasks, rounds=5)
        cells = [
            f"{duration(times[v, 1])}, {duration(times[v, 2])} ({times[v, 1] / times[v, 2]:.2f}×)"
            for v in (None, "auto")
        ]
        rows.append([f"{n:,} × {p}", *cells])
    header = ["one thread, two threads", "the root and Σ̂", "with standard errors"]
    return {"threads": table(header, rows)}


def designs() -> dict[str, str]:
    sample, rows = draw(10**5, 5), np.arange(10**5)
    options = {
        "plain": {},
        "counts": {"counts": 1 + rows % 3},
        "sampling weights": {"weights": 1 + rows % 3},
        "25,000 clusters": {"clusters": rows // 4},
        "10 strata": {"strata": rows % 10},
        "50,000 matched pairs": {"strata": rows // 2},
    }
    times = race({name: partial(_fit, sample, **given) for name, given in options.items()})
    cells = [[name, duration(time), f"{time / times['plain']:.1f}"] for name, time in times.items()]
    return {"designs-speed": table(["100,000 × 5", "fit", "÷ plain"], cells)}


def ties(n: int = 10**6, p: int = 10) -> dict[str, str]:
    """The same rows with exact times, and with times rounded up to about twenty values."""
    rng, rows = np.random.default_rng(0), []
    normal, unequal = rng.normal(size=(n, p)), 0.3 * rng.normal(size=p)
    odd, signs = np.arange(p) % 2 == 1, (-1.0) ** np.arange(p)
    kinds = {
        "continuous": (normal, unequal),
        "binary": (1.0 * (normal > 0), unequal),
        "whole numbers": (np.round(normal), unequal),
        "whole numbers, with effects of one size": (np.round(normal), signs),
        "binary, and continuous with no effect": (
            np.where(odd, normal, normal > 0),
            unequal * ~odd,
        ),
    }
    for name, (X, beta) in kinds.items():
        failure, limit = 6 * np.exp(X @ beta) * rng.weibull(1.3, n), rng.uniform(0, 24, n)
        time, event = np.minimum(failure, limit), failure <= limit
        tasks = {k: partial(_fit, (t, event, X)) for k, t in enumerate((time, np.ceil(time)))}
        with warnings.catch_warnings(action="ignore"):  # of the ties
            exact, tied = race(tasks, rounds=3).values()
        rows.append([name, duration(exact), duration(tied), f"{tied / exact:.1f}"])
    header = [f"{n:,} × {p}, with covariates that are", "exact times", "tied times", "ratio"]
    return {"ties-speed": table(header, rows)}


def import_time() -> dict[str, str]:
    modules = "numpy, scipy.linalg, scipy.special", "rankaft"
    commands = {names: [sys.executable, "-c", f"import {names}"] for names in modules}
    times = race({name: partial(subprocess.run, c, check=True) for name, c in commands.items()}, 15)
    rows = [[f"`import {names}`", duration(time)] for names, time in times.items()]
    return {"import": table(["starting Python and", "time"], rows)}


STUDIES = {
    "scaling": growth,
    "threads": threads,
    "designs": designs,
    "ties": ties,
    "import": import_time,
}
