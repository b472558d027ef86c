"""Penalised paths: against penAFT if it is installed, and at sizes that it cannot reach."""

import shutil
import statistics
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import rankaft
from benchmarks.timing import duration
from validation.penalized import Data, draw, objective
from validation.report import table

SIZES = [(200, 1000), (1000, 200), (500, 20_000), (100_000, 100)]
# Departures from the first size, as options of `draw` and of the fit.
VARIANTS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "correlated columns": ({"shared": 1}, {}),
    "11 distinct times": ({"step": 1}, {}),
    "75% censored": ({"censor_at": -1.8}, {}),
    "`l1_ratio=0.5`": ({}, {"l1_ratio": 0.5}),
    "ridge": ({}, {"l1_ratio": 0}),
    "`cv=5`, one thread": ({}, {"cv": 5, "n_jobs": 1}),
}


def against_penaft() -> dict[str, Any]:
    version = _penaft_version()
    if not version:
        return {"penalized-peer": "Not installed, so not timed: penAFT."}
    rows = []
    for name, options in ("independent", {}), ("correlated", {"shared": 1}):
        data = draw(200, 1000, **options)
        theirs, alphas, their_coef = _run_penaft(data)
        laps = [_timed(rankaft.penalized_path, *data, alphas=alphas) for _ in range(5)]
        ours, path = statistics.median(lap[0] for lap in laps), laps[0][1]
        excess = [
            objective(data, coef, alpha) / objective(data, other, alpha) - 1
            for alpha, coef, other in zip(alphas, path.coef, their_coef, strict=True)
        ]
        speeds = [duration(ours), duration(theirs), f"{theirs / ours:.0f}×"]
        rows.append([name, *speeds, f"{np.median(excess):+.3%}", f"{max(excess):+.3%}"])
    header = ["columns", "rankaft", "penAFT", "ratio", "objective, median step", "worst step"]
    return {"penalized-peer": f"{table(header, rows)}\n\npenAFT {version}."}


def at_scale() -> dict[str, Any]:
    rankaft.penalized_path(*draw(50, 5, step=1))  # so that no import is measured
    rows = [[f"{n:,} × {p:,}", *_measure(draw(n, p))] for n, p in SIZES]
    for name, (design, options) in VARIANTS.items():
        rows.append([f"200 × 1,000, {name}", *_measure(draw(200, 1000, **design), **options)])
    header = [
        "rows × columns",
        "time",
        "peak memory / data",
        "not zero at the end",
        "not converged",
    ]
    return {"penalized-sizes": table(header, rows)}


def _measure(data: Data, **options: Any) -> list[str]:
    seconds, path = _timed(rankaft.penalized_path, *data, **options)
    tracemalloc.start()  # NumPy reports to it, and the core allocates through NumPy
    rankaft.penalized_path(*data, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    counts = np.count_nonzero(path.coef[-1]), np.count_nonzero(~path.converged)
    return [duration(seconds), f"{peak / data[2].nbytes:.1f}", *(f"{count:,}" for count in counts)]


def _timed(function: Callable[..., Any], *args: Any, **options: Any) -> tuple[float, Any]:
    start = time.process_time()
    result = function(*args, **options)
    return time.process_time() - start, result


def _run_penaft(data: Data) -> tuple[float, np.ndarray, np.ndarray]:
    """Its CPU seconds, its alphas, and its coefficients in the units of X."""
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder) / "data", Path(folder) / "path"
        np.column_stack(data).T.tofile(source)
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, source, str(len(data[0])), target], check=True)
        values = np.fromfile(target)
    steps = values[1:].reshape(-1, 1 + data[2].shape[1])
    return values[0], steps[:, 0], steps[:, 1:] / data[2].std(axis=0, ddof=1)


def _penaft_version() -> str:
    if not shutil.which("Rscript"):
        return ""
    script = "cat(packageDescription('penAFT')$Version)"
    return subprocess.run(["Rscript", "-e", script], capture_output=True, text=True).stdout


STUDIES = {"penalized-peer": against_penaft, "penalized-sizes": at_scale}
