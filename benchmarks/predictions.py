"""What predictions with intervals cost, beside the fit that they come from."""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from benchmarks.timing import draw, duration, race
from rankaft import RankAFT
from validation.report import table

N_NEW = 10_000


def _models() -> dict[str, tuple[Callable[[], RankAFT], Any]]:
    """How to build each model, and new rows for it."""
    models = {}
    for n, p in (200, 2), (3000, 10), (100_000, 10):
        models[f"{n:,} × {p}"] = partial(RankAFT, *draw(n, p)), draw(N_NEW, p, rng=1).X
    (time, event, X), new = draw(3000, 10), draw(N_NEW, 10, rng=1).X
    upper = 2 ** np.ceil(np.log2(time))
    others = {
        "in 300 clusters": partial(RankAFT, time, event, X, clusters=np.arange(3000) // 10),
        "delayed entry": partial(
            RankAFT, time, event, X, entry=np.where(time > 1, np.arange(3000) % 2, 0)
        ),
        "intervals": partial(RankAFT.from_intervals, upper / 2, np.where(event, upper, np.inf), X),
    }
    return models | {f"3,000 × 10, {name}": (build, new) for name, build in others.items()}


def _first_call(result: Any, method: str, *arguments: Any, **options: Any) -> Callable[[], object]:
    """A result keeps what its first prediction works out, so each call gets a fresh copy."""
    return lambda: getattr(copy(result), method)(*arguments, **options)


def study() -> dict[str, str]:
    rows = []
    for name, (build, new) in _models().items():
        call = partial(_first_call, build().fit())
        tasks = {
            "fit": lambda build=build: build().fit(),
            "plain": call("predict_median", new),
            "median": call("predict_median", new, level=0.95),
            "survival": call("predict_survival", new, 2.0, level=0.95),
            "mean": call("predict_restricted_mean", new, 2.0, level=0.95),
        }
        fit, *others = race(tasks, rounds=5).values()
        rows.append([name, duration(fit), *(f"{duration(t)} ({t / fit:.1f})" for t in others)])
    header = ["data", "one fit", "median, no interval", "median", "survival", "restricted mean"]
    return {"prediction-cost": table(header, rows)}


STUDIES = {"predictions": study}
