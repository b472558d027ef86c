"""Treatment switching: agreement with R's rpsftm, and the time of a fit with its interval."""

import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import rankaft
from benchmarks.r_session import r_version
from benchmarks.timing import duration, seconds
from validation.report import table

Trial = dict[str, Any]  # the arguments of fit_switching
ABSENT = "Not installed, so not compared: rpsftm."


def draw(n: int, seed: int, covariates: bool = False, **options: float) -> Trial:
    trial = rankaft.simulate.crossover(n, rng=seed, **options)
    X = {name: trial.pop(name) for name in ("risk", "stage")}
    return trial | ({"X": X} if covariates else {})


def variants(seed: int, n: int = 600) -> Iterator[tuple[str, Trial]]:
    plain = draw(n, seed)
    yield "controls switch", plain
    yield "no recensoring", plain | {"censor_time": None}
    yield "both arms switch", draw(n, seed, stopping=0.5)
    yield "strata", plain | {"strata": draw(n, seed, covariates=True)["X"]["stage"]}
    yield "a modifier", plain | {"modifier": np.where(plain["arm"] == "treated", 1, 0.6)}
    durations = "time", "treated_time", "censor_time"
    yield "whole days", plain | {name: np.ceil(365 * plain[name]) for name in durations}
    yield "whole months", plain | {name: np.ceil(12 * plain[name]) for name in durations}


def ours(trial: Trial) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rankaft.InferenceWarning)
        result = rankaft.fit_switching(**trial)
    return np.append(result.psi, -result.conf_int()[::-1])


def rpsftm(trial: Trial, laps: int = 1, reach: float = 2) -> np.ndarray:
    """ψ and its limits, sought within ±`reach`, and the seconds. With covariates it uses Cox."""
    time, limit, X = trial["time"], trial["censor_time"], trial.get("X", {})
    columns = [time, trial["event"], trial["arm"] == "treated", trial["treated_time"] / time]
    columns += [np.inf if limit is None else limit, trial.get("modifier", 1)]
    columns += [trial.get("strata", 0), X.get("risk", 0), X.get("stage", 0)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data"
        np.array(np.broadcast_arrays(*columns), dtype=float).tofile(path)
        arguments = path, len(time), "coxph" if X else "survdiff", laps, reach
        command = ["Rscript", Path(__file__).with_suffix(".R"), *map(str, arguments)]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return np.array(printed.replace("NA", "nan").split(), dtype=float)


def agreement(n_trials: int = 4) -> dict[str, str]:
    if r_version("rpsftm") is None:
        return {"switching-agreement": ABSENT}
    gaps: dict[str, list[np.ndarray]] = {}
    for seed in range(n_trials):
        for name, trial in variants(seed):
            others = [ours(trial), rpsftm(trial, reach=1.5)[:3]]
            gaps.setdefault(name, []).append(np.abs(others - rpsftm(trial)[:3]))
    rows = []
    for name, values in gaps.items():
        gap, own = np.swapaxes(values, 0, 1)
        figures = np.median(gap), gap[:, 0].max(), gap[:, 1:].max(), own.max()
        rows.append([name, *(f"{figure:.4f}" for figure in figures)])
    header = ["600 patients", "median", "largest, ψ", "largest, limits", "rpsftm from itself"]
    return {"switching-agreement": table(header, rows)}


def speed() -> dict[str, str]:
    has_peer, rows = r_version("rpsftm") is not None, []
    for covariates in False, True:
        for n in 200, 1000, 10_000, 100_000:
            trial = draw(n, 0, covariates)
            own = min(seconds(partial(ours, trial)) for _ in range(3))
            peer = rpsftm(trial, 3 if n < 10_000 else 1)[3] if has_peer and n < 100_000 else None
            compared = [duration(peer), f"{peer / own:.0f}×"] if peer else ["", ""]
            rows.append([f"{n:,}{', two covariates' * covariates}", duration(own), *compared])
    header = ["patients", "rankaft", "rpsftm", "ratio"]
    return {"switching-speed": table(header, rows) + f"\n\n{ABSENT}" * (not has_peer)}


STUDIES = {"switching-agreement": agreement, "switching-speed": speed}
