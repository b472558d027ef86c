"""A whole fit of interval-censored times, with standard errors, against R's survreg."""

import shutil
import statistics
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.timing import duration, seconds
from rankaft import RankAFT
from validation.intervals import Sample, on_grid
from validation.report import table

SIZES = [(300, 2), (10**4, 5), (10**5, 10)]
KINDS = ("12 rounded values", "irregular visits", "current status")
LAPS = 4  # the first is a warm-up


def draw(kind: str, n: int, p: int) -> Sample:
    """Weibull times, so that survreg has the right law."""
    rng = np.random.default_rng(0)
    X = np.column_stack([np.arange(n) % 2, rng.normal(size=(n, p - 1))])
    time = np.exp(1.6 + X @ (0.4 * (-0.8) ** np.arange(p))) * rng.weibull(1.6, n)
    if kind == "current status":
        seen = np.exp(rng.uniform(0, 3, n))
        return Sample(np.where(time > seen, seen, 0), np.where(time > seen, np.inf, seen), X)
    return Sample(*on_grid(time, 1 if kind == "12 rounded values" else rng.uniform(1, 3, n)), X)


@contextmanager
def _survreg(sample: Sample) -> Iterator[Callable[[], float]]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data"
        np.column_stack(list(sample)).T.tofile(path)
        command = ["Rscript", Path(__file__).with_suffix(".R"), path, str(len(sample.X))]
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as process:

            def clock() -> float:
                print(file=process.stdin, flush=True)
                return float(process.stdout.readline())

            yield clock


def _race(sample: Sample, has_r: bool) -> list[float]:
    def ours(scores: str) -> Callable[[], float]:
        return lambda: seconds(lambda: RankAFT.from_intervals(*sample, scores=scores).fit())

    with ExitStack() as stack:
        clocks = [ours("wilcoxon"), ours("logrank")]
        if has_r:
            clocks.append(stack.enter_context(_survreg(sample)))
        laps = [[clock() for clock in clocks] for _ in range(LAPS)]
    return list(map(statistics.median, zip(*laps[1:], strict=True)))


def interval_fits() -> dict[str, Any]:
    has_r, rows = shutil.which("Rscript") is not None, []
    for kind in KINDS:
        for n, p in SIZES:
            times = _race(draw(kind, n, p), has_r)
            gains = [f" ({times[2] / time:.1f}×)" if has_r else "" for time in times[:2]] + [""]
            cells = [duration(time) + gain for time, gain in zip(times, gains, strict=False)]
            rows.append([f"{kind}, {n:,} × {p}", *cells])
    text = table(["rows × covariates", "Wilcoxon", "log-rank", *["`survreg`"] * has_r], rows)
    return {"interval-speed": text + ("" if has_r else "\n\nNot installed, so not timed: survreg.")}


STUDIES = {"interval-speed": interval_fits}
