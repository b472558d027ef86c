"""Delayed entry and histories: a fit with standard errors against coxph, and its memory."""

import statistics
import subprocess
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.r_session import r_version
from benchmarks.timing import duration, seconds
from rankaft import RankAFT
from validation.report import table

P = 10
BETA = 0.2 * (-1.0) ** np.arange(P)
Rows = dict[str, Any]


def late_entry(n_rows: int) -> Rows:
    """A prevalent cohort, with one row for each subject."""
    rng, n = np.random.default_rng(0), 3 * n_rows
    X = rng.normal(size=(n, P))
    failure, entry = np.exp(X @ BETA) * rng.weibull(1.5, n), rng.uniform(0, 1, n)
    seen = np.flatnonzero(failure > entry)[:n_rows]
    time = np.minimum(failure, entry + rng.uniform(0, 2, n))[seen]
    return {"entry": entry[seen], "time": time, "event": time == failure[seen], "X": X[seen]}


def visits(n_rows: int, gap: float) -> Rows:
    """Subjects followed for up to two units of time. Half of x changes at visits `gap` apart."""
    rng, most = np.random.default_rng(0), round(2 / gap)
    n = 4 * n_rows // (most + 1)
    lengths = gap * rng.uniform(0.5, 1.5, (n, most))
    X = np.repeat(rng.normal(size=(n, 1, P)), most, axis=1)
    X[:, :, : P // 2] += 0.5 * rng.normal(size=(n, most, P // 2))
    rate = np.exp(-X @ BETA)
    left = rng.weibull(1.5, (n, 1)) - np.cumsum(lengths * rate, axis=1) + lengths * rate
    entry = np.cumsum(lengths, axis=1) - lengths
    subjects, visit = (index[:n_rows] for index in np.nonzero(left > 0))
    rows = subjects, visit
    time = (entry + np.minimum(lengths, left / rate))[rows]
    event = (left <= lengths * rate)[rows]
    return {"entry": entry[rows], "time": time, "event": event, "X": X[rows], "subjects": subjects}


DESIGNS = {
    "late entry": late_entry,
    "few visits": partial(visits, gap=0.5),
    "many visits": partial(visits, gap=0.08),
}


def _fit(rows: Rows, **options: Any) -> None:
    if not RankAFT(**rows).fit(**options).converged:
        raise RuntimeError("The fit did not converge.")


def _coxph(rows: Rows) -> float:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data"
        np.column_stack([rows[name] for name in ("entry", "time", "event", "X")]).T.tofile(path)
        command = ["Rscript", Path(__file__).with_suffix(".R"), path, str(len(rows["time"]))]
        return float(subprocess.run(command, capture_output=True, text=True, check=True).stdout)


def against_coxph(n_rows: int = 10**5) -> dict[str, str]:
    has_r, lines = r_version("survival") is not None, []
    for name, draw in DESIGNS.items():
        rows = draw(n_rows)
        clocks = [partial(seconds, partial(_fit, rows, n_jobs=jobs)) for jobs in (None, 1)]
        clocks += [partial(_coxph, rows)] * has_r
        laps = [[clock() for clock in clocks] for _ in range(3)]
        times = [statistics.median(column) for column in zip(*laps, strict=True)]
        ratios = [f"{times[2] / ours:.1f}×" for ours in times[:2]] if has_r else []
        counts = len(np.unique(rows.get("subjects", np.arange(n_rows)))), rows["event"].sum()
        lines.append([name, *(f"{count:,}" for count in counts), *map(duration, times), *ratios])
    header = [f"{n_rows:,} × {P}", "subjects", "events", "rankaft", "with `n_jobs=1`"]
    if has_r:
        return {"entry-speed": table([*header, "coxph", "ratio", "on one thread"], lines)}
    return {"entry-speed": f"{table(header, lines)}\n\nNot installed, so not timed: coxph."}


def memory() -> dict[str, str]:
    lines = []
    for name in "late entry", "few visits":
        for n_rows in 10**4, 10**5, 10**6:
            rows = DESIGNS[name](n_rows)
            time = seconds(partial(_fit, rows))
            tracemalloc.start()
            _fit(rows)
            peak = sum(array.nbytes for array in rows.values()) + tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            sizes = f"{peak / 1e6:,.1f} MB", f"{peak / n_rows:.0f}"
            lines.append([name, f"{n_rows:,}", duration(time), *sizes])
    header = [f"{P} covariates", "rows", "fit", "peak memory, input included", "bytes a row"]
    return {"entry-memory": table(header, lines)}


STUDIES = {"entry": against_coxph, "entry-memory": memory}
