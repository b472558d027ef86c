"""The size and power of the test of lack of fit, alone and beside R's afttest."""

import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rankaft import RankAFT
from validation.replication import percent, replicate
from validation.report import table

ERRORS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "extreme value": lambda rng, n: np.euler_gamma - rng.gumbel(size=n),
    "t₃": lambda rng, n: rng.standard_t(3, n),
}


def draw(
    seed: int,
    n: int,
    *,
    p: int = 2,
    errors: str = "normal",
    spread: float = 1,
    square: float = 0,
    limit: float = 1.3,
    design: str = "plain",
) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """An arm, whose errors are `spread` times as wide, and normal covariates."""
    rng, rows = np.random.default_rng(seed), np.arange(n)
    X = np.column_stack([rows // 4 % 2, rng.normal(size=(n, p - 1))])
    error, options = ERRORS[errors](rng, n), {}
    if design == "clusters of 4":
        error = (error + rng.normal(size=n)[rows // 4]) / np.sqrt(2)
        options["clusters"] = rows // 4
    elif design == "weights":
        options["weights"] = rng.lognormal(0, 0.5, n)
    elif design == "5 in the arm, robust":
        X[:, 0], options["robust"] = rows < 5, True
    elif design == "3 of 50 clusters in the arm":
        error = (error + rng.normal(size=n)[rows // 4]) / np.sqrt(2)
        X[:, 0], options["clusters"] = rows < 12, rows // 4
    elif design == "4 strata":
        error = error * (1 + rows % 4 / 2) - rows % 4 / 4
        options["strata"] = rows % 4
    failure = (X[:, 0] + X[:, 1]) / 2 + square * (X[:, 1] ** 2 - 1) + error * spread ** X[:, 0]
    failure, end = np.exp(failure), np.exp(rng.normal(limit, 1.5, n))
    time, event = np.minimum(failure, end), failure <= end
    if design == "delayed entry":
        entry = rng.uniform(0, 0.5, n)
        seen = entry < time
        return (time[seen], event[seen], X[seen]), {"entry": entry[seen]}
    if design == "rounded up to 0.25":
        time = np.where(event, np.ceil(4 * time) / 4, time)
        return (time, event, X), {"rounded_to": 0.25, "rounding": "up"}
    if design == "current status in strata of 20":
        failed = failure <= (visit := rng.lognormal(0.25, 1, n))
        ends = np.where(failed, 0, visit), np.where(failed, visit, np.inf)
        return (*ends, X), {"strata": rows // 20}
    if design == "visits in strata of 10":
        upper = np.where(failure > 6, np.inf, np.ceil(failure))
        return (np.minimum(upper - 1, 6), upper, X), {"strata": rows // 10}
    if design == "changing covariate":
        return switch_arm(rng, failure / np.exp(X[:, 0] / 2), end, X)
    return (time, event, X), options


def switch_arm(
    rng: np.random.Generator, untreated: Any, end: Any, X: Any
) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """Everyone starts untreated, and time runs slower after a switch."""
    switch = rng.exponential(1, len(end))
    failure = np.minimum(untreated, switch) + np.exp(0.5) * (untreated - switch).clip(0)
    time, event = np.minimum(failure, end), failure <= end
    subject = np.append(np.arange(len(end)), np.flatnonzero(switch < time))
    treated = np.arange(len(subject)) >= len(end)
    time, event, switch = time[subject], event[subject], switch[subject]
    last = treated | (time <= switch)
    data = np.where(last, time, switch), event & last, np.column_stack([treated, X[subject, 1:]])
    return data, {"entry": np.where(treated, switch, 0), "subjects": subject}


def pvalues(seed: int, scores: str = "wilcoxon", **settings: Any) -> Any:
    """Of the arm, of the first normal covariate, and of the global test."""
    data, options = draw(seed, **settings)
    build = RankAFT if data[1].dtype == bool else RankAFT.from_intervals
    result = build(*data, scores=scores, **options).fit(variance=None)
    return result.lack_of_fit().pvalues[[0, 1, -1]]


CASES: dict[str, dict[str, Any]] = {
    "100 rows": {"n": 100},
    "100 rows, extreme value errors, log-rank": {
        "n": 100,
        "errors": "extreme value",
        "scores": "logrank",
    },
    "100 rows, t₃ errors, Gehan": {"n": 100, "errors": "t₃", "scores": "gehan"},
    "200 rows, 10 covariates": {"n": 200, "p": 10},
    "200 rows, three quarters censored": {"n": 200, "limit": -1},
    "1,000 rows": {"n": 1000},
    **{
        f"200 rows, {design}": {"n": 200, "design": design}
        for design in (
            "weights",
            "clusters of 4",
            "5 in the arm, robust",
            "3 of 50 clusters in the arm",
            "4 strata",
            "delayed entry",
            "changing covariate",
            "rounded up to 0.25",
        )
    },
    "200 rows, clusters of 4, 10 covariates": {"n": 200, "p": 10, "design": "clusters of 4"},
    **{
        f"{n:,} rows, extreme value errors, {design}": {
            "n": n,
            "errors": "extreme value",
            "design": design,
        }
        for n, design in ((1200, "current status in strata of 20"), (600, "visits in strata of 10"))
    },
    "200 rows, **spread × 1.5 in one arm**": {"n": 200, "spread": 1.5},
}


def size_and_power() -> dict[str, str]:
    rows = []
    for name, settings in CASES.items():
        found = np.array(replicate(partial(pvalues, **settings), 1000, name))
        rows.append([name, *map(percent, np.mean(found < 0.05, axis=0))])
    return {"lack_of_fit": table(["data", "arm", "covariate", "global"], rows)}


def has_afttest() -> bool:
    command = ["Rscript", "-e", "library(afttest)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def afttest(samples: Sequence[Any], tests: Sequence[str], equation: str) -> Any:
    """For each sample and test: the p-values, standardised and not, and the CPU seconds."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data"
        np.array([np.column_stack(sample).T for sample in samples]).tofile(path)
        script, n_rows = Path(__file__).with_name("afttest.R"), str(len(samples[0][0]))
        command = ["Rscript", str(script), str(path), n_rows, equation, *tests]
        lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    found = [line.split()[1:] for line in lines.splitlines() if line.startswith("found")]
    return np.array(found, dtype=float).reshape(len(samples), len(tests), 3)


def against_afttest() -> dict[str, str]:
    if not has_afttest():
        return {"afttest": "R's afttest is not installed."}
    cases = {
        "the model holds": {},
        "spread × 2 in one arm": {"spread": 2.0},
        "0.4 z² left out": {"square": 0.4},
    }
    rows, count = [], 200
    for name, settings in cases.items():
        ours = np.array(replicate(partial(pvalues, n=100, **settings), count)) < 0.05
        samples = [draw(seed, 100, **settings)[0] for seed in range(count)]
        fits = (RankAFT(*sample).fit(variance=None) for sample in samples)
        form = np.mean([fit.check_form().pvalues[0] < 0.05 for fit in fits])
        theirs = afttest(samples, ("omnibus", "link", "covForm"), "is")[..., :2] < 0.05
        rows.append([name, *map(percent, [*ours.mean(axis=0), form, *theirs.mean(axis=0)])])
    header = [
        "100 rows",
        "arm",
        "z",
        "global",
        "`check_form`",
        "afttest: omnibus",
        "link",
        "form of z",
    ]
    return {"afttest": table(header, rows)}


STUDIES = {"lack_of_fit": size_and_power, "afttest": against_afttest}
