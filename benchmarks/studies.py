"""Models of the size that real studies have, against R's `survreg`.

The bundled data sets are always timed. RANKAFT_DATA may name more CSV files, or folders of them,
separated as in PATH. Each has the columns time and event, and then numeric covariates.
"""

import os
import statistics
import warnings
from collections.abc import Callable, Iterator, Mapping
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
_NO_R = "R's survival package is not installed, so this was not timed."
_PBC = "trt age ascites hepato spiders edema chol albumin copper ast trig platelet protime"


def wide_pbc() -> Data:
    """The complete rows of the Mayo Clinic trial, with 18 covariates."""
    pbc = rankaft.datasets.load("pbc")
    columns = [*(pbc[name] for name in _PBC.split()), pbc["sex"] == "f", np.log(pbc["bili"])]
    X = np.column_stack(columns + [pbc["stage"] == stage for stage in (2, 3, 4)])
    keep = ~np.isnan(X).any(axis=1)
    return pbc["time"][keep], pbc["status"][keep] == 2, X[keep]


def _data_sets() -> Iterator[tuple[str, Data]]:
    found = {"pbc-wide": wide_pbc()}
    veteran = rankaft.datasets.load("veteran")
    columns = [veteran[name] for name in ("trt", "karno", "diagtime", "age", "prior")]
    columns += [veteran["celltype"] == kind for kind in ("smallcell", "adeno", "large")]
    found["veteran"] = veteran["time"], veteran["status"], np.column_stack(columns)
    for place in map(Path, filter(None, os.environ.get("RANKAFT_DATA", "").split(os.pathsep))):
        for path in place.glob("*.csv") if place.is_dir() else [place]:
            values = np.loadtxt(path, delimiter=",", skiprows=1)
            found[path.stem] = values[:, 0].copy(), values[:, 1] == 1, values[:, 2:].copy()
    yield from sorted(found.items())
    for n, p in SIMULATED:
        yield "simulated", tuple(rankaft.simulate.draw(n, 0.3 * (-1.0) ** np.arange(p), rng=0))


def _against_survreg(data: Data, tasks: Mapping[str, Callable[[], object]]) -> dict[str, float]:
    """Median times, taking turns, after a lap to warm up."""
    with r_session("survreg", data) as survreg:
        laps = [[survreg(), *map(seconds, tasks.values())] for _ in range(8)]
    medians = map(statistics.median, zip(*laps[1:], strict=True))
    return dict(zip(["survreg", *tasks], medians, strict=True))


def _fit(data: Data, scores: str = "wilcoxon") -> rankaft.RankAFTResult:
    with warnings.catch_warnings(action="ignore"):  # of ties, in some of the data
        return RankAFT(*data, scores=scores).fit()


def real_models() -> dict[str, str]:
    if not r_version("survival"):
        return {"studies": _NO_R}
    rows, uncensored, ratios = [], [], []
    for name, data in _data_sets():
        tasks = {scores: partial(_fit, data, scores) for scores in ("wilcoxon", "logrank")}
        times = _against_survreg(data, tasks)
        own = [times["survreg"] / times[scores] for scores in tasks]
        size = f"{len(data[0]):,} × {data[2].shape[1]}", f"{data[1].sum():,}"
        took = duration(times["wilcoxon"]), duration(times["survreg"])
        cells = [*size, *took, *(f"{ratio:.2f}" for ratio in own)]
        if data[1].all():
            uncensored.append([f"{name} (not censored, so not counted)", *cells])
        else:
            rows.append([name, *cells])
            ratios.append(own)
    for label, summary in ("geometric mean", statistics.geometric_mean), ("least", min):
        cells = [f"**{summary(column):.2f}**" for column in zip(*ratios, strict=True)]
        rows.append([f"**{label}**", "", "", "", "", *cells])
    header = ["data", "rows × covariates", "events", "rankaft", "`survreg`", "times as fast"]
    return {"studies": table([*header, "with log-rank scores"], rows + uncensored)}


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
