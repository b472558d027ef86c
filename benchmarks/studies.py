"""Models of the size that real studies have, against R's `survreg`.

studies.R reads them from R's packages. RANKAFT_DATA may name more CSV files, or folders of them,
separated as in PATH. Each has the columns time and event, and then numeric covariates.
"""

import os
import statistics
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path

import numpy as np

import rankaft
from benchmarks.r_session import r_session, r_version
from benchmarks.timing import draw, duration, seconds
from rankaft import RankAFT
from validation.report import table

Data = tuple[np.ndarray, np.ndarray, np.ndarray]

SIMULATED = [(150, 13), (300, 20), (1000, 30)]
_SET_ASIDE = "-check"  # ends the name of a model that the solver was not tuned on
_NO_R = "An R package that this needs is not installed, so this was not timed."
_PBC = "trt age ascites hepato spiders edema chol albumin copper ast trig platelet protime"


def wide_pbc() -> Data:
    """The complete rows of the Mayo Clinic trial, with 18 covariates."""
    pbc = rankaft.datasets.load("pbc")
    columns = [*(pbc[name] for name in _PBC.split()), pbc["sex"] == "f", np.log(pbc["bili"])]
    X = np.column_stack(columns + [pbc["stage"] == stage for stage in (2, 3, 4)])
    keep = ~np.isnan(X).any(axis=1)
    return pbc["time"][keep], pbc["status"][keep] == 2, X[keep]


def _read(paths: Iterable[Path]) -> dict[str, Data]:
    tables = {path.stem: np.loadtxt(path, delimiter=",", skiprows=1) for path in sorted(paths)}
    return {k: (v[:, 0].copy(), v[:, 1] == 1, v[:, 2:].copy()) for k, v in tables.items()}


def _data_sets() -> dict[str, Data]:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder], check=True)
        found = _read(Path(folder).glob("*.csv"))
    for place in map(Path, filter(None, os.environ.get("RANKAFT_DATA", "").split(os.pathsep))):
        found |= _read(place.glob("*.csv") if place.is_dir() else [place])
    return found


def _against_survreg(data: Data, tasks: Mapping[str, Callable[[], object]]) -> dict[str, float]:
    """Median times, taking turns, after a lap to warm up."""
    with r_session("survreg", data) as survreg:
        laps = [[survreg(), *map(seconds, tasks.values())] for _ in range(6)]
    medians = map(statistics.median, zip(*laps[1:], strict=True))
    return dict(zip(["survreg", *tasks], medians, strict=True))


def _fit(data: Data, scores: str = "wilcoxon") -> rankaft.RankAFTResult:
    with warnings.catch_warnings(action="ignore"):  # of ties, in some of the data
        return RankAFT(*data, scores=scores).fit()


def _timed(name: str, data: Data) -> tuple[list[str], list[float]]:
    """A row of the table, and how many times as fast as `survreg` each score is."""
    tasks = {scores: partial(_fit, data, scores) for scores in ("wilcoxon", "logrank")}
    times = _against_survreg(data, tasks)
    ratios = [times["survreg"] / times[scores] for scores in tasks]
    size = f"{len(data[0]):,} × {data[2].shape[1]}", f"{data[1].sum():,}"
    took = duration(times["wilcoxon"]), duration(times["survreg"])
    return [name, *size, *took, *(f"{ratio:.2f}" for ratio in ratios)], ratios


def real_models() -> dict[str, str]:
    if not all(map(r_version, ("survival", "KMsurv", "MASS", "boot"))):
        return {"studies": _NO_R}
    timed = {
        name: _timed(name.replace(_SET_ASIDE, " †"), data) for name, data in _data_sets().items()
    }
    rows, every = [row for row, _ in timed.values()], [ratios for _, ratios in timed.values()]
    aside = [ratios for name, (_, ratios) in timed.items() if name.endswith(_SET_ASIDE)]
    for label, summary, ratios in (
        ("geometric mean", statistics.geometric_mean, every),
        ("least", min, every),
        ("geometric mean of those marked †", statistics.geometric_mean, aside),
    ):
        cells = [f"**{summary(column):.2f}**" for column in zip(*ratios, strict=True)]
        rows.append([f"**{label}**", "", "", "", "", *cells])
    for n, p in SIMULATED:
        sample = rankaft.simulate.draw(n, 0.3 * (-1.0) ** np.arange(p), rng=0)
        rows.append(_timed("simulated, not counted", tuple(sample))[0])
    header = ["data", "rows × covariates", "events", "rankaft", "`survreg`", "times as fast"]
    return {"studies": table([*header, "with log-rank scores"], rows)}


def score_intervals() -> dict[str, str]:
    if not r_version("survival"):
        return {"score-intervals": _NO_R}
    data = wide_pbc()
    tasks = {
        name: lambda scores=scores: _fit(data, scores).conf_int(method="score")
        for name, scores in (("Wilcoxon", "wilcoxon"), ("log-rank", "logrank"))
    }
    times = _against_survreg(data, tasks)
    rows = [[k, duration(times[k]), f"{times[k] / times['survreg']:.0f}"] for k in tasks]
    header = ["a fit and all 18 score intervals of pbc-wide", "time", "in `survreg` fits"]
    return {"score-intervals": table(header, rows)}


def many_outcomes(total: int = 2000) -> dict[str, str]:
    if not r_version("survival"):
        return {"many": _NO_R}
    X = draw(200, 3).X
    samples = [draw(200, 3, X=X, rng=seed) for seed in range(total)]
    times, events = (np.column_stack([getattr(s, k) for s in samples]) for k in ("time", "event"))
    batch = partial(rankaft.fit_many, times, events, X)
    tasks = {f"`fit_many(n_jobs={jobs})`": partial(batch, n_jobs=jobs) for jobs in (1, 2)}
    tasks["the same, testing one coefficient, on one core"] = partial(batch, hypothesis="x0")
    took = _against_survreg(tuple(samples[0]), tasks)
    each = {name: took[name] / total for name in tasks}
    rows = [[k, duration(time), f"{took['survreg'] / time:.1f}"] for k, time in each.items()]
    header = [f"{total:,} outcomes of 200 × 3", "each", "times as fast as `survreg`"]
    return {"many": table(header, rows)}


STUDIES = {"studies": real_models, "score-intervals": score_intervals, "many": many_outcomes}
